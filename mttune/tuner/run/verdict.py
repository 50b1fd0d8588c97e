"""Putting a run's verdict into words: a headline, each stage's findings, and then the caveats.

`deployment.py` has already made the decision. `verdict_set` is the scored text that it rests on:
the held-out text, or the tuning set if none could be held out.

A stage is one step of the run, such as fine-tuning or corrections. A caveat is a sentence on what
weakens the verdict. Each function of `caveats` returns a list that is empty if there is nothing to
say. A basis, such as `TEST`, says which text some outputs are of.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from optuna.trial import FrozenTrial, TrialState

from mttune.search.constraints import is_feasible, stored_excesses
from mttune.support.messages import join_words, pluralise
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.error_report import describe_errors
from mttune.tuner.run.outputs import (
    CHOSEN_ON,
    CROSS_VALIDATION,
    REPLAY,
    TEST,
    TUNE,
    VALIDATION_SPLIT,
)
from mttune.tuner.run.result import RangeEnd, StageGain
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.run.stage_gains import describe_stage_gains
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.task import Task
from mttune.validation import caveats
from mttune.validation.new_errors import ErrorChange
from mttune.validation.verdict import Finding, describe_change, too_few_changed_clause, with_caveats

# How the sentence with the scores begins, for each kind of held-out text.
_BASIS_PHRASES = {
    REPLAY: "Job by job",
    TEST: "On the test set",
    CROSS_VALIDATION: "In cross-validation",
    VALIDATION_SPLIT: "On the validation split",
    CHOSEN_ON: "On the tuning set, allowing for your choice among its trials",
}


@dataclass(frozen=True)
class Wording:
    """The phrases in which the verdicts of `tune` and `adapt` differ."""

    activity: str  # the subject of the headline
    baseline_is_kept: str  # for when the search found nothing better
    advice: str  # for when what it found did not help on held-out text
    names_files: bool  # whether to say which file holds a result that did not help


TUNING = Wording(
    activity="Tuning",
    baseline_is_kept="the baseline parameters are kept",
    advice="keep the baseline parameters",
    names_files=True,
)
ADAPTING = Wording(
    activity="Adapting",
    baseline_is_kept="apply will make no learned change",
    advice="apply will make no learned change",
    names_files=False,
)


@dataclass(frozen=True)
class Verdict:
    """A verdict's full text, and the caveats with which that text ends."""

    text: str
    caveats: list[str]


def compose_verdict(
    task: Task,
    tuned: TunedStages,
    decision: Decision,
    verdict_set: ScoredOutputs,
    errors: ErrorChange | None,
    gains: Sequence[StageGain],
    wording: Wording,
) -> Verdict:
    """Return the sentences that say whether the run helped, and what weakens that conclusion.

    `errors` is the change in QA errors, or None if no text was held out. `gains` are each stage's
    part of the gain, and may be empty.
    """
    improved = decision.finding.improved
    sentences = [_headline(task, tuned, decision, verdict_set, wording)]
    sentences += _trade_off_notes(tuned, decision, verdict_set)
    if improved:
        sentences += describe_stage_gains(gains, tuned.baseline_seconds)
    for stage in tuned.stages:
        sentences += stage.findings(decision, verdict_set)
    sentences += _edge_notes(tuned.at_edge)
    for stage in tuned.stages:
        sentences += stage.reminders()
    needed_a_gain = not (improved or decision.is_trade_off)
    if tuned.differs_from_baseline and needed_a_gain and wording.names_files:
        if decision.deploys:  # without a gain, because the baseline violates a constraint
            sentences.append("All the same, best.toml holds what the search found.")
        else:
            sentences.append(
                "best.toml holds the baseline, and rejected.toml what the search found."
            )

    all_caveats = []
    if errors and errors.new and tuned.differs_from_baseline:
        # New errors weaken the verdict only if they outweigh the fixed ones.
        if errors.gained > errors.lost:
            all_caveats.append(describe_errors(errors))
        else:
            sentences.append(describe_errors(errors))
    all_caveats += [*decision.violation_notes, *decision.shared_violation_notes]
    all_caveats += [*task.test_overlap.caveats, *verdict_set.caveats]
    for stage in tuned.stages:
        all_caveats += stage.caveats
    all_caveats += _output_caveats(verdict_set, tuned.differs_from_baseline, decision)
    all_caveats += _baseline_caveats(tuned.trials.finished, is_chosen=tuned.trade_off is not None)
    all_caveats += _failure_caveats(tuned.trials.finished)
    return Verdict(with_caveats(" ".join(sentences), all_caveats), all_caveats)


def _headline(
    task: Task, tuned: TunedStages, decision: Decision, verdict_set: ScoredOutputs, wording: Wording
) -> str:
    """Return the verdict's opening: the finding and, if there is a change to judge, its scores."""
    finding = decision.finding
    difference = verdict_set.difference
    outputs = verdict_set.outputs
    activity = wording.activity

    if finding is Finding.KEPT_BASELINE:  # the search kept the baseline
        own_headline = tuned.stages[0].headline_without_gain()
        if own_headline and len(tuned.stages) == 1:
            return own_headline
        return (
            f"{activity} found no gain that holds up on unseen text, so {wording.baseline_is_kept}."
        )

    if finding is Finding.TOO_LITTLE_TEXT:
        if outputs.basis == TUNE:
            amount = "none could be held out"
        else:
            amount = f"{pluralise(len(outputs.segments), 'segment')} held out"
        return f"There is too little text to tell whether {activity.lower()} helped ({amount})."

    # Do not advise keeping a baseline that violates one of the user's constraints.
    advice = f", so {wording.advice}" if decision.baseline_is_feasible else ""
    conclusions = {
        Finding.HELPED: "helped",
        Finding.MAY_HAVE_HELPED: "may have helped, but the gain is within the noise",
        Finding.TOO_FEW_UNITS: f"may have helped, but {too_few_changed_clause(difference)}",
        Finding.ONLY_ON_REPEATS: (
            "may have helped, but the gain is clear only with repeated segments"
        ),
        Finding.VIOLATES_CONSTRAINT: f"did not help, since its gain violates a constraint{advice}",
        Finding.DID_NOT_HELP: f"did not help{advice}",
    }
    scores = describe_change(
        task.tune.metric.title, task.metric, difference, _BASIS_PHRASES[outputs.basis]
    )
    if decision.is_trade_off:
        return f"The chosen trade-off is deployed, with no gain in score: {scores}"
    return f"{activity} {conclusions[finding]}: {scores}"


def _trade_off_notes(
    tuned: TunedStages, decision: Decision, verdict_set: ScoredOutputs
) -> list[str]:
    """Return why a trial was chosen for something other than its score, and what that gave."""
    trade_off = tuned.trade_off
    if trade_off is None:
        return []
    sentences = [trade_off.reason]
    if not tuned.differs_from_baseline:
        return sentences

    measures = tuned.decoder_measures(verdict_set.outputs.basis)
    if measures and measures.tuned:
        changes = []
        for label, after in measures.tuned.items():
            unit = verdict_set.data.measures[label].unit
            changes.append(describe_objective(label, measures.baseline[label], after, unit))
        sentences.append(f"With it, {join_words(changes)}.")
    was_held_to_margin = trade_off.margin is not None and trade_off.allowed_loss is not None
    has_lost = decision.finding is Finding.DID_NOT_HELP and not decision.deploys
    if was_held_to_margin and has_lost and not decision.violation_notes:
        sentences.append("On held-out text, it trails the baseline by more than that margin.")
    return sentences


def describe_objective(label: str, before: float, after: float, unit: str) -> str:
    """Return a clause such as "latency went from 0.02 to 0.01 seconds a segment"."""
    return f"{label} went from {before:.3g} to {after:.3g} {unit}".rstrip()


def _edge_notes(at_edge: Mapping[str, RangeEnd]) -> list[str]:
    """Return a sentence on the parameters that have reached an end of their ranges, if any have."""
    if not at_edge:
        return []
    ends = [f"{name} ({end.end} = {end.bound:g})" for name, end in at_edge.items()]
    ranges = "its range" if len(ends) == 1 else "their ranges"
    verb = "is" if len(ends) == 1 else "are"
    return [
        f"{join_words(ends)} {verb} at the edge of {ranges}, so better values may lie beyond. To"
        f" go on from here, widen {ranges}, and run again with the same folder and more trials."
    ]


def _output_caveats(
    verdict_set: ScoredOutputs, differs_from_baseline: bool, decision: Decision
) -> list[str]:
    """Return caveats on empty output, and on changes in length or in the second metric.

    Those changes are left unsaid if the tuned output is empty, or already violates a constraint.
    """
    data = verdict_set.data
    sentences = caveats.empty_output("the baseline", verdict_set.outputs.baseline)
    if not differs_from_baseline:
        return sentences

    subject = "the tuned system"
    tuned_is_empty = caveats.empty_output(subject, verdict_set.outputs.tuned)
    if tuned_is_empty or decision.violation_notes:
        return sentences + tuned_is_empty

    length_ratio = verdict_set.score_with(data.length_ratio)
    sentences += caveats.length_change(subject, length_ratio.start, length_ratio.tuned)
    if data.second_metric:
        second = data.second_metric
        difference = verdict_set.difference_in(second)
        sentences += caveats.second_metric_loss(second.title, second.metric, difference)
    return sentences


def _baseline_caveats(trials: list[FrozenTrial], is_chosen: bool) -> list[str]:
    """Return a caveat if the baseline, which is trial 0, violates one of the user's constraints.

    `is_chosen` says that the result was picked for something other than its score.
    """
    # An excess is how far a limit is passed, and is at most 0 where it is met.
    violated = [name for name, excess in stored_excesses(trials[0]).items() if excess > 0]
    if not violated:
        return []
    if not any(map(is_feasible, trials)):
        outcome = "and no trial kept them all"
    elif is_chosen:
        outcome = "so it could not be chosen"
    else:
        outcome = "so the result is the best trial that keeps them all"
    return [f"The baseline violates a constraint ({join_words(violated)}), {outcome}."]


def _failure_caveats(trials: list[FrozenTrial]) -> list[str]:
    """Return a caveat that counts the failed trials, except those whose setting worked later."""
    settings_that_worked = [trial.params for trial in trials if trial.state != TrialState.FAIL]
    failed = sum(trial.params not in settings_that_worked for trial in trials)
    if not failed:
        return []
    return [f"{failed} of {len(trials)} trials failed."]
