"""TSV, CSV, JSON Lines, xlsx and records in memory, all as one table of text."""

import io
import json
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mttune.corpus.judgments.columns import count_known
from mttune.corpus.judgments.delimited import HEADER_SEARCH_ROWS, Rows, find_header, split_rows
from mttune.corpus.judgments.numbers import is_score
from mttune.corpus.testset import clean_segment, is_file
from mttune.corpus.text import decode_lines, display_name, iter_bytes
from mttune.errors import InputError, error_at, missing_extra
from mttune.support.messages import notice

_ZIP_MARK, _OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Table:
    where: str
    header: list[str]
    rows: Rows

    @property
    def lines(self) -> list[int]:
        return [number for number, _ in self.rows]

    def column(self, index: int) -> list[str]:
        """A column's cells. Only the last may be left off a row, as editors that trim lines do."""
        for number, cells in self.rows:
            if len(cells) <= min(index, len(self.header) - 2):
                raise error_at(self.where, number, f"{len(cells)} cells, but the header has {len(self.header)}")
        return [_cleaned(cells[index]) if index < len(cells) else "" for _, cells in self.rows]


def _cleaned(cell: str) -> str:
    return clean_segment(re.sub(r"\s*[\r\n]\s*", " ", cell) if "\n" in cell or "\r" in cell else cell).strip()


def read_table(source: Any, chosen: Mapping[str, str], encoding: str | None) -> Table:
    """A file, known by its content, or a data frame or a list of dicts. `chosen` helps to find the header."""
    if not is_file(source):
        return _from_memory(source)
    where = display_name(source)
    data = b"".join(iter_bytes(source))
    if data.startswith(_ZIP_MARK):
        return _from_workbook(data, where, chosen)
    if data.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{where}: this is an old or locked Excel file; save it as .xlsx or CSV")
    lines = decode_lines(data, where, encoding)
    opening = next((line.strip() for line in lines if line.strip()), None)
    if opening is None:
        raise InputError(f"{where} is empty")
    if re.match(r'\{\s*("|$)|\[\s*(\{|$)', opening):
        return _from_records(where, _json_records(lines, where, whole=opening.startswith("[")))
    header = find_header(lines, chosen)
    if header is None:
        return _without_header(lines, where, opening)
    rows = split_rows(lines, *header, where)
    return Table(where, rows[0][1], rows[1:]) if len(rows[0][1]) == 1 else _under_header(where, rows)


def _under_header(where: str, rows: Rows) -> Table:
    header = [cell.strip() for cell in rows[0][1]]
    # Joining files with `cat` repeats the header.
    body = [(number, cells) for number, cells in rows[1:] if "".join(cells).strip() and cells != rows[0][1]]
    for number, cells in body:
        if "".join(cells[len(header) :]).strip():
            raise error_at(where, number, f"{len(cells)} cells, but the header has {len(header)}")
    return Table(where, header, body)


def _without_header(lines: list[str], where: str, opening: str) -> Table:
    """A column of scores, in which a blank line is a missing one, or lines of `system score`."""
    if is_score(opening):
        return Table(where, ["score"], [(number, [line]) for number, line in enumerate(lines, 1)])
    if len(opening.split()) == 2 and is_score(opening.split()[1]):
        return _under_header(where, [(0, ["system", "score"]), *enumerate(map(str.split, lines), 1)])
    raise InputError(
        f"{where}: found no header with usual column names (hyp, ref, score...); it starts {opening[:80]!r};"
        " add one, or name the columns with --column hypothesis=NAME --column score=NAME"
    )


def _json_records(lines: list[str], where: str, whole: bool) -> list[tuple[int, Any]]:
    def parse(text: str, line: int) -> Any:
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            line += getattr(error, "lineno", 1) - 1
            raise error_at(where, line, f"not valid JSON: {getattr(error, 'msg', error)}") from None

    if whole:
        return list(enumerate(parse("\n".join(lines), 1), 1))
    return [(number, parse(line, number)) for number, line in enumerate(lines, 1) if line.strip()]


def _from_memory(source: Any) -> Table:
    if hasattr(source, "notna"):  # a data frame
        source = source.astype(object).where(source.notna(), None).to_dict("records")
    if not isinstance(source, Iterable):
        raise InputError(f"judgments: expected a path, a data frame or a list of dicts, not {type(source).__name__}")
    return _from_records("the judgments", list(enumerate(source, 1)))


def _from_records(where: str, records: list[tuple[int, Any]]) -> Table:
    flat = []
    for number, record in records:
        if not isinstance(record, Mapping):
            raise error_at(where, number, f"expected an object of named values, not {type(record).__name__}")
        cells = {}
        for key, value in record.items():
            # A list, such as several references, becomes the columns ref, ref 2...
            for place, item in enumerate(value if isinstance(value, list | tuple) else [value], 1):
                cells[f"{key} {place}" if place > 1 else str(key)] = _as_text(item)
        flat.append((number, cells))
    header = list(dict.fromkeys(name for _, cells in flat for name in cells))
    return Table(where, header, [(number, [cells.get(name, "") for name in header]) for number, cells in flat])


def _as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # segment 7.0 is segment 7
    return "" if value is None else str(value).encode(errors="replace").decode()


def _from_workbook(data: bytes, where: str, chosen: Mapping[str, str]) -> Table:
    tables = {}
    for name, rows in _sheets(data, where).items():
        known = [count_known(cells, chosen) for _, cells in rows[:HEADER_SEARCH_ROWS]]
        if any(known):
            tables[name] = (max(known), rows[known.index(max(known)) :])
    if not tables:
        raise InputError(f"{where}: no sheet has a header with usual column names; name them with --column ROLE=NAME")
    name = max(tables, key=lambda name: tables[name][0])
    if len(tables) > 1:
        notice(f"{where}: read only the sheet {name!r}, of {', '.join(map(repr, tables))}")
    rows = tables[name][1]
    width = max(len(cells) for _, cells in rows)
    return _under_header(where, [(number, cells + [""] * (width - len(cells))) for number, cells in rows])


def _sheets(data: bytes, where: str) -> dict[str, Rows]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra(f"reading {where}", "openpyxl", "xlsx") from None
    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # type: ignore[attr-defined, union-attr, unused-ignore]
                rows = enumerate(sheet.iter_rows(values_only=True), 1)
                sheets[sheet.title] = [(number, list(map(_as_text, cells))) for number, cells in rows]
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{where}: not a readable .xlsx workbook ({type(error).__name__}: {error})") from None
    return sheets
