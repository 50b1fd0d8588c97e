"""JSON, JSON Lines, and tables in memory: data frames, datasets and lists of dictionaries."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mttune.corpus.formats.nested import as_builtin, from_records, is_conversation, is_printable
from mttune.corpus.formats.serialised import unwrap
from mttune.corpus.formats.table import Rows, Table, as_cell
from mttune.errors import InputError, error_at

_LINES_SAMPLED = 20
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
    if isinstance(document.get("columns"), list) and _is_list_of_lists(
        document.get("data")
    ):  # pandas's "split"
        return [dict(zip(document["columns"], row, strict=False)) for row in document["data"]]
    values = list(document.values())
    wrapped: list[list[Any]] = list(filter(_is_list_of_records, values))
    if len(wrapped) == 1:
        return wrapped[0]
    are_columns = all(isinstance(value, list) and len(value) == len(values[0]) for value in values)
    if are_columns and "translations" not in document and not is_conversation(values[0]):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if not all(isinstance(value, dict) for value in values):
        return [document]
    if all(key.isdecimal() for key in values[0]):  # as pandas writes a data frame
        records = [
            {name: column.get(key) for name, column in document.items()} for key in values[0]
        ]
        return [
            {**record, "row label": key} for record, key in zip(records, values[0], strict=True)
        ]
    return [{"id": key, **record} for key, record in document.items()]


def _is_list_of_lists(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, list) for item in value)


def _is_list_of_records(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return isinstance(value[0], dict) and not is_conversation(value)


def is_tabular(source: Any) -> bool:
    """Return whether an object holds several values for each segment.

    A plain list of lists does not, since references come as one list for each reference set.
    """
    if hasattr(source, "columns") or hasattr(source, "column_names"):
        return True
    if _is_column(source):
        return isinstance(_first_value(source), Mapping | list | tuple)
    if isinstance(source, list | tuple | np.ndarray):
        return isinstance(_first_value(source), Mapping)
    return False


def _is_column(source: Any) -> bool:
    """Return whether an object is a series of pandas or polars, or an array of Arrow."""
    return hasattr(source, "to_list") or hasattr(source, "to_pylist")


def _first_value(values: Iterable[Any]) -> Any:
    present = (value for value in map(as_builtin, values) if not _is_missing(value))
    return next(present, None)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and np.isnan(value))


def from_memory(source: Any, where: str, role: str | None = None) -> Table:
    """Read a table in memory. `role` names the columns of a series of lists."""
    if hasattr(source, "columns") and hasattr(source, "notna"):
        return unwrap(_from_pandas(source, where))
    if hasattr(source, "to_dicts"):  # polars, whose frames iterate over their columns
        source = source.to_dicts()
    elif hasattr(source, "to_pylist"):
        source = source.to_pylist()
    elif not isinstance(source, Iterable) and not hasattr(source, "column_names"):
        expected = "a path, a data frame or a list of dicts"
        raise InputError(f"{where}: expected {expected}, not {type(source).__name__}")
    values = [as_builtin(value) for value in source]
    if role and isinstance(_first_value(values), list | tuple):
        values = [{role: value} for value in values]
    records: list[Any] = [{} if _is_missing(value) else value for value in values]
    return unwrap(from_records(where, enumerate(records, 1), "records"))


def _from_pandas(frame: Any, where: str) -> Table:
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    names = list(map(str, frame.columns))
    if all(is_printable(value) for row in values for value in row):
        # Unlike records, a frame may have two columns of one name.
        rows: Rows = [(number, list(map(as_cell, row))) for number, row in enumerate(values, 1)]
        return Table(where, names, rows, "data frame")
    records = [dict(zip(names, row, strict=True)) for row in values]
    return from_records(where, enumerate(records, 1), "records")
