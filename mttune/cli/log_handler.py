"""Showing the library's notices and progress on stderr.

The library reports both through the "mttune" logger. A progress record has an extra attribute,
`progress`, which is the tuple (task, done, total).

A *notice* is any other record: a warning or a remark for the user.
"""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mttune.cli.terminal import print_message, without_controls
from mttune.support.interrupts import on_forced_exit
from mttune.support.messages import logger

_SECONDS_BETWEEN_PROGRESS_LINES = 10  # where stderr is not a terminal


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Print the library's notices and progress while the block runs."""
    handler = _StderrHandler()
    previous_level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        # A progress bar hides the terminal's cursor. So the handler is closed even if Ctrl-C has to
        # end the process without unwinding the stack.
        with on_forced_exit(handler.close):
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(previous_level)
        handler.close()


class _StderrHandler(logging.Handler):
    """A log handler for notices and progress."""

    def __init__(self) -> None:
        super().__init__()
        self._printed_notices: set[str] = set()
        self._bars: Any = None  # rich's `Progress` display, while a task is running
        self._bar_ids: dict[str, Any] = {}  # by the task's name
        self._last_progress_time = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        """Print a notice once. Show progress as a bar on a terminal, or as an occasional line."""
        text = record.getMessage()
        if not hasattr(record, "progress"):
            if text not in self._printed_notices:
                self._printed_notices.add(text)
                print_message(f"notice: {text}")
        elif sys.stderr.isatty():
            task, done, total = record.progress
            self._update_bar(task, done, total)
        elif time.monotonic() - self._last_progress_time > _SECONDS_BETWEEN_PROGRESS_LINES:
            self._last_progress_time = time.monotonic()
            print_message(text)

    def close(self) -> None:
        """Remove any progress bars, and restore the cursor. Later progress draws new ones."""
        if self._bars is not None:
            self._bars.stop()
            self._bars = None

    def _update_bar(self, task: str, done: int, total: int) -> None:
        """Draw a task's progress bar, and remove it when the task is done."""
        if self._bars is None:
            from rich.console import Console
            from rich.progress import Progress

            console = Console(stderr=True)
            self._bars = Progress(console=console, transient=True, redirect_stdout=False)
            self._bars.start()
        if task not in self._bar_ids:
            label = without_controls(task).replace("[", r"\[")  # rich reads brackets as markup
            self._bar_ids[task] = self._bars.add_task(label)
        self._bars.update(self._bar_ids[task], completed=done, total=total)
        if done >= total:
            self._bars.remove_task(self._bar_ids.pop(task))
            if not self._bar_ids:
                self.close()
