"""Read the sheets of an ods workbook, which stores each cell's text as it is shown."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mttune.corpus.files import File
from mttune.corpus.formats.grid import Grid, Merge, Sheets, without_struck
from mttune.corpus.formats.table import UNREADABLE, ValueCell
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.limits import MAX_COLUMNS, MAX_LINE_CHARACTERS
from mttune.errors import error_at

CONTENT_PART = "content.xml"

_STYLES_PART = "styles.xml"
_MOST_SPACES = 100  # of one run of spaces, which is stored as a count
_LONGEST_ANCESTRY = 20  # of a style; it also ends a loop of parents


class _Styles:
    """The styles that strike text out or hide a sheet."""

    def __init__(self) -> None:
        self.of_hidden_sheets: set[str] = set()
        # By family and name.
        self._parents: dict[tuple[str, str], str] = {}
        self._struck: dict[tuple[str, str], bool] = {}

    def add(self, style: Element) -> None:
        key = (style.get("family"), style.get("name"))
        self._parents[key] = style.get("parent-style-name")
        for properties in style.children("text-properties"):
            line = [properties.get(f"text-line-through-{aspect}") for aspect in ("style", "type")]
            if any(line):
                self._struck[key] = "none" not in line
        for properties in style.children("table-properties"):
            if properties.get("display") == "false":
                self.of_hidden_sheets.add(style.get("name"))

    def is_struck(self, family: str, name: str, otherwise: bool) -> bool:
        """Tell whether a style strikes text out. If it does not say, the answer is `otherwise`."""
        for _ in range(_LONGEST_ANCESTRY):
            if not name:
                break
            if (family, name) in self._struck:
                return self._struck[family, name]
            name = self._parents.get((family, name), "")
        return otherwise


@dataclass
class _Sheet:
    grid: Grid
    is_hidden: bool
    column_styles: list[str] = field(default_factory=list)  # for cells that name no style
    row_count: int = 0


def ods_sheets(file: File) -> Sheets:
    styles = _Styles()
    if _STYLES_PART in file.names:
        for style in elements(file.member_text(_STYLES_PART), file.where, ("style",)):
            styles.add(style)
    sheets: dict[str, _Sheet] = {}
    cell_count = 0
    wanted = ("style", "table-column", "table-row")
    for element in elements(file.member_text(CONTENT_PART), file.where, wanted):
        if element.tag == "style":
            styles.add(element)
            continue
        name = element.inherited("table:name")
        if name not in sheets:
            is_hidden = _sheet_style(element) in styles.of_hidden_sheets
            sheets[name] = _Sheet(Grid(file.where, cell_count), is_hidden)
        sheet = sheets[name]
        if element.tag == "table-column":
            count = min(repeats(element, "columns"), MAX_COLUMNS - len(sheet.column_styles))
            sheet.column_styles += [element.get("default-cell-style-name")] * count
        else:
            _add_row(sheet, element, styles, file.where)
            cell_count = sheet.grid.cell_count
    visible = {name: sheet.grid.rows() for name, sheet in sheets.items() if not sheet.is_hidden}
    hidden = {name: sheet.grid.rows for name, sheet in sheets.items() if sheet.is_hidden}
    return Sheets(visible, hidden)


def _sheet_style(element: Element) -> str:
    while element.tag != "table" and element.parent is not None:
        element = element.parent
    return element.get("style-name")


def _add_row(sheet: _Sheet, row: Element, styles: _Styles, where: str) -> None:
    number = sheet.row_count + 1
    cells: list[str] = []
    column = 0
    for cell in cells_of(row):
        count = repeats(cell, "columns")
        height = _count(cell, "number-rows-spanned")
        width = _count(cell, "number-columns-spanned")
        if height * width > 1:
            sheet.grid.merges.append(Merge(number, number + height - 1, column, column + width - 1))
        style = cell.get("style-name") or row.get("default-cell-style-name")
        if text := _cell_text(cell, styles, is_struck=False):
            if column + count > MAX_COLUMNS:
                raise error_at(where, number, f"more than the limit of {MAX_COLUMNS:,} columns")
            cells += [""] * (column - len(cells))
            for index in range(column, column + count):
                own_style = style or "".join(sheet.column_styles[index : index + 1])
                is_struck = styles.is_struck("table-cell", own_style, otherwise=False)
                cells.append(_cell_text(cell, styles, is_struck) if is_struck else text)
        column += count
    sheet.grid.add(number, cells, repeats(row, "rows"))
    sheet.row_count += repeats(row, "rows")


def cells_of(row: Element) -> list[Element]:
    return [item for item in row.content if isinstance(item, Element)]


def repeats(element: Element, direction: str) -> int:
    """Return how many equal "rows" or "columns" an element stands for."""
    return _count(element, f"number-{direction}-repeated")


def _count(element: Element, attribute: str) -> int:
    value = element.get(attribute)
    return int(value) if value and re.fullmatch("[0-9]{1,12}", value) else 1


def ods_space(element: Element) -> str | None:
    """Return the white space that an element stands for, or None if it is not such an element."""
    if element.tag == "s":
        return " " * min(_count(element, "c"), _MOST_SPACES)
    return {"tab": "\t", "line-break": "\n"}.get(element.tag)


def _cell_text(cell: Element, styles: _Styles, is_struck: bool) -> str:
    paragraphs = cell.children("p")
    runs: list[tuple[str, bool]] = []
    for paragraph in paragraphs:
        if runs:
            runs.append(("\n", False))
        runs += _runs(paragraph, styles, is_struck)
    text = without_struck(runs)[: MAX_LINE_CHARACTERS + 1]
    if text == UNREADABLE or cell.get("calcext:value-type") == "error":
        return UNREADABLE
    value = cell.get("office:value") or cell.get("office:date-value")
    if value and cell.get("office:value-type") != "string":
        if not paragraphs:  # a program that cannot format numbers saved it
            text = UNREADABLE if cell.get("style-name") else value
        return ValueCell.of(value, lambda: text)
    if not paragraphs and cell.get("formula") and "office:string-value" not in cell.attributes:
        return UNREADABLE
    return text


def _runs(element: Element, styles: _Styles, is_struck: bool) -> Iterator[tuple[str, bool]]:
    """Yield the pieces of a paragraph's or a span's text, each with whether it is struck out."""
    family = "paragraph" if element.tag == "p" else "text"
    is_struck = styles.is_struck(family, element.get("style-name"), is_struck)
    for item in element.content:
        if isinstance(item, str):
            yield item, is_struck
        elif (space := ods_space(item)) is not None:
            yield space, is_struck
        elif item.tag != "annotation":
            yield from _runs(item, styles, is_struck)
