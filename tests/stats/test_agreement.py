from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from mttune.stats import correlation
from mttune.stats.agreement import Agreement, bootstrap_agreement, permutation_p, williams_p

SCIPY = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}
# Human score, metric score, group, weight: few values, so that ties are common.
ROWS = st.lists(
    st.tuples(*(st.integers(0, most) for most in (3, 6, 2, 3))), min_size=2, max_size=25
)


def columns(rows):
    human, metric, groups, weights = np.array(rows).T
    return human / 1, metric / 1, np.unique(groups, return_inverse=True)[1], weights / 1


def select_segments(statistic, human, groups=None):
    rows = np.arange(len(human))
    return Agreement(
        statistic,
        "segment",
        np.asarray(human, float),
        rows,
        0 * rows if groups is None else groups,
        rows,
    )


@pytest.mark.parametrize("name", SCIPY)
@given(ROWS)
def test_grouped_correlations_match_scipy(name, rows):
    human, metric, groups, _ = columns(rows)
    sides = [(human[groups == group], metric[groups == group]) for group in set(groups)]
    defined = [SCIPY[name](*pair).statistic for pair in sides if all(map(np.ptp, pair))]
    assert select_segments(name, human, groups)(metric) == approx(
        np.mean(defined) if defined else np.nan, nan_ok=True
    )


@pytest.mark.parametrize("name", SCIPY)
@given(ROWS)
def test_a_weight_repeats_its_row(name, rows):
    human, metric, _, weights = columns(rows)
    repeated = [np.repeat(side, weights.astype(int)) for side in (human, metric)]
    varies = weights.any() and all(map(np.ptp, repeated))
    expected = SCIPY[name](*repeated).statistic if varies else np.nan
    assert select_segments(name, human).weighted(metric)(weights) == approx(expected, nan_ok=True)


def kind_of_pair(human_gap, metric_gap, epsilon):
    if abs(metric_gap) <= epsilon:
        return 4 if human_gap == 0 else 3
    return 2 if human_gap == 0 else int(human_gap * metric_gap < 0)


@pytest.mark.parametrize("compiled", [False, True])
@given(ROWS, st.integers(0, 3))
def test_the_kernel_counts_as_brute_force_does(compiled, rows, epsilon):
    human, metric, groups, weights = columns(sorted(rows, key=lambda row: (row[2], row[1])))
    expected, counts = np.zeros((2, groups.max() + 1, 5))
    for a, b in combinations(range(len(rows)), 2):
        if groups[a] == groups[b]:
            kind = kind_of_pair(human[a] - human[b], metric[a] - metric[b], epsilon)
            expected[groups[a], kind] += weights[a] * weights[b]
    kernel = correlation.count_pairs._version(compiled)
    kernel(correlation.dense_ranks(human, groups), metric, groups, weights, float(epsilon), counts)
    assert counts.tolist() == expected.tolist()


@given(ROWS)
def test_tie_calibration_finds_the_best_threshold(rows):
    human, metric, groups, _ = columns(rows)
    by_group = [list(combinations(np.flatnonzero(groups == group), 2)) for group in set(groups)]

    def accuracy(epsilon):
        kinds = [
            [kind_of_pair(human[a] - human[b], metric[a] - metric[b], epsilon) for a, b in own]
            for own in by_group
        ]
        shares = [np.isin(own, (0, 4)).mean() for own in kinds if own]
        return np.mean(shares) if shares else np.nan

    assert select_segments("accuracy", human, groups)(metric) == approx(
        max(map(accuracy, range(7))), nan_ok=True
    )


def test_a_sampled_threshold_is_nearly_the_best(monkeypatch):
    generator = np.random.default_rng(0)
    human = generator.integers(3, size=1000).astype(float)
    metric = human + generator.normal(0, 0.5, 1000)
    sampled = select_segments("accuracy", human)(metric)
    monkeypatch.setattr(correlation, "_CALIBRATION_PAIRS", 10**6)
    monkeypatch.setattr(correlation, "_pairs_within", correlation._pairs_within.__wrapped__)
    assert 0 < select_segments("accuracy", human)(metric) - sampled < 2e-4


def test_picks_of_best_and_worst():
    human, groups = np.array([3.0, 2, 1] * 2 + [1, 1]), np.array([0, 0, 0, 1, 1, 1, 2, 2])
    metric = np.array([9.0, 5, 1, 9, 1, 5, 1, 2])
    assert [select_segments(name, human, groups)(metric) for name in ("best", "worst", "both")] == [
        1,
        0.5,
        0.5,
    ]


def test_a_constant_metric_picks_at_banchs_and_lis_chance_level():
    picks = [select_segments(name, [1, 2, 3, 4])(np.zeros(4)) for name in ("best", "worst", "both")]
    assert picks == approx([0.25, 0.25, 0.0833], abs=1e-4)


def test_soft_accuracy_matches_sampled_permutation_tests():
    generator = np.random.default_rng(1)
    human, metric = generator.normal(np.array([0, 0.1, 0.3])[:, None], 1, (2, 3, 80))

    def p(side, a, b):
        gaps = (side[a] - side[b],)
        return stats.permutation_test(
            gaps, np.sum, permutation_type="samples", alternative="greater", random_state=0
        ).pvalue

    expected = 1 - np.mean(
        [abs(p(human, *pair) - p(metric, *pair)) for pair in combinations(range(3), 2)]
    )
    systems, segments = np.indices((3, 80)).reshape(2, -1)
    agreement = Agreement("soft_accuracy", "system", human.ravel(), systems, 0 * systems, segments)
    assert agreement(metric.ravel()) == approx(expected, abs=0.01)


def test_the_bootstrap_interval_is_near_fishers():
    generator = np.random.default_rng(2)
    human = generator.normal(size=500)
    metric = human + generator.normal(size=500)
    draws = bootstrap_agreement(select_segments("pearson", human), [metric], 1000, 0)
    fisher = stats.pearsonr(human, metric).confidence_interval()
    assert np.quantile(draws, [0.025, 0.975]).tolist() == approx(list(fisher), abs=0.015)


def test_both_tests_find_a_better_metric_and_not_an_equal_one():
    generator = np.random.default_rng(3)
    human = generator.normal(size=200)
    good, poor = human + generator.normal(0, [[0.5], [2]], (2, 200))
    agreement = select_segments("pearson", human)
    assert (
        max(permutation_p(agreement, good, 100 * poor, 300, 0), williams_p(human, good, poor))
        < 0.01
    )
    assert (
        min(permutation_p(agreement, good, 3 * good, 300, 0), williams_p(human, good, 3 * good))
        >= 0.5
    )
