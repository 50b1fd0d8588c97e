"""Write corrections back into an xlsx or ods workbook, keeping its charts, formulas and styles.

A workbook is a zip archive of XML files, called *parts*. Only the XML of the changed cells is
replaced. A part's XML is held with one character for each byte of UTF-8, since the parser gives
positions in bytes, and a `Splice(first, stop, new)` replaces a span of it.

A *row* is the index of a segment in the table that was read. A *row number* is that of a sheet's
row, counted from 1.

A cell's *mapped text* lists all the characters that it stores, each with its span in the XML. If
the reader saw other text, as it does with struck-out words, `Document.accepts` notices the
difference and leaves the cell alone. A *locked* character cannot be changed. `lock_line_breaks`
turns each line break into a locked space, and strips both ends, as reading the file did.

An `Element`'s tag has no namespace prefix, and its `get` returns "" for a missing attribute. Its
`outer_span` includes its own tags, and its `inner_span` does not. `iter_content` yields its
children, and the mapped text between them.
"""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from mttune.corpus.archives import replace_members
from mttune.corpus.editing.document import Document
from mttune.corpus.editing.formulas import may_depend_on, recalculation_splice
from mttune.corpus.editing.mapped_text import MappedText, hide_markup, lock_line_breaks, locked_char
from mttune.corpus.editing.xml_text import (
    escape_xml,
    inner_span,
    iter_content,
    outer_span,
    to_byte_string,
)
from mttune.corpus.formats.ods import CONTENT_PART, cells_of, ods_space, repeat_count
from mttune.corpus.formats.table import Table
from mttune.corpus.formats.xlsx import ESCAPED_CHARACTER, Book, column_index
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.support.splices import Splice, apply_splices, apply_splices_in_span

# Characters that XML forbids. One of them would make the whole file unreadable.
_FORBIDDEN_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# The start of an opening or closing tag, with any namespace prefix: the `</x:` of `</x:row>`.
_TAG_START = re.compile(r"<(?P<slash>/?)(?P<prefix>\w+:)?(?=\w)")
# The stated size of an xlsx sheet, such as `<dimension ref="A1:C9"/>`.
_DIMENSION = re.compile(r"<(?:\w+:)?dimension [^>]*/>")
# The attribute with which one ods cell stands for several: ` table:number-columns-repeated="3"`.
_REPEAT_ATTRIBUTE = re.compile(r"""\s[\w:]*number-columns-repeated=["']\d+["']""")


class _WorkbookDocument(Document):
    """What xlsx and ods have in common: reading XML parts, and repacking the archive."""

    is_text = False  # its bytes must not be sent to a terminal

    def __init__(self, table: Table, column: int, data: bytes) -> None:
        """`table` was read from the file's bytes, `data`, and its `column` has the translations."""
        super().__init__(table.where, table.column(column))
        self._table = table
        self._data = data
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        # For each row, its translation's sheet name, row number and column index (from 0).
        self._addresses = [
            (sheet, row_number, sheet_columns[column])
            for sheet, row_number, sheet_columns in table.addresses
        ]
        self._sheets = {sheet for sheet, _, _ in self._addresses}
        self._xml: dict[str, str] = {}  # of each part that has been parsed, by its name
        # The XML element of each sheet name and row number. A subclass fills this in.
        self._row_elements: dict[tuple[str, int], Element] = {}

    def accepts(self, row: int, splices: Sequence[Splice]) -> bool:
        """Return whether these edits can be written to a row. XML must allow their characters."""
        if any(_FORBIDDEN_IN_XML.search(splice.new) for splice in splices):
            return False
        return super().accepts(row, splices)

    def _parse_part(self, part: str, tag: str) -> Iterator[Element]:
        """Return a part's elements with this tag, and keep its XML. A missing part has none."""
        if part not in self._archive.namelist():
            return iter(())
        text = self._archive.read(part).decode("utf-8-sig").lstrip()
        self._xml[part] = to_byte_string(text)
        return elements(text, f"{self.where}/{part}", (tag,))

    def _repack(self, splices_by_part: Mapping[str, Sequence[Splice]]) -> bytes:
        """Return the bytes of the archive with these splices made in its parts."""
        changed_parts = {}
        for part, splices in splices_by_part.items():
            # Latin-1 turns each character back into the byte that it stands for.
            changed_parts[part] = apply_splices(self._xml[part], splices).encode("latin-1")
        return replace_members(self._data, changed_parts)


class _TextCell(NamedTuple):
    """An xlsx cell that holds text, either inline or as an index into the shared strings."""

    cell: Element  # its `<c>`
    string: Element  # the `<is>` or `<si>` that holds the text
    string_part: str  # the part with that element: the cell's sheet, or the shared strings


class XlsxDocument(_WorkbookDocument):
    """One column of translations in an xlsx workbook."""

    def __init__(self, table: Table, column: int, data: bytes) -> None:
        """Parse the shared strings, and the rows of each sheet that the table was read from."""
        super().__init__(table, column, data)
        self._book = Book(self._archive, self.where)  # knows the names of the workbook's parts
        self._shared_strings = list(self._parse_part(self._book.strings_part, "si"))
        for sheet in self._sheets:
            row_number = 0
            for element in self._parse_part(self._book.sheet_parts[sheet], "row"):
                # A row that does not give its number follows the previous row.
                row_number = int(element.get("r") or row_number + 1)
                self._row_elements[sheet, row_number] = element

    def _text_cell(self, row: int) -> _TextCell | None:
        """Return a row's translation cell, or None if it is blank, a number or a formula."""
        sheet, row_number, column = self._addresses[row]
        row_element = self._row_elements.get((sheet, row_number))
        if row_element is None:
            return None
        cell = _cells_by_column(row_element).get(column)
        if cell is None:
            return None

        value = cell.child("v")
        if cell.get("t") == "s" and value is not None:  # the value is a shared string's index
            shared_string = self._shared_strings[int(value.text())]
            return _TextCell(cell, shared_string, self._book.strings_part)
        inline_string = cell.child("is")
        if inline_string is None:
            return None
        return _TextCell(cell, inline_string, self._book.sheet_parts[sheet])

    def mapped_text(self, row: int) -> MappedText:
        """Return a cell's characters, each with its span in the part that holds the string."""
        text_cell = self._text_cell(row)
        if text_cell is None:
            return []
        xml = self._xml[text_cell.string_part]
        # The text is in `<t>` elements: the string's own, or those of its formatted runs, `<r>`.
        text_elements = text_cell.string.children("t")
        for formatted_run in text_cell.string.children("r"):
            text_elements += formatted_run.children("t")

        chars: MappedText = []
        for element in text_elements:
            for item in iter_content(xml, element):
                if isinstance(item, list):  # text, and not a child element
                    chars += item
        # Excel's escapes, such as `_x000D_` for a carriage return, are left out of the text.
        return lock_line_breaks(hide_markup(chars, ESCAPED_CHARACTER, is_space=lambda _: False))

    def with_splices(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """Return the workbook's bytes after each row's splices of the XML of its string.

        If a formula may depend on a changed cell, the workbook is marked for recalculation.
        """
        splices_by_part = defaultdict(list)
        for row, row_splices in splices.items():
            text_cell = self._text_cell(row)
            if text_cell is not None:
                sheet, _, _ = self._addresses[row]
                part = self._book.sheet_parts[sheet]
                splices_by_part[part].append(self._replace_cell(part, text_cell, row_splices))

        # `recalculates` is true if the workbook is already marked in that way.
        if splices and not self._book.recalculates and self._is_used_by_a_formula(splices):
            main_part = self._book.main_part
            settings = next(self._parse_part(main_part, "calcPr"), None)
            splices_by_part[main_part] = [recalculation_splice(self._xml[main_part], settings)]
        return self._repack(splices_by_part)

    def _replace_cell(self, sheet_part: str, text_cell: _TextCell, splices: list[Splice]) -> Splice:
        """Return the splice of a sheet that replaces a cell with one that has the corrected text.

        The new cell has an inline string, since other cells may share the old string. The
        positions of `splices` are in the part that holds the old string.
        """
        string_xml = self._xml[text_cell.string_part]
        string_first, string_stop = inner_span(string_xml, text_cell.string)
        content = apply_splices_in_span(string_xml, string_first, string_stop, splices)

        cell = text_cell.cell
        attributes = ""
        for name in ("r", "s"):  # the cell's address and its style
            if cell.get(name):
                attributes += f' {name}="{escape_xml(cell.get(name))}"'
        first, stop = outer_span(self._xml[sheet_part], cell)
        return Splice(first, stop, self._inline_cell_xml(sheet_part, cell, attributes, content))

    def _is_used_by_a_formula(self, rows: Iterable[int]) -> bool:
        """Return whether a formula on any sheet may depend on one of these rows' translations."""
        changed_rows = defaultdict(list)  # sorted row numbers, by sheet and column number from 1
        for sheet, row_number, column in sorted(self._addresses[row] for row in rows):
            changed_rows[sheet, column + 1].append(row_number)
        return any(
            may_depend_on(formula, sheet, changed_rows)
            for sheet, part in self._book.sheet_parts.items()
            for formula in self._parse_part(part, "f")
        )

    def with_column(self, name: str, texts: Sequence[str]) -> bytes:
        """Return the workbook's bytes with a new column, to the right of all the sheets' cells.

        `name` goes in each sheet's header row, and `texts` has the cell for each row.
        """
        from openpyxl.utils import get_column_letter

        last_index = max(
            max(_cells_by_column(element), default=0) for element in self._row_elements.values()
        )
        column_letters = get_column_letter(last_index + 2)  # the next column, counted from 1

        # The text of each new cell, by its sheet and row number.
        new_cells = dict.fromkeys(self._table.header_addresses, name)
        for (sheet, row_number, _), text in zip(self._addresses, texts, strict=True):
            new_cells[sheet, row_number] = text

        splices_by_part = defaultdict(list)
        for (sheet, row_number), text in new_cells.items():
            part = self._book.sheet_parts[sheet]
            row_element = self._row_elements[sheet, row_number]
            attributes = f' r="{column_letters}{row_number}"'
            content = f"<t>{escape_xml(_escape_control_characters(text))}</t>"
            cell_xml = self._inline_cell_xml(part, row_element, attributes, content)
            _, row_end = inner_span(self._xml[part], row_element)
            splices_by_part[part].append(Splice(row_end, row_end, cell_xml))

        # A sheet's stated size is no longer true. It is only a hint, so it is deleted.
        for part, splices in splices_by_part.items():
            for dimension in _DIMENSION.finditer(self._xml[part]):
                splices.append(Splice(dimension.start(), dimension.end(), ""))
        return self._repack(splices_by_part)

    def _inline_cell_xml(self, part: str, neighbour: Element, attributes: str, content: str) -> str:
        """Return the XML of a cell with these attributes, whose inline string is the XML `content`.

        Its tags get the namespace prefix of `neighbour`, which is an element of the same part.
        `attributes` is XML that starts with a space, such as ` r="B7"`.
        """
        neighbour_tag = next(_TAG_START.finditer(self._xml[part], neighbour.first_byte))
        prefix = neighbour_tag["prefix"] or ""
        # The new text may start or end with a space, so each `<t>` or `<x:t>` must preserve spaces.
        content = re.sub(r"<(?:\w+:)?t>", '<t xml:space="preserve">', content)
        cell_xml = f'<c{attributes} t="inlineStr"><is>{content}</is></c>'
        return _TAG_START.sub(rf"<\g<slash>{prefix}", cell_xml)


def _escape_control_characters(text: str) -> str:
    """Write the characters that XML forbids as Excel does, such as `_x000B_` for a vertical tab."""
    return _FORBIDDEN_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _cells_by_column(row_element: Element) -> dict[int, Element]:
    """Return the cells of an xlsx row by column index, counted from 0."""
    cells = {}
    column = -1
    for cell in row_element.children("c"):
        # A cell without an address, such as `B7`, follows the previous cell.
        column = column_index(cell.get("r"), column)
        cells[column] = cell
    return cells


class OdsDocument(_WorkbookDocument):
    """One column of translations in an ods workbook.

    In ods, one element can stand for several equal rows or cells, and `repeat_count` says for how
    many.
    """

    def __init__(self, table: Table, column: int, data: bytes) -> None:
        """Parse the rows that have text, in each sheet that the table was read from."""
        super().__init__(table, column, data)
        row_counts: defaultdict[str, int] = defaultdict(int)
        for element in self._parse_part(CONTENT_PART, "table-row"):
            sheet = element.inherited("table:name")
            first_number = row_counts[sheet] + 1
            row_counts[sheet] += repeat_count(element, "rows")
            if sheet in self._sheets and element.text().strip():
                for row_number in range(first_number, row_counts[sheet] + 1):
                    self._row_elements[sheet, row_number] = element

    def _find_cell(self, row: int) -> tuple[Element, int] | None:
        """Return the element with a row's translation, or None if the sheet has no such cell.

        With it comes the index of the translation among the equal cells that it stands for.
        """
        sheet, row_number, column = self._addresses[row]
        row_element = self._row_elements.get((sheet, row_number))
        if row_element is None:
            return None
        for cell in cells_of(row_element):
            width = repeat_count(cell, "columns")
            if column < width:
                return cell, column
            column -= width
        return None

    def mapped_text(self, row: int) -> MappedText:
        """Return a cell's characters, each with its span in the XML, or [] if it is not text."""
        location = self._find_cell(row)
        if location is None:
            return []
        cell, _ = location
        # Such a cell's text only displays its value, and is regenerated when the file is opened.
        if (
            cell.get("formula")
            or cell.get("string-value")
            or cell.get("office:value-type") not in ("", "string")
        ):
            return []
        chars: MappedText = []
        for paragraph in cell.children("p"):
            chars += self._map_element(paragraph, depth=0)
            chars.append(locked_char("\n"))
        return lock_line_breaks(chars)

    def _map_element(self, element: Element, depth: int) -> MappedText:
        """Return the characters in an element and its descendants, leaving out comments.

        `depth` is the number of formatting elements around them. White space that is stored as an
        element, such as `<text:tab/>`, cannot be changed.
        """
        chars: MappedText = []
        for item in iter_content(self._xml[CONTENT_PART], element, depth):
            if isinstance(item, list):  # text, and not a child element
                chars += item
                continue
            white_space = ods_space(item)
            if white_space is not None:
                chars += [locked_char(character) for character in white_space]
            elif item.tag != "annotation":
                chars += self._map_element(item, depth + 1)
        return chars

    def with_splices(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """Return the workbook's bytes after each row's splices of the XML.

        An element that stands for several equal cells is split, so that only one of them changes.
        """
        xml = self._xml[CONTENT_PART]
        replacements = {}  # by position, since equal rows may share one element
        for row, row_splices in splices.items():
            location = self._find_cell(row)
            assert location is not None
            cell, copies_before = location
            copies_after = repeat_count(cell, "columns") - copies_before - 1

            first, stop = outer_span(xml, cell)
            corrected = apply_splices_in_span(xml, first, stop, row_splices)
            old_cell = _REPEAT_ATTRIBUTE.sub("", xml[first:stop], count=1)
            new_cell = _REPEAT_ATTRIBUTE.sub("", corrected, count=1)
            cells = old_cell * copies_before + new_cell + old_cell * copies_after
            replacements[first] = Splice(first, stop, cells)
        return self._repack({CONTENT_PART: list(replacements.values())})
