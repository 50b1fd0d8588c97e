"""The two records that corrections are about: a post-edit that was made, and a change that mttune proposes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from mttune.support.splices import Splice

# The kinds of change.
REWRITE = "rewrite"  # learned: some words are replaced, added or dropped
MOVE = "move"  # learned: some words go to another position
MEMORY = "memory"  # an exact match: the whole segment gets its earlier post-edit again
FORCED = "forced"  # a term that the user demands

# The order of a post-edit's values in a model's header and in a run's digest. Stored runs depend on it.
_STORED_FIELDS = ("source", "output", "post_edit", "doc", "editor", "time", "replaces", "served")


@dataclass(frozen=True, slots=True)
class PostEdit:
    """One segment of raw output with what its editor made of it. Text that is not known is empty.

    The names of stored studies are digests of its `repr`.
    """

    source: str
    output: str
    post_edit: str = ""
    _: KW_ONLY
    doc: str = ""
    editor: str = ""
    time: float | None = None  # seconds since the epoch
    replaces: int | None = None  # the number of the earlier post-edit that this one revises
    served: str = ""  # what the editor was shown

    def to_json(self) -> list[Any]:
        """Return the list that stands for it in stored JSON."""
        return [getattr(self, name) for name in _STORED_FIELDS]

    @classmethod
    def from_json(cls, values: Sequence[Any]) -> Self:
        return cls(**dict(zip(_STORED_FIELDS, values, strict=True)))


def current(post_edits: Sequence[PostEdit]) -> list[PostEdit]:
    """Return the post-edits that no later one has revised."""
    revised = {edit.replaces for edit in post_edits}
    standing = [edit for number, edit in enumerate(post_edits) if number not in revised]
    # The numbers have changed, so none may be referred to.
    return [edit if edit.replaces is None else replace(edit, replaces=None) for edit in standing]


@dataclass(frozen=True, slots=True)
class TextChange:
    """A change to one segment, with the evidence for it."""

    kind: str
    old: str
    new: str
    splices: tuple[Splice, ...]
    _: KW_ONLY
    reach: tuple[
        tuple[int, int], ...
    ] = ()  # the spans of its characters, with the space around them
    gain: float = 0.0  # expected, in words that need not be typed
    chance: float = 1.0  # the probability that the post-editor would make this very change
    tried: int = 0  # how often the post-edits offered the opportunity to make it
    made: int = 0  # and how often the post-editor did
    is_sure: bool = False  # it is worth making, however little it saves
    is_linked: bool = False  # it is seldom made without another change nearby
    is_grammar: bool = (
        False  # it adds a word or changes a small one, so it is plainly an error if it is wrong
    )
    was_made: bool | None = None  # by this segment's post-editor, in a replay

    @property
    def rule(self) -> tuple[str, str, str]:
        """What it does, wherever it is made: its kind, its old words and its new ones."""
        return self.kind, self.old, self.new
