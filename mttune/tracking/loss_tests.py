"""One-sided tests of whether one version is worse than another, on one metric."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from mttune.stats.significance import randomisation_p
from mttune.support.arrays import Floats, Ints
from mttune.tracking.comparison import TRIALS
from mttune.tracking.measured import Measured
from mttune.tracking.stretches import find_gross_stretch
from mttune.validation.intervals import allowance_between

_ENOUGH_SHUFFLES = 200
_SHUFFLES_BELOW_LEVEL = 20


@dataclass(frozen=True)
class Check:
    """One test. `delta` is the version's score less the baseline's."""

    kind: str  # overall, domain, document, stretch or drift
    group: str | None
    metric: str
    baseline: str
    segments: int
    baseline_score: float
    score: float
    delta: float
    p_value: float
    p_adjusted: float
    failed: bool
    unit: str = "segment"  # what was shuffled: "block", "document" or "segment"
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name
    is_loss: bool = True  # the p-values test for a loss alone, so they say nothing of a gain


def scope(check: Check) -> str:
    """Return what a check covers, in words."""
    if check.kind == "stretch":
        return f"segments {check.group}"
    return check.kind if check.group is None else f"{check.kind} {check.group}"


@dataclass(frozen=True)
class LossTester:
    """Versions are positions in the history."""

    measured: Measured
    label: str
    tolerance: float
    alpha: float
    seed: int
    _steps: dict[tuple[int, int], Check] = field(default_factory=dict)

    @cached_property
    def merits(self) -> Floats:
        """Each version's score, turned so that higher is better."""
        return self.measured.metrics[self.label].sign * self.measured.scores(self.label)

    def best(self, versions: Sequence[int]) -> int:
        """The best of some versions; the latest of equals."""
        return max(reversed(versions), key=lambda version: self.merits[version])

    def test(
        self,
        old: int,
        new: int,
        share: float,
        rows: Ints | None = None,
        rivals: int = 1,
        by_segment: bool = False,
    ) -> Check:
        """Test `new` against `old`, which was chosen as the best of `rivals` versions.

        `by_segment` suits a test that is about one document alone. Until Holm's correction is made,
        `failed` says only that the loss is beyond the tolerance.
        """
        metric = self.measured.metrics[self.label]
        level = self.alpha * share / rivals
        units = self.measured.units if rows is None else self.measured.units.of_rows(rows)
        if by_segment:
            units = units.by_sentence()
        elif units.kind != "document" or not units.can_reach(level / 2):
            # Too few documents could hardly ever fail, and a gate must be able to.
            units = units.in_blocks_for(level)

        before, after = self._statistics(old, new, rows)
        p_value = randomisation_p(
            metric.score,
            units.sums(before),
            units.sums(after),
            trials=max(TRIALS.default, math.ceil(_SHUFFLES_BELOW_LEVEL / level)),
            seed=self.seed,
            direction=-metric.sign,
            enough=_ENOUGH_SHUFFLES,
            allowance=allowance_between(metric, before, after, units),
        )
        # The best of many is partly lucky.
        return self._check(old, new, rows, min(1.0, p_value * rivals), units.kind)

    def worst_stretch(self, old: int, new: int) -> Check | None:
        """Return the test of the neighbouring segments with the grossest loss, if any loss is gross."""
        measured = self.measured
        metric = measured.metrics[self.label]
        first_rows = measured.units.first_rows  # a repeat counts once
        losses = metric.sign * (
            measured.segment_scores(self.label, old) - measured.segment_scores(self.label, new)
        )

        stretch = find_gross_stretch(losses[first_rows], float(self.merits[old]))
        if stretch is None:
            return None
        first = int(first_rows[stretch.first])
        last = int(first_rows[stretch.last])
        check = self._check(old, new, np.arange(first, last + 1), stretch.p_value, "segment")
        return replace(check, kind="stretch", group=f"{first + 1} to {last + 1}")

    def _statistics(self, old: int, new: int, rows: Ints | None) -> Floats:
        """Return two versions' statistics, as (2, rows, k)."""
        pair = self.measured.statistics[self.label][[old, new]]
        return pair if rows is None else pair[:, rows]

    def _check(self, old: int, new: int, rows: Ints | None, p_value: float, unit: str) -> Check:
        metric = self.measured.metrics[self.label]
        pair = self._statistics(old, new, rows)
        before = float(metric.score(pair[0].sum(axis=0)))
        after = float(metric.score(pair[1].sum(axis=0)))
        loss = metric.sign * (before - after)
        return Check(
            kind="overall",
            group=None,
            metric=self.label,
            baseline=self.measured.names[old],
            segments=pair.shape[1],
            baseline_score=before,
            score=after,
            delta=after - before,
            p_value=p_value,
            p_adjusted=p_value,
            failed=loss > self.tolerance,
            unit=unit,
            title=self.measured.titles[self.label],
            is_loss=loss > 0,
        )

    def drift(self, earlier: Sequence[int], new: int, share: float, step_share: float) -> Check:
        """Test against the best version since the last step that was large enough to fail the gate alone."""
        since: list[int] = []
        for old, later in reversed(list(pairwise([*earlier, new]))):
            if (old, later) not in self._steps:
                self._steps[old, later] = self.test(old, later, step_share)
            if (
                self._steps[old, later].failed
                and self._steps[old, later].p_value <= self.alpha * step_share
            ):
                break
            since.insert(0, old)
        if len(since) < 2:  # nothing has built up, but the test keeps its share of the level
            return replace(self.test(new, new, share), kind="drift")
        return replace(
            self.test(self.best(since[:-1]), new, share, rivals=len(earlier) - 1), kind="drift"
        )
