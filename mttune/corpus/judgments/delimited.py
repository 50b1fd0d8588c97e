"""Lines of TSV or CSV as rows of cells."""

import csv
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

from mttune.corpus.judgments.columns import count_known
from mttune.errors import InputError, error_at

# Each row's line number and cells.
Rows: TypeAlias = list[tuple[int, list[str]]]

HEADER_SEARCH_ROWS = 30

_DELIMITERS = "\t;,|"
_QUOTED_CELL = re.compile(r'"(?:[^"]|"")*"')


def find_header(lines: Sequence[str], chosen: Mapping[str, str]) -> tuple[int, str] | None:
    """The index of the header line and its delimiter. Any title above it names fewer columns."""
    counts = {
        (index, delimiter): (count_known(line.split(delimiter), chosen), -index, line.count(delimiter))
        for index, line in enumerate(lines[:HEADER_SEARCH_ROWS])
        for delimiter in _DELIMITERS
    }
    best = max(counts, key=counts.__getitem__, default=None)
    return best if best is not None and counts[best][0] else None


def split_rows(lines: Sequence[str], first: int, delimiter: str, where: str) -> Rows:
    """The rows from the header, `lines[first]`, on.

    A TSV may be unquoted, so that a `"` is text. Quotes therefore join lines only in a file whose
    lines cannot each be a row.
    """
    plain = [(number, line.split(delimiter)) for number, line in enumerate(lines[first:], first + 1)]
    width = len(plain[0][1])
    uneven = [cells for _, cells in plain if len(cells) != width and "".join(cells).strip()]
    if uneven and delimiter != "\t":
        return _quoted_rows(lines, first, delimiter, where)
    if any(cell.startswith('"') and cell.count('"') % 2 for cells in uneven for cell in cells):
        with suppress(InputError):  # then the quotes were text after all
            return _quoted_rows(lines, first, delimiter, where)
    return _without_quotes(plain) if _is_quoted(plain, delimiter) else plain


def _is_quoted(rows: Rows, delimiter: str) -> bool:
    """Whether the file's writer added the quotes. In a TSV, a cell in quotes may be reported speech."""
    with_quotes = [cell.strip() for _, cells in rows for cell in cells if '"' in cell]
    if not all(map(_QUOTED_CELL.fullmatch, with_quotes)):
        return False
    return delimiter != "\t" or '"' in "".join(rows[0][1]) or any('""' in cell[1:-1] for cell in with_quotes)


def _without_quotes(rows: Rows) -> Rows:
    return [
        (number, [cell.strip()[1:-1].replace('""', '"') if '"' in cell else cell for cell in cells])
        for number, cells in rows
    ]


def _quoted_rows(lines: Sequence[str], first: int, delimiter: str, where: str) -> Rows:
    ended = (line.replace("\r", " ") + "\n" for line in lines[first:])
    reader = csv.reader(ended, delimiter=delimiter, strict=True, skipinitialspace=True)
    rows: Rows = []
    start = first
    advice = 'a " is stray or never closed; inside a quoted cell, write it twice'
    try:
        for cells in reader:
            spanned = lines[start : first + reader.line_num]
            if len(spanned) > 1 and all(line.count(delimiter) >= len(cells) - 1 for line in spanned if line):
                raise error_at(where, start + 1, f"this row would swallow the next: {advice}")
            rows.append((start + 1, cells))
            start += len(spanned)
    except csv.Error as error:
        raise error_at(where, start + 1, f"{advice} ({error})") from None
    return rows
