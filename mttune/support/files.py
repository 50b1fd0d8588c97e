"""File names, atomic writes, content hashes, and the check of a stored file's format version.

A file is written in a hidden scratch folder beside its target, and then renamed into place. A
"stream" is a target that must be written to instead: a pipe, a device, or a name such as
/dev/stdout. A "digest" is the first 12 hexadecimal digits of a SHA-256 hash.
"""

import errno
import hashlib
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path, PurePath
from typing import TypeAlias, TypeVar, TypeVarTuple

from mttune.errors import InputError
from mttune.support.scratch import SCRATCH_NAME, scratch_folder

PathLike: TypeAlias = str | os.PathLike[str]
T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

RECORD_NAME = ".mttune-written"  # the hidden file that lists what mttune wrote in a folder

_DIGEST_LENGTH = 12  # hexadecimal digits
_DESCRIPTOR_NAME = re.compile(r"/(dev|proc/self)/fd/(?P<number>\d+)")  # /dev/stdout links to one
_MAX_LINKS_FOLLOWED = 10  # symbolic links may form a loop


def split_part(spec: PathLike) -> tuple[str, str | None]:
    """Split `FILE#PART` into the file's name and the part, such as a column. No part gives None.

    File names may contain "#" too, so the file is the longest prefix that exists, or "-" for
    standard input. If there is no such prefix, the whole text is taken as the name.
    """
    text = os.fspath(spec)
    if "#" not in text or os.path.lexists(text):
        return text, None
    separators = [index for index, character in enumerate(text) if character == "#"]
    for separator in reversed(separators):
        file = text[:separator]
        if file == "-" or os.path.lexists(file):
            return file, text[separator + 1 :]
    return text, None


def format_suffix(path: PathLike) -> str:
    """Return a file's suffix in lower case, ignoring any `.gz`: `.csv` for `job.CSV.gz`."""
    name = Path(path).name.lower().removesuffix(".gz")
    return Path(name).suffix


def is_a_file(path: PathLike) -> bool:
    """Return whether a path names a file. Unlike `Path.is_file`, it accepts too long a name."""
    return os.path.isfile(path)  # noqa: PTH113


def files_below(folder: Path) -> list[Path]:
    """Return the sorted relative paths of all files in a folder and its subfolders.

    mttune's own write records and scratch files are left out.
    """
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(file for file in files if not _is_bookkeeping(file))


def _is_bookkeeping(relative_path: PurePath) -> bool:
    """Return whether a file is one of mttune's write records, or lies in a scratch folder."""
    if relative_path.name.startswith(RECORD_NAME):
        return True
    return any(map(SCRATCH_NAME.fullmatch, relative_path.parts))


def is_stream(path: Path) -> bool:
    """Return whether `path` is a pipe, a device or an open file descriptor."""
    if _descriptor_number(path) is not None:
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def _descriptor_number(path: Path) -> int | None:
    """Return the file descriptor that a name stands for (1 for /dev/stdout), or None."""
    name = path.absolute()
    for _ in range(_MAX_LINKS_FOLLOWED):
        match = _DESCRIPTOR_NAME.fullmatch(os.path.normpath(name))
        if match:
            return int(match["number"])
        if not name.is_symlink():
            break
        name = name.parent / name.readlink()
    return None


def real_path(path: Path) -> Path:
    """Return the absolute path with links resolved. Unlike `Path.resolve`, it allows link loops."""
    return Path(os.path.realpath(path))


@contextmanager
def write_errors_as_input_errors(path: PathLike) -> Iterator[None]:
    """Turn an OSError in the block into an InputError that says that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


def check_writable(files: Iterable[Path]) -> None:
    """Raise InputError if one of these files could not be written. The check leaves no trace."""
    writable_folders = set()
    for file in files:
        with write_errors_as_input_errors(file):
            if is_stream(file):
                continue
            # This raises for a name that is too long, a loop of links, or a file as a parent.
            with suppress(FileNotFoundError):
                file.stat()
            if file.is_dir():
                raise IsADirectoryError("it is a folder")

            nearest_folder = next(parent for parent in real_path(file).parents if parent.exists())
            if nearest_folder not in writable_folders:
                # Try a write, since permissions say nothing of quotas or a file server's rules.
                # The scratch folder is removed again when the block ends.
                with scratch_folder(nearest_folder / file.name):
                    writable_folders.add(nearest_folder)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, and move that file to `path` when the block ends.

    If the block raises, `path` is left as it was. Missing parent folders are created.
    """
    target = Path(path)
    with write_errors_as_input_errors(target):
        if is_stream(target):
            neighbour = Path(tempfile.gettempdir(), target.name)
        else:
            neighbour = real_path(target)
            neighbour.parent.mkdir(parents=True, exist_ok=True)
        # This makes a folder beside `neighbour`, and removes it when the block ends.
        with scratch_folder(neighbour) as folder:
            yield folder / "new"
            replace_file(folder / "new", target)


def replace_file(new: Path, target: Path) -> None:
    """Move `new` to `target` atomically.

    A symbolic link, a pipe or a device is written through. An existing file keeps its mode, and
    its owner and group where we may set them.
    """
    if is_stream(target):
        _copy_to_stream(new, target)
        new.unlink()
        return
    target = real_path(target)
    if target.is_file():
        copy_permissions(target, new)
    try:
        new.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # A link led to another file system. Copy the file there, and rename the copy.
        with atomic_write(target) as scratch:
            shutil.copyfile(new, scratch)
        new.unlink()


def _copy_to_stream(file: Path, stream: Path) -> None:
    """Write a file's bytes to a pipe, a device or an open file descriptor."""
    descriptor = _descriptor_number(stream)
    # Opening /dev/stdout again would truncate a file that the shell's `>>` appends to.
    sink = stream.open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb")
    with sink, file.open("rb") as source:
        shutil.copyfileobj(source, sink)


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode of `old`, and also its owner and group where we may set them."""
    old_status = old.stat()
    mode = stat.S_IMODE(old_status.st_mode)
    if new.stat().st_gid != old_status.st_gid:
        try:
            os.chown(new, -1, old_status.st_gid)
        except OSError:
            # The file stays in another group, which gets no more rights than everyone had.
            everyones_rights_as_group_bits = (mode & stat.S_IRWXO) << 3
            mode &= ~stat.S_IRWXG | everyones_rights_as_group_bits
    with suppress(OSError):  # some file systems have no modes
        shutil.copystat(old, new)  # this copies any access control list
    with suppress(OSError):
        os.utime(new)  # `copystat` also copied the old modification time
        new.chmod(mode)
    if new.stat().st_uid != old_status.st_uid:
        with suppress(OSError):  # only root may change a file's owner
            os.chown(new, old_status.st_uid, -1)


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8, atomically: a crash or a full disk leaves the old file whole."""
    with atomic_write(path) as scratch:
        scratch.write_bytes(encode_utf8(text))


def encode_utf8(text: str) -> bytes:
    """Encode text as UTF-8, even if it contains a file name that is not valid UTF-8.

    Python reads the invalid bytes of such a name as lone surrogates. Those are written as
    backslash escapes, which JSON reads back unchanged.
    """
    return text.encode(errors="backslashreplace")


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    """Write one string to a line, atomically and as UTF-8."""
    write_text(path, lines_to_text(lines))


def lines_to_text(lines: Iterable[str]) -> str:
    """Join lines, with a newline after each."""
    return "".join(f"{line}\n" for line in lines)


def text_digest(texts: Iterable[str]) -> str:
    """Return a short hash of a sequence of strings."""
    digest = hashlib.sha256()
    for text in texts:
        # The byte FF never occurs in UTF-8, so it marks where each string ends.
        digest.update(text.encode(errors="surrogatepass") + b"\xff")
    return digest.hexdigest()[:_DIGEST_LENGTH]


def file_digest(path: PathLike) -> str:
    """Return a short hash of a file's bytes, or of the names and bytes of a folder's files.

    The path may be `FILE#PART`. A file is read again only if it has changed.
    """
    file, part = split_part(path)
    if part is not None:
        return text_digest([file_digest(file), part])
    target = Path(path)
    try:
        if target.is_dir():
            members = files_below(target)
            return text_digest(f"{member}:{file_digest(target / member)}" for member in members)
        status = target.stat()
        # Use the change time, since `cp -p` can set the modification time back.
        return _cached_digest(target.resolve(), status.st_ctime_ns, status.st_size)
    except OSError as error:
        raise InputError(f"{target}: cannot read: {error.strerror or error}") from error


@lru_cache(maxsize=4096)
def _cached_digest(path: Path, _change_time: int, _size: int) -> str:
    """Return a file's digest. The other arguments serve only as part of the cache key."""
    return content_digest(path)


def content_digest(content: bytes | Path) -> str:
    """Return the `file_digest` of some bytes, or of a file as it is now, without any cache."""
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]
    try:
        with content.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:_DIGEST_LENGTH]
    except OSError as error:
        raise InputError(f"{content}: cannot read: {error.strerror or error}") from error


def cached_by_content(load: Callable[[str, *Arguments], T]) -> Callable[[PathLike, *Arguments], T]:
    """Decorate `load(path, ...)` so that its result is reused until the file's content changes.

    The four most recently used results are kept.
    """

    @lru_cache(maxsize=4)
    def load_version(_digest: str, path: str, *arguments: *Arguments) -> T:
        """Call `load`. The digest serves only as part of the cache key."""
        return load(path, *arguments)

    def load_unless_cached(path: PathLike, /, *arguments: *Arguments) -> T:
        return load_version(file_digest(path), os.fspath(path), *arguments)

    return load_unless_cached


def check_format(where: object, what: str, found: object, supported: int) -> None:
    """Raise InputError unless `found`, a stored file's format version, is from 1 to `supported`.

    `where` is the file's name, and `what` its kind, such as "fitted metric".
    """
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{where}: not an mttune {what} (it has no format version)")
    if found > supported:
        raise InputError(
            f"{where}: this {what} has format {found}, but this mttune reads up to {supported};"
            " upgrade mttune"
        )
