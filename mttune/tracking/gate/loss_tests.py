"""One-sided significance tests of whether one version of a system is worse than another.

The regression gate (`significance.py`) decides which of these tests to make, gives each a share of
the significance level alpha, and afterwards corrects their p-values for multiple testing.

A randomisation test shuffles "units": whole documents, or blocks of neighbouring segments. A
version is a system's output on a fixed test set. A metric's `sign` is 1 where a higher score is
better, and otherwise -1. Its statistics are a row of numbers for each segment, and its score is
computed from their sum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mttune.stats.significance import randomisation_p
from mttune.support.arrays import Floats, Ints
from mttune.tracking.comparison import TRIALS
from mttune.tracking.gate.loss_spans import find_severe_loss_span
from mttune.tracking.gate.suite_versions import SuiteVersions
from mttune.validation.intervals import error_inflation_between
from mttune.validation.units import Units

# A test stops early once this many shuffles have lost as much as the real output.
_EARLY_STOP_SHUFFLES = 200
# A test may make this many shuffles divided by its level, so that p can fall well below the level.
_SHUFFLES_TIMES_LEVEL = 20


@dataclass(frozen=True)
class Check:
    """The result of one test of a version against a baseline, on one metric."""

    # "overall", "domain", "document", "drift", or "stretch" for a span of neighbouring segments.
    kind: str
    group: str | None  # the domain's or document's name, or a span such as "51 to 66"
    metric: str  # the metric's label
    baseline: str  # the name of the version that it was tested against
    segments: int  # how many were tested
    baseline_score: float
    score: float
    delta: float  # the version's score minus the baseline's
    p_value: float
    p_adjusted: float  # after the correction for multiple testing
    failed: bool
    unit: str = "segment"  # what was shuffled: "block", "document" or "segment"
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name
    is_loss: bool = True  # the p-values test only for a loss, so they say nothing about a gain


def describe_scope(check: Check) -> str:
    """Return what a check covers, such as "overall", "domain legal" or "segments 51 to 66"."""
    if check.kind == "stretch":
        return f"segments {check.group}"
    if check.group is None:
        return check.kind
    return f"{check.kind} {check.group}"


@dataclass(frozen=True)
class LossTester:
    """Tests versions against each other on one metric. Versions are positions in the history.

    The checks that it returns are not yet corrected for multiple testing. In them, `failed` says
    only that the loss is larger than the tolerance.
    """

    versions: SuiteVersions
    label: str  # of the metric to test
    tolerance: float  # the loss that is accepted, in the metric's units
    alpha: float  # the significance level of all the gate's tests together
    seed: int
    # The overall tests that `test_drift` has made so far, by (older version, next version).
    _step_checks: dict[tuple[int, int], Check] = field(default_factory=dict)

    def signed_score(self, version: int) -> float:
        """Return a version's score, negated if need be so that higher is better."""
        return self.versions.signed_score(self.label, version)

    def loss(self, old: int, new: int) -> float:
        """Return how much worse version `new` scores than `old`. A gain is negative."""
        old_score = self.versions.signed_score(self.label, old, beside=new)
        new_score = self.versions.signed_score(self.label, new, beside=old)
        return old_score - new_score

    def best_version(self, versions: Sequence[int]) -> int:
        """Return the version with the best score among these. A tie goes to the latest."""
        # They are compared in pairs, since each pair may have other rows in common.
        best = versions[-1]
        for older in reversed(versions[:-1]):
            if self.loss(older, best) > 0:
                best = older
        return best

    def test(
        self,
        old: int,
        new: int,
        share: float,
        rows: Ints | None = None,
        chosen_from: int = 1,
        shuffle_segments: bool = False,
    ) -> Check:
        """Test whether version `new` is worse than `old`, by approximate randomisation.

        share: this test's share of alpha.
        rows: the segments to test on. None means all of them. Any that either version lacks are
            left out.
        chosen_from: how many versions `old` was picked from for having the best score.
        shuffle_segments: shuffle distinct segments, which suits a test of a single document.
        """
        metric = self.versions.metrics[self.label]
        level = self.alpha * share / chosen_from
        rows = self.versions.shared_rows(old, new, among=rows)
        units = self._units_to_shuffle(rows, level, shuffle_segments)
        before, after = self._pair_statistics(old, new, rows)
        p_value = randomisation_p(
            metric.score,
            units.sums(before),
            units.sums(after),
            trials=max(TRIALS.default, math.ceil(_SHUFFLES_TIMES_LEVEL / level)),
            seed=self.seed,
            direction=-metric.sign,
            max_hits=_EARLY_STOP_SHUFFLES,
            # A factor of at least 1, which allows for blocks that are not quite independent.
            error_inflation=error_inflation_between(metric, before, after, units),
        )
        # The best of many versions is partly lucky, so apply Bonferroni's correction.
        p_value = min(1.0, p_value * chosen_from)
        return self._build_check(old, new, rows, p_value, units.kind)

    def test_worst_span(self, old: int, new: int) -> Check | None:
        """Test the span of neighbouring segments in which version `new` loses most against `old`.

        Return None if no span has a severe loss, as `loss_spans.py` defines that.
        """
        versions = self.versions
        sign = versions.metrics[self.label].sign
        old_scores = versions.segment_scores(self.label, old)
        new_scores = versions.segment_scores(self.label, new)
        losses = sign * (old_scores - new_scores)

        distinct_rows = versions.units.first_rows  # a repeated segment counts once
        is_shared = ~versions.is_lacking(old, new)
        distinct_rows = distinct_rows[is_shared[distinct_rows]]
        if not len(distinct_rows):
            return None
        span = find_severe_loss_span(losses[distinct_rows], self.signed_score(old))
        if span is None:
            return None

        first_row = int(distinct_rows[span.first])
        last_row = int(distinct_rows[span.last])
        rows = versions.shared_rows(old, new, among=np.arange(first_row, last_row + 1))
        check = self._build_check(old, new, rows, span.p_value, unit="segment")
        return replace(check, kind="stretch", group=f"{first_row + 1} to {last_row + 1}")

    def test_drift(
        self, earlier: Sequence[int], new: int, share: float, step_share: float
    ) -> Check:
        """Test for drift: a loss that built up in steps, each too small to fail the gate alone.

        Version `new` is tested against the best of the `earlier` versions since the last step that
        did fail alone. The version just before `new` is not considered, as the overall test covers
        it.

        share: this test's share of alpha.
        step_share: the share of alpha at which a single step is judged.
        """
        since_last_failure: list[int] = []
        steps = list(pairwise([*earlier, new]))
        for older, newer in reversed(steps):
            if self._step_fails(older, newer, step_share):
                break
            since_last_failure.insert(0, older)

        candidates = since_last_failure[:-1]
        if candidates:
            baseline = self.best_version(candidates)
            check = self.test(baseline, new, share, chosen_from=len(earlier) - 1)
        else:
            # Nothing can have built up. A test of `new` against itself holds the share of alpha.
            check = self.test(new, new, share)
        return replace(check, kind="drift")

    def _step_fails(self, old: int, new: int, share: float) -> bool:
        """Return whether the loss from `old` to `new` is significant and beyond the tolerance.

        It is judged at the level `alpha * share`. The test is cached by the two versions alone.
        """
        if self.loss(old, new) <= self.tolerance:
            return False
        if (old, new) not in self._step_checks:
            self._step_checks[old, new] = self.test(old, new, share)
        return self._step_checks[old, new].p_value <= self.alpha * share

    def _units_to_shuffle(self, rows: Ints | None, level: float, shuffle_segments: bool) -> Units:
        """Return the units for a test at significance `level` on `rows` (None for all of them)."""
        units = self.versions.units
        if rows is not None:
            units = units.of_rows(rows)
        if shuffle_segments:
            return units.by_sentence()  # one unit for each distinct source, with its repeats
        # Keep the documents if the smallest p-value that they allow is at most half the level.
        if units.kind == "document" and units.can_reach(level / 2):
            return units
        # There are no documents, or so few that the test could hardly ever fail.
        return units.in_blocks_for(level)

    def _pair_statistics(self, old: int, new: int, rows: Ints | None) -> Floats:
        """Return two versions' statistics on `rows` (None for all), as (2, rows, statistics)."""
        tables = [self.versions.statistics(self.label, version) for version in (old, new)]
        return np.stack([table if rows is None else table[rows] for table in tables])

    def _build_check(
        self, old: int, new: int, rows: Ints | None, p_value: float, unit: str
    ) -> Check:
        """Score both versions on `rows`, and return a check of kind "overall" with this p-value.

        A `rows` of None means all segments. `unit` names what the test shuffled. Callers replace
        the kind where the test is not of the whole test set, or is for drift.
        """
        metric = self.versions.metrics[self.label]
        old_statistics, new_statistics = self._pair_statistics(old, new, rows)
        old_score = float(metric.score(old_statistics.sum(axis=0)))
        new_score = float(metric.score(new_statistics.sum(axis=0)))
        loss = metric.sign * (old_score - new_score)
        return Check(
            kind="overall",
            group=None,
            metric=self.label,
            baseline=self.versions.names[old],
            segments=len(old_statistics),
            baseline_score=old_score,
            score=new_score,
            delta=new_score - old_score,
            p_value=p_value,
            p_adjusted=p_value,
            failed=loss > self.tolerance,
            unit=unit,
            title=self.versions.titles[self.label],
            is_loss=loss > 0,
        )
