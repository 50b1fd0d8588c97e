"""JSON, JSON Lines, data frames and lists of dictionaries."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mttune.corpus.formats.column_names import TRANSLATION, role_of
from mttune.corpus.formats.nested import as_builtin, flatten, is_conversation, is_printable
from mttune.corpus.formats.table import ABSENT, Line, Rows, Table, as_cell
from mttune.corpus.limits import MAX_COLUMNS
from mttune.errors import InputError, error_at

_LINES_SAMPLED = 20
_TEXT_ROLES = ("source", "hypothesis", "post-edit", "reference", TRANSLATION)
_OBJECT_START = re.compile(r'\s*\{\s*"[^"]*"\s*:')
# A document that runs over several lines, or is one array. `[Music]` and `{0} files` are neither.
_DOCUMENT = re.compile(r'\s*(?:\[\s*\{\s*"|\[\s*\n\s*["\[]|\{\s*\n\s*"[^\n]*":)')


def looks_like_json(head: str) -> bool:
    """Return whether a file starts as a JSON document, or with lines that are mostly objects."""
    filled = [line for line in head.split("\n")[: 10 * _LINES_SAMPLED] if line.strip()]
    lines = filled[:_LINES_SAMPLED]
    objects = [line for line in lines if _OBJECT_START.match(line)]
    return 2 * len(objects) >= max(len(lines), 1) or _DOCUMENT.match(head) is not None


def read_json(text: str, where: str) -> Table:
    """Read JSON Lines, or one JSON document."""
    if "\n" not in text:
        text = text.replace("\r", "\n")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and _is_whole_value(lines[0][1]):
        # Files that were joined have a byte-order mark at each joint.
        records = ((number, _parse(line.lstrip("\ufeff"), where, number)) for number, line in lines)
        return from_records(where, records, "JSON Lines")
    document = _parse(text, where, 1)
    return from_records(where, enumerate(_records_in(document), 1), "JSON")


def _is_whole_value(line: str) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return bool(re.fullmatch(r'\s*\{\s*".*\}\s*', line))  # a damaged first record
    return True


def _parse(text: str, where: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise error_at(where, line, f"not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:  # a huge number, or nesting without end
        raise error_at(where, first_line, f"not valid JSON: {error}") from None


def _records_in(document: Any) -> Sequence[Any]:
    """Return the records of a JSON document.

    It is a list of them, or an object that wraps such a list, holds columns, or holds them by key.
    """
    if isinstance(document, list):
        return document
    if not isinstance(document, dict) or not document:
        return [document]
    values = list(document.values())
    wrapped = list(filter(_is_list_of_records, values))
    if len(wrapped) == 1:
        return wrapped[0]
    are_columns = all(isinstance(value, list) and len(value) == len(values[0]) for value in values)
    if are_columns and "translations" not in document and not is_conversation(values[0]):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if not all(isinstance(value, dict) for value in values):
        return [document]
    if all(key.isdecimal() for key in values[0]):  # as pandas writes a data frame
        return [{name: column.get(key) for name, column in document.items()} for key in values[0]]
    return [{"id": key, **record} for key, record in document.items()]


def _is_list_of_records(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return isinstance(value[0], dict) and not is_conversation(value)


def from_memory(source: Any, where: str) -> Table:
    """Read a data frame, or a list of dictionaries."""
    if hasattr(source, "columns") and hasattr(source, "notna"):
        cells = source.astype(object).where(source.notna(), None).to_numpy().tolist()
        if all(is_printable(value) for row in cells for value in row):
            rows: Rows = [(number, list(map(as_cell, row))) for number, row in enumerate(cells, 1)]
            return Table(where, list(map(str, source.columns)), rows, "data frame")
        source = [dict(zip(source.columns, row, strict=True)) for row in cells]
    if not isinstance(source, Iterable):
        expected = "a path, a data frame or a list of dicts"
        raise InputError(f"{where}: expected {expected}, not {type(source).__name__}")
    return from_records(where, enumerate(source, 1), "records")


def from_records(where: str, records: Iterable[tuple[Line, Any]], kind: str) -> Table:
    """Build a table with a column for each field that any record has."""
    records = [(line, as_builtin(record)) for line, record in records]
    if records and all(isinstance(record, str | None) for _, record in records):
        return Table(where, ["text"], [(line, [as_cell(text)]) for line, text in records], kind)
    flat_records = []
    names: dict[str, str] = {}  # an ordered set
    for line, record in records:
        cells = _cells_of(record, where, line)
        flat_records.append((line, cells))
        names.update(cells)
        if len(names) > MAX_COLUMNS:
            raise error_at(where, line, f"more than the limit of {MAX_COLUMNS:,} fields")

    # A null in place of an object is no column beside that object's fields.
    objects = {name[: dot.start()] for name in names for dot in re.finditer(r"\.", name)}
    for name in objects & names.keys():
        if not any(cells.get(name) for _, cells in flat_records):
            del names[name]
    rows = [(line, [cells.get(name, ABSENT) for name in names]) for line, cells in flat_records]
    return Table(where, list(names), rows, kind)


def _cells_of(record: Any, where: str, line: Line) -> dict[str, str]:
    """Return a record's cells by name. Values such as sound and images are passed over."""
    if not isinstance(record, Mapping):
        cause = f"expected an object of named values, not {type(record).__name__}"
        raise error_at(where, line, cause)
    if isinstance(record.get("translations"), list) and "scores" in record:
        record = _best_of_nbest(record)
    cells = {}
    for key, field in record.items():
        for name, value in flatten(str(key), field):
            if is_printable(value):
                cells[name] = as_cell(value)
            elif role_of(name) in _TEXT_ROLES:
                raise error_at(where, line, f"{name!r} holds {type(value).__name__}, not text")
    return cells


def _best_of_nbest(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return a record of Sockeye's n-best list with only its first candidate."""
    best = {key: value for key, value in record.items() if not isinstance(value, list)}
    best["translation"] = next(iter(record["translations"]), "")
    return best
