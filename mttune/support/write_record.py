"""The write record: a hidden JSON file that lists the files that mttune wrote in a folder.

It holds each file's relative path, kind and content hash. The overwrite rule (`overwriting.py`)
uses it to tell mttune's own untouched output from a file of the user's.
"""

import fcntl
import json
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO

from mttune.support.files import RECORD_NAME, real_path, write_text

_FORMAT = 1


@dataclass(frozen=True)
class Written:
    """One version of a file that mttune wrote."""

    kind: str  # of output, such as "a fitted metric"
    digest: str  # the hash of its content


class WriteRecords:
    """A reader of write records, which caches the record of each folder."""

    def __init__(self) -> None:
        self._by_folder: dict[Path, dict[str, list[Written]]] = {}

    def versions(self, file: Path) -> list[Written]:
        """Return the recorded versions of a file, or an empty list if there are none.

        A file in an output folder is recorded beside that folder, so all its parents are searched.
        There may be several, since the version on disk stays on record while a new one is written.
        """
        real = real_path(file)
        versions = []
        for folder in real.parents:
            if folder not in self._by_folder:
                self._by_folder[folder] = _read_record(folder)
            name = real.relative_to(folder).as_posix()
            versions += self._by_folder[folder].get(name, [])
        return versions


@contextmanager
def recording(folder: Path, versions: Mapping[Path, list[Written]]) -> Iterator[None]:
    """Add these files to the record of `folder`, and hold its lock while the block writes them.

    The record is written first, so that a kill leaves no file of ours unrecorded. Each update drops
    the entries of files that do not exist, so other writers must wait until ours do. `versions`
    replaces each file's list of versions. Its paths must lie below `folder`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    path = _record_path(folder)
    with _exclusive_lock(path):
        earlier = _read_record(folder)
        files = {name: old for name, old in earlier.items() if os.path.lexists(folder / name)}
        for file, new in versions.items():
            files[file.relative_to(folder).as_posix()] = new
        record = {"format": _FORMAT, "files": files}
        write_text(path, json.dumps(record, default=asdict) + "\n")
        yield


def _record_path(folder: Path) -> Path:
    """Return the path of a folder's record. In a sticky folder such as /tmp, each user has one."""
    # There, a user can neither replace nor trust another's record.
    if folder.stat().st_mode & stat.S_ISVTX:
        return folder / f"{RECORD_NAME}-{os.getuid()}"
    return folder / RECORD_NAME


def _read_record(folder: Path) -> dict[str, list[Written]]:
    """Return a folder's record, by relative path. A missing or damaged record counts as empty."""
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
def _exclusive_lock(record: Path) -> Iterator[None]:
    """Hold an exclusive lock on a record. The lock file is deleted afterwards."""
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
    """Open a lock file, creating it if need be, and read-only if we may not write to it."""
    try:
        return path.open("ab")  # NFS locks only a file that is open for writing
    except PermissionError:  # it is another user's
        return os.fdopen(os.open(path, os.O_RDONLY | os.O_CREAT, 0o666), "rb")


def _is_still_at(file: BinaryIO, path: Path) -> bool:
    """Return whether `path` still names this open file."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False
