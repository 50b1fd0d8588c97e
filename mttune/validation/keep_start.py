"""The keep-the-start rule: leave the start only for a gain, out of fold, that stands clear of its own noise.

A decoded trial is chosen by it, with a pull toward the start that cross-validation picks. `statistics` is then (trials,
segments, k), and `distances` says how far each trial is from the start. The first trial is the one to fall back on.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.metrics.base import Metric
from mttune.stats.significance import Scorer
from mttune.support.arrays import Floats, Ints
from mttune.validation.units import Units

_ROUNDING = 1e-12
# In standard errors of the score, for a move across every parameter's whole range. Ties go to the first.
_PULLS = (0.0, 4.0, 16.0)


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


def choose_trial(
    metric: Metric, statistics: Floats, distances: Floats, folds: Ints, units: Units
) -> int:
    """The trial to keep: the first, unless choosing gains more than its standard error out of fold."""
    if len(np.unique(folds)) < 2:
        return _best(metric, statistics, distances, units, 0.0)
    segments = np.arange(len(folds))
    best_gain, best_pull = 0.0, None
    for pull in _PULLS:
        picks = np.empty(len(folds), np.int64)
        for fold in np.unique(folds):
            rest = folds != fold
            picks[~rest] = _best(metric, statistics[:, rest], distances, units.of_rows(rest), pull)
        gain = Gain.between(metric.merit, statistics[0], statistics[picks, segments], units)
        if gain.is_clear() and gain.value > best_gain:
            best_gain, best_pull = gain.value, pull
    if best_pull is None:
        # A start that breaks a guard is not among the trials, and then there is nothing to stay with.
        return 0 if distances[0] == 0 else _best(metric, statistics, distances, units, 0.0)
    return _best(metric, statistics, distances, units, best_pull)


def choose_without_each_fold(
    metric: Metric, statistics: Floats, distances: Floats, folds: Ints, units: Units
) -> Ints | None:
    """For each segment, the trial that is chosen when that segment's fold cannot be seen."""
    if len(np.unique(folds)) < 2:
        return None
    picks = np.empty(len(folds), np.int64)
    for fold in np.unique(folds):
        rest = folds != fold
        picks[~rest] = choose_trial(
            metric, statistics[:, rest], distances, folds[rest], units.of_rows(rest)
        )
    return picks


def _best(metric: Metric, statistics: Floats, distances: Floats, units: Units, pull: float) -> int:
    merits = metric.merit(statistics.sum(axis=1))
    error = Gain.between(metric.merit, statistics[0], statistics[merits.argmax()], units).error
    return int(np.lexsort([distances, pull * error * distances - merits])[0])
