"""CMA-ES around the starting point, as an Optuna sampler.

Optuna's own keeps its state in the study as a pickle, which a resumed run would have to load. This one
replays the finished trials instead, and learns from pruned ones and from guards too.
"""

from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mttune.search.unit_scale import from_unit, unit_position

_FIRST_STEP = 0.15  # of each range


class CmaSampler(BaseSampler):
    def __init__(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)
        self._fallback = RandomSampler(seed)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        first = study.get_trials(deepcopy=False)[0]
        return {} if first.number == trial.number else {n: d for n, d in first.distributions.items() if not d.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        from cmaes import CMA

        if not search_space:
            return {}

        def position(known: FrozenTrial) -> Any:
            return np.array([unit_position(spread, known.params[name]) for name, spread in search_space.items()])

        trials = study.get_trials(deepcopy=False)
        bounds = np.tile([0.0, 1.0], (len(search_space), 1))
        strategy = CMA(position(trials[0]), _FIRST_STEP, bounds, seed=int(self._generator.integers(2**32)))
        sign = -1.0 if study.directions[0] == StudyDirection.MAXIMIZE else 1.0
        ended = [known for known in trials[1:] if known.state.is_finished()]
        size = strategy.population_size
        for first in range(0, len(ended) - size + 1, size):
            ranked = sorted(ended[first : first + size], key=lambda known: _badness(known, sign))
            strategy.tell([(position(known), float(rank)) for rank, known in enumerate(ranked)])
        point = strategy.ask()
        return {name: from_unit(spread, x) for (name, spread), x in zip(search_space.items(), point, strict=True)}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)


def _badness(trial: FrozenTrial, sign: float) -> tuple[bool, float, float]:
    excess = sum(max(value, 0.0) for value in trial.constraints.values())
    return trial.state == TrialState.FAIL, excess, sign * trial.values[0] if trial.values else 0.0
