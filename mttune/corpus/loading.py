"""Loading a test set and system outputs from a command's arguments.

Every input goes through the same stages: bytes (`files`), format and table (`formats`), column
roles (`roles`, `sides`), pairing of rows (`lining_up`) and checks (`checks`).

A side is one text in one role, such as the source, a set of references or a system's output. It is
a plain file, a list, or one column of a table. A side is "implied" if the user did not give it, but
another side's table holds it. The anchor is the side that all others are paired with, and `rows`
are numbered as in it.

A side's `texts` are in Unicode NFC unless `raw_text` is set, with None where it has no text;
`written` is the same before normalisation. `side.layout.where` is its name in messages, and
`side.columns` has its table's roles, or is None if it is not in a table. `alignment.line_up` puts a
side's cells in the anchor's order, with None for rows that it lacks. The `check_` functions of
`reading` raise InputError if a file seems to be misread.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mttune.corpus.arguments import is_no_documents
from mttune.corpus.checks import reading
from mttune.corpus.checks.output import clean_output, has_unjoined_subwords, join_subwords
from mttune.corpus.checks.rows import KeptRows
from mttune.corpus.editing_context import read_editing_context, with_editing_context
from mttune.corpus.lining_up.alignment import RowAlignment
from mttune.corpus.lining_up.by_message_key import notice_missing_keys
from mttune.corpus.lining_up.target_keys import find_target_keys
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.picking import KnownTexts, other_translations
from mttune.corpus.sides import InputReader, Side, require_labels
from mttune.corpus.testset import (
    Corpus,
    Provenance,
    References,
    Text,
    UnscoredMessage,
    present_references,
)
from mttune.errors import InputError
from mttune.support.messages import notice, pluralise

_DEFAULTS = ReadOptions()


class NoReferences(InputError):
    """Raised when the inputs hold nothing to score the output against.

    Callers catch it to reword the message for their own command.
    """


@dataclass(frozen=True)
class LoadedTestSet:
    """A test set, and the outputs that are lined up with it."""

    corpus: Corpus
    outputs: dict[str, list[str]]  # by system name
    # The outputs without Unicode normalisation. Empty unless they were loaded `to_correct`.
    written: dict[str, list[str]]
    unscored: list[UnscoredMessage] = field(default_factory=list)


@dataclass
class _Sides:
    """The sides of a test set, each still in its own file's order."""

    references: list[Side]
    source: Side | None
    document: Side | None
    outputs: dict[str, Side]
    implied: set[str]  # the roles of the implied sides

    @property
    def all(self) -> list[Side]:
        """Every side: the references, the source, the document ids, and then the outputs."""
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
    forms_of: Any = None,
) -> LoadedTestSet:
    """Read a test set and outputs, line them up, check them, and keep the usable segments.

    `outputs` maps system names to their texts. The keywords change the reading as follows:

    - `wants_references`: if no references are given, look for them in the other inputs' tables.
    - `keep_untranslated`: leave out no segment, and accept inputs without references.
    - `to_correct`: corrections will be learned. Read every engine's column, return the output also
      as it was written, and do not join subwords unasked.
    - `with_context`: also read each post-edit's editor, time, engine and document.
    - `forms_of`: a further output, or an earlier `Corpus`. If the source is a locale file and there
      are no references, this shows which plural forms the target language has. A `Corpus` also
      keeps its messages in their order.
    """
    reader = InputReader(options, every_output=to_correct)
    sides = _read_sides(reader, outputs, references, sources, docs, wants_references)
    # A reference-free metric can use the source. An implied one counts only if no references are
    # wanted.
    has_source = sources is not None or (sides.source is not None and not wants_references)
    if not (sides.references or has_source or keep_untranslated):
        raise _no_references_error(sides.all)

    target_keys = find_target_keys(
        forms_of, sides.all, sides.source, bool(sides.references), options
    )
    alignment = RowAlignment(sides.all, options.pair_by, target_keys=target_keys)
    texts = {side: alignment.line_up(side, side.texts) for side in sides.all}

    _check_reading(sides, texts, options, is_for_learning=to_correct)
    rows = list(range(alignment.layout.size))
    if not keep_untranslated:
        rows = _rows_to_keep(sides, texts, alignment, options.take, to_correct)
    kept = {side: [cells[row] for row in rows] for side, cells in texts.items()}

    corpus = _make_corpus(sides, kept, alignment, rows, options)
    if corpus.lang is None:
        corpus = replace(corpus, lang=target_keys.lang)
    if with_context:
        prose_sides = [side for side in sides.all if side is not sides.document]
        post_edits = _first(sides.references)
        context = read_editing_context(reader, post_edits, prose_sides, alignment, rows)
        corpus = with_editing_context(corpus, context, has_documents=not is_no_documents(docs))
    corpus = replace(corpus, provenance=_make_provenance(reader, sides, alignment, rows))

    checked = {}
    written = {}
    for name, side in sides.outputs.items():
        where = side.layout.where
        if _is_paired_by_key(side, alignment) and alignment.layout.ids is not None:
            notice_missing_keys(where, [alignment.layout.ids[row] for row in rows], kept[side])
        hypotheses = _none_to_empty(kept[side])
        # This joins subword pieces if need be, and gives notices of mismatched tokenisation.
        checked[name] = clean_output(
            hypotheses, where, corpus.references, options, may_join=not to_correct
        )
        if to_correct:
            as_written = alignment.line_up(side, side.written)
            written[name] = [as_written[row] or "" for row in rows]
    reading.check_language_direction(corpus, checked.values())
    unscored = _unscored_messages(sides, alignment, rows)
    return LoadedTestSet(corpus, checked, written, unscored)


def load_to_correct(
    reader: InputReader, outputs: Mapping[str, Any], sources: Text | None
) -> tuple[dict[str, list[str]], list[str] | None, Side]:
    """Read new output that corrections will be applied to. No segment is left out.

    Return the outputs by system name, without Unicode normalisation; their sources, or None; and
    the first output's side, whose row order they all follow.
    """
    source = None if sources is None else reader.side(sources, "source", "the source list")
    systems = _output_sides(reader, outputs, KnownTexts())
    anchor = next(iter(systems.values()))
    source = source or _first(reader.implied(anchor, "source"))

    sides = list(systems.values())
    if source is not None:
        sides.append(source)
    alignment = RowAlignment(sides, reader.options.pair_by, anchor=anchor)
    written = {}
    for name, side in systems.items():
        written[name] = _none_to_empty(alignment.line_up(side, side.written))
        reading.check_plain_files([side])
    if source is None:
        return written, None, anchor

    source_texts = alignment.line_up(source, source.texts)
    missing = source_texts.count(None)
    if sources is not None and missing:
        segments = pluralise(missing, "segment")
        notice(f"{source.layout.where} has no source for {segments} of {anchor.layout.where}")
    return written, _none_to_empty(source_texts), anchor


def read_segments(
    text: Any, name: str, options: ReadOptions = _DEFAULTS, role: str = "reference"
) -> list[str]:
    """Read a single text, such as training data, and return its segments that are not missing.

    `role` picks the columns if it is a table. `name` is what messages call it if it is in memory.
    """
    segments = []
    for side in InputReader(options).sides(text, role, name):
        reading.check_plain_files([side])
        segments += [segment for segment in side.texts if segment is not None]
    return segments


def _read_sides(
    reader: InputReader,
    outputs: Mapping[str, Any],
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    wants_references: bool,
) -> _Sides:
    """Read the sides that were given, and then add the implied ones."""
    source, reference_sides, known = reader.source_and_references(sources, references)
    sides = _Sides(
        references=reference_sides,
        source=source,
        document=None,
        outputs=_output_sides(reader, outputs, known),
        implied=set(),
    )
    given_sides = sides.all

    def find_implied(role: str, holders: Sequence[Side]) -> list[Side]:
        """Return the sides in a role from the first holder's table with any, and record it."""
        for holder in holders:
            if implied_sides := reader.implied(holder, role):
                sides.implied.add(role)
                return implied_sides
        return []

    if wants_references and not sides.references:
        output_sides = list(sides.outputs.values())
        candidates = find_implied("reference", output_sides + given_sides)
        sides.references = [
            side for side in candidates if not any(map(side.is_same_column, output_sides))
        ]
    if source is None:
        sides.source = _first(find_implied("source", given_sides))
    if docs is None:
        sides.document = _first(find_implied("document", given_sides))
    elif not is_no_documents(docs):
        sides.document = reader.side(docs, "document", "the document id list")

    for side in sides.all:
        if not side.texts:
            raise InputError(f"{side.layout.where} is empty")
    return sides


def _output_sides(
    reader: InputReader, outputs: Mapping[str, Any], known: KnownTexts
) -> dict[str, Side]:
    """Read the outputs, by system name. If a file holds several, each is named by its column."""
    systems = {}
    for name, text in outputs.items():
        if len(outputs) == 1:
            sides = reader.sides(text, "hypothesis", "the hypothesis list", known)
            prefix = ""
        else:
            sides = reader.sides(text, "hypothesis", f"the hypothesis list {name!r}", known)
            # `FILE#*` asks for every column of output. Each is then named `FILE#COLUMN`.
            prefix = f"{name.removesuffix('#*')}#"
        for side in sides:
            systems[name if len(sides) == 1 else prefix + side.label] = side
    return systems


def _no_references_error(sides: Sequence[Side]) -> InputError:
    """Return the error for missing references, naming any columns that might hold them.

    It is a `NoReferences` unless a column of text has no role, in which case the user is asked to
    choose one.
    """
    advice = "give references (-r), or sources (-s) for a metric that needs no reference"
    # Prefer an output's table. Outputs come last among the sides.
    side = _first([side for side in reversed(sides) if side.columns])
    if side is None or side.columns is None:
        return NoReferences(advice)
    where = side.layout.where
    unknown = [index for index in side.columns.unknown_prose() if index != side.index]
    if not unknown:
        return NoReferences(f"{where} does not hold both raw output and a post-edit; {advice}")

    # Prefer the columns whose text resembles this side's.
    likely = other_translations(side.columns, side.index, unknown) or unknown
    arguments = list(map(side.argument, likely))
    choices = " or -r ".join(arguments)
    message = f"{where}: it is not clear which column is the post-edit; choose with -r {choices}"
    if not side.is_named:
        # mttune picked this column itself, so it may have taken the reference for the output.
        message += (
            f"; or if {side.label!r} is itself the reference,"
            f" give {arguments[0]} -r {side.argument()}"
        )
    return InputError(message)


def _check_reading(
    sides: _Sides,
    texts: Mapping[Side, list[str | None]],
    options: ReadOptions,
    is_for_learning: bool,
) -> None:
    """Raise InputError if the lined-up `texts` suggest that a file or a column was misread.

    With `is_for_learning`, a table whose post-edits all equal its output is accepted.
    """
    outputs = list(sides.outputs.values())
    if not options.raw_text:
        reading.check_plain_files([side for side in sides.all if side is not sides.document])
    for side in sides.all:
        reading.check_cells_are_text(side)
    for reference in sides.references:
        if sides.source is not None:
            reading.check_reference_differs(reference, sides.source, texts)
        for output in outputs:
            reading.check_output_differs(output, reference, texts, is_for_learning)


def _rows_to_keep(
    sides: _Sides,
    texts: Mapping[Side, list[str | None]],
    alignment: RowAlignment,
    take: str | None,
    is_for_learning: bool,
) -> list[int]:
    """Return the rows that belong in the test set, and give a notice of those left out.

    `take` is the value of --take, which says what review states count. `texts` is changed in place:
    a reference that only copies the source becomes None.
    """
    outputs = list(sides.outputs.values())
    optional = {"source": sides.source, "document": sides.document}
    # A row must have a source or a document id only if the user gave that side explicitly.
    asked_for = [
        side for role, side in optional.items() if side is not None and role not in sides.implied
    ]

    kept = KeptRows(alignment, texts, sides.references, take)
    kept.leave_out_by_state(outputs)
    kept.leave_out_unreadable()
    # A message that an output lacks counts as empty, but no correction can be learned from it.
    needed = [side for side in outputs if is_for_learning or not _is_paired_by_key(side, alignment)]
    kept.leave_out_incomplete([*asked_for, *needed])
    if sides.source is not None:
        kept.leave_out_source_copies(sides.source)
    kept.leave_out_unreviewed(outputs)
    return kept.rows


def _unscored_messages(
    sides: _Sides, alignment: RowAlignment, kept_rows: list[int]
) -> list[UnscoredMessage]:
    """Return the messages of locale files that have a source, but are not among `kept_rows`."""
    keys = alignment.layout.ids
    if keys is None or not alignment.layout.has_message_keys or sides.source is None:
        return []
    sources = alignment.line_up(sides.source, sides.source.texts)
    reference_columns = [alignment.line_up(side, side.texts) for side in sides.references]
    messages = []
    for row in sorted(set(range(len(keys))).difference(kept_rows)):
        source = sources[row]
        if source:
            references = [text for column in reference_columns if (text := column[row])]
            messages.append(UnscoredMessage(keys[row], source, references))
    return messages


def _is_paired_by_key(side: Side, alignment: RowAlignment) -> bool:
    """Return whether a side or the anchor is a locale file."""
    return side.layout.has_message_keys or alignment.layout.has_message_keys


def _make_corpus(
    sides: _Sides,
    kept: Mapping[Side, list[str | None]],
    alignment: RowAlignment,
    rows: list[int],
    options: ReadOptions,
) -> Corpus:
    """Return the test set for these rows. `kept` has each side's texts in just these rows."""
    outputs = [kept[side] for side in sides.outputs.values()]
    reference_columns = [
        _join_reference_subwords(kept[side], side.layout.where, outputs, options)
        for side in sides.references
    ]
    # Each row's references without the missing ones, or one empty reference if it has none.
    references = [
        present_references(row, options.raw_text) for row in zip(*reference_columns, strict=True)
    ]

    docs = None
    if sides.document is not None:
        all_lines = alignment.line_up(sides.document, sides.document.lines)
        lines = [all_lines[row] for row in rows]
        docs = require_labels(kept[sides.document], sides.document, "document id", lines)
    translations = [*sides.references, *sides.outputs.values()]
    stated_language = next((side.lang for side in translations if side.lang), None)
    return Corpus(
        references=references or [()] * len(rows),
        sources=None if sides.source is None else _none_to_empty(kept[sides.source]),
        docs=docs,
        lang=options.lang or stated_language,
        origin=sides.all[0].layout.where,
        raw_text=options.raw_text,
    )


def _join_reference_subwords(
    references: list[str | None],
    where: str,
    outputs: Sequence[list[str | None]],
    options: ReadOptions,
) -> list[str | None]:
    """Return references with subwords joined, if the user asked or the outputs have no subwords.

    `outputs` has each system's texts, and `where` names the references in the notice.
    """
    if not options.join_subwords:
        output_texts = (text for output in outputs for text in output)
        if options.raw_text or not has_unjoined_subwords(references, output_texts):
            return references
        notice(f"{where} is in subword pieces, and the output is not, so the pieces were joined")
    return [text and join_subwords(text) for text in references]


def _make_provenance(
    reader: InputReader, sides: _Sides, alignment: RowAlignment, rows: list[int]
) -> Provenance:
    """Return the record of which files, columns and rows the test set came from."""
    layout = alignment.layout
    direction = None
    if sides.references and sides.source is not None:
        # None unless the source was chosen only as the first of a table's two languages.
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


def _none_to_empty(texts: Sequence[str | None]) -> list[str]:
    return [text or "" for text in texts]


def _first(sides: Sequence[Side]) -> Side | None:
    return sides[0] if sides else None
