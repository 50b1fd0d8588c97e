"""The options that say how a command reads all of its files.

A public function takes them as `**reading`, makes one `ReadOptions` of them, and passes only that
on. To add one, give it a field and a keyword here, a flag in `cli/options.py`, and a key in
`pipeline/config/keys.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypedDict

from mttune.errors import unknown_name_error

# The values of `take`. A segment's state says whether it was reviewed, and its origin whether an
# engine, a translation memory or a person wrote it.
SURE = "sure"  # leave out segments whose state does not show whether they were reviewed
UNSURE = "unsure"  # use those segments too
ALL = "all"  # ignore states and origins

# The value of `pair_by` that pairs the rows of files by position, ignoring any column of ids.
BY_LINE = "line"


class FileKeywords(TypedDict, total=False):
    """The reading options of every command that reads text."""

    lang: str | None
    encoding: str | None


class ApplyKeywords(FileKeywords, total=False):
    """The reading options of `apply`, which reads no post-edits."""

    take: str | None
    pair_by: str | None


class LearnKeywords(ApplyKeywords, total=False):
    """The reading options of `learn`. It has no `raw_text`, which the run folder fixes."""

    blank_unchanged: bool


class AdaptKeywords(LearnKeywords, total=False):
    """The reading options of `adapt`. It has no `join_subwords`: post-editors never see them."""

    raw_text: bool


class ReadKeywords(AdaptKeywords, total=False):
    """All the reading options."""

    join_subwords: bool


class JudgmentTextKeywords(FileKeywords, total=False):
    """The reading options of `fit` and `correlate`. They use every rated segment, so no `take`."""

    join_subwords: bool
    raw_text: bool
    blank_unchanged: bool
    pair_by: str | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How files are read. The docstring of `mttune.score` explains each option."""

    lang: str | None = None  # the target language
    encoding: str | None = None  # of files that are not Unicode
    join_subwords: bool = False
    raw_text: bool = False  # read as sacreBLEU does, without Unicode normalisation
    blank_unchanged: bool = False  # a blank post-edit means that the output needed no edit
    take: str | None = None  # which segments count; None is the command's default
    pair_by: str | None = None  # the column that pairs the rows of files; inferred if None
    source_lang: str | None = None  # for glossaries; detected in the input, not set by the user

    def __post_init__(self) -> None:
        if self.take not in (None, SURE, UNSURE, ALL):
            raise unknown_name_error("value of take", self.take, (SURE, UNSURE, ALL))

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], accepted: type = ReadKeywords) -> Self:
        """Create the options from a public function's `**reading`, after checking the names.

        `accepted` is the TypedDict above that lists the function's options.
        """
        check_keywords(keywords, accepted)
        return cls(**keywords)


def check_keywords(keywords: Mapping[str, Any], accepted: type = ReadKeywords) -> None:
    """Raise TypeError, as Python would, for a keyword that the TypedDict `accepted` lacks."""
    for name in keywords:
        if name not in accepted.__annotations__:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
