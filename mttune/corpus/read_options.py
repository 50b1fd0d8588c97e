"""The options that say how a command reads all of its files.

A public function takes them as `**reading`, makes one `ReadOptions` of them, and passes only that
on. To add one, give it a field and a keyword here, a flag in `cli/options.py`, and a key in
`pipeline/config/keys.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypedDict

from mttune.errors import unknown_name_error

# The values of `take`.
SURE = "sure"  # leave out the segments whose state is in doubt
UNSURE = "unsure"  # take those too
ALL = "all"  # ignore states and origins

# The value of `pair_by` that ignores every key.
BY_LINE = "line"


class FileKeywords(TypedDict, total=False):
    """The reading options of every command that reads text."""

    lang: str | None
    encoding: str | None


class ApplyKeywords(FileKeywords, total=False):
    """Those of `apply`, which reads no post-edits."""

    take: str | None
    pair_by: str | None


class LearnKeywords(ApplyKeywords, total=False):
    """Those of `learn`. Whether text is normalised was settled when the run was made."""

    blank_unchanged: bool


class AdaptKeywords(LearnKeywords, total=False):
    """Those of `adapt`. Post-editors never see subwords."""

    raw_text: bool


class ReadKeywords(AdaptKeywords, total=False):
    """All the reading options."""

    join_subwords: bool


class JudgmentTextKeywords(FileKeywords, total=False):
    """Those of `fit` and `correlate`, which take every rated segment."""

    join_subwords: bool
    raw_text: bool
    blank_unchanged: bool
    pair_by: str | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How files are read. The docstring of `mttune.score` explains each option."""

    lang: str | None = None
    encoding: str | None = None
    join_subwords: bool = False
    raw_text: bool = False
    blank_unchanged: bool = False
    take: str | None = None
    pair_by: str | None = None
    source_lang: str | None = None  # found in a job's files, for its glossary; never given

    def __post_init__(self) -> None:
        if self.take not in (None, SURE, UNSURE, ALL):
            raise unknown_name_error("value of take", self.take, (SURE, UNSURE, ALL))

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any], accepted: type = ReadKeywords) -> Self:
        """Make the options from a public function's `**reading`."""
        check_keywords(given, accepted)
        return cls(**given)


def check_keywords(given: Mapping[str, Any], accepted: type = ReadKeywords) -> None:
    """Refuse a keyword that the TypedDict `accepted` lacks, as Python does for a plain signature."""
    for name in given:
        if name not in accepted.__annotations__:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
