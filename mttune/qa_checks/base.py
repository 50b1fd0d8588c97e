"""The base class of QA checks, and the records that a check is given and returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from mttune.qa_checks.violation import ERROR, Severity, Span

if TYPE_CHECKING:
    from mttune.qa_checks.context import QaContext


@dataclass(frozen=True)
class Segment:
    """One translation to check."""

    source: str
    output: str
    # If this is False, `source` is the first reference. That has the same numbers and markup, and
    # about the same length.
    has_source: bool = True
    references: tuple[str, ...] = ()  # none is blank
    key: str | None = None  # the message's key, if the test set is a locale file


@dataclass(frozen=True)
class Finding:
    """What a check reports about one translation."""

    message: str
    severity: Severity = ERROR  # or "warning", if the translation may be right
    # What the fault is about, such as the placeholder that was lost. Two translations of a segment
    # have the same fault if its kind and its subject are the same.
    subject: str = ""
    span: Span | None = None  # the start and end of the faulty part of the output
    source_span: Span | None = None  # those of the part of the source that was lost or changed
    # The output is no translation at all, so after this error no other check is made.
    is_total: bool = False


class QaCheck(ABC):
    """A check for one kind of fault. A subclass must define only `name` and `find`."""

    name: ClassVar[str]
    # A segment is not checked if it has an error of one of these kinds, which would only be
    # reported a second time. Nor is a finding reported whose span overlaps an earlier error's.
    explained_by: ClassVar[tuple[str, ...]] = ()

    def __init__(self, context: "QaContext") -> None:
        """Set the check up for a test set, whose languages and glossary are in `context`."""
        self.context = context

    @abstractmethod
    def find(self, segment: Segment) -> Iterable[Finding]:
        """Return the faults of one translation.

        A fault that a reference has too is dropped afterwards, so a check need not look for that.
        """
