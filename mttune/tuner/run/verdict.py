"""A run's verdict in words, with all that undermines it."""

from collections.abc import Sequence
from dataclasses import dataclass

from optuna.trial import FrozenTrial, TrialState

from mttune.search.loop import is_feasible
from mttune.support.messages import counted, listed
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import REPLAY
from mttune.tuner.run.result import StageGain
from mttune.tuner.run.stage_gains import about_stages
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.task import Task
from mttune.validation import caveats
from mttune.validation.verdict import Finding, figures, too_few, with_caveats

_WHERE = {
    REPLAY: "Job by job",
    "test": "On the test set",
    "cross-validation": "In cross-validation",
    "set-aside": "On set-aside text",
}


@dataclass(frozen=True)
class Wording:
    """How a command speaks of its work and of its outcome."""

    work: str
    baseline_is_kept: str
    advice: str  # for when the work did not help
    names_files: bool  # it says which file holds a result that did not help


TUNING = Wording(
    "Tuning", "the result is the starting parameters", "keep the starting parameters", True
)
ADAPTING = Wording(
    "Adapting", "apply will make no learned change", "apply will make no learned change", False
)


@dataclass(frozen=True)
class Verdict:
    text: str
    caveats: list[str]  # the text ends with these


def word_verdict(
    task: Task,
    tuned: Tuned,
    decision: Decision,
    shown: Evidence,
    gains: Sequence[StageGain],
    wording: Wording,
) -> Verdict:
    """Return the verdict on `shown`, which is the held-out text if there is any."""
    improved = decision.finding.improved
    sentences = [_headline(task, tuned, decision, shown, wording)]
    if improved:
        sentences += about_stages(gains, tuned.baseline_seconds)
    for stage in tuned.stages:
        sentences += stage.findings(decision, shown)
    for stage in tuned.stages:
        sentences += stage.reminders()
    if tuned.moved and not improved and wording.names_files:
        if decision.deploys:
            sentences.append("All the same, best.toml holds what the search found.")
        else:
            sentences.append("best.toml holds the start, and rejected.toml what the search found.")

    found = [
        *decision.objections,
        *task.overlap.caveats,
        *shown.caveats,
        *(caveat for stage in tuned.stages for caveat in stage.caveats),
        *_output_caveats(shown, tuned.moved, decision),
        *_baseline_caveats(tuned.trials.finished),
        *_failures(tuned.trials.finished),
    ]
    return Verdict(with_caveats(" ".join(sentences), found), found)


def _headline(
    task: Task, tuned: Tuned, decision: Decision, shown: Evidence, wording: Wording
) -> str:
    finding = decision.finding
    change = shown.change
    work = wording.work
    if finding is Finding.KEPT_START:
        if len(tuned.stages) == 1 and (headline := tuned.stages[0].headline_without_gain()):
            return headline
        return f"{work} found no gain that holds up on unseen text, so {wording.baseline_is_kept}."
    if finding is Finding.TOO_LITTLE_TEXT:
        segments = counted(len(shown.outputs.segments), "segment")
        held = "none could be held out" if shown.outputs.basis == "tune" else f"{segments} held out"
        return f"There is too little text to tell whether {work.lower()} helped ({held})."

    what_to_do = f", so {wording.advice}" if decision.baseline_is_allowed else ""
    lead = {
        Finding.HELPED: f"{work} helped",
        Finding.MAY_HAVE_HELPED: f"{work} may have helped, but the gain is within the noise",
        Finding.TOO_FEW_UNITS: f"{work} may have helped, but {too_few(change)}",
        Finding.ONLY_ON_REPEATS: f"{work} may have helped, but the gain is clear only with repeated segments",
        Finding.BREAKS_GUARD: f"{work} did not help, since its gain breaks a guard{what_to_do}",
        Finding.DID_NOT_HELP: f"{work} did not help{what_to_do}",
    }[finding]
    return f"{lead}: {figures(task.tune.metric.title, task.metric, change, _WHERE[shown.outputs.basis])}"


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
        found += caveats.second_metric_loss(
            data.second.title, data.second.metric, shown.second_change(data.second)
        )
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
    """Return a caveat on the failed trials, but for settings that worked when they were tried again."""
    worked = [trial.params for trial in trials if trial.state != TrialState.FAIL]
    failed = sum(trial.params not in worked for trial in trials)
    if not failed:
        return []
    return [f"{failed} of {len(trials)} trials failed."]
