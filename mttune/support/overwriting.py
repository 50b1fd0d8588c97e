"""The overwrite rule: no command destroys a file that it did not write, or that was edited since.

The rule compares a file's content hash (its "digest") with the one recorded when mttune wrote it.
A run folder keeps those digests in its manifest, and passes them to `check_replaceable`. Every
other output goes through `OutputFiles`, which keeps them in a hidden write record.

Empty files and streams (pipes, devices, /dev/stdout) may always be written.
"""

import os
import re
import shutil
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from mttune.errors import InputError
from mttune.support.files import (
    PathLike,
    atomic_write,
    check_writable,
    content_digest,
    file_digest,
    is_stream,
    real_path,
    split_part,
    write_errors_as_input_errors,
)
from mttune.support.messages import notice, pluralise
from mttune.support.write_record import WriteRecords, Written, recording

# What to write to a file: its bytes, or the path of a file to copy.
Content: TypeAlias = bytes | Path

# Reasons to refuse a write. Each follows the file's name in a message.
_UNRECORDED = "exists, and mttune has no record of writing it"
_EDITED = "was edited since mttune wrote it"

_STANDARD_INPUT = "/dev/stdin"  # counts as an input, since the shell may have opened a file there
_HEAD_BYTES = 1000  # how much of a file is searched for a marker
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WBITS = zlib.MAX_WBITS | 16  # makes zlib expect a gzip header


def check_replaceable(path: Path, written: str | None) -> None:
    """Raise InputError if replacing or deleting `path` would lose anything of the user's.

    `written` is the `file_digest` that was recorded when mttune wrote it, or None if it never did.
    """
    current_digest = file_digest(path) if path.is_dir() else _current_digest(path)
    if current_digest is not None and current_digest != written:
        raise _refusal(path, _UNRECORDED if written is None else _EDITED)


@dataclass(frozen=True)
class OutputKind:
    """A kind of file that a command writes. An output replaces only an earlier one of its kind.

    A write that would leave a file's bytes unchanged is always allowed, but that is known only
    after the command's work. `is_quick` and `marker` say when a refusal is put off until then.
    """

    name: str  # such as "a fitted metric"; stored in the write record, and shown in messages
    is_quick: bool = False  # the work is quick and costs nothing, so every refusal is put off
    # Bytes that occur near the start of every file of this kind. For an unrecorded file that has
    # them, the refusal is put off.
    marker: bytes | None = None
    # A pattern near the start of such a file from releases that kept no record. A file that has
    # it is replaced, so set it only for a kind that holds no work of the user's.
    legacy_marker: re.Pattern[bytes] | None = None


class OutputFiles:
    """The files that a command writes, guarded by the overwrite rule.

    Create it before the command's work, so that a refusal comes early. Call `write` afterwards.

    paths: the output files. None stands for an output that was not asked for.
    inputs: the command's arguments that may name input files. Those are never replaced.
    overwrite: also replace files that mttune did not write, or that were edited since.
    """

    def __init__(
        self,
        kind: OutputKind,
        paths: Iterable[PathLike | None],
        inputs: Iterable[object] = (),
        overwrite: bool = False,
    ) -> None:
        self._kind = kind
        self._inputs = list(inputs)
        self._overwrite = overwrite

        files = [Path(path) for path in paths if path is not None]
        self._check_paths(files)
        if not kind.is_quick:
            for file in files:
                self._check_before_work(file)

    def write(self, contents: Mapping[Path, Content], folder: Path | None = None) -> None:
        """Write and record these files. If the rule protects any, raise InputError and write none.

        `folder` is the output folder that the user named, if the files lie in one.
        """
        self._check_paths(contents)
        streams = [path for path in contents if is_stream(path)]
        file_contents = {path: contents[path] for path in contents if path not in streams}
        versions = self._versions_to_record(file_contents)

        files_by_record_folder: dict[Path, list[Path]] = {}
        for file in file_contents:
            files_by_record_folder.setdefault(_record_folder(file, folder), []).append(file)
        for record_folder, files in files_by_record_folder.items():
            # `recording` saves the entries first, and locks the record while the files are written.
            entries = {real_path(file): versions[file] for file in files}
            with write_errors_as_input_errors(files[0]), recording(record_folder, entries):
                for file in files:
                    _write(file, contents[file])
        for stream in streams:
            _write(stream, contents[stream])

    def remove(self, file: Path) -> None:
        """Delete an earlier output that is now out of date, unless the rule protects it."""
        if file.is_file() and not self._current_reason_to_refuse(file):
            file.unlink()

    def _versions_to_record(self, contents: Mapping[Path, Content]) -> dict[Path, list[Written]]:
        """Return each file's new entry in the record. Raise InputError if any is protected.

        An entry lists the versions (a kind and a digest) that count as mttune's own: the one about
        to be written, and the one on disk if that is recorded.
        """
        records = WriteRecords()
        versions = {}
        refused = []
        for file, content in contents.items():
            recorded = records.versions(file)
            current_digest = _current_digest(file)
            new = Written(self._kind.name, content_digest(content))
            if current_digest != new.digest:
                reason = self._reason_to_refuse(file, current_digest, recorded)
                if reason:
                    refused.append((file, reason))
            # Keep the current version on record too, in case we are killed before the write.
            distinct = dict.fromkeys(recorded)
            current = [old for old in distinct if old.digest == current_digest and old != new]
            versions[file] = [*current, new]
        if refused:
            file, reason = refused[0]
            raise _refusal(file, reason, other_files=len(refused) - 1)
        return versions

    def _check_paths(self, files: Collection[Path]) -> None:
        """Raise InputError for an output that is unwritable, repeated, or also an input.

        `overwrite` does not lift these checks.
        """
        check_writable(files)
        seen = set()
        for file in files:
            if is_stream(file):
                continue
            if real_path(file) in seen:
                raise InputError(f"{file} is named for two outputs; name another file for one")
            seen.add(real_path(file))

        existing = [file for file in files if file.is_file()]
        if not existing:
            return
        input_ids = set(_file_ids_in([*self._inputs, _STANDARD_INPUT]))
        for file in existing:
            if _file_id(file) in input_ids:
                raise InputError(f"{file} is also an input, so it is left alone; name another file")

    def _check_before_work(self, file: Path) -> None:
        """Raise InputError if the rule protects a file, unless the refusal must be put off.

        An unrecorded file that has the kind's `marker` may be just what the command will write. So
        it gets a warning now, and `write` decides.
        """
        reason = self._current_reason_to_refuse(file)
        if reason is None:
            return
        mark = self._kind.marker
        may_be_unchanged = reason == _UNRECORDED and mark is not None and mark in _read_head(file)
        if not may_be_unchanged:
            raise _refusal(file, reason)
        notice(f"{file} {reason}; without --overwrite, the result is refused unless it is the same")

    def _current_reason_to_refuse(self, file: Path) -> str | None:
        """Read a file and its record, and return why the rule protects it, or None."""
        return self._reason_to_refuse(file, _current_digest(file), WriteRecords().versions(file))

    def _reason_to_refuse(
        self, file: Path, current_digest: str | None, recorded: list[Written]
    ) -> str | None:
        """Return why the rule protects a file with this digest and these records, or None.

        `current_digest` is None for a missing or empty file, or a stream. `recorded` lists the
        versions that mttune wrote there. A result of None means that the file may be replaced.
        """
        if self._overwrite or current_digest is None:
            return None
        kinds = [version.kind for version in recorded if version.digest == current_digest]
        if self._kind.name in kinds:
            return None
        if kinds:
            return f"holds {kinds[0]} rather than {self._kind.name}"
        if recorded:
            return _EDITED
        old_mark = self._kind.legacy_marker
        if old_mark and old_mark.search(_read_head(file)):
            return None
        return _UNRECORDED


def _current_digest(path: Path) -> str | None:
    """Return a file's digest, or None if writing to `path` would destroy nothing."""
    if not path.is_file() or is_stream(path) or path.stat().st_size == 0:
        return None
    return content_digest(path)


def _refusal(path: Path, reason: str, other_files: int = 0) -> InputError:
    """Return the error for a protected file. `other_files` counts further protected files."""
    more = f", with {pluralise(other_files, 'other file')}" if other_files else ""
    return InputError(f"{path} {reason}, so it is left alone{more}; move it, or add --overwrite")


def _read_head(file: Path) -> bytes:
    """Return the first bytes of a file, decompressed if it is gzipped."""
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(_GZIP_MAGIC):
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=_GZIP_WBITS).decompress(head, _HEAD_BYTES)
    return head


def _file_ids_in(arguments: Iterable[object]) -> Iterator[tuple[int, int]]:
    """Yield the `_file_id` of each existing file that these arguments name, at any depth."""
    for argument in arguments:
        if isinstance(argument, Mapping):
            yield from _file_ids_in(argument.values())
        elif isinstance(argument, list | tuple):
            yield from _file_ids_in(argument)
        elif isinstance(argument, str | os.PathLike):
            with suppress(OSError, ValueError):  # the text is not a file's name
                name, _ = split_part(argument)  # it may be FILE#PART
                yield _file_id(Path(name))


def _file_id(file: Path) -> tuple[int, int]:
    """Return a file's device and inode numbers, which are the same under all its names."""
    status = file.stat()
    return status.st_dev, status.st_ino


def _record_folder(file: Path, output_folder: Path | None) -> Path:
    """Return the folder whose write record should list `file`. That is normally its parent.

    A file in an output folder is recorded beside that folder, which keeps the folder clean for
    delivery. The record goes inside it only if its parent is above the current folder, on another
    device, or read-only.
    """
    if output_folder is None or not real_path(file).is_relative_to(real_path(output_folder)):
        return real_path(file).parent
    folder = real_path(output_folder)
    if folder.exists():
        contains_current_folder = Path.cwd().is_relative_to(folder)
        if contains_current_folder or folder.is_mount() or not os.access(folder.parent, os.W_OK):
            return folder
    return folder.parent


def _write(file: Path, content: Content) -> None:
    """Write bytes, or a copy of another file, to `file` atomically."""
    with atomic_write(file) as scratch:
        if isinstance(content, Path):
            shutil.copyfile(content, scratch)
        else:
            scratch.write_bytes(content)
