"""Reading the post-edits that `adapt` and `learn` learn from, and the terminology constraints.

A data set of post-edits has several *sides*: the raw output of one or more engines, the post-edits,
and perhaps the sources and document ids. It is read as a `LoadedTestSet`, whose corpus has the
post-edits as its references, and whose `outputs` has each engine's text by the name of its file or
column.

A corpus's `origin` is its name in messages. Its `doc_names` are like its `docs`, but are set even
if it has only one document. Its `times` say when each post-edit was made, and its `seconds` how
long that took, or 0 if that is unknown. A *rewrite* replaces some words by others.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mttune.corpus.arguments import is_no_documents, named_outputs
from mttune.corpus.files import File
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.records import is_tabular
from mttune.corpus.glossary import read_glossary
from mttune.corpus.loading import LoadedTestSet, NoReferences, load_test_set
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.context import fill_missing_times
from mttune.corpus.testset import Corpus, Provenance, References, Text, is_file
from mttune.corpus.text import normalised, read_lines
from mttune.corrections.constraints import Constraint, Constraints, parse_constraint
from mttune.corrections.records import PostEdit
from mttune.errors import InputError, error_at
from mttune.support.arrays import Ints
from mttune.support.files import PathLike, is_a_file
from mttune.support.messages import join_words, notice, pluralise

# Constraints such as "old -> new", and files of them.
ConstraintSpecs = str | PathLike | Iterable[str | PathLike]

_GLOSSARY_SUFFIXES = (".csv", ".tsv", ".tbx", ".xlsx")

# Rows look sorted if their text changes often enough, and mostly in one alphabetical direction.
_MIN_STEPS_TO_LOOK_SORTED = 20
_SORTED_SHARE = 0.85
_SORT_KEY_CHARACTERS = 40  # from the beginning of each text


def load_post_edits(
    files: Any,
    outputs: Any,
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    options: ReadOptions,
    part: str = "",
) -> LoadedTestSet:
    """Load post-edits with their raw output, from `files` or else from `outputs` and `references`.

    `files` is one or several files or data frames that each hold both sides. Several are joined.
    `part` is the prefix of the flags that messages name: "test-" for a test set, and else "".
    """
    if files is not None and outputs is not None:
        raise InputError(f"give either files of post-edits or --{part}mt, not both")
    tables = _as_distinct_list(files)
    # `docs` may be the word "none", which says to ignore document ids.
    has_separate_docs = docs is not None and not is_no_documents(docs)
    has_separate_sides = references is not None or sources is not None or has_separate_docs
    if len(tables) > 1 and has_separate_sides:
        raise InputError(
            "with several files of post-edits, each must hold its own post-edits, and any sources"
            " and document ids"
        )
    if not tables and outputs is None:
        raise InputError(
            "give a table or CAT file of post-edits,"
            f" or the raw output (--{part}mt) and its post-edits"
        )

    advice = f"give the post-edits with {'--test-ref' if part else '-r'}"
    data_sets = []
    try:
        for raw_output in tables or [outputs]:
            data_set = load_test_set(
                outputs=named_outputs(raw_output, "mt"),
                references=references,
                sources=sources,
                docs=docs,
                options=options,
                # Read every engine's column, and each post-edit's editor, time and document.
                to_correct=True,
                with_context=True,
            )
            data_sets.append(data_set)
    except NoReferences as error:
        # The loader's advice is about references, so it is replaced.
        cause = str(error).partition("give references")[0]
        if tables:
            advice += (
                f"; the raw output, such as the same file from before editing, goes with --{part}mt"
            )
        raise InputError(f"{cause}{advice}") from None
    if not all(data_set.corpus.has_references for data_set in data_sets):
        raise InputError(advice)

    for data_set in data_sets:
        _warn_if_sorted(data_set)
    return data_sets[0] if len(data_sets) == 1 else _join_data_sets(data_sets)


def _as_distinct_list(files: Any) -> list[Any]:
    """Return None, one file or table, or several, as a list. A path given twice is kept once."""
    if files is None:
        return []
    if is_file(files) or is_tabular(files):
        return [files]
    tables = list(files)
    if all(map(is_file, tables)):
        return list(dict.fromkeys(tables))
    return tables


def _warn_if_sorted(data_set: LoadedTestSet) -> None:
    """Give a notice if rows without times seem sorted by text, rather than in order of editing."""
    corpus = data_set.corpus
    if corpus.times:
        return
    sides = [corpus.sources or (), *data_set.outputs.values()]
    if any(map(_looks_sorted, sides)):
        notice(
            f"the rows of {corpus.origin} look sorted by their text, but are taken as the order of"
            " editing, so the measured saving may be off; give them in their original order, or"
            " add a column of times"
        )


def _looks_sorted(texts: Sequence[str]) -> bool:
    """Return whether texts are mostly in alphabetical order, or mostly in its reverse.

    Only letters count, since `Step 1`, `Step 2` may well be the order of the work.
    """
    beginnings = (text[:_SORT_KEY_CHARACTERS].casefold() for text in texts)
    keys = ["".join(filter(str.isalpha, beginning)) for beginning in beginnings]
    rises = [key < next_key for key, next_key in pairwise(keys) if key != next_key]
    if len(rises) < _MIN_STEPS_TO_LOOK_SORTED:
        return False
    in_main_direction = max(rises.count(True), rises.count(False))
    return in_main_direction > _SORTED_SHARE * len(rises)


def as_post_edits(corpus: Corpus, outputs: Sequence[str]) -> list[PostEdit]:
    """Return a record for each segment, with its first reference as the post-edit of `outputs`."""
    blank = [""] * len(corpus)
    sources = corpus.sources or blank
    docs = corpus.doc_names or corpus.docs or blank
    editors = corpus.editors or blank
    times: Sequence[float | None] = corpus.times or [None] * len(corpus)
    rows = zip(sources, outputs, corpus.references, docs, editors, times, strict=True)
    return [
        PostEdit(source, output, references[0], doc=doc, editor=editor, time=time)
        for source, output, references, doc, editor, time in rows
    ]


def time_order(post_edits: Sequence[PostEdit]) -> Ints:
    """Return the indexes that sort post-edits by time.

    A post-edit without a time stays after the one before it. If none has a time, none is moved.
    """
    times = fill_missing_times([post_edit.time for post_edit in post_edits])
    return np.argsort(times or np.zeros(len(post_edits)), kind="stable")


def engine_name(output: str) -> str:
    """Return the engine's name for an output named FILE or FILE#COLUMN: the column, or the file."""
    return output.rpartition("#")[2]


def in_engine_order(engines: Sequence[str], outputs: Mapping[str, Any], where: str) -> list[Any]:
    """Return the values of `outputs`, one for each of `engines` and in their order.

    They are matched by name if all the names agree, and else by position. Raise InputError, naming
    the data set `where`, if the counts differ or a position contradicts a name.
    """
    names = [engine_name(output) for output in outputs]
    values = list(outputs.values())
    if len(outputs) != len(engines):
        raise InputError(
            f"{where} has the output of {pluralise(len(outputs), 'engine')}, "
            f"and should have {len(engines)}: {join_words(engines)}"
        )
    if sorted(names) == sorted(engines) and len(set(names)) == len(names):
        return [values[names.index(engine)] for engine in engines]

    pairs = list(zip(names, engines, strict=True))
    for name, engine in pairs:
        if name != engine and name in engines:
            raise InputError(
                f"{where}: {name} is in the wrong position;"
                f" give the engines in this order: {', '.join(engines)}"
            )
    if len(engines) > 1 and names != list(engines):
        matches = ", ".join(f"{name} as {engine}" for name, engine in pairs)
        notice(f"took {matches}")
    return values


def _join_data_sets(data_sets: list[LoadedTestSet]) -> LoadedTestSet:
    """Concatenate several files of post-edits. The engines keep their names in the first file."""
    corpora = [data_set.corpus for data_set in data_sets]
    corpus = _join_corpora(corpora)
    output_names = list(data_sets[0].outputs)
    outputs = _join_outputs([data_set.outputs for data_set in data_sets], corpora, output_names)
    # `written` is the same output without Unicode normalisation.
    written = _join_outputs([data_set.written for data_set in data_sets], corpora, output_names)
    return LoadedTestSet(corpus, outputs, written)


def _join_outputs(
    outputs_by_file: Sequence[Mapping[str, list[str]]],
    corpora: Sequence[Corpus],
    output_names: list[str],
) -> dict[str, list[str]]:
    """Concatenate each engine's output over the files, and return it under `output_names`.

    `corpora` has each file's corpus, and only names the file in messages.
    """
    engines = [engine_name(name) for name in output_names]
    joined: dict[str, list[str]] = {name: [] for name in output_names}
    for outputs, corpus in zip(outputs_by_file, corpora, strict=True):
        ordered = in_engine_order(engines, outputs, corpus.origin)
        for name, texts in zip(output_names, ordered, strict=True):
            joined[name] += texts
    return joined


def _join_corpora(corpora: Sequence[Corpus]) -> Corpus:
    """Concatenate the corpora of several files. Sources are kept only if every file has them."""
    lang = _common_language(corpora)
    without_sources = [corpus.origin for corpus in corpora if corpus.sources is None]
    if 0 < len(without_sources) < len(corpora):
        notice(f"{without_sources[0]} has no source text, so that of the other files is not used")

    references: list[tuple[str, ...]] = []
    sources: list[str] = []
    seconds: list[float] = []
    for corpus in corpora:
        references += corpus.references
        sources += corpus.sources or ()
        seconds += corpus.seconds or [0.0] * len(corpus)
    provenance = Provenance(
        inputs=list(chain.from_iterable(corpus.provenance.inputs for corpus in corpora)),
        normalised=sum(corpus.provenance.normalised for corpus in corpora),
    )
    return Corpus(
        references=references,
        sources=None if without_sources else sources,
        docs=_join_document_ids(corpora),
        lang=lang,
        origin=join_words([corpus.origin for corpus in corpora]),
        provenance=provenance,
        raw_text=corpora[0].raw_text,
        editors=_join_names([corpus.editors for corpus in corpora], corpora),
        times=_join_times(corpora),
        doc_names=_join_names([corpus.doc_names for corpus in corpora], corpora),
        engines=_join_names([corpus.engines for corpus in corpora], corpora),
        seconds=seconds,
    )


def _common_language(corpora: Sequence[Corpus]) -> str | None:
    """Return the corpora's target language, if any has one. Raise InputError if they differ."""
    origin_by_language = {corpus.lang: corpus.origin for corpus in corpora if corpus.lang}
    if len(origin_by_language) > 1:
        clash = join_words([f"{where} is in {lang}" for lang, where in origin_by_language.items()])
        raise InputError(f"{clash}; adapt to one language at a time")
    return next(iter(origin_by_language), None)


def _join_document_ids(corpora: Sequence[Corpus]) -> list[str] | None:
    """Return document ids for the joined corpora, or None if no corpus has any.

    Each id starts with its file's number, so that no document spans two files. In a file without
    ids, each distinct source is a document, or each row if there are no sources.
    """
    if not any(corpus.docs for corpus in corpora):
        return None
    joined = []
    for number, corpus in enumerate(corpora):
        docs = corpus.docs or [f"segment {key}" for key in corpus.sources or range(len(corpus))]
        joined += [f"{number}: {doc}" for doc in docs]
    return joined


def _join_times(corpora: Sequence[Corpus]) -> list[float] | None:
    """Return the times of the joined corpora, or None if no corpus has any.

    A file without times gets the latest time of the files before it, or else the earliest of all.
    """
    earliest = min(chain.from_iterable(corpus.times or () for corpus in corpora), default=None)
    if not earliest:
        return None
    times: list[float] = []
    for corpus in corpora:
        times += corpus.times or [max(times, default=earliest)] * len(corpus)
    return times


def _join_names(
    columns: Sequence[Sequence[str] | None], corpora: Sequence[Corpus]
) -> list[str] | None:
    """Concatenate one optional column of each corpus, with blanks where a corpus lacks it.

    Return None if they all lack it.
    """
    if not any(columns):
        return None
    joined: list[str] = []
    for column, corpus in zip(columns, corpora, strict=True):
        joined += column or [""] * len(corpus)
    return joined


def load_terminology(
    forbid: ConstraintSpecs, force: ConstraintSpecs, options: ReadOptions, base: Path = Path()
) -> Constraints:
    """Return the rewrites that corrections must never make, and the terms that they must use.

    Each spec is a constraint such as "old -> new", or a file relative to `base`. A file to `forbid`
    has one constraint on each line. A file to `force` is a glossary.
    """
    forbidden: list[Constraint] = []
    for spec in _as_strings(forbid):
        if is_a_file(base / spec):
            forbidden += _read_forbidden(base / spec, options)
        else:
            forbidden.append(parse_constraint(normalised(spec), "forbid"))

    forced: list[Constraint] = []
    for spec in _as_strings(force):
        # A glossary's suffix marks a file even if it is missing, so that the error says so.
        if is_a_file(base / spec) or Path(spec).suffix.lower() in _GLOSSARY_SUFFIXES:
            forced += _read_forced(base / spec, options)
        else:
            forced.append(parse_constraint(normalised(spec), "force"))
    return Constraints(tuple(forbidden), tuple(forced))


def _as_strings(specs: ConstraintSpecs) -> list[str]:
    """Return one spec or several as a list of strings."""
    if isinstance(specs, str | os.PathLike):
        return [os.fspath(specs)]
    return [os.fspath(spec) for spec in specs]


def _read_forbidden(path: Path, options: ReadOptions) -> list[Constraint]:
    """Read a file that has one forbidden rewrite on each line. A table of columns is refused."""
    table, _ = read_table(File(path, options))
    if table is not None and len(table.header) > 1:
        raise InputError(
            f"{path} is a table,"
            " but --forbid takes a file with a phrase or 'old -> new' on each line"
        )
    constraints = []
    for number, line in enumerate(read_lines(path, options.encoding), 1):
        if not line.strip():
            continue
        try:
            constraints.append(parse_constraint(line, "forbid"))
        except InputError as error:
            raise error_at(path, number, str(error)) from None
    return constraints


def _read_forced(path: Path, options: ReadOptions) -> list[Constraint]:
    """Read a glossary as forced rewrites, from what the engine writes to the approved term.

    Where the glossary does not say what the engine writes, the source term stands in for that.
    """
    terms = read_glossary(path, options)
    without_replaces = sum(not term.replaces for term in terms)
    if without_replaces:
        notice(
            f"{path} does not say what the engine writes for {pluralise(without_replaces, 'term')}"
            " (a column 'replaces'), so those are forced only where the source term was left"
            " untranslated"
        )
    constraints = []
    for term in terms:
        old = term.replaces or term.source
        if old != term.target:
            # The term is forced only in segments whose source has `term.source`.
            constraints.append(Constraint(old=old, new=term.target, source=term.source))
    return constraints
