"""The text of a comparison, and reading it where no output is a run folder."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mttune.corpus.against_test_set import load_labels
from mttune.corpus.loading import load_test_set
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus, InputFile, References, Text, is_file
from mttune.errors import InputError
from mttune.support.commits import MANIFEST
from mttune.support.files import is_a_file


@dataclass(frozen=True)
class ComparedText:
    """A test set, and the outputs that are to be compared on it."""

    corpus: Corpus
    outputs: dict[str, list[str]]  # by name, the baseline first
    domains: list[str] | None  # a domain name for each segment
    inputs: list[InputFile]  # how each file that is not plain text was read
    # Each segment's number in the whole test set, from 1, if some may have been left out.
    segment_numbers: list[int] | None = None
    caveats: list[str] = field(default_factory=list)  # sentences for the end of the verdict


def is_run(output: Any) -> bool:
    """Return whether an output is a run folder, and not text, a file or a folder of CAT files."""
    return is_file(output) and is_a_file(Path(output, MANIFEST))


def load_without_runs(
    outputs: Mapping[str, Any],
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    domains: Text | None,
    options: ReadOptions,
    needs_references: bool,
) -> ComparedText:
    """Read outputs that are all files or text in memory, together with their test set.

    With `needs_references`, references that are not given are looked for in the other files.
    """
    test_set = load_test_set(
        outputs, references, sources, docs, options, wants_references=needs_references
    )
    # A table with several outputs loads as one output for each column, under other names.
    baseline_name = next(iter(outputs))
    if next(iter(test_set.outputs)) != baseline_name:
        raise InputError("give one baseline, not a table of several")

    corpus = test_set.corpus
    domain_labels = None
    if domains is not None:
        domain_labels = load_labels(domains, "domain", corpus, options)
    return ComparedText(corpus, test_set.outputs, domain_labels, list(corpus.provenance.inputs))
