"""The search space of a fit: which of a metric's parameters are searched, and over what ranges.

A setting has a value for each searched parameter. A number's position runs from 0 to 1 across its
range, so that one regularisation strength suits all the parameters. A metric's initial values may
lie outside the ranges.

A `Param` declares a parameter. Its `default` is the metric's present value, which is the initial
one, and its `search` is set if it is searched by default. A blend is a weighted mean of several
metrics, its members.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import Metric
from mttune.metrics.blend import Blend
from mttune.params import Param, Values
from mttune.search.space import distributions, from_unit_position, squared_distance, unit_position

# The user's choice of parameters: names, or patterns such as "weight.*". In a mapping, each may
# have (low, high), or else the choices to try.
ParamSelection: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[Any] | None]

_INTEGER_JUMPS = (-0.5, -0.15, 0.15, 0.5)  # moves to try in an integer, as shares of its range
_ROUNDING_ERROR = 1e-8  # a step to the low end of a range may miss it by this much


def to_four_digits(value: float) -> float:
    """Round to four significant digits. More would only make the fitted file harder to read."""
    return float(f"{value:.4g}")


class FitSpace:
    """The searched parameters of one metric, with their ranges and their initial values."""

    def __init__(self, metric: Metric, params: ParamSelection | None) -> None:
        """Select parameters by `params`, or else take those that the metric searches by default."""
        self._params = _select_params(metric, params)
        self.initial = {name: param.default for name, param in self._params.items()}
        self._distributions = distributions(self._params)

        # The numeric parameters that have more than one possible value.
        self._ranges: dict[str, FloatDistribution | IntDistribution] = {}
        for name, distribution in self._distributions.items():
            if distribution.single():
                continue
            if isinstance(distribution, FloatDistribution | IntDistribution):
                self._ranges[name] = distribution

        # A local search follows gradients in the continuous parameters, and tries neighbouring
        # values of the discrete ones. A structural parameter changes how text is analysed, so its
        # gradient would be too costly.
        self.continuous: list[str] = []
        self.discrete: list[str] = []
        for name, param in self._params.items():
            if param.kind is not float:
                self.discrete.append(name)
            elif name in self._ranges and not param.structural:
                self.continuous.append(name)

    @property
    def optuna_space(self) -> dict[str, Param]:
        """The parameters, with defaults clipped to the ranges, since a study first tries those."""
        clipped = self.clip(self.initial)
        return {name: replace(param, default=clipped[name]) for name, param in self._params.items()}

    def position(self, name: str, value: float | None) -> float:
        """Return a numeric parameter's position in its range, from 0 to 1. None is the middle."""
        return unit_position(self._ranges[name], value)

    def value_at(self, name: str, position: float) -> float:
        """Return a numeric parameter's value at a position, rounded and within its range."""
        distribution = self._ranges[name]
        exact: float = from_unit_position(
            distribution, position if position > _ROUNDING_ERROR else 0.0
        )
        if isinstance(distribution, IntDistribution):
            return exact
        return min(max(to_four_digits(exact), distribution.low), distribution.high)

    def round_values(self, values: Values) -> dict[str, Any]:
        """Return a setting with its real numbers rounded to four digits, within their ranges."""
        rounded = {}
        for name in self._params:
            rounded[name] = values[name]
            if name in self._ranges:
                rounded[name] = self.value_at(name, self.position(name, values[name]))
        return rounded

    def clip(self, values: Values) -> dict[str, Any]:
        """Return the nearest setting within the ranges.

        A numeric parameter that is unset (None) gets the low end, and an unlisted choice becomes
        the first choice.
        """
        clipped = {}
        for name, distribution in self._distributions.items():
            value = values[name]
            if isinstance(distribution, CategoricalDistribution):
                clipped[name] = value if value in distribution.choices else distribution.choices[0]
                continue
            assert isinstance(distribution, FloatDistribution | IntDistribution)
            if value is None:
                clipped[name] = distribution.low
            else:
                clipped[name] = min(max(value, distribution.low), distribution.high)
        return clipped

    def distributions_holding(self, values: Values) -> dict[str, BaseDistribution]:
        """Return Optuna's distribution for each parameter, changed where it lacks this value.

        Optuna refuses a trial with a value outside its distribution, as an initial value may be.
        """
        clipped = self.clip(values)
        holding = dict(self._distributions)
        for name, value in values.items():
            if value == clipped[name]:
                continue
            distribution = holding[name]
            if isinstance(distribution, FloatDistribution | IntDistribution) and value is not None:
                ends: tuple[Any, ...] = (distribution.low, distribution.high, value)
                holding[name] = type(distribution)(min(ends), max(ends))
            else:
                holding[name] = CategoricalDistribution([value])
        return holding

    def squared_distance(self, values: Values, origin: Values | None = None) -> float:
        """Return a setting's squared distance in positions from `origin`, or the initial values."""
        return squared_distance(self._distributions, origin or self.initial, values)

    def neighbours(self, name: str, value: Any) -> list[Any]:
        """Return other values to try for a discrete parameter.

        Those are all its other choices; or for an integer, the next on each side and a few jumps.
        """
        distribution = self._distributions[name]
        if isinstance(distribution, CategoricalDistribution):
            return [choice for choice in distribution.choices if choice != value]
        if name not in self._ranges:  # it has only one possible value
            return []

        bounds = self._ranges[name]
        position = self.position(name, value)
        jumps = [self.value_at(name, position + jump) for jump in _INTEGER_JUMPS]
        nearby = {value - 1, value + 1, *jumps} - {value}
        return sorted(other for other in nearby if bounds.low <= other <= bounds.high)


def _select_params(metric: Metric, selection: ParamSelection | None) -> dict[str, Param]:
    """Return the parameters to search, with any ranges or choices that the user gave.

    Raise InputError for an unknown name, or if there is nothing to search.
    """
    all_params = metric.parameters()
    default_params = {name: param for name, param in all_params.items() if param.search}
    if not selection:
        if not default_params:
            raise InputError(
                f"{metric.name} has no weights to fit;"
                " name parameters with --param, or blend it with -m"
            )
        return default_params

    if isinstance(selection, str):
        selection = [selection]
    if not isinstance(selection, Mapping):
        selection = dict.fromkeys(selection)

    selected = {}
    for pattern, range_or_choices in selection.items():
        # A pattern matches only what is searched by default: `atec.*` must not try every tokeniser.
        names = [name for name in default_params if fnmatchcase(name, pattern)]
        if not names:
            names = _resolve_alias(metric, pattern)
        if names[0] not in all_params:
            raise unknown_name_error(f"{metric.name} parameter", pattern, all_params)
        for name in names:
            selected[name] = _with_search_range(name, all_params[name], range_or_choices)
    return selected


def _resolve_alias(metric: Metric, name: str) -> list[str]:
    """Return the parameters that a name stands for: itself, or others if it is an alias.

    An alias is another name that the metric accepts, such as the one in its paper. An unknown name
    is returned as it is. In a blend, "MEMBER.NAME" is resolved by that member's metric.
    """
    member_label, _, name_in_member = name.partition(".")
    if isinstance(metric, Blend) and member_label in metric.members_by_label:
        member = metric.members_by_label[member_label].metric
        return [f"{member_label}.{resolved}" for resolved in member.own_names(name_in_member)]
    return metric.own_names(name)


def _with_search_range(name: str, param: Param, range_or_choices: Sequence[Any] | None) -> Param:
    """Return a parameter with the user's (low, high) or choices, if there are any.

    Raise InputError for an invalid value, or a range that is not two numbers.
    """
    if not range_or_choices:
        return param
    # `check` also converts each value to the parameter's type, since it may be text.
    values = tuple(param.check(name, value) for value in range_or_choices)
    if param.choices or param.kind not in (int, float):
        return replace(param, choices=values)
    if len(values) != 2:
        raise InputError(f"{name}: give its range as two numbers, as in --param {name}=LOW:HIGH")
    low, high = values
    return replace(param, search=(low, high), log=param.log and low > 0)
