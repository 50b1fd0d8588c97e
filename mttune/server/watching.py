"""The watched folder, into which a tool saves its files. It is polled, which works on a network share too."""

import os
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path

from mttune.corpus.formats.bundles import is_cat_name
from mttune.corpus.formats.table import as_cell
from mttune.corpus.read_options import SURE, ReadOptions
from mttune.corpus.roles.context import editor_column, time_column
from mttune.corpus.roles.selection import not_outputs
from mttune.corpus.sides import Reader
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.pipeline.revisions import without_outdated
from mttune.server.guards import MOST_CHARACTERS, quietly
from mttune.server.served_run import AUTO, ServedRun
from mttune.support.files import text_digest
from mttune.support.messages import counted, notice

_AT_ONCE = 20  # requests wait while so many are learned
_LOOKS_BEFORE_A_RETRY = 60


def watch(run: ServedRun, folder: Path) -> Iterator[bool]:
    """It yields often, so that it can be left: True when it has looked at every file, and should pause."""
    waits: dict[
        tuple[str, int, int], int
    ] = {}  # by name, size and time: the looks until the file is read
    while True:
        waits = {
            file: waits.get(file, 2) - 1 for file in _files(folder)
        }  # so it must stay the same for two
        run.problems = {name: run.problems[name] for name, *_ in waits if name in run.problems}
        for file in [file for file, wait in waits.items() if wait == 0]:
            path = folder / file[0]
            try:
                problem = yield from _learn_from(run, path, as_cell(file[0]))
            except (
                Exception
            ) as error:  # one file must not end the watch, and the disk or the engine may recover
                problem, waits[file] = str(getattr(error, "detail", error)), _LOOKS_BEFORE_A_RETRY
            run.problems.pop(file[0], None)
            if problem:
                run.problems[file[0]] = as_cell(
                    problem if problem.startswith(str(path)) else f"{path}: {problem}"
                )
                notice(
                    "a watched file is half-written, or cannot be learned from in full; see the status page"
                )
        yield True


def _files(folder: Path) -> Iterator[tuple[str, int, int]]:
    for parent, folders, names in os.walk(folder):
        if "omegat.project" in names:  # its other memories are copies, or other people's
            folders[:], names = [], ["omegat/project_save.tmx"]
        for name in sorted(
            filter(is_cat_name, (str(Path(parent, each).relative_to(folder)) for each in names))
        ):
            with suppress(OSError):
                yield name, (status := (folder / name).stat()).st_size, status.st_mtime_ns


def _learn_from(run: ServedRun, path: Path, doc: str) -> Generator[bool, None, str]:
    """Learn a file's post-edits, yielding after each batch, and return a note on any that were left out.

    Only what has changed in the file is learned, so what was since revised or forgotten does not come back.
    """
    rows = without_outdated(quietly(_confirmed, run, path, doc))
    digests = [text_digest(_texts(row)) for row in rows]
    fact_key = f"watched {text_digest([doc])}"
    learned = set(digests).intersection(run.served.fact(fact_key) or ())

    fresh = []
    for digest, row in zip(digests, rows, strict=True):
        if digest not in learned and max(map(len, _texts(row))) <= MOST_CHARACTERS:
            fresh.append((digest, row))
    for first in range(0, len(fresh), _AT_ONCE):
        batch = fresh[first : first + _AT_ONCE]
        answers = run.learn([row for _, row in batch])
        for (digest, _), is_new in zip(batch, answers, strict=True):
            if is_new is not None:
                learned.add(digest)
        yield False
    run.served.record(fact_key, sorted(learned))

    left_out = len(set(digests) - learned)
    return (
        f"left out {counted(left_out, 'segment')}, too long or with no raw output known"
        if left_out
        else ""
    )


def _texts(edit: PostEdit) -> list[str]:
    return [edit.source, edit.output, edit.post_edit]


def _confirmed(run: ServedRun, path: Path, doc: str) -> list[PostEdit]:
    reader = Reader(
        ReadOptions(lang=None if run.languages[1] == AUTO else run.languages[1], take=SURE)
    )
    edits = reader.side(path, "reference", doc)
    if edits.columns is None or not (sources := reader.implied(edits, "source")):
        raise InputError("it holds no source text")
    table, blank = edits.columns.table, [None] * len(edits.texts)
    source_lang = table.header[sources[0].index] if table.format == "TMX" else AUTO
    run.settle_languages(table.source_lang or source_lang, edits.lang or AUTO)
    outputs = next((side.texts for side in reader.implied(edits, "hypothesis")), blank)
    editors = (
        blank if (index := editor_column(table, set(edits.texts))) is None else table.column(index)
    )
    times = dated[1] if (dated := time_column(table)) else blank
    kinds = (
        not_outputs(edits.columns.standings, False, doc, SURE) or blank
    )  # a memory's match is no post-edit
    taken = [None if kind else text for text, kind in zip(edits.texts, kinds, strict=True)]
    rows = zip(sources[0].texts, outputs, taken, editors, times, strict=True)
    return [
        PostEdit(src, mt or "", edit, doc=doc, editor=who or "", time=when)
        for src, mt, edit, who, when in rows
        if src and edit
    ]
