"""`apply`: correct new MT output with what `adapt` learned.

The steps are:

1. Check the run folder, the output path and the language.
2. Read the new output, and find the segments that may change (`apply_files.py`).
3. With several engines, select one translation for each segment.
4. Correct it. A `Draft` is one segment: its `original`, its `changes` and its corrected `text`.
5. Write the corrections back into a copy of the user's file (`apply_files.py`).

A run's `Stages` are what it learned: `choice`, which selects among engines and is None for one
engine, and `corrections`. The corrections rest on the run's post-edits (`LOG`) and on the model
that is built from them (`MODEL`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.editing.document import Document
from mttune.corpus.glossary import with_job_languages
from mttune.corpus.params_file import BEST, read_params
from mttune.corpus.read_options import ApplyKeywords, ReadOptions
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import InputFile, Text
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import Draft
from mttune.corrections.model import CorrectionModel
from mttune.errors import InputError
from mttune.language.phrases import find_phrase
from mttune.pipeline.config.post_edits import ConstraintSpecs, load_terminology
from mttune.pipeline.folder import LOG, MODEL
from mttune.pipeline.stored_stages import load_stages, read_stored_stages
from mttune.support.commits import MANIFEST, finish_commit
from mttune.support.files import PathLike
from mttune.support.messages import notice, pluralise
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.support.tables import short_repr
from mttune.tuner.apply_files import (
    check_name_suits_document,
    check_outside_input_folders,
    correctable_rows,
    files_to_write,
    read_new_output,
    write_corrected,
)
from mttune.tuner.run_language import RunLanguage

# `is_quick` puts off refusing to replace a file until the new content is known to differ.
_CORRECTED_OUTPUT = OutputKind("corrected output", is_quick=True)
_CONTEXT_CHARACTERS = 30  # of text around a change, in its `before` and `after`


@dataclass(frozen=True)
class Correction:
    """One change that `apply` made, with the evidence for it. The fields are JSON keys."""

    segment: int  # counting from 1
    # "rewrite" replaces, adds or drops words, and "move" moves one. "memory" reuses the post-edit
    # of an identical segment, and "forced" is one of the user's terms.
    kind: str
    old: str  # the words that are replaced
    new: str
    before: str  # the text around the change, without it and with it
    after: str
    expected_gain: float  # in words that need not be typed
    places: int  # how often the post-edits that were learned from offered this candidate edit
    made: int  # how often the post-editors made it
    chance: float = 1.0  # the probability that a post-editor would make this very change here


@dataclass(frozen=True)
class ApplyResult:
    """The corrected text that `apply` returns, with each change that it made."""

    translations: list[str]
    changed: int  # the number of segments
    corrections: list[Correction]
    engines: list[str] | None  # the engine that each segment comes from, where there are several
    params: dict[str, Any]  # the run's, from best.toml
    inputs: list[InputFile]  # how the files were read
    content: bytes = field(repr=False)  # of the corrected file; empty for a folder

    def __repr__(self) -> str:
        segments = pluralise(len(self.translations), "segment")
        return short_repr(self, f"{self.changed:,} of {segments} corrected")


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
    file: text, a table, a locale file, XLIFF, PO, subtitles, or a folder or package of the last
        three. The corrected copy has the same format.
    output: where to write the corrected file. By default nothing is written.
    sources: the source text, where `file` does not hold it.
    mt: in place of `file`, the raw output as a file or a list. For several engines, a list of paths
        or a dictionary by name. It is written as plain text.
    forbid, force: as for `adapt`, and added to what was given there.
    lang: the target language, which must be the run's. It picks among a file's languages, and
        overrules a wrong label.
    encoding, pair_by: how text is read, as for `score`.
    min_chance: make only the learned changes that have at least this probability of being right.
    check: a masked language model, by folder or name, which refuses changes that make the text less
        fluent. To download it, write NAME:fetch=true.
    take: which segments change, beside unreviewed machine output. "sure" leaves those whose state
        is unclear, "unsure" corrects them, and "all" corrects all that are not locked.
    overwrite: replace files that mttune did not write, or that were edited since.
    """
    if (file is None) == (mt is None):
        raise InputError("give either a file to correct or the raw output (--mt)")
    keeps_format = mt is None
    options = ReadOptions.from_keywords(reading, ApplyKeywords)
    folder = _find_run_folder(run)

    # Make sure, before any work, that the output will replace no input.
    output_arguments = named_outputs(file if keeps_format else mt, "mt")
    text_arguments = [sources, *output_arguments.values()]
    if output is not None:
        check_outside_input_folders(Path(output), text_arguments)
    run_files = [folder / name for name in (MANIFEST, LOG, MODEL, BEST)]
    inputs = [*run_files, *text_arguments, forbid, force]
    destination = OutputFiles(_CORRECTED_OUTPUT, files_to_write(file, output), inputs, overwrite)

    stored = read_stored_stages(folder)
    known_outputs = [edit.output for edit in stored.post_edits]
    language = RunLanguage(str(run), stored.stages.lang, known_outputs, options.lang)
    language.check_lang_option()

    # `every_output` reads each engine's column of a table that has several.
    reader = InputReader(options, every_output=True)
    new_output = read_new_output(reader, output_arguments, sources, keeps_format)
    if output is not None:
        check_name_suits_document(output, new_output, file)

    stages = load_stages(folder, stored)
    # A glossary is read for the language pair that the files name, or else for the run's language.
    terminology = load_terminology(
        forbid, force, with_job_languages(options, reader.inputs, stages.lang)
    )
    stages = stages.with_user_options(terminology, min_chance, check)

    engine_texts = stages.order_outputs(new_output.texts_by_engine, new_output.sources, run)
    rows: Sequence[int] = range(len(engine_texts[0]))
    if keeps_format:
        rows = correctable_rows(new_output, options.take)
    engine_numbers, texts = stages.choose(engine_texts)
    language.check_text(new_output.side.layout.where, reader.inputs, [texts[row] for row in rows])
    _warn_if_forbidden_words_are_absent(terminology, texts)

    edited_document = new_output.document if new_output.is_edited_in_place else None
    drafts = _correct_rows(stages.corrections, texts, new_output.sources, rows, edited_document)
    language_warning = stages.corrections.wrong_language_warning(
        [drafts[row].original for row in rows]
    )
    if language_warning:
        notice(f"{language_warning}; check that {run} is the right folder")
    if edited_document:
        _warn_of_changes_left_out(drafts, edited_document)

    engines = None
    if stages.choice:
        engines = [stages.choice.engines[number] for number in engine_numbers]
    return ApplyResult(
        translations=[draft.text for draft in drafts],
        changed=sum(draft.text != draft.original for draft in drafts),
        corrections=_list_corrections(drafts),
        engines=engines,
        params=read_params(folder).flat_params if (folder / BEST).is_file() else {},
        inputs=reader.inputs,
        content=write_corrected(new_output, drafts, output, destination),
    )


def _find_run_folder(run: PathLike) -> Path:
    """Return the folder that `run` names or lies in. Raise InputError if it has no corrections."""
    is_file = Path(run).is_file()
    folder = Path(run).parent if is_file else Path(run)
    finish_commit(folder)  # complete any write that was interrupted
    if not ((folder / LOG).is_file() or (folder / MODEL).is_file()):
        advice = "name the run's folder first" if is_file else "mttune adapt learns them"
        raise InputError(f"{run}: no corrections here (it has no {MODEL}); {advice}")
    return folder


def _correct_rows(
    model: CorrectionModel,
    texts: Sequence[str],
    sources: Sequence[str] | None,
    rows: Sequence[int],
    document: Document | None,
) -> list[Draft]:
    """Return a draft of every text, in which only these rows are corrected.

    With a `document`, a change is made only if it can be written back into that file.
    """
    row_texts = [texts[row] for row in rows]
    row_sources = [sources[row] for row in rows] if sources else None
    can_write_back = [partial(document.accepts, row) for row in rows] if document else None
    # `as_job` picks the settings for text that is corrected whole, before any is post-edited.
    corrected = model.correct(row_texts, row_sources, can_write_back, as_job=True)

    # A draft without a source or forced terms leaves its text as it is.
    drafts = [Draft(text, "", Constraints()) for text in texts]
    for row, draft in zip(rows, corrected, strict=True):
        drafts[row] = draft
    return drafts


def _warn_if_forbidden_words_are_absent(terminology: Constraints, texts: Sequence[str]) -> None:
    """Give a notice if the raw output has none of the words that --forbid protects.

    A forbidden term's `old` is the words that it protects, and is empty if it forbids an insertion.
    """
    protected = [term.old for term in terminology.forbidden if term.old]
    if not protected:
        return
    whole_text = "\n".join(texts)
    if not any(any(find_phrase(phrase, whole_text)) for phrase in protected):
        notice(
            "--forbid names words of the raw output that must stay, but the raw output has no"
            f" {protected[0]!r}"
        )


def _warn_of_changes_left_out(drafts: Sequence[Draft], document: Document) -> None:
    """Give a notice for each reason why a correction could not be written into the file.

    `drafts` has one for every row. The document has noted which rows a change would have made too
    long.
    """
    refused_rows = {row for row, draft in enumerate(drafts) if draft.was_blocked_by_file}
    rows_by_cause = {
        "pass a length limit": document.too_long_rows,
        "cross a tag or a line break, or touch protected text": refused_rows
        - document.too_long_rows,
    }
    for cause, rows in rows_by_cause.items():
        if rows:
            segments = pluralise(len(rows), "segment")
            notice(f"in {segments}, a correction was left out, as it would {cause}")


def _list_corrections(drafts: Sequence[Draft]) -> list[Correction]:
    """Return a record of every change in the drafts, in the order of the text."""
    corrections = []
    for segment, draft in enumerate(drafts, 1):
        for change in sorted(draft.changes, key=lambda change: change.splices):
            before, after = draft.excerpt_around(change, _CONTEXT_CHARACTERS)
            correction = Correction(
                segment=segment,
                kind=change.kind,
                old=change.old,
                new=change.new,
                before=before,
                after=after,
                expected_gain=change.gain,
                places=change.opportunities,
                made=change.times_made,
                chance=change.probability,
            )
            corrections.append(correction)
    return corrections
