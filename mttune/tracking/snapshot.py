"""Reading all that a history holds about one suite, and scoring its versions to make a `Log`.

A suite is a test set with its metrics. Each metric's statistics on each output are cached by a
"scoring key" (a hash of the test set and the metric) and a "digest" (a hash of the output). What
the cache lacks is measured here. A metric whose code is not trusted is shown by its recorded
scores.

A version is one output of the system. A metric's "label" is its key in results. "Recorded scores"
were stored when a version was added, for a metric that runs the user's code. The "gate" is the test
for regressions, and an "accepted" version may be its baseline whatever it finds.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from mttune.errors import InputError
from mttune.metrics.base import Metric, measure_outputs
from mttune.metrics.trust import Trust, UntrustedCode
from mttune.support.arrays import Floats
from mttune.support.messages import notice, progress
from mttune.tracking.gate.suite_versions import DataInMemory, SuiteVersions
from mttune.tracking.legacy_scores import recover_scores
from mttune.tracking.measured import MeasuredOutputs
from mttune.tracking.recorded import RecordedScores
from mttune.tracking.store import CacheKey, HistoryStore, VersionMetadata
from mttune.tracking.stored_metric import StoredMetric
from mttune.tracking.suite import Suite
from mttune.tracking.suite_index import SuiteIndex
from mttune.tracking.versions import Log, Version
from mttune.validation.default_constraints import default_second_metric

_OUTPUTS_PER_BATCH = 20  # how many outputs a metric measures in one call


@dataclass(frozen=True)
class SuiteSnapshot:
    """All that a history holds about one suite, read in one transaction."""

    index: SuiteIndex
    # These two are by version name, the oldest first.
    metadata: dict[str, VersionMetadata]
    outputs: dict[str, list[str]]
    cached_statistics: dict[CacheKey, Floats]
    latest_scoring_keys: list[str]  # of the output that was added last, in the order of caching

    @classmethod
    def read(cls, store: HistoryStore, history_path: Path, suite_name: str) -> Self:
        """Read a suite, with all its versions and cached statistics, into memory."""
        index = SuiteIndex.read(store, history_path, suite_name)
        return cls(
            index=index,
            metadata=store.metadata_by_version(suite_name),
            outputs=store.read_outputs(suite_name),
            cached_statistics=store.read_statistics(suite_name, len(index.suite.corpus)),
            latest_scoring_keys=store.latest_scoring_keys(suite_name),
        )

    @property
    def suite(self) -> Suite:
        """The test set and its metrics."""
        return self.index.suite

    def build_log(
        self,
        metrics: dict[str, Metric],
        recorded: Mapping[str, RecordedScores],
        untestable_labels: Sequence[str] = (),
    ) -> Log:
        """Return the versions with their scores by these prepared metrics.

        `metrics` and `recorded` are by label. A metric whose label is in `recorded` is a stand-in
        for one that may not be run, and its scores are taken from there. Those with
        `untestable_labels` are kept out of intervals and significance tests, which would need their
        code to score samples of segments.
        """
        measured = self._measure_versions(metrics, recorded)
        second = self._measure_versions(second_metric_for(self.suite, metrics), {})

        # For each metric, a score for each version.
        comparable = measured.select_rows(self.index.scored_rows)
        scores = {label: comparable.scores(label).tolist() for label in metrics}
        for label, record in recorded.items():
            scores[label] = [record.output_score(digest) for digest in self.index.digests.values()]

        versions = []
        for position, (name, metadata) in enumerate(self.metadata.items()):
            version = Version(
                name=name,
                date=metadata.date,
                commit=metadata.commit,
                notes=metadata.notes,
                params=metadata.params,
                scores={label: column[position] for label, column in scores.items()},
                accepted=self.index.accepted.get(name, False),
            )
            versions.append(version)

        tested = _without_metrics(measured, untestable_labels)
        if untestable_labels and not tested.metrics:
            # The gate's second metric is all that is left to compare the versions by.
            tested = second
            second = _without_metrics(second, list(second.metrics))
        untested_scores = {}
        for label in untestable_labels:
            title = measured.titles.get(label, label)
            untested_scores[title] = dict(zip(self.outputs, scores.get(label, ()), strict=False))

        data = DataInMemory(
            list(self.index.digests.values()), list(self.outputs.values()), [tested, second]
        )
        return Log(
            suite=self.suite.name,
            pinned=self.suite.pinned,
            versions=versions,
            signatures=measured.signatures,
            _measured=replace(tested, untested=untested_scores),
            _versions=SuiteVersions(
                self.index, tested.metrics, second.metrics, data, untested_scores
            ),
            _titles=measured.titles,
        )

    def build_log_for_display(self, trust: Trust, skip_missing: bool) -> Log:
        """Return the versions with their scores by the suite's metrics, running no untrusted code.

        A metric that cannot be loaded is shown by its recorded scores. If it has none, it is left
        out with a notice, provided that its code is untrusted or `skip_missing` is set. Otherwise
        the InputError is raised.
        """
        metrics = {}
        recorded = {}
        untestable_labels = []
        for stored in self.suite.metrics:
            label = stored.label
            try:
                metrics[label] = self.suite.load_metric(stored, self.index.path, trust)
            except InputError as error:
                # Either its code is not trusted, or its fitted file was not copied with the
                # history.
                record = None if trust.allows_all_code else self._recorded_scores(stored)
                if record is not None:
                    notice(f"showing the stored scores of {label}, and running nothing. {error}")
                    metrics[label] = record.stand_in_metric(stored.signature)
                    recorded[label] = record
                    # The stand-in averages segment scores, so it can score a sample of segments
                    # only if the real metric does the same.
                    if not record.traits.is_mean:
                        untestable_labels.append(label)
                elif isinstance(error, UntrustedCode):
                    notice(f"leaving out {label}, whose scores are not stored. {error}")
                    untestable_labels.append(label)
                elif skip_missing:
                    notice(str(error))
                else:
                    raise

        return self.build_log(metrics, recorded, untestable_labels)

    def _recorded_scores(self, stored: StoredMetric) -> RecordedScores | None:
        """Return a metric's scores on every version from the cache, or None if it lacks them."""
        cache = self.cached_statistics
        digests = list(self.index.digests.values())
        key = self.suite.recorded_scores_key(stored.signature)
        # `traits` (the metric's name, unit and so on) are stored only along with recorded scores.
        if stored.traits and all((key, digest) in cache for digest in digests):
            tables = {digest: cache[key, digest] for digest in digests}
            return RecordedScores(stored.traits, tables)
        # Releases up to 0.3 recorded no scores, but some can be worked out from their statistics.
        return recover_scores(self.suite, stored, digests, cache, self.latest_scoring_keys)

    def _measure_versions(
        self, metrics: dict[str, Metric], recorded: Mapping[str, RecordedScores]
    ) -> MeasuredOutputs:
        """Return every version's statistics by these metrics, measuring only what is not cached.

        The statistics of a metric whose label is in `recorded` are taken from there.
        """
        output_by_digest = {
            self.index.digests[name]: output for name, output in self.outputs.items()
        }
        runnable = {label: metric for label, metric in metrics.items() if label not in recorded}
        missing = measure_missing(self.suite, runnable, output_by_digest, self.cached_statistics)
        all_statistics = self.cached_statistics | missing

        digests = self.index.digests.values()
        statistics = {}
        for label, metric in metrics.items():
            if label in recorded:
                tables = [recorded[label].stand_in_statistics(digest) for digest in digests]
            else:
                scoring_key = self.suite.scoring_key(metric)
                tables = [all_statistics[scoring_key, digest] for digest in digests]
            statistics[label] = np.stack(tables)

        return MeasuredOutputs(
            corpus=self.suite.corpus,
            domains=self.suite.test_set.get("domains"),
            outputs={name: self.suite.scored_part(texts) for name, texts in self.outputs.items()},
            metrics=metrics,
            statistics=statistics,
        )


def _without_metrics(measured: MeasuredOutputs, labels: Sequence[str]) -> MeasuredOutputs:
    """Return the same outputs, without the metrics that have these labels."""
    metrics = {label: metric for label, metric in measured.metrics.items() if label not in labels}
    statistics = {label: measured.statistics[label] for label in metrics}
    return replace(measured, metrics=metrics, statistics=statistics)


def second_metric_for(suite: Suite, metrics: dict[str, Metric]) -> dict[str, Metric]:
    """Return the metric that the gate adds to `metrics` (chrF or BLEU), as {label: metric}.

    The dictionary is empty if none is added: in a suite without references, or if `metrics` has
    both chrF and another metric.
    """
    if not suite.corpus.has_references:
        return {}
    second_metric = default_second_metric(metrics.values())
    if second_metric is None:
        return {}
    return {second_metric.name: second_metric.resolve(suite.corpus)}


def measure_missing(
    suite: Suite,
    metrics: dict[str, Metric],
    output_by_digest: dict[str, list[str]],
    cached_keys: Container[CacheKey],
) -> dict[CacheKey, Floats]:
    """Measure each output with each metric, unless that pair is in `cached_keys`.

    Return the new (segments, statistics) arrays, by (scoring key, digest).
    """
    statistics: dict[CacheKey, Floats] = {}
    for label, metric in metrics.items():
        scoring_key = suite.scoring_key(metric)
        missing = [
            digest for digest in output_by_digest if (scoring_key, digest) not in cached_keys
        ]
        for start in range(0, len(missing), _OUTPUTS_PER_BATCH):
            digests = missing[start : start + _OUTPUTS_PER_BATCH]
            outputs = [suite.scored_part(output_by_digest[digest]) for digest in digests]
            tables = measure_outputs(metric, suite.corpus, outputs)
            for digest, table in zip(digests, tables, strict=True):
                statistics[scoring_key, digest] = table
            if len(missing) > _OUTPUTS_PER_BATCH:
                progress(f"scoring versions with {label}", start + len(digests), len(missing))
    return statistics
