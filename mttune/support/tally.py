"""A hash table of running sums, which may decay over time.

The learner of corrections keeps its edit statistics in these, such as how often editors replaced
one phrase by another where they could have. Each 64-bit key has a row of sums, one for each
`Column`. Time is counted in segments. Decay is lazy: a row stores the time of its last update, and
is decayed when it is read.

`Tally.replay` goes through segments in order, and reads each one's keys before it applies that
segment's updates. So the sums that a segment sees come from earlier segments only.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mttune.support.arrays import Bools, Floats, Ints, Singles
from mttune.support.jit import Kernel

NO_KEY = 0  # marks an empty slot. As a key, it reads as zeros and is never inserted

_LAST_UPDATE = -1  # the column, after a row's sums, that holds the time of its last update


class Column(NamedTuple):
    """How one of the running sums forgets the past. By default it is a plain sum."""

    half_life: float = np.inf  # of its exponential decay, in segments
    # Adding a non-zero amount gives `retention * sum + amount`. So 0 keeps only the latest amount.
    retention: float = 1.0


class TallyUpdates(NamedTuple):
    """Updates to a tally, in rows that are sorted by segment."""

    segments: Ints  # (rows,): the index of each row's segment
    keys: Ints  # (rows, keys per row)
    amounts: NDArray[Any]  # (rows, columns): added to the sums of each of the row's keys
    # (rows, keys per row): whether the key is inserted if it is new. None inserts them all.
    may_insert: Bools | None = None


class Tally:
    """Running sums by key, in an open-addressing hash table that is at most two thirds full."""

    def __init__(self, columns: Sequence[Column]) -> None:
        # The logarithm of the factor by which each sum decays in one segment.
        self._decay_rates = np.array([np.log(0.5) / column.half_life for column in columns])
        self._retention = np.array([column.retention for column in columns])
        self._column_count = len(columns)
        self.restore(np.empty(0, np.int64), np.empty((0, len(columns) + 1), np.float32))

    def stored(self) -> tuple[Ints, Singles]:
        """Return the table's keys, and their rows of shape (keys, columns + 1), for `restore`.

        Each row holds the key's sums, and then the time of its last update.
        """
        used_slots = np.flatnonzero(self._keys)
        return self._keys[used_slots], self._sums[used_slots]

    def restore(self, keys: Ints, sums: Singles, room: int = 0) -> None:
        """Replace the table by what `stored` returned, leaving space for `room` more keys."""
        # Keep the table at most two thirds full, and never tiny.
        min_slots = max(3 * (len(keys) + room) // 2, 64)
        slot_count = 1 << min_slots.bit_length()  # the next power of two
        row_length = self._column_count + 1
        self._keys = np.zeros(slot_count, np.int64)
        self._sums = np.zeros((slot_count, row_length), np.float32)
        self._key_count = len(keys)

        slots = np.empty(len(keys), np.int64)
        # `for_work` takes a rough count of steps, and compiles the kernel only for enough work.
        _insert_keys.for_work(2 * len(keys))(self._keys, keys, slots)
        self._sums[slots] = sums.reshape(len(keys), row_length)

    def replay(
        self,
        times: Ints,
        segments: Ints,
        keys: Ints,
        updates: TallyUpdates | None = None,
        undo: bool = False,
    ) -> Singles:
        """For each segment in turn, read the sums of its keys, and then apply its updates.

        Return the sums that were read, of shape (rows, keys per row, columns). An unknown key
        gives zeros.

        times: the time of each segment.
        segments: for each row of `keys`, the index of its segment, in ascending order.
        keys: the keys to read, of shape (rows, keys per row).
        updates: what to add to the sums. With None, the table is only read.
        undo: subtract the updates instead, down to 0, as when a post-edit is revised. Only a column
            whose `retention` is 1 can be undone; the others are left as they are.
        """
        if updates is None:
            updates = TallyUpdates(segments[:0], keys[:0], np.empty((0, self._column_count)))
        may_insert = updates.may_insert
        if may_insert is None:
            may_insert = np.ones(updates.keys.shape, bool)
        self._make_room(int(may_insert.sum()))

        segment_boundaries = np.arange(len(times) + 1)
        read_arrays = (np.searchsorted(segments, segment_boundaries), np.ascontiguousarray(keys))
        update_arrays = (
            np.searchsorted(updates.segments, segment_boundaries),
            np.ascontiguousarray(updates.keys),
            np.ascontiguousarray(updates.amounts * 1.0),  # as floats
            np.ascontiguousarray(may_insert),
        )
        result = np.zeros((*keys.shape, self._column_count), np.float32)

        steps = self._column_count * (keys.size + updates.keys.size)
        self._key_count += _read_and_update.for_work(steps)(
            self._keys,
            self._sums,
            self._decay_rates,
            self._retention,
            times,
            read_arrays,
            update_arrays,
            undo,
            result,
        )
        return result

    def _make_room(self, new_keys: int) -> None:
        """Grow the table if so many more keys would make it over two thirds full."""
        if 3 * (self._key_count + new_keys) > 2 * len(self._keys):
            keys, sums = self.stored()
            self.restore(keys, sums, new_keys)


@Kernel
def _find_slot(table: Ints, key: int) -> int:
    """Return the slot of `table` that holds `key`, or the empty slot where it would go.

    This is linear probing. Keys are hashes already, and the table's length is a power of two, so
    a key's low bits give its first slot.
    """
    mask = len(table) - 1
    slot = key & mask
    while table[slot] != NO_KEY and table[slot] != key:
        slot = (slot + 1) & mask
    return slot


@Kernel
def _insert_keys(table: Ints, keys: Ints, slots: Ints) -> None:
    """Insert `keys` into `table`, and write the slot of each to `slots`."""
    for row in range(len(keys)):
        slots[row] = _find_slot(table, keys[row])
        table[slots[row]] = keys[row]


@Kernel
def _decayed_sum(sums: Singles, slot: int, column: int, decay_rates: Floats, time: int) -> float:
    """Return one sum as it stands at `time`, decayed exponentially since its last update.

    `sums` has a row for each slot. `decay_rates` holds the logarithm of each column's decay factor
    for one segment, which is 0 for a column that does not decay.
    """
    value = np.float64(sums[slot, column])
    if decay_rates[column] == 0 or value == 0:
        return value
    elapsed = time - np.float64(sums[slot, _LAST_UPDATE])
    decayed: float = value * np.exp(decay_rates[column] * elapsed)
    return decayed


@Kernel
def _read_and_update(
    table: Ints,
    sums: Singles,
    decay_rates: Floats,
    retention: Floats,
    times: Ints,
    read_arrays: Any,
    update_arrays: Any,
    undo: bool,
    result: Any,
) -> int:
    """Run `Tally.replay`, and return how many keys were inserted.

    It writes to `table` (slots,), `sums` (slots, columns + 1) and `result` (rows, keys per row,
    columns), which must start as zeros. Segment `i` has the rows `read_starts[i]` to
    `read_starts[i + 1] - 1` of `read_keys`, and likewise for the updates.
    """
    read_starts, read_keys = read_arrays
    update_starts, update_keys, amounts, may_insert = update_arrays
    column_count = len(retention)
    inserted = 0
    for segment in range(len(times)):
        time = times[segment]

        # Read first, so that a segment does not see its own updates.
        for row in range(read_starts[segment], read_starts[segment + 1]):
            for index in range(read_keys.shape[1]):
                slot = _find_slot(table, read_keys[row, index])
                if table[slot] == NO_KEY:
                    continue
                for column in range(column_count):
                    result[row, index, column] = _decayed_sum(sums, slot, column, decay_rates, time)

        for row in range(update_starts[segment], update_starts[segment + 1]):
            for index in range(update_keys.shape[1]):
                key = update_keys[row, index]
                slot = _find_slot(table, key)
                if table[slot] == NO_KEY:
                    if key == NO_KEY or not may_insert[row, index]:
                        continue
                    table[slot] = key
                    inserted += 1
                for column in range(column_count):
                    value = _decayed_sum(sums, slot, column, decay_rates, time)
                    amount = amounts[row, column]
                    if undo and retention[column] == 1:
                        value = max(value - amount, 0.0)
                    elif not undo and amount != 0:
                        value = retention[column] * value + amount
                    sums[slot, column] = value
                sums[slot, _LAST_UPDATE] = time
    return inserted
