"""Parsing a column of dates into seconds since the Unix epoch.

dateutil parses each cell. It would guess for each cell separately whether the day or the month
comes first, so that is decided here, for the whole column.
"""

import re
from collections.abc import Collection
from datetime import UTC, datetime

_EPOCH = datetime(1970, 1, 1)
_MONTHS = 12
_SECONDS_PER_DAY = 86_400

_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}|(19|20)\d{12}")  # 20240205, perhaps with its time
# A spreadsheet counts days from 1900. These counts are the years 1982 to 2118.
_SERIAL_DAY = re.compile(r"[3-7]\d{4}([.,]\d+)?")
_SERIAL_DAY_OF_EPOCH = 25_569
# Unix times from 1989 to 2128, in seconds, milliseconds, microseconds or nanoseconds.
_EARLIEST_UNIX_TIME = 6e8
_LATEST_UNIX_TIME = 5e9
_UNIX_TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)

# A date such as 05/02/2024. Either of the groups `first` and `second` may be the day.
_DAY_AND_MONTH = re.compile(
    r"(?<![\d./:-])(?P<first>\d\d?)(?P<separator>[./ -]) ?"
    r"(?P<second>\d\d?)(?P=separator) ?(?P<year>\d{4}|\d\d)"
)
# dateutil takes `GMT+1` for an hour behind, as POSIX does. People and JavaScript mean an hour
# ahead.
_NAME_BEFORE_OFFSET = re.compile(r"(GMT|UTC)(?=[+-]\d)")


def read_dates(cells: Collection[str], name_says_date: bool) -> dict[str, float | None]:
    """Map each cell to its seconds since the epoch, or to None if it is not a date.

    A five-digit number may be a spreadsheet's serial day, or a duration. It is read as a date only
    if the column's name says "date" (`name_says_date`), or if all cells are such numbers and some
    have a time of day. `cells` must be the whole column, since they decide the order together.
    """
    are_serial_days = all(map(_SERIAL_DAY.fullmatch, cells)) and not all(map(str.isdigit, cells))
    numeric = _numeric_dates(cells)
    is_day_first = _must_be_day(numeric.values(), "first")

    times: dict[str, float | None] = {}
    for cell in cells:
        if _SERIAL_DAY.fullmatch(cell) and (name_says_date or are_serial_days):
            days = _parse_number(cell) - _SERIAL_DAY_OF_EPOCH
            times[cell] = round(days * _SECONDS_PER_DAY, 3)
        elif _NUMBER.fullmatch(cell) and not (name_says_date and _COMPACT_DATE.fullmatch(cell)):
            times[cell] = _unix_time(_parse_number(cell))
        else:
            times[cell] = _parse_written_date(cell, is_day_first and cell in numeric)
    return times


def first_ambiguous_date(cells: Collection[str], converted: Collection[str]) -> str | None:
    """Return the first cell, such as 05/02/2024, in which the day could be the month, or None.

    No cell is ambiguous if other cells show the column's order. `converted` are the column's cells
    that a spreadsheet stores as dates, in ISO 8601.
    """
    numeric = _numeric_dates(cells)
    dates = numeric.values()
    # The order is known if just one of the two positions ever has a number above 12.
    is_order_known = _must_be_day(dates, "first") != _must_be_day(dates, "second")
    if is_order_known and not _may_be_year_first(dates) and not _may_be_swapped(converted):
        return None
    for cell, date in numeric.items():
        if int(date["first"]) != int(date["second"]):
            return cell
    return None


def _numeric_dates(cells: Collection[str]) -> dict[str, re.Match[str]]:
    """Map each cell that holds a date such as 05/02/2024 to its match of `_DAY_AND_MONTH`."""
    matches = {cell: _DAY_AND_MONTH.search(cell) for cell in cells}
    return {cell: match for cell, match in matches.items() if match}


def _must_be_day(dates: Collection[re.Match[str]], group: str) -> bool:
    """Return whether the group "first" or "second" is too large for a month in any date."""
    return any(int(date[group]) > _MONTHS for date in dates)


def _may_be_year_first(dates: Collection[re.Match[str]]) -> bool:
    """Return whether dates such as 24/02/05 may have the year first and the day last.

    That is suspected if the last number takes at least as many values as the first.
    """
    if not _must_be_day(dates, "first") or any(len(date["year"]) > 2 for date in dates):
        return False
    starts = {date["first"] for date in dates}
    ends = {date["year"] for date in dates}
    return len(ends) > 1 and len(ends) >= len(starts)


def _may_be_swapped(converted: Collection[str]) -> bool:
    """Return whether a spreadsheet may have swapped the day and month of these ISO dates.

    A spreadsheet that expects the other order converts the dates up to the 12th wrongly, and leaves
    the rest as text. So the sign is that no converted day is above 12.
    """
    matches = (re.match(r"\d{4}-\d\d-(\d\d)", cell) for cell in converted)
    days = [int(match[1]) for match in matches if match]
    return bool(days) and max(days) <= _MONTHS


def _parse_number(cell: str) -> float:
    """Parse a number that has either a decimal point or a decimal comma."""
    return float(cell.replace(",", "."))


def _unix_time(ticks: float) -> float | None:
    """Return a Unix time in seconds, in whichever unit gives a plausible year, or else None.

    `ticks` may count seconds, milliseconds, microseconds or nanoseconds.
    """
    for ticks_per_second in _UNIX_TICKS_PER_SECOND:
        if _EARLIEST_UNIX_TIME < ticks / ticks_per_second < _LATEST_UNIX_TIME:
            return ticks / ticks_per_second
    return None


def _parse_written_date(cell: str, is_day_first: bool) -> float | None:
    """Return a date in any written form as seconds since the epoch, or None if it is invalid.

    A date without a zone is taken as UTC.
    """
    from dateutil.parser import parse

    text = _NAME_BEFORE_OFFSET.sub("", cell)
    try:
        # A zone's name is ignored unless it has an offset, since one name can mean several zones.
        moment = parse(
            text, default=_EPOCH, dayfirst=is_day_first, tzinfos=lambda _, offset: offset
        )
        seconds: float = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, ArithmeticError):
        return None
    # A cell without a year, such as 00:01:23, gets the default year, and is not a date.
    return seconds if moment.year > _EPOCH.year else None
