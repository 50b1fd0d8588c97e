"""Whether one metric agrees with people more than another does."""

import math
from collections.abc import Sequence

import numpy as np

from mttune.stats.agreement import Agreement
from mttune.support.arrays import Floats, ratio

_TIE = 1e-12


def bootstrap_agreement(agreement: Agreement, scores: Sequence[Floats], samples: int, seed: int) -> Floats:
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


def bootstrap_gains(agreement: Agreement, before: Floats, after: Sequence[Floats], samples: int, seed: int) -> Floats:
    """Paired changes in agreement (samples, len(after)). An undefined draw, or mere rounding, is no change."""
    draws = bootstrap_agreement(agreement, [before, *after], samples, seed)
    return np.nan_to_num(draws[:, 1:] - draws[:, :1]).round(12)


def standard_scores(scores: Floats) -> Floats:
    return ratio(scores - scores.mean(), scores.std())


def permutation_p(agreement: Agreement, better: Floats, worse: Floats, samples: int, seed: int) -> float:
    """One-sided: swap the metrics' standardised scores in random clusters (PERM-BOTH; Deutsch et al. 2021)."""
    better, worse = standard_scores(better), standard_scores(worse)
    lead = agreement(better) - agreement(worse)
    generator = np.random.default_rng(seed)
    as_large = 0
    for _ in range(samples):
        swapped = (generator.random(int(agreement.clusters.max()) + 1) < 0.5)[agreement.clusters]
        shuffled = agreement(np.where(swapped, worse, better)) - agreement(np.where(swapped, better, worse))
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
