"""The one place where a file's format is told: by its content first, and then by its name."""

import codecs
import os
import re
from collections.abc import Collection
from functools import cached_property
from itertools import chain
from pathlib import Path

from mttune.corpus.formats import bundles, decoders, delimited, po, records, subtitles, wmt, word, workbook
from mttune.corpus.formats.cat_xml import read_tmx, read_xliff
from mttune.corpus.formats.output_name import PLAIN_TEXT, promised_format
from mttune.corpus.formats.table import Rows, Table
from mttune.corpus.limits import archive_excess
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import decode_head, decode_text, display_name, encoding_of, iter_bytes, lines_of
from mttune.errors import InputError
from mttune.support.files import PathLike, files_below, format_suffix
from mttune.support.messages import counted, notice

AS_TEXT = "text"

_ZIP_MARK = b"PK\x03\x04"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel or Word file; save it as .xlsx or CSV",
    b"%PDF-": "a PDF; save its text as a table or as plain text",
    b"{\\rtf": "an RTF document; export a table or XLIFF instead",
    b"PAR1\x15": "a Parquet file; save it as CSV or JSON Lines, or pass the data frame in Python",
}
_XML_ROOT = re.compile(
    r"\s*(?P<prolog>(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^>\[]*(?:\[.*?\])?\s*>\s*)*+)<(?:\w+:)?(?P<tag>[\w.-]+)",
    re.DOTALL,
)
_DECLARED_ENCODING = re.compile(
    rb"""\A\s*<\?xml[^>]*encoding=["']([\w.-]+)|Content-Type: text/plain; charset=([\w.-]+)"""
)
_XML_SUFFIXES = (".xml", ".sgm", ".sgml", *(set(bundles.CAT_SUFFIXES) - {".po"}))
_DELIMITERS = {".csv": ",;\t", ".tsv": "\t", ".tab": "\t"}


class File:
    """A file or a folder, read once however many of its parts are wanted."""

    def __init__(self, path: PathLike, options: ReadOptions, data: bytes | None = None) -> None:
        """`data` stands for the file's content, for a member of an archive."""
        self.path, self.where, self._options = Path(path), display_name(path), options
        self.is_folder = data is None and self.path.is_dir() and os.fspath(path) != "-"
        self.suffix = format_suffix(path)
        self._blocks = iter_bytes(path) if data is None and not self.is_folder else iter([data or b""])
        self._head = next(self._blocks, b"")

    @cached_property
    def head(self) -> str:
        return decode_head(self._head)

    @cached_property
    def lines(self) -> list[str]:
        """The file as plain text, not normalised."""
        if self.is_folder:
            raise InputError(f"{self.where} is a folder, not a text file")
        blocks = iter([self.data]) if "data" in vars(self) else chain([self._head], self._blocks)
        return lines_of(blocks, self.where, self._options.encoding)

    @cached_property
    def data(self) -> bytes:
        blocks, size = [self._head], len(self._head)
        on_disk = self.path.stat().st_size if self.path.is_file() else None
        for block in self._blocks:
            blocks.append(block)
            if cause := archive_excess(size := size + len(block), on_disk):
                raise InputError(f"{self.where}: {cause}")
        return b"".join(blocks)

    @property
    def decoded(self) -> tuple[str, str]:
        """The whole file with any byte-order mark, and its encoding: the one that it declares, if any."""
        declared = _DECLARED_ENCODING.search(self._head[:4096])
        name = (declared[1] or declared[2]).decode() if declared else "utf"
        # Editors save as UTF-8 and leave a declaration of UTF-16 standing.
        encoding = self._options.encoding if name.lower().startswith(("utf", "charset")) else name
        try:
            codecs.lookup(name)
        except LookupError:
            encoding = self._options.encoding  # UTF-8 is checked as it is read, so a wrong name can be passed over
        return decode_text(self.data, self.where, encoding), encoding_of(self.data, encoding)

    @cached_property
    def text(self) -> str:
        return self.decoded[0].lstrip("\ufeff")

    @property
    def is_blank(self) -> bool:
        return not self.head.strip() and len(self._head) < 4096

    @property
    def is_bundle(self) -> bool:
        return self.is_folder or (self._head.startswith(_ZIP_MARK) and self.sheets is None)

    @cached_property
    def sheets(self) -> dict[str, Rows] | None:
        """Of a workbook, or the tables of a Word file."""
        if not self._head.startswith(_ZIP_MARK):
            return None
        with bundles.open_archive(self.data, self.where) as archive:
            for part, read in (("content.xml", workbook.ods_sheets), (word.DOCUMENT_PART, word.word_tables)):
                if part in self.names:
                    return read(decode_text(archive.read(part), self.where), self.where)
        is_xlsx = any(name.startswith("xl/") for name in self.names)
        return workbook.xlsx_sheets(self.data, self.where) if is_xlsx else None

    @cached_property
    def names(self) -> list[str]:
        """Of the files in a folder or an archive."""
        if self.is_folder:
            return sorted(path.as_posix() for path in files_below(self.path))
        with bundles.open_archive(self.data, self.where) as archive:
            return sorted(archive.namelist())

    def table(self, named: Collection[str] = (), sheet: str | None = None, *, expected: bool = False) -> Table | None:
        """None for plain text. `named` columns help to find a header; `expected` says that the user means a table."""
        if self.sheets is not None:
            kind = "ods" if "content.xml" in self.names else "docx" if word.DOCUMENT_PART in self.names else "xlsx"
            found = workbook.workbook_table(self.sheets, self.where, kind, sheet, named, self._options.lang)
            return word.with_changes_rejected(found) if kind == "docx" else found
        if self._marked_up is not None:
            return self._marked_up
        delimiters = _DELIMITERS.get(self.suffix)
        table = delimited.read_delimited(self.lines, self.where, named, expected or delimiters is not None)
        table = table or decoders.read_decoder_output(self.lines, self.where)
        if table is None and (delimiters or (expected and named)):
            return delimited.read_without_usual_names(self.lines, self.where, delimiters or "\t;,")
        return table

    @cached_property
    def _marked_up(self) -> Table | None:
        """Any format that its content gives away."""
        where, lang = self.where, self._options.lang
        if self.is_bundle:
            return bundles.joined({name: table for name, (_, table) in self.members.items()}, where, lang)
        for mark, what in _UNREADABLE.items():
            if self._head.startswith(mark):
                raise InputError(f"{where}: this is {what}")
        head = self.head
        if self.is_blank and promised_format(self.path) not in (None, PLAIN_TEXT):
            raise InputError(f"{where} is empty")
        if root := _XML_ROOT.match(head):
            readers = {"xliff": read_xliff, "tmx": read_tmx, "dataset": wmt.read_wmt_xml}
            tag = root["tag"].lower()
            is_called_xml = self.suffix in _XML_SUFFIXES or root["prolog"].lower().startswith(("<?xml", "<!doctype"))
            if tag in readers and (is_called_xml or re.search("<(?:file|header|body|doc)\\b", head)):
                return readers[tag](self.text, where, lang)
            if tag in wmt.SGML_ROOTS and re.search(r"<seg\b", head, re.IGNORECASE):
                return wmt.read_sgml(self.text, where, lang, unescape=not self._options.raw_text)
            if is_called_xml:
                raise self._not_read(f"expected <tmx>, <xliff> or a WMT test set, not <{root['tag']}>")
        if po.looks_like_po(head) or (self.suffix in (".po", ".pot")):
            return po.read_po(self.text, where)
        if kind := subtitles.subtitle_format(head):
            return subtitles.read_subtitles(self.text, where, kind)
        if records.looks_like_json(head) or (self.suffix in (".json", ".jsonl", ".ndjson")):
            return records.read_json(self.text, where)
        if self.suffix in (*_XML_SUFFIXES, *subtitles.SUBTITLE_SUFFIXES, ".xlsx", ".ods", ".docx") and head.strip():
            raise self._not_read(f"its content is not that of a {self.suffix} file")
        return None

    def _not_read(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}; if it is one segment a line, write '{self.where}#{AS_TEXT}'")

    @cached_property
    def members(self) -> dict[str, tuple["File", Table]]:
        """The CAT files of a folder or an archive."""
        names = bundles.cat_names(self.names)
        if self.is_folder:
            files = ((name, File(self.path / name, self._options)) for name in names)
        else:
            with bundles.open_archive(self.data, self.where) as archive:
                contents = {name: archive.read(name) for name in names}
            # An archive inside an archive could unpack past any limit.
            if inner := [name for name, data in contents.items() if data.startswith(_ZIP_MARK)]:
                raise InputError(f"{self.where} holds another archive, {inner[0]}; unpack it first")
            files = ((name, File(f"{self.where}/{name}", self._options, data)) for name, data in contents.items())
        tables = ((name, file, file.table()) for name, file in files if not file.is_blank)
        found = {name: (file, table) for name, file, table in tables if table and table.roles is not None}
        if not found:
            what = "folder" if self.is_folder else "archive"
            cause = "holds no TMX, XLIFF, PO or subtitle file" if self.names else "is empty"
            raise InputError(f"{self.where}: this {what} {cause}")
        if self.is_folder and (others := [name for name in self.names if name not in found and name[0] != "."]):
            notice(f"{self.where}: passed over {counted(len(others), 'file')} of other kinds, such as {others[0]}")
        return found
