"""The one way in: from what a command was given to a test set, with system output lined up with it.

Text goes through these stages in turn, and never back: bytes (`files`), format and table
(`formats`), roles (`roles`, `sides`), lining up (`lining_up`) and checks (`checks`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mttune.corpus.arguments import is_no_documents, reference_sets
from mttune.corpus.checks import reading
from mttune.corpus.checks.output import checked_output, is_in_pieces, join_subwords
from mttune.corpus.checks.rows import KeptRows
from mttune.corpus.lining_up.alignment import Alignment
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.context import editor_column, spent_column, time_column, without_gaps
from mttune.corpus.roles.picking import Known, other_translations
from mttune.corpus.sides import Reader, Side, as_labels
from mttune.corpus.testset import Corpus, Provenance, References, Text, present_references
from mttune.errors import InputError
from mttune.support.messages import counted, notice

_DEFAULTS = ReadOptions()


class NoReferences(InputError):
    """There is nothing to judge the output against."""


@dataclass(frozen=True)
class Loaded:
    corpus: Corpus
    outputs: dict[str, list[str]]  # by system name
    written: dict[
        str, list[str]
    ]  # the same without Unicode normalisation, where that was asked for


@dataclass
class _Sides:
    """The sides of a test set, each still in its own file's order."""

    references: list[Side]
    source: Side | None
    document: Side | None
    outputs: dict[str, Side]
    implied: set[str]  # the roles that were not given, but came with another side's file

    @property
    def all(self) -> list[Side]:
        return [
            *self.references,
            *filter(None, [self.source, self.document]),
            *self.outputs.values(),
        ]


def load_corpus(
    references: References | None = None,
    sources: Text | None = None,
    docs: Text | None = None,
    options: ReadOptions = _DEFAULTS,
) -> Corpus:
    """Read a test set without any system's output."""
    return load_test_set({}, references, sources, docs, options, wants_references=False).corpus


def load_test_set(
    outputs: Mapping[str, Any],
    references: References | None = None,
    sources: Text | None = None,
    docs: Text | None = None,
    options: ReadOptions = _DEFAULTS,
    *,
    wants_references: bool = True,
    keep_untranslated: bool = False,
    to_correct: bool = False,
    with_context: bool = False,
) -> Loaded:
    """Read each side, take from its file whatever was not given, and keep the segments that count.

    Output that is `to_correct` comes from every engine in its file, and also as it was written.
    `with_context` also reads who made each post-edit, when, and in which document.
    """
    reader = Reader(options, every_output=to_correct)
    sides = _read_sides(reader, outputs, references, sources, docs, wants_references)
    has_source_to_judge_by = sources is not None or (
        sides.source is not None and not wants_references
    )
    if not (sides.references or has_source_to_judge_by or keep_untranslated):
        raise _no_references(sides.all)

    alignment = Alignment(sides.all, options.pair_by)
    texts = {side: alignment.lined_up(side, side.texts) for side in sides.all}

    _check_reading(sides, texts, options, learns=to_correct)
    rows = list(range(alignment.layout.size))
    if not keep_untranslated:
        rows = _rows_that_count(sides, texts, alignment, options.take)
    kept = {side: [cells[row] for row in rows] for side, cells in texts.items()}

    corpus = _corpus(sides, kept, alignment, rows, options)
    if with_context:
        context = _context(reader, sides, alignment, rows)
        corpus = _with_context(corpus, context, has_documents=not is_no_documents(docs))
    corpus = replace(corpus, provenance=_provenance(reader, sides, alignment, rows))

    checked = {}
    written = {}
    for name, side in sides.outputs.items():
        where = side.layout.where
        checked[name] = checked_output(
            _filled(kept[side]), where, corpus.references, options, not to_correct
        )
        if to_correct:
            as_written = alignment.lined_up(side, side.written)
            written[name] = [as_written[row] or "" for row in rows]
    reading.check_direction(corpus, checked.values())
    return Loaded(corpus, checked, written)


def load_to_correct(
    reader: Reader, outputs: Mapping[str, Any], sources: Text | None
) -> tuple[dict[str, list[str]], list[str] | None, Side]:
    """Return new output as it is written, with no segment left out; its sources; and the first output's side."""
    source = None if sources is None else reader.side(sources, "source", "the source list")
    systems = _output_sides(reader, outputs, Known())
    first = next(iter(systems.values()))
    source = source or _first(reader.implied(first, "source"))

    alignment = Alignment(
        [*systems.values(), *filter(None, [source])], reader.options.pair_by, spine=first
    )
    written = {
        name: _filled(alignment.lined_up(side, side.written)) for name, side in systems.items()
    }
    for side in systems.values():
        reading.check_plain_files([side])
    if source is None:
        return written, None, first

    matched = alignment.lined_up(source, source.texts)
    if sources is not None and (missing := matched.count(None)):
        notice(
            f"{source.layout.where} has no source for {counted(missing, 'segment')} of {first.layout.where}"
        )
    return written, _filled(matched), first


def read_segments(
    text: Any, name: str, options: ReadOptions = _DEFAULTS, role: str = "reference"
) -> list[str]:
    """Return one side alone, such as text to train on, without the segments that lack it."""
    segments = []
    for side in Reader(options).sides(text, role, name):
        reading.check_plain_files([side])
        segments += [segment for segment in side.texts if segment is not None]
    return segments


def _read_sides(
    reader: Reader,
    outputs: Mapping[str, Any],
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    wants_references: bool,
) -> _Sides:
    """Read the source, then the references, then the output, so that each can be told from those before."""
    source = None if sources is None else reader.side(sources, "source", "the source list")
    known = Known(source.texts if source else ())
    reference_sides = []
    for number, text in enumerate(reference_sets(references), 1):
        reference_sides += reader.sides(text, "reference", f"reference list {number}", known)
    reference_texts = [text for side in reference_sides for text in side.texts]
    known = Known(known.sources, reference_texts, [side.layout.where for side in reference_sides])
    sides = _Sides(reference_sides, source, None, _output_sides(reader, outputs, known), set())
    given = sides.all

    def implied(role: str, holders: Sequence[Side]) -> list[Side]:
        for holder in holders:
            if found := reader.implied(holder, role):
                sides.implied.add(role)
                return found
        return []

    if wants_references and not sides.references:
        found = implied("reference", [*sides.outputs.values(), *given])
        sides.references = [
            side for side in found if not any(map(side.is_same_column, sides.outputs.values()))
        ]
    if source is None:
        sides.source = _first(implied("source", given))
    if docs is None:
        sides.document = _first(implied("document", given))
    elif not is_no_documents(docs):
        sides.document = reader.side(docs, "document", "the document id list")

    for side in sides.all:
        if not side.texts:
            raise InputError(f"{side.layout.where} is empty")
    return sides


def _output_sides(reader: Reader, outputs: Mapping[str, Any], known: Known) -> dict[str, Side]:
    """Return the outputs by system name. One of several in a file is named by its column."""
    systems = {}
    for name, text in outputs.items():
        if len(outputs) == 1:
            sides = reader.sides(text, "hypothesis", "the hypothesis list", known)
            prefix = ""
        else:
            sides = reader.sides(text, "hypothesis", f"the hypothesis list {name!r}", known)
            prefix = f"{name.removesuffix('#*')}#"
        for side in sides:
            systems[name if len(sides) == 1 else prefix + side.label] = side
    return systems


def _no_references(sides: Sequence[Side]) -> InputError:
    advice = "give references (-r), or sources (-s) for a metric that needs no reference"
    # Outputs come last.
    side = _first([side for side in reversed(sides) if side.columns])
    if side is None or side.columns is None:
        return NoReferences(advice)
    where = side.layout.where
    unknown = [index for index in side.columns.unknown_prose() if index != side.index]
    if not unknown:
        return NoReferences(f"{where} does not hold both raw output and a post-edit; {advice}")

    likely = other_translations(side.columns, side.index, unknown) or unknown
    others = list(map(side.argument, likely))
    message = (
        f"{where}: no column is plainly the post-edit; choose with -r {' or -r '.join(others)}"
    )
    if not side.is_named:
        message += (
            f"; or if {side.label!r} is itself the reference, give {others[0]} -r {side.argument()}"
        )
    return InputError(message)


def _check_reading(
    sides: _Sides, texts: Mapping[Side, list[str | None]], options: ReadOptions, learns: bool
) -> None:
    outputs = list(sides.outputs.values())
    if not options.raw_text:
        reading.check_plain_files([side for side in sides.all if side is not sides.document])
    for side in sides.all:
        reading.check_cells_are_text(side)
    for reference in sides.references:
        if sides.source is not None:
            reading.check_reference_differs(reference, sides.source, texts)
        for output in outputs:
            reading.check_output_differs(output, reference, texts, learns)


def _rows_that_count(
    sides: _Sides, texts: Mapping[Side, list[str | None]], alignment: Alignment, take: str | None
) -> list[int]:
    outputs = list(sides.outputs.values())
    optional = {"source": sides.source, "document": sides.document}
    asked_for = [
        side for role, side in optional.items() if side is not None and role not in sides.implied
    ]

    kept = KeptRows(alignment, texts, sides.references, take)
    kept.leave_out_by_state(outputs)
    kept.leave_out_unreadable()
    kept.leave_out_lacking([*asked_for, *outputs])
    if sides.source is not None:
        kept.leave_out_source_copies(sides.source)
    kept.leave_out_unread(outputs)
    return kept.rows


def _corpus(
    sides: _Sides,
    kept: Mapping[Side, list[str | None]],
    alignment: Alignment,
    rows: list[int],
    options: ReadOptions,
) -> Corpus:
    """Return the test set that these rows make."""
    reference_columns = []
    for side in sides.references:
        column = kept[side]
        output_texts = (text for output in sides.outputs.values() for text in kept[output])
        needs_joining = not (options.join_subwords or options.raw_text) and is_in_pieces(
            column, output_texts
        )
        if needs_joining:
            notice(
                f"{side.layout.where} is in subword pieces, and the output is not, so the pieces were joined"
            )
        if needs_joining or options.join_subwords:
            column = [text and join_subwords(text) for text in column]
        reference_columns.append(column)
    references = [
        present_references(row, options.raw_text) for row in zip(*reference_columns, strict=True)
    ]

    docs = None
    if sides.document is not None:
        lines = alignment.lined_up(sides.document, sides.document.lines)
        docs = as_labels(
            kept[sides.document], sides.document, "document id", [lines[row] for row in rows]
        )
    stated_languages = [
        side.lang for side in [*sides.references, *sides.outputs.values()] if side.lang
    ]
    return Corpus(
        references=references or [()] * len(rows),
        sources=None if sides.source is None else _filled(kept[sides.source]),
        docs=docs,
        lang=options.lang or next(iter(stated_languages), None),
        origin=sides.all[0].layout.where,
        raw_text=options.raw_text,
    )


def _provenance(reader: Reader, sides: _Sides, alignment: Alignment, rows: list[int]) -> Provenance:
    layout = alignment.layout
    direction = None
    if sides.references and sides.source is not None:
        direction = reading.assumed_direction(sides.references[0], sides.source)
    return Provenance(
        inputs=[
            replace(record, left_out=max(record.segments - len(rows), 0))
            for record in reader.inputs
        ],
        layout=replace(layout, kept=rows if len(rows) < layout.size else None),
        lines=None if alignment.lines is None else [alignment.lines[row] for row in rows],
        implied=frozenset(sides.implied),
        normalised=reader.normalised,
        assumed_direction=direction,
    )


def _context(
    reader: Reader, sides: _Sides, alignment: Alignment, rows: list[int]
) -> dict[str, list[Any]]:
    """Return the documents, editors, engines and times that the post-edits' own table has for these rows."""
    post_edits = _first(sides.references)
    if post_edits is None or post_edits.columns is None:
        return {}
    columns = post_edits.columns
    table = columns.table
    found: dict[str, list[Any]] = {}
    if documents := columns.every("document") or columns.every("file"):
        found["document"] = table.column(documents[0])
    if engines := columns.every("system"):
        found["engine"] = table.column(engines[0])

    prose = {text for side in sides.all if side is not sides.document for text in side.texts}
    if (index := editor_column(table, prose)) is not None:
        found["editor"] = table.column(index)
        reader.record(table, {"editor": [index]})
    for role, column in [("time", time_column(table)), ("time spent", spent_column(table))]:
        if column is not None:
            found[role] = column[1]
            reader.record(table, {role: [column[0]]})

    lined_up = {role: alignment.lined_up(post_edits, cells) for role, cells in found.items()}
    return {role: [cells[row] or "" for row in rows] for role, cells in lined_up.items()}


def _with_context(corpus: Corpus, context: Mapping[str, list[Any]], has_documents: bool) -> Corpus:
    return replace(
        corpus,
        editors=context.get("editor"),
        times=without_gaps(context.get("time", ())),
        doc_names=(corpus.docs or context.get("document")) if has_documents else None,
        engines=context.get("engine"),
        seconds=[seconds or 0.0 for seconds in context.get("time spent", ())],
    )


def _filled(texts: Sequence[str | None]) -> list[str]:
    return [text or "" for text in texts]


def _first(sides: Sequence[Side]) -> Side | None:
    return sides[0] if sides else None
