"""From declared parameters to Optuna's distributions and samplers."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler

from mttune.errors import InputError, unknown
from mttune.params import Param
from mttune.search.cma import CmaSampler

SURROGATE = "surrogate"  # not among the samplers: it needs each segment's score, which only a decoder's search has

_MANY = 5
_LARGEST_GRID = 50

SAMPLERS: dict[str, Callable[[int], BaseSampler]] = {
    "tpe": lambda seed: optuna.samplers.TPESampler(seed=seed),
    "cmaes": CmaSampler,
    "nsga2": lambda seed: optuna.samplers.NSGAIISampler(seed=seed, population_size=12),
    "random": lambda seed: optuna.samplers.RandomSampler(seed=seed),
}


def quiet_optuna() -> None:
    """Optuna logs every trial, and warns about each of its newer features that we use."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)


def default_sampler(space: Mapping[str, Param], objectives: int) -> str:
    """CMA-ES measured best on feature weights. It seldom leaves the start's neighbourhood, or changes a choice."""
    like_weights = len(space) >= _MANY and all(p.kind is float and not p.choices for p in space.values())
    return "cmaes" if like_weights and objectives == 1 else "tpe"


def make_sampler(name: str, seed: int) -> BaseSampler:
    if name not in SAMPLERS:
        raise unknown("sampler", name, SAMPLERS)
    quiet_optuna()
    return SAMPLERS[name](seed)


def distribution(name: str, declared: Param) -> BaseDistribution:
    choices: tuple[Any, ...] | None = (False, True) if declared.kind is bool else None
    if choices := declared.choices or choices:
        return CategoricalDistribution(choices)
    span = declared.search_range
    if span is None or declared.kind not in (int, float):
        raise InputError(f"{name} has no range to search; give it low and high, or choices")
    low, high = span
    if low > high:
        raise InputError(f"{name}: low ({low:g}) is above high ({high:g})")
    if declared.log and low <= 0:
        raise InputError(f"{name} is searched on a log scale, so low must be above 0")
    if declared.kind is int:
        return IntDistribution(int(low), int(high), log=declared.log)
    return FloatDistribution(low, high, log=declared.log)


def distributions(space: Mapping[str, Param]) -> dict[str, BaseDistribution]:
    return {name: distribution(name, declared) for name, declared in space.items()}


def suggest(trial: optuna.Trial, name: str, spread: BaseDistribution) -> None:
    """Give a trial a value for one parameter, unless it has one."""
    if isinstance(spread, CategoricalDistribution):
        trial.suggest_categorical(name, spread.choices)
    elif isinstance(spread, IntDistribution):
        trial.suggest_int(name, spread.low, spread.high, log=spread.log)
    elif isinstance(spread, FloatDistribution):
        trial.suggest_float(name, spread.low, spread.high, log=spread.log)


def full_grid(space: Mapping[str, Param]) -> list[dict[str, Any]] | None:
    """Every setting but the start, when there are few enough to try them all."""
    axes: list[Any] = []
    for spread in distributions(space).values():
        if isinstance(spread, CategoricalDistribution):
            axes.append(spread.choices)
        elif isinstance(spread, IntDistribution):
            axes.append(range(spread.low, spread.high + 1))
        else:
            return None
    if math.prod(map(len, axes)) > _LARGEST_GRID:
        return None
    start = tuple(declared.default for declared in space.values())
    others = [dict(zip(space, values, strict=True)) for values in itertools.product(*axes) if values != start]
    # In a fixed shuffle, so that a budget smaller than the grid still covers every parameter.
    return [others[index] for index in np.random.default_rng(0).permutation(len(others))]
