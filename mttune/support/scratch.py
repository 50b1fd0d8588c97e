"""Hidden scratch folders, in which a file is written before it is renamed into place.

A process that is killed leaves its scratch folder behind. The next write beside it removes it.
"""

import fcntl
import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SCRATCH_NAME = re.compile(r"\.mttune-[0-9a-f]{12}\.part")

_LOCK = "lock"
_IDLE_SECONDS = 60  # a leftover that has no lock counts as abandoned once it is this old
_LARGE_FOLDER = 500  # entries; listing a larger folder at every write would take quadratic time

_listed_large_folders: set[Path] = set()


@contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """Yield a new private folder beside `target`, and remove it when the block ends.

    Abandoned scratch folders there are removed first. A folder in use is told from those by its
    lock, since a process id means nothing across containers and machines.
    """
    clear_abandoned(target)
    folder = target.parent / f".mttune-{os.urandom(6).hex()}.part"
    try:
        folder.mkdir(mode=0o700)
        with (folder / _LOCK).open("wb", buffering=0) as lock:
            with suppress(OSError):  # a file system without locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            # An empty lock file means that its owner may not have locked it yet.
            lock.write(b"locked")
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(target: Path) -> None:
    """Remove the scratch folders that killed processes left beside `target`."""
    # Up to release 0.3, mttune used a scratch file named `.TARGET.PID.part`.
    legacy_name = rf"\.{re.escape(target.name)}\.\d+\.part"
    for name in _leftover_names(target.parent):
        path = target.parent / name
        with suppress(OSError):  # it is in use, another user's, or gone already
            if SCRATCH_NAME.fullmatch(name):
                _remove_if_abandoned(path)
            elif re.fullmatch(legacy_name, name) and _is_idle(path):
                path.unlink()


def _leftover_names(folder: Path) -> list[str]:
    """Return the names in a folder that end in `.part`.

    A large folder is listed only once by each process. Later calls return nothing for it.
    """
    if folder in _listed_large_folders:
        return []
    try:
        names = os.listdir(folder)  # noqa: PTH208
    except OSError:
        return []
    if len(names) > _LARGE_FOLDER:
        _listed_large_folders.add(folder)
    return [name for name in names if name.endswith(".part")]


def _remove_if_abandoned(folder: Path) -> None:
    """Remove a scratch folder unless it is in use. Raise OSError if its lock is held.

    If its owner wrote the lock file, it is abandoned once the lock is free. If that file is missing
    or empty, the folder's age decides.
    """
    lock_path = folder / _LOCK
    if lock_path.exists() and lock_path.stat().st_size:
        with lock_path.open("r+b") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    elif not _is_idle(folder):
        return
    shutil.rmtree(folder)


def _is_idle(path: Path) -> bool:
    """Return whether a file or folder was last modified more than `_IDLE_SECONDS` ago."""
    return time.time() - path.stat().st_mtime > _IDLE_SECONDS
