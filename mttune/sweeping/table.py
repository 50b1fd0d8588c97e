"""A sweep's table: each objective against the baseline, and against each other, on each metric.

A label is a metric's name in results. An outcome is "better", "worse" or "unclear".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from mttune.sweeping.differences import BASELINE_GROUP, SeededScores
from mttune.sweeping.result import BASELINE, SweepComparison, SweepRow
from mttune.validation.verdict import percent_change

# If a search ends in one of two ways by lot, two seeds of one objective go one way and two of
# another the other way in 1 sweep of 8, and no test can tell. With three seeds it is 1 in 32.
MIN_SEEDS_TO_RANK = 3


@dataclass(frozen=True)
class SweepTable:
    """The scores of a sweep's runs, from which its rows and comparisons follow."""

    objectives: Sequence[str]  # their labels, in the order of the groups after the baseline
    scores: Mapping[str, SeededScores]  # by the metric's label
    seed_count: int
    ignores_seed: bool  # each objective's search was the same with every seed, as a grid is

    @property
    def can_rank(self) -> bool:
        """Whether there are enough seeds to call one objective better than another."""
        return self.seed_count >= MIN_SEEDS_TO_RANK or (self.seed_count > 1 and self.ignores_seed)

    def rows(self) -> list[SweepRow]:
        """Return a row for each metric, for the baseline and then for each objective."""
        rows = [self._baseline_row(metric) for metric in self.scores]
        for group, objective in enumerate(self.objectives, BASELINE_GROUP + 1):
            rows += [self._objective_row(objective, group, metric) for metric in self.scores]
        return rows

    def comparisons(self) -> list[SweepComparison]:
        """Return a comparison for each pair of objectives on each metric."""
        pairs = list(combinations(enumerate(self.objectives, BASELINE_GROUP + 1), 2))
        comparisons = []
        for metric, scores in self.scores.items():
            for (group, objective), (other_group, other) in pairs:
                difference = scores.difference(other_group, group, len(self.scores))
                comparison = SweepComparison(
                    objective=objective,
                    other=other,
                    metric=metric,
                    delta=difference.delta,
                    interval=difference.interval,
                    joint_interval=difference.joint_interval,
                    outcome=difference.outcome if self.can_rank else "unclear",
                )
                comparisons.append(comparison)
        return comparisons

    def _baseline_row(self, metric: str) -> SweepRow:
        """Return the baseline's row, which has the same score with every seed."""
        score = self.scores[metric].means[BASELINE_GROUP]
        return SweepRow(
            objective=BASELINE,
            metric=metric,
            mean=score,
            sd=0.0,
            delta=0.0,
            percent=None,
            interval=(0.0, 0.0),
            joint_interval=(0.0, 0.0),
            outcome=BASELINE,
            scores=[score] * self.seed_count,
        )

    def _objective_row(self, objective: str, group: int, metric: str) -> SweepRow:
        """Return an objective's row. With one seed, it has no `sd` and its outcome is unclear."""
        scores = self.scores[metric]
        difference = scores.difference(BASELINE_GROUP, group, len(self.scores))
        has_spread = self.seed_count > 1
        return SweepRow(
            objective=objective,
            metric=metric,
            mean=scores.means[group],
            sd=math.sqrt(scores.variances[group]) if has_spread else None,
            delta=difference.delta,
            percent=percent_change(
                scores.metric, scores.means[BASELINE_GROUP], scores.means[group]
            ),
            interval=difference.interval,
            joint_interval=difference.joint_interval,
            outcome=difference.outcome if has_spread else "unclear",
            scores=scores.scores[group],
        )
