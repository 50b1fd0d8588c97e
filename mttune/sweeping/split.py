"""Holding out part of the tuning set, for a config that has no test set.

Left to itself, each run would hold out other text, as its seed decides. So a sweep splits the text
once, into files that every run takes as its tuning set and its test set.

`tables` is the content of a config, and a part is "tune" or "test".
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mttune.corpus.nbest.candidates import select_segments
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.nbest_lists import read_lists
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.support.arrays import Ints
from mttune.support.files import write_lines
from mttune.tuner.run.resolved import write_corpus
from mttune.validation.folds import Folds
from mttune.validation.overlap import Overlap
from mttune.validation.units import MIN_SEGMENTS

_SPLIT_SEED = 0  # not one of the sweep's, so that the split stays as seeds are added
_FIELDS_BY_SEGMENT = ("references", "sources", "docs", "doc_names", "editors", "times")

# The names of a split's files, by part and then by their key in that part's table.
SplitFiles = Mapping[str, Mapping[str, str | list[str]]]


def write_split(corpus: Corpus, config: Config, origin: ConfigOrigin, folder: Path) -> SplitFiles:
    """Write one fold of the tuning set as a test set, and the others as the tuning set.

    Any n-best lists are split too. Raise InputError if the fold has too few segments of its own.
    """
    fold_of_row = Folds.of_corpus(corpus, config.search.folds).assign(_SPLIT_SEED)
    is_held_out = fold_of_row == fold_of_row.max()
    rows = {"tune": np.flatnonzero(~is_held_out), "test": np.flatnonzero(is_held_out)}
    parts = {part: _select_segments(corpus, rows[part]) for part in rows}
    unseen = Overlap.of_corpora(parts["tune"], parts["test"], "the tuning set").rows
    if unseen is None or min(len(unseen), len(parts["tune"])) < MIN_SEGMENTS:
        raise InputError(
            f"{corpus.origin} has too few distinct segments to hold {MIN_SEGMENTS} out;"
            " add a [test] table, with text to compare the objectives on"
        )

    nbests = []
    if config.tune.nbest:
        paths = [origin.path(name) for name in config.tune.nbest]
        nbests = read_lists(paths, corpus, config).nbests

    files: dict[str, dict[str, str | list[str]]] = {}
    for part, text in parts.items():
        text_name = f"split.{part}.jsonl"
        write_corpus(folder / text_name, text)
        nbest_names = [f"split.{part}.{number}.nbest" for number in range(1, len(nbests) + 1)]
        for name, nbest in zip(nbest_names, nbests, strict=True):
            write_lines(folder / name, select_segments(nbest, rows[part]).lines())
        files[part] = {"nbest": nbest_names, **_columns(text, text_name)}
    return files


def split_tables(files: SplitFiles, folder: Path) -> dict[str, Any]:
    """Return the [tune] and [test] tables for a split whose files are in a folder."""

    def located(names: str | list[str]) -> Any:
        if isinstance(names, list):
            return [located(name) for name in names]
        return str(folder.absolute() / names)

    return {
        part: {key: located(names) for key, names in table.items()} for part, table in files.items()
    }


def _columns(corpus: Corpus, file_name: str) -> dict[str, str | list[str]]:
    """Return a data table's keys for a corpus's file. Naming each column leaves none to guess."""
    columns: dict[str, str | list[str]] = {}
    if corpus.has_references:
        most_references = max(map(len, corpus.references))
        names = ["reference", *(f"reference {number}" for number in range(2, most_references + 1))]
        columns["references"] = [f"{file_name}#{name}" for name in names]
    if corpus.sources:
        columns["source"] = f"{file_name}#source"
    return columns


def _select_segments(corpus: Corpus, rows: Ints) -> Corpus:
    """Return some segments of a corpus, with all that `write_corpus` saves of them."""
    selected: dict[str, Any] = {}
    for name in _FIELDS_BY_SEGMENT:
        cells = getattr(corpus, name)
        if cells:
            selected[name] = [cells[row] for row in rows]
    return replace(corpus, **selected)
