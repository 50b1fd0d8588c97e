"""Ending the command soon after Ctrl-C or SIGTERM, even inside a native call.

Python runs a signal's handler only between two steps of the main thread, so a long native call
delays it, and so does a wait for another thread. But it writes the signal's number to a pipe at
once. A thread reads that, gives the command a moment to unwind, and then ends the process. This
corrupts nothing, since all that mttune stores survives `kill -9`. Only a native call that keeps
the GIL holds that thread up too.
"""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SECONDS_TO_UNWIND = 1.0
_SECONDS_TO_CLEAN_UP = 0.3

_is_deadline_set = threading.Event()
_cleanups: list[Callable[[], None]] = []


def set_deadline_for_interrupts() -> None:
    """Make Ctrl-C and SIGTERM end this process within two seconds. Only the command line may."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    _is_deadline_set.set()
    received: list[int] = []

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in _SIGNALS:
            pass
        if _is_deadline_set.is_set():
            received.append(number)
            time.sleep(_SECONDS_TO_UNWIND)
            _exit_now(number)

    def skip_finalising() -> None:
        # A thread may still be in the compiler, whose libraries must not be unloaded under it.
        if received:
            _exit_now(received[0])

    threading.Thread(target=watch, name="mttune interrupts", daemon=True).start()
    atexit.register(skip_finalising)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_hold_signals,
            after_in_parent=_release_signals,
            after_in_child=_leave_pipe,
        )


def lift_deadline_for_interrupts() -> None:
    """Let a command that answers the signals itself take its time to end."""
    _is_deadline_set.clear()


@contextmanager
def on_forced_exit(cleanup: Callable[[], None]) -> Iterator[None]:
    """Call `cleanup`, from another thread, if the deadline ends the process inside this block."""
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        _cleanups.remove(cleanup)


def _exit_now(signal_number: int) -> NoReturn:
    # In a thread, since a cleanup may wait for a lock or a pipe that the main thread holds.
    cleaner = threading.Thread(target=_clean_up, daemon=True)
    try:
        cleaner.start()
        cleaner.join(_SECONDS_TO_CLEAN_UP)
    finally:
        os._exit(128 + signal_number)


def _clean_up() -> None:
    # Our own workers and programs watch for our end, but those of a user's function do not.
    if multiprocessing := sys.modules.get("multiprocessing"):
        for child in multiprocessing.active_children():
            child.terminate()
    for cleanup in _cleanups[::-1]:
        cleanup()


def _hold_signals() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)


def _release_signals() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)


def _leave_pipe() -> None:
    """In a forked child: a signal that it gets must not end its parent."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _release_signals()
