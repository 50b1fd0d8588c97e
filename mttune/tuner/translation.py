"""`translate`: run a configured system, with tuned parameters or its starting ones."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mttune.corpus.glossary import for_job
from mttune.corpus.loading import load_corpus, load_labels
from mttune.corpus.nbest.candidates import join_segments
from mttune.corpus.params_file import ParamsFile, read_params
from mttune.corpus.sides import Reader
from mttune.corpus.testset import Corpus, Provenance, SourcesInDocuments, Text, is_file
from mttune.errors import InputError
from mttune.params import Values
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import Config, ConfigSource, DataConfig, Origin, load_config, read_options
from mttune.pipeline.config.nbest_lists import load_fixed_lists, read_lists
from mttune.pipeline.config.parameters import stored_values
from mttune.pipeline.config.post_edits import load_constraints
from mttune.pipeline.decoding.deployed import DeployedSystem
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import stages_named_by
from mttune.rerank.pool import as_vector
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.tables import short_repr


@dataclass(frozen=True)
class Translation:
    translations: list[str]
    params: dict[str, Any]

    def __repr__(self) -> str:
        return short_repr(self, f"{len(self.translations):,} lines, with {self.params}")


def translate(
    config: ConfigSource,
    sources: Text | None = None,
    params: PathLike | Values | None = None,
    *,
    nbest: bool = False,
    encoding: str | None = None,
    docs: Text | None = None,
) -> Translation:
    """Run a config's system, with its starting parameters or with tuned ones.

    config: a TOML file, or the same content as a dictionary.
    sources: the text to translate, as a file or a list. By default it is the config's test set, or else its tuning set.
        For the `nbest` system, it is an n-best file to rerank.
    params: a best.toml, a run folder or a dictionary of values.
    nbest: return the lines of an n-best list in Moses's format.
    encoding: of files that are not Unicode.
    docs: each segment's document id, for a system that uses context.
    """
    settings, origin = load_config(config, {"encoding": encoding})
    if loading.is_pool(settings, origin):
        if nbest:
            raise InputError("the nbest system picks from n-best lists; it does not write them")
        return _rerank(settings, origin, sources, params)
    stored = _stored(params)
    live = loading.load_tuned_system(settings, origin, stored, params)
    values = live.values(stored, params)
    if nbest and not live.system.gives_nbest:
        raise origin.error(("system",), "this system gives no n-best lists")
    if sources is None:
        corpus = _own_text(settings, origin, settings.test or settings.tune)
        if corpus is None or corpus.sources is None:
            raise origin.error((), "there is no source to translate; give one with -s")
        sources = SourcesInDocuments(corpus.sources, corpus.docs)
        live = live.apart_from(None, corpus) if settings.test else live.apart_from(corpus, None)
    elif isinstance(sources, SourcesInDocuments):  # a history's test set
        live = live.apart_from(None, Corpus([()] * len(sources), list(sources), sources.docs))

    wants_ids = live.batching.documents or live.may_need_documents
    segments, ids = _read_sources(sources, docs, settings, wants_ids)
    if not isinstance(sources, SourcesInDocuments):
        live = replace(live, system=live.system.for_sources(segments, partial(_own_sets, settings, origin)))
    deployed = DeployedSystem(live, settings, values, _run_folder(params))
    if deployed.live.batching.documents and ids is None:
        notice("the system needs whole documents, and no document ids were given, so all the text is taken as one")

    if nbest:
        lists = deployed.nbest(segments, ids)
        if stored.corrections:
            notice("an n-best list is the system's own, so the corrections are not applied to it")
        return Translation(join_segments(lists).lines() if lists else [], values)
    stages = replace(_stages(settings, origin, stored, params), system=deployed.translate)
    return Translation(stages.translate(segments, ids), replace(stored, params=values).recorded)


def _read_sources(
    sources: Text, docs: Text | None, config: Config, wants_ids: bool
) -> tuple[list[str], Sequence[str] | None]:
    """Return the segments, and their document ids: those in `docs`, or else any that came with the segments."""
    options = read_options(config)
    reader = Reader(options)
    side = reader.side(sources, "source", "the source list")
    segments = [text or "" for text in side.texts]
    if docs is not None and segments:
        blank = Corpus([()] * len(segments), provenance=Provenance(layout=replace(side.layout, kept=None)))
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


def _run_folder(params: PathLike | Values | None) -> Path | None:
    if isinstance(params, Mapping | None):
        return None
    return Path(params) if Path(params).is_dir() else Path(params).parent


def _rerank(config: Config, origin: Origin, sources: Any, params: PathLike | Values | None) -> Translation:
    if sources is not None and not is_file(sources):
        raise InputError("the nbest system reranks a file: give the path of an n-best list")
    if not config.tune.nbest:
        raise origin.error(("tune",), "the nbest system needs nbest files in [tune]")
    tuning = read_lists([origin.path(name) for name in config.tune.nbest], None, config)
    system = load_fixed_lists(config, origin, tuning)
    stored = _stored(params)
    values = stored_values(system.parameters, stored, params)
    paths = [Path(sources)] if sources else [origin.path(name) for name in config.test.nbest] if config.test else []
    pool = system.pool(read_lists(paths, None, config) if paths else tuning)
    stages, own = _stages(config, origin, stored, params), None
    if stored.corrections and not sources:
        part = "test" if config.test else "tune"
        own = loading.load_data(config.test or config.tune, part, config, origin, {}, True).sources
    if stages.corrections.needs_sources and own is None:
        raise InputError("these corrections need the source text; rerank without them, and then use mttune apply")
    texts = stages.correct([pool.texts(pool.choose(as_vector(values, pool.feature_names)))], own)
    return Translation(texts, replace(stored, params=values).recorded)


def _stored(params: PathLike | Values | None) -> ParamsFile:
    return ParamsFile(dict(params or {})) if isinstance(params, Mapping | None) else read_params(params)


def _stages(config: Config, origin: Origin, stored: ParamsFile, params: Any) -> Stages:
    """With the corrections that the parameters' run learned, and the config's own constraints."""
    stages, wanted = stages_named_by(stored, params), config.corrections
    if wanted is None:
        return stages
    if not (stored.corrections or stages.learner.history):
        notice("no corrections are learned yet: run mttune tune, and give its folder with --params")
    job = for_job(read_options(config), (), stages.lang)
    return stages.adjusted(load_constraints(wanted.forbid, wanted.force, job, origin.folder))
