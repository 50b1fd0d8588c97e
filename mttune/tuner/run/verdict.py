"""A run's verdict in words, with all that undermines it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from mttune.corrections.policy import SUREST
from mttune.metrics.base import Metric
from mttune.search.loop import is_feasible
from mttune.support.messages import counted, listed
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.evidence import Evidence, about_stages
from mttune.tuner.run.outputs import ADAPT, BLACK_BOX, REPLAY, Chosen, Learned, Tuned
from mttune.tuner.run.result import Replayed, StageGain
from mttune.tuner.task import Task
from mttune.validation import caveats
from mttune.validation.verdict import Finding, figures, size_of_change, too_few, with_caveats

_WHERE = {
    REPLAY: "Job by job",
    "test": "On the test set",
    "cross-validation": "In cross-validation",
    "set-aside": "On set-aside text",
}
_TUNING = "Tuning", "the result is the starting parameters", "keep the starting parameters"
_ADAPTING = "Adapting", "apply will make no learned change", "apply will make no learned change"
_ONLY_THE_START = "No setting but the start was tried, so the result is the starting parameters."


@dataclass(frozen=True)
class Verdict:
    text: str
    caveats: list[str]  # the text ends with these


def word_verdict(
    task: Task, tuned: Tuned, moved: bool, decision: Decision, shown: Evidence, stages: Sequence[StageGain]
) -> Verdict:
    """Return the verdict on `shown`, which is the held-out text if there is any."""
    finding = decision.finding
    text = _headline(task, tuned, decision, shown)
    if finding.improved:
        text += about_stages(stages, tuned.seconds and tuned.seconds[0])
    text += "".join(f" {note}" for note in tuned.notes)
    text += "".join(_about_idle(name, values) for name, values in tuned.idle.items())
    if tuned.learned:
        text += _about_corrections(tuned.learned, tuned.chosen, finding, shown)
    if moved and not finding.improved and task.optimizer != ADAPT:
        if decision.deploys:
            text += " All the same, best.toml holds what the search found."
        else:
            text += " best.toml holds the start, and rejected.toml what the search found."

    found = [
        *decision.objections,
        *task.overlap.caveats,
        *shown.caveats,
        *tuned.caveats,
        *_output_caveats(shown, moved, decision),
        *_baseline_caveats(tuned.trials),
        *_failures(tuned.trials),
    ]
    return Verdict(with_caveats(text, found), found)


def _headline(task: Task, tuned: Tuned, decision: Decision, shown: Evidence) -> str:
    finding = decision.finding
    change = shown.change
    work, result, advice = _ADAPTING if task.optimizer == ADAPT else _TUNING
    if finding is Finding.KEPT_START:
        if task.optimizer == BLACK_BOX and len(tuned.trials) == 1 and not tuned.learned:
            return _ONLY_THE_START
        return f"{work} found no gain that holds up on unseen text, so {result}."
    if finding is Finding.TOO_LITTLE_TEXT:
        segments = counted(len(shown.outputs.segments), "segment")
        held = "none could be held out" if shown.outputs.basis == "tune" else f"{segments} held out"
        return f"There is too little text to tell whether {work.lower()} helped ({held})."

    what_to_do = f", so {advice}" if decision.baseline_is_allowed else ""
    lead = {
        Finding.HELPED: f"{work} helped",
        Finding.MAY_HAVE_HELPED: f"{work} may have helped, but the gain is within the noise",
        Finding.TOO_FEW_UNITS: f"{work} may have helped, but {too_few(change)}",
        Finding.ONLY_ON_REPEATS: f"{work} may have helped, but the gain is clear only with repeated segments",
        Finding.BREAKS_GUARD: f"{work} did not help, since its gain breaks a guard{what_to_do}",
        Finding.DID_NOT_HELP: f"{work} did not help{what_to_do}",
    }[finding]
    return f"{lead}: {figures(task.tune.metric.title, task.metric, change, _WHERE[shown.outputs.basis])}"


def _about_idle(name: str, values: Sequence[Any]) -> str:
    is_range = not any(isinstance(each, str | bool) for each in values)
    span = f" from {min(values):.3g} to {max(values):.3g}" if is_range else ""
    return f" {name} changed no output{span}, so it is left at its start."


def _about_corrections(learned: Learned, chosen: Chosen | None, finding: Finding, shown: Evidence) -> str:
    text, (better, worse) = "", shown.better_and_worse
    if finding not in (Finding.KEPT_START, Finding.TOO_LITTLE_TEXT):
        text += f" {counted(better, 'segment')} got better, and {worse:,} worse."
    if finding.improved and learned.model.policy.settings == SUREST:
        text += f" Only the surest changes are made: those with a chance of {SUREST.min_chance:.0%} or more."
    text += _about_replays(shown.data.metric.metric, *learned.replays) if learned.replays else ""
    if learned.model.policy.follows_spacing and not finding.improved:
        text += " The post-editors' spacing, which the metric does not see, will be followed all the same."
    if chosen:
        text += f" The start is {chosen.start.favourite}, the best single engine on the tuning text."
    if forced := learned.model.constraints.forced:
        text += f" Your {counted(len(forced), 'forced term')} will be applied whatever the verdict."
    return text


def _about_replays(metric: Metric, job: Replayed, live: Replayed) -> str:
    if not (job.changes or live.changes):
        return ""
    sizes = [size_of_change(metric, each.start, each.tuned) for each in (job, live)]
    text = f" A replay in order gives {sizes[0]} job by job, and {sizes[1]} segment by segment"
    if job.repeated == job.segments:
        text += ", all on repeated sources"
    elif job.repeated:
        sizes = [size_of_change(metric, each.new_start, each.new_tuned) for each in (job, live)]
        text += f" ({sizes[0]} and {sizes[1]} without its {counted(job.repeated, 'repeated source')})"
    ways = {"changes job by job": job, "segment by segment": live}
    shares = [f"{each.changes_made:,} of {each.changes:,} {name}" for name, each in ways.items() if each.changes]
    return f"{text}. The post-editors made the very same change in {', and '.join(shares)}."


def _output_caveats(shown: Evidence, moved: bool, decision: Decision) -> list[str]:
    """Return caveats on empty output, and on changes that the guards let through."""
    data = shown.data
    found = caveats.empty_output("the start", shown.outputs.start)
    if not moved:
        return found

    name = "the tuned system"
    empty = caveats.empty_output(name, shown.outputs.tuned)
    if empty or decision.objections:
        return found + empty

    length = shown.watched(data.length)
    found += caveats.length_change(name, length.start, length.tuned)
    if data.second:
        found += caveats.second_metric_loss(data.second.title, data.second.metric, shown.second_change(data.second))
    return found


def _baseline_caveats(trials: list[FrozenTrial]) -> list[str]:
    """Return a caveat if the baseline breaks one of the user's guards."""
    broken = [name for name, excess in trials[0].constraints.items() if excess > 0]
    if not broken:
        return []
    outcome = "and no trial kept them all"
    if any(map(is_feasible, trials)):
        outcome = "so the result is the best trial that keeps them all"
    return [f"The start breaks a guard ({listed(broken)}), {outcome}."]


def _failures(trials: list[FrozenTrial]) -> list[str]:
    worked = [trial.params for trial in trials if trial.state != TrialState.FAIL]
    failed = sum(trial.params not in worked for trial in trials)
    return [f"{failed} of {len(trials)} trials failed."] * bool(failed)
