"""Decoding bytes as text.

A file is read as Unicode if its bytes are valid Unicode. Otherwise it is read in the "named"
encoding: the one that the user gave with --encoding, or that the file declares.
"""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from mttune.errors import InputError, error_at

UTF_8 = "utf-8"

_LONGEST_CHARACTER = 4  # bytes, in any form of Unicode
_NOT_TEXT = (
    "a NUL byte: this is not a text file, or it is UTF-16 that is damaged or has no byte-order"
    " mark; save it as UTF-8, or name its encoding with --encoding (such as utf-16-le)"
)


class TextStream:
    """An iterable that decodes blocks of bytes. It keeps byte-order marks and line ends."""

    def __init__(self, blocks: Iterable[bytes], where: str, named: str | None = None) -> None:
        """`where` names the file in messages. `named` is the encoding to try if not Unicode."""
        if named is not None and not is_encoding(named):
            raise InputError(
                f"unknown encoding {named!r}; examples are cp1252, latin-1 and gb18030"
            )
        self._blocks = blocks
        self._named = named
        self.where = where
        self.encoding = named or UTF_8  # decided by the first block that is not ASCII
        self.line = 1  # the number of the line in which the text so far ends

    def __iter__(self) -> Iterator[str]:
        """Yield the text of each block. Raise InputError at an invalid byte or a NUL."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        is_detected = False
        # `following` is empty for the last block.
        for block, following in pairwise(chain(self._blocks, [b""])):
            if not is_detected:
                encoding = detect_encoding(block, following, self._named)
                if encoding != self.encoding:
                    self.encoding = encoding
                    decoder = codecs.getincrementaldecoder(encoding)()
                # A block of ASCII without NULs decides nothing, so the next is examined too.
                is_detected = not block.isascii() or b"\0" in block
            try:
                text = decoder.decode(block, final=not following)
            except UnicodeError as error:
                raise self._decoding_error(error, block) from None
            if "\0" in text:
                raise self._error_after(text.partition("\0")[0], _NOT_TEXT)
            self.line += _count_line_ends(text)
            yield text

    def _decoding_error(self, error: UnicodeError, block: bytes) -> InputError:
        """Return the InputError for a block that could not be decoded, with the line at fault."""
        before = ""
        if isinstance(error, UnicodeDecodeError):
            before = error.object[: error.start].decode(self.encoding, "ignore")
        if b"\0" in block and not _is_utf_16_or_32(self.encoding):
            return self._error_after(before, _NOT_TEXT)
        example = "utf-16-le" if _is_utf_16_or_32(self.encoding) else "cp1252"
        advice = f"save it as UTF-8, or name its encoding with --encoding (such as {example})"
        return self._error_after(before, f"not valid {self.encoding.upper()}; {advice}")

    def _error_after(self, text: str, cause: str) -> InputError:
        """Return an error at the line where `text`, the valid start of the current block, ends."""
        return error_at(self.where, self.line + _count_line_ends(text), cause)


def decode_text(data: bytes, where: str) -> str:
    """Decode Unicode bytes, and remove any byte-order mark."""
    return "".join(TextStream([data], where)).lstrip("\ufeff")


def detect_encoding(block: bytes, following: bytes, named: str | None) -> str:
    """Return the form of Unicode in which a block is valid, or else the named encoding.

    `following` is the next block. If nothing fits, return UTF-8, whose decoder then reports the
    line at fault.
    """
    if block.isascii():
        # ASCII bytes fit any encoding, except that text in UTF-16 or UTF-32 would hold NULs.
        if named is None or (_is_utf_16_or_32(named) and b"\0" not in block):
            return UTF_8
        return named
    # A block may end inside a character, which the start of the following one completes.
    for extra in range(_LONGEST_CHARACTER):
        if form := _unicode_form(block + following[:extra]):
            return form
    # A byte-order mark here means damaged Unicode, so the named encoding is not tried.
    has_bom = block.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return UTF_8 if named is None or has_bom else named


def _unicode_form(data: bytes) -> str | None:
    """Return the Unicode encoding in which these bytes are valid, or None.

    UTF-16 and UTF-32 are recognised only by their byte-order mark.
    """
    from charset_normalizer import from_bytes

    # The named encoding is not offered: the library would rank it by how natural the text looks,
    # and read a UTF-8 file of "€ 5" as cp1252. With nothing to rank, a short sample saves time.
    # A threshold of 1 accepts text however garbled it looks.
    match = from_bytes(
        data,
        cp_isolation=["utf_8", "utf_16", "utf_32"],
        threshold=1.0,
        preemptive_behaviour=False,
        steps=1,
        chunk_size=16,
    ).best()
    if match is None:
        return None
    form = match.encoding.replace("_", "-")
    if form == UTF_8:
        return form
    # With its byte order in the name, the codec keeps the mark, and writes the same bytes back.
    return f"{form}-le" if data.startswith(codecs.BOM_UTF16_LE) else f"{form}-be"


def is_encoding(name: str) -> bool:
    """Return whether Python has a text encoding of this name."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _is_utf_16_or_32(encoding: str) -> bool:
    """Return whether an encoding is UTF-16 or UTF-32, which pad ASCII letters with NULs."""
    return b"\0" in "a".encode(encoding)


def _count_line_ends(text: str) -> int:
    """Return the number of LFs in a text, or of CRs if it has no LF.

    Classic Mac files end their lines with CR alone.
    """
    return text.count("\n") or text.count("\r")
