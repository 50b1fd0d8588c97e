"""Autocorrelation between neighbouring segments, in a text that has no document ids.

Such a text is resampled in blocks of neighbouring segments. A document can straddle two blocks, so
the blocks are not quite independent, and a standard error from them is too small. This module
estimates by how much, on the assumption that every document has `DOCUMENT_LENGTH` segments.
"""

import math

import numpy as np

from mttune.support.arrays import Floats

DOCUMENT_LENGTH = 20  # segments in a typical document

_LAGS = np.arange(1, 10)  # distances, in segments, at which the autocorrelation is measured
_MIN_Z_SCORE = 2.5  # standard errors; a smaller correlation is treated as 0
# The largest factor on a standard error. A larger one would come from a change in one long span of
# text, which already counts as few blocks.
_MAX_INFLATION = 1.3


def neighbour_correlation(values: Floats) -> float:
    """Estimate the rank correlation between two segments of one document, or 0 if not significant.

    `values` has one number for each segment, in the order of the text.
    """
    distinct, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) < 2 or len(values) <= _LAGS[-1]:
        return 0.0

    # The autocorrelation of the ranks at each lag. Tied values share their mean rank.
    mid_ranks = (np.cumsum(counts) - counts / 2)[inverse]
    centred = mid_ranks - mid_ranks.mean()
    lagged_products = np.array([centred[lag:] @ centred[:-lag] for lag in _LAGS])
    autocorrelations = lagged_products / (centred @ centred)

    # Each should be the correlation within a document, times the probability that two segments
    # at that lag are in one document. Solve for the correlation by least squares.
    p_same_document = 1 - _LAGS / DOCUMENT_LENGTH
    sum_of_squares = p_same_document @ p_same_document
    estimate = float(p_same_document @ autocorrelations / sum_of_squares)

    # In a random order, each autocorrelation has a variance of about 1 / n.
    standard_error = 1 / math.sqrt(len(values) * sum_of_squares)
    if estimate > _MIN_Z_SCORE * standard_error:
        return min(estimate, 1.0)
    return 0.0


def block_error_inflation(correlation: float, block_length: float) -> float:
    """Return the factor, from 1 up, by which resampling blocks understates a standard error.

    `correlation` is that of two segments in one document, and `block_length` is in segments.
    """
    lags = np.arange(1, DOCUMENT_LENGTH)
    autocorrelations = correlation * (1 - lags / DOCUMENT_LENGTH)
    # The variance of a mean, relative to that of independent segments.
    true_variance = 1 + 2 * autocorrelations.sum()
    # Blocks capture only the pairs of segments that fall in one block.
    p_same_block = np.maximum(1 - lags / block_length, 0)
    captured_variance = 1 + 2 * autocorrelations @ p_same_block
    return min(math.sqrt(true_variance / captured_variance), _MAX_INFLATION)
