"""Bootstrap intervals over units, widened so that they hold when the units are few."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self, TypeAlias

from mttune.metrics.base import Metric
from mttune.stats.significance import bootstrap_scores, percentile_interval
from mttune.support.arrays import Bools, Floats
from mttune.validation.units import FEWEST_UNITS, Units

Interval: TypeAlias = tuple[float, float]

_MANY_UNITS = 200  # from here on, the widening is less than the bootstrap's own noise
_FEWEST_EFFECTIVE_UNITS = 3
# Folds learn from one another's text, so they tend to be lucky together. docs/benchmarks.md checks this allowance.
_CROSS_VALIDATION_WIDENING = 1.2


@dataclass(frozen=True)
class Difference:
    """Two scores of the same text. Only where the interval of `delta` excludes 0 is the difference significant."""

    before: float
    after: float
    interval: Interval
    sign: float  # 1 where higher is better, and -1 where lower is
    units: Units
    too_few: bool  # so few units changed that no difference could be significant

    @classmethod
    def of_draws(
        cls,
        scores: tuple[float, float],
        draws: Floats,
        sign: float,
        units: Units,
        changed: Bools,
        confidence: float = 0.95,
        cross_validated: bool = False,
        allowance: float = 1.0,
    ) -> Self:
        """Return the difference between two `scores`, from bootstrap `draws` of it.

        `changed` marks the rows that differ, and `allowance` is a further factor on the interval's width.
        """
        before, after = scores
        if not changed.any():
            return cls(before, after, (0.0, 0.0), sign, units, too_few=False)

        effective = units.effective_count(changed)
        factor = allowance * widening(effective, confidence)
        if cross_validated:
            factor *= _CROSS_VALIDATION_WIDENING
        low, high = _stretched(after - before, draws, factor, confidence)

        too_few = (
            units.kept_for(changed).count < FEWEST_UNITS or effective < _FEWEST_EFFECTIVE_UNITS
        )
        interval = (min(low, 0.0), max(high, 0.0)) if too_few else (low, high)
        return cls(before, after, interval, sign, units, too_few)

    @property
    def delta(self) -> float:
        return self.after - self.before

    @property
    def outcome(self) -> str:
        """better, worse or unclear."""
        low, high = self.interval
        return "unclear" if low * high <= 0 else "better" if self.sign * low > 0 else "worse"


class Resampled:
    """Outputs' statistics (outputs, segments, k), scored on the same bootstrap samples of units."""

    def __init__(self, metric: Metric, statistics: Floats, units: Units, seed: int = 0) -> None:
        self._metric = metric
        self._statistics = statistics
        self._units = units
        self.scores: list[float] = metric.score(statistics.sum(axis=1)).tolist()
        self._draws = bootstrap_scores(
            metric.score, resampling_units(units).sums(statistics), seed=seed
        )

    def interval(self, output: int) -> Interval:
        return estimate_interval(self.scores[output], self._draws[:, output], self._units)

    def difference(
        self, old: int, new: int, confidence: float = 0.95, cross_validated: bool = False
    ) -> Difference:
        """Return the change from one output to another, with its paired interval."""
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
            allowance=allowance_between(self._metric, before, after, self._units),
        )


def allowance_between(metric: Metric, before: Floats, after: Floats, units: Units) -> float:
    """Return the units' allowance for the change between two outputs' statistics."""
    return units.allowance(metric.segment_scores(after) - metric.segment_scores(before))


def resampling_units(units: Units) -> Units:
    """A single unit resamples to itself, which would look like certainty. Its rows show at least some doubt."""
    return units if units.count > 1 else Units.each_row(len(units.numbers))


def estimate_interval(estimate: float, draws: Floats, units: Units) -> Interval:
    """The 95% interval of one score."""
    return _stretched(estimate, draws, widening(units.effective_count()), 0.95)


def widening(count: float, confidence: float = 0.95) -> float:
    """The bootstrap takes the spread of `count` units for the truth. Student's t allows for the doubt in that."""
    if not 1 < count < _MANY_UNITS:
        return 1.0
    from scipy.special import stdtrit

    count, tail = max(count, 2), (1 + confidence) / 2
    return (
        math.sqrt(count / (count - 1))
        * float(stdtrit(count - 1, tail))
        / NormalDist().inv_cdf(tail)
    )


def _stretched(estimate: float, draws: Floats, factor: float, confidence: float) -> Interval:
    low, high = percentile_interval(draws, confidence)
    return low - (factor - 1) * max(estimate - low, 0), high + (factor - 1) * max(
        high - estimate, 0
    )
