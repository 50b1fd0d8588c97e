"""Paired significance tests for corpus-level metrics, and Holm's correction for multiple tests.

The tests are the paired bootstrap (Koehn 2004b) and approximate randomisation (Riezler and Maxwell
2005). Both work on sufficient statistics: each row has k numbers, which are summed over the rows
and then scored. A row is a segment, or a larger unit such as a document.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from mttune.support.arrays import Bools, Floats

# Maps summed statistics (..., k) to scores (...).
Scorer: TypeAlias = Callable[[Floats], Floats]

_MAX_BATCH_CELLS = 2_000_000  # draws × rows that are held in memory at once
_SHUFFLES_PER_BATCH = 250  # at most; a test can stop early only between batches
_TIE_TOLERANCE = 1e-10  # as a share of the scores; closer differences are equal but for rounding
# A test is decided early only if the remaining shuffles would overturn that with a probability
# below exp(-_EARLY_DECISION_EVIDENCE), which is 2 in a billion.
_EARLY_DECISION_EVIDENCE = 20


def _batch_sizes(samples: int, rows: int) -> Iterator[int]:
    """Return the sizes of batches that add up to `samples` draws, and take little memory each.

    Each draw holds a number for each of `rows` rows.
    """
    batch_size = max(1, _MAX_BATCH_CELLS // rows)
    return (min(batch_size, samples - done) for done in range(0, samples, batch_size))


def bootstrap_scores(
    score: Scorer, statistics: Floats, samples: int = 1000, seed: int = 0
) -> Floats:
    """Return each system's score on bootstrap samples of the rows, as (samples, systems).

    `statistics` is (systems, rows, k). All systems are scored on the same samples, so the
    differences between their scores are paired.
    """
    systems, rows, width = statistics.shape
    side_by_side = statistics.transpose(1, 0, 2).reshape(rows, systems * width)
    generator = np.random.default_rng(seed)
    scores = []
    for size in _batch_sizes(samples, rows):
        # Draw rows with replacement. Each sample has its own offset, so that one call of
        # `bincount` counts how often each row is in each sample.
        drawn = generator.integers(rows, size=(size, rows))
        drawn += rows * np.arange(size)[:, None]
        counts = np.bincount(drawn.ravel(), minlength=size * rows).reshape(size, rows).astype(float)

        # Sum the statistics of each sample, and score the sums.
        totals = (counts @ side_by_side).reshape(size, systems, width)
        scores.append(score(totals))
    return np.concatenate(scores)


def percentile_interval(draws: Floats, confidence: float = 0.95) -> tuple[float, float]:
    """Return the central interval that holds the share `confidence` of the bootstrap draws."""
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(low), float(high)


def randomisation_p(
    score: Scorer,
    baseline: Floats,
    system: Floats,
    trials: int = 10_000,
    seed: int = 0,
    *,
    direction: float = 0.0,
    max_hits: int | None = None,
    error_inflation: float = 1.0,
) -> float:
    """Return the p-value of a paired approximate randomisation test on statistics (rows, k).

    Each trial is a shuffle, which swaps the baseline's and the system's statistics in random rows.
    A shuffle is a hit if its difference in score is at least as large as the observed one.

    direction: 0 for a two-sided test; +1 counts only a rise in the score, and -1 only a fall.
    max_hits: stop after this many hits. The p-value stays valid (Besag and Clifford 1991).
    error_inflation: a factor on each shuffle's difference, for rows that are not quite independent.
    """
    if np.array_equal(baseline, system):
        return 1.0

    hits = 0
    shuffles_done = 0
    for is_hit in _shuffle_hits(score, baseline, system, trials, seed, direction, error_inflation):
        hit_indices = np.flatnonzero(is_hit)
        if max_hits is not None and hits + len(hit_indices) >= max_hits:
            # The sequential p-value: the hits, over the shuffles that it took to get them.
            last_hit = int(hit_indices[max_hits - hits - 1])
            return max_hits / (shuffles_done + last_hit + 1)
        hits += len(hit_indices)
        shuffles_done += len(is_hit)

    # The observed data count as one more shuffle, which is a hit. So the p-value is never 0.
    return (hits + 1) / (trials + 1)


def differs_significantly(
    score: Scorer,
    baseline: Floats,
    system: Floats,
    alpha: float,
    trials: int = 10_000,
    seed: int = 0,
    *,
    error_inflation: float = 1.0,
) -> bool:
    """Return whether the two-sided `randomisation_p` of the same arguments is at most `alpha`.

    It makes the same shuffles, but stops once their share of hits is so far from `alpha` that the
    rest cannot be expected to change the answer. A clear case takes a few hundred shuffles.
    """
    if np.array_equal(baseline, system):
        return False

    # The share of all the shuffles that are hits when the p-value is exactly alpha.
    critical_share = max(alpha * (trials + 1) - 1, 0) / trials
    hits = 0
    shuffles_done = 0
    for is_hit in _shuffle_hits(score, baseline, system, trials, seed, 0.0, error_inflation):
        hits += int(is_hit.sum())
        shuffles_done += len(is_hit)
        # The shuffles so far are a random sample of them all, so Hoeffding's (1963) bound applies.
        share = hits / shuffles_done
        if shuffles_done * _bernoulli_divergence(share, critical_share) > _EARLY_DECISION_EVIDENCE:
            return share < critical_share
    return (hits + 1) / (trials + 1) <= alpha


def _bernoulli_divergence(observed: float, expected: float) -> float:
    """Return the Kullback-Leibler divergence between two probabilities of a hit, in nats."""
    from scipy.special import rel_entr

    return float(rel_entr(observed, expected) + rel_entr(1 - observed, 1 - expected))


def _shuffle_hits(
    score: Scorer,
    baseline: Floats,
    system: Floats,
    trials: int,
    seed: int,
    direction: float,
    error_inflation: float,
) -> Iterator[Bools]:
    """Yield, in batches, whether each shuffle's difference is at least the observed difference.

    The arguments are those of `randomisation_p`. Some row must differ between the two outputs.
    """

    def test_statistic(difference: Floats) -> Floats:
        """Return the difference in the tested direction, or its size for a two-sided test."""
        return direction * difference if direction else np.abs(difference)

    # The observed difference, which a shuffle must reach.
    baseline_totals = baseline.sum(axis=0)
    system_totals = system.sum(axis=0)
    baseline_score = score(baseline_totals)
    system_score = score(system_totals)
    tolerance = _TIE_TOLERANCE * max(abs(float(baseline_score)), abs(float(system_score)))
    threshold = test_statistic(system_score - baseline_score) / error_inflation - tolerance

    # Swapping two equal rows changes nothing, so only the rows that differ are shuffled.
    row_differences = (system - baseline)[(system != baseline).any(axis=1)]
    rows = len(row_differences)
    generator = np.random.default_rng(seed)
    for done in range(0, trials, _SHUFFLES_PER_BATCH):
        for size in _batch_sizes(min(_SHUFFLES_PER_BATCH, trials - done), rows):
            # One random bit for each row says whether it is swapped.
            random_bytes = generator.integers(256, size=(size, math.ceil(rows / 8)), dtype=np.uint8)
            is_swapped = np.unpackbits(random_bytes, axis=1, count=rows)

            # A swap moves the row's difference from the system's totals to the baseline's.
            moved = is_swapped.astype(float) @ row_differences
            differences = score(system_totals - moved) - score(baseline_totals + moved)
            yield test_statistic(differences) >= threshold


def holm(p_values: Sequence[float], weights: Sequence[float] | None = None) -> list[float]:
    """Return the p-values adjusted by Holm's (1979) step-down method, in their original order.

    A test's share of the family-wise error rate is in proportion to its weight.
    """
    test_weights = np.ones(len(p_values)) if weights is None else np.asarray(weights, float)

    # Take the tests from the smallest weighted p-value to the largest.
    weighted = np.asarray(p_values, float) / test_weights
    order = np.argsort(weighted, kind="stable")

    # Multiply each by the total weight of the tests that are left, including itself.
    remaining_weight = np.cumsum(test_weights[order][::-1])[::-1]
    stepped = weighted[order] * remaining_weight

    # An adjusted p-value is at least that of any earlier test, and at most 1.
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(stepped), 1.0)
    return [float(value) for value in adjusted]
