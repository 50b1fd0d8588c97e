"""Reading a suite's outputs and statistics from the history one at a time, as the gate needs them.

A "digest" is the hash of an output. A metric's statistics on an output are cached under that, and
under a "scoring key", which is a hash of the test set and the metric.
"""

from collections.abc import Container, Mapping
from functools import lru_cache
from typing import Self

from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.support.arrays import Floats
from mttune.tracking.gate.suite_versions import SuiteVersions
from mttune.tracking.snapshot import measure_missing, second_metric_for
from mttune.tracking.store import CacheKey, transaction
from mttune.tracking.suite_index import SuiteIndex

# The outputs and the statistics that were read last stay in memory, up to this many segments each.
_SEGMENTS_IN_MEMORY = 500_000
_FEWEST_IN_MEMORY = 8  # a test needs two versions at once, by several metrics


class HistoryChanged(InputError):
    """Another process removed something from the history while it was being read."""

    @classmethod
    def of_suite(cls, index: SuiteIndex) -> Self:
        """Return the error for a suite that has changed since `index` was read."""
        return cls(
            f"{index.path}: another command changed suite {index.suite.name!r}"
            " while this one was reading it; run this one again"
        )


class StoredVersions:
    """A suite's outputs and statistics, read on demand.

    Each read is a short transaction of its own, so a slow metric never keeps writers waiting. The
    reads agree with each other all the same, since they go by hashes of the content.
    """

    def __init__(
        self,
        index: SuiteIndex,
        metrics: Mapping[str, Metric],
        cached_keys: Container[CacheKey],
        unstored_outputs: Mapping[str, list[str]] | None = None,
    ) -> None:
        """Measure whatever is not among the history's `cached_keys`.

        `metrics` are prepared, and by label. The gate's second metric is added to them.
        `unstored_outputs` has, by digest, any outputs that are about to be added. They are measured
        even if their statistics are cached.
        """
        self._index = index
        self._metrics = dict(metrics)
        self._second_metric = second_metric_for(index.suite, self._metrics)
        all_metrics = self._metrics | self._second_metric
        self._scoring_keys = {
            label: index.suite.scoring_key(metric) for label, metric in all_metrics.items()
        }
        self._unstored_outputs = dict(unstored_outputs or {})

        capacity = max(_FEWEST_IN_MEMORY, _SEGMENTS_IN_MEMORY // len(index.suite.corpus))
        self._stored_output = lru_cache(capacity)(self._read_output)
        self._stored_statistics = lru_cache(capacity)(self._read_statistics)

        # The statistics that were measured here, rather than read.
        self.new_statistics = measure_missing(
            index.suite, all_metrics, self._unstored_outputs, cached_keys=()
        )
        stale_outputs = {
            digest: self.output(digest)
            for digest in index.digests.values()
            if digest not in self._unstored_outputs
            and any((key, digest) not in cached_keys for key in self._scoring_keys.values())
        }
        self.new_statistics |= measure_missing(index.suite, all_metrics, stale_outputs, cached_keys)

    def for_gate(self) -> SuiteVersions:
        """Return these versions in the form that the gate takes."""
        return SuiteVersions(self._index, self._metrics, self._second_metric, self)

    def output(self, digest: str) -> list[str]:
        """Return the output with this digest."""
        if digest in self._unstored_outputs:
            return self._unstored_outputs[digest]
        return self._stored_output(digest)

    def statistics(self, label: str, digest: str) -> Floats:
        """Return one metric's (segments, statistics) array for the output with this digest."""
        key = (self._scoring_keys[label], digest)
        if key in self.new_statistics:
            return self.new_statistics[key]
        return self._stored_statistics(key)

    def _read_output(self, digest: str) -> list[str]:
        with transaction(self._index.path, verify=False) as store:
            output = store.read_output(self._index.suite.name, digest)
        if output is None:
            raise HistoryChanged.of_suite(self._index)
        return output

    def _read_statistics(self, key: CacheKey) -> Floats:
        suite = self._index.suite
        with transaction(self._index.path, verify=False) as store:
            statistics = store.read_one_statistics(suite.name, key, len(suite.corpus))
        if statistics is None:
            raise HistoryChanged.of_suite(self._index)
        return statistics
