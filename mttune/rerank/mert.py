"""Minimum error rate training (Och 2003): exact line searches, from several starting points.

Along a line in weight space each candidate's score is a straight line, and the top one wins.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mttune.params import Param
from mttune.rerank.pool import linear
from mttune.rerank.problem import Optimiser, Problem
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel

_MOST_SWEEPS = 50
_WORTH_ANOTHER_SWEEP = 5e-4  # of the score: a hundredth of a point at BLEU 20
_NARROWEST = 1e-7  # of the scores' spread: a narrower interval is rounding noise


class Mert(Optimiser):
    """Restart 0 is the start itself, 1 climbs from it, and later ones climb from random weights."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        pool = problem.pool
        self.directions = _directions(problem)
        self._slopes = np.array(
            [linear(pool.features, direction) for direction in self.directions], ndmin=2
        )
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
            weights[free] = np.random.default_rng([self.seed, setting["restart"]]).uniform(
                low[free], high[free]
            )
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

    def line_search(
        self, line: int, weights: Floats, scores: Floats, segments: Ints
    ) -> tuple[float, float]:
        """The best score (higher is better) along one direction, and the step that gives it."""
        problem, direction = self.problem, self.directions[line]
        by_slope = self._by_slope[line]
        slopes = self._slopes[line]
        crossings, totals = sweep(
            segments, problem.pool.starts, by_slope, slopes, scores, problem.statistics
        )
        edges = np.concatenate(
            [[crossings.min(initial=0) - 1], crossings, [crossings.max(initial=0) + 1]]
        )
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
        real = (
            sizes > 1e-4
        )  # the rest are features that repeat others, and move scores only by rounding
        axes = np.vstack([axes, (principal[:, real] / np.sqrt(sizes[real])).T])
    directions = np.zeros((len(axes), len(problem.start)))
    directions[:, free] = axes * problem.score_spread / problem.feature_spread[free]
    return directions


def sweep(
    segments: Ints, starts: Ints, by_slope: Ints, slopes: Floats, scores: Floats, statistics: Floats
) -> tuple[Floats, Floats]:
    """The steps at which some list's winner changes, in order, and the summed statistics between them."""
    winners, takes_over = _envelopes(segments, starts, by_slope, slopes, scores)
    order = np.argsort(takes_over)  # each list's first winner takes over at minus infinity
    return takes_over[order[len(segments) :]], _running_totals(
        statistics.take(winners, axis=0), order, len(segments)
    )


@Kernel
def _running_totals(statistics: Floats, order: Ints, lists: int) -> Floats:
    totals = np.zeros(
        (statistics.shape[1], len(order) - lists + 1)
    ).T  # a metric works down the columns
    for entry in order[:lists]:
        for column in range(statistics.shape[1]):
            totals[0, column] += statistics[entry, column]
    for line, entry in enumerate(order[lists:]):
        for column in range(statistics.shape[1]):
            totals[line + 1, column] = (
                totals[line, column] + statistics[entry, column] - statistics[entry - 1, column]
            )
    return totals


@Kernel
def _envelopes(
    segments: Ints, starts: Ints, by_slope: Ints, slopes: Floats, scores: Floats
) -> tuple[Ints, Floats]:
    """Each list's winners in turn, end to end, and the step from which each wins."""
    winners, takes_over = np.empty(len(scores), np.uint32), np.empty(len(scores))
    contenders = np.empty(np.diff(starts).max() + 1, np.uint32)
    size = 0
    for segment in segments:
        count = _contenders(by_slope[starts[segment] : starts[segment + 1]], scores, contenders)
        size = _envelope(contenders[:count], slopes, scores, winners, takes_over, size)
    return winners[:size], takes_over[:size]


@Kernel
def _contenders(rows: Ints, scores: Floats, kept: Ints) -> int:
    """Keep, in order of slope, the few rows that are not outscored by both a steeper and a flatter one."""
    # Every row is written, and kept by moving on: a branch here would be mispredicted too often.
    count, peak, record = 0, 0, -math.inf
    for position in range(len(rows)):
        kept[count], score = rows[position], scores[rows[position]]
        count += score >= record
        peak = position if score >= record else peak
        record = max(record, score)
    end, record = len(rows), -math.inf
    for position in range(len(rows) - 1, peak, -1):
        kept[end], score = rows[position], scores[rows[position]]
        end -= score >= record
        record = max(record, score)
    for position in range(end + 1, len(rows) + 1):
        kept[count] = kept[position]
        count += 1
    return count


@Kernel
def _envelope(
    rows: Ints, slopes: Floats, scores: Floats, winners: Ints, takes_over: Floats, bottom: int
) -> int:
    """Append one list's winners from `bottom` on, each with the step from which it wins. Return the new end."""
    size = bottom
    for row in rows:
        crossing = -math.inf
        while size > bottom:
            top = winners[size - 1]
            if slopes[row] > slopes[top]:
                crossing = (scores[top] - scores[row]) / (slopes[row] - slopes[top])
            elif scores[row] < scores[top] or (scores[row] == scores[top] and row > top):
                crossing = math.inf
            if crossing > takes_over[size - 1]:
                break
            size -= 1
            crossing = -math.inf
        if crossing < math.inf:
            winners[size], takes_over[size] = row, crossing
            size += 1
    return size
