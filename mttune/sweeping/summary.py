"""Turning a sweep's finished runs into its public result: scores, intervals and a verdict.

What is scored is what each search found, and not what its run deployed. The held-out text decides
what is deployed, so on that same text no deployed system could ever be worse than the baseline.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mttune.errors import SystemFailure
from mttune.metrics.base import CachedMetric
from mttune.params import are_same_values
from mttune.support.arrays import Floats, Ints
from mttune.sweeping.differences import SeededScores
from mttune.sweeping.metrics import SweptMetric
from mttune.sweeping.result import DEPLOYED, KEPT_BASELINE, REJECTED, SweepResult, SweepRun
from mttune.sweeping.runs import FinishedRun, PlannedRun, usage_of
from mttune.sweeping.shared_config import SharedConfig
from mttune.sweeping.table import MIN_SEEDS_TO_RANK, SweepTable
from mttune.sweeping.verdict import SweepVerdict, describe_runs
from mttune.tuner.run.outputs import TEST, VALIDATION_SPLIT
from mttune.validation.units import MIN_UNITS, Units
from mttune.validation.verdict import too_few_units_clause, with_caveats

_MANY_EMPTY_SEGMENTS = 10  # so many in one run's output get a caveat

FinishedRuns = Mapping[PlannedRun, FinishedRun]


def summarise_sweep(
    shared: SharedConfig, metrics: Sequence[SweptMetric], runs: FinishedRuns, folder: Path
) -> SweepResult:
    """Score every run's output with every metric, and return the result. Write nothing."""
    runs_by_objective: defaultdict[str, list[FinishedRun]] = defaultdict(list)
    for planned, finished in runs.items():
        runs_by_objective[planned.objective.label].append(finished)
    objectives = list(runs_by_objective)
    seeds = list(dict.fromkeys(planned.seed for planned in runs))

    groups = [[_shared_baseline(runs)]]
    groups += [[run.found for run in own_runs] for own_runs in runs_by_objective.values()]
    rows = shared.held_out_rows
    units = Units.of_corpus(shared.testing).of_rows(rows)
    scores = {}
    for swept in metrics:
        statistics = [_measure(swept.on_test, outputs, rows) for outputs in groups]
        scores[swept.label] = SeededScores(swept.on_test.metric, statistics, units)

    ignores_seed = all(map(_are_same_search, runs_by_objective.values()))
    table = SweepTable(objectives, scores, len(seeds), ignores_seed)
    titles = _titles(metrics)
    verdict = SweepVerdict(objectives, titles, table.rows(), table.comparisons(), table.can_rank)
    records = [_run_record(planned, finished, folder) for planned, finished in runs.items()]
    caveats = [*_evidence_caveats(table, units), *shared.caveats, *_empty_output_caveats(runs)]
    return SweepResult(
        verdict=with_caveats(" ".join(verdict.sentences() + describe_runs(records)), caveats),
        best=verdict.best,
        caveats=caveats,
        objectives=objectives,
        metrics=list(scores),
        seeds=seeds,
        rows=list(verdict.rows),
        comparisons=list(verdict.comparisons),
        runs=records,
        titles=titles,
        higher_is_better={swept.label: swept.on_test.metric.higher_is_better for swept in metrics},
        signatures={swept.label: swept.signature for swept in metrics},
        basis=VALIDATION_SPLIT if shared.split else TEST,
        segments=len(rows),
        unit=units.kind,
        units=units.count,
        data=shared.digests,
        inputs=list(shared.inputs),
        decoded_segments=sum(run.result.decoded_segments for run in runs.values()),
        usage=usage_of(runs.values()),
        folder=folder,
    )


def _shared_baseline(runs: FinishedRuns) -> list[str]:
    """Return the baseline's output. Raise SystemFailure unless every run has the same one."""
    first, *others = runs
    for other in others:
        if runs[other].baseline != runs[first].baseline:
            raise SystemFailure(
                f"the baseline's output differs between {first} and {other}, so the system changed"
                " during the sweep; run the same command again, to bring all the runs up to date"
            )
    return runs[first].baseline


def _measure(metric: CachedMetric, outputs: Sequence[list[str]], rows: Ints) -> Floats:
    """Return the statistics of these rows of each output, as (outputs, rows, statistics)."""
    texts = [output[row] for output in outputs for row in rows]
    statistics = metric.statistics(texts, np.tile(rows, len(outputs)))
    return statistics.reshape(len(outputs), len(rows), -1)


def _are_same_search(runs: Sequence[FinishedRun]) -> bool:
    """Return whether the runs tried the same settings, in any order, and gave the same output."""

    def settings_tried(run: FinishedRun) -> set[str]:
        return {repr(sorted(trial.params.items())) for trial in run.result.trials}

    first, *others = runs
    return all(
        run.found == first.found and settings_tried(run) == settings_tried(first) for run in others
    )


def _titles(metrics: Sequence[SweptMetric]) -> dict[str, str]:
    """Return what readers see for each label. If two files have one name, it is the label."""
    title_counts = Counter(swept.on_test.title for swept in metrics)
    return {
        swept.label: swept.on_test.title if title_counts[swept.on_test.title] == 1 else swept.label
        for swept in metrics
    }


def _run_record(planned: PlannedRun, finished: FinishedRun, folder: Path) -> SweepRun:
    """Return the public record of a run in the sweep's `folder`."""
    result = finished.result
    state = DEPLOYED
    if result.is_rejected:
        state = REJECTED
    elif are_same_values(result.params, result.start_params):
        state = KEPT_BASELINE
    return SweepRun(
        objective=planned.objective.label,
        seed=planned.seed,
        folder=planned.folder.relative_to(folder).as_posix(),
        state=state,
        trials=len(result.trials),
        params=result.params,
        verdict=result.verdict,
    )


def _evidence_caveats(table: SweepTable, units: Units) -> list[str]:
    """Return a caveat if there are too few seeds, and one if there is too little text."""
    caveats = []
    advice = f"--seeds {MIN_SEEDS_TO_RANK} keeps these runs and adds to them"
    if table.seed_count == 1:
        caveats.append(f"With one seed, the intervals allow for the text alone; {advice}.")
    elif not table.can_rank and len(table.objectives) > 1:
        caveats.append(f"Two seeds often agree by chance; {advice}.")
    if units.count < MIN_UNITS:
        caveats.append(f"In the held-out text, {too_few_units_clause(units)}.")
    return caveats


def _empty_output_caveats(runs: FinishedRuns) -> list[str]:
    """Return a caveat for each run whose held-out output has many empty segments.

    A segment counts only if the baseline translated it. A service's outage is one cause.
    """
    caveats = []
    for planned, run in runs.items():
        pairs = zip(run.baseline, run.found, strict=True)
        count = sum(bool(baseline.strip()) and not found.strip() for baseline, found in pairs)
        if count >= _MANY_EMPTY_SEGMENTS:
            caveats.append(f"In {planned}, {count:,} held-out segments have no translation.")
    return caveats
