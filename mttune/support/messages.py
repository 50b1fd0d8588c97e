"""Notices and progress, sent through `logging` so that only the command line prints."""

import logging
from collections.abc import Sequence

logger = logging.getLogger("mttune")


def notice(text: str) -> None:
    """Tell the user something that may change how they read the result."""
    # A file name that is not UTF-8 would break a log handler that writes UTF-8.
    logger.warning("%s", text.encode(errors="backslashreplace").decode())


def progress(task: str, done: int, total: int) -> None:
    """Report how far a long task has come. `done == total` ends it."""
    logger.info("%s: %d of %d", task, done, total, extra={"progress": (task, done, total)})


def listed(words: Sequence[str], last: str = "and") -> str:
    """`a`, `a and b`, `a, b and c`."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} {last} {words[-1]}"


def first_lines(lines: Sequence[int | str]) -> str:
    """`line 4`, `lines 1, 2, 3, 5, 8, ...`."""
    return (
        f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{', ...' * (len(lines) > 5)}"
    )


def duration(seconds: float) -> str:
    """`40 seconds`, `12 minutes`, `3 hours`."""
    unit, size = (
        ("hour", 3600) if seconds > 7200 else ("minute", 60) if seconds > 120 else ("second", 1)
    )
    return counted(max(round(seconds / size), 1), unit)


def counted(number: int, noun: str) -> str:
    """`1 segment`, `2,000 segments`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
