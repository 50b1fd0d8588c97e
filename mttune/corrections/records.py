"""The two records of automatic post-editing: a person's post-edit, and a change by mttune.

The *history* is the list of all the post-edits so far, in the order in which they came. A post-edit
*revises* an earlier one if it is a newer correction of the same segment, which takes its place.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from mttune.support.splices import Splice

# The kinds of `TextChange`.
REWRITE = "rewrite"  # learned: some words are replaced, added or dropped
MOVE = "move"  # learned: a word goes to another position
MEMORY = "memory"  # an exact match: the whole segment gets its earlier post-edit again
FORCED = "forced"  # a term that the user demands

# The order of a post-edit's values in a model's header and in a run's digest. Stored runs depend
# on it.
_STORED_FIELDS = ("source", "output", "post_edit", "doc", "editor", "time", "replaces", "served")


@dataclass(frozen=True, slots=True)
class PostEdit:
    """One segment of raw output, with the post-editor's version of it. Unknown text is empty.

    The names of stored studies are digests of its `repr`, so the class and its fields must keep
    their names.
    """

    source: str
    output: str  # the raw machine translation
    post_edit: str = ""  # empty for a segment that is yet to be corrected
    _: KW_ONLY
    doc: str = ""
    editor: str = ""
    time: float | None = None  # seconds since the epoch
    replaces: int | None = None  # the index in the history of the post-edit that this one revises
    served: str = ""  # the text that the post-editor was shown

    def to_json(self) -> list[Any]:
        """Return its fields as a list, which is how stored JSON holds a post-edit."""
        return [getattr(self, name) for name in _STORED_FIELDS]

    @classmethod
    def from_json(cls, values: Sequence[Any]) -> Self:
        """Return the post-edit for a list that `to_json` gave."""
        return cls(**dict(zip(_STORED_FIELDS, values, strict=True)))


def without_revised(post_edits: Sequence[PostEdit]) -> list[PostEdit]:
    """Return the post-edits that no later one has revised.

    `post_edits` must be the whole history, since each `replaces` is an index into that. The field
    is cleared in the result, where it would no longer be right.
    """
    revised_numbers = {edit.replaces for edit in post_edits}
    kept = [edit for number, edit in enumerate(post_edits) if number not in revised_numbers]
    return [edit if edit.replaces is None else replace(edit, replaces=None) for edit in kept]


@dataclass(frozen=True, slots=True)
class TextChange:
    """A change to one segment's text, with the evidence for it."""

    kind: str  # REWRITE, MOVE, MEMORY or FORCED
    old: str  # the words that it removes; for an exact match, the whole segment
    new: str  # the words that it adds
    splices: tuple[Splice, ...]  # the character ranges that it replaces
    _: KW_ONLY
    # The character range between the neighbouring tokens, so with the space on both sides. A move
    # has a second one, at its target.
    padded_spans: tuple[tuple[int, int], ...] = ()
    gain: float = 0.0  # the expected saving, in words that need not be typed
    probability: float = 1.0  # the probability that the post-editor would make exactly this change
    opportunities: int = 0  # how many opportunities to make it there were in earlier post-edits
    times_made: int = 0  # at how many of those the post-editor made it
    is_sure: bool = False  # it is so probable that it is worth making, however little it saves
    needs_companion: bool = False  # it is seldom made without another change nearby
    # It adds a word or changes a function word, so if it is wrong it is plainly an error.
    is_grammar: bool = False
    was_made: bool | None = None  # in a replay, whether this segment's post-editor made it

    @property
    def rule(self) -> tuple[str, str, str]:
        """Its kind, old words and new words, which identify the same change at any position.

        Changes with the same rule are counted together, and are made consistently in a segment.
        """
        return self.kind, self.old, self.new
