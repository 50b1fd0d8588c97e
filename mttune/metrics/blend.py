"""A weighted mean of other metrics."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric
from mttune.params import Param, Values, param, show
from mttune.support.arrays import Floats, Ints, ratio
from mttune.support.parameterised import Parameterised


@dataclass(frozen=True)
class Member(Parameterised):
    """A metric in a blend. Its scale is stored, so a segment's score does not depend on what else is scored."""

    metric: Metric
    weight: float = param(1.0, "share of the blend", search=(0, 1))
    mean: float = param(0.0, "mean of its segment scores on the fitted rows")
    deviation: float = param(1.0, "standard deviation of those scores")
    bound: float | None = param(
        None, "the most deviations from the mean that a segment counts for", kind=float
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.deviation <= 0:
            raise InputError(f"deviation must be above 0, not {self.deviation:g}")
        if self.bound is not None and self.bound <= 0:
            raise InputError(f"bound must be above 0, not {self.bound:g}")

    def standardised(self, scores: Floats) -> Floats:
        """Segment scores in standard deviations from the mean, higher for better."""
        return self.metric.sign * (scores - self.mean) / self.deviation

    def bounded(self, standardised: Floats) -> Floats:
        """Return standardised scores squeezed to within the bound, if there is one.

        They are unchanged up to half the bound, and approach it smoothly from there. Clipping would make
        any further error in a bad segment free.
        """
        if self.bound is None:
            return standardised
        half = self.bound / 2
        inner = np.clip(standardised, -half, half)
        excess = standardised - inner
        return np.asarray(inner + half * excess / (half + np.abs(excess)))

    def signature(self, corpus: Corpus) -> str:
        fields = [
            self.metric.signature(corpus),
            f"mean:{show(self.mean)}",
            f"deviation:{show(self.deviation)}",
        ]
        if self.bound is not None:
            fields.append(f"bound:{show(self.bound)}")
        return f"{show(self.weight)}*({'|'.join(fields)})"


@dataclass(frozen=True)
class Blend(Metric):
    """The weighted mean of its members' standardised, bounded segment scores. A system gets its segments' mean.

    Its parameters are `weight.MEMBER` and `MEMBER.PARAMETER`.
    """

    name = "blend"
    quantity = None

    members: tuple[Member, ...]

    @property
    def labelled(self) -> dict[str, Member]:
        """Members by their metric's name; the second of a name is `name-2`."""
        seen: Counter[str] = Counter()
        labelled = {}
        for member in self.members:
            name = member.metric.name
            seen[name] += 1
            labelled[name if seen[name] == 1 else f"{name}-{seen[name]}"] = member
        return labelled

    @property
    def needs(self) -> frozenset[str]:
        return frozenset().union(*(member.metric.needs for member in self.members))

    @property
    def is_slow(self) -> bool:
        return any(member.metric.is_slow for member in self.members)

    @property
    def score_unit(self) -> str:
        return "standard deviations"

    def code_files(self) -> list[Path]:
        return [path for member in self.members for path in member.metric.code_files()]

    def parameters(self) -> dict[str, Param]:
        found = {}
        for label, member in self.labelled.items():
            found[f"weight.{label}"] = member.parameters()["weight"]
            found |= {
                f"{label}.{name}": declared for name, declared in member.metric.parameters().items()
            }
        return found

    def with_values(self, values: Values) -> Self:
        left = dict(values)
        members = []
        for label, member in self.labelled.items():
            weight = left.pop(f"weight.{label}", member.weight)
            own = {
                name[len(label) + 1 :]: left.pop(name)
                for name in values
                if name.startswith(f"{label}.")
            }
            members.append(replace(member, metric=member.metric.with_values(own), weight=weight))
        for name in left:
            raise unknown("parameter", name, self.parameters())
        return replace(self, members=tuple(members))

    def prepare(self, corpus: Corpus) -> Self:
        return replace(
            self, members=tuple(replace(m, metric=m.metric.prepare(corpus)) for m in self.members)
        )

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> list[Any]:
        return [member.metric.evidence(corpus, hypotheses, segments) for member in self.members]

    def evidence_for_fitting(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> list[Any]:
        return [
            member.metric.evidence_for_fitting(corpus, hypotheses, segments)
            for member in self.members
        ]

    def statistics(self, evidence: list[Any]) -> Floats:
        metrics = [member.metric for member in self.members]
        return self.combine(
            [m.segment_scores(m.statistics(own)) for m, own in zip(metrics, evidence, strict=True)]
        )

    def combine(self, scores: Sequence[Floats]) -> Floats:
        """Return statistics from the members' own segment scores.

        The columns are each member's standardised score; then, if any has a bound, each one's bounded score; then 1.
        """
        columns = [
            member.standardised(own) for member, own in zip(self.members, scores, strict=True)
        ]
        if any(member.bound is not None for member in self.members):
            columns += [
                member.bounded(own) for member, own in zip(self.members, columns, strict=True)
            ]
        return np.vstack([*columns, np.ones(len(columns[0]))]).T

    def score(self, totals: Floats) -> Floats:
        weights = np.array([member.weight for member in self.members])
        bounded = totals[..., -1 - len(weights) : -1]
        # Not a matrix product, whose rounding depends on a row's place: equal rows must score the same.
        weighted = sum(weight * bounded[..., index] for index, weight in enumerate(weights))
        return ratio(weighted, totals[..., -1] * np.abs(weights).sum())

    def details(self, totals: Floats) -> dict[str, float]:
        """Return each member's mean segment score, on its own scale and with no bound."""
        means = ratio(totals[: len(self.members)], totals[-1]).tolist()
        return {
            label: member.mean + member.metric.sign * member.deviation * standardised
            for (label, member), standardised in zip(self.labelled.items(), means, strict=True)
        }

    def signature(self, corpus: Corpus) -> str:
        members = "+".join(member.signature(corpus) for member in self.members)
        return f"{self.name}|{members}|rev:{self.revision}"
