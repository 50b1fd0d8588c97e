"""`tune`: search for a system's best settings, check them on held-out text, and write a run folder.

The steps are:

1. Merge the arguments into the config (`tune_arguments.py`), and load the metric.
2. Load the tuning and test sets, and pick the tuning method (`setup.py`).
3. Lock the run folder, fit the metric if the config asks for that (`fit_table.py`), and start or
   resume the run (`starting.py`).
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
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from optuna.samplers import BaseSampler

from mttune.corpus.glossary import with_job_languages
from mttune.corpus.read_options import ReadKeywords, check_keywords
from mttune.corpus.testset import References, Text
from mttune.corrections.constraints import Constraints
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metric, names_a_file
from mttune.metrics.trust import Trust
from mttune.objectives.base import Objective
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import Config, FitConfig, read_options
from mttune.pipeline.config.post_edits import load_terminology
from mttune.pipeline.config.reading import (
    ConfigOrigin,
    ConfigSource,
    default_run_folder,
    load_config,
)
from mttune.pipeline.folder import (
    CORRECTIONS_FILES,
    FINE_TUNED,
    VERDICT_FILES,
    RunFolder,
    open_folder,
)
from mttune.pipeline.manifest import read_manifest
from mttune.search.plan import Callback
from mttune.search.studies import Studies
from mttune.support.files import PathLike
from mttune.support.jit import single_threaded_blas
from mttune.tuner.fit_table import fit_or_load_metric
from mttune.tuner.methods.corrections import learn_corrections
from mttune.tuner.methods.selection import TuningMethod
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.request import with_objective_to_choose_by
from mttune.tuner.run.resolved import write_resolved
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.study import with_study
from mttune.tuner.run.summary import summarise, with_judged_params
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.run.writing import write_results
from mttune.tuner.setup import Setup, load_setup
from mttune.tuner.starting import open_run_studies, start_or_resume
from mttune.tuner.task import Task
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
        metric or the length, or add QA errors. Those in the config's [guards] still apply.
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
            merged_config = with_objective_to_choose_by(merged_config, manifest=None)
            setup = load_setup(merged_config, origin, metric_or_fit, in_memory)
            return _estimate(setup, metric_or_fit)
        run_path = _run_path(output, merged_config, origin)
        manifest = read_manifest(run_path)
        merged_config = with_objective_to_choose_by(merged_config, manifest)
        setup = load_setup(merged_config, origin, metric_or_fit, in_memory)
        return _run(setup, metric_or_fit, run_path, overwrite)


def _run(setup: Setup, metric: Metric | FitConfig, path: Path, overwrite: bool) -> TuneResult:
    """Lock the run folder, run or resume the search in it, and write the result."""
    config = setup.config
    method = setup.method
    terminology = _load_terminology(setup)
    with open_folder(path, overwrite=overwrite) as folder:
        # Fail before the search if a result file would replace one of the user's.
        folder.check_replaceable(_files_to_write(config, method))
        if isinstance(metric, FitConfig):
            metric = fit_or_load_metric(metric, config, setup.origin, folder, setup.tuning)
        task, request = start_or_resume(setup, metric, folder)
        # Save the config, with its defaults and absolute paths, as resolved.toml.
        write_resolved(folder, task, config, setup.origin, method.system_table, setup.in_memory)
        with open_run_studies(config, folder) as studies:
            tuned = _run_stages(setup, task, terminology, studies, folder)
            result = with_judged_params(summarise(task, tuned, path), folder.last_result())
            write_results(folder, task, tuned, result, method.format_weights, method.weights_name)
            folder.record_request(asdict(request))
            return with_study(result, tuned.trials, studies)


def _estimate(setup: Setup, metric: Metric | FitConfig) -> Estimate:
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


def _load_terminology(setup: Setup) -> Constraints | None:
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


def _run_stages(
    setup: Setup, task: Task, terminology: Constraints | None, studies: Studies, folder: RunFolder
) -> TunedStages:
    """Run the tuning method, and learn corrections for its output unless `terminology` is None."""
    tuned = setup.method.run(task, studies, folder)
    if terminology is None:
        return tuned
    corrections = learn_corrections(
        task, tuned.outputs, tuned.differs_from_baseline, terminology, studies, folder
    )
    return tuned.with_stage(corrections)
