"""The one place where bytes become lines: files or stdin, plain or gzipped, in any encoding."""

import codecs
import gzip
import io
import os
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from mttune.corpus.limits import MAX_LINE_CHARACTERS
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike

STDIN = "-"

_BLOCK_BYTES, _HEAD_BYTES = 1 << 20, 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def display_name(path: PathLike) -> str:
    return "standard input" if os.fspath(path) == STDIN else os.fspath(path)


def read_lines(path: PathLike, encoding: str | None = None) -> list[str]:
    """Every line of a file (`-` is stdin), in NFC and without its line end."""
    return list(iter_lines(path, encoding))


def iter_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """`read_lines`, without holding the whole file."""
    return chain.from_iterable(iter_line_blocks(path, encoding))


def iter_line_blocks(path: PathLike, encoding: str | None = None, normalise: bool = True) -> Iterator[list[str]]:
    """`read_lines`, about a megabyte of lines at a time."""
    return _line_blocks(iter_bytes(path), display_name(path), encoding, normalise)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A whole file, with every line ended by a newline."""
    return "".join(f"{line}\n" for line in iter_lines(path, encoding))


def decode_lines(data: bytes, where: str, encoding: str | None = None) -> list[str]:
    """`read_lines` for bytes in hand, such as a decoder's output."""
    return list(chain.from_iterable(_line_blocks(iter([data]), where, encoding)))


def lines_of(blocks: Iterator[bytes], where: str, encoding: str | None) -> list[str]:
    """`read_lines` for a file that is already open, and without Unicode normalisation."""
    return list(chain.from_iterable(_line_blocks(blocks, where, encoding, normalise=False)))


def normalised(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def decode_head(data: bytes) -> str:
    """The start of a file, decoded well enough to tell its format by."""
    return data[:_HEAD_BYTES].decode(_marked_encoding(data) or "utf-8", "replace").lstrip("\ufeff")


def decode_text(data: bytes, where: str, encoding: str | None = None) -> str:
    """Bytes as text and nothing more, for a format that is not made of lines."""
    return "".join(_decoded(iter([data]), where, encoding))


def encoding_of(data: bytes, otherwise: str | None) -> str:
    """The encoding that `decode_text` takes these bytes to be in."""
    return _marked_encoding(data) or (
        "utf-8" if otherwise is None or (not data.isascii() and _is_utf8(data)) else otherwise
    )


def iter_bytes(path: PathLike) -> Iterator[bytes]:
    """A file's bytes in blocks, unzipped if they are gzipped, whatever the file is called."""
    where = display_name(path)
    try:
        with ExitStack() as stack:
            stream: Any = sys.stdin.buffer if os.fspath(path) == STDIN else None
            stream = stream or stack.enter_context(Path(path).open("rb"))
            if not hasattr(stream, "peek"):
                stream = io.BufferedReader(stream)
            if stream.peek(2)[:2] == b"\x1f\x8b":
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            while block := stream.read(_BLOCK_BYTES):
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{where}: the gzip file is cut off or damaged ({error})") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{where}: cannot read: {getattr(error, 'strerror', None) or error}") from error


def _line_blocks(
    blocks: Iterator[bytes], where: str, encoding: str | None, normalise: bool = True
) -> Iterator[list[str]]:
    pending, count, line_end = "", 0, None
    for text in _decoded(blocks, where, encoding):
        if line_end is None:
            # Classic Mac files have no LF at all. In any other file, a CR inside a line is text.
            only_returns = "\n" not in text and (text.endswith("\r") or text.count("\r") > 1)
            line_end = "\r" if only_returns else "\n"
        whole, ended, pending = (pending + text).rpartition(line_end)
        lines = _split(normalised(whole) if normalise else whole, line_end) if ended else []
        # An unfinished line is measured too, so that an endless one is refused before more of it is read.
        _check_lengths([*lines, pending], where, count)
        yield lines
        count += len(lines)
    if pending.strip("\ufeff\x1a"):
        yield _split(normalised(pending) if normalise else pending, "\n")


def _split(text: str, line_end: str) -> list[str]:
    lines = text.split(line_end)
    if "\r" in text or "\ufeff" in text:  # joining files with `cat` leaves a byte-order mark on any line
        return [line.rstrip("\r").lstrip("\ufeff") for line in lines]
    return lines


def _check_lengths(lines: list[str], where: str, count: int) -> None:
    if max(map(len, lines)) > MAX_LINE_CHARACTERS:
        index = next(index for index, line in enumerate(lines) if len(line) > MAX_LINE_CHARACTERS)
        cause = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
        raise error_at(where, count + index + 1, cause)


def _decoded(blocks: Iterator[bytes], where: str, encoding: str | None) -> Iterator[str]:
    """Decode by the byte-order mark, else as UTF-8, else by `encoding`."""
    first = next(blocks, b"")
    marked = _marked_encoding(first)
    if encoding is not None:
        _check_encoding(encoding)
        if marked is None:
            # One --encoding covers all of a command's files, so those in UTF-8 must stay UTF-8.
            first = _up_to_other_than_ascii(first, blocks)
            marked = "utf-8" if not first.isascii() and _is_utf8(first) else encoding
    name = marked or "utf-8"
    decoder = codecs.getincrementaldecoder(name)()
    line = 1
    for block in chain([first], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(name, "ignore").count("\n")
            cause = f"not valid {name.upper()}; save it as UTF-8, or name its encoding with --encoding (such as cp1252)"
            raise error_at(where, line, cause) from None
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise error_at(where, line, "a NUL byte: this is not a text file, or it needs --encoding")
        line += text.count("\n")
        yield text


def _marked_encoding(head: bytes) -> str | None:
    return next((name for mark, name in _MARKS if head.startswith(mark)), None) or _wide_encoding(head)


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; examples are cp1252, latin-1 and gb18030") from None


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 without a mark, known by the zero halves of its spaces, line ends and Latin letters."""
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) < max(2, min(len(head), 4096) // 20) or min(even, odd) * 4 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _up_to_other_than_ascii(first: bytes, blocks: Iterator[bytes]) -> bytes:
    """Read on until a block can tell UTF-8 from a code page, or a line is too long anyway."""
    read = [first]
    while read[-1].isascii() and (b"\n" in read[-1] or b"\r" in read[-1]) and (block := next(blocks, b"")):
        read.append(block)
    return b"".join(read)


def _is_utf8(data: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=len(data) < _BLOCK_BYTES)
    except UnicodeDecodeError:
        return False
    return True
