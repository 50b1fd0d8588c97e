"""Turns declared parameters into Optuna's distributions, and makes the samplers that search them.

A search space maps each parameter's name to its `Param`, whose default is the baseline's value.
The baseline is the system before tuning, and a setting is a value for each parameter. A unit
position is a value's place in its range, from 0 at the low end to 1 at the high end.
"""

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

from mttune.errors import InputError, unknown_name_error
from mttune.params import Param, Values
from mttune.support.arrays import Floats

# The name of the sampler that is built on `surrogate.py`. It is not in `SAMPLERS`: it needs each
# segment's score, which only a black-box search of a decoder has.
SURROGATE = "surrogate"

_MIN_PARAMS_FOR_CMAES = 5  # real-valued parameters, from which on CMA-ES is the default
_MAX_GRID_SIZE = 50  # settings; a larger space is sampled
_POPULATION_SIZE = 12  # trials in one generation of NSGA-II
_CMAES_INITIAL_SIGMA = 0.15  # its first step size, as a share of each range
_CATEGORICAL_DISTANCE = 0.5  # between two different choices, as a share of a range

# Each takes a seed.
SAMPLERS: dict[str, Callable[[int], BaseSampler]] = {
    "tpe": lambda seed: optuna.samplers.TPESampler(seed=seed),
    "cmaes": lambda seed: CmaSampler(seed),
    "nsga2": lambda seed: GeneticSampler(seed=seed, population_size=_POPULATION_SIZE),
    "random": lambda seed: optuna.samplers.RandomSampler(seed=seed),
}


def quiet_optuna() -> None:
    """Stop Optuna from logging every trial, and from warning about its experimental features."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)


def default_sampler(space: Mapping[str, Param], objectives: int) -> str:
    """Return "cmaes" for one objective over many real-valued parameters, and otherwise "tpe".

    CMA-ES measured best on feature weights. It suits other spaces less, since it seldom moves far
    from the baseline or changes a categorical parameter.
    """
    are_all_real = all(param.kind is float and not param.choices for param in space.values())
    if are_all_real and len(space) >= _MIN_PARAMS_FOR_CMAES and objectives == 1:
        return "cmaes"
    return "tpe"


def make_sampler(name: str, seed: int) -> BaseSampler:
    """Return a new sampler from `SAMPLERS`. Raise InputError for an unknown name."""
    if name not in SAMPLERS:
        raise unknown_name_error("sampler", name, SAMPLERS)
    quiet_optuna()
    return SAMPLERS[name](seed)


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
    if param.kind is int:
        return IntDistribution(int(low), int(high), log=param.log)
    return FloatDistribution(low, high, log=param.log)


def suggest(trial: optuna.Trial, name: str, distribution: BaseDistribution) -> None:
    """Sample a value of one parameter for a trial, unless the trial already has one."""
    if isinstance(distribution, CategoricalDistribution):
        trial.suggest_categorical(name, distribution.choices)
    elif isinstance(distribution, IntDistribution):
        trial.suggest_int(name, distribution.low, distribution.high, log=distribution.log)
    elif isinstance(distribution, FloatDistribution):
        trial.suggest_float(name, distribution.low, distribution.high, log=distribution.log)


def full_grid(space: Mapping[str, Param]) -> list[dict[str, Any]] | None:
    """Return every setting but the baseline, or None if there are too many to try them all.

    There are always too many if a parameter has a real-valued range.
    """
    axes: list[Any] = []
    for distribution in distributions(space).values():
        if isinstance(distribution, CategoricalDistribution):
            axes.append(distribution.choices)
        elif isinstance(distribution, IntDistribution):
            axes.append(range(distribution.low, distribution.high + 1))
        else:
            return None
    if math.prod(map(len, axes)) > _MAX_GRID_SIZE:
        return None

    baseline = tuple(param.default for param in space.values())
    settings = []
    for values in itertools.product(*axes):
        if values != baseline:
            settings.append(dict(zip(space, values, strict=True)))
    # A fixed shuffle, so that a budget smaller than the grid still varies every parameter.
    order = np.random.default_rng(0).permutation(len(settings))
    return [settings[index] for index in order]


class GeneticSampler(optuna.samplers.NSGAIISampler):
    """NSGA-II in which pruned trials count too, at their estimated scores.

    Optuna's version waits for a whole generation of complete trials, which never comes while most
    trials are pruned.
    """

    def get_trial_generation(self, study: Study, trial: FrozenTrial) -> int:
        """Return a trial's generation. Each generation is a run of consecutive trial numbers."""
        return trial.number // _POPULATION_SIZE

    def get_population(self, study: Study, generation: int) -> list[FrozenTrial]:
        """Return the complete and the pruned trials of one generation."""
        scored = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))
        return [trial for trial in scored if self.get_trial_generation(study, trial) == generation]


class CmaSampler(BaseSampler):
    """An Optuna sampler that runs CMA-ES over unit positions, starting from the baseline (trial 0).

    Optuna's own keeps its state in the study as a pickle, which a resumed run would have to load.
    This one rebuilds its state from the finished trials, and also learns from pruned trials and
    from constraints.
    """

    def __init__(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)
        self._fallback = RandomSampler(seed)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the parameters that CMA-ES samples: those with more than one possible value."""
        baseline = study.get_trials(deepcopy=False)[0]
        if trial.number == baseline.number:
            return {}
        return {
            name: distribution
            for name, distribution in baseline.distributions.items()
            if not distribution.single()
        }

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Replay each whole generation of finished trials, and then draw one new setting."""
        from cmaes import CMA

        if not search_space:
            return {}

        baseline, *later_trials = study.get_trials(deepcopy=False)
        strategy = CMA(
            mean=_unit_positions(baseline, search_space),
            sigma=_CMAES_INITIAL_SIGMA,
            bounds=np.tile([0.0, 1.0], (len(search_space), 1)),
            seed=int(self._generator.integers(2**32)),
        )

        # CMA-ES minimises, and uses only the order of a generation, so ranks serve as its losses.
        loss_sign = -1.0 if study.directions[0] == StudyDirection.MAXIMIZE else 1.0
        finished = [past for past in later_trials if past.state.is_finished()]
        size = strategy.population_size
        for first in range(0, len(finished) - size + 1, size):
            generation = finished[first : first + size]
            generation.sort(key=lambda past: _best_first_key(past, loss_sign))
            positions = [_unit_positions(past, search_space) for past in generation]
            strategy.tell([(position, float(rank)) for rank, position in enumerate(positions)])

        point = strategy.ask()
        return {
            name: from_unit_position(search_space[name], position)
            for name, position in zip(search_space, point, strict=True)
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return a random value, for a parameter that CMA-ES does not sample."""
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)


def _unit_positions(trial: FrozenTrial, search_space: Mapping[str, BaseDistribution]) -> Floats:
    """Return a trial's setting as a point in the unit cube."""
    return np.array(
        [unit_position(search_space[name], trial.params[name]) for name in search_space]
    )


def _best_first_key(trial: FrozenTrial, loss_sign: float) -> tuple[bool, float, float]:
    """Return a key that sorts failed trials last, then by total constraint violation, then by loss.

    `loss_sign` turns the trial's score into a loss, for which lower is better.
    """
    has_failed = trial.state == TrialState.FAIL
    # A constraint's value is at most 0 where it is met.
    violation = sum(max(excess, 0.0) for excess in trial.constraints.values())
    loss = loss_sign * trial.values[0] if trial.values else 0.0
    return has_failed, violation, loss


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
    if isinstance(distribution, IntDistribution):
        number = round(number)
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

    Integers and the indices of choices are rounded, so their range is widened by 0.5 at each end.
    """
    if isinstance(distribution, CategoricalDistribution):
        return -0.5, len(distribution.choices) - 0.5, False
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    margin = 0.5 if isinstance(distribution, IntDistribution) else 0.0
    low = distribution.low - margin
    high = distribution.high + margin
    if distribution.log:
        return math.log(low), math.log(high), True
    return low, high, False
