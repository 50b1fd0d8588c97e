"""Write changed cells back into a workbook. Nothing else is touched, so charts, formulas and styles stay.

A cell's letters are all that it stores. Where the reader saw other text, as with struck words,
`Document.takes` notices the difference and leaves the cell alone.
"""

import io
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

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
from mttune.corpus.formats.ods import CONTENT_PART, cells_of, ods_space, repeats
from mttune.corpus.formats.table import Table
from mttune.corpus.formats.xlsx import ESCAPED, Book, column_index
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.support.splices import Splice, spliced, spliced_part

_NOT_XML = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
)  # one would make the file unreadable
_REPEATED = re.compile(r"""\s[\w:]*number-columns-repeated=["']\d+["']""")


class _Workbook(Document):
    is_text = False

    def __init__(self, table: Table, column: int, data: bytes) -> None:
        super().__init__(table.where, table.column(column))
        self._table = table
        self._data = data
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        # Each segment's sheet, row number and column index.
        self._addresses = [(sheet, row, columns[column]) for sheet, row, columns in table.addresses]
        self._sheets = {sheet for sheet, _, _ in self._addresses}
        self._parts: dict[str, str] = {}  # the raw XML of each member that has been read

    def takes(self, row: int, splices: Sequence[Splice]) -> bool:
        if any(_NOT_XML.search(splice.new) for splice in splices):
            return False
        return super().takes(row, splices)

    def _elements(self, part: str, tag: str) -> Iterator[Element]:
        if part not in self._archive.namelist():
            return iter(())
        text = self._archive.read(part).decode("utf-8-sig").lstrip()
        self._parts[part] = as_bytes(text)
        return elements(text, f"{self.where}/{part}", (tag,))

    def _saved(self, changes: Mapping[str, Sequence[Splice]]) -> bytes:
        changed = {}
        for part, splices in changes.items():
            changed[part] = spliced(self._parts[part], splices).encode("latin-1")
        return repacked(self._data, changed)


class _String(NamedTuple):
    """A cell of text in an xlsx file."""

    cell: Element
    part: str  # that holds the text: the cell's sheet, or the shared strings
    holder: Element  # of the text, in that part


class Xlsx(_Workbook):
    def __init__(self, table: Table, column: int, data: bytes) -> None:
        super().__init__(table, column, data)
        self._book = Book(self._archive, self.where)
        self._strings = list(self._elements(self._book.strings_part, "si"))
        self._rows: dict[tuple[str, int], Element] = {}
        for sheet in self._sheets:
            number = 0
            for row in self._elements(self._book.sheet_parts[sheet], "row"):
                number = int(row.get("r") or number + 1)
                self._rows[sheet, number] = row

    def _string(self, row: int) -> _String | None:
        """Return a segment's cell, or None if it is blank, a number or a formula."""
        sheet, number, column = self._addresses[row]
        if (sheet, number) not in self._rows:
            return None
        cell = _by_column(self._rows[sheet, number]).get(column)
        if cell is None:
            return None
        if cell.get("t") == "s" and (index := cell.child("v")):
            return _String(cell, self._book.strings_part, self._strings[int(index.text())])
        inline = cell.child("is")
        return _String(cell, self._book.sheet_parts[sheet], inline) if inline else None

    def cell(self, row: int) -> Cell:
        string = self._string(row)
        if string is None:
            return []
        letters: Cell = []
        for run in [string.holder, *string.holder.children("r")]:
            for text in run.children("t"):
                for item in content_of(self._parts[string.part], text):
                    if isinstance(item, list):
                        letters += item
        return on_one_line(with_markup_hidden(letters, ESCAPED, lambda _: False))

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        changes = defaultdict(list)
        for row, own_splices in splices.items():
            string = self._string(row)
            if string is not None:
                part = self._book.sheet_parts[self._addresses[row][0]]
                changes[part].append(self._changed_cell(part, string, own_splices))
        if splices and not self._book.recalculates and self._is_used_by_a_formula(splices):
            changes[self._book.main_part] = [self._recalculation()]
        return self._saved(changes)

    def _changed_cell(self, part: str, string: _String, splices: list[Splice]) -> Splice:
        """Replace a cell with one that holds its own text, since other cells may share its string."""
        raw = self._parts[string.part]
        content = spliced_part(raw, *inner_span(raw, string.holder), splices)
        cell = string.cell
        attributes = "".join(
            f' {name}="{escaped(cell.get(name))}"' for name in ("r", "s") if cell.get(name)
        )
        return Splice(
            *outer_span(self._parts[part], cell), self._inline(part, cell, attributes, content)
        )

    def _is_used_by_a_formula(self, rows: Iterable[int]) -> bool:
        changed = defaultdict(list)
        for sheet, number, column in sorted(self._addresses[row] for row in rows):
            changed[sheet, column + 1].append(number)
        return any(
            _may_use(formula, sheet, changed)
            for sheet, part in self._book.sheet_parts.items()
            for formula in self._elements(part, "f")
        )

    def _recalculation(self) -> Splice:
        """Ask for new results when the workbook is opened, since formulas keep their old ones in the file."""
        settings = next(self._elements(self._book.main_part, "calcPr"), None)
        book = self._parts[self._book.main_part]
        if settings is not None:
            first, stop = outer_span(book, settings)
            others = re.sub(r"""\sfullCalcOnLoad=["']\w*["']""", "", book[first:stop])
            return Splice(first, stop, others.replace("calcPr", 'calcPr fullCalcOnLoad="1"', 1))
        # The schema fixes its place: after the last of these.
        *_, last = re.finditer(
            r"</?(\w+:)?(?:sheets|functionGroups|externalReferences|definedNames)\b[^>]*>", book
        )
        return Splice(last.end(), last.end(), f'<{last[1] or ""}calcPr fullCalcOnLoad="1"/>')

    def with_column(self, name: str, texts: Sequence[str]) -> bytes:
        from openpyxl.utils import get_column_letter

        last_index = max(max(_by_column(row), default=0) for row in self._rows.values())
        letters = get_column_letter(last_index + 2)  # it counts from 1
        cells = dict.fromkeys(self._table.header_addresses, name)
        for (sheet, number, _), text in zip(self._addresses, texts, strict=True):
            cells[sheet, number] = text
        changes = defaultdict(list)
        for (sheet, number), text in cells.items():
            part = self._book.sheet_parts[sheet]
            row = self._rows[sheet, number]
            _, end = inner_span(self._parts[part], row)
            stored = _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
            cell = self._inline(part, row, f' r="{letters}{number}"', f"<t>{escaped(stored)}</t>")
            changes[part].append(Splice(end, end, cell))
        # A sheet's stated size is only a hint, and no longer true.
        for part, splices in changes.items():
            for size in re.finditer(r"<(?:\w+:)?dimension [^>]*/>", self._parts[part]):
                splices.append(Splice(*size.span(), ""))
        return self._saved(changes)

    def _inline(self, part: str, neighbour: Element, attributes: str, content: str) -> str:
        """Return the XML of a cell that holds its own text, with its neighbour's namespace prefix."""
        opening = next(re.compile(r"<(\w+:)?").finditer(self._parts[part], neighbour.first_byte))
        prefix = opening[1] or ""
        content = re.sub(r"<(?:\w+:)?t>", '<t xml:space="preserve">', content)
        cell = f'<c{attributes} t="inlineStr"><is>{content}</is></c>'
        return re.sub(r"<(/?)(?:\w+:)?(?=\w)", rf"<\1{prefix}", cell)


def _may_use(formula: Element, home: str, changed: Mapping[tuple[str, int], list[int]]) -> bool:
    """Tell whether a formula on the sheet `home` refers to a changed cell, or to what we cannot follow.

    `changed` holds the sorted row numbers for each sheet and column number.
    """
    from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
    from openpyxl.utils import range_boundaries

    try:
        tokens = Tokenizer(f"={formula.text()}").items
        references = [
            token.value.rpartition("!") for token in tokens if token.subtype == Token.RANGE
        ]
        ranges = [(sheet, range_boundaries(area)) for sheet, _, area in references]
    except (TokenizerError, ValueError, IndexError):
        return True
    for sheet, (left, top, right, bottom) in ranges:
        if (
            formula.get("t") == "shared" or ":" in sheet
        ):  # it stands for other formulas, or spans sheets
            return True
        name = sheet.strip("'").replace("''", "'") or home
        for (changed_sheet, column), rows in changed.items():
            has_column = (left or 1) <= column <= (right or column)
            has_row = bisect_left(rows, top or 1) < bisect_right(rows, bottom or rows[-1])
            if changed_sheet.casefold() == name.casefold() and has_column and has_row:
                return True
    return re.search("INDIRECT|OFFSET", formula.text()) is not None


def _by_column(row: Element) -> dict[int, Element]:
    cells = {}
    column = -1
    for cell in row.children("c"):
        column = column_index(cell.get("r"), column)
        cells[column] = cell
    return cells


class Ods(_Workbook):
    def __init__(self, table: Table, column: int, data: bytes) -> None:
        super().__init__(table, column, data)
        self._rows: dict[tuple[str, int], Element] = {}
        row_counts: defaultdict[str, int] = defaultdict(int)
        for row in self._elements(CONTENT_PART, "table-row"):
            sheet = row.inherited("table:name")
            first = row_counts[sheet] + 1
            row_counts[sheet] += repeats(row, "rows")
            if sheet in self._sheets and row.text().strip():
                for number in range(first, row_counts[sheet] + 1):
                    self._rows[sheet, number] = row

    def _element(self, row: int) -> tuple[Element, int] | None:
        """Return the element that holds a segment, and its index among the equal cells that this stands for."""
        sheet, number, column = self._addresses[row]
        if (sheet, number) not in self._rows:
            return None
        for cell in cells_of(self._rows[sheet, number]):
            if column < repeats(cell, "columns"):
                return cell, column
            column -= repeats(cell, "columns")
        return None

    def cell(self, row: int) -> Cell:
        found = self._element(row)
        if found is None:
            return []
        cell, _ = found
        # Such a cell's text only shows its value, and would be made anew when the file is opened.
        if (
            cell.get("formula")
            or cell.get("string-value")
            or cell.get("office:value-type") not in ("", "string")
        ):
            return []
        letters: Cell = []
        for paragraph in cell.children("p"):
            letters += self._letters(paragraph, 0)
            letters.append(Letter("\n", 0, 0, LOCKED))
        return on_one_line(letters)

    def _letters(self, element: Element, depth: int) -> Cell:
        letters: Cell = []
        for item in content_of(self._parts[CONTENT_PART], element, depth):
            if isinstance(item, list):
                letters += item
            elif (space := ods_space(item)) is not None:
                letters += [Letter(character, 0, 0, LOCKED) for character in space]
            elif item.tag != "annotation":
                letters += self._letters(item, depth + 1)
        return letters

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        raw = self._parts[CONTENT_PART]
        changes = {}  # by position, since equal rows are one element
        for row, own_splices in splices.items():
            found = self._element(row)
            assert found is not None
            cell, before = found
            after = repeats(cell, "columns") - before - 1
            first, stop = outer_span(raw, cell)
            old = _REPEATED.sub("", raw[first:stop], count=1)
            new = _REPEATED.sub("", spliced_part(raw, first, stop, own_splices), count=1)
            changes[first] = Splice(first, stop, old * before + new + old * after)
        return self._saved({CONTENT_PART: list(changes.values())})
