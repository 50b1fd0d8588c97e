"""Who made each post-edit, when, and how long it took."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import accumulate
from statistics import median
from typing import Any

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.table import Table
from mttune.support.messages import notice

# Folded names. Where a file has several, whoever touched the text last comes first.
_CHANGED = "(last)?(modifi|chang|(post)?edit|updat|confirm|review)(ed|e|cation)?"
_EDITORS = (
    f"(post)?editor|{_CHANGED}by|changeid|bearbeiter|reviewer|revis[eo]r|proofreader",
    "translator|übersetzer|linguist|annotator|user|author|(translated|created)by",
)
_WHEN = "(date|datum|time(stamp)?)+"
_TIMES = (f"({_WHEN})?{_CHANGED}(at|on|{_WHEN})?", _WHEN, f"({_WHEN})?(creat(ed|ion)|translated)(at|on|{_WHEN})?")
_SPENT = "(pe|(post)?edit(ing)?)?(time(spent|taken)?|duration|(milli)?seconds|minutes)"
_DURATION = re.compile(r"(\d{1,3}:){0,2}\d{1,8}([.,]\d+)?")
_MOST_SECONDS = 1000  # of a typical segment; with more, a column that names no unit is in milliseconds
_DAY_AND_MONTH = re.compile(r"(\d\d?)[./-] ?(\d\d?)[./-] ?\d\d")
_DAYS = re.compile(r"[3-7]\d{4}([.,]\d+)?")  # since 1900, as a spreadsheet counts
_NO_DATE = ("", "-", "n/a", "na", "nan", "nat", "none", "null")
_EPOCH = datetime(1970, 1, 1)


def _named(table: Table, patterns: Sequence[str], ending: str) -> list[int]:
    names = [folded(re.sub(r"[(\[].*", "", name)) for name in table.header]
    return [index for each in patterns for index, name in enumerate(names) if re.fullmatch(f"({each}){ending}", name)]


def editor_column(table: Table, texts: Collection[str | None]) -> int | None:
    """A column called `Reviewer` may hold translations: names recur, or look like names, and are none of `texts`."""
    for index in _named(table, _EDITORS, "(id|name|login|email)?"):
        cells = list(filter(None, table.column(index)))
        names = set(cells)
        if any(name.count(" ") > 5 for name in names) or 4 * sum(name in texts for name in names) >= len(names):
            continue
        if 2 * len(names) <= len(cells) or all(" " not in name or name.istitle() for name in names):
            return index
    return None


def time_column(table: Table) -> tuple[int, list[float | None]] | None:
    """The first column of dates, in seconds since the epoch. A time without a zone is taken as UTC."""
    for index in _named(table, _TIMES, "(utc)?"):
        shown = zip(table.rows, table.column(index), strict=True)
        cells = [text and getattr(row[index], "iso", text) for (_, row), text in shown]  # see `DateCell`
        dates = [cell for cell in dict.fromkeys(cells) if cell.lower() not in _NO_DATE]
        pairs = {cell: (int(found[1]), int(found[2])) for cell in dates if (found := _DAY_AND_MONTH.match(cell))}
        day_first, month_first = (any(pair[place] > 12 for pair in pairs.values()) for place in (0, 1))
        are_days = all(map(_DAYS.fullmatch, dates)) and not all(map(str.isdigit, dates))
        has_days = are_days or bool(re.search("(?<!up)dat", folded(table.header[index])))
        times = {cell: _seconds(cell, day_first and cell in pairs, has_days) for cell in dates}
        unread = [cell for cell in dates if times[cell] is None]
        if len(unread) == len(dates) and (not has_days or not dates):
            continue  # such as the seconds that each edit took, or yes and no under `Changed`
        unsure = [cell for cell, (one, other) in pairs.items() if one != other and day_first == month_first]
        if not (odd := unread or unsure):
            return index, list(map(times.get, cells))
        cause = "is not a date" if unread else "is in a column that does not settle whether days or months come first"
        notice(
            f"{table.where}, line {table.lines[cells.index(odd[0])]}: {table.header[index]} {odd[0][:60]!r} {cause},"
            " so the rows are taken as they come; write dates as 2024-12-31 23:59"
        )
        break
    return None


def spent_column(table: Table) -> tuple[int, list[float]] | None:
    """The first column of times spent, as numbers or as h:mm:ss, in seconds. A cell that holds none gives 0."""
    for index in _named(table, [_SPENT], "(in)?(m?s|m?secs?|(milli)?seconds|min(ute)?s?)?"):
        is_milli = bool(re.search("milli|ms(ecs?)?$", name := folded(table.header[index])))
        cells = [re.sub(r"[,.\s](?=\d{3}\b)" if is_milli else r"\s", "", cell.strip()) for cell in table.column(index)]
        parts = [cell.replace(",", ".").split(":")[::-1] if _DURATION.fullmatch(cell) else [] for cell in cells]
        amounts = [sum(float(part) * 60**place for place, part in enumerate(each)) for each in parts]
        is_clock = any(len(each) > 1 for each in parts)
        if 2 * sum(map(bool, parts)) <= sum(map(bool, cells)) or not any(amounts) or (is_clock and name == "time"):
            continue
        if unread := [cell for cell, each in zip(cells, parts, strict=True) if cell and not each]:
            notice(f"{table.where}: hours leave out times that cannot be read, such as {unread[0][:60]!r}")
        is_milli = is_milli or median(filter(None, amounts)) > _MOST_SECONDS
        unit = 1 if is_clock else 0.001 if is_milli else 60 if "min" in name else 1
        return index, [amount * unit for amount in amounts]
    return None


def _seconds(text: str, day_first: bool, has_days: bool) -> float | None:
    with suppress(ValueError):
        number = float(text.replace(",", "."))
        if has_days and _DAYS.fullmatch(text):
            return round((number - 25_569) * 86_400, 3)
        if not (has_days and re.fullmatch(r"(19|20)\d{6}", text)):
            return next((number / unit for unit in (1, 1e3, 1e6, 1e9) if 6e8 < number / unit < 5e9), None)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        from dateutil.parser import parse  # slow to load, and most files do not need it

        try:  # a zone that is only named is left out, since its name means other things elsewhere
            moment = parse(text, default=_EPOCH, dayfirst=day_first, tzinfos=lambda _, offset: offset)
        except (ValueError, OverflowError):
            return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment.year > _EPOCH.year else None


def without_gaps(times: Sequence[Any]) -> list[float] | None:
    """A row with a blank time keeps its place after the row before."""
    if (earliest := min(filter(None, times), default=None)) is None:
        return None
    return list(accumulate(times, lambda before, time: time or before, initial=earliest))[1:]
