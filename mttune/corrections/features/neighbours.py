"""Support for a rewrite in the post-edits of the most similar segments."""

import numpy as np

from mttune.corrections.examples import Batch, Examples
from mttune.corrections.features.windows import Windows
from mttune.corrections.rewriting.places import Places
from mttune.corrections.rewriting.tokens import MARGIN
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel, run_rows

_ORDERS = 3
_SLOTS = 1 << 13  # of the table for one segment's neighbours; it is left at most half full


def neighbour_features(places: Places, windows: Windows, batch: Batch, examples: Examples) -> list[Floats]:
    """The change in the n-grams that are shared with those post-edits, and with the raw output that they replaced."""
    rows, similarities = batch.neighbours
    starts = np.searchsorted(places.segments, np.arange(len(rows) + 1))
    changes = np.zeros((2, len(places), _ORDERS, 2))
    for side, text in zip(changes, (examples.edited, examples.raw.text), strict=True):
        tokens = text.ids, text.starts, *windows.before, *windows.after
        run_rows(_changes, len(rows), 6 * len(windows.before.ids), starts, rows, similarities**2, *tokens, side)
    edited, raw = changes.reshape(2, len(places), -1).transpose(0, 2, 1)
    return [*edited, *(edited - raw), similarities[places.segments, 0]]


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
