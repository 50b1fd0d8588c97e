"""Results as plain data: JSON objects and data frames."""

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

FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")

_REPR_CHARACTERS = 280


def plain(value: Any) -> Any:
    """`value` in JSON's types. Dataclass fields made with `repr=False` are bulk data, and left out."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: plain(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if field.repr
        }
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and FORMULA_START.match(value) else value

    text = io.StringIO()
    # Quoting all text also keeps it whole in a spreadsheet that splits at semicolons.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([map(cell, rows[0]), *(map(cell, row.values()) for row in rows)])
    return text.getvalue()


def frame(rows: Sequence[Mapping[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows))


def short_repr(result: object, summary: str) -> str:
    """What a notebook shows of a result, whose fields can run to megabytes."""
    return f"<{type(result).__name__}: {textwrap.shorten(summary, _REPR_CHARACTERS, placeholder=' ...')}>"
