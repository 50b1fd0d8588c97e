"""Proposing changes from a model that release 0.2 wrote, just as that release did. Such a model cannot learn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mttune.corrections.chance import Trees
from mttune.corrections.contexts import Batch, context_keys, shape_features
from mttune.corrections.draft import changes_at, is_habit, is_part_of
from mttune.corrections.memory import Memory
from mttune.corrections.places import find_places
from mttune.corrections.records import REWRITE, PostEdit, TextChange
from mttune.corrections.rewrites import Triggers, rewrite_keys
from mttune.corrections.safety import Safeguard
from mttune.corrections.snapshot import Snapshot
from mttune.corrections.tokens import Lexicon
from mttune.language.phrases import word_around
from mttune.support.arrays import Floats, Ints, look_up

_SEGMENTS_AT_ONCE = 2500
_LEAST_FOR_A_PARTNER = -0.5  # a closing quote that loses a little may come along with an opening one that gains


@dataclass(frozen=True, eq=False)
class Format1:
    history: list[PostEdit]
    lexicon: Lexicon
    snapshot: Snapshot
    triggers: Triggers
    # For each sort of context, sorted keys, and for each key: its places, those with a gain, those where the
    # post-editor made it, and the sum of gains.
    record: list[tuple[Ints, Floats]]
    screen: Trees | None  # None where there were no rewrites to learn
    least_promise: float
    trees: Trees | None
    least_gain: float

    @cached_property
    def _safeguard(self) -> Safeguard:
        return Safeguard(self.snapshot, self.lexicon, copies_uncased=True)

    @cached_property
    def _memory(self) -> Memory:
        return Memory(self.history)

    @cached_property
    def _edited(self) -> str:
        return "\n".join(each.post_edit for each in self.history)

    def propose(self, segments: Sequence[PostEdit], as_job: bool = True) -> list[list[TextChange]]:
        found: list[list[TextChange]] = [[] for _ in segments]
        for first in range(0, len(segments), _SEGMENTS_AT_ONCE):
            some = segments[first : first + _SEGMENTS_AT_ONCE]
            sources, outputs = [each.source for each in some], [each.output for each in some]
            with self.lexicon.unchanged():
                text, originals = self.lexicon.tokenise(outputs, sources)
                for segment, change in self._changes(self.snapshot.batch(text, originals, self.lexicon)):
                    found[first + segment].append(change)
        return [
            self._memory.recall(each.source, each.output) + _wholes_first(own)
            for each, own in zip(segments, found, strict=True)
        ]

    def _changes(self, batch: Batch) -> list[tuple[int, TextChange]]:
        """The safe changes above the least gain, and their possible partners and wholes, the best first."""
        if not (self.screen and self.trees and len(places := find_places(batch.text, self.triggers))):
            return []
        columns, prior = list[Any](), np.zeros((3, 1))
        for sort, keys in enumerate(context_keys(places, batch).values()):
            count, *sums = self._figures(sort, keys)
            rates = (np.array(sums) + prior) / (count + 1)
            columns, prior = [*columns, count, *rates], prior if sort else rates
        columns += (self.snapshot.features(places, batch) | shape_features(places, batch)).values()
        features = np.array(columns, np.float32).T
        passes = self.screen.predict(features) >= self.least_promise
        places, gains = places.at(passes), self.trees.predict(features[passes])
        is_paired = self.lexicon["is_paired"][np.hstack([places.old, places.new])].any(axis=1)
        needs_partner = np.isin(places.segments, places.segments[is_paired & (gains > self.least_gain)])
        tried, _, made, _ = self._figures(0, rewrite_keys(places.rewrites)).astype(int)
        may_be_whole = is_habit(tried, made) & (places.stops - places.firsts > 1) & (gains > 0)
        least = np.where(is_paired & needs_partner, _LEAST_FOR_A_PARTNER, self.least_gain)
        rows = np.flatnonzero((gains > least) | may_be_whole)
        rows = rows[np.argsort(-gains[rows], kind="stable")]
        rows = rows[self._safeguard.allows(places.at(rows), batch, tried[rows], made[rows], np.zeros(len(rows), bool))]
        figures = (each[rows].tolist() for each in (gains, made / (tried + 1), tried, made))
        found = changes_at(
            places.at(rows), batch, **dict(zip(("gain", "chance", "tried", "made"), figures, strict=True))
        )
        return [(segment, change) for segment, change in found if self._keeps_words(batch.text.texts[segment], change)]

    def _keeps_words(self, text: str, change: TextChange) -> bool:
        """It knew only characters, so a word that it changes a part of must become one that the post-edits have."""
        widened = ((word_around(text, first)[0], word_around(text, stop)[1]) for first, stop, _ in change.splices)
        return all(
            (begin, end) == (first, stop) or text[begin:first] + new + text[stop:end] in self._edited
            for (first, stop, new), (begin, end) in zip(change.splices, widened, strict=True)
        )

    def _figures(self, sort: int, wanted: Ints) -> Floats:
        keys, figures = self.record[sort]
        rows = look_up(keys, wanted)
        return (np.where(rows[:, None] >= 0, figures[rows], 0) if len(keys) else np.zeros((len(rows), 4))).T


def _wholes_first(changes: list[TextChange]) -> list[TextChange]:
    """The best first, where a habit is as good as its best part, and goes before it."""
    ranked = []
    for whole in changes:
        parts = [part for part in changes if whole.kind == REWRITE and is_part_of(part, whole)]
        ranked.append(replace(whole, gain=max([whole.gain, *(math.nextafter(part.gain, math.inf) for part in parts)])))
    return sorted(ranked, key=lambda change: -change.gain)
