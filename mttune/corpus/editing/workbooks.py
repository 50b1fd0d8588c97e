"""Spreadsheets, written back. Only the XML of a changed cell is touched, so charts, formulas and styles all stay."""

import io
import posixpath
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from mttune.corpus.archives import repacked
from mttune.corpus.editing.document import (
    LOCKED,
    Cell,
    Document,
    Letter,
    as_bytes,
    content_of,
    escaped,
    inner_span,
    on_one_line,
    outer_span,
    with_markup_hidden,
)
from mttune.corpus.formats.table import Table
from mttune.corpus.formats.workbook import ESCAPED, ods_space, repeats
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.support.splices import Splice, spliced, spliced_part

_BOOK = "xl/workbook.xml"
_RECALCULATES = re.compile(r"""fullCalcOnLoad=["'](?:1|true)""")
_REPEATED = re.compile(r"""\s[\w:]*number-columns-repeated=["']\d+["']""")


class _Workbook(Document):
    is_text = False

    def __init__(self, table: Table, column: int, data: bytes) -> None:
        super().__init__(table.where, table.column(column))
        self._table, self._data, self._archive = table, data, zipfile.ZipFile(io.BytesIO(data))
        self._addresses = [(sheet, row, columns[column]) for sheet, row, columns in table.addresses]
        self._parts: dict[str, str] = {}

    def _elements(self, part: str, tag: str) -> Iterator[Element]:
        text = self._archive.read(part).decode("utf-8-sig").lstrip() if part in self._archive.namelist() else "<none/>"
        self._parts[part] = as_bytes(text)
        return elements(text, f"{self.where}/{part}", (tag,))

    def _saved(self, splices: Mapping[str, Sequence[Splice]]) -> bytes:
        changed = {name: spliced(self._parts[name], each).encode("latin-1") for name, each in splices.items()}
        return repacked(self._data, changed)


class Xlsx(_Workbook):
    def __init__(self, table: Table, column: int, data: bytes) -> None:
        super().__init__(table, column, data)
        links = list(self._elements("xl/_rels/workbook.xml.rels", "Relationship"))
        targets = {each.get("Id"): posixpath.normpath(posixpath.join("/xl", each.get("Target")))[1:] for each in links}
        shared = (targets[each.get("Id")] for each in links if each.get("Type").endswith("/sharedStrings"))
        self._strings_part = next(shared, "")
        self._strings = list(self._elements(self._strings_part, "si"))
        self._sheets = {each.get("name"): targets[each.get("id")] for each in self._elements(_BOOK, "sheet")}
        self._rows: dict[tuple[str, int], Element] = {}
        for sheet in dict.fromkeys(sheet for sheet, _, _ in self._addresses):
            number = 0
            for row in self._elements(self._sheets[sheet], "row"):
                number = int(row.get("r") or number + 1)
                self._rows[sheet, number] = row

    def _string(self, row: int) -> tuple[Element, str, Element] | None:
        """A cell, and the part and the element that hold its text. None for a number or a formula."""
        sheet, number, column = self._addresses[row]
        cell = _by_column(self._rows[sheet, number]).get(column)
        if cell is not None and cell.get("t") == "s":
            return cell, self._strings_part, self._strings[int(cell.text())]
        inline = cell and cell.child("is")
        return (cell, self._sheets[sheet], inline) if cell and inline else None

    def cell(self, row: int) -> Cell:
        if (found := self._string(row)) is None:
            return []
        _, part, string = found
        texts = [text for holder in [string, *string.children("r")] for text in holder.children("t")]
        items = (item for text in texts for item in content_of(self._parts[part], text))
        letters = [letter for item in items if isinstance(item, list) for letter in item]
        return on_one_line(with_markup_hidden(letters, ESCAPED, lambda _: False))

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """Other cells may share a string, so a changed cell gets its own copy."""
        changes = defaultdict(list)
        for row, each in splices.items():
            if (found := self._string(row)) is not None:
                (cell, part, string), sheet = found, self._sheets[self._addresses[row][0]]
                first, stop = inner_span(self._parts[part], string)
                content = spliced_part(self._parts[part], first, stop, each)
                kept = "".join(f' {name}="{escaped(cell.get(name))}"' for name in ("r", "s") if cell.get(name))
                copy = self._inline(sheet, cell, kept, content)
                changes[sheet].append(Splice(*outer_span(self._parts[sheet], cell), copy))
        if splices and not _RECALCULATES.search(self._parts[_BOOK]) and self._is_used_by_a_formula(splices):
            changes[_BOOK] = [_recalculation(self._parts[_BOOK])]
        return self._saved(changes)

    def _is_used_by_a_formula(self, rows: Iterable[int]) -> bool:
        changed = defaultdict(list)
        for sheet, number, column in sorted(self._addresses[row] for row in rows):
            changed[sheet, column + 1].append(number)
        formulas = ((sheet, each) for sheet, part in self._sheets.items() for each in self._elements(part, "f"))
        return any(_may_use(formula, sheet, changed) for sheet, formula in formulas)

    def with_column(self, name: str, texts: Sequence[str]) -> bytes:
        from openpyxl.utils import get_column_letter

        column = get_column_letter(2 + max(max(_by_column(row), default=0) for row in self._rows.values()))
        cells = dict.fromkeys(self._table.header_addresses, name)
        cells |= {address[:2]: text for address, text in zip(self._addresses, texts, strict=True)}
        changes = defaultdict(list)
        for (sheet, number), text in cells.items():
            part, row = self._sheets[sheet], self._rows[sheet, number]
            end = inner_span(self._parts[part], row)[1]
            cell = self._inline(part, row, f' r="{column}{number}"', f"<t>{escaped(text)}</t>")
            changes[part].append(Splice(end, end, cell))
        for part, each in changes.items():  # the sheet's size is only a hint, and no longer true
            sizes = re.finditer(r"<(?:\w+:)?dimension [^>]*/>", self._parts[part])
            each += [Splice(*found.span(), "") for found in sizes]
        return self._saved(changes)

    def _inline(self, part: str, neighbour: Element, attributes: str, content: str) -> str:
        prefix = next(re.compile(r"<(\w+:)?").finditer(self._parts[part], neighbour.first_byte))[1] or ""
        content = re.sub(r"<(?:\w+:)?t>", '<t xml:space="preserve">', content)
        return re.sub(r"<(/?)(?:\w+:)?(?=\w)", rf"<\1{prefix}", f'<c{attributes} t="inlineStr"><is>{content}</is></c>')


def _may_use(formula: Element, home: str, changed: Mapping[tuple[str, int], list[int]]) -> bool:
    """Whether it refers to one of the rows that changed in each sheet and column, or to what we cannot follow."""
    from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
    from openpyxl.utils import range_boundaries

    try:
        tokens = Tokenizer(f"={formula.text()}").items
        for sheet, _, area in (each.value.rpartition("!") for each in tokens if each.subtype == Token.RANGE):
            left, top, right, bottom = range_boundaries(area)
            if formula.get("t") == "shared" or ":" in sheet:  # it stands for other formulas, or spans sheets
                return True
            for (own, column), rows in changed.items():
                is_on_sheet = own.casefold() == (sheet.strip("'").replace("''", "'") or home).casefold()
                has_row = bisect_left(rows, top or 1) < bisect_right(rows, bottom or rows[-1])
                if is_on_sheet and has_row and (left or 1) <= column <= (right or column):
                    return True
    except (TokenizerError, ValueError, IndexError):
        return True
    return re.search("INDIRECT|OFFSET", formula.text()) is not None


def _recalculation(book: str) -> Splice:
    """Formulas keep their old values in the file, so the workbook asks for new ones when it is opened."""
    if found := re.search(r"(<(?:\w+:)?calcPr)\b([^>]*)>", book):
        others = re.sub(r"""\sfullCalcOnLoad=["']\w*["']""", "", found[2])
        return Splice(*found.span(), f'{found[1]} fullCalcOnLoad="1"{others}>')
    # The schema fixes its place: after the last of these.
    *_, last = re.finditer(r"</?(\w+:)?(?:sheets|functionGroups|externalReferences|definedNames)\b[^>]*>", book)
    return Splice(last.end(), last.end(), f'<{last[1] or ""}calcPr fullCalcOnLoad="1"/>')


def _by_column(row: Element) -> dict[int, Element]:
    from openpyxl.utils import column_index_from_string

    cells, column = {}, -1
    for cell in row.children("c"):
        column = column_index_from_string(cell.get("r").rstrip("0123456789")) - 1 if cell.get("r") else column + 1
        cells[column] = cell
    return cells


class Ods(_Workbook):
    _PART = "content.xml"

    def __init__(self, table: Table, column: int, data: bytes) -> None:
        super().__init__(table, column, data)
        self._rows: dict[tuple[str, int], Element] = {}
        counts: defaultdict[str, int] = defaultdict(int)
        for row in self._elements(self._PART, "table-row"):
            sheet, times = row.inherited("table:name"), repeats(row, "rows")
            if row.text().strip():
                self._rows |= {(sheet, counts[sheet] + number + 1): row for number in range(times)}
            counts[sheet] += times

    def _element(self, row: int) -> tuple[Element, int]:
        """Equal neighbours are written once with their count. This gives that cell, and the place among them."""
        sheet, number, column = self._addresses[row]
        for cell in (item for item in self._rows[sheet, number].content if isinstance(item, Element)):
            if column < repeats(cell, "columns"):
                break
            column -= repeats(cell, "columns")
        return cell, column

    def cell(self, row: int) -> Cell:
        cell = self._element(row)[0]
        paragraphs = [] if cell.get("formula") or cell.get("string-value") else cell.children("p")
        line_end = Letter("\n", 0, 0, LOCKED)
        return on_one_line([letter for each in paragraphs for letter in (*self._letters(each, 0), line_end)])

    def _letters(self, element: Element, depth: int) -> Cell:
        cell: Cell = []
        for item in content_of(self._parts[self._PART], element, depth):
            if isinstance(item, list):
                cell += item
            elif (space := ods_space(item)) is not None:
                cell += [Letter(each, 0, 0, LOCKED) for each in space]
            elif item.tag != "annotation":
                cell += self._letters(item, depth + 1)
        return cell

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        raw, changes = self._parts[self._PART], {}
        for row, each in splices.items():
            cell, place = self._element(row)
            first, stop = outer_span(raw, cell)
            old, new = (_REPEATED.sub("", spliced_part(raw, first, stop, own), 1) for own in ([], each))
            changes[first] = Splice(first, stop, old * place + new + old * (repeats(cell, "columns") - place - 1))
        return self._saved({self._PART: list(changes.values())})
