"""Finding which parameters of a black-box search mattered, and which were idle.

A parameter is idle if changing it changes no translation. A setting gives each parameter a value.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from mttune.params import Param, Values
from mttune.support.arrays import label_ids

# A numeric parameter is taken to be idle once this share of its range was seen to change nothing.
_IDLE_SHARE_OF_RANGE = 0.5
# PED-ANOVA studies the best trials. It is given about this many, within these shares of them all.
_TOP_TRIALS = 3
_MIN_TOP_SHARE = 0.1
_MAX_TOP_SHARE = 0.5


def reset_idle_parameters(
    setting: Values, baseline: Values, gives_same_output: Callable[[Values], bool]
) -> dict[str, Any]:
    """Return a setting with each parameter in turn reset to the baseline, if the output allows.

    `gives_same_output` says whether another setting translates the text just as `setting` does.
    """
    reset = dict(setting)
    for name in setting:
        if reset[name] != baseline[name] and gives_same_output(reset | {name: baseline[name]}):
            reset[name] = baseline[name]
    return reset


def find_idle_parameters(
    space: Mapping[str, Param], settings: Sequence[Values], outputs: Sequence[Sequence[str]]
) -> dict[str, list[Any]]:
    """Return the parameters that these trials show to be idle, with values that gave equal output.

    `outputs[i]` are the translations under `settings[i]`. A parameter is not idle if two settings
    that differ only in it gave different output, or if too few of its values were compared.
    """
    output_ids = label_ids(map(tuple, outputs)).tolist()  # equal for equal output
    equivalent_values: dict[str, set[Any]] = {name: set() for name in space}
    active = set()
    for first, second in combinations(range(len(settings)), 2):
        differing = [name for name in space if settings[first][name] != settings[second][name]]
        if output_ids[first] == output_ids[second]:
            for name in differing:
                equivalent_values[name].update((settings[first][name], settings[second][name]))
        elif len(differing) == 1:
            active.update(differing)

    idle = {}
    for name, values in equivalent_values.items():
        if name not in active and _covers_parameter(values, space[name]):
            # Numbers come before text, since the two cannot be compared.
            idle[name] = sorted(values, key=lambda value: (isinstance(value, str), value))
    return idle


def _covers_parameter(values: set[Any], param: Param) -> bool:
    """Return whether two or more values include all of a parameter's choices, or span its range.

    Spanning `_IDLE_SHARE_OF_RANGE` of the range is enough. A parameter with neither choices nor a
    range is taken for a boolean.
    """
    if len(values) < 2:
        return False
    if param.choices or param.search_range is None:
        choices = param.choices or (False, True)
        return 1 < len(choices) <= len(values)
    low, high = param.search_range
    return bool(max(values) - min(values) >= _IDLE_SHARE_OF_RANGE * (high - low))


def parameter_importance(study: optuna.Study, trials: list[FrozenTrial]) -> dict[str, float]:
    """Return each parameter's importance by Optuna's PED-ANOVA, or {} if all scores are equal.

    Only the first objective, which is the tuned metric, counts. Failed trials have no `values`.
    """
    scored = [trial for trial in trials if trial.values]
    if len({trial.values[0] for trial in scored}) < 2:
        return {}
    if len(scored[0].params) == 1:
        return dict.fromkeys(scored[0].params, 1.0)

    # In this copy of the study, pruned trials count as complete, at their estimated scores.
    completed_study = optuna.create_study(direction=study.directions[0])
    space = {
        name: _without_step(distribution, [trial.params[name] for trial in scored])
        for name, distribution in scored[0].distributions.items()
    }
    completed_study.add_trials(
        optuna.create_trial(params=trial.params, distributions=space, value=trial.values[0])
        for trial in scored
    )
    top_share = max(_MIN_TOP_SHARE, min(_MAX_TOP_SHARE, _TOP_TRIALS / len(scored)))
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=top_share)
    with warnings.catch_warnings(action="ignore"):
        return optuna.importance.get_param_importances(completed_study, evaluator=evaluator)


def _without_step(distribution: BaseDistribution, values: Sequence[Any]) -> BaseDistribution:
    """Return a distribution that has all these values, though some may lie between its steps."""
    if not isinstance(distribution, FloatDistribution | IntDistribution):
        return distribution
    high = max(distribution.high, *values)
    return type(distribution)(distribution.low, high, log=distribution.log)  # type: ignore[arg-type]
