"""The record of one fault that a QA check found."""

from dataclasses import dataclass
from typing import Final, Literal, TypeAlias

Severity: TypeAlias = Literal["error", "warning"]
ERROR: Final = "error"
WARNING: Final = "warning"

# The offsets of a piece of text, as in `text[start:end]`.
Span: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class Violation:
    """A fault in one translation."""

    segment: int  # counted from 1
    kind: str  # the name of the check that found it
    severity: Severity
    message: str
    # What the fault is about, such as the placeholder that was lost. It tells apart two faults of
    # one kind in a segment, and is empty for a fault of the whole translation.
    subject: str = ""
    span: Span | None = None  # the faulty part of `output`, if it has one
    source_span: Span | None = None  # the part of `source` that was lost or changed
    key: str | None = None  # the message's key, if the test set is a locale file
    source: str | None = None
    output: str = ""

    @property
    def is_error(self) -> bool:
        """Whether it is an error, and not just a warning."""
        return self.severity == ERROR
