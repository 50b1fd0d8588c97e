"""CSV and TSV, written back in the dialect in which they were read."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mttune.corpus.editing.document import Cell, Letter, TextDocument, literal, on_one_line
from mttune.corpus.editing.lines import line_starts
from mttune.corpus.formats.quoting import DOUBLED_QUOTE, LIST_SEPARATORS, TAB
from mttune.corpus.formats.table import Dialect, Line, Table
from mttune.errors import InputError
from mttune.support.splices import Splice, spliced, spliced_part
from mttune.support.tables import FORMULA_START


class _CellSpan(NamedTuple):
    """Where a cell is in the file's text."""

    first: int  # of its content, inside any quotes
    stop: int
    is_quoted: bool
    end: int  # of the delimiter or line end after it


class Delimited(TextDocument):
    """A column of a CSV or TSV file. All but the changed cells keep their spelling."""

    def __init__(
        self,
        table: Table,
        dialect: Dialect,
        column: int,
        lines: Sequence[str],
        raw: str,
        encoding: str,
    ) -> None:
        super().__init__(table.where, table.column(column), raw, encoding)
        self._table = table
        self._column = column
        self._dialect = dialect
        self._inner_quote = dialect.inner_quote or DOUBLED_QUOTE
        self._line_starts = line_starts(raw, lines)

        # `csv.reader` does not say where a cell was, so these patterns find it again.
        line_end = r"\r*(?:\n|\Z)" if "\n" in raw else r"\r|\Z"
        cell_end = f"(?=[{dialect.delimiter}]|{line_end})"
        letter = f'{re.escape(self._inner_quote)}|[^"]'
        self._plain_cell = re.compile(f".*?{cell_end}")
        self._quoted_cell = re.compile(f' *"((?:{letter})*+)" *{cell_end}')
        self._quoted_letter = re.compile(letter)

    def cell(self, row: int) -> Cell:
        span = self._span(row)
        if not span.is_quoted:
            return on_one_line(literal(self.raw, span.first, span.stop))
        spellings = self._quoted_letter.finditer(self.raw, span.first, span.stop)
        # A doubled or escaped quote is one letter.
        letters = [
            Letter(spelling[0][-1], *spelling.span(), 0, self._escaped) for spelling in spellings
        ]
        return on_one_line(letters)

    def takes(self, row: int, splices: Sequence[Splice]) -> bool:
        """Also refuse a change that a spreadsheet would run as a formula."""
        old = self.texts[row]
        if FORMULA_START.match(spliced(old, splices)) and not FORMULA_START.match(old):
            return False
        return super().takes(row, splices)

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        new_cells = {}
        for row, row_splices in splices.items():
            span = self._span(row)
            text = spliced_part(self.raw, span.first, span.stop, row_splices)
            if not span.is_quoted:
                text = self._spelled(text, old=self.texts[row])
            new_cells[row] = [Splice(span.first, span.stop, text)]
        return super().rewritten(new_cells)

    def with_column(self, name: str, texts: Sequence[str]) -> bytes:
        """Return the file with one more column, at the right."""
        table = self._table
        if not table.header_line:
            raise InputError(f"{self.where} needs a header, so that a column can be added")
        rows = [(table.header_line, table.header), *table.rows]
        new_cells = {}
        for row, ((line, cells), text) in enumerate(zip(rows, [name, *texts], strict=True)):
            if FORMULA_START.match(text):
                text = f"'{text}"
            # A row may lack its last cell, or have blank ones past the header.
            width = min(len(cells), len(table.header))
            delimiters = self._dialect.delimiter * (len(table.header) - width + 1)
            end = self._spans(line, width)[-1].end
            new_cells[row] = [Splice(end, end, delimiters + self._spelled(text))]
        return super().rewritten(new_cells)

    def _span(self, row: int) -> _CellSpan:
        line, _ = self._table.rows[row]
        return self._spans(line, self._column + 1)[-1]

    def _spans(self, line: Line, count: int) -> list[_CellSpan]:
        """Return the places of the first `count` cells of the row that starts on this line."""
        spans = []
        start = self._line_starts[int(line) - 1]
        for _ in range(count):
            quoted = self._quoted_cell.match(self.raw, start) if self._dialect.inner_quote else None
            if quoted:
                span = _CellSpan(quoted.start(1), quoted.end(1), True, quoted.end())
            else:
                plain = self._plain_cell.match(self.raw, start)
                end = plain.end() if plain else start
                span = _CellSpan(start, end, False, end)
            spans.append(span)
            start = span.end + 1
        return spans

    def _spelled(self, text: str, old: str = "") -> str:
        """Return the text of a cell that was `old`, in quotes if the dialect now needs them."""
        marks = [self._dialect.delimiter]
        if self._dialect.inner_quote:
            marks.append('"')
        if self._dialect.inner_quote and self._dialect.delimiter == TAB:
            # Quotes around these may be all that shows the file to be Excel's.
            marks += [mark for mark in LIST_SEPARATORS if mark not in old]
        if any(mark in text for mark in marks):
            return f'"{self._escaped(text)}"'
        return text

    def _escaped(self, text: str) -> str:
        return text.replace('"', self._inner_quote)
