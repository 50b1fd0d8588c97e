"""Reading a file or standard input in blocks of bytes, decompressing it if it is gzipped."""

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
BLOCK_BYTES = 1 << 20  # large enough to make the overhead per block negligible

_GZIP_SIGNATURE = b"\x1f\x8b"


def display_name(path: PathLike) -> str:
    """Return the name of a file for use in messages."""
    return "standard input" if os.fspath(path) == STDIN else os.fspath(path)


class ByteStream:
    """An iterable over the blocks of a file. Gzip is detected by content, not by name."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._source: Any = None
        # Bytes read so far, before decompression. They are counted because a pipe has no size.
        self.packed_bytes = 0

    def __iter__(self) -> Iterator[bytes]:
        """Open the file and yield its decompressed blocks. Raise InputError if reading fails."""
        where = display_name(self._path)
        try:
            with ExitStack() as stack:
                self._source = self._open(stack)
                stream: Any = self  # so that all reading goes through `read`, which counts bytes
                if self._source.peek(2).startswith(_GZIP_SIGNATURE):
                    stream = stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
                while block := stream.read(BLOCK_BYTES):
                    yield block
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{where}: the gzip file is cut off or damaged ({error})") from error
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{where}: cannot read: {cause}") from error

    def read(self, size: int) -> bytes:
        """Read up to `size` bytes without decompressing them, and add them to `packed_bytes`.

        GzipFile calls this. It works only during iteration, while the file is open.
        """
        data: bytes = self._source.read(size)
        self.packed_bytes += len(data)
        return data

    def _open(self, stack: ExitStack) -> Any:
        """Return the file as a binary stream that supports `peek`. Standard input stays open.

        `stack` closes a file that is opened here.
        """
        if os.fspath(self._path) != STDIN:
            return stack.enter_context(Path(self._path).open("rb"))
        stdin: Any = sys.stdin.buffer
        return stdin if hasattr(stdin, "peek") else io.BufferedReader(stdin)
