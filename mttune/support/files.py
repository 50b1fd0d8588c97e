"""Writing files safely, hashing them, and checking the format version of what we stored."""

import errno
import hashlib
import os
import shutil
import stat
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias, TypeVar, TypeVarTuple

from mttune.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_DIGEST_LENGTH = 12
_HEAD_BYTES = 1000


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


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is written whole."""
    target = Path(path)
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            yield target  # a pipe or a device is written to, never replaced
            return
        folder = Path(os.path.realpath(target)).parent
        scratch = folder / f".{target.name}.{os.getpid()}.part"
        folder.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            replace_file(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot write: {error.strerror or error}") from error


def replace_file(new: Path, target: Path) -> None:
    """Move `new` into the place of `target`, in one step.

    A symbolic link is written through. An existing file keeps its mode, and its owner and group
    where we may set them.
    """
    target = Path(os.path.realpath(target))
    with suppress(FileNotFoundError):
        _copy_permissions(target.stat(), new)
    try:
        new.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # A link leads to another file system, where only a copy can be renamed.
        with replacing(target) as scratch:
            shutil.copyfile(new, scratch)
        new.unlink()


def _copy_permissions(old: os.stat_result, new: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    status = new.stat()
    if status.st_gid != old.st_gid:
        try:
            os.chown(new, -1, old.st_gid)
        except OSError:
            # The file stays in another group, which gets no more than everyone had.
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with suppress(OSError):  # some file systems have no modes
        new.chmod(mode)
    if status.st_uid != old.st_uid:
        with suppress(OSError):  # only root may give a file away
            os.chown(new, old.st_uid, -1)


def check_same_kind(path: PathLike, what: str, mark: bytes) -> None:
    """An output may replace an earlier one, known by `mark` near its start, but no other file of the user's."""
    if not Path(path).is_file():
        return
    with Path(path).open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            head = zlib.decompressobj(31).decompress(head, _HEAD_BYTES)
    if head.strip() and mark not in head:
        raise InputError(f"{path} exists and is not {what}, so it is left alone; name another file, or delete it")


def check_not_among(path: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """For an output that is plain text, which no mark tells from an input."""
    files = [Path(split_part(other)[0]) for other in inputs if other]
    if Path(path).is_file() and any(file.exists() and Path(path).samefile(file) for file in files):
        raise InputError(f"{path} is also an input, so it is left alone; name another file")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 with Unix line ends. A crash or a full disk leaves the old file whole."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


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
            members = sorted(member for member in target.rglob("*") if member.is_file())
            return text_digest(f"{member.relative_to(target)}:{file_digest(member)}" for member in members)
        status = target.stat()
        # Unlike the time of modification, this one cannot be set back by `cp -p`.
        return _bytes_digest(target.resolve(), status.st_ctime_ns, status.st_size)
    except OSError as error:
        raise InputError(f"{target}: cannot read: {error.strerror or error}") from error


@lru_cache(maxsize=4096)
def _bytes_digest(path: Path, _changed: int, _size: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:_DIGEST_LENGTH]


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
