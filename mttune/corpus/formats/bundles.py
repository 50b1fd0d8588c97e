"""Several files as one: a folder of CAT files, or a zip archive."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from mttune.corpus.formats.standing import Standing
from mttune.corpus.formats.subtitles import SUBTITLE_SUFFIXES
from mttune.corpus.formats.table import ABSENT, Line, Table
from mttune.corpus.languages import one_language
from mttune.support.files import format_suffix, utf8

CAT_SUFFIXES = (".tmx", ".xlf", ".xliff", ".sdlxliff", ".mqxliff", ".mqxlz", ".mxliff", ".po")


def cat_names(names: Sequence[str]) -> list[str]:
    """Those of CAT files, without the earlier versions that memoQ keeps beside a document.

    A Trados project also holds the files that its own were made from, and subtitles beside CAT files are such too.
    """
    for own in (
        (".sdlxliff",) * any(name.lower().endswith(".sdlproj") for name in names),
        CAT_SUFFIXES,
    ):
        names = [name for name in names if format_suffix(name) in own] or names
    current = {
        name: re.sub(r"(?i)(?<![^/])versions/[^/]+/", "", name)
        for name in names
        if is_cat_name(name)
    }
    return [name for name, latest in current.items() if latest == name or latest not in current]


def is_cat_name(name: str) -> bool:
    path = PurePosixPath(name.lower().removesuffix(".gz"))
    is_hidden = any(part.startswith((".", "__macosx", "~$")) for part in path.parts)
    return path.suffix in CAT_SUFFIXES + SUBTITLE_SUFFIXES and not is_hidden


def joined(tables: Mapping[str, Table], where: str, lang: str | None) -> Table:
    """The CAT files of one language as one table, in which each file is a document."""
    languages = list(dict.fromkeys(table.lang for table in tables.values() if table.lang))
    wanted = (
        one_language(languages, lang, where)
        if languages and (len(languages) > 1 or not lang)
        else languages
    )
    # A package also holds each file in its source language, with no target.
    kept = {
        name: table
        for name, table in tables.items()
        if table.lang in wanted
        or (not table.lang and (not wanted or "translation" in (table.roles or {})))
    }
    lines: list[Line] = []
    standings: list[Standing] = []
    columns: dict[tuple[str, str], list[str]] = {}
    for name, table in kept.items():
        size = len(table.rows)
        stem = PurePosixPath(name.removesuffix(".gz")).with_suffix("").as_posix()
        stem = utf8(stem).decode()  # it is stored as a document's id, which must be valid text
        own = {}
        for role, indexes in (table.roles or {}).items():
            for index in indexes:
                label = (
                    {"source": "source", "translation": "target"}.get(role)
                    if len(indexes) == 1
                    else None
                )
                own[role, label or table.header[index]] = [cells[index] for _, cells in table.rows]
        inner = own.get(("document", "document"))
        own["document", "document"] = (
            [f"{stem}: {part}" for part in inner] if inner else [stem] * size
        )
        for key in dict.fromkeys([*columns, *own]):
            columns.setdefault(key, [ABSENT] * len(lines)).extend(own.get(key, [ABSENT] * size))
        standings += table.standings or [Standing()] * size
        lines += [f"{line} of {name}" for line in table.lines]
    described = [(role, name, cells) for (role, name), cells in columns.items()]
    kind = "CAT files" if len(kept) > 1 else next(iter(kept.values())).format
    whole = Table.of_columns(where, kind, lines, described, lang=next(iter(wanted), None))
    whole = (
        replace(whole, standings=standings)
        if any(table.standings for table in kept.values())
        else whole
    )
    addresses = [(name, row, ()) for name, table in kept.items() for row in range(len(table.rows))]
    return replace(
        whole,
        source_lang=next((table.source_lang for table in kept.values()), None),
        addresses=addresses,
    )
