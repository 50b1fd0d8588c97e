"""`translate`: run a config's system, with its baseline parameters or with tuned ones.

A live system, which decodes, translates source text. The `nbest` system reranks fixed n-best lists
instead. Either way, any corrections that the parameters' run has learned are applied afterwards.

`origin` is where the config came from: its `path` resolves a file name, and its `error` points at
the line of a key. `SourcesInDocuments` is source text that carries its document ids, which is how
`mttune track` passes the test set of a history (its store of versions' outputs and scores).

`params` is the user's argument: a best.toml, a run folder, a dictionary or None. A `ParamsFile` is
what was read from it. Its `corrections` is None unless the run learned some, and its `flat_params`
are the system's values together with the settings of any corrections and fine-tuning.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, overload

from mttune.corpus.against_test_set import load_labels
from mttune.corpus.checks.reading import check_plain_files
from mttune.corpus.glossary import with_job_languages
from mttune.corpus.loading import load_corpus
from mttune.corpus.nbest.candidates import join_segments
from mttune.corpus.params_file import ParamsFile, read_params
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import Corpus, Provenance, SourcesInDocuments, Text, is_file
from mttune.errors import InputError
from mttune.params import Values
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import Config, DataConfig, read_options
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.config.nbest_lists import load_fixed_lists, read_lists
from mttune.pipeline.config.parameters import stored_values
from mttune.pipeline.config.post_edits import load_terminology
from mttune.pipeline.config.reading import (
    ConfigOrigin,
    ConfigSource,
    default_run_folder,
    load_config,
)
from mttune.pipeline.decoding.checks import Checks
from mttune.pipeline.decoding.deployed import (
    CacheUse,
    DeployedOutput,
    DeployedSystem,
    source_only_corpus,
)
from mttune.pipeline.decoding.gaps import Gap, describe_gaps
from mttune.pipeline.folder import RESOLVED
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import load_stages_for_params
from mttune.rerank.pool import as_vector
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.tables import short_repr
from mttune.systems.usage import DryRun, Usage


@dataclass(frozen=True)
class Translation:
    """The output of `translate`, with the parameters that made it."""

    translations: list[str]
    params: dict[str, Any]
    gaps: list[Gap] = field(default_factory=list)  # the segments that are empty or cut off
    usage: Usage | None = None  # the requests and tokens that this call used of a service
    # What was decoded only to see that the cache is still valid, and whether the segments of one
    # call affect each other. It is not in `usage`.
    checks: Checks | None = None

    def __repr__(self) -> str:
        return short_repr(self, f"{len(self.translations):,} lines, with {self.params}")


@overload
def translate(
    config: ConfigSource,
    sources: Text | None = None,
    params: PathLike | Values | None = None,
    *,
    dry_run: Literal[False] = False,
    **options: Any,
) -> Translation: ...
@overload
def translate(
    config: ConfigSource,
    sources: Text | None = None,
    params: PathLike | Values | None = None,
    *,
    dry_run: bool,
    **options: Any,
) -> Translation | DryRun: ...
def translate(  # type: ignore[misc]
    config: ConfigSource,
    sources: Text | None = None,
    params: PathLike | Values | None = None,
    *,
    nbest: bool = False,
    encoding: str | None = None,
    docs: Text | None = None,
    max_requests: int | None = None,
    max_tokens: int | None = None,
    dry_run: bool = False,
) -> Translation | DryRun:
    """Run a config's system, with its baseline parameters or with tuned ones.

    It uses the run's cache, except on a history's test set. If a service fails half-way and there
    is no cache, the error's `partial` holds what was paid for.

    config: a TOML file, or the same content as a dictionary.
    sources: the text to translate, as a file or a list. By default it is the config's test set, or
        else its tuning set. For the `nbest` system, it is an n-best file to rerank.
    params: a best.toml, a run folder or a dictionary of values.
    nbest: return the lines of an n-best list in Moses's format.
    encoding: the encoding of files that are not Unicode.
    docs: each segment's document id, for a system that uses context.
    max_requests, max_tokens: a cap on what this call may use of a service. By default it is the
        config's.
    dry_run: return an estimate of the work, with nothing sent and nothing written.
    """
    overrides = {
        "encoding": encoding,
        "search.max_requests": max_requests,
        "search.max_tokens": max_tokens,
    }
    merged_config, origin = load_config(config, overrides)
    # Refuse a cap for a system that counts neither requests nor tokens.
    if max_requests or max_tokens:
        loading.check_cap(merged_config, origin, loading.find_system_class(merged_config, origin))
    if loading.is_pool(merged_config, origin):  # the system is a set of fixed n-best lists
        if nbest:
            raise InputError("the nbest system picks from n-best lists; it does not write them")
        reranked = _rerank(merged_config, origin, sources, params)
        return DryRun(len(reranked.translations)) if dry_run else reranked

    params_file = _read_params(params)
    live = loading.load_tuned_system(merged_config, origin, params_file, params)
    values = live.tuned_values(params_file, params)
    if nbest and not live.system.gives_nbest:
        raise origin.error(("system",), "this system gives no n-best lists")

    # A history must see any change in the system, so it gets no cached translations.
    is_for_history = isinstance(sources, SourcesInDocuments)
    cache_use = CacheUse.NONE if is_for_history else CacheUse.READ_AND_WRITE
    live, corpus = _load_text(live, merged_config, origin, sources, docs)
    run_folder = _find_run_folder(params, merged_config, origin)
    deployed = DeployedSystem(live, merged_config, origin, values, run_folder, cache_use)
    if deployed.live.batching.documents and corpus.docs is None:
        notice(
            "the system needs whole documents, and no document ids were given, so all the text is"
            " taken as one"
        )
    if dry_run:
        return deployed.dry_run(corpus)

    if nbest:
        lists = deployed.nbest(corpus)
        if params_file.corrections:
            notice("an n-best list is the system's own, so the corrections are not applied to it")
        return Translation(join_segments(lists).lines() if lists else [], values)

    stages = _load_corrections(merged_config, origin, params_file, params)
    output = deployed.decode(corpus)
    return _correct_output(output, corpus, stages, replace(params_file, params=values).flat_params)


def _correct_output(
    output: DeployedOutput, corpus: Corpus, stages: Stages, params: dict[str, Any]
) -> Translation:
    """Apply the corrections to a system's output.

    If the system failed half-way, raise its failure, with the output so far as `partial`.
    """
    texts = stages.correct([output.texts], corpus.sources)  # the list has one engine's output
    translation = Translation(
        translations=texts,
        params=params,
        gaps=output.gaps,
        usage=output.usage,
        checks=output.checks,
    )
    if output.failure:
        output.failure.partial = translation
        raise output.failure
    if output.gaps:
        notice(f"the system left {describe_gaps(output.gaps)}")
    return translation


def _load_text(
    live: LiveSystem, config: Config, origin: ConfigOrigin, sources: Text | None, docs: Text | None
) -> tuple[LiveSystem, Corpus]:
    """Return the system, and the text to translate: `sources`, or else the config's own.

    The system loses any few-shot examples that would give away that text's references.
    `without_leaking_examples(tuning, test)` removes those for a known tuning or test set.
    """
    if sources is None:
        own_text = _load_config_sources(config, origin, config.test or config.tune)
        if own_text is None or own_text.sources is None:
            raise origin.error((), "there is no source to translate; give one with -s")
        sources = SourcesInDocuments(own_text.sources, own_text.docs)
        live = (
            live.without_leaking_examples(None, own_text)
            if config.test
            else live.without_leaking_examples(own_text, None)
        )
    elif isinstance(sources, SourcesInDocuments):  # a history's test set
        live = live.without_leaking_examples(None, source_only_corpus(list(sources), sources.docs))

    # The system is known to need whole documents, or a check of it may yet find that it does.
    wants_doc_ids = live.batching.documents or live.may_need_documents
    segments, doc_ids = _read_sources(sources, docs, config, wants_doc_ids)
    if not isinstance(sources, SourcesInDocuments):
        # The user's text may turn out to be the config's tuning or test set.
        load_sets = partial(_load_config_sets, config, origin)
        live = replace(live, system=live.system.with_examples_for(segments, load_sets))
    return live, source_only_corpus(segments, doc_ids)


def _read_sources(
    sources: Text, docs: Text | None, config: Config, wants_doc_ids: bool
) -> tuple[list[str], Sequence[str] | None]:
    """Return the segments, and their document ids from `docs` or else from `sources` itself.

    A table's own column of ids is read only with `wants_doc_ids`. The ids are None if there are
    none.
    """
    options = read_options(config)
    reader = InputReader(options)
    column = reader.side(sources, "source", "the source list")
    check_plain_files([column])
    segments = [text or "" for text in column.texts]

    if docs is not None and segments:
        # The ids are lined up with a corpus that has these rows, and no references.
        # `kept=None` means that no row is left out.
        provenance = Provenance(layout=replace(column.layout, kept=None))
        corpus = Corpus([()] * len(segments), provenance=provenance)
        return segments, load_labels(docs, "document", corpus, options)
    if isinstance(sources, SourcesInDocuments):
        return segments, sources.docs
    if wants_doc_ids:
        doc_columns = reader.implied(column, "document")  # in the same table as the sources
        if doc_columns:
            return segments, [text or "" for text in doc_columns[0].texts]
    return segments, None


def _load_config_sources(config: Config, origin: ConfigOrigin, table: DataConfig) -> Corpus | None:
    """Load the sources of [tune] or [test], from the references' file if it names no other.

    Return None if the table names neither sources nor references.
    """
    docs = origin.path(table.docs) if table.docs else None
    if table.source:
        return load_corpus(None, origin.path(table.source), docs, read_options(config))
    if table.references:
        return load_corpus([origin.path(table.references[0])], None, docs, read_options(config))
    return None


def _load_config_sets(config: Config, origin: ConfigOrigin) -> tuple[Corpus | None, Corpus | None]:
    """Load the config's tuning and test sets, each in full, or its sources alone, or as None.

    A deployed config may have neither set's files, so a file that cannot be read is no error.
    """

    def load(table: DataConfig | None, part: str) -> Corpus | None:
        if table is None:
            return None
        with suppress(InputError):
            return loading.load_data(table, part, config, origin, {}, needs_references=False)
        with suppress(InputError):
            return _load_config_sources(config, origin, table)
        return None

    return load(config.tune, "tune"), load(config.test, "test")


def _find_run_folder(
    params: PathLike | Values | None, config: Config, origin: ConfigOrigin
) -> Path | None:
    """Return the folder that `params` comes from, or else the run folder of this config.

    It supplies the translation cache and the batching. Return None if there is no such folder.
    """
    if not isinstance(params, Mapping | None):
        return Path(params) if Path(params).is_dir() else Path(params).parent
    if origin.file and origin.file.name == RESOLVED:  # the copy of the config that a run keeps
        return origin.folder
    return default_run_folder(config, origin)


def _rerank(
    config: Config, origin: ConfigOrigin, nbest_file: Any, params: PathLike | Values | None
) -> Translation:
    """Pick each segment's top candidate under the given weights, and apply any corrections.

    The lists are `nbest_file`, or else the config's test lists, or else its tuning lists.
    """
    if nbest_file is not None and not is_file(nbest_file):
        raise InputError("the nbest system reranks a file: give the path of an n-best list")
    if not config.tune.nbest:
        raise origin.error(("tune",), "the nbest system needs nbest files in [tune]")

    # The tuning lists define the features and the baseline weights.
    tuning_lists = read_lists([origin.path(name) for name in config.tune.nbest], None, config)
    system = load_fixed_lists(config, origin, tuning_lists)
    params_file = _read_params(params)
    values = stored_values(system.parameters, params_file, params)

    lists = tuning_lists
    if nbest_file:
        lists = read_lists([Path(nbest_file)], None, config)
    elif config.test and config.test.nbest:
        lists = read_lists([origin.path(name) for name in config.test.nbest], None, config)
    # A pool holds all the lists' candidates with their features. `choose` picks one for each
    # segment.
    pool = system.pool(lists)

    stages = _load_corrections(config, origin, params_file, params)
    sources = None
    if params_file.corrections and not nbest_file:
        part = "test" if config.test else "tune"
        table = config.test or config.tune
        sources = loading.load_data(table, part, config, origin, {}, needs_references=True).sources
    if stages.corrections.needs_sources and sources is None:
        raise InputError(
            "these corrections need the source text; rerank without them, and then use mttune apply"
        )

    top_rows = pool.choose(as_vector(values, pool.feature_names))
    texts = stages.correct([pool.texts(top_rows)], sources)
    return Translation(texts, replace(params_file, params=values).flat_params)


def _read_params(params: PathLike | Values | None) -> ParamsFile:
    """Read a best.toml or a run folder's, or wrap a dictionary of values in the same record."""
    if isinstance(params, Mapping | None):
        return ParamsFile(dict(params or {}))
    return read_params(params)


def _load_corrections(
    config: Config, origin: ConfigOrigin, params_file: ParamsFile, params: Any
) -> Stages:
    """Return the corrections that the run in `params` learned, with the config's own terms.

    Those are the forced and forbidden terms of [corrections]. If there are neither corrections nor
    terms, the stages change nothing.
    """
    stages = load_stages_for_params(params_file, params)
    table = config.corrections
    if table is None:
        return stages
    # `learner.history` is the post-edits that have been learned from.
    if not (params_file.corrections or stages.learner.history):
        notice("no corrections are learned yet: run mttune tune, and give its folder with --params")
    glossary_options = with_job_languages(read_options(config), (), stages.lang)
    terminology = load_terminology(table.forbid, table.force, glossary_options, origin.folder)
    return stages.with_user_options(terminology)
