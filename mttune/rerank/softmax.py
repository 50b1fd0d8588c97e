"""Statistics expected under a softmax over each list, and their derivative."""

import math

import numpy as np

from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel


@Kernel
def _exp(x: float) -> float:
    """exp(x) for x ≤ 0, within 1e-9. Unlike a library call, the compiler can do several at once."""
    y = max(x, -32.0) / 64
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(6):
        y *= y
    return y


@Kernel
def expected_statistics(segments: Ints, starts: Ints, scores: Floats, statistics: Floats) -> Floats:
    """One row for each of `segments`. Their `scores` are replaced by the probabilities."""
    expected = np.zeros((len(segments), statistics.shape[1]))
    for index, segment in enumerate(segments):
        chances, rows = scores[starts[segment] : starts[segment + 1]], statistics[starts[segment] :]
        peak = -math.inf
        for row in range(len(chances)):
            peak = max(peak, chances[row])
        for row in range(len(chances)):
            chances[row] = _exp(chances[row] - peak)
        chances *= 1 / chances.sum()
        for column in range(statistics.shape[1]):
            total = 0.0
            for row in range(len(chances)):
                total += chances[row] * rows[row, column]
            expected[index, column] = total
    return expected


@Kernel
def score_derivatives(segments: Ints, starts: Ints, chances: Floats, statistics: Floats, slopes: Floats) -> Floats:
    """How the expected gain changes with each candidate's score: its chance times its lead over the mean."""
    derivatives = np.zeros(len(chances))
    for segment in segments:
        first, stop = starts[segment], starts[segment + 1]
        own, rows, gains, mean = chances[first:stop], statistics[first:stop], derivatives[first:stop], 0.0
        for row in range(len(own)):
            gain = 0.0
            for column in range(len(slopes)):
                gain += slopes[column] * rows[row, column]
            gains[row] = gain
            mean += own[row] * gain
        for row in range(len(own)):
            gains[row] = own[row] * (gains[row] - mean)
    return derivatives
