"""Scores rated translations under any values of a metric's parameters, with caching, for a fit.

A metric first analyses text into evidence, which is slow, and then computes scores from the
evidence and its weights, which is quick. Only a structural parameter, such as the tokeniser,
changes the evidence. So most changes of parameters need no new analysis.

A blend is a weighted mean of several metrics, its members. Each member's scores are first
standardised by its `mean` and `deviation`, which are together called its scale. Its `bound` then
limits each score to so many standard deviations.

A fit searches for the values that agree best with human scores. A row is one translation:
`hypotheses[i]` translates the corpus's segment `segments[i]`. A prepared metric has its automatic
settings decided for the corpus, and a variant is the same metric with other parameter values.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.corpus.testset import Corpus
from mttune.fitting.space import to_four_digits
from mttune.metrics.base import Metric, distinct_rows
from mttune.metrics.blend import Blend, Member
from mttune.params import Values
from mttune.support.arrays import Floats, Ints

# Parameters' names with their new values, in a form that can be a cache key.
Changes: TypeAlias = tuple[tuple[str, Any], ...]

_EVIDENCE_CACHE_SIZE = 16
_SCORE_CACHE_SIZE = 128

_MEMBER_BOUND = 4.0  # the most standard deviations that one segment can count for in a blend
_WINSORISED_SHARE = 0.01  # of the rows at each end, before a member's scale is measured


class _Scale(NamedTuple):
    mean: float
    deviation: float


class _MemberScorer:
    """Scores fixed rows with variants of one prepared metric, and caches evidence and scores.

    A change to one member of a blend then reruns only that member.
    """

    def __init__(
        self, initial: Metric, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> None:
        self._initial = initial
        self._corpus = corpus
        self._initial_params = initial.parameters()
        # Each distinct translation is analysed once.
        self._texts, self._segments, self._text_of_row = distinct_rows(hypotheses, segments)
        self._cached_evidence = lru_cache(_EVIDENCE_CACHE_SIZE)(self._compute_evidence)
        self._cached_scores = lru_cache(_SCORE_CACHE_SIZE)(self._compute_scores)

    def scores(self, metric: Metric) -> Floats:
        """Return each row's score under `metric`, which is the initial one with other values."""
        changes = []
        for name, param in metric.parameters().items():
            # `default` holds the value that this instance of the metric has.
            if param.default != self._initial_params[name].default:
                changes.append((name, param.default))
        return self._cached_scores(tuple(changes))

    def _compute_evidence(self, structural_changes: Changes) -> tuple[Metric, Any]:
        """Return the metric with these changes, and its evidence for the distinct translations.

        The evidence serves any values of the parameters that are not structural.
        """
        metric = self._initial
        if structural_changes:
            metric = metric.with_values(dict(structural_changes)).prepare(self._corpus)
        return metric, metric.evidence_for_fitting(self._corpus, self._texts, self._segments)

    def _compute_scores(self, changes: Changes) -> Floats:
        """Return each row's score with these changes, reusing cached evidence where possible."""
        structural_changes = []
        new_weights = {}
        for name, value in changes:
            if self._initial_params[name].structural:
                structural_changes.append((name, value))
            else:
                new_weights[name] = value
        metric, evidence = self._cached_evidence(tuple(structural_changes))
        metric = metric.with_values(new_weights)
        return metric.segment_scores(metric.statistics(evidence))[self._text_of_row]


class RowScorer:
    """Scores fixed translations with any variant of one metric, or of a blend of several."""

    def __init__(
        self, members: list[Metric], corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> None:
        self._scorers = [_MemberScorer(metric, corpus, hypotheses, segments) for metric in members]

    def member_scores(self, members: list[Metric]) -> list[Floats]:
        """Return the rows' scores under a variant of each member, in the members' order.

        They are on the member's own scale, and are not negated for a cost.
        """
        return [
            scorer.scores(metric) for scorer, metric in zip(self._scorers, members, strict=True)
        ]

    def scores(self, metric: Metric) -> Floats:
        """Return each row's score under a variant of the metric, with higher as better."""
        scores_by_member = self.member_scores(_members_of(metric))
        if isinstance(metric, Blend):
            return metric.segment_scores(metric.statistics_from_scores(scores_by_member))
        return metric.sign * scores_by_member[0]  # the sign is -1 for a cost


class Rescorer:
    """Gives the metric that is being fitted, and the rated rows' scores, for any parameter values.

    Several metrics are fitted as a blend, which initially has equal weights.
    """

    def __init__(self, metrics: list[Metric], judgments: Judgments) -> None:
        """Score the rated rows with the initial `metrics`, which must already be prepared."""
        self._corpus = judgments.corpus
        self._members = metrics if len(metrics) > 1 else _members_of(metrics[0])
        self._rated_rows = self.scorer_of(judgments.hypotheses, judgments.segments)
        scores_by_member = self._rated_rows.member_scores(self._members)
        self._initial_scales = [_robust_scale(scores) for scores in scores_by_member]
        initial = metrics[0] if len(metrics) == 1 else self._equal_blend()
        self.initial_metric = _with_member_bounds(initial)
        self._cached_evaluate = lru_cache(_SCORE_CACHE_SIZE)(self._evaluate)

    def scorer_of(self, hypotheses: Sequence[str], segments: Ints) -> RowScorer:
        """Return a scorer of other translations of the rated segments."""
        return RowScorer(self._members, self._corpus, hypotheses, segments)

    def metric(self, values: Values) -> Metric:
        """Return the initial metric with these values. A blend's members get updated scales."""
        metric, _ = self._cached_evaluate(tuple(values.items()))
        return metric

    def scores(self, values: Values) -> Floats:
        """Return each rated row's score with these values, signed so that higher is better."""
        _, scores = self._cached_evaluate(tuple(values.items()))
        return scores

    def _evaluate(self, changes: Changes) -> tuple[Metric, Floats]:
        """Return the metric with these changes, and its scores of the rated rows."""
        metric = self.initial_metric.with_values(dict(changes))
        if isinstance(metric, Blend):
            scores_by_member = self._rated_rows.member_scores(_members_of(metric))
            members = map(_rescale_member, metric.members, self._initial_scales, scores_by_member)
            metric = Blend(tuple(members))
        return metric, self._rated_rows.scores(metric)

    def _equal_blend(self) -> Blend:
        """Return a blend of the members with equal weights, each on the scale of its scores."""
        weight = to_four_digits(1 / len(self._members))
        members = [
            Member(metric, weight, to_four_digits(scale.mean), to_four_digits(scale.deviation))
            for metric, scale in zip(self._members, self._initial_scales, strict=True)
        ]
        return Blend(tuple(members))


def _members_of(metric: Metric) -> list[Metric]:
    """Return the metrics in a blend, or a list of only the metric itself if it is no blend."""
    if isinstance(metric, Blend):
        return [member.metric for member in metric.members]
    return [metric]


def _with_member_bounds(metric: Metric) -> Metric:
    """If the metric is a blend, give the default bound to each member that has no bound."""
    if not isinstance(metric, Blend):
        return metric
    members = [replace(member, bound=member.bound or _MEMBER_BOUND) for member in metric.members]
    return Blend(tuple(members))


def _robust_scale(scores: Floats) -> _Scale:
    """Return the scores' mean and standard deviation, winsorised so that outliers cannot dominate.

    If the winsorised scores are constant, the raw ones are used. Constant scores get deviation 1.
    """
    ordered = np.sort(scores)
    outlier_count = int(np.ceil(_WINSORISED_SHARE * len(scores)))
    winsorised = np.clip(scores, ordered[outlier_count], ordered[-1 - outlier_count])
    for sample in (winsorised, scores):
        if np.ptp(sample):
            return _Scale(float(sample.mean()), float(sample.std()))
    return _Scale(float(scores.mean()), 1.0)


def _rescale_member(member: Member, initial: _Scale, scores: Floats) -> Member:
    """Return a member whose scale has shifted and grown as its scores have, from `initial`.

    `initial` is the scale of its scores of the rated rows with the initial parameters, and `scores`
    are those with the new ones. New values change the spread of its scores. Without this, they
    would also change what its weight in the blend means.
    """
    current = _robust_scale(scores)
    if current == initial:
        return member
    growth = current.deviation / initial.deviation
    mean = current.mean + (member.mean - initial.mean) * growth
    deviation = member.deviation * growth
    return replace(member, mean=to_four_digits(mean), deviation=to_four_digits(deviation))
