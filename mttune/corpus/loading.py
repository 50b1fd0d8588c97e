"""The one way in: from what a command was given to a test set, with system output lined up with it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from mttune.corpus.checks.output import checked_output, join_subwords
from mttune.corpus.checks.selection import by_kind, not_outputs, untouched
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.records import is_tabular
from mttune.corpus.formats.standing import CONFIRMED
from mttune.corpus.lining_up import Layout, line_up
from mttune.corpus.read_options import ALL, ReadOptions
from mttune.corpus.roles.context import editor_column, spent_column, time_column, without_gaps
from mttune.corpus.sides import Reader, Side
from mttune.corpus.testset import Corpus, InputFile, Provenance, References, Text, is_file, present_references
from mttune.errors import InputError, error_at
from mttune.support.files import split_part
from mttune.support.messages import counted, first_lines, notice

# One text, several files, or texts by system name.
Outputs: TypeAlias = Text | Sequence[os.PathLike[str]] | Mapping[str, Text]
_Texts: TypeAlias = Mapping[Side, list[str | None]]  # lined up

NO_DOCUMENTS = "none"

_PLAIN = ReadOptions()


class NoReferences(InputError):
    """There is nothing to judge the output against."""


@dataclass(frozen=True)
class Loaded:
    corpus: Corpus
    outputs: dict[str, list[str]]  # by system name
    written: dict[str, list[str]]  # the same without Unicode normalisation, where that was asked for


def load_corpus(
    references: References | None = None,
    sources: Text | None = None,
    docs: Text | None = None,
    options: ReadOptions = _PLAIN,
) -> Corpus:
    return load_test_set({}, references, sources, docs, options, wants_references=False).corpus


def load_test_set(
    outputs: Mapping[str, Any],
    references: References | None = None,
    sources: Text | None = None,
    docs: Text | None = None,
    options: ReadOptions = _PLAIN,
    *,
    wants_references: bool = True,
    keep_untranslated: bool = False,
    to_correct: bool = False,
    with_context: bool = False,
) -> Loaded:
    """Read each side, take from its file whatever was not given, and keep the segments that every side has.

    Output that is `to_correct` comes from every engine in its file, and also as it was written.
    `with_context` also reads who made each post-edit, when, and in which document.
    """
    reader = Reader(options, every_output=to_correct)
    streams = enumerate(_streams(references), 1)
    wanted = [side for n, text in streams for side in reader.sides(text, "reference", f"reference list {n}")]
    source = None if sources is None else reader.side(sources, "source", "the source list")
    systems = _output_sides(reader, outputs, wanted)
    given = [*wanted, *filter(None, [source]), *systems.values()]
    implied = set()

    def from_files(role: str, holders: Sequence[Side]) -> list[Side]:
        found = next(filter(None, (reader.implied(side, role) for side in holders)), [])
        implied.update([role] if found else [])
        return found

    if not wanted and wants_references:
        wanted = from_files("reference", [*systems.values(), *given])
        taken = {(side.layout.where, side.index) for side in systems.values()}
        wanted = [side for side in wanted if (side.layout.where, side.index) not in taken]
    source = source or next(iter(from_files("source", given)), None)
    if docs is None:
        document = next(iter(from_files("document", given)), None)
    else:
        document = None if is_no_documents(docs) else reader.side(docs, "document", "the document id list")
    sides = [*wanted, *filter(None, [source, document]), *systems.values()]
    if empty := [side.layout.where for side in sides if not side.texts]:
        raise InputError(f"{empty[0]} is empty")
    if not wanted and not keep_untranslated and (source is None or (wants_references and sources is None)):
        raise _no_references(given)
    _check_frames(sides)
    spine = next((side for side in sides if side.layout.ids or side.layout.docs or side.layout.sources), sides[0])
    texts = {side: line_up(side.texts, side.layout, spine.layout) for side in sides}
    rows = list(range(spine.layout.size))
    if not keep_untranslated:
        asked = [side for side, given in [(source, sources), (document, docs)] if side and given is not None]
        rows = _without(spine, rows, _passed_over(spine, wanted, texts, systems.values(), options.take))
        others = {side: texts[side] for side in [*asked, *systems.values()]}
        rows = _translated(spine, rows, [texts[side] for side in wanted], others)
        if len(wanted) == len(systems) == 1:
            [output] = systems.values()
            rows = _without(spine, rows, _untouched(wanted[0], output, texts, spine, rows, options.take))

    def kept(side: Side) -> list[str]:
        return [texts[side][row] or "" for row in rows]

    columns = [[texts[side][row] for row in rows] for side in wanted]
    if options.join_subwords:
        columns = [[text and join_subwords(text) for text in column] for column in columns]
    by_segment = [present_references(row, options.raw_text) for row in zip(*columns, strict=True)] or [()] * len(rows)
    context = {}
    if with_context and wanted:
        prose = {text for side in sides if side is not document for text in side.texts}
        context = _context(reader, wanted[0], prose, spine, rows)
    all_lines = spine.columns.table.lines if spine.columns else None
    provenance = Provenance(
        [replace(each, left_out=max(each.segments - len(rows), 0)) for each in reader.inputs],
        replace(spine.layout, kept=rows if len(rows) < spine.layout.size else None),
        None if all_lines is None else [all_lines[row] for row in rows],
        frozenset(implied),
        reader.normalised,
    )
    lang = options.lang or next((side.lang for side in [*wanted, *systems.values()] if side.lang), None)
    ids = None if document is None else _labels(kept(document), document, "document id", rows)
    origin = sides[0].layout.where
    corpus = Corpus(by_segment, kept(source) if source else None, ids, lang, origin, provenance, options.raw_text)
    if with_context:
        names = None if is_no_documents(docs) else ids or context.get("document")
        times = without_gaps(context.get("time", ()))
        corpus = replace(corpus, editors=context.get("editor"), times=times, doc_names=names)
        corpus = replace(corpus, engines=context.get("engine"), seconds=[s or 0.0 for s in context.get("spent", ())])
    _notice_self_comparison(wanted, systems)
    written = {
        name: line_up(side.written or [], side.layout, spine.layout) for name, side in systems.items() if to_correct
    }
    checked = {
        name: checked_output(kept(side), side.layout.where, by_segment, options.join_subwords)
        for name, side in systems.items()
    }
    return Loaded(corpus, checked, {name: [each[row] or "" for row in rows] for name, each in written.items()})


def _context(reader: Reader, edits: Side, texts: set[Any], spine: Side, rows: list[int]) -> dict[str, list[Any]]:
    """The editors, engines, times and documents that the post-edits' own table has for these rows of the spine."""
    if (columns := edits.columns) is None:
        return {}
    table, documents = columns.table, columns.every("document") or columns.every("file")
    found: dict[str, list[Any]] = {"document": table.column(documents[0])} if documents else {}
    if (index := editor_column(table, texts)) is not None:
        found["editor"] = table.column(index)
        reader.record(table, {"editor": [index]})
    if dated := time_column(table):
        found["time"] = dated[1]
        reader.record(table, {"time": [dated[0]]})
    if spent := spent_column(table):
        found["spent"] = spent[1]
        reader.record(table, {"time spent": [spent[0]]})
    if engines := [table.column(index) for index in columns.every("system")]:
        found["engine"] = engines[0]
    lined_up = {role: line_up(cells, edits.layout, spine.layout) for role, cells in found.items()}
    return {role: [cells[row] or "" for row in rows] for role, cells in lined_up.items()}


def load_to_correct(
    reader: Reader, outputs: Mapping[str, Any], sources: Text | None
) -> tuple[dict[str, list[str]], list[str] | None, Side]:
    """New output as it is written, with no segment left out; its sources; and the first output's side."""
    systems = _output_sides(reader, outputs, [])
    first = next(iter(systems.values()))
    if sources is None:
        source = next(iter(reader.implied(first, "source")), None)
    else:
        source = reader.side(sources, "source", "the source list")
    _check_frames([*systems.values(), *filter(None, [source])])
    written = {
        name: [text or "" for text in line_up(side.written or [], side.layout, first.layout)]
        for name, side in systems.items()
    }
    matched = line_up(source.texts, source.layout, first.layout) if source else []
    if source and sources is not None and (missing := matched.count(None)):
        notice(f"{source.layout.where} has no source for {counted(missing, 'segment')} of {first.layout.where}")
    return written, [text or "" for text in matched] if source else None, first


def is_no_documents(docs: Any) -> bool:
    return is_file(docs) and Path(docs).name == NO_DOCUMENTS and not Path(docs).exists()


def _streams(references: Any) -> list[Any]:
    if references is None:
        return []
    if is_file(references) or is_tabular(references) or hasattr(references, "notna"):
        return [references]
    items = list(references)
    return [items] if items and all(isinstance(item, str | float | None) for item in items) else items


def _output_sides(reader: Reader, outputs: Mapping[str, Any], references: Sequence[Side]) -> dict[str, Side]:
    systems = {}
    for name, text in outputs.items():
        where = "the hypothesis list" if len(outputs) == 1 else f"the hypothesis list {name!r}"
        sides = reader.sides(text, "hypothesis", where, [side.layout.where for side in references])
        prefix = "" if len(outputs) == 1 else f"{name.removesuffix('#*')}#"
        for side in sides:
            systems[name if len(sides) == 1 else prefix + side.label] = side
    return systems


def _no_references(given: Sequence[Side]) -> InputError:
    advice = "give references (-r), or sources (-s) for a metric that needs no reference"
    side = next((side for side in given if side.columns), None)
    if side is None or side.columns is None:
        return NoReferences(advice)
    table, prose = side.columns.table, list(filter(side.columns.holds_prose, side.columns.unknown()))
    if others := [f"-r '{table.where}#{side.columns.spelling(index)}'" for index in prose if index != side.index]:
        return InputError(f"{table.where}: no column is plainly the post-edit; choose with {' or '.join(others)}")
    return NoReferences(f"{table.where} does not hold both raw output and a post-edit; {advice}")


def _check_frames(sides: Sequence[Side]) -> None:
    """pandas would pair rows by their index, and we by their place. Where the two differ, neither is safe."""
    first, *others = [side for side in sides if side.frame_index is not None] or [sides[0]]
    for other in others:
        if other.frame_index != first.frame_index and set(other.frame_index or ()) == set(first.frame_index or ()):
            raise InputError(
                f"{other.layout.where} and {first.layout.where} have the same index in different orders;"
                " pair them with sort_index(), or by place with tolist()"
            )


def _passed_over(
    spine: Side, references: list[Side], texts: _Texts, outputs: Iterable[Side], take: str | None
) -> list[str]:
    """For each row, its kind if it is not the machine's, or has only references that nobody confirmed."""
    marks = []
    for side in outputs:
        if (columns := side.columns) and columns.role(side.index) != "other match":
            is_target = columns.role(side.index) == TRANSLATION
            marks.append((side, not_outputs(columns.standings, is_target, side.layout.where, take)))
    kinds = [line_up(each, side.layout, spine.layout) for side, each in marks if any(each)]
    for side in (side for side in references if any(side.passed_over)):
        rows = enumerate(line_up(side.passed_over, side.layout, spine.layout))
        kinds.append([kind if all(texts[each][row] is None for each in references) else "" for row, kind in rows])
    return [next(filter(None, row), "") for row in zip(*kinds, strict=True)]


def _untouched(edits: Side, output: Side, texts: _Texts, spine: Side, rows: list[int], take: str | None) -> list[str]:
    states: list[str | None] = [each.state for each in edits.columns.standings] if edits.columns else []
    if not (output.columns and output.columns.standings):  # any other output may just agree with a translation
        states = [state if state == CONFIRMED else None for state in states]
    told = line_up(states, edits.layout, spine.layout) if states else [None] * spine.layout.size
    same = [texts[edits][row] == texts[output][row] for row in rows]
    return untouched(same, [told[row] for row in rows], edits.layout.where, take)


def _without(spine: Side, rows: list[int], kinds: Sequence[str]) -> list[int]:
    """The rows whose kind is blank. The user is told of the rest."""
    if not any(kinds):
        return rows
    where, advice = spine.layout.where, f"--take {ALL} uses them anyway"
    if all(kinds):
        raise InputError(f"{where}: no segment is confirmed machine output ({by_kind(kinds)}); {advice}")
    dropped = [row for row, kind in zip(rows, kinds, strict=True) if kind]
    count = f"{counted(len(dropped), 'segment')} of {spine.layout.size:,}"
    notice(f"{where}: left out {count} ({_lines(spine, dropped)}): {by_kind(kinds)}; {advice}")
    return [row for row, kind in zip(rows, kinds, strict=True) if not kind]


def _lines(spine: Side, rows: list[int]) -> str:
    return first_lines([spine.columns.table.rows[row][0] if spine.columns else row + 1 for row in rows])


def _translated(spine: Side, rows: list[int], references: list[list[str | None]], others: _Texts) -> list[int]:
    """The rows that have a reference and every other side. The user is told of the rest."""
    where = spine.layout.where
    lacks = {}
    if references and None in references[0]:
        lacks["no post-edit or reference"] = [
            all(text is None for text in row) for row in zip(*references, strict=True)
        ]
    lacks |= {
        f"no {side.label!r} in {side.layout.where}": [text is None for text in texts]
        for side, texts in others.items()
        if None in texts
    }
    for reason, lacking in lacks.items():
        dropped, rows = [row for row in rows if lacking[row]], [row for row in rows if not lacking[row]]
        if not rows:
            raise InputError(f"{where}: no segment is translated on every side; {len(dropped):,} have {reason}")
        if dropped:
            is_sheet = spine.columns is not None and spine.columns.table.roles is None
            advice = "; if a blank means that the output needed no edit, pass --blank-unchanged" if is_sheet else ""
            notice(
                f"{where}: left out {counted(len(dropped), 'untranslated segment')} of {spine.layout.size:,},"
                f" with {reason} ({_lines(spine, dropped)}){advice}"
            )
    return rows


def _notice_self_comparison(references: Sequence[Side], systems: Mapping[str, Side]) -> None:
    for side in systems.values():
        places = [(each.layout.where, each.index) for each in references]
        if side.columns and (side.layout.where, side.index) in places:
            notice(f"{side.layout.where}: {side.label!r} is both the output and a reference")


def _labels(texts: Sequence[str], side: Side, what: str, rows: Sequence[int]) -> list[str]:
    labels = [text.strip() for text in texts]
    if "" in labels:
        row = rows[labels.index("")]
        line = side.columns.table.rows[row][0] if side.columns and row < side.layout.size else row + 1
        raise error_at(side.layout.where, line, f"the {what} is blank")
    return labels


def _beside(side: Side, corpus: Corpus, *, is_output: bool = True) -> list[str | None]:
    """A side, lined up with a corpus that is already read."""
    spine = corpus.provenance.layout or Layout(corpus.origin, len(corpus))
    texts = line_up(side.texts, side.layout, spine if is_output else replace(spine, hint=""))
    return texts if spine.kept is None else [texts[row] for row in spine.kept]


def load_labels(labels: Text, role: str, corpus: Corpus, options: ReadOptions) -> list[str]:
    """A document id or a domain for each segment of `corpus`."""
    side = Reader(options).side(labels, role, f"the {role} list")
    return _labels([text or "" for text in _beside(side, corpus, is_output=False)], side, role, range(len(corpus)))


def load_output(text: Text, corpus: Corpus, options: ReadOptions = _PLAIN) -> tuple[list[str], list[InputFile]]:
    """One translation for each segment of a test set that is fixed, so that a missing one is empty."""
    reader = Reader(options)
    side = reader.side(text, "hypothesis", "the hypothesis list")
    is_whole_cat_file = side.columns and side.columns.table.roles and split_part(str(text))[1] is None
    if is_whole_cat_file and (targets := Reader(options).implied(side, "reference")):
        # A CAT file's target is its output, unless that is the post-edit which the test set was taken from.
        edited = zip(_beside(targets[0], corpus), corpus.references, strict=True)
        if any(target is not None and target not in references for target, references in edited):
            reader = Reader(options)
            side = reader.side(text, "hypothesis", "the hypothesis list", [corpus.origin])
    texts = _beside(side, corpus)
    if missing := texts.count(None):
        notice(f"{side.layout.where} lacks {counted(missing, 'segment')} of {corpus.origin}; each counts as empty")
    filled = [text or "" for text in texts]
    return checked_output(filled, side.layout.where, corpus.references, options.join_subwords), reader.inputs


def read_segments(text: Any, name: str, options: ReadOptions = _PLAIN, role: str = "reference") -> list[str]:
    """One side alone, such as text to train on, without the segments that lack it."""
    sides = Reader(options).sides(text, role, name)
    return [segment for side in sides for segment in side.texts if segment is not None]
