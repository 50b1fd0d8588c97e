"""Read the sheets of an xlsx workbook, in the usual form or as Strict Open XML.

A workbook is a zip archive of XML files, which are called parts. Tags are matched without their
namespace, in which alone the two forms' tags differ.

Struck-out text is treated as deleted, and a cell whose text cannot be known is UNREADABLE. A number
or a date is a `ValueCell`, which holds both its exact value and its displayed text.

Later steps treat an UNREADABLE cell as missing. A `Grid` collects a sheet's rows and merged ranges,
and checks the limit on the workbook's cells. `where` is the file's name, for messages.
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

# How Excel stores a control character: a carriage return is `_x000D_`.
ESCAPED_CHARACTER = re.compile("_x([0-9A-Fa-f]{4})_")

# The built-in number formats, such as currencies and dates, that follow the computer's settings.
_LOCALE_FORMAT_IDS = frozenset(
    [*range(5, 9), *range(14, 18), 22, *range(27, 37), 42, 44, *range(50, 82)]
)
_EAST_ASIAN_DATE_IDS = frozenset([*range(27, 37), *range(50, 59)])
_MIN_CELL_BYTES = len("<c/>")
_BLOCK_BYTES = 1 << 20  # read at a time, to count cells

# The pieces of a formatted string: each one's text, and whether it is struck out. None means that
# it follows the cell's font.
_Runs: TypeAlias = list[tuple[str, bool | None]]


class _CellStyle(NamedTuple):
    """The parts of a cell's style that affect how it is read."""

    code: str | None = GENERAL  # the number format, or None if it depends on the locale
    is_date: bool = False
    is_duration: bool = False
    is_struck: bool = False


def xlsx_sheets(data: bytes, where: str) -> Sheets:
    """Return the rows of each sheet of an xlsx file. Hidden sheets are read on demand."""
    with _open_book(data, where) as book:
        visible = [name for name in book.sheet_parts if name not in book.hidden]
        book.check_stored_cells(visible)
        grids = {}
        cell_count = 0
        for name in visible:
            grids[name] = book.grid(name, cell_count)
            cell_count = grids[name].cell_count
        hidden = {name: partial(_read_hidden_sheet, data, where, name) for name in book.hidden}
    return Sheets({name: grid.rows() for name, grid in grids.items()}, hidden)


def _read_hidden_sheet(data: bytes, where: str, name: str) -> Rows:
    """Open the workbook again, and return the rows of one sheet."""
    with _open_book(data, where) as book:
        book.check_stored_cells([name])
        return book.grid(name, 0).rows()


@contextmanager
def _open_book(data: bytes, where: str) -> Iterator["Book"]:
    """Open a workbook. Errors from malformed content, even in the block, become InputError."""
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
        """Find the workbook's parts and sheets, without reading any cells."""
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

        self._archive = archive
        self._where = where
        names = [name for name in archive.namelist() if re.fullmatch(r"xl/workbook\d*\.xml", name)]
        self.main_part = names[0] if names else "xl/workbook.xml"
        part_by_id = {}
        part_by_type = {}
        # The workbook's relationships give the path of each sheet, and of the strings and the
        # styles.
        for link in fromstring(archive.read(f"xl/_rels/{posixpath.basename(self.main_part)}.rels")):
            part = posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:]
            part_by_id[link.get("Id")] = part
            part_by_type[link.attrib["Type"].rpartition("/")[2]] = part
        self.strings_part = part_by_type.get("sharedStrings", "xl/sharedStrings.xml")
        self._styles_part = part_by_type.get("styles", "xl/styles.xml")

        book = fromstring(archive.read(self.main_part))
        self.sheet_parts: dict[str, str] = {}  # each sheet's path in the archive, by its name
        self.hidden: list[str] = []  # the names of the hidden sheets
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            # The attribute `r:id` names the sheet's relationship. Its namespace differs between the
            # two forms.
            ids = [value for name, value in sheet.items() if name.endswith("}id")]
            if not any(ids):
                continue  # a macro module, which has no part
            self.sheet_parts[sheet.attrib["name"]] = part_by_id[ids[0]]
            if sheet.get("state", "visible") != "visible":
                self.hidden.append(sheet.attrib["name"])
        counts_from_1904 = _is_flag_set(book, "workbookPr", "date1904")
        self._epoch: datetime = MAC_EPOCH if counts_from_1904 else WINDOWS_EPOCH
        # Whether the file asks for all its formulas to be calculated when it is opened.
        self.recalculates = _is_flag_set(book, "calcPr", "fullCalcOnLoad")

    def check_stored_cells(self, names: list[str]) -> None:
        """Raise InputError if the sheets with these names have more cells than the limit.

        The cells' tags are only counted, since parsing that many would take minutes.
        """
        parts = [self.sheet_parts[name] for name in names]
        size = sum(self._archive.getinfo(part).file_size for part in parts)
        if size <= MAX_CELLS * _MIN_CELL_BYTES:
            return  # too few bytes to hold more cells than the limit
        count = 0
        for part in parts:
            line = 0
            with self._archive.open(part) as stream:
                while block := stream.read(_BLOCK_BYTES):
                    count += block.count(b"<c ") or block.count(b"<c>")
                    line += block.count(b"<row")
                    check_cell_count(count, self._where, line)

    def grid(self, name: str, cells_before: int) -> Grid:
        """Read a sheet's rows and merged ranges. `cells_before` counts earlier sheets' cells."""
        from openpyxl.utils import range_boundaries

        grid = Grid(self._where, cells_before)
        number = 0
        for element in self._elements(self.sheet_parts[name], ("}row", "}mergeCell")):
            if element.tag.endswith("}row"):
                # A row that does not give its number, `r`, follows the previous row.
                number = int(element.get("r") or number + 1)
                grid.add(number, self._read_row(element))
                continue
            left, top, right, bottom = range_boundaries(element.attrib["ref"])
            # A range of whole rows or columns lacks some bounds, and is ignored. openpyxl counts
            # columns from 1, and `Merge` from 0.
            if left and top and right and bottom:
                grid.merges.append(Merge(top, bottom, left - 1, right - 1))
        return grid

    def _elements(self, part: str, endings: tuple[str, ...]) -> Iterator[Element]:
        """Yield a part's elements whose tags have these endings, clearing each to save memory.

        An ending such as `}row` matches that tag in any namespace. An element must be used before
        the next one is asked for.
        """
        with self._archive.open(part) as stream:
            for _, element in iterparse(stream):
                if element.tag.endswith(endings):
                    yield element
                    element.clear()

    @cached_property
    def _strings(self) -> list[str | _Runs]:
        """The shared strings, to which cells refer by index."""
        if self.strings_part not in self._archive.namelist():
            return []
        return [_read_string(item) for item in self._elements(self.strings_part, ("}si",))]

    @cached_property
    def _styles(self) -> dict[str, _CellStyle]:
        """Each cell style, by its index as a cell's `s` attribute writes it."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format

        if self._styles_part not in self._archive.namelist():
            return {}
        root = fromstring(self._archive.read(self._styles_part))
        struck_fonts = [_is_struck(font) for font in root.iterfind("{*}fonts/{*}font")]
        custom_codes = {
            int(item.attrib["numFmtId"]): item.get("formatCode") or GENERAL
            for item in root.iterfind("{*}numFmts/{*}numFmt")
        }
        styles = {}
        for index, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
            format_id = int(style.get("numFmtId", 0))
            font_id = int(style.get("fontId", 0))
            code = custom_codes.get(format_id) or BUILTIN_FORMATS.get(format_id, GENERAL)
            is_built_in = format_id not in custom_codes
            styles[str(index)] = _CellStyle(
                code=None if is_built_in and format_id in _LOCALE_FORMAT_IDS else code,
                is_date=is_date_format(code) or (is_built_in and format_id in _EAST_ASIAN_DATE_IDS),
                is_duration=is_timedelta_format(code),
                is_struck=font_id < len(struck_fonts) and struck_fonts[font_id],
            )
        return styles

    def _read_row(self, row: Element) -> list[str]:
        """Return a row's cells, up to the last that is not empty."""
        cells: list[str] = []
        column = -1
        for cell in row:
            column = column_index(cell.get("r"), column)
            # A cell without children has no value.
            if len(cell) and (text := self._read_cell(cell)):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
        return cells

    def _read_cell(self, cell: Element) -> str:
        """Return the text of a <c> element, from its type, its value and its style."""
        # The types: n number, s shared string, str formula's text, b boolean, e error, d date.
        cell_type = cell.get("t", "n")
        style = self._styles.get(cell.get("s", "0")) or _CellStyle()
        value = None
        has_formula = False
        # The children: <v> is the stored value, <f> a formula, and <is> an inline string.
        for child in cell:
            if child.tag.endswith("}v"):
                value = child.text or ""
            elif child.tag.endswith("}f"):
                has_formula = True
            elif child.tag.endswith("}is"):
                return _visible_text(_read_string(child), style)
        if cell_type == "str" and value is not None:  # it may be empty
            return _visible_text(_unescape(value), style)
        if not value:
            return UNREADABLE if has_formula else ""  # a formula may have no saved result
        if cell_type == "s":
            return _visible_text(self._strings[int(value)], style)
        if cell_type == "e" or style.is_struck:
            return UNREADABLE
        if cell_type == "b":
            return "TRUE" if value in ("1", "true") else "FALSE"
        if has_formula and value == "0" and self.recalculates:
            # XlsxWriter and its like cannot calculate, so they save 0 for every formula.
            return ValueCell.of(value, lambda: UNREADABLE)
        return self._read_number(value, cell_type, style)

    def _read_number(self, stored: str, cell_type: str, style: _CellStyle) -> str:
        """Return a number or a date as a ValueCell, or as plain text if it is only digits.

        `stored` is the text of the cell's <v>, and `cell_type` is its attribute `t`. The displayed
        text is worked out only if it is asked for.
        """
        if style.code == GENERAL and stored.isdecimal():
            return stored
        from openpyxl.utils.datetime import from_excel, from_ISO8601, to_excel

        # Strict Open XML stores a date as text, not as a count of days.
        if cell_type == "d":
            moment = from_ISO8601(stored)
            stored = str(to_excel(moment, self._epoch))  # type: ignore[no-untyped-call]
        number = float(stored)
        value = stored if stored.isdecimal() else as_cell(number)  # a long id does not fit a float
        if style.is_date or cell_type == "d":
            # A number that is not a valid date stays a number.
            with suppress(OverflowError, ValueError):
                value = str(from_excel(number, self._epoch, timedelta=style.is_duration))
        return ValueCell.of(value, partial(shown_number, number, style.code, self._epoch))


def column_index(reference: str | None, previous: int) -> int:
    """Return the column, from 0, of a reference such as `B7`, or else `previous` + 1.

    `previous` is the column of the cell before it in the row, or -1 for the first cell.
    """
    if not reference:
        return previous + 1
    return _column_of_letters(reference.rstrip("0123456789"))


@cache
def _column_of_letters(letters: str) -> int:
    """Return the index of a column from its letters: `A` is 0, and `AA` is 26."""
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters) - 1


def _is_flag_set(book: Element, tag: str, attribute: str) -> bool:
    """Return whether a boolean attribute is true on the workbook's child with this tag."""
    return any(item.get(attribute) in ("1", "true") for item in book.iterfind("{*}" + tag))


def _is_struck(font: Element) -> bool:
    """Return whether a font, or a run's formatting, has strike-through turned on."""
    return any(item.get("val") not in ("0", "false") for item in font.iterfind("{*}strike"))


def _read_string(item: Element) -> str | _Runs:
    """Return a shared or inline string, without its phonetic guide.

    It is a `str` if it has no formatting of its own, and otherwise a list of runs.
    """
    runs: _Runs = []
    for child in item:
        if child.tag.endswith("}t"):
            runs.append((_unescape(child.text or ""), None))
        elif child.tag.endswith("}r"):
            font = child.find("{*}rPr")
            is_struck = None if font is None else _is_struck(font)
            runs.append((_unescape(child.findtext("{*}t", "")), is_struck))
    if len(runs) == 1:
        text, is_struck = runs[0]
        if is_struck is None:
            return text
    return runs


def _visible_text(string: str | _Runs, style: _CellStyle) -> str:
    """Return a string without its struck-out parts, or UNREADABLE if all of it is struck out."""
    if isinstance(string, str):
        return without_struck([(string, True)]) if style.is_struck else string
    return without_struck(
        (text, style.is_struck if is_struck is None else is_struck) for text, is_struck in string
    )


def _unescape(text: str) -> str:
    """Decode escapes such as `_x000D_`. An escaped NUL is dropped."""
    if "_x" not in text:
        return text
    text = ESCAPED_CHARACTER.sub(lambda code: chr(int(code[1], 16)).strip("\0"), text)
    # A character outside the basic plane is escaped as a surrogate pair.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
