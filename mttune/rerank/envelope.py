"""Along a line in weight space each candidate's score is a straight line, and the top one wins (Och 2003)."""

import math

import numpy as np

from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel


def sweep(
    segments: Ints, starts: Ints, by_slope: Ints, slopes: Floats, scores: Floats, statistics: Floats
) -> tuple[Floats, Floats]:
    """The steps at which some list's winner changes, in order, and the summed statistics between them."""
    winners, takes_over = _envelopes(segments, starts, by_slope, slopes, scores)
    order = np.argsort(takes_over)  # each list's first winner takes over at minus infinity
    return takes_over[order[len(segments) :]], _running_totals(statistics.take(winners, axis=0), order, len(segments))


@Kernel
def _running_totals(statistics: Floats, order: Ints, lists: int) -> Floats:
    totals = np.zeros((statistics.shape[1], len(order) - lists + 1)).T  # a metric works down the columns
    for entry in order[:lists]:
        for column in range(statistics.shape[1]):
            totals[0, column] += statistics[entry, column]
    for line, entry in enumerate(order[lists:]):
        for column in range(statistics.shape[1]):
            totals[line + 1, column] = totals[line, column] + statistics[entry, column] - statistics[entry - 1, column]
    return totals


@Kernel
def _envelopes(segments: Ints, starts: Ints, by_slope: Ints, slopes: Floats, scores: Floats) -> tuple[Ints, Floats]:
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
def _envelope(rows: Ints, slopes: Floats, scores: Floats, winners: Ints, takes_over: Floats, bottom: int) -> int:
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
