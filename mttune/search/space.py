"""Turns declared parameters into Optuna's distributions, and locates values within them.

A search space maps each parameter's name to its `Param`, whose default is the baseline's value.
The baseline is the system before tuning, and a setting is a value for each parameter. A unit
position is a value's place in its range, from 0 at the low end to 1 at the high end.
"""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from mttune.errors import InputError
from mttune.params import Param, Values, is_same_value

_MAX_GRID_SIZE = 50  # settings; a larger space is sampled
_STEP_DECIMALS = 12  # later digits of a sum of steps are floating-point error
_CATEGORICAL_DISTANCE = 0.5  # between two different choices, as a share of a range


def distributions(space: Mapping[str, Param]) -> dict[str, BaseDistribution]:
    """Return Optuna's distribution for each parameter of a search space."""
    return {name: _distribution_of(name, param) for name, param in space.items()}


def _distribution_of(name: str, param: Param) -> BaseDistribution:
    """Return a parameter's distribution. Raise InputError if it has no choices or valid range."""
    if param.choices:
        return CategoricalDistribution(param.choices)
    if param.kind is bool:
        return CategoricalDistribution((False, True))

    # `search_range` is the interval declared for searches, or else the bounds of the valid values.
    if param.search_range is None or param.kind not in (int, float):
        raise InputError(f"{name} has no range to search; give it low and high, or choices")
    low, high = param.search_range
    if low > high:
        raise InputError(f"{name}: low ({low:g}) is above high ({high:g})")
    if param.log and low <= 0:
        raise InputError(f"{name} is searched on a log scale, so low must be above 0")
    if param.log and param.step is not None:
        raise InputError(f"{name} cannot have both a step and a log scale")

    # Optuna warns when it lowers `high` to the last value that the step reaches.
    with warnings.catch_warnings(action="ignore"):
        if param.kind is int:
            return IntDistribution(int(low), int(high), log=param.log, step=int(param.step or 1))
        return FloatDistribution(low, high, log=param.log, step=param.step)


def suggest(trial: optuna.Trial, name: str, distribution: BaseDistribution) -> None:
    """Sample a value of one parameter for a trial, unless the trial already has one."""
    if isinstance(distribution, CategoricalDistribution):
        trial.suggest_categorical(name, distribution.choices)
    elif isinstance(distribution, IntDistribution):
        trial.suggest_int(
            name, distribution.low, distribution.high, step=distribution.step, log=distribution.log
        )
    elif isinstance(distribution, FloatDistribution):
        trial.suggest_float(
            name, distribution.low, distribution.high, step=distribution.step, log=distribution.log
        )


def includes(distribution: BaseDistribution, value: Any) -> bool:
    """Return whether a value is among the choices, or within the range and of its type."""
    if isinstance(distribution, CategoricalDistribution):
        return any(is_same_value(value, choice) for choice in distribution.choices)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    if isinstance(value, str | bool):
        return False
    if isinstance(distribution, IntDistribution) and value != int(value):
        return False
    return bool(distribution.low <= value <= distribution.high)


def without_rounding_error(value: float) -> float:
    """Return a sum of steps as the user would write it: 0.3 and not 0.30000000000000004."""
    return round(value, _STEP_DECIMALS) + 0.0  # the sum turns -0.0 into 0.0


def value_count(distribution: BaseDistribution) -> float:
    """Return how many values a distribution has, which is infinite for a range without a step."""
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    if distribution.step is None:
        return math.inf
    return round((distribution.high - distribution.low) / distribution.step) + 1


def _all_values(distribution: BaseDistribution) -> Sequence[Any]:
    """Return every value of a distribution that has choices or a step."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    return [_value_at_step(distribution, steps) for steps in range(int(value_count(distribution)))]


def _value_at_step(distribution: FloatDistribution | IntDistribution, steps: int) -> float:
    """Return the value that lies this many steps above the low end of a range."""
    assert distribution.step is not None
    value = distribution.low + steps * distribution.step
    return value if isinstance(distribution, IntDistribution) else without_rounding_error(value)


def full_grid(space: Mapping[str, Param]) -> list[dict[str, Any]] | None:
    """Return every setting but the baseline, or None if there are too many to try them all.

    There are always too many if a parameter has a real-valued range without a step.
    """
    all_distributions = distributions(space).values()
    if math.prod(map(value_count, all_distributions)) > _MAX_GRID_SIZE:
        return None

    axes = [_all_values(distribution) for distribution in all_distributions]
    baseline = tuple(param.default for param in space.values())
    settings = []
    for values in itertools.product(*axes):
        if values != baseline:
            settings.append(dict(zip(space, values, strict=True)))
    # A fixed shuffle, so that a budget smaller than the grid still varies every parameter.
    order = np.random.default_rng(0).permutation(len(settings))
    return [settings[index] for index in order]


def unit_position(distribution: BaseDistribution, value: Any) -> float:
    """Return a value's position in its range, from 0 to 1.

    A number outside the range counts as the nearer end. If a numeric parameter is unset (None), it
    counts as the middle. Choices are spread evenly over the range, in their order.
    """
    low, high, is_log = _continuous_bounds(distribution)
    if isinstance(distribution, FloatDistribution | IntDistribution):
        if value is None:
            return 0.5
        value = min(max(value, distribution.low), distribution.high)
    number = distribution.to_internal_repr(value)  # for a choice, its index
    if high <= low:
        return 0.0
    if is_log:
        number = math.log(number)
    return (number - low) / (high - low)


def from_unit_position(distribution: BaseDistribution, position: float) -> Any:
    """Return the valid value nearest to a unit position. It is the inverse of `unit_position`."""
    low, high, is_log = _continuous_bounds(distribution)
    number = low + float(position) * (high - low)
    if is_log:
        number = math.exp(number)

    if isinstance(distribution, CategoricalDistribution):
        index = min(max(round(number), 0), len(distribution.choices) - 1)
        return distribution.choices[index]
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    if distribution.step is not None:
        steps = round((number - distribution.low) / distribution.step)
        number = _value_at_step(distribution, steps)
    return min(max(number, distribution.low), distribution.high)


def squared_distance(
    space: Mapping[str, BaseDistribution], origin: Values, values: Values
) -> float:
    """Return the squared Euclidean distance between two settings, with each range of length 1."""
    differences = []
    for name, distribution in space.items():
        if values[name] == origin[name]:
            continue
        if isinstance(distribution, CategoricalDistribution):
            differences.append(_CATEGORICAL_DISTANCE)
        else:
            position = unit_position(distribution, values[name])
            differences.append(position - unit_position(distribution, origin[name]))
    return sum(difference**2 for difference in differences)


def _continuous_bounds(distribution: BaseDistribution) -> tuple[float, float, bool]:
    """Return the numbers at unit positions 0 and 1, and whether those numbers are logarithms.

    Steps and the indices of choices are rounded, so their range gets half a step more at each end.
    """
    if isinstance(distribution, CategoricalDistribution):
        return -0.5, len(distribution.choices) - 0.5, False
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    margin = (distribution.step or 0.0) / 2
    low = distribution.low - margin
    high = distribution.high + margin
    if distribution.log:
        return math.log(low), math.log(high), True
    return low, high, False
