"""`translate`: run a configured system, with tuned parameters or its starting ones."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, overload

from mttune.corpus.beside import load_labels
from mttune.corpus.checks.reading import check_plain_files
from mttune.corpus.glossary import for_job
from mttune.corpus.loading import load_corpus
from mttune.corpus.nbest.candidates import join_segments
from mttune.corpus.params_file import ParamsFile, read_params
from mttune.corpus.sides import Reader
from mttune.corpus.testset import Corpus, Provenance, SourcesInDocuments, Text, is_file
from mttune.errors import InputError
from mttune.params import Values
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import (
    Config,
    ConfigSource,
    DataConfig,
    Origin,
    default_run_folder,
    load_config,
    read_options,
)
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.config.nbest_lists import load_fixed_lists, read_lists
from mttune.pipeline.config.parameters import stored_values
from mttune.pipeline.config.post_edits import load_constraints
from mttune.pipeline.decoding.checks import Checks
from mttune.pipeline.decoding.deployed import CacheUse, DeployedOutput, DeployedSystem, source_text
from mttune.pipeline.decoding.gaps import Gap, describe_gaps
from mttune.pipeline.folder import RESOLVED
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import stages_named_by
from mttune.rerank.pool import as_vector
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.tables import short_repr
from mttune.systems.usage import DryRun, Usage


@dataclass(frozen=True)
class Translation:
    """What `translate` returns."""

    translations: list[str]
    params: dict[str, Any]
    gaps: list[Gap] = field(default_factory=list)  # the segments that are empty or cut off
    usage: Usage | None = None  # of a service, by this call
    checks: Checks | None = (
        None  # what was decoded to check the cache and the batching, apart from `usage`
    )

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
    """Run a config's system, with its starting parameters or with tuned ones.

    It uses the run's cache, except on a history's test set. If a service fails half-way and there is no cache, the
    error's `partial` holds what was paid for.

    config: a TOML file, or the same content as a dictionary.
    sources: the text to translate, as a file or a list. By default it is the config's test set, or else its tuning set.
        For the `nbest` system, it is an n-best file to rerank.
    params: a best.toml, a run folder or a dictionary of values.
    nbest: return the lines of an n-best list in Moses's format.
    encoding: of files that are not Unicode.
    docs: each segment's document id, for a system that uses context.
    max_requests, max_tokens: a cap on what this call may use of a service. By default it is the config's.
    dry_run: return an estimate of the work, with nothing sent and nothing written.
    """
    caps = {"search.max_requests": max_requests, "search.max_tokens": max_tokens}
    settings, origin = load_config(config, {"encoding": encoding, **caps})
    if max_requests or max_tokens:
        loading.check_cap(settings, origin, loading.find_system_class(settings, origin))
    if loading.is_pool(settings, origin):
        if nbest:
            raise InputError("the nbest system picks from n-best lists; it does not write them")
        reranked = _rerank(settings, origin, sources, params)
        return DryRun(len(reranked.translations)) if dry_run else reranked

    stored = _stored(params)
    live = loading.load_tuned_system(settings, origin, stored, params)
    values = live.values(stored, params)
    if nbest and not live.system.gives_nbest:
        raise origin.error(("system",), "this system gives no n-best lists")

    is_for_history = isinstance(sources, SourcesInDocuments)
    cache_use = CacheUse.NONE if is_for_history else CacheUse.READ_AND_WRITE
    live, text = _with_text(live, settings, origin, sources, docs)
    deployed = DeployedSystem(
        live, settings, origin, values, _run_folder(params, settings, origin), cache_use
    )
    if deployed.live.batching.documents and text.docs is None:
        notice(
            "the system needs whole documents, and no document ids were given, so all the text is taken as one"
        )
    if dry_run:
        return deployed.dry_run(text)

    if nbest:
        lists = deployed.nbest(text)
        if stored.corrections:
            notice("an n-best list is the system's own, so the corrections are not applied to it")
        return Translation(join_segments(lists).lines() if lists else [], values)
    stages = _stages(settings, origin, stored, params)
    return _corrected(deployed.decode(text), text, stages, replace(stored, params=values).recorded)


def _corrected(
    output: DeployedOutput, text: Corpus, stages: Stages, params: dict[str, Any]
) -> Translation:
    """Pass a system's output through the later stages. Raise its failure, if it has one, with what came before."""
    texts = stages.correct([output.texts], text.sources)
    translation = Translation(texts, params, output.gaps, output.usage, output.checks)
    if output.failure:
        output.failure.partial = translation
        raise output.failure
    if output.gaps:
        notice(f"the system left {describe_gaps(output.gaps)}")
    return translation


def _with_text(
    live: LiveSystem, config: Config, origin: Origin, sources: Text | None, docs: Text | None
) -> tuple[LiveSystem, Corpus]:
    """Read the text to translate. Return it after the system, whose examples then give none of it away."""
    if sources is None:
        own = _own_text(config, origin, config.test or config.tune)
        if own is None or own.sources is None:
            raise origin.error((), "there is no source to translate; give one with -s")
        sources = SourcesInDocuments(own.sources, own.docs)
        live = live.apart_from(None, own) if config.test else live.apart_from(own, None)
    elif isinstance(sources, SourcesInDocuments):  # a history's test set
        live = live.apart_from(None, source_text(list(sources), sources.docs))

    wants_ids = live.batching.documents or live.may_need_documents
    segments, ids = _read_sources(sources, docs, config, wants_ids)
    if not isinstance(sources, SourcesInDocuments):
        live = replace(
            live, system=live.system.for_sources(segments, partial(_own_sets, config, origin))
        )
    return live, source_text(segments, ids)


def _read_sources(
    sources: Text, docs: Text | None, config: Config, wants_ids: bool
) -> tuple[list[str], Sequence[str] | None]:
    """Return the segments, and their document ids: those in `docs`, or else any that came with the segments."""
    options = read_options(config)
    reader = Reader(options)
    side = reader.side(sources, "source", "the source list")
    check_plain_files([side])
    segments = [text or "" for text in side.texts]
    if docs is not None and segments:
        blank = Corpus(
            [()] * len(segments), provenance=Provenance(layout=replace(side.layout, kept=None))
        )
        return segments, load_labels(docs, "document", blank, options)
    if isinstance(sources, SourcesInDocuments):
        return segments, sources.docs
    if wants_ids and (implied := reader.implied(side, "document")):
        return segments, [text or "" for text in implied[0].texts]
    return segments, None


def _own_text(config: Config, origin: Origin, data: DataConfig) -> Corpus | None:
    """Load the sources of the config's tuning or test set, from the references' file if it names no other."""
    docs = origin.path(data.docs) if data.docs else None
    if data.source:
        return load_corpus(None, origin.path(data.source), docs, read_options(config))
    if data.references:
        return load_corpus([origin.path(data.references[0])], None, docs, read_options(config))
    return None


def _own_sets(config: Config, origin: Origin) -> tuple[Corpus | None, Corpus | None]:
    """Load the config's tuning and test sets, as far as they are there: a deployment may have neither."""

    def load(data: DataConfig | None, part: str) -> Corpus | None:
        if data is None:
            return None
        with suppress(InputError):
            return loading.load_data(data, part, config, origin, {}, needs_references=False)
        with suppress(InputError):
            return _own_text(config, origin, data)
        return None

    return load(config.tune, "tune"), load(config.test, "test")


def _run_folder(params: PathLike | Values | None, config: Config, origin: Origin) -> Path | None:
    """Return the folder that the parameters come from, or else the one that `tune` uses for this config."""
    if not isinstance(params, Mapping | None):
        return Path(params) if Path(params).is_dir() else Path(params).parent
    if origin.file and origin.file.name == RESOLVED:
        return origin.folder
    return default_run_folder(config, origin)


def _rerank(
    config: Config, origin: Origin, sources: Any, params: PathLike | Values | None
) -> Translation:
    if sources is not None and not is_file(sources):
        raise InputError("the nbest system reranks a file: give the path of an n-best list")
    if not config.tune.nbest:
        raise origin.error(("tune",), "the nbest system needs nbest files in [tune]")
    tuning = read_lists([origin.path(name) for name in config.tune.nbest], None, config)
    system = load_fixed_lists(config, origin, tuning)
    stored = _stored(params)
    values = stored_values(system.parameters, stored, params)
    paths = (
        [Path(sources)]
        if sources
        else [origin.path(name) for name in config.test.nbest]
        if config.test
        else []
    )
    pool = system.pool(read_lists(paths, None, config) if paths else tuning)
    stages, own = _stages(config, origin, stored, params), None
    if stored.corrections and not sources:
        part = "test" if config.test else "tune"
        own = loading.load_data(config.test or config.tune, part, config, origin, {}, True).sources
    if stages.corrections.needs_sources and own is None:
        raise InputError(
            "these corrections need the source text; rerank without them, and then use mttune apply"
        )
    texts = stages.correct([pool.texts(pool.choose(as_vector(values, pool.feature_names)))], own)
    return Translation(texts, replace(stored, params=values).recorded)


def _stored(params: PathLike | Values | None) -> ParamsFile:
    return (
        ParamsFile(dict(params or {}))
        if isinstance(params, Mapping | None)
        else read_params(params)
    )


def _stages(config: Config, origin: Origin, stored: ParamsFile, params: Any) -> Stages:
    """With the corrections that the parameters' run learned, and the config's own constraints."""
    stages, wanted = stages_named_by(stored, params), config.corrections
    if wanted is None:
        return stages
    if not (stored.corrections or stages.learner.history):
        notice("no corrections are learned yet: run mttune tune, and give its folder with --params")
    job = for_job(read_options(config), (), stages.lang)
    return stages.adjusted(load_constraints(wanted.forbid, wanted.force, job, origin.folder))
