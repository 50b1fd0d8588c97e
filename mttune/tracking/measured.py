"""Several outputs measured on one test set: what comparisons, the gate and reports all start from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus, Text, read_segments, text_name
from mttune.errors import InputError, error_at
from mttune.metrics.base import Metric
from mttune.metrics.scoring import measure_outputs
from mttune.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Measured:
    corpus: Corpus
    domains: Sequence[str] | None
    outputs: dict[str, list[str]]
    metrics: dict[str, Metric]  # prepared, by label
    statistics: dict[str, Floats]  # by label: (outputs, segments, k)

    @classmethod
    def of(
        cls, corpus: Corpus, domains: Sequence[str] | None, outputs: dict[str, list[str]], metrics: dict[str, Metric]
    ) -> Self:
        prepared = {label: metric.prepare(corpus) for label, metric in metrics.items()}
        texts = list(outputs.values())
        statistics = {label: measure_outputs(metric, corpus, texts) for label, metric in prepared.items()}
        return cls(corpus, domains, outputs, prepared, statistics)

    @property
    def names(self) -> list[str]:
        return list(self.outputs)

    @property
    def signatures(self) -> dict[str, str]:
        return {label: metric.signature(self.corpus) for label, metric in self.metrics.items()}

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
        return type(self)(self.corpus, self.domains, outputs, self.metrics, statistics)


def rows_by_label(labels: Sequence[str] | None) -> dict[str, Ints]:
    """The segments of each domain or document, in order of first sight."""
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels or ()):
        rows.setdefault(label, []).append(row)
    return {label: np.array(members) for label, members in rows.items()}


def load_domains(domains: Text | None, corpus: Corpus, encoding: str | None) -> list[str] | None:
    """A domain name for each segment of `corpus`."""
    if domains is None:
        return None
    where = text_name(domains, "the domain list")
    labels = [label.strip() for label in read_segments(domains, where, encoding=encoding)]
    if len(labels) != len(corpus):
        raise InputError(f"{where} has {len(labels)} lines, but {corpus.origin} has {len(corpus)} segments")
    if "" in labels:
        raise error_at(where, labels.index("") + 1, "the domain is blank")
    return labels
