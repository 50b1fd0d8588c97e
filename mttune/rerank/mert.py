"""Minimum error rate training (Och 2003): exact line searches, from several starting points."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mttune.params import Param
from mttune.rerank.envelope import sweep
from mttune.rerank.pool import linear
from mttune.rerank.problem import Optimiser, Problem
from mttune.support.arrays import Floats, Ints

_MOST_SWEEPS = 50
_WORTH_ANOTHER_SWEEP = 5e-4  # of the score: a hundredth of a point at BLEU 20
_NARROWEST = 1e-7  # of the scores' spread: a narrower interval is rounding noise


class Mert(Optimiser):
    """Restart 0 is the start itself, 1 climbs from it, and later ones climb from random weights."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        pool = problem.pool
        self.directions = _directions(problem)
        self._slopes = np.array([linear(pool.features, direction) for direction in self.directions], ndmin=2)
        # Along a fixed direction the slopes never change, so each list is sorted by them only once.
        self._by_slope = np.empty(self._slopes.shape, np.uint32)
        for first, stop in zip(pool.starts[:-1], pool.starts[1:], strict=True):
            self._by_slope[:, first:stop] = first + np.argsort(self._slopes[:, first:stop])

    def space(self) -> dict[str, Param]:
        return {"restart": Param(0, "which starting point", int, 0, 1_000_000)}

    def grid(self, restarts: int) -> list[dict[str, Any]]:
        return [{"restart": number} for number in range(1, restarts + 2)]

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        problem, free, count = self.problem, self.problem.free, len(self.directions)
        weights = problem.start.copy()
        if setting["restart"] == 0:
            return weights
        if setting["restart"] > 1:
            low, high = problem.search_box
            weights[free] = np.random.default_rng([self.seed, setting["restart"]]).uniform(low[free], high[free])
        scores = linear(problem.pool.features, weights) + problem.pool.offsets
        best, idle = -math.inf, 0
        for turn in range(_MOST_SWEEPS * count):
            merit, step = self.line_search(turn % count, weights, scores, segments)
            idle += 1
            if merit > best + 1e-9 * abs(merit):
                idle = 1 if merit > best + _WORTH_ANOTHER_SWEEP * abs(merit) else idle
                best = merit
                weights += step * self.directions[turn % count]
                scores += step * self._slopes[turn % count]
            if idle == count:
                break
        return np.clip(weights, problem.low, problem.high)

    def line_search(self, line: int, weights: Floats, scores: Floats, segments: Ints) -> tuple[float, float]:
        """The best score (higher is better) along one direction, and the step that gives it."""
        problem, direction = self.problem, self.directions[line]
        by_slope = self._by_slope[line]
        crossings, totals = sweep(
            segments, problem.pool.starts, by_slope, self._slopes[line], scores, problem.statistics
        )
        edges = np.concatenate([[crossings.min(initial=0) - 1], crossings, [crossings.max(initial=0) + 1]])
        moving = direction != 0
        to_bounds = (np.array([problem.low, problem.high]) - weights)[:, moving] / direction[moving]
        edges = np.clip(edges, to_bounds.min(axis=0).max(), to_bounds.max(axis=0).min())
        merits = np.where(np.diff(edges) > _NARROWEST, problem.metric.merit(totals), -math.inf)
        tied = np.flatnonzero(merits == merits.max())
        middles = (edges[tied] + edges[tied + 1]) / 2
        return float(merits[tied[0]]), float(middles[np.abs(middles).argmin()])


def _directions(problem: Problem) -> Floats:
    """Each free weight alone; then the features' principal axes, along ridges where single weights stall.

    A step of 1 along any of them moves the scores by about their own spread.
    """
    free = problem.free
    axes = np.eye(len(free))
    if problem.correlations is not None:
        sizes, principal = np.linalg.eigh(problem.correlations)
        real = sizes > 1e-4  # the rest are features that repeat others, and move scores only by rounding
        axes = np.vstack([axes, (principal[:, real] / np.sqrt(sizes[real])).T])
    directions = np.zeros((len(axes), len(problem.start)))
    directions[:, free] = axes * problem.score_spread / problem.feature_spread[free]
    return directions
