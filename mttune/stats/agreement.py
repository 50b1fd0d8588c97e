"""A metric's agreement with human scores, and tests of whether one metric agrees more than another.

A row is one rated translation. Higher scores are better, for people and for metrics. Rows are
labelled in three ways, each with numbers from 0:

- A point is what the statistic compares: a row, or the mean of a document's or a system's rows.
- A group is a set of rows that are compared only with each other, such as one segment's.
- A cluster is a set of rows that are resampled together, such as one document's.

Accuracy is the share of pairs of points that a metric orders as people do. Soft accuracy compares,
for each pair of systems, the p-value of their difference by people with that by the metric. Row
weights say how often a bootstrap sample holds each row.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from mttune.stats.correlation import (
    WeightedStatistic,
    best_worst_hits,
    calibrated_accuracy,
    dense_ranks,
    group_means,
    group_sums,
    kendall,
    mid_ranks,
    normalised_deviations,
    pairwise_accuracy,
    pearson,
    soft_accuracy,
    spearman,
)
from mttune.support.arrays import Bools, Floats, Ints, ratio

CORRELATIONS = {"pearson": pearson, "spearman": spearman, "kendall": kendall}
# How often a metric picks people's best translation of a segment, their worst, and both.
BEST_WORST_STATISTICS = ("best", "worst", "both")
STATISTICS = (*CORRELATIONS, "accuracy", "soft_accuracy", *BEST_WORST_STATISTICS)

_TIE_TOLERANCE = 1e-12  # statistics that are this close are equal but for rounding


@dataclass(frozen=True, eq=False)
class Agreement:
    """Human scores, and one statistic for comparing a metric's scores of the same rows with them.

    At segment level, the statistic is computed within each group, and averaged over the groups
    where it is defined. At the other levels, it is computed once over all the points. Each array
    has an entry for each row.
    """

    statistic: str  # one of STATISTICS
    level: str  # what a point is: "segment", "document" or "system"
    human: Floats
    points: Ints
    groups: Ints
    clusters: Ints
    segments: Ints | None = None  # what soft accuracy pairs systems on; by default, the clusters

    def __call__(self, scores: Floats) -> float:
        """Return the statistic for a metric's scores of the rows, or NaN if it is undefined."""
        return self.weighted(scores)(self._ones)

    @cached_property
    def point_count(self) -> int:
        """The number of rows, documents or systems that are compared."""
        return int(self.points.max()) + 1

    @cached_property
    def cluster_count(self) -> int:
        """The number of clusters that are resampled."""
        return int(self.clusters.max()) + 1

    def of_rows(self, is_chosen: Bools) -> Self:
        """Return the same comparison on some of the rows, with their labels renumbered from 0."""

        def renumber(labels: Ints) -> Ints:
            return np.unique(labels[is_chosen], return_inverse=True)[1]

        return replace(
            self,
            human=self.human[is_chosen],
            points=renumber(self.points),
            groups=renumber(self.groups),
            clusters=renumber(self.clusters),
            segments=None if self.segments is None else renumber(self.segments),
        )

    def weighted(self, scores: Floats) -> Callable[[Floats], float]:
        """Return the statistic as a function of how often a bootstrap sample holds each row."""
        if self.statistic == "soft_accuracy":
            return self._weighted_soft_accuracy(scores)
        if self.level == "system":
            return partial(self._system_level_statistic, scores)

        groups = self._group_of_point
        by_group = self._statistic_by_group(
            self.point_values(self.human), self.point_values(scores), groups
        )

        def mean_over_groups(row_weights: Floats) -> float:
            point_weights = self.point_values(row_weights)
            group_weights = group_sums(point_weights, groups) / self._group_sizes
            return _mean_where_defined(by_group(point_weights), group_weights)

        return mean_over_groups

    def point_values(self, values: Floats) -> Floats:
        """Return the mean of the rows' values for each point."""
        if self.level == "segment":
            return values
        return self._point_means(values, self._ones)

    def normalised(self, scores: Floats) -> Floats:
        """Return the points' scores, centred in each group and scaled to a total norm of at most 1.

        The dot product of this with `normalised_human` is a mean Pearson correlation, which is a
        smooth proxy for the statistic. The points of a constant group are 0.
        """
        groups = self._group_of_point
        deviations = normalised_deviations(self.point_values(scores), groups, np.ones(len(groups)))
        return np.asarray(np.nan_to_num(deviations) / np.sqrt(len(self._group_sizes)))

    @cached_property
    def normalised_human(self) -> Floats:
        """The human scores, after `normalised`.

        At segment level, their ranks are used in their place for every statistic but Pearson's.
        """
        if self.level == "segment" and self.statistic != "pearson":
            ranks = mid_ranks(dense_ranks(self.human, self.groups), self._ones)
            return self.normalised(ranks)
        return self.normalised(self.human)

    @cached_property
    def _ones(self) -> Floats:
        """Row weights that count each row once."""
        return np.ones(len(self.human))

    @cached_property
    def _group_of_point(self) -> Ints:
        """Each point's group. Above segment level, all points are in one group."""
        if self.level == "segment":
            return self.groups
        return np.zeros(self.point_count, np.int64)

    @cached_property
    def _group_sizes(self) -> Ints:
        """The number of points in each group."""
        return np.bincount(self._group_of_point)

    def _point_means(self, values: Floats, row_weights: Floats) -> Floats:
        """Return the weighted mean of the rows' values for each point."""
        means = group_means(values, self.points, row_weights)
        # Single precision, so that the order of addition cannot break a tie between equal means.
        return means.astype(np.float32).astype(float)

    def _weighted_soft_accuracy(self, scores: Floats) -> Callable[[Floats], float]:
        """Return the mean soft accuracy over pairs of systems, as a function of row weights."""
        segments = self.clusters if self.segments is None else self.segments
        by_pair = soft_accuracy(self.human, scores, self.points, segments)
        # The points are systems, and this is the order of `by_pair`'s values.
        first, second = np.triu_indices(self.point_count, 1)

        def mean_over_pairs(weights: Floats) -> float:
            row_weights, system_weights = self._row_and_system_weights(weights)
            pair_weights = system_weights[first] * system_weights[second]
            return _mean_where_defined(by_pair(row_weights), pair_weights)

        return mean_over_pairs

    def _system_level_statistic(self, scores: Floats, weights: Floats) -> float:
        """Return the statistic over the systems' means in one sample; NaN with under 2 systems."""
        row_weights, system_weights = self._row_and_system_weights(weights)
        is_present = system_weights > 0
        human = self._point_means(self.human, row_weights)[is_present]
        metric = self._point_means(scores, row_weights)[is_present]
        if len(human) < 2:
            return np.nan
        one_group = np.zeros(len(human), np.int64)
        by_group = self._statistic_by_group(human, metric, one_group)
        return float(by_group(system_weights[is_present])[0])

    def _row_and_system_weights(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return how often each row counts within its system, and how often each system counts."""
        if np.array_equal(self.clusters, self.points):  # whole systems are resampled
            return self._ones, group_means(weights, self.points, self._ones)
        has_rows = np.bincount(self.points, weights) > 0
        return weights, np.asarray(has_rows, float)

    def _statistic_by_group(self, human: Floats, metric: Floats, groups: Ints) -> WeightedStatistic:
        """Return the statistic of each group of points, as a function of the points' weights."""
        if self.statistic in BEST_WORST_STATISTICS:
            # These do not depend on the weights, which count only in the mean over the groups.
            hits = best_worst_hits(human, metric, groups)[self.statistic]
            return lambda _weights: hits
        if self.statistic == "accuracy":
            # Calibration treats close metric scores as ties, at the threshold that does best.
            accuracy = pairwise_accuracy if self.level == "system" else calibrated_accuracy
            return accuracy(human, metric, groups)
        return CORRELATIONS[self.statistic](human, metric, groups)


def _mean_where_defined(values: Floats, weights: Floats) -> float:
    """Return the weighted mean of the values that are not NaN, or NaN if they have no weight."""
    is_defined = ~np.isnan(values)
    weights = np.where(is_defined, weights, 0.0)
    if not weights.any():
        return np.nan
    return float(values[is_defined] @ weights[is_defined] / weights.sum())


def bootstrap_agreement(
    agreement: Agreement, scores: Sequence[Floats], samples: int, seed: int
) -> Floats:
    """Return the statistic of several metrics under a cluster bootstrap, as (samples, metrics).

    All metrics are measured on the same samples. An undefined statistic is NaN.
    """
    statistics = [agreement.weighted(metric_scores) for metric_scores in scores]
    cluster_count = agreement.cluster_count
    generator = np.random.default_rng(seed)
    draws = np.empty((samples, len(scores)))
    for sample in range(samples):
        # Draw clusters with replacement. A row counts as often as its cluster was drawn.
        drawn = generator.integers(cluster_count, size=cluster_count)
        times_drawn = np.bincount(drawn, minlength=cluster_count)
        row_weights = times_drawn[agreement.clusters].astype(float)
        draws[sample] = [statistic(row_weights) for statistic in statistics]
    return draws


def bootstrap_gains(
    agreement: Agreement, before: Floats, after: Sequence[Floats], samples: int, seed: int
) -> Floats:
    """Return paired bootstrap draws of the change in agreement from `before` to each of `after`.

    The result is (samples, len(after)). A change that is undefined, or only rounding, is 0.
    """
    draws = bootstrap_agreement(agreement, [before, *after], samples, seed)
    gains = draws[:, 1:] - draws[:, :1]
    return np.nan_to_num(gains).round(12)


def z_scores(scores: Floats) -> Floats:
    """Return scores with mean 0 and standard deviation 1, or all 0 if they are constant."""
    return ratio(scores - scores.mean(), scores.std())


def permutation_p(
    agreement: Agreement, better: Floats, worse: Floats, samples: int, seed: int
) -> float:
    """Return the one-sided p-value that the scores `better` agree more with people than `worse`.

    This is the PERM-BOTH permutation test (Deutsch et al. 2021), which here swaps whole clusters.
    """
    # Scores can be swapped only once both metrics are on the same scale.
    better = z_scores(better)
    worse = z_scores(worse)
    observed_lead = agreement(better) - agreement(worse)

    generator = np.random.default_rng(seed)
    hits = 0
    for _ in range(samples):
        # Swap the two metrics' scores in each cluster with probability 1/2.
        is_cluster_swapped = generator.random(agreement.cluster_count) < 0.5
        is_swapped = is_cluster_swapped[agreement.clusters]
        shuffled_better = np.where(is_swapped, worse, better)
        shuffled_worse = np.where(is_swapped, better, worse)
        lead = agreement(shuffled_better) - agreement(shuffled_worse)
        # With `not <`, a lead that is NaN counts as a hit, so it never adds to the evidence.
        if not lead < observed_lead - _TIE_TOLERANCE:
            hits += 1

    # The observed data count as one more shuffle, which is a hit. So the p-value is never 0.
    return (hits + 1) / (samples + 1)


def williams_p(human: Floats, better: Floats, worse: Floats) -> float | None:
    """Return the one-sided p-value that `better` has a higher Pearson correlation than `worse`.

    This is Williams's (1959) test for two dependent correlations, which here share the human
    scores. The result is None where the test is undefined, as with fewer than four points.
    """
    from scipy.special import stdtr

    n = len(human)
    if n < 4:
        return None

    # 1 is the human scores, 2 the better metric and 3 the worse.
    correlations = np.asarray(np.corrcoef([human, better, worse]))
    r12, r13, r23 = correlations[np.triu_indices(3, 1)].tolist()
    determinant = max(0.0, 1 - r12**2 - r13**2 - r23**2 + 2 * r12 * r13 * r23)
    variance = 2 * determinant * (n - 1) / (n - 3) + ((r12 + r13) / 2) ** 2 * (1 - r23) ** 3
    if 1 - abs(r23) < _TIE_TOLERANCE or variance <= 0:  # one metric is the other on another scale
        return 0.5 if r23 > 0 else None

    # The upper tail of Student's t, with n - 3 degrees of freedom.
    t = (r12 - r13) * math.sqrt((n - 1) * (1 + r23) / variance)
    return float(stdtr(n - 3, -t))
