"""A file, a folder or a package as a document whose translations can be changed in place."""

import gzip
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from mttune.corpus.archives import repacked
from mttune.corpus.editing.delimited import Delimited
from mttune.corpus.editing.document import Cell, Document
from mttune.corpus.editing.lines import Json, PlainText, Po, Subtitles
from mttune.corpus.editing.numbered import NumberedLines
from mttune.corpus.editing.workbooks import Ods, Xlsx
from mttune.corpus.editing.xliff import Xliff
from mttune.corpus.files import File
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.numbered import WITH_IDS
from mttune.corpus.formats.recognise import is_bundle, read_members
from mttune.corpus.formats.serialised import UnwrappedTable
from mttune.corpus.formats.subtitles import SRT, WEBVTT
from mttune.corpus.formats.table import Table
from mttune.corpus.roles.columns import Columns
from mttune.errors import InputError
from mttune.support.files import PathLike
from mttune.support.overwriting import Content
from mttune.support.splices import Splice


def open_document(file: File, table: Table | None, column: int, lang: str | None) -> Document:
    """Return a file as a document. `table` is what it was read as, and `column` holds the translations."""
    if table is None:
        return PlainText(file.where, file.lines, *file.decoded)
    if isinstance(table, UnwrappedTable):
        table = table.to_write_back(column)
    document = _of_format(file, table, column, lang)
    for index in Columns(table).with_role("length limit")[:1]:
        for row, ((_, cells), limit) in enumerate(
            zip(table.rows, table.column(index), strict=True)
        ):
            if limit.isdecimal() and float(limit) and document.texts[row]:
                document.spare_characters[row] = float(limit) - len(cells[column])
    return document


def _of_format(file: File, table: Table, column: int, lang: str | None) -> Document:
    kind = table.format.partition(",")[0]
    if is_bundle(file):
        return Bundle(file, table, column, lang)
    if kind in ("xlsx", "ods"):
        return (Ods if kind == "ods" else Xlsx)(table, column, file.data)
    if table.dialect is not None:
        return Delimited(table, table.dialect, column, file.lines, *file.decoded)
    if kind.startswith("JSON"):
        return Json(table, column, *file.decoded)
    if table.format == WITH_IDS:
        return NumberedLines(table, column, *file.decoded)
    if kind == "XLIFF":
        return Xliff(table, column, *file.decoded, lang)
    if kind in ("PO", SRT, WEBVTT):
        return (Po if kind == "PO" else Subtitles)(table, column, *file.decoded)
    advice = f"use XLIFF or a spreadsheet, or get plain text with --mt '{file.where}'"
    raise InputError(f"{file.where}: this kind of file cannot be written back; {advice}")


class Bundle(Document):
    """Each member is a document of its own. Memories, and files of other kinds, stay as they are."""

    is_text = False

    def __init__(self, file: File, table: Table, column: int, lang: str | None) -> None:
        super().__init__(table.where, table.column(column))
        self.file, self._addresses, self._parts = file, table.addresses, dict[str, Document]()
        for name in dict.fromkeys(
            table.addresses[row][0] for row, text in enumerate(self.texts) if text
        ):
            member, own = read_members(file)[name]
            if own.format != "TMX":
                self._parts[name] = open_document(
                    member, own, Columns(own).with_role(TRANSLATION)[0], lang
                )

    def cell(self, row: int) -> Cell:
        name, own_row, _ = self._addresses[row]
        return self._parts[name].cell(own_row)

    def takes(self, row: int, splices: Sequence[Splice]) -> bool:
        name, own_row, _ = self._addresses[row]
        if (part := self._parts.get(name)) is None:
            return False
        fits = part.takes(own_row, splices)
        self.too_long |= {row} if own_row in part.too_long else set()
        return fits

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        return repacked(self.file.data, self._changed_members(splices))

    def folder_contents(
        self, folder: Path, splices: Mapping[int, list[Splice]]
    ) -> dict[Path, Content]:
        """Return each file of a copy in `folder` that has these splices."""
        changed = self._changed_members(splices)
        return {folder / name: changed.get(name, self.file.path / name) for name in self.file.names}

    def _changed_members(self, splices: Mapping[int, list[Splice]]) -> dict[str, bytes]:
        by_member = defaultdict[str, dict[int, list[Splice]]](dict)
        for row, each in splices.items():
            name, own_row, _ = self._addresses[row]
            by_member[name][own_row] = each
        return {
            name: as_named(name, self._parts[name].rewritten(own))
            for name, own in by_member.items()
        }


def as_named(name: PathLike, content: bytes) -> bytes:
    """Gzipped, if the name says so."""
    return gzip.compress(content, mtime=0) if Path(name).suffix.lower() == ".gz" else content
