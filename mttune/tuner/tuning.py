"""`tune`: from a config to a finished run folder."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from mttune.corpus.glossary import for_job
from mttune.corpus.read_options import ReadKeywords, check_keywords
from mttune.corpus.testset import References, Text
from mttune.corpus.text import STDIN
from mttune.errors import InputError, unknown
from mttune.fitting.criterion import WHERE_POSSIBLE
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metric, names_a_file, wants_references
from mttune.metrics.stored import check_no_secret
from mttune.metrics.trust import Trust
from mttune.objectives.metric import MetricScore
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import (
    Config,
    ConfigSource,
    FitConfig,
    Origin,
    default_run_folder,
    load_config,
    read_options,
)
from mttune.pipeline.config.loading import configured_metric
from mttune.pipeline.config.post_edits import load_constraints
from mttune.pipeline.folder import (
    CORRECTIONS_FILES,
    FINE_TUNED,
    FITTED,
    JOURNAL,
    SYSTEM,
    VERDICT_FILES,
    RunFolder,
    open_folder,
)
from mttune.pipeline.manifest import Kind
from mttune.pipeline.migration.manifest import earlier_inputs
from mttune.search.storage import open_studies
from mttune.support.files import PathLike, file_digest, is_a_file, split_part
from mttune.support.jit import single_threaded
from mttune.support.messages import notice
from mttune.support.tables import plain
from mttune.tuner.methods.black_box.search import BLACK_BOX
from mttune.tuner.methods.corrections import learn_corrections
from mttune.tuner.methods.selection import Method, load_method
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.resuming import resumed_task, run_inputs
from mttune.tuner.run.resolved import write_resolved
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.summary import summarise
from mttune.tuner.run.writing import write_results
from mttune.tuner.task import Task, configured_task

Paths = PathLike | Sequence[PathLike]

_FIT_TABLE = "[fit] table"
_MOST_FILES = 8
_FILE_OPTIONS = ("hypotheses", "references", "sources", "docs")


@overload
def tune(
    config: ConfigSource | None = None,
    output: PathLike | None = None,
    *,
    dry_run: Literal[False] = False,
    **options: Any,
) -> TuneResult: ...
@overload
def tune(
    config: ConfigSource | None = None,
    output: PathLike | None = None,
    *,
    dry_run: bool,
    **options: Any,
) -> TuneResult | Estimate: ...
def tune(  # type: ignore[misc]
    config: ConfigSource | None = None,
    output: PathLike | None = None,
    *,
    nbest: Paths | None = None,
    references: References | None = None,
    sources: Text | None = None,
    docs: Text | None = None,
    start: PathLike | None = None,
    test_nbest: Paths | None = None,
    test_references: References | None = None,
    test_sources: Text | None = None,
    test_docs: Text | None = None,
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
    system: Callable[..., Sequence[str]] | None = None,
    params: Mapping[str, Any] | None = None,
    max_requests: int | None = None,
    max_tokens: int | None = None,
    dry_run: bool = False,
    default_guards: bool | None = None,
    trust_code: bool = False,
    overwrite: bool = False,
    **reading: Unpack[ReadKeywords],
) -> TuneResult | Estimate:
    """Tune a system, and write the run to a folder. Calling it again with that folder resumes.

    config: a TOML file, or the same content as a dictionary. The other arguments override it. With `nbest` or `system`,
        no config is needed.
    output: the run folder. By default it is the config's `output`, or else runs/NAME for NAME.toml.
    nbest: the n-best lists of the tuning set. Several are merged.
    references, sources, docs: the tuning set's post-edits, source text and document ids, as files or in memory. A table
        or CAT file of references brings its own sources and document ids.
    start: the decoder's file of the weights that the lists were made with. By default they are worked out from the
        lists.
    test_nbest, test_references, test_sources, test_docs: the same for the test set. Without one, tuning text is held
        out.
    metric: what is tuned for: a spec such as "bleu:tokenize=none", a fitted metric or a function.
    optimizer: "risk", "mert", "optuna" or "black-box". By default it follows from what is tuned.
    sampler: how a black-box search picks its trials: "tpe", "cmaes", "surrogate", "nsga2" or "random".
    trials: how many settings are tried, counting those of earlier calls.
    seconds: no trial starts after this long.
    restarts: how many random starting points "mert" climbs from.
    seed: of every random choice.
    workers: how many decodes run at once.
    dask: the address of a Dask scheduler, whose workers then do the decoding.
    storage: the URL of a database to keep the Optuna studies in, in place of the run folder.
    lang, encoding, join_subwords, raw_text, blank_unchanged, take, pair_by: how text is read, as for `score`.
    system: a function that is called as `system(sources, **params)` and returns a translation for each source.
    params: that function's parameters, as in a config's [params] table.
    max_requests, max_tokens: a cap on what this call may use of a service. The search ends in time to keep it.
    dry_run: check the config and return an estimate of the work, with nothing sent and nothing written.
    default_guards: False lets the result harm the second metric or the length, unless [guards] forbids that.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    overwrite: replace files in the run folder that mttune did not write, or that were edited since.
    """
    check_keywords(reading)
    files: dict[str, Any] = {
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
    search = {
        "optimizer": optimizer,
        "sampler": sampler,
        "trials": trials,
        "seconds": seconds,
        "restarts": restarts,
    }
    caps = {"max_requests": max_requests, "max_tokens": max_tokens}
    places = {"workers": workers, "dask": dask, "storage": storage, **caps}
    from_file = isinstance(config, str | os.PathLike)
    files, in_memory, metric = _apart_from_objects(config, files, metric)
    overrides = {
        **{key: _anchored(paths, from_file) for key, paths in files.items() if paths},
        **{f"search.{key}": value for key, value in (search | places).items()},
        # A switch that is off leaves the config's key alone.
        **{key: value for key, value in reading.items() if value is not False},
        "seed": seed,
        "guards.defaults": default_guards,
        **{"system.function": system, "params": params and dict(params)},
        **{key: [] if key.endswith("references") else "" for key in in_memory},
        "metric": metric
        and (
            os.fspath(metric) if isinstance(metric, str | os.PathLike) else load_metric(metric).name
        ),
    }
    settings, origin = load_config(config, overrides)
    if settings.fit and settings.metric:
        raise origin.error(
            ("fit",), "give either a metric or a [fit] table that makes one, not both"
        )
    origin = replace(origin, trust=_trust_of(settings, origin, trust_code))
    if metric is None:
        chosen = settings.fit or loading.configured_metric(
            settings.metric or "edit-cost", ("metric",), origin
        )
    else:  # its paths are the caller's, not the config's
        chosen = load_metric(metric, trust_code=origin.trust)
    if isinstance(chosen, Metric):
        origin = replace(origin, trust=origin.trust.with_named([chosen]))
    with single_threaded():
        path = None if dry_run else _run_folder(output, settings, origin)
        return _tune(settings, origin, chosen, path, in_memory, overwrite)


def _apart_from_objects(
    config: ConfigSource | None, given: Mapping[str, Any], metric: MetricSpec | None
) -> tuple[dict[str, Any], dict[str, Any], MetricSpec | None]:
    """The paths, the text in memory and the metric, whether they are arguments or stand in a dictionary."""
    tables = config if isinstance(config, Mapping) else {}
    in_memory = {}
    for key, value in given.items():
        part, name = key.split(".")
        if value is None and isinstance(tables.get(part), Mapping):
            value = tables[part].get(name)
        if name in ("references", "source", "docs") and _is_text(value):
            in_memory[key] = value
    if metric is None and not isinstance(tables.get("metric"), str | os.PathLike | Mapping):
        metric = tables.get("metric")
    return {key: value for key, value in given.items() if key not in in_memory}, in_memory, metric


def _is_text(value: Any) -> bool:
    """A list of strings names files if one of them exists, or if they are too few and too short to be a test set."""
    if not isinstance(value, list | tuple):
        return isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    if not all(isinstance(item, str | os.PathLike) for item in value):
        return True
    names = list(map(os.fspath, value))
    if any(isinstance(item, os.PathLike) for item in value) or (
        len(names) <= _MOST_FILES and not any(" " in name for name in names)
    ):
        return False
    return sum(is_a_file(split_part(name)[0]) for name in names[:_MOST_FILES]) == 0


def _anchored(paths: Paths, absolute: bool) -> str | list[str]:
    """Paths given beside a config file are the caller's, so they must not be read as relative to it."""
    if not isinstance(paths, str | os.PathLike):
        return [str(_anchored(path, absolute)) for path in paths]
    return (
        str(Path(paths).absolute()) if absolute and os.fspath(paths) != STDIN else os.fspath(paths)
    )


def _run_folder(output: PathLike | None, config: Config, origin: Origin) -> Path:
    folder = default_run_folder(config, origin) if output is None else Path(output)
    if folder is None:
        raise InputError("name a folder for the run (-o)")
    return folder


def _tune(
    config: Config,
    origin: Origin,
    metric: Metric | FitConfig,
    path: Path | None,
    in_memory: Mapping[str, Any],
    overwrite: bool,
) -> TuneResult | Estimate:
    loading.find_system_class(
        config, origin
    )  # with no system at all, that is the first thing to say
    learns = config.corrections is not None or config.fine_tune is not None
    wanted = learns or isinstance(metric, FitConfig) or wants_references([metric])
    tuning = loading.load_data(config.tune, "tune", config, origin, in_memory, wanted)
    testing = (
        loading.load_data(config.test, "test", config, origin, in_memory, wanted)
        if config.test
        else None
    )
    method = load_method(config, origin, tuning, testing)
    if path is None:
        stand_in = load_metric("edit-cost") if isinstance(metric, FitConfig) else metric
        return method.estimate(
            configured_task(
                config, origin, method.optimizer, method.live, stand_in, tuning, testing
            )
        )
    constraints = None
    if config.corrections:
        job = for_job(read_options(config), tuning.provenance.inputs)
        constraints = load_constraints(
            config.corrections.forbid, config.corrections.force, job, origin.folder
        )
    with open_folder(path, overwrite=overwrite) as folder:
        folder.check_replaceable(_files_to_write(config, method))
        if isinstance(metric, FitConfig):
            metric = fitted_metric(metric, config, origin, folder)
        build = partial(configured_task, config, origin, method.optimizer, method.live, metric)
        task = resumed_task(build(tuning, testing), build, folder)
        if constraints is not None and not task.metric.reads_references:
            cause = (
                f"{task.metric.name} does not look at post-edits, so it cannot teach corrections"
            )
            raise origin.error(("corrections",), cause)
        inputs = method.identity | run_inputs(task, config, method.parameters)
        earlier = earlier_inputs(inputs, task.tune.corpus, task.test.corpus if task.test else None)
        if method.live:
            earlier[SYSTEM] = method.live.earlier_fingerprint
        if not folder.has_results:  # a stored run must still resume
            _check_no_secrets(task, method, origin)
        folder.claim(Kind.TUNE, inputs, earlier)
        if not folder.manifest.folds_in_blocks and (
            task.optimizer == BLACK_BOX or config.fine_tune is not None
        ):
            task = replace(task, folds_in_blocks=False)
        if folder.has_results:
            notice(f"resuming the run in {path}")
        write_resolved(folder, task, config, origin, method.settings, in_memory)
        with open_studies(path / JOURNAL, config.search.storage, folder.name) as studies:
            tuned = method.run(task, studies, folder)
            if constraints is not None:
                tuned = tuned.then(
                    learn_corrections(
                        task, tuned.outputs, tuned.moved, constraints, studies, folder
                    )
                )
        result = summarise(task, tuned, path)
        write_results(folder, task, tuned, result, method.weights_file, method.weights_name)
    return result


def _check_no_secrets(task: Task, method: Method, origin: Origin) -> None:
    """Refuse a key among the parameters or in a metric's command, since a run stores those as they are."""
    if method.live:
        loading.check_no_secret_parameter(method.live, origin)
    check_no_secret(task.metric)
    if task.tune.second:
        check_no_secret(task.tune.second.metric)
    for objective in task.watched.values():
        if isinstance(objective, MetricScore):
            check_no_secret(objective.cached.metric)


def _trust_of(config: Config, origin: Origin, trust_code: bool) -> Trust:
    """Return which code the config's fitted metrics may run: at least what its other metrics spell out."""
    specs = [(("fit", "metrics"), spec) for spec in config.fit.metrics] if config.fit else []
    named = [
        configured_metric(spec, keys, origin)
        for keys, spec in [(("second_metric",), config.second_metric), *specs]
        if spec is not None and not (isinstance(spec, str) and names_a_file(spec))
    ]
    return Trust(trust_code).with_named(named)


def _files_to_write(config: Config, method: Method) -> list[str]:
    """Return the names of the result files, so that they can be checked before the search."""
    names = list(VERDICT_FILES)
    if method.weights_file(method.parameters.start):
        names += [method.weights_name, f"rejected.{method.weights_name}"]
    if config.corrections is not None:
        names += CORRECTIONS_FILES
    if config.fine_tune is not None:
        names.append(FINE_TUNED)
    return names


def fitted_metric(table: FitConfig, config: Config, origin: Origin, folder: RunFolder) -> Metric:
    """The metric that a config's [fit] table fits to human scores. A resumed run does not fit it again."""
    from mttune.corpus.judgments.reading import JudgmentKeywords
    from mttune.fitting.fit import fit

    declared = inspect.signature(fit).parameters
    defaults = {
        key: p.default for key, p in declared.items() if p.kind is p.KEYWORD_ONLY and key != "test"
    }
    options: dict[str, Any] = {
        "lang": config.lang,
        "encoding": config.encoding,
        "seed": config.seed,
        **table.options,
    }
    options = {
        key: True for key in ("raw_text", "blank_unchanged") if getattr(config, key)
    } | options
    options |= {"judgments": table.judgments, "test": table.test}
    for key, value in table.options.items():
        if key not in defaults and key not in JudgmentKeywords.__annotations__:
            raise origin.error(
                ("fit", key),
                unknown("[fit] option", key, [*defaults, *JudgmentKeywords.__annotations__]),
            )
        if defaults.get(key) is not None and type(value) is not type(defaults[key]):
            raise origin.error(
                ("fit", key), f"{key} should be like {defaults[key]!r}, not {value!r}"
            )
    file_keys = [
        key for key in options if key.removeprefix("test_") in (*_FILE_OPTIONS, "judgments", "test")
    ]
    files = {key: _paths(options[key], origin) for key in file_keys if options[key]}
    digests = {
        key: list(map(file_digest, paths if isinstance(paths, list) else [paths]))
        for key, paths in files.items()
    }
    members = [configured_metric(spec, ("fit", "metrics"), origin) for spec in table.metrics]
    output = folder.path / FITTED
    inputs = plain({_FIT_TABLE: [table.metrics, options | digests]})
    stored = folder.manifest.inputs.get(_FIT_TABLE)
    if stored is None:
        for member in members:
            check_no_secret(member)
        folder.check_replaceable([FITTED])
    if stored != inputs[_FIT_TABLE] and not folder.has_results:
        output.unlink(
            missing_ok=True
        )  # first, so that the new table is never recorded beside the old fit
    folder.claim(Kind.TUNE, inputs)
    if not output.exists():
        # A tuner only ever compares translations of one segment.
        options = {"group_by": WHERE_POSSIBLE} | options | files
        notice(fit(metrics=members, output=output, **options).verdict)
        return load_metric(output, trust_code=True)
    # The folder may be someone else's.
    return load_metric(output, trust_code=origin.trust.with_named(members))


def _paths(names: Any, origin: Origin) -> Path | list[Any]:
    if isinstance(names, list):
        return [_paths(name, origin) for name in names]
    if not isinstance(names, str):
        raise origin.error(("fit", "options"), f"expected the name of a file, not {names!r}")
    return origin.path(names)
