"""Scratch folders, in which a file is written before it takes its place, and their removal."""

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
_IDLE_SECONDS = 60  # after so long with no write, what has no lock to ask is taken for abandoned
_LARGE_FOLDER = 500  # entries; listing more at every write would make many writes quadratic

_listed_large_folders: set[Path] = set()


@contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """Yield a new hidden folder beside `target` that only this user can enter; then remove it.

    It is locked while in use. That tells it from one that a killed process left, which a process
    id cannot do across containers and machines. Those that were left there are removed first.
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
    for name in _leftover_names(target.parent):
        path = target.parent / name
        with suppress(OSError):  # it is in use, another user's, or gone already
            if SCRATCH_NAME.fullmatch(name):
                _remove_if_abandoned(path)
            elif re.fullmatch(rf"\.{re.escape(target.name)}\.\d+\.part", name) and _is_old(path):
                path.unlink()  # up to 0.3, the scratch file was named for its target and process


def _leftover_names(folder: Path) -> list[str]:
    """Return the names in a folder that end in .part. A large one is listed once in a process."""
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
    lock_path = folder / _LOCK
    if lock_path.exists() and lock_path.stat().st_size:
        with lock_path.open("r+b") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    elif not _is_old(folder):
        return
    shutil.rmtree(folder)


def _is_old(path: Path) -> bool:
    return time.time() - path.stat().st_mtime > _IDLE_SECONDS
