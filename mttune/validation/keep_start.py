"""The keep-the-start rule: leave the start only for a gain, out of fold, that stands clear of its own noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.stats.significance import Scorer
from mttune.support.arrays import Floats
from mttune.validation.units import Units

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Gain:
    """A change from the start, with higher as better, and its standard error."""

    value: float
    error: float

    @classmethod
    def between(cls, merit: Scorer, start: Floats, new: Floats, units: Units) -> Self:
        """From each segment's statistics. The error is the jackknife's, leaving out one unit at a time."""
        start, new = units.sums(start), units.sums(new)
        start_totals, new_totals = start.sum(axis=0), new.sum(axis=0)
        before = float(merit(start_totals))
        value = float(merit(new_totals)) - before
        without_each = merit(new_totals - new) - merit(start_totals - start)
        error = float(np.sqrt(len(start) - 1) * without_each.std())
        return cls(0.0 if abs(value) <= _ROUNDING * abs(before) else value, error)

    def is_clear(self, errors: float = 1.0) -> bool:
        """One standard error is the usual bar: the held-out verdict, which is stricter, is still to come."""
        return self.value > errors * self.error
