"""Steering the surrogate away from harm, by putting a price on each default guard that is broken.

The surrogate models each segment's gain. When its best guess breaks a guard, the gains are charged
for their effect on that guard's figure, as with a Lagrange multiplier. The price is just enough to
cancel that guess's gain, so the next guess looks for gains that come without the harm.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mttune.metrics.base import CachedMetric
from mttune.support.arrays import Floats, Ints
from mttune.validation.harm import DefaultGuard, harms_in_search, score_shifts


class GuardPrices:
    def __init__(
        self,
        metric: CachedMetric,
        guards: Sequence[DefaultGuard],
        baseline: Sequence[str],
        segments: Ints,
    ) -> None:
        """`baseline` has the baseline's translations of `segments`, which are all that is searched on."""
        self._metric = metric
        self._guards = guards
        self._baseline = baseline
        self._segments = segments
        self._prices: defaultdict[str, float] = defaultdict(
            float
        )  # for one unit of a guard's figure

    def gains(self, texts: Sequence[str], places: Ints) -> Floats:
        """Return what each translation alone adds to the baseline's score, less the price of its harm.

        `places` are positions among the searched segments.
        """
        gains = self._metric.metric.sign * self._shifts(self._metric, texts, places)
        for guard in self._guards:
            if price := self._prices[guard.key]:
                gains = gains - price * self._shifts(guard.watched, texts, places)
        return gains

    def learn_from(self, texts: Sequence[str]) -> bool:
        """Raise the price of each guard that a guess's translations break. Return whether any rose."""
        harms = harms_in_search(self._guards, self._baseline, texts, self._segments)
        gain = float(self.gains(texts, np.arange(len(texts))).sum())
        if not harms or gain <= 0:
            return False
        for harm in harms:
            self._prices[harm.guard.key] += gain / len(harms) / (harm.after - harm.before)
        return True

    def _shifts(self, cached: CachedMetric, texts: Sequence[str], places: Ints) -> Floats:
        baseline = cached.statistics(self._baseline, self._segments)
        statistics = cached.statistics(texts, self._segments[places])
        return score_shifts(cached.metric, baseline, statistics, places)
