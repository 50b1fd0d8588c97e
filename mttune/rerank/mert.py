"""Minimum error rate training (MERT; Och 2003): exact line searches, with random restarts.

Along a line in weight space, each candidate's model score is `score + step * slope`. An n-best
list's winner changes only at the corners of the upper envelope of those lines. So the corpus score
is constant between the corners, and every interval can be scored.

Candidates are rows, stored end to end: list `i` is the rows `starts[i]:starts[i + 1]`. The free
weights are those that are tuned. A spread is a standard deviation within a list.

The problem's pool holds those rows. A row's model score is `features @ weights + offset`, where the
offset is a fixed part that is not tuned. Each row has k sufficient statistics for the metric.
`segments` are the indices of the lists to use. The baseline is the weights before tuning.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mttune.params import Param
from mttune.rerank.pool import weighted_sums
from mttune.rerank.problem import Optimiser, RerankProblem
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel

_MAX_PASSES = 50  # over all the directions
# Gains, as shares of the score. A step is taken for the first. The search ends after a whole pass
# without the second, which is a hundredth of a point at BLEU 20.
_MIN_GAIN_TO_STEP = 1e-9
_MIN_GAIN_TO_CONTINUE = 5e-4
_MIN_INTERVAL = 1e-7  # in spreads of the model score; a narrower interval is rounding noise
_MIN_AXIS_VARIANCE = 1e-4  # a principal axis with less comes from collinear features


class Mert(Optimiser):
    """The `mert` optimiser. Each trial has a restart number.

    Restart 0 is the baseline, 1 climbs from the baseline, and later ones climb from random weights.
    """

    def __init__(self, problem: RerankProblem, seed: int) -> None:
        super().__init__(problem, seed)
        pool = problem.pool
        self.directions = _search_directions(problem)  # (directions, weights)
        # The change in each row's model score for a step of 1, as (directions, rows).
        self._slopes = np.empty((len(self.directions), len(pool.features)))
        for line, direction in enumerate(self.directions):
            self._slopes[line] = weighted_sums(pool.features, direction)

        # Along a fixed direction the slopes never change, so each list is sorted by them only once.
        self._rows_by_slope = np.empty(self._slopes.shape, np.uint32)
        for first, stop in zip(pool.starts[:-1], pool.starts[1:], strict=True):
            self._rows_by_slope[:, first:stop] = first + np.argsort(self._slopes[:, first:stop])

    def space(self) -> dict[str, Param]:
        """Return the only option of a setting, which is its restart number."""
        return {"restart": Param(0, "which starting point", int, 0, 1_000_000)}

    def grid(self, restarts: int) -> list[dict[str, Any]]:
        """Return the climb from the baseline, and then `restarts` random restarts."""
        return [{"restart": number} for number in range(1, restarts + 2)]

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """Return the weights that one restart reaches on these segments."""
        problem = self.problem
        restart = setting["restart"]
        weights = problem.baseline_weights.copy()
        if restart == 0:
            return weights
        if restart > 1:
            low, high = problem.search_box  # finite, even where a weight has no bounds
            generator = np.random.default_rng([self.seed, restart])
            weights[problem.free] = generator.uniform(low[problem.free], high[problem.free])
        self._climb(weights, segments)
        return np.clip(weights, problem.low, problem.high)

    def _climb(self, weights: Floats, segments: Ints) -> None:
        """Improve `weights` in place, by line searches along each direction in turn."""
        pool = self.problem.pool
        direction_count = len(self.directions)
        model_scores = weighted_sums(pool.features, weights) + pool.offsets
        best_score = -math.inf
        searches_since_gain = 0  # including the search that made the last large gain
        for search in range(_MAX_PASSES * direction_count):
            line = search % direction_count
            score, step = self.line_search(line, weights, model_scores, segments)
            searches_since_gain += 1
            if score > best_score + _MIN_GAIN_TO_STEP * abs(score):
                if score > best_score + _MIN_GAIN_TO_CONTINUE * abs(score):
                    searches_since_gain = 1
                best_score = score
                weights += step * self.directions[line]
                model_scores += step * self._slopes[line]
            if searches_since_gain == direction_count:
                break

    def line_search(
        self, line: int, weights: Floats, model_scores: Floats, segments: Ints
    ) -> tuple[float, float]:
        """Return the best corpus score along `directions[line]`, and the step that gives it.

        The score is signed so that higher is better. `model_scores` are the rows' under `weights`.
        """
        problem = self.problem
        corners, totals = _sweep_line(
            segments=segments,
            starts=problem.pool.starts,
            rows_by_slope=self._rows_by_slope[line],
            slopes=self._slopes[line],
            scores=model_scores,
            statistics=problem.statistics,
        )

        # The outer intervals are unbounded, so end them at least one step beyond the corners.
        first_edge = corners.min(initial=0) - 1
        last_edge = corners.max(initial=0) + 1
        edges = np.concatenate([[first_edge], corners, [last_edge]])
        min_step, max_step = self._step_bounds(weights, self.directions[line])
        edges = np.clip(edges, min_step, max_step)

        # Step to the middle of the best interval, or of the nearest one if several tie.
        is_wide_enough = np.diff(edges) > _MIN_INTERVAL
        interval_scores = np.where(is_wide_enough, problem.metric.signed_score(totals), -math.inf)
        best = np.flatnonzero(interval_scores == interval_scores.max())
        middles = (edges[best] + edges[best + 1]) / 2
        return float(interval_scores[best[0]]), float(middles[np.abs(middles).argmin()])

    def _step_bounds(self, weights: Floats, direction: Floats) -> tuple[float, float]:
        """Return the lowest and highest step along a direction that keep the weights in bounds."""
        moves = direction != 0
        distances = np.array([self.problem.low, self.problem.high]) - weights
        steps = distances[:, moves] / direction[moves]  # (the two bounds, the weights that move)
        return steps.min(axis=0).max(), steps.max(axis=0).min()


def _search_directions(problem: RerankProblem) -> Floats:
    """Return the directions to search, one to a row: each free weight, then the principal axes.

    The features' principal axes follow ridges, on which steps in single weights stall. A step of 1
    along any direction moves the model scores by about their own spread.
    """
    free = problem.free
    axes = np.eye(len(free))
    if problem.correlations is not None:  # None for one free feature, or for very many
        variances, principal_axes = np.linalg.eigh(problem.correlations)
        is_useful = variances > _MIN_AXIS_VARIANCE
        whitened_axes = principal_axes[:, is_useful] / np.sqrt(variances[is_useful])
        axes = np.vstack([axes, whitened_axes.T])
    directions = np.zeros((len(axes), len(problem.baseline_weights)))
    directions[:, free] = axes * problem.score_spread / problem.feature_spread[free]
    return directions


def _sweep_line(
    segments: Ints,
    starts: Ints,
    rows_by_slope: Ints,
    slopes: Floats,
    scores: Floats,
    statistics: Floats,
) -> tuple[Floats, Floats]:
    """Return the sorted steps at which some list's winner changes, and the totals between them.

    The totals are the winners' summed statistics, as (intervals, k). There is one more interval
    than there are steps. `scores` are the rows' model scores at step 0, and `rows_by_slope` has
    each list's rows in order of rising slope.
    """
    winners, win_steps = _upper_envelopes(segments, starts, rows_by_slope, slopes, scores)
    # Each list's first winner wins from minus infinity, so those sort first and are not corners.
    order = np.argsort(win_steps)
    corners = win_steps[order[len(segments) :]]
    totals = _interval_totals(statistics.take(winners, axis=0), order, len(segments))
    return corners, totals


@Kernel
def _interval_totals(statistics: Floats, order: Ints, list_count: int) -> Floats:
    """Return the winners' summed statistics in each interval of the line, as (intervals, k).

    `statistics` has a row for each winner from `_upper_envelopes`, so the row before a list's later
    winner is the winner that it replaces. `order` sorts the winners by the step from which they
    win, and begins with the first winners of the `list_count` lists.
    """
    width = statistics.shape[1]
    interval_count = len(order) - list_count + 1
    totals = np.zeros((width, interval_count)).T  # column-major, since a metric reads by column
    for winner in order[:list_count]:
        for column in range(width):
            totals[0, column] += statistics[winner, column]

    for corner, winner in enumerate(order[list_count:]):
        for column in range(width):
            with_winner = totals[corner, column] + statistics[winner, column]
            totals[corner + 1, column] = with_winner - statistics[winner - 1, column]
    return totals


@Kernel
def _upper_envelopes(
    segments: Ints, starts: Ints, rows_by_slope: Ints, slopes: Floats, scores: Floats
) -> tuple[Ints, Floats]:
    """Return the upper envelopes of the lists in `segments`, end to end.

    The result is each list's winning rows in turn, and the step from which each of them wins.
    `rows_by_slope` has each list's rows in order of rising slope.
    """
    winners = np.empty(len(scores), np.uint32)
    win_steps = np.empty(len(scores))
    undominated = np.empty(np.diff(starts).max() + 1, np.uint32)
    size = 0
    for segment in segments:
        rows = rows_by_slope[starts[segment] : starts[segment + 1]]
        count = _undominated_rows(rows, scores, undominated)
        size = _append_envelope(undominated[:count], slopes, scores, winners, win_steps, size)
    return winners[:size], win_steps[:size]


@Kernel
def _undominated_rows(rows: Ints, scores: Floats, kept: Ints) -> int:
    """Write to `kept` the rows of one list that might win, and return their number.

    `rows` are in order of slope, and so is the result. A row can never win if both a steeper and a
    flatter row score higher at step 0. `kept` needs room for one entry more than `rows`.
    """
    # Every row is written, and is kept by adding a boolean to the index. A branch here would be
    # mispredicted too often.

    # From the left, keep each row that equals or beats the best score so far.
    count = 0
    peak = 0  # the position of the highest score
    best = -math.inf
    for position in range(len(rows)):
        score = scores[rows[position]]
        kept[count] = rows[position]
        count += score >= best
        peak = position if score >= best else peak
        best = max(best, score)

    # Do the same from the right as far as the peak, writing backwards from the end of `kept`.
    free_slot = len(rows)
    best = -math.inf
    for position in range(len(rows) - 1, peak, -1):
        score = scores[rows[position]]
        kept[free_slot] = rows[position]
        free_slot -= score >= best
        best = max(best, score)

    # Close the gap between the two parts.
    for position in range(free_slot + 1, len(rows) + 1):
        kept[count] = kept[position]
        count += 1
    return count


@Kernel
def _append_envelope(
    rows: Ints, slopes: Floats, scores: Floats, winners: Ints, win_steps: Floats, bottom: int
) -> int:
    """Write one list's upper envelope to `winners` and `win_steps`, and return their new length.

    `rows` are in order of rising slope. The outputs are used as a stack from the index `bottom` on,
    as in the convex hull trick: each new line removes the winners that it overtakes before they
    start to win.
    """
    size = bottom
    for row in rows:
        crossing = -math.inf  # the step from which `row` beats the top of the stack
        while size > bottom:
            top = winners[size - 1]
            if slopes[row] > slopes[top]:
                crossing = (scores[top] - scores[row]) / (slopes[row] - slopes[top])
            elif scores[row] < scores[top] or (scores[row] == scores[top] and row > top):
                # Of parallel lines the higher always wins, and of equal lines the earlier row.
                crossing = math.inf
            if crossing > win_steps[size - 1]:
                break
            size -= 1
            crossing = -math.inf
        if crossing < math.inf:
            winners[size] = row
            win_steps[size] = crossing
            size += 1
    return size
