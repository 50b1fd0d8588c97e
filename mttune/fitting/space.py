"""Which parameters a fit searches, and how far a setting lies from the start."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric
from mttune.metrics.blend import Blend
from mttune.params import Param, Values
from mttune.search.space import distributions, from_unit, squared_distance, unit_position

# Names, or patterns such as "weight.*"; each may have (low, high), or else the choices to try.
Searched: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[Any] | None]

_STRIDES = (-0.5, -0.15, 0.15, 0.5)  # shares of a range of whole numbers
_ROUNDING_ERROR = 1e-8  # a step to the end of a range may miss it by this much


def rounded(value: float) -> float:
    """Four digits: more would only make the fitted file harder to read."""
    return float(f"{value:.4g}")


class Space:
    """Numbers have a position from 0 to 1 along their range, so that one strength of regularisation suits them all."""

    def __init__(self, metric: Metric, params: Searched | None) -> None:
        self._searched = searched = _searched(metric, params)
        self.start = {name: declared.default for name, declared in searched.items()}
        self.distributions = distributions(searched)
        self._ranges = {
            name: each
            for name, each in self.distributions.items()
            if isinstance(each, FloatDistribution | IntDistribution) and not each.single()
        }
        # A slope along a structural parameter would need new evidence at every step.
        self.smooth = [
            name
            for name in self._ranges
            if searched[name].kind is float and not searched[name].structural
        ]
        self.discrete = [
            name
            for name in searched
            if name not in self.smooth and searched[name].kind is not float
        ]

    @property
    def for_search(self) -> dict[str, Param]:
        """A search begins at its defaults, so these must lie in the ranges."""
        start = self.within(self.start)
        return {
            name: replace(declared, default=start[name])
            for name, declared in self._searched.items()
        }

    def position(self, name: str, value: float | None) -> float:
        return unit_position(self._ranges[name], value)

    def value(self, name: str, position: float) -> float:
        span = self._ranges[name]
        exact: float = from_unit(span, position if position > _ROUNDING_ERROR else 0.0)
        return (
            exact
            if isinstance(span, IntDistribution)
            else min(max(rounded(exact), span.low), span.high)
        )

    def tidied(self, values: Values) -> dict[str, Any]:
        return {
            n: self.value(n, self.position(n, values[n])) if n in self._ranges else values[n]
            for n in self.start
        }

    def within(self, values: Values) -> dict[str, Any]:
        """The nearest setting in the ranges, which need not hold the start."""
        inside = {}
        for name, each in self.distributions.items():
            if isinstance(each, CategoricalDistribution):
                inside[name] = values[name] if values[name] in each.choices else each.choices[0]
            elif isinstance(each, FloatDistribution | IntDistribution):
                inside[name] = (
                    each.low
                    if values[name] is None
                    else min(max(values[name], each.low), each.high)
                )
        return inside

    def squared_distance(self, values: Values, origin: Values | None = None) -> float:
        """Return how far a setting is from `origin`, which by default is the start."""
        return squared_distance(self.distributions, origin or self.start, values)

    def neighbours(self, name: str, value: Any) -> list[Any]:
        """Other values to try for one of the `discrete` parameters."""
        each = self.distributions[name]
        if name not in self._ranges:
            return [choice for choice in getattr(each, "choices", ()) if choice != value]
        span, position = self._ranges[name], self.position(name, value)
        near = {value - 1, value + 1, *(self.value(name, position + stride) for stride in _STRIDES)}
        return sorted(other for other in near - {value} if span.low <= other <= span.high)


def _searched(metric: Metric, params: Searched | None) -> dict[str, Param]:
    declared = metric.parameters()
    if not params:
        searched = {name: each for name, each in declared.items() if each.search}
        if not searched:
            raise InputError(
                f"{metric.name} has no weights to fit; name parameters with --param, or blend it with -m"
            )
        return searched
    wanted = (
        params
        if isinstance(params, Mapping)
        else dict.fromkeys([params] if isinstance(params, str) else params)
    )
    searched = {}
    for pattern, given in wanted.items():
        # A pattern takes only what is searched by default: `atec.*` should not try every tokeniser.
        names = [
            name for name, each in declared.items() if each.search and fnmatchcase(name, pattern)
        ]
        names = names or _own_names(metric, pattern)
        if names[0] not in declared:
            raise unknown(f"{metric.name} parameter", pattern, declared)
        searched |= {name: _narrowed(name, declared[name], given) for name in names}
    return searched


def _own_names(metric: Metric, name: str) -> list[str]:
    label, _, rest = name.partition(".")
    if isinstance(metric, Blend) and label in metric.labelled:
        return [f"{label}.{own}" for own in metric.labelled[label].metric.own_names(rest)]
    return metric.own_names(name)


def _narrowed(name: str, declared: Param, given: Sequence[Any] | None) -> Param:
    if not given:
        return declared
    values = tuple(declared.check(name, value) for value in given)
    if declared.choices or declared.kind not in (int, float):
        return replace(declared, choices=values)
    if len(values) != 2:
        raise InputError(f"{name}: give its range as two numbers, as in --param {name}=LOW:HIGH")
    return replace(declared, search=(values[0], values[1]), log=declared.log and values[0] > 0)
