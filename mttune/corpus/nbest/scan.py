"""The quick way through a large n-best list: lines shaped like a known one are read by a kernel.

Whatever it is unsure of, it leaves to the line-by-line parser, which also words the errors.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.text import normalised
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.jit import Kernel

Bytes: TypeAlias = NDArray[np.uint8]

NUMBER = "\0"  # in a shape, stands for a number; no line of text can hold it
PADDING = " \t\r"  # around a hypothesis; a no-break space is part of it

_SPACE, _BAR, _NEWLINE, _MINUS, _POINT, _ZERO, _E = b" |\n-.0e"
# Up to here, digits and a power of ten are both exact doubles, so one division rounds as `float` does.
_MOST_DIGITS, _POWERS = 15, 10.0 ** np.arange(23)


class Block:
    """Lines as one run of bytes, since making a string of each would take longer than reading them."""

    def __init__(self, text: str, normalise: bool) -> None:
        """Each line of `text` ends in a newline."""
        self._bytes, self._normalise = (
            f"{text}  ".encode(),
            normalise,
        )  # a separator is looked for ahead
        self._data = np.frombuffer(self._bytes, np.uint8)
        ends = np.flatnonzero(self._data == _NEWLINE)
        self.size, self._starts = len(ends), np.append(0, ends + 1)
        odd = np.flatnonzero(self._data[self._starts[:-1]] - np.uint8(_ZERO) > 9).tolist()
        self.rows = np.delete(
            np.arange(self.size), [row for row in odd if not self.line(row).strip()]
        )  # not blank

    def line(self, row: int) -> str:
        return self._text(self._bytes[self._starts[row] : self._starts[row + 1] - 1])

    def scan(self, shape: str, alignments: int) -> "Scanned":
        """Read `id ||| hypothesis |||`, skip `alignments` columns, and match the rest against `shape`."""
        count, pattern = len(self.rows), np.frombuffer(shape.encode(), np.uint8)
        fits = np.zeros(count, np.bool_)
        ids = np.zeros(count, np.int64)
        numbers = np.zeros((count, shape.count(NUMBER)))
        texts = np.empty(len(self._data), np.uint8)
        read = _scan_lines.for_work(len(self._data) / 4)
        size = read(
            self._data, self._starts[self.rows], pattern, alignments, fits, ids, texts, numbers
        )
        hypotheses = self._text(texts[: size - 1].tobytes()).split("\n")
        return Scanned(fits, ids, [text.strip(PADDING) for text in hypotheses], numbers)

    def _text(self, data: bytes) -> str:
        return normalised(data.decode()) if self._normalise else data.decode()


class Scanned(NamedTuple):
    fits: Bools
    ids: Ints
    hypotheses: list[str]
    numbers: Floats


@Kernel
def _scan_lines(
    data: Bytes,
    starts: Ints,
    shape: Bytes,
    alignments: int,
    fits: Bools,
    ids: Ints,
    texts: Bytes,
    numbers: Floats,
) -> int:
    """Each line's hypothesis goes into `texts`, with a newline. Returns their length."""
    size = 0
    for line in range(len(starts)):
        at = first = int(starts[line])
        while _is_digit(data[at]) and at - first < _MOST_DIGITS:
            ids[line] = 10 * ids[line] + (int(data[at]) - _ZERO)
            at += 1
        bars = _past_spaces(data, at)
        if at > first and _is_separator(data, bars):
            first = _past_spaces(data, bars + 3)
            at = last = _column_end(data, first)
            while last > first and data[last - 1] == _SPACE:
                last -= 1
            for offset in range(last - first):
                texts[np.uint64(size + offset)] = data[np.uint64(first + offset)]
            size += last - first
            for _ in range(alignments):
                at = _column_end(data, at + 3) if data[at] == _BAR else at
            fits[line] = data[at] == _BAR and _matches(data, at + 3, shape, numbers[line])
        texts[size] = _NEWLINE
        size += 1
    return size


@Kernel
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@Kernel
def _is_separator(data: Bytes, at: int) -> bool:
    return bool(data[at] == _BAR and data[at + 1] == _BAR and data[at + 2] == _BAR)


@Kernel
def _past_spaces(data: Bytes, at: int) -> int:
    while data[at] == _SPACE:
        at += 1
    return at


@Kernel
def _column_end(data: Bytes, at: int) -> int:
    """Where the next separator or the line's end is."""
    while data[at] != _NEWLINE and not (data[at] == _BAR and _is_separator(data, at)):
        at += 1
    return at


@Kernel
def _matches(data: Bytes, at: int, shape: Bytes, numbers: Floats) -> bool:
    at, count = _past_spaces(data, at), 0
    for byte in shape:
        if byte == 0:
            numbers[count], at = _number(data, at)
            count += 1
        elif data[at] == byte:
            at = _past_spaces(data, at) if byte == _SPACE else at + 1
        else:
            at = -1
        if at < 0:
            return False
    at = _past_spaces(data, at)
    return data[at] == _NEWLINE or _is_separator(data, at)


@Kernel
def _number(data: Bytes, at: int) -> tuple[float, int]:
    """A decimal and where it ends, or -1 for one that cannot be read exactly here."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    at += 1 if sign < 0 else 0
    value, digits, point, power = 0.0, 0, -1, 0
    while _is_digit(data[at]) or (data[at] == _POINT and point < 0):
        if data[at] == _POINT:
            point = digits
        else:
            value, digits = 10 * value + (int(data[at]) - _ZERO), digits + 1
        at += 1
    if (
        data[at] == _E
        and data[at + 1] == _MINUS
        and _is_digit(data[at + 2])
        and _is_digit(data[at + 3])
    ):
        power, at = 10 * (int(data[at + 2]) - _ZERO) + int(data[at + 3]) - _ZERO, at + 4
    power += digits - point if point >= 0 else 0
    if digits == 0 or digits > _MOST_DIGITS or power >= len(_POWERS):
        return 0.0, -1
    return sign * value / _POWERS[power], at
