"""Detect a file's format, by its content first and then by its name, and call its reader.

A CAT file is one of a computer-assisted translation tool, such as XLIFF. A bundle is a folder or an
archive of them. `File.head` is the decoded start of a file, `File.where` is its name for messages,
and `File.names` lists the members of a folder or an archive.

The readers of workbooks and XML are imported only for such a file, so that a short command starts
quickly.

Throughout, `named` holds the column names that the user gave, which help to find a header, and
`expected` says that a table is wanted, so that less evidence of one is needed. `unwrap` unpacks
cells that hold printed lists or objects, and removes a test harness's labels such as `[PASS]`.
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
from mttune.corpus.formats.locale_files.json_evidence import AS_MESSAGES
from mttune.corpus.formats.locale_files.recognise import read_locale_json, read_locale_text
from mttune.corpus.formats.locale_files.stated_language import language_of_path
from mttune.corpus.formats.numbered import read_numbered_lines
from mttune.corpus.formats.output_name import PLAIN_TEXT, format_implied_by_name
from mttune.corpus.formats.parquet import PARQUET, PARQUET_MAGIC, read_parquet
from mttune.corpus.formats.serialised import read_wrapped_lines, unwrap
from mttune.corpus.formats.table import Table
from mttune.errors import InputError
from mttune.support.messages import notice, pluralise

AS_TEXT = "text"  # FILE#text reads any file as plain text

# Formats that are recognised only to be refused, each with its description for the message. They
# are identified by a member of the archive, by an XML namespace, or by the file's first bytes.
_UNSUPPORTED_BY_MEMBER = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb); save it as .xlsx or CSV",
    "Index/Document.iwa": "an Apple Numbers or Pages file; export it to Excel, Word or CSV",
    "ppt/presentation.xml": "a PowerPoint file; save its text as a table or as plain text",
}
_UNSUPPORTED_BY_NAMESPACE = {
    "urn:schemas-microsoft-com:office:spreadsheet": (
        "an Excel 2003 XML file; save it as .xlsx or CSV"
    ),
    "urn:oasis:names:tc:opendocument:xmlns:office": (
        "a flat OpenDocument file; save it as .ods or CSV"
    ),
    "http://www.gnumeric.org/": "a Gnumeric workbook; save it as .xlsx or CSV",
}
_UNSUPPORTED_BY_MAGIC = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel or Word file; save it as .xlsx or CSV",
    b"%PDF-": "a PDF; save its text as a table or as plain text",
    b"{\\rtf": "an RTF document; export a table or XLIFF instead",
    b"ARROW1\0": "an Arrow or Feather file; save it as Parquet",
    b"\xff\xff\xff\xff": "an Arrow stream, as Hugging Face's datasets keep; save it as Parquet",
}
# Any declaration, comments and DOCTYPE, and then the root's tag without its prefix. In `<?xml
# version="1.0"?><x:xliff>`, the prolog is the declaration and the tag is `xliff`.
_XML_ROOT = re.compile(
    r"\s*(?P<prolog>(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^>\[]*(?:\[.*?\])?\s*>\s*)*+)"
    r"<(?:\w+:)?(?P<tag>[\w.-]+)",
    re.DOTALL,
)
_XML_SUFFIXES = (".xml", ".sgm", ".sgml", *(set(bundles.CAT_SUFFIXES) - {".po"}))
_BINARY_SUFFIXES = (".xlsx", ".ods", ".docx", ".parquet")
# A file with one of these names is never taken for plain text.
_STRUCTURED_SUFFIXES = (*_XML_SUFFIXES, *subtitles.SUBTITLE_SUFFIXES, *_BINARY_SUFFIXES)
_DELIMITERS_BY_SUFFIX = {".csv": ",;\t", ".tsv": "\t", ".tab": "\t"}

_Result = TypeVar("_Result")


def _once_per_file(read: Callable[[File], _Result]) -> Callable[[File], _Result]:
    """Cache a function's result for as long as its File lives, so that the file is parsed once."""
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
    """Return a file's table, or None for plain text, and the column that `part` asks for, if any.

    `part` is what follows the # of FILE#PART. In a workbook it may name a sheet, a column or both.
    Raise InputError if a `part` other than `text` is asked of plain text.
    """
    if is_workbook(file):
        return _read_workbook(file, part, named)
    if part != AS_TEXT and not is_bundle(file):
        _check_not_blank(file)
        if messages := read_locale_json(file, part, wants_records=expected or bool(named)):
            return messages, None if part == AS_MESSAGES else part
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
    """Return the table of a file that is not a workbook, or None for plain text.

    Cells that hold serialised objects are unpacked into columns.
    """
    table = _read_self_describing(file) or _read_lines(file, named, expected)
    return None if table is None else unwrap(table, named)


def _table_with_text_column(file: File) -> Table | None:
    """Return the file's table if it has a column called `text`, which FILE#text then picks.

    Return None if it has no such column or is not a valid table. It is then read as plain text.
    """
    with suppress(InputError):
        table = _read_self_describing(file) or _read_lines(file, (), expected=False)
        if table is None or AS_TEXT not in table.header:
            return None
        # In a single column of lines, `text` may be the first segment and not a header.
        if len(table.header) > 1 or table.format.startswith(("JSON", PARQUET)):
            return unwrap(table, [AS_TEXT])
    return None


# Workbooks


def is_workbook(file: File) -> bool:
    """Return whether a file is read as sheets: xlsx, ods, or the tables of a Word file."""
    return _workbook_format(file) is not None


@_once_per_file
def _workbook_format(file: File) -> str | None:
    """Return "xlsx", "ods" or "docx" by an archive's members, or None for any other file.

    Raise InputError for an office format that is not supported.
    """
    if not file.is_archive:
        return None

    from mttune.corpus.formats import ods, word

    for member, description in _UNSUPPORTED_BY_MEMBER.items():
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
    """Return the table of the sheets that `part` selects, and the column that it names, if any."""
    from mttune.corpus.formats import word, workbook

    kind = _workbook_format(file)
    assert kind is not None
    sheets = read_sheets(file)
    sheet, column = _split_sheet(part, sheets)
    if column:
        named = [*named, column]
    table = workbook.workbook_table(sheets, file.where, kind, sheet, named, file.options.lang)
    if kind == "docx":
        # If the translation has tracked changes, the text before them is added as the raw output.
        table = word.with_changes_rejected(table)
    return unwrap(table, named), column


def _split_sheet(part: str | None, sheets: Collection[str]) -> tuple[str | None, str | None]:
    """Split SHEET, SHEET#COLUMN, SHEET!COLUMN or COLUMN into a sheet and a column, or None.

    A part that starts with no sheet's name is a column. `ALL_SHEETS` is accepted as a sheet's name,
    and stands for all of them.
    """
    from mttune.corpus.formats.workbook import ALL_SHEETS

    if part and sheets:
        for name in [*sheets, ALL_SHEETS]:
            if part == name or part.startswith((f"{name}#", f"{name}!")):
                return name, part[len(name) + 1 :] or None
    return None, part


# Formats that can be identified by how they start


@_once_per_file
def _read_self_describing(file: File) -> Table | None:
    """Read a bundle, Parquet, XML, a locale file, PO, subtitles or JSON records, or return None.

    Raise InputError if the format is not supported, or is not the one that the suffix implies.
    """
    if is_bundle(file):
        tables = {name: table for name, (_, table) in read_members(file).items()}
        return bundles.join_members(tables, file.where, file.options.lang)
    if file.starts_with(PARQUET_MAGIC):
        return read_parquet(file)
    for magic, description in _UNSUPPORTED_BY_MAGIC.items():
        if file.starts_with(magic):
            raise InputError(f"{file.where}: this is {description}")
    _check_not_blank(file)
    if table := _read_xml(file) or read_locale_text(file):
        return table
    if po.looks_like_po(file.head) or file.suffix in (".po", ".pot"):
        file.check_line_count()  # raises InputError if there are too many
        return po.read_po(file.text, file.where)
    if kind := subtitles.subtitle_format(file.head):
        file.check_line_count()
        return subtitles.read_subtitles(file.text, file.where, kind)
    if records.looks_like_json(file.head) or file.suffix in (".json", ".jsonl", ".ndjson"):
        records.check_json_size(file)
        return records.read_json(file.text, file.where)
    if file.suffix in _STRUCTURED_SUFFIXES and file.head.strip():
        if file.suffix not in _BINARY_SUFFIXES:
            file.check_decodes()  # a wrong encoding would hide the format, so name that first
        raise _wrong_content_error(file, f"its content is not that of a {file.suffix} file")
    return None


def _check_not_blank(file: File) -> None:
    """Raise InputError for an empty file, unless its name allows it to be plain text."""
    if file.is_blank and format_implied_by_name(file.path) not in (None, PLAIN_TEXT):
        raise InputError(f"{file.where} is empty")


def _read_xml(file: File) -> Table | None:
    """Read XLIFF, TMX, Android's resources or a WMT test set, or return None for plain text.

    Plain text may start with a tag. Raise InputError if the file's prolog or suffix says that it is
    XML, but it is none of these.
    """
    root = _XML_ROOT.match(file.head)
    if root is None:
        return None

    from mttune.corpus.formats import tmx, wmt, xliff
    from mttune.corpus.formats.locale_files.android import read_android

    readers = {"xliff": xliff.read_xliff, "tmx": tmx.read_tmx, "dataset": wmt.read_wmt_xml}
    tag = root["tag"].lower()
    lang = file.options.lang
    has_prolog = root["prolog"].lower().startswith(("<?xml", "<!doctype"))
    claims_xml = has_prolog or file.suffix in _XML_SUFFIXES
    # Without a prolog or a suffix, an inner tag must confirm the format.
    if tag in readers and (claims_xml or re.search(r"<(?:file|header|body|doc)\b", file.head)):
        return readers[tag](file.text, file.where, lang)
    if tag == "resources" and (claims_xml or re.search(r"<(?:string|plurals)\b", file.head)):
        return read_android(file.text, file.where, language_of_path(file.path))
    for namespace, description in _UNSUPPORTED_BY_NAMESPACE.items():
        if claims_xml and namespace in file.head:
            raise InputError(f"{file.where}: this is {description}")
    if tag in wmt.SGML_ROOTS and re.search(r"<seg\b", file.head, re.IGNORECASE):
        # --raw-text keeps entities such as `&amp;` as they are written.
        return wmt.read_sgml(file.text, file.where, lang, unescape=not file.options.raw_text)
    if claims_xml:
        cause = f"expected <tmx>, <xliff>, <resources> or a WMT test set, not <{root['tag']}>"
        raise _wrong_content_error(file, cause)
    return None


def _wrong_content_error(file: File, cause: str) -> InputError:
    """Return the error for a file that is not what it seems, with how to read it as plain text."""
    advice = f"to read it as plain text with one segment per line, write '{file.where}#{AS_TEXT}'"
    return InputError(f"{file.where}: {cause}; {advice}")


# Formats that are made of lines


def _read_lines(file: File, named: Collection[str], expected: bool) -> Table | None:
    """Read CSV, TSV, a decoder's output, or lines with ids or objects. Return None for plain text.

    The readers are tried in turn, and each returns None if the format is not its own.
    """
    lines = file.lines
    where = file.where
    delimiters = _DELIMITERS_BY_SUFFIX.get(file.suffix)
    has_table_suffix = delimiters is not None
    table = (
        delimited.read_delimited(lines, where, named, expected or has_table_suffix)
        or decoders.read_decoder_output(lines, where)
        or read_numbered_lines(lines, where)
    )
    if table is None and delimiters is not None:
        table = delimited.read_with_unknown_header(lines, where, delimiters)
    if table is None:
        table = read_wrapped_lines(lines, where)
    # The user asked for columns, which may be numbers in a file that has no header.
    if table is None and expected and named and not has_table_suffix:
        table = delimited.read_with_unknown_header(lines, where, "\t;,")
    return table


# Folders and archives


def is_bundle(file: File) -> bool:
    """Return whether a file stands for several: a folder, or an archive that is not a workbook."""
    return file.is_folder or (file.is_archive and not is_workbook(file))


@_once_per_file
def read_members(bundle: File) -> dict[str, tuple[File, Table]]:
    """Return each CAT file of a bundle with its table, by name. Raise InputError if it has none."""
    names = bundles.names_to_read(bundle.names)
    members = {}
    for name, member in zip(names, bundle.members(names), strict=True):
        if member.is_blank:
            continue
        table, _ = read_table(member)
        # CAT and subtitle formats state what each column holds, in `roles`. A member that reads as
        # plain text or as a spreadsheet is skipped.
        if table is not None and table.roles is not None:
            members[name] = (member, table)
    if not members:
        kind = "folder" if bundle.is_folder else "archive"
        cause = "holds no TMX, XLIFF, PO or subtitle file" if bundle.names else "is empty"
        raise InputError(f"{bundle.where}: this {kind} {cause}")
    others = [name for name in bundle.names if name not in members and not name.startswith(".")]
    if bundle.is_folder and others:
        files = pluralise(len(others), "file")
        notice(f"{bundle.where}: skipped {files} of other kinds, such as {others[0]}")
    return members
