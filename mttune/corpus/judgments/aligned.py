"""Giving ratings their text from line-aligned files, or from one of the rated systems."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.judgments.ratings import Rating
from mttune.corpus.lining_up.pairing import rows_by_content
from mttune.corpus.read_options import BY_LINE
from mttune.corpus.roles.columns import Columns
from mttune.corpus.sides import Reader, table_layout
from mttune.corpus.testset import Corpus, Text, is_file
from mttune.errors import InputError, error_at, unknown_name_error
from mttune.support.arrays import rows_by_label
from mttune.support.files import split_part
from mttune.support.messages import notice


def outputs_by_system(
    hypotheses: Any, ratings: list[Rating], where: str, reader: Reader
) -> dict[str | None, Text]:
    """The output of each rated system, found by file name. One text for all the rows has the key None."""
    systems = list(dict.fromkeys(rating.system for rating in ratings if rating.system is not None))
    given: dict[str, Text]
    if isinstance(hypotheses, Mapping):
        given = dict(hypotheses)
    elif hasattr(hypotheses, "notna"):
        return {None: hypotheses}
    else:
        paths = [hypotheses] if is_file(hypotheses) else list(hypotheses)
        if not is_file(hypotheses) and not all(isinstance(path, os.PathLike) for path in paths):
            return {None: paths}
        if len(paths) == 1 and not Path(paths[0]).is_dir():
            table, part = reader.table(paths[0])
            holds_each = (
                table is not None
                and part is None
                and len(systems) > 1
                and set(systems) <= set(table.header)
            )
            return (
                {system: f"{paths[0]}#{system}" for system in systems}
                if holds_each
                else {None: paths[0]}
            )
        folders = [
            sorted(Path(path).iterdir()) if Path(path).is_dir() else [Path(path)] for path in paths
        ]
        given = {os.fspath(file): file for files in folders for file in files}
    if not systems:
        raise InputError(
            f"{where} has no system column, so give one file of translations, not several"
        )
    return {system: given[_output_name(system, list(given), where)] for system in systems}


def _output_name(system: str, names: list[str], where: str) -> str:
    """KIT's output is called KIT or KIT.txt, or failing those, something like newstest2017.KIT.de-en."""
    files = {name: Path(Path(name).name.removesuffix(".gz")) for name in names}
    found = [
        name
        for name, file in files.items()
        if system in (name, file.name, file.stem, split_part(name)[1])
    ]
    found = found or [name for name, file in files.items() if f".{system}." in f".{file.name}."]
    if len(found) > 1:
        raise InputError(
            f"{where}: the output of system {system!r} could be any of {', '.join(found)}"
        )
    if not found:
        raise InputError(
            f"{where}: no file of translations (--hyp) is named after system {system!r}"
        )
    return found[0]


def are_system_scores(ratings: list[Rating]) -> bool:
    """Whether each row names another system, and no segment or translation."""
    systems = {rating.system for rating in ratings}
    bare = all(rating.segment is None and rating.hypothesis is None for rating in ratings)
    return bare and None not in systems and len(systems) == len(ratings)


def lines_by_key(
    ratings: list[Rating], columns: Columns, files: Corpus, pair_by: str | None
) -> list[int] | None:
    """Return the index of each rating's segment in files that are tables, or None if no key tells."""
    layout = files.provenance.layout
    if layout is None or not layout.is_table or pair_by == BY_LINE:
        return None
    own = table_layout(columns)
    if (
        own.size == layout.size
        and (rows := rows_by_content(layout, own, pair_by))
        and None not in rows
    ):
        row_of_line = dict(zip(columns.table.lines, rows, strict=True))
        return [row_of_line[rating.line] or 0 for rating in ratings]

    # Several systems or raters repeat each segment, so its id or its source must place it.
    candidates = [
        ([rating.segment for rating in ratings], layout.ids),
        ([rating.source for rating in ratings], layout.sources),
    ]
    for wanted, keys in candidates:
        row_of_key = {key: row for row, key in enumerate(keys or ())}
        if len(row_of_key) == layout.size and all(key in row_of_key for key in wanted):
            return [row_of_key[key or ""] for key in wanted]
    return None


def line_of_each(ratings: list[Rating], files: Corpus, where: str) -> list[int]:
    """The index of each rating's line in the files. Blank rows past the files' end get none."""
    count, origin = len(files), files.origin
    numbers = [
        int(r.segment)
        for r in ratings
        if r.segment and r.segment.isdecimal() and len(r.segment) < 10
    ]
    numbered = len(numbers) == len(ratings)
    first = 0 if 0 in numbers else 1
    names_every_line = numbered and set(numbers) == set(range(first, first + count))
    if not names_every_line:
        is_blank = (
            math.isnan(r.score) and replace(r, score=0) == Rating(r.line, 0)
            for r in ratings[count:]
        )
        if len(ratings) >= count and all(is_blank):
            return list(range(count))
        if not numbers and set(Counter(rating.system for rating in ratings).values()) == {count}:
            lines = {rating.system: iter(range(count)) for rating in ratings}
            return [next(lines[rating.system]) for rating in ratings]
        if not numbered:
            raise InputError(
                f"{origin} has {count} segments, but {where} has {len(ratings)} rows and no column of segment numbers"
            )
    if len({(r.document, r.segment) for r in ratings}) > len(set(numbers)):
        return _lines_within_documents(
            ratings, [number - first for number in numbers], files, where
        )
    if not names_every_line or (len(numbers) == count and numbers != sorted(numbers)):
        notice(f"{where}: segment numbers are taken as lines of {origin}, counted from {first}")
    for rating, number in zip(ratings, numbers, strict=True):
        if number - first >= count:
            raise error_at(
                where,
                rating.line,
                f"segment {number} is past the end of {origin}, which has {count}",
            )
    return [number - first for number in numbers]


def _lines_within_documents(
    ratings: list[Rating], places: list[int], files: Corpus, where: str
) -> list[int]:
    """For segment numbers that start again in each document."""
    documents = rows_by_label(files.docs)
    for rating, place in zip(ratings, places, strict=True):
        if place >= len(documents.get(rating.document or "", ())):
            lacking = f"{files.origin} has no segment {rating.segment} of {rating.document!r}"
            cause = f"segments are numbered within documents, and {lacking}"
            raise error_at(
                where,
                rating.line,
                cause + "; give each line's document with --docs" * (files.docs is None),
            )
    return [
        int(documents[rating.document or ""][place])
        for rating, place in zip(ratings, places, strict=True)
    ]


def with_text(
    rating: Rating, line: int, files: Corpus, outputs: Mapping[str | None, list[str]]
) -> Rating:
    """The rating with whatever the files give at `line`, in place of its own."""
    output = outputs.get(rating.system, outputs.get(None))
    return replace(
        rating,
        hypothesis=rating.hypothesis if output is None else output[line],
        references=files.references[line] or rating.references,
        source=rating.source if files.sources is None else files.sources[line],
        document=rating.document if files.docs is None else files.docs[line],
    )


def with_reference_system(ratings: list[Rating], system: str, where: str) -> list[Rating]:
    """The other systems' ratings, with the translations of `system` as their references."""
    references = {
        rating.segment_key: rating.hypothesis or "" for rating in ratings if rating.system == system
    }
    if not references:
        systems = dict.fromkeys(rating.system for rating in ratings if rating.system)
        raise InputError(f"{where}: {unknown_name_error('system', system, systems)}")
    others = [rating for rating in ratings if rating.system != system]
    for rating in others:
        if rating.segment_key not in references:
            raise error_at(
                where, rating.line, f"system {system!r} has no translation of this segment"
            )
    return [
        replace(rating, references=(*rating.references, references[rating.segment_key]))
        for rating in others
    ]
