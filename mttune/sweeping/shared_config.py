"""The config that all the runs of a sweep share, and the text that it names.

`tables` is the content of a config, which may hold text in place of file names. `options` are the
keyword arguments of `tune` that the caller gave. A part is "tune" or "test".
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mttune.corpus.read_options import ReadKeywords
from mttune.corpus.testset import Corpus, InputFile
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import wants_references
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.loading import load_data
from mttune.pipeline.config.reading import ConfigSource, ConfigTables, load_config
from mttune.pipeline.folder import CACHE
from mttune.support.arrays import Ints
from mttune.support.messages import notice
from mttune.sweeping.split import SplitFiles, split_tables, write_split
from mttune.tuner.tune_arguments import data_overrides, find_text_in_memory
from mttune.validation.overlap import Overlap
from mttune.validation.units import MIN_SEGMENTS

# The config's key for each argument of `tune` that gives data.
_DATA_KEYS = {
    "nbest": "tune.nbest",
    "references": "tune.references",
    "sources": "tune.source",
    "docs": "tune.docs",
    "start": "system.start",
    "test_nbest": "test.nbest",
    "test_references": "test.references",
    "test_sources": "test.source",
    "test_docs": "test.docs",
}
# The same for the other arguments that a sweep must read, or must set for each run.
_SETTING_KEYS = {
    "seed": "seed",
    "max_requests": "search.max_requests",
    "max_tokens": "search.max_tokens",
    **{name: name for name in ReadKeywords.__annotations__},
}


@dataclass(frozen=True)
class SharedConfig:
    """A config with the caller's options merged in, and its tuning and held-out text."""

    tables: ConfigTables
    options: Mapping[str, Any]  # those that are not in `tables`, which `tune` is given as they are
    config: Config  # `tables`, validated
    tuning: Corpus
    testing: Corpus
    held_out_rows: Ints  # those of the test set that are not in the tuning set
    caveats: Sequence[str]  # a sentence for the verdict, if any others are
    inputs: Sequence[InputFile]  # how the user's own files were read
    split: SplitFiles | None  # if the held-out text is taken from the tuning set

    @classmethod
    def load(
        cls,
        source: ConfigSource | None,
        options: Mapping[str, Any],
        metrics: Sequence[Metric],
        scratch: Path,
    ) -> Self:
        """Read a config and its text. Without a test set, write a split into the folder `scratch`.

        `metrics` are all the sweep's, and decide whether references are needed.
        """
        tables = _merged_tables(source, options)
        merged_names = _DATA_KEYS.keys() | _SETTING_KEYS.keys()
        other_options = {name: options[name] for name in options.keys() - merged_names}
        config, corpora = _load_text(tables, metrics)
        inputs = [file for corpus in corpora.values() for file in corpus.provenance.inputs]

        split = None
        if "test" not in corpora:
            split = write_split(corpora["tune"], config, tables.origin, scratch)
            tables.update(split_tables(split, scratch))
            # The split's files state no language, and have none of the user's columns.
            tables["lang"] = config.lang or corpora["tune"].lang
            tables.pop("pair_by", None)
            config, corpora = _load_text(tables, metrics)

        tuning = corpora["tune"]
        testing = corpora["test"]
        overlap = Overlap.of_corpora(tuning, testing, "the tuning set")
        if overlap.rows is None or len(overlap.rows) < MIN_SEGMENTS:
            raise InputError(
                f"{testing.origin} has fewer than {MIN_SEGMENTS} segments that are not in the"
                " tuning set; give more text in [test], or leave that table out to hold out some"
                " tuning text"
            )
        return cls(
            tables=tables,
            options=other_options,
            config=config,
            tuning=tuning,
            testing=testing,
            held_out_rows=overlap.rows,
            caveats=overlap.caveats,
            inputs=inputs,
            split=split,
        )

    @property
    def digests(self) -> list[str]:
        """The hashes of the tuning set and the test set."""
        return [self.tuning.digest, self.testing.digest]

    def tables_in(self, folder: Path) -> ConfigTables:
        """Return the runs' config, whose cache and any split are in the sweep's folder."""
        tables = ConfigTables(self.tables)
        if self.config.search.cache is None:
            tables.override({"search.cache": str(folder.absolute() / CACHE)})
        if self.split:
            tables.update(split_tables(self.split, folder))
        return tables


def _merged_tables(source: ConfigSource | None, options: Mapping[str, Any]) -> ConfigTables:
    """Return a config's content with the options for data and reading, and without its metric."""
    tables = ConfigTables(source)
    if tables.pop("fit", None) is not None:
        notice(
            "the objectives take the place of [fit]; to sweep that metric, write it to a file with"
            " mttune fit, and add the file with -m"
        )
    tables.pop("metric", None)

    data_arguments = {key: options.get(name) for name, key in _DATA_KEYS.items()}
    in_memory = find_text_in_memory(tables, data_arguments)
    tables.override(data_overrides(data_arguments, in_memory, config_is_file=True))
    for key, text in in_memory.items():
        # Every run reads the text again, which an iterator would not allow.
        tables.override({key: list(text) if isinstance(text, Iterator) else text})
    for name, key in _SETTING_KEYS.items():
        if options.get(name) is not False:  # a reading switch that is off leaves the config's alone
            tables.override({key: options.get(name)})
    return tables


def _load_text(tables: ConfigTables, metrics: Sequence[Metric]) -> tuple[Config, dict[str, Corpus]]:
    """Validate a config, and return it with its tuning set and any test set, by part.

    Where references are found in the source's table, `tables` is made to name that table for them.
    A run whose metric needs none then reads the same segments as the other runs.
    """
    in_memory = find_text_in_memory(tables, dict.fromkeys(_DATA_KEYS.values()))
    placeholders = data_overrides({}, in_memory, config_is_file=False)
    config, origin = load_config(tables, placeholders)
    learns = config.corrections is not None or config.fine_tune is not None
    needs_references = learns or wants_references(metrics)

    corpora = {}
    for part, data in [("tune", config.tune), ("test", config.test)]:
        if data is None:
            continue
        corpus = load_data(data, part, config, origin, in_memory, needs_references)
        names_references = data.references or f"{part}.references" in in_memory
        if corpus.has_references and not names_references:
            tables[part]["references"] = tables[part]["source"]
        corpora[part] = corpus
    return config, corpora
