"""An input file as bytes, text or lines, and the members of a folder or an archive.

Nothing here knows a format: `formats.recognise` makes a table of a `File`.
"""

import os
import re
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import TypeAlias
from zipfile import ZipFile

from mttune.corpus import byte_stream
from mttune.corpus.archives import ZIP_MARK, open_archive
from mttune.corpus.byte_stream import STDIN, ByteStream, display_name
from mttune.corpus.decoding import TextStream, decode_text, encoding_of, is_encoding
from mttune.corpus.limits import archive_excess, line_count_excess, text_excess
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import split_lines, whole_lines
from mttune.errors import InputError
from mttune.support.files import PathLike, files_below, format_suffix

_HEAD_BYTES = 1 << 16  # enough to get past the comments at the top of a file
_BYTES_IN_MEMORY = 1 << 25  # a larger file waits in a temporary file until it has passed the limits
# After this many bytes, their packing ratio stands for the whole file's, which would take long to find.
_BYTES_FOR_RATIO = 100_000_000
_XML_ENCODING = re.compile(rb"""\A\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_PO_ENCODING = re.compile(rb'(?:"|\\n)Content-Type: text/plain; charset=([\w.-]+)')

# Given a file's unpacked and packed size, says why it is too large, or returns None.
_SizeLimit: TypeAlias = Callable[[int, int], str | None]


class File:
    """A file or a folder. Its bytes are read once and kept, since a pipe cannot be read again."""

    def __init__(self, path: PathLike, options: ReadOptions, data: bytes | None = None) -> None:
        """`data` stands for the file's content, for a member of an archive."""
        self.path = Path(path)
        self.where = display_name(path)
        self.options = options
        self.suffix = format_suffix(path)
        is_on_disk = data is None and os.fspath(path) != STDIN
        self.is_folder = is_on_disk and self.path.is_dir()
        self._source = ByteStream(path)
        self._unread = iter(self._source) if data is None and not self.is_folder else iter(())
        self._failure: InputError | None = None
        self._kept = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115, closed with the file
        weakref.finalize(self, self._kept.close)
        self._kept.write(data or b"")
        self._size_on_disk = 0  # left out of the first check, since the limit depends on the format
        self._start = self._read_start()
        if is_on_disk and self.path.is_file():
            self._size_on_disk = self.path.stat().st_size

    # Bytes

    def starts_with(self, mark: bytes) -> bool:
        return self._start.startswith(mark)

    @property
    def data(self) -> bytes:
        """All of the file's bytes, unzipped if they are gzipped."""
        self._read_to_end()
        self._kept.seek(0)
        return self._kept.read()

    def _read_start(self) -> bytes:
        start = b""
        for block in self._blocks(text_excess):
            start += block
            if len(start) > _HEAD_BYTES:
                break
        return start

    def _read_to_end(self) -> None:
        for _ in self._blocks(archive_excess):
            pass

    def _blocks(self, limit: _SizeLimit) -> Iterator[bytes]:
        """Yield the file's bytes from the start: first those that are kept, and then new ones."""
        self._kept.seek(0)
        while block := self._kept.read(byte_stream.BLOCK_BYTES):
            yield block
        while block := self._read_block():
            self._check_size(limit)
            yield block

    def _check_size(self, limit: _SizeLimit) -> None:
        """Refuse the file by its size on disk, or by what has been read of it."""
        unpacked = self._kept.tell()
        packed = self._source.packed_bytes
        if unpacked < _BYTES_FOR_RATIO:
            packed = max(packed, self._size_on_disk)
        elif limit is text_excess and packed < self._size_on_disk:
            # Unpacking a gzip file up to that limit would take long, so its whole size is projected.
            unpacked = self._size_on_disk * unpacked // packed
            packed = self._size_on_disk
        if cause := limit(self._size_on_disk, self._size_on_disk) or limit(unpacked, packed):
            raise InputError(f"{self.where}: {cause}")

    def _read_block(self) -> bytes:
        """Read and keep the next block. A failure is kept too, or it would look like the file's end."""
        if self._failure is None:
            try:
                block = next(self._unread, b"")
                self._kept.write(block)
                return block
            except InputError as error:
                self._failure = error
            except OSError as error:
                self._failure = InputError(f"{self.where}: cannot keep a temporary copy: {error}")
        raise self._failure

    # Text

    @cached_property
    def head(self) -> str:
        """The start of the file, decoded well enough to tell its format by."""
        head = self._start[:_HEAD_BYTES]
        named = self._named_encoding
        if named is not None and not is_encoding(named):
            named = None  # reading the text reports it
        encoding = encoding_of(head, self._start[_HEAD_BYTES:], named)
        return head.decode(encoding, "replace").lstrip("\ufeff")

    @property
    def is_blank(self) -> bool:
        return len(self._start) <= _HEAD_BYTES and not self.head.strip()

    @cached_property
    def lines(self) -> list[str]:
        """The file as plain text, not normalised."""
        if self.is_folder:
            raise InputError(f"{self.where} is a folder, not a text file")
        if len(self._start) > _HEAD_BYTES:
            # A line takes far more memory than its bytes do, so count them before making any.
            stream = self._text_stream(text_excess)
            self._check_line_count(stream, whole_lines(stream))
        lines = []
        for block in whole_lines(self._text_stream(text_excess)):
            lines += split_lines(block)
        return lines

    @property
    def decoded(self) -> tuple[str, str]:
        """The whole file with any byte-order mark, and the encoding that writes it back."""
        self._read_to_end()
        stream = self._text_stream(archive_excess)
        text = "".join(stream)
        return text, stream.encoding

    @property
    def text(self) -> str:
        """The whole file, with its own line ends and without a byte-order mark."""
        return self.decoded[0].lstrip("\ufeff")

    def check_decodes(self) -> None:
        """Refuse a file whose first block is not text."""
        next(iter(self._text_stream(text_excess)), "")

    def check_line_count(self) -> None:
        """Refuse a file with too many lines, for a reader that will split `text` into them."""
        stream = self._text_stream(archive_excess)
        self._check_line_count(stream, iter(stream))

    def _check_line_count(self, stream: TextStream, blocks: Iterator[str]) -> None:
        for _ in blocks:
            if cause := line_count_excess(stream.line - 1):
                raise InputError(f"{self.where}: {cause}")

    def _text_stream(self, limit: _SizeLimit) -> TextStream:
        return TextStream(self._blocks(limit), self.where, self._named_encoding)

    @cached_property
    def _named_encoding(self) -> str | None:
        """The encoding that an XML or PO file declares, or else the user's."""
        head = self._start[:_HEAD_BYTES]
        declaration = _XML_ENCODING.search(head)
        if declaration is None and b'msgid ""' in head:
            declaration = _PO_ENCODING.search(head)
        if declaration is not None:
            declared = declaration[1].decode()
            # Editors save as UTF-8 and leave "UTF-16" standing, and a PO template says "CHARSET".
            if is_encoding(declared) and not declared.lower().startswith("utf"):
                return declared
        return self.options.encoding

    # Folders and archives

    @property
    def is_archive(self) -> bool:
        return self.starts_with(ZIP_MARK)

    @cached_property
    def names(self) -> list[str]:
        """The names of the files in a folder or an archive, sorted."""
        if self.is_folder:
            return sorted(path.as_posix() for path in files_below(self.path))
        with self._open_archive() as archive:
            return sorted(archive.namelist())

    def member_text(self, name: str) -> str:
        """Return the text of one member of an archive."""
        with self._open_archive() as archive:
            return decode_text(archive.read(name), self.where)

    def members(self, names: Sequence[str]) -> Iterator["File"]:
        """Yield these files of a folder or an archive."""
        if self.is_folder:
            for name in names:
                yield File(self.path / name, self.options)
            return
        with self._open_archive() as archive:
            for name in names:
                data = archive.read(name)
                # An archive inside an archive could unpack past any limit.
                if data.startswith(ZIP_MARK):
                    raise InputError(f"{self.where} holds another archive, {name}; unpack it first")
                yield File(f"{self.where}/{name}", self.options, data)

    def _open_archive(self) -> AbstractContextManager[ZipFile]:
        self._read_to_end()
        return open_archive(self._kept, self.where)
