"""Read the sheets of an OpenDocument spreadsheet (.ods), which stores each cell's displayed text.

Struck-out text is treated as deleted. A cell whose text cannot be known is UNREADABLE, which later
steps treat as missing.

`elements` yields the outermost XML elements with the given tags. An `Element`'s tag has no
namespace prefix, and its `get` returns "" for a missing attribute. `get` finds an attribute with or
without its prefix, and `inherited` also looks in the element's ancestors.

A `Grid` collects a sheet's rows and merged ranges, and checks the limit on the workbook's cells.
`where` is the file's name, for messages.
"""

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
_MAX_SPACES = 100  # of one run of spaces, which is stored as a count
_MAX_STYLE_DEPTH = 20  # parents that are followed, which also ends a cycle of them


class _Styles:
    """The styles that strike text out or hide a sheet."""

    def __init__(self) -> None:
        self.hidden_sheet_styles: set[str] = set()
        # Both are keyed by a style's family, such as "text" or "table-cell", and its name.
        self._parents: dict[tuple[str, str], str] = {}
        self._struck: dict[tuple[str, str], bool] = {}

    def add(self, style: Element) -> None:
        """Record a <style>'s parent, and whether it strikes text out or hides a sheet."""
        key = (style.get("family"), style.get("name"))
        self._parents[key] = style.get("parent-style-name")
        for properties in style.children("text-properties"):
            line_style = properties.get("text-line-through-style")
            line_type = properties.get("text-line-through-type")
            if line_style or line_type:
                self._struck[key] = "none" not in (line_style, line_type)
        for properties in style.children("table-properties"):
            if properties.get("display") == "false":
                self.hidden_sheet_styles.add(style.get("name"))

    def is_struck(self, family: str, name: str, default: bool) -> bool:
        """Return whether a style or its parents strike text out, or `default` if none says."""
        for _ in range(_MAX_STYLE_DEPTH):
            if not name:
                break
            if (family, name) in self._struck:
                return self._struck[family, name]
            name = self._parents.get((family, name), "")
        return default


@dataclass
class _SheetInProgress:
    """A sheet whose rows are still being read."""

    grid: Grid
    is_hidden: bool
    column_styles: list[str] = field(default_factory=list)  # for cells that name no style
    row_count: int = 0  # including blank and repeated rows


def ods_sheets(file: File) -> Sheets:
    """Return the rows of each sheet of an ods file, by the sheet's name."""
    styles = _Styles()
    if _STYLES_PART in file.names:
        for style in elements(file.member_text(_STYLES_PART), file.where, ("style",)):
            styles.add(style)
    sheets: dict[str, _SheetInProgress] = {}
    cell_count = 0  # in all the sheets so far
    wanted = ("style", "table-column", "table-row")
    for element in elements(file.member_text(CONTENT_PART), file.where, wanted):
        if element.tag == "style":
            styles.add(element)
            continue
        name = element.inherited("table:name")
        if name not in sheets:
            is_hidden = _sheet_style(element) in styles.hidden_sheet_styles
            sheets[name] = _SheetInProgress(Grid(file.where, cell_count), is_hidden)
        sheet = sheets[name]
        if element.tag == "table-column":
            count = min(repeat_count(element, "columns"), MAX_COLUMNS - len(sheet.column_styles))
            sheet.column_styles += [element.get("default-cell-style-name")] * count
        else:
            _add_row(sheet, element, styles, file.where)
            cell_count = sheet.grid.cell_count
    visible = {name: sheet.grid.rows() for name, sheet in sheets.items() if not sheet.is_hidden}
    # `rows` is not called here: a hidden sheet is expanded only if it is asked for.
    hidden = {name: sheet.grid.rows for name, sheet in sheets.items() if sheet.is_hidden}
    return Sheets(visible, hidden)


def _sheet_style(element: Element) -> str:
    """Return the name of the style of the sheet that an element is in."""
    while element.tag != "table" and element.parent is not None:
        element = element.parent
    return element.get("style-name")


def _add_row(sheet: _SheetInProgress, row: Element, styles: _Styles, where: str) -> None:
    """Add a <table-row> and its merged ranges to the sheet, expanding repeated cells."""
    number = sheet.row_count + 1
    cells: list[str] = []
    column = 0
    for cell in cells_of(row):
        count = repeat_count(cell, "columns")
        height = _count_attribute(cell, "number-rows-spanned")
        width = _count_attribute(cell, "number-columns-spanned")
        if height * width > 1:
            sheet.grid.merges.append(Merge(number, number + height - 1, column, column + width - 1))
        style = cell.get("style-name") or row.get("default-cell-style-name")
        # One element may stand for cells in several columns, whose styles differ. So its text is
        # read as not struck out, and again for each column whose style strikes it out.
        if text := _cell_text(cell, styles, is_struck=False):
            if column + count > MAX_COLUMNS:
                raise error_at(where, number, f"more than the limit of {MAX_COLUMNS:,} columns")
            cells += [""] * (column - len(cells))
            for index in range(column, column + count):
                cell_style = style
                if not style and index < len(sheet.column_styles):
                    cell_style = sheet.column_styles[index]
                is_struck = styles.is_struck("table-cell", cell_style, default=False)
                cells.append(_cell_text(cell, styles, is_struck) if is_struck else text)
        column += count
    sheet.grid.add(number, cells, repeat_count(row, "rows"))
    sheet.row_count += repeat_count(row, "rows")


def cells_of(row: Element) -> list[Element]:
    """Return a row's cell elements, including those that a merged cell covers."""
    return [item for item in row.content if isinstance(item, Element)]


def repeat_count(element: Element, direction: str) -> int:
    """Return how many equal "rows" or "columns" an element stands for."""
    return _count_attribute(element, f"number-{direction}-repeated")


def _count_attribute(element: Element, attribute: str) -> int:
    """Return the whole number in an attribute, or 1 if it is missing or not valid."""
    value = element.get(attribute)
    return int(value) if value and re.fullmatch("[0-9]{1,12}", value) else 1


def ods_space(element: Element) -> str | None:
    """Return the white space that an element stands for, or None if it is not such an element."""
    if element.tag == "s":  # a run of spaces, whose length is the attribute `c`
        return " " * min(_count_attribute(element, "c"), _MAX_SPACES)
    return {"tab": "\t", "line-break": "\n"}.get(element.tag)


def _cell_text(cell: Element, styles: _Styles, is_struck: bool) -> str:
    """Return a cell's text without its struck-out parts. `is_struck` comes from the cell's style.

    A number or a date gives a `ValueCell`, which holds both its exact value and its displayed text.
    An error, or a formula with no saved result, gives UNREADABLE.
    """
    paragraphs = cell.children("p")
    runs: list[tuple[str, bool]] = []
    for paragraph in paragraphs:
        if runs:
            runs.append(("\n", False))
        runs += _runs(paragraph, styles, is_struck)
    # One character past the limit is enough for the cell to be refused later.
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
    """Yield the pieces of a paragraph's or a span's text, each with whether it is struck out.

    `is_struck` is inherited from the enclosing element, and applies unless a style here overrides
    it.
    """
    family = "paragraph" if element.tag == "p" else "text"
    is_struck = styles.is_struck(family, element.get("style-name"), is_struck)
    for item in element.content:
        if isinstance(item, str):
            yield item, is_struck
        elif (space := ods_space(item)) is not None:
            yield space, is_struck
        elif item.tag != "annotation":  # a comment on the cell
            yield from _runs(item, styles, is_struck)
