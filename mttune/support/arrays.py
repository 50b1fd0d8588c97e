"""NumPy type aliases, and small array helpers.

Rows of unequal length, such as the tokens of each segment, are stored as a ragged array: one flat
array of all the elements, and an array `starts` of offsets, as in a CSR matrix. Row `i` is
`flat[starts[i]:starts[i + 1]]`, so `starts` has one more entry than there are rows.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from itertools import count
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]  # single-precision floats
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# The two constants of a multiply-xorshift hash. Stored models depend on them.
_HASH_MULTIPLIER = 0x5851F42D4C957F2D
_HASH_SHIFT = 29


def starts_of(lengths: Iterable[int] | Ints) -> Ints:
    """Return the offsets of rows of these lengths: [2, 0, 3] gives [0, 2, 2, 5]."""
    counts = lengths if isinstance(lengths, np.ndarray) else np.fromiter(lengths, np.int64)
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def element_rows(starts: Ints) -> Ints:
    """Return the row of each element of a ragged array: [0, 2, 2, 5] gives [0, 0, 2, 2, 2]."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def gather_rows(starts: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Select rows of a ragged array, and return `(positions, new_starts)`.

    `flat[positions]` holds the elements of `rows`, in that order, and `new_starts` their offsets.
    """
    lengths = starts[rows + 1] - starts[rows]
    new_starts = starts_of(lengths)
    # An element's old position is its new one, plus the distance that its row moved.
    positions = np.repeat(starts[rows] - new_starts[:-1], lengths)
    positions += np.arange(len(positions))
    return positions, new_starts


def row_argmax(values: Floats, starts: Ints) -> Ints:
    """Return the argmax of each row of a ragged array, as a position in the flat `values`.

    The first of equal values wins. No row may be empty.
    """
    row_maxima = np.repeat(np.maximum.reduceat(values, starts[:-1]), np.diff(starts))
    at_maximum = np.flatnonzero(values == row_maxima)
    # Take the first maximum at or after each row's start.
    return at_maximum[np.searchsorted(at_maximum, starts[:-1])]


def ratio(top: ArrayLike, bottom: ArrayLike, empty: float = 0.0) -> Floats:
    """Return `top / bottom` elementwise, with the value `empty` wherever `bottom` is zero."""
    numerator, denominator = np.broadcast_arrays(np.asarray(top, float), np.asarray(bottom, float))
    quotient: Floats = np.full(numerator.shape, empty)
    np.divide(numerator, denominator, out=quotient, where=denominator != 0)
    return quotient


def label_ids(labels: Iterable[Hashable]) -> Ints:
    """Return an integer id for each label, counting from 0 in order of first appearance."""
    ids: defaultdict[Hashable, int] = defaultdict(count().__next__)  # a new label gets the next id
    return np.fromiter(map(ids.__getitem__, labels), np.int64)


def rows_by_label(labels: Iterable[str] | None) -> dict[str, Ints]:
    """Return the indices at which each label, such as a domain or a document id, occurs.

    The labels are in order of first appearance. None gives an empty dictionary.
    """
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels or ()):
        rows.setdefault(label, []).append(row)
    return {label: np.array(label_rows) for label, label_rows in rows.items()}


def hash_arrays(*columns: ArrayLike) -> Ints:
    """Hash integer arrays together, elementwise, into one array of 64-bit keys.

    The arrays are broadcast, and their order matters. Stored models hold these keys, so the
    result must never change.
    """
    keys: Any = 0
    for column in columns:
        keys = np.multiply(np.add(keys, column, dtype=np.int64) + 1, _HASH_MULTIPLIER)
        keys ^= keys >> _HASH_SHIFT
    return np.asarray(keys)


def find_in_sorted(keys: Ints, wanted: Ints) -> Ints:
    """Return the index of each value of `wanted` in the sorted `keys`, or -1 if it is absent."""
    if not len(keys):
        return np.full(wanted.shape, -1)
    indices = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[indices] == wanted, indices, -1)
