"""How alike neighbouring segments are, and how much of that blocks of them fail to capture."""

import math

import numpy as np

from mttune.support.arrays import Floats

DOCUMENT_LENGTH = 20  # segments in a typical document

_LAGS = np.arange(1, 10)  # each segment is compared with this many that follow it
_ALIKE_Z_SCORE = 2.5  # below this, their correlation is taken for chance
# A larger allowance would come from a change in one long stretch, which blocks already count as few.
_LARGEST_ALLOWANCE = 1.3


def neighbour_correlation(values: Floats) -> float:
    """Return the rank correlation of two values in one document, or 0 where chance could explain it."""
    distinct, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) < 2 or len(values) <= _LAGS[-1]:
        return 0.0
    mid_ranks = (np.cumsum(counts) - counts / 2)[positions]
    centred = mid_ranks - mid_ranks.mean()
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in _LAGS]) / (centred @ centred)

    # The chance that two segments at each distance are in one document.
    together = 1 - _LAGS / DOCUMENT_LENGTH
    estimate = float(together @ correlations / (together @ together))
    # In a random order, each correlation has a variance of about 1 / n.
    error = 1 / math.sqrt(len(values) * (together @ together))
    return min(estimate, 1.0) if estimate > _ALIKE_Z_SCORE * error else 0.0


def straddling_allowance(correlation: float, block_length: float) -> float:
    """Return the factor by which blocks understate a standard error, since documents straddle them."""
    lags = np.arange(1, DOCUMENT_LENGTH)
    correlations = correlation * (1 - lags / DOCUMENT_LENGTH)
    in_one_block = np.maximum(1 - lags / block_length, 0)
    true_variance = 1 + 2 * correlations.sum()
    seen_variance = 1 + 2 * correlations @ in_one_block
    return min(math.sqrt(true_variance / seen_variance), _LARGEST_ALLOWANCE)
