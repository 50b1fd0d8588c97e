"""Features of the n-grams that an edit gains in common with the most similar earlier segments."""

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates, Windows
from mttune.corrections.features import table
from mttune.corrections.features.table import Features
from mttune.corrections.snapshot import Snapshot
from mttune.corrections.tokens import MARGIN
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel, run_rows

_NEIGHBOURS = 5
_ORDERS = len(table.N_GRAMS)
_SLOTS = 1 << 13  # of the hash table for one segment's neighbours; it is left at most half full


def neighbour_features(
    candidates: Candidates, windows: Windows, batch: Batch, snapshot: Snapshot
) -> Features:
    queries = batch.sources.texts if snapshot.has_sources else batch.text.texts
    neighbours, similarities = snapshot.retriever.nearest(queries, _NEIGHBOURS)
    starts = np.searchsorted(candidates.segments, np.arange(len(queries) + 1))

    def gains_in(text: Tokens) -> Floats:
        """Return (orders, 2, candidates): the gains with all the neighbours, and with the nearest."""
        gains = np.zeros((len(candidates), _ORDERS, 2))
        steps = 6 * len(windows.before.ids)
        tokens = *text, *windows.before, *windows.after
        run_rows(_changes, len(queries), steps, starts, neighbours, similarities**2, *tokens, gains)
        return gains.transpose(1, 2, 0)

    in_post_edits = gains_in(snapshot.edited)
    in_raw = gains_in(snapshot.raw)
    features = {table.GREATEST_SIMILARITY: similarities[candidates.segments, 0]}
    for order, edited, raw in zip(table.N_GRAMS, in_post_edits, in_raw, strict=True):
        features |= zip(table.N_GRAMS[order], edited, strict=True)
        features |= zip(table.N_GRAMS_LESS_RAW[order], edited - raw, strict=True)
    return features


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
    # A hash table of the n-grams in one segment's neighbours, which is emptied for the next segment.
    keys = np.zeros(_SLOTS, np.int64)
    last = np.full(_SLOTS, -1)  # the last neighbour that was counted for each n-gram
    filled = np.empty(_SLOTS, np.int64)  # the slots that are in use
    support = np.zeros(
        (_SLOTS, 2)
    )  # the weight of all the neighbours that hold an n-gram, and of the nearest one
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
                        keys[slot] = key
                        filled[count] = slot
                        support[slot, 1] = weights[segment, rank]
                        count += 1
                    if keys[slot] != 0 and last[slot] != rank:
                        last[slot] = rank
                        support[slot, 0] += weights[segment, rank]
        for candidate in range(starts[segment], starts[segment + 1]):
            old_window = before[before_starts[candidate] : before_starts[candidate + 1]]
            new_window = after[after_starts[candidate] : after_starts[candidate + 1]]
            _add(keys, support, old_window, -1.0, changes[candidate])
            _add(keys, support, new_window, 1.0, changes[candidate])
        for slot in filled[:count]:
            keys[slot] = 0
            last[slot] = -1
            support[slot, 0] = 0.0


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
