"""The one rule for deployment, whatever the optimiser: a held-out gain that breaks no guard."""

from collections.abc import Sequence
from dataclasses import dataclass

from optuna.trial import FrozenTrial

from mttune.objectives.base import TrialOutput
from mttune.search.baseline import keeps_own_guards, measures_of
from mttune.search.loop import violations
from mttune.support.messages import listed
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.task import Task
from mttune.validation.harm import Harm
from mttune.validation.verdict import Finding, judge

_HOW_TO_ALLOW = "If you want that, pass --no-default-guards."


@dataclass(frozen=True)
class Decision:
    finding: Finding
    deploys: bool  # best.toml holds what the search found, not the baseline
    baseline_is_allowed: bool  # it keeps the user's guards
    objections: list[str]  # a sentence for each guard that is broken on held-out text


def decide(task: Task, baseline: FrozenTrial, moved: bool, held_out: Evidence | None) -> Decision:
    """Return what the held-out text shows, and whether the search's result is deployed.

    `moved` says whether the search left the baseline.
    """
    finding = judge(moved, held_out.change if held_out else None)
    baseline_is_allowed = keeps_own_guards(task.plan.guards, measures_of(baseline))

    objections = []
    if held_out and moved:
        objections = _broken_user_guards(task, held_out)
        if baseline_is_allowed and finding.improved:
            objections += _broken_default_guards(task, held_out)

    if held_out and finding.improved:
        if not any(text.strip() for text in held_out.outputs.tuned):
            finding = Finding.DID_NOT_HELP  # an edit cost can fall by writing nothing
        elif objections:
            finding = Finding.BREAKS_GUARD
        elif finding is Finding.HELPED and not held_out.gains_on_new_segments:
            finding = Finding.ONLY_ON_REPEATS

    # A baseline that breaks a guard is nothing to fall back on.
    deploys = finding.improved or not (baseline_is_allowed or objections)
    return Decision(finding, deploys, baseline_is_allowed, objections)


def ruled_out_notes(harms: Sequence[Harm]) -> list[str]:
    """Return a sentence for the verdict, if default guards ruled out the best-scoring setting."""
    if not harms:
        return []
    faults = " and ".join(map(str, harms))
    return [f"The setting with the best score was ruled out, since {faults}. {_HOW_TO_ALLOW}"]


def _broken_default_guards(task: Task, held_out: Evidence) -> list[str]:
    outputs = held_out.outputs
    guards = task.default_guards(held_out.data)
    harms = [guard.measure(outputs.start, outputs.tuned, outputs.segments) for guard in guards]
    faults = [str(harm) for harm in harms if harm.breaks_guard]
    if not faults:
        return []
    return [f"On held-out text, {' and '.join(faults)}. {_HOW_TO_ALLOW}"]


def _broken_user_guards(task: Task, held_out: Evidence) -> list[str]:
    """Return a sentence on the user's guards that the result breaks by more than the baseline does."""
    guards = task.guards_on_text
    outputs = held_out.outputs
    watched = held_out.data.watched
    before = TrialOutput(outputs.start, outputs.segments)
    after = TrialOutput(outputs.tuned, outputs.segments)
    baseline = {guard.label: watched[guard.label].measure(before) for guard in guards}
    result = {guard.label: watched[guard.label].measure(after) for guard in guards}

    baseline_excess = violations(guards, baseline, baseline)
    broken = [
        name
        for name, excess in violations(guards, result, baseline).items()
        if excess > max(baseline_excess[name], 0)
    ]
    if not broken:
        return []
    return [f"On held-out text, the tuned system breaks a guard ({listed(broken)})."]
