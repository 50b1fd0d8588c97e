"""Parsing a column of editing times into seconds."""

import re
from collections.abc import Sequence
from statistics import median

_DURATION = re.compile(r"(\d{1,3}:){0,2}\d{1,8}([.,]\d+)?")
_THOUSANDS_SEPARATOR = re.compile(r"[,.\s](?=\d{3}\b)")
_MILLISECONDS_NAME = re.compile(r"milli|ms(ecs?)?$")
# If a typical segment seems to take longer than this, the column is in milliseconds.
_MAX_MEDIAN_SECONDS = 1000


def read_durations(cells: Sequence[str], name: str) -> list[float | None] | None:
    """Return each cell in seconds, with None for a cell that is neither a number nor h:mm:ss.

    `name` is the column's name, in lower case without spaces or punctuation. It may give the unit.
    Return None if the column does not hold durations.
    """
    says_milliseconds = _MILLISECONDS_NAME.search(name) is not None
    if says_milliseconds:
        cells = [_THOUSANDS_SEPARATOR.sub("", cell) for cell in cells]
    else:
        cells = [re.sub(r"\s", "", cell) for cell in cells]

    amounts = list(map(_parse_amount, cells))
    readable = [cell for cell, amount in zip(cells, amounts, strict=True) if amount is not None]
    is_mostly_readable = 2 * len(readable) > sum(map(bool, cells))
    is_clock = any(":" in cell for cell in readable)
    # Under the bare name `Time`, 14:05 is taken as when the edit was made.
    is_time_of_day = is_clock and name == "time"
    if not is_mostly_readable or not any(amounts) or is_time_of_day:
        return None

    if is_clock:
        seconds_per_unit = 1.0
    elif says_milliseconds or median(filter(None, amounts)) > _MAX_MEDIAN_SECONDS:
        seconds_per_unit = 0.001
    elif "min" in name:
        seconds_per_unit = 60.0
    else:
        seconds_per_unit = 1.0
    return [None if amount is None else amount * seconds_per_unit for amount in amounts]


def _parse_amount(cell: str) -> float | None:
    """Parse a number without converting its unit, or h:mm:ss or m:ss as seconds, or return None."""
    if not _DURATION.fullmatch(cell):
        return None
    amount = 0.0
    for part in cell.replace(",", ".").split(":"):
        amount = 60 * amount + float(part)
    return amount
