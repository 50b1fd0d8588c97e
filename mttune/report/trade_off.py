"""The words with which the terminal and the page present a run's Pareto front.

The front is the trials that no other trial beats on every objective, as scored on the tuning set. A
point is one trial's parameter values. Only the chosen point is judged on held-out text.
"""

from typing import TYPE_CHECKING

from mttune.support.messages import pluralise

if TYPE_CHECKING:
    from mttune.tuner.run.result import TrialRecord, TuneResult


def front_and_chosen_trials(result: "TuneResult") -> list["TrialRecord"]:
    """Return the trials on the front, and the chosen trial even if it is not on it."""
    numbers = {*result.pareto, result.chosen_trial}
    return [trial for trial in result.trials if trial.number in numbers]


def role_on_front(result: "TuneResult", number: int) -> str:
    """Return what sets a trial apart in a list of the front, such as "deployed", or else ""."""
    deployed = 0 if result.is_rejected else result.chosen_trial
    roles = []
    if number == 0:
        roles.append("baseline")
    if number == deployed:
        roles.append("deployed")
    elif number == result.chosen_trial:
        roles.append("chosen, but rejected")
    if number not in result.pareto:
        roles.append("not on the front")
    return ", ".join(roles)


def describe_judged_points(result: "TuneResult") -> str:
    """Return a sentence on how many points held-out text has judged, and what follows from that."""
    has_test_verdict = result.held_out is not None and result.held_out.basis == "test"
    text = "The test set" if has_test_verdict else "Held-out text"
    count = len(result.judged_params)
    sentence = f"{text} has judged {pluralise(count, 'point')} of this run, beside the baseline."
    if count > 1:
        sentence += " If you pick among them by its scores, expect a smaller gain on new text."
    return sentence
