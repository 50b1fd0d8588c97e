"""Reading what `adapt` learns from, and the user's constraints for it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mttune.corpus.arguments import is_no_documents, named_outputs
from mttune.corpus.files import File
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.records import is_tabular
from mttune.corpus.glossary import read_glossary
from mttune.corpus.loading import Loaded, NoReferences, load_test_set
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.context import without_gaps
from mttune.corpus.testset import Corpus, Provenance, References, Text, is_file
from mttune.corpus.text import normalised, read_lines
from mttune.corrections.constraints import Constraint, Constraints, parse_constraint
from mttune.corrections.records import PostEdit
from mttune.errors import InputError, error_at
from mttune.support.arrays import Ints
from mttune.support.files import PathLike, is_a_file
from mttune.support.messages import counted, listed, notice

# Constraints such as "old -> new", and files of them.
ConstraintSpecs = str | PathLike | Iterable[str | PathLike]

_FEWEST_SORTED, _SORTED_SHARE, _LETTERS_SORTED = 20, 0.85, 40


def load_post_edits(
    files: Any,
    outputs: Any,
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    options: ReadOptions,
    part: str = "",
) -> Loaded:
    """From `files` that hold both sides, or else from `outputs` and `references`. `part` starts the flags' names."""
    if files is not None and outputs is not None:
        raise InputError(f"give either files of post-edits or --{part}mt, not both")
    each = [] if files is None else [files] if is_file(files) or is_tabular(files) else list(files)
    each = list(dict.fromkeys(each)) if all(map(is_file, each)) else each
    if len(each) > 1 and not (
        references is None and sources is None and (docs is None or is_no_documents(docs))
    ):
        raise InputError("several files of post-edits must each hold all their own sides")
    if not each and outputs is None:
        raise InputError(
            f"give a table or CAT file of post-edits, or the raw output (--{part}mt) and its post-edits"
        )
    advice = f"give the post-edits with {'--test-ref' if part else '-r'}"
    try:
        named = (named_outputs(given, "mt") for given in each or [outputs])
        rest = references, sources, docs, options
        parts = [load_test_set(mt, *rest, to_correct=True, with_context=True) for mt in named]
    except NoReferences as error:
        cause = str(error).partition("give references")[0]
        both = (
            f"; the raw output, such as the same file from before editing, goes with --{part}mt"
            * bool(each)
        )
        raise InputError(f"{cause}{advice}{both}") from None
    if not all(loaded.corpus.has_references for loaded in parts):
        raise InputError(advice)
    for loaded in parts:
        _notice_sorting(loaded)
    return parts[0] if len(parts) == 1 else _joined(parts)


def _notice_sorting(loaded: Loaded) -> None:
    """Rows that only count upwards, as `Step 1` and `Step 2` do, may well be in the order of the work."""
    corpus = loaded.corpus
    for texts in () if corpus.times else (corpus.sources or (), *loaded.outputs.values()):
        keys = ["".join(filter(str.isalpha, text[:_LETTERS_SORTED].casefold())) for text in texts]
        rises = [one < other for one, other in pairwise(keys) if one != other]
        if len(rises) >= _FEWEST_SORTED and max(
            rises.count(True), rises.count(False)
        ) > _SORTED_SHARE * len(rises):
            notice(
                f"the rows of {corpus.origin} look sorted by their text, but are taken as the order of editing,"
                " so the measured saving may be off; give them in their first order, or add a column of times"
            )
            return


def as_post_edits(corpus: Corpus, outputs: Sequence[str]) -> list[PostEdit]:
    """Of several references, the first is learned from."""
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


def in_time_order(post_edits: Sequence[PostEdit]) -> Ints:
    """Their numbers. Without times, they are taken as they come."""
    return np.argsort(
        without_gaps([each.time for each in post_edits]) or np.zeros(len(post_edits)), kind="stable"
    )


def engine_name(output: str) -> str:
    """A column's name, or a file's."""
    return output.rpartition("#")[2] if "#" in output else output


def in_order_of(engines: Sequence[str], outputs: Mapping[str, Any], where: str) -> list[Any]:
    """Output by engine. It goes by name where the names tell, and else by place."""
    names = list(map(engine_name, outputs))
    if len(outputs) != len(engines):
        raise InputError(
            f"{where} has the output of {counted(len(outputs), 'engine')}, "
            f"and should have {len(engines)}: {listed(engines)}"
        )
    if sorted(names) == sorted(engines) and len(set(names)) == len(names):
        return [list(outputs.values())[names.index(engine)] for engine in engines]
    if misplaced := [
        name
        for name, engine in zip(names, engines, strict=True)
        if name != engine and name in engines
    ]:
        raise InputError(
            f"{where}: {misplaced[0]} is not in its place; give the engines in this order: {', '.join(engines)}"
        )
    if len(engines) > 1 and names != list(engines):
        notice(
            f"took {', '.join(f'{name} as {engine}' for name, engine in zip(names, engines, strict=True))}"
        )
    return list(outputs.values())


def _joined(parts: list[Loaded]) -> Loaded:
    corpora, engines = [each.corpus for each in parts], list(map(engine_name, parts[0].outputs))
    if len(languages := {corpus.lang: corpus.origin for corpus in corpora if corpus.lang}) > 1:
        found = listed([f"{where} is in {lang}" for lang, where in languages.items()])
        raise InputError(f"{found}; adapt to one language at a time")
    lacking = [corpus.origin for corpus in corpora if corpus.sources is None]
    if 0 < len(lacking) < len(corpora):
        notice(f"{lacking[0]} has no source text, so that of the other files is not used")
    docs = [
        f"{number}: {doc}"
        for number, corpus in enumerate(corpora)
        for doc in corpus.docs or map("segment {}".format, corpus.sources or range(len(corpus)))
    ]
    earliest, times = (
        min(chain(*(corpus.times or () for corpus in corpora)), default=None),
        list[float](),
    )
    for corpus in corpora if earliest else ():  # a file without times comes after those before it
        times += corpus.times or [max(times, default=earliest or 0)] * len(corpus)

    def names(each: list[Sequence[str] | None]) -> list[str] | None:
        filled = (own or [""] * len(corpus) for own, corpus in zip(each, corpora, strict=True))
        return list(chain(*filled)) if any(each) else None

    provenance = Provenance([each for corpus in corpora for each in corpus.provenance.inputs])
    corpus = Corpus(
        [each for corpus in corpora for each in corpus.references],
        None if lacking else [each for corpus in corpora for each in corpus.sources or ()],
        docs if any(corpus.docs for corpus in corpora) else None,
        next(iter(languages), None),
        listed([corpus.origin for corpus in corpora]),
        replace(provenance, normalised=sum(corpus.provenance.normalised for corpus in corpora)),
        corpora[0].raw_text,
        names([corpus.editors for corpus in corpora]),
        times or None,
        names([corpus.doc_names for corpus in corpora]),
        names([corpus.engines for corpus in corpora]),
        [each for corpus in corpora for each in corpus.seconds or [0.0] * len(corpus)],
    )

    def joined(sides: Iterable[Mapping[str, list[str]]]) -> dict[str, list[str]]:
        ordered = (
            in_order_of(engines, side, each.origin)
            for side, each in zip(sides, corpora, strict=True)
        )
        return {
            name: list(chain(*texts))
            for name, *texts in zip(parts[0].outputs, *ordered, strict=True)
        }

    return Loaded(
        corpus, joined(each.outputs for each in parts), joined(each.written for each in parts)
    )


def load_constraints(
    forbid: ConstraintSpecs, force: ConstraintSpecs, options: ReadOptions, base: Path = Path()
) -> Constraints:
    """A file to `forbid` has one on each line. A file to `force` is a glossary."""
    forbidden, forced = list[Constraint](), list[Constraint]()
    for spec in _specs(forbid):
        if is_a_file(base / spec):
            forbidden += _listed_constraints(base / spec, options)
        else:
            forbidden.append(parse_constraint(normalised(spec), "forbid"))
    for spec in _specs(force):
        if is_a_file(base / spec) or Path(spec).suffix.lower() in (".csv", ".tsv", ".tbx", ".xlsx"):
            forced += _glossary_constraints(base / spec, options)
        else:
            forced.append(parse_constraint(normalised(spec), "force"))
    return Constraints(tuple(forbidden), tuple(forced))


def _specs(given: ConstraintSpecs) -> list[str]:
    return (
        [os.fspath(given)]
        if isinstance(given, str | os.PathLike)
        else [os.fspath(each) for each in given]
    )


def _listed_constraints(path: Path, options: ReadOptions) -> list[Constraint]:
    table, _ = read_table(File(path, options))
    if table is not None and len(table.header) > 1:
        raise InputError(
            f"{path} is a table, but --forbid takes a file with a phrase or 'old -> new' on each line"
        )
    constraints = []
    for number, line in enumerate(read_lines(path, options.encoding), 1):
        try:
            constraints += [parse_constraint(line, "forbid")] if line.strip() else []
        except InputError as error:
            raise error_at(path, number, str(error)) from None
    return constraints


def _glossary_constraints(path: Path, options: ReadOptions) -> list[Constraint]:
    terms = read_glossary(path, options)
    if unsaid := sum(not term.replaces for term in terms):
        notice(
            f"{path} does not say what the engine writes for {counted(unsaid, 'term')} (a column 'replaces'),"
            " so those are forced only where the source term was left untranslated"
        )
    constraints = (
        Constraint(term.replaces or term.source, term.target, term.source) for term in terms
    )
    return [each for each in constraints if each.new != each.old]
