"""Steering the surrogate sampler away from settings that violate a default constraint.

The default constraints limit the harm to the second metric and to the length ratio. The surrogate
models each segment's gain. When its best guess violates a constraint, each gain is penalised for
its effect on the constrained metric, as with a Lagrange multiplier. The multiplier rises just
enough to cancel that guess's gain, so the next guess looks for gains without the harm.

A best guess is the setting that the surrogate, a model of the trials so far, predicts to be best.
The searched rows are the part of the tuning set that trials are scored on.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mttune.metrics.base import CachedMetric
from mttune.support.arrays import Floats, Ints
from mttune.validation.default_constraints import (
    DefaultConstraint,
    score_shifts,
    violations_in_search,
)


class ConstraintPenalties:
    """A multiplier for each default constraint, and the penalised gains that follow from them."""

    def __init__(
        self,
        metric: CachedMetric,
        constraints: Sequence[DefaultConstraint],
        baseline: Sequence[str],
        searched_rows: Ints,
    ) -> None:
        """`baseline` has the baseline's translations of `searched_rows` of the tuning set."""
        self._metric = metric
        self._constraints = constraints
        self._baseline = baseline
        self._searched_rows = searched_rows
        # By constraint: the penalty, in the tuned metric, for a rise of one unit in the constrained
        # metric. It is negative where the harm is a fall.
        self._multipliers: defaultdict[str, float] = defaultdict(float)

    def penalised_gains(self, texts: Sequence[str], positions: Ints) -> Floats:
        """Return what each translation alone adds to the baseline's score, less its penalties.

        `positions` are the translations' indexes among the searched rows. Higher is better.
        """
        gains = self._metric.metric.sign * self._score_shifts(self._metric, texts, positions)
        for constraint in self._constraints:
            multiplier = self._multipliers[constraint.key]
            if multiplier:
                constrained_metric = constraint.watched
                shifts = self._score_shifts(constrained_metric, texts, positions)
                gains = gains - multiplier * shifts
        return gains

    def update(self, texts: Sequence[str]) -> bool:
        """Strengthen the penalty of each constraint that a best guess's translations violate.

        `texts` translate all the searched rows. Return whether any penalty changed. None does if
        the guess's penalised gain is not positive.
        """
        harms = violations_in_search(self._constraints, self._baseline, texts, self._searched_rows)
        gain = float(self.penalised_gains(texts, np.arange(len(texts))).sum())
        if not harms or gain <= 0:
            return False
        # Each violated constraint cancels an equal share of the gain. `before` and `after` are the
        # constrained metric's scores for the baseline and for the guess.
        for harm in harms:
            self._multipliers[harm.constraint.key] += gain / len(harms) / (harm.after - harm.before)
        return True

    def _score_shifts(self, cached: CachedMetric, texts: Sequence[str], positions: Ints) -> Floats:
        """Return how a metric's corpus score moves as each text alone replaces the baseline's."""
        baseline_statistics = cached.statistics(self._baseline, self._searched_rows)
        statistics = cached.statistics(texts, self._searched_rows[positions])
        return score_shifts(cached.metric, baseline_statistics, statistics, positions)
