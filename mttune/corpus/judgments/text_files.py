"""Give ratings their text from the files beside a judgment table (`--hyp`, `-r`, `-s`, `--docs`).

Those files have one line for each segment, and are loaded as a `Corpus`. This module finds each
rated system's output among them, and each rating's segment. A *position* is the index of a segment
in the files, counted from 0; `Rating.line` is a line of the table. Throughout, `where` is the
table's name for messages.

`FILE#NAME` stands for the column called NAME in a file that is a table. A *layout* holds the ids,
sources and other keys by which a file's rows can be paired with another's.
"""

import math
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.judgments.ratings import Rating
from mttune.corpus.lining_up.by_message_key import find_messages
from mttune.corpus.lining_up.pairing import rows_by_content
from mttune.corpus.read_options import BY_LINE
from mttune.corpus.roles.columns import Columns
from mttune.corpus.sides import InputReader, table_layout
from mttune.corpus.testset import Corpus, Text, is_file
from mttune.errors import InputError, error_at
from mttune.support.arrays import rows_by_label
from mttune.support.files import split_part
from mttune.support.messages import notice

_MAX_SEGMENT_NUMBER_DIGITS = 9  # a longer id is not taken for a line number


def outputs_by_system(
    hypotheses: Any, ratings: list[Rating], where: str, reader: InputReader
) -> dict[str | None, Text]:
    """Return each rated system's output, as a path or as text in memory, without loading it.

    `hypotheses` is one text, a table with a column for each system, several files or folders, or a
    mapping from names to texts. One text for all the ratings is returned under the key None.
    """
    systems = list(dict.fromkeys(rating.system for rating in ratings if rating.system is not None))
    if isinstance(hypotheses, Mapping):
        return _match_outputs(dict(hypotheses), systems, where)
    if hasattr(hypotheses, "notna"):  # a pandas object, recognised without importing pandas
        return {None: hypotheses}

    if is_file(hypotheses):
        paths = [hypotheses]
    else:
        paths = list(hypotheses)
        if not all(isinstance(path, os.PathLike) for path in paths):
            return {None: paths}  # these are the translations themselves
    if len(paths) == 1 and not Path(paths[0]).is_dir():
        return _outputs_in_one_file(paths[0], systems, reader)

    files: list[Path] = []
    for path in map(Path, paths):
        files += sorted(path.iterdir()) if path.is_dir() else [path]
    return _match_outputs({os.fspath(file): file for file in files}, systems, where)


def _outputs_in_one_file(
    path: Any, systems: list[str], reader: InputReader
) -> dict[str | None, Text]:
    """Return `FILE#SYSTEM` for each of several systems, if the file has a column for each.

    Otherwise the file is one text, and is returned under the key None.
    """
    table, chosen_column = reader.table(path)  # the table is None for plain text
    if table is None or chosen_column is not None:
        return {None: path}
    if len(systems) > 1 and set(systems) <= set(table.header):
        return {system: f"{path}#{system}" for system in systems}
    return {None: path}


def _match_outputs(
    outputs: Mapping[str, Text], systems: list[str], where: str
) -> dict[str | None, Text]:
    """Return the output that is named after each system, or raise InputError.

    `outputs` are keyed by their paths, or by the names that the user gave them.
    """
    if not systems:
        raise InputError(
            f"{where} has no system column, so give one file of translations, not several"
        )
    return {system: outputs[_find_output_name(system, list(outputs), where)] for system in systems}


def _find_output_name(system: str, names: list[str], where: str) -> str:
    """Return the one name that belongs to a system's output, or raise InputError.

    For the system KIT, that is `KIT`, `KIT.txt` or `FILE#KIT`. Failing those, it is a name such as
    `newstest2017.KIT.de-en`.
    """
    exact_matches = []
    partial_matches = []
    for name in names:
        file = Path(Path(name).name.removesuffix(".gz"))
        _, column = split_part(name)  # what follows a `#`
        if system in (name, file.name, file.stem, column):
            exact_matches.append(name)
        elif f".{system}." in f".{file.name}.":
            partial_matches.append(name)

    matches = exact_matches or partial_matches
    if len(matches) > 1:
        raise InputError(
            f"{where}: the output of system {system!r} could be any of {', '.join(matches)}"
        )
    if not matches:
        raise InputError(
            f"{where}: no file of translations (--hyp) is named after system {system!r}"
        )
    return matches[0]


def add_texts(
    ratings: list[Rating],
    files: Corpus,
    outputs: Mapping[str | None, list[str]],
    columns: Columns,
    *,
    pair_by: str | None,
    system_level: bool,
    ratings_per_row: int,
) -> list[Rating]:
    """Return the ratings with the text that the files give, in place of the table's own.

    files: the references, sources and documents in the separate files.
    outputs: each system's translations, or one list for all the systems under the key None.
    columns: those of the judgment table.
    pair_by: the column by which rows are paired with the files, BY_LINE to use only their
        order or segment numbers, or None to choose automatically.
    system_level: whether each rating scores a whole system. It is then repeated for every segment.
    ratings_per_row: how many consecutive ratings come from each row of the table.
    """
    where = columns.table.where
    if system_level:
        placed = [(rating, position) for rating in ratings for position in range(len(files))]
    else:
        row_ratings = ratings[::ratings_per_row]
        row_positions = _positions_by_key(row_ratings, columns, files, pair_by)
        if not row_positions:
            row_positions = _positions_by_order_or_number(row_ratings, files, where)
        positions = [position for position in row_positions for _ in range(ratings_per_row)]
        # Blank rows at the end of the table have no position, and are dropped.
        placed = list(zip(ratings[: len(positions)], positions, strict=True))

    ratings_share_positions = len({position for _, position in placed}) < len(placed)
    if ratings_share_positions:
        # The files then have a line for each segment, not for each row, so its position is its id.
        if None in outputs and len({rating.system for rating in ratings}) > 1:
            raise InputError(
                f"{where} rates several systems, so give each one's output (--hyp), or their folder"
            )
        placed = [(replace(rating, segment=str(position)), position) for rating, position in placed]
    return [_with_text(rating, position, files, outputs) for rating, position in placed]


def _with_text(
    rating: Rating, position: int, files: Corpus, outputs: Mapping[str | None, list[str]]
) -> Rating:
    """Return the rating with whatever the files give at `position`, in place of its own text."""
    output = outputs.get(rating.system, outputs.get(None))
    return replace(
        rating,
        hypothesis=rating.hypothesis if output is None else output[position],
        references=files.references[position] or rating.references,
        source=rating.source if files.sources is None else files.sources[position],
        document=rating.document if files.docs is None else files.docs[position],
    )


def _positions_by_key(
    ratings: list[Rating], columns: Columns, files: Corpus, pair_by: str | None
) -> list[int] | None:
    """Return each rating's position by matching ids, sources or another shared column.

    Return None if the files are not tables, must be paired by line, or share no such key.
    `ratings` has one rating for each row of the judgment table, whose columns are `columns`.
    """
    files_layout = files.provenance.layout
    if files_layout is None or not files_layout.is_table or pair_by == BY_LINE:
        return None
    if files.keys is not None and pair_by is None:
        return _positions_by_message_key(ratings, columns, files)

    # With one judgment for each segment, the two tables are paired as any others are.
    judgments_layout = table_layout(columns)
    if judgments_layout.size == files_layout.size:
        # For each row of the judgment table, its position in the files, or None if it has none.
        positions = rows_by_content(files_layout, judgments_layout, pair_by)
        if positions and None not in positions:
            position_of_line = dict(zip(columns.table.lines, positions, strict=True))
            return [position_of_line[rating.line] or 0 for rating in ratings]

    # Several systems or raters repeat each segment, so look it up by its id or by its source.
    key_choices = [
        ([rating.segment for rating in ratings], files_layout.ids),
        ([rating.source for rating in ratings], files_layout.sources),
    ]
    for rating_keys, file_keys in key_choices:
        position_of_key = {key: position for position, key in enumerate(file_keys or ())}
        keys_are_unique = len(position_of_key) == files_layout.size
        if keys_are_unique and all(key in position_of_key for key in rating_keys):
            return [position_of_key[key or ""] for key in rating_keys]
    return None


def _positions_by_message_key(ratings: list[Rating], columns: Columns, files: Corpus) -> list[int]:
    """Return each rating's position in locale files. Raise InputError unless its key is there."""
    table = columns.table
    indexes = columns.for_role("segment") or columns.with_role("id")
    if len(indexes) != 1:
        raise InputError(
            f"{table.where} needs one column with the keys of {files.origin}; name it with"
            f" --column segment=NAME or, if the rows are in that order, add --pair-by {BY_LINE}"
        )
    keys = table.column(indexes[0])
    found = find_messages(files.keys or (), keys, falls_back=False)
    row_of_line = {line: row for row, line in enumerate(table.lines)}
    positions = []
    for rating in ratings:
        row = row_of_line[rating.line]
        position = found[row]
        if position is None:
            raise error_at(table.where, rating.line, f"{files.origin} has no key {keys[row]!r}")
        positions.append(position)
    return positions


def _positions_by_order_or_number(ratings: list[Rating], files: Corpus, where: str) -> list[int]:
    """Return each rating's position, from the order of the rows or from their segment numbers.

    The first of these rules that applies is used:

    1. The segment numbers cover exactly the files' lines, and so give the positions.
    2. The table has one row for each line, perhaps followed by blank rows, which get no position.
    3. There are no segment numbers, and each system has one row for each line.
    4. Every row has a segment number, which gives its position.

    Raise InputError if none applies. Numbers count from 0 if any is 0, and otherwise from 1. If a
    number occurs in several documents, the numbers count within each document. `ratings` has one
    rating for each row of the table.
    """
    line_count = len(files)
    numbers = _segment_numbers(ratings)
    all_are_numbered = len(numbers) == len(ratings)
    first_number = 0 if 0 in numbers else 1
    line_numbers = set(range(first_number, first_number + line_count))
    numbers_cover_files = all_are_numbered and set(numbers) == line_numbers

    if not numbers_cover_files:
        if len(ratings) >= line_count and all(map(_is_blank, ratings[line_count:])):
            return list(range(line_count))
        rows_per_system = Counter(rating.system for rating in ratings)
        if not numbers and set(rows_per_system.values()) == {line_count}:
            positions_left = {system: iter(range(line_count)) for system in rows_per_system}
            return [next(positions_left[rating.system]) for rating in ratings]
        if not all_are_numbered:
            raise InputError(
                f"{files.origin} has {line_count} segments,"
                f" but {where} has {len(ratings)} rows and no column of segment numbers"
            )

    positions = [number - first_number for number in numbers]
    distinct_segments = {(rating.document, rating.segment) for rating in ratings}
    if len(distinct_segments) > len(set(numbers)):
        return _positions_within_documents(ratings, positions, files, where)

    # Give a notice if the user may have expected the rows to be paired in order.
    is_reordering = len(numbers) == line_count and numbers != sorted(numbers)
    if not numbers_cover_files or is_reordering:
        notice(
            f"{where}: segment numbers are taken as lines of {files.origin},"
            f" counted from {first_number}"
        )
    for rating, number, position in zip(ratings, numbers, positions, strict=True):
        if position >= line_count:
            cause = f"segment {number} is past the end of {files.origin}, which has {line_count}"
            raise error_at(where, rating.line, cause)
    return positions


def _segment_numbers(ratings: list[Rating]) -> list[int]:
    """Return those of the ratings' segment ids that are whole numbers, in order."""
    ids = [rating.segment or "" for rating in ratings]
    return [
        int(segment_id)
        for segment_id in ids
        if segment_id.isdecimal() and len(segment_id) <= _MAX_SEGMENT_NUMBER_DIGITS
    ]


def _is_blank(rating: Rating) -> bool:
    """Return whether a rating has no score and no other field but its line number."""
    # NaN is not equal to itself, so the score is replaced for the comparison.
    return math.isnan(rating.score) and replace(rating, score=0) == Rating(rating.line, score=0)


def _positions_within_documents(
    ratings: list[Rating], offsets: list[int], files: Corpus, where: str
) -> list[int]:
    """Return each rating's position, where the segment numbers start again in each document.

    `offsets` has the index of each rating's segment within its document.
    """
    positions_by_document = rows_by_label(files.docs)  # empty if the files give no documents
    positions = []
    for rating, offset in zip(ratings, offsets, strict=True):
        document_positions = positions_by_document.get(rating.document or "", ())
        if offset >= len(document_positions):
            cause = (
                "segments are numbered within documents,"
                f" and {files.origin} has no segment {rating.segment} of {rating.document!r}"
            )
            if files.docs is None:
                cause += "; give each line's document with --docs"
            raise error_at(where, rating.line, cause)
        positions.append(int(document_positions[offset]))
    return positions
