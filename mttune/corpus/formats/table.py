"""`Table`, the form into which every structured file is read: rows of text under a header.

A column's role is what it holds, such as "source", "hypothesis" or "document". Some formats state
the roles. In the others, they are worked out later from the columns' names.

A CAT file is one of a computer-assisted translation tool, such as XLIFF. `FILE#PART` is how a user
picks a column or a sheet of a file. `where` is the input's name, for messages.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from mttune.corpus.formats.numbers import ERROR_VALUES
from mttune.corpus.formats.status import SegmentStatus
from mttune.corpus.languages import is_language, language_code
from mttune.errors import InputError, error_at

_MAX_BARE_CODE_LETTERS = 3  # in a language code without a region

# A row's line number or, where several sheets or files are joined, words such as "7 of sheet 'B'".
Line: TypeAlias = int | str
# Each row's line and its cells.
Rows: TypeAlias = list[tuple[Line, list[str]]]

# A cell that the file does not have at all, which is not the same as an empty translation.
ABSENT = "\0"
# A cell whose text cannot be known, such as an error value or a struck-out cell.
UNREADABLE = "\0\0"

# A line break and all the white space around it. The lookbehind keeps the search linear.
LINE_BREAK = re.compile(r"(?<!\s)\s*[\r\n]\s*")

_MAX_CHOICES_LISTED = 30  # in an error


class ValueCell(str):
    """A sheet's number, date or time. The string is its exact value, with a date in ISO form.

    `shown()` returns what the sheet's user sees, or UNREADABLE. It is a function because most such
    cells are ids, scores and times, which are never needed as text.
    """

    __slots__ = ("shown",)
    shown: Callable[[], str]

    @classmethod
    def of(cls, value: str, shown: Callable[[], str]) -> Self:
        """Return a cell with this exact `value`, whose displayed text is computed by `shown`."""
        cell = cls(value)
        cell.shown = shown
        return cell


@dataclass(frozen=True)
class Dialect:
    """How a CSV or TSV file separates and quotes its cells."""

    delimiter: str
    inner_quote: str | None  # how a `"` is escaped in a quoted cell; None if quotes are just text


@dataclass(frozen=True, eq=False)
class Table:
    """The content of a structured file, with what is needed to write changes back into it."""

    where: str  # the input's name, for messages
    header: list[str]
    rows: Rows
    format: str = "table"  # such as "CSV" or "XLIFF"
    # The indexes of the columns that have each role, or None if the format does not state roles.
    roles: Mapping[str, Sequence[int]] | None = None
    lang: str | None = None  # the target language, if the file gives it
    source_lang: str | None = None
    # Each row's review state and origin (engine, memory or person), in a format that keeps them.
    statuses: Sequence[SegmentStatus] = ()
    header_line: Line = 0  # 0 if the header is not a line of the file
    dialect: Dialect | None = None  # of CSV and TSV
    # In a workbook: the sheet and the row number of each header.
    header_addresses: Sequence[tuple[str, int]] = ()
    # In a workbook: each row's sheet, its number there, and the sheet's index of each column.
    # In a folder or an archive: each row's file, and its index there.
    addresses: Sequence[tuple[str, int, Sequence[int]]] = ()

    @classmethod
    def from_columns(
        cls,
        where: str,
        kind: str,
        lines: Iterable[Line],
        columns: Iterable[tuple[str, str, Sequence[str]]],
        lang: str | None = None,
        statuses: Sequence[SegmentStatus] = (),
    ) -> Self:
        """Build a table from each column's role, name and cells. `kind` is the format's name.

        `lines` has each row's line in the file. A column whose cells are all ABSENT is left out.
        """
        header: list[str] = []
        kept_columns = []
        roles: dict[str, list[int]] = {}
        for role, name, cells in columns:
            if any(cell != ABSENT for cell in cells):
                roles.setdefault(role, []).append(len(header))
                header.append(name)
                kept_columns.append(cells)
        rows: Rows = [(line, row) for line, *row in zip(lines, *kept_columns, strict=True)]
        return cls(where, header, rows, format=kind, roles=roles, lang=lang, statuses=statuses)

    @property
    def lines(self) -> list[Line]:
        """The line of each row in the file."""
        return [line for line, _ in self.rows]

    def cells(self, index: int) -> list[str]:
        """Return a column's cells as displayed, each on one line, or ABSENT or UNREADABLE."""
        stored = self._stored_column(index)
        return self._clean(cell.shown() if type(cell) is ValueCell else cell for cell in stored)

    def column(self, index: int) -> list[str]:
        """Return a column's cells, with "" for those that are absent or unreadable."""
        return _blank_out_missing(self.cells(index))

    def values(self, index: int) -> list[str]:
        """Return a column as `column` does, but with the exact values of numbers and dates."""
        return _blank_out_missing(self._clean(self._stored_column(index)))

    def _stored_column(self, index: int) -> list[str]:
        """Return a column's cells unchanged. Raise InputError if a row is too short."""
        # Text editors that trim lines remove a blank last cell. Any other cell must be there.
        needed = min(index + 1, len(self.header) - 1)
        for line, cells in self.rows:
            if len(cells) < needed:
                raise _width_error(self.where, line, cells, self.header)
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def _clean(self, cells: Iterable[str]) -> list[str]:
        """Put each cell on one line, and replace spreadsheets' error values with UNREADABLE."""
        texts = map(one_line, cells)
        # No spreadsheet saves JSON or a CAT file. There, "#N/A" is a string of a user interface.
        if self.roles is not None or self.format.startswith("JSON"):
            return list(texts)
        return [UNREADABLE if text in ERROR_VALUES else text for text in texts]


def _blank_out_missing(cells: Iterable[str]) -> list[str]:
    """Return the cells with "" in place of ABSENT and UNREADABLE."""
    return ["" if cell in (ABSENT, UNREADABLE) else cell for cell in cells]


def _width_error(where: str, line: Line, cells: list[str], header: list[str]) -> InputError:
    """Return the error for a row that has more or fewer cells than the header."""
    return error_at(where, line, f"{len(cells)} cells, but the header has {len(header)}")


def one_line(text: str) -> str:
    """Replace each line break, and the white space around it, with a space. Trim both ends."""
    if "\n" in text or "\r" in text:
        text = LINE_BREAK.sub(" ", text)
    return text.strip()


def is_blank(cells: Iterable[str]) -> bool:
    """Return whether a row holds nothing but white space."""
    return not "".join(cells).strip()


def table_with_header(where: str, rows: Rows, kind: str = "table") -> Table:
    """Build a table whose header is the first of `rows`. `kind` is the format's name.

    Blank rows are left out. So are a second header that gives each column's language, and repeats
    of the header, as in concatenated files. Raise InputError for a row with text beyond the header.
    """
    header_line, names = rows[0]
    body = [(line, cells) for line, cells in rows[1:] if not is_blank(cells) and cells != names]
    if body and _is_row_of_languages(body[0][1]):
        del body[0]
    for line, cells in body:
        if not is_blank(cells[len(names) :]):
            raise _width_error(where, line, cells, names)
    header = _blank_out_missing(map(one_line, names))
    return Table(where, header, body, kind, header_line=header_line)


def _is_row_of_languages(cells: Sequence[str]) -> bool:
    """Return whether a row is like `English | German | German`, or `en-US | de-DE | de-DE`.

    Every cell that is not blank must be a language, and there must be at least two languages.
    """
    filled = [cell for cell in cells if cell.strip()]
    # A bare code, such as `no` or `it`, may as well be a segment.
    if any(len(cell) <= _MAX_BARE_CODE_LETTERS or " " in cell.strip() for cell in filled):
        return False
    if not all(map(is_language, filled)):
        return False
    return len(set(map(language_code, filled))) > 1


def choice_error(where: str, problem: str, parts: Iterable[str], otherwise: str = "") -> InputError:
    """Return an error that states a `problem` and lists the `parts` to choose from, as FILE#PART.

    `otherwise` is any further advice, which is added to the end.
    """
    spellings = [f"'{where}#{part}'" for part in dict.fromkeys(parts)]
    if len(spellings) > _MAX_CHOICES_LISTED:
        spellings[_MAX_CHOICES_LISTED:] = ["..."]
    return InputError(f"{where}: {problem}; choose one of {', '.join(spellings)}{otherwise}")


def as_cell(value: Any) -> str:
    """Return a value of a workbook, a JSON file or a data frame as the text of a cell.

    None and NaN give "", and a lone surrogate becomes `?`.
    """
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if value is None or value != value:  # only NaN differs from itself
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # segment 7.0 is segment 7
    return str(value)
