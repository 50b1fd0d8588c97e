"""Finding a severe loss in one span of neighbouring segments, for the regression gate.

A test that shuffles blocks or documents cannot see such a loss: thirty lines of junk are only one
or two blocks, which could be luck. But some loss in some span is normal, even for an equally good
version. So a loss counts as severe only if it is far larger than the variation elsewhere in the
file.
"""

from dataclasses import dataclass

import numpy as np

from mttune.support.arrays import Floats
from mttune.validation.units import default_block_count

_LONGEST_WINDOW = 10  # the most segments in the moving average whose variation is measured
# A span's mean loss is severe if it exceeds both this many standard deviations of that average,
# and this share of the baseline's score.
_SEVERE_DEVIATIONS = 4.0
_SEVERE_SHARE = 0.25
_SEGMENT_CAP = 3.0  # the most that one segment's excess loss counts, in multiples of the threshold
# These quantiles of a normal distribution are about one standard deviation apart. Both lie among
# the gains, so that the loss which is sought cannot move them apart.
_DEVIATION_QUANTILES = (0.6, 0.9)


@dataclass(frozen=True)
class LossSpan:
    """A span of neighbouring segments with a severe loss."""

    first: int  # an index into the losses
    last: int  # inclusive
    p_value: float


def find_severe_loss_span(losses: Floats, baseline_score: float) -> LossSpan | None:
    """Return the span whose losses exceed the threshold by most in total, or None if none does.

    `losses` has each segment's loss against the baseline, in the order of the text. A gain is
    negative. `baseline_score` is the baseline's score on the whole text. The threshold is the mean
    loss above which a span counts as severe.
    """
    threshold = max(
        _SEVERE_DEVIATIONS * _local_standard_deviation(-losses),
        _SEVERE_SHARE * abs(baseline_score),
    )
    excess = losses - threshold
    if threshold > 0:
        # One segment with a huge loss must not outweigh a whole span of junk.
        excess = np.minimum(excess, _SEGMENT_CAP * threshold)

    # The maximum subarray ends where the running total has risen most above its earlier minimum.
    totals = np.concatenate([[0.0], np.cumsum(excess)])
    rises = totals - np.minimum.accumulate(totals)
    end = int(rises.argmax())
    if end == 0:
        return None
    first = int(totals[:end].argmin())
    return LossSpan(first=first, last=end - 1, p_value=_span_p_value(losses, first, end))


def _span_p_value(losses: Floats, first: int, end: int) -> float:
    """Return the p-value of a one-sided sign test on `losses[first:end]`.

    The span was picked for its loss. So the p-value is multiplied by the number of positions at
    which a span with as many changed segments could begin (Bonferroni's correction).
    """
    from scipy.special import bdtr as binomial_cdf

    span_losses = losses[first:end]
    changed = int(np.count_nonzero(span_losses))
    improved = int(np.count_nonzero(span_losses < 0))
    positions = int(np.count_nonzero(losses)) - changed + 1
    return min(1.0, positions * float(binomial_cdf(improved, changed, 0.5)))


def _local_standard_deviation(gains: Floats) -> float:
    """Estimate the standard deviation of a moving average of `gains`, ignoring severe losses."""
    # Up to a limit, the window is as long as the blocks of segments that tests usually shuffle.
    block_length = len(gains) // default_block_count(len(gains))
    window = min(max(block_length, 1), _LONGEST_WINDOW)
    moving_average = np.convolve(gains, np.ones(window) / window, "valid")
    low, high = np.quantile(moving_average, _DEVIATION_QUANTILES)
    return float(high - low)
