"""Converting results to JSON data, CSV, pandas data frames and short `repr` strings."""

import csv
import dataclasses
import io
import math
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# Matches the start of a cell that a spreadsheet could run as a formula (CSV injection).
FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")

_REPR_CHARACTERS = 280  # the longest summary in a `short_repr`


def to_json_data(value: Any) -> Any:
    """Convert a value to the types that JSON has, at any depth.

    A dataclass becomes a dictionary, without its `repr=False` fields, which hold bulk data. Arrays
    become lists, paths become strings, and NaN and infinities become None.
    """
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: to_json_data(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if field.repr
        }
    if isinstance(value, Mapping):
        return {str(key): to_json_data(item) for key, item in value.items()}
    if hasattr(value, "tolist"):  # a NumPy array or scalar
        return to_json_data(value.tolist())
    if isinstance(value, list | tuple):
        return [to_json_data(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Return rows as CSV, with the first row's keys as the header. Numbers are not rounded.

    There must be at least one row, and every row must have the same keys in the same order.
    """
    text = io.StringIO()
    # Quoting all text also keeps it whole in a spreadsheet that splits at semicolons.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_escape_formula, rows[0].keys()))
    for row in rows:
        writer.writerow(map(_escape_formula, row.values()))
    return text.getvalue()


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and FORMULA_START.match(cell):
        return f"'{cell}"
    return cell


def data_frame(rows: Sequence[Mapping[str, Any]]) -> "pd.DataFrame":
    """Return rows as a pandas data frame. pandas is slow to load, so it is imported only here."""
    import pandas as pd

    return pd.DataFrame(list(rows))


def short_repr(result: object, summary: str) -> str:
    """Return `<ClassName: summary>`, the `repr` of a result whose fields may run to megabytes."""
    shortened = textwrap.shorten(summary, _REPR_CHARACTERS, placeholder=" ...")
    return f"<{type(result).__name__}: {shortened}>"
