"""Read the sheets of an xlsx workbook, in the usual form or as Strict Open XML.

Tags are matched without their namespace, which is all that tells the two forms apart.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeAlias
from xml.etree.ElementTree import Element, ParseError, fromstring, iterparse

from mttune.corpus.archives import open_archive
from mttune.corpus.formats.cell_formats import GENERAL, shown_number
from mttune.corpus.formats.grid import Grid, Merge, Sheets, check_cell_count, without_struck
from mttune.corpus.formats.table import UNREADABLE, Rows, ValueCell, as_cell
from mttune.corpus.limits import MAX_CELLS
from mttune.errors import InputError

ESCAPED = re.compile(
    "_x([0-9A-Fa-f]{4})_"
)  # how Excel stores a character such as a carriage return

# The built-in formats that show currencies, dates and the like as the user's computer is set to.
_LOCAL_FORMATS = frozenset(
    [*range(5, 9), *range(14, 18), 22, *range(27, 37), 42, 44, *range(50, 82)]
)
_EAST_ASIAN_DATES = frozenset([*range(27, 37), *range(50, 59)])
_SHORTEST_CELL = len("<c/>")
_BLOCK_BYTES = 1 << 20

# Each run's text, and whether it is struck out. None means as the cell's font is.
_Runs: TypeAlias = list[tuple[str, bool | None]]


class _Style(NamedTuple):
    code: str | None = GENERAL  # None if it depends on the locale
    is_date: bool = False
    is_duration: bool = False
    is_struck: bool = False


def xlsx_sheets(data: bytes, where: str) -> Sheets:
    with _opened(data, where) as book:
        visible = [name for name in book.sheet_parts if name not in book.hidden]
        book.check_stored_cells(visible)
        grids = {}
        cell_count = 0
        for name in visible:
            grids[name] = book.grid(name, cell_count)
            cell_count = grids[name].cell_count
        hidden = {name: partial(_hidden_sheet, data, where, name) for name in book.hidden}
    return Sheets({name: grid.rows() for name, grid in grids.items()}, hidden)


def _hidden_sheet(data: bytes, where: str, name: str) -> Rows:
    with _opened(data, where) as book:
        book.check_stored_cells([name])
        return book.grid(name, 0).rows()


@contextmanager
def _opened(data: bytes, where: str) -> Iterator["Book"]:
    with open_archive(data, where) as archive:
        try:
            yield Book(archive, where)
        except InputError:
            raise
        except (ParseError, LookupError, ValueError, TypeError) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{where}: not a readable .xlsx workbook ({cause})") from None


class Book:
    """An open workbook: which part holds what, and the strings and styles that its sheets share."""

    def __init__(self, archive: zipfile.ZipFile, where: str) -> None:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

        self._archive = archive
        self._where = where
        names = [name for name in archive.namelist() if re.fullmatch(r"xl/workbook\d*\.xml", name)]
        self.main_part = names[0] if names else "xl/workbook.xml"
        part_by_id = {}
        part_by_type = {}
        for link in fromstring(archive.read(f"xl/_rels/{posixpath.basename(self.main_part)}.rels")):
            part = posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:]
            part_by_id[link.get("Id")] = part
            part_by_type[link.attrib["Type"].rpartition("/")[2]] = part
        self.strings_part = part_by_type.get("sharedStrings", "xl/sharedStrings.xml")
        self._styles_part = part_by_type.get("styles", "xl/styles.xml")

        book = fromstring(archive.read(self.main_part))
        self.sheet_parts: dict[str, str] = {}
        self.hidden: list[str] = []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            ids = [value for name, value in sheet.items() if name.endswith("}id")]
            if not any(ids):
                continue  # a macro module, which has no part
            self.sheet_parts[sheet.attrib["name"]] = part_by_id[ids[0]]
            if sheet.get("state", "visible") != "visible":
                self.hidden.append(sheet.attrib["name"])
        self._epoch: datetime = (
            MAC_EPOCH if _is_set(book, "workbookPr", "date1904") else WINDOWS_EPOCH
        )
        self.recalculates = _is_set(book, "calcPr", "fullCalcOnLoad")

    def check_stored_cells(self, names: list[str]) -> None:
        """Refuse too many cells by counting their tags, since parsing them would take minutes."""
        parts = [self.sheet_parts[name] for name in names]
        size = sum(self._archive.getinfo(part).file_size for part in parts)
        if size <= MAX_CELLS * _SHORTEST_CELL:
            return
        count = 0
        for part in parts:
            line = 0
            with self._archive.open(part) as stream:
                while block := stream.read(_BLOCK_BYTES):
                    count += block.count(b"<c ") or block.count(b"<c>")
                    line += block.count(b"<row")
                    check_cell_count(count, self._where, line)

    def grid(self, name: str, cells_before: int) -> Grid:
        from openpyxl.utils import range_boundaries

        grid = Grid(self._where, cells_before)
        number = 0
        for element in self._elements(self.sheet_parts[name], ("}row", "}mergeCell")):
            if element.tag.endswith("}row"):
                number = int(element.get("r") or number + 1)
                grid.add(number, self._row(element))
                continue
            left, top, right, bottom = range_boundaries(element.attrib["ref"])
            if left and top and right and bottom:
                grid.merges.append(Merge(top, bottom, left - 1, right - 1))
        return grid

    def _elements(self, part: str, endings: tuple[str, ...]) -> Iterator[Element]:
        """Yield the elements whose tags end like this, one at a time, since a part may be huge."""
        with self._archive.open(part) as stream:
            for _, element in iterparse(stream):
                if element.tag.endswith(endings):
                    yield element
                    element.clear()

    @cached_property
    def _strings(self) -> list[str | _Runs]:
        if self.strings_part not in self._archive.namelist():
            return []
        return [_string(item) for item in self._elements(self.strings_part, ("}si",))]

    @cached_property
    def _styles(self) -> dict[str, _Style]:
        """Each cell style, by the index that cells refer to it with."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format

        if self._styles_part not in self._archive.namelist():
            return {}
        root = fromstring(self._archive.read(self._styles_part))
        struck_fonts = [_is_struck(font) for font in root.iterfind("{*}fonts/{*}font")]
        own_codes = {
            int(item.attrib["numFmtId"]): item.get("formatCode") or GENERAL
            for item in root.iterfind("{*}numFmts/{*}numFmt")
        }
        styles = {}
        for index, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
            format_id = int(style.get("numFmtId", 0))
            font_id = int(style.get("fontId", 0))
            code = own_codes.get(format_id) or BUILTIN_FORMATS.get(format_id, GENERAL)
            is_built_in = format_id not in own_codes
            styles[str(index)] = _Style(
                code=None if is_built_in and format_id in _LOCAL_FORMATS else code,
                is_date=is_date_format(code) or (is_built_in and format_id in _EAST_ASIAN_DATES),
                is_duration=is_timedelta_format(code),
                is_struck=font_id < len(struck_fonts) and struck_fonts[font_id],
            )
        return styles

    def _row(self, row: Element) -> list[str]:
        """Return a row's cells, up to the last that is not empty."""
        cells: list[str] = []
        column = -1
        for cell in row:
            column = column_index(cell.get("r"), column)
            if len(cell) and (text := self._cell(cell)):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
        return cells

    def _cell(self, cell: Element) -> str:
        kind = cell.get("t", "n")
        style = self._styles.get(cell.get("s", "0")) or _Style()
        value = None
        has_formula = False
        for child in cell:
            if child.tag.endswith("}v"):
                value = child.text or ""
            elif child.tag.endswith("}f"):
                has_formula = True
            elif child.tag.endswith("}is"):
                return _visible(_string(child), style)
        if kind == "str" and value is not None:  # a formula's result, which may be empty
            return _visible(_unescaped(value), style)
        if not value:
            return UNREADABLE if has_formula else ""
        if kind == "s":
            return _visible(self._strings[int(value)], style)
        if kind == "e" or style.is_struck:
            return UNREADABLE
        if kind == "b":
            return "TRUE" if value in ("1", "true") else "FALSE"
        if has_formula and value == "0" and self.recalculates:
            # XlsxWriter and its like cannot calculate, so they save 0 for every formula.
            return ValueCell.of(value, lambda: UNREADABLE)
        return self._number(value, kind, style)

    def _number(self, stored: str, kind: str, style: _Style) -> str:
        if style.code == GENERAL and stored.isdecimal():
            return stored
        from openpyxl.utils.datetime import from_excel, from_ISO8601, to_excel

        # Strict Open XML stores a date as text, not as a count of days.
        if kind == "d":
            stored = str(to_excel(from_ISO8601(stored), self._epoch))  # type: ignore[no-untyped-call]
        number = float(stored)
        value = stored if stored.isdecimal() else as_cell(number)  # a long id does not fit a float
        if style.is_date or kind == "d":
            with suppress(OverflowError, ValueError):  # a number that is no date stays a number
                value = str(from_excel(number, self._epoch, timedelta=style.is_duration))
        return ValueCell.of(value, partial(shown_number, number, style.code, self._epoch))


def column_index(reference: str | None, previous: int) -> int:
    """Return the index of a cell's column. A cell without a reference follows the previous one."""
    if not reference:
        return previous + 1
    return _column_of_letters(reference.rstrip("0123456789"))


@cache
def _column_of_letters(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters) - 1


def _is_set(book: Element, tag: str, attribute: str) -> bool:
    return any(item.get(attribute) in ("1", "true") for item in book.iterfind("{*}" + tag))


def _is_struck(font: Element) -> bool:
    return any(item.get("val") not in ("0", "false") for item in font.iterfind("{*}strike"))


def _string(item: Element) -> str | _Runs:
    """Return a shared or inline string, without its phonetic guide."""
    runs: _Runs = []
    for child in item:
        if child.tag.endswith("}t"):
            runs.append((_unescaped(child.text or ""), None))
        elif child.tag.endswith("}r"):
            font = child.find("{*}rPr")
            is_struck = None if font is None else _is_struck(font)
            runs.append((_unescaped(child.findtext("{*}t", "")), is_struck))
    if len(runs) == 1 and runs[0][1] is None:
        return runs[0][0]
    return runs


def _visible(string: str | _Runs, style: _Style) -> str:
    if isinstance(string, str):
        return without_struck([(string, True)]) if style.is_struck else string
    return without_struck((text, style.is_struck if own is None else own) for text, own in string)


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    text = ESCAPED.sub(lambda code: chr(int(code[1], 16)).strip("\0"), text)
    # A character outside the basic plane is escaped as a surrogate pair.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
