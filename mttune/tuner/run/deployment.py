"""Deciding whether the search's result replaces the baseline.

The rule is the same for every optimiser: the result must gain on held-out text, and must violate no
constraint there. The user sets some constraints in [guards], and the default ones limit the harm to
the second metric and to the length, and the rise in QA errors. There are two exceptions, which need
no gain. A baseline that itself violates a constraint of the user's may be replaced. And a trial
that the user chose for something else, such as its speed, may score worse by an allowed loss.

A finding is `improved` if the held-out score is better, significantly or not, and nothing rules the
result out. The verdict is the text that tells the user of the decision.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from optuna.trial import FrozenTrial

from mttune.search.baseline import baseline_meets_constraints, measures_of
from mttune.search.constraints import violations
from mttune.support.messages import join_words
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.task import Task
from mttune.validation.default_constraints import ConstraintCheck
from mttune.validation.new_errors import ErrorChange
from mttune.validation.verdict import Finding, judge

_HOW_TO_ALLOW = "If you want that, pass --no-default-guards."

# The violation of a default constraint. As text, it is a clause that tells the user of it.
Harm: TypeAlias = ConstraintCheck | ErrorChange


@dataclass(frozen=True)
class Decision:
    """What the held-out text showed, and what is deployed as a result."""

    finding: Finding  # such as HELPED or DID_NOT_HELP
    deploys: bool  # best.toml holds what the search found, not the baseline
    baseline_is_feasible: bool  # the baseline meets the user's constraints on the tuning set
    violation_notes: list[str]  # sentences on the constraints that are violated on held-out text
    # Sentences on the user's constraints that the baseline violates there too, and by more.
    shared_violation_notes: Sequence[str] = ()
    is_trade_off: bool = False  # it is deployed without a gain, since its loss is allowed
    is_rejected_for_errors: bool = False  # a clear rise in QA errors is among the violations


def decide(
    task: Task,
    baseline_trial: FrozenTrial,
    differs_from_baseline: bool,
    held_out: ScoredOutputs | None,
    errors: ErrorChange | None,
    allowed_loss: float | None = None,
) -> Decision:
    """Judge the search's result on the held-out text, and decide whether to deploy it.

    `differs_from_baseline` says whether the search changed any parameter. `held_out` is None if
    there was too little text to hold any out, and so is `errors`, the change in its QA errors.
    `allowed_loss` is None if the result needs a gain.
    """
    finding = judge(differs_from_baseline, held_out.difference if held_out else None)
    baseline_is_feasible = baseline_meets_constraints(
        task.plan.constraints, measures_of(baseline_trial)
    )

    is_within_allowed_loss = False
    if held_out and allowed_loss is not None and finding is Finding.DID_NOT_HELP:
        loss = -held_out.difference.sign * held_out.difference.delta
        is_within_allowed_loss = loss <= allowed_loss and _has_output(held_out)

    violation_notes: list[str] = []
    shared_violation_notes: list[str] = []
    harms: list[Harm] = []
    if held_out and errors and differs_from_baseline:
        violation_notes, shared_violation_notes = _user_violation_notes(task, held_out)
        if baseline_is_feasible and (finding.improved or is_within_allowed_loss):
            harms = _default_violations(task, held_out, errors)
    if harms:
        violation_notes.append(f"On held-out text, {_describe_harms(harms)}")

    if held_out and finding.improved:
        if not _has_output(held_out):
            finding = Finding.DID_NOT_HELP  # empty output can lower an edit cost
        elif violation_notes:
            finding = Finding.VIOLATES_CONSTRAINT
        elif finding is Finding.HELPED and not held_out.gains_on_new_segments:
            # The gain is not significant without the segments whose source had come before.
            finding = Finding.ONLY_ON_REPEATS

    # If the baseline violates a constraint, a result that does not is deployed even without a gain.
    replaces_infeasible_baseline = not baseline_is_feasible and not violation_notes
    is_trade_off = is_within_allowed_loss and not violation_notes
    return Decision(
        finding=finding,
        deploys=finding.improved or replaces_infeasible_baseline or is_trade_off,
        baseline_is_feasible=baseline_is_feasible,
        violation_notes=violation_notes,
        shared_violation_notes=shared_violation_notes,
        is_trade_off=is_trade_off,
        is_rejected_for_errors=errors in harms,
    )


def _has_output(held_out: ScoredOutputs) -> bool:
    """Return whether any of the tuned system's translations has text."""
    return any(text.strip() for text in held_out.outputs.tuned)


def ruled_out_notes(harms: Sequence[Harm]) -> list[str]:
    """Return a sentence for the verdict if default constraints ruled out the best-scoring setting.

    `harms` are that setting's violations. Without any, the list is empty.
    """
    if not harms:
        return []
    return [f"The setting with the best score was ruled out, since {_describe_harms(harms)}"]


def _describe_harms(harms: Sequence[Harm]) -> str:
    """Return the end of a sentence that lists these violations, and then how to allow them."""
    reasons = ", and ".join(map(str, harms))
    return f"{reasons}. {_HOW_TO_ALLOW}"


def _default_violations(task: Task, held_out: ScoredOutputs, errors: ErrorChange) -> list[Harm]:
    """Return the held-out output's violations of the default constraints."""
    outputs = held_out.outputs
    checks = [
        constraint.measure(outputs.baseline, outputs.tuned, outputs.segments)
        for constraint in task.default_constraints(held_out.data)
    ]
    harms: list[Harm] = [check for check in checks if check.is_violation]
    if task.limits_new_errors and errors.is_clear_rise:
        harms.append(errors)
    return harms


def _user_violation_notes(task: Task, held_out: ScoredOutputs) -> tuple[list[str], list[str]]:
    """Return a sentence on any user constraints that the result violates more than the baseline.

    Also return one on any that it violates no more than the baseline does. Only those that can be
    measured from the text alone are checked, so not one on latency.
    """
    constraints = task.text_constraints
    labels = [constraint.label for constraint in constraints]
    baseline_measures, tuned_measures = held_out.measure_text(labels)

    # An excess is how far a limit is passed. It is at most 0 where the limit is met. The last
    # argument is what a limit on the loss is relative to.
    baseline_excess = violations(constraints, baseline_measures, baseline_measures)
    tuned_excess = violations(constraints, tuned_measures, baseline_measures)
    violated = [name for name, excess in tuned_excess.items() if excess > 0]
    worse = [name for name in violated if tuned_excess[name] > baseline_excess[name]]
    shared = [name for name in violated if name not in worse]

    opening = "On held-out text, the tuned system violates a constraint"
    worse_notes = [f"{opening} ({join_words(worse)})."] if worse else []
    shared_notes = []
    if shared:
        shared_notes = [f"{opening} ({join_words(shared)}), though no more than the baseline."]
    return worse_notes, shared_notes
