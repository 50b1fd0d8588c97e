"""Telling the user about a search's ranges: what they are, and where the winner reached an end.

A search space maps each parameter's name to its `Param`, whose default is the baseline's value. A
weight is the parameter of an n-best feature. The n-best optimisers search each weight between its
bounds, if it has any, and a black-box search samples from Optuna's distributions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from mttune.params import Param, Values
from mttune.pipeline.config.parameters import Parameters
from mttune.search.space import distributions, unit_position, value_count
from mttune.tuner.run.result import RangeEnd

# A sampler seldom hits the very end of a real range, so this share of it counts as the edge.
_EDGE_SHARE = 0.05
_MIN_VALUES_FOR_AN_EDGE = 3  # with two, each is at an end


@dataclass(frozen=True)
class SearchRange:
    """The values that a search may give one parameter. The fields are keys of a dry run's JSON."""

    type: str  # "int", "float" or "choice"
    start: Any  # the baseline's value
    low: float | None = None  # None where there is no bound
    high: float | None = None
    step: float | None = None
    log: bool = False
    choices: list[Any] | None = None

    def describe_numbers(self) -> str:
        """Describe a range of numbers, as in "whole numbers from 1 to 12"."""
        words = ["whole numbers" if self.type == "int" else "real numbers"]
        if self.low is not None:
            words.append(f"from {self.low:g}")
        if self.high is not None:
            words.append(f"{'up to' if self.low is None else 'to'} {self.high:g}")
        if self.step is not None:
            words.append(f"in steps of {self.step:g}")
        if self.log:
            words.append("on a log scale")
        return " ".join(words)


def sampled_ranges(space: Mapping[str, Param]) -> dict[str, SearchRange]:
    """Return the values that a sampler may give each parameter of a search space."""
    ranges = {}
    for name, distribution in distributions(space).items():
        param = space[name]
        if isinstance(distribution, CategoricalDistribution):
            ranges[name] = SearchRange("choice", param.default, choices=list(distribution.choices))
            continue
        assert isinstance(distribution, FloatDistribution | IntDistribution)
        ranges[name] = SearchRange(
            type="int" if isinstance(distribution, IntDistribution) else "float",
            start=param.default,
            low=distribution.low,
            high=distribution.high,
            step=param.step,
            log=distribution.log,
        )
    return ranges


def weight_ranges(parameters: Parameters) -> dict[str, SearchRange]:
    """Return the bounds within which an n-best optimiser tunes each weight that is not frozen."""
    ranges = {}
    for name in parameters.weights:
        if name not in parameters.frozen:
            weight = parameters.declared[name]
            ranges[name] = SearchRange("float", weight.default, weight.low, weight.high)
    return ranges


def sampled_ends_reached(parameters: Parameters, winner: Values) -> dict[str, RangeEnd]:
    """Return the end of its range that each of a black-box winner's values is at, if it is at one.

    An end that is also the limit of the system's valid values is left out, as it cannot be moved.
    """
    ends = {}
    for name, distribution in distributions(parameters.space()).items():
        if name not in winner or not isinstance(distribution, FloatDistribution | IntDistribution):
            continue
        if value_count(distribution) < _MIN_VALUES_FOR_AN_EDGE:
            continue
        if distribution.low == distribution.high:
            continue

        position = unit_position(distribution, winner[name])
        if winner[name] <= distribution.low or position <= _EDGE_SHARE:
            reached = RangeEnd("low", distribution.low)
        elif winner[name] >= distribution.high or position >= 1 - _EDGE_SHARE:
            reached = RangeEnd("high", distribution.high)
        else:
            continue
        valid = parameters.tunable.get(name)
        if valid is None or reached.bound not in (valid.low, valid.high):
            ends[name] = reached
    return ends


def weight_bounds_reached(parameters: Parameters, winner: Values) -> dict[str, RangeEnd]:
    """Return the bound that each tuned weight has moved to, or nearly all the way to, if any."""
    ends = {}
    for name, bounds in weight_ranges(parameters).items():
        for end, bound in {"low": bounds.low, "high": bounds.high}.items():
            if bound is None:
                continue
            if abs(winner[name] - bound) < _EDGE_SHARE * abs(bounds.start - bound):
                ends[name] = RangeEnd(end, bound)
    return ends
