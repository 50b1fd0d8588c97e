"""The standard streams: piped input; results on stdout; notices and progress on stderr."""

import io
import json
import logging
import os
import re
import stat
import sys
import time
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from mttune.cli.terminal import print_data, print_message, with_controls_escaped, without_controls
from mttune.errors import InputError
from mttune.support.interrupts import on_forced_exit
from mttune.support.messages import logger
from mttune.support.tables import plain

if TYPE_CHECKING:
    from mttune.corpus.testset import InputFile

_SECONDS_BETWEEN_LINES = 10


def has_piped_input(advice: str) -> bool:
    """A pipe that brings nothing is a step that failed, not a wish for some default."""
    try:
        mode = os.fstat(sys.stdin.fileno()).st_mode
    except (AttributeError, OSError, ValueError):
        return False
    if not (stat.S_ISFIFO(mode) or stat.S_ISREG(mode)):
        return False
    if not cast(io.BufferedReader, sys.stdin.buffer).peek(1):
        raise InputError(f"standard input is empty; {advice}")
    return True


def print_json(result: Any) -> None:
    print(with_controls_escaped(json.dumps(plain(result), ensure_ascii=False, indent=1)))


def number(value: float | None, signed: bool = False) -> str:
    """A score for a table: four decimals below 10, two above."""
    if value is None:
        return "-"
    return format(value, ("+" if signed else "") + (".4f" if abs(value) < 10 else ".2f"))


def shown_p(p: float | None) -> float | None:
    """Never 0.0000, which no test can show."""
    return None if p is None else max(p, 0.0001)


def span(interval: Sequence[float], signed: bool = False) -> str:
    return " to ".join(number(end, signed) for end in interval)


def with_arrow(title: str, higher_is_better: bool) -> str:
    return f"{title} {'↑' if higher_is_better else '↓'}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print aligned columns that are never wrapped or cut. Numbers go to the right."""
    columns = range(len(header))
    numeric = [any(isinstance(row[column], int | float) for row in rows) for column in columns]
    lines = [[_cell_text(cell) for cell in row] for row in [header, *rows]]
    widths = [max(_width(line[column]) for line in lines) for column in columns]
    for line in lines:
        padded = []
        for cell, width, is_numeric in zip(line, widths, numeric, strict=True):
            gap = " " * (width - _width(cell))
            padded.append(gap + cell if is_numeric else cell + gap)
        print("  ".join(padded).rstrip())


def _cell_text(cell: object) -> str:
    if cell is None or isinstance(cell, float):
        return number(cell)
    # A line break in a name would look like another row.
    return re.sub(r"[\t\r\n]", " ", str(cell))


def print_rows(rows: Sequence[Mapping[str, Any]], table_format: str) -> None:
    """Print a table as CSV, Markdown or LaTeX."""
    from mttune.report.formats import WRITERS

    text = WRITERS[table_format](rows)
    if table_format == "csv":
        print_data(text)
    else:
        print(text, end="")


def print_inputs(inputs: Sequence["InputFile"]) -> None:
    """Which columns of each structured file were used, and for what."""
    for each in inputs:
        used = "; ".join(
            f"{role} {', '.join(map(repr, names))}" for role, names in each.columns.items() if names
        )
        left_out = (
            f"; {each.left_out:,} of {each.segments:,} segments left out" if each.left_out else ""
        )
        print(
            f"read {each.file} ({', '.join(filter(None, [each.format, each.lang]))}): {used}{left_out}"
        )


def _width(text: str) -> int:
    spacing = (
        character for character in text if unicodedata.category(character) not in ("Mn", "Cf")
    )
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in spacing)


class _Messages(logging.Handler):
    """Each notice once; progress as bars on a terminal, else as an occasional line."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}
        self._last_line = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if not hasattr(record, "progress"):
            if text not in self._seen:
                self._seen.add(text)
                print_message(f"notice: {text}")
        elif sys.stderr.isatty():
            self._draw(*record.progress)
        elif time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            print_message(text)

    def _draw(self, task: str, done: int, total: int) -> None:
        if self._bars is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bars = Progress(
                console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bars.start()
        if task not in self._tasks:
            self._tasks[task] = self._bars.add_task(without_controls(task).replace("[", r"\["))
        self._bars.update(self._tasks[task], completed=done, total=total)
        if done >= total:
            self._bars.remove_task(self._tasks.pop(task))
            if not self._tasks:
                self.close()

    def close(self) -> None:
        if self._bars is not None:
            self._bars.stop()
            self._bars = None


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Print the library's notices and progress while the block runs."""
    handler = _Messages()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with on_forced_exit(handler.close):  # a progress bar hides the terminal's cursor
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        handler.close()
