"""Write corrections back into CSV or TSV, in the dialect in which the file was read.

A *row* is an index into the table's rows, which leave out the header. A `Splice(first, stop, new)`
replaces a span of text; in a *file splice*, that is a span of `raw`, the whole decoded file.

A `MappedText` lists a segment's characters, each with the span of the file's text that encodes it.
`lock_line_breaks` turns each line break into a space that cannot be edited, and strips both ends,
as reading the file did. `self.texts` has each row's translation as read.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mttune.corpus.editing.document import TextDocument
from mttune.corpus.editing.mapped_text import MappedChar, MappedText, lock_line_breaks, map_verbatim
from mttune.corpus.editing.plain_text import line_starts
from mttune.corpus.formats.quoting import DOUBLED_QUOTE, LIST_SEPARATORS, TAB
from mttune.corpus.formats.table import Dialect, Line, Table
from mttune.errors import InputError
from mttune.support.splices import Splice, apply_splices, apply_splices_in_span
from mttune.support.tables import FORMULA_START


class _CellSpan(NamedTuple):
    """Where a cell is in the file's text."""

    first: int  # `first:stop` is its content, inside any quotes
    stop: int
    is_quoted: bool
    end: int  # the position of the delimiter or line end after it


class DelimitedDocument(TextDocument):
    """One column of a CSV or TSV file. Unchanged cells are written back exactly as they were."""

    def __init__(
        self,
        table: Table,
        dialect: Dialect,
        column: int,
        lines: Sequence[str],
        raw: str,
        encoding: str,
    ) -> None:
        """`table` was read from the file's `lines`, and its `column` holds the translations."""
        super().__init__(table.where, table.column(column), raw, encoding)
        self._table = table
        self._column = column
        self._delimiter = dialect.delimiter
        self._uses_quoting = bool(dialect.inner_quote)  # otherwise every `"` is ordinary text
        self._escaped_quote = dialect.inner_quote or DOUBLED_QUOTE  # `""`, or R's `\"`
        self._line_starts = line_starts(raw, lines)

        # `csv.reader` does not say where a cell was, so these patterns find it again.
        line_end = r"\r*(?:\n|\Z)" if "\n" in raw else r"\r|\Z"
        cell_end = f"(?=[{dialect.delimiter}]|{line_end})"
        # All the text up to the next delimiter or line end.
        self._plain_cell = re.compile(f".*?{cell_end}")
        # One character inside quotes: an escaped quote, or anything but a quote.
        self._quoted_character = re.compile(f'{re.escape(self._escaped_quote)}|[^"]')
        # A cell such as `"a ""dog"""`, perhaps with spaces around it. The group is its content.
        self._quoted_cell = re.compile(f' *"((?:{self._quoted_character.pattern})*+)" *{cell_end}')

    def mapped_text(self, row: int) -> MappedText:
        """Return the characters of a row's translation, each with its span in the file."""
        span = self._translation_span(row)
        if not span.is_quoted:
            return lock_line_breaks(map_verbatim(self.raw, span.first, span.stop))
        chars = []
        for match in self._quoted_character.finditer(self.raw, span.first, span.stop):
            character = match[0][-1]  # both `""` and `\"` stand for `"`
            # The whole cell is run 0, so an edit may span any part of it. New text has its quotes
            # escaped.
            chars.append(MappedChar(character, match.start(), match.end(), 0, self._escape_quotes))
        return lock_line_breaks(chars)

    def accepts(self, row: int, splices: Sequence[Splice]) -> bool:
        """Return whether these edits can be written to a row.

        The splices are of the row's translation. Beside the base class's checks of line breaks and
        length, they must not make the cell start like a spreadsheet formula, as with `=` or `-`.
        """
        old = self.texts[row]
        if FORMULA_START.match(apply_splices(old, splices)) and not FORMULA_START.match(old):
            return False
        return super().accepts(row, splices)

    def with_splices(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """Return the file's bytes after each row's file splices, quoting cells that now need it."""
        new_cells = {}
        for row, row_splices in splices.items():
            span = self._translation_span(row)
            text = apply_splices_in_span(self.raw, span.first, span.stop, row_splices)
            if not span.is_quoted:
                text = self._quote_if_needed(text, old=self.texts[row])
            new_cells[row] = [Splice(span.first, span.stop, text)]
        return super().with_splices(new_cells)

    def with_column(self, name: str, texts: Sequence[str]) -> bytes:
        """Return the file's bytes with a new last column. Raise InputError if it has no header.

        `name` is the column's header, and `texts` has its cell for each row.
        """
        table = self._table
        if not table.header_line:
            raise InputError(f"{self.where} needs a header, so that a column can be added")
        rows_with_header = [(table.header_line, table.header), *table.rows]
        new_column = [name, *texts]

        insertions = []
        for (line, cells), text in zip(rows_with_header, new_column, strict=True):
            if FORMULA_START.match(text):
                text = f"'{text}"  # so that a spreadsheet does not run it
            # A row may lack its last cell, or have blank ones past the header.
            width = min(len(cells), len(table.header))
            delimiters = self._delimiter * (len(table.header) - width + 1)
            end = self._cell_spans(line, width)[-1].end
            insertions.append(Splice(end, end, delimiters + self._quote_if_needed(text)))
        return self._encode(apply_splices(self.raw, insertions))

    def _translation_span(self, row: int) -> _CellSpan:
        """Return where the file has the cell with a row's translation."""
        line, _ = self._table.rows[row]
        return self._cell_spans(line, self._column + 1)[-1]

    def _cell_spans(self, line: Line, count: int) -> list[_CellSpan]:
        """Return the spans of the first `count` cells of the row that starts on this line."""
        spans = []
        start = self._line_starts[int(line) - 1]
        for _ in range(count):
            quoted = self._quoted_cell.match(self.raw, start) if self._uses_quoting else None
            if quoted:
                span = _CellSpan(quoted.start(1), quoted.end(1), is_quoted=True, end=quoted.end())
            else:
                plain = self._plain_cell.match(self.raw, start)
                end = plain.end() if plain else start
                span = _CellSpan(start, end, is_quoted=False, end=end)
            spans.append(span)
            start = span.end + 1  # past the delimiter
        return spans

    def _quote_if_needed(self, text: str, old: str = "") -> str:
        """Return the new text of an unquoted cell that held `old`, in quotes if it needs them."""
        special_characters = [self._delimiter]
        if self._uses_quoting:
            special_characters.append('"')
            if self._delimiter == TAB:
                # Excel quotes commas and semicolons even in a TSV. Those quotes may be the only
                # evidence that the file uses quoting, so a new comma or semicolon must have them.
                special_characters += [mark for mark in LIST_SEPARATORS if mark not in old]
        if any(character in text for character in special_characters):
            return f'"{self._escape_quotes(text)}"'
        return text

    def _escape_quotes(self, text: str) -> str:
        """Return text as it must be written inside a quoted cell."""
        return text.replace('"', self._escaped_quote)
