"""Opening a zip archive within the size limits, and copying it with some members replaced.

Workbooks, Word files and the packages of CAT tools are all zip archives.
"""

import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import IO

from mttune.corpus.byte_stream import BLOCK_BYTES
from mttune.corpus.limits import MAX_ARCHIVE_MEMBERS, archive_excess
from mttune.errors import InputError

ZIP_SIGNATURE = b"PK\x03\x04"  # the first bytes of a zip file

_ENTRY_SIGNATURE = b"PK\x01\x02"  # starts each member's entry in the archive's directory


@contextmanager
def open_archive(content: bytes | IO[bytes], where: str) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive. Raise InputError if it is damaged, too large, or has too many members.

    This also covers damage that is found inside the `with` block. `where` names the file in
    messages.
    """
    stream = io.BytesIO(content) if isinstance(content, bytes) else content
    if _count_entries(stream) > MAX_ARCHIVE_MEMBERS:
        raise InputError(f"{where}: it holds more than the limit of {MAX_ARCHIVE_MEMBERS:,} files")
    packed = stream.seek(0, io.SEEK_END)
    try:
        with zipfile.ZipFile(stream) as archive:
            # Declared sizes can be trusted, since zipfile reads no more of a member than that.
            unpacked = sum(member.file_size for member in archive.infolist())
            # This limits both the unpacked size and the compression ratio.
            if cause := archive_excess(unpacked, packed):
                raise InputError(f"{where}: {cause}")
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{where}: not a readable .xlsx, .ods or zip file ({error})") from None


def _count_entries(stream: IO[bytes]) -> int:
    """Estimate the number of members by counting the signatures of directory entries.

    Asking zipfile would be too late, since it creates an object for every member when it opens a
    file.
    """
    stream.seek(0)
    count = 0
    while block := stream.read(BLOCK_BYTES):
        count += block.count(_ENTRY_SIGNATURE)
    return count


def replace_members(data: bytes, changed: Mapping[str, bytes]) -> bytes:
    """Return a copy of a zip archive, with the members named in `changed` given new content.

    This is how corrections are written back into a workbook or a CAT package. A name that the
    archive lacks is ignored.
    """
    output = io.BytesIO()
    with open_archive(data, "the archive") as old, zipfile.ZipFile(output, "w") as new:
        new.comment = old.comment
        for member in old.infolist():
            content = changed.get(member.filename)
            if content is None:
                content = old.read(member)
            new.writestr(copy(member), content)
    return output.getvalue()
