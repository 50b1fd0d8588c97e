"""The columns that say who made each post-edit, when, and how long it took."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.table import Table, ValueCell
from mttune.corpus.roles.dates import first_ambiguous_date, read_dates
from mttune.corpus.roles.durations import read_durations
from mttune.support.messages import notice

# Patterns for folded names. Where a file has several, whoever touched the text last comes first.
_CHANGED = "(last)?(modifi|chang|(post)?edit|updat|confirm|review)(ed|e|cation)?"
_EDITORS = (
    f"(post)?editor|{_CHANGED}by|changeid|bearbeiter|reviewer|revis[eo]r|proofreader",
    "translator|übersetzer|linguist|annotator|user|author|(translated|created)by",
)
_WHEN = "(date|datum|time(stamp)?)+"
_TIMES = (
    f"({_WHEN})?{_CHANGED}(at|on|{_WHEN})?",
    _WHEN,
    f"({_WHEN})?(creat(ed|ion)|translated)(at|on|{_WHEN})?",
)
_SPENT = ("(pe|(post)?edit(ing)?)?(time(spent|taken)?|duration|(milli)?seconds|minutes)",)
_SAYS_DATE = re.compile("(?<!up)dat")  # `Updated` may hold yes and no

_NO_DATE = ("", "-", "n/a", "na", "nan", "nat", "none", "null")
_MOST_SPACES_IN_NAME = 5
# A column holds translations if this share of its values are also among the file's texts.
_SHARE_OF_TEXTS = 0.25
_CHARACTERS_SHOWN = 60


def editor_column(table: Table, texts: Collection[str | None]) -> int | None:
    """Return the column of editors' names. One called `Reviewer` may instead hold some of the `texts`."""
    for index in _columns_named(table, _EDITORS, ending="(id|name|login|email)?"):
        if _are_names([cell for cell in table.column(index) if cell], texts):
            return index
    return None


def time_column(table: Table) -> tuple[int, list[float | None]] | None:
    """Return the first column of dates, and its times in seconds since the epoch.

    A time without a zone is taken as UTC. If a date is doubtful, give a notice and return None.
    """
    for index in _columns_named(table, _TIMES, ending="(utc)?"):
        cells = table.values(index)
        dates = [cell for cell in dict.fromkeys(cells) if cell.lower() not in _NO_DATE]
        says_date = _SAYS_DATE.search(folded(table.header[index])) is not None
        times = read_dates(dates, says_date)
        if not dates or not (says_date or any(times.values())):
            continue  # such as the seconds that each edit took, or yes and no under `Changed`

        if doubtful := next((cell for cell in dates if times[cell] is None), None):
            cause = "is not a date"
        elif doubtful := first_ambiguous_date(dates, _sheet_values(table, index)):
            cause = "is in a column that does not settle whether days or months come first"
        else:
            return index, list(map(times.get, cells))
        line = table.lines[cells.index(doubtful)]
        notice(
            f"{table.where}, line {line}: {table.header[index]} {doubtful[:_CHARACTERS_SHOWN]!r} {cause},"
            " so the rows are taken as they come; write dates as 2024-12-31 23:59"
        )
        return None
    return None


def spent_column(table: Table) -> tuple[int, list[float]] | None:
    """Return the first column of times spent, and those times in seconds. A cell that holds none gives 0."""
    for index in _columns_named(
        table, _SPENT, ending="(in)?(m?s|m?secs?|(milli)?seconds|min(ute)?s?)?"
    ):
        cells = table.values(index)
        durations = read_durations(cells, folded(table.header[index]))
        if durations is None:
            continue
        unread = [
            cell for cell, seconds in zip(cells, durations, strict=True) if cell and seconds is None
        ]
        if unread:
            example = unread[0][:_CHARACTERS_SHOWN]
            notice(f"{table.where}: hours leave out times that cannot be read, such as {example!r}")
        return index, [seconds or 0.0 for seconds in durations]
    return None


def without_gaps(times: Sequence[Any]) -> list[float] | None:
    """Give each row without a time that of the row before, so that it keeps its place.

    Rows before the first time get the earliest. Return None if no row has a time.
    """
    previous = min(filter(None, times), default=None)
    if previous is None:
        return None
    filled = []
    for time in times:
        previous = time or previous
        filled.append(previous)
    return filled


def _columns_named(table: Table, patterns: Sequence[str], ending: str) -> list[int]:
    """Return the columns whose names, up to any bracket, match a pattern. The first pattern's come first."""
    names = [folded(re.sub(r"[(\[].*", "", name)) for name in table.header]
    found = []
    for pattern in patterns:
        found += [
            index for index, name in enumerate(names) if re.fullmatch(f"({pattern}){ending}", name)
        ]
    return found


def _are_names(cells: Sequence[str], texts: Collection[str | None]) -> bool:
    """Return whether cells are people's names: short, not among the `texts`, and recurring or written as names."""
    names = set(cells)
    if any(name.count(" ") > _MOST_SPACES_IN_NAME for name in names):
        return False
    if sum(name in texts for name in names) >= _SHARE_OF_TEXTS * len(names):
        return False
    do_recur = 2 * len(names) <= len(cells)
    return do_recur or all(" " not in name or name.istitle() for name in names)


def _sheet_values(table: Table, index: int) -> list[str]:
    """Return the cells of a column that a spreadsheet holds as dates or numbers, and not as text."""
    cells = [row[index] for _, row in table.rows if index < len(row)]
    return [cell for cell in cells if isinstance(cell, ValueCell)]
