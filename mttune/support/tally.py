"""Running sums by hashed key, read as they stood just before each segment."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mttune.support.arrays import Bools, Floats, Ints, Singles
from mttune.support.jit import Kernel

NO_KEY = 0


class Column(NamedTuple):
    half_life: float = np.inf  # in segments
    kept: float = 1.0  # the share of it that is left when something is added to it


class News(NamedTuple):
    """Rows in order of their segments."""

    segments: Ints
    keys: Ints  # (rows, any number)
    amounts: NDArray[Any]  # (rows, columns), added under each of the row's keys
    opens: Bools | None = None  # as `keys`: whether a key that is new is taken in


class Tally:
    """A hash table that is at most two thirds full."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._fading = np.array([np.log(0.5) / each.half_life for each in columns])
        self._kept = np.array([each.kept for each in columns])
        self.restore(np.empty(0, np.int64), np.empty((0, len(columns) + 1), np.float32))

    def stored(self) -> tuple[Ints, Singles]:
        """The keys, and for each its sums and then the time at which they held."""
        used = np.flatnonzero(self._keys)
        return self._keys[used], self._sums[used]

    def restore(self, keys: Ints, sums: Singles, room: int = 0) -> None:
        slots = 1 << max(3 * (len(keys) + room) // 2, 64).bit_length()
        self._keys, self._sums = (
            np.zeros(slots, np.int64),
            np.zeros((slots, len(self._kept) + 1), np.float32),
        )
        self._size, found = len(keys), np.empty(len(keys), np.int64)
        _place.for_work(2 * len(keys))(self._keys, keys, found)
        self._sums[found] = sums.reshape(len(keys), len(self._kept) + 1)

    def replay(
        self, times: Ints, segments: Ints, keys: Ints, news: News | None = None, undo: bool = False
    ) -> Singles:
        """For each segment in turn, read its rows' keys as (rows, keys, columns), and then add or `undo` its news."""
        news = news or News(segments[:0], keys[:0], np.empty((0, len(self._kept))))
        opens = np.ones(news.keys.shape, bool) if news.opens is None else news.opens
        if 3 * (self._size + (room := int(opens.sum()))) > 2 * len(self._keys):
            self.restore(*self.stored(), room)
        found, edges = (
            np.zeros((*keys.shape, len(self._kept)), np.float32),
            np.arange(len(times) + 1),
        )
        asked = np.searchsorted(segments, edges), np.ascontiguousarray(keys)
        told = (
            np.searchsorted(news.segments, edges),
            *map(np.ascontiguousarray, (news.keys, news.amounts * 1.0, opens)),
        )
        replay = _replay.for_work(len(self._kept) * (keys.size + news.keys.size))
        self._size += replay(
            self._keys, self._sums, self._fading, self._kept, times, asked, told, undo, found
        )
        return found


@Kernel
def _slot(table: Ints, key: int) -> int:
    slot = key & (len(table) - 1)
    while table[slot] != NO_KEY and table[slot] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@Kernel
def _place(table: Ints, keys: Ints, slots: Ints) -> None:
    for row in range(len(keys)):
        slots[row] = _slot(table, keys[row])
        table[slots[row]] = keys[row]


@Kernel
def _faded(sums: Singles, slot: int, column: int, fading: Floats, time: int) -> float:
    value = np.float64(sums[slot, column])
    return (
        value * np.exp(fading[column] * (time - np.float64(sums[slot, -1])))
        if fading[column] and value
        else value
    )


@Kernel
def _replay(
    table: Ints,
    sums: Singles,
    fading: Floats,
    kept: Floats,
    times: Ints,
    asked: Any,
    told: Any,
    undo: bool,
    found: Any,
) -> int:
    (starts, keys), (news_starts, news, amounts, opens) = asked, told
    opened = 0
    for segment in range(len(times)):
        time = times[segment]
        for row in range(starts[segment], starts[segment + 1]):
            for index in range(keys.shape[1]):
                slot = _slot(table, keys[row, index])
                for column in range(len(kept) if table[slot] != NO_KEY else 0):
                    found[row, index, column] = _faded(sums, slot, column, fading, time)
        for row in range(news_starts[segment], news_starts[segment + 1]):
            for index in range(news.shape[1]):
                slot = _slot(table, news[row, index])
                if table[slot] == NO_KEY and opens[row, index] and news[row, index] != NO_KEY:
                    table[slot] = news[row, index]
                    opened += 1
                if table[slot] != NO_KEY:
                    for column in range(len(kept)):
                        value = _faded(sums, slot, column, fading, time)
                        if undo and kept[column] == 1:
                            value = max(value - amounts[row, column], 0.0)
                        elif not undo and amounts[row, column]:
                            value = kept[column] * value + amounts[row, column]
                        sums[slot, column] = value
                    sums[slot, -1] = time
    return opened
