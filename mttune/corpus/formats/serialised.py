"""Unpack cells whose text is wrapped in a serialised object or in a test harness's verdict.

A serialised object is a list or dictionary that was printed into a cell, in JSON, Python or NumPy
syntax: `['a', 'b']`. It is parsed, and never executed. A verdict is a label such as `[PASS]`.

Every table whose format does not state its columns' roles (source, hypothesis and so on) passes
through `unwrap`. Throughout, `named` holds the names or numbers of columns that the user asked for.

A table's rows are pairs of a line number and cells. ABSENT marks a cell that the file does not
have, and UNREADABLE one whose text cannot be known. `from_records` flattens objects into columns
such as `translation.de` and `refs 2`. `where` is the file's name, for messages.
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
from mttune.corpus.resemblance import even_sample
from mttune.errors import InputError, error_at
from mttune.support.messages import notice

_CELLS_SAMPLED = 50  # at the top of a column, for a quick first test
_REFERENCE_ROLES = ("reference", "post-edit", TRANSLATION)
_EMPTY_CELLS = ("", ABSENT, UNREADABLE, "[]", "{}", "None", "null", "nan")
# Opening brackets and then a quote: `['a`, `[{"role`, `array(['a` or `[None, 'a`. Segments such as
# `[Music]`, `{0} files` and `{count, plural, ...}` do not match.
_OBJECT_START = re.compile(
    r"""\s*(?:(?:array\(|list\()?[\[({]\s*)++(?:np\.str_\(|None,? |null, ?|u)?['"]"""
)
# `{"text":` or `[{'role':`, which shows an object even if the rest of it is damaged.
_FIRST_KEY = re.compile(r"""[\s\[]*+\{\s*(['"])[^'"]*\1\s*:""")
# The pieces of a repr that may need changing to make it a Python literal. For example,
# `array(['a' 'b' nan], dtype=object)` becomes `(['a','b',None])`.
_REPR_PIECE = re.compile(
    # The end of an item, and any gap before the next. A string is matched whole, to protect it.
    r"""(?P<end>'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[\])}]|\bNone\b)"""
    r"""(?P<gap>\s*+(?=['"\[({\w]))?"""
    r"|(?P<nan>\bnan\b)"
    # A constructor's name or its dtype, which is dropped.
    r"|\b(?:array|list|np\.\w+)(?=\()|,\s*+dtype=[^)]{1,20}"
    # A string that is never closed.
    r"""|(?P<unclosed>['"].*)""",
    re.DOTALL,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnwrappedTable(Table):
    """A table in which some columns differ from the file's cells, and cannot be written back."""

    stored: Table  # as it is in the file
    unwrapped: Collection[int]  # the indexes of the columns that differ

    def to_write_back(self, column: int) -> Table:
        """Return the table as it is in the file. Raise InputError if `column` was unwrapped."""
        if column in self.unwrapped:
            raise InputError(
                f"{self.where}: {self.header[column]!r} was extracted from the file's cells,"
                " so it cannot be written back; use --mt for plain text"
            )
        return self.stored


def unwrap(table: Table, named: Collection[str] = ()) -> Table:
    """Return the table with verdicts removed, and serialised objects unpacked into columns.

    Columns keep their numbers: an object's first field takes its place, and the rest come last.
    Objects stay as they are in a column that the user has `named`.
    """
    if table.roles is not None:  # a format such as XLIFF, whose cells are already text
        return table
    table = _with_first_cell_as_header(table)
    names = list(table.header)
    new_columns = without_verdicts(table)  # the cells of each changed column, by its index
    for index in _needed_object_columns(table, named):
        if index in new_columns:
            continue
        if _is_named(table, index, named):
            notice(
                f"{table.where}: {table.header[index]!r} is read as it is written,"
                " with its brackets and quotes"
            )
            continue
        for position, (name, cells) in enumerate(_unpack_column(table, index, named).items()):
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
    content.update(header=names, rows=_rows_with_columns(table, new_columns, len(names)))
    return UnwrappedTable(**content, stored=table, unwrapped=set(new_columns))


def _needed_object_columns(table: Table, named: Collection[str]) -> list[int]:
    """Return the indexes of the columns of serialised objects that may hold wanted text.

    The others, such as one whose role a plain column has too, are left alone. Parsing them could
    only fail or cost time.
    """
    indexes = range(len(table.header))
    candidates = [index for index in indexes if _starts_with_objects(table, index)]
    # A name that no column has may be that of a field inside any of the objects.
    are_all_names_columns = all(
        any(_is_named(table, index, [name]) for index in indexes) for name in named
    )
    if are_all_names_columns:
        other_roles = {role_of(table.header[index]) for index in indexes if index not in candidates}
        unneeded_roles = other_roles - {None}
        if "hypothesis" in other_roles and not other_roles.isdisjoint(_REFERENCE_ROLES):
            # Nothing is missing, so columns with unrecognised names are not needed either.
            unneeded_roles.add(None)
        candidates = [
            index for index in candidates if role_of(table.header[index]) not in unneeded_roles
        ]
    return [index for index in candidates if _holds_objects(table, index)]


def _starts_with_objects(table: Table, index: int) -> bool:
    """Return whether most of a column's first cells are serialised objects."""
    return _are_mostly_objects(list(islice(_non_empty_cells(table, index), _CELLS_SAMPLED)))


def _with_first_cell_as_header(table: Table) -> Table:
    """Make the first cell the header, if a table is one unnamed column with objects below it."""
    # The columns of a file without a header are named by their numbers.
    if table.header != ["1"] or not _holds_objects(table, 0):
        return table
    line, cells = table.rows[0]
    first = cells[0]
    if _OBJECT_START.match(first) or first in _EMPTY_CELLS:
        return table
    return replace(table, header=[first], rows=table.rows[1:], header_line=line)


def _is_named(table: Table, index: int, named: Collection[str]) -> bool:
    """Return whether the user asked for this column, by its name or its number from 1."""
    return str(index + 1) in named or folded(table.header[index]) in map(folded, named)


def _rows_with_columns(table: Table, new_columns: dict[int, list[str]], new_width: int) -> Rows:
    """Return the table's rows, widened to `new_width`, with `new_columns` put at their indexes."""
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


def _non_empty_cells(table: Table, index: int) -> Iterator[str]:
    """Return a column's cells, without blanks and empty values such as `[]` and `None`."""
    cells = (cells[index] for _, cells in table.rows if index < len(cells))
    return (cell for cell in cells if cell not in _EMPTY_CELLS)


def _holds_objects(table: Table, index: int) -> bool:
    """Return whether most cells are serialised objects, in an even sample of the whole column."""
    return _are_mostly_objects(even_sample(list(_non_empty_cells(table, index))))


def _are_mostly_objects(texts: Sequence[str]) -> bool:
    """Return whether over half of the texts parse as objects, or at least start like one."""
    objects = [text for text in texts if _FIRST_KEY.match(text) or _parse_object(text) is not None]
    return 2 * len(objects) > len(texts)


def _parse_object(text: str) -> Any:
    """Return the list, tuple or dictionary that is printed in a text, or None if there is none."""
    if not _OBJECT_START.match(text):
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        literal = _REPR_PIECE.sub(_piece_as_literal, text.strip())
    try:
        with warnings.catch_warnings(action="ignore"):  # such as of an unknown escape
            value = ast.literal_eval(literal)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return value if isinstance(value, list | tuple | dict) else None


def _piece_as_literal(piece: re.Match[str]) -> str:
    """Return the replacement for a match of `_REPR_PIECE`."""
    if piece["gap"] is not None:
        # NumPy prints no commas, and without them Python would join 'a' 'b' into one string.
        return piece["end"] + ","
    if piece["nan"]:
        return "None"
    return piece["end"] or piece["unclosed"] or ""


def _unpack_column(table: Table, index: int, named: Collection[str]) -> dict[str, list[str]]:
    """Return the columns, by name, into which a column's serialised objects flatten.

    A malformed object raises InputError if the column is named as text and the user has picked no
    column. Otherwise it gives UNREADABLE cells.
    """
    name = table.header[index]
    records = []
    malformed_lines = set()
    for line, cells in table.rows:
        cell = cells[index] if index < len(cells) else ""
        value = _parse_object(cell)
        records.append((line, {} if value is None else {name: value}))
        if value is None and cell not in _EMPTY_CELLS:
            if is_text_name(name) and not named:  # a name such as `Source` or `MT`
                raise _malformed_object_error(table.where, line, f"the cells of {name!r}", name)
            malformed_lines.add(line)

    inner = from_records(table.where, records, table.format)
    if not inner.header:  # no object holds anything that can be a cell
        return {name: [UNREADABLE] * len(records)}
    columns = {}
    for position, inner_name in enumerate(inner.header):
        # FILE#NAME means the column as it is written, so a list's first item needs another name.
        column_name = f"{name} 1" if inner_name == name else inner_name
        columns[column_name] = [
            UNREADABLE if line in malformed_lines else cells[position] for line, cells in inner.rows
        ]
    return columns


def _malformed_object_error(where: str, line: Line, what: str, part: str) -> InputError:
    """Return the error for a malformed object among `what`. FILE#`part` would read them as text.

    `what` is a phrase for the message, such as "its lines".
    """
    cause = f"{what} are serialised objects, but this one is not valid JSON or a Python literal"
    advice = f"fix it, or write '{where}#{part}' if they are the text itself"
    return error_at(where, line, f"{cause}; {advice}")


def read_wrapped_lines(lines: Sequence[str], where: str) -> Table | None:
    """Read a file with a printed object or a verdict on each line. Return None for any other.

    Objects are flattened into columns here. Verdicts are left in the cells, for `unwrap` to remove.
    """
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
        value = _parse_object(line)
        if value is None and line not in _EMPTY_CELLS:
            raise _malformed_object_error(where, number, "its lines", "text")
        records.append((number, value if isinstance(value, dict) else {TRANSLATION: value}))
    return from_records(where, records, "one object a line")
