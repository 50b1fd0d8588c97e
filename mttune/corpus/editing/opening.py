"""Open a file, a folder or an archive as a `Document`, in which translations can be corrected.

The file has already been read as a `Table`, unless it is plain text. A *row* is the index of a
segment in that table, and a `Splice` is one replacement of a span of text.

A document's `accepts` says whether splices of a row's translation can be written. `with_splices`
then takes them as *file splices*, whose positions are in the file's own text, and returns the new
bytes. A *bundle* is a folder or an archive of files, which are its members.
"""

import gzip
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from mttune.corpus.archives import replace_members
from mttune.corpus.editing.delimited import DelimitedDocument
from mttune.corpus.editing.document import Document
from mttune.corpus.editing.json_records import JsonDocument
from mttune.corpus.editing.mapped_text import MappedText
from mttune.corpus.editing.plain_text import NumberedLinesDocument, PlainTextDocument
from mttune.corpus.editing.po import PoDocument
from mttune.corpus.editing.subtitles import SubtitleDocument
from mttune.corpus.editing.workbooks import OdsDocument, XlsxDocument
from mttune.corpus.editing.xliff import XliffDocument
from mttune.corpus.files import File
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.locale_files.android import ANDROID
from mttune.corpus.formats.locale_files.messages import MessageTable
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
    """Return a file as a document, or raise InputError if its format cannot be written back.

    table: what the file was read as, or None for plain text.
    column: the index of the table's column that holds the translations.
    lang: the target language that the table was read for, if one was given.
    """
    if table is None:
        raw, encoding = file.decoded
        return PlainTextDocument(file.where, file.lines, raw, encoding)
    if isinstance(table, UnwrappedTable):
        # Objects in its cells were unpacked into columns that the file does not have.
        table = table.to_write_back(column)
    document = _document_for_format(file, table, column, lang)
    _record_length_limits(document, table, column)
    return document


def _document_for_format(file: File, table: Table, column: int, lang: str | None) -> Document:
    """Return a document of the class that can write the table's format, or raise InputError."""
    kind = table.format.partition(",")[0]  # the format's name, without the details after a comma
    if is_bundle(file):
        return BundleDocument(file, table, column, lang)
    if kind == "xlsx":
        return XlsxDocument(table, column, file.data)
    if kind == "ods":
        return OdsDocument(table, column, file.data)

    # The file is decoded only in the branches for text, since any other format may be binary.
    if table.dialect is not None:  # CSV or TSV
        lines = file.lines
        raw, encoding = file.decoded
        return DelimitedDocument(table, table.dialect, column, lines, raw, encoding)
    if kind == "XLIFF":
        raw, encoding = file.decoded
        return XliffDocument(table, column, raw, encoding, lang)

    if isinstance(table, MessageTable):
        return _locale_document(file, table, column)

    document_class: Callable[[Table, int, str, str], Document]
    if kind.startswith("JSON"):
        document_class = JsonDocument
    elif table.format == WITH_IDS:  # plain text with an id before each segment
        document_class = NumberedLinesDocument
    elif kind == "PO":
        document_class = PoDocument
    elif kind in (SRT, WEBVTT):
        document_class = SubtitleDocument
    else:
        advice = f"use XLIFF or a spreadsheet, or get plain text with --mt '{file.where}'"
        raise InputError(f"{file.where}: this kind of file cannot be written back; {advice}")
    raw, encoding = file.decoded
    return document_class(table, column, raw, encoding)


def _locale_document(file: File, table: MessageTable, column: int) -> Document:
    """Return a locale file as a document. Raise InputError unless `column` is its translation."""
    # Imported here, since the parsers of YAML and .properties are slow to load.
    from mttune.corpus.editing.android import AndroidDocument
    from mttune.corpus.editing.locale_text import LocaleDocument, YamlDocument

    if Columns(table).role(column) != TRANSLATION:
        raise InputError(f"{file.where}: only the translations of a locale file can be corrected")
    raw, encoding = file.decoded
    if table.format == ANDROID:
        return AndroidDocument(table, column, raw, encoding)
    if table.format == "YAML":
        return YamlDocument(table, column, raw, encoding)
    return LocaleDocument(table, column, raw, encoding)


def _record_length_limits(document: Document, table: Table, column: int) -> None:
    """Record in the document how much each row may grow, if the table has a `Max length` column.

    A cell that is 0, or not a whole number, sets no limit.
    """
    limit_columns = Columns(table).with_role("length limit")
    if not limit_columns:
        return
    for row, limit in enumerate(table.column(limit_columns[0])):
        if limit.isdecimal() and float(limit) > 0 and document.texts[row]:
            # The limit applies to the cell as it is stored, with its line breaks and outer spaces.
            _, stored_cells = table.rows[row]
            document.spare_characters[row] = float(limit) - len(stored_cells[column])


class BundleDocument(Document):
    """A folder, a zip or a Trados package, whose member files are each a document of their own.

    Translation memories (TMX), and members that were not read, are copied unchanged.
    """

    is_text = False  # its bytes must not be sent to a terminal

    def __init__(self, file: File, table: Table, column: int, lang: str | None) -> None:
        """Open each member that has a translation in `column` of the members' joined table."""
        super().__init__(table.where, table.column(column))
        self.file = file
        self._addresses = table.addresses  # each row's member, and its row in that member
        self._members: dict[str, Document] = {}

        names = [self._locate(row)[0] for row, text in enumerate(self.texts) if text]
        for name in dict.fromkeys(names):
            # `read_members` is cached, so the members are not parsed again.
            member_file, member_table = read_members(file)[name]
            if member_table.format != "TMX":
                # In a member's table, the column with the role TRANSLATION is its target text.
                member_column = Columns(member_table).with_role(TRANSLATION)[0]
                self._members[name] = open_document(member_file, member_table, member_column, lang)

    def _locate(self, row: int) -> tuple[str, int]:
        """Return the name of the member that holds a row, and the row's index in that member."""
        name, member_row, _ = self._addresses[row]
        return name, member_row

    def mapped_text(self, row: int) -> MappedText:
        """Return the characters of a row's translation, each with its position in its member."""
        name, member_row = self._locate(row)
        return self._members[name].mapped_text(member_row)

    def accepts(self, row: int, splices: Sequence[Splice]) -> bool:
        """Return whether a row's member can hold these edits, and note any refusal for length."""
        name, member_row = self._locate(row)
        member = self._members.get(name)
        if member is None:
            return False  # a TMX file, or a member without translations
        is_accepted = member.accepts(member_row, splices)
        if member_row in member.too_long_rows:
            self.too_long_rows.add(row)
        return is_accepted

    def with_splices(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """Return the bytes of the archive after making each row's splices in its member."""
        return replace_members(self.file.data, self._changed_members(splices))

    def folder_contents(
        self, folder: Path, splices: Mapping[int, list[Splice]]
    ) -> dict[Path, Content]:
        """Return what to write at each path in `folder`, to make a corrected copy of this folder.

        That is the new bytes of a changed member, or the path of an unchanged member to be copied.
        """
        changed = self._changed_members(splices)
        return {folder / name: changed.get(name, self.file.path / name) for name in self.file.names}

    def _changed_members(self, splices: Mapping[int, list[Splice]]) -> dict[str, bytes]:
        """Return the new bytes of each member that these rows' splices change, by its name."""
        splices_by_member: defaultdict[str, dict[int, list[Splice]]] = defaultdict(dict)
        for row, row_splices in splices.items():
            name, member_row = self._locate(row)
            splices_by_member[name][member_row] = row_splices
        return {
            name: gzip_if_gz_name(name, self._members[name].with_splices(member_splices))
            for name, member_splices in splices_by_member.items()
        }


def gzip_if_gz_name(name: PathLike, content: bytes) -> bytes:
    """Return the content gzipped if the file's name ends in `.gz`, and otherwise unchanged."""
    if Path(name).suffix.lower() == ".gz":
        return gzip.compress(content, mtime=0)  # with no timestamp, the bytes are reproducible
    return content
