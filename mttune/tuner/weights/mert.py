"""Minimum error rate training (Och 2003): exact line searches along each weight, from several starts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mttune.arrays import Floats, Ints
from mttune.jit import Kernel
from mttune.params import Param
from mttune.systems.nbest import linear
from mttune.tuner.weights.problem import Optimiser, Problem

_MOST_SWEEPS = 50
_NARROWEST = 1e-7  # of the scores' spread: a narrower interval is rounding noise


class Mert(Optimiser):
    """Restart 0 is the start itself, 1 climbs from it, and later ones climb from random weights."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        pool = problem.pool
        self._slopes = np.ascontiguousarray(pool.features[:, problem.free].T)
        # Along one weight the slopes never change, so each list is sorted by them only once.
        self._by_slope = np.empty(self._slopes.shape, np.int32)
        for first, stop in zip(pool.starts[:-1], pool.starts[1:], strict=True):
            self._by_slope[:, first:stop] = first + np.argsort(self._slopes[:, first:stop])

    def space(self) -> dict[str, Param]:
        return {"restart": Param(0, "which starting point", int, 0, 1_000_000)}

    def grid(self, restarts: int) -> list[dict[str, Any]]:
        return [{"restart": number} for number in range(1, restarts + 2)]

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        problem, free = self.problem, self.problem.free
        weights = problem.start.copy()
        if setting["restart"] == 0:
            return weights
        if setting["restart"] > 1:
            low, high = problem.search_box
            weights[free] = np.random.default_rng([self.seed, setting["restart"]]).uniform(low[free], high[free])
        scores = linear(problem.pool.features, weights) + problem.pool.offsets
        best, idle = -math.inf, 0
        for turn in range(_MOST_SWEEPS * len(free)):
            axis = turn % len(free)
            score, step = self.line_search(axis, weights[free[axis]], scores, segments)
            idle += 1
            if score > best + 1e-9 * abs(score):
                best, idle = score, 1
                weights[free[axis]] += step
                scores += step * self._slopes[axis]
            if idle == len(free):
                break
        return np.clip(weights, problem.low, problem.high)

    def line_search(self, axis: int, weight: float, scores: Floats, segments: Ints) -> tuple[float, float]:
        """The best score (higher is better) along one free weight, and the step that gives it."""
        problem, column = self.problem, self.problem.free[axis]
        crossings, totals = _sweep(
            segments, problem.pool.starts, self._by_slope[axis], self._slopes[axis], scores, problem.statistics
        )
        reach = problem.score_spread / problem.feature_spread[column]
        ends = [crossings.min(initial=0) - reach], [crossings.max(initial=0) + reach]
        edges = np.concatenate([ends[0], crossings, ends[1]])
        edges = np.clip(edges, problem.low[column] - weight, problem.high[column] - weight)
        values = problem.metric.merit(totals)
        values[np.diff(edges) <= _NARROWEST * reach] = -math.inf
        middles = (edges[:-1] + edges[1:]) / 2
        tied = np.flatnonzero(values == values.max())
        chosen = tied[np.abs(middles[tied]).argmin()]
        return float(values[chosen]), float(middles[chosen])


@Kernel
def _sweep(
    segments: Ints, starts: Ints, by_slope: Ints, slopes: Floats, scores: Floats, statistics: Floats
) -> tuple[Floats, Floats]:
    """The steps at which some list's winner changes, in order, and the summed statistics between them."""
    winners = np.empty(len(scores), np.int64)  # each list's upper envelope, end to end
    takes_over = np.empty(len(scores))
    size = 0
    for segment in segments:
        bottom = size
        for position in range(starts[segment], starts[segment + 1]):
            row, crossing = by_slope[position], -math.inf
            while size > bottom:
                top = winners[size - 1]
                rise = slopes[row] - slopes[top]
                if rise > 0:
                    crossing = (scores[top] - scores[row]) / rise
                elif scores[row] < scores[top] or (scores[row] == scores[top] and row > top):
                    crossing = math.inf
                else:
                    crossing = -math.inf
                if crossing > takes_over[size - 1]:
                    break
                size -= 1
                crossing = -math.inf
            if crossing < math.inf:
                winners[size], takes_over[size] = row, crossing
                size += 1
    order = np.argsort(takes_over[:size])
    totals = np.zeros((size - len(segments) + 1, statistics.shape[1]))
    for rank in range(size):
        entry, line = order[rank], max(0, rank - len(segments) + 1)
        for column in range(statistics.shape[1]):
            before = totals[line - 1, column] - statistics[winners[entry - 1], column] if line else totals[0, column]
            totals[line, column] = before + statistics[winners[entry], column]
    return takes_over[order[len(segments) :]], totals
