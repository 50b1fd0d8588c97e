"""Tell a file's format, by its content first and then by its name, and call that format's reader.

The readers of workbooks and CAT files are imported only for such a file, so that a short command starts quickly.
"""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from mttune.corpus.files import File
from mttune.corpus.formats import bundles, decoders, delimited, po, records, subtitles
from mttune.corpus.formats.grid import Sheets
from mttune.corpus.formats.numbered import read_numbered_lines
from mttune.corpus.formats.output_name import PLAIN_TEXT, promised_format
from mttune.corpus.formats.parquet import PARQUET, PARQUET_MARK, read_parquet
from mttune.corpus.formats.serialised import read_wrapped_lines, unwrap
from mttune.corpus.formats.table import Table
from mttune.errors import InputError
from mttune.support.messages import counted, notice

AS_TEXT = "text"  # FILE#text reads any file as plain text

# A member that gives away an archive which is not read, and what to say of it.
_UNREADABLE_ARCHIVES = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb); save it as .xlsx or CSV",
    "Index/Document.iwa": "an Apple Numbers or Pages file; export it to Excel, Word or CSV",
    "ppt/presentation.xml": "a PowerPoint file; save its text as a table or as plain text",
}
# Likewise, a namespace of XML.
_UNREADABLE_XML = {
    "urn:schemas-microsoft-com:office:spreadsheet": "an Excel 2003 XML file; save it as .xlsx or CSV",
    "urn:oasis:names:tc:opendocument:xmlns:office": "a flat OpenDocument file; save it as .ods or CSV",
    "http://www.gnumeric.org/": "a Gnumeric workbook; save it as .xlsx or CSV",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel or Word file; save it as .xlsx or CSV",
    b"%PDF-": "a PDF; save its text as a table or as plain text",
    b"{\\rtf": "an RTF document; export a table or XLIFF instead",
    b"ARROW1\0": "an Arrow or Feather file; save it as Parquet",
    b"\xff\xff\xff\xff": "an Arrow stream, as Hugging Face's datasets keep; save it as Parquet",
}
_XML_ROOT = re.compile(
    r"\s*(?P<prolog>(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^>\[]*(?:\[.*?\])?\s*>\s*)*+)"
    r"<(?:\w+:)?(?P<tag>[\w.-]+)",
    re.DOTALL,
)
# Such a document spreads each record over many lines, so only its size is limited.
_INDENTED_JSON = re.compile(r'\s*[\[{]\r?\n[ \t]+["\[{]')
_XML_SUFFIXES = (".xml", ".sgm", ".sgml", *(set(bundles.CAT_SUFFIXES) - {".po"}))
_BINARY_SUFFIXES = (".xlsx", ".ods", ".docx", ".parquet")
# A file with one of these names is never taken for plain text.
_STRUCTURED_SUFFIXES = (*_XML_SUFFIXES, *subtitles.SUBTITLE_SUFFIXES, *_BINARY_SUFFIXES)
_DELIMITERS = {".csv": ",;\t", ".tsv": "\t", ".tab": "\t"}

_Result = TypeVar("_Result")


def _once_per_file(read: Callable[[File], _Result]) -> Callable[[File], _Result]:
    """Cache a result while its file lives, so that asking for several parts parses the file once."""
    results: WeakKeyDictionary[File, _Result] = WeakKeyDictionary()

    @wraps(read)
    def cached(file: File) -> _Result:
        if file not in results:
            results[file] = read(file)
        return results[file]

    return cached


def read_table(
    file: File, part: str | None = None, named: Sequence[str] = (), *, expected: bool = False
) -> tuple[Table | None, str | None]:
    """Return a file's table, or None for plain text, and what is left of `part` once a sheet is chosen.

    `part` is what follows the # of FILE#PART. The `named` columns help to find a header, and
    `expected` says that the user means a table.
    """
    if is_workbook(file):
        return _read_workbook(file, part, named)
    if part is None:
        return _read_any_format(file, named, expected), None
    if part == AS_TEXT:
        table = _table_with_text_column(file)
        return (table, part) if table else (None, None)
    table = _read_any_format(file, [*named, part], expected=True)
    if table is None:
        raise InputError(f"{file.where} reads as plain text, so it has no part {part!r}")
    return table, part


def _read_any_format(file: File, named: Collection[str], expected: bool) -> Table | None:
    """Read a file that is not a workbook. Return None for plain text."""
    table = _read_self_describing(file) or _read_lines(file, named, expected)
    return table and unwrap(table, named)


def _table_with_text_column(file: File) -> Table | None:
    """Return the file's table if it has a column called `text`, which FILE#text then picks."""
    with suppress(InputError):
        table = _read_self_describing(file) or _read_lines(file, (), expected=False)
        if table is None or AS_TEXT not in table.header:
            return None
        if len(table.header) > 1 or table.format.startswith(("JSON", PARQUET)):
            return unwrap(table, [AS_TEXT])
    return None


# Workbooks


def is_workbook(file: File) -> bool:
    """Tell whether a file is read as sheets: xlsx, ods, or the tables of a Word file."""
    return _workbook_format(file) is not None


@_once_per_file
def _workbook_format(file: File) -> str | None:
    if not file.is_archive:
        return None

    from mttune.corpus.formats import ods, word

    for member, description in _UNREADABLE_ARCHIVES.items():
        if member in file.names:
            raise InputError(f"{file.where}: this is {description}")
    if ods.CONTENT_PART in file.names:
        return "ods"
    if word.DOCUMENT_PART in file.names:
        return "docx"
    if any(name.startswith("xl/") for name in file.names):
        return "xlsx"
    return None


@_once_per_file
def read_sheets(file: File) -> Sheets:
    """Return the rows of each sheet of a workbook, by name. Any other file has no sheets."""
    from mttune.corpus.formats import ods, word, xlsx

    kind = _workbook_format(file)
    if kind == "ods":
        return ods.ods_sheets(file)
    if kind == "docx":
        return word.word_tables(file)
    if kind == "xlsx":
        return xlsx.xlsx_sheets(file.data, file.where)
    return Sheets({})


def _read_workbook(file: File, part: str | None, named: Sequence[str]) -> tuple[Table, str | None]:
    from mttune.corpus.formats import word, workbook

    kind = _workbook_format(file)
    assert kind is not None
    sheets = read_sheets(file)
    sheet, column = _split_sheet(part, sheets)
    if column:
        named = [*named, column]
    table = workbook.workbook_table(sheets, file.where, kind, sheet, named, file.options.lang)
    if kind == "docx":
        table = word.with_changes_rejected(table)
    return unwrap(table, named), column


def _split_sheet(part: str | None, sheets: Collection[str]) -> tuple[str | None, str | None]:
    """Split SHEET, SHEET#COLUMN, SHEET!COLUMN or COLUMN into the sheet and the column."""
    from mttune.corpus.formats.workbook import ALL_SHEETS

    if part and sheets:
        for name in [*sheets, ALL_SHEETS]:
            if part == name or part.startswith((f"{name}#", f"{name}!")):
                return name, part[len(name) + 1 :] or None
    return None, part


# Formats that their content gives away


@_once_per_file
def _read_self_describing(file: File) -> Table | None:
    """Read a bundle, XML, PO, subtitles or JSON. Return None for a file that is none of these."""
    if is_bundle(file):
        tables = {name: table for name, (_, table) in read_members(file).items()}
        return bundles.joined(tables, file.where, file.options.lang)
    if file.starts_with(PARQUET_MARK):
        return read_parquet(file)
    for mark, description in _UNREADABLE.items():
        if file.starts_with(mark):
            raise InputError(f"{file.where}: this is {description}")
    if file.is_blank and promised_format(file.path) not in (None, PLAIN_TEXT):
        raise InputError(f"{file.where} is empty")
    if table := _read_xml(file):
        return table
    if po.looks_like_po(file.head) or file.suffix in (".po", ".pot"):
        file.check_line_count()
        return po.read_po(file.text, file.where)
    if kind := subtitles.subtitle_format(file.head):
        file.check_line_count()
        return subtitles.read_subtitles(file.text, file.where, kind)
    if records.looks_like_json(file.head) or file.suffix in (".json", ".jsonl", ".ndjson"):
        if not _INDENTED_JSON.match(file.head):
            file.check_line_count()
        return records.read_json(file.text, file.where)
    if file.suffix in _STRUCTURED_SUFFIXES and file.head.strip():
        if file.suffix not in _BINARY_SUFFIXES:
            file.check_decodes()  # a wrong encoding would hide the format, so name that first
        raise _wrong_content(file, f"its content is not that of a {file.suffix} file")
    return None


def _read_xml(file: File) -> Table | None:
    """Read XLIFF, TMX or a WMT test set. Return None for text that at most starts with a tag."""
    root = _XML_ROOT.match(file.head)
    if root is None:
        return None

    from mttune.corpus.formats import cat_xml, tmx, wmt

    readers = {"xliff": cat_xml.read_xliff, "tmx": tmx.read_tmx, "dataset": wmt.read_wmt_xml}
    tag = root["tag"].lower()
    lang = file.options.lang
    has_prolog = root["prolog"].lower().startswith(("<?xml", "<!doctype"))
    claims_xml = has_prolog or file.suffix in _XML_SUFFIXES
    if tag in readers and (claims_xml or re.search(r"<(?:file|header|body|doc)\b", file.head)):
        return readers[tag](file.text, file.where, lang)
    for namespace, description in _UNREADABLE_XML.items():
        if claims_xml and namespace in file.head:
            raise InputError(f"{file.where}: this is {description}")
    if tag in wmt.SGML_ROOTS and re.search(r"<seg\b", file.head, re.IGNORECASE):
        return wmt.read_sgml(file.text, file.where, lang, unescape=not file.options.raw_text)
    if claims_xml:
        raise _wrong_content(
            file, f"expected <tmx>, <xliff> or a WMT test set, not <{root['tag']}>"
        )
    return None


def _wrong_content(file: File, cause: str) -> InputError:
    advice = f"if it is one segment a line, write '{file.where}#{AS_TEXT}'"
    return InputError(f"{file.where}: {cause}; {advice}")


# Formats that are made of lines


def _read_lines(file: File, named: Collection[str], expected: bool) -> Table | None:
    """Read CSV, TSV or a decoder's output. Return None for plain text."""
    delimiters = _DELIMITERS.get(file.suffix)
    is_called_table = delimiters is not None
    if table := delimited.read_delimited(
        file.lines, file.where, named, expected or is_called_table
    ):
        return table
    for read in (decoders.read_decoder_output, read_numbered_lines):
        if table := read(file.lines, file.where):
            return table
    if delimiters and (
        table := delimited.read_without_usual_names(file.lines, file.where, delimiters)
    ):
        return table
    if table := read_wrapped_lines(file.lines, file.where):
        return table
    if expected and named and not is_called_table:
        return delimited.read_without_usual_names(file.lines, file.where, "\t;,")
    return None


# Folders and archives


def is_bundle(file: File) -> bool:
    """Tell whether a file stands for several: a folder, or an archive that is not a workbook."""
    return file.is_folder or (file.is_archive and not is_workbook(file))


@_once_per_file
def read_members(bundle: File) -> dict[str, tuple[File, Table]]:
    """Return each CAT file of a folder or an archive with its table, by name."""
    names = bundles.cat_names(bundle.names)
    found = {}
    for name, member in zip(names, bundle.members(names), strict=True):
        if member.is_blank:
            continue
        table, _ = read_table(member)
        if table is not None and table.roles is not None:
            found[name] = (member, table)
    if not found:
        kind = "folder" if bundle.is_folder else "archive"
        cause = "holds no TMX, XLIFF, PO or subtitle file" if bundle.names else "is empty"
        raise InputError(f"{bundle.where}: this {kind} {cause}")
    others = [name for name in bundle.names if name not in found and not name.startswith(".")]
    if bundle.is_folder and others:
        files = counted(len(others), "file")
        notice(f"{bundle.where}: passed over {files} of other kinds, such as {others[0]}")
    return found
