"""CSV and TSV: finding the header and the delimiter, and telling a table from prose."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import dropwhile
from statistics import median
from typing import NamedTuple

from mttune.corpus.formats.column_names import count_known, role_of
from mttune.corpus.formats.quoting import DOUBLED_QUOTE, TAB, quoted_rows, read_cells, split_rows
from mttune.corpus.formats.table import Dialect, Rows, Table, under_header
from mttune.corpus.limits import MAX_CSV_COLUMNS
from mttune.errors import InputError, error_at

HEADER_SEARCH_ROWS = 30

_DELIMITERS = "\t;,|"  # where two fit equally well, the first is taken
# The first line by which a file tells Excel its delimiter.
_SEPARATOR_LINE = re.compile(r'"?sep=([\t;,|])"?[\t;,| ]*', re.IGNORECASE)
_HEADER_LINES = 8  # a header has several if its names hold line breaks
_ROLES_BEYOND_DOUBT = 3  # a title such as "Source, English" may name two
_HEADER_CHARACTERS = 10_000  # names further along a line do not help to find the header
_LINES_SAMPLED = 200
_LEAST_EVEN_SHARE = 0.8  # of the sampled rows, that must have the same number of cells
_NOT_A_LABEL = re.compile(r"[.!?。]$|^\d+$")


class _Header(NamedTuple):
    first: int  # the index of its first line
    delimiter: str
    cells: list[str]
    known_names: float


def read_delimited(
    lines: Sequence[str], where: str, named: Collection[str], expected: bool
) -> Table | None:
    """Return the table under a header of usual or `named` columns, or None if there is none.

    Prose has commas too, so it takes two of these three signs to make a table: it is `expected`,
    as from the file's name; its header has several known names; its rows are as wide as the header.
    """
    header = _find_header(lines, named, expected)
    if header is None:
        return None
    if len(header.cells) == 1:
        return _column_under(header, lines, where) if expected else None

    # Only the start of the header has been read so far.
    width = len(_first_row(lines[header.first : header.first + _HEADER_LINES], header.delimiter))
    row_widths = _usual_widths(
        lines[header.first : header.first + _LINES_SAMPLED], header.delimiter
    )
    is_even = width in row_widths or width - 1 in row_widths  # an empty last cell may be left off
    signs = [expected, header.known_names > 1, is_even]
    if sum(signs) < 2:
        return None

    _check_width(width, where, header.first + 1)
    rows, dialect = split_rows(lines, header.first, header.delimiter, where)
    table = under_header(where, list(rows), _format_name(dialect))
    return replace(table, dialect=dialect)


def read_without_usual_names(lines: Sequence[str], where: str, delimiters: str) -> Table | None:
    """Read a file that is meant as a table, but has no header that we know.

    Return None unless it has even columns, or one column in a CSV writer's quotes.
    """
    sample = lines[:_LINES_SAMPLED]
    even_delimiters = [
        mark for mark in _DELIMITERS if mark in delimiters and _usual_widths(sample, mark)
    ]
    if even_delimiters or _stated_delimiter(lines):
        rows, dialect = read_rows(lines, where, even_delimiters)
        table = with_guessed_header(where, rows, _format_name(dialect))
        return replace(table, dialect=dialect)
    if column := _quoted_column(lines, 0, where):
        rows, dialect = column
        return Table(where, ["1"], rows, "CSV", dialect=dialect)
    return None


def read_rows(
    lines: Sequence[str], where: str, delimiters: Sequence[str] = _DELIMITERS
) -> tuple[Rows, Dialect]:
    """Split every line at the file's stated delimiter, or else the likeliest of `delimiters`."""
    first = 0
    sample = lines[:_LINES_SAMPLED]
    if delimiter := _stated_delimiter(lines):
        first = 1
    else:
        delimiter = max(delimiters, key=lambda mark: _delimiter_score(sample, mark))
    _check_width(min(_usual_widths(sample, delimiter), default=1), where, first + 1)
    rows, dialect = split_rows(lines, first, delimiter, where)
    return list(rows), dialect


def with_guessed_header(where: str, rows: Rows, kind: str) -> Table:
    """Take a row of short labels above sentences as the header, or else number the columns."""
    filled = [(line, cells) for line, cells in rows if "".join(cells).strip()]
    widths = Counter(len(cells) for _, cells in filled)
    width = max(widths, key=widths.__getitem__, default=1)
    if width == 1:
        # In a single column, a blank row is a segment.
        return Table(where, ["1"], [(line, cells or [""]) for line, cells in rows], kind)
    below_titles = list(dropwhile(lambda row: _is_title(row[1]), filled))
    for candidate in (below_titles, filled):
        if _starts_with_labels(candidate):
            return under_header(where, candidate, kind)
    numbers = [str(number) for number in range(1, width + 1)]
    return under_header(where, [(0, numbers), *filled], kind)


def _is_title(cells: list[str]) -> bool:
    """Tell whether a row has text in its first cell alone, or is a note: `Client:`, `Acme`."""
    return not "".join(cells[1:]).strip() or cells[0].rstrip().endswith(":")


def _starts_with_labels(rows: Rows) -> bool:
    """Tell whether the first row has no sentence or number, and is far shorter than the rest."""
    if len(rows) < 2 or len(rows[0][1]) < 2 or any(map(_NOT_A_LABEL.search, rows[0][1])):
        return False
    longest_cells = [max(map(len, cells)) for _, cells in rows[:_LINES_SAMPLED]]
    return 2 * longest_cells[0] < median(longest_cells[1:])


def _format_name(dialect: Dialect) -> str:
    return "TSV" if dialect.delimiter == TAB else "CSV"


def _check_width(width: int, where: str, line: int) -> None:
    if width > MAX_CSV_COLUMNS:
        cause = f"{width:,} columns are more than the limit of {MAX_CSV_COLUMNS:,}"
        raise error_at(
            where, line, f"{cause}; keep only those that you need, with a segment in each row"
        )


def _stated_delimiter(lines: Sequence[str]) -> str | None:
    statement = _SEPARATOR_LINE.fullmatch(lines[0]) if lines else None
    return statement[1] if statement else None


def _delimiter_score(lines: Sequence[str], mark: str) -> int:
    """Count the lines that hold `mark`: twice where no space follows it, as one would in prose."""
    holding = [line for line in lines if mark in line]
    unlike_prose = [line for line in holding if line.count(mark) > line.count(f"{mark} ")]
    return len(holding) + len(unlike_prose)


def _find_header(lines: Sequence[str], named: Collection[str], expected: bool) -> _Header | None:
    """Return the earliest row with the most names that we know. A title above it has fewer."""
    opening = [line[:_HEADER_CHARACTERS] for line in lines[: HEADER_SEARCH_ROWS + _HEADER_LINES]]
    candidates = []
    for index, line in enumerate(opening[:HEADER_SEARCH_ROWS]):
        delimiters = [mark for mark in _DELIMITERS if mark in line]
        if not expected:
            # Looking up names loads the data on languages, which prose can do without.
            delimiters = [
                mark
                for mark in delimiters
                if _usual_widths(lines[index : index + _LINES_SAMPLED], mark)
            ]
        elif not delimiters:
            delimiters = [TAB]
        for delimiter in delimiters:
            cells = _first_row(opening[index : index + _HEADER_LINES], delimiter)
            if known_names := count_known(cells, named):
                candidates.append(_Header(index, delimiter, cells, known_names))
        if any(header.first == index and _is_beyond_doubt(header, lines) for header in candidates):
            break
    return max(
        candidates,
        key=lambda header: (header.known_names, -header.first, len(header.cells)),
        default=None,
    )


def _is_beyond_doubt(header: _Header, lines: Sequence[str]) -> bool:
    """Whether a row can be no title: it names enough roles, and heads every column of the rows below."""
    if header.known_names < _ROLES_BEYOND_DOUBT or not all(header.cells):
        return False
    return len(header.cells) in _usual_widths(
        lines[header.first : header.first + _LINES_SAMPLED], header.delimiter
    )


def _first_row(lines: Sequence[str], delimiter: str) -> list[str]:
    """Return the cells of the row that starts these lines, without minding a stray quote."""
    with suppress(csv.Error):
        return next(read_cells(lines, Dialect(delimiter, DOUBLED_QUOTE), strict=True))
    return next(read_cells(lines, Dialect(delimiter, None)))


def _usual_widths(lines: Sequence[str], delimiter: str) -> set[int]:
    """Return the number of cells that nearly every row has, if it is several.

    There may be two: with quotes as text, and with quotes as a writer's.
    """
    filled = [line for line in lines if line.strip()]
    usual: set[int] = set()
    for inner_quote in (None, DOUBLED_QUOTE):
        with suppress(csv.Error):
            widths = Counter(map(len, read_cells(filled, Dialect(delimiter, inner_quote))))
            least_rows = _LEAST_EVEN_SHARE * widths.total()
            usual.update(
                width for width, rows in widths.items() if width > 1 and rows >= least_rows
            )
    return usual


def _column_under(header: _Header, lines: Sequence[str], where: str) -> Table | None:
    """Read a single column. Below other text, its header may as well be a one-word segment."""
    name = header.cells[0].strip(' "')
    above = [line for line in lines[: header.first] if not _SEPARATOR_LINE.fullmatch(line)]
    if "".join(above).strip() and role_of(name) != "score":
        return None
    first = header.first + 1
    if column := _quoted_column(lines, first, where):
        return Table(where, [name], column[0])
    rows: Rows = [(number, [line]) for number, line in enumerate(lines[first:], first + 1)]
    return Table(where, [name], rows)


def _quoted_column(lines: Sequence[str], first: int, where: str) -> tuple[Rows, Dialect] | None:
    """Read a single column, if its quotes are where a writer would have put them.

    A blank line keeps its place.
    """
    if not any(line.startswith('"') for line in lines[first:]):
        return None
    for delimiter in ",;\t":
        dialect = Dialect(delimiter, DOUBLED_QUOTE)
        try:
            rows = quoted_rows(lines, first, dialect, where)
        except InputError:
            continue
        if any(len(cells) > 1 for _, cells in rows):
            continue
        needs_quotes = re.compile(f'["\n{delimiter}]|^$')
        is_needed = any(needs_quotes.search(cells[0]) for _, cells in rows if cells)
        row_starts = (lines[line - 1] for line, _ in rows)
        has_bare_quote = any('"' in start and not start.startswith('"') for start in row_starts)
        if is_needed and not has_bare_quote:
            return [(line, cells or [""]) for line, cells in rows], dialect
    return None
