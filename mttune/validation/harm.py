"""The default guards: a gain in one metric may not wreck a second metric, or the output's length.

A guard is broken by a loss that is both larger than its margin and clear of its own noise. The
searches, the verdict and the gate all take the rule from here.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mttune.metrics.base import CachedMetric, Metric
from mttune.metrics.specs import load_metric
from mttune.support.arrays import Floats, Ints
from mttune.validation.keep_start import Gain
from mttune.validation.units import Units

# The second metric may lose one point where it is scored out of 100, and else 2% of its score.
_SCORED_OUT_OF_100 = ("bleu", "chrf", "ter")
_MARGIN_IN_POINTS = 1.0
_MARGIN_AS_SHARE = 0.02
# The length ratio may move this much further from 1 than the baseline's is.
_LENGTH_MARGIN = 0.05
# A loss is clear from this many standard errors on.
_CLEAR_ERRORS = 2.0

# A search keeps to this share of what is allowed, so that held-out text seldom rejects by chance.
SEARCH_SHARE = 0.75


def default_second_metric(metrics: Collection[Metric]) -> Metric | None:
    """Return the metric to watch beside these: chrF, or BLEU where chrF stands alone."""
    if all(metric.name != "chrf" for metric in metrics):
        return load_metric("chrf")
    if len(metrics) == 1:
        return load_metric("bleu")
    return None


def second_metric_margin(metric: Metric, baseline_score: float) -> float:
    """Return the loss that a watched metric may show, in its own units."""
    if metric.name in _SCORED_OUT_OF_100:
        return _MARGIN_IN_POINTS
    return _MARGIN_AS_SHARE * abs(baseline_score)


@dataclass(frozen=True)
class DefaultGuard(ABC):
    """A limit on how much worse than the baseline an output may be, by one watched figure."""

    key: ClassVar[str]  # of the user's guard that replaces it

    watched: CachedMetric
    sentences: Units  # of the whole corpus

    @abstractmethod
    def merit(self, scores: ArrayLike) -> Floats:
        """Return scores of the watched figure, turned so that higher is better."""

    @abstractmethod
    def margin(self, baseline_score: float) -> float:
        """Return the loss of merit that is always allowed."""

    @abstractmethod
    def describe(self, before: float, after: float) -> str:
        """Return a clause that says how these scores break the guard."""

    def measure(self, baseline: Sequence[str], texts: Sequence[str], segments: Ints) -> "Harm":
        """Return the harm that `texts` do, beside the baseline's translations of `segments`.

        The noise is measured by sentence, not by block: harm need not show in many documents.
        """
        metric = self.watched.metric
        old = self.watched.statistics(baseline, segments)
        new = self.watched.statistics(texts, segments)
        units = self.sentences.kept_for(segments)
        gain = Gain.between(lambda totals: self.merit(metric.score(totals)), old, new, units)

        before = float(metric.score(old.sum(axis=0)))
        after = float(metric.score(new.sum(axis=0)))
        allowed = max(self.margin(before), _CLEAR_ERRORS * gain.error)
        return Harm(self, before, after, -gain.value, allowed)


class SecondMetricGuard(DefaultGuard):
    key = "second_metric"

    def merit(self, scores: ArrayLike) -> Floats:
        return np.asarray(self.watched.metric.sign * np.asarray(scores, float))

    def margin(self, baseline_score: float) -> float:
        return second_metric_margin(self.watched.metric, baseline_score)

    def describe(self, before: float, after: float) -> str:
        return (
            f"the second metric, {self.watched.title}, gets worse, from {before:.4g} to {after:.4g}"
        )


class LengthGuard(DefaultGuard):
    key = "length_ratio"

    def merit(self, scores: ArrayLike) -> Floats:
        return np.asarray(-np.abs(np.asarray(scores, float) - 1))

    def margin(self, baseline_score: float) -> float:
        return _LENGTH_MARGIN

    def describe(self, before: float, after: float) -> str:
        fault = "too long" if after > 1 else "too short"
        return (
            f"the output gets {fault}, from {before:.3g} to {after:.3g} of the references' length"
        )


@dataclass(frozen=True)
class Harm:
    """One default guard's measurement of an output."""

    guard: DefaultGuard
    before: float  # the baseline's score on the watched figure
    after: float
    loss: float  # of merit; negative for a gain
    allowed: float

    @property
    def breaks_guard(self) -> bool:
        return self.loss > self.allowed

    @property
    def search_excess(self) -> float:
        """The loss beyond what a search allows itself. Optuna takes this as a constraint."""
        return self.loss - SEARCH_SHARE * self.allowed

    def __str__(self) -> str:
        return self.guard.describe(self.before, self.after)


def harms_in_search(
    guards: Sequence[DefaultGuard], baseline: Sequence[str], texts: Sequence[str], segments: Ints
) -> list[Harm]:
    """Return the harms for which a search rules these translations out."""
    harms = [guard.measure(baseline, texts, segments) for guard in guards]
    return [harm for harm in harms if harm.search_excess > 0]


def as_constraints(
    guards: Sequence[DefaultGuard], baseline: Sequence[str], texts: Sequence[str], segments: Ints
) -> dict[str, float]:
    """Return Optuna's constraints for these translations: at most 0 where a search allows them."""
    return {
        f"default {guard.key}": guard.measure(baseline, texts, segments).search_excess
        for guard in guards
    }


def score_shifts(metric: Metric, baseline: Floats, statistics: Floats, segments: Ints) -> Floats:
    """Return how the corpus score moves when each row alone replaces the baseline's translation.

    `baseline` has the statistics of every segment, and `statistics` those of translations of
    `segments`. The shifts of several segments nearly add up.
    """
    totals = baseline.sum(axis=0)
    return metric.score(totals + (statistics - baseline[segments])) - metric.score(totals)
