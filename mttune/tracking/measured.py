"""Several outputs measured on one test set: the input of comparisons, the gate and their reports.

A metric's "statistics" are a row of numbers for each segment, such as BLEU's n-gram counts. The
rows of any set of segments add up to that set's totals, from which the metric computes a score. So
outputs can be resampled and shuffled without being measured again.

A metric's "label" is its key in results, and its "title" is the name that readers see.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from mttune.corpus.testset import Corpus
from mttune.metrics.base import Metric, measure_outputs, title_of
from mttune.metrics.tokenised import LengthRatio
from mttune.metrics.trust import TRUST_FLAG
from mttune.support.arrays import Floats, Ints
from mttune.validation.caveats import empty_output, length_change
from mttune.validation.units import Units


@dataclass(frozen=True, eq=False)
class MeasuredOutputs:
    """A test set, several outputs for it, and each metric's statistics on each output."""

    corpus: Corpus
    domains: Sequence[str] | None  # a domain name for each segment
    outputs: dict[str, list[str]]  # by the name of the system or version
    metrics: dict[str, Metric]  # by label, prepared for the corpus
    statistics: dict[str, Floats]  # by label: (outputs, segments, statistics)
    independent_segments: bool = False  # resample and shuffle single segments, as sacreBLEU does
    # The metrics that cannot be tested without running code that is not trusted. By title, each has
    # its stored scores by output name, or an empty mapping if none were stored.
    untested: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def measure(
        cls,
        corpus: Corpus,
        domains: Sequence[str] | None,
        outputs: dict[str, list[str]],
        metrics: dict[str, Metric],
    ) -> Self:
        """Prepare each metric for the corpus, and measure every output with it.

        Preparing decides a metric's automatic settings, such as its tokeniser. `outputs` are by
        name, and `metrics` by label.
        """
        prepared = {label: metric.prepare(corpus) for label, metric in metrics.items()}
        texts = list(outputs.values())
        statistics = {
            label: measure_outputs(metric, corpus, texts) for label, metric in prepared.items()
        }
        return cls(corpus, domains, outputs, prepared, statistics)

    @property
    def names(self) -> list[str]:
        """The outputs' names. Methods that take an output's position mean its position here."""
        return list(self.outputs)

    @property
    def signatures(self) -> dict[str, str]:
        """Each metric's signature (its name and settings, as in sacreBLEU), by label."""
        return {label: metric.signature(self.corpus) for label, metric in self.metrics.items()}

    @property
    def titles(self) -> dict[str, str]:
        """Each metric's name for readers, by label."""
        return {label: title_of(label, metric) for label, metric in self.metrics.items()}

    @cached_property
    def units(self) -> Units:
        """What is resampled and shuffled: documents, blocks of neighbours, or single segments."""
        if self.independent_segments:
            return Units.each_row(len(self.corpus))
        return Units.of_corpus(self.corpus)

    def scores(self, label: str) -> Floats:
        """Return each output's score on the whole test set, by one metric."""
        totals = self.statistics[label].sum(axis=1)
        return self.metrics[label].score(totals)

    def segment_scores(self, label: str, output: int) -> Floats:
        """Return the score of each segment of the output at position `output`, by one metric."""
        return self.metrics[label].segment_scores(self.statistics[label][output])

    def select_outputs(self, names: Sequence[str]) -> Self:
        """Return a copy that holds only the outputs with these names, in this order."""
        positions = [self.names.index(name) for name in names]
        statistics = {label: table[positions] for label, table in self.statistics.items()}
        outputs = {name: self.outputs[name] for name in names}
        return replace(self, outputs=outputs, statistics=statistics)

    def select_rows(self, rows: Ints) -> Self:
        """Return a copy that holds only these segments. `rows` are distinct and ascending."""
        if len(rows) == len(self.corpus):
            return self
        return replace(
            self,
            corpus=self.corpus.with_only(rows.tolist()),
            domains=self.domains and [self.domains[row] for row in rows],
            outputs={name: [texts[row] for row in rows] for name, texts in self.outputs.items()},
            statistics={label: table[:, rows] for label, table in self.statistics.items()},
        )

    def caveats(self, old: int, *new: int) -> list[str]:
        """Return the warnings for a comparison of the output at position `old` with each of `new`.

        They tell of empty output, of a large change in length, and of metrics that were not tested.
        """
        old_name = self.names[old]
        new_names = [self.names[position] for position in new]
        length_ratios = self._length_ratios([old_name, *new_names])
        caveats = []
        for new_name in new_names:
            empty = empty_output(old_name, self.outputs[old_name])
            if new_name != old_name:
                empty += empty_output(new_name, self.outputs[new_name])
            # Empty output explains a change in length.
            caveats += empty or length_change(
                new_name, length_ratios[old_name], length_ratios[new_name]
            )
            for title, scores in self.untested.items():
                change = ""
                if scores:
                    change = f", which went from {scores[old_name]:.4g} to {scores[new_name]:.4g},"
                caveats.append(f"Testing {title}{change} needs {TRUST_FLAG}.")
        return caveats

    def _length_ratios(self, names: Sequence[str]) -> dict[str, float]:
        """Return these outputs' length ratios. One call tokenises the references only once."""
        length_ratio = LengthRatio().prepare(self.corpus)
        outputs = [self.outputs[name] for name in names]
        totals = measure_outputs(length_ratio, self.corpus, outputs).sum(axis=1)
        return dict(zip(names, length_ratio.score(totals).tolist(), strict=True))
