"""Keeping customers' text out of the server's log.

Importing this module adds a filter to mttune's logger, which `call_without_logging` relies on.
"""

import traceback
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from starlette.exceptions import HTTPException

from mttune.errors import InputError
from mttune.support.messages import logger, notice

T = TypeVar("T")

# This is a context variable, so that silencing one call does not silence other threads.
_logging_enabled = ContextVar("logging_enabled", default=True)
logger.addFilter(lambda _record: _logging_enabled.get())


def call_without_logging(function: Callable[..., T], *arguments: Any) -> T:
    """Return `function(*arguments)`, and drop all that it logs.

    This is for file readers and engines, whose notices may quote the text.
    """
    context = copy_context()
    context.run(_logging_enabled.set, False)
    return context.run(function, *arguments)


def log_server_error(error: Exception) -> HTTPException:
    """Log an error that is not the client's fault, and return the HTTP error to reply with.

    A client's faults are raised as HTTPException, so an InputError comes from the disk. It is
    logged in full and gives 507. Any other error's message may quote the text, so only its type and
    its source line are logged, and it gives 500.
    """
    if isinstance(error, InputError):
        status = 507
        message = str(error)
    else:
        status = 500
        innermost_frame = traceback.extract_tb(error.__traceback__)[-1]
        location = f"{innermost_frame.filename}, line {innermost_frame.lineno}"
        message = f"{type(error).__name__} at {location}"
    notice(message)
    return HTTPException(status, message)
