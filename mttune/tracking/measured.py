"""Several outputs measured on one test set: what comparisons, the gate and reports all start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from mttune.corpus.testset import Corpus
from mttune.metrics.base import Metric, measure_outputs, title_of
from mttune.metrics.tokenised import LengthRatio
from mttune.metrics.trust import TRUST_FLAG
from mttune.support.arrays import Floats
from mttune.validation.caveats import empty_output, length_change
from mttune.validation.units import Units


@dataclass(frozen=True, eq=False)
class Measured:
    corpus: Corpus
    domains: Sequence[str] | None
    outputs: dict[str, list[str]]
    metrics: dict[str, Metric]  # prepared, by label
    statistics: dict[str, Floats]  # by label: (outputs, segments, k)
    independent_segments: bool = False  # every row is a unit of evidence, as in sacreBLEU
    # Metrics that cannot be tested without running their code: by title, each output's score where it is known.
    untested: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        corpus: Corpus,
        domains: Sequence[str] | None,
        outputs: dict[str, list[str]],
        metrics: dict[str, Metric],
    ) -> Self:
        prepared = {label: metric.prepare(corpus) for label, metric in metrics.items()}
        texts = list(outputs.values())
        statistics = {
            label: measure_outputs(metric, corpus, texts) for label, metric in prepared.items()
        }
        return cls(corpus, domains, outputs, prepared, statistics)

    @property
    def names(self) -> list[str]:
        return list(self.outputs)

    @property
    def signatures(self) -> dict[str, str]:
        return {label: metric.signature(self.corpus) for label, metric in self.metrics.items()}

    @property
    def titles(self) -> dict[str, str]:
        return {label: title_of(label, metric) for label, metric in self.metrics.items()}

    @cached_property
    def units(self) -> Units:
        if self.independent_segments:
            return Units.each_row(len(self.corpus))
        return Units.of_corpus(self.corpus)

    def caveats(self, old: int, new: int) -> list[str]:
        """Return what is odd about one output beside another, and what was not tested."""
        names = [self.names[old], self.names[new]]
        caveats = self._oddities(names)
        for title, scores in self.untested.items():
            change = (
                f", which went from {scores[names[0]]:.4g} to {scores[names[1]]:.4g},"
                if scores
                else ""
            )
            caveats.append(f"Testing {title}{change} needs {TRUST_FLAG}.")
        return caveats

    def _oddities(self, names: list[str]) -> list[str]:
        if empty := [
            caveat
            for name in dict.fromkeys(names)
            for caveat in empty_output(name, self.outputs[name])
        ]:
            return empty
        length = LengthRatio().prepare(self.corpus)
        statistics = measure_outputs(length, self.corpus, [self.outputs[name] for name in names])
        return length_change(names[1], *length.score(statistics.sum(axis=1)).tolist())

    def scores(self, label: str) -> Floats:
        """Each output's score."""
        return self.metrics[label].score(self.statistics[label].sum(axis=1))

    def segment_scores(self, label: str, output: int) -> Floats:
        return self.metrics[label].segment_scores(self.statistics[label][output])

    def only(self, names: Sequence[str]) -> Self:
        """The same measurements, of these outputs in this order."""
        rows = [self.names.index(name) for name in names]
        statistics = {label: table[rows] for label, table in self.statistics.items()}
        outputs = {name: self.outputs[name] for name in names}
        return replace(self, outputs=outputs, statistics=statistics)
