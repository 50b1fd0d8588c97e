"""What the readers of xlsx, ods and Word share: the cell limit, merged cells and struck-out text.

Rows are pairs of a row number, counted from 1, and the row's cells.

UNREADABLE marks a cell whose text cannot be known, which later steps treat as missing. `where` is
the file's name, for messages.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from mttune.corpus.formats.table import UNREADABLE, Rows, is_blank
from mttune.corpus.limits import MAX_CELLS
from mttune.errors import error_at


class Sheets(dict[str, Rows]):
    """The non-blank rows of each sheet of a workbook, by the sheet's name.

    A hidden sheet has an empty list here. `hidden` maps its name to a function that reads its rows.
    """

    def __init__(
        self, visible: Mapping[str, Rows], hidden: Mapping[str, Callable[[], Rows]] | None = None
    ) -> None:
        super().__init__(visible)
        self.hidden = hidden or {}
        self.update({name: [] for name in self.hidden})


class CoveredCell(str):
    """A cell that is merged with the one above it, and so shows the `original` cell's text."""

    original: str  # the top cell itself, which may be a subclass of `str` with further attributes

    def __new__(cls, original: str) -> "CoveredCell":
        cell = super().__new__(cls, original)
        cell.original = original.original if isinstance(original, CoveredCell) else original
        return cell


class Merge(NamedTuple):
    """A merged range, with both ends included. Rows count from 1, and columns from 0."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


def check_cell_count(count: int, where: str, line: int) -> None:
    """Raise InputError, naming row `line`, if `count` exceeds the limit on a workbook's cells."""
    if count > MAX_CELLS:
        raise error_at(where, line, f"more than the limit of {MAX_CELLS:,} cells")


class Grid:
    """Collects the rows and merged ranges of one sheet, while checking its size.

    Blank, repeated and merged rows take no memory until `rows` has checked the size.
    """

    def __init__(self, where: str, cells_before: int = 0) -> None:
        """`cells_before` counts the cells of the workbook's earlier sheets."""
        self.merges: list[Merge] = []  # the sheet's reader appends to this
        self._where = where
        self._cells_before = cells_before
        # For each call of `add`: the first row number, how often the row repeats, and its cells.
        self._repeated_rows: list[tuple[int, int, list[str]]] = []
        self._width = 0
        self._height = 0  # the number of non-blank rows, including repeats

    @property
    def cell_count(self) -> int:
        """The number of cells in the workbook so far, with each sheet taken as a rectangle."""
        return self._cells_before + self._width * self._height

    def add(self, number: int, cells: list[str], repeats: int = 1) -> None:
        """Add `repeats` equal rows, starting at row `number`. Blank rows are ignored."""
        if is_blank(cells):
            return
        self._width = max(self._width, len(cells))
        self._height += repeats
        check_cell_count(self.cell_count, self._where, number)
        self._repeated_rows.append((number, repeats, cells))

    def rows(self) -> Rows:
        """Return the non-blank rows, with repeats expanded and merged cells filled in."""
        rows: dict[int, list[str]] = {}
        if self._height > len(self._repeated_rows):  # some row is repeated
            # Repeated rows take memory from here on, so count the blank rows among them first.
            first, repeats, _ = self._repeated_rows[-1]
            check_cell_count(self._width * (first + repeats - 1), self._where, first)
        for first, repeats, cells in self._repeated_rows:
            rows[first] = cells
            for number in range(first + 1, first + repeats):
                rows[number] = cells.copy()
        numbers = sorted(rows)
        # For each merged range, the positions in `numbers` of the rows that it covers.
        spans = [
            range(bisect_left(numbers, merge.first_row), bisect_right(numbers, merge.last_row))
            for merge in self.merges
        ]
        # Only ranges that overlap, in a damaged file, can pass the limit here.
        check_cell_count(sum(map(len, spans)), self._where, 1)
        for merge, span in zip(self.merges, spans, strict=True):
            _apply_merge(merge, rows, numbers[span.start : span.stop])
        return [(number, rows[number]) for number in numbers if not is_blank(rows[number])]


def _apply_merge(merge: Merge, rows: Mapping[int, list[str]], numbers: Iterable[int]) -> None:
    """Copy a merged range's text down its first column, and blank its other cells, in place.

    A title that is merged across columns thus appears once. `rows` has each row's cells by its
    number, and `numbers` are those of them that the range covers.
    """
    column = merge.first_column
    first_row = rows.get(merge.first_row, [])
    original = first_row[column] if column < len(first_row) else ""
    covered = CoveredCell(original) if original else ""
    for number in numbers:
        cells = rows[number]
        if original:
            cells += [""] * (column + 1 - len(cells))
        # LibreOffice saves what the covered cells held before the merge, though it is not shown.
        merged_columns = slice(column, merge.last_column + 1)
        cells[merged_columns] = [""] * len(cells[merged_columns])
        if original:
            cells[column] = original if number == merge.first_row else covered


def without_struck(runs: Iterable[tuple[str, bool]]) -> str:
    """Join a cell's runs of text, leaving out those that are struck out.

    Each run is its text and whether it is struck out. Return UNREADABLE if all the text is, since a
    withdrawn translation is not the same as an empty one.
    """
    kept = ""
    struck = ""  # since the last run that was kept
    for text, is_struck in runs:
        if is_struck:
            struck += text
        elif text:
            kept = _join_across_deletion(kept, struck, text) if struck.strip() else kept + text
            if kept.strip():
                struck = ""
    if struck.strip() and not kept.strip():
        return UNREADABLE
    return kept


def _join_across_deletion(before: str, struck: str, after: str) -> str:
    """Join the texts around struck-out words, without a doubled or a missing space.

    The spaces next to the words may or may not have been struck out with them. `after` must not be
    empty.
    """
    space_before = before.endswith(" ") or struck.startswith(" ")
    space_after = after.startswith(" ") or struck.endswith(" ")
    if space_before and space_after:
        return f"{before.rstrip(' ')} {after.lstrip(' ')}"
    if after[0] in ".,)" and not after[1:2].isalnum():
        return before.rstrip(" ") + after  # no space before closing punctuation
    return before + after
