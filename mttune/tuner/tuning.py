"""`tune`: from a config to a finished run folder."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.corpus.text import STDIN
from mttune.corpus.weights_file import new_weights_file
from mttune.errors import InputError
from mttune.files import PathLike, write_text
from mttune.jit import single_threaded
from mttune.messages import notice
from mttune.metrics.base import Metric
from mttune.metrics.registry import MetricSpec, load_metric
from mttune.tuner import inputs
from mttune.tuner.blackbox import BlackBox
from mttune.tuner.cache import Cache
from mttune.tuner.chain import fitted_metric
from mttune.tuner.config import Config, ConfigSource, FitConfig, Origin, load_config
from mttune.tuner.decoder import Decoder
from mttune.tuner.findings import Findings, Studies
from mttune.tuner.folder import CACHE, JOURNAL, WEIGHTS, RunFolder, open_folder
from mttune.tuner.loop import FeedbackLoop
from mttune.tuner.parameters import Parameters
from mttune.tuner.records import run_inputs, write_resolved, write_results
from mttune.tuner.rerank import tune_lists
from mttune.tuner.result import TuneResult
from mttune.tuner.space import distributions
from mttune.tuner.storage import open_studies
from mttune.tuner.summary import summarise
from mttune.tuner.task import LATENCY, Task, build_task
from mttune.tuner.workers import open_workers

BLACK_BOX = "black-box"

Paths = PathLike | Sequence[PathLike]


@dataclass(frozen=True)
class _Method:
    """One way of tuning, with its system loaded and checked."""

    optimizer: str
    parameters: Parameters
    fingerprint: str
    settings: dict[str, Any]
    run: Callable[[Task, Studies, RunFolder], Findings]


def tune(
    config: ConfigSource | None = None,
    output: PathLike | None = None,
    *,
    nbest: Paths | None = None,
    references: Paths | None = None,
    sources: PathLike | None = None,
    docs: PathLike | None = None,
    start: PathLike | None = None,
    test_nbest: Paths | None = None,
    test_references: Paths | None = None,
    test_sources: PathLike | None = None,
    metric: MetricSpec | None = None,
    optimizer: str | None = None,
    sampler: str | None = None,
    trials: int | None = None,
    seconds: float | None = None,
    restarts: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    dask: str | None = None,
    storage: str | None = None,
    lang: str | None = None,
    encoding: str | None = None,
    join_subwords: bool = False,
) -> TuneResult:
    """Tune a system, and write the run to the folder `output`. Calling it again there resumes.

    `config` is a TOML file or the same content as a dictionary. The other arguments override it; with
    `nbest` and `references`, no config is needed. A run must be able to read its data again, so all of it is files.
    """
    files = {
        "tune.nbest": nbest,
        "tune.references": references,
        "tune.source": sources,
        "tune.docs": docs,
        "system.start": start,
        "test.nbest": test_nbest,
        "test.references": test_references,
        "test.source": test_sources,
    }
    search = {"optimizer": optimizer, "sampler": sampler, "trials": trials, "seconds": seconds, "restarts": restarts}
    places = {"workers": workers, "dask": dask, "storage": storage}
    from_file = isinstance(config, str | os.PathLike)
    overrides = {
        **{key: _anchored(paths, from_file) for key, paths in files.items() if paths},
        **{f"search.{key}": value for key, value in (search | places).items()},
        **{"seed": seed, "lang": lang, "encoding": encoding, "join_subwords": join_subwords or None},
        "metric": metric.name if isinstance(metric, Metric) else metric and os.fspath(metric),
    }
    settings, origin = load_config(config, overrides)
    if settings.fit and settings.metric:
        raise origin.error(("fit",), "give either a metric or a [fit] table that makes one, not both")
    if metric is None:
        chosen = settings.fit or inputs.configured_metric(settings.metric or "edit-cost", ("metric",), origin)
    else:  # its paths are the caller's, not the config's
        chosen = load_metric(metric)
    with single_threaded():
        return _tune(settings, origin, chosen, _run_folder(output, settings, origin))


def _anchored(paths: Paths, absolute: bool) -> str | list[str]:
    """Paths given beside a config file are the caller's, so they must not be read as relative to it."""
    if not isinstance(paths, str | os.PathLike):
        return [str(_anchored(path, absolute)) for path in paths]
    return str(Path(paths).absolute()) if absolute and os.fspath(paths) != STDIN else os.fspath(paths)


def _run_folder(output: PathLike | None, config: Config, origin: Origin) -> Path:
    if output is not None:
        return Path(output)
    if config.output is not None:
        return origin.path(config.output)
    if origin.file is None:
        raise InputError("name a folder for the run (-o)")
    return Path("runs") / origin.file.stem


def _tune(config: Config, origin: Origin, metric: Metric | FitConfig, path: Path) -> TuneResult:
    is_fixed = inputs.system_kind(config, origin) == inputs.NBEST
    tuning = inputs.load_data(config.tune, "tune", config, origin)
    testing = inputs.load_data(config.test, "test", config, origin) if config.test else None
    method = (_fixed_lists if is_fixed else _live_system)(config, origin, tuning, testing)
    _check_objectives(config, origin, method.optimizer, is_fixed)
    with open_folder(path) as folder:
        if isinstance(metric, FitConfig):
            metric = fitted_metric(metric, config, origin, folder)
        task = build_task(config, origin, method.optimizer, metric, tuning, testing)
        folder.claim(
            {"n-best lists" if is_fixed else "system": method.fingerprint, **run_inputs(task, method.parameters)}
        )
        if folder.has_results:
            notice(f"resuming the run in {path}")
        write_resolved(folder, task, origin, method.settings)
        with open_studies(path / JOURNAL, config.search.storage, folder.name) as studies:
            findings = method.run(task, studies, folder)
        result = summarise(task, findings, method.parameters.start, path)
        write_results(folder, findings, result)
    return result


def _check_objectives(config: Config, origin: Origin, optimizer: str, is_fixed: bool) -> None:
    if config.search.objectives and optimizer != BLACK_BOX:
        raise origin.error(("search", "objectives"), f'further objectives need a decoder and optimizer = "{BLACK_BOX}"')
    if config.search.objectives and config.search.sampler == "cmaes":
        raise origin.error(("search", "sampler"), "cmaes follows one objective; use tpe or nsga2")
    if is_fixed and config.guards.latency:
        raise origin.error(("guards", LATENCY), "fixed n-best lists have no latency to guard")


def _fixed_lists(config: Config, origin: Origin, tuning: Corpus, testing: Corpus | None) -> _Method:
    if config.search.optimizer == BLACK_BOX:
        raise origin.error(("search", "optimizer"), "n-best lists take the optimizers risk, mert and optuna")
    if not config.tune.nbest or (config.test and not config.test.nbest):
        part, flag = ("test", "--test-nbest") if config.tune.nbest else ("tune", "--nbest")
        raise origin.error((part,), f"the {part} set needs n-best lists ({flag})")
    lists = inputs.read_lists([origin.path(name) for name in config.tune.nbest], tuning, config)
    system = inputs.load_fixed_lists(config, origin, lists)
    pool, labels, digests, test_pool = system.pool(lists), lists.labels, lists.digest, None
    if config.test:
        test_lists = inputs.read_lists([origin.path(name) for name in config.test.nbest], testing, config)
        if not test_lists.labels.items() & labels.items():
            raise InputError(f"{test_lists.paths[0]} shares no feature with {lists.paths[0]}")
        test_pool, digests = system.pool(test_lists), f"{digests} {test_lists.digest}"

    def run(task: Task, studies: Studies, folder: RunFolder) -> Findings:
        findings = tune_lists(task, system.parameters, pool, test_pool, studies, folder)
        write = system.start_file.rewritten if system.start_file else new_weights_file
        write_text(folder.path / WEIGHTS, write(findings.params, labels))
        return findings

    settings = {"kind": inputs.NBEST, "start": system.start_file and origin.path(config.system["start"]).absolute()}
    return _Method(config.search.optimizer or "risk", system.parameters, digests, settings, run)


def _live_system(config: Config, origin: Origin, tuning: Corpus, testing: Corpus | None) -> _Method:
    for part, data in {"tune": config.tune, "test": config.test}.items():
        if data and (data.nbest or data.source is None):
            raise origin.error((part,), f"a system that decodes needs a source in [{part}], and takes no n-best files")
    live = inputs.load_system(config, origin)
    parameters, optimizer = live.parameters, _live_optimizer(config, origin, live.parameters, live.system.gives_nbest)

    def run(task: Task, studies: Studies, folder: RunFolder) -> Findings:
        plan = config.search
        if folder.note_code(live.code_digest):
            notice(
                "the system's script has changed, and earlier trials stand; if it translates differently, use a new -o"
            )
        cache_file = origin.path(plan.cache) if plan.cache else folder.path / CACHE
        with closing(Cache(cache_file)) as cache, open_workers(plan.workers, plan.dask) as pool:
            tuner = BlackBox if optimizer == BLACK_BOX else FeedbackLoop
            findings = tuner(task, parameters, Decoder(live, task, cache, pool)).run(studies, folder)
        if text := live.system.weights_file(findings.params):
            write_text(folder.path / WEIGHTS, text)
        return findings

    settings = config.system | {name: p.default for name, p in live.system.parameters().items()}
    return _Method(optimizer, parameters, live.fingerprint, settings, run)


def _live_optimizer(config: Config, origin: Origin, parameters: Parameters, gives_nbest: bool) -> str:
    """Weights go through the feedback loop. Anything else is searched as a black box."""
    chosen: str | None = config.search.optimizer
    others = [name for name in parameters.named if name not in parameters.weights]
    if chosen in (None, "optuna") and (others or not gives_nbest or config.search.objectives):
        chosen = BLACK_BOX
    if chosen == BLACK_BOX:
        space = parameters.space()
        if not space:
            raise origin.error(("params",), "there is nothing to tune: give a parameter in [params] a range or choices")
        for name, declared in space.items():
            try:
                distributions({name: declared})
            except InputError as error:
                raise origin.error(("params", name), error) from None
    elif not gives_nbest:
        raise origin.error(("search", "optimizer"), f"{chosen} needs n-best lists, and this system gives none")
    elif others:
        cause = f'{chosen} tunes feature weights only: fix {others[0]} at one value, or use optimizer = "{BLACK_BOX}"'
        raise origin.error(("params", others[0]), cause)
    return chosen or "risk"
