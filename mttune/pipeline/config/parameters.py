"""A system's tunable parameters: what its class declares, overridden by a config's [params] table.

A parameter's *start* is its value in the baseline, the system as the user runs it today. Here it is
kept as the `default` of its `Param`. A *weight* is the parameter for one feature of n-best lists.

A `Param` has the parameter's type as `kind`, and its valid values as `low`, `high` or `choices`.
Its `search` is False, True (over all valid values) or an interval, and says whether it is searched
by default. `Param.check(name, value)` returns a valid value, and raises InputError for any other. A
*black-box* search decodes again for each trial.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mttune.corpus.params_file import ParamsFile
from mttune.errors import InputError, unknown_name_error
from mttune.params import Param, Values, is_same_value
from mttune.pipeline.config.keys import DistributionConfig, ParamConfig
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.support.arrays import Floats
from mttune.support.files import PathLike
from mttune.support.messages import notice

# The help text of a parameter that the system's class does not declare.
_FROM_CONFIG = "declared in the config"
_MAX_NAMES_SHOWN = 8  # in a message


@dataclass(frozen=True)
class Parameters:
    """All the parameters of a configured system, and which of them are searched."""

    declared: dict[str, Param]  # all of them, each with the baseline's value as its default
    weights: tuple[str, ...]  # the names of those that weigh n-best features
    named: tuple[str, ...]  # the names of those that [params] lists and does not freeze
    frozen: frozenset[str]  # the names of those that keep the baseline's value
    # The system's own declarations. Their bounds are the valid values, which no range can pass.
    tunable: Mapping[str, Param] = field(default_factory=dict)

    @property
    def needing_black_box(self) -> list[str]:
        """The named parameters that n-best optimisers cannot tune: non-weights, or with steps."""
        return [name for name in self.named if name not in self.weights or self.declared[name].step]

    @property
    def baseline(self) -> dict[str, Any]:
        """The baseline's value of each parameter, in a new dictionary."""
        return {name: declared.default for name, declared in self.declared.items()}

    def with_weights(self, weights: Mapping[str, float]) -> "Parameters":
        """Return a copy with further feature weights, given their values in the baseline."""
        added = {name: _weight_parameter(value) for name, value in weights.items()}
        return replace(self, declared=self.declared | added, weights=(*self.weights, *weights))

    def bounds(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """Return arrays of these weights' lower and upper bounds.

        A missing bound is infinite. A frozen weight has the baseline's value as both.
        """
        limits = []
        for name in names:
            weight = self.declared[name]
            if name in self.frozen:
                limits.append((weight.default, weight.default))
            else:
                low = -math.inf if weight.low is None else weight.low
                high = math.inf if weight.high is None else weight.high
                limits.append((low, high))
        lows, highs = np.array(limits, float).reshape(-1, 2).T
        return lows, highs

    def space(self) -> dict[str, Param]:
        """Return the search space of a black-box search, by parameter.

        It has the parameters that [params] lists, or else all that are searchable by default. Each
        range is widened to include the baseline's value. On a side where a weight has no bound, it
        may move by as much as the largest of the baseline's weights.
        """
        searchable = [
            name
            for name, declared in self.declared.items()
            if declared.search and name not in self.frozen
        ]
        largest_weight = max((abs(self.declared[name].default) for name in self.weights), default=0)
        radius = largest_weight or 1.0

        space = {}
        for name in self.named or searchable:
            declared = self.declared[name]
            baseline = declared.default
            if name in self.weights:
                low = baseline - radius if declared.low is None else declared.low
                high = baseline + radius if declared.high is None else declared.high
                declared = replace(declared, search=(low, high))
            elif declared.choices is None and declared.search_range is not None:
                low, high = declared.search_range
                declared = replace(declared, search=(min(low, baseline), max(high, baseline)))
            space[name] = declared
        return space


def _weight_parameter(baseline_value: float) -> Param:
    """Return the declaration of a feature weight, which is unbounded and searched by default."""
    return Param(baseline_value, "weight", float, search=True)


def resolve_parameters(
    entries: Mapping[str, ParamConfig],
    tunable: Mapping[str, Param],
    weights: Mapping[str, float],
    accepts_any: bool,
    origin: ConfigOrigin,
) -> Parameters:
    """Apply the entries of [params] to a system's declared parameters and feature weights.

    With `accepts_any`, an entry with an unknown name declares a new parameter. Errors name the
    entry's line in the config at `origin`. `tunable` has the parameters other than weights, and
    `weights` has each weight's value in the baseline. An entry that names a feature label, such as
    TM0, applies to all its weights.
    """
    declared = dict(tunable)
    for name, value in weights.items():
        declared[name] = _weight_parameter(float(value))

    is_frozen: dict[str, bool] = {}  # for each parameter that has an entry
    for key, entry in entries.items():
        names = [key] if key in declared else _weights_with_label(key, weights)
        try:
            if not names and not accepts_any:
                raise unknown_name_error("parameter", key, declared)
            for name in names or [key]:
                if name in weights and (entry.choices or entry.log):
                    raise InputError(
                        f"{name} is a feature weight: it takes start, low, high, step and frozen"
                    )
                parameter = declared.get(name) or _declare_from_entry(name, entry)
                declared[name] = _apply_entry(name, parameter, entry)
                is_frozen[name] = entry.frozen
        except InputError as error:
            raise origin.error(("params", key), error) from None

    return Parameters(
        declared=declared,
        weights=tuple(weights),
        named=tuple(name for name, frozen in is_frozen.items() if not frozen),
        frozen=frozenset(name for name, frozen in is_frozen.items() if frozen),
        tunable=tunable,
    )


def _weights_with_label(label: str, weights: Mapping[str, float]) -> list[str]:
    """Return the names of the weights that a feature label covers: TM0_0, TM0_1, … for TM0."""
    return [name for name in weights if re.fullmatch(rf"{re.escape(label)}_\d+", name)]


def with_default_as_start(entry: ParamConfig, default: Any) -> ParamConfig:
    """Return the entry with a function's default argument as its `start`, unless it has a baseline.

    A list of choices has one, since its first is the baseline. A distribution's choices have none.
    """
    if entry.start is not None:
        return entry
    if entry.choices and not (isinstance(entry, DistributionConfig) and default in entry.choices):
        return entry
    return entry.model_copy(update={"start": default})


def with_first_value_as_start(entry: ParamConfig) -> ParamConfig:
    """Return the entry with its first choice or its low end as its `start`, unless it has one.

    This is for parameters whose baseline is not their declared default.
    """
    if entry.start is not None:
        return entry
    first = entry.choices[0] if entry.choices else entry.low
    return entry.model_copy(update={"start": first})


def _declare_from_entry(name: str, entry: ParamConfig) -> Param:
    """Return the declaration of a parameter that only the config names.

    It has the type of its baseline value, or is a float if an end of its range or its step is one.
    """
    baseline = entry.start
    if baseline is None:
        if not entry.choices:
            advice = ""
            if isinstance(entry, DistributionConfig):
                advice = (
                    '; write {"start": VALUE, "distribution": ...}, or give the function a default'
                )
            raise InputError(
                f"{name} needs a start: its value in the system as you run it today{advice}"
            )
        baseline = entry.choices[0]
    if not isinstance(baseline, str | int | float):
        raise InputError(f"{name} must be text, a number, or true or false, not {baseline!r}")
    has_float = any(isinstance(number, float) for number in (entry.low, entry.high, entry.step))
    return Param(baseline, _FROM_CONFIG, float if has_float else type(baseline))


def _apply_entry(name: str, declared: Param, entry: ParamConfig) -> Param:
    """Return a declaration with the choices, range, baseline value and scale of its entry."""
    has_range = entry.low is not None or entry.high is not None
    if has_range and (entry.choices or declared.kind not in (int, float)):
        raise InputError(f"{name}: low and high are for numbers, and do not go with choices")
    if entry.choices:
        choices = entry.choices
        if declared.help != _FROM_CONFIG:  # the config's own parameter may have any choices
            choices = [declared.check(name, choice) for choice in choices]
        declared = replace(declared, choices=_distinct(choices))
    if has_range:
        declared = _apply_range(name, declared, entry)
    if entry.step is not None:
        declared = _apply_step(name, declared, entry.step)

    try:
        baseline = declared.check(name, declared.default if entry.start is None else entry.start)
    except InputError as error:
        raise InputError(f"bad baseline value: {error}") from None
    log = entry.log
    if log is None:
        log = declared.log and entry.step is None  # a step replaces a declared log scale
    return replace(declared, default=baseline, log=log)


def _apply_range(name: str, declared: Param, entry: ParamConfig) -> Param:
    """Return a declaration that is searched between the entry's ends. A missing end is kept.

    Those ends become its bounds too.
    """
    low, high = declared.search_range or (declared.low, declared.high)
    if entry.low is not None:
        low = declared.check(name, entry.low)
    if entry.high is not None:
        high = declared.check(name, entry.high)
    if low is not None and high is not None and low > high:
        raise InputError(f"{name}: low ({low:g}) is above high ({high:g})")
    return replace(declared, low=low, high=high, search=True)


def _apply_step(name: str, declared: Param, step: float) -> Param:
    """Return a declaration that is searched in steps. Raise InputError if it cannot be."""
    if declared.choices or declared.kind not in (int, float):
        raise InputError(f"{name}: a step is for numbers, and does not go with choices")
    if declared.kind is int and step != int(step):
        raise InputError(f"{name} is a whole number, so its step must be one too, not {step}")
    return replace(declared, step=step)


def _distinct(choices: Sequence[Any]) -> tuple[Any, ...]:
    """Return the choices without repeats. Unlike in a set, true and 1 count as different."""
    kept: list[Any] = []
    for choice in choices:
        if not any(is_same_value(choice, earlier) for earlier in kept):
            kept.append(choice)
    return tuple(kept)


def stored_values(
    parameters: Parameters, stored: ParamsFile, params: PathLike | Values | None
) -> dict[str, Any]:
    """Return the baseline's values, overridden by the tuned values in `stored`, which are checked.

    `params` is what `stored` was made from: a best.toml or its folder, a dictionary, or None. Only
    a file is expected to have every parameter, so only then do missing ones get a notice.
    """
    values = parameters.baseline
    is_from_file = not isinstance(params, Mapping | None)
    missing = [name for name in values if name not in stored.params]
    if is_from_file and missing:
        shown = ", ".join(missing[:_MAX_NAMES_SHOWN])
        notice(f"{params} has no value for {shown}, so the config's own is used")
    try:
        for name, value in stored.params.items():
            if name not in values:
                raise unknown_name_error("parameter", name, values)
            declared = parameters.declared[name]
            values[name] = declared.check(name, value)
            # A trial from before its range became real was decoded, and judged, with an integer.
            is_real = declared.help == _FROM_CONFIG and declared.kind is float
            if is_from_file and is_real and type(value) is int:
                values[name] = value
    except InputError as error:
        message = str(error) if isinstance(params, Mapping) else f"{params}: {error}"
        raise InputError(message) from None
    return values
