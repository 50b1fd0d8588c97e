"""The bilingual tables of a Word file, as CAT tools export them for review."""

from dataclasses import replace

from mttune.corpus.formats.column_names import count_known
from mttune.corpus.formats.table import Rows, Table
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.limits import MAX_COLUMNS
from mttune.corpus.roles.columns import TARGET_ROLES, Columns
from mttune.errors import InputError, error_at

DOCUMENT_PART = "word/document.xml"

_ADDED, _DELETED = ("ins", "moveTo"), ("del", "moveFrom")
_NOT_TEXT = ("pPr", "instrText", "delInstrText", "drawing", "pict", "AlternateContent", "rt")
_TAG_STYLES = ("Tag", "mqInternal")  # of Trados's and memoQ's inline tags
_CHARACTERS = {"p": "\n", "br": "\n", "cr": "\n", "tab": "\t", "noBreakHyphen": "\u2011"}


class _TrackedCell(str):
    before: str  # with its tracked changes rejected


def word_tables(content: str, where: str) -> dict[str, Rows]:
    """A table with no header of its own goes on from the one before, as Phrase splits a long job."""
    tables: list[Rows] = []
    for table in elements(content, where, ("tbl",)):
        rows = [_cells(row, where) for row in _within(table, "tr")]
        if rows and not (tables and len(rows[0]) == len(tables[-1][-1][1]) and count_known(rows[0]) < 2):
            tables.append([])
        for cells in rows:
            tables[-1].append((len(tables[-1]) + 1, cells))
    if not tables:
        raise InputError(f"{where}: this Word file holds no table; export a bilingual one, or save it as plain text")
    return {f"Table {number}": rows for number, rows in enumerate(tables, 1)}


def _within(holder: Element, tag: str) -> list[Element]:
    """Its rows or cells, which content controls may wrap."""
    inner = (item for item in holder.content if isinstance(item, Element))
    return [each for item in inner for each in ([item] if item.tag == tag else _within(item, tag))]


def _cells(row: Element, where: str) -> list[str]:
    def count(holder: Element, name: str, default: int) -> int:
        found = (each.get("val") for style in holder.children(f"{holder.tag}Pr") for each in style.children(name))
        return next((int(value) for value in found if value.isdecimal() and len(value) < 5), default)

    cells = [""] * count(row, "gridBefore", 0)
    for element in _within(row, "tc"):
        cell = _TrackedCell(_text(element, _DELETED).strip())
        cell.before = _text(element, _ADDED).strip()
        cells += [cell] + [""] * (count(element, "gridSpan", 1) - 1)
        if len(cells) > MAX_COLUMNS:
            raise error_at(where, row.line, f"more than the limit of {MAX_COLUMNS:,} columns")
    return cells


def _text(element: Element, without: tuple[str, str]) -> str:
    if element.tag in ("t", "delText"):
        return element.text()
    is_tag = element.tag == "r" and any(each.get("val") in _TAG_STYLES for each in element.descendants("rStyle"))
    if is_tag or element.tag in without + _NOT_TEXT:
        return ""
    inner = (_text(item, without) for item in element.content if isinstance(item, Element))
    return "".join(inner) + _CHARACTERS.get(element.tag, "")


def with_changes_rejected(table: Table) -> Table:
    """Where the one translation has tracked changes, it holds both the raw output and the post-edit."""
    found = Columns(table).with_role(*TARGET_ROLES)
    if len(found) != 1:
        return table
    index, header = found[0], list(table.header)
    rows = [(line, [*cells, getattr(cells[index], "before", cells[index])]) for line, cells in table.rows]
    if all(cells[index] == cells[-1] for _, cells in rows):
        return table
    if Columns(table).role(index) == "hypothesis":
        header[index] = "Post-edit (changes accepted)"
    return replace(table, header=[*header, "MT (changes rejected)"], rows=rows)
