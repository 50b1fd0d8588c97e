"""What the readers of xlsx, ods and Word share: the limit on cells, merged cells and struck text."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from mttune.corpus.formats.table import UNREADABLE, Rows, is_blank
from mttune.corpus.limits import MAX_CELLS
from mttune.errors import error_at


class Sheets(dict[str, Rows]):
    """The rows of each sheet that are not blank, by the sheet's name.

    A hidden sheet has no rows here. `hidden` holds a function that reads it.
    """

    def __init__(
        self, visible: Mapping[str, Rows], hidden: Mapping[str, Callable[[], Rows]] | None = None
    ) -> None:
        super().__init__(visible)
        self.hidden = hidden or {}
        self.update({name: [] for name in self.hidden})


class CoveredCell(str):
    """A cell that is merged with the one above it, and so shows the `original` cell's text."""

    original: str

    def __new__(cls, original: str) -> "CoveredCell":
        cell = super().__new__(cls, original)
        cell.original = original.original if isinstance(original, CoveredCell) else original
        return cell


class Merge(NamedTuple):
    """A merged range. Rows count from 1, and columns from 0."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


def check_cell_count(count: int, where: str, line: int) -> None:
    if count > MAX_CELLS:
        raise error_at(where, line, f"more than the limit of {MAX_CELLS:,} cells")


class Grid:
    """Collects one sheet. Blank, repeated and merged rows take no room until the size is checked."""

    def __init__(self, where: str, cells_before: int = 0) -> None:
        """`cells_before` counts the cells of the workbook's earlier sheets."""
        self.merges: list[Merge] = []
        self._where = where
        self._cells_before = cells_before
        self._runs: list[tuple[int, int, list[str]]] = []  # first row number, repeats, cells
        self._width = 0
        self._height = 0

    @property
    def cell_count(self) -> int:
        """The cells of the workbook so far, with each row as wide as its sheet's widest."""
        return self._cells_before + self._width * self._height

    def add(self, number: int, cells: list[str], repeats: int = 1) -> None:
        if is_blank(cells):
            return
        self._width = max(self._width, len(cells))
        self._height += repeats
        check_cell_count(self.cell_count, self._where, number)
        self._runs.append((number, repeats, cells))

    def rows(self) -> Rows:
        """Return the rows that are not blank, with a merged cell in each of them that it covers."""
        rows: dict[int, list[str]] = {}
        if self._height > len(self._runs):
            # Repeated rows take room from here on, so count the blank rows among them first.
            first, repeats, _ = self._runs[-1]
            check_cell_count(self._width * (first + repeats - 1), self._where, first)
        for first, repeats, cells in self._runs:
            rows[first] = cells
            for number in range(first + 1, first + repeats):
                rows[number] = cells.copy()
        numbers = sorted(rows)
        spans = [
            range(bisect_left(numbers, merge.first_row), bisect_right(numbers, merge.last_row))
            for merge in self.merges
        ]
        # Only ranges that overlap, in a damaged file, can pass the limit here.
        check_cell_count(sum(map(len, spans)), self._where, 1)
        for merge, span in zip(self.merges, spans, strict=True):
            _fill(merge, rows, numbers[span.start : span.stop])
        return [(number, rows[number]) for number in numbers if not is_blank(rows[number])]


def _fill(merge: Merge, rows: Mapping[int, list[str]], numbers: Iterable[int]) -> None:
    """Repeat a range's text down its first column, so that a title across columns stands once."""
    column = merge.first_column
    first_row = rows.get(merge.first_row, [])
    original = first_row[column] if column < len(first_row) else ""
    covered = CoveredCell(original) if original else ""
    for number in numbers:
        cells = rows[number]
        if original:
            cells += [""] * (column + 1 - len(cells))
        # LibreOffice keeps what the covered cells held, out of sight.
        hidden = cells[column : merge.last_column + 1]
        cells[column : merge.last_column + 1] = [""] * len(hidden)
        if original:
            cells[column] = original if number == merge.first_row else covered


def without_struck(runs: Iterable[tuple[str, bool]]) -> str:
    """Join runs of text, each with whether it is struck out, as if the struck ones were deleted.

    A cell with nothing else is UNREADABLE: it was withdrawn, which a blank cell does not say.
    """
    kept = ""
    struck = ""  # since the last run that was kept
    for text, is_struck in runs:
        if is_struck:
            struck += text
        elif text:
            kept = _joined_over(kept, struck, text) if struck.strip() else kept + text
            if kept.strip():
                struck = ""
    if struck.strip() and not kept.strip():
        return UNREADABLE
    return kept


def _joined_over(before: str, struck: str, after: str) -> str:
    """Close the gap that struck words leave, whichever of the spaces around them were struck too."""
    space_before = before.endswith(" ") or struck.startswith(" ")
    space_after = after.startswith(" ") or struck.endswith(" ")
    if space_before and space_after:
        return f"{before.rstrip(' ')} {after.lstrip(' ')}"
    if after[0] in ".,)" and not after[1:2].isalnum():
        return before.rstrip(" ") + after
    return before + after
