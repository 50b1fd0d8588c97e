"""Scoring the baseline's and the tuned system's output on one set of segments.

Confidence intervals come from a paired bootstrap. It resamples units, which are whole documents or
blocks of adjacent segments, since segments of one document are not independent.

A `CachedMetric` wraps its `metric` for one corpus. In the public records, `start` is the baseline's
score. The oracle is the best candidate translation of each segment.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mttune.metrics.base import CachedMetric
from mttune.objectives.base import TrialOutput
from mttune.objectives.metric import MetricObjective
from mttune.support.arrays import Floats, Ints
from mttune.tuner.run.outputs import CROSS_VALIDATION, DecoderMeasures, OutputPair
from mttune.tuner.run.result import MetricChange, ObjectiveChange, Scores
from mttune.tuner.task import Dataset
from mttune.validation.intervals import Difference, PairedBootstrap
from mttune.validation.units import Units
from mttune.validation.verdict import percent_change

# The position of each output among those that are bootstrapped together.
_BASELINE = 0
_TUNED = 1
_ORACLE = 2

_ERROR_RATE = 0.05  # how often an interval may miss the true change


@dataclass(frozen=True)
class ScoredOutputs:
    """Baseline and tuned translations, with their scores and intervals computed on demand."""

    data: Dataset  # the tuning or test set that the segments belong to
    outputs: OutputPair
    seed: int  # of the bootstrap
    units_override: Units | None = None  # to resample in place of the segments' usual units
    caveats: Sequence[str] = ()  # sentences for the verdict, on how the segments were picked

    def subset(self, rows: Ints) -> Self:
        """Return a copy with only the translations at these positions, and their usual units.

        If that is all of them, return this object itself, so that its cached scores are reused.
        """
        whole = self.outputs
        if len(rows) == len(whole.segments):
            return self

        def pick(texts: list[str]) -> list[str]:
            return [texts[row] for row in rows]

        outputs = OutputPair(
            basis=whole.basis,
            segments=whole.segments[rows],
            baseline=pick(whole.baseline),
            tuned=pick(whole.tuned),
            oracle=pick(whole.oracle) if whole.oracle else None,
            is_new=None if whole.is_new is None else whole.is_new[rows],
            chosen_among=whole.chosen_among,
        )
        return replace(self, outputs=outputs, units_override=None)

    @cached_property
    def units(self) -> Units:
        """The documents or blocks that the bootstrap resamples."""
        return self.units_override or self.data.units.of_rows(self.outputs.segments)

    @property
    def gains_on_new_segments(self) -> bool:
        """Whether the gain is significant without the repeated sources. True if none are marked.

        Only a replay of post-edits marks the segments whose source has occurred before.
        """
        is_new = self.outputs.is_new
        if is_new is None:
            return True
        if not is_new.any():
            return False
        return self.subset(np.flatnonzero(is_new)).difference.outcome == "better"

    @cached_property
    def difference(self) -> Difference:
        """The tuned metric's change from the baseline, with its 95% interval."""
        return self._paired_difference(self._tuned_metric_bootstrap)

    @cached_property
    def segment_gains(self) -> Floats:
        """The change in each segment's own score, signed so that higher is better."""
        cached = self.data.metric
        outputs = self.outputs
        before = cached.metric.segment_scores(cached.statistics(outputs.baseline, outputs.segments))
        after = cached.metric.segment_scores(cached.statistics(outputs.tuned, outputs.segments))
        return cached.metric.sign * (after - before)

    @property
    def better_and_worse(self) -> tuple[int, int]:
        """The number of segments whose own score improved, and the number that got worse."""
        return int((self.segment_gains > 0).sum()), int((self.segment_gains < 0).sum())

    def difference_in(self, metric: CachedMetric) -> Difference:
        """Return another metric's change from the baseline, with its 95% interval."""
        bootstrap = self._bootstrap(metric, [self.outputs.baseline, self.outputs.tuned])
        return self._paired_difference(bootstrap)

    def score_with(self, metric: CachedMetric) -> MetricChange:
        """Return a metric's corpus score of both outputs, without intervals."""
        outputs = self.outputs
        return MetricChange(
            metric=metric.label,
            start=metric.score(outputs.baseline, outputs.segments),
            tuned=metric.score(outputs.tuned, outputs.segments),
        )

    def scores(self, decoder_measures: DecoderMeasures | None = None) -> Scores:
        """Return all the scores and intervals, as the public result holds them.

        `decoder_measures` has any objectives that cannot be measured from the text alone.
        """
        data = self.data
        difference = self.difference
        bootstrap = self._tuned_metric_bootstrap
        has_oracle = bool(self.outputs.oracle)
        return Scores(
            basis=self.outputs.basis,
            segments=len(self.outputs.segments),
            start=difference.before,
            tuned=difference.after,
            delta=difference.delta,
            interval=difference.interval,
            start_interval=bootstrap.interval(_BASELINE),
            tuned_interval=bootstrap.interval(_TUNED),
            length_ratio=self.score_with(data.length_ratio),
            second_metric=self.score_with(data.second_metric) if data.second_metric else None,
            oracle=bootstrap.scores[_ORACLE] if has_oracle else None,
            oracle_interval=bootstrap.interval(_ORACLE) if has_oracle else None,
            percent=percent_change(data.metric.metric, difference.before, difference.after),
            unit=difference.units.kind,
            units=difference.units.count,
            objectives=self._objective_changes(decoder_measures),
        )

    def measure_text(self, labels: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
        """Return the baseline's and the tuned output's values of some objectives, by label.

        They must need nothing but the text.
        """
        outputs = self.outputs
        before = self.data.measure(TrialOutput(outputs.baseline, outputs.segments), labels)
        after = self.data.measure(TrialOutput(outputs.tuned, outputs.segments), labels)
        return before, after

    def _objective_changes(
        self, decoder_measures: DecoderMeasures | None
    ) -> dict[str, ObjectiveChange]:
        """Return the change in each further objective and constrained figure, by label.

        Those that the scores list anyway are left out, as are any that were not measured.
        """
        data = self.data
        listed_anyway = {*data.standard_measures, data.metric.label}
        objectives = {
            label: objective
            for label, objective in data.measures.items()
            if label not in listed_anyway
        }
        text_labels = [label for label in objectives if not objectives[label].needs_decoder]
        before, after = self.measure_text(text_labels)
        if decoder_measures:
            before.update(decoder_measures.baseline)
            after.update(decoder_measures.tuned)

        changes = {}
        for label, objective in objectives.items():
            if label not in before:
                continue
            interval = None
            if isinstance(objective, MetricObjective):
                interval = self.difference_in(objective.cached).interval
            changes[label] = ObjectiveChange(
                before[label], after[label], objective.higher_is_better, interval, objective.unit
            )
        return changes

    @cached_property
    def _tuned_metric_bootstrap(self) -> PairedBootstrap:
        """The tuned metric's bootstrap of the baseline, the tuned output and any oracle."""
        outputs = self.outputs
        versions = [texts for texts in (outputs.baseline, outputs.tuned, outputs.oracle) if texts]
        return self._bootstrap(self.data.metric, versions)

    def _bootstrap(self, metric: CachedMetric, versions: list[list[str]]) -> PairedBootstrap:
        """Score several versions of the translations on the same bootstrap samples.

        Each version translates `outputs.segments`. The bootstrap refers to them by their position.
        """
        segments = self.outputs.segments
        statistics = np.stack([metric.statistics(texts, segments) for texts in versions])
        return PairedBootstrap(metric.metric, statistics, self.units, self.seed)

    def _paired_difference(self, bootstrap: PairedBootstrap) -> Difference:
        """Return tuned minus baseline. Cross-validated output gets a wider interval.

        So does a setting that was chosen on this text: by Bonferroni's correction, the intervals of
        all the settings that could have been chosen hold together.
        """
        is_cross_validated = self.outputs.basis == CROSS_VALIDATION
        confidence = 1 - _ERROR_RATE / self.outputs.chosen_among
        return bootstrap.difference(_BASELINE, _TUNED, confidence, is_cross_validated)
