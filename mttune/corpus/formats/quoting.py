"""Splitting the lines of a CSV or TSV file into cells, with the dialect that its quotes show.

`csv.reader` does all the splitting and unquoting. What is decided here is whose quotes they are:
a writer such as Excel puts them around cells, but in most research data a `"` is text.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from typing import TypeAlias

from mttune.corpus.formats.numbers import is_number
from mttune.corpus.formats.table import Dialect
from mttune.corpus.limits import MAX_LINE_CHARACTERS
from mttune.errors import InputError, error_at

# Each row's cells, after the number of the line on which it starts.
NumberedRows: TypeAlias = list[tuple[int, list[str]]]

TAB = "\t"
DOUBLED_QUOTE = '""'
ESCAPED_QUOTE = '\\"'  # as R's write.table spells a quote inside a cell
# Even in a TSV, Excel quotes every cell that holds its region's list separator.
LIST_SEPARATORS = ",;"

_IN_QUOTES = r' *"(?:[^"]|"")*+" *'
_WHOLLY_IN_QUOTES = re.compile(_IN_QUOTES)
# In fewer rows than this, reported speech may follow Excel's habit by chance.
_ROWS_THAT_SHOW_A_HABIT = 3

_STRAY_QUOTE = 'a " is stray or never closed'
_HOW_TO_QUOTE = (
    'to keep a " as text, put its cell in quotes and write it twice, as in """Hi,"" he said"'
)


def read_cells(
    lines: Iterable[str], dialect: Dialect, *, strict: bool = False
) -> Iterator[list[str]]:
    """Yield the cells of each row. A blank line has none.

    With `strict`, a quote that is never closed, or has text after it, raises `csv.Error`.
    """
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    # A CR inside a line is text to us, but would end the row for the library.
    ended_lines = (line.replace("\r", " ") + "\n" for line in lines)
    if dialect.inner_quote is None:
        return csv.reader(ended_lines, delimiter=dialect.delimiter, quoting=csv.QUOTE_NONE)
    return csv.reader(
        ended_lines,
        delimiter=dialect.delimiter,
        escapechar="\\" if dialect.inner_quote == ESCAPED_QUOTE else None,
        skipinitialspace=True,
        strict=strict,
    )


def split_rows(
    lines: Sequence[str], first: int, delimiter: str, where: str
) -> tuple[NumberedRows, Dialect]:
    """Return the rows from `lines[first]` on, and the dialect in which they were read.

    The lines are read twice: with quotes as text, and with quotes as a writer's. The reading that
    fits the file is taken. Where neither fits, or both do, the error names the line in doubt.
    """
    unquoted = Dialect(delimiter, None)
    quoted = Dialect(delimiter, DOUBLED_QUOTE)
    plain_rows = list(enumerate(read_cells(islice(lines, first, None), unquoted), first + 1))
    rows_with_quotes = [(line, cells) for line, cells in plain_rows if '"' in lines[line - 1]]
    if not rows_with_quotes:
        return plain_rows, unquoted if delimiter == TAB else quoted

    proof = _line_quoted_by_a_writer(plain_rows, rows_with_quotes)
    must_be_quoted = proof is not None or (delimiter != TAB and not _is_even(plain_rows))
    # If no quote is out of place, read leniently, which allows spaces after a closing quote.
    cells_with_quotes = (cell for _, cells in rows_with_quotes for cell in cells if '"' in cell)
    is_tidy = all(map(_is_in_quotes, cells_with_quotes))
    try:
        rows = quoted_rows(lines, first, quoted, where, strict=not is_tidy)
    except InputError as error:
        if (must_be_quoted or delimiter != TAB) and _has_escaped_quotes(lines[first:]):
            with suppress(InputError):
                escaped = Dialect(delimiter, ESCAPED_QUOTE)
                return quoted_rows(lines, first, escaped, where), escaped
        if not must_be_quoted:
            return plain_rows, unquoted
        if proof is None or delimiter != TAB:
            raise
        raise InputError(
            f"{error}. Quotes are not text in this file, as line {proof} shows"
        ) from None

    readings = _TwoReadings(lines, first, delimiter, where, plain_rows, rows)
    if must_be_quoted:
        readings.check_quoted()
    elif not readings.is_quoted():
        return plain_rows, unquoted
    return rows, quoted


def quoted_rows(
    lines: Sequence[str], first: int, dialect: Dialect, where: str, *, strict: bool = True
) -> NumberedRows:
    """Return the rows from `lines[first]` on, where quotes enclose cells."""
    rows: NumberedRows = []
    line = first + 1
    try:
        for cells in read_cells(islice(lines, first, None), dialect, strict=strict):
            rows.append((line, cells))
            line += 1 + "".join(cells).count("\n")
    except csv.Error as error:
        cause = _STRAY_QUOTE
        if "field limit" in str(error):
            cause += f", or the cell is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
        raise error_at(where, line, f"{cause}; {_HOW_TO_QUOTE}") from None
    return rows


@dataclass(frozen=True)
class _TwoReadings:
    """A file that can be read both with its quotes as text and with them as a writer's."""

    lines: Sequence[str]
    first: int
    delimiter: str
    where: str
    plain_rows: NumberedRows  # with quotes as text
    rows: NumberedRows

    def is_quoted(self) -> bool:
        """Tell whether the quotes are a writer's, where no line proves it. Raise if unclear."""
        separators = re.compile(f"[{self.delimiter}\n]")
        needing_quotes = [cells for _, cells in self.rows if any(map(separators.search, cells))]
        width = _width(self.rows)
        if self.delimiter == TAB and any(len(cells) != width for cells in needing_quotes):
            return False  # speech that opens in one column and closes in another

        # Editors trim the tab before an empty last cell.
        if joined := self._joined_rows(cells_left_off=1):
            if self._bare_quote_line is None:
                self._check_lines_are_like_rows(joined)
            return False
        if needing_quotes:
            self._check_one_kind_of_quotes()
            return True
        if self._bare_quote_line is not None:
            return False
        return self.delimiter != TAB or self._follows_excel()

    def check_quoted(self) -> None:
        """Raise if reading the quotes as a writer's could lose rows, or quotes that are text."""
        if joined := self._joined_rows(cells_left_off=0):
            raise self._swallowing_error(joined[0][0])
        self._check_one_kind_of_quotes()

    @cached_property
    def _quoted_cell(self) -> re.Pattern[str]:
        return re.compile(f"(?<![^{self.delimiter}]){_IN_QUOTES}")

    @cached_property
    def _bare_quote_line(self) -> int | None:
        """The first line with a quote that is outside any quoted cell."""
        return self._line_with_unquoted('"')

    def _line_with_unquoted(self, mark: str) -> int | None:
        """Return the line of the first row that has `mark` outside its quoted cells."""
        for line, cells in self.rows:
            text = "\n".join(self._lines_of(line, cells))
            if mark in text and mark in self._quoted_cell.sub("", text):
                return line
        return None

    def _quoted_cells(self) -> Iterator[tuple[int, str]]:
        """Yield each quoted cell as the file spells it, after the line of its row."""
        for line, cells in self.rows:
            text = "\n".join(self._lines_of(line, cells))
            for cell in self._quoted_cell.findall(text):
                yield line, cell.strip()

    def _lines_of(self, line: int, cells: list[str]) -> Sequence[str]:
        return self.lines[line - 1 : line + "".join(cells).count("\n")]

    def _joined_rows(self, cells_left_off: int) -> NumberedRows:
        """Return the rows of several lines, each of which is wide enough to be a row itself."""
        delimiter = self.delimiter
        # A comma before a space is punctuation, unless the header too is written that way.
        is_space_prose = delimiter != TAB and f"{delimiter} " not in self.lines[self.first]
        separator = re.compile(f"[{delimiter}](?! )" if is_space_prose else f"[{delimiter}]")
        joined: NumberedRows = []
        for line, cells in self.rows:
            if not any("\n" in cell and separator.search(cell) for cell in cells):
                continue
            widths = [text.count(delimiter) + 1 for text in self._lines_of(line, cells) if text]
            if min(widths) >= max(len(cells) - cells_left_off, 2):
                joined.append((line, cells))
        return joined

    def _check_lines_are_like_rows(self, joined: NumberedRows) -> None:
        """Raise if one of their lines has a blank, a number or text where no whole row has."""
        usual_kinds = {kind for _, cells in self.rows[1:] or self.rows for kind in _kinds(cells)}
        width = _width(self.rows)
        for line, cells in joined:
            start = line - 1 - self.first
            for _, own_cells in self.plain_rows[start : start + len(self._lines_of(line, cells))]:
                padded = own_cells + [""] * (width - len(own_cells))
                if own_cells and not _kinds(padded) <= usual_kinds:
                    raise self._swallowing_error(line)

    def _swallowing_error(self, line: int) -> InputError:
        cause = f"this row would swallow the next: {_STRAY_QUOTE}; {_HOW_TO_QUOTE}"
        return error_at(
            self.where, line, f"{cause}. If the cell has several lines, join them or use xlsx"
        )

    def _check_one_kind_of_quotes(self) -> None:
        """Raise for a cell in quotes that it does not need, in a TSV where some quotes are text."""
        if self.delimiter != TAB or _quotes_all_text(self.plain_rows):
            return
        bare_line = self._bare_quote_line
        if bare_line is None:
            return
        for line, cell in self._quoted_cells():
            if not re.search('["\t\n]', cell[1:-1]):
                cause = f"some cells have Excel's quotes, but the \" on line {bare_line} is text"
                raise self._unclear_error(line, cell, cause)

    def _follows_excel(self) -> bool:
        """Tell whether just the cells with a list separator are quoted. Raise if unclear."""
        quoted_cells = list(self._quoted_cells())
        for mark in LIST_SEPARATORS:
            marked = [(line, cell) for line, cell in quoted_cells if mark in cell]
            if not marked or self._line_with_unquoted(mark):
                continue
            explains_all = len(marked) == len(quoted_cells)
            is_habit = len({line for line, _ in marked}) >= _ROWS_THAT_SHOW_A_HABIT
            if explains_all and is_habit:
                return True
            if explains_all or is_habit:
                line, cell = marked[0]
                raise self._unclear_error(
                    line, cell, f"Excel adds them to a cell that holds {mark!r}"
                )
        return False

    def _unclear_error(self, line: int, cell: str, cause: str) -> InputError:
        problem = f"the quotes around {cell[:40]!r} may or may not be text: {cause}"
        advice = 'save the table as xlsx or CSV; or delete such quotes, and write """ for those that are text'
        return error_at(self.where, line, f"{problem}; {advice}")


def _line_quoted_by_a_writer(
    plain_rows: NumberedRows, rows_with_quotes: NumberedRows
) -> int | None:
    """Return a line whose quotes cannot well be text, if there is one."""
    if _quotes_all_text(plain_rows):
        return rows_with_quotes[0][0]
    for line, cells in rows_with_quotes:
        if any(DOUBLED_QUOTE in cell.strip()[1:-1] and _is_in_quotes(cell) for cell in cells):
            return line

    # A quote that is open at the end of a line, where it takes the closing line to fill the row.
    width = _width(plain_rows)
    for (line, cells), (_, later_cells) in pairwise(rows_with_quotes):
        is_one_row = len(cells) + len(later_cells) - 1 <= width
        if is_one_row and _is_in_quotes(f"{cells[-1]}\n{later_cells[0]}"):
            return line
    return None


def _quotes_all_text(plain_rows: NumberedRows) -> bool:
    """Tell whether the first row has a cell in quotes, as most rows do. R writes so."""
    filled = (cells for _, cells in plain_rows if cells)
    if not any(map(_is_in_quotes, next(filled))):
        return False
    has_quoted_cell = [any(map(_has_quote_at_edge, cells)) for cells in filled]
    return 2 * sum(has_quoted_cell) > len(has_quoted_cell)


def _has_escaped_quotes(lines: Sequence[str]) -> bool:
    """Tell whether there are backslashes, all before quotes. The library would drop any other."""
    text = "\n".join(lines)
    return 0 < text.count(ESCAPED_QUOTE) == text.count("\\")


def _has_quote_at_edge(cell: str) -> bool:
    """Tell whether this may be a quoted cell, or the start or end of one that was split."""
    return cell.lstrip().startswith('"') or cell.endswith('"')


def _is_in_quotes(cell: str) -> bool:
    return _WHOLLY_IN_QUOTES.fullmatch(cell) is not None


def _width(rows: NumberedRows) -> int:
    """Return the number of cells in the first row that has several."""
    return next((len(cells) for _, cells in rows if len(cells) > 1), 1)


def _is_even(rows: NumberedRows) -> bool:
    width = _width(rows)
    return all(len(cells) == width or not "".join(cells).strip() for _, cells in rows)


def _kinds(cells: list[str]) -> set[tuple[int, bool, bool]]:
    """Return each cell's column, whether it is blank, and whether it is a number."""
    return {(column, not cell.strip(), is_number(cell)) for column, cell in enumerate(cells)}
