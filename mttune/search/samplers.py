"""The samplers that pick a search's next setting: those that have a name, and the user's own.

A setting is a value for each parameter, and trial 0 has the baseline's. A search space maps each
parameter's name to its `Param`. A unit position is a value's place in its range, from 0 at the low
end to 1 at the high end.
"""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from threading import Lock
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import optuna
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mttune.errors import unknown_name_error
from mttune.params import Param
from mttune.search.space import from_unit_position, unit_position
from mttune.support.arrays import Floats

# The name of the sampler that is built on `surrogate.py`. It is not in `SAMPLERS`: it needs each
# segment's score, which only a black-box search of a decoder has.
SURROGATE = "surrogate"
_MIN_PARAMS_FOR_CMAES = 5  # real-valued parameters, from which on CMA-ES is the default
_POPULATION_SIZE = 12  # trials in one generation of NSGA-II
_CMAES_INITIAL_SIGMA = 0.15  # its first step size, as a share of each range
# Each takes a seed.
SAMPLERS: dict[str, Callable[[int], BaseSampler]] = {
    "tpe": lambda seed: optuna.samplers.TPESampler(seed=seed),
    "cmaes": lambda seed: CmaSampler(seed),
    "nsga2": lambda seed: GeneticSampler(seed=seed, population_size=_POPULATION_SIZE),
    "random": lambda seed: optuna.samplers.RandomSampler(seed=seed),
}


# For each sampler object of the user's that has served a study, a copy from before it did.
_unused_copies: WeakKeyDictionary[BaseSampler, BaseSampler] = WeakKeyDictionary()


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


def sampler_for_study(sampler: BaseSampler, is_resumed: bool) -> BaseSampler:
    """Return the user's sampler for the first study that it serves, and a copy for any later one.

    Optuna's samplers cache what they have seen of a study, and so cannot serve two. In a resumed
    study the sampler is reseeded, or it would propose the first trials' settings again.
    """
    with suppress(TypeError):  # an object that cannot be hashed or copied has to serve them all
        if sampler in _unused_copies:
            sampler = _copy_of(_unused_copies[sampler])
        else:
            _unused_copies[sampler] = _copy_of(sampler)
    if is_resumed:
        sampler.reseed_rng()
    return sampler


def reseeded_copy(sampler: BaseSampler) -> BaseSampler:
    """Return a copy of the user's sampler whose random choices do not follow the original's."""
    copied = _copy_of(_unused_copies.get(sampler, sampler))
    copied.reseed_rng()
    return copied


def _copy_of(sampler: BaseSampler) -> BaseSampler:
    """Return a deep copy of a sampler, with a new lock for each that it has, as NSGA-II does."""
    new_locks = {
        id(value): Lock() for value in vars(sampler).values() if isinstance(value, type(Lock()))
    }
    return deepcopy(sampler, new_locks)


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
        ended = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))
        # A trial that was pruned before further objectives were added has no values.
        scored = [trial for trial in ended if trial.values]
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
        # A trial that failed lacks any value that a narrower range has since left out.
        finished = [
            past
            for past in later_trials
            if past.state.is_finished() and past.params.keys() >= search_space.keys()
        ]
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
