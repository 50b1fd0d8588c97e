"""From declared parameters to Optuna's distributions and samplers, and to positions from 0 to 1 across a range."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import optuna
from optuna import Study
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mttune.errors import InputError, unknown
from mttune.params import Param, Values

SURROGATE = "surrogate"  # not among the samplers: it needs each segment's score, which only a decoder's search has

_MANY = 5
_LARGEST_GRID = 50
_POPULATION = 12  # trials in one generation of NSGA-II

SAMPLERS: dict[str, Callable[[int], BaseSampler]] = {
    "tpe": lambda seed: optuna.samplers.TPESampler(seed=seed),
    "cmaes": lambda seed: CmaSampler(seed),
    "nsga2": lambda seed: GeneticSampler(seed=seed, population_size=_POPULATION),
    "random": lambda seed: optuna.samplers.RandomSampler(seed=seed),
}
_FIRST_STEP = 0.15  # of each range


def quiet_optuna() -> None:
    """Optuna logs every trial, and warns about each of its newer features that we use."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)


def default_sampler(space: Mapping[str, Param], objectives: int) -> str:
    """CMA-ES measured best on feature weights. It seldom leaves the start's neighbourhood, or changes a choice."""
    like_weights = len(space) >= _MANY and all(
        p.kind is float and not p.choices for p in space.values()
    )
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
    others = [
        dict(zip(space, values, strict=True))
        for values in itertools.product(*axes)
        if values != start
    ]
    # In a fixed shuffle, so that a budget smaller than the grid still covers every parameter.
    return [others[index] for index in np.random.default_rng(0).permutation(len(others))]


class GeneticSampler(optuna.samplers.NSGAIISampler):
    """NSGA-II in which pruned trials count too, at their estimated scores.

    Optuna's waits for a whole generation of complete trials, which never comes while most are pruned.
    """

    def get_trial_generation(self, study: Study, trial: FrozenTrial) -> int:
        return trial.number // _POPULATION

    def get_population(self, study: Study, generation: int) -> list[FrozenTrial]:
        scored = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))
        return [trial for trial in scored if self.get_trial_generation(study, trial) == generation]


class CmaSampler(BaseSampler):
    """CMA-ES around the starting point, as an Optuna sampler.

    Optuna's own keeps its state in the study as a pickle, which a resumed run would have to load. This one
    replays the finished trials instead, and learns from pruned ones and from guards too.
    """

    def __init__(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)
        self._fallback = RandomSampler(seed)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        first = study.get_trials(deepcopy=False)[0]
        return (
            {}
            if first.number == trial.number
            else {n: d for n, d in first.distributions.items() if not d.single()}
        )

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        from cmaes import CMA

        if not search_space:
            return {}

        def position(known: FrozenTrial) -> Any:
            return np.array(
                [unit_position(spread, known.params[name]) for name, spread in search_space.items()]
            )

        trials = study.get_trials(deepcopy=False)
        bounds = np.tile([0.0, 1.0], (len(search_space), 1))
        strategy = CMA(
            position(trials[0]), _FIRST_STEP, bounds, seed=int(self._generator.integers(2**32))
        )
        sign = -1.0 if study.directions[0] == StudyDirection.MAXIMIZE else 1.0
        ended = [known for known in trials[1:] if known.state.is_finished()]
        size = strategy.population_size
        for first in range(0, len(ended) - size + 1, size):
            ranked = sorted(ended[first : first + size], key=lambda known: _badness(known, sign))
            strategy.tell([(position(known), float(rank)) for rank, known in enumerate(ranked)])
        point = strategy.ask()
        return {
            name: from_unit(spread, x)
            for (name, spread), x in zip(search_space.items(), point, strict=True)
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)


def _badness(trial: FrozenTrial, sign: float) -> tuple[bool, float, float]:
    excess = sum(max(value, 0.0) for value in trial.constraints.values())
    return trial.state == TrialState.FAIL, excess, sign * trial.values[0] if trial.values else 0.0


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
    return min(
        max(round(number) if isinstance(spread, IntDistribution) else number, spread.low),
        spread.high,
    )


def squared_distance(
    spreads: Mapping[str, BaseDistribution], start: Values, values: Values
) -> float:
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
