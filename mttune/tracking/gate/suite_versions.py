"""The gate's view of a suite, which reads an output or its statistics only when asked for it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from mttune.metrics.base import Metric, title_of
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.files import text_digest
from mttune.tracking.gate.cache import GateCache
from mttune.tracking.measured import MeasuredOutputs
from mttune.tracking.suite_index import SuiteIndex
from mttune.validation.units import Units


class VersionData(Protocol):
    """Where the outputs and their statistics come from."""

    def output(self, digest: str) -> list[str]:
        """Return the output with this digest."""

    def statistics(self, label: str, digest: str) -> Floats:
        """Return one metric's (segments, statistics) array for the output with this digest."""


class DataInMemory:
    """The `VersionData` of versions that are all loaded and measured."""

    def __init__(
        self,
        digests: Sequence[str],
        outputs: Sequence[list[str]],
        measured: Sequence[MeasuredOutputs],
    ) -> None:
        """`outputs` are as stored. `measured` has their statistics, for each set of metrics."""
        self._position_of = {digest: position for position, digest in enumerate(digests)}
        self._outputs = outputs
        self._statistics: dict[str, Floats] = {}
        for measurement in measured:
            self._statistics |= measurement.statistics

    def output(self, digest: str) -> list[str]:
        return self._outputs[self._position_of[digest]]

    def statistics(self, label: str, digest: str) -> Floats:
        table: Floats = self._statistics[label][self._position_of[digest]]
        return table


class SuiteVersions:
    """A suite's versions, with the metrics to test them by."""

    def __init__(
        self,
        index: SuiteIndex,
        metrics: Mapping[str, Metric],
        second_metric: Mapping[str, Metric],
        data: VersionData,
        untested: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        """Both sets of metrics are prepared, and by label. `second_metric` has one or none.

        `untested` is as in `MeasuredOutputs`.
        """
        self.index = index
        self.corpus = index.suite.corpus
        self.names = list(index.digests)
        self.digests = list(index.digests.values())
        self.own_labels = list(metrics)
        self.second_label = next(iter(second_metric), None)
        self.metrics = {**metrics, **second_metric}
        self.cache = GateCache(index.gate_cache)
        self._data = data
        self._untested = untested or {}

    @cached_property
    def titles(self) -> dict[str, str]:
        """Each metric's name for readers, by label."""
        return {label: title_of(label, metric) for label, metric in self.metrics.items()}

    @cached_property
    def scoring_keys(self) -> dict[str, str]:
        """A hash of the test set and each metric, by label."""
        suite = self.index.suite
        return {label: suite.scoring_key(metric) for label, metric in self.metrics.items()}

    @property
    def domains(self) -> Sequence[str] | None:
        """A domain name for each segment, if the suite has them."""
        return self.index.suite.test_set.get("domains")

    @cached_property
    def testing_key(self) -> str:
        """A hash of all that the significance tests take from the suite, apart from the outputs."""
        second_label = self.second_label or ""
        labels_and_keys = [*self.scoring_keys, *self.scoring_keys.values()]
        return text_digest([text_digest(self.domains or ()), second_label, *labels_and_keys])

    @cached_property
    def units(self) -> Units:
        """What is shuffled: documents, or blocks of neighbouring segments."""
        return Units.of_corpus(self.corpus)

    @cached_property
    def distinct_segments(self) -> Units:
        """One unit for each source segment, with its repeats."""
        return self.units.by_sentence()

    def is_approved(self, version: int) -> bool:
        """Return whether the user has accepted or pinned a version."""
        name = self.names[version]
        return self.index.accepted.get(name, False) or name == self.index.suite.pinned

    def output(self, version: int) -> list[str]:
        """Return a version's translation of each segment that is scored."""
        return self.index.suite.scored_part(self.checked_output(version))

    def checked_output(self, version: int) -> list[str]:
        """Return a version's translation of each row of the suite's `checked_corpus`."""
        return self._data.output(self.digests[version])

    def statistics(self, label: str, version: int) -> Floats:
        """Return a version's (segments, statistics) array by one metric."""
        return self._data.statistics(label, self.digests[version])

    def segment_scores(self, label: str, version: int) -> Floats:
        """Return the score of each of a version's segments by one metric."""
        return self.metrics[label].segment_scores(self.statistics(label, version))

    def lacking_rows(self, version: int) -> Sequence[int]:
        """Return the scored rows whose message was added or reworded after a version was stored.

        Its output is empty there, but that is no translation: no test may use it.
        """
        return self.index.lacking_segments(self.names[version])

    def is_lacking(self, *versions: int) -> Bools:
        """Return for each row whether it is among the `lacking_rows` of any of these versions."""
        return self.index.is_lacking(self.names[version] for version in versions)

    def shared_rows(self, old: int, new: int, among: Ints | None = None) -> Ints | None:
        """Return the rows of `among` that both versions have. In and out, None means all rows."""
        if not self.lacking_rows(old) and not self.lacking_rows(new):
            return among
        is_shared = ~self.is_lacking(old, new)
        return np.flatnonzero(is_shared) if among is None else among[is_shared[among]]

    def signed_score(self, label: str, version: int, beside: int | None = None) -> float:
        """Return a version's score by one metric, negated if need be so that higher is better.

        It covers the rows that the version has, and that the version `beside` has too.
        """
        metric = self.metrics[label]
        rows = self.shared_rows(version, version if beside is None else beside)

        def score() -> float:
            statistics = self.statistics(label, version)
            if rows is not None:
                statistics = statistics[rows]
            return float(metric.score(statistics.sum(axis=0)))

        inputs = ["score", self.scoring_keys[label], self.digests[version]]
        if beside is not None and self.lacking_rows(beside):
            inputs.append(self.digests[beside])
        return metric.sign * self.cache.get(inputs, score)

    def measured(self, versions: Sequence[int]) -> MeasuredOutputs:
        """Return these distinct versions' outputs and statistics, in the rows that they share."""
        statistics = {
            label: np.stack([self.statistics(label, version) for version in versions])
            for label in self.own_labels
        }
        measured = MeasuredOutputs(
            corpus=self.corpus,
            domains=self.domains,
            outputs={self.names[version]: self.output(version) for version in versions},
            metrics={label: self.metrics[label] for label in self.own_labels},
            statistics=statistics,
            untested=self._untested,
        )
        return measured.select_rows(self.index.shared_rows(measured.names))
