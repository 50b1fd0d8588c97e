"""Minimum risk (Su, Wu and Chang 1992; Smith and Eisner 2006), pulled toward the starting weights.

    maximise   score(Σ_segments Σ_candidates p · statistics) / gain  −  pull · |step|²
    where      p ∝ exp(sharpness · start score  +  step · standardised features)

Features, start scores and the metric are each divided by their spread within a list, so one grid of
pulls serves every decoder and metric.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mttune.arrays import Floats, Ints
from mttune.jit import Kernel
from mttune.params import Param
from mttune.systems.nbest import linear
from mttune.tuner.weights.problem import Optimiser, Problem

SHARPNESS = 1.0
PULLS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003)
IMMOVABLE = 1e6  # the pull that stands for the start itself


class MinimumRisk(Optimiser):
    cross_validated = True

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        pool, free = problem.pool, problem.free
        sharpness = SHARPNESS / problem.score_spread
        self._base = sharpness * (linear(pool.features, problem.start) + pool.offsets)
        self._features = np.ascontiguousarray(problem.centred(pool.features[:, free]) / problem.feature_spread[free])
        self._weight_per_step = 1 / (sharpness * problem.feature_spread[free])
        _, slopes = problem.slopes(problem.statistics[pool.choose(problem.start)].sum(axis=0))
        self._gain = len(pool) * float(problem.spread(linear(problem.statistics, slopes))) or 1.0

    def space(self) -> dict[str, Param]:
        return {"pull": Param(IMMOVABLE, "pull toward the start", float, min(PULLS), IMMOVABLE, log=True)}

    def grid(self, restarts: int) -> list[dict[str, Any]]:
        return [{"pull": pull} for pull in PULLS]

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        from scipy.optimize import Bounds, minimize

        problem, pull, free = self.problem, setting["pull"], self.problem.free
        if pull >= IMMOVABLE or not len(free):
            return problem.start
        starts, statistics = problem.pool.starts, problem.statistics
        chances = np.empty(len(statistics))
        scale = len(problem.pool) / len(segments)  # so that a pull means the same on a fold as on the whole

        def loss(step: Floats) -> tuple[float, Floats]:
            totals = _expected_totals(segments, starts, self._base, self._features, step, statistics, chances)
            score, slopes = problem.slopes(scale * totals)
            gradient = scale * _gradient(segments, starts, self._features, statistics, chances, slopes)
            return pull * (step @ step) - score / self._gain, 2 * pull * step - gradient / self._gain

        bounds = Bounds(
            *((limit - problem.start)[free] / self._weight_per_step for limit in (problem.low, problem.high))
        )
        options = {"maxiter": 60, "gtol": 0.002 * pull**0.5, "ftol": 0.0}
        step = minimize(loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        weights = problem.start.copy()
        weights[free] += step * self._weight_per_step
        return np.clip(weights, problem.low, problem.high)


@Kernel
def _expected_totals(
    segments: Ints, starts: Ints, base: Floats, features: Floats, step: Floats, statistics: Floats, chances: Floats
) -> Floats:
    """The statistics expected under the softmax, whose probabilities are left in `chances`."""
    totals = np.zeros(statistics.shape[1])
    for segment in segments:
        rows = range(starts[segment], starts[segment + 1])
        peak = -math.inf
        for row in rows:
            score = base[row]
            for column in range(len(step)):
                score += features[row, column] * step[column]
            chances[row] = score
            peak = max(peak, score)
        mass = 0.0
        for row in rows:
            chances[row] = math.exp(chances[row] - peak)
            mass += chances[row]
        for row in rows:
            chances[row] = chance = chances[row] / mass
            for column in range(len(totals)):
                totals[column] += chance * statistics[row, column]
    return totals


@Kernel
def _gradient(
    segments: Ints, starts: Ints, features: Floats, statistics: Floats, chances: Floats, slopes: Floats
) -> Floats:
    """The score's derivative by the step: in each list, the covariance of gain and features."""
    gradient = np.zeros(features.shape[1])
    gains = np.empty(len(chances))
    for segment in segments:
        rows = range(starts[segment], starts[segment + 1])
        mean = 0.0
        for row in rows:
            gain = 0.0
            for column in range(len(slopes)):
                gain += slopes[column] * statistics[row, column]
            gains[row] = gain
            mean += chances[row] * gain
        for row in rows:
            share = chances[row] * (gains[row] - mean)
            for column in range(len(gradient)):
                gradient[column] += share * features[row, column]
    return gradient
