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
    ) -> Self:
        """`draws` are bootstrap samples of the difference, and `changed` marks the rows that differ."""
        if not changed.any():
            return cls(*scores, (0.0, 0.0), sign, units, False)
        effective = units.effective_count(changed)
        factor = widening(effective, confidence) * (_CROSS_VALIDATION_WIDENING if cross_validated else 1)
        low, high = _stretched(scores[1] - scores[0], draws, factor, confidence)
        too_few = units.kept_for(changed).count < FEWEST_UNITS or effective < _FEWEST_EFFECTIVE_UNITS
        return cls(*scores, (min(low, 0.0), max(high, 0.0)) if too_few else (low, high), sign, units, too_few)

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
        self._sign, self._statistics, self._units = metric.sign, statistics, units
        self.scores: list[float] = metric.score(statistics.sum(axis=1)).tolist()
        self._draws = bootstrap_scores(metric.score, resampling_units(units).sums(statistics), seed=seed)

    def interval(self, output: int) -> Interval:
        return estimate_interval(self.scores[output], self._draws[:, output], self._units)

    def difference(self, old: int, new: int, confidence: float = 0.95, cross_validated: bool = False) -> Difference:
        scores, draws = (self.scores[old], self.scores[new]), self._draws[:, new] - self._draws[:, old]
        changed = (self._statistics[old] != self._statistics[new]).any(axis=1)
        return Difference.of_draws(scores, draws, self._sign, self._units, changed, confidence, cross_validated)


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
    return math.sqrt(count / (count - 1)) * float(stdtrit(count - 1, tail)) / NormalDist().inv_cdf(tail)


def _stretched(estimate: float, draws: Floats, factor: float, confidence: float) -> Interval:
    low, high = percentile_interval(draws, confidence)
    return low - (factor - 1) * max(estimate - low, 0), high + (factor - 1) * max(high - estimate, 0)
