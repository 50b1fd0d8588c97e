"""Split the lines of a CSV or TSV file into cells, and detect whether the file uses quoting.

A `"` may be quoting, which a program such as Excel puts around a cell that contains a delimiter, a
quote or a line break. Or it may be literal, that is, part of the text, as in most research data.
`csv.reader` does the splitting. This module only decides which of the two readings is right.

A `Dialect` holds the delimiter and the escape for a quote inside a quoted cell, which is None if
quotes are literal. Throughout, `first` is the index of the first line to read, and line numbers
count from 1. `literal_rows` are the rows as read with literal quotes, one for each line. `where` is
the file's name, for messages.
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

# For each row, the number of the line on which it starts, and its cells.
NumberedRows: TypeAlias = list[tuple[int, list[str]]]

TAB = "\t"
DOUBLED_QUOTE = '""'
ESCAPED_QUOTE = '\\"'  # as R's write.table escapes a quote inside a cell
# Even in a TSV, Excel quotes every cell that holds its region's list separator.
LIST_SEPARATORS = ",;"

# A cell in quotes, with any inner quotes doubled: `"a 5"" disk"`. Spaces may surround it.
_QUOTED_CELL_PATTERN = r' *"(?:[^"]|"")*+" *'
_QUOTED_CELL = re.compile(_QUOTED_CELL_PATTERN)
# In fewer rows than this, quoted speech that contains a comma may look like Excel's by coincidence.
_MIN_ROWS_QUOTED_LIKE_EXCEL = 3
_CHARACTERS_SHOWN = 40  # of a cell, in a message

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
    # A CR inside a line is text here, but `csv.reader` would end the row at it.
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

    The lines are read twice, with literal quotes and with quoting, and the reading that fits the
    file is returned. If neither fits, or both do, raise InputError for the line that is in doubt.
    """
    unquoted = Dialect(delimiter, None)
    quoted = Dialect(delimiter, DOUBLED_QUOTE)
    literal_rows = list(enumerate(read_cells(islice(lines, first, None), unquoted), first + 1))
    rows_with_quotes = [(line, cells) for line, cells in literal_rows if '"' in lines[line - 1]]
    if not rows_with_quotes:
        # Both readings agree. The dialect matters only for writing changes back.
        dialect = unquoted if delimiter == TAB else quoted
        return literal_rows, dialect

    proving_line = _line_that_proves_quoting(literal_rows, rows_with_quotes)
    # Rows of unequal width in a CSV suggest that some delimiters are inside quoted cells.
    is_ragged_csv = delimiter != TAB and not _has_constant_width(literal_rows)
    must_be_quoted = proving_line is not None or is_ragged_csv
    # If no quote is out of place, read leniently, which allows spaces after a closing quote.
    cells_with_quotes = (cell for _, cells in rows_with_quotes for cell in cells if '"' in cell)
    are_quotes_well_formed = all(map(_is_in_quotes, cells_with_quotes))
    try:
        rows = quoted_rows(lines, first, quoted, where, strict=not are_quotes_well_formed)
    except InputError as error:
        # Doubled quotes do not fit. Try R's backslashes, and then literal quotes if possible.
        if (must_be_quoted or delimiter != TAB) and _has_escaped_quotes(lines[first:]):
            with suppress(InputError):
                escaped = Dialect(delimiter, ESCAPED_QUOTE)
                return quoted_rows(lines, first, escaped, where), escaped
        if not must_be_quoted:
            return literal_rows, unquoted
        if proving_line is None or delimiter != TAB:
            raise
        evidence = f"This file uses CSV-style quoting, as line {proving_line} shows"
        raise InputError(f"{error}. {evidence}") from None

    readings = _TwoReadings(lines, first, delimiter, where, literal_rows, rows)
    if must_be_quoted:
        readings.check_quoting_is_safe()
    elif not readings.uses_quoting():
        return literal_rows, unquoted
    return rows, quoted


def quoted_rows(
    lines: Sequence[str], first: int, dialect: Dialect, where: str, *, strict: bool = True
) -> NumberedRows:
    """Return the rows from `lines[first]` on, read with quoting. A row may span several lines.

    Raise InputError if a cell is too long or, with `strict`, if a quote is stray or never closed.
    """
    rows: NumberedRows = []
    line = first + 1
    try:
        for cells in read_cells(islice(lines, first, None), dialect, strict=strict):
            rows.append((line, cells))
            line += 1 + "".join(cells).count("\n")  # a quoted cell may span lines
    except csv.Error as error:
        cause = _STRAY_QUOTE
        if "field limit" in str(error):
            cause += f", or the cell is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
        raise error_at(where, line, f"{cause}; {_HOW_TO_QUOTE}") from None
    return rows


@dataclass(frozen=True)
class _TwoReadings:
    """A file that parses both with literal quotes and with quoting, and the tests between them."""

    lines: Sequence[str]
    first: int
    delimiter: str
    where: str
    literal_rows: NumberedRows  # one for each line
    rows: NumberedRows  # as read with quoting

    def uses_quoting(self) -> bool:
        """Return whether the file uses quoting, given that no single line proves that it does.

        Raise InputError if the evidence conflicts.
        """
        separators = re.compile(f"[{self.delimiter}\n]")
        rows_that_need_quoting = [
            cells for _, cells in self.rows if any(map(separators.search, cells))
        ]
        width = _width(self.rows)
        if self.delimiter == TAB and any(len(cells) != width for cells in rows_that_need_quoting):
            return False  # speech that opens in one column and closes in another

        # Text editors trim the tab before an empty last cell, so a line may be one cell short.
        if merged_rows := self._possibly_merged_rows(cells_left_off=1):
            # Read these lines as separate rows. Unless another quote is clearly literal, first
            # check that they look like rows.
            if self._bare_quote_line is None:
                self._check_lines_are_like_rows(merged_rows)
            return False
        if rows_that_need_quoting:
            self._check_quotes_are_not_mixed()
            return True
        # No cell needs quoting. A quote outside quoted cells then shows that quotes are literal.
        # Without one, a CSV is taken to use quoting, and a TSV only if it is quoted as Excel does
        # it.
        if self._bare_quote_line is not None:
            return False
        return self.delimiter != TAB or self._is_quoted_like_excel()

    def check_quoting_is_safe(self) -> None:
        """Raise InputError if reading with quoting might merge rows, or drop literal quotes.

        This is for a file that is already known to use quoting.
        """
        if merged_rows := self._possibly_merged_rows(cells_left_off=0):
            line, _ = merged_rows[0]
            raise self._merged_rows_error(line)
        self._check_quotes_are_not_mixed()

    @cached_property
    def _quoted_cell_pattern(self) -> re.Pattern[str]:
        """A pattern for a quoted cell at the start of a row or after a delimiter."""
        return re.compile(f"(?<![^{self.delimiter}]){_QUOTED_CELL_PATTERN}")

    @cached_property
    def _bare_quote_line(self) -> int | None:
        """The line of the first row with a quote outside quoted cells (`5" disk`), or None."""
        return self._line_with_unquoted('"')

    def _line_with_unquoted(self, character: str) -> int | None:
        """Return the line of the first row with `character` outside its quoted cells, or None."""
        for line, cells in self.rows:
            text = "\n".join(self._lines_of(line, cells))
            if character in text and character in self._quoted_cell_pattern.sub("", text):
                return line
        return None

    def _quoted_cells(self) -> Iterator[tuple[int, str]]:
        """Yield the line of each quoted cell's row, and the cell as written, with its quotes."""
        for line, cells in self.rows:
            text = "\n".join(self._lines_of(line, cells))
            for cell in self._quoted_cell_pattern.findall(text):
                yield line, cell.strip()

    def _lines_of(self, line: int, cells: list[str]) -> Sequence[str]:
        """Return the lines of the file that make up the row which starts on `line`."""
        return self.lines[line - 1 : line + "".join(cells).count("\n")]

    def _possibly_merged_rows(self, cells_left_off: int) -> NumberedRows:
        """Return the multi-line rows in which every line is wide enough to be a row by itself.

        Such a row may really be several, which two literal quotes have merged. A line still counts
        as wide enough if it is short by `cells_left_off` cells.
        """
        delimiter = self.delimiter
        # A comma before a space is punctuation, unless the header too is written that way.
        if delimiter != TAB and f"{delimiter} " not in self.lines[self.first]:
            separator = re.compile(f"[{delimiter}](?! )")
        else:
            separator = re.compile(f"[{delimiter}]")
        merged_rows: NumberedRows = []
        for line, cells in self.rows:
            if not any("\n" in cell and separator.search(cell) for cell in cells):
                continue
            widths = [text.count(delimiter) + 1 for text in self._lines_of(line, cells) if text]
            if min(widths) >= max(len(cells) - cells_left_off, 2):
                merged_rows.append((line, cells))
        return merged_rows

    def _check_lines_are_like_rows(self, merged_rows: NumberedRows) -> None:
        """Raise InputError unless each line of these rows, read literally, looks like a usual row.

        A line is unusual if it has a blank, a number or text in a column where no other row does.
        """
        # The first row is left out, since it may be a header.
        body = self.rows[1:] or self.rows
        usual_types = {cell_type for _, cells in body for cell_type in _cell_types(cells)}
        width = _width(self.rows)
        for line, cells in merged_rows:
            start = line - 1 - self.first
            stop = start + len(self._lines_of(line, cells))
            for _, literal_cells in self.literal_rows[start:stop]:
                padded = literal_cells + [""] * (width - len(literal_cells))
                if literal_cells and not _cell_types(padded) <= usual_types:
                    raise self._merged_rows_error(line)

    def _merged_rows_error(self, line: int) -> InputError:
        """Return the error for a quote on `line` that would merge its row with the next."""
        cause = f"this row would be merged with the next: {_STRAY_QUOTE}; {_HOW_TO_QUOTE}"
        advice = "If the cell has several lines, join them or use xlsx"
        return error_at(self.where, line, f"{cause}. {advice}")

    def _check_quotes_are_not_mixed(self) -> None:
        """Raise InputError if a TSV has both literal quotes and a cell that is quoted needlessly.

        The quotes around that cell could then be of either kind.
        """
        if self.delimiter != TAB or _quotes_every_text_cell(self.literal_rows):
            return
        bare_line = self._bare_quote_line
        if bare_line is None:
            return
        for line, cell in self._quoted_cells():
            # Only a quote, a tab or a line break makes quoting necessary.
            if not re.search('["\t\n]', cell[1:-1]):
                cause = f'some cells have CSV-style quoting, but the " on line {bare_line} is text'
                raise self._ambiguous_quotes_error(line, cell, cause)

    def _is_quoted_like_excel(self) -> bool:
        """Return whether exactly the cells with a comma, or with a semicolon, are quoted.

        That is how Excel saves a TSV. Raise InputError if too few rows show this pattern, or if
        enough do but other cells are quoted too.
        """
        quoted_cells = list(self._quoted_cells())
        for separator in LIST_SEPARATORS:
            with_separator = [(line, cell) for line, cell in quoted_cells if separator in cell]
            if not with_separator or self._line_with_unquoted(separator):
                continue
            explains_all_quotes = len(with_separator) == len(quoted_cells)
            row_count = len({line for line, _ in with_separator})
            has_enough_rows = row_count >= _MIN_ROWS_QUOTED_LIKE_EXCEL
            if explains_all_quotes and has_enough_rows:
                return True
            if explains_all_quotes or has_enough_rows:
                line, cell = with_separator[0]
                cause = f"Excel adds them to a cell that holds {separator!r}"
                raise self._ambiguous_quotes_error(line, cell, cause)
        return False

    def _ambiguous_quotes_error(self, line: int, cell: str, cause: str) -> InputError:
        """Return the error for a cell whose quotes may be either literal or quoting."""
        shown = cell[:_CHARACTERS_SHOWN]
        problem = f"the quotes around {shown!r} could be either text or quoting: {cause}"
        advice = (
            "save the table as xlsx or CSV; "
            'or delete such quotes, and write """ for those that are text'
        )
        return error_at(self.where, line, f"{problem}; {advice}")


def _line_that_proves_quoting(
    literal_rows: NumberedRows, rows_with_quotes: NumberedRows
) -> int | None:
    """Return the number of a line whose quotes are very unlikely to be literal, or None.

    `rows_with_quotes` are those of the `literal_rows` that contain a quote.
    """
    if _quotes_every_text_cell(literal_rows):
        first_line, _ = rows_with_quotes[0]
        return first_line

    # A quoted cell with a doubled quote inside it.
    for line, cells in rows_with_quotes:
        if any(DOUBLED_QUOTE in cell.strip()[1:-1] and _is_in_quotes(cell) for cell in cells):
            return line

    # A quoted cell with a line break: its opening and closing lines together fit in one row.
    width = _width(literal_rows)
    for (line, cells), (_, later_cells) in pairwise(rows_with_quotes):
        # The split cell is counted on both lines, so 1 is subtracted.
        is_one_row = len(cells) + len(later_cells) - 1 <= width
        if is_one_row and _is_in_quotes(f"{cells[-1]}\n{later_cells[0]}"):
            return line
    return None


def _quotes_every_text_cell(literal_rows: NumberedRows) -> bool:
    """Return whether the file seems to quote all text, as R does.

    It does if the first row has a quoted cell, and so do most of the other rows.
    """
    non_empty_rows = (cells for _, cells in literal_rows if cells)
    if not any(map(_is_in_quotes, next(non_empty_rows))):
        return False
    has_quoted_cell = [any(map(_has_quote_at_edge, cells)) for cells in non_empty_rows]
    return 2 * sum(has_quoted_cell) > len(has_quoted_cell)


def _has_escaped_quotes(lines: Sequence[str]) -> bool:
    """Return whether there are backslashes, and every one of them is before a quote.

    With a backslash as its escape character, `csv.reader` would drop any others from the text.
    """
    text = "\n".join(lines)
    return 0 < text.count(ESCAPED_QUOTE) == text.count("\\")


def _has_quote_at_edge(cell: str) -> bool:
    """Return whether a cell starts or ends with a quote, as each end of a quoted cell does."""
    return cell.lstrip().startswith('"') or cell.endswith('"')


def _is_in_quotes(cell: str) -> bool:
    """Return whether the whole of a cell, read literally, is a well-formed quoted cell."""
    return _QUOTED_CELL.fullmatch(cell) is not None


def _width(rows: NumberedRows) -> int:
    """Return the number of cells in the first row that has several, or 1 if none has."""
    return next((len(cells) for _, cells in rows if len(cells) > 1), 1)


def _has_constant_width(rows: NumberedRows) -> bool:
    """Return whether every row that is not blank has the table's width."""
    width = _width(rows)
    return all(len(cells) == width or not "".join(cells).strip() for _, cells in rows)


def _cell_types(cells: list[str]) -> set[tuple[int, bool, bool]]:
    """Return, for each cell, its column, whether it is blank, and whether it is a number."""
    return {(column, not cell.strip(), is_number(cell)) for column, cell in enumerate(cells)}
