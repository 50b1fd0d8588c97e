"""Spreadsheets: xlsx and ods."""

import io
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from mttune.corpus.formats.column_names import count_known, folded
from mttune.corpus.formats.delimited import HEADER_SEARCH_ROWS, with_guessed_header
from mttune.corpus.formats.table import DateCell, Rows, Table, as_cell, choose_error, under_header
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import is_language, one_language
from mttune.corpus.limits import MAX_CELLS, MAX_COLUMNS, MAX_LINE_CHARACTERS
from mttune.corpus.roles.columns import Columns
from mttune.errors import InputError, error_at

ALL_SHEETS = "all"

ESCAPED = re.compile("_x00([01][0-9A-Fa-f])_")  # how Excel stores a carriage return


def xlsx_sheets(data: bytes, where: str) -> dict[str, Rows]:
    """The rows of each visible sheet."""
    from openpyxl import load_workbook

    sheets: dict[str, Rows] = {}
    cells = 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # type: ignore[attr-defined, union-attr, unused-ignore]
                rows = sheets[sheet.title] = []
                visible = sheet.iter_rows(values_only=True) if sheet.sheet_state == "visible" else ()
                for number, values in enumerate(visible, 1):
                    cells += len(values) + 1
                    _check_size(cells, where, number)
                    texts = [ESCAPED.sub(_unescaped, text) if "_x" in text else text for text in map(as_cell, values)]
                    rows.append((number, texts))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{where}: not a readable .xlsx workbook ({type(error).__name__}: {error})") from None
    return sheets


def _unescaped(code: re.Match[str]) -> str:
    return chr(int(code[1], 16)).strip("\0")


def _check_size(cells: int, where: str, line: int) -> None:
    if cells > MAX_CELLS:
        raise error_at(where, line, f"more than the limit of {MAX_CELLS:,} cells")


def ods_sheets(content: str, where: str) -> dict[str, Rows]:
    """From the archive's content.xml, where a run of equal rows or cells is written once with its count."""
    sheets: dict[str, Rows] = {}
    counted_rows: dict[str, int] = {}
    total = 0
    for row in elements(content, where, ("table-row",)):
        name, cells, blanks = row.inherited("table:name"), list[str](), 0
        number = counted_rows.get(name, 0) + 1
        for cell in (item for item in row.content if isinstance(item, Element)):
            text, times = _ods_text(cell), repeats(cell, "columns")
            if text and len(cells) + blanks + times > MAX_COLUMNS:
                raise error_at(where, number, f"more than the limit of {MAX_COLUMNS:,} columns")
            cells, blanks = (cells + [""] * blanks + [text] * times, 0) if text else (cells, blanks + times)
        times = repeats(row, "rows")
        counted_rows[name] = number + times - 1
        if cells:
            rows = sheets.setdefault(name, [])
            total += times * len(cells) + number - len(rows)
            _check_size(total, where, number)
            rows += [(line, cells if line >= number else []) for line in range(len(rows) + 1, number + times)]
    return sheets


def repeats(element: Element, of: str) -> int:
    return _count(element, f"number-{of}-repeated")


def _count(element: Element, name: str) -> int:
    return int(element.get(name)) if re.fullmatch("[0-9]{1,12}", element.get(name)) else 1


def ods_space(element: Element) -> str | None:
    """The white space that an element stands for, if it stands for any."""
    if element.tag == "s":
        return " " * min(_count(element, "c"), 100)
    return {"tab": "\t", "line-break": "\n"}.get(element.tag)


def _ods_text(cell: Element) -> str:
    def pieces(element: Element) -> Iterator[str]:
        for item in element.content:
            if isinstance(item, str):
                yield item
            elif (space := ods_space(item)) is not None:
                yield space
            elif item.tag != "annotation":
                yield from pieces(item)

    if cell.get("office:value-type") in ("float", "percentage", "currency") and cell.get("office:value"):
        return cell.get("office:value")  # what is shown may be rounded
    text = "\n".join("".join(pieces(paragraph)) for paragraph in cell.children("p"))[: MAX_LINE_CHARACTERS + 1]
    if iso := cell.get("office:date-value"):
        text = DateCell(text)
        text.iso = iso
    return text


def workbook_table(
    sheets: dict[str, Rows], where: str, kind: str, sheet: str | None, named: Collection[str], lang: str | None
) -> Table:
    """One sheet, or all those that have the same header, joined. `sheet` is the user's choice."""
    filled = {name: rows for name, rows in sheets.items() if any("".join(cells).strip() for _, cells in rows)}
    if sheet is not None and sheet in sheets:
        filled, where = {sheet: filled.get(sheet, [])}, f"{where}#{sheet}"
    if not any(filled.values()):
        raise InputError(f"{where} is empty")
    known = {
        name: [count_known(cells, named) for _, cells in rows[:HEADER_SEARCH_ROWS]] for name, rows in filled.items()
    }
    # A cover sheet may hold one word that we know, and a sheet of notes none.
    most = max(map(max, known.values()))
    names = [name for name in filled if max(known[name]) > 1 or max(known[name]) == most]
    tables = {name: _addressed(_sheet_table(filled[name], known[name], where, kind), name) for name in names}
    tables = {name: table for name, table in tables.items() if _has_translations(table)} or tables
    if len(tables) > 1 and sheet is None and all(map(is_language, tables)):
        tables = {name: tables[name] for name in one_language(list(tables), lang, where)}
    if len(tables) == 1:
        return tables.popitem()[1]
    if len({frozenset(filter(None, map(folded, table.header))) for table in tables.values()}) > 1:
        raise choose_error(where, "its sheets have different columns", tables)
    if sheet is None and _repeat_one_text(list(tables.values())):
        otherwise = f", or '{where}#{ALL_SHEETS}' to join them"
        raise choose_error(where, "its sheets translate the same text", tables, otherwise)
    first = next(iter(tables.values()))
    rows: Rows = []
    addresses: list[tuple[str, int, Sequence[int]]] = []
    for name, table in tables.items():
        header = list(map(folded, table.header))
        wanted = list(map(folded, first.header))
        order = [header.index(each) if header != wanted and each in header else n for n, each in enumerate(wanted)]
        rows += [
            (f"{line} of sheet {name!r}", [cells[index] if index < len(cells) else "" for index in order])
            for line, cells in table.rows
        ]
        addresses += [(name, int(line), order) for line in table.lines]
    headers = [address for table in tables.values() for address in table.header_addresses]
    described = f"{kind}, sheets {', '.join(tables)}"
    return replace(first, rows=rows, format=described, header_addresses=headers, addresses=addresses)


def _addressed(table: Table, sheet: str) -> Table:
    columns, headers = range(len(table.header)), [(sheet, int(table.header_line))] * bool(table.header_line)
    return replace(table, header_addresses=headers, addresses=[(sheet, int(line), columns) for line in table.lines])


def _sheet_table(rows: Rows, known: list[float], where: str, kind: str) -> Table:
    width = max(next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0) for _, cells in rows)
    _check_size(width * len(rows), where, len(rows))
    even: Rows = [(line, (cells + [""] * (width - len(cells)))[:width]) for line, cells in rows]
    while not "".join(even[-1][1]).strip():
        even.pop()
    first = known.index(max(known))
    if not max(known):
        return with_guessed_header(where, even, kind)
    return (
        Table(where, even[first][1], even[first + 1 :], kind) if width == 1 else under_header(where, even[first:], kind)
    )


def _has_translations(table: Table) -> bool:
    return bool(table.rows and (Columns(table).every("hypothesis") or Columns(table).every("reference")))


def _repeat_one_text(tables: Sequence[Table]) -> bool:
    """As with a sheet for each engine, which must not be scored as one system."""
    sides = [Columns(table).every("source") or Columns(table).every("reference") for table in tables]
    texts = [set(table.cells(found[0])) for table, found in zip(tables, sides, strict=True) if found]
    return len(texts) > 1 and 2 * len(texts[0] & texts[1]) > min(len(texts[0]), len(texts[1]))
