"""Finding the one test set that several runs share, and the part of it that none was tuned on.

Each run brings its own copy of the test set, if it can still be read, and the user may give one
more. The copies must agree wherever two of them have references, sources or document ids, and each
fills in what the others lack. A run whose copy is gone must recognise the one that results.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import reduce
from typing import Any

import numpy as np

from mttune.comparing.finished_run import DataChanged, DataUnavailable, FinishedRun
from mttune.corpus.against_test_set import load_labels
from mttune.corpus.arguments import is_no_documents
from mttune.corpus.loading import load_corpus
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus, References, Text
from mttune.corpus.text import normalised
from mttune.errors import InputError
from mttune.support.arrays import label_ids
from mttune.support.messages import join_words
from mttune.validation.overlap import Overlap

# The reading options that change a segment's text, and so must apply to the references too.
_TEXT_OPTIONS = ("raw_text", "join_subwords")


def common_options(runs: Sequence[FinishedRun], given: ReadOptions) -> ReadOptions:
    """Return the user's reading options, with the runs' own in place of those that are not set."""
    options_of_runs = [asdict(run.options) for run in runs]
    inherited: dict[str, Any] = {}
    for key, value in asdict(given).items():
        values = sorted({options[key] for options in options_of_runs if options[key]})
        if value or not values:
            continue
        if len(values) > 1:
            raise InputError(
                f"the runs differ in {key} ({join_words(values)}); choose with {_flag(key)}"
            )
        inherited[key] = values[0]
    return replace(given, **inherited)


def common_test_set(
    runs: Sequence[FinishedRun],
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    options: ReadOptions,
) -> Corpus:
    """Return the test set of all the runs. Raise InputError if they have none in common.

    The user's references and sources must equal the runs' own, but document ids replace theirs.
    """
    copies: dict[str, Corpus] = {}  # by their names in messages
    unavailable: list[tuple[FinishedRun, DataUnavailable]] = []
    for run in runs:
        try:
            copies[f"the test set of {run.folder}"] = run.test_set()
        except DataUnavailable as error:
            unavailable.append((run, error))

    if references is None:
        if not copies:
            _, cause = unavailable[0]
            raise InputError(f"{cause}; give the references that it was tested on with -r")
        _check_text_options(runs, options)
    if references is not None or sources is not None:
        given = load_corpus(references, sources, docs, options)
        name = f"the test set that you gave ({given.origin})"
        # Other files are lined up with the first copy, which should be one with references.
        copies = {name: given} | copies if references is not None else copies | {name: given}

    corpus = _merge(copies, checks_documents=docs is None)
    for run, cause in unavailable:
        _check_recognises(run, cause, corpus, next(iter(copies)))

    if is_no_documents(docs):
        corpus = replace(corpus, docs=None)
    elif docs is not None:
        corpus = replace(corpus, docs=load_labels(docs, "document", corpus, options))
    return replace(corpus, lang=options.lang or corpus.lang)


def common_overlap(runs: Sequence[FinishedRun], corpus: Corpus) -> tuple[list[int], list[str]]:
    """Return the rows of the test set that no run was tuned on, and a caveat on any others."""
    rows_by_run = [run.held_out_rows(corpus) for run in runs]
    all_rows = range(len(corpus))
    seen = set(all_rows) - set(reduce(np.intersect1d, rows_by_run).tolist())
    overlap = Overlap.of_rows(seen, all_rows, "test segments are also in a run's tuning set")
    if overlap.rows is None:
        raise InputError(
            f"{len(seen):,} of the {len(corpus):,} test segments are also in a run's tuning set,"
            " which leaves too few to compare the runs on"
        )
    return overlap.rows.tolist(), overlap.caveats


def _flag(key: str) -> str:
    """Return the command line's flag for a reading option."""
    return "--" + key.replace("_", "-")


def _check_text_options(runs: Sequence[FinishedRun], options: ReadOptions) -> None:
    """Raise InputError if outputs would be read otherwise than the runs' references were."""
    for run in runs:
        for key in _TEXT_OPTIONS:
            if getattr(options, key) and not getattr(run.options, key):
                raise InputError(
                    f"{run.folder} read its test set without {_flag(key)}; to compare with that"
                    " option, give the references with -r"
                )


def _merge(copies: dict[str, Corpus], checks_documents: bool) -> Corpus:
    """Return the first copy of a test set, with whatever it lacks from the others.

    `copies` are by their names in messages. Raise InputError if any two disagree.
    """
    (first_name, merged), *others = copies.items()
    for name, copy in others:
        if len(copy) != len(merged):
            raise InputError(
                f"{name} has {len(copy):,} segments, but {first_name} has {len(merged):,}; systems"
                " can be compared only on the same text"
            )
        if not any(merged.references):
            merged = replace(merged, references=copy.references)
        merged = replace(merged, sources=merged.sources or copy.sources)
        merged = replace(merged, docs=merged.docs or copy.docs)

    _check_agree("references", {name: _references(copy) for name, copy in copies.items()})
    _check_agree("sources", {name: _sources(copy) for name, copy in copies.items()})
    if checks_documents:
        # Only the division into documents matters, and not what they are called.
        divisions = {name: label_ids(copy.docs or ()).tolist() for name, copy in copies.items()}
        _check_agree("document ids", divisions, advice="choose with --docs")
    return merged


def _references(corpus: Corpus) -> list[list[str]]:
    """Return each segment's references in a form that compares equal, or [] if there are none."""
    if not any(corpus.references):
        return []
    return [sorted(map(normalised, texts)) for texts in corpus.references]


def _sources(corpus: Corpus) -> list[str]:
    """Return the sources in a form that compares equal, or [] if there are none."""
    return list(map(normalised, corpus.sources or ()))


def _check_agree(
    what: str,
    columns: dict[str, list[Any]],
    advice: str = "systems can be compared only on the same text",
) -> None:
    """Raise InputError at the first segment in which two copies differ. An empty column is ignored.

    `columns` has each copy's cells by its name, and `what` says what they are.
    """
    names = [name for name, cells in columns.items() if cells]
    for name in names[1:]:
        cell_pairs = zip(columns[names[0]], columns[name], strict=True)
        for segment, (expected, found) in enumerate(cell_pairs, 1):
            if found != expected:
                raise InputError(
                    f"{name} and {names[0]} have different {what}, first in segment {segment:,};"
                    f" {advice}"
                )


def _check_recognises(run: FinishedRun, cause: DataUnavailable, corpus: Corpus, name: str) -> None:
    """Raise InputError unless a run whose own test set is unavailable was tested on `corpus`.

    `cause` says why it is unavailable, and `name` is what messages call `corpus`.
    """
    if run.has_digest_of(corpus):
        return
    # A small change can leave the counts of edits as they were, so they do not excuse a known one.
    if not isinstance(cause, DataChanged) and run.has_edit_counts_of(corpus):
        return
    raise InputError(
        f"{cause}, and {name} is not what it was tested on; give its references, sources and"
        " document ids as they were, with -r, -s and --docs"
    )
