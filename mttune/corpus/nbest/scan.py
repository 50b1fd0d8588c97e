"""The quick way through a large n-best list: lines shaped like a known one are read by a kernel.

Whatever it is unsure of, it leaves to the line-by-line parser, which also words the errors.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.jit import Kernel, run_rows

Bytes: TypeAlias = NDArray[np.uint8]

NUMBER = "\0"  # in a shape, stands for a number; no line of text can hold it

_SPACE, _BAR, _NEWLINE, _MINUS, _POINT, _ZERO, _E = b" |\n-.0e"
# Up to here, digits and a power of ten are both exact doubles, so one division rounds as `float` does.
_MOST_DIGITS, _POWERS = 15, 10.0 ** np.arange(23)


class Scanned(NamedTuple):
    fits: Bools
    ids: Ints
    hypotheses: list[str]
    numbers: Floats


def scan(lines: list[str], shape: str, alignments: int) -> Scanned:
    """Read `id ||| hypothesis |||`, skip `alignments` columns, and match the rest against `shape`."""
    data = np.frombuffer("\n".join([*lines, "  "]).encode(), np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(data == _NEWLINE) + 1])
    fits, ids = np.zeros(len(lines), np.bool_), np.zeros(len(lines), np.int64)
    spans, numbers = np.zeros((2, len(lines)), np.int64), np.zeros((len(lines), shape.count(NUMBER)))
    pattern = np.frombuffer(shape.encode(), np.uint8)
    run_rows(_scan_lines, len(lines), len(data) / 4, data, starts, pattern, alignments, fits, ids, spans, numbers)
    hypotheses = [line[first:stop].strip() for line, first, stop in zip(lines, *spans.tolist(), strict=True)]
    return Scanned(fits, ids, hypotheses, numbers)


@Kernel
def _scan_lines(
    begin: int,
    end: int,
    data: Bytes,
    starts: Ints,
    shape: Bytes,
    alignments: int,
    fits: Bools,
    ids: Ints,
    spans: Ints,
    numbers: Floats,
) -> None:
    for line in range(begin, end):
        at = first = int(starts[line])
        while _is_digit(data[at]) and at - first < _MOST_DIGITS:
            ids[line] = 10 * ids[line] + (int(data[at]) - _ZERO)
            at += 1
        bars = _past_spaces(data, at)
        if at == first or not _is_separator(data, bars):
            continue
        at, characters = _column_end(data, bars + 3)
        spans[0, line], spans[1, line] = bars + 3 - first, bars + 3 - first + characters
        for _ in range(alignments):
            at = _column_end(data, at + 3)[0] if data[at] == _BAR else at
        fits[line] = data[at] == _BAR and _matches(data, at + 3, shape, numbers[line])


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
def _column_end(data: Bytes, at: int) -> tuple[int, int]:
    """Where the next separator or the line's end is, and how many characters come before it."""
    characters = 0
    while data[at] != _NEWLINE and not (data[at] == _BAR and _is_separator(data, at)):
        characters += 0 if data[at] >> 6 == 2 else 1  # UTF-8's continuation bytes are 10xxxxxx
        at += 1
    return at, characters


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
    if data[at] == _E and data[at + 1] == _MINUS and _is_digit(data[at + 2]) and _is_digit(data[at + 3]):
        power, at = 10 * (int(data[at + 2]) - _ZERO) + int(data[at + 3]) - _ZERO, at + 4
    power += digits - point if point >= 0 else 0
    if digits == 0 or digits > _MOST_DIGITS or power >= len(_POWERS):
        return 0.0, -1
    return sign * value / _POWERS[power], at
