"""Scores rows again under any values of a metric's parameters, without analysing their text again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.corpus.testset import Corpus
from mttune.fitting.space import rounded
from mttune.metrics.base import Metric, distinct_rows
from mttune.metrics.blend import Blend, Member
from mttune.params import Values
from mttune.support.arrays import Floats, Ints

Changes: TypeAlias = tuple[tuple[str, Any], ...]  # parameters with their new values

# How many results of each stage are remembered.
_KEPT_EVIDENCE = 16
_KEPT_SCORES = 128

_MEMBER_BOUND = 4.0  # the most standard deviations that one segment can count for in a blend
_EXTREME_SHARE = (
    0.01  # of the rows at each end, which are winsorised before a member's scale is measured
)


class _MemberScorer:
    """One prepared metric's segment scores, remembered: a step in one member of a blend reruns only that one."""

    def __init__(
        self, start: Metric, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> None:
        self._start = start
        self._corpus = corpus
        self._declared = start.parameters()
        self._texts, self._segments, self._rows = distinct_rows(hypotheses, segments)
        self._evidence = lru_cache(_KEPT_EVIDENCE)(self._find_evidence)
        self._scores = lru_cache(_KEPT_SCORES)(self._find_scores)

    def scores(self, metric: Metric) -> Floats:
        """Return each row's score under `metric`, which is the start with some values changed."""
        changes = []
        for name, declared in metric.parameters().items():
            if declared.default != self._declared[name].default:
                changes.append((name, declared.default))
        return self._scores(tuple(changes))

    def _find_evidence(self, structure: Changes) -> tuple[Metric, Any]:
        metric = self._start
        if structure:
            metric = metric.with_values(dict(structure)).prepare(self._corpus)
        return metric, metric.evidence_for_fitting(self._corpus, self._texts, self._segments)

    def _find_scores(self, changes: Changes) -> Floats:
        structure = {name: value for name, value in changes if self._declared[name].structural}
        weights = {name: value for name, value in changes if name not in structure}
        metric, evidence = self._evidence(tuple(structure.items()))
        metric = metric.with_values(weights)
        return metric.segment_scores(metric.statistics(evidence))[self._rows]


class RowScorer:
    """Scores fixed rows with any variant of one metric, or of a blend of several."""

    def __init__(
        self, members: list[Metric], corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> None:
        self._scorers = [_MemberScorer(metric, corpus, hypotheses, segments) for metric in members]

    def member_scores(self, members: list[Metric]) -> list[Floats]:
        return [
            scorer.scores(metric) for scorer, metric in zip(self._scorers, members, strict=True)
        ]

    def scores(self, metric: Metric) -> Floats:
        """Return each row's score, turned so that higher is better."""
        scores = self.member_scores(_members_of(metric))
        if isinstance(metric, Blend):
            return metric.segment_scores(metric.combine(scores))
        return metric.sign * scores[0]


class Rescorer:
    """The metric and the rated rows' scores under any values. Several metrics start as an even blend."""

    def __init__(self, prepared: list[Metric], judgments: Judgments) -> None:
        self._corpus = judgments.corpus
        self._members = prepared if len(prepared) > 1 else _members_of(prepared[0])
        self._rated = self.scorer_of(judgments.hypotheses, judgments.segments)
        self._scales = [_scale(scores) for scores in self._rated.member_scores(self._members)]
        self.start = _bounded(prepared[0] if len(prepared) == 1 else self._even_blend())
        self._evaluated = lru_cache(_KEPT_SCORES)(self._evaluate)

    def scorer_of(self, hypotheses: Sequence[str], segments: Ints) -> RowScorer:
        """Return a scorer of other translations of the rated segments."""
        return RowScorer(self._members, self._corpus, hypotheses, segments)

    def metric(self, values: Values) -> Metric:
        """Return the start with these values. A blend's members are put back on their common scale."""
        return self._evaluated(tuple(values.items()))[0]

    def scores(self, values: Values) -> Floats:
        """Return each rated row's score, turned so that higher is better."""
        return self._evaluated(tuple(values.items()))[1]

    def _evaluate(self, changes: Changes) -> tuple[Metric, Floats]:
        metric = self.start.with_values(dict(changes))
        if isinstance(metric, Blend):
            scores = self._rated.member_scores(_members_of(metric))
            metric = Blend(tuple(map(_rescaled, metric.members, self._scales, scores)))
        return metric, self._rated.scores(metric)

    def _even_blend(self) -> Blend:
        weight = rounded(1 / len(self._members))
        members = [
            Member(metric, weight, rounded(mean), rounded(deviation))
            for metric, (mean, deviation) in zip(self._members, self._scales, strict=True)
        ]
        return Blend(tuple(members))


def _members_of(metric: Metric) -> list[Metric]:
    if isinstance(metric, Blend):
        return [member.metric for member in metric.members]
    return [metric]


def _bounded(metric: Metric) -> Metric:
    """Give a bound to each member of a blend that has none."""
    if not isinstance(metric, Blend):
        return metric
    return Blend(
        tuple(replace(member, bound=member.bound or _MEMBER_BOUND) for member in metric.members)
    )


def _scale(scores: Floats) -> tuple[float, float]:
    """Return the mean and standard deviation, winsorised so that one wild row cannot flatten all the others."""
    ordered = np.sort(scores)
    extreme = int(np.ceil(_EXTREME_SHARE * len(scores)))
    winsorised = np.clip(scores, ordered[extreme], ordered[-1 - extreme])
    for sample in (winsorised, scores):
        if np.ptp(sample):
            return float(sample.mean()), float(sample.std())
    return float(scores.mean()), 1.0


def _rescaled(member: Member, at_start: tuple[float, float], scores: Floats) -> Member:
    """Make a member's scale follow the spread that its parameters give its scores, so its weight keeps its meaning."""
    mean, deviation = _scale(scores)
    if (mean, deviation) == at_start:
        return member
    start_mean, start_deviation = at_start
    stretch = deviation / start_deviation
    new_mean = mean + (member.mean - start_mean) * stretch
    return replace(member, mean=rounded(new_mean), deviation=rounded(member.deviation * stretch))
