"""Read the bilingual tables of a Word file, as CAT tools export them for review."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from mttune.corpus.files import File
from mttune.corpus.formats.column_names import count_known, role_of
from mttune.corpus.formats.grid import CoveredCell, Sheets, without_struck
from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.sheet import translation_columns
from mttune.corpus.formats.table import Rows, Table, is_blank
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.limits import MAX_COLUMNS
from mttune.errors import InputError, error_at

DOCUMENT_PART = "word/document.xml"

_STYLES_PART = "word/styles.xml"
_ADDED = ("ins", "moveTo")
_DELETED = ("del", "moveFrom")
_NOT_TEXT = ("pPr", "rPr", "instrText", "delInstrText", "drawing", "pict", "AlternateContent", "rt")
_TAG_STYLES = {"Tag", "mqInternal"}  # of Trados's and memoQ's inline tags
_CHARACTERS = {"br": "\n", "cr": "\n", "tab": "\t", "noBreakHyphen": "\u2011"}


class _TrackedCell(str):
    before: str  # with its tracked changes rejected


def word_tables(file: File) -> Sheets:
    """Return each table's rows. One with no header goes on from the last, as Phrase splits a long job."""
    struck_styles = _struck_styles(file)
    tables: list[list[list[str]]] = []
    for table in elements(file.member_text(DOCUMENT_PART), file.where, ("tbl",)):
        rows: list[list[str]] = []
        for row in _within(table, "tr"):
            above = rows[-1] if rows else []
            rows.append(_cells(row, above, struck_styles, file.where))
        if not rows:
            continue
        if tables and len(rows[0]) == len(tables[-1][-1]) and count_known(rows[0]) < 2:
            tables[-1] += rows
        else:
            tables.append(rows)
    if not tables:
        advice = "export a bilingual one, or save it as plain text"
        raise InputError(f"{file.where}: this Word file holds no table; {advice}")
    return Sheets({f"Table {number}": _numbered(rows) for number, rows in enumerate(tables, 1)})


def _numbered(rows: list[list[str]]) -> Rows:
    return [(number, cells) for number, cells in enumerate(rows, 1) if not is_blank(cells)]


def _struck_styles(file: File) -> set[str]:
    """Return the ids of the paragraph and character styles that strike text out."""
    if _STYLES_PART not in file.names:
        return set()
    struck: set[str] = set()
    # Word writes a style after the one that it is based on.
    for style in elements(file.member_text(_STYLES_PART), file.where, ("style",)):
        parents = {parent.get("val") for parent in style.children("basedOn")}
        if _is_struck(style, otherwise=bool(parents & struck)):
            struck.add(style.get("styleId"))
    return struck


def _within(holder: Element, tag: str) -> Iterator[Element]:
    """Yield a table's rows or a row's cells, which content controls may wrap."""
    for item in holder.content:
        if isinstance(item, Element) and item.tag == tag:
            yield item
        elif isinstance(item, Element):
            yield from _within(item, tag)


def _settings(element: Element, group: str, name: str) -> list[str]:
    """Return the values of one of an element's properties, such as gridSpan in the group tcPr."""
    return [item.get("val") for holder in element.children(group) for item in holder.children(name)]


def _count(element: Element, group: str, name: str, default: int) -> int:
    for value in _settings(element, group, name):
        if value.isdecimal() and len(value) < 5:
            return int(value)
    return default


def _is_struck(run_or_style: Element, otherwise: bool) -> bool:
    values = _settings(run_or_style, "rPr", "strike") + _settings(run_or_style, "rPr", "dstrike")
    if not values:
        return otherwise
    return any(value not in ("0", "false", "off") for value in values)


def _cells(row: Element, above: list[str], struck_styles: set[str], where: str) -> list[str]:
    cells = [""] * _count(row, "trPr", "gridBefore", 0)
    for element in _within(row, "tc"):
        is_covered = any(value != "restart" for value in _settings(element, "tcPr", "vMerge"))
        if is_covered and len(cells) < len(above) and above[len(cells)]:
            cells.append(CoveredCell(above[len(cells)]))
        else:
            cell = _TrackedCell(without_struck(_runs(element, _DELETED, struck_styles)).strip())
            cell.before = without_struck(_runs(element, _ADDED, struck_styles)).strip()
            cells.append(cell)
        cells += [""] * (_count(element, "tcPr", "gridSpan", 1) - 1)
        if len(cells) > MAX_COLUMNS:
            raise error_at(where, row.line, f"more than the limit of {MAX_COLUMNS:,} columns")
    return cells


def _runs(
    element: Element, left_out: Collection[str], struck_styles: set[str], is_struck: bool = False
) -> Iterator[tuple[str, bool]]:
    """Yield the pieces of text, each with whether it is struck out, but none inside `left_out` tags."""
    if element.tag in left_out or element.tag in _NOT_TEXT:
        return
    if element.tag in ("t", "delText"):
        yield element.text(), is_struck
    elif element.tag in _CHARACTERS:
        yield _CHARACTERS[element.tag], is_struck
    elif element.tag == "p":
        is_struck = not struck_styles.isdisjoint(_settings(element, "pPr", "pStyle"))
    elif element.tag == "r":
        styles = set(_settings(element, "rPr", "rStyle"))
        if styles & _TAG_STYLES:
            return
        is_struck = _is_struck(element, otherwise=is_struck or bool(styles & struck_styles))
    for item in element.content:
        if isinstance(item, Element):
            yield from _runs(item, left_out, struck_styles, is_struck)
    if element.tag == "p":
        yield "\n", False


def with_changes_rejected(table: Table) -> Table:
    """Add a column of raw output, where the only translation has tracked changes."""
    # A column such as `PE (seconds)` is no translation.
    found = [
        index for index in translation_columns(table) if not all(map(is_score, table.column(index)))
    ]
    if len(found) != 1:
        return table
    index = found[0]
    rows = [
        (line, [*cells, getattr(cells[index], "before", cells[index])])
        for line, cells in table.rows
    ]
    if all(cells[index] == cells[-1] for _, cells in rows):
        return table
    header = [*table.header, "MT (changes rejected)"]
    if role_of(header[index]) == "hypothesis":
        header[index] = "Post-edit (changes accepted)"
    return replace(table, header=header, rows=rows)
