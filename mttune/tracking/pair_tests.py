"""The test of whether two measured outputs differ: approximate randomisation over units.

A "unit" is what a shuffle swaps: a document, a block of neighbouring segments, or a segment. A
"family" is the set of tests that Holm's method corrects together. An output is named by its
position in `MeasuredOutputs`, and a metric by its label.
"""

from mttune.stats.significance import differs_significantly, randomisation_p
from mttune.tracking.measured import MeasuredOutputs
from mttune.validation.intervals import error_inflation_between


class PairTests:
    """Two-sided tests of pairs of outputs, with enough shuffles and blocks for their family.

    A test gives the same result whichever of its two outputs comes first.
    """

    def __init__(
        self, measured: MeasuredOutputs, alpha: float, trials: int, seed: int, family_size: int
    ) -> None:
        self.measured = measured
        self.alpha = alpha
        self.seed = seed
        self.family_size = family_size

        # Holm's correction multiplies the smallest p-value by the number of tests. There must be
        # enough shuffles, and enough blocks, for the product to fall below alpha.
        # With this many shuffles, the smallest possible product is about alpha / 2.
        self._trials = max(trials, int(2 * family_size / alpha))
        one_sided_level = alpha / (2 * family_size)
        self.units = measured.units
        if self.units.kind == "block":
            self.units = self.units.in_blocks_for(one_sided_level)
        # With n units, no one-sided p-value can be below 2 ** -n.
        self.has_enough_units = self.units.can_reach(one_sided_level)

        self._unit_sums = {
            label: self.units.sums(statistics) for label, statistics in measured.statistics.items()
        }
        self._signed_scores = {
            label: metric.sign * measured.scores(label)
            for label, metric in measured.metrics.items()
        }

    def p_value(self, label: str, first: int, second: int) -> float:
        """Return the p-value of the difference between two outputs, before any correction."""
        sums = self._unit_sums[label]
        return randomisation_p(
            self.measured.metrics[label].score,
            sums[first],
            sums[second],
            self._trials,
            self.seed,
            error_inflation=self._error_inflation(label, first, second),
        )

    def is_clearly_better(self, label: str, output: int, rival: int) -> bool:
        """Return whether `output` scores better than `rival`, with a `p_value` of at most alpha."""
        if self._signed_scores[label][output] <= self._signed_scores[label][rival]:
            return False
        sums = self._unit_sums[label]
        return differs_significantly(
            self.measured.metrics[label].score,
            sums[rival],
            sums[output],
            self.alpha,
            self._trials,
            self.seed,
            error_inflation=self._error_inflation(label, rival, output),
        )

    def too_few_caveats(self) -> list[str]:
        """Return a caveat if some outputs differ, and the units are too few to show it."""
        first, *others = self.measured.outputs.values()
        if self.has_enough_units or all(texts == first for texts in others):
            return []
        return [f"There are too few {self.units.kind}s to tell ({self.units.count})."]

    def _error_inflation(self, label: str, first: int, second: int) -> float:
        """Return the factor on each shuffled difference, since blocks are not quite independent."""
        statistics = self.measured.statistics[label]
        metric = self.measured.metrics[label]
        return error_inflation_between(metric, statistics[first], statistics[second], self.units)
