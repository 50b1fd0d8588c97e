"""An input file as bytes, text or lines, and the members of a folder or an archive.

This is the first stage of reading, and it knows no formats. `formats.recognise` then makes a table
of a `File`.

Two size limits apply: `text_excess` to plain text, CSV and TSV, and the stricter `archive_excess`
to files that are parsed whole. "Packed" and "unpacked" sizes are before and after decompression.

A file's `where` is its name in messages.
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
from mttune.corpus.archives import ZIP_SIGNATURE, open_archive
from mttune.corpus.byte_stream import STDIN, ByteStream, display_name
from mttune.corpus.decoding import TextStream, decode_text, detect_encoding, is_encoding
from mttune.corpus.limits import archive_excess, line_count_excess, text_excess
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import split_lines, whole_lines
from mttune.errors import InputError
from mttune.support.files import PathLike, files_below, format_suffix

_HEAD_BYTES = 1 << 16  # enough to get past the comments at the top of a file
_BYTES_IN_MEMORY = 1 << 25  # a larger file is buffered in a temporary file
# Once this many bytes are unpacked, their compression ratio is taken to hold for the whole file.
# Measuring the true ratio would take long.
_BYTES_FOR_RATIO = 100_000_000
_XML_ENCODING = re.compile(rb"""\A\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_PO_ENCODING = re.compile(rb'(?:"|\\n)Content-Type: text/plain; charset=([\w.-]+)')

# Given a file's unpacked and packed size, says why it is too large, or returns None.
_SizeLimit: TypeAlias = Callable[[int, int], str | None]


class File:
    """An input file or folder. Bytes are read once and buffered, since a pipe cannot be reread."""

    def __init__(self, path: PathLike, options: ReadOptions, data: bytes | None = None) -> None:
        """Open a file and read its first bytes. For a member of an archive, give its `data`."""
        self.path = Path(path)
        self.where = display_name(path)
        self.options = options
        # In lower case, and ignoring any `.gz`.
        self.suffix = format_suffix(path)
        is_on_disk = data is None and os.fspath(path) != STDIN
        self.is_folder = is_on_disk and self.path.is_dir()
        self._source = ByteStream(path)
        self._unread = iter(self._source) if data is None and not self.is_folder else iter(())
        self._failure: InputError | None = None
        self._buffer = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115, closed with the file
        weakref.finalize(self, self._buffer.close)
        self._buffer.write(data or b"")
        # Reading the first bytes must not check this size: its limit depends on the file's format.
        self._size_on_disk = 0
        self._first_bytes = self._read_first_bytes()
        if is_on_disk and self.path.is_file():
            self._size_on_disk = self.path.stat().st_size

    # Bytes

    def starts_with(self, mark: bytes) -> bool:
        """Return whether the file's bytes, unzipped if they are gzipped, begin with `mark`."""
        return self._first_bytes.startswith(mark)

    @property
    def data(self) -> bytes:
        """All of the file's bytes, unzipped if they are gzipped."""
        self._read_to_end()
        self._buffer.seek(0)
        return self._buffer.read()

    def _read_first_bytes(self) -> bytes:
        """Return the file's first blocks: more than `_HEAD_BYTES`, unless the file ends first."""
        start = b""
        for block in self._blocks(text_excess):
            start += block
            if len(start) > _HEAD_BYTES:
                break
        return start

    def _read_to_end(self) -> None:
        """Buffer the rest of the file, within the size limit for files that are parsed whole."""
        for _ in self._blocks(archive_excess):
            pass

    def _blocks(self, limit: _SizeLimit) -> Iterator[bytes]:
        """Yield the file's blocks from its start, checking `limit` after each newly read one.

        Blocks that were read before come from the buffer, and only the rest from the file.
        """
        self._buffer.seek(0)
        while block := self._buffer.read(byte_stream.BLOCK_BYTES):
            yield block
        while block := self._read_block():
            self._check_size(limit)
            yield block

    def _check_size(self, limit: _SizeLimit) -> None:
        """Raise InputError if the size on disk, or the size unpacked so far, exceeds `limit`."""
        unpacked = self._buffer.tell()
        packed = self._source.packed_bytes
        if unpacked < _BYTES_FOR_RATIO:
            # It is too early to judge the ratio, so compare with the whole file's packed size.
            packed = max(packed, self._size_on_disk)
        elif limit is text_excess and packed < self._size_on_disk:
            # Unpacking a gzip file up to that limit would take long, so its whole size is
            # projected.
            unpacked = self._size_on_disk * unpacked // packed
            packed = self._size_on_disk
        # The first test refuses a file that is too large even before it is unpacked.
        cause = limit(self._size_on_disk, self._size_on_disk) or limit(unpacked, packed)
        if cause:
            raise InputError(f"{self.where}: {cause}")

    def _read_block(self) -> bytes:
        """Read, buffer and return the next block, which is empty at the end of the file.

        A failure is raised again on every later call. Otherwise it would look like the end of the
        file.
        """
        if self._failure is None:
            try:
                block = next(self._unread, b"")
                self._buffer.write(block)
                return block
            except InputError as error:
                self._failure = error
            except OSError as error:
                self._failure = InputError(f"{self.where}: cannot keep a temporary copy: {error}")
        raise self._failure

    # Text

    @cached_property
    def head(self) -> str:
        """The start of the file, decoded leniently, for detecting its format."""
        head = self._first_bytes[:_HEAD_BYTES]
        named = self._named_encoding
        if named is not None and not is_encoding(named):
            named = None  # reading the text reports it
        encoding = detect_encoding(head, self._first_bytes[_HEAD_BYTES:], named)
        return head.decode(encoding, "replace").lstrip("\ufeff")

    @property
    def is_blank(self) -> bool:
        """Whether the file is short, and holds nothing but white space."""
        return len(self._first_bytes) <= _HEAD_BYTES and not self.head.strip()

    @cached_property
    def lines(self) -> list[str]:
        """The file's lines, without their line ends and without Unicode normalisation."""
        if self.is_folder:
            raise InputError(f"{self.where} is a folder, not a text file")
        if len(self._first_bytes) > _HEAD_BYTES:
            # A line takes far more memory than its bytes do, so count them before making any.
            stream = self._text_stream(text_excess)
            self._check_line_count(stream, whole_lines(stream))
        lines = []
        for block in whole_lines(self._text_stream(text_excess)):
            lines += split_lines(block)
        return lines

    @property
    def decoded(self) -> tuple[str, str]:
        """The whole text with any byte-order mark, and the encoding in which to write it back."""
        self._read_to_end()
        stream = self._text_stream(archive_excess)
        text = "".join(stream)
        return text, stream.encoding

    @property
    def text(self) -> str:
        """The whole file, with its own line ends and without a byte-order mark."""
        return self.decoded[0].lstrip("\ufeff")

    def check_decodes(self) -> None:
        """Raise InputError if the file's first block cannot be decoded as text.

        This lets a wrong encoding be reported before the unrecognised format that it causes.
        """
        next(iter(self._text_stream(text_excess)), "")

    def check_line_count(self) -> None:
        """Raise InputError if the file has too many lines. Call this before splitting `text`."""
        stream = self._text_stream(archive_excess)
        self._check_line_count(stream, iter(stream))

    def _check_line_count(self, stream: TextStream, blocks: Iterator[str]) -> None:
        """Consume `blocks`, which are read from `stream`, and raise at too many lines.

        `stream.line` is the line that it has reached, so one line fewer is complete.
        """
        for _ in blocks:
            if cause := line_count_excess(stream.line - 1):
                raise InputError(f"{self.where}: {cause}")

    def _text_stream(self, limit: _SizeLimit) -> TextStream:
        """Return a new stream of the decoded text, which enforces the size `limit`."""
        return TextStream(self._blocks(limit), self.where, self._named_encoding)

    @cached_property
    def _named_encoding(self) -> str | None:
        """The encoding that an XML or PO file declares, or else the one given by --encoding."""
        head = self._first_bytes[:_HEAD_BYTES]
        declaration = _XML_ENCODING.search(head)
        if declaration is None and b'msgid ""' in head:
            declaration = _PO_ENCODING.search(head)
        if declaration is not None:
            declared = declaration[1].decode()
            # A file that was saved again as UTF-8 may still declare UTF-16. A PO template declares
            # the placeholder "CHARSET".
            if is_encoding(declared) and not declared.lower().startswith("utf"):
                return declared
        return self.options.encoding

    # Folders and archives

    @property
    def is_archive(self) -> bool:
        """Whether the file is a zip archive, judging by its first bytes."""
        return self.starts_with(ZIP_SIGNATURE)

    @cached_property
    def names(self) -> list[str]:
        """The relative paths of all files in a folder or an archive, at any depth, sorted."""
        if self.is_folder:
            return sorted(path.as_posix() for path in files_below(self.path))
        with self._open_archive() as archive:
            return sorted(archive.namelist())

    def member_text(self, name: str) -> str:
        """Return the text of one member of an archive."""
        with self._open_archive() as archive:
            return decode_text(archive.read(name), self.where)

    def members(self, names: Sequence[str]) -> Iterator["File"]:
        """Yield a `File` for each of the named members of a folder or an archive."""
        if self.is_folder:
            for name in names:
                yield File(self.path / name, self.options)
            return
        with self._open_archive() as archive:
            for name in names:
                data = archive.read(name)
                # An archive inside an archive could unpack past any limit.
                if data.startswith(ZIP_SIGNATURE):
                    raise InputError(f"{self.where} holds another archive, {name}; unpack it first")
                yield File(f"{self.where}/{name}", self.options, data)

    def _open_archive(self) -> AbstractContextManager[ZipFile]:
        """Buffer the whole file, and return a context manager that opens it as a zip archive."""
        self._read_to_end()
        return open_archive(self._buffer, self.where)
