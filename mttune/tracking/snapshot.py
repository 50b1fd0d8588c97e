"""Reading all that a history holds about one suite, and scoring its versions to make a `Log`.

A suite is a test set with its metrics. Each metric's statistics on each output are cached by a
"scoring key" (a hash of the test set and the metric) and a "digest" (a hash of the output). What
the cache lacks is measured here. A metric whose code is not trusted is shown by its recorded
scores.

A version is one output of the system. A metric's "label" is its key in results. "Recorded scores"
were stored when a version was added, for a metric that runs the user's code. The "gate" is the test
for regressions, and an "accepted" version may be its baseline whatever it finds.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from mttune.errors import InputError
from mttune.metrics.base import Metric, measure_outputs
from mttune.metrics.trust import Trust, UntrustedCode
from mttune.support.arrays import Floats
from mttune.support.messages import notice, progress
from mttune.tracking.legacy_scores import recover_scores
from mttune.tracking.measured import MeasuredOutputs
from mttune.tracking.recorded import RecordedScores
from mttune.tracking.store import CacheKey, HistoryStore, VersionMetadata
from mttune.tracking.stored_metric import StoredMetric
from mttune.tracking.suite import Suite
from mttune.tracking.versions import Log, Version
from mttune.validation.default_constraints import default_second_metric

_OUTPUTS_PER_BATCH = 20  # how many outputs a metric measures in one call


@dataclass(frozen=True)
class SuiteSnapshot:
    """All that a history holds about one suite, read in one transaction."""

    suite: Suite
    # These three are by version name, the oldest first.
    metadata: dict[str, VersionMetadata]
    digests: dict[str, str]
    outputs: dict[str, list[str]]
    accepted: dict[str, bool]  # by version name; those that release 0.1.0 stored are missing
    cached_statistics: dict[CacheKey, Floats]
    latest_scoring_keys: list[str]  # of the output that was added last, in the order of caching

    @classmethod
    def read(cls, store: HistoryStore, suite_name: str) -> Self:
        """Read a suite, with all its versions and cached statistics, into memory."""
        suite = Suite.read(store, suite_name)
        digests = store.digest_by_version(suite_name)
        return cls(
            suite=suite,
            metadata=store.metadata_by_version(suite_name),
            digests=digests,
            outputs={version: store.read_output(suite_name, version) for version in digests},
            accepted=store.accepted_by_version(suite_name),
            cached_statistics=store.read_statistics(suite_name, len(suite.corpus)),
            latest_scoring_keys=store.latest_scoring_keys(suite_name),
        )

    def build_log(self, metrics: dict[str, Metric], recorded: Mapping[str, RecordedScores]) -> Log:
        """Return the versions with their scores by these prepared metrics.

        Both arguments are by label. A metric whose label is in `recorded` is a stand-in for one
        that may not be run, and its scores are taken from there.
        """
        measured = self._measure_versions(metrics, recorded)
        second_metric = second_metric_for(self.suite, metrics)

        # For each metric, a score for each version.
        scores = {label: measured.scores(label).tolist() for label in metrics}
        for label, record in recorded.items():
            scores[label] = [record.output_score(digest) for digest in self.digests.values()]

        versions = []
        for position, (name, metadata) in enumerate(self.metadata.items()):
            version = Version(
                name=name,
                date=metadata.date,
                commit=metadata.commit,
                notes=metadata.notes,
                params=metadata.params,
                scores={label: column[position] for label, column in scores.items()},
                accepted=self.accepted.get(name, False),
            )
            versions.append(version)

        not_accepted = frozenset(name for name, accepted in self.accepted.items() if not accepted)
        return Log(
            suite=self.suite.name,
            pinned=self.suite.pinned,
            versions=versions,
            signatures=measured.signatures,
            _measured=measured,
            _must_pass=not_accepted,
            _second_metric=self._measure_versions(second_metric, {}) if second_metric else None,
            _titles=measured.titles,
        )

    def build_log_for_display(self, history_path: Path, trust: Trust, skip_missing: bool) -> Log:
        """Return the versions with their scores by the suite's metrics, running no untrusted code.

        A metric that cannot be loaded is shown by its recorded scores. If it has none, it is left
        out with a notice, provided that its code is untrusted or `skip_missing` is set. Otherwise
        the InputError is raised. `history_path` is the history's file, from whose folder the
        metrics' files are found.
        """
        metrics = {}
        recorded = {}
        untestable_labels = []
        for stored in self.suite.metrics:
            label = stored.label
            try:
                metrics[label] = self.suite.load_metric(stored, history_path, trust)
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

        log = self.build_log(metrics, recorded)
        if untestable_labels:
            return _exclude_from_tests(log, untestable_labels)
        return log

    def _recorded_scores(self, stored: StoredMetric) -> RecordedScores | None:
        """Return a metric's scores on every version from the cache, or None if it lacks them."""
        cache = self.cached_statistics
        digests = list(self.digests.values())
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
        output_by_digest = {self.digests[name]: output for name, output in self.outputs.items()}
        runnable = {label: metric for label, metric in metrics.items() if label not in recorded}
        missing = measure_missing(self.suite, runnable, output_by_digest, self.cached_statistics)
        all_statistics = self.cached_statistics | missing

        digests = self.digests.values()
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
            outputs=self.outputs,
            metrics=metrics,
            statistics=statistics,
        )


def _exclude_from_tests(log: Log, labels: list[str]) -> Log:
    """Return the log with these metrics kept out of intervals and significance tests.

    Those would need the metrics' code, to score samples of segments. The versions keep their
    scores.
    """
    metrics = {
        label: metric for label, metric in log._measured.metrics.items() if label not in labels
    }
    statistics = {label: log._measured.statistics[label] for label in metrics}
    measured = replace(log._measured, metrics=metrics, statistics=statistics)
    second_metric = log._second_metric
    if second_metric and not metrics:
        # The gate's second metric is all that is left to compare the versions by.
        measured = second_metric
        second_metric = None

    untested_scores = {}
    for label in labels:
        title = log._titles.get(label, label)
        untested_scores[title] = {
            version.name: version.scores[label]
            for version in log.versions
            if label in version.scores
        }
    measured = replace(measured, untested=untested_scores)
    return replace(log, _measured=measured, _second_metric=second_metric)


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
            outputs = [output_by_digest[digest] for digest in digests]
            tables = measure_outputs(metric, suite.corpus, outputs)
            for digest, table in zip(digests, tables, strict=True):
                statistics[scoring_key, digest] = table
            if len(missing) > _OUTPUTS_PER_BATCH:
                progress(f"scoring versions with {label}", start + len(digests), len(missing))
    return statistics
