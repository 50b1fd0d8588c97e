"""Read CSV and TSV: find the header and the delimiter, and distinguish a table from prose.

A header is found by its `header_score`, which is about the number of column names in it that are
recognised, such as `Source` and `Raw MT`, or that the user has `named`. Once the delimiter is
known, `quoting` splits the lines into cells.

`Rows` are pairs of a line number, from 1, and a row's cells. A `Dialect` holds the delimiter and
the escape for a quote inside a quoted cell, which is None if quotes are ordinary text. A table
keeps its dialect for writing changes back. `table_with_header` takes the first row as the header,
and drops blank rows. `where` is the file's name, for messages.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import dropwhile
from statistics import median, mode
from typing import NamedTuple

from mttune.corpus.formats.column_names import header_score, role_of
from mttune.corpus.formats.quoting import DOUBLED_QUOTE, TAB, quoted_rows, read_cells, split_rows
from mttune.corpus.formats.table import Dialect, Line, Rows, Table, table_with_header
from mttune.corpus.limits import MAX_CSV_COLUMNS
from mttune.errors import InputError, error_at

# A header is looked for in this many rows at the top of a file.
HEADER_SEARCH_ROWS = 30

_DELIMITERS = "\t;,|"  # where two fit equally well, the first is taken
# The first line by which a file tells Excel its delimiter: `sep=;`, perhaps quoted or padded.
_SEPARATOR_LINE = re.compile(r'"?sep=([\t;,|])"?[\t;,| ]*', re.IGNORECASE)
_MAX_HEADER_LINES = 8  # a header has several if its names hold line breaks
_CERTAIN_HEADER_SCORE = 3  # a title such as "Source, English" may score 2
_HEADER_CHARACTERS = 10_000  # names further along a line do not help to find the header
_LINES_SAMPLED = 200  # to judge the delimiter and the rows' width by
_MIN_SHARE_OF_USUAL_WIDTH = 0.8  # of the sampled rows, for their width to count as the usual one
# A cell that ends like a sentence, or is a whole number.
_NOT_A_LABEL = re.compile(r"[.!?。]$|^\d+$")


class _HeaderCandidate(NamedTuple):
    """A row that may be the header, when split at one delimiter."""

    first: int  # the index of its first line
    delimiter: str
    cells: list[str]
    score: float  # its `header_score`


def read_delimited(
    lines: Sequence[str], where: str, named: Collection[str], expected: bool
) -> Table | None:
    """Return the table under a header of recognised or `named` columns, or None if there is none.

    Prose has commas too, so two of these three signs are needed: a table is `expected`, as from the
    file's name; the header has several recognised names; the rows are as wide as the header.
    """
    header = _find_header(lines, named, expected)
    if header is None:
        return None
    if len(header.cells) == 1:
        return _read_single_column(header, lines, where) if expected else None

    # `header.cells` may be cut short in a very wide table, so split the whole header again.
    sample = lines[header.first : header.first + _LINES_SAMPLED]
    width = len(_first_row(sample[:_MAX_HEADER_LINES], header.delimiter))
    row_widths = _usual_widths(sample, header.delimiter)
    # The rows may leave off an empty last cell.
    matches_row_width = width in row_widths or width - 1 in row_widths
    signs = [expected, header.score > 1, matches_row_width]
    if sum(signs) < 2:
        return None

    _check_width(width, where, header.first + 1)
    rows, dialect = split_rows(lines, header.first, header.delimiter, where)
    table = table_with_header(where, list(rows), _format_name(dialect))
    return replace(table, dialect=dialect)


def read_with_unknown_header(lines: Sequence[str], where: str, delimiters: str) -> Table | None:
    """Read a file that is meant as a table, but has no recognised column names.

    Return None unless one of the `delimiters` gives rows of a steady width, or the file states its
    delimiter, or it is a single column with CSV-style quoting.

    `delimiters` is a string of the characters to try. Columns without a header are named `1`, `2`
    and so on.
    """
    sample = lines[:_LINES_SAMPLED]
    likely_delimiters = [
        delimiter
        for delimiter in _DELIMITERS
        if delimiter in delimiters and _usual_widths(sample, delimiter)
    ]
    if likely_delimiters or _stated_delimiter(lines):
        rows, dialect = read_rows(lines, where, likely_delimiters)
        table = with_guessed_header(where, rows, _format_name(dialect))
        return replace(table, dialect=dialect)
    if column := _read_quoted_column(lines, 0, where):
        rows, dialect = column
        return Table(where, ["1"], rows, "CSV", dialect=dialect)
    return None


def read_rows(
    lines: Sequence[str], where: str, delimiters: Sequence[str] = _DELIMITERS
) -> tuple[Rows, Dialect]:
    """Return all the rows and their dialect, without looking for a header.

    The delimiter is the one in a `sep=` line, or else the likeliest of `delimiters`.
    """
    first = 0
    sample = lines[:_LINES_SAMPLED]
    if delimiter := _stated_delimiter(lines):
        first = 1
    else:
        delimiter = max(delimiters, key=lambda candidate: _delimiter_score(sample, candidate))
    _check_width(min(_usual_widths(sample, delimiter), default=1), where, first + 1)
    rows, dialect = split_rows(lines, first, delimiter, where)
    return list(rows), dialect


def with_guessed_header(where: str, rows: Rows, kind: str) -> Table:
    """Build a table from rows with no recognised column names. `kind` is the format's name.

    A row of short labels above sentences is taken as the header. Otherwise the columns are
    numbered.
    """
    non_blank = [(line, cells) for line, cells in rows if "".join(cells).strip()]
    width = mode(len(cells) for _, cells in non_blank) if non_blank else 1
    if width == 1:
        # In a single column, a blank row is a segment.
        return Table(where, ["1"], [(line, cells or [""]) for line, cells in rows], kind)
    below_titles = list(dropwhile(_is_title, non_blank))
    for candidate in (below_titles, non_blank):
        if _starts_with_labels(candidate):
            return table_with_header(where, candidate, kind)
    numbers = [str(number) for number in range(1, width + 1)]
    return table_with_header(where, [(0, numbers), *non_blank], kind)  # line 0 is not in the file


def _is_title(row: tuple[Line, list[str]]) -> bool:
    """Return whether a row has text in its first cell alone, or is a note: `Client:`, `Acme`."""
    _, cells = row
    return not "".join(cells[1:]).strip() or cells[0].rstrip().endswith(":")


def _starts_with_labels(rows: Rows) -> bool:
    """Return whether the first row looks like column names.

    It must have no sentence or number. Its longest cell must be under half as long as the median of
    the other rows' longest cells.
    """
    if len(rows) < 2:
        return False
    _, first_cells = rows[0]
    if len(first_cells) < 2 or any(map(_NOT_A_LABEL.search, first_cells)):
        return False
    longest_in_first, *longest_in_others = (
        max(map(len, cells)) for _, cells in rows[:_LINES_SAMPLED]
    )
    return 2 * longest_in_first < median(longest_in_others)


def _format_name(dialect: Dialect) -> str:
    return "TSV" if dialect.delimiter == TAB else "CSV"


def _check_width(width: int, where: str, line: int) -> None:
    """Raise InputError if a table has more columns than the limit."""
    if width > MAX_CSV_COLUMNS:
        cause = f"{width:,} columns are more than the limit of {MAX_CSV_COLUMNS:,}"
        advice = "keep only those that you need, with a segment in each row"
        raise error_at(where, line, f"{cause}; {advice}")


def _stated_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter from a first line such as `sep=;`, or None if there is no such line."""
    statement = _SEPARATOR_LINE.fullmatch(lines[0]) if lines else None
    return statement[1] if statement else None


def _delimiter_score(lines: Sequence[str], delimiter: str) -> int:
    """Count the lines that contain `delimiter`. In prose a space would always follow it.

    A line therefore counts twice if it has the delimiter with no space after it.
    """
    containing = [line for line in lines if delimiter in line]
    unlike_prose = [
        line for line in containing if line.count(delimiter) > line.count(f"{delimiter} ")
    ]
    return len(containing) + len(unlike_prose)


def _find_header(
    lines: Sequence[str], named: Collection[str], expected: bool
) -> _HeaderCandidate | None:
    """Return the row and delimiter with the best header score, or None if all score 0.

    A title above the header scores less than the header. Ties go to the earlier row, and then to
    the wider one. Unless a table is `expected`, the rows below must have a steady width.
    """
    top_lines = lines[: HEADER_SEARCH_ROWS + _MAX_HEADER_LINES]
    line_starts = [line[:_HEADER_CHARACTERS] for line in top_lines]
    candidates = []
    for index, line in enumerate(line_starts[:HEADER_SEARCH_ROWS]):
        delimiters = [delimiter for delimiter in _DELIMITERS if delimiter in line]
        if not expected:
            # Rule out prose first, since looking up names loads the data on languages.
            sample = lines[index : index + _LINES_SAMPLED]
            delimiters = [delimiter for delimiter in delimiters if _usual_widths(sample, delimiter)]
        elif not delimiters:
            delimiters = [TAB]  # it may be the header of a single column

        row_candidates = []
        for delimiter in delimiters:
            cells = _first_row(line_starts[index : index + _MAX_HEADER_LINES], delimiter)
            if score := header_score(cells, named):
                row_candidates.append(_HeaderCandidate(index, delimiter, cells, score))
        candidates += row_candidates
        if any(_is_certain_header(candidate, lines) for candidate in row_candidates):
            break
    return max(
        candidates,
        key=lambda header: (header.score, -header.first, len(header.cells)),
        default=None,
    )


def _is_certain_header(header: _HeaderCandidate, lines: Sequence[str]) -> bool:
    """Return whether a row cannot be a title: it scores well, and names every column below it."""
    if header.score < _CERTAIN_HEADER_SCORE or not all(header.cells):
        return False
    sample = lines[header.first : header.first + _LINES_SAMPLED]
    return len(header.cells) in _usual_widths(sample, header.delimiter)


def _first_row(lines: Sequence[str], delimiter: str) -> list[str]:
    """Return the cells of the row that starts these lines. If its quoting is broken, ignore it."""
    with suppress(csv.Error):
        return next(read_cells(lines, Dialect(delimiter, DOUBLED_QUOTE), strict=True))
    return next(read_cells(lines, Dialect(delimiter, None)))


def _usual_widths(lines: Sequence[str], delimiter: str) -> set[int]:
    """Return the number of cells that nearly every row has, provided that it is more than 1.

    The set is empty if there is no such width. It may hold two, since the lines are split both with
    quotes as text and with CSV-style quoting.
    """
    non_blank = [line for line in lines if line.strip()]
    usual: set[int] = set()
    for inner_quote in (None, DOUBLED_QUOTE):
        with suppress(csv.Error):
            widths = Counter(map(len, read_cells(non_blank, Dialect(delimiter, inner_quote))))
            min_rows = _MIN_SHARE_OF_USUAL_WIDTH * widths.total()
            usual.update(width for width, rows in widths.items() if width > 1 and rows >= min_rows)
    return usual


def _read_single_column(header: _HeaderCandidate, lines: Sequence[str], where: str) -> Table | None:
    """Return the one column under a header, or None if that may not be a header after all.

    Below other text, a name such as `Translation` may just as well be a one-word segment. Only
    a name for scores, such as `Rating`, is accepted there.
    """
    name = header.cells[0].strip(' "')
    above = [line for line in lines[: header.first] if not _SEPARATOR_LINE.fullmatch(line)]
    if "".join(above).strip() and role_of(name) != "score":
        return None
    first = header.first + 1
    if column := _read_quoted_column(lines, first, where):
        rows, _ = column
    else:
        rows = [(number, [line]) for number, line in enumerate(lines[first:], first + 1)]
    return Table(where, [name], rows)


def _read_quoted_column(
    lines: Sequence[str], first: int, where: str
) -> tuple[Rows, Dialect] | None:
    """Return the rows and dialect of a single column with CSV-style quoting, or else None.

    Quotes count as quoting if some cell needs them, and no unquoted cell contains one. A blank line
    gives an empty cell. `first` is the index of the first line to read.
    """
    if not any(line.startswith('"') for line in lines[first:]):
        return None
    # A single column shows no delimiter, so try each one that its cells may be quoted for.
    for delimiter in ",;\t":
        dialect = Dialect(delimiter, DOUBLED_QUOTE)
        try:
            rows = quoted_rows(lines, first, dialect, where)
        except InputError:
            continue
        if any(len(cells) > 1 for _, cells in rows):
            continue
        # A cell needs quotes if it holds a quote, a line break or the delimiter, or is empty.
        needs_quotes = re.compile(f'["\n{delimiter}]|^$')
        is_needed = any(needs_quotes.search(cells[0]) for _, cells in rows if cells)
        row_starts = (lines[line - 1] for line, _ in rows)
        has_bare_quote = any('"' in start and not start.startswith('"') for start in row_starts)
        if is_needed and not has_bare_quote:
            return [(line, cells or [""]) for line, cells in rows], dialect
    return None
