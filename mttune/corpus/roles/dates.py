"""A column of dates, as seconds since the epoch.

dateutil reads each cell. It would also guess for each whether the day or the month comes first, so
that is settled here, for the whole column.
"""

import re
from collections.abc import Collection
from datetime import UTC, datetime

_EPOCH = datetime(1970, 1, 1)
_MONTHS = 12
_SECONDS_A_DAY = 86_400

_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}|(19|20)\d{12}")  # 20240205, perhaps with its time
# A spreadsheet counts days from 1900. These counts are the years 1982 to 2118.
_SERIAL_DAY = re.compile(r"[3-7]\d{4}([.,]\d+)?")
_SERIAL_DAY_OF_EPOCH = 25_569
# Unix times from 1989 to 2128, in seconds, milliseconds, microseconds or nanoseconds.
_EARLIEST_UNIX_TIME = 6e8
_LATEST_UNIX_TIME = 5e9
_UNIX_TICKS_A_SECOND = (1, 1e3, 1e6, 1e9)

_DAY_AND_MONTH = re.compile(
    r"(?<![\d./:-])(?P<first>\d\d?)(?P<mark>[./ -]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)"
)
# dateutil takes `GMT+1` for an hour behind, as POSIX does. People and JavaScript mean an hour ahead.
_NAME_BEFORE_OFFSET = re.compile(r"(GMT|UTC)(?=[+-]\d)")


def read_dates(cells: Collection[str], says_date: bool) -> dict[str, float | None]:
    """Return the time of each cell, or None where it is not a date.

    Small numbers may be durations, so they are dates only if the column's name `says_date`, or
    if all are a spreadsheet's serial days and some have a time of day.
    """
    are_serial_days = all(map(_SERIAL_DAY.fullmatch, cells)) and not all(map(str.isdigit, cells))
    numeric = _numeric_dates(cells)
    is_day_first = _shows_day(numeric.values(), "first")

    times: dict[str, float | None] = {}
    for cell in cells:
        if _SERIAL_DAY.fullmatch(cell) and (says_date or are_serial_days):
            times[cell] = round((_number(cell) - _SERIAL_DAY_OF_EPOCH) * _SECONDS_A_DAY, 3)
        elif _NUMBER.fullmatch(cell) and not (says_date and _COMPACT_DATE.fullmatch(cell)):
            times[cell] = _unix_time(_number(cell))
        else:
            times[cell] = _written_time(cell, is_day_first and cell in numeric)
    return times


def first_ambiguous_date(cells: Collection[str], converted: Collection[str]) -> str | None:
    """Return the first cell, such as 05/02/2024, whose order of day and month the column leaves open.

    `converted` are the column's cells that a spreadsheet holds as dates, in ISO 8601.
    """
    numeric = _numeric_dates(cells)
    dates = numeric.values()
    is_settled = _shows_day(dates, "first") != _shows_day(dates, "second")
    if is_settled and not _may_be_year_first(dates) and not _may_be_swapped(converted):
        return None
    return next(
        (cell for cell, date in numeric.items() if int(date["first"]) != int(date["second"])), None
    )


def _numeric_dates(cells: Collection[str]) -> dict[str, re.Match[str]]:
    return {cell: date for cell in cells if (date := _DAY_AND_MONTH.search(cell))}


def _shows_day(dates: Collection[re.Match[str]], place: str) -> bool:
    """Return whether some date has a number in this place that cannot be a month."""
    return any(int(date[place]) > _MONTHS for date in dates)


def _may_be_year_first(dates: Collection[re.Match[str]]) -> bool:
    """Return whether dates such as 24/02/05 vary at their end, as they do if that is the day."""
    if not _shows_day(dates, "first") or any(len(date["year"]) > 2 for date in dates):
        return False
    starts = {date["first"] for date in dates}
    ends = {date["year"] for date in dates}
    return len(ends) > 1 and len(ends) >= len(starts)


def _may_be_swapped(converted: Collection[str]) -> bool:
    """Return whether a spreadsheet may have taken these dates' days for months.

    One that expects the other order converts the dates up to the 12th wrongly, and leaves the rest as text.
    """
    days = [int(day[1]) for cell in converted if (day := re.match(r"\d{4}-\d\d-(\d\d)", cell))]
    return bool(days) and max(days) <= _MONTHS


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _unix_time(ticks: float) -> float | None:
    for ticks_a_second in _UNIX_TICKS_A_SECOND:
        if _EARLIEST_UNIX_TIME < ticks / ticks_a_second < _LATEST_UNIX_TIME:
            return ticks / ticks_a_second
    return None


def _written_time(cell: str, is_day_first: bool) -> float | None:
    from dateutil.parser import parse

    text = _NAME_BEFORE_OFFSET.sub("", cell)
    try:
        # A zone that is only named is left out, since one name means several zones.
        moment = parse(
            text, default=_EPOCH, dayfirst=is_day_first, tzinfos=lambda _, offset: offset
        )
        seconds: float = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, ArithmeticError):
        return None
    # A cell without a year, such as 00:01:23, has the default's.
    return seconds if moment.year > _EPOCH.year else None
