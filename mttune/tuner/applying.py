"""`apply`: put new output through what `adapt` learned."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.editing.document import Document
from mttune.corpus.editing.opening import Bundle, as_named, open_document
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.output_name import PLAIN_TEXT, check_name
from mttune.corpus.glossary import for_job
from mttune.corpus.loading import load_to_correct
from mttune.corpus.params_file import BEST, read_params
from mttune.corpus.read_options import ALL, ApplyKeywords, ReadOptions
from mttune.corpus.roles.selection import by_kind, not_to_change
from mttune.corpus.sides import Reader, Side
from mttune.corpus.testset import InputFile, Text, is_file
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import Draft
from mttune.errors import InputError
from mttune.language.phrases import find_phrase
from mttune.pipeline.config.post_edits import ConstraintSpecs, load_constraints
from mttune.pipeline.folder import LOG, MODEL
from mttune.pipeline.stored_stages import load_stages, read_stored_stages
from mttune.support.commits import MANIFEST, finish_commit
from mttune.support.files import PathLike, as_text, files_below, split_part
from mttune.support.messages import counted, notice
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.support.tables import short_repr
from mttune.tuner.run_language import RunLanguage

NEW_COLUMN = "Adapted MT"

_CORRECTED = OutputKind("corrected output", is_quick=True)
_CONTEXT_CHARACTERS = 30


@dataclass(frozen=True)
class Correction:
    """One change, with its evidence. Its segment's number counts from 1."""

    segment: int
    kind: str  # "rewrite", "move", "memory" or "forced"
    old: str
    new: str
    before: str  # the text around it
    after: str
    expected_gain: float  # in words that need not be typed
    places: int  # in the post-edits, where it could have been made
    made: int  # and how often the post-editors made it
    chance: float = 1.0  # that a post-editor would make this very change here


@dataclass(frozen=True)
class ApplyResult:
    translations: list[str]
    changed: int  # segments
    corrections: list[Correction]
    engines: list[str] | None  # the one that each segment comes from, where there are several
    params: dict[str, Any]
    inputs: list[InputFile]
    content: bytes = field(repr=False)  # of the file that is written; empty for a folder

    def __repr__(self) -> str:
        return short_repr(
            self, f"{self.changed:,} of {counted(len(self.translations), 'segment')} corrected"
        )


def apply(
    run: PathLike,
    file: PathLike | None = None,
    output: PathLike | None = None,
    *,
    sources: Text | None = None,
    mt: Outputs | None = None,
    forbid: ConstraintSpecs = (),
    force: ConstraintSpecs = (),
    min_chance: float = 0.0,
    check: str | None = None,
    overwrite: bool = False,
    **reading: Unpack[ApplyKeywords],
) -> ApplyResult:
    """Correct new output with what `adapt` learned.

    run: the folder that `adapt` wrote.
    file: text, a table, XLIFF, PO, subtitles, or a folder or package of such files. It is written back as it came.
    output: where to write the corrected file. By default nothing is written.
    sources: the source text, where `file` does not hold it.
    mt: in place of `file`, the raw output as a file or a list. For several engines, a list of paths or a dictionary
        by name. It is written as plain text.
    forbid, force: as for `adapt`, and added to what was given there.
    lang: the target language, which must be the run's. It picks among a file's languages, and overrules a wrong label.
    encoding, pair_by: how text is read, as for `score`.
    min_chance: make only the learned changes that have at least this chance of being right.
    check: a masked language model, by folder or name, which refuses changes that make the text less fluent. To
        download it, write NAME:fetch=true.
    take: which segments change, beside unreviewed machine output. "sure" leaves those whose file cannot tell, "unsure"
        corrects them, and "all" corrects all that are not locked.
    overwrite: replace files that mttune did not write, or that were edited since.
    """
    if (file is None) == (mt is None):
        raise InputError("give either a file to correct or the raw output (--mt)")
    options = ReadOptions.from_keywords(reading, ApplyKeywords)
    folder = Path(run).parent if Path(run).is_file() else Path(run)
    finish_commit(folder)
    if not ((folder / LOG).is_file() or (folder / MODEL).is_file()):
        advice = (
            "name the run's folder first" if Path(run).is_file() else "mttune adapt learns them"
        )
        raise InputError(f"{run}: no corrections here (it has no {MODEL}); {advice}")
    given = named_outputs(file if mt is None else mt, "mt")
    stored = [folder / name for name in (MANIFEST, LOG, MODEL, BEST)]
    texts_read = [sources, *given.values()]
    if output is not None:
        _check_apart(Path(output), texts_read)
    inputs = [*stored, *texts_read, forbid, force]
    destination = OutputFiles(_CORRECTED, _output_files(file, output), inputs, overwrite)

    stored_stages = read_stored_stages(folder)
    learned_from = [edit.output for edit in stored_stages.post_edits]
    language = RunLanguage(str(run), stored_stages.stages.lang, learned_from, options.lang)
    language.check_option()

    reader = Reader(options, every_output=True)
    outputs, source_texts, side, document = _read(reader, given, sources, in_own_format=mt is None)
    table = side.columns.table if side.columns else None
    if output is not None:
        written = table.format.partition(",")[0] if table and document else PLAIN_TEXT
        check_name(
            output, "a folder or an archive" if isinstance(document, Bundle) else written, file
        )
    stages = load_stages(folder, stored_stages)
    constraints = load_constraints(forbid, force, for_job(options, reader.inputs, stages.lang))
    stages = stages.adjusted(constraints, min_chance, check)
    texts, in_place = (
        stages.lined_up(outputs, source_texts, run),
        document if len(outputs) == 1 else None,
    )
    rows = _rows_to_change(side, source_texts, options.take) if mt is None else range(len(texts[0]))
    numbers, chosen = stages.choose(texts)
    language.check_text(side.layout.where, reader.inputs, [chosen[row] for row in rows])
    kept, whole = [term.old for term in constraints.forbidden if term.old], "\n".join(chosen)
    if kept and not any(any(find_phrase(phrase, whole)) for phrase in kept):
        notice(
            f"--forbid names words of the raw output that must stay, but the raw output has no {kept[0]!r}"
        )
    drafts = [Draft(text, "", Constraints()) for text in chosen]
    corrected = stages.corrections.correct(
        [chosen[row] for row in rows],
        source_texts and [source_texts[row] for row in rows],
        [partial(in_place.takes, row) for row in rows] if in_place else None,
        as_job=True,
    )
    for row, draft in zip(rows, corrected, strict=True):
        drafts[row] = draft
    if doubt := stages.corrections.doubt_about([draft.original for draft in corrected]):
        notice(f"{doubt}; check that {run} is the right folder")
    if in_place:
        _notice_left_out(drafts, in_place)
    return ApplyResult(
        [draft.text for draft in drafts],
        sum(draft.text != draft.original for draft in drafts),
        [each for number, draft in enumerate(drafts, 1) for each in _corrections(number, draft)],
        [stages.choice.engines[number] for number in numbers] if stages.choice else None,
        read_params(folder).recorded if (folder / BEST).is_file() else {},
        reader.inputs,
        _written(document, drafts, output, destination, as_column=in_place is None),
    )


def _output_files(file: PathLike | None, output: PathLike | None) -> list[Path]:
    """Return the files that will be written: `output`, or for a folder one in it for each member."""
    if output is None:
        return []
    if file is not None and (source := Path(split_part(file)[0])).is_dir():
        return [Path(output, member) for member in files_below(source)]
    return [Path(output)]


def _written(
    document: Document | None,
    drafts: Sequence[Draft],
    output: PathLike | None,
    destination: OutputFiles,
    as_column: bool,
) -> bytes:
    """Write any `output`, and return the corrected file's bytes; none for a folder.

    What cannot go down a pipe is given as plain text, unless there is an `output`.
    """
    texts = [draft.text for draft in drafts]
    splices = [draft.splices for draft in drafts]
    if document is None or (output is None and not document.is_text):
        content = as_text(texts).encode()
    elif output is not None and isinstance(document, Bundle) and document.file.is_folder:
        folder = Path(output)
        destination.write(document.folder_contents(folder, document.placed(splices)), folder)
        return b""
    elif as_column:
        content = document.with_column(NEW_COLUMN, texts)
    else:
        content = document.rewritten(document.placed(splices))
    if output is not None:
        destination.write({Path(output): as_named(output, content)})
    return content


def _notice_left_out(drafts: Sequence[Draft], document: Document) -> None:
    hindered = {row for row, draft in enumerate(drafts) if draft.was_hindered}
    crossing = "cross a tag or a line break, or touch protected text"
    for cause, rows in [
        ("pass a length limit", document.too_long),
        (crossing, hindered - document.too_long),
    ]:
        if rows:
            notice(
                f"in {counted(len(rows), 'segment')}, a correction was left out, as it would {cause}"
            )


def _check_apart(output: Path, inputs: Sequence[Any]) -> None:
    """Refuse an output that lies in an input folder, or holds one."""
    place = Path(os.path.realpath(output))
    for folder in map(Path, filter(is_file, inputs)):
        if not folder.is_dir():
            continue
        if place.is_relative_to(folder.resolve()) or folder.resolve().is_relative_to(place):
            raise InputError(
                f"{output} overlaps the input folder {folder}, so it is left alone; name another place"
            )


def _read(
    reader: Reader, given: dict[str, Any], sources: Text | None, in_own_format: bool
) -> tuple[dict[str, list[str]], Sequence[str] | None, Side, Document | None]:
    """Each engine's output as it is written, the sources, the first output's side, and any file to write back."""
    first, lang = next(iter(given.values())), reader.options.lang
    table = reader.table(first)[0] if is_file(first) else None
    if in_own_format and table is not None and table.roles is not None:
        if sources is not None and "source" in table.roles:
            raise InputError(f"{table.where} holds its own source text; leave out -s")
        if (
            len(targets := table.roles.get(TRANSLATION, ())) == 1
        ):  # they are the output, whatever matches it keeps
            given = {"target": f"{split_part(first)[0]}#{targets[0] + 1}"}
    outputs, source_texts, side = load_to_correct(reader, given, sources)
    is_lone_file = len(given) == 1 and is_file(first) and (in_own_format or table is None)
    document = open_document(reader.file(first), table, side.index, lang) if is_lone_file else None
    if not side.texts:
        notice(f"{side.layout.where} is empty")
    return outputs, source_texts if side.texts else [], side, document


def _rows_to_change(side: Side, sources: Sequence[str] | None, take: str | None) -> Sequence[int]:
    """Those of unreviewed machine output. In a CAT file, a copy of the source is no translation."""
    if side.columns is None or not (standings := side.columns.standings):
        return range(len(side.texts))
    copies = sources if sources and side.columns.table.roles else [""] * len(side.texts)
    rows = [row for row, text in enumerate(side.texts) if text and text != copies[row]]
    kinds = not_to_change(
        [standings[row] for row in rows], side.layout.where, take, side.columns.table.format == "PO"
    )
    if count := sum(map(bool, kinds)):
        advice = f"; --take {ALL} corrects any that are not locked" * (take != ALL)
        notice(
            f"{side.layout.where}: left alone {counted(count, 'segment')}: {by_kind(kinds)}{advice}"
        )
    return [row for row, kind in zip(rows, kinds, strict=True) if not kind]


def _corrections(number: int, draft: Draft) -> list[Correction]:
    corrections = []
    for change in sorted(draft.changes, key=lambda change: change.splices):
        before, after = draft.around(change, _CONTEXT_CHARACTERS)
        evidence = change.gain, change.tried, change.made, change.chance
        corrections.append(
            Correction(number, change.kind, change.old, change.new, before, after, *evidence)
        )
    return corrections
