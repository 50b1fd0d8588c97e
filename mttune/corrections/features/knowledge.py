"""All that some post-edits say about a rewrite at a place, as features for the trees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mttune.corrections.examples import Batch, Examples
from mttune.corrections.features.clauses import clauses_of
from mttune.corrections.features.fluency import Fluency
from mttune.corrections.features.neighbours import neighbour_features
from mttune.corrections.features.track_record import TrackRecord, context_keys
from mttune.corrections.features.translation_table import TranslationTable
from mttune.corrections.features.windows import windows_at
from mttune.corrections.rewriting.places import NOWHERE, Places, Triggers
from mttune.corrections.rewriting.rewrites import LONGEST, Rewrites
from mttune.corrections.rewriting.tokens import MARGIN
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import on_all_cores


@dataclass(frozen=True, eq=False)
class Knowledge:
    rewrites: Rewrites
    kinds: Ints
    triggers: Triggers
    record: TrackRecord
    fluency: Fluency
    translations: TranslationTable

    def features(self, places: Places, batch: Batch, examples: Examples) -> Floats:
        """(places, features). There must be a place."""
        lexicon, windows = examples.lexicon, windows_at(places, batch.text, self.rewrites)
        groups: list[Callable[[], list[Floats]]] = [
            lambda: self.record.features(context_keys(places, batch, self.rewrites, self.kinds, lexicon)),
            lambda: self.fluency.features(windows, lexicon),
            lambda: neighbour_features(places, windows, batch, examples),
            lambda: self._source_features(places, batch, examples),
            lambda: self._shape_features(places, batch, examples),
        ]
        lexicon.describe_new_tokens()  # before threads share it
        columns = [column for group in on_all_cores(lambda group: group(), groups) for column in group]
        return np.asarray(np.array(columns, np.float32).T, order="C")

    def source_support(self, segments: Ints, words: Ints, batch: Batch, examples: Examples) -> Floats:
        """`TranslationTable.support` for any words, each in its segment."""
        pairs, numbers = np.unique(segments << 32 | words, return_inverse=True)
        starts = np.searchsorted(pairs >> 32, np.arange(len(batch.text.texts) + 1))
        size = len(examples.lexicon.numbers)
        found = self.translations.support(batch.sources.words(), batch.text.words(), size, starts, pairs & 0xFFFFFFFF)
        return found[numbers]

    def _source_features(self, places: Places, batch: Batch, examples: Examples) -> list[Floats]:
        """The least and the most support among the words that are removed, and among those that are added."""
        words = np.hstack([self.rewrites.old[places.rewrites], self.rewrites.new[places.rewrites]])
        rows, columns = np.nonzero(words)
        found = self.source_support(places.segments[rows], words[rows, columns], batch, examples)
        found = np.column_stack([found, found[:, 0] - found[:, 3]])
        sides = 2 * rows + columns // LONGEST
        heads = np.flatnonzero(np.diff(sides, prepend=-1))
        least, most = np.full((2, 2 * len(places), found.shape[1]), -1.0)
        least[sides[heads]], most[sides[heads]] = np.minimum.reduceat(found, heads), np.maximum.reduceat(found, heads)
        return [*most[::2].T, *least[1::2].T, least[1::2, 0] - most[::2, 0], least[1::2, 1] - most[::2, 1]]

    def _shape_features(self, places: Places, batch: Batch, examples: Examples) -> list[Floats]:
        text, rewrites, shapes = batch.text, self.rewrites, examples.lexicon.shapes
        before = places.firsts - text.starts[places.segments] - MARGIN
        after = text.starts[places.segments + 1] - MARGIN - places.stops
        old_lengths, new_lengths = rewrites.old_lengths[places.rewrites], rewrites.new_lengths[places.rewrites]
        lengths = np.diff(text.starts) - 2 * MARGIN
        left, right = batch.links[places.firsts - 1], batch.links[places.stops]
        clauses = clauses_of(text, examples.lexicon)
        columns = [
            places.firsts - clauses.firsts[places.firsts],
            clauses.stops[places.stops] - places.stops,
            places.firsts - clauses.paired_before[places.firsts],
            clauses.paired_after[places.stops] - places.stops,
            clauses.is_enclosed[places.firsts],
            clauses.is_unbalanced[places.firsts],
            right - left,
            *(shapes[batch.sources.ids[each]] for each in (left, left + 1, right - 1, right)),
            old_lengths,
            new_lengths,
            new_lengths - old_lengths,
            np.where(places.targets == NOWHERE, 0, places.targets - places.firsts),
            before,
            after,
            (lengths / (np.diff(batch.sources.starts) - 2 * MARGIN + 1))[places.segments],
            shapes[rewrites.old[places.rewrites, 0]],
            shapes[rewrites.new[places.rewrites, 0]],
            shapes[text.ids[places.firsts - 1]],
            shapes[text.ids[places.stops]],
        ]
        return [column.astype(float) for column in columns]
