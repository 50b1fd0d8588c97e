"""Read the bilingual tables of a Word file (.docx), as CAT tools export them for review.

Each table is treated as a sheet of a workbook. In Word's XML, a table (tbl) has rows (tr) of cells
(tc), which hold paragraphs (p) of runs (r) of text (t). The formatting of each is in a child such
as rPr or tcPr. Struck-out text is treated as deleted.

A CAT tool is a computer-assisted translation tool. `elements` yields the outermost XML elements
with the given tags. An `Element`'s tag has no namespace prefix, and its `get` returns "" for a
missing attribute. `where` is the file's name, for messages.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

from mttune.corpus.files import File
from mttune.corpus.formats.column_names import header_score, role_of
from mttune.corpus.formats.grid import CoveredCell, Sheets, without_struck
from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.sheet import translation_columns
from mttune.corpus.formats.table import Rows, Table, is_blank
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.limits import MAX_COLUMNS
from mttune.errors import InputError, error_at

DOCUMENT_PART = "word/document.xml"

_STYLES_PART = "word/styles.xml"
# The tags of tracked changes.
_ADDED = ("ins", "moveTo")
_DELETED = ("del", "moveFrom")
# Formatting, field codes, pictures and ruby annotations.
_NOT_TEXT = ("pPr", "rPr", "instrText", "delInstrText", "drawing", "pict", "AlternateContent", "rt")
_TAG_STYLES = {"Tag", "mqInternal"}  # of Trados's and memoQ's inline tags
_MAX_COUNT_DIGITS = 4  # in a number of columns; a longer one is ignored
# The elements that each stand for one character.
_CHARACTERS = {"br": "\n", "cr": "\n", "tab": "\t", "noBreakHyphen": "\u2011"}


class _TrackedCell(str):
    """A cell's text with its tracked changes accepted."""

    before: str  # the text with those changes rejected


def word_tables(file: File) -> Sheets:
    """Return the rows of each table, as sheets called `Table 1`, `Table 2` and so on.

    A table with no header continues the previous one if it is as wide, since Phrase splits a long
    job into several tables.
    """
    struck_styles = _struck_styles(file)
    tables: list[list[list[str]]] = []
    for table in elements(file.member_text(DOCUMENT_PART), file.where, ("tbl",)):
        rows: list[list[str]] = []
        for row in _find_wrapped(table, "tr"):
            above = rows[-1] if rows else []
            rows.append(_row_cells(row, above, struck_styles, file.where))
        if not rows:
            continue
        is_as_wide_as_previous = bool(tables) and len(rows[0]) == len(tables[-1][-1])
        # A header has at least two recognised column names.
        if is_as_wide_as_previous and header_score(rows[0]) < 2:
            tables[-1] += rows
        else:
            tables.append(rows)
    if not tables:
        advice = "export a bilingual one, or save it as plain text"
        raise InputError(f"{file.where}: this Word file holds no table; {advice}")
    return Sheets(
        {f"Table {number}": _numbered_rows(rows) for number, rows in enumerate(tables, 1)}
    )


def _numbered_rows(rows: list[list[str]]) -> Rows:
    """Return the rows that are not blank, each with its number from 1."""
    return [(number, cells) for number, cells in enumerate(rows, 1) if not is_blank(cells)]


def _struck_styles(file: File) -> set[str]:
    """Return the ids of the paragraph and character styles that strike text out."""
    if _STYLES_PART not in file.names:
        return set()
    struck: set[str] = set()
    # Word writes a style after the one that it is based on.
    for style in elements(file.member_text(_STYLES_PART), file.where, ("style",)):
        parents = {parent.get("val") for parent in style.children("basedOn")}
        if _is_struck(style, default=bool(parents & struck)):
            struck.add(style.get("styleId"))
    return struck


def _find_wrapped(parent: Element, tag: str) -> Iterator[Element]:
    """Yield the outermost descendants with this tag.

    Rows and cells need not be direct children, since Word may wrap them in a content control (sdt).
    """
    for item in parent.content:
        if isinstance(item, Element) and item.tag == tag:
            yield item
        elif isinstance(item, Element):
            yield from _find_wrapped(item, tag)


def _property_values(element: Element, group: str, name: str) -> list[str]:
    """Return the values of one of an element's properties, such as gridSpan in the group tcPr.

    The list is empty if the property is not set. It holds "" for one that is set without a value.
    """
    return [
        setting.get("val")
        for properties in element.children(group)
        for setting in properties.children(name)
    ]


def _int_property(element: Element, group: str, name: str, default: int) -> int:
    """Return the first value of a property that is a small whole number, or else `default`."""
    for value in _property_values(element, group, name):
        if value.isdecimal() and len(value) <= _MAX_COUNT_DIGITS:
            return int(value)
    return default


def _is_struck(run_or_style: Element, default: bool) -> bool:
    """Return whether single or double strike-through is on, or `default` if neither is set."""
    values = _property_values(run_or_style, "rPr", "strike")
    values += _property_values(run_or_style, "rPr", "dstrike")
    if not values:
        return default
    return any(value not in ("0", "false", "off") for value in values)


def _row_cells(row: Element, above: list[str], struck_styles: set[str], where: str) -> list[str]:
    """Return a row's cells, one for each column of the table's grid.

    A cell that is merged with the one in the row `above` repeats its text, as a `CoveredCell`. A
    cell that spans several columns is followed by empty ones.
    """
    # `gridBefore` is the number of columns that the row skips at its start.
    cells = [""] * _int_property(row, "trPr", "gridBefore", 0)
    for element in _find_wrapped(row, "tc"):
        column = len(cells)
        # The top cell of a vertical merge says "restart".
        vertical_merges = _property_values(element, "tcPr", "vMerge")
        is_covered = any(value != "restart" for value in vertical_merges)
        if is_covered and column < len(above) and above[column]:
            cells.append(CoveredCell(above[column]))
        else:
            # Leaving out deleted text accepts the changes, and leaving out added text rejects them.
            cell = _TrackedCell(without_struck(_runs(element, _DELETED, struck_styles)).strip())
            cell.before = without_struck(_runs(element, _ADDED, struck_styles)).strip()
            cells.append(cell)
        cells += [""] * (_int_property(element, "tcPr", "gridSpan", 1) - 1)
        if len(cells) > MAX_COLUMNS:
            raise error_at(where, row.line, f"more than the limit of {MAX_COLUMNS:,} columns")
    return cells


def _runs(
    element: Element, left_out: Collection[str], struck_styles: set[str], is_struck: bool = False
) -> Iterator[tuple[str, bool]]:
    """Yield the pieces of an element's text, each with whether it is struck out.

    Text inside the `left_out` tags is skipped, and so are CAT tools' inline tags. A paragraph ends
    with a line break. `is_struck` is inherited from the enclosing element.
    """
    if element.tag in left_out or element.tag in _NOT_TEXT:
        return
    if element.tag in ("t", "delText"):
        yield element.text(), is_struck
    elif element.tag in _CHARACTERS:
        yield _CHARACTERS[element.tag], is_struck
    elif element.tag == "p":
        is_struck = not struck_styles.isdisjoint(_property_values(element, "pPr", "pStyle"))
    elif element.tag == "r":
        styles = set(_property_values(element, "rPr", "rStyle"))
        if styles & _TAG_STYLES:
            return
        is_struck = _is_struck(element, default=is_struck or bool(styles & struck_styles))
    for item in element.content:
        if isinstance(item, Element):
            yield from _runs(item, left_out, struck_styles, is_struck)
    if element.tag == "p":
        yield "\n", False


def with_changes_rejected(table: Table) -> Table:
    """Add a column of raw output, if the table's only translation has tracked changes.

    The new column is that translation with the changes rejected. Any other table is returned as it
    is. A reviewer's changes are thus read as the post-edit of the text that was there before them.
    """
    # A column such as `PE (seconds)` is not a translation.
    text_columns = [
        index for index in translation_columns(table) if not all(map(is_score, table.column(index)))
    ]
    if len(text_columns) != 1:
        return table
    index = text_columns[0]
    # Only a `_TrackedCell` has `before`. Any other cell is copied as it is.
    rows = [
        (line, [*cells, getattr(cells[index], "before", cells[index])])
        for line, cells in table.rows
    ]
    if all(cells[index] == cells[-1] for _, cells in rows):
        return table
    header = [*table.header, "MT (changes rejected)"]
    # A column named as raw output, such as `MT`, now holds the post-edit, so it is renamed.
    if role_of(header[index]) == "hypothesis":
        header[index] = "Post-edit (changes accepted)"
    return replace(table, header=header, rows=rows)
