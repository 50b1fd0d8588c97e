"""Notices and progress reports, and helpers for wording them.

The library never prints. It sends these through `logging`, and the command line shows them.
"""

import logging
from collections.abc import Sequence

logger = logging.getLogger("mttune")

_MAX_LINES_LISTED = 5
_MINUTE = 60  # seconds
_HOUR = 3600


def notice(text: str) -> None:
    """Log a warning for the user, about something that may affect how they read the result."""
    # A file name that is not valid UTF-8 would break a log handler that writes UTF-8.
    logger.warning("%s", text.encode(errors="backslashreplace").decode())


def progress(task: str, done: int, total: int) -> None:
    """Log how many steps of a long task are done. The task ends when `done` reaches `total`."""
    logger.info("%s: %d of %d", task, done, total, extra={"progress": (task, done, total)})


def join_words(words: Sequence[str], last: str = "and") -> str:
    """Join one or more words as in "a, b and c", with `last` as the conjunction."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} {last} {words[-1]}"


def shorten_names(names: Sequence[str], limit: int) -> list[str]:
    """Return at most `limit` items: all the names, or the first few and then "12 others"."""
    if len(names) <= limit:
        return list(names)
    shown = names[: limit - 1]
    return [*shown, f"{len(names) - len(shown)} others"]


def format_line_numbers(lines: Sequence[int | str]) -> str:
    """Format the first few of these line numbers: "line 4", or "lines 1, 2, 3, 5, 8, ..."."""
    noun = "lines" if len(lines) > 1 else "line"
    numbers = ", ".join(map(str, lines[:_MAX_LINES_LISTED]))
    if len(lines) > _MAX_LINES_LISTED:
        numbers += ", ..."
    return f"{noun} {numbers}"


def format_duration(seconds: float) -> str:
    """Format a time in one rounded unit: "40 seconds", "12 minutes" or "3 hours"."""
    # A unit is used only above two of it, so 90 seconds stays in seconds.
    if seconds > 2 * _HOUR:
        return pluralise(round(seconds / _HOUR), "hour")
    if seconds > 2 * _MINUTE:
        return pluralise(round(seconds / _MINUTE), "minute")
    return pluralise(max(round(seconds), 1), "second")


def pluralise(number: int, noun: str) -> str:
    """Format a count with its noun, whose plural ends in s: "1 segment", "2,000 segments"."""
    plural_ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{plural_ending}"
