"""Statistics of agreement between human scores and a metric's: correlations and accuracies.

A row is one thing that both have scored, such as a translation, and each array has one entry for
each row. `groups` numbers the rows' groups from 0, and a statistic is computed within each group,
such as the translations of one segment. Higher scores are better on both sides.

A statistic is returned as a function of row weights, which say how often a bootstrap sample holds
each row. The sorting is then done once for all the samples.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from mttune.support.arrays import Floats, Ints, ratio, starts_of
from mttune.support.jit import Kernel

# Maps row weights to the statistic of each group, which is NaN where it is undefined.
WeightedStatistic: TypeAlias = Callable[[Floats], Floats]

_CONSTANT_TOLERANCE = 1e-12  # scores that vary by less than this share of their mean are constant

# The columns of `count_pairs`'s counts.
_CONCORDANT = 0
_DISCORDANT = 1
_ONLY_HUMAN_TIES = 2
_ONLY_METRIC_TIES = 3
_BOTH_TIE = 4
_PAIR_KINDS = 5

# With more pairs than this, the tie threshold is chosen on a sample. The accuracy stays exact.
_CALIBRATION_PAIRS = 200_000
_GAP_BINS = 1024  # in the histogram that narrows the search for the tie threshold
_SUM_TOLERANCE = 1e-11  # sums of gains in accuracy that are this close are equal but for rounding


def group_sums(values: Floats, groups: Ints) -> Floats:
    """Return the sum of the values in each group."""
    # One group is the usual case, and a plain sum is far faster. Testing the last row first
    # usually saves a pass over the rest.
    if not groups[-1] and not groups.any():
        return np.array([values.sum()], float)
    return np.asarray(np.bincount(groups, values), float)


def group_means(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """Return the weighted mean of each group, or 0 for a group with no weight."""
    return ratio(group_sums(values * weights, groups), group_sums(weights, groups))


def normalised_deviations(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """Return each value less its group's mean, scaled to a weighted norm of 1 in each group.

    The rows of a constant group are NaN.
    """
    means = group_means(values, groups, weights)
    deviations = values - means[groups]
    norms = np.sqrt(group_sums(weights * deviations**2, groups))
    varies = norms > _CONSTANT_TOLERANCE * np.abs(means) * np.sqrt(group_sums(weights, groups))
    return deviations / np.where(varies, norms, np.nan)[groups]


def _weighted_pearson(human: Floats, metric: Floats, groups: Ints, weights: Floats) -> Floats:
    products = normalised_deviations(human, groups, weights)
    products *= normalised_deviations(metric, groups, weights)
    return np.clip(group_sums(weights * products, groups), -1, 1)


def pearson(human: Floats, metric: Floats, groups: Ints) -> WeightedStatistic:
    """Return Pearson's correlation in each group, as a function of row weights."""
    return lambda weights: _weighted_pearson(human, metric, groups, weights)


def spearman(human: Floats, metric: Floats, groups: Ints) -> WeightedStatistic:
    """Return Spearman's rank correlation in each group, as a function of row weights."""
    human_order = dense_ranks(human, groups)
    metric_order = dense_ranks(metric, groups)

    def rho(weights: Floats) -> Floats:
        human_ranks = mid_ranks(human_order, weights)
        metric_ranks = mid_ranks(metric_order, weights)
        return _weighted_pearson(human_ranks, metric_ranks, groups, weights)

    return rho


def dense_ranks(values: Floats, groups: Ints) -> Ints:
    """Return ranks 0, 1, 2... by group and then by value. Ties within a group share a rank."""
    order = np.lexsort((values, groups))
    starts_new_rank = (np.diff(values[order]) != 0) | (np.diff(groups[order]) != 0)
    ranks = np.zeros(len(values), np.int64)
    ranks[order[1:]] = np.cumsum(starts_new_rank)
    return ranks


def mid_ranks(dense: Ints, weights: Floats) -> Floats:
    """Turn dense ranks into ranks in which tied rows share their mean, counting rows by weight.

    The ranks of each group are off by a constant, which correlations ignore.
    """
    tie_sizes = group_sums(weights, dense)
    return np.asarray((np.cumsum(tie_sizes) - tie_sizes / 2)[dense])


@Kernel
def count_pairs(
    ranks: Ints, metric: Floats, groups: Ints, weights: Floats, epsilon: float, counts: Floats
) -> None:
    """Count each group's concordant, discordant and tied pairs of rows, in O(n log n) steps.

    The rows must be sorted by group and then by `metric`. `ranks` are the dense ranks of the human
    scores. Metric scores within `epsilon` of each other are tied. A pair counts as the product of
    its rows' `weights`. The result is added to `counts`, which is (groups, _PAIR_KINDS).

    Each row is paired with all earlier rows at once. Those from `window_start` on have a metric
    score that ties with the row's. Those before it have a lower one, and are held in a Fenwick tree
    (binary indexed tree), which gives their total weight below any human rank.
    """
    size = len(ranks)
    tree = np.zeros(size + 1)  # node `rank + 1` is the first that covers `rank`
    lower_by_rank = np.zeros(size)  # the weight of the rows before the window, by human rank
    tied_by_rank = np.zeros(size)  # the same for the rows in the window
    lower_weight = 0.0  # of this group's rows before the window
    tied_weight = 0.0  # of the rows in the window
    earlier_groups_weight = 0.0
    window_start = 0
    for row in range(size):
        group = groups[row]

        # Move the rows that no longer tie with this one from the window to the tree.
        while window_start < row and (
            groups[window_start] != group or metric[row] - metric[window_start] > epsilon
        ):
            moved_rank = ranks[window_start]
            moved_weight = weights[window_start]
            tied_by_rank[moved_rank] -= moved_weight
            lower_by_rank[moved_rank] += moved_weight
            tied_weight -= moved_weight
            lower_weight += moved_weight
            node = moved_rank + 1
            while node <= size:
                tree[node] += moved_weight
                node += node & -node
            window_start += 1
        if row and groups[row - 1] != group:
            earlier_groups_weight += lower_weight
            lower_weight = 0.0

        # Sum the tree's rows with a lower human rank. That includes all earlier groups, since
        # their ranks are below this group's, so their weight is subtracted.
        rank = ranks[row]
        concordant = -earlier_groups_weight
        node = rank
        while node > 0:
            concordant += tree[node]
            node -= node & -node

        weight = weights[row]
        counts[group, _CONCORDANT] += weight * concordant
        counts[group, _DISCORDANT] += weight * (lower_weight - concordant - lower_by_rank[rank])
        counts[group, _ONLY_HUMAN_TIES] += weight * lower_by_rank[rank]
        counts[group, _ONLY_METRIC_TIES] += weight * (tied_weight - tied_by_rank[rank])
        counts[group, _BOTH_TIE] += weight * tied_by_rank[rank]

        # The row itself joins the window.
        tied_by_rank[rank] += weight
        tied_weight += weight


def _pair_counter(
    human: Floats, metric: Floats, groups: Ints, epsilon: float
) -> Callable[[Floats], Floats]:
    """Return a function from row weights to the counts of `count_pairs`, as (kinds, groups).

    Metric scores within `epsilon` of each other are tied.
    """
    order = np.lexsort((metric, groups))
    sorted_ranks = dense_ranks(human, groups)[order]
    sorted_metric = metric[order]
    sorted_groups = groups[order]
    # `for_work` compiles the kernel only for a large job. It runs for each bootstrap sample or
    # trial, so the work is put at that of 1,000 calls.
    kernel = count_pairs.for_work(1000 * len(order))

    def pair_counts(weights: Floats) -> Floats:
        counts = np.zeros((int(groups.max()) + 1, _PAIR_KINDS))
        kernel(sorted_ranks, sorted_metric, sorted_groups, weights[order], epsilon, counts)
        return counts.T

    return pair_counts


def kendall(human: Floats, metric: Floats, groups: Ints) -> WeightedStatistic:
    """Return Kendall's tau-b in each group, as a function of row weights."""
    pair_counts = _pair_counter(human, metric, groups, 0.0)

    def tau(weights: Floats) -> Floats:
        counts = pair_counts(weights)
        untied = counts[_CONCORDANT] + counts[_DISCORDANT]
        ordered_by_metric = untied + counts[_ONLY_HUMAN_TIES]
        ordered_by_humans = untied + counts[_ONLY_METRIC_TIES]
        net_concordant = counts[_CONCORDANT] - counts[_DISCORDANT]
        return ratio(net_concordant, np.sqrt(ordered_by_metric * ordered_by_humans), np.nan)

    return tau


def pairwise_accuracy(
    human: Floats, metric: Floats, groups: Ints, epsilon: float = 0.0
) -> WeightedStatistic:
    """Return the share of pairs that the metric orders, or ties, as people do (Kocmi et al. 2021).

    Metric scores within `epsilon` of each other are tied.
    """
    pair_counts = _pair_counter(human, metric, groups, epsilon)

    def accuracy(weights: Floats) -> Floats:
        counts = pair_counts(weights)
        return ratio(counts[_CONCORDANT] + counts[_BOTH_TIE], counts.sum(axis=0), np.nan)

    return accuracy


def calibrated_accuracy(human: Floats, metric: Floats, groups: Ints) -> WeightedStatistic:
    """Return pairwise accuracy with tie calibration (Deutsch et al. 2023).

    The tie threshold is chosen once, on all the rows, and stays fixed whatever the weights.
    """
    return pairwise_accuracy(human, metric, groups, _tie_threshold(human, metric, groups))


def _tie_threshold(human: Floats, metric: Floats, groups: Ints) -> float:
    """Return the smallest tie threshold that maximises the metric's pairwise accuracy.

    Two metric scores count as tied if they differ by no more than the threshold.
    """
    if dense_ranks(human, groups).max() == len(human) - 1:
        return 0.0  # no human scores are tied, so calling a pair a tie never helps

    # List the candidate thresholds, each with the accuracy that is gained by tying its pairs.
    first, second, shares = _pairs_within(tuple(np.bincount(groups).tolist()))
    by_group = np.argsort(groups, kind="stable")
    gaps = np.empty(len(first) + 1)
    gains = np.empty(len(first) + 1)
    # The kernel is compiled only if this estimate of the work is large.
    kernel = _threshold_candidates.for_work(100 * len(first))
    count = kernel(human[by_group], metric[by_group], first, second, shares, gaps, gains)

    # A threshold ties every pair with a gap up to it, so its total gain is a cumulative sum.
    by_gap = np.argsort(gaps[:count])
    thresholds = gaps[by_gap]
    total_gains = np.cumsum(gains[by_gap])

    # Pairs with equal gaps are tied together or not at all, so only the last of them counts.
    equals_next = thresholds[:-1] == thresholds[1:]
    total_gains[:-1][equals_next] = -np.inf
    is_best = total_gains >= total_gains.max() - _SUM_TOLERANCE
    return float(thresholds[np.argmax(is_best)])


@Kernel
def _threshold_candidates(
    human: Floats,
    metric: Floats,
    first: Ints,
    second: Ints,
    shares: Floats,
    gaps: Floats,
    gains: Floats,
) -> int:
    """Write candidate tie thresholds to `gaps` and `gains`, unsorted, and return their number.

    Pair `i` is the rows `first[i]` and `second[i]`, and is worth `shares[i]` of its group's
    accuracy. Its gap is the distance between its metric scores, and its gain is the change in
    accuracy from calling it a tie. Both outputs need room for one entry more than there are pairs.

    Sorting every pair is slow. So the gaps are put in a histogram, and each bin that cannot hold
    the best threshold is merged into one entry.
    """
    bins_per_gap = (_GAP_BINS - 1) / max(metric.max() - metric.min(), 1e-300)
    net_gains = np.zeros(_GAP_BINS)
    positive_gains = np.zeros(_GAP_BINS)
    widest_gaps = np.full(_GAP_BINS, -1.0)  # -1 for an empty bin
    for pair in range(len(first)):
        human_difference = human[first[pair]] - human[second[pair]]
        metric_difference = metric[first[pair]] - metric[second[pair]]
        gaps[pair] = abs(metric_difference)
        # Calling a pair a tie wins it if people tie it, and loses it if it was concordant.
        is_won = human_difference == 0
        is_lost = human_difference * metric_difference > 0
        gains[pair] = (int(is_won) - int(is_lost)) * shares[pair]

        bin_index = int(gaps[pair] * bins_per_gap)
        net_gains[bin_index] += gains[pair]
        positive_gains[bin_index] += max(gains[pair], 0.0)
        widest_gaps[bin_index] = max(widest_gaps[bin_index], gaps[pair])

    # Within a bin, the total gain is at most that of the earlier bins plus the bin's positive
    # gains. If that is below the total at the end of some bin, the best threshold is elsewhere.
    total_gains = np.cumsum(net_gains)
    upper_bounds = total_gains - net_gains + positive_gains
    may_hold_best = upper_bounds >= total_gains.max() - _SUM_TOLERANCE

    count = 0
    for pair in range(len(first)):
        if may_hold_best[int(gaps[pair] * bins_per_gap)]:
            gaps[count] = gaps[pair]
            gains[count] = gains[pair]
            count += 1
    for bin_index in range(_GAP_BINS):
        if widest_gaps[bin_index] >= 0 and not may_hold_best[bin_index]:
            gaps[count] = widest_gaps[bin_index]
            gains[count] = net_gains[bin_index]
            count += 1

    # A threshold of 0 is always a candidate.
    gaps[count] = 0.0
    gains[count] = 0.0
    return count + 1


@lru_cache(maxsize=16)
def _pairs_within(sizes: tuple[int, ...]) -> tuple[Ints, Ints, Floats]:
    """Return the pairs of rows within consecutive groups of these sizes, or a fixed sample of them.

    The result is each pair's first row, its second row, and its share of its group's pairs.
    """
    group_sizes = np.repeat(sizes, sizes)  # for each row
    group_ends = np.repeat(np.cumsum(sizes), sizes)
    later_row_counts = group_ends - np.arange(len(group_sizes)) - 1

    # Number the pairs so that those whose first row is `r` start at `pair_starts[r]`.
    pair_starts = starts_of(later_row_counts)
    pair_count = pair_starts[-1]
    if pair_count > _CALIBRATION_PAIRS:
        pairs = np.sort(np.random.default_rng(0).integers(pair_count, size=_CALIBRATION_PAIRS))
    else:
        pairs = np.arange(pair_count)

    first = np.searchsorted(pair_starts, pairs, side="right") - 1
    second = first + 1 + pairs - pair_starts[first]
    shares = 2 / (group_sizes[first] * (group_sizes[first] - 1.0))
    return first, second, shares


def best_worst_hits(human: Floats, metric: Floats, groups: Ints) -> dict[str, Floats]:
    """Return, for each group, whether the metric picks people's best row, their worst, and both.

    The keys are "best", "worst" and "both" (Banchs and Li 2011). Where the metric ties, it gets the
    probability that a random pick among its ties is right. A group whose human scores are all equal
    is NaN.
    """
    sizes = np.bincount(groups)
    metric_top = _is_group_maximum(metric, groups)
    metric_bottom = _is_group_maximum(-metric, groups)
    human_top = _is_group_maximum(human, groups)
    human_bottom = _is_group_maximum(-human, groups)
    top_counts = group_sums(metric_top, groups)
    bottom_counts = group_sums(metric_bottom, groups)

    best = ratio(group_sums(metric_top * human_top, groups), top_counts)
    worst = ratio(group_sums(metric_bottom * human_bottom, groups), bottom_counts)
    # Where the metric ties every row, the second random pick is made from one row fewer.
    both = best * worst * np.where(top_counts == sizes, ratio(sizes, sizes - 1), 1.0)

    is_all_tied = group_sums(human_top, groups) == sizes
    hits = {"best": best, "worst": worst, "both": both}
    return {name: np.where(is_all_tied, np.nan, values) for name, values in hits.items()}


def _is_group_maximum(values: Floats, groups: Ints) -> Floats:
    """Return 1.0 for each row that has its group's highest value, and 0.0 for the others."""
    maxima = np.full(int(groups.max()) + 1, -np.inf)
    np.maximum.at(maxima, groups, values)
    return np.asarray(values == maxima[groups], float)


def soft_accuracy(
    human: Floats, metric: Floats, systems: Ints, segments: Ints
) -> WeightedStatistic:
    """Return soft pairwise accuracy (Thompson et al. 2024), as a function of row weights.

    There is a value for each pair of systems, in the order of `np.triu_indices`: 1 less the
    distance between the p-value from the human scores and that from the metric's. The p-value is
    the normal approximation to a one-sided paired permutation test, on the segments that both
    systems have. A pair with no such segment is NaN. `systems` and `segments` number each row's
    system and segment from 0.
    """
    # Lay the rows out in a table of (systems, segments).
    system_count = int(systems.max()) + 1
    segment_count = int(segments.max()) + 1
    shape = (system_count, segment_count)
    cells = systems * segment_count + segments
    row_counts = np.bincount(cells, minlength=math.prod(shape)).reshape(shape)
    first, second = np.triu_indices(system_count, 1)
    is_shared = (row_counts[first] > 0) & (row_counts[second] > 0)

    def paired_differences(scores: Floats) -> Floats:
        """Return (pairs of systems, segments), with 0 where either system lacks the segment."""
        sums = np.bincount(cells, scores, math.prod(shape)).reshape(shape)
        means = ratio(sums, row_counts)
        return np.asarray((means[first] - means[second]) * is_shared)

    differences = np.array([paired_differences(human), paired_differences(metric)])
    squared_differences = differences**2

    def accuracy(weights: Floats) -> Floats:
        segment_weights = ratio(group_sums(weights, segments), np.bincount(segments))
        # With random signs, the sum of the differences has the sum of their squares as variance.
        stds = np.sqrt(squared_differences @ segment_weights)
        z_scores = ratio(differences @ segment_weights, stds)
        # The upper tail of the standard normal distribution.
        human_p, metric_p = np.vectorize(math.erfc, otypes=[float])(z_scores / math.sqrt(2)) / 2
        has_segments = is_shared @ segment_weights > 0
        return np.where(has_segments, 1 - np.abs(human_p - metric_p), np.nan)

    return accuracy
