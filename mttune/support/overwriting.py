"""The overwrite rule: no command destroys what it did not write, or what was edited since.

A run folder's manifest keeps the digests of its files, for `check_replaceable`. Every other output
goes through `OutputFiles`, which keeps them in a hidden record.
"""

import os
import re
import shutil
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path
from typing import TypeAlias

from mttune.errors import InputError
from mttune.support.files import (
    PathLike,
    check_writable,
    content_digest,
    file_digest,
    is_stream,
    naming_write_errors,
    replacing,
    split_part,
)
from mttune.support.messages import counted, notice
from mttune.support.write_record import WriteRecords, Written, recording

# A file's bytes, or a file to copy.
Content: TypeAlias = bytes | Path

_UNRECORDED = "exists, and mttune has no record of writing it"
_EDITED = "was edited since mttune wrote it"

_STANDARD_INPUT = "/dev/stdin"  # the shell may have opened a file there
_HEAD_BYTES = 1000  # a mark is looked for in these
_GZIP_MARK = b"\x1f\x8b"


def check_replaceable(path: Path, written: str | None) -> None:
    """Raise InputError unless replacing or deleting `path` would lose nothing of the user's.

    `written` is the `file_digest` that was recorded when mttune wrote it, or None if it never did.
    """
    present = file_digest(path) if path.is_dir() else _present_digest(path)
    if present is not None and present != written:
        raise _refusal(path, _UNRECORDED if written is None else _EDITED)


@dataclass(frozen=True)
class OutputKind:
    """What a command writes. An output replaces only an earlier one of its own kind.

    A file that would get the very bytes that it has is never refused, but only the work can show
    that. So `is_quick` and `mark` say when a refusal waits until the work is done.
    """

    name: str  # stored in the record, and shown in messages
    is_quick: bool = False  # the work is quick and free, so any refusal can wait
    # Near the start of every such file. A refusal waits for a file that has it and no record.
    mark: bytes | None = None
    # Near the start of such a file from before records were kept. It is taken for ours, so this
    # is only for a kind that holds no work of the user's.
    old_mark: re.Pattern[bytes] | None = None


class OutputFiles:
    """The files that a command writes. Make it before the work, which checks them; then `write`.

    paths: the outputs. None stands for one that was not asked for.
    inputs: the command's arguments that may name files. Those are never replaced.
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
        self._check_places(files)
        if not kind.is_quick:
            for file in files:
                self._check_before_the_work(file)

    def write(self, contents: Mapping[Path, Content], folder: Path | None = None) -> None:
        """Write and record all of these files, or none if the rule refuses one.

        `folder` is the output that the user named, where the files are in one.
        """
        self._check_places(contents)
        records = WriteRecords()
        by_record_folder = defaultdict[Path, dict[Path, list[Written]]](dict)
        refused = []
        for file in filterfalse(is_stream, contents):
            versions = records.versions(file)
            present = _present_digest(file)
            new = Written(self._kind.name, content_digest(contents[file]))
            if present != new.digest and (cause := self._objection(file, present, versions)):
                refused.append((file, cause))
            # A kill may leave the file as it is, so its present version stays in the record.
            kept = [old for old in dict.fromkeys(versions) if old.digest == present and old != new]
            by_record_folder[_record_folder(file, folder)][file] = [*kept, new]
        if refused:
            file, cause = refused[0]
            raise _refusal(file, cause, others=len(refused) - 1)

        for record_folder, files in by_record_folder.items():
            by_real_path = {_real(file): versions for file, versions in files.items()}
            with naming_write_errors(next(iter(files))), recording(record_folder, by_real_path):
                for file in files:
                    _write(file, contents[file])
        for stream in filter(is_stream, contents):
            _write(stream, contents[stream])

    def remove(self, file: Path) -> None:
        """Delete an earlier output that is now out of date, unless the rule protects it."""
        versions = WriteRecords().versions(file)
        if file.is_file() and not self._objection(file, _present_digest(file), versions):
            file.unlink()

    def _check_places(self, files: Collection[Path]) -> None:
        """Refuse what `overwrite` cannot mend: an unwritable place, a repeated one, an input."""
        check_writable(files)
        places = set()
        for file in filterfalse(is_stream, files):
            if _real(file) in places:
                raise InputError(f"{file} is named for two outputs; name another file for one")
            places.add(_real(file))

        existing = [file for file in files if file.is_file()]
        inputs = set(_identities([*self._inputs, _STANDARD_INPUT])) if existing else set()
        for file in existing:
            if _identity(file) in inputs:
                raise InputError(f"{file} is also an input, so it is left alone; name another file")

    def _check_before_the_work(self, file: Path) -> None:
        cause = self._objection(file, _present_digest(file), WriteRecords().versions(file))
        if cause is None:
            return
        mark = self._kind.mark
        if cause != _UNRECORDED or mark is None or mark not in _head(file):
            raise _refusal(file, cause)
        notice(f"{file} {cause}; without --overwrite, the result is refused unless it is the same")

    def _objection(self, file: Path, present: str | None, versions: list[Written]) -> str | None:
        """Return why the rule protects a file whose digest is `present`, or None if it does not."""
        if self._overwrite or present is None:
            return None
        kinds = [version.kind for version in versions if version.digest == present]
        if self._kind.name in kinds:
            return None
        if kinds:
            return f"holds {kinds[0]} rather than {self._kind.name}"
        if versions:
            return _EDITED
        old_mark = self._kind.old_mark
        return None if old_mark and old_mark.search(_head(file)) else _UNRECORDED


def _present_digest(path: Path) -> str | None:
    """Return the digest of what writing to `path` would destroy, or None if that is nothing."""
    if not path.is_file() or is_stream(path) or path.stat().st_size == 0:
        return None
    return content_digest(path)


def _refusal(path: Path, cause: str, others: int = 0) -> InputError:
    more = f", with {counted(others, 'other file')}" if others else ""
    return InputError(f"{path} {cause}, so it is left alone{more}; move it, or add --overwrite")


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(_GZIP_MARK):
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=zlib.MAX_WBITS | 16).decompress(head, _HEAD_BYTES)
    return head


def _identities(inputs: Iterable[object]) -> Iterator[tuple[int, int]]:
    """Yield the identity of each file that is named in these arguments, at any depth."""
    for given in inputs:
        if isinstance(given, Mapping):
            yield from _identities(given.values())
        elif isinstance(given, list | tuple):
            yield from _identities(given)
        elif isinstance(given, str | os.PathLike):
            with suppress(OSError, ValueError):  # it is text, not a file's name
                yield _identity(Path(split_part(given)[0]))


def _identity(file: Path) -> tuple[int, int]:
    """Return what is the same for all of a file's names and links."""
    status = file.stat()
    return status.st_dev, status.st_ino


def _record_folder(file: Path, named_folder: Path | None) -> Path:
    """Return where a file is recorded: beside the output that the user named.

    That keeps an output folder clean for delivery. The record goes inside one whose parent is not
    ours to write in: it is above the current folder, on another device, or read-only.
    """
    if named_folder is None or not _real(file).is_relative_to(_real(named_folder)):
        return _real(file).parent
    folder = _real(named_folder)
    if folder.exists():
        is_apart = Path.cwd().is_relative_to(folder) or folder.is_mount()
        if is_apart or not os.access(folder.parent, os.W_OK):
            return folder
    return folder.parent


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _write(file: Path, content: Content) -> None:
    with replacing(file) as scratch:
        if isinstance(content, Path):
            shutil.copyfile(content, scratch)
        else:
            scratch.write_bytes(content)
