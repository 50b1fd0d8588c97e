"""The `blend` metric: a weighted mean of other metrics, its members. `mttune fit` makes blends.

Each member's segment scores are first standardised (made z-scores), so that members on different
scales can be averaged, and may then be bounded.

The evidence is a list with each member's own evidence. The columns of the statistics are:

- each member's standardised score;
- each member's bounded score, but only if some member has a bound;
- 1, which sums to the number of segments.

`totals` are statistics summed over segments. Any leading axes hold separate sums, such as one for
each system. A member's `needs` are the inputs that it requires: "references", "sources" or "model".
Its `sign` is -1 if lower scores are better, and otherwise 1.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import Metric
from mttune.params import Param, Values, format_value, param
from mttune.support.arrays import Floats, Ints, ratio
from mttune.support.parameterised import Parameterised

_SEGMENT_COUNT = -1  # the last column of the statistics


@dataclass(frozen=True)
class Member(Parameterised):
    """A metric in a blend, with its weight and its scale.

    The scale is stored, so that a segment's score does not depend on what else is scored.
    """

    metric: Metric
    weight: float = param(1.0, "share of the blend", search=(0, 1))
    mean: float = param(0.0, "mean of its segment scores on the training rows")
    deviation: float = param(1.0, "standard deviation of those scores")
    bound: float | None = param(
        None, "limit on a segment's score, in standard deviations from the mean", kind=float
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.deviation <= 0:
            raise InputError(f"deviation must be above 0, not {self.deviation:g}")
        if self.bound is not None and self.bound <= 0:
            raise InputError(f"bound must be above 0, not {self.bound:g}")

    def standardise(self, scores: Floats) -> Floats:
        """Return segment scores in standard deviations from the mean, with higher for better."""
        return self.metric.sign * (scores - self.mean) / self.deviation

    def apply_bound(self, z_scores: Floats) -> Floats:
        """Return standardised scores squeezed to within the bound, if there is one.

        They are unchanged up to half the bound, and approach it smoothly from there. Clipping
        would make any further error in a bad segment free.
        """
        if self.bound is None:
            return z_scores
        half_bound = self.bound / 2
        clipped = np.clip(z_scores, -half_bound, half_bound)
        excess = z_scores - clipped
        return np.asarray(clipped + half_bound * excess / (half_bound + np.abs(excess)))

    def signature(self, corpus: Corpus) -> str:
        """Return the member's term in the blend's signature: `WEIGHT*(METRIC|mean:…|…)`."""
        fields = [
            self.metric.signature(corpus),
            f"mean:{format_value(self.mean)}",
            f"deviation:{format_value(self.deviation)}",
        ]
        if self.bound is not None:
            fields.append(f"bound:{format_value(self.bound)}")
        return f"{format_value(self.weight)}*({'|'.join(fields)})"


@dataclass(frozen=True)
class Blend(Metric):
    """The weighted mean of its members' standardised, bounded segment scores.

    A system's score is the mean over its segments. The parameters are named `weight.MEMBER` and
    `MEMBER.PARAMETER`, where MEMBER is a member's label.
    """

    name = "blend"
    quantity = None

    members: tuple[Member, ...]

    @property
    def members_by_label(self) -> dict[str, Member]:
        """The members by label: their metric's name, or `name-2` for the second of that name."""
        name_counts: Counter[str] = Counter()
        members = {}
        for member in self.members:
            name = member.metric.name
            name_counts[name] += 1
            label = name if name_counts[name] == 1 else f"{name}-{name_counts[name]}"
            members[label] = member
        return members

    @property
    def needs(self) -> frozenset[str]:
        """All that any member needs."""
        return frozenset().union(*(member.metric.needs for member in self.members))

    @property
    def is_slow(self) -> bool:
        return any(member.metric.is_slow for member in self.members)

    @property
    def score_unit(self) -> str:
        return "standard deviations"

    def code_files(self) -> list[Path]:
        """Return the files of the user's own code that any member depends on."""
        return [path for member in self.members for path in member.metric.code_files()]

    def parameters(self) -> dict[str, Param]:
        """Return each member's weight and its metric's parameters, under their dotted names."""
        parameters = {}
        for label, member in self.members_by_label.items():
            parameters[f"weight.{label}"] = member.parameters()["weight"]
            for name, declared in member.metric.parameters().items():
                parameters[f"{label}.{name}"] = declared
        return parameters

    def with_values(self, values: Values) -> Self:
        """Return a copy with some of `parameters()` changed. An unknown name is an InputError."""
        unused = dict(values)
        members = []
        for label, member in self.members_by_label.items():
            weight = unused.pop(f"weight.{label}", member.weight)
            prefix = f"{label}."
            metric_values = {}
            for name in values:
                if name.startswith(prefix):
                    metric_values[name.removeprefix(prefix)] = unused.pop(name)
            metric = member.metric.with_values(metric_values)
            members.append(replace(member, metric=metric, weight=weight))
        if unused:
            raise unknown_name_error("parameter", next(iter(unused)), self.parameters())
        return replace(self, members=tuple(members))

    def prepare(self, corpus: Corpus) -> Self:
        """Return a copy in which every member's metric is prepared for the corpus.

        That checks that the corpus has what the metric needs, and decides its automatic settings.
        """
        self._notice_other_language(corpus)
        members = [replace(member, metric=member.metric.prepare(corpus)) for member in self.members]
        return replace(self, members=tuple(members))

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> list[Any]:
        """Return each member's evidence.

        That is its analysis of the text, where `hypotheses[i]` translates segment `segments[i]`.
        """
        return [member.metric.evidence(corpus, hypotheses, segments) for member in self.members]

    def evidence_for_fitting(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> list[Any]:
        """Return each member's full evidence, which serves any values of its weights."""
        return [
            member.metric.evidence_for_fitting(corpus, hypotheses, segments)
            for member in self.members
        ]

    def statistics(self, evidence: list[Any]) -> Floats:
        """Score each row with each member, and combine the scores into the blend's statistics."""
        scores = []
        for member, member_evidence in zip(self.members, evidence, strict=True):
            metric = member.metric
            scores.append(metric.segment_scores(metric.statistics(member_evidence)))
        return self.statistics_from_scores(scores)

    def statistics_from_scores(self, scores: Sequence[Floats]) -> Floats:
        """Return the blend's statistics, given each member's segment scores on its own scale.

        Fitting calls this directly, with scores that it has computed for each member.
        """
        z_scores = [
            member.standardise(member_scores)
            for member, member_scores in zip(self.members, scores, strict=True)
        ]
        columns = list(z_scores)
        if any(member.bound is not None for member in self.members):
            for member, member_z_scores in zip(self.members, z_scores, strict=True):
                columns.append(member.apply_bound(member_z_scores))
        columns.append(np.ones(len(z_scores[0])))
        return np.vstack(columns).T

    def score(self, totals: Floats) -> Floats:
        """Return the mean over segments of the members' weighted mean.

        Weights may be negative, so the divisor is the sum of their absolute values.
        """
        weights = np.array([member.weight for member in self.members])
        # The columns before the count hold the bounded scores or, with no bounds, the z-scores.
        member_totals = totals[..., _SEGMENT_COUNT - len(weights) : _SEGMENT_COUNT]
        # Not a matrix product, whose rounding varies from row to row: equal rows must score alike.
        weighted = sum(weight * member_totals[..., index] for index, weight in enumerate(weights))
        return ratio(weighted, totals[..., _SEGMENT_COUNT] * np.abs(weights).sum())

    def details(self, totals: Floats) -> dict[str, float]:
        """Return each member's mean segment score, on its own scale and with no bound."""
        z_scores = ratio(totals[: len(self.members)], totals[_SEGMENT_COUNT]).tolist()
        means = {}
        for (label, member), z_score in zip(self.members_by_label.items(), z_scores, strict=True):
            means[label] = member.mean + member.metric.sign * member.deviation * z_score
        return means

    def signature(self, corpus: Corpus) -> str:
        """Return `blend|MEMBER+MEMBER…|rev:N`, with each member's weight, settings and scale."""
        members = "+".join(member.signature(corpus) for member in self.members)
        return f"{self.name}|{members}|rev:{self.revision}"
