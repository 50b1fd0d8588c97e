"""Parameter values as positions from 0 to 1 across their search range."""

import math
from collections.abc import Mapping
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from mttune.params import Values


def unit_position(spread: BaseDistribution, value: Any) -> float:
    """A number outside the range is at its nearer end, and a missing one in its middle."""
    low, high, is_log = _ends(spread)
    if isinstance(spread, FloatDistribution | IntDistribution):
        if value is None:
            return 0.5
        value = min(max(value, spread.low), spread.high)
    number = spread.to_internal_repr(value)
    return ((math.log(number) if is_log else number) - low) / (high - low) if high > low else 0.0


def from_unit(spread: BaseDistribution, position: float) -> Any:
    low, high, is_log = _ends(spread)
    number = low + float(position) * (high - low)
    number = math.exp(number) if is_log else number
    if isinstance(spread, CategoricalDistribution):
        return spread.choices[min(max(round(number), 0), len(spread.choices) - 1)]
    assert isinstance(spread, FloatDistribution | IntDistribution)
    return min(max(round(number) if isinstance(spread, IntDistribution) else number, spread.low), spread.high)


def squared_distance(spreads: Mapping[str, BaseDistribution], start: Values, values: Values) -> float:
    """How far a setting is from the start, with each range of length 1. Another choice is half a range away."""
    moves = [
        0.5
        if isinstance(spread, CategoricalDistribution)
        else unit_position(spread, values[name]) - unit_position(spread, start[name])
        for name, spread in spreads.items()
        if values[name] != start[name]
    ]
    return sum(move**2 for move in moves)


def _ends(spread: BaseDistribution) -> tuple[float, float, bool]:
    """Each whole number, and each choice, owns half a step either side of it."""
    if isinstance(spread, CategoricalDistribution):
        return -0.5, len(spread.choices) - 0.5, False
    assert isinstance(spread, FloatDistribution | IntDistribution)
    margin = 0.5 if isinstance(spread, IntDistribution) else 0.0
    low, high = spread.low - margin, spread.high + margin
    return (math.log(low), math.log(high), True) if spread.log else (low, high, False)
