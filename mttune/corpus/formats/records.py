"""Read JSON, JSON Lines, and tables in memory: data frames, datasets and lists of dictionaries.

Each is turned into records, one for each segment. `from_records` flattens those into a table, and
`unwrap` unpacks any cells that hold serialised objects.

`where` is the input's name, for messages. `as_builtin` turns a value of NumPy, pandas, Arrow or
polars into a list, a dictionary or a scalar. A conversation is a list of chat messages.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mttune.corpus.files import File
from mttune.corpus.formats.nested import as_builtin, from_records, is_conversation, is_printable
from mttune.corpus.formats.serialised import unwrap
from mttune.corpus.formats.table import Rows, Table, as_cell
from mttune.errors import InputError, error_at

_LINES_SAMPLED = 20  # that are not blank, to recognise JSON Lines by
# `{"source":`
_OBJECT_START = re.compile(r'\s*\{\s*"[^"]*"\s*:')
# The start of a JSON document: `[{"`, or a bracket or brace alone on its line, above the first
# item. Segments such as `[Music]` and `{0} files` do not match.
_DOCUMENT_START = re.compile(r'\s*(?:\[\s*\{\s*"|\[\s*\n\s*["\[]|\{\s*\n\s*"[^\n]*":)')
# A bracket alone on the first line, above an indented item.
_INDENTED_JSON = re.compile(r'\s*[\[{]\r?\n[ \t]+["\[{]')


def looks_like_json(head: str) -> bool:
    """Return whether a file starts as a JSON document, or with lines that are mostly objects."""
    non_blank = [line for line in head.split("\n")[: 10 * _LINES_SAMPLED] if line.strip()]
    lines = non_blank[:_LINES_SAMPLED]
    objects = [line for line in lines if _OBJECT_START.match(line)]
    return 2 * len(objects) >= max(len(lines), 1) or _DOCUMENT_START.match(head) is not None


def check_json_size(file: File) -> None:
    """Raise InputError if a JSON file has too many lines.

    An indented document spreads each record over many lines, so only its size is limited.
    """
    if not _INDENTED_JSON.match(file.head):
        file.check_line_count()


def read_json(text: str, where: str) -> Table:
    """Read JSON Lines, or one JSON document.

    In a document, a record's position, from 1, serves as its line number.
    """
    if "\n" not in text:  # its lines may end in CR alone
        text = text.replace("\r", "\n")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and _is_whole_record(lines[0][1]):
        # Concatenated files may have a byte-order mark where each of them starts.
        records = (
            (number, parse_json(line.lstrip("\ufeff"), where, number)) for number, line in lines
        )
        return from_records(where, records, "JSON Lines")
    document = parse_json(text, where, 1)
    return from_records(where, enumerate(_records_in(document), 1), "JSON")


def _is_whole_record(line: str) -> bool:
    """Return whether a line is a JSON value by itself, or at least has the form `{"...}`."""
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return bool(re.fullmatch(r'\s*\{\s*".*\}\s*', line))  # a damaged first record
    return True


def parse_json(text: str, where: str, first_line: int) -> Any:
    """Parse JSON that starts on `first_line` of its file. Raise InputError if it is not valid."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise error_at(where, line, f"not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:  # a huge number, or nesting without end
        raise error_at(where, first_line, f"not valid JSON: {error}") from None


def _records_in(document: Any) -> Sequence[Any]:
    """Return the records of a JSON document, in any of the layouts that pandas and others write.

    A document in none of these layouts is itself one record.
    """
    if isinstance(document, list):
        return document
    if not isinstance(document, dict) or not document:
        return [document]

    # pandas's "split": {"columns": ["src", "mt"], "data": [["a", "b"], ...]}
    if isinstance(document.get("columns"), list) and _is_list_of_lists(document.get("data")):
        # A row of another length is accepted: it lacks its last fields, or loses its extra values.
        return [dict(zip(document["columns"], row, strict=False)) for row in document["data"]]

    # One list of records, beside any metadata: {"version": 1, "data": [{"src": "a"}, ...]}
    values = list(document.values())
    record_lists: list[list[Any]] = list(filter(_is_list_of_records, values))
    if len(record_lists) == 1:
        return record_lists[0]

    # A list for each column: {"src": ["a", ...], "mt": ["b", ...]}
    # Sockeye's n-best "translations", and a conversation, are lists within a single record.
    are_columns = all(isinstance(value, list) and len(value) == len(values[0]) for value in values)
    if are_columns and "translations" not in document and not is_conversation(values[0]):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]

    if not all(isinstance(value, dict) for value in values):
        return [document]

    # pandas's "columns": {"src": {"0": "a", ...}, "mt": {"0": "b", ...}}
    row_labels = list(values[0])
    if all(label.isdecimal() for label in row_labels):
        records = []
        for label in row_labels:
            record = {name: column.get(label) for name, column in document.items()}
            record["row label"] = label
            records.append(record)
        return records

    # A record for each id: {"seg-1": {"src": "a", "mt": "b"}, ...}
    return [{"id": key, **record} for key, record in document.items()]


def _is_list_of_lists(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, list) for item in value)


def _is_list_of_records(value: Any) -> bool:
    """Return whether a value is a list that starts with an object, and is not a conversation."""
    if not isinstance(value, list) or not value:
        return False
    return isinstance(value[0], dict) and not is_conversation(value)


def is_tabular(source: Any) -> bool:
    """Return whether an object holds several values for each segment.

    Such an object is read as a table, with `from_memory`. A data frame and a dataset are tabular.
    A plain list of lists is not, since references come as one list for each reference set.
    """
    if hasattr(source, "columns") or hasattr(source, "column_names"):
        return True
    if _is_series(source):
        return isinstance(_first_value(source), Mapping | list | tuple)
    if isinstance(source, list | tuple | np.ndarray):
        return isinstance(_first_value(source), Mapping)
    return False


def _is_series(source: Any) -> bool:
    """Return whether an object is a series of pandas or polars, or an array of Arrow."""
    return hasattr(source, "to_list") or hasattr(source, "to_pylist")


def _first_value(values: Iterable[Any]) -> Any:
    """Return the first value that is not None or NaN, as a built-in type, or else None."""
    present = (value for value in map(as_builtin, values) if not _is_missing(value))
    return next(present, None)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and np.isnan(value))


def from_memory(source: Any, where: str, role: str | None = None) -> Table:
    """Return the table in a data frame, a dataset, a series or a list of dictionaries.

    If the items are lists, such as several references each, their columns are named after `role`,
    as `reference` and `reference 2`. A missing item gives a row with no values.
    """
    if hasattr(source, "columns") and hasattr(source, "notna"):  # pandas
        return unwrap(_from_pandas(source, where))
    if hasattr(source, "to_dicts"):  # polars, whose frames iterate over their columns
        source = source.to_dicts()
    elif hasattr(source, "to_pylist"):  # Arrow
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
    """Return the table in a pandas data frame, flattening any lists or objects in its cells."""
    # The rows as lists, with None for each missing value.
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    names = list(map(str, frame.columns))
    if all(is_printable(value) for row in values for value in row):  # nothing is nested
        # Unlike records, a frame may have two columns of one name.
        rows: Rows = [(number, list(map(as_cell, row))) for number, row in enumerate(values, 1)]
        return Table(where, names, rows, "data frame")
    records = [dict(zip(names, row, strict=True)) for row in values]
    return from_records(where, enumerate(records, 1), "records")
