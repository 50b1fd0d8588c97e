"""From a run's outputs to its result: scores with intervals, and a verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mttune.metrics.base import CachedMetric
from mttune.metrics.edit_cost import COUNT_NAMES, EditCost
from mttune.params import same_values
from mttune.search.loop import within_guards
from mttune.tuner.run.adaptation import adaptation_of
from mttune.tuner.run.deployment import decide
from mttune.tuner.run.evidence import Evidence, stage_gains
from mttune.tuner.run.outputs import REPLAY, Outputs, Tuned
from mttune.tuner.run.result import Change, Example, TrialRecord, TuneResult
from mttune.tuner.run.verdict import word_verdict
from mttune.tuner.task import Dataset, Task
from mttune.validation.overlap import Overlap
from mttune.validation.verdict import Finding

_EXAMPLES_EACH_WAY = 10
_STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}


def summarise(task: Task, tuned: Tuned, start: Mapping[str, Any], folder: Path) -> TuneResult:
    """Measure a run's outputs, decide what is deployed, and return the result."""
    metric = task.metric
    tune = Evidence(task.tune, tuned.tune, task.seed)
    test = Evidence(task.test, tuned.test, task.seed) if task.test and tuned.test else None
    shown = test or tune
    held_out = _held_out(task, tuned, tune, test)

    moved = not same_values(tuned.params, start)
    decision = decide(task, tuned, moved, held_out)
    stages = stage_gains(tuned, held_out or tune)
    verdict = word_verdict(task, tuned, moved, decision, held_out or tune, stages)
    learned = tuned.learned
    if learned and not decision.deploys:
        learned = replace(learned, terms=[])

    return TuneResult(
        verdict=verdict.text,
        improved=decision.finding.improved,
        significant=decision.finding is Finding.HELPED,
        caveats=verdict.caveats,
        deployed_params=tuned.params if decision.deploys else dict(start),
        score_unit=metric.score_unit,
        inputs=[each for data in (task.tune, task.test) if data for each in data.corpus.provenance.inputs],
        metric=task.tune.metric.label,
        title=task.tune.metric.title,
        signature=metric.signature(task.tune.corpus),
        higher_is_better=metric.higher_is_better,
        optimizer=task.optimizer,
        params=tuned.params,
        start_params=dict(start),
        held_out=held_out.scores() if held_out else None,
        tune=tune.scores(),
        test=test.scores() if test else None,
        importance=_shares(tuned.importance),
        edits=_edits(shown.data, shown.outputs),
        examples=_examples(shown.data, shown.outputs),
        objectives=list(task.objectives),
        pareto=list(tuned.pareto),
        trials=_trial_records(tuned.trials),
        trial_score=tuned.trial_score,
        decoded_segments=tuned.decoded_segments,
        lang=task.tune.corpus.lang,
        folder=folder,
        adaptation=adaptation_of(task, learned, tuned.chosen, held_out or tune) if learned else None,
        idle_params=list(tuned.idle),
        usage=tuned.usage,
        checks=tuned.checks,
        stages=stages,
        start_seconds=tuned.seconds[0] if stages and tuned.seconds else None,
    )


def _held_out(task: Task, tuned: Tuned, tune: Evidence, test: Evidence | None) -> Evidence | None:
    """Return the evidence that the verdict rests on: text that had no part in the search."""
    if test and task.overlap.rows is not None:
        return test.of_rows(task.overlap.rows)
    if tuned.held_out is None:
        return None

    evidence = Evidence(task.tune, tuned.held_out, task.seed)
    if tuned.held_out.basis == REPLAY:
        return evidence

    rows = tuned.held_out.segments
    is_set_aside = tuned.held_out.basis == "set-aside"
    folds = np.isin(task.tune.everything, rows).astype(int) if is_set_aside else task.folds.deal(task.seed)
    overlap = Overlap.of_folds(task.tune.units, folds, rows)
    if overlap.rows is None:
        return None
    evidence = replace(evidence.of_rows(overlap.rows), caveats=overlap.caveats)

    # The whole text shows best whether neighbours are alike. But a model that has learned from it
    # gains most where it learned, which would pass for such a likeness.
    witness = evidence if tuned.stages or tuned.learned else tune
    if is_set_aside and witness.units.neighbours_are_alike(witness.segment_gains):
        evidence = replace(evidence, given_units=task.tune.units.of_excerpt(evidence.outputs.segments))
    return evidence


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
    records = []
    for trial in trials:
        state, score = _STATES[trial.state], trial.values[0] if trial.values else None
        measures = trial.user_attrs.get("measures", {})
        records.append(TrialRecord(trial.number, state, score, trial.params, measures, within_guards(trial)))
    return records
