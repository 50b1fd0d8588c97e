"""Finding a gross loss in one stretch of a file, which a test over blocks or documents cannot see.

To that test, a stretch of junk is one or two units, and so could be chance. Some loss in some
stretch is indeed normal, even for an equally good version. So a loss counts here only if it is far
larger than the swings elsewhere in the file.
"""

from dataclasses import dataclass

import numpy as np

from mttune.support.arrays import Floats
from mttune.validation.units import usual_block_count

_LONGEST_WINDOW = 10  # segments over which a swing is averaged
# A gross loss is at least this many usual swings, and at least this share of the baseline's score.
_GROSS_SWINGS = 4.0
_GROSS_SHARE = 0.25
_MOST_RATES = 3.0  # one segment counts for at most this many gross losses
# These quantiles of a normal distribution are about one standard deviation apart. Both lie among
# the gains, so that the loss which is sought cannot widen them.
_SWING_QUANTILES = (0.6, 0.9)


@dataclass(frozen=True)
class Stretch:
    first: int
    last: int  # inclusive
    p_value: float


def find_gross_stretch(losses: Floats, baseline_score: float) -> Stretch | None:
    """Return the run of segments that loses most beyond the gross rate, or None if none does.

    `losses` has each segment's loss, in the order of the text. The p-value is that of a sign test,
    multiplied by the number of places where a run of as many changed segments could begin.
    """
    gross_rate = max(_GROSS_SWINGS * _usual_swing(-losses), _GROSS_SHARE * abs(baseline_score))
    excess = losses - gross_rate
    if gross_rate > 0:  # one runaway segment must not outweigh a whole run of junk
        excess = np.minimum(excess, _MOST_RATES * gross_rate)

    # The run with the largest sum ends where the running total has risen most above its earlier minimum.
    totals = np.concatenate([[0.0], np.cumsum(excess)])
    rises = totals - np.minimum.accumulate(totals)
    end = int(rises.argmax())
    if end == 0:
        return None
    first = int(totals[:end].argmin())

    from scipy.special import bdtr

    inside = losses[first:end]
    changed = int(np.count_nonzero(inside))
    gained = int(np.count_nonzero(inside < 0))
    places = int(np.count_nonzero(losses)) - changed + 1
    return Stretch(first, end - 1, min(1.0, places * float(bdtr(gained, changed, 0.5))))


def _usual_swing(gains: Floats) -> float:
    """Return the standard deviation of the mean gain of a few neighbours, ignoring gross losses."""
    block = len(gains) // usual_block_count(len(gains))
    window = min(max(block, 1), _LONGEST_WINDOW)
    means = np.convolve(gains, np.ones(window) / window, "valid")
    low, high = np.quantile(means, _SWING_QUANTILES)
    return float(high - low)
