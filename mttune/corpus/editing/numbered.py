"""Plain text with an id before each segment, written back."""

import re

from mttune.corpus.editing.document import Cell, TextDocument, literal, on_one_line
from mttune.corpus.formats.numbered import ID_PREFIX
from mttune.corpus.formats.table import Table


class NumberedLines(TextDocument):
    """The ids, and the order of the lines, stay as they are."""

    def __init__(self, table: Table, column: int, raw: str, encoding: str) -> None:
        super().__init__(table.where, table.column(column), raw, encoding)
        line_end = "\n" if "\n" in raw else "\r"
        lines = list(re.finditer(f"\ufeff*([^{line_end}]*){line_end}?", raw))
        self._lines = [lines[int(number) - 1] for number in table.lines]

    def cell(self, row: int) -> Cell:
        first, stop = self._lines[row].span(1)
        prefix = ID_PREFIX.match(self.raw, first, stop)
        return on_one_line(literal(self.raw, prefix.end() if prefix else stop, stop))
