"""Recognising an hour, a month or a year that the other side of a segment writes differently.

In each function, `own` is the side that has the `mention`, whose value is the first argument.
"""

import re

from mttune.qa_checks.numbers.mentions import Mention
from mttune.qa_checks.numbers.side import Side
from mttune.qa_checks.numbers.words import month_names

# What follows an hour: the time of day, perhaps after the end of a range; minutes; or "o'clock".
_AFTER_HOUR = re.compile(
    r"(?:[:.]\d\d)?\s*(?:(?:[-–~]|to|and)\s*[\d:.]+\s*)?(?:in the |at )?"
    r"(?:[ap]\.?\s?m\b|afternoon|evening|night)"
    r"|:\d\d|\s?(?:h\b|h\d\d|uhr|uur|hod|heure|hora|ore|óra|giờ|час|[時时点點시])",
    re.IGNORECASE,
)
_MORNING = re.compile(r"(?::\d\d)?\s?a\.?\s?m\b", re.IGNORECASE)
_BEFORE_MINUTES = re.compile(r"\d(?:[:.h]| h )$")

# What stands before or after the number of a month.
_BEFORE_MONTH = re.compile(r"(?:\d[./-] ?|tháng )$", re.IGNORECASE)
_AFTER_MONTH = re.compile(r"[./-] ?\d|\s?[月월]|\.|[、・~～,-]\d+月")

# Each era's name, and the year before its first.
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "大正": 1911, "民國": 1911, "民国": 1911}
_ERA_YEAR = re.compile(rf"({'|'.join(_ERAS)})\s*(\d{{1,3}}|元)")
_BUDDHIST_ERA = 543  # years before the common era
_YEARS = range(1000, 2700)
_EAST_ASIAN_DIGITS = str.maketrans("0123456789", "〇一二三四五六七八九")
# What stands before or after a year without its century: '95, 2019/20, FY24, années 90, 90s.
_BEFORE_SHORT_YEAR = re.compile(r"(?:['’]|\d[-–/.]|FY ?|a[nñ]\w+ )$")
_AFTER_SHORT_YEAR = re.compile(r"['’]?s\b|er\b|年代|-?е\b")


def is_zero_minutes(mention: Mention, own: Side) -> bool:
    """Return whether a number is the "00" of a time, which may be left out."""
    return own.written(mention) == "00" and bool(_BEFORE_MINUTES.search(own.before(mention)))


def is_part_of_time(mention: Mention, own: Side) -> bool:
    """Return whether a number is an hour or the minutes after one."""
    return bool(_AFTER_HOUR.match(own.after(mention)) or re.search(r"\d:$", own.before(mention)))


def is_on_other_clock(hour: int, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side has an hour on the 12-hour clock, or on the 24-hour one."""
    if hour > 24:
        return False
    for candidate in other.mentions:
        hours = {*candidate.values, *candidate.parts[:1]}
        if hour + 12 in hours:
            after_smaller = own.after(mention)
        elif hour - 12 in hours:
            after_smaller = other.after(candidate)
        else:
            continue
        # 5 am is not 17:00, but 12 am is 0:00.
        if _MORNING.match(after_smaller) and hour % 12:
            continue
        if _AFTER_HOUR.match(own.after(mention)) or _AFTER_HOUR.match(other.after(candidate)):
            return True
    return False


def is_named_month(month: int, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether a number is in a date, and the other side has that month's name."""
    if not 1 <= month <= 12:
        return False
    is_in_date = (
        mention.parts
        or _BEFORE_MONTH.search(own.before(mention))
        or _AFTER_MONTH.match(own.after(mention))
    )
    return bool(is_in_date) and other.has_any_word(month_names(month, other.lang))


def is_same_year(year: int, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side has a year in another calendar, or without its century."""
    if _era_years(own).get(year) in other.values or year in _era_years(other).values():
        return True
    if _is_short_year(mention, own):
        return not other.values.isdisjoint({1900 + year, 2000 + year})
    if year not in _YEARS:
        return False

    is_thai = "th" in (own.lang, other.lang)
    if is_thai and not other.values.isdisjoint({year + _BUDDHIST_ERA, year - _BUDDHIST_ERA}):
        return True
    if str(year).translate(_EAST_ASIAN_DIGITS) in other.text:
        return True
    short_years = [candidate for candidate in other.mentions if year % 100 in candidate.values]
    return any(_is_short_year(candidate, other) for candidate in short_years)


def _era_years(side: Side) -> dict[int, int]:
    """Return the year of the common era for each year of an East Asian era that a side has."""
    years = {}
    for era, written in _ERA_YEAR.findall(side.text):
        year = 1 if written == "元" else int(written)
        years[year] = _ERAS[era] + year
    return years


def _is_short_year(mention: Mention, side: Side) -> bool:
    """Return whether a number has two digits, and is written like a year."""
    if len(side.written(mention)) != 2:
        return False
    if _BEFORE_SHORT_YEAR.search(side.before(mention)):
        return True
    return bool(_AFTER_SHORT_YEAR.match(side.after(mention)))
