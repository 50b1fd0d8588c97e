"""The rows' scores under any parameter values, with evidence computed once."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.fitting.space import rounded
from mttune.metrics.base import Metric, distinct_rows
from mttune.metrics.blend import Blend, Member
from mttune.params import Values
from mttune.support.arrays import Floats

_KEPT_EVIDENCE, _KEPT_SCORES = 16, 128


class _OneMetric:
    """A prepared metric's segment scores, remembered: a step in one member of a blend reruns only that one."""

    def __init__(self, start: Metric, judgments: Judgments) -> None:
        self._start, self._corpus = start, judgments.corpus
        self._declared = start.parameters()
        self._texts, self._segments, self._rows = distinct_rows(judgments.hypotheses, judgments.segments)
        self._evidence = lru_cache(_KEPT_EVIDENCE)(self._find_evidence)
        self._scores = lru_cache(_KEPT_SCORES)(self._find_scores)

    def scores(self, metric: Metric) -> Floats:
        """`metric` is the start with some values changed."""
        values = ((name, declared.default) for name, declared in metric.parameters().items())
        return self._scores(tuple((name, value) for name, value in values if value != self._declared[name].default))

    def _find_evidence(self, structure: tuple[tuple[str, Any], ...]) -> tuple[Metric, Any]:
        metric = self._start.with_values(dict(structure)).prepare(self._corpus) if structure else self._start
        return metric, metric.evidence_for_fitting(self._corpus, self._texts, self._segments)

    def _find_scores(self, changes: tuple[tuple[str, Any], ...]) -> Floats:
        structured, evidence = self._evidence(tuple(each for each in changes if self._declared[each[0]].structural))
        metric = structured.with_values({name: value for name, value in changes if not self._declared[name].structural})
        return metric.segment_scores(metric.statistics(evidence))[self._rows]


class Rescorer:
    """Several metrics start as a blend with equal weights."""

    def __init__(self, prepared: list[Metric], judgments: Judgments) -> None:
        self.start = prepared[0]
        if len(prepared) == 1 and isinstance(self.start, Blend):
            prepared = [member.metric for member in self.start.members]
        self._members = [_OneMetric(metric, judgments) for metric in prepared]
        self._scales = [_scale(own.scores(metric)) for own, metric in zip(self._members, prepared, strict=True)]
        if prepared[0] is self.start and len(prepared) > 1:
            weight = rounded(1 / len(prepared))
            scaled = zip(prepared, self._scales, strict=True)
            self.start = Blend(tuple(Member(metric, weight, *map(rounded, scale)) for metric, scale in scaled))

    def metric(self, values: Values) -> Metric:
        return self._evaluate(values)[0]

    def scores(self, values: Values) -> Floats:
        """Each row's score, higher for better."""
        return self._evaluate(values)[1]

    def _evaluate(self, values: Values) -> tuple[Metric, Floats]:
        metric = self.start.with_values(values)
        if not isinstance(metric, Blend):
            return metric, metric.sign * self._members[0].scores(metric)
        scores = [own.scores(member.metric) for own, member in zip(self._members, metric.members, strict=True)]
        metric = Blend(tuple(map(_rescaled, metric.members, self._scales, scores)))
        return metric, metric.segment_scores(metric.combine(scores))


def _scale(scores: Floats) -> tuple[float, float]:
    return float(scores.mean()), float(scores.std()) if np.ptp(scores) else 1.0


def _rescaled(member: Member, at_start: tuple[float, float], scores: Floats) -> Member:
    """A member's parameters change the spread of its scores. Its scale follows, so its weight keeps its meaning."""
    mean, deviation = _scale(scores)
    if (mean, deviation) == at_start:
        return member
    stretch = deviation / at_start[1]
    return replace(
        member,
        mean=rounded(mean + (member.mean - at_start[0]) * stretch),
        deviation=rounded(member.deviation * stretch),
    )
