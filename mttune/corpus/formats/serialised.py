"""Cells that wrap their text: an object printed as JSON or by Python, or a test harness's verdict.

Every table whose format does not say what its columns hold passes through `unwrap`.
"""

import ast
import json
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import islice
from typing import Any

from mttune.corpus.formats.column_names import TRANSLATION, folded, role_of
from mttune.corpus.formats.nested import from_records, is_text_name
from mttune.corpus.formats.table import ABSENT, UNREADABLE, Line, Rows, Table
from mttune.corpus.formats.verdicts import has_verdicts, without_verdicts
from mttune.corpus.limits import MAX_COLUMNS
from mttune.corpus.resemblance import spread
from mttune.errors import InputError, error_at
from mttune.support.messages import notice

_CELLS_SAMPLED = 50
_REFERENCE_ROLES = ("reference", "post-edit", TRANSLATION)
_EMPTY = ("", ABSENT, UNREADABLE, "[]", "{}", "None", "null", "nan")
# Brackets and then a quote, unlike `[Music]`, `{0} files` or `{count, plural, ...}`.
_OPENING = re.compile(
    r"""\s*(?:(?:array\(|list\()?[\[({]\s*)++(?:np\.str_\(|None,? |null, ?|u)?['"]"""
)
_FIRST_KEY = re.compile(r"""[\s\[]*+\{\s*(['"])[^'"]*\1\s*:""")
# What a repr holds that is not a Python literal. Strings are matched, so that they are left whole.
_REPR_PIECE = re.compile(
    r"""(?P<end>'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[\])}]|\bNone\b)(?P<gap>\s*+(?=['"\[({\w]))?"""
    r"|(?P<nan>\bnan\b)"
    r"|\b(?:array|list|np\.\w+)(?=\()|,\s*+dtype=[^)]{1,20}"
    r"""|(?P<unclosed>['"].*)""",
    re.DOTALL,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnwrappedTable(Table):
    """A table in which some columns are not what the file holds, so they cannot be written back."""

    stored: Table
    unwrapped: Collection[int]

    def to_write_back(self, column: int) -> Table:
        """Return the table as the file holds it, in which this column is to be changed."""
        if column in self.unwrapped:
            cause = f"{self.header[column]!r} is only part of what its cells hold, so it cannot be written back"
            raise InputError(f"{self.where}: {cause}; use --mt for plain text")
        return self.stored


def unwrap(table: Table, named: Collection[str] = ()) -> Table:
    """Return the table with verdicts removed, and serialised objects unpacked into columns.

    Columns keep their numbers: an object's first field takes its place, and the rest come last.
    Objects stay as they are in a column that the user has `named`.
    """
    if table.roles is not None:
        return table
    table = _with_lone_header(table)
    names = list(table.header)
    new_columns = without_verdicts(table)
    for index in _needed_object_columns(table, named):
        if index in new_columns:
            continue
        if _is_named(table, index, named):
            notice(
                f"{table.where}: {table.header[index]!r} is read as it stands, with its brackets and quotes"
            )
            continue
        for position, (name, cells) in enumerate(_unpacked(table, index, named).items()):
            if position == 0:
                names[index] = name
                new_columns[index] = cells
            else:
                new_columns[len(names)] = cells
                names.append(name)
        if len(names) > MAX_COLUMNS:
            raise InputError(f"{table.where}: more than the limit of {MAX_COLUMNS:,} fields")
    if not new_columns:
        return table
    content = {field.name: getattr(table, field.name) for field in fields(Table)}
    content.update(header=names, rows=_rows_with(table, new_columns, len(names)))
    return UnwrappedTable(**content, stored=table, unwrapped=set(new_columns))


def _needed_object_columns(table: Table, named: Collection[str]) -> list[int]:
    """Return the columns of objects that may hold wanted text. Parsing the others could only fail or cost time."""
    indexes = range(len(table.header))
    candidates = [
        index
        for index in indexes
        if _are_mostly_objects(list(islice(_filled(table, index), _CELLS_SAMPLED)))
    ]
    names_an_inner_field = any(
        not any(_is_named(table, index, [name]) for index in indexes) for name in named
    )
    if not names_an_inner_field:
        plain_roles = {
            role_of(table.header[index]) for index in indexes if index not in candidates
        } - {None}
        has_both_sides = "hypothesis" in plain_roles and not plain_roles.isdisjoint(
            _REFERENCE_ROLES
        )
        needless = {*plain_roles, None} if has_both_sides else plain_roles
        candidates = [index for index in candidates if role_of(table.header[index]) not in needless]
    return [index for index in candidates if _holds_objects(table, index)]


def _with_lone_header(table: Table) -> Table:
    """Take a lone column's first cell for its name, where objects follow it."""
    if table.header != ["1"] or not _holds_objects(table, 0):
        return table
    line, cells = table.rows[0]
    first = cells[0]
    if _OPENING.match(first) or first in _EMPTY:
        return table
    return replace(table, header=[first], rows=table.rows[1:], header_line=line)


def _is_named(table: Table, index: int, named: Collection[str]) -> bool:
    return str(index + 1) in named or folded(table.header[index]) in map(folded, named)


def _rows_with(table: Table, new_columns: dict[int, list[str]], new_width: int) -> Rows:
    width = len(table.header)
    table.cells(width - 1)  # refuses a row that is too short, which padding would hide
    rows: Rows = []
    for row, (line, stored) in enumerate(table.rows):
        cells = stored[:width]
        cells += [""] * (new_width - len(cells))
        for index, column in new_columns.items():
            cells[index] = column[row]
        rows.append((line, cells))
    return rows


def _filled(table: Table, index: int) -> Iterator[str]:
    cells = (cells[index] for _, cells in table.rows if index < len(cells))
    return (cell for cell in cells if cell not in _EMPTY)


def _holds_objects(table: Table, index: int) -> bool:
    return _are_mostly_objects(spread(list(_filled(table, index))))


def _are_mostly_objects(texts: Sequence[str]) -> bool:
    objects = [text for text in texts if _FIRST_KEY.match(text) or _parse(text) is not None]
    return 2 * len(objects) > len(texts)


def _parse(text: str) -> Any:
    """Return the list or dictionary that a text spells, or None if it spells none."""
    if not _OPENING.match(text):
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        literal = _REPR_PIECE.sub(_as_literal, text.strip())
    try:
        with warnings.catch_warnings(action="ignore"):  # such as of an unknown escape
            value = ast.literal_eval(literal)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return value if isinstance(value, list | tuple | dict) else None


def _as_literal(piece: re.Match[str]) -> str:
    if piece["gap"] is not None:
        # NumPy prints no commas, and without them Python would join 'a' 'b' into one string.
        return piece["end"] + ","
    if piece["nan"]:
        return "None"
    return piece["end"] or piece["unclosed"] or ""


def _unpacked(table: Table, index: int, named: Collection[str]) -> dict[str, list[str]]:
    """Return the columns that a column's objects give, by name."""
    name = table.header[index]
    records = []
    damaged = set()
    for line, cells in table.rows:
        cell = cells[index] if index < len(cells) else ""
        value = _parse(cell)
        records.append((line, {} if value is None else {name: value}))
        if value is None and cell not in _EMPTY:
            if is_text_name(name) and not named:
                raise _damaged(table.where, line, f"the cells of {name!r}", name)
            damaged.add(line)

    inner = from_records(table.where, records, table.format)
    if not inner.header:
        return {name: [UNREADABLE] * len(records)}
    columns = {}
    for position, inner_name in enumerate(inner.header):
        # FILE#NAME stays the column as it stands, so a list's first item needs another name.
        column_name = f"{name} 1" if inner_name == name else inner_name
        columns[column_name] = [
            UNREADABLE if line in damaged else cells[position] for line, cells in inner.rows
        ]
    return columns


def _damaged(where: str, line: Line, what: str, part: str) -> InputError:
    cause = f"{what} are serialised objects, but this one is not whole JSON or a Python literal"
    advice = f"mend it, or write '{where}#{part}' if they are the text itself"
    return error_at(where, line, f"{cause}; {advice}")


def read_wrapped_lines(lines: Sequence[str], where: str) -> Table | None:
    """Read a file with a printed object or a verdict on each line. Return None for any other."""
    sample = [line for line in lines[:_CELLS_SAMPLED] if line.strip()]
    if has_verdicts(sample) and has_verdicts(lines):
        rows: Rows = [(number, [line]) for number, line in enumerate(lines, 1)]
        return Table(where, [TRANSLATION], rows, "output with verdicts")
    if not _are_mostly_objects(sample):
        return None
    filled = {number: line for number, line in enumerate(lines, 1) if line.strip()}
    if not _are_mostly_objects(list(filled.values())):
        return None
    records = []
    for number, line in filled.items():
        value = _parse(line)
        if value is None and line not in _EMPTY:
            raise _damaged(where, number, "its lines", "text")
        records.append((number, value if isinstance(value, dict) else {TRANSLATION: value}))
    return from_records(where, records, "one object a line")
