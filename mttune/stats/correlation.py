"""Correlations within each group of rows, and statistics that compare pairs of rows or pick a group's best and worst.

A statistic takes the two sides' scores and each row's group, and returns a function of how often each row counts.
Sorting is then done once for all of a bootstrap's draws.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from mttune.support.arrays import Floats, Ints, ratio, starts_of
from mttune.support.jit import Kernel

# Row weights to each group's value, which is NaN where it is undefined.
Weighted: TypeAlias = Callable[[Floats], Floats]

_ROUNDING = 1e-12  # scores that differ by less than this share of their size do not vary

_CALIBRATION_PAIRS = (
    200_000  # past this many, the tie threshold is chosen on a sample; the count stays exact
)
_BINS = 1024
_SUM_ROUNDING = 1e-11


def group_sums(values: Floats, groups: Ints) -> Floats:
    if (
        not groups[-1] and not groups.any()
    ):  # the usual case of one group, which a plain sum does far faster
        return np.array([values.sum()], float)
    return np.asarray(np.bincount(groups, values), float)


def group_means(values: Floats, groups: Ints, weights: Floats) -> Floats:
    return ratio(group_sums(values * weights, groups), group_sums(weights, groups))


def unit_deviations(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """Deviations from the group's mean, scaled to length 1 in each group; NaN in a group that is constant."""
    means = group_means(values, groups, weights)
    deviations = values - means[groups]
    lengths = np.sqrt(group_sums(weights * deviations**2, groups))
    varies = lengths > _ROUNDING * np.abs(means) * np.sqrt(group_sums(weights, groups))
    return deviations / np.where(varies, lengths, np.nan)[groups]


def _pearson(human: Floats, metric: Floats, groups: Ints, weights: Floats) -> Floats:
    products = unit_deviations(human, groups, weights) * unit_deviations(metric, groups, weights)
    return np.clip(group_sums(weights * products, groups), -1, 1)


def pearson(human: Floats, metric: Floats, groups: Ints) -> Weighted:
    return lambda weights: _pearson(human, metric, groups, weights)


def spearman(human: Floats, metric: Floats, groups: Ints) -> Weighted:
    sides = dense_ranks(human, groups), dense_ranks(metric, groups)
    return lambda weights: _pearson(
        mid_ranks(sides[0], weights), mid_ranks(sides[1], weights), groups, weights
    )


def dense_ranks(values: Floats, groups: Ints) -> Ints:
    """0, 1, 2... in order of group and then of value, with ties sharing a number."""
    order = np.lexsort((values, groups))
    steps = (np.diff(values[order]) != 0) | (np.diff(groups[order]) != 0)
    ranks = np.zeros(len(values), np.int64)
    ranks[order[1:]] = np.cumsum(steps)
    return ranks


def mid_ranks(dense: Ints, weights: Floats) -> Floats:
    """Ranks in which ties share their mean, up to a shift that correlations ignore."""
    sizes = group_sums(weights, dense)
    return np.asarray((np.cumsum(sizes) - sizes / 2)[dense])


@Kernel
def count_pairs(
    ranks: Ints, metric: Floats, groups: Ints, weights: Floats, epsilon: float, counts: Floats
) -> None:
    """Add up each group's pairs: concordant, discordant, tied for people alone, the metric alone, and both.

    Rows are sorted by group and metric score; `ranks` are people's dense ranks. The metric ties scores
    within `epsilon`. Rows that it puts clearly lower wait in a Fenwick tree, so this takes n log n steps.
    """
    size = len(ranks)
    tree, lower, tied = np.zeros(size + 1), np.zeros(size), np.zeros(size)
    edge, lower_weight, tied_weight, earlier_groups = 0, 0.0, 0.0, 0.0
    for row in range(size):
        group = groups[row]
        while edge < row and (groups[edge] != group or metric[row] - metric[edge] > epsilon):
            node, weight = ranks[edge] + 1, weights[edge]
            tied[node - 1] -= weight
            lower[node - 1] += weight
            tied_weight -= weight
            lower_weight += weight
            while node <= size:
                tree[node] += weight
                node += node & -node
            edge += 1
        if row and groups[row - 1] != group:
            earlier_groups += lower_weight
            lower_weight = 0.0
        node = rank = ranks[row]
        concordant = -earlier_groups  # all their ranks are below this group's
        while node > 0:
            concordant += tree[node]
            node -= node & -node
        weight = weights[row]
        counts[group, 0] += weight * concordant
        counts[group, 1] += weight * (lower_weight - concordant - lower[rank])
        counts[group, 2] += weight * lower[rank]
        counts[group, 3] += weight * (tied_weight - tied[rank])
        counts[group, 4] += weight * tied[rank]
        tied[rank] += weight
        tied_weight += weight


def _pair_counts(human: Floats, metric: Floats, groups: Ints, epsilon: float) -> Weighted:
    order = np.lexsort((metric, groups))
    in_order = dense_ranks(human, groups)[order], metric[order], groups[order]
    count = count_pairs.for_work(1000 * len(order))  # it is called for each draw or trial

    def counted(weights: Floats) -> Floats:
        counts = np.zeros((int(groups.max()) + 1, 5))
        count(*in_order, weights[order], epsilon, counts)
        return counts.T

    return counted


def kendall(human: Floats, metric: Floats, groups: Ints) -> Weighted:
    """Kendall's tau-b."""
    counted = _pair_counts(human, metric, groups, 0.0)

    def tau(weights: Floats) -> Floats:
        concordant, discordant, human_ties, metric_ties, _ = counted(weights)
        untied = concordant + discordant
        return ratio(
            concordant - discordant, np.sqrt((untied + human_ties) * (untied + metric_ties)), np.nan
        )

    return tau


def pairwise_accuracy(
    human: Floats, metric: Floats, groups: Ints, epsilon: float = 0.0
) -> Weighted:
    """The share of pairs that the metric orders, or ties, as people do (Kocmi et al. 2021)."""
    counted = _pair_counts(human, metric, groups, epsilon)

    def accuracy(weights: Floats) -> Floats:
        counts = counted(weights)
        return ratio(counts[0] + counts[4], counts.sum(axis=0), np.nan)

    return accuracy


def calibrated_accuracy(human: Floats, metric: Floats, groups: Ints) -> Weighted:
    """Pairwise accuracy at the tie threshold that suits the metric best (Deutsch et al. 2023)."""
    return pairwise_accuracy(human, metric, groups, _tie_threshold(human, metric, groups))


def _tie_threshold(human: Floats, metric: Floats, groups: Ints) -> float:
    if dense_ranks(human, groups).max() == len(human) - 1:
        return 0.0  # people tie nothing
    first, second, shares = _pairs_within(tuple(np.bincount(groups).tolist()))
    order = np.argsort(groups, kind="stable")
    gaps, gains = np.empty((2, len(first) + 1))
    count = _contenders.for_work(100 * len(first))(
        human[order], metric[order], first, second, shares, gaps, gains
    )
    gaps, gains = gaps[:count], gains[:count]
    by_gap = np.argsort(gaps)
    thresholds, totals = gaps[by_gap], np.cumsum(gains[by_gap])
    totals[:-1][
        thresholds[:-1] == thresholds[1:]
    ] = -np.inf  # equal gaps are tied together or not at all
    return float(thresholds[np.argmax(totals >= totals.max() - _SUM_ROUNDING)])


@Kernel
def _contenders(
    human: Floats,
    metric: Floats,
    first: Ints,
    second: Ints,
    shares: Floats,
    gaps: Floats,
    gains: Floats,
) -> int:
    """Write the pairs whose gap could be the best threshold, with what tying each gains, and return their number.

    Sorting every pair is slow. So they are put in bins, and a bin that cannot hold the best stands as one entry.
    """
    scale = (_BINS - 1) / max(metric.max() - metric.min(), 1e-300)
    net, wins, widest = np.zeros(_BINS), np.zeros(_BINS), np.full(_BINS, -1.0)
    for pair in range(len(first)):
        human_gap, gap = (
            human[first[pair]] - human[second[pair]],
            metric[first[pair]] - metric[second[pair]],
        )
        # Calling a pair a tie wins it if people tie it, and loses it if it was concordant.
        gaps[pair], gains[pair] = (
            abs(gap),
            (int(human_gap == 0) - int(human_gap * gap > 0)) * shares[pair],
        )
        place = int(gaps[pair] * scale)
        net[place] += gains[pair]
        wins[place] += max(gains[pair], 0.0)
        widest[place] = max(widest[place], gaps[pair])
    totals = np.cumsum(net)
    is_open = totals - net + wins >= totals.max() - _SUM_ROUNDING
    count = 0
    for pair in range(len(first)):
        if is_open[int(gaps[pair] * scale)]:
            gaps[count], gains[count] = gaps[pair], gains[pair]
            count += 1
    for place in range(_BINS):
        if widest[place] >= 0 and not is_open[place]:
            gaps[count], gains[count] = widest[place], net[place]
            count += 1
    gaps[count], gains[count] = 0.0, 0.0
    return count + 1


@lru_cache(maxsize=16)
def _pairs_within(sizes: tuple[int, ...]) -> tuple[Ints, Ints, Floats]:
    """Pairs of rows within consecutive groups of these sizes, and each pair's share of its group.

    All of them, or a fixed sample where they are too many.
    """
    group_size = np.repeat(sizes, sizes)
    later_rows = np.repeat(np.cumsum(sizes), sizes) - np.arange(len(group_size)) - 1
    starts = starts_of(later_rows)
    pairs = np.arange(min(starts[-1], _CALIBRATION_PAIRS))
    if starts[-1] > _CALIBRATION_PAIRS:
        pairs = np.sort(np.random.default_rng(0).integers(starts[-1], size=_CALIBRATION_PAIRS))
    first = np.searchsorted(starts, pairs, side="right") - 1
    return (
        first,
        first + 1 + pairs - starts[first],
        2 / (group_size[first] * (group_size[first] - 1.0)),
    )


def extreme_hits(human: Floats, metric: Floats, groups: Ints) -> dict[str, Floats]:
    """For each group, whether the metric picks people's best, their worst, and both (Banchs and Li 2011).

    A metric that ties gets the credit of a blind pick. A group that people tie throughout is NaN.
    """
    sizes = np.bincount(groups)
    top, bottom = _at_peak(metric, groups), _at_peak(-metric, groups)
    human_top, human_bottom = _at_peak(human, groups), _at_peak(-human, groups)
    best = ratio(group_sums(top * human_top, groups), group_sums(top, groups))
    worst = ratio(group_sums(bottom * human_bottom, groups), group_sums(bottom, groups))
    # Where the metric ties everything, the second blind pick is made from one row fewer.
    both = best * worst * np.where(group_sums(top, groups) == sizes, ratio(sizes, sizes - 1), 1.0)
    undecided = group_sums(human_top, groups) == sizes
    hits = {"best": best, "worst": worst, "both": both}
    return {name: np.where(undecided, np.nan, values) for name, values in hits.items()}


def _at_peak(values: Floats, groups: Ints) -> Floats:
    peaks = np.full(int(groups.max()) + 1, -np.inf)
    np.maximum.at(peaks, groups, values)
    return np.asarray(values == peaks[groups], float)


def soft_accuracy(human: Floats, metric: Floats, systems: Ints, segments: Ints) -> Weighted:
    """For each pair of systems, 1 less the gap between people's and the metric's p-values (Thompson et al. 2024).

    The p-value is that of a paired permutation test on the segments both systems have, in its normal limit.
    """
    shape = int(systems.max()) + 1, int(segments.max()) + 1
    cells = systems * shape[1] + segments
    present = np.bincount(cells, minlength=math.prod(shape)).reshape(shape)
    first, second = np.triu_indices(shape[0], 1)
    shared = (present[first] > 0) & (present[second] > 0)
    sums = (np.bincount(cells, side, math.prod(shape)).reshape(shape) for side in (human, metric))
    gaps = np.array(
        [
            (means[first] - means[second]) * shared
            for means in (ratio(each, present) for each in sums)
        ]
    )
    squares = gaps**2

    def accuracy(weights: Floats) -> Floats:
        counts = ratio(group_sums(weights, segments), np.bincount(segments))
        deviates = ratio(gaps @ counts, np.sqrt(squares @ counts))
        human_p, metric_p = np.vectorize(math.erfc, otypes=[float])(deviates / math.sqrt(2)) / 2
        return np.where(shared @ counts > 0, 1 - np.abs(human_p - metric_p), np.nan)

    return accuracy
