"""Statistics expected under a softmax over each list, and their gradient.

These loops are most of the default tuner's time. So they take a row for each feature or statistic, in single precision.
"""

import numpy as np

from mttune.rerank.pool import Pool
from mttune.support.arrays import Floats, Ints, Singles
from mttune.support.jit import FastKernel

_LARGEST = 1e15  # of a weight or a value, so that their product is finite


class Softmax:
    """A candidate's chance is in proportion to exp(sharpness × its score)."""

    def __init__(
        self, pool: Pool, centred: Floats, score_spread: float, statistics: Floats, columns: Ints
    ) -> None:
        """`centred` are the pool's features less each list's mean. Of `statistics`, only `columns` are followed."""
        firsts, peaks = pool.starts[:-1], np.maximum.reduceat(pool.offsets, pool.starts[:-1])
        # Only differences within a list count, and they lose least in single precision.
        changes = statistics[:, columns] - statistics[firsts][:, columns][pool.segments]
        varies = changes.any(axis=0)
        self._starts, self._first, self._columns = pool.starts, statistics[firsts], columns[varies]
        self._statistics = np.ascontiguousarray(changes.T[varies], np.float32)
        sizes = np.abs(centred).max(axis=0)
        self._scales = np.append(np.where(sizes > 0, sizes, 1.0), score_spread)
        self._features = np.empty((len(self._scales), len(centred)), np.float32)
        self._features[:-1] = centred.T / self._scales[:-1, None]
        self._features[-1] = np.maximum(
            (pool.offsets - peaks[pool.segments]) / score_spread, -_LARGEST
        )

    def expected(self, weights: Floats, sharpness: float, segments: Ints) -> tuple[Floats, Singles]:
        """The statistics of each of `segments`, and their candidates' chances."""
        scaled = np.clip(
            sharpness * self._scales * np.append(weights, 1), -_LARGEST, _LARGEST
        ).astype(np.float32)
        expected, chances = self._first[segments], np.empty(self._starts[-1], np.float32)
        expected[:, self._columns] += _expected(
            segments, self._starts, self._features, scaled, self._statistics, chances
        )
        return expected, chances

    def gradient(self, chances: Singles, slopes: Floats, segments: Ints) -> Floats:
        """Of a score with these `slopes` by each summed statistic, by each weight, at a sharpness of 1."""
        size = np.abs(slopes[self._columns]).max(initial=0) or 1.0
        scaled = (slopes[self._columns] / size).astype(np.float32)
        found = _gradient(
            segments, self._starts, self._features[:-1], self._statistics, scaled, chances
        )
        return np.asarray(size * self._scales[:-1] * found)


@FastKernel
def _exponentiate(values: Singles) -> None:
    """In place, each less the largest, within 1e-5. Unlike a library call, the compiler can do several at once."""
    single, peak = np.float32, values[0]
    for row in range(len(values)):
        peak = max(peak, values[row])
    for row in range(len(values)):
        y = max(values[row] - peak, single(-32)) * single(1 / 32)
        y = single(1) + y * (
            single(1)
            + y * (single(1 / 2) + y * (single(1 / 6) + y * (single(1 / 24) + y * single(1 / 120))))
        )
        for _ in range(5):
            y *= y
        values[row] = y


@FastKernel
def _add_weighted(table: Singles, first: int, weights: Singles, sums: Singles) -> None:
    for index in range(len(weights)):
        values, weight = table[index, first : first + len(sums)], weights[index]
        for row in range(len(sums)):
            sums[row] += weight * values[row]


@FastKernel
def _dot(one: Singles, other: Singles) -> np.float32:
    total = np.float32(0)
    for row in range(len(one)):
        total += one[row] * other[row]
    return total


@FastKernel
def _expected(
    segments: Ints,
    starts: Ints,
    features: Singles,
    weights: Singles,
    statistics: Singles,
    chances: Singles,
) -> Floats:
    """One row for each of `segments`. Their candidates' probabilities are written into `chances`."""
    expected = np.zeros((len(segments), len(statistics)))
    for index, segment in enumerate(segments):
        first, stop = starts[segment], starts[segment + 1]
        own = chances[first:stop]
        own[:] = 0
        _add_weighted(features, first, weights, own)
        _exponentiate(own)
        total = np.float32(0)
        for row in range(len(own)):
            total += own[row]
        for row in range(len(own)):
            own[row] /= total
        for column in range(len(statistics)):
            expected[index, column] = _dot(own, statistics[column, first:stop])
    return expected


@FastKernel
def _gradient(
    segments: Ints,
    starts: Ints,
    features: Singles,
    statistics: Singles,
    slopes: Singles,
    chances: Singles,
) -> Floats:
    """How the expected gain changes with each weight. A candidate counts by its chance times its lead over the mean."""
    gradient, scratch = np.zeros(len(features)), np.empty(np.diff(starts).max(), np.float32)
    for segment in segments:
        first, stop = starts[segment], starts[segment + 1]
        own, leads = chances[first:stop], scratch[: stop - first]
        leads[:] = 0
        _add_weighted(statistics, first, slopes, leads)
        mean = _dot(own, leads)
        for row in range(len(own)):
            leads[row] = own[row] * (leads[row] - mean)
        for index in range(len(features)):
            gradient[index] += _dot(leads, features[index, first:stop])
    return gradient
