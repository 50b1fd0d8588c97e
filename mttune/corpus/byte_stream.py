"""The bytes of a file or of standard input, in blocks, unzipped if they are gzipped."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mttune.errors import InputError
from mttune.support.files import PathLike

STDIN = "-"
BLOCK_BYTES = 1 << 20  # large enough that the work for each block does not count

_GZIP_MARK = b"\x1f\x8b"


def display_name(path: PathLike) -> str:
    """Return what messages call a file."""
    return "standard input" if os.fspath(path) == STDIN else os.fspath(path)


class ByteStream:
    """Iterating over it yields the blocks. Gzip is known by its content, whatever the file is called."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._source: Any = None
        self.packed_bytes = 0  # read so far, before unzipping; a pipe has no size to ask for

    def __iter__(self) -> Iterator[bytes]:
        where = display_name(self._path)
        try:
            with ExitStack() as stack:
                self._source = self._open(stack)
                stream: Any = self
                if self._source.peek(2).startswith(_GZIP_MARK):
                    stream = stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
                while block := stream.read(BLOCK_BYTES):
                    yield block
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{where}: the gzip file is cut off or damaged ({error})") from error
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{where}: cannot read: {cause}") from error

    def read(self, size: int) -> bytes:
        """Read from the file as it is stored, and count the bytes."""
        data: bytes = self._source.read(size)
        self.packed_bytes += len(data)
        return data

    def _open(self, stack: ExitStack) -> Any:
        if os.fspath(self._path) != STDIN:
            return stack.enter_context(Path(self._path).open("rb"))
        stdin: Any = sys.stdin.buffer
        return stdin if hasattr(stdin, "peek") else io.BufferedReader(stdin)
