"""Minimum risk (Su, Wu and Chang 1992; Smith and Eisner 2006), pulled toward the starting weights.

maximise   score(Σ_segments Σ_candidates p · statistics) / gain  −  pull · stepᵀ · shape · step
    where      p ∝ exp(start score  +  step · features)

Features, start scores and the metric are each divided by their spread within a list, so one grid of
pulls serves every decoder and metric. The pull is on the weights (`shape` is the identity), or on the
candidates' scores (it is mostly the features' correlations), which lets features that cancel move together.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from mttune.params import Param
from mttune.rerank.problem import Optimiser, Problem
from mttune.support.arrays import Floats, Ints, gather_rows

PULLS = {"weights": (1.0, 0.3, 0.1, 0.03, 0.01, 0.003), "scores": (0.1, 0.03, 0.01, 0.003)}
IMMOVABLE = 1e6  # the pull that stands for the start itself

_CURVATURE = 0.03  # a guess at the score's own, which only speeds up convergence
_PULLS = (100.0, 1.0, 0.3)


class MinimumRisk(Optimiser):
    cross_validated = True

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        pool, free = problem.pool, problem.free
        self._softmax = problem.softmax
        self._at_start: dict[
            bytes, tuple[float, Floats]
        ] = {}  # by segments: every pull sets out from there
        self._weight_per_step = problem.score_spread / problem.feature_spread[free]
        _, slopes = problem.slopes(problem.statistics[problem.start_rows].sum(axis=0))
        self._gain = (
            len(pool) * float(problem.spread(problem.centred(problem.statistics @ slopes))) or 1.0
        )

    def space(self) -> dict[str, Param]:
        return {
            "pull": Param(
                IMMOVABLE, "its strength", float, min(PULLS["weights"]), IMMOVABLE, log=True
            ),
            "on": Param("weights", "what it holds near the start", str, choices=tuple(PULLS)),
        }

    def grid(self, restarts: int) -> list[dict[str, Any]]:
        kinds = ["weights"] if self.problem.correlations is None else PULLS
        return [{"pull": pull, "on": kind} for kind in kinds for pull in PULLS[kind]]

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        problem, pull, free = self.problem, setting["pull"], self.problem.free
        if pull >= IMMOVABLE or not len(free):
            return problem.start
        low, high = (
            (limit - problem.start)[free] / self._weight_per_step
            for limit in (problem.low, problem.high)
        )
        correlations, share = problem.correlations, 0.9 * (setting["on"] == "scores")
        # L-BFGS needs few steps along axes in which the loss is round, but bounds hold only on the original ones.
        axes = None
        if correlations is not None and np.isinf([low, high]).all():
            sizes, directions = np.linalg.eigh(correlations)
            axes = directions / np.sqrt(2 * pull * (share * sizes + 1 - share) + _CURVATURE * sizes)

        def loss(point: Floats) -> tuple[float, Floats]:
            step = point if axes is None else axes @ point
            shaped = (
                step if correlations is None else share * correlations @ step + (1 - share) * step
            )
            merit, slope = (
                self.merit(step, segments) if step.any() else self._merit_at_start(segments)
            )
            gradient = 2 * pull * shaped - slope
            return pull * (step @ shaped) - merit, gradient if axes is None else gradient @ axes

        options: Any = {
            "maxiter": 60,
            "gtol": 0.002 * pull**0.5 if axes is None else 0.004,
            "ftol": 0.0,
        }
        bounds = Bounds(low, high)
        point = minimize(
            loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        return np.clip(
            self._weights_after(point if axes is None else axes @ point), problem.low, problem.high
        )

    def merit(self, step: Floats, segments: Ints) -> tuple[float, Floats]:
        """The expected score on some segments, with higher as better, and its gradient by the step."""
        problem, sharpness = self.problem, 1 / self.problem.score_spread
        scale = len(problem.pool) / len(
            segments
        )  # so that a pull means the same on a fold as on the whole
        expected, chances = self._softmax.expected(self._weights_after(step), sharpness, segments)
        score, slopes = problem.slopes(scale * expected.sum(axis=0))
        by_weight = sharpness * self._softmax.gradient(chances, slopes, segments)
        return score / self._gain, scale * by_weight[
            problem.free
        ] * self._weight_per_step / self._gain

    def _merit_at_start(self, segments: Ints) -> tuple[float, Floats]:
        if (key := segments.tobytes()) not in self._at_start:
            self._at_start[key] = self.merit(np.zeros(len(self.problem.free)), segments)
        return self._at_start[key]

    def _weights_after(self, step: Floats) -> Floats:
        weights = self.problem.start.copy()
        weights[self.problem.free] += step * self._weight_per_step
        return weights


class AnchoredRisk(MinimumRisk):
    """Minimum risk for a pool with no decoder's weights to start from: it is pulled toward a ridge regression instead.

    Regression learns from every candidate's score, and risk only from the likely winners'. With a few hundred segments,
    the first is the steadier.
    """

    def __init__(self, problem: Problem, seed: int, doubts: Floats, sizes: Floats) -> None:
        """`doubts`: the segments' worth of evidence that each weight is 0. `sizes`: what each segment counts for."""
        super().__init__(problem, seed)
        self._doubts, self._sizes = (
            doubts[problem.free],
            (sizes / sizes.mean())[problem.pool.segments],
        )
        _, slopes = problem.slopes(problem.statistics[problem.start_rows].sum(axis=0))
        self._merits = problem.centred(problem.statistics @ slopes) / self._sizes

    def grid(self, restarts: int) -> list[dict[str, Any]]:
        return [{"pull": pull, "on": "weights"} for pull in _PULLS]

    def outcome(self, weights: Floats, segments: Ints) -> Floats:
        """The winner alone. The start is one clear favourite, so smoothing would count only against the others."""
        return self.problem.statistics[self.problem.pool.choose(weights)[segments]]

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        if setting["pull"] >= IMMOVABLE or not len(self.problem.free):
            return self.problem.start
        anchored = replace(self.problem, start=self._regression(segments))
        weights = MinimumRisk(anchored, self.seed).fit(setting, segments)
        return weights / anchored.score_spread

    def _regression(self, segments: Ints) -> Floats:
        problem = self.problem
        rows = gather_rows(problem.pool.starts, segments)[0]
        features = problem.standardised[rows]
        weighted = features.T * self._sizes[rows]
        ridge = np.diag(self._doubts * len(rows) / len(segments))
        weights = np.zeros(len(problem.start))
        weights[problem.free] = np.linalg.solve(
            weighted @ features + ridge, weighted @ self._merits[rows]
        )
        weights[problem.free] /= problem.feature_spread[problem.free]
        return weights
