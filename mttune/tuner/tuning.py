"""`tune`: search for a system's best settings, check them on held-out text, and write a run folder.

The steps are:

1. Merge the arguments into the config (`tune_arguments.py`), and load the metric.
2. Load the tuning and test sets, and pick the tuning method (`methods/selection.py`).
3. Lock the run folder, fit the metric if the config asks for that (`fit_table.py`), and start or
   resume the run (`resuming.py`).
4. Run the method. With [corrections], also learn to correct its output (`methods/corrections.py`).
5. Judge the result on held-out text (`run/summary.py`), and write the files (`run/writing.py`).

`origin` is where the config came from. It resolves paths, words the errors about a key, and records
which code the user trusts a stored metric to run.

A live system, `method.live`, is one that decodes; it is None for fixed n-best lists. A `FitConfig`
in place of a metric is a [fit] table whose metric is yet to be fitted. A run folder has results
once a trial has finished in it.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from optuna.samplers import BaseSampler

from mttune.corpus.glossary import with_job_languages
from mttune.corpus.read_options import ReadKeywords, check_keywords
from mttune.corpus.testset import Corpus, References, Text
from mttune.corrections.constraints import Constraints
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metric, names_a_file, wants_references
from mttune.metrics.stored import check_no_secret
from mttune.metrics.trust import Trust
from mttune.objectives.base import Objective
from mttune.objectives.metric import MetricObjective
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import (
    Config,
    ConfigOrigin,
    ConfigSource,
    FitConfig,
    default_run_folder,
    load_config,
    read_options,
)
from mttune.pipeline.config.post_edits import load_terminology
from mttune.pipeline.folder import (
    CORRECTIONS_FILES,
    FINE_TUNED,
    JOURNAL,
    SYSTEM,
    VERDICT_FILES,
    RunFolder,
    open_folder,
)
from mttune.pipeline.manifest import RunKind, read_manifest
from mttune.pipeline.migration.manifest import earlier_inputs
from mttune.search.loop import Callback
from mttune.search.storage import open_studies
from mttune.search.studies import Studies
from mttune.support.files import PathLike
from mttune.support.jit import single_threaded_blas
from mttune.support.messages import notice
from mttune.tuner import revising
from mttune.tuner.fit_table import fit_or_load_metric
from mttune.tuner.methods.black_box.search import BLACK_BOX
from mttune.tuner.methods.corrections import learn_corrections
from mttune.tuner.methods.selection import TuningMethod, load_method
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.resuming import keep_stored_defaults, run_inputs
from mttune.tuner.run.resolved import write_resolved
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.study import with_study
from mttune.tuner.run.summary import summarise, with_judged_params
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.run.writing import write_results
from mttune.tuner.task import Task, task_from_config
from mttune.tuner.tune_arguments import (
    Paths,
    data_overrides,
    find_metric_object,
    find_text_in_memory,
    metric_override,
    needs_sampled_trials,
    without_samplerless_optimizer,
)

_DEFAULT_METRIC = "edit-cost"


@dataclass(frozen=True)
class _Setup:
    """A config, with its text and its tuning method loaded."""

    config: Config
    origin: ConfigOrigin
    in_memory: Mapping[str, Any]  # text that was given in place of files, by the config's keys
    tuning: Corpus
    testing: Corpus | None
    method: TuningMethod

    def build_task(self, metric: Metric, tuning: Corpus, testing: Corpus | None) -> Task:
        """Return the task that this config sets for a metric, on these tuning and test sets."""
        method = self.method
        return task_from_config(
            self.config, self.origin, method.optimizer, method.live, metric, tuning, testing
        )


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
    sampler: str | BaseSampler | None = None,
    objectives: Sequence[MetricSpec | Objective] | None = None,
    choose: str | int | None = None,
    margin: float | None = None,
    callbacks: Sequence[Callback] | None = None,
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

    config: a TOML file, or the same content as a dictionary. The other arguments override it. With
        `nbest` or `system`, no config is needed.
    output: the run folder. By default it is the config's `output`, or else runs/NAME for NAME.toml.
    nbest: the n-best lists of the tuning set. Several are merged.
    references, sources, docs: the tuning set's post-edits, source text and document ids, as files
        or in memory. A table or CAT file of references brings its own sources and document ids.
    start: the decoder's file of baseline weights, which the lists were made with. By default they
        are worked out from the lists.
    test_nbest, test_references, test_sources, test_docs: the same for the test set. Without one,
        tuning text is held out.
    metric: what is tuned for: a spec such as "bleu:tokenize=none", a fitted metric or a function.
    optimizer: "risk", "mert", "optuna" or "black-box". By default it follows from what is tuned.
    sampler: what picks a black-box search's trials: "tpe", "cmaes", "surrogate", "nsga2",
        "random", or any Optuna sampler.
    objectives: what is optimised beside the metric: "latency", "cost", an `Objective`, or anything
        that can be a metric.
    choose: which trial to deploy: "best", "fastest", "cheapest" or a trial's number. On a finished
        run, another choice needs no new search.
    margin: how much worse than the best the fastest or cheapest trial may score.
    callbacks: each is called as `callback(study, trial)` when a trial ends, as in Optuna.
    trials: how many settings are tried, counting those of earlier calls.
    seconds: no trial starts after this long.
    restarts: how many random restarts "mert" makes.
    seed: the seed of every random choice.
    workers: how many decodes run at once.
    dask: the address of a Dask scheduler, whose workers then do the decoding.
    storage: the URL of a database to keep the Optuna studies in, in place of the run folder.
    lang, encoding, join_subwords, raw_text, blank_unchanged, take, pair_by: how text is read, as
        for `score`.
    system: a function that is called as `system(sources, **params)` and returns a translation for
        each source.
    params: that function's parameters, as in a config's [params] table, or as Optuna's
        distributions.
    max_requests, max_tokens: a cap on what this call may use of a service. The search ends in time
        to stay under it.
    dry_run: check the config and return an estimate of the work, with nothing sent or written.
    default_guards: False lifts the default constraints, so that the result may harm the second
        metric or the length. Those in the config's [guards] still apply.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    overwrite: replace files in the run folder that mttune did not write, or that were edited since.
    """
    check_keywords(reading)
    data_arguments = {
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
    in_memory = find_text_in_memory(config, data_arguments)
    if metric is None:
        metric = find_metric_object(config)

    # A value of None leaves the config's key alone, and so does a reading switch that is off.
    overrides = {
        **data_overrides(data_arguments, in_memory, isinstance(config, str | os.PathLike)),
        "search.optimizer": optimizer,
        "search.sampler": sampler,
        "search.objectives": objectives,
        "search.choose": choose,
        "search.margin": margin,
        "search.callbacks": callbacks,
        "search.trials": trials,
        "search.seconds": seconds,
        "search.restarts": restarts,
        "search.workers": workers,
        "search.dask": dask,
        "search.storage": storage,
        "search.max_requests": max_requests,
        "search.max_tokens": max_tokens,
        **{key: value for key, value in reading.items() if value is not False},
        "seed": seed,
        "guards.defaults": default_guards,
        "system.function": system,
        "params": dict(params) if params else params,
        "metric": metric_override(metric),
    }
    merged_config, origin = load_config(config, overrides)
    if optimizer is None and needs_sampled_trials(sampler, objectives, choose):
        merged_config = without_samplerless_optimizer(merged_config)
    metric_or_fit, origin = _load_tuned_metric(metric, merged_config, origin, trust_code)

    with single_threaded_blas():
        if dry_run:
            merged_config = revising.with_objective_to_choose_by(merged_config, manifest=None)
            setup = _load_setup(merged_config, origin, metric_or_fit, in_memory)
            return _estimate(setup, metric_or_fit)
        run_path = _run_path(output, merged_config, origin)
        manifest = read_manifest(run_path)
        merged_config = revising.with_objective_to_choose_by(merged_config, manifest)
        setup = _load_setup(merged_config, origin, metric_or_fit, in_memory)
        return _run(setup, metric_or_fit, run_path, overwrite)


def _run(setup: _Setup, metric: Metric | FitConfig, path: Path, overwrite: bool) -> TuneResult:
    """Lock the run folder, run or resume the search in it, and write the result."""
    config = setup.config
    method = setup.method
    terminology = _load_terminology(setup)
    with open_folder(path, overwrite=overwrite) as folder:
        # Fail before the search if a result file would replace one of the user's.
        folder.check_replaceable(_files_to_write(config, method))
        if isinstance(metric, FitConfig):
            metric = fit_or_load_metric(metric, config, setup.origin, folder)
        task, request = _start_or_resume(setup, metric, folder)
        # Save the config, with its defaults and absolute paths, as resolved.toml.
        write_resolved(folder, task, config, setup.origin, method.system_table, setup.in_memory)
        with _open_studies(config, folder) as studies:
            tuned = _run_stages(setup, task, terminology, studies, folder)
            result = with_judged_params(summarise(task, tuned, path), folder.last_result())
            write_results(folder, task, tuned, result, method.format_weights, method.weights_name)
            folder.record_request(request)
            return with_study(result, tuned.trials, studies)


def _open_studies(config: Config, folder: RunFolder) -> AbstractContextManager[Studies]:
    return open_studies(folder.path / JOURNAL, config.search.storage, folder.name)


def _estimate(setup: _Setup, metric: Metric | FitConfig) -> Estimate:
    """Return the work that the run would take. A metric that is yet to be fitted is not fitted.

    The default metric stands in for it.
    """
    if isinstance(metric, FitConfig):
        metric = load_metric(_DEFAULT_METRIC)
    estimate = setup.method.estimate(setup.build_task(metric, setup.tuning, setup.testing))
    return replace(estimate, space=setup.method.ranges)


def _load_tuned_metric(
    argument: MetricSpec | None, config: Config, origin: ConfigOrigin, trust_code: bool
) -> tuple[Metric | FitConfig, ConfigOrigin]:
    """Return the metric to tune for, or the [fit] table that will make it.

    Also return `origin` with its trust set, which covers the code of every metric the user named.
    `argument` is the caller's own metric, which overrides the config's.
    """
    if config.fit and config.metric:
        cause = "give either a metric or a [fit] table that makes one, not both"
        raise origin.error(("fit",), cause)
    origin = replace(origin, trust=_trust_other_metrics(config, origin, trust_code))

    if argument is not None:  # its paths are relative to the caller's folder, not the config's
        metric = load_metric(argument, trust_code=origin.trust)
    elif config.fit:
        return config.fit, origin
    else:
        metric = loading.load_config_metric(config.metric or _DEFAULT_METRIC, ("metric",), origin)
    return metric, replace(origin, trust=origin.trust.with_named([metric]))


def _trust_other_metrics(config: Config, origin: ConfigOrigin, trust_code: bool) -> Trust:
    """Return which code a fitted metric's file may run.

    With `trust_code`, that is any. Otherwise it is that of the second metric and of the metrics in
    [fit], where the config spells them out rather than naming a file.
    """
    specs: list[tuple[tuple[str, ...], Any]] = [(("second_metric",), config.second_metric)]
    if config.fit:
        specs += [(("fit", "metrics"), spec) for spec in config.fit.metrics]

    spelled_out = []
    for config_keys, spec in specs:
        is_file = isinstance(spec, str) and names_a_file(spec)
        if spec is not None and not is_file:
            spelled_out.append(loading.load_config_metric(spec, config_keys, origin))
    return Trust(trust_code).with_named(spelled_out)


def _run_path(output: PathLike | None, config: Config, origin: ConfigOrigin) -> Path:
    """Return the run folder: `output`, or the config's default. Raise InputError without either."""
    path = default_run_folder(config, origin) if output is None else Path(output)
    if path is None:
        raise InputError("name a folder for the run (-o)")
    return path


def _load_setup(
    config: Config, origin: ConfigOrigin, metric: Metric | FitConfig, in_memory: Mapping[str, Any]
) -> _Setup:
    """Read the tuning and test sets, and load the system with the method that tunes it."""
    loading.find_system_class(config, origin)  # report a missing system before any missing data
    needs_references = (
        config.corrections is not None
        or config.fine_tune is not None
        or isinstance(metric, FitConfig)
        or wants_references([metric])
    )
    tuning = loading.load_data(config.tune, "tune", config, origin, in_memory, needs_references)
    testing = None
    if config.test:
        testing = loading.load_data(
            config.test, "test", config, origin, in_memory, needs_references
        )
    method = load_method(config, origin, tuning, testing)
    return _Setup(config, origin, in_memory, tuning, testing, method)


def _load_terminology(setup: _Setup) -> Constraints | None:
    """Return the forced and forbidden terms of [corrections], or None if there is no such table."""
    table = setup.config.corrections
    if table is None:
        return None
    # A glossary is read for the language pair that the tuning set's files name.
    options = with_job_languages(read_options(setup.config), setup.tuning.provenance.inputs)
    return load_terminology(table.forbid, table.force, options, setup.origin.folder)


def _files_to_write(config: Config, method: TuningMethod) -> list[str]:
    """Return the names of the result files, so that they can be checked before the search."""
    names = list(VERDICT_FILES)
    # `format_weights` gives the decoder's own config, such as a moses.ini, or None if it has none.
    has_weights_file = bool(method.format_weights(method.parameters.baseline))
    if has_weights_file:
        names += [method.weights_name, f"rejected.{method.weights_name}"]
    if config.corrections is not None:
        names += CORRECTIONS_FILES
    if config.fine_tune is not None:
        names.append(FINE_TUNED)
    return names


def _start_or_resume(
    setup: _Setup, metric: Metric, folder: RunFolder
) -> tuple[Task, dict[str, Any]]:
    """Build the task, and record its inputs in the run folder. Also return what this call asks for.

    Raise InputError if the folder has results that cannot be carried over to these inputs.
    """
    config = setup.config
    method = setup.method
    build_task = partial(setup.build_task, metric)
    # A run that an earlier release began keeps that release's defaults for its metrics.
    task = keep_stored_defaults(build_task(setup.tuning, setup.testing), build_task, folder)
    if config.corrections is not None and not task.metric.reads_references:
        cause = f"{task.metric.name} does not look at post-edits, so it cannot teach corrections"
        raise setup.origin.error(("corrections",), cause)

    # The fingerprints are digests of the system, or of its n-best lists.
    inputs = method.fingerprints | run_inputs(task, config, method.parameters)
    request = revising.request_of(config, inputs, folder.manifest)
    if folder.has_results:
        only_chooses = revising.only_picks_another_point(request, inputs, folder)
        task = replace(task, only_chooses=only_chooses, has_adapted=folder.manifest.has_adapted)
        _revise(setup, task, inputs, folder)
    else:  # a run that already stores a secret must still resume
        _check_no_secrets(task, method, setup.origin)
    folder.claim(RunKind.TUNE, inputs, _as_earlier_releases(inputs, task, method))

    # Early runs made their folds from single sentences rather than blocks. Such a search that has
    # kept a fold for validation must keep the same one.
    has_validation_split = task.optimizer == BLACK_BOX or config.fine_tune is not None
    if has_validation_split and not folder.manifest.folds_in_blocks:
        task = replace(task, folds_in_blocks=False)
    if task.only_chooses:
        notice(f"choosing among the finished trials in {folder.path}; --trials would add more")
    elif folder.has_results:
        notice(f"resuming the run in {folder.path}")
    return task, request


def _revise(setup: _Setup, task: Task, inputs: Mapping[str, Any], folder: RunFolder) -> None:
    """Record any new ranges, objectives and constraints of a run that has results.

    Raise InputError, with the folder unchanged, if its trials cannot be carried over.
    """
    method = setup.method
    stored_inputs = folder.manifest.inputs
    unrevised = revising.as_if_unrevised(inputs, stored_inputs, setup.config)
    folder.check_inputs(unrevised, _as_earlier_releases(unrevised, task, method))

    revised = revising.revised_keys(inputs, stored_inputs)
    if not revised:
        return
    with _open_studies(setup.config, folder) as studies:
        revising.prepare_studies(revised, method, folder, studies)
    folder.record_revision({key: inputs[key] for key in revised})


def _as_earlier_releases(
    inputs: Mapping[str, Any], task: Task, method: TuningMethod
) -> dict[str, Any]:
    """Return the inputs that earlier releases recorded otherwise, so that their runs resume too."""
    earlier = earlier_inputs(inputs, task.tune.corpus, task.test.corpus if task.test else None)
    if method.live:
        earlier[SYSTEM] = method.live.earlier_fingerprint
    return earlier


def _check_no_secrets(task: Task, method: TuningMethod, origin: ConfigOrigin) -> None:
    """Refuse an API key in a parameter or in a metric's command, since a run stores them as is."""
    if method.live:
        loading.check_no_secret_parameter(method.live, origin)
    check_no_secret(task.metric)
    if task.tune.second_metric:
        check_no_secret(task.tune.second_metric.metric)
    for objective in task.trial_measures.values():
        if isinstance(objective, MetricObjective):
            check_no_secret(objective.cached.metric)


def _run_stages(
    setup: _Setup, task: Task, terminology: Constraints | None, studies: Studies, folder: RunFolder
) -> TunedStages:
    """Run the tuning method, and learn corrections for its output unless `terminology` is None."""
    tuned = setup.method.run(task, studies, folder)
    if terminology is None:
        return tuned
    corrections = learn_corrections(
        task, tuned.outputs, tuned.differs_from_baseline, terminology, studies, folder
    )
    return tuned.with_stage(corrections)
