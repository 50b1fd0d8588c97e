"""Which parameters mattered in a black-box search."""

import warnings

import optuna
from optuna.trial import FrozenTrial


def parameter_importance(study: optuna.Study, trials: list[FrozenTrial]) -> dict[str, float]:
    """PED-ANOVA over all trials, with pruned ones at their estimated score."""
    scored = [trial for trial in trials if trial.values]
    if len({trial.values[0] for trial in scored}) < 2:
        return {}
    if len(scored[0].params) == 1:
        return dict.fromkeys(scored[0].params, 1.0)
    everything = optuna.create_study(direction=study.directions[0])
    everything.add_trials(
        optuna.create_trial(params=trial.params, distributions=trial.distributions, value=trial.values[0])
        for trial in scored
    )
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=max(0.1, min(0.5, 3 / len(scored))))
    with warnings.catch_warnings(action="ignore"):
        return optuna.importance.get_param_importances(everything, evaluator=evaluator)
