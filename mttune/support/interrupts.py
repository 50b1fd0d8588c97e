"""Ending the process soon after Ctrl-C or SIGTERM, even during a long native call.

Python runs a signal handler only between two bytecodes of the main thread, so a native call, or a
wait for another thread, delays it. But Python writes the signal's number to its wakeup pipe at
once. A watcher thread reads that pipe, gives the main thread a moment to unwind, and then forces
the exit. That corrupts nothing, since everything that mttune stores survives `kill -9`.

A native call that holds the GIL still delays the watcher.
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
_SECONDS_TO_UNWIND = 1.0  # from the signal to the forced exit
_SECONDS_TO_CLEAN_UP = 0.3  # for the callbacks of `on_forced_exit`

_is_deadline_set = threading.Event()
_cleanups: list[Callable[[], None]] = []


def set_deadline_for_interrupts() -> None:
    """Make Ctrl-C and SIGTERM end this process within two seconds.

    Only the command line calls this, since a library must not end its caller's process.
    """
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    _is_deadline_set.set()
    received: list[int] = []

    def exit_after_signal() -> None:
        """Wait for a signal, and force the exit if the process is still running a moment later."""
        signal_number = _wait_for_signal(reader)
        if _is_deadline_set.is_set():
            received.append(signal_number)
            time.sleep(_SECONDS_TO_UNWIND)
            _force_exit(signal_number)

    def skip_interpreter_shutdown() -> None:
        # A thread may still be inside Numba's compiler, whose libraries must not be unloaded.
        """At exit after a signal, end the process before Python's own shutdown."""
        if received:
            _force_exit(received[0])

    threading.Thread(target=exit_after_signal, name="mttune interrupts", daemon=True).start()
    atexit.register(skip_interpreter_shutdown)
    if hasattr(os, "register_at_fork"):
        # Signals are blocked during a fork, until the child has let go of the wakeup pipe.
        os.register_at_fork(
            before=_block_signals,
            after_in_parent=_unblock_signals,
            after_in_child=_reset_signals_in_child,
        )


def lift_deadline_for_interrupts() -> None:
    """Turn the forced exit off, for a command that handles the signals itself, as `serve` does."""
    _is_deadline_set.clear()


@contextmanager
def on_forced_exit(cleanup: Callable[[], None]) -> Iterator[None]:
    """Call `cleanup`, from another thread, if the process is forced to exit inside this block."""
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        _cleanups.remove(cleanup)


def _wait_for_signal(wakeup_pipe: int) -> int:
    """Block until SIGINT or SIGTERM arrives, and return its number."""
    while True:
        signal_number = os.read(wakeup_pipe, 1)[0]
        if signal_number in _SIGNALS:
            return signal_number


def _force_exit(signal_number: int) -> NoReturn:
    """Clean up briefly, then exit with the code that a shell gives for death by this signal."""
    # Use a thread, since a cleanup may block on a lock or a pipe that the main thread holds.
    cleaner = threading.Thread(target=_clean_up, daemon=True)
    try:
        cleaner.start()
        cleaner.join(_SECONDS_TO_CLEAN_UP)
    finally:
        os._exit(128 + signal_number)


def _clean_up() -> None:
    """Terminate `multiprocessing` children, and run the `on_forced_exit` callbacks."""
    # mttune's own workers exit when their parent does, but those of a user's function do not.
    # If the module was never imported, there are no such children.
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing:
        for child in multiprocessing.active_children():
            child.terminate()
    for cleanup in _cleanups[::-1]:
        cleanup()


def _block_signals() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)


def _unblock_signals() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)


def _reset_signals_in_child() -> None:
    """Detach a forked child from the wakeup pipe, so that its signals do not end the parent."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _unblock_signals()
