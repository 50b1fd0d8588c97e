"""Minimum risk for a pool with no decoder's weights to start from: it is pulled toward a ridge regression instead.

Regression learns from every candidate's score, and risk only from the likely winners'. With a few hundred segments,
the first is the steadier.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mttune.rerank.problem import Problem
from mttune.rerank.risk import IMMOVABLE, MinimumRisk
from mttune.support.arrays import Floats, Ints, gather_rows

_PULLS = (100.0, 1.0, 0.3)


class AnchoredRisk(MinimumRisk):
    def __init__(self, problem: Problem, seed: int, doubts: Floats, sizes: Floats) -> None:
        """`doubts`: the segments' worth of evidence that each weight is 0. `sizes`: what each segment counts for."""
        super().__init__(problem, seed)
        self._doubts, self._sizes = doubts[problem.free], (sizes / sizes.mean())[problem.pool.segments]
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
        weights[problem.free] = np.linalg.solve(weighted @ features + ridge, weighted @ self._merits[rows])
        weights[problem.free] /= problem.feature_spread[problem.free]
        return weights
