"""The base class of QA checks, and the records that a check is given and returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from mttune.qa_checks.violation import ERROR, Severity, Span


@dataclass(frozen=True)
class Finding:
    """What a check reports about one translation. `Violation` describes the fields."""

    message: str
    severity: Severity = ERROR
    subject: str = ""
    span: Span | None = None
    source_span: Span | None = None


class QaCheck(ABC):
    """A check for one kind of fault. A subclass must define only `name` and `find`."""

    name: ClassVar[str]

    @abstractmethod
    def find(self, source: str | None, output: str) -> Iterable[Finding]:
        """Return the faults of one translation."""
