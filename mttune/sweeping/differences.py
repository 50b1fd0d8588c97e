"""Confidence intervals that allow for both the test text and the seed (Clark et al. 2011).

An objective's score is the mean over its seeds. A difference between two such scores has an error
from the text, which the paired bootstrap measures, and one from each objective's seeds. Each error
gives a margin, by Student's t on its own degrees of freedom, and the margins add in quadrature.
Satterthwaite's approximation would be narrower, but it trusts a few seeds that agree by chance.

A *group* is the outputs of one objective, one for each seed, or else the baseline's one output. A
*joint* interval is widened so that all those of a sweep hold together. k is the number of a
metric's statistics. docs/sweeps.md has the error rates that a simulation measured.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean, mean, variance

import numpy as np
from scipy.special import stdtrit

from mttune.metrics.base import Metric
from mttune.stats.significance import bootstrap_scores
from mttune.support.arrays import Floats
from mttune.validation.intervals import Difference, Interval, resampling_units
from mttune.validation.units import Units

BASELINE_GROUP = 0
_ERROR_RATE = 0.05  # of one interval
# Of all the joint intervals together. It is lower, since the bootstrap is rougher in the far tails.
_JOINT_ERROR_RATE = 0.04


@dataclass(frozen=True)
class SeededDifference:
    """The change from one group's mean score to another's."""

    delta: float
    interval: Interval
    joint_interval: Interval
    outcome: str  # "better" or "worse" if the joint interval excludes 0, and otherwise "unclear"


class SeededScores:
    """One metric's scores of the baseline and of each objective's runs, on the same segments."""

    def __init__(self, metric: Metric, groups: Sequence[Floats], units: Units) -> None:
        """Score each output, on the whole text and on the same bootstrap samples of `units`.

        Each of `groups` has the metric's statistics as (outputs, segments, k). The baseline's comes
        first, and the others have equally many outputs. The methods name a group by its index.
        """
        self.metric = metric
        self._groups = groups
        self._units = units
        self.scores: list[list[float]] = [
            metric.score(group.sum(axis=1)).tolist() for group in groups
        ]
        # Unlike NumPy's, these are exact, so that equal scores have a variance of just 0.
        self.means = [mean(scores) for scores in self.scores]
        self.variances = [variance(scores) if len(scores) > 1 else 0.0 for scores in self.scores]

        # Without document ids, blocks understate the error if neighbouring segments are correlated.
        # One pair may not show that, just when its error is smallest, so the worst pair decides.
        segment_means = [metric.segment_scores(group).mean(axis=0) for group in groups]
        self._error_inflation = max(
            units.error_inflation(new - old) for old, new in combinations(segment_means, 2)
        )

        unit_statistics = resampling_units(units).sums(np.concatenate(groups))
        draws = bootstrap_scores(metric.score, unit_statistics)  # as (samples, outputs)
        group_starts = np.cumsum([len(group) for group in groups[:-1]])
        self._mean_draws = [part.mean(axis=1) for part in np.split(draws, group_starts, axis=1)]

    def difference(self, old: int, new: int, metric_count: int) -> SeededDifference:
        """Return the change from one group to another.

        The joint interval allows for comparing every pair of groups on `metric_count` metrics.
        """
        text, text_freedom = self._difference_in_text(old, new)

        def interval_at(error_rate: float, own_error_rate: float) -> Interval:
            """Return the interval. The arguments are those of `_seed_margin`."""
            widening = _t(text_freedom, error_rate) / _t(text_freedom, _ERROR_RATE)
            low, high = text.interval
            below = widening * max(text.delta - low, 0)
            above = widening * max(high - text.delta, 0)
            seeds = [self._seed_margin(group, error_rate, own_error_rate) for group in (old, new)]
            return text.delta - math.hypot(below, *seeds), text.delta + math.hypot(above, *seeds)

        # Bonferroni's correction. An objective that is far noisier than the rest goes wrong in all
        # its pairs at once, so its own variance need only be corrected for the metrics.
        comparison_count = math.comb(len(self._groups), 2) * metric_count
        low, high = interval_at(
            _JOINT_ERROR_RATE / comparison_count, _JOINT_ERROR_RATE / metric_count
        )
        outcome = "unclear"
        if low * high > 0 and not text.too_few:
            outcome = "better" if self.metric.sign * text.delta > 0 else "worse"
        interval = interval_at(_ERROR_RATE, _ERROR_RATE)
        return SeededDifference(text.delta, interval, (low, high), outcome)

    def _difference_in_text(self, old: int, new: int) -> tuple[Difference, float]:
        """Return the change with its interval for the text alone, and its degrees of freedom."""
        outputs = np.concatenate([self._groups[old], self._groups[new]])
        changed = (outputs != outputs[0]).any(axis=(0, 2))
        difference = Difference.of_draws(
            scores=(self.means[old], self.means[new]),
            draws=self._mean_draws[new] - self._mean_draws[old],
            sign=self.metric.sign,
            units=self._units,
            changed=changed,
            error_inflation=self._error_inflation,
        )
        # Correlated blocks are worth fewer than their number.
        unit_count = self._units.effective_count(changed) / self._error_inflation**2
        return difference, max(unit_count - 1, 1)

    def _seed_margin(self, group: int, error_rate: float, own_error_rate: float) -> float:
        """Return how far a group's mean may be from its mean over all possible seeds.

        That is the larger of two margins. One is from the variance pooled over all the objectives,
        at `error_rate`, and protects against seeds that agree by chance. The other is from the
        group's own variance, at `own_error_rate`, and protects against unequal variances.
        """
        seed_count = len(self.scores[group])
        if seed_count == 1:  # the baseline, or a sweep that says nothing about seeds
            return 0.0
        objective_variances = self.variances[BASELINE_GROUP + 1 :]
        pooled_error = math.sqrt(fmean(objective_variances) / seed_count)
        pooled_freedom = len(objective_variances) * (seed_count - 1)
        own_error = math.sqrt(self.variances[group] / seed_count)
        return max(
            _t(pooled_freedom, error_rate) * pooled_error,
            _t(seed_count - 1, own_error_rate) * own_error,
        )


def _t(degrees_of_freedom: float, error_rate: float) -> float:
    """Return the two-sided critical value of Student's t."""
    return float(stdtrit(degrees_of_freedom, 1 - error_rate / 2))
