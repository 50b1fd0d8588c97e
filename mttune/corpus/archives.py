"""Zip archives: opening one within the limits, and writing it again with some members changed."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy

from mttune.corpus.limits import archive_excess
from mttune.errors import InputError

ZIP_MARK = b"PK\x03\x04"


@contextmanager
def open_archive(data: bytes, where: str) -> Iterator[zipfile.ZipFile]:
    """The zip module reads no more of a member than its declared size, so checking those sizes is enough."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if cause := archive_excess(sum(member.file_size for member in archive.infolist()), len(data)):
                raise InputError(f"{where}: {cause}")
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{where}: not a readable .xlsx, .ods or zip file ({error})") from None


def repacked(data: bytes, changed: Mapping[str, bytes]) -> bytes:
    """An archive with new content for some of its members."""
    stream = io.BytesIO()
    with open_archive(data, "the archive") as old, zipfile.ZipFile(stream, "w") as new:
        new.comment = old.comment
        for member in old.infolist():
            new.writestr(copy(member), changed[member.filename] if member.filename in changed else old.read(member))
    return stream.getvalue()
