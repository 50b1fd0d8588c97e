"""Pearson's and Spearman's correlations, within each group of rows.

Here and in `pairs`, a statistic takes the two sides' scores and each row's group, and returns a function
of how often each row counts. Sorting is then done once for all of a bootstrap's draws.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mttune.support.arrays import Floats, Ints, ratio

# Row weights to each group's value, which is NaN where it is undefined.
Weighted: TypeAlias = Callable[[Floats], Floats]

_ROUNDING = 1e-12  # scores that differ by less than this share of their size do not vary


def group_sums(values: Floats, groups: Ints) -> Floats:
    if not groups[-1] and not groups.any():  # the usual case of one group, which a plain sum does far faster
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
    return lambda weights: _pearson(mid_ranks(sides[0], weights), mid_ranks(sides[1], weights), groups, weights)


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
