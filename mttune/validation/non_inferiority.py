"""Choosing the trial with the least latency or cost, of those that score about as well as the best.

A trial is non-inferior if the whole 95% interval of its loss against the best lies within a margin.
Merely failing to differ from the best is not enough, or a short text would let any trial through.

The best trial is the one that the minimum-gain rule picks. `minimum_gain.py` describes the
arguments `statistics`, `distances`, `folds` and `units`. A trial's expense is its latency or its
cost.
"""

from dataclasses import dataclass

import numpy as np

from mttune.metrics.base import Metric
from mttune.support.arrays import Floats, Ints
from mttune.validation.intervals import PairedBootstrap
from mttune.validation.minimum_gain import choose_trial
from mttune.validation.units import Units


@dataclass(frozen=True)
class LeastExpense:
    """The rule that picks the non-inferior trial with the least expense."""

    expenses: Floats  # of each trial
    margin: float  # the largest loss in score that is acceptable
    noise: float  # two expenses count as equal if they differ by at most this share
    seed: int  # of the bootstrap

    def is_saving(self, trial: int, other_expense: float) -> bool:
        """Return whether a trial's expense is below another by more than the noise."""
        return bool(self.expenses[trial] * (1 + self.noise) < other_expense)

    def choose(
        self, metric: Metric, statistics: Floats, distances: Floats, folds: Ints, units: Units
    ) -> int:
        """Return the index of the trial to keep, which is the best's if no other one qualifies."""
        best = choose_trial(metric, statistics, distances, folds, units)
        bootstrap = PairedBootstrap(metric, statistics, units, self.seed)
        qualified = []
        for trial in range(len(statistics)):
            is_saving = self.is_saving(trial, self.expenses[best])
            if is_saving and bootstrap.largest_loss(best, trial) <= self.margin:
                qualified.append(trial)
        if not qualified:
            return best

        # Among those that tie for the least expense, the score decides.
        least = qualified[int(np.argmin(self.expenses[qualified]))]
        tied = [trial for trial in qualified if not self.is_saving(least, self.expenses[trial])]
        return max(tied, key=lambda trial: metric.sign * bootstrap.scores[trial])
