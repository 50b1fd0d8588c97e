"""A sweep's folder: its lock, and the files that it has beside the runs' own folders."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mttune.errors import InputError
from mttune.support.commits import MANIFEST
from mttune.support.files import write_errors_as_input_errors
from mttune.support.overwriting import OutputKind
from mttune.sweeping.result import holds_sweep, load_sweep

SWEEP_OUTPUT = OutputKind("a file of a sweep")
_LOCK = ".lock"  # as in a run folder, so that `tune` cannot take the folder meanwhile


@contextmanager
def locked_sweep_folder(folder: Path) -> Iterator[None]:
    """Lock a folder for one sweep, creating it if need be. Raise InputError if it is in use.

    The operating system frees the lock however the process ends.
    """
    if (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds a single run; give the sweep another folder with -o")
    with write_errors_as_input_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("a")
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder} is in use by another sweep; wait for it, or choose another -o"
            ) from None
        yield


def check_same_data(folder: Path, data: list[str], overwrite: bool) -> None:
    """Raise InputError if the folder has the result of a sweep on text with other hashes.

    A result that cannot be read is refused too, unless it may be overwritten.
    """
    if not holds_sweep(folder):
        return
    try:
        stored_data = load_sweep(folder).data
    except InputError:
        if overwrite:
            return
        raise
    if stored_data != data:
        raise InputError(
            f"{folder} holds a sweep of other text; give another folder with -o, or delete that one"
            " to start afresh"
        )
