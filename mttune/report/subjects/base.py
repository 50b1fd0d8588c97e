"""The base class of a report's subjects, and what each gives to the page.

A subject is one result that the user asked for a report on, such as a run or a history. Alone, it
has its own page. Several share a summary page, which opens with each one's `Answer` to a question,
and has their own pages below that. A caveat is a sentence on what weakens an answer. A signature is
the text that lists all of a metric's settings.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeAlias

from mttune.metrics.fit_record import FitRecord, are_same_metric
from mttune.report.subjects.stored_input import StoredInput
from mttune.support.files import PathLike

# The colour of an answer: good news, bad news, or neither.
Tone: TypeAlias = Literal["better", "worse", "unclear"]


@dataclass(frozen=True)
class ReportOptions:
    """The arguments of `write_report` that apply to a history."""

    suite: str | None = None
    trust_code: bool = False
    accepted: PathLike | None = None


@dataclass(frozen=True)
class PageContent:
    """A template that extends `base.html`, and what it is filled in with."""

    template: str
    result: object  # the template's variable `result`
    variables: dict[str, Any]


@dataclass(frozen=True)
class Answer:
    """What a subject says to whoever decides, in plain words."""

    headline: str  # one short sentence, which must not mislead if it is all that is read
    tone: Tone
    reasons: Sequence[str] = ()  # sentences with the figures behind it
    caveats: Sequence[str] = ()


@dataclass(frozen=True)
class UsedMetric:
    """A metric on which a subject's answer rests."""

    title: str  # its name for readers: for a fitted metric, its file's name
    signature: str | None  # None if it cannot be told without running the metric's code
    record: FitRecord | None = None  # how well it agrees with people, if the subject knows
    lang: str | None = None  # the target language that it was used on

    def is_same_as(self, other: "UsedMetric") -> bool:
        """Return whether two metrics have the same settings or, if unknown, the same title."""
        if self.signature is None or other.signature is None:
            return self.title == other.title
        return are_same_metric(self.signature, other.signature)


class Subject(ABC):
    """One result that a report shows."""

    noun: ClassVar[str]  # for sentences, as in "the run used chrf"
    question: ClassVar[str]  # that it answers on a summary page
    stored_as: ClassVar[str]  # what the user gives on the command line, for a message

    @classmethod
    @abstractmethod
    def of_result(cls, result: object, options: ReportOptions) -> Self | None:
        """Return the subject for an object that the library returned, or None for another kind."""

    @classmethod
    @abstractmethod
    def of_stored(cls, stored: StoredInput, options: ReportOptions) -> Self | None:
        """Return the subject in a file or a folder, or None if that holds another kind.

        Raise InputError if it is of this kind, but cannot be read.
        """

    @property
    @abstractmethod
    def name(self) -> str:
        """What tells it from other subjects of its kind, such as its file's name."""

    @property
    @abstractmethod
    def default_page_path(self) -> Path:
        """Where its own page goes if the user names no file."""

    @property
    @abstractmethod
    def input_files(self) -> list[Path]:
        """The files that it is made from, which a page must never overwrite."""

    @abstractmethod
    def page(self) -> PageContent:
        """Return the content of its own page."""

    def details(self) -> list[PageContent]:
        """Return what a summary page shows below the answers: by default, its own page."""
        return [self.page()]

    @abstractmethod
    def answer(self) -> Answer:
        """Return its answer to `question`."""

    @abstractmethod
    def metrics(self) -> list[UsedMetric]:
        """Return the metrics on which that answer rests."""
