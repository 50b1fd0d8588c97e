"""Parameter values as positions from 0 to 1 across their search range."""

import math
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution


def unit_position(spread: BaseDistribution, value: Any) -> float:
    low, high, is_log = _ends(spread)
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


def _ends(spread: BaseDistribution) -> tuple[float, float, bool]:
    """Each whole number, and each choice, owns half a step either side of it."""
    if isinstance(spread, CategoricalDistribution):
        return -0.5, len(spread.choices) - 0.5, False
    assert isinstance(spread, FloatDistribution | IntDistribution)
    margin = 0.5 if isinstance(spread, IntDistribution) else 0.0
    low, high = spread.low - margin, spread.high + margin
    return (math.log(low), math.log(high), True) if spread.log else (low, high, False)
