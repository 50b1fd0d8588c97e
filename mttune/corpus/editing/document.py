"""The base classes for a file whose translations `apply` can correct in place.

A *row* is the index of a segment in the file. A `Splice(first, stop, new)` replaces a span of text.
Corrections arrive as splices of a segment's text, and are written in three steps:

1. `accepts` says whether the file can hold them.
2. `file_splices` converts them into *file splices*, whose positions are in the file's own text.
3. `with_splices` returns the file's bytes with the file splices made.

A `MappedText` lists a segment's characters, each with the span of the file's text that encodes it.
`apply` is the command that corrects machine translations with what was learned from post-edits.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import chain

from mttune.corpus.editing.mapped_text import MappedText, text_of, to_file_splices
from mttune.errors import InputError
from mttune.support.splices import Splice, apply_splices


class Document(ABC):
    """A file of translations that can be written back with corrections."""

    is_text = True  # whether the file's bytes may be sent to a terminal or a pipe

    def __init__(self, where: str, texts: Sequence[str]) -> None:
        """`where` names the file in messages, and `texts` has each row's translation as read."""
        self.where = where
        self.texts = texts
        # How much each row that has a length limit may grow. Negative if it is over its limit.
        # These are filled in by a subclass, or by the code that opens the document.
        self.spare_characters: dict[int, float] = {}
        self.spare_bytes: dict[int, float] = {}
        # The rows in which `accepts` has refused a correction because of the length limit.
        self.too_long_rows: set[int] = set()

    @abstractmethod
    def mapped_text(self, row: int) -> MappedText:
        """Return the characters of a row's translation, each with its position in the file."""

    @abstractmethod
    def with_splices(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """Return the file's bytes after making each row's splices, which `file_splices` gave."""

    def with_column(self, name: str, texts: Sequence[str]) -> bytes:
        """Return the file's bytes with a new column, or raise InputError if it cannot have one.

        `name` is its header, and `texts` has its cell for each row. This is used instead of editing
        in place when the file has the outputs of several engines.
        """
        raise InputError(
            f"{self.where}: with several engines, the result needs a new column, which can be"
            " added to CSV, TSV and xlsx only; save the file as one of those,"
            f" or get plain text with --mt '{self.where}#*'"
        )

    def accepts(self, row: int, splices: Sequence[Splice]) -> bool:
        """Return whether these splices of a row's translation can be written to the file.

        They must not cross markup or exceed the row's length limit. A row that is over its limit
        already may change, but not grow. A row that is refused for length is added to
        `too_long_rows`.
        """
        chars = self.mapped_text(row)
        old = self.texts[row]
        if text_of(chars) != old:
            return False  # the file stores other text than was read, as with struck-out words
        if to_file_splices(chars, splices) is None:
            return False  # a splice would cross a tag or a line break, or change protected text

        new = apply_splices(old, splices)
        added_characters = len(new) - len(old)
        added_bytes = len(new.encode()) - len(old.encode())
        allowed_characters = max(self.spare_characters.get(row, math.inf), 0)
        allowed_bytes = max(self.spare_bytes.get(row, math.inf), 0)
        if added_characters > allowed_characters or added_bytes > allowed_bytes:
            self.too_long_rows.add(row)
            return False
        return True

    def file_splices(self, splices: Sequence[Sequence[Splice]]) -> dict[int, list[Splice]]:
        """Return the file splices of each changed row, given a list of splices for every row.

        `accepts` must have accepted each row's splices.
        """
        return {
            row: to_file_splices(self.mapped_text(row), row_splices) or []
            for row, row_splices in enumerate(splices)
            if row_splices
        }


class TextDocument(Document):
    """A file that is one string, `raw`. Its file splices have positions in that string."""

    def __init__(self, where: str, texts: Sequence[str], raw: str, encoding: str) -> None:
        """`raw` is the whole decoded file, with any byte-order mark. `encoding` writes it back."""
        super().__init__(where, texts)
        self.raw = raw
        self._encoding = encoding

    def with_splices(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """Return the file's bytes after making each row's file splices."""
        return self._encode(apply_splices(self.raw, chain.from_iterable(splices.values())))

    def _encode(self, text: str) -> bytes:
        """Return the text in the file's encoding, or raise InputError if that lacks a character."""
        try:
            return text.encode(self._encoding)
        except UnicodeEncodeError as error:
            character = error.object[error.start]
            raise InputError(
                f"{self.where}: a correction needs {character!r}, which {self._encoding} lacks;"
                " save the file as UTF-8"
            ) from None
