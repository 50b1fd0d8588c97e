"""One set of segments before and after tuning, measured: scores, intervals, and what was watched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mttune.metrics.base import CachedMetric
from mttune.support.arrays import Floats, Ints
from mttune.tuner.run.outputs import Outputs
from mttune.tuner.run.result import Change, Scores
from mttune.tuner.task import Dataset
from mttune.validation.intervals import Difference, Resampled
from mttune.validation.units import Units
from mttune.validation.verdict import percent_change


@dataclass(frozen=True)
class Evidence:
    data: Dataset
    outputs: Outputs
    seed: int
    given_units: Units | None = None  # where they are not simply those of its segments
    caveats: Sequence[str] = ()  # on how its segments were picked

    def of_rows(self, rows: Ints) -> Self:
        """Return the evidence of some of its rows."""
        whole = self.outputs
        if len(rows) == len(whole.segments):
            return self

        def picked(texts: list[str]) -> list[str]:
            return [texts[row] for row in rows]

        oracle = picked(whole.oracle) if whole.oracle else None
        outputs = Outputs(
            whole.basis, whole.segments[rows], picked(whole.start), picked(whole.tuned), oracle
        )
        if whole.is_new is not None:
            outputs = replace(outputs, is_new=whole.is_new[rows])
        return replace(self, outputs=outputs, given_units=None)

    @cached_property
    def units(self) -> Units:
        return self.given_units or self.data.units.of_rows(self.outputs.segments)

    @property
    def gains_on_new_segments(self) -> bool:
        """Whether the gain is also clear without the segments that a replay had met before."""
        is_new = self.outputs.is_new
        if is_new is None:
            return True
        return (
            bool(is_new.any()) and self.of_rows(np.flatnonzero(is_new)).change.outcome == "better"
        )

    @cached_property
    def change(self) -> Difference:
        return self._difference(self._tuned_metric)

    @cached_property
    def segment_gains(self) -> Floats:
        """The change in each segment's own score, with higher as better."""
        cached = self.data.metric
        segments = self.outputs.segments
        before = cached.metric.segment_scores(cached.statistics(self.outputs.start, segments))
        after = cached.metric.segment_scores(cached.statistics(self.outputs.tuned, segments))
        return cached.metric.sign * (after - before)

    @property
    def better_and_worse(self) -> tuple[int, int]:
        """How many segments' own scores moved each way."""
        return int((self.segment_gains > 0).sum()), int((self.segment_gains < 0).sum())

    def second_change(self, second: CachedMetric) -> Difference:
        return self._difference(self._resampled(second, [self.outputs.start, self.outputs.tuned]))

    def watched(self, metric: CachedMetric) -> Change:
        outputs = self.outputs
        start, tuned = (
            metric.score(texts, outputs.segments) for texts in (outputs.start, outputs.tuned)
        )
        return Change(metric.label, start, tuned)

    def scores(self) -> Scores:
        data, change, resampled, has_oracle = (
            self.data,
            self.change,
            self._tuned_metric,
            bool(self.outputs.oracle),
        )
        return Scores(
            self.outputs.basis,
            len(self.outputs.segments),
            change.before,
            change.after,
            change.delta,
            change.interval,
            resampled.interval(0),
            resampled.interval(1),
            self.watched(data.length),
            self.watched(data.second) if data.second else None,
            resampled.scores[2] if has_oracle else None,
            resampled.interval(2) if has_oracle else None,
            percent_change(data.metric.metric, change.before, change.after),
            change.units.kind,
            change.units.count,
        )

    @cached_property
    def _tuned_metric(self) -> Resampled:
        outputs = self.outputs
        return self._resampled(
            self.data.metric, list(filter(None, [outputs.start, outputs.tuned, outputs.oracle]))
        )

    def _resampled(self, metric: CachedMetric, versions: list[list[str]]) -> Resampled:
        segments = self.outputs.segments
        statistics = np.stack([metric.statistics(texts, segments) for texts in versions])
        return Resampled(metric.metric, statistics, self.units, self.seed)

    def _difference(self, resampled: Resampled) -> Difference:
        return resampled.difference(0, 1, cross_validated=self.outputs.basis == "cross-validation")
