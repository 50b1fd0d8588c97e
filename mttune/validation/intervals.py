"""Bootstrap confidence intervals for a score, and for the difference between two scores.

The bootstrap resamples units: documents, or blocks of neighbouring segments. Its percentile
interval is too narrow when the units are few or are not independent, so it is widened for that.

A row is a segment or a rated translation, and `Units` says which unit each row is in. Units of
unequal size are worth fewer than their number, and their effective count is that smaller number.
`draws` are a figure's values on the bootstrap samples. k is the number of a metric's statistics.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self, TypeAlias

from mttune.metrics.base import Metric
from mttune.stats.significance import bootstrap_scores, percentile_interval
from mttune.support.arrays import Bools, Floats
from mttune.validation.units import MIN_UNITS, Units

Interval: TypeAlias = tuple[float, float]  # (low, high)

_DEFAULT_CONFIDENCE = 0.95
_MANY_UNITS = 200  # from here on, the small-sample correction is below the bootstrap's own noise
_MIN_EFFECTIVE_UNITS = 3  # a change that is concentrated in fewer is never significant
# A factor on the width of a cross-validated interval. Folds are trained on one another's text, so
# their errors are correlated. docs/benchmarks.md checks this value.
_CROSS_VALIDATION_WIDENING = 1.2


@dataclass(frozen=True)
class Difference:
    """Two scores of the same text, with a confidence interval for their difference.

    The difference is significant only if the interval excludes 0.
    """

    before: float
    after: float
    interval: Interval  # of `after - before`
    sign: float  # 1 where a higher score is better, and -1 where a lower one is
    units: Units  # what was resampled
    too_few: bool  # so few units changed that no difference could be significant

    @classmethod
    def of_draws(
        cls,
        scores: tuple[float, float],
        draws: Floats,
        sign: float,
        units: Units,
        changed: Bools,
        confidence: float = _DEFAULT_CONFIDENCE,
        cross_validated: bool = False,
        error_inflation: float = 1.0,
    ) -> Self:
        """Return the difference between `scores` (before, after), from bootstrap `draws` of it.

        `changed` marks the rows that differ between the two. `error_inflation` is a further factor
        on the interval's width, for units that are not quite independent. `cross_validated` says
        that the second score is of out-of-fold output, which widens the interval too.
        """
        before, after = scores
        if not changed.any():
            return cls(before, after, (0.0, 0.0), sign, units, too_few=False)

        # Only the units that changed say anything about the difference, so only they are counted.
        changed_count = units.subset(changed).count
        effective_count = units.effective_count(changed)

        # Widen the percentile interval for a small sample, for dependent units and for folds.
        factor = error_inflation * _small_sample_factor(effective_count, confidence)
        if cross_validated:
            factor *= _CROSS_VALIDATION_WIDENING
        low, high = _widened_percentile_interval(after - before, draws, factor, confidence)

        # With too few changed units, extend the interval to 0, so that it is not significant.
        too_few = changed_count < MIN_UNITS or effective_count < _MIN_EFFECTIVE_UNITS
        if too_few:
            low = min(low, 0.0)
            high = max(high, 0.0)
        return cls(before, after, (low, high), sign, units, too_few)

    @property
    def delta(self) -> float:
        """The change in score. It is negative for a gain where a lower score is better."""
        return self.after - self.before

    @property
    def outcome(self) -> str:
        """Whether the change is significantly "better" or "worse", or else is "unclear"."""
        low, high = self.interval
        if low * high <= 0:  # the interval includes 0
            return "unclear"
        return "better" if self.sign * low > 0 else "worse"


class PairedBootstrap:
    """A paired bootstrap: several systems' outputs, scored on the same samples of units.

    `statistics` holds the metric's sufficient statistics, as (outputs, segments, k). The methods
    name an output by its index there.
    """

    def __init__(self, metric: Metric, statistics: Floats, units: Units, seed: int = 0) -> None:
        self._metric = metric
        self._statistics = statistics
        self._units = units
        self.scores: list[float] = metric.score(statistics.sum(axis=1)).tolist()
        unit_statistics = resampling_units(units).sums(statistics)
        # The shape is (samples, outputs).
        self._draws = bootstrap_scores(metric.score, unit_statistics, seed=seed)

    def interval(self, output: int) -> Interval:
        """Return the 95% interval of one output's score."""
        return estimate_interval(self.scores[output], self._draws[:, output], self._units)

    def difference(
        self,
        old: int,
        new: int,
        confidence: float = _DEFAULT_CONFIDENCE,
        cross_validated: bool = False,
    ) -> Difference:
        """Return the change from one output to another, with its paired interval.

        Pass `cross_validated` if the new output is out-of-fold, which widens the interval.
        """
        before = self._statistics[old]
        after = self._statistics[new]
        return Difference.of_draws(
            scores=(self.scores[old], self.scores[new]),
            draws=self._draws[:, new] - self._draws[:, old],
            sign=self._metric.sign,
            units=self._units,
            changed=(before != after).any(axis=1),
            confidence=confidence,
            cross_validated=cross_validated,
            error_inflation=error_inflation_between(self._metric, before, after, self._units),
        )

    def largest_loss(self, old: int, new: int) -> float:
        """Return the end of a change's 95% interval at which the new output is worst, as a loss.

        Unlike in `difference`, the units that did not change count towards the sample's size, since
        they are evidence that a loss is small.
        """
        before = self._statistics[old]
        after = self._statistics[new]
        factor = _small_sample_factor(self._units.effective_count(), _DEFAULT_CONFIDENCE)
        factor *= error_inflation_between(self._metric, before, after, self._units)
        delta = self.scores[new] - self.scores[old]
        draws = self._draws[:, new] - self._draws[:, old]
        interval = _widened_percentile_interval(delta, draws, factor, _DEFAULT_CONFIDENCE)
        return max(-self._metric.sign * end for end in interval)


def error_inflation_between(metric: Metric, before: Floats, after: Floats, units: Units) -> float:
    """Return the factor by which `units` understate the standard error of a change in score.

    `before` and `after` are two outputs' statistics, as (segments, k). The factor is above 1 only
    for blocks, and only where the changes of neighbouring segments are correlated.
    """
    changes = metric.segment_scores(after) - metric.segment_scores(before)
    return units.error_inflation(changes)


def resampling_units(units: Units) -> Units:
    """Return the units to resample: these, or the single rows if there is only one unit.

    Every sample of one unit is the same, so its interval would have no width.
    """
    if units.count > 1:
        return units
    return Units.each_row(len(units.numbers))


def estimate_interval(estimate: float, draws: Floats, units: Units) -> Interval:
    """Return the 95% interval of one estimate from its bootstrap draws, widened for few units."""
    factor = _small_sample_factor(units.effective_count(), _DEFAULT_CONFIDENCE)
    return _widened_percentile_interval(estimate, draws, factor, _DEFAULT_CONFIDENCE)


def _small_sample_factor(count: float, confidence: float) -> float:
    """Return the factor that widens a bootstrap interval on `count` units to a t interval."""
    if not 1 < count < _MANY_UNITS:
        return 1.0
    from scipy.special import stdtrit

    count = max(count, 2)
    # The bootstrap's variance divides by n, where the unbiased one divides by n - 1.
    bessel_correction = math.sqrt(count / (count - 1))
    # It also takes that variance as known. Student's t allows for the error in it.
    upper_probability = (1 + confidence) / 2
    t_quantile = float(stdtrit(count - 1, upper_probability))
    normal_quantile = NormalDist().inv_cdf(upper_probability)
    return bessel_correction * t_quantile / normal_quantile


def _widened_percentile_interval(
    estimate: float, draws: Floats, factor: float, confidence: float
) -> Interval:
    """Return the percentile interval, with each end `factor` times as far from the estimate.

    An end that lies on the wrong side of the estimate is not moved.
    """
    low, high = percentile_interval(draws, confidence)
    low -= (factor - 1) * max(estimate - low, 0)
    high += (factor - 1) * max(high - estimate, 0)
    return low, high
