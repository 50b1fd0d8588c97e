"""The fast path for reading a large n-best list: a Numba scanner that works on UTF-8 bytes.

A line is `id ||| hypothesis ||| features ||| total`. Most lines of a list have the same feature
labels in the same order, so they are matched against a *template*: the features and total of one
parsed line, with a placeholder for each number. With # for the placeholder:

    line      12 ||| the house ||| LM0= -9.1 TM0= -0.5 -3.9 ||| -0.52
    template                       LM0= # TM0= # # ||| #

The scanner raises no errors. It only marks the lines that it could not read exactly, and
`reader.py` passes those to the general parser in `line.py`.

In the kernels, `data` holds whole lines that each end in a newline, and `position` is an index into
it. Every loop stops at a newline, so the kernels need no bounds checks.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.text import normalised
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.jit import Kernel

Bytes: TypeAlias = NDArray[np.uint8]

NUMBER_PLACEHOLDER = "\0"  # no line of text can contain it
PADDING = " \t\r"  # stripped from a hypothesis; a no-break space is part of the text, and stays

_PLACEHOLDER = ord(NUMBER_PLACEHOLDER)
_SPACE = ord(" ")
_BAR = ord("|")
_NEWLINE = ord("\n")
_MINUS = ord("-")
_POINT = ord(".")
_ZERO = ord("0")
_E = ord("e")
_SEPARATOR_BYTES = len("|||")

# An integer of up to 15 digits and a power of ten up to 1e22 are both exact doubles. So their
# quotient is rounded only once, and equals what `float` gives for the same decimal.
_MAX_DIGITS = 15
_POWERS_OF_TEN = 10.0 ** np.arange(23)


class ScannedLines(NamedTuple):
    """What the scanner read, with an entry for each line that is not blank."""

    matched: Bools  # where this is False, the line's other entries are meaningless
    ids: Ints
    hypotheses: list[str]
    numbers: Floats  # (lines, placeholders): the feature values, and then any total


class LineBlock:
    """Consecutive lines of a file, kept as bytes: making a string of each is slower than scanning.

    A *row* is the index of a line in the block. There are `line_count` of them, and `nonblank_rows`
    lists those that hold more than white space.
    """

    def __init__(self, text: str, normalise: bool) -> None:
        """Index the lines of `text`, which each end in a newline. `normalise` asks for NFC."""
        self._normalise = normalise
        # Two spare bytes keep a look-ahead for `|||` inside the array.
        self._bytes = f"{text}  ".encode()
        self._data = np.frombuffer(self._bytes, np.uint8)
        newlines = np.flatnonzero(self._data == _NEWLINE)
        self._line_starts = np.append(0, newlines + 1)  # with one more entry, for the block's end
        self.line_count = len(newlines)

        # A line that starts with a digit is not blank, so only the few others are decoded.
        # The subtraction wraps around, so bytes below "0" also give more than 9.
        first_bytes = self._data[self._line_starts[:-1]]
        rows_without_id = np.flatnonzero(first_bytes - np.uint8(_ZERO) > 9).tolist()
        blank_rows = [row for row in rows_without_id if not self.line(row).strip()]
        self.nonblank_rows = np.delete(np.arange(self.line_count), blank_rows)

    def line(self, row: int) -> str:
        """Return the text of a line, without its newline."""
        return self._decode(self._bytes[self._line_starts[row] : self._line_starts[row + 1] - 1])

    def scan(self, template: str, alignment_columns: int) -> ScannedLines:
        """Read every line that is not blank, as far as it fits `template`.

        `alignment_columns` columns are skipped between the hypothesis and the features.
        """
        count = len(self.nonblank_rows)
        matched = np.zeros(count, np.bool_)
        ids = np.zeros(count, np.int64)
        numbers = np.zeros((count, template.count(NUMBER_PLACEHOLDER)))
        hypothesis_bytes = np.empty(len(self._data), np.uint8)

        # The estimate of the work decides whether the kernel is compiled or interpreted.
        # It counts iterations of an inner loop, taken here as one for every four bytes.
        scan_lines = _scan_lines.for_work(len(self._data) / 4)
        bytes_written = scan_lines(
            self._data,
            self._line_starts[self.nonblank_rows],
            np.frombuffer(template.encode(), np.uint8),
            alignment_columns,
            matched,
            ids,
            hypothesis_bytes,
            numbers,
        )
        # All the hypotheses are decoded in one call, leaving out the final newline.
        hypotheses = self._decode(hypothesis_bytes[: bytes_written - 1].tobytes()).split("\n")
        return ScannedLines(matched, ids, [text.strip(PADDING) for text in hypotheses], numbers)

    def _decode(self, data: bytes) -> str:
        """Decode UTF-8, and normalise it to NFC if the block was asked to."""
        return normalised(data.decode()) if self._normalise else data.decode()


@Kernel
def _scan_lines(
    data: Bytes,
    line_starts: Ints,
    template: Bytes,
    alignment_columns: int,
    matched: Bools,
    ids: Ints,
    hypothesis_bytes: Bytes,
    numbers: Floats,
) -> int:
    """Scan the lines that begin at `line_starts`. Return how much of `hypothesis_bytes` was filled.

    The last four arguments are written to, and `matched` and `ids` must start as zeros:

    - `matched[line]`: whether the line has an id, a hypothesis and the template's columns.
    - `ids[line]`: its segment id.
    - `hypothesis_bytes`: the hypotheses end to end, each followed by a newline.
    - `numbers[line]`: the number at each of the template's placeholders.
    """
    written = 0
    for line in range(len(line_starts)):
        # Read the id. If it has too many digits, no separator is found after it.
        line_start = int(line_starts[line])
        position = line_start
        while _is_digit(data[position]) and position - line_start < _MAX_DIGITS:
            ids[line] = 10 * ids[line] + (int(data[position]) - _ZERO)
            position += 1
        has_id = position > line_start
        position = _skip_spaces(data, position)

        if has_id and _is_separator(data, position):
            # The hypothesis is the next column, without the spaces around it.
            text_start = _skip_spaces(data, position + _SEPARATOR_BYTES)
            position = _column_end(data, text_start)
            text_stop = position
            while text_stop > text_start and data[text_stop - 1] == _SPACE:
                text_stop -= 1
            # With unsigned indexes, Numba leaves out its check for negative ones.
            for offset in range(text_stop - text_start):
                hypothesis_bytes[np.uint64(written + offset)] = data[np.uint64(text_start + offset)]
            written += text_stop - text_start

            # From here on, `position` is at a separator's first bar or at the line's newline.
            for _ in range(alignment_columns):
                if data[position] == _BAR:
                    position = _column_end(data, position + _SEPARATOR_BYTES)
            if data[position] == _BAR:
                features_start = position + _SEPARATOR_BYTES
                matched[line] = _match_template(data, features_start, template, numbers[line])

        # An unmatched line gets a newline too, so that there is one hypothesis for each line.
        hypothesis_bytes[written] = _NEWLINE
        written += 1
    return written


@Kernel
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@Kernel
def _is_separator(data: Bytes, position: int) -> bool:
    """Return whether `|||` starts at this position."""
    return bool(
        data[position] == _BAR and data[position + 1] == _BAR and data[position + 2] == _BAR
    )


@Kernel
def _skip_spaces(data: Bytes, position: int) -> int:
    """Return the first position, from this one on, that does not hold a space."""
    while data[position] == _SPACE:
        position += 1
    return position


@Kernel
def _column_end(data: Bytes, position: int) -> int:
    """Return the position of the next `|||` or newline, from this position on."""
    while data[position] != _NEWLINE:
        # The first test saves a call for most bytes when the kernel is interpreted.
        if data[position] == _BAR and _is_separator(data, position):
            break
        position += 1
    return position


@Kernel
def _match_template(data: Bytes, position: int, template: Bytes, numbers: Floats) -> bool:
    """Return whether the line fits the template from this position on, and fill in `numbers`.

    A placeholder matches a decimal, which is written to the next element of `numbers`. A space
    matches one or more spaces, and any other byte matches itself.
    """
    position = _skip_spaces(data, position)
    numbers_read = 0
    for expected in template:
        if expected == _PLACEHOLDER:
            value, position = _read_decimal(data, position)
            if position < 0:
                return False
            numbers[numbers_read] = value
            numbers_read += 1
        elif data[position] != expected:
            return False
        elif expected == _SPACE:
            position = _skip_spaces(data, position)
        else:
            position += 1

    # The column must end here. Later columns, such as Moses's alignments, are ignored.
    position = _skip_spaces(data, position)
    return data[position] == _NEWLINE or _is_separator(data, position)


@Kernel
def _read_decimal(data: Bytes, position: int) -> tuple[float, int]:
    """Read a number such as `-9.1` or `1.5e-05`, and return it with the position after it.

    The number is computed as an integer divided by a power of ten: `1.5e-05` is 15 / 10**6. The
    position is -1 if there are no digits, or if that division might not round as `float` does.
    """
    sign = 1.0
    if data[position] == _MINUS:
        sign = -1.0
        position += 1

    # Read all the digits as one integer, and note where the decimal point was.
    significand = 0.0
    digits = 0
    digits_before_point = -1  # until a point is seen
    while _is_digit(data[position]) or (data[position] == _POINT and digits_before_point < 0):
        if data[position] == _POINT:
            digits_before_point = digits
        else:
            significand = 10 * significand + (int(data[position]) - _ZERO)
            digits += 1
        position += 1

    # Only a negative exponent of two digits is read. Any other is left unread, so that the rest
    # of the line does not fit the template.
    decimal_places = 0
    if (
        data[position] == _E
        and data[position + 1] == _MINUS
        and _is_digit(data[position + 2])
        and _is_digit(data[position + 3])
    ):
        tens = int(data[position + 2]) - _ZERO
        units = int(data[position + 3]) - _ZERO
        decimal_places = 10 * tens + units
        position += 4
    if digits_before_point >= 0:
        decimal_places += digits - digits_before_point

    if digits == 0 or digits > _MAX_DIGITS or decimal_places >= len(_POWERS_OF_TEN):
        return 0.0, -1
    return sign * significand / _POWERS_OF_TEN[decimal_places], position
