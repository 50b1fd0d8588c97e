"""A config's [params] table, laid over what the system declares."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mttune.corpus.params_file import ParamsFile
from mttune.errors import InputError, unknown
from mttune.params import Param, Values, is_same_value
from mttune.pipeline.config.keys import Origin, ParamConfig
from mttune.support.arrays import Floats
from mttune.support.files import PathLike
from mttune.support.messages import notice

_FROM_CONFIG = "declared in the config"


@dataclass(frozen=True)
class Parameters:
    declared: dict[str, Param]  # all of them, with the starting value as the default
    weights: tuple[str, ...]  # those that weigh n-best features
    named: tuple[str, ...]  # those that the config asks to search
    frozen: frozenset[str]

    @property
    def start(self) -> dict[str, Any]:
        return {name: declared.default for name, declared in self.declared.items()}

    def with_weights(self, weights: Mapping[str, float]) -> "Parameters":
        declared = self.declared | {
            name: Param(start, "weight", float, search=True) for name, start in weights.items()
        }
        return replace(self, declared=declared, weights=(*self.weights, *weights))

    def bounds(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """The lowest and highest value of each weight."""
        limits = []
        for name in names:
            p = self.declared[name]
            free = (-math.inf if p.low is None else p.low, math.inf if p.high is None else p.high)
            limits.append((p.default, p.default) if name in self.frozen else free)
        low, high = np.array(limits, float).reshape(-1, 2).T
        return low, high

    def space(self) -> dict[str, Param]:
        """What a black-box search covers: the parameters that the config names, else all that can be searched."""
        by_default = [
            name for name, p in self.declared.items() if p.search and name not in self.frozen
        ]
        reach = max((abs(self.declared[name].default) for name in self.weights), default=0) or 1.0
        space = {}
        for name in self.named or by_default:
            p = self.declared[name]
            if name in self.weights:
                low = p.default - reach if p.low is None else p.low
                p = replace(p, search=(low, p.default + reach if p.high is None else p.high))
            elif p.choices is None and p.search_range is not None:
                p = replace(
                    p, search=(min(p.search_range[0], p.default), max(p.search_range[1], p.default))
                )
            space[name] = p
        return space


def resolve_parameters(
    entries: Mapping[str, ParamConfig],
    tunable: Mapping[str, Param],
    weights: Mapping[str, float],
    accepts_any: bool,
    origin: Origin,
) -> Parameters:
    declared = {
        **tunable,
        **{name: Param(float(w), "weight", float, search=True) for name, w in weights.items()},
    }
    is_frozen: dict[str, bool] = {}
    for key, entry in entries.items():
        # A label stands for all of its values: TM0 for TM0_0, TM0_1...
        names = (
            [key]
            if key in declared
            else [name for name in weights if re.fullmatch(rf"{re.escape(key)}_\d+", name)]
        )
        try:
            if not names and not accepts_any:
                raise unknown("parameter", key, declared)
            for name in names or [key]:
                if name in weights and (entry.choices or entry.log):
                    raise InputError(
                        f"{name} is a feature weight: it takes start, low, high and frozen"
                    )
                declared[name] = _apply(name, declared.get(name) or _introduce(name, entry), entry)
                is_frozen[name] = entry.frozen
        except InputError as error:
            raise origin.error(("params", key), error) from None
    named = tuple(name for name, frozen in is_frozen.items() if not frozen)
    return Parameters(declared, tuple(weights), named, frozenset(is_frozen) - set(named))


def starting_at_first(entry: ParamConfig) -> ParamConfig:
    """Unless it says otherwise, at its first choice or its low end, whatever the system's default."""
    first = entry.choices[0] if entry.choices else entry.low
    return entry if entry.start is not None else entry.model_copy(update={"start": first})


def _introduce(name: str, entry: ParamConfig) -> Param:
    """A parameter that only the config knows. It is an integer when its start and both ends are."""
    if entry.start is None and not entry.choices:
        raise InputError(f"{name} needs a start: the value that the system runs with today")
    start = entry.choices[0] if entry.start is None and entry.choices else entry.start
    if not isinstance(start, str | int | float):
        raise InputError(f"{name} must be text, a number, or true or false, not {start!r}")
    fractional = isinstance(entry.low, float) or isinstance(entry.high, float)
    return Param(start, _FROM_CONFIG, float if fractional else type(start))


def _apply(name: str, declared: Param, entry: ParamConfig) -> Param:
    ranged = entry.low is not None or entry.high is not None
    if ranged and (entry.choices or declared.kind not in (int, float)):
        raise InputError(f"{name}: low and high are for numbers, and do not go with choices")
    if entry.choices:
        is_own = declared.help == _FROM_CONFIG
        choices = tuple(
            choice if is_own else declared.check(name, choice) for choice in entry.choices
        )
        declared = replace(declared, choices=_distinct(choices))
    if ranged:
        ends = [
            None if end is None else declared.check(name, end) for end in (entry.low, entry.high)
        ]
        low, high = (
            old if new is None else new for old, new in zip(_ends(declared), ends, strict=True)
        )
        if low is not None and high is not None and low > high:
            raise InputError(f"{name}: low ({low:g}) is above high ({high:g})")
        declared = replace(declared, low=low, high=high, search=True)
    try:
        start = declared.check(name, declared.default if entry.start is None else entry.start)
    except InputError as error:
        raise InputError(f"bad starting value: {error}") from None
    return replace(declared, default=start, log=declared.log if entry.log is None else entry.log)


def _distinct(choices: Sequence[Any]) -> tuple[Any, ...]:
    kept: list[Any] = []
    for choice in choices:
        if not any(is_same_value(choice, earlier) for earlier in kept):
            kept.append(choice)
    return tuple(kept)


def _ends(declared: Param) -> tuple[float | None, float | None]:
    return declared.search_range or (declared.low, declared.high)


def stored_values(
    parameters: Parameters, stored: ParamsFile, params: PathLike | Values | None
) -> dict[str, Any]:
    """The start, with what was read from `params` in its place."""
    given = stored.params
    values = parameters.start
    if not isinstance(params, Mapping | None) and (
        lacking := [name for name in values if name not in given]
    ):
        notice(f"{params} has no value for {', '.join(lacking[:8])}, so the config's own is used")
    try:
        for name, value in given.items():
            if name not in values:
                raise unknown("parameter", name, values)
            values[name] = parameters.declared[name].check(name, value)
    except InputError as error:
        raise InputError(
            str(error) if isinstance(params, Mapping) else f"{params}: {error}"
        ) from None
    return values
