"""A quick standard error for a difference in corpus scores."""

import numpy as np

from mttune.stats.significance import Scorer
from mttune.support.arrays import Floats

_ROUNDING = 1e-12


def paired_gain(score: Scorer, base: Floats, new: Floats) -> tuple[float, float]:
    """`score(new) - score(base)` for per-segment statistics, and its leave-one-out standard error."""
    base_totals, new_totals = base.sum(axis=0), new.sum(axis=0)
    before = float(score(base_totals))
    gain = float(score(new_totals)) - before
    without_each = score(new_totals - new) - score(base_totals - base)
    error = float(np.sqrt(len(base) - 1) * without_each.std())
    return (0.0 if abs(gain) <= _ROUNDING * abs(before) else gain), error
