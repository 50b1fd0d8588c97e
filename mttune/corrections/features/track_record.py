"""Counts that follow every post-edit: how each rewrite has fared, and which words the post-editors keep and type."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates
from mttune.corrections.feedback import Feedback
from mttune.corrections.records import PostEdit
from mttune.corrections.rewrites import Triggers
from mttune.support.arrays import Bools, Ints, Singles, mixed
from mttune.support.tally import Column, News, Tally

# A rewrite that was made n times stays in use while it is made at 1/n of this share of its tries,
_LEAST_SHARE = 0.05
_LOWEST_SHARE = 0.005  # but never below this share
_SEGMENTS_OF_GRACE = 50  # for so long, tries from before it was first made do not count against it


class HabitSums(NamedTuple):
    """The running counts that the track record keeps for a rewrite. The fields are in their stored order."""

    tried: Any
    made: Any
    left: Any  # the old words stayed
    made_alone: Any
    left_kept: Any  # it was made, and the left neighbour stayed
    right_kept: Any
    tried_15: Any
    made_15: Any
    tried_150: Any
    made_150: Any
    streak: Any
    long_streak: Any
    last_made: Any  # the post-edit's number, from 1
    last_left: Any
    typed: Any  # it was made by hand, and not only left standing
    undone: Any  # it was served, and the editor took it back


_HABIT_COLUMNS = HabitSums(
    tried=Column(),
    made=Column(),
    left=Column(),
    made_alone=Column(),
    left_kept=Column(),
    right_kept=Column(),
    tried_15=Column(half_life=15),
    made_15=Column(half_life=15),
    tried_150=Column(half_life=150),
    made_150=Column(half_life=150),
    streak=Column(kept=0.5),
    long_streak=Column(kept=0.8),
    last_made=Column(kept=0),
    last_left=Column(kept=0),
    typed=Column(),
    undone=Column(kept=0.5),
)


class TrackRecord:
    """The running counts. The module of the same name as a tally reads and updates it."""

    def __init__(self) -> None:
        self.habits = Tally(_HABIT_COLUMNS)
        # Tried and made: ever, and lately.
        self.editing = Tally([Column(), Column(), Column(half_life=10), Column(half_life=10)])
        # Tried and made.
        self.contexts = Tally([Column(), Column()])
        # In raw output and in post-edits: ever, and lately.
        self.phrases = Tally([Column(), Column(), Column(half_life=60), Column(half_life=60)])
        self.cues = Tally([Column()])

    @property
    def tallies(self) -> dict[str, Tally]:
        """All of them, by the names under which they are stored."""
        return vars(self)

    def in_use(self, triggers: Triggers, now: int) -> Bools:
        """Return whether each trigger's rewrite is made often enough to be worth looking for."""
        times = np.array([now])
        segments = np.zeros(len(triggers), np.int64)
        habit_keys = mixed(triggers["habit"], triggers["offset"], triggers["anchor"])
        sums = HabitSums(*self.habits.replay(times, segments, habit_keys[:, None])[:, 0].T)
        phrase_keys = phrase_key(triggers["old"], triggers["anchor"])
        met = self.phrases.replay(times, segments, phrase_keys[:, None])[:, 0, 0]

        is_past_grace = now - sums.last_made > _SEGMENTS_OF_GRACE
        tried = np.maximum(sums.tried, met * is_past_grace)
        is_regular = (sums.made**2 >= _LEAST_SHARE * tried) & (sums.made >= _LOWEST_SHARE * tried)
        return np.asarray((sums.made > 0) & is_regular)


def phrase_key(words: Ints, anchors: Ints | int = 0) -> Ints:
    """Return the key of each row's first three tokens. An insertion has none, so its anchor stands in."""
    return mixed(words[:, 0] + anchors, words[:, 1], words[:, 2])


class Occasions(NamedTuple):
    """For each segment: how many post-edits came before it, and hashes of its document and its editor."""

    times: Ints
    docs: Ints
    editors: Ints

    @classmethod
    def of(cls, segments: Sequence[PostEdit], times: Ints) -> Self:
        docs = np.array([_hashed(segment.doc) for segment in segments])
        editors = np.array([_hashed(segment.editor) for segment in segments])
        return cls(times, docs, editors)

    def scoped(self, keys: Ints, segments: Ints) -> list[Ints]:
        """Return keys for three scopes: all post-edits, each segment's document, and its editor."""
        return [keys, mixed(keys, self.docs[segments], 1), mixed(keys, self.editors[segments], 2)]


def _hashed(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))


@dataclass(frozen=True, eq=False)
class Reading:
    """One pass of some candidate edits through the track record.

    Without `feedback`, it changes nothing. With it, each segment is read and then counted before
    the next is read, so a batch gives the same features as its segments would one by one.
    """

    record: TrackRecord
    batch: Batch
    candidates: Candidates
    occasions: Occasions
    feedback: Feedback | None = None

    @property
    def times(self) -> Ints:
        """For each candidate, how many post-edits came before its segment."""
        return self.occasions.times[self.candidates.segments]

    def sums(self, tally: Tally, segments: Ints, keys: Ints, news: News | None) -> Singles:
        """Return the sums under `keys` of shape (rows, keys), as (keys, columns, rows), and count any `news`."""
        undo = self.feedback is not None and self.feedback.undo
        return tally.replay(self.occasions.times, segments, keys, news, undo).transpose(1, 2, 0)
