"""The hidden record, in a folder, of the files that mttune wrote there and of their digests."""

import fcntl
import json
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO

from mttune.support.files import RECORD_NAME, write_text

_FORMAT = 1


@dataclass(frozen=True)
class Written:
    """One version of a file that mttune wrote."""

    kind: str  # of output, such as "a fitted metric"
    digest: str


class WriteRecords:
    """Looks files up in the records of their folders, and reads each record once."""

    def __init__(self) -> None:
        self._by_folder: dict[Path, dict[str, list[Written]]] = {}

    def versions(self, file: Path) -> list[Written]:
        """Return what mttune last wrote to a file; nothing if it has no record of it.

        A file in an output folder is recorded beside that folder, so every parent is asked.
        """
        real = Path(os.path.realpath(file))
        found = []
        for folder in real.parents:
            if folder not in self._by_folder:
                self._by_folder[folder] = _read(folder)
            found += self._by_folder[folder].get(real.relative_to(folder).as_posix(), [])
        return found


@contextmanager
def recording(folder: Path, versions: Mapping[Path, list[Written]]) -> Iterator[None]:
    """Record files in or below `folder`, which the caller then writes.

    The record comes first, so that a kill leaves no file of ours unrecorded. Files that are gone
    are dropped from it, so other commands wait until the new ones exist.
    """
    folder.mkdir(parents=True, exist_ok=True)
    path = _record_path(folder)
    with _locked(path):
        earlier = _read(folder)
        files = {name: old for name, old in earlier.items() if os.path.lexists(folder / name)}
        for file, new in versions.items():
            files[file.relative_to(folder).as_posix()] = new
        write_text(path, json.dumps({"format": _FORMAT, "files": files}, default=asdict) + "\n")
        yield


def _record_path(folder: Path) -> Path:
    # In a folder such as /tmp, one user can neither replace nor trust another's record.
    if folder.stat().st_mode & stat.S_ISVTX:
        return folder / f"{RECORD_NAME}-{os.getuid()}"
    return folder / RECORD_NAME


def _read(folder: Path) -> dict[str, list[Written]]:
    """Return a folder's record. One that is missing or damaged vouches for no file."""
    try:
        record = json.loads(_record_path(folder).read_bytes())
        if record["format"] != _FORMAT:
            return {}
        return {
            name: [Written(**version) for version in versions]
            for name, versions in record["files"].items()
        }
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


@contextmanager
def _locked(record: Path) -> Iterator[None]:
    """Wait for other writers of a record. The lock's file lasts only while it is held."""
    path = record.with_name(f"{record.name}.lock")
    while True:
        with _open_lock(path) as lock:
            with suppress(OSError):  # a file system without locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            if not _is_still_at(lock, path):
                continue  # its last holder deleted it while we waited
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
            return


def _open_lock(path: Path) -> BinaryIO:
    try:
        return path.open("ab")  # NFS locks only a file that is open for writing
    except PermissionError:  # it is another user's
        return os.fdopen(os.open(path, os.O_RDONLY | os.O_CREAT, 0o666), "rb")


def _is_still_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False
