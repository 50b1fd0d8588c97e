"""Which parameters of a black-box search mattered, and which changed nothing."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import optuna
from optuna.trial import FrozenTrial

from mttune.params import Param, Values

# A range is taken to be idle when this share of it was seen to change nothing.
_SHARE_OF_RANGE = 0.5


def reset_idle(
    params: Values, start: Values, gives_same: Callable[[Values], bool]
) -> dict[str, Any]:
    """Put back each parameter whose start `gives_same` output."""
    kept = dict(params)
    for name in params:
        if kept[name] != start[name] and gives_same(kept | {name: start[name]}):
            kept[name] = start[name]
    return kept


def idle_parameters(
    space: Mapping[str, Param], settings: Sequence[Values], outputs: Sequence[Sequence[str]]
) -> dict[str, list[Any]]:
    """Those that the settings show to be idle, each with values that gave the same output."""
    kinds: dict[tuple[str, ...], int] = {}
    labels = [kinds.setdefault(tuple(texts), len(kinds)) for texts in outputs]
    same: dict[str, set[Any]] = {name: set() for name in space}
    active = set()
    for (one, kind), (other, other_kind) in combinations(zip(settings, labels, strict=True), 2):
        differing = [name for name in space if one[name] != other[name]]
        if kind == other_kind:
            for name in differing:
                same[name].update((one[name], other[name]))
        elif len(differing) == 1:
            active.update(differing)
    return {
        name: sorted(values, key=lambda each: (isinstance(each, str), each))
        for name, values in same.items()
        if name not in active and _cover(space[name], values)
    }


def _cover(declared: Param, values: set[Any]) -> bool:
    if declared.choices or declared.search_range is None:
        return len(values) >= len(declared.choices or (False, True)) > 1
    low, high = declared.search_range
    return len(values) > 1 and max(values) - min(values) >= _SHARE_OF_RANGE * (high - low)


def parameter_importance(study: optuna.Study, trials: list[FrozenTrial]) -> dict[str, float]:
    """PED-ANOVA over all trials, with pruned ones at their estimated score."""
    scored = [trial for trial in trials if trial.values]
    if len({trial.values[0] for trial in scored}) < 2:
        return {}
    if len(scored[0].params) == 1:
        return dict.fromkeys(scored[0].params, 1.0)
    everything = optuna.create_study(direction=study.directions[0])
    everything.add_trials(
        optuna.create_trial(
            params=trial.params, distributions=trial.distributions, value=trial.values[0]
        )
        for trial in scored
    )
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(
        target_quantile=max(0.1, min(0.5, 3 / len(scored)))
    )
    with warnings.catch_warnings(action="ignore"):
        return optuna.importance.get_param_importances(everything, evaluator=evaluator)
