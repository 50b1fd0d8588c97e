"""Carrying a black-box search's earlier trials over to a changed config.

The ranges, the choices, the objectives and the constraints may all have changed. The trials are
then scored and measured again from their cached translations, and their study is rewritten
(`search/restating.py`). The searched rows are the tuning set less any validation split.
"""

import math

from optuna.trial import FrozenTrial, TrialState

from mttune.search import restating
from mttune.search.plan import TrialOutcome
from mttune.search.studies import Studies, StudyContent
from mttune.support.messages import notice, pluralise
from mttune.tuner.methods.black_box.evaluator import Evaluator


def carry_over_trials(evaluator: Evaluator, studies: Studies, name: str, total_trials: int) -> None:
    """Rewrite the study `name` if its trials were made under another config.

    `total_trials` is the budget, which those trials count towards.
    """
    study = studies.content(name)
    if study is None:
        return
    space = evaluator.space
    plan = evaluator.task.plan
    evaluator.former_integers = restating.former_integers(study, space)
    complete = [trial for trial in study.trials if trial.state == TrialState.COMPLETE]
    _time_if_needed(evaluator, complete)

    has_other_space = restating.has_other_space(study, space)
    if has_other_space and complete:
        _announce_kept_trials(study, total_trials)
    has_changed = has_other_space or restating.has_other_plan(study, plan)
    if not (has_changed or _has_other_rows(evaluator, study)):
        return

    def reassess(trial: FrozenTrial) -> TrialOutcome:
        _, outcome = evaluator.assess(trial.params)
        return outcome

    studies.rewrite(name, restating.under_plan(restating.in_space(study, space), plan, reassess))


def _announce_kept_trials(study: StudyContent, total_trials: int) -> None:
    """Tell the user that the trials are kept in a changed space, and if they use up the budget."""
    kept = sum(trial.state in (TrialState.COMPLETE, TrialState.PRUNED) for trial in study.trials)
    advice = f"; to try new values, raise --trials above {kept}" if kept >= total_trials else ""
    notice(f"the search space has changed, and keeps its {pluralise(kept, 'trial')}{advice}")


def _time_if_needed(evaluator: Evaluator, complete: list[FrozenTrial]) -> None:
    """Decode the complete trials again, if latency is measured now and was not when they ran."""
    task = evaluator.task
    untimed = [trial for trial in complete if task.lacks_timing(trial)]
    if not untimed or evaluator.decoder.system.is_metered:
        return
    notice(f"the search did not measure latency, so timing its {pluralise(len(untimed), 'trial')}")
    for trial in untimed:
        values = evaluator.system_values(trial.params)
        evaluator.decoder.retime(task.tune.corpus, evaluator.searched_rows, values)


def _has_other_rows(evaluator: Evaluator, study: StudyContent) -> bool:
    """Return whether the trials were scored on other rows, as the baseline's score shows.

    That happens if a sampler takes over from a grid, since only a sampler needs a validation split.
    """
    if not len(evaluator.validation_rows) or not study.trials or not study.trials[0].values:
        return False
    score = evaluator.task.tune.metric.score(evaluator.searched_texts({}), evaluator.searched_rows)
    return not math.isclose(score, study.trials[0].values[0])
