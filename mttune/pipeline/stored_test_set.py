"""The copy of its test set that a run of `adapt` keeps, so that it can be compared with others.

A run of `tune` needs none, since its resolved.toml names the files. A "layout" has the ids and keys
by which another file's rows are paired with the test set's.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.corpus.layout import RowLayout
from mttune.corpus.testset import Corpus, Provenance
from mttune.errors import InputError
from mttune.pipeline.folder import TEST_SET
from mttune.pipeline.manifest import read_run_json
from mttune.support.files import write_text

_FORMAT = 1


@dataclass(frozen=True)
class StoredTestSet:
    """The content of test-set.json."""

    corpus: Corpus
    # How many lines of test.hyp each segment takes. A table's cell can hold line breaks.
    line_counts: list[int]

    @classmethod
    def of_output(cls, corpus: Corpus, output: Sequence[str]) -> Self:
        """Return the record of a test set whose translations in test.hyp are `output`."""
        return cls(corpus, [text.count("\n") + 1 for text in output])

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Return the record in a run folder. Raise InputError if it is missing or damaged."""
        path = folder / TEST_SET
        stored = read_run_json(path, _FORMAT)
        try:
            layout = RowLayout(**stored["layout"]) if stored["layout"] else None
            corpus = Corpus(
                references=list(map(tuple, stored["references"])),
                sources=stored["sources"],
                docs=stored["docs"],
                lang=stored["lang"],
                origin=f"the test set of {folder}",
                provenance=Provenance(layout=layout),
                raw_text=stored["raw_text"],
            )
            return cls(corpus, list(map(int, stored["line_counts"])))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path}: damaged; delete it, and rerun mttune adapt") from None

    def write(self, folder: Path) -> None:
        """Write the record into a folder."""
        corpus = self.corpus
        layout = corpus.provenance.layout
        content = {
            "format": _FORMAT,
            "references": corpus.references,
            "sources": corpus.sources,
            "docs": corpus.docs,
            "lang": corpus.lang,
            "raw_text": corpus.raw_text,
            "layout": layout.stored_form() if layout else None,
            "line_counts": self.line_counts,
        }
        # With ASCII escapes, the Unicode normalisation on reading cannot change the text.
        write_text(folder / TEST_SET, json.dumps(content) + "\n")
