"""The edit statistics: running counts that are updated after every post-edit.

A *candidate edit* is one rewrite at one position of raw output. Each is an *opportunity* for its
rewrite, which was *made* if the post-editor did exactly that. A *trigger* is a rewrite with the
tokens to search for; for an insertion that is a neighbouring token, its *anchor*.

The counts are in `Tally` tables, which map a 64-bit hash to a row of sums. A column's sum may decay
with a half-life in segments, or be multiplied by its `retention` factor whenever it is added to.
*Time* is the number of post-edits so far.

A *rewrite* is a learned rule that replaces some old tokens by new ones, or moves one. Its *rate* is
times made over opportunities. A trigger's "habit" is a hash of its rewrite that ignores the first
letter's case. Its "offset" is 1 for a left anchor and otherwise 0, and its "anchor" is 0 for all
but an insertion. `Tally.replay` goes through segments in order, and for each reads the sums under
its keys and then applies any updates. An unknown key gives zeros.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.feedback import Feedback
from mttune.corrections.records import PostEdit
from mttune.corrections.rewrites import Triggers
from mttune.support.arrays import Bools, Ints, Singles, hash_arrays
from mttune.support.tally import Column, Tally, TallyUpdates

# A rewrite that was made n times stays in use while its rate is at least the first of these over
# n, and also at least the second.
_MIN_RATE_IF_MADE_ONCE = 0.05
_MIN_RATE = 0.005
# Segments. For so long after a rewrite was last made, occurrences of its old words from before it
# was known do not count against it.
_GRACE_PERIOD = 50


class RewriteSums(NamedTuple):
    """One value, or one array, for each of a rewrite's running sums, in their stored order."""

    opportunities: Any
    made: Any
    old_kept: Any  # the post-editor kept the old words
    made_alone: Any  # it was made with no related edit nearby
    left_neighbour_kept: Any  # it was made, and the left neighbour stayed
    right_neighbour_kept: Any
    opportunities_15: Any  # with a half-life of 15 segments
    made_15: Any
    opportunities_150: Any
    made_150: Any
    streak: Any  # a decaying sum of +1 where it was made, and -1 where it was not
    long_streak: Any
    last_made: Any  # the number of that post-edit, counted from 1; or 0 for never
    last_not_made: Any
    typed: Any  # the post-editor made it by hand, rather than accepting it from mttune
    undone: Any  # a decaying count of the times that mttune made it and the post-editor reverted it


_REWRITE_COLUMNS = RewriteSums(
    opportunities=Column(),
    made=Column(),
    old_kept=Column(),
    made_alone=Column(),
    left_neighbour_kept=Column(),
    right_neighbour_kept=Column(),
    opportunities_15=Column(half_life=15),
    made_15=Column(half_life=15),
    opportunities_150=Column(half_life=150),
    made_150=Column(half_life=150),
    streak=Column(retention=0.5),
    long_streak=Column(retention=0.8),
    last_made=Column(retention=0),  # a new value replaces the old one
    last_not_made=Column(retention=0),
    typed=Column(),
    undone=Column(retention=0.5),
)


class EditStatistics:
    """The five tables of counts. Each is read and updated by the module of the same name."""

    def __init__(self) -> None:
        """Start with every table empty."""
        self.rewrite_rates = Tally(_REWRITE_COLUMNS)
        # Opportunities and times made: in all, and recently.
        self.edit_rates = Tally([Column(), Column(), Column(half_life=10), Column(half_life=10)])
        # Opportunities and times made.
        self.contexts = Tally([Column(), Column()])
        # Occurrences in raw output and in post-edits: in all, and recently.
        self.phrases = Tally([Column(), Column(), Column(half_life=60), Column(half_life=60)])
        # Occurrences of source words, alone and together with a rewrite that was made.
        self.source_cues = Tally([Column()])

    @property
    def tallies(self) -> dict[str, Tally]:
        """The tables, by the names that they have in a model's file.

        Saving and loading a model go through this, so the names must not change.
        """
        return {
            "habits": self.rewrite_rates,
            "editing": self.edit_rates,
            "contexts": self.contexts,
            "phrases": self.phrases,
            "cues": self.source_cues,
        }

    def are_in_use(self, triggers: Triggers, now: int) -> Bools:
        """Return whether each trigger's rewrite is made often enough to be worth searching for.

        `now` is the number of post-edits so far. The learner drops the other triggers from time to
        time. The more often a rewrite was made, the lower the rate that it needs. The counts are
        only read.
        """
        # Read all the keys as if they were one segment's. The results are (triggers, 1, columns).
        times = np.array([now])
        segments = np.zeros(len(triggers), np.int64)
        rewrite_keys = hash_arrays(triggers["habit"], triggers["offset"], triggers["anchor"])
        rewrite_rows = self.rewrite_rates.replay(times, segments, rewrite_keys[:, None])
        sums = RewriteSums(*rewrite_rows[:, 0].T)
        # How often raw output has had the old words, even from before the rewrite was known.
        phrase_keys = hash_phrases(triggers["old"], triggers["anchor"])
        count_in_raw = self.phrases.replay(times, segments, phrase_keys[:, None])[:, 0, 0]

        is_past_grace = now - sums.last_made > _GRACE_PERIOD
        opportunities = np.maximum(sums.opportunities, np.where(is_past_grace, count_in_raw, 0))
        is_in_use = sums.made > 0
        # That is, made / opportunities >= _MIN_RATE_IF_MADE_ONCE / made.
        is_in_use &= sums.made**2 >= _MIN_RATE_IF_MADE_ONCE * opportunities
        is_in_use &= sums.made >= _MIN_RATE * opportunities
        return np.asarray(is_in_use)


def hash_phrases(phrases: Ints, anchors: Ints | int = 0) -> Ints:
    """Return the key of each phrase in the `phrases` table: a hash of its first three tokens.

    That table counts n-grams only up to trigrams, so a longer phrase gets the count of its start.

    Each row of `phrases` is token ids, padded on the right with 0. An insertion has no old tokens,
    so its row is all 0, and adding its anchor gives the key of that one token. `anchors` must be 0
    for any other row.
    """
    return hash_arrays(phrases[:, 0] + anchors, phrases[:, 1], phrases[:, 2])


class SegmentMetadata(NamedTuple):
    """When, in which document and by whom each segment of a batch is post-edited."""

    times: Ints  # how many post-edits came before it
    docs: Ints  # a hash of its document's name
    editors: Ints  # a hash of its editor's name

    @classmethod
    def from_segments(cls, segments: Sequence[PostEdit], times: Ints) -> Self:
        """Return the `times` together with hashes of the segments' documents and editors.

        `times` says for each segment how many post-edits came before it. Segments with no document
        name all get the same hash, and likewise for editors.
        """
        docs = np.array([_hash_name(segment.doc) for segment in segments])
        editors = np.array([_hash_name(segment.editor) for segment in segments])
        return cls(times, docs, editors)

    def scoped_keys(self, keys: Ints, segments: Ints) -> list[Ints]:
        """Return three versions of `keys`, for counts overall, in the document and by the editor.

        `segments` says which segment each key belongs to.
        """
        # The 1 and the 2 keep a document apart from an editor of the same name.
        in_document = hash_arrays(keys, self.docs[segments], 1)
        by_editor = hash_arrays(keys, self.editors[segments], 2)
        return [keys, in_document, by_editor]


def _hash_name(name: str) -> int:
    """Return a 32-bit hash that, unlike Python's `hash`, is the same in every process.

    `name` is a document's or an editor's. The hash goes into keys that are stored with the model.
    """
    return zlib.crc32(name.encode(errors="replace"))


@dataclass(frozen=True, eq=False)
class StatisticsPass:
    """One pass over the statistics for a batch's candidate edits, which may also update them.

    Without `feedback`, it only reads. With it, each segment's outcomes are added after that segment
    is read and before the next is. So a batch gets the same features as its segments would singly.
    """

    statistics: EditStatistics
    batch: OutputBatch
    candidates: CandidateEdits
    metadata: SegmentMetadata
    feedback: Feedback | None = None  # what the post-editor did at each candidate

    @property
    def candidate_times(self) -> Ints:
        """For each candidate, how many post-edits came before its segment."""
        return self.metadata.times[self.candidates.segments]

    def read_and_update(
        self, tally: Tally, segments: Ints, keys: Ints, updates: TallyUpdates | None
    ) -> Singles:
        """Return the sums under `keys` as they were before each segment, and apply any `updates`.

        `keys` is (rows, keys per row), and `segments` gives each row's segment. The result is (keys
        per row, the tally's columns, rows). If the feedback is an undo, the updates are subtracted.
        The rows of both `keys` and `updates` must be in order of segment. A segment sees the
        updates of earlier segments of the batch, but not its own.
        """
        undo = self.feedback is not None and self.feedback.undo
        sums = tally.replay(self.metadata.times, segments, keys, updates, undo)
        return sums.transpose(1, 2, 0)
