"""An input file as bytes, text or lines, and the members of a folder or an archive.

Nothing here knows a format: `formats.recognise` makes a table of a `File`.
"""

import codecs
import os
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from mttune.corpus.archives import ZIP_MARK, open_archive
from mttune.corpus.limits import archive_excess
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import STDIN, decode_head, decode_text, display_name, encoding_of, iter_bytes, lines_of
from mttune.errors import InputError
from mttune.support.files import PathLike, files_below, format_suffix

_DECLARED_ENCODING = re.compile(
    rb"""\A\s*<\?xml[^>]*encoding=["']([\w.-]+)|Content-Type: text/plain; charset=([\w.-]+)"""
)


class File:
    """A file or a folder. Its bytes are read once, since standard input cannot be read again."""

    def __init__(self, path: PathLike, options: ReadOptions, data: bytes | None = None) -> None:
        """`data` stands for the file's content, for a member of an archive."""
        self.path = Path(path)
        self.where = display_name(path)
        self.options = options
        self.suffix = format_suffix(path)
        self.is_folder = data is None and self.path.is_dir() and os.fspath(path) != STDIN
        self._blocks = iter_bytes(path) if data is None and not self.is_folder else iter([data or b""])
        self._head = next(self._blocks, b"")

    def starts_with(self, mark: bytes) -> bool:
        return self._head.startswith(mark)

    @property
    def is_archive(self) -> bool:
        return self.starts_with(ZIP_MARK)

    @property
    def is_blank(self) -> bool:
        return not self.head.strip() and len(self._head) < 4096

    @cached_property
    def head(self) -> str:
        """The start of the file, decoded well enough to tell its format by."""
        return decode_head(self._head)

    @cached_property
    def data(self) -> bytes:
        """All of the file's bytes, unzipped if they are gzipped."""
        blocks, size = [self._head], len(self._head)
        on_disk = self.path.stat().st_size if self.path.is_file() else None
        for block in self._blocks:
            blocks.append(block)
            if cause := archive_excess(size := size + len(block), on_disk):
                raise InputError(f"{self.where}: {cause}")
        return b"".join(blocks)

    @cached_property
    def lines(self) -> list[str]:
        """The file as plain text, not normalised."""
        if self.is_folder:
            raise InputError(f"{self.where} is a folder, not a text file")
        return lines_of(iter([self.data]), self.where, self.options.encoding)

    @property
    def decoded(self) -> tuple[str, str]:
        """The whole file with any byte-order mark, and its encoding: the one that it declares, if any."""
        declared = _DECLARED_ENCODING.search(self._head[:4096])
        name = (declared[1] or declared[2]).decode() if declared else "utf"
        # Editors save as UTF-8 and leave a declaration of UTF-16 standing.
        encoding = self.options.encoding if name.lower().startswith(("utf", "charset")) else name
        try:
            codecs.lookup(name)
        except LookupError:
            encoding = self.options.encoding  # UTF-8 is checked as it is read, so a wrong name can be passed over
        return decode_text(self.data, self.where, encoding), encoding_of(self.data, encoding)

    @cached_property
    def text(self) -> str:
        """The whole file, with its own line ends and without a byte-order mark."""
        return self.decoded[0].lstrip("\ufeff")

    @cached_property
    def names(self) -> list[str]:
        """The names of the files in a folder or an archive, sorted."""
        if self.is_folder:
            return sorted(path.as_posix() for path in files_below(self.path))
        with open_archive(self.data, self.where) as archive:
            return sorted(archive.namelist())

    def member_text(self, name: str) -> str:
        """Return the text of one member of an archive."""
        with open_archive(self.data, self.where) as archive:
            return decode_text(archive.read(name), self.where)

    def members(self, names: Sequence[str]) -> Iterator["File"]:
        """Yield these files of a folder or an archive."""
        if self.is_folder:
            for name in names:
                yield File(self.path / name, self.options)
            return
        with open_archive(self.data, self.where) as archive:
            for name in names:
                data = archive.read(name)
                # An archive inside an archive could unpack past any limit.
                if data.startswith(ZIP_MARK):
                    raise InputError(f"{self.where} holds another archive, {name}; unpack it first")
                yield File(f"{self.where}/{name}", self.options, data)
