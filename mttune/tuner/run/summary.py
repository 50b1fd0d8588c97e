"""Turning what a run's stages found into its public result: scores, intervals and a verdict.

The verdict rests on held-out text, which had no part in the search. That is the test set if there
is a usable one. Otherwise it comes from the tuning set, by cross-validation, a validation split or
a replay of the post-edits in order. In the result's fields, `start` means the baseline.

A stage is one step of a run, such as fine-tuning or corrections. A basis, such as `REPLAY`, says
which text some outputs are of. Units are the documents or blocks that the bootstrap resamples.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mttune.metrics.base import CachedMetric
from mttune.metrics.edit_cost import EDIT_COUNT_NAMES, EditCost
from mttune.search.baseline import measures_of
from mttune.search.constraints import meets_constraints
from mttune.tuner.run.deployment import decide
from mttune.tuner.run.error_report import compare_errors, record_errors
from mttune.tuner.run.metric_fit import with_metric_fit
from mttune.tuner.run.outputs import CHOSEN_ON, REPLAY, VALIDATION_SPLIT, OutputPair
from mttune.tuner.run.result import ChangedSegment, MetricChange, Scores, TrialRecord, TuneResult
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.run.stage_gains import measure_stage_gains
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.run.verdict import TUNING, Wording, compose_verdict
from mttune.tuner.task import Dataset, Task
from mttune.validation.overlap import Overlap
from mttune.validation.verdict import Finding

_EXAMPLES_EACH_WAY = 10  # segments that got better, and as many that got worse
_CHOSEN_ON_CAVEAT = (
    "The trial was chosen on the text that it is scored on, so expect less on new text. The"
    " interval allows for that."
)
_STATE_NAMES = {
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}


def summarise(
    task: Task, tuned: TunedStages, folder: Path, wording: Wording = TUNING
) -> TuneResult:
    """Score a run's outputs, decide what is deployed, and return the result. Write nothing.

    `folder` is only recorded in the result. `wording` has the command's phrases for the verdict.
    """
    outputs = tuned.outputs
    tune = ScoredOutputs(task.tune, outputs.tune, task.seed)
    test = None
    if task.test and outputs.test:
        test = ScoredOutputs(task.test, outputs.test, task.seed)
    held_out = _select_held_out(task, tuned, tune, test)
    verdict_set = held_out or tune
    example_set = test or tune

    baseline_trial = tuned.trials.finished[0]
    trade_off = tuned.trade_off
    allowed_loss = trade_off.allowed_loss if trade_off else None
    errors = None
    if held_out:
        errors = compare_errors(task, tuned.stages[-1].terminology, held_out)
    decision = decide(
        task, baseline_trial, tuned.differs_from_baseline, held_out, errors, allowed_loss
    )
    gains = measure_stage_gains(tuned.stages, verdict_set)
    verdict = compose_verdict(task, tuned, decision, verdict_set, errors, gains, wording)
    new_errors = None
    if errors:
        new_errors = record_errors(errors, verdict_set, decision.is_rejected_for_errors)

    input_files = list(task.tune.corpus.provenance.inputs)
    if task.test:
        input_files += task.test.corpus.provenance.inputs

    def scores_of(scored: ScoredOutputs) -> Scores:
        return scored.scores(tuned.decoder_measures(scored.outputs.basis))

    result = TuneResult(
        verdict=verdict.text,
        improved=decision.finding.improved,
        significant=decision.finding is Finding.HELPED,
        caveats=verdict.caveats,
        deployed_params=tuned.params if decision.deploys else tuned.baseline_params,
        score_unit=task.metric.score_unit,
        inputs=input_files,
        metric=task.tune.metric.label,
        title=task.tune.metric.title,
        signature=task.metric.signature(task.tune.corpus),
        higher_is_better=task.metric.higher_is_better,
        optimizer=task.optimizer,
        params=tuned.params,
        start_params=tuned.baseline_params,
        held_out=scores_of(held_out) if held_out else None,
        tune=scores_of(tune),
        test=scores_of(test) if test else None,
        importance={},
        edits=_count_edits(example_set.data, example_set.outputs),
        examples=_pick_examples(example_set.data, example_set.outputs),
        objectives=list(task.objectives),
        pareto=list(tuned.trials.pareto),
        trials=_trial_records(tuned.trials.finished),
        trial_score=tuned.trials.score_description,
        decoded_segments=tuned.decoded_segments,
        lang=task.tune.corpus.lang,
        folder=folder,
        checks=tuned.checks,
        stages=gains,
        start_seconds=tuned.baseline_seconds if gains else None,
        choose=task.search.choose,
        chosen_trial=tuned.trials.chosen,
        margin=trade_off.margin if trade_off else None,
        at_edge=tuned.at_edge,
        new_errors=new_errors,
    )
    # Each stage adds its own part, such as the parameters' importance.
    for stage in reversed(tuned.stages):
        result = stage.report(result, task, decision, verdict_set)
    return with_metric_fit(result, task)


def with_judged_params(result: TuneResult, last_result: Mapping[str, Any]) -> TuneResult:
    """Return the result with all the parameter values that held-out text has judged in its folder.

    `last_result` is the content of the folder's result.json from an earlier call, or is empty.
    """
    judged = list(last_result.get("judged_params", ()))
    candidates = []
    # An earlier release's result has no such list, but its own parameters were judged.
    if last_result.get("held_out") and last_result["params"] != last_result["start_params"]:
        candidates.append(last_result["params"])
    if result.held_out and result.params != result.start_params:
        candidates.append(result.params)

    for params in candidates:
        if params not in judged:
            judged.append(params)
    return replace(result, judged_params=judged)


def _select_held_out(
    task: Task, tuned: TunedStages, tune: ScoredOutputs, test: ScoredOutputs | None
) -> ScoredOutputs | None:
    """Return the held-out outputs that the verdict rests on, or None if there are none.

    Segments that were also learned from are left out, except in a replay. An `Overlap`'s `rows` are
    the positions of the others, or None if too few are left.
    """
    if test and task.test_overlap.rows is not None:
        return test.subset(task.test_overlap.rows)
    outputs = tuned.outputs.held_out
    if outputs is None:
        return None

    held_out = ScoredOutputs(task.tune, outputs, task.seed)
    if outputs.basis == REPLAY:
        return held_out
    if outputs.basis == CHOSEN_ON:
        return replace(held_out, caveats=[_CHOSEN_ON_CAVEAT])

    # Leave out the sentences that also occur in another fold.
    is_validation_split = outputs.basis == VALIDATION_SPLIT
    if is_validation_split:
        # There are two folds: 1 for the validation split, and 0 for the rest.
        fold_of_row = np.isin(task.tune.all_rows, outputs.segments).astype(int)
    else:
        fold_of_row = task.folds.assign(task.seed)
    overlap = Overlap.of_folds(task.tune.units, fold_of_row, outputs.segments)
    if overlap.rows is None:
        return None
    held_out = replace(held_out.subset(overlap.rows), caveats=overlap.caveats)
    if not is_validation_split:
        return held_out

    # If adjacent segments' gains are correlated, the bootstrap must resample longer blocks. The
    # whole tuning set shows that best, unless a stage memorised it: such a stage gains most on its
    # training folds, which would look like correlation.
    sample = held_out if any(stage.memorises for stage in tuned.stages) else tune
    if sample.units.are_neighbours_correlated(sample.segment_gains):
        # Each of these is at least as long as a typical document.
        long_blocks = task.tune.units.of_excerpt(held_out.outputs.segments)
        return replace(held_out, units_override=long_blocks)
    return held_out


def _count_edits(data: Dataset, outputs: OutputPair) -> dict[str, MetricChange]:
    """Count, by kind, the edit operations that turn each output into the references.

    Return {} if there are no references.
    """
    if not data.corpus.has_references:
        return {}
    edit_cost = CachedMetric(EditCost.name, EditCost(), data.corpus)

    def counts(texts: list[str]) -> dict[str, float]:
        totals = edit_cost.statistics(texts, outputs.segments).sum(axis=0)
        return edit_cost.metric.details(totals)

    before = counts(outputs.baseline)
    after = counts(outputs.tuned)
    return {name: MetricChange(name, before[name], after[name]) for name in EDIT_COUNT_NAMES}


def _pick_examples(data: Dataset, outputs: OutputPair) -> list[ChangedSegment]:
    """Return the segments that gained most, and then those that lost most, in a whole corpus.

    `outputs` must translate every segment of `data`, in order.
    """
    metric = data.metric.metric
    corpus = data.corpus
    baseline_statistics = data.metric.statistics(outputs.baseline, outputs.segments)
    tuned_statistics = data.metric.statistics(outputs.tuned, outputs.segments)
    baseline_scores = metric.segment_scores(baseline_statistics)
    tuned_scores = metric.segment_scores(tuned_statistics)

    # Rank by each segment's effect on the corpus score, so that very short ones do not dominate.
    totals = baseline_statistics.sum(axis=0)
    effects = metric.signed_score(
        totals - baseline_statistics + tuned_statistics
    ) - metric.signed_score(totals)
    best_first = np.argsort(-effects, kind="stable").tolist()
    changed = [row for row in best_first if baseline_scores[row] != tuned_scores[row]]
    gains = [row for row in changed if effects[row] > 0][:_EXAMPLES_EACH_WAY]
    losses = [row for row in reversed(changed) if effects[row] < 0][:_EXAMPLES_EACH_WAY]
    return [
        ChangedSegment(
            segment=row + 1,
            source=corpus.sources[row] if corpus.sources else None,
            reference=corpus.references[row][0] if corpus.has_references else None,
            start=outputs.baseline[row],
            tuned=outputs.tuned[row],
            start_score=float(baseline_scores[row]),
            tuned_score=float(tuned_scores[row]),
        )
        for row in gains + losses
    ]


def _trial_records(trials: Sequence[FrozenTrial]) -> list[TrialRecord]:
    """Convert Optuna's trials into the records of the public result."""
    return [
        TrialRecord(
            number=trial.number,
            state=_STATE_NAMES[trial.state],
            score=trial.values[0] if trial.values else None,
            params=trial.params,
            measures=dict(measures_of(trial)),  # further objectives and constrained quantities
            feasible=meets_constraints(trial),
        )
        for trial in trials
    ]
