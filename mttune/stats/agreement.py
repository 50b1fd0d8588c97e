"""One statistic of agreement with people, at one level, and whether one metric agrees more than another does."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mttune.stats.correlation import (
    Weighted,
    calibrated_accuracy,
    dense_ranks,
    extreme_hits,
    group_means,
    group_sums,
    kendall,
    mid_ranks,
    pairwise_accuracy,
    pearson,
    soft_accuracy,
    spearman,
    unit_deviations,
)
from mttune.support.arrays import Bools, Floats, Ints, ratio

CORRELATIONS = {"pearson": pearson, "spearman": spearman, "kendall": kendall}
PICKS = ("best", "worst", "both")
STATISTICS = (*CORRELATIONS, "accuracy", "soft_accuracy", *PICKS)

_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class Agreement:
    """People's scores, and how a metric's are compared with them. Each array has an entry a row.

    Above segment level, rows are first averaged within their `units` (documents or systems). At segment
    level, the statistic is found within each of `groups`, and averaged over those where it is defined.
    """

    statistic: str
    level: str
    human: Floats
    units: Ints
    groups: Ints
    clusters: Ints  # rows that are resampled together, such as those of one document
    segments: Ints | None = None  # what soft accuracy pairs systems on, if not the clusters

    def __call__(self, scores: Floats) -> float:
        """NaN where the statistic is undefined."""
        return self.weighted(scores)(self._once)

    def of_rows(self, chosen: Bools) -> Self:
        units, groups, clusters = (
            np.unique(labels[chosen], return_inverse=True)[1]
            for labels in (self.units, self.groups, self.clusters)
        )
        segments = (
            None
            if self.segments is None
            else np.unique(self.segments[chosen], return_inverse=True)[1]
        )
        return replace(
            self,
            human=self.human[chosen],
            units=units,
            groups=groups,
            clusters=clusters,
            segments=segments,
        )

    def weighted(self, scores: Floats) -> Callable[[Floats], float]:
        """The statistic as a function of how often each row counts."""
        if self.statistic == "soft_accuracy":
            segments = self.clusters if self.segments is None else self.segments
            by_pair = soft_accuracy(self.human, scores, self.units, segments)
            first, second = np.triu_indices(int(self.units.max()) + 1, 1)

            def soft(weights: Floats) -> float:
                within, counts = self._system_weights(weights)
                return _mean_where_defined(by_pair(within), counts[first] * counts[second])

            return soft
        if self.level == "system":
            return lambda weights: self._of_systems(scores, weights)
        by_group = self._by_group(
            self.at_level(self.human), self.at_level(scores), self._unit_groups
        )

        def value(weights: Floats) -> float:
            counts = self.at_level(weights)
            return _mean_where_defined(
                by_group(counts), group_sums(counts, self._unit_groups) / self._group_sizes
            )

        return value

    def at_level(self, values: Floats) -> Floats:
        """A value for each unit."""
        return values if self.level == "segment" else self._unit_means(values, self._once)

    def direction(self, scores: Floats) -> Floats:
        """Scores as a vector whose product with `target` is a correlation: a smooth guide to the statistic."""
        groups = self._unit_groups
        deviations = unit_deviations(self.at_level(scores), groups, np.ones(len(groups)))
        return np.asarray(np.nan_to_num(deviations) / np.sqrt(len(self._group_sizes)))

    @cached_property
    def target(self) -> Floats:
        by_rank = self.level == "segment" and self.statistic != "pearson"
        return self.direction(
            mid_ranks(dense_ranks(self.human, self.groups), self._once) if by_rank else self.human
        )

    @cached_property
    def _once(self) -> Floats:
        return np.ones(len(self.human))

    @cached_property
    def _unit_groups(self) -> Ints:
        return (
            self.groups
            if self.level == "segment"
            else np.zeros(int(self.units.max()) + 1, np.int64)
        )

    @cached_property
    def _group_sizes(self) -> Ints:
        return np.bincount(self._unit_groups)

    def _unit_means(self, values: Floats, weights: Floats) -> Floats:
        # Single precision, so that the order of addition cannot break a tie between equal means.
        return group_means(values, self.units, weights).astype(np.float32).astype(float)

    def _of_systems(self, scores: Floats, weights: Floats) -> float:
        within, counts = self._system_weights(weights)
        present = counts > 0
        human, metric = (self._unit_means(side, within)[present] for side in (self.human, scores))
        if len(human) < 2:
            return np.nan
        return float(
            self._by_group(human, metric, np.zeros(len(human), np.int64))(counts[present])[0]
        )

    def _system_weights(self, weights: Floats) -> tuple[Floats, Floats]:
        """How often each row counts within its system, and how often each system counts."""
        if np.array_equal(self.clusters, self.units):  # it is whole systems that are resampled
            return self._once, group_means(weights, self.units, self._once)
        return weights, np.asarray(np.bincount(self.units, weights) > 0, float)

    def _by_group(self, human: Floats, metric: Floats, groups: Ints) -> Weighted:
        if self.statistic in PICKS:
            hits = extreme_hits(human, metric, groups)[self.statistic]
            return lambda _: hits
        if self.statistic == "accuracy":
            accuracy = pairwise_accuracy if self.level == "system" else calibrated_accuracy
            return accuracy(human, metric, groups)
        return CORRELATIONS[self.statistic](human, metric, groups)


def _mean_where_defined(values: Floats, weights: Floats | None = None) -> float:
    defined = ~np.isnan(values)
    counts = defined * (1.0 if weights is None else weights)
    return float(values[defined] @ counts[defined] / counts.sum()) if counts.any() else np.nan


def bootstrap_agreement(
    agreement: Agreement, scores: Sequence[Floats], samples: int, seed: int
) -> Floats:
    """The statistic (samples, metrics), all on the same resampled clusters. Undefined draws are NaN."""
    measures = [agreement.weighted(each) for each in scores]
    clusters = int(agreement.clusters.max()) + 1
    generator = np.random.default_rng(seed)
    draws = np.empty((samples, len(scores)))
    for draw in draws:
        counts = np.bincount(generator.integers(clusters, size=clusters), minlength=clusters)
        weights = counts[agreement.clusters].astype(float)
        draw[:] = [measure(weights) for measure in measures]
    return draws


def bootstrap_gains(
    agreement: Agreement, before: Floats, after: Sequence[Floats], samples: int, seed: int
) -> Floats:
    """Paired changes in agreement (samples, len(after)). An undefined draw, or mere rounding, is no change."""
    draws = bootstrap_agreement(agreement, [before, *after], samples, seed)
    return np.nan_to_num(draws[:, 1:] - draws[:, :1]).round(12)


def standard_scores(scores: Floats) -> Floats:
    return ratio(scores - scores.mean(), scores.std())


def permutation_p(
    agreement: Agreement, better: Floats, worse: Floats, samples: int, seed: int
) -> float:
    """One-sided: swap the metrics' standardised scores in random clusters (PERM-BOTH; Deutsch et al. 2021)."""
    better, worse = standard_scores(better), standard_scores(worse)
    lead = agreement(better) - agreement(worse)
    generator = np.random.default_rng(seed)
    as_large = 0
    for _ in range(samples):
        swapped = (generator.random(int(agreement.clusters.max()) + 1) < 0.5)[agreement.clusters]
        shuffled = agreement(np.where(swapped, worse, better)) - agreement(
            np.where(swapped, better, worse)
        )
        as_large += not shuffled < lead - _TIE  # an undefined shuffle is no evidence
    return (as_large + 1) / (samples + 1)


def williams_p(human: Floats, better: Floats, worse: Floats) -> float | None:
    """One-sided test between two Pearson correlations that share a side (Williams 1959). None below four rows."""
    from scipy.special import stdtr

    n = len(human)
    if n < 4:
        return None
    r12, r13, r23 = np.asarray(np.corrcoef([human, better, worse]))[np.triu_indices(3, 1)].tolist()
    k = max(0.0, 1 - r12**2 - r13**2 - r23**2 + 2 * r12 * r13 * r23)
    variance = 2 * k * (n - 1) / (n - 3) + ((r12 + r13) / 2) ** 2 * (1 - r23) ** 3
    if 1 - abs(r23) < _TIE or variance <= 0:  # one metric is the other on another scale
        return 0.5 if r23 > 0 else None
    t = (r12 - r13) * math.sqrt((n - 1) * (1 + r23) / variance)
    return float(stdtr(n - 3, -t))
