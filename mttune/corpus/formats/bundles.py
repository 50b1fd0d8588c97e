"""Join the files of a bundle, which is a folder or a zip archive of CAT files, into one table.

CAT files are those of computer-assisted translation tools: TMX, XLIFF and PO. Subtitle files count
too. `recognise` reads each member into a `Table`, whose `roles` map each kind of content, such as
"source", to the indexes of its columns.

A member is a file in the bundle. A status is a segment's origin and review state. ABSENT marks a
cell that a file does not have. `where` is the bundle's name, for messages.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.status import SegmentStatus
from mttune.corpus.formats.subtitles import SUBTITLE_SUFFIXES
from mttune.corpus.formats.table import ABSENT, Line, Table
from mttune.corpus.languages import one_language
from mttune.support.files import encode_utf8, format_suffix

CAT_SUFFIXES = (".tmx", ".xlf", ".xliff", ".sdlxliff", ".mqxliff", ".mqxlz", ".mxliff", ".po")

# The folder of one of memoQ's earlier versions: `Versions/1.0/` in `job/Versions/1.0/a.mqxliff`.
_VERSION_FOLDER = re.compile(r"(?<![^/])versions/[^/]+/", re.IGNORECASE)
# Formats name these two columns differently. With one name, they line up across the files.
_COMMON_COLUMN_NAMES = {"source": "source", TRANSLATION: "target"}
_DOCUMENT_COLUMN = ("document", "document")  # its role and its name


def names_to_read(names: Sequence[str]) -> list[str]:
    """Return the names of the CAT files among a bundle's members.

    A Trados project also holds the originals of its .sdlxliff files, and memoQ keeps earlier
    versions beside a document. Both are left out. So are subtitles, if there are other CAT files.
    """
    if any(name.lower().endswith(".sdlproj") for name in names):
        names = _prefer_suffixes(names, (".sdlxliff",))
    names = _prefer_suffixes(names, CAT_SUFFIXES)
    current_names = {name: _VERSION_FOLDER.sub("", name) for name in names if is_cat_name(name)}
    return [
        name
        for name, current_name in current_names.items()
        # A file in a version folder is kept only if the bundle has no current copy of it.
        if current_name == name or current_name not in current_names
    ]


def _prefer_suffixes(names: Sequence[str], suffixes: Sequence[str]) -> Sequence[str]:
    """Return the names that have one of these suffixes, or all the names if none has."""
    return [name for name in names if format_suffix(name) in suffixes] or names


def is_cat_name(name: str) -> bool:
    """Return whether a path names a CAT or subtitle file that is not hidden or a lock file."""
    path = PurePosixPath(name.lower().removesuffix(".gz"))
    is_hidden = any(part.startswith((".", "__macosx", "~$")) for part in path.parts)
    return path.suffix in CAT_SUFFIXES + SUBTITLE_SUFFIXES and not is_hidden


def join_members(tables: Mapping[str, Table], where: str, lang: str | None) -> Table:
    """Concatenate the members of one target language into a table with a document for each file.

    `tables` are keyed by file name. `lang` is the target language that the user asked for, if any.

    Raise InputError if there are several languages, and `lang` does not pick one.
    """
    languages = list(dict.fromkeys(table.lang for table in tables.values() if table.lang))
    if len(languages) > 1 or (languages and not lang):
        languages = one_language(languages, lang, where)  # the tags of that one language
    members = {name: table for name, table in tables.items() if _has_target_in(table, languages)}

    lines: list[Line] = []
    statuses: list[SegmentStatus] = []
    # For writing changes back: each row's member, and its index there. The third item is used only
    # for workbooks.
    addresses: list[tuple[str, int, Sequence[int]]] = []
    columns: dict[tuple[str, str], list[str]] = {}
    for name, table in members.items():
        row_count = len(table.rows)
        member_columns = _member_columns(name, table)
        # A column that only some files have is ABSENT in the rows of the others.
        for key in dict.fromkeys([*columns, *member_columns]):
            cells = columns.setdefault(key, [ABSENT] * len(lines))
            cells.extend(member_columns.get(key, [ABSENT] * row_count))
        statuses += table.statuses or [SegmentStatus()] * row_count
        lines += [f"{line} of {name}" for line in table.lines]
        addresses += [(name, row, ()) for row in range(row_count)]

    first_member = next(iter(members.values()))
    has_statuses = any(table.statuses for table in members.values())
    joined = Table.from_columns(
        where,
        "CAT files" if len(members) > 1 else first_member.format,
        lines,
        [(role, name, cells) for (role, name), cells in columns.items()],
        lang=next(iter(languages), None),
        statuses=statuses if has_statuses else (),
    )
    return replace(joined, source_lang=first_member.source_lang, addresses=addresses)


def _has_target_in(table: Table, languages: Sequence[str]) -> bool:
    """Return whether a member's target language is among `languages`, or may be."""
    if table.lang:
        return table.lang in languages
    # A Trados package also holds each file in its source language, with no target.
    return not languages or TRANSLATION in (table.roles or {})


def _member_columns(file_name: str, table: Table) -> dict[tuple[str, str], list[str]]:
    """Return a member's columns by role and name, with the file's name as the document id.

    If the member has documents of its own, each id is the file's name and then that document's.
    """
    columns = {}
    for role, indexes in (table.roles or {}).items():
        for index in indexes:
            name = table.header[index]
            if len(indexes) == 1:
                name = _COMMON_COLUMN_NAMES.get(role, name)
            columns[role, name] = [cells[index] for _, cells in table.rows]

    stem = PurePosixPath(file_name.removesuffix(".gz")).with_suffix("").as_posix()
    stem = encode_utf8(stem).decode()  # it is stored as a document's id, which must be valid text
    inner_documents = columns.get(_DOCUMENT_COLUMN)
    if inner_documents:
        columns[_DOCUMENT_COLUMN] = [f"{stem}: {document}" for document in inner_documents]
    else:
        columns[_DOCUMENT_COLUMN] = [stem] * len(table.rows)
    return columns
