"""A violation together with its place in a file."""

from dataclasses import dataclass

from mttune.corpus.formats.table import Line
from mttune.qa_checks.violation import Violation


@dataclass(frozen=True)
class LocatedViolation(Violation):
    """A violation in one of the outputs that `qa` read."""

    system: str = ""  # the output's name
    file: str | None = None  # None for standard input, and for text in memory
    line: Line | None = None  # in `file`; None if the file lacks the segment, or has no lines
    id: str | None = None  # the segment's own, in a table or a CAT file
    reference: str | None = None  # the segment's first
