"""Notices and progress, sent through `logging` so that only the command line prints."""

import logging

logger = logging.getLogger("mttune")


def notice(text: str) -> None:
    """Tell the user something that may change how they read the result."""
    logger.warning("%s", text)


def progress(task: str, done: int, total: int) -> None:
    """Report how far a long task has come. `done == total` ends it."""
    logger.info("%s: %d of %d", task, done, total, extra={"progress": (task, done, total)})
