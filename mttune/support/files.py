"""Writing files safely, hashing them, and checking the format version of what we stored."""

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

RECORD_NAME = ".mttune-written"

_DIGEST_LENGTH = 12
_DESCRIPTOR_NAME = re.compile(r"/(dev|proc/self)/fd/(?P<number>\d+)")  # /dev/stdout links to one
_MOST_LINKS = 10  # followed from one name, which may be part of a loop


def split_part(spec: PathLike) -> tuple[str, str | None]:
    """`FILE#PART` as its file and its part. A file that really has the whole name wins."""
    text = os.fspath(spec)
    if "#" in text and not os.path.lexists(text):
        for place in reversed([index for index, character in enumerate(text) if character == "#"]):
            if text[:place] == "-" or os.path.lexists(text[:place]):
                return text[:place], text[place + 1 :]
    return text, None


def format_suffix(path: PathLike) -> str:
    """`.csv` for `job.CSV.gz`."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def is_a_file(path: PathLike) -> bool:
    """For text that may be no path at all, such as one that is too long to be."""
    return os.path.isfile(path)  # noqa: PTH113


def is_bookkeeping(relative_path: PurePath) -> bool:
    """Whether a file in a folder is mttune's record of writes, or lies in a scratch folder."""
    if relative_path.name.startswith(RECORD_NAME):
        return True
    return any(map(SCRATCH_NAME.fullmatch, relative_path.parts))


def files_below(folder: Path) -> list[Path]:
    """Return the files in a folder and below it, relative to it, without our bookkeeping."""
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(file for file in files if not is_bookkeeping(file))


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a device or an open descriptor: written to, but never replaced."""
    if _descriptor(path) is not None:
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def _descriptor(path: Path) -> int | None:
    """Return the number of our open file that a name such as /dev/stdout stands for."""
    name = path.absolute()
    for _ in range(_MOST_LINKS):
        if found := _DESCRIPTOR_NAME.fullmatch(os.path.normpath(name)):
            return int(found["number"])
        if not name.is_symlink():
            break
        name = name.parent / name.readlink()
    return None


@contextmanager
def naming_write_errors(path: PathLike) -> Iterator[None]:
    """Turn an OSError into a message that says which file cannot be written."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


def check_writable(files: Iterable[Path]) -> None:
    """Raise InputError if one of these files could not be written. It leaves nothing behind."""
    tried = set()
    for file in files:
        with naming_write_errors(file):
            if is_stream(file):
                continue
            # This raises for a name that is too long, a loop of links, or a file as a parent.
            with suppress(FileNotFoundError):
                file.stat()
            if file.is_dir():
                raise IsADirectoryError("it is a folder")
            nearest = next(filter(Path.exists, Path(os.path.realpath(file)).parents))
            # Trying is the only sure test: modes do not tell of quotas, or of a server's rules.
            if nearest not in tried:
                with scratch_folder(nearest / file.name):
                    tried.add(nearest)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a private scratch path that takes the place of `path` once it is written whole."""
    target = Path(path)
    with naming_write_errors(target):
        if is_stream(target):
            place = Path(tempfile.gettempdir(), target.name)
        else:
            place = Path(os.path.realpath(target))
            place.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(place) as folder:
            yield folder / "new"
            replace_file(folder / "new", target)


def replace_file(new: Path, target: Path) -> None:
    """Move `new` into the place of `target`, in one step.

    A symbolic link, a pipe or a device is written through. An existing file keeps its mode, and
    its owner and group where we may set them.
    """
    if is_stream(target):
        _copy_to_stream(new, target)
        new.unlink()
        return
    target = Path(os.path.realpath(target))
    if target.is_file():
        copy_permissions(target, new)
    try:
        new.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # A link leads to another file system, where only a copy can be renamed.
        with replacing(target) as scratch:
            shutil.copyfile(new, scratch)
        new.unlink()


def _copy_to_stream(file: Path, stream: Path) -> None:
    descriptor = _descriptor(stream)
    # Opening /dev/stdout anew would empty the file that a shell's `>>` appends to.
    sink = stream.open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb")
    with sink, file.open("rb") as source:
        shutil.copyfileobj(source, sink)


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode of the file that it replaces, and its owner and group where we may."""
    wanted = old.stat()
    mode = stat.S_IMODE(wanted.st_mode)
    if new.stat().st_gid != wanted.st_gid:
        try:
            os.chown(new, -1, wanted.st_gid)
        except OSError:
            # The file stays in another group, which gets no more than everyone had.
            everyones_as_group = (mode & stat.S_IRWXO) << 3
            mode &= ~stat.S_IRWXG | everyones_as_group
    with suppress(OSError):  # some file systems have no modes
        shutil.copystat(old, new)  # for an access control list
    with suppress(OSError):
        os.utime(new)  # `copystat` set its time back
        new.chmod(mode)
    if new.stat().st_uid != wanted.st_uid:
        with suppress(OSError):  # only root may give a file away
            os.chown(new, wanted.st_uid, -1)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 with Unix line ends. A crash or a full disk leaves the old file whole."""
    with replacing(path) as scratch:
        scratch.write_bytes(utf8(text))


def utf8(text: str) -> bytes:
    """Encode text that may hold a file's name.

    Python reads a name's bytes that are not UTF-8 as lone surrogates. Those are written as
    escapes, which JSON reads back as they were.
    """
    return text.encode(errors="backslashreplace")


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    write_text(path, as_text(lines))


def as_text(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def text_digest(texts: Iterable[str]) -> str:
    """A short hash of a sequence of strings."""
    digest = hashlib.sha256()
    for text in texts:
        digest.update(text.encode(errors="surrogatepass") + b"\xff")
    return digest.hexdigest()[:_DIGEST_LENGTH]


def file_digest(path: PathLike) -> str:
    """A short hash of a file's bytes, or of all the files in a folder."""
    file, part = split_part(path)
    if part is not None:
        return text_digest([file_digest(file), part])
    target = Path(path)
    try:
        if target.is_dir():
            members = files_below(target)
            return text_digest(f"{member}:{file_digest(target / member)}" for member in members)
        status = target.stat()
        # Unlike the time of modification, this one cannot be set back by `cp -p`.
        return _bytes_digest(target.resolve(), status.st_ctime_ns, status.st_size)
    except OSError as error:
        raise InputError(f"{target}: cannot read: {error.strerror or error}") from error


@lru_cache(maxsize=4096)
def _bytes_digest(path: Path, _changed: int, _size: int) -> str:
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
    """Load a file once in each process, and again only when it changes."""
    cached = lru_cache(maxsize=4)(lambda _digest, path, *more: load(path, *more))
    return lambda path, *more: cached(file_digest(path), os.fspath(path), *more)


def check_format(where: object, what: str, found: object, supported: int) -> None:
    """Refuse stored data that has no format version, or one from a later release."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{where}: not an mttune {what} (it has no format version)")
    if found > supported:
        raise InputError(
            f"{where}: this {what} has format {found}, but this mttune reads up to {supported}; upgrade mttune"
        )
