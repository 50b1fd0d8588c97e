"""The minimum-gain rule: keep the baseline unless cross-validation shows a clear gain.

`Gain` measures a gain and its standard error. `choose_trial` applies the rule to the trials of a
black-box search. The best-scoring trial is partly lucky, so it regularises the choice with a
penalty on the distance from the baseline, whose strength is chosen by cross-validation.

The baseline is the system before tuning, and a trial is one setting of its parameters. The
functions share these arguments:

- `statistics`: the metric's sufficient statistics, k for each segment, as (trials, segments, k).
  The first trial is the baseline, unless that violates a constraint and is left out.
- `distances`: each trial's squared distance from the baseline, as a mean over the parameters, with
  each one's range scaled to length 1.
- `folds`: each segment's fold.
- `units`: the segments that are resampled together, such as those of one document.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.metrics.base import Metric
from mttune.stats.significance import Scorer
from mttune.support.arrays import Floats, Ints
from mttune.validation.units import Units

_ROUNDING_TOLERANCE = 1e-12  # as a share of the score; a smaller gain is 0
# Regularisation strengths: the penalty, in standard errors of the score, for a move across every
# parameter's whole range. Of those that gain equally, the first is used.
_STRENGTHS = (0.0, 4.0, 16.0)


@dataclass(frozen=True)
class Gain:
    """A change in corpus score from the baseline, with higher as better, and its standard error."""

    value: float
    standard_error: float

    @classmethod
    def between(cls, signed_score: Scorer, baseline: Floats, new: Floats, units: Units) -> Self:
        """Return the gain from the baseline's statistics, `baseline`, to `new`; both (segments, k).

        `signed_score` maps summed statistics to a signed score, for which higher is better. The
        standard error is the jackknife's. `signed_score` must accept leading axes.
        """
        old_by_unit = units.sums(baseline)
        new_by_unit = units.sums(new)
        old_totals = old_by_unit.sum(axis=0)
        new_totals = new_by_unit.sum(axis=0)

        old_score = float(signed_score(old_totals))
        value = float(signed_score(new_totals)) - old_score
        if abs(value) <= _ROUNDING_TOLERANCE * abs(old_score):
            value = 0.0

        # Leave out each unit in turn. The error is sqrt(n - 1) times the spread of those gains.
        leave_one_out_gains = signed_score(new_totals - new_by_unit) - signed_score(
            old_totals - old_by_unit
        )
        error = float(np.sqrt(len(old_by_unit) - 1) * leave_one_out_gains.std())
        return cls(value, error)

    def is_clear(self, errors: float = 1.0) -> bool:
        """Return whether the gain is more than `errors` standard errors.

        One is usually enough, since the stricter test on held-out text is still to come.
        """
        return self.value > errors * self.standard_error


def choose_trial(
    metric: Metric, statistics: Floats, distances: Floats, folds: Ints, units: Units
) -> int:
    """Return the index of the trial to keep: the baseline, unless choosing gains out of fold.

    The gain must exceed its standard error. With a single fold, the best-scoring trial is kept.
    """
    if len(np.unique(folds)) < 2:
        return _best_regularised_trial(metric, statistics, distances, units, strength=0.0)

    best_gain = 0.0
    best_strength = None
    for strength in _STRENGTHS:
        gain = _out_of_fold_gain(metric, statistics, distances, folds, units, strength)
        if gain.is_clear() and gain.value > best_gain:
            best_gain = gain.value
            best_strength = strength

    if best_strength is not None:
        return _best_regularised_trial(metric, statistics, distances, units, best_strength)
    if distances[0] == 0:  # the first trial is the baseline
        return 0
    # The baseline violates a constraint and is not among the trials, so it cannot be kept.
    return _best_regularised_trial(metric, statistics, distances, units, strength=0.0)


def choose_without_each_fold(
    metric: Metric,
    statistics: Floats,
    distances: Floats,
    folds: Ints,
    units: Units,
    choose: Callable[[Metric, Floats, Floats, Ints, Units], int] = choose_trial,
) -> Ints | None:
    """Return, for each segment, the trial that `choose` picks without that segment's fold.

    This is the outer loop of a nested cross-validation. The result is None with a single fold.
    """
    if len(np.unique(folds)) < 2:
        return None
    chosen = np.empty(len(folds), np.int64)
    for fold in np.unique(folds):
        training = folds != fold
        chosen[~training] = choose(
            metric, statistics[:, training], distances, folds[training], units.of_rows(training)
        )
    return chosen


def _out_of_fold_gain(
    metric: Metric,
    statistics: Floats,
    distances: Floats,
    folds: Ints,
    units: Units,
    strength: float,
) -> Gain:
    """Return the gain over the first trial when each fold uses the best trial on the others."""
    chosen = np.empty(len(folds), np.int64)
    for fold in np.unique(folds):
        training = folds != fold
        chosen[~training] = _best_regularised_trial(
            metric, statistics[:, training], distances, units.of_rows(training), strength
        )
    out_of_fold = statistics[chosen, np.arange(len(folds))]
    return Gain.between(metric.signed_score, statistics[0], out_of_fold, units)


def _best_regularised_trial(
    metric: Metric, statistics: Floats, distances: Floats, units: Units, strength: float
) -> int:
    """Return the trial with the best score less a penalty on its distance. The nearest wins a tie.

    The penalty is in units of the standard error of the best-scoring trial's gain.
    """
    signed_scores = metric.signed_score(statistics.sum(axis=1))
    best_scoring = statistics[signed_scores.argmax()]
    standard_error = Gain.between(
        metric.signed_score, statistics[0], best_scoring, units
    ).standard_error
    losses = strength * standard_error * distances - signed_scores
    return int(np.lexsort([distances, losses])[0])  # the last key sorts first
