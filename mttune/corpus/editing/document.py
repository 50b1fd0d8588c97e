"""What every format that can be written back has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from mttune.corpus.editing.cells import Cell, in_file, text_of
from mttune.errors import InputError
from mttune.support.splices import Splice, spliced


class Document(ABC):
    is_text = True  # it can go to a terminal or a pipe

    def __init__(self, where: str, texts: Sequence[str]) -> None:
        self.where, self.texts = where, texts

    @abstractmethod
    def cell(self, row: int) -> Cell: ...

    @abstractmethod
    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """The file with these splices, which `in_file` gave for each row."""

    def with_column(self, name: str, texts: Sequence[str]) -> bytes:
        raise InputError(
            f"{self.where}: the choice among several engines can be added to CSV, TSV and xlsx only;"
            f" save it as one of those, or get plain text with --mt '{self.where}#*'"
        )

    def takes(self, row: int, splices: Sequence[Splice]) -> bool:
        cell = self.cell(row)
        return text_of(cell) == self.texts[row] and in_file(cell, splices) is not None

    def changed(self, splices: Sequence[Sequence[Splice]]) -> bytes:
        """The file with each segment's splices, which it must take."""
        return self.rewritten({row: in_file(self.cell(row), each) or [] for row, each in enumerate(splices) if each})


class TextDocument(Document):
    """A file whose cells are spans of its decoded text."""

    def __init__(self, where: str, texts: Sequence[str], raw: str, encoding: str) -> None:
        super().__init__(where, texts)
        self.raw, self._encoding = raw, encoding

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        return self.encoded(spliced(self.raw, (splice for each in splices.values() for splice in each)))

    def encoded(self, text: str) -> bytes:
        try:
            return text.encode(self._encoding)
        except UnicodeEncodeError as error:
            lacking = error.object[error.start]
            raise InputError(
                f"{self.where}: a correction needs {lacking!r}, which {self._encoding} lacks; save the file as UTF-8"
            ) from None
