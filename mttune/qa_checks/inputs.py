"""Reading the files of `qa`.

The stages are those of `corpus/loading.py`, but no segment is left out, since an untranslated one
is the very thing to report. Each output gets a test set of its own, as it may have its own language
or its own source.

A side is one text in one role, still in its file's order. Its text is None where it has none.
`alignment.line_up` puts a side's cells in the order of the segments.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mttune.corpus.checks import reading
from mttune.corpus.checks.output import clean_output, join_subwords
from mttune.corpus.checks.untranslated import unchanged_tail
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.table import ABSENT, UNREADABLE, Line
from mttune.corpus.formats.xliff import XliffSegment, segments_of_rows
from mttune.corpus.languages import language_code
from mttune.corpus.lining_up.alignment import RowAlignment, select_rows
from mttune.corpus.read_options import ALL, ReadOptions
from mttune.corpus.roles.columns import Columns
from mttune.corpus.roles.picking import KnownTexts
from mttune.corpus.sides import InputReader, Side
from mttune.corpus.testset import Corpus, Provenance, References, Text, is_file, present_references
from mttune.corpus.text import STDIN
from mttune.errors import InputError
from mttune.qa_checks.cat_targets import CAT_FORMATS, with_every_target
from mttune.support.files import split_part
from mttune.support.messages import notice, pluralise


@dataclass(frozen=True)
class OutputToCheck:
    """One output with its test set. Each list has an entry for each segment."""

    name: str
    file: str | None  # None for standard input, and for text in memory
    corpus: Corpus
    lang: str | None  # the stated target language, with any region
    texts: list[str]
    lines: list[Line | None]
    ids: list[str | None]  # the segment's id in a table or a CAT file
    absences: dict[int, str]  # why the file has no text for a segment, by row
    xliff_segments: list[XliffSegment | None]  # empty unless it is an XLIFF file's target
    unchecked: int  # the file's rows that are in no segment


@dataclass(frozen=True)
class _Output:
    """An output as it was read, before it is lined up."""

    name: str
    file: str | None
    side: Side
    xliff_segments: Sequence[XliffSegment] = ()  # of each row, if it is an XLIFF file's target


def read_outputs(
    reader: InputReader,
    outputs: Mapping[str, Any],
    sources: Text | None,
    references: References | None,
) -> Iterator[OutputToCheck]:
    """Yield each output, lined up with the sources and the references.

    Those that were not given are taken from the table of another input.
    """
    source, reference_sides, known = reader.source_and_references(sources, references)
    for name, text in outputs.items():
        for output in _read_output(reader, name, text, known):
            yield _line_up(reader, output, source, reference_sides)


def _read_output(reader: InputReader, name: str, text: Any, known: KnownTexts) -> list[_Output]:
    """Read one argument. A table may hold several outputs, which are named by their columns."""
    file = None
    if is_file(text):
        path, _ = split_part(text)
        file = None if path == STDIN else os.fspath(path)
        target = _read_cat_target(reader, text)
        if target is not None:
            return [_Output(name, file, *target)]

    sides = reader.sides(text, "hypothesis", "the output list", known)
    if len(sides) == 1:
        return [_Output(name, file, sides[0])]
    prefix = f"{name.removesuffix('#*')}#" if is_file(text) else ""
    return [_Output(prefix + side.label, file, side) for side in sides]


def _read_cat_target(reader: InputReader, spec: Any) -> tuple[Side, list[XliffSegment]] | None:
    """Return a CAT file's targets and any XML of its rows, or None for any other text."""
    table, part = reader.table(spec)
    if table is None or table.format not in CAT_FORMATS or not table.rows:
        return None
    if part not in (None, "", "target"):
        return None
    roles = table.roles or {}
    if "hypothesis" in roles and TRANSLATION not in roles:  # raw MT is all that it has
        return None

    segments = []
    is_archive = bool(table.addresses)
    if table.format == "XLIFF" and not is_archive:
        segments = segments_of_rows(reader.file(spec).text, table.where, reader.options.lang)
    table, index = with_every_target(table, segments)
    columns = Columns(table, lang=reader.options.lang)
    return reader.column(columns, index, "hypothesis"), segments


def _line_up(
    reader: InputReader, output: _Output, source: Side | None, references: list[Side]
) -> OutputToCheck:
    """Pair an output with its source and references, and check that the files were read right."""
    side = output.side
    options = reader.options
    if not references:
        references = _own_references(reader, side)
    if source is None:
        # A locale file's source decides which messages there are, so the output's own is best.
        holders = [side, *references] if side.layout.has_message_keys else [*references, side]
        source = _implied_source(reader, holders)
    if source is None and not references:
        raise InputError(
            f"{side.layout.where} holds no source or reference to check it against;"
            " give the source (-s), a reference (-r), or both"
        )

    sides = [*references, *filter(None, [source]), side]
    for given in sides:
        if not given.texts:
            raise InputError(f"{given.layout.where} is empty")
    alignment = RowAlignment(sides, options.pair_by)
    texts = {given: alignment.line_up(given, given.texts) for given in sides}
    _check_reading(side, source, references, texts, options)

    # For each segment, its row in the output's file. The extra segments come last.
    rows = alignment.line_up(side, range(side.layout.size))
    unpaired = _unpaired_rows(side, rows)
    extra_sources = {}
    if source is not None and not alignment.layout.has_message_keys:
        extra_sources = _own_sources(reader, side, unpaired)
    rows += extra_sources.keys()
    padding = [None] * len(extra_sources)

    reference_texts = [
        _reviewed_references(reference, side, texts, alignment, options) + padding
        for reference in references
    ]
    source_texts = None
    direction = None
    if source is not None:
        source_texts = [text or "" for text in [*texts[source], *extra_sources.values()]]
        if references:
            direction = reading.assumed_direction(references[0], source)
    stated_langs = [options.lang, side.lang, *(reference.lang for reference in references)]
    lang = next(filter(None, stated_langs), None)
    corpus = Corpus(
        references=_references_by_segment(reference_texts, len(rows), options),
        sources=source_texts,
        lang=lang,
        provenance=Provenance(
            layout=replace(alignment.layout, kept=None), assumed_direction=direction
        ),
        raw_text=options.raw_text,
    )

    output_texts = [text or "" for text in select_rows(side.texts, rows)]
    output_texts = clean_output(output_texts, side.layout.where, corpus.references, options)
    reading.check_language_direction(corpus, [output_texts])
    xliff_segments = select_rows(output.xliff_segments, rows) if output.xliff_segments else []
    return OutputToCheck(
        name=output.name,
        file=output.file,
        corpus=corpus,
        lang=lang,
        texts=output_texts,
        lines=select_rows(side.lines_in_file, rows),
        ids=select_rows(_row_ids(side), rows),
        absences=_absences(side, rows),
        xliff_segments=xliff_segments,
        unchecked=sum(1 for row in unpaired if side.texts[row] and row not in extra_sources),
    )


def _unpaired_rows(side: Side, rows: Sequence[int | None]) -> list[int]:
    """Return the rows of a side's file that are not among `rows`."""
    paired = set(rows)
    return [row for row in range(side.layout.size) if row not in paired]


def _own_sources(reader: InputReader, output: Side, rows: Sequence[int]) -> dict[int, str | None]:
    """Return the source of each of these rows in the output's own table, or {} if it has none.

    The other inputs lack these rows, as when references cover only a part of a job.
    """
    source = _implied_source(reader, [output]) if rows else None
    if source is None:
        return {}
    notice(
        f"{output.layout.where}: the segments that no other input has are checked last,"
        " against their own sources"
    )
    return {row: source.texts[row] for row in rows}


def _own_references(reader: InputReader, output: Side) -> list[Side]:
    """Return the references in an output's own table, but not columns in other languages."""
    columns = output.columns
    if columns is None:
        return []
    own_lang = language_code(output.lang)
    for index in columns.references_for(output.index):
        other_lang = language_code(columns.language(index))
        if own_lang and other_lang and own_lang != other_lang:
            return []
    return reader.implied(output, "reference")


def _implied_source(reader: InputReader, holders: Sequence[Side]) -> Side | None:
    """Return the source in the first of these sides' tables that has one, or None."""
    for holder in holders:
        if sources := reader.implied(holder, "source"):
            return sources[0]
    return None


def _check_reading(
    output: Side,
    source: Side | None,
    references: Sequence[Side],
    texts: Mapping[Side, list[str | None]],
    options: ReadOptions,
) -> None:
    """Raise InputError if the lined-up `texts` suggest that a file or a column was misread."""
    if not options.raw_text:
        reading.check_plain_files(list(texts))
    for side in texts:
        reading.check_cells_are_text(side)
    for reference in references:
        if source is not None:
            reading.check_reference_differs(reference, source, texts)
        # This accepts a table that nobody has post-edited yet.
        reading.check_output_differs(output, reference, texts, is_for_learning=True)


def _reviewed_references(
    reference: Side,
    output: Side,
    texts: Mapping[Side, list[str | None]],
    alignment: RowAlignment,
    options: ReadOptions,
) -> list[str | None]:
    """Return a set of references, with None for post-edits that nobody seems to have read.

    A column of post-edits often starts as a copy of the output, and would excuse all its faults.
    """
    references = list(texts[reference])
    if reference.columns is None or reference.table is not output.table:
        return references
    is_called_reference = reference.columns.role(reference.index) == "reference"
    if is_called_reference or reference.is_named or options.take == ALL:
        return references

    rows = [row for row, text in enumerate(references) if text is not None]
    is_unchanged = {row: references[row] == texts[output][row] for row in rows}
    states: list[str | None] = [None] * len(references)
    if reference.columns.statuses:
        own_states = [status.state for status in reference.columns.statuses]
        states = alignment.line_up(reference, own_states)
    unread = rows if all(is_unchanged.values()) else unchanged_tail(rows, is_unchanged, states)
    if unread:
        notice(
            f"{output.layout.where}: {reference.label!r} only copies the output in its last"
            f" {pluralise(len(unread), 'segment')}, so it is not used there; --take {ALL} uses it"
        )
    for row in unread:
        references[row] = None
    return references


def _references_by_segment(
    columns: Sequence[Sequence[str | None]], size: int, options: ReadOptions
) -> list[tuple[str, ...]]:
    """Return each segment's references, given a column for each set of them."""
    if not columns:
        return [()] * size
    if options.join_subwords:
        columns = [[text and join_subwords(text) for text in column] for column in columns]
    return [present_references(texts) for texts in zip(*columns, strict=True)]


def _row_ids(side: Side) -> list[str | None]:
    """Return the id that a table gives each row, or None for each if it gives none."""
    columns = side.columns
    indexes = []
    # The ids of other formats are made up by the reader, as from a PO entry's source.
    if columns is not None and (columns.table.roles is None or columns.table.format == "XLIFF"):
        indexes = columns.with_role("key") or columns.with_role("segment", "id")
    if columns is None or len(indexes) != 1:
        return [None] * side.layout.size
    cells = columns.table.cells(indexes[0])
    return [None if cell in ("", ABSENT, UNREADABLE) else cell for cell in cells]


def _absences(side: Side, rows: Sequence[int | None]) -> dict[int, str]:
    """Return why an output has no text for a segment, where that is more than a blank."""
    absences = {}
    for segment, row in enumerate(rows):
        if row is None:
            absences[segment] = "the translation is missing from the file"
        elif side.unreadable and side.unreadable[row]:
            absences[segment] = "the cell shows an error, or is struck out"
    return absences
