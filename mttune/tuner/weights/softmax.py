"""Statistics expected under a softmax over each list, and their derivative."""

import math

import numpy as np

from mttune.arrays import Floats, Ints
from mttune.jit import Kernel

_NEGLIGIBLE = 12.0  # a candidate this far below the best has under 1e-5 of its chance, and is skipped


@Kernel
def expected_statistics(segments: Ints, starts: Ints, scores: Floats, statistics: Floats) -> Floats:
    """One row for each of `segments`. Their `scores` are replaced by the probabilities."""
    expected = np.zeros((len(segments), statistics.shape[1]))
    for index, segment in enumerate(segments):
        chances, rows, sums = (
            scores[starts[segment] : starts[segment + 1]],
            statistics[starts[segment] :],
            expected[index],
        )
        peak, mass = -math.inf, 0.0
        for score in chances:
            peak = max(peak, score)
        for row in range(len(chances)):
            chance = math.exp(chances[row] - peak) if chances[row] > peak - _NEGLIGIBLE else 0.0
            chances[row] = chance
            mass += chance
            for column in range(len(sums) if chance else 0):
                sums[column] += chance * rows[row, column]
        for column in range(len(sums)):
            sums[column] /= mass
        for row in range(len(chances)):
            chances[row] /= mass
    return expected


@Kernel
def score_derivatives(segments: Ints, starts: Ints, chances: Floats, gains: Floats) -> Floats:
    """How the expected gain changes with each candidate's score: its chance times its lead over the mean."""
    derivatives = np.zeros(len(chances))
    for segment in segments:
        mean = 0.0
        for row in range(starts[segment], starts[segment + 1]):
            mean += chances[row] * gains[row]
        for row in range(starts[segment], starts[segment + 1]):
            derivatives[row] = chances[row] * (gains[row] - mean)
    return derivatives
