"""The stored rounds of a feedback loop, and going on from them under other bounds or constraints.

A round decodes the tuning set, and is one trial of the main study. Its weights came from a search
on the pool of the earlier rounds' candidates, which has a study of its own.
"""

import optuna
from optuna.trial import FrozenTrial, TrialState

from mttune.params import format_value
from mttune.pipeline.config.parameters import Parameters
from mttune.search.studies import Studies
from mttune.tuner.run.stage import MAIN_STUDY

# A user attribute of the main study: how many rounds had finished when the bounds last changed.
_REOPENED_AFTER = "reopened after"


def round_study_name(number: int) -> str:
    """Return the name of the study that searches the pool for the weights of this round."""
    return f"round-{number}"


def weight_left_out(studies: Studies, parameters: Parameters) -> str | None:
    """Return a clause on the first complete round with a weight beyond its bounds, or None."""
    lows, highs = parameters.bounds(parameters.weights)
    for trial in _complete_rounds(studies):
        for name, low, high in zip(parameters.weights, lows, highs, strict=True):
            weight = trial.params.get(name)
            if weight is not None and not low <= weight <= high:
                return f"round {trial.number} has {name} = {format_value(weight)}"
    return None


def reopen_rounds(studies: Studies, has_new_bounds: bool) -> None:
    """Archive any search for the next round's weights, so that it is made again.

    With `has_new_bounds`, the loop also goes on if it had ended for want of new candidates.
    """
    rounds = _complete_rounds(studies)
    if not rounds:
        return
    next_study = round_study_name(rounds[-1].number + 1)
    # A search that is repeated under a penalty has "-guarded-N" after its name.
    studies.archive(
        [name for name in studies.active_names() if name.partition("-guarded")[0] == next_study]
    )
    if has_new_bounds:
        finished = sum(trial.state.is_finished() for trial in studies.trials(MAIN_STUDY))
        studies.set_user_attr(MAIN_STUDY, _REOPENED_AFTER, finished)


def was_reopened(study: optuna.Study, finished_rounds: int) -> bool:
    """Return whether the bounds have changed since the last round finished."""
    return bool(study.user_attrs.get(_REOPENED_AFTER) == finished_rounds)


def _complete_rounds(studies: Studies) -> list[FrozenTrial]:
    return [trial for trial in studies.trials(MAIN_STUDY) if trial.state == TrialState.COMPLETE]
