"""Tables that are too costly to update for each post-edit, as they stood at one time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import call
from typing import Self

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.contexts import Batch, clauses_of
from mttune.corrections.fluency import Fluency
from mttune.corrections.places import Features, Places, Windows, windows_at
from mttune.corrections.records import PostEdit
from mttune.corrections.tokens import MARGIN, Lexicon, Tokenised, without_margins
from mttune.language.retrieval import Retriever
from mttune.language.translation_table import TranslationTable, estimate_table
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel, on_all_cores, run_rows

_NEIGHBOURS, _PLACES_FOR_THREADS = 5, 500
_ORDERS = 3
_SLOTS = 1 << 13  # of the table for one segment's neighbours; it is left at most half full
_SUPPORTS = ("calls for", "translates", "lacks", "has", "still calls for")


@dataclass(frozen=True, eq=False)
class Examples:
    """The post-edits that a snapshot is made from, as tokens with margins."""

    texts: Sequence[str]  # by which similar segments are found: the sources, or else the raw output
    raw: Tokens
    sources: Tokens
    edited: Tokens

    @classmethod
    def of(cls, post_edits: Sequence[PostEdit], lexicon: Lexicon) -> Self:
        raw, sources, edited = lexicon.recall([(edit.output, edit.source, edit.post_edit) for edit in post_edits])
        has_sources = len(without_margins(sources).ids) > 0
        texts = [edit.source if has_sources else edit.output for edit in post_edits]
        return cls(texts, raw, sources, edited)


@dataclass(frozen=True, eq=False)
class Snapshot:
    texts: Sequence[str]  # by which similar segments are found: the sources, or else the raw output
    raw: Tokens  # with margins
    sources: Tokens
    edited: Tokens
    fluency: Fluency
    translations: TranslationTable  # from the sources to the post-edits
    raw_translations: TranslationTable  # which aligns words, even those that are always replaced

    @classmethod
    def of(cls, examples: Examples, lexicon: Lexicon) -> Self:
        raw = without_margins(examples.raw)
        sources = without_margins(examples.sources)
        edited = without_margins(examples.edited)
        return cls(
            examples.texts,
            examples.raw,
            examples.sources,
            examples.edited,
            Fluency.of(raw, edited, lexicon),
            translations=estimate_table(sources, edited),
            raw_translations=estimate_table(sources, raw),
        )

    @cached_property
    def retriever(self) -> Retriever:
        return Retriever(self.texts)

    def batch(self, text: Tokenised, sources: Tokenised, lexicon: Lexicon) -> Batch:
        links = self.raw_translations.aligned_positions(text.tokens, sources.tokens, len(lexicon.numbers))
        return Batch(lexicon, text, sources, links, clauses_of(text, lexicon))

    def features(self, places: Places, batch: Batch) -> Features:
        """There must be a place."""
        windows = windows_at(places, batch.text)
        groups = [
            lambda: self.fluency.features(windows, batch.lexicon),
            lambda: self._neighbour_features(places, windows, batch),
            lambda: self._source_features(places, batch),
        ]
        found = on_all_cores(call, groups) if len(places) > _PLACES_FOR_THREADS else list(map(call, groups))
        return found[0] | found[1] | found[2]

    def source_support(self, segments: Ints, words: Ints, batch: Batch) -> Floats:
        """`TranslationTable.support` for any words, each in its segment."""
        pairs, numbers = np.unique(segments << 32 | words, return_inverse=True)
        starts = np.searchsorted(pairs >> 32, np.arange(len(batch.text.texts) + 1))
        sides = without_margins(batch.sources.tokens), without_margins(batch.text.tokens)
        return self.translations.support(*sides, len(batch.lexicon.numbers), starts, pairs & 0xFFFFFFFF)[numbers]

    def _source_features(self, places: Places, batch: Batch) -> Features:
        """The most support among the words that are removed, and the least among those that are added."""
        words = np.hstack([places.old, places.new])
        rows, columns = np.nonzero(words)
        found = self.source_support(places.segments[rows], words[rows, columns], batch)
        found = np.column_stack([found, found[:, 0] - found[:, 3]])
        sides = 2 * rows + columns // places.old.shape[1]
        heads = np.flatnonzero(np.diff(sides, prepend=-1))
        least, most = np.full((2, 2 * len(places), found.shape[1]), -1.0)
        least[sides[heads]], most[sides[heads]] = np.minimum.reduceat(found, heads), np.maximum.reduceat(found, heads)
        old, new = most[::2].T, least[1::2].T
        return {
            f"source {name} {side}": column
            for side, columns in {"old": old, "new": new, "new, less old": (new - old)[:2]}.items()
            for name, column in zip(_SUPPORTS, columns, strict=False)
        }

    def _neighbour_features(self, places: Places, windows: Windows, batch: Batch) -> Features:
        """The change in the n-grams that are shared with similar post-edits, and with the output behind those."""
        queries = (batch.sources if len(self.sources.ids) > 2 * MARGIN * len(self.texts) else batch.text).texts
        rows, similarities = self.retriever.nearest(queries, _NEIGHBOURS)
        starts = np.searchsorted(places.segments, np.arange(len(rows) + 1))
        changes = np.zeros((2, len(places), _ORDERS, 2))
        for side, text in zip(changes, (self.edited, self.raw), strict=True):
            tokens = *text, *windows.before, *windows.after
            run_rows(_changes, len(rows), 6 * len(windows.before.ids), starts, rows, similarities**2, *tokens, side)
        in_edited, in_raw = changes.reshape(2, len(places), -1).transpose(0, 2, 1)
        kinds, texts = ("", ", less raw output"), ("similar post-edits", "the most similar post-edit")
        names = [f"{n + 1}-grams of {whose}{what}" for what in kinds for n in range(_ORDERS) for whose in texts]
        found = dict(zip(names, [*in_edited, *(in_edited - in_raw)], strict=True))
        return found | {"greatest similarity": similarities[places.segments, 0]}


@Kernel
def _slot(keys: Ints, key: int) -> int:
    slot = (key * 40_503 >> 7) & (_SLOTS - 1)
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & (_SLOTS - 1)
    return slot


@Kernel
def _extended(key: int, token: int) -> int:
    return (int(key) * 1_000_003 + int(token) + 1) & 0xFFFFFFFFFF


@Kernel
def _changes(
    begin: int,
    end: int,
    starts: Ints,
    neighbours: Ints,
    weights: Floats,
    ids: Ints,
    text_starts: Ints,
    before: Ints,
    before_starts: Ints,
    after: Ints,
    after_starts: Ints,
    changes: Floats,
) -> None:
    keys, last, filled = np.zeros(_SLOTS, np.int64), np.full(_SLOTS, -1), np.empty(_SLOTS, np.int64)
    support = np.zeros((_SLOTS, 2))  # the weight of all the neighbours that hold an n-gram, and of the nearest one
    for segment in range(begin, end):
        count = 0
        for rank in range(neighbours.shape[1]):
            row = neighbours[segment, rank]
            stop = text_starts[row + 1] - MARGIN + 1 if row >= 0 else 0
            for position in range(text_starts[row] + MARGIN - 1, stop):
                key = 0
                for token in ids[position : min(position + _ORDERS, stop)]:
                    key = _extended(key, token)
                    slot = _slot(keys, key)
                    if keys[slot] == 0 and 2 * count < _SLOTS:
                        keys[slot], filled[count], support[slot, 1] = key, slot, weights[segment, rank]
                        count += 1
                    if keys[slot] != 0 and last[slot] != rank:
                        last[slot] = rank
                        support[slot, 0] += weights[segment, rank]
        for place in range(starts[segment], starts[segment + 1]):
            _add(keys, support, before[before_starts[place] : before_starts[place + 1]], -1.0, changes[place])
            _add(keys, support, after[after_starts[place] : after_starts[place + 1]], 1.0, changes[place])
        for slot in filled[:count]:
            keys[slot], last[slot], support[slot, 0] = 0, -1, 0.0


@Kernel
def _add(keys: Ints, support: Floats, window: Ints, sign: float, change: Floats) -> None:
    for position in range(len(window)):
        key = 0
        for order in range(min(_ORDERS, len(window) - position)):
            key = _extended(key, window[position + order])
            slot = _slot(keys, key)
            if keys[slot] == 0:
                break
            change[order, 0] += sign * support[slot, 0]
            change[order, 1] += sign * support[slot, 1]
