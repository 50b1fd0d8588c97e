"""From a run's outputs to its result: scores with intervals, and a verdict."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mttune.metrics.cached import CachedMetric
from mttune.metrics.edit_cost import COUNT_NAMES, EditCost
from mttune.search.loop import is_feasible, within_guards
from mttune.stats.significance import bootstrap_scores, percentile_interval
from mttune.support.messages import notice
from mttune.tuner.run.outputs import Outputs, Tuned
from mttune.tuner.run.result import Change, Example, Scores, TrialRecord, TuneResult
from mttune.tuner.task import Dataset, Task

_EXAMPLES_EACH_WAY = 10
_STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}
_WHERE = {"test": "on the test set", "cross-validation": "in cross-validation", "set-aside": "on set-aside segments"}


def summarise(task: Task, tuned: Tuned, start: Mapping[str, Any], folder: Path) -> TuneResult:
    seed, metric = task.config.seed, task.metric
    tune = _scores(task.tune, tuned.tune, seed)
    test = held_out = None
    data, shown = task.tune, tuned.tune
    if task.test and tuned.test:
        data, shown = task.test, tuned.test
        test = held_out = _scores(data, shown, seed)
    elif tuned.held_out:
        held_out = _scores(task.tune, tuned.held_out, seed)
    changed, trials = tuned.params != start, _trial_records(tuned.trials)
    improved = bool(changed and held_out and metric.sign * held_out.delta > 0)
    significant = bool(improved and held_out and min(metric.sign * end for end in held_out.interval) > 0)
    if not any(map(is_feasible, tuned.trials)):
        notice("no trial kept every guard, the start included, so the result is the start")
    return TuneResult(
        verdict=_verdict(task.tune.metric.label, metric.sign, changed, held_out, tune) + _failures(trials),
        improved=improved,
        significant=significant,
        metric=task.tune.metric.label,
        signature=metric.signature(task.tune.corpus),
        higher_is_better=metric.higher_is_better,
        optimizer=task.optimizer,
        params=tuned.params,
        start_params=dict(start),
        held_out=held_out,
        tune=tune,
        test=test,
        importance=_shares(tuned.importance),
        edits=_edits(data, shown),
        examples=_examples(data, shown),
        objectives=list(task.objectives),
        pareto=list(tuned.pareto),
        trials=trials,
        trial_score=tuned.trial_score,
        decoded_segments=tuned.decoded_segments,
        lang=task.tune.corpus.lang,
        folder=folder,
    )


def _scores(data: Dataset, outputs: Outputs, seed: int) -> Scores:
    def change(metric: CachedMetric) -> Change:
        return Change(
            metric.label, *(metric.score(texts, outputs.segments) for texts in (outputs.start, outputs.tuned))
        )

    versions = [outputs.start, outputs.tuned, *([outputs.oracle] if outputs.oracle else [])]
    statistics = np.stack([data.metric.statistics(texts, outputs.segments) for texts in versions])
    score = data.metric.metric.score
    start, tuned, *oracle = score(statistics.sum(axis=1)).tolist()
    draws = bootstrap_scores(score, statistics, seed=seed)
    same = outputs.start == outputs.tuned
    return Scores(
        outputs.basis,
        len(outputs.segments),
        start,
        tuned,
        tuned - start,
        (0.0, 0.0) if same else percentile_interval(draws[:, 1] - draws[:, 0]),
        percentile_interval(draws[:, 0]),
        percentile_interval(draws[:, 1]),
        change(data.length),
        change(data.second) if data.second else None,
        oracle[0] if oracle else None,
        percentile_interval(draws[:, 2]) if oracle else None,
    )


def _verdict(label: str, sign: float, changed: bool, held_out: Scores | None, tune: Scores) -> str:
    if not changed:
        return "Tuning found no gain that holds up on unseen text, so the result is the starting parameters."
    if held_out is None:
        return (
            f"There is too little text to hold any out: {label} went from {tune.start:.4g} to {tune.tuned:.4g}"
            " on the tuning set, which says nothing about new text."
        )
    low, high = held_out.interval
    figures = (
        f"{label} went from {held_out.start:.4g} to {held_out.tuned:.4g} {_WHERE[held_out.basis]}"
        f" (change {held_out.delta:+.3g}, 95% interval {low:+.3g} to {high:+.3g})"
    )
    if min(sign * low, sign * high) > 0:
        return f"Tuning helped: {figures}."
    if sign * held_out.delta > 0:
        return f"Tuning may have helped, but the gain is within the noise: {figures}."
    return f"Tuning did not help, so keep the starting parameters, not those in best.toml: {figures}."


def _failures(trials: list[TrialRecord]) -> str:
    worked = [trial.params for trial in trials if trial.state != "failed"]
    failed = sum(trial.params not in worked for trial in trials)
    return f" {failed} of {len(trials)} trials failed." if failed else ""


def _shares(importance: Mapping[str, float]) -> dict[str, float]:
    positive = {name: float(value) for name, value in importance.items() if value > 0}
    total = sum(positive.values())
    return {name: positive[name] / total for name in sorted(positive, key=lambda name: -positive[name])}


def _edits(data: Dataset, outputs: Outputs) -> dict[str, Change]:
    """What post-editors would do, whichever metric was tuned."""
    if not data.corpus.has_references:
        return {}
    counter = CachedMetric(EditCost.name, EditCost(), data.corpus)
    start, tuned = (
        counter.metric.details(counter.statistics(texts, outputs.segments).sum(axis=0))
        for texts in (outputs.start, outputs.tuned)
    )
    return {name: Change(name, start[name], tuned[name]) for name in COUNT_NAMES}


def _examples(data: Dataset, outputs: Outputs) -> list[Example]:
    metric, corpus = data.metric.metric, data.corpus
    start, tuned = (data.metric.statistics(texts, outputs.segments) for texts in (outputs.start, outputs.tuned))
    before, after = metric.segment_scores(start), metric.segment_scores(tuned)
    # Ranked by what each did to the corpus score, so that the list is not all one-word segments.
    effects = metric.merit(start.sum(axis=0) - start + tuned) - metric.merit(start.sum(axis=0))
    changed = [row for row in np.argsort(-effects, kind="stable").tolist() if before[row] != after[row]]
    gains = [row for row in changed if effects[row] > 0][:_EXAMPLES_EACH_WAY]
    losses = [row for row in reversed(changed) if effects[row] < 0][:_EXAMPLES_EACH_WAY]
    return [
        Example(
            row + 1,
            corpus.sources[row] if corpus.sources else None,
            corpus.references[row][0] if corpus.has_references else None,
            outputs.start[row],
            outputs.tuned[row],
            float(before[row]),
            float(after[row]),
        )
        for row in gains + losses
    ]


def _trial_records(trials: Sequence[FrozenTrial]) -> list[TrialRecord]:
    return [
        TrialRecord(
            trial.number,
            _STATES[trial.state],
            trial.values[0] if trial.values else None,
            trial.params,
            trial.user_attrs.get("measures", {}),
            within_guards(trial),
        )
        for trial in trials
    ]
