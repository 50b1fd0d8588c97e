"""Reading text files as lines. The path `-` is standard input, and any file may be gzipped.

All of mttune splits text into lines here, so line ends and byte-order marks are treated alike
everywhere. NFC is Unicode's composed normal form.

A `TextStream` yields blocks of decoded text. Its `where` is the file's name in messages, and its
`line` is the number of the line that it has reached. An `encoding` is used only for a file that is
not valid Unicode.
"""

import unicodedata
from collections.abc import Iterator
from itertools import chain

from mttune.corpus.byte_stream import STDIN, ByteStream, display_name
from mttune.corpus.decoding import TextStream
from mttune.corpus.limits import MAX_LINE_CHARACTERS, blank_excess, line_count_excess
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike

__all__ = [
    "STDIN",
    "decode_lines",
    "display_name",
    "iter_lines",
    "iter_text_blocks",
    "normalised",
    "read_lines",
    "read_text",
    "split_lines",
    "whole_lines",
]


def read_lines(path: PathLike, encoding: str | None = None) -> list[str]:
    """Return every line of a file, in NFC and without its line end."""
    return split_lines(read_text(path, encoding))


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Return a whole file in NFC, with every line ended by a newline."""
    return _read_whole_text(TextStream(ByteStream(path), display_name(path), encoding))


def decode_lines(data: bytes, where: str, encoding: str | None = None) -> list[str]:
    """Return the lines of bytes in memory, such as a decoder's output, as `read_lines` would."""
    return split_lines(_read_whole_text(TextStream([data], where, encoding)))


def iter_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """Iterate over the lines that `read_lines` returns, without holding the whole file."""
    blocks = map(normalised, iter_text_blocks(path, encoding))
    return chain.from_iterable(map(split_lines, blocks))


def iter_text_blocks(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """Yield about a megabyte of whole lines at a time, without Unicode normalisation.

    Every line ends with LF. Raise InputError for a very long file whose lines are nearly all blank.
    """
    stream = TextStream(ByteStream(path), display_name(path), encoding)
    characters = 0
    for block in whole_lines(stream):
        characters += len(block)
        if cause := blank_excess(stream.line - 1, characters):
            raise InputError(f"{stream.where}: {cause}")
        yield block


def normalised(text: str) -> str:
    """Return text in Unicode's composed form, NFC."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def split_lines(text: str) -> list[str]:
    """Split text in which every line ends with LF.

    Unlike `str.splitlines`, this does not split at U+2028 or a stray CR.
    """
    lines = text.split("\n")
    lines.pop()  # what follows the last newline
    return lines


def whole_lines(stream: TextStream) -> Iterator[str]:
    """Regroup a stream's text into blocks of whole lines, with every line end changed to LF."""
    texts = iter(stream)
    opening = _read_past_first_newline(texts)
    line_end = "\n" if "\n" in opening else "\r"  # classic Mac files have no LF at all
    unfinished = ""
    for text in chain([opening], texts):
        text = unfinished + text.replace(line_end, "\n")
        # An unfinished line is measured too, so that an endless one is refused early.
        _check_line_lengths(text, stream)
        end = text.rfind("\n") + 1
        unfinished = text[end:]
        yield _strip_cr_and_bom(text[:end])
    if unfinished.strip("\ufeff\x1a"):  # DOS ends a file with Ctrl-Z
        yield _strip_cr_and_bom(f"{unfinished}\n")


def _read_whole_text(stream: TextStream) -> str:
    """Return all of a stream's text in NFC. Raise InputError if it has too many lines."""
    blocks = []
    for block in whole_lines(stream):
        if cause := line_count_excess(stream.line - 1):
            raise InputError(f"{stream.where}: {cause}")
        blocks.append(normalised(block))
    return "".join(blocks)


def _read_past_first_newline(texts: Iterator[str]) -> str:
    """Consume and join blocks of text until they hold an LF, or are too long to be one line.

    The result shows whether the file ends its lines with LF or with CR alone.
    """
    opening = ""
    for text in texts:
        opening += text
        if "\n" in text or len(opening) > MAX_LINE_CHARACTERS:
            break
    return opening


def _strip_cr_and_bom(text: str) -> str:
    """Remove the CR of each CRLF, and the byte-order mark that `cat` may leave on any line."""
    if "\r" in text or "\ufeff" in text:
        return "\n".join(line.rstrip("\r").lstrip("\ufeff") for line in text.split("\n"))
    return text


def _check_line_lengths(text: str, stream: TextStream) -> None:
    """Raise InputError if a line is too long. `text` must end where `stream` has read up to."""
    start = 0
    while len(text) - start > MAX_LINE_CHARACTERS:
        # Jump to the last line end within the limit. If there is none, the line is too long.
        end = text.rfind("\n", start, start + MAX_LINE_CHARACTERS + 1)
        if end < 0:
            cause = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            raise error_at(stream.where, stream.line - text.count("\n", start), cause)
        start = end + 1
