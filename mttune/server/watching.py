"""`mttune serve --watch`: learning from the TMX, XLIFF and PO files that a CAT tool saves.

The watched folder is polled, since change events do not cross a network share. `run` is the
server's MT engine with its log of post-edits. "Raw output" is the engine's translation before any
correction.
"""

import os
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mttune.corpus.formats.bundles import is_cat_name
from mttune.corpus.formats.table import as_cell
from mttune.corpus.read_options import SURE, ReadOptions
from mttune.corpus.roles.context import editor_column, time_column
from mttune.corpus.roles.selection import reasons_to_skip_outputs
from mttune.corpus.sides import InputReader
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.pipeline.revisions import without_outdated
from mttune.server.languages import AUTO
from mttune.server.limits import MAX_SEGMENT_CHARACTERS
from mttune.server.safe_logging import call_without_logging
from mttune.server.served_run import ServedRun
from mttune.support.files import text_digest
from mttune.support.messages import notice, pluralise

_POST_EDITS_PER_BATCH = 20  # requests wait while one batch is learned, so it is small
_POLLS_UNTIL_STABLE = 2  # a file is read once this many polls have seen the same size and time
_POLLS_UNTIL_RETRY = 60  # after an error, an unchanged file is read again this many polls later


class _FileState(NamedTuple):
    """A watched file as one poll saw it. A file that has been saved again has a different state."""

    name: str  # its path, relative to the watched folder
    size: int
    modified_ns: int


def watch(run: ServedRun, folder: Path) -> Iterator[bool]:
    """Poll a folder for ever, and learn from each file that is new or changed, once it is stable.

    This is a generator, so that its caller can pause or stop between steps. It yields False after
    each batch of post-edits, and True at the end of each poll, when there is no more to do for now.
    What goes wrong with a file is put in `run.watch_problems`.
    """
    # A file is read when its countdown reaches 0. The countdown then goes on below 0.
    countdowns: dict[_FileState, int] = {}
    while True:
        countdowns = {
            file: countdowns.get(file, _POLLS_UNTIL_STABLE) - 1 for file in _list_cat_files(folder)
        }
        # Forget the problems of files that are gone.
        run.watch_problems = {
            file.name: run.watch_problems[file.name]
            for file in countdowns
            if file.name in run.watch_problems
        }

        due_files = [file for file, countdown in countdowns.items() if countdown == 0]
        for file in due_files:
            path = folder / file.name
            try:
                problem = yield from _learn_from_file(run, path, doc=as_cell(file.name))
            except Exception as error:
                # One file must not end the watch, and the disk or the engine may recover.
                problem = str(getattr(error, "detail", error))  # an HTTPException has a `detail`
                countdowns[file] = _POLLS_UNTIL_RETRY
            _set_problem(run, file.name, path, problem)
        yield True


def _set_problem(run: ServedRun, name: str, path: Path, problem: str) -> None:
    """Replace what the status page says about a watched file. An empty `problem` clears it.

    The log gets only a general notice, since the problem may quote the file's text.
    """
    run.watch_problems.pop(name, None)
    if not problem:
        return
    if not problem.startswith(str(path)):
        problem = f"{path}: {problem}"
    run.watch_problems[name] = as_cell(problem)  # replaces lone surrogates, which a path may have
    notice("a watched file is half-written, or cannot be learned from in full; see the status page")


def _list_cat_files(folder: Path) -> Iterator[_FileState]:
    """Yield the state of each file in a folder or its subfolders that has a CAT format's suffix."""
    for parent, subfolders, file_names in os.walk(folder):
        if "omegat.project" in file_names:
            # An OmegaT project's other translation memories are copies, or other people's.
            subfolders.clear()
            file_names = ["omegat/project_save.tmx"]

        names = [str(Path(parent, file_name).relative_to(folder)) for file_name in file_names]
        for name in sorted(filter(is_cat_name, names)):
            try:
                status = (folder / name).stat()
            except OSError:
                continue
            yield _FileState(name, status.st_size, status.st_mtime_ns)


def _learn_from_file(run: ServedRun, path: Path, doc: str) -> Generator[bool, None, str]:
    """Learn from a file's post-edits as the document `doc`, yielding False after each batch.

    Return a note on any that were left out, or else an empty string.

    The hashes of the post-edits that were learned are stored, and those are skipped the next time.
    So saving the file again does not bring back a post-edit that was since revised or forgotten.
    """
    # A row that is dated before an earlier row of the same segment is dropped.
    post_edits = without_outdated(call_without_logging(_read_post_edits, run, path, doc))
    digests = [text_digest(_texts_of(post_edit)) for post_edit in post_edits]
    storage_key = f"watched {text_digest([doc])}"
    # A "fact" is a value that the server stores in the run's folder, to outlast a restart.
    learned_digests = set(digests).intersection(run.served.get_fact(storage_key) or ())

    to_learn = []
    for digest, post_edit in zip(digests, post_edits, strict=True):
        is_too_long = any(len(text) > MAX_SEGMENT_CHARACTERS for text in _texts_of(post_edit))
        if digest not in learned_digests and not is_too_long:
            to_learn.append((digest, post_edit))

    for first in range(0, len(to_learn), _POST_EDITS_PER_BATCH):
        batch = to_learn[first : first + _POST_EDITS_PER_BATCH]
        are_new = run.learn([post_edit for _, post_edit in batch])
        for (digest, _), is_new in zip(batch, are_new, strict=True):
            if is_new is not None:  # None means that no raw output was found for it
                learned_digests.add(digest)
        yield False
    run.served.set_fact(storage_key, sorted(learned_digests))

    left_out = len(set(digests) - learned_digests)
    if not left_out:
        return ""
    return f"left out {pluralise(left_out, 'segment')}, too long or with no raw output known"


def _texts_of(post_edit: PostEdit) -> list[str]:
    """Return a post-edit's source, raw output and edited text."""
    return [post_edit.source, post_edit.output, post_edit.post_edit]


def _read_post_edits(run: ServedRun, path: Path, doc: str) -> list[PostEdit]:
    """Return the confirmed post-edits of machine output in a CAT file, as the document `doc`.

    The raw output is empty where the file does not keep it. Raise an error if the file has no
    source text, or is for another language pair than the run.
    """
    target_lang = None if run.languages.target == AUTO else run.languages.target
    # SURE leaves out segments whose state does not show whether they were reviewed.
    reader = InputReader(ReadOptions(lang=target_lang, take=SURE))

    # The file is read as a table, and a "side" is one of its columns of text. `implied` finds the
    # same table's sides in another role: "source", or "hypothesis" for the raw output.
    target_side = reader.side(path, "reference", doc)
    source_sides = reader.implied(target_side, "source")
    if target_side.columns is None or not source_sides:
        raise InputError("it holds no source text")
    source_side = source_sides[0]
    table = target_side.columns.table

    # A TMX file's columns are named for their languages.
    header_lang = table.header[source_side.index] if table.format == "TMX" else AUTO
    run.check_and_set_languages(table.source_lang or header_lang, target_side.lang or AUTO)

    missing_column = [None] * len(target_side.texts)
    output_sides = reader.implied(target_side, "hypothesis")
    outputs: Sequence[str | None] = output_sides[0].texts if output_sides else missing_column
    editor_index = editor_column(table, set(target_side.texts))
    editors = missing_column if editor_index is None else table.column(editor_index)
    _, times = time_column(table) or (None, missing_column)
    # For each row, why it is no machine output (as for a memory's match), or else an empty string.
    # The argument False says that the output is not the file's current target text.
    exclusions = (
        reasons_to_skip_outputs(target_side.columns.statuses, False, doc, SURE) or missing_column
    )

    post_edits = []
    for source, output, target, editor, edited_at, exclusion in zip(
        source_side.texts, outputs, target_side.texts, editors, times, exclusions, strict=True
    ):
        if source and target and not exclusion:
            post_edits.append(
                PostEdit(source, output or "", target, doc=doc, editor=editor or "", time=edited_at)
            )
    return post_edits
