"""The one form that every structured file takes: rows of text under a header."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from mttune.corpus.formats.standing import Standing
from mttune.errors import InputError, error_at

# A row's line number or, where several sheets or files are joined, words such as "7 of sheet 'B'".
Line: TypeAlias = int | str
Rows: TypeAlias = list[tuple[Line, list[str]]]

# A cell that the file does not have at all, which is not the same as an empty translation.
ABSENT = "\0"
# A cell that holds no text which can be known: an error value, or a formula with no saved result.
UNREADABLE = "\0\0"

LINE_BREAK = re.compile(r"(?<!\s)\s*[\r\n]\s*")


class DateCell(str):
    """A date as a sheet shows it, which may not say whether the day or the month comes first."""

    iso: str


@dataclass(frozen=True, eq=False)
class Table:
    where: str
    header: list[str]
    rows: Rows
    format: str = "table"
    # The columns of each role, in a format that says what they hold. Otherwise their names must tell.
    roles: Mapping[str, Sequence[int]] | None = None
    lang: str | None = None
    source_lang: str | None = None
    standings: Sequence[Standing] = ()  # of each row, in a format that keeps them
    header_line: Line = 0
    # In a workbook: the sheet and the row of each header, and those of each row with its columns' places.
    # In a folder or an archive: the file of each row, and its place there.
    header_addresses: Sequence[tuple[str, int]] = ()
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
        """From the role, name and cells of each column. One that is absent throughout is left out."""
        kept = [column for column in columns if any(cell != ABSENT for cell in column[2])]
        roles: dict[str, list[int]] = {}
        for index, (role, _, _) in enumerate(kept):
            roles.setdefault(role, []).append(index)
        rows: Rows = [(line, cells) for line, *cells in zip(lines, *(cells for _, _, cells in kept), strict=True)]
        return cls(where, [name for _, name, _ in kept], rows, kind, roles, **more)

    @property
    def lines(self) -> list[Line]:
        return [line for line, _ in self.rows]

    def cells(self, index: int) -> list[str]:
        """A column, each cell on one line. Only the last may be left off a row, as editors that trim lines do."""
        for line, cells in self.rows:
            if len(cells) <= min(index, len(self.header) - 2):
                raise error_at(self.where, line, f"{len(cells)} cells, but the header has {len(self.header)}")
        return [one_line(cells[index]) if index < len(cells) else "" for _, cells in self.rows]

    def column(self, index: int) -> list[str]:
        """Return a column's cells, with "" for those that are absent or unreadable."""
        return ["" if cell in (ABSENT, UNREADABLE) else cell for cell in self.cells(index)]


def one_line(text: str) -> str:
    return (LINE_BREAK.sub(" ", text) if "\n" in text or "\r" in text else text).strip()


def under_header(where: str, rows: Rows, kind: str = "table") -> Table:
    """The first row is the header. Blank rows are left out, and so is the header where joining files repeated it."""
    header = [one_line(cell) for cell in rows[0][1]]
    body = [(line, cells) for line, cells in rows[1:] if "".join(cells).strip() and cells != rows[0][1]]
    for line, cells in body:
        if "".join(cells[len(header) :]).strip():
            raise error_at(where, line, f"{len(cells)} cells, but the header has {len(header)}")
    return Table(where, header, body, kind, header_line=rows[0][0])


def choose_error(where: str, problem: str, parts: Iterable[str], otherwise: str = "") -> InputError:
    """An error that lists the choices, each in the spelling that picks it."""
    spellings = [f"'{where}#{part}'" for part in dict.fromkeys(parts)]
    shown = ", ".join(spellings[:30]) + (", ..." if len(spellings) > 30 else "")
    return InputError(f"{where}: {problem}; choose one of {shown}{otherwise}")


def as_cell(value: Any) -> str:
    """A value of a workbook, a JSON file or a data frame as text."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # segment 7.0 is segment 7
    return "" if value is None or value != value else str(value)
