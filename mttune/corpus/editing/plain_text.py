"""Write corrections back into plain text with one segment on each line, with or without ids.

In each class, `raw` is the whole decoded file, and a *row* is the index of a segment.

`TextDocument` keeps each row's translation in `texts`, and writes the changes. A `MappedText` lists
a segment's characters, each with the span of the file's text that encodes it. `map_verbatim` makes
one for a span that has no escapes or markup.
"""

import re
from collections.abc import Sequence

from mttune.corpus.editing.document import TextDocument
from mttune.corpus.editing.mapped_text import MappedText, lock_line_breaks, map_verbatim
from mttune.corpus.formats.numbered import ID_PREFIX
from mttune.corpus.formats.table import Table


def line_starts(raw: str, lines: Sequence[str]) -> list[int]:
    """Return where each of a file's lines starts in its whole text, after any byte-order mark.

    `lines` must be all the lines of `raw`, in order and without their line ends.
    """
    line_end = _line_end(raw)
    starts = []
    position = 0
    for line in lines:
        start = raw.index(line, position)
        starts.append(start)
        position = raw.find(line_end, start + len(line)) + 1
    return starts


def _line_end(raw: str) -> str:
    """Return the character that ends a file's lines: LF, or CR if the file has no LF at all."""
    return "\n" if "\n" in raw else "\r"


class PlainTextDocument(TextDocument):
    """A file in which each line is a translation."""

    def __init__(self, where: str, lines: Sequence[str], raw: str, encoding: str) -> None:
        """Find where each of the file's `lines` starts in `raw`. `where` names it in messages."""
        super().__init__(where, lines, raw, encoding)
        self._line_starts = line_starts(raw, lines)

    def mapped_text(self, row: int) -> MappedText:
        """Return the characters of a line, each with its position in the file."""
        first = self._line_starts[row]
        return map_verbatim(self.raw, first, first + len(self.texts[row]))


class NumberedLinesDocument(TextDocument):
    """A file with an id before each translation. The ids and the order of the lines are kept."""

    def __init__(self, table: Table, column: int, raw: str, encoding: str) -> None:
        """Find the line of each row of `table`, whose `column` holds the translations."""
        super().__init__(table.where, table.column(column), raw, encoding)
        line_end = _line_end(raw)
        # Each match is one line. Its group leaves out the line end and any byte-order marks.
        lines = list(re.finditer(f"\ufeff*([^{line_end}]*){line_end}?", raw))
        self._line_spans = [lines[int(number) - 1].span(1) for number in table.lines]

    def mapped_text(self, row: int) -> MappedText:
        """Return the characters after a line's id, each with its position in the file."""
        first, stop = self._line_spans[row]
        id_prefix = ID_PREFIX.match(self.raw, first, stop)
        text_first = id_prefix.end() if id_prefix else stop
        # This also strips both ends, as was done when the table was read.
        return lock_line_breaks(map_verbatim(self.raw, text_first, stop))
