"""Recording a run's outcome in its Optuna study, and handing a copy of the study to the caller.

Optuna's own `best_trial` has the best score on the tuning set. It need not be the deployed one,
since the choice allows for luck, and held-out text may reject it. So the study says which that is,
in user attributes, which optuna-dashboard shows.
"""

from dataclasses import replace

from mttune.search.studies import Studies
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.stage import Trials


def with_study(result: TuneResult, trials: Trials, studies: Studies) -> TuneResult:
    """Note the outcome in the study of `trials`, and return the result with a copy of it."""
    study = trials.study
    if study is None:
        return result

    deployed_trial: int | str = "none: the deployed values are not those of any one trial"
    if result.is_rejected:
        deployed_trial = 0
    elif trials.chosen is not None:
        deployed_trial = trials.chosen - trials.study_offset
    attributes = {
        "deployed_trial": deployed_trial,
        "deployed_params": result.deployed_params,
        "verdict": result.verdict,
    }
    stored = study.user_attrs
    for key, value in attributes.items():
        if stored.get(key) != value:
            study.set_user_attr(key, value)
    return replace(result, study=studies.copy_to_memory(study))
