from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mttune.stats.significance import (
    bootstrap_scores,
    differs_significantly,
    holm,
    percentile_interval,
    randomisation_p,
)


def rate(totals):
    return totals[..., 0] / totals[..., 1]


def as_statistics(values):
    return np.column_stack([values, np.ones(len(values))])


rows = st.tuples(st.integers(0, 4), st.integers(1, 3), st.integers(0, 4), st.integers(1, 3))


@given(st.lists(rows, min_size=1, max_size=7), st.sampled_from([0, 1, -1]))
def test_randomisation_matches_trying_every_swap(table, direction):
    baseline, system = np.hsplit(np.array(table, float), 2)
    sizes = []
    for swaps in product([False, True], repeat=len(table)):
        swapped = np.array(swaps)[:, None]
        delta = rate(np.where(swapped, baseline, system).sum(0)) - rate(
            np.where(swapped, system, baseline).sum(0)
        )
        sizes.append(direction * delta if direction else abs(delta))
    exact = np.mean(np.array(sizes) >= sizes[0] - 1e-12)
    assert randomisation_p(rate, baseline, system, direction=direction) == pytest.approx(
        exact, abs=0.02
    )


@pytest.mark.parametrize(
    ("direction", "alternative"), [(0, "two-sided"), (1, "greater"), (-1, "less")]
)
def test_randomisation_agrees_with_scipy(direction, alternative):
    old, new = np.random.default_rng(3).normal([[0], [0.6]], size=(2, 12))
    exact = stats.permutation_test(
        (new - old,), np.mean, permutation_type="samples", alternative=alternative
    ).pvalue
    ours = randomisation_p(
        rate, as_statistics(old), as_statistics(new), 40_000, direction=direction
    )
    assert ours == pytest.approx(exact, abs=0.01)


def test_ties_count_even_through_rounding():
    values = np.random.default_rng(0).random(500)
    changed = values + 0.1 * (np.arange(500) == 7)
    assert randomisation_p(rate, as_statistics(values), as_statistics(values)) == 1
    assert randomisation_p(rate, as_statistics(values), as_statistics(changed)) == 1


def test_p_is_never_zero():
    assert (
        randomisation_p(rate, as_statistics(np.zeros(99)), as_statistics(np.ones(99)), 999) == 0.001
    )


def test_stopping_early_keeps_p_uniform_when_there_is_no_difference():
    samples = np.random.default_rng(1).normal(size=(600, 2, 30))
    p = np.array(
        [
            randomisation_p(rate, *map(as_statistics, pair), seed=n, max_hits=30)
            for n, pair in enumerate(samples)
        ]
    )
    assert [np.mean(p <= level) for level in (0.05, 0.2, 0.5)] == pytest.approx(
        [0.05, 0.2, 0.5], abs=0.04
    )


def test_bootstrap_interval_agrees_with_scipy():
    old, new = np.random.default_rng(2).normal(size=(2, 200))
    draws = bootstrap_scores(rate, np.stack([as_statistics(old), as_statistics(new)]), 20_000)
    theirs = stats.bootstrap(
        (new - old,), np.mean, method="percentile", random_state=0
    ).confidence_interval
    assert percentile_interval(draws[:, 1] - draws[:, 0]) == pytest.approx(tuple(theirs), abs=0.01)


def test_holm_known_values():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([]) == []


@given(st.lists(st.tuples(st.floats(0.001, 1), st.floats(0.1, 5)), min_size=1, max_size=5))
def test_weighted_holm_is_the_closure_of_weighted_bonferroni(tests):
    subsets = [
        [n for n, kept in enumerate(mask) if kept] for mask in product([0, 1], repeat=len(tests))
    ]

    def bonferroni(subset):
        return min(
            1, min(tests[n][0] / tests[n][1] for n in subset) * sum(tests[n][1] for n in subset)
        )

    closed = [
        max(bonferroni(subset) for subset in subsets if n in subset) for n in range(len(tests))
    ]
    assert holm(*zip(*tests, strict=True)) == pytest.approx(closed)


@given(st.integers(0, 1000), st.sampled_from([0.001, 0.05, 0.5]), st.sampled_from([100, 2000]))
def test_stopping_early_gives_the_answer_of_the_whole_test(seed, alpha, trials):
    generator = np.random.default_rng(seed)
    baseline = as_statistics(generator.normal(0, 1, 30))
    system = as_statistics(generator.normal(0.5, 1, 30))
    p_value = randomisation_p(rate, baseline, system, trials, seed, error_inflation=1.1)
    # At the p-value itself, and just below it, the answer hangs on the last shuffle.
    for level in (alpha, p_value, 0.9999 * p_value):
        found = differs_significantly(
            rate, system, baseline, level, trials, seed, error_inflation=1.1
        )
        assert found == (p_value <= level)
