"""A metric's expected statistics under a softmax over each n-best list, and their gradient.

A candidate's probability is in proportion to exp(sharpness × model score), where the sharpness is
an inverse temperature. Candidates are stored end to end: list `i` is `starts[i]:starts[i + 1]`.

These loops take most of the time of minimum risk training. So they work in single precision, on
arrays with one row for each feature or statistic and one column for each candidate.

A pool holds the candidates. A model score is `features @ weights + offset`, where the offset is a
fixed part that is not tuned. `pool.segments` gives each candidate's list, but an argument called
`segments` has the indices of the lists to use. k is the number of the metric's statistics.
"""

import numpy as np

from mttune.rerank.pool import Pool
from mttune.support.arrays import Floats, Ints, Singles
from mttune.support.jit import FastKernel

_MAX_MAGNITUDE = 1e15  # of a weight or a feature, so that their product is finite


class Softmax:
    """Holds a pool's features and statistics in the layout that the kernels need."""

    def __init__(
        self,
        pool: Pool,
        centred_features: Floats,
        score_spread: float,
        statistics: Floats,
        columns: Ints,
    ) -> None:
        """Copy and rescale the arrays.

        centred_features: the pool's features less their list's mean, as (candidates, features).
        score_spread: the standard deviation of the model scores within a list.
        statistics: the metric's sufficient statistics, as (candidates, k).
        columns: the statistics to average. The others keep the value of a list's first candidate.
        """
        self._starts = pool.starts
        first_rows = pool.starts[:-1]

        # Statistics are stored as differences from the list's first candidate, which lose least in
        # single precision. A column that never differs is dropped.
        self._first_statistics = statistics[first_rows]
        differences = statistics[:, columns] - self._first_statistics[:, columns][pool.segments]
        varies = differences.any(axis=0)
        self._columns = columns[varies]
        self._statistics = np.ascontiguousarray(differences.T[varies], np.float32)

        # Each feature is scaled to at most 1. The last row holds the pool's offsets, as one more
        # feature whose weight is always 1.
        magnitudes = np.abs(centred_features).max(axis=0)
        self._scales = np.append(np.where(magnitudes > 0, magnitudes, 1.0), score_spread)
        self._features = np.empty((len(self._scales), len(centred_features)), np.float32)
        self._features[:-1] = centred_features.T / self._scales[:-1, None]
        max_offsets = np.maximum.reduceat(pool.offsets, first_rows)
        offsets = (pool.offsets - max_offsets[pool.segments]) / score_spread
        self._features[-1] = np.maximum(offsets, -_MAX_MAGNITUDE)

    def expected(self, weights: Floats, sharpness: float, segments: Ints) -> tuple[Floats, Singles]:
        """Return the expected statistics of some lists, as (segments, k), and the probabilities.

        The probabilities have an entry for every candidate, but only those of `segments` are set.
        """
        scaled_weights = sharpness * self._scales * np.append(weights, 1)
        single_weights = np.clip(scaled_weights, -_MAX_MAGNITUDE, _MAX_MAGNITUDE).astype(np.float32)
        probabilities = np.empty(self._starts[-1], np.float32)
        expected = self._first_statistics[segments]
        expected[:, self._columns] += _expected_statistics(
            segments, self._starts, self._features, single_weights, self._statistics, probabilities
        )
        return expected, probabilities

    def gradient(self, probabilities: Singles, score_gradient: Floats, segments: Ints) -> Floats:
        """Return the gradient of a score of the summed expected statistics, by the weights.

        `probabilities` come from `expected`, and `score_gradient` is the score's gradient by the
        summed statistics. The caller must multiply the result by the sharpness.
        """
        # Scale to at most 1 for single precision, and undo all the scaling afterwards.
        slopes = score_gradient[self._columns]
        magnitude = np.abs(slopes).max(initial=0) or 1.0
        single_slopes = (slopes / magnitude).astype(np.float32)
        features = self._features[:-1]  # without the offsets
        gradient = _gradient(
            segments, self._starts, features, self._statistics, single_slopes, probabilities
        )
        return np.asarray(magnitude * self._scales[:-1] * gradient)


@FastKernel
def _exponentiate(values: Singles) -> None:
    """Replace each value, in place, by exp(value - the largest value), to within 1e-5.

    It uses exp(x) = exp(x / 32) ** 32, and a Taylor polynomial of degree 5 for exp(x / 32). Unlike
    a call to the maths library, the compiler can vectorise that.
    """
    single = np.float32
    largest = values[0]
    for index in range(len(values)):
        largest = max(largest, values[index])

    for index in range(len(values)):
        x = max(values[index] - largest, single(-32)) * single(1 / 32)  # from -1 to 0
        # Horner's rule.
        power = single(1 / 24) + x * single(1 / 120)
        power = single(1 / 6) + x * power
        power = single(1 / 2) + x * power
        power = single(1) + x * power
        power = single(1) + x * power
        for _ in range(5):  # five squarings raise it to the power of 32
            power *= power
        values[index] = power


@FastKernel
def _add_weighted_rows(table: Singles, first: int, weights: Singles, sums: Singles) -> None:
    """Add `weights @ table[:, first : first + len(sums)]` to `sums`, in place."""
    for row in range(len(weights)):
        values = table[row, first : first + len(sums)]
        weight = weights[row]
        for column in range(len(sums)):
            sums[column] += weight * values[column]


@FastKernel
def _dot(left: Singles, right: Singles) -> np.float32:
    total = np.float32(0)
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@FastKernel
def _expected_statistics(
    segments: Ints,
    starts: Ints,
    features: Singles,
    weights: Singles,
    statistics: Singles,
    probabilities: Singles,
) -> Floats:
    """Return the expected statistics of each list in `segments`, as (segments, statistics).

    `features` is (features, candidates), and `statistics` is (statistics, candidates). The softmax
    of `weights @ features` within each of these lists is written to `probabilities`.
    """
    expected = np.zeros((len(segments), len(statistics)))
    for index, segment in enumerate(segments):
        first = starts[segment]
        stop = starts[segment + 1]

        # Compute the model scores, and turn them into probabilities in place.
        list_probabilities = probabilities[first:stop]
        list_probabilities[:] = 0
        _add_weighted_rows(features, first, weights, list_probabilities)
        _exponentiate(list_probabilities)
        total = np.float32(0)
        for candidate in range(len(list_probabilities)):
            total += list_probabilities[candidate]
        for candidate in range(len(list_probabilities)):
            list_probabilities[candidate] /= total

        for statistic in range(len(statistics)):
            expected[index, statistic] = _dot(list_probabilities, statistics[statistic, first:stop])
    return expected


@FastKernel
def _gradient(
    segments: Ints,
    starts: Ints,
    features: Singles,
    statistics: Singles,
    slopes: Singles,
    probabilities: Singles,
) -> Floats:
    """Return the gradient, by the weights, of the total expected gain of the lists `segments`.

    A candidate's gain is `slopes @ statistics`, where `slopes` is the score's gradient by the
    summed statistics. For a softmax, the gradient is the covariance of the gain with each feature:
    Σ probability × (gain − expected gain) × feature. `features` is (features, candidates), and
    `statistics` is (statistics, candidates). `probabilities` are from `_expected_statistics`.
    """
    gradient = np.zeros(len(features))
    scratch = np.empty(np.diff(starts).max(), np.float32)  # as long as the longest list
    for segment in segments:
        first = starts[segment]
        stop = starts[segment + 1]
        list_probabilities = probabilities[first:stop]

        # `terms` holds each candidate's gain, and then probability × (gain − expected gain).
        terms = scratch[: stop - first]
        terms[:] = 0
        _add_weighted_rows(statistics, first, slopes, terms)
        expected_gain = _dot(list_probabilities, terms)
        for candidate in range(len(list_probabilities)):
            terms[candidate] = list_probabilities[candidate] * (terms[candidate] - expected_gain)

        for feature in range(len(features)):
            gradient[feature] += _dot(terms, features[feature, first:stop])
    return gradient
