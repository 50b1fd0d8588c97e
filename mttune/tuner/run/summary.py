"""From a run's outputs to its result: scores with intervals, and a verdict."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mttune.metrics.base import CachedMetric
from mttune.metrics.edit_cost import COUNT_NAMES, EditCost
from mttune.search.baseline import measures_of
from mttune.search.loop import within_guards
from mttune.tuner.run.deployment import decide
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import REPLAY, Outputs
from mttune.tuner.run.result import Change, Example, TrialRecord, TuneResult
from mttune.tuner.run.stage_gains import stage_gains
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.run.verdict import TUNING, Wording, word_verdict
from mttune.tuner.task import Dataset, Task
from mttune.validation.overlap import Overlap
from mttune.validation.verdict import Finding

_EXAMPLES_EACH_WAY = 10
_STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}


def summarise(task: Task, tuned: Tuned, folder: Path, wording: Wording = TUNING) -> TuneResult:
    """Measure a run's outputs, decide what is deployed, and return the result."""
    metric = task.metric
    outputs = tuned.outputs
    tune = Evidence(task.tune, outputs.tune, task.seed)
    test = Evidence(task.test, outputs.test, task.seed) if task.test and outputs.test else None
    held_out = _held_out(task, tuned, tune, test)
    shown = held_out or tune
    sampled = test or tune  # for the examples and the counts of edits

    decision = decide(task, tuned.trials.finished[0], tuned.moved, held_out)
    gains = stage_gains(tuned.stages, shown)
    verdict = word_verdict(task, tuned, decision, shown, gains, wording)

    result = TuneResult(
        verdict=verdict.text,
        improved=decision.finding.improved,
        significant=decision.finding is Finding.HELPED,
        caveats=verdict.caveats,
        deployed_params=tuned.params if decision.deploys else tuned.start,
        score_unit=metric.score_unit,
        inputs=[
            file
            for data in (task.tune, task.test)
            if data
            for file in data.corpus.provenance.inputs
        ],
        metric=task.tune.metric.label,
        title=task.tune.metric.title,
        signature=metric.signature(task.tune.corpus),
        higher_is_better=metric.higher_is_better,
        optimizer=task.optimizer,
        params=tuned.params,
        start_params=tuned.start,
        held_out=held_out.scores() if held_out else None,
        tune=tune.scores(),
        test=test.scores() if test else None,
        importance={},
        edits=_edits(sampled.data, sampled.outputs),
        examples=_examples(sampled.data, sampled.outputs),
        objectives=list(task.objectives),
        pareto=list(tuned.trials.pareto),
        trials=_trial_records(tuned.trials.finished),
        trial_score=tuned.trials.scored,
        decoded_segments=tuned.decoded_segments,
        lang=task.tune.corpus.lang,
        folder=folder,
        checks=tuned.checks,
        stages=gains,
        start_seconds=tuned.baseline_seconds if gains else None,
    )
    for stage in reversed(tuned.stages):
        result = stage.report(result, task, decision, shown)
    return result


def _held_out(task: Task, tuned: Tuned, tune: Evidence, test: Evidence | None) -> Evidence | None:
    """Return the evidence that the verdict rests on: text that had no part in the search."""
    if test and task.overlap.rows is not None:
        return test.of_rows(task.overlap.rows)
    outputs = tuned.outputs.held_out
    if outputs is None:
        return None

    evidence = Evidence(task.tune, outputs, task.seed)
    if outputs.basis == REPLAY:
        return evidence

    rows = outputs.segments
    is_set_aside = outputs.basis == "set-aside"
    folds = (
        np.isin(task.tune.everything, rows).astype(int)
        if is_set_aside
        else task.folds.deal(task.seed)
    )
    overlap = Overlap.of_folds(task.tune.units, folds, rows)
    if overlap.rows is None:
        return None
    evidence = replace(evidence.of_rows(overlap.rows), caveats=overlap.caveats)

    # The whole text shows best whether neighbours are alike. But a model that has learned from it
    # gains most where it learned, which would pass for such a likeness.
    witness = evidence if any(stage.memorises for stage in tuned.stages) else tune
    if is_set_aside and witness.units.neighbours_are_alike(witness.segment_gains):
        evidence = replace(
            evidence, given_units=task.tune.units.of_excerpt(evidence.outputs.segments)
        )
    return evidence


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
    start, tuned = (
        data.metric.statistics(texts, outputs.segments) for texts in (outputs.start, outputs.tuned)
    )
    before, after = metric.segment_scores(start), metric.segment_scores(tuned)
    # Ranked by what each did to the corpus score, so that the list is not all one-word segments.
    effects = metric.merit(start.sum(axis=0) - start + tuned) - metric.merit(start.sum(axis=0))
    changed = [
        row for row in np.argsort(-effects, kind="stable").tolist() if before[row] != after[row]
    ]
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
        state = _STATES[trial.state]
        score = trial.values[0] if trial.values else None
        measures = dict(measures_of(trial))
        records.append(
            TrialRecord(trial.number, state, score, trial.params, measures, within_guards(trial))
        )
    return records
