"""Along a line in weight space each candidate's score is a straight line, and the top one wins (Och 2003)."""

import math

import numpy as np

from mttune.arrays import Floats, Ints
from mttune.jit import Kernel


@Kernel
def sweep(
    segments: Ints, starts: Ints, by_slope: Ints, slopes: Floats, scores: Floats, statistics: Floats
) -> tuple[Floats, Floats]:
    """The steps at which some list's winner changes, in order, and the summed statistics between them."""
    winners = np.empty(len(scores), np.int64)  # each list's upper envelope, end to end
    takes_over = np.empty(len(scores))
    contenders = np.empty(len(scores), np.int64)
    size = 0
    for segment in segments:
        count = _contenders(by_slope[starts[segment] : starts[segment + 1]], scores, contenders)
        size = _envelope(contenders[:count], slopes, scores, winners, takes_over, size)
    order = np.argsort(takes_over[:size])
    totals = np.zeros((size - len(segments) + 1, statistics.shape[1]))
    for rank in range(size):
        entry, line = order[rank], max(0, rank - len(segments) + 1)
        for column in range(statistics.shape[1]):
            before = totals[line - 1, column] - statistics[winners[entry - 1], column] if line else totals[0, column]
            totals[line, column] = before + statistics[winners[entry], column]
    return takes_over[order[len(segments) :]], totals


@Kernel
def _contenders(rows: Ints, scores: Floats, kept: Ints) -> int:
    """Keep, in order of slope, the few rows that are not outscored by both a steeper and a flatter one."""
    count, peak, record = 0, 0, -math.inf
    for position in range(len(rows)):
        if scores[rows[position]] >= record:
            record, peak, kept[count] = scores[rows[position]], position, rows[position]
            count += 1
    end, record = len(rows), -math.inf
    for position in range(len(rows) - 1, peak, -1):
        if scores[rows[position]] >= record:
            end -= 1
            record, kept[end] = scores[rows[position]], rows[position]
    for position in range(end, len(rows)):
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
