"""Finding the columns that record who made each post-edit, when, and how long it took.

`Table.column` gives a column's cells as they are displayed, and `Table.values` the exact values of
a sheet's numbers and dates. Both give "" for a missing cell.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.table import Table, ValueCell
from mttune.corpus.roles.dates import first_ambiguous_date, read_dates
from mttune.corpus.roles.durations import read_durations
from mttune.support.messages import notice

# Patterns for `folded` column names, which are in lower case without spaces or punctuation. Each
# tuple is in order of preference: the last change comes before the first draft.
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
_DURATIONS = ("(pe|(post)?edit(ing)?)?(time(spent|taken)?|duration|(milli)?seconds|minutes)",)
# What may follow the patterns above in a column's name.
_EDITOR_SUFFIX = "(id|name|login|email)?"
_TIME_SUFFIX = "(utc)?"
_DURATION_SUFFIX = "(in)?(m?s|m?secs?|(milli)?seconds|min(ute)?s?)?"
_SAYS_DATE = re.compile("(?<!up)dat")  # `Updated` may hold yes and no

_NO_DATE = ("", "-", "n/a", "na", "nan", "nat", "none", "null")
_MAX_SPACES_IN_NAME = 5
# A column holds translations if this share of its values are also among the file's texts.
_SHARE_OF_TEXTS = 0.25
_CHARACTERS_SHOWN = 60  # of a cell, in a notice


def editor_column(table: Table, texts: Collection[str | None]) -> int | None:
    """Return the index of the column of editors' names, or None.

    `texts` are the file's sources and translations. A column such as `Reviewer` is skipped if it
    holds those.
    """
    for index in _columns_matching(table, _EDITORS, _EDITOR_SUFFIX):
        if _are_names([cell for cell in table.column(index) if cell], texts):
            return index
    return None


def time_column(table: Table) -> tuple[int, list[float | None]] | None:
    """Return the index of the best column of dates, and each row's time, or None.

    Times are in seconds since the epoch, and None for a row without a date. A date without a zone
    is taken as UTC. If any date is invalid or ambiguous, give a notice and return None.
    """
    for index in _columns_matching(table, _TIMES, _TIME_SUFFIX):
        cells = table.values(index)
        dates = [cell for cell in dict.fromkeys(cells) if cell.lower() not in _NO_DATE]
        name_says_date = _SAYS_DATE.search(folded(table.header[index])) is not None
        # Maps each distinct cell to its time, or to None if it is not a date.
        times = read_dates(dates, name_says_date)
        if not dates or not (name_says_date or any(times.values())):
            continue  # such as the seconds that each edit took, or yes and no under `Changed`

        bad_cell = next((cell for cell in dates if times[cell] is None), None)
        cause = "is not a date"
        if not bad_cell:
            bad_cell = first_ambiguous_date(dates, _converted_cells(table, index))
            cause = "is in a column that does not show whether days or months come first"
        if not bad_cell:
            return index, list(map(times.get, cells))

        line = table.lines[cells.index(bad_cell)]
        shown = bad_cell[:_CHARACTERS_SHOWN]
        notice(
            f"{table.where}, line {line}: {table.header[index]} {shown!r} {cause},"
            " so the rows keep their order; write dates as 2024-12-31 23:59"
        )
        return None
    return None


def duration_column(table: Table) -> tuple[int, list[float]] | None:
    """Return the index of the first column of editing times, and each row's seconds, or None.

    A blank or unreadable cell gives 0.
    """
    for index in _columns_matching(table, _DURATIONS, _DURATION_SUFFIX):
        cells = table.values(index)
        durations = read_durations(cells, folded(table.header[index]))
        if durations is None:
            continue  # the column does not hold durations, despite its name
        unreadable = [
            cell for cell, seconds in zip(cells, durations, strict=True) if cell and seconds is None
        ]
        if unreadable:
            example = unreadable[0][:_CHARACTERS_SHOWN]
            notice(
                f"{table.where}: the hours of editing exclude times that cannot be read,"
                f" such as {example!r}"
            )
        return index, [seconds or 0.0 for seconds in durations]
    return None


def fill_missing_times(times: Sequence[Any]) -> list[float] | None:
    """Fill each missing time with the previous one, so that sorting keeps those rows together.

    A missing time is None or "". Rows before the first time get the earliest time. Return None if
    no row has a time.
    """
    previous = min(filter(None, times), default=None)
    if previous is None:
        return None
    filled = []
    for time in times:
        previous = time or previous
        filled.append(previous)
    return filled


def _columns_matching(table: Table, patterns: Sequence[str], suffix: str) -> list[int]:
    """Return the columns whose names match a pattern and `suffix`, in the order of the patterns.

    The part of a name from an opening bracket onwards is ignored.
    """
    names = [folded(re.sub(r"[(\[].*", "", name)) for name in table.header]
    matches = []
    for pattern in patterns:
        for index, name in enumerate(names):
            if re.fullmatch(f"({pattern}){suffix}", name):
                matches.append(index)
    return matches


def _are_names(cells: Sequence[str], texts: Collection[str | None]) -> bool:
    """Return whether the cells look like people's names.

    They must be short, and mostly not among `texts`. They must also either recur, or each be a
    single word or in title case.
    """
    names = set(cells)
    if any(name.count(" ") > _MAX_SPACES_IN_NAME for name in names):
        return False
    if sum(name in texts for name in names) >= _SHARE_OF_TEXTS * len(names):
        return False
    do_recur = 2 * len(names) <= len(cells)
    return do_recur or all(" " not in name or name.istitle() for name in names)


def _converted_cells(table: Table, index: int) -> list[str]:
    """Return the cells of a column that a spreadsheet stores as dates or numbers, not as text.

    Dates are in ISO form. They help to show whether the spreadsheet swapped days and months.
    """
    cells = [row[index] for _, row in table.rows if index < len(row)]
    return [cell for cell in cells if isinstance(cell, ValueCell)]
