"""A suite as it stands in a history at one moment, and its versions' scores."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mttune.errors import InputError
from mttune.metrics.base import Metric, measure_outputs
from mttune.metrics.trust import Trust, UntrustedCode
from mttune.support.arrays import Floats
from mttune.support.messages import notice, progress
from mttune.tracking.measured import Measured
from mttune.tracking.recorded import Recorded
from mttune.tracking.store import Store
from mttune.tracking.stored_metric import StoredMetric
from mttune.tracking.suite import Suite
from mttune.tracking.unrecorded import recover_scores
from mttune.tracking.versions import Log, Version
from mttune.validation.harm import default_second_metric

_OUTPUTS_AT_ONCE = 20


@dataclass(frozen=True)
class Snapshot:
    """All that a history holds about one suite. Versions are by name, the oldest first."""

    suite: Suite
    about: dict[str, dict[str, Any]]
    digests: dict[str, str]
    outputs: dict[str, list[str]]
    standing: dict[str, bool]
    cached: dict[tuple[str, str], Floats]  # by (scoring, digest)
    last_scorings: list[str]

    @classmethod
    def read(cls, store: Store, name: str) -> Self:
        suite = Suite.read(store, name)
        digests = store.digests(name)
        return cls(
            suite=suite,
            about=store.versions(name),
            digests=digests,
            outputs={version: store.output(name, version) for version in digests},
            standing=store.standing(name),
            cached=store.statistics(name, len(suite.corpus)),
            last_scorings=store.last_scorings(name),
        )

    def scored_with(self, metrics: dict[str, Metric], recorded: Mapping[str, Recorded]) -> Log:
        """Return the versions with their scores by these prepared metrics. Those in `recorded` are stand-ins."""
        measured = self._measured(metrics, recorded)
        watched = watched_metric(self.suite, metrics)
        scores = {label: measured.scores(label).tolist() for label in metrics}
        for label, record in recorded.items():
            scores[label] = [record.score(digest) for digest in self.digests.values()]

        versions = []
        for row, (name, about) in enumerate(self.about.items()):
            own = {label: column[row] for label, column in scores.items()}
            versions.append(
                Version(name, **about, scores=own, accepted=self.standing.get(name, False))
            )
        return Log(
            self.suite.name,
            self.suite.pinned,
            versions,
            measured.signatures,
            measured,
            _on_trial=frozenset(name for name, accepted in self.standing.items() if not accepted),
            _watched=self._measured(watched, {}) if watched else None,
            _titles=measured.titles,
        )

    def shown(self, history: Path, trust: Trust, skip_missing: bool) -> Log:
        """Return the versions with their scores by the suite's own metrics, running no code that is not trusted.

        Such a metric is shown by its recorded scores. With `skip_missing`, one whose files are gone is left out.
        """
        metrics = {}
        recorded = {}
        untested = []
        for stored in self.suite.metrics:
            label = stored.label
            try:
                metrics[label] = self.suite.load_metric(stored, history, trust)
            except InputError as error:
                # The error may also be that a fitted file did not travel with the history.
                record = None if trust.everything else self._recorded(stored)
                if record is not None:
                    notice(f"showing the stored scores of {label}, and running nothing. {error}")
                    metrics[label] = record.stand_in(stored.signature)
                    recorded[label] = record
                    if not record.traits.is_mean:
                        untested.append(label)
                elif isinstance(error, UntrustedCode):
                    notice(f"leaving out {label}, whose scores are not stored. {error}")
                    untested.append(label)
                elif skip_missing:
                    notice(str(error))
                else:
                    raise
        log = self.scored_with(metrics, recorded)
        return _without_tests_of(log, untested) if untested else log

    def _recorded(self, stored: StoredMetric) -> Recorded | None:
        digests = list(self.digests.values())
        key = self.suite.record_key(stored.signature)
        if stored.traits and all((key, digest) in self.cached for digest in digests):
            return Recorded(stored.traits, {digest: self.cached[key, digest] for digest in digests})
        return recover_scores(self.suite, stored, digests, self.cached, self.last_scorings)

    def _measured(self, metrics: dict[str, Metric], recorded: Mapping[str, Recorded]) -> Measured:
        by_digest = {self.digests[name]: output for name, output in self.outputs.items()}
        loaded = {label: metric for label, metric in metrics.items() if label not in recorded}
        known = self.cached | measure_missing(self.suite, loaded, by_digest, self.cached)
        statistics = {}
        for label, metric in metrics.items():
            if label in recorded:
                tables = [recorded[label].statistics(digest) for digest in self.digests.values()]
            else:
                scoring = self.suite.scoring(metric)
                tables = [known[scoring, digest] for digest in self.digests.values()]
            statistics[label] = np.stack(tables)
        return Measured(
            self.suite.corpus, self.suite.test_set.get("domains"), self.outputs, metrics, statistics
        )


def _without_tests_of(log: Log, labels: list[str]) -> Log:
    """Keep these metrics out of intervals and tests, which would need their code to score samples of segments."""
    metrics = {
        label: metric for label, metric in log._measured.metrics.items() if label not in labels
    }
    statistics = {label: log._measured.statistics[label] for label in metrics}
    measured = replace(log._measured, metrics=metrics, statistics=statistics)
    watched = log._watched
    if watched and not metrics:
        # The watched metric is all that is left to compare the versions by.
        measured = watched
        watched = None

    untested = {}
    for label in labels:
        scores = {
            version.name: version.scores[label]
            for version in log.versions
            if label in version.scores
        }
        untested[log._titles.get(label, label)] = scores
    return replace(log, _measured=replace(measured, untested=untested), _watched=watched)


def watched_metric(suite: Suite, metrics: dict[str, Metric]) -> dict[str, Metric]:
    """Return the second metric that the gate watches beside these, by its label, if there is one."""
    second = default_second_metric(metrics.values()) if suite.corpus.has_references else None
    return {second.name: second.resolve(suite.corpus)} if second else {}


def measure_missing(
    suite: Suite,
    metrics: dict[str, Metric],
    outputs: dict[str, list[str]],
    known: Container[tuple[str, str]],
) -> dict[tuple[str, str], Floats]:
    """Return statistics by (scoring, digest) for outputs by digest, but for those already known."""
    tables: dict[tuple[str, str], Floats] = {}
    for label, metric in metrics.items():
        scoring = suite.scoring(metric)
        missing = [digest for digest in outputs if (scoring, digest) not in known]
        for done in range(0, len(missing), _OUTPUTS_AT_ONCE):
            batch = missing[done : done + _OUTPUTS_AT_ONCE]
            measured = measure_outputs(metric, suite.corpus, [outputs[digest] for digest in batch])
            tables |= {
                (scoring, digest): table for digest, table in zip(batch, measured, strict=True)
            }
            if len(missing) > _OUTPUTS_AT_ONCE:
                progress(f"scoring versions with {label}", done + len(batch), len(missing))
    return tables
