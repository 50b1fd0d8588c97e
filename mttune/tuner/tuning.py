"""`tune`: from a config to a finished run folder."""

import os
from collections.abc import Sequence
from pathlib import Path

from mttune.corpus.text import STDIN
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metric
from mttune.search.storage import open_studies
from mttune.support.files import PathLike
from mttune.support.jit import single_threaded
from mttune.support.messages import notice
from mttune.tuner.config import loading
from mttune.tuner.config.keys import Config, ConfigSource, FitConfig, Origin, load_config
from mttune.tuner.methods.selection import load_method
from mttune.tuner.metric_fitting import fitted_metric
from mttune.tuner.run.folder import JOURNAL, open_folder
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.summary import summarise
from mttune.tuner.run.writing import run_inputs, write_resolved, write_results
from mttune.tuner.task import build_task

Paths = PathLike | Sequence[PathLike]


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
    test_docs: PathLike | None = None,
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
        "test.docs": test_docs,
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
        chosen = settings.fit or loading.configured_metric(settings.metric or "edit-cost", ("metric",), origin)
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
    loading.system_kind(config, origin)  # with no system at all, that is the first thing to say
    tuning = loading.load_data(config.tune, "tune", config, origin)
    testing = loading.load_data(config.test, "test", config, origin) if config.test else None
    method = load_method(config, origin, tuning, testing)
    with open_folder(path) as folder:
        if isinstance(metric, FitConfig):
            metric = fitted_metric(metric, config, origin, folder)
        task = build_task(config, origin, method.optimizer, metric, tuning, testing)
        folder.claim(method.identity | run_inputs(task, method.parameters))
        if folder.has_results:
            notice(f"resuming the run in {path}")
        write_resolved(folder, task, origin, method.settings)
        with open_studies(path / JOURNAL, config.search.storage, folder.name) as studies:
            tuned = method.run(task, studies, folder)
        result = summarise(task, tuned, method.parameters.start, path)
        write_results(folder, tuned, result, method.weights_file)
    return result
