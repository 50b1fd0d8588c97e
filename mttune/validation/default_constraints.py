"""The default constraints, which stop tuning from harming a second metric or the length.

A search can exploit the tuned metric, for example by padding its output. So two other figures are
watched: a second metric, and the ratio of the output's length to the references'. A constraint is
violated by a loss against the baseline that is larger than both a fixed margin and two standard
errors. The searches, the verdict and the release gate all use this rule.

The baseline is the output before tuning. `texts[i]` and `baseline[i]` translate the corpus's
segment `segments[i]`. A sentence is a distinct source together with its repeats. `totals` are a
metric's sufficient statistics, summed over segments.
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
from mttune.validation.minimum_gain import Gain
from mttune.validation.units import Units

# The second metric may lose one point where it is scored out of 100, and else 2% of its score.
_SCORED_OUT_OF_100 = ("bleu", "chrf", "ter")
_MARGIN_IN_POINTS = 1.0
_MARGIN_AS_SHARE = 0.02
# The length ratio may move this much further from 1 than the baseline's is.
_LENGTH_MARGIN = 0.05
# A loss within this many standard errors is treated as noise.
_NOISE_STANDARD_ERRORS = 2.0

# A search may use this share of the allowed loss, so that noise in the held-out text seldom
# rejects its result.
_SEARCH_SHARE = 0.75


def default_second_metric(metrics: Collection[Metric]) -> Metric | None:
    """Return the metric to watch beside those in use: chrF, or BLEU if chrF is the only one.

    The result is None if chrF is one of several in use, and then no metric is added.
    """
    if all(metric.name != "chrf" for metric in metrics):
        return load_metric("chrf")
    if len(metrics) == 1:
        return load_metric("bleu")
    return None


def second_metric_margin(metric: Metric, baseline_score: float) -> float:
    """Return the loss that is always allowed in a second metric, in that metric's own units."""
    if metric.name in _SCORED_OUT_OF_100:
        return _MARGIN_IN_POINTS
    return _MARGIN_AS_SHARE * abs(baseline_score)


@dataclass(frozen=True)
class DefaultConstraint(ABC):
    """A limit on how much worse than the baseline an output may be, by one watched figure."""

    key: ClassVar[str]  # in a config's `[guards]`, where the user can replace this constraint

    watched: (
        CachedMetric  # the metric of the watched figure, with a cache of each text's statistics
    )
    sentences: Units  # one unit for each distinct sentence of the whole corpus

    @abstractmethod
    def signed_score(self, scores: ArrayLike) -> Floats:
        """Convert values of the watched figure to signed scores, for which higher is better."""

    @abstractmethod
    def margin(self, baseline_score: float) -> float:
        """Return the loss in signed score that is always allowed."""

    @abstractmethod
    def describe(self, before: float, after: float) -> str:
        """Return a clause that tells the user how this change violates the constraint."""

    def measure(
        self, baseline: Sequence[str], texts: Sequence[str], segments: Ints
    ) -> "ConstraintCheck":
        """Compare `texts` with the baseline's translations of the same `segments`.

        The standard error is over sentences, not blocks or documents, since a loss counts even if
        it shows in only a few documents.
        """
        metric = self.watched.metric
        baseline_statistics = self.watched.statistics(baseline, segments)
        new_statistics = self.watched.statistics(texts, segments)

        def signed_score(totals: Floats) -> Floats:
            return self.signed_score(metric.score(totals))

        units = self.sentences.subset(segments)
        # The change in signed score from the baseline, with its jackknife standard error.
        gain = Gain.between(signed_score, baseline_statistics, new_statistics, units)
        before = float(metric.score(baseline_statistics.sum(axis=0)))
        after = float(metric.score(new_statistics.sum(axis=0)))
        allowed = max(self.margin(before), _NOISE_STANDARD_ERRORS * gain.standard_error)
        return ConstraintCheck(
            constraint=self, before=before, after=after, loss=-gain.value, allowed=allowed
        )


class SecondMetricConstraint(DefaultConstraint):
    """The second metric may not get clearly worse than the baseline's."""

    key = "second_metric"

    def signed_score(self, scores: ArrayLike) -> Floats:
        """Return the second metric's scores, negated if lower is better."""
        return np.asarray(self.watched.metric.sign * np.asarray(scores, float))

    def margin(self, baseline_score: float) -> float:
        """Return the loss that is always allowed, in the second metric's units."""
        return second_metric_margin(self.watched.metric, baseline_score)

    def describe(self, before: float, after: float) -> str:
        """Return a clause that says how much worse the second metric gets."""
        title = self.watched.title
        return f"the second metric, {title}, gets worse, from {before:.4g} to {after:.4g}"


class LengthConstraint(DefaultConstraint):
    """The length ratio may not get clearly further from 1 than the baseline's."""

    key = "length_ratio"

    def signed_score(self, scores: ArrayLike) -> Floats:
        """Return each length ratio's distance from 1, negated so that higher is better."""
        return np.asarray(-np.abs(np.asarray(scores, float) - 1))

    def margin(self, baseline_score: float) -> float:
        """Return how much further from 1 the ratio may always move, whatever the baseline's is."""
        return _LENGTH_MARGIN

    def describe(self, before: float, after: float) -> str:
        """Return a clause that says that the output gets too long or too short."""
        fault = "too long" if after > 1 else "too short"
        ratios = f"from {before:.3g} to {after:.3g}"
        return f"the output gets {fault}, {ratios} of the references' length"


@dataclass(frozen=True)
class ConstraintCheck:
    """The result of checking an output against one default constraint, whether or not it passes."""

    constraint: DefaultConstraint
    before: float  # the watched figure of the baseline
    after: float  # and of the output
    loss: float  # in signed score; negative for a gain
    allowed: float  # the largest loss that passes

    @property
    def is_violation(self) -> bool:
        """Whether the loss is more than the constraint allows."""
        return self.loss > self.allowed

    @property
    def search_excess(self) -> float:
        """By how much the loss exceeds the stricter limit in a search; at most 0 if it passes."""
        return self.loss - _SEARCH_SHARE * self.allowed

    def __str__(self) -> str:
        return self.constraint.describe(self.before, self.after)


def violations_in_search(
    constraints: Sequence[DefaultConstraint],
    baseline: Sequence[str],
    texts: Sequence[str],
    segments: Ints,
) -> list[ConstraintCheck]:
    """Return the check of each constraint that these translations fail, at a search's limit."""
    checks = [constraint.measure(baseline, texts, segments) for constraint in constraints]
    return [check for check in checks if check.search_excess > 0]


def as_constraints(
    constraints: Sequence[DefaultConstraint],
    baseline: Sequence[str],
    texts: Sequence[str],
    segments: Ints,
) -> dict[str, float]:
    """Return each constraint's value for Optuna: at most 0 if a search allows the translations."""
    return {
        f"default {constraint.key}": constraint.measure(baseline, texts, segments).search_excess
        for constraint in constraints
    }


def score_shifts(metric: Metric, baseline: Floats, statistics: Floats, segments: Ints) -> Floats:
    """Return the change in corpus score when each row alone replaces the baseline's translation.

    `baseline` has the sufficient statistics of every segment. Row `i` of `statistics` is another
    translation of segment `segments[i]`. The changes for several segments nearly add up.
    """
    totals = baseline.sum(axis=0)
    totals_with_row = totals + (statistics - baseline[segments])
    return metric.score(totals_with_row) - metric.score(totals)
