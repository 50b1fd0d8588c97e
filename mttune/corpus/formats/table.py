"""The one form that every structured file takes: rows of text under a header."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from mttune.corpus.formats.numbers import ERROR_VALUES
from mttune.corpus.formats.standing import Standing
from mttune.corpus.languages import is_language, language_code
from mttune.errors import InputError, error_at

_LONGEST_BARE_CODE = 3  # letters, in a language code without a region

# A row's line number or, where several sheets or files are joined, words such as "7 of sheet 'B'".
Line: TypeAlias = int | str
Rows: TypeAlias = list[tuple[Line, list[str]]]

# A cell that the file does not have at all, which is not the same as an empty translation.
ABSENT = "\0"
# A cell that holds no text which can be known, such as an error value or a struck-out cell.
UNREADABLE = "\0\0"

LINE_BREAK = re.compile(r"(?<!\s)\s*[\r\n]\s*")

_MOST_CHOICES_LISTED = 30


class ValueCell(str):
    """A sheet's number, date or time. The string is its exact value, with a date in ISO form.

    `shown()` returns what the sheet's user sees, or UNREADABLE. It is a function because most such
    cells are ids, scores and times, which are never needed as text.
    """

    __slots__ = ("shown",)
    shown: Callable[[], str]

    @classmethod
    def of(cls, value: str, shown: Callable[[], str]) -> Self:
        cell = cls(value)
        cell.shown = shown
        return cell


@dataclass(frozen=True)
class Dialect:
    """How a CSV or TSV file spells its cells."""

    delimiter: str
    inner_quote: str | None  # how a `"` is spelled in a quoted cell; None where every `"` is text


@dataclass(frozen=True, eq=False)
class Table:
    where: str
    header: list[str]
    rows: Rows
    format: str = "table"
    # The columns of each role, in a format that says what they hold. Otherwise their names tell.
    roles: Mapping[str, Sequence[int]] | None = None
    lang: str | None = None
    source_lang: str | None = None
    standings: Sequence[Standing] = ()  # each row's state and origin, in a format that keeps them
    header_line: Line = 0
    dialect: Dialect | None = None  # of CSV and TSV
    # In a workbook: the sheet and the row number of each header.
    header_addresses: Sequence[tuple[str, int]] = ()
    # In a workbook: each row's sheet, its number there, and the sheet's index of each column.
    # In a folder or an archive: each row's file, and its index there.
    addresses: Sequence[tuple[str, int, Sequence[int]]] = ()

    @classmethod
    def of_columns(
        cls,
        where: str,
        kind: str,
        lines: Iterable[Line],
        columns: Iterable[tuple[str, str, Sequence[str]]],
        **more: Any,
    ) -> Self:
        """Make a table from each column's role, name and cells, leaving out wholly absent columns."""
        header: list[str] = []
        kept = []
        roles: dict[str, list[int]] = {}
        for role, name, cells in columns:
            if any(cell != ABSENT for cell in cells):
                roles.setdefault(role, []).append(len(header))
                header.append(name)
                kept.append(cells)
        rows: Rows = [(line, row) for line, *row in zip(lines, *kept, strict=True)]
        return cls(where, header, rows, kind, roles, **more)

    @property
    def lines(self) -> list[Line]:
        return [line for line, _ in self.rows]

    def cells(self, index: int) -> list[str]:
        """Return a column as its user sees it, each cell on one line, or ABSENT or UNREADABLE."""
        stored = self._stored(index)
        return self._cleaned(cell.shown() if type(cell) is ValueCell else cell for cell in stored)

    def column(self, index: int) -> list[str]:
        """Return a column's cells, with "" for those that are absent or unreadable."""
        return _without_markers(self.cells(index))

    def values(self, index: int) -> list[str]:
        """Return a column as `column` does, but with a sheet's numbers and dates at their exact values."""
        return _without_markers(self._cleaned(self._stored(index)))

    def _stored(self, index: int) -> list[str]:
        # Editors that trim lines take a blank last cell off a row. Any other cell must be there.
        needed = min(index + 1, len(self.header) - 1)
        for line, cells in self.rows:
            if len(cells) < needed:
                raise _width_error(self.where, line, cells, self.header)
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def _cleaned(self, cells: Iterable[str]) -> list[str]:
        texts = map(one_line, cells)
        # No spreadsheet saves JSON or a CAT file. There, "#N/A" is a string of a user interface.
        if self.roles is not None or self.format.startswith("JSON"):
            return list(texts)
        return [UNREADABLE if text in ERROR_VALUES else text for text in texts]


def _without_markers(cells: Iterable[str]) -> list[str]:
    return ["" if cell in (ABSENT, UNREADABLE) else cell for cell in cells]


def _width_error(where: str, line: Line, cells: list[str], header: list[str]) -> InputError:
    return error_at(where, line, f"{len(cells)} cells, but the header has {len(header)}")


def one_line(text: str) -> str:
    """Replace each line break, and the white space around it, with a space. Trim both ends."""
    if "\n" in text or "\r" in text:
        text = LINE_BREAK.sub(" ", text)
    return text.strip()


def is_blank(cells: Iterable[str]) -> bool:
    return not "".join(cells).strip()


def under_header(where: str, rows: Rows, kind: str = "table") -> Table:
    """Make a table whose header is the first row.

    Blank rows are left out, and so are a second header that gives each column's language, and the
    header where joining files repeated it.
    """
    header_line, names = rows[0]
    body = [(line, cells) for line, cells in rows[1:] if not is_blank(cells) and cells != names]
    if body and _names_languages(body[0][1]):
        del body[0]
    for line, cells in body:
        if not is_blank(cells[len(names) :]):
            raise _width_error(where, line, cells, names)
    header = _without_markers(map(one_line, names))
    return Table(where, header, body, kind, header_line=header_line)


def _names_languages(cells: Sequence[str]) -> bool:
    """Whether a row is like `English | German | German`, or `en-US | de-DE | de-DE`."""
    filled = [cell for cell in cells if cell.strip()]
    # A bare code, such as `no` or `it`, may as well be a segment.
    if any(len(cell) <= _LONGEST_BARE_CODE or " " in cell.strip() for cell in filled):
        return False
    if not all(map(is_language, filled)):
        return False
    return len(set(map(language_code, filled))) > 1


def choose_error(where: str, problem: str, parts: Iterable[str], otherwise: str = "") -> InputError:
    """Return an error that lists the choices, each in the spelling that picks it."""
    spellings = [f"'{where}#{part}'" for part in dict.fromkeys(parts)]
    if len(spellings) > _MOST_CHOICES_LISTED:
        spellings[_MOST_CHOICES_LISTED:] = ["..."]
    return InputError(f"{where}: {problem}; choose one of {', '.join(spellings)}{otherwise}")


def as_cell(value: Any) -> str:
    """Return a value of a workbook, a JSON file or a data frame as valid text."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if value is None or value != value:  # only NaN differs from itself
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # segment 7.0 is segment 7
    return str(value)
