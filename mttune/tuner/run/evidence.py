"""One set of segments before and after tuning, measured: scores, intervals and what was watched."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mttune.metrics.cached import CachedMetric
from mttune.support.arrays import Ints
from mttune.tuner.run.outputs import Outputs
from mttune.tuner.run.result import Change, Scores
from mttune.tuner.task import Dataset
from mttune.validation.intervals import Difference, Resampled
from mttune.validation.verdict import percent_change


@dataclass(frozen=True)
class Evidence:
    data: Dataset
    outputs: Outputs
    seed: int

    def of_rows(self, rows: Ints) -> Self:
        whole = self.outputs
        if len(rows) == len(whole.segments):
            return self
        start, tuned, oracle = (
            [texts[row] for row in rows] if texts else [] for texts in (whole.start, whole.tuned, whole.oracle)
        )
        return replace(self, outputs=Outputs(whole.basis, whole.segments[rows], start, tuned, oracle or None))

    @cached_property
    def change(self) -> Difference:
        return self._difference(self._tuned_metric)

    @cached_property
    def better_and_worse(self) -> tuple[int, int]:
        """How many segments' own scores moved each way."""
        metric, outputs = self.data.metric, self.outputs
        start, tuned = (
            metric.metric.segment_scores(metric.statistics(texts, outputs.segments))
            for texts in (outputs.start, outputs.tuned)
        )
        changes = metric.metric.sign * (tuned - start)
        return int((changes > 0).sum()), int((changes < 0).sum())

    def second_change(self, second: CachedMetric) -> Difference:
        return self._difference(self._resampled(second, [self.outputs.start, self.outputs.tuned]))

    def watched(self, metric: CachedMetric) -> Change:
        outputs = self.outputs
        return Change(
            metric.label, *(metric.score(texts, outputs.segments) for texts in (outputs.start, outputs.tuned))
        )

    def scores(self) -> Scores:
        data, change, resampled, has_oracle = self.data, self.change, self._tuned_metric, bool(self.outputs.oracle)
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
        return self._resampled(self.data.metric, list(filter(None, [outputs.start, outputs.tuned, outputs.oracle])))

    def _resampled(self, metric: CachedMetric, versions: list[list[str]]) -> Resampled:
        segments = self.outputs.segments
        statistics = np.stack([metric.statistics(texts, segments) for texts in versions])
        return Resampled(metric.metric, statistics, self.data.units.of_rows(segments), self.seed)

    def _difference(self, resampled: Resampled) -> Difference:
        return resampled.difference(0, 1, cross_validated=self.outputs.basis == "cross-validation")
