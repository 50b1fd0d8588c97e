"""`sweep`: tune one config for several objectives and seeds, and compare the objectives.

The steps are:

1. Load the metrics (`metrics.py`), the config and its text (`shared_config.py`), and check them all
   with a dry run for each objective.
2. Lock the sweep's folder (`folder.py`), and make or resume a run for each objective and seed
   (`runs.py`).
3. Score every run with every metric (`summary.py`), and store the result (`result.py`).
"""

import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, overload

from mttune.errors import InputError
from mttune.metrics.specs import MetricSpec, as_specs
from mttune.pipeline.config.optuna_objects import is_sampler
from mttune.pipeline.config.reading import ConfigSource, load_config
from mttune.search.samplers import reseeded_copy
from mttune.support.files import PathLike, encode_utf8
from mttune.support.jit import single_threaded_blas
from mttune.support.overwriting import OutputFiles
from mttune.sweeping.folder import SWEEP_OUTPUT, check_same_data, locked_sweep_folder
from mttune.sweeping.metrics import (
    SweptMetric,
    check_distinct_folders,
    load_sweep_metrics,
    prepare_metric,
    try_metric,
)
from mttune.sweeping.result import SWEEP_FILE, SweepResult, stored_sweep
from mttune.sweeping.runs import PlannedRun, make_runs
from mttune.sweeping.shared_config import SharedConfig
from mttune.sweeping.summary import summarise_sweep
from mttune.systems.usage import total_usage
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.run.result import TuneResult
from mttune.tuner.tuning import tune

MetricSpecs = MetricSpec | Sequence[MetricSpec]


@dataclass(frozen=True)
class _SweepPlan:
    """All that a sweep needs, loaded and checked."""

    shared: SharedConfig
    objectives: list[SweptMetric]
    metrics: list[SweptMetric]  # the objectives, and then those that are only scored
    seeds: list[int]


@overload
def sweep(
    config: ConfigSource | None = None,
    output: PathLike | None = None,
    metrics: MetricSpecs = (),
    *,
    dry_run: Literal[False] = False,
    **options: Any,
) -> SweepResult: ...
@overload
def sweep(
    config: ConfigSource | None = None,
    output: PathLike | None = None,
    metrics: MetricSpecs = (),
    *,
    dry_run: bool,
    **options: Any,
) -> SweepResult | Estimate: ...
def sweep(
    config: ConfigSource | None = None,
    output: PathLike | None = None,
    metrics: MetricSpecs = (),
    *,
    seeds: int | Sequence[int] = 3,
    also: MetricSpecs = (),
    dry_run: bool = False,
    trust_code: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> SweepResult | Estimate:
    """Tune a system once for each objective and seed, and compare the objectives on held-out text.

    Calling it again with the same folder resumes, or extends it with more seeds or objectives.

    config: as for `tune`. Its `metric`, [fit] and `output` are not used.
    output: the sweep's folder, which gets a run folder for each objective and seed. By default it
        is sweeps/NAME for NAME.toml.
    metrics: the objectives. Each is a spec such as "bleu:tokenize=none", a fitted metric or a
        function.
    seeds: how many seeds each objective gets, counting up from `seed`; or the seeds themselves.
    also: further metrics to score every run with, which nothing is tuned for.
    dry_run: check everything and return an estimate of all the runs, with nothing sent or written.
    trust_code, overwrite: as for `tune`.
    options: any other argument of `tune`, such as `trials`, `workers` or `system`. Each applies to
        every run, but `max_requests` and `max_tokens` cap all the runs together.
    """
    if "metric" in options:
        raise TypeError("sweep() takes its objectives as `metrics`, not `metric`")
    options["trust_code"] = trust_code
    # A split of the tuning set is checked in `scratch`, so that a refusal leaves nothing behind.
    with single_threaded_blas(), tempfile.TemporaryDirectory(prefix="mttune-") as scratch:
        plan = _load_plan(config, as_specs(metrics), as_specs(also), seeds, options, Path(scratch))
        estimate = _estimate(plan)
        if dry_run:
            return estimate
        folder = _sweep_path(config, output)
        for swept in plan.metrics:
            try_metric(swept)
        return _run(plan, folder, Path(scratch), overwrite)


def _load_plan(
    config: ConfigSource | None,
    objective_specs: list[MetricSpec],
    scored_specs: list[MetricSpec],
    seeds: int | Sequence[int],
    options: Mapping[str, Any],
    scratch: Path,
) -> _SweepPlan:
    """Load the metrics, the config and its text. Raise InputError if they do not fit together."""
    if not objective_specs:
        raise InputError("give the metrics to tune for, each with its own -m")
    specs = objective_specs + scored_specs
    loaded = load_sweep_metrics(specs, options["trust_code"])
    shared = SharedConfig.load(config, options, list(loaded.values()), scratch)

    choose = options.get("choose") or shared.config.search.choose
    if str(choose).isdecimal():
        cause = f"choose = {choose} names a trial of one run; a sweep needs a rule, such as best"
        raise shared.tables.origin.error(("search", "choose"), cause)

    metrics = [
        prepare_metric(spec, label, metric, shared.tuning, shared.testing)
        for spec, (label, metric) in zip(specs, loaded.items(), strict=True)
    ]
    objectives = metrics[: len(objective_specs)]
    check_distinct_folders(objectives)
    for objective in objectives:
        if shared.config.corrections is not None and not loaded[objective.label].reads_references:
            cause = f"{objective.label} does not look at post-edits, so it cannot teach corrections"
            raise shared.tables.origin.error(("corrections",), cause)
    return _SweepPlan(shared, objectives, metrics, _list_seeds(seeds, shared.config.seed))


def _list_seeds(seeds: int | Sequence[int], first_seed: int) -> list[int]:
    """Return the seeds that an argument stands for. Raise InputError if they cannot be used."""
    listed = list(seeds if isinstance(seeds, Iterable) else range(first_seed, first_seed + seeds))
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds should be 1 or more, or a list of different seeds, not {seeds!r}")
    for seed in listed:
        load_config(None, {"seed": seed})  # this refuses a seed that a run would refuse
    return listed


def _estimate(plan: _SweepPlan) -> Estimate:
    """Return the most work that all the runs can take. Raise InputError if one could not start."""
    shared = plan.shared
    estimates = []
    for objective in plan.objectives:
        estimate = tune(shared.tables, metric=objective.spec, dry_run=True, **shared.options)
        assert isinstance(estimate, Estimate)
        estimates += [estimate] * len(plan.seeds)

    usages = [estimate.usage for estimate in estimates if estimate.usage is not None]
    return Estimate(
        trials=sum(estimate.trials for estimate in estimates),
        segments=sum(estimate.segments for estimate in estimates),
        usage=total_usage(usages) if usages else None,
        request=estimates[0].request,
        seconds=sum(estimate.seconds or 0 for estimate in estimates) or None,
        space=estimates[0].space,
    )


def _sweep_path(config: ConfigSource | None, output: PathLike | None) -> Path:
    """Return `output`, or else sweeps/NAME for NAME.toml. Raise InputError without either."""
    if output is not None:
        return Path(output)
    if not isinstance(config, str | os.PathLike):
        raise InputError("name a folder for the sweep (-o)")
    return Path("sweeps", Path(config).stem)


def _run(plan: _SweepPlan, folder: Path, scratch: Path, overwrite: bool) -> SweepResult:
    """Lock the folder, make or resume the runs in it, and write the result.

    `scratch` has the files of any split, which are copied into the folder.
    """
    shared = plan.shared
    tables = shared.tables_in(folder)
    # One seed of every objective comes first, so that a fault with any objective shows early.
    planned = [
        PlannedRun(objective, seed, folder / objective.folder_name / f"seed-{seed}")
        for seed in plan.seeds
        for objective in plan.objectives
    ]

    def tune_run(run: PlannedRun, **caps: Any) -> TuneResult:
        arguments = {**shared.options, **caps, "metric": run.objective.spec, "seed": run.seed}
        # With its own seed, a sampler object would make the same trials under all of ours.
        sampler = arguments.get("sampler") or shared.config.search.sampler
        if is_sampler(sampler):
            arguments["sampler"] = reseeded_copy(sampler)
        result: TuneResult = tune(tables, run.folder, overwrite=overwrite, **arguments)
        return result

    result_file = folder / SWEEP_FILE
    split_files = {folder / file.name: file for file in scratch.iterdir()}
    with locked_sweep_folder(folder):
        output_files = OutputFiles(SWEEP_OUTPUT, [result_file, *split_files], overwrite=overwrite)
        check_same_data(folder, shared.digests, overwrite)
        output_files.write(split_files)
        runs = make_runs(planned, tune_run, shared.config.search)
        result = summarise_sweep(shared, plan.metrics, runs, folder)
        output_files.write({result_file: encode_utf8(stored_sweep(result))})
    return result
