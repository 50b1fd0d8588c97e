"""The steps of `History.check`: choosing the suites, loading each, and running the gate on it.

A suite is a test set with its metrics, and a version is a system's output on it. A "spec" is a
metric as the user names it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metrics
from mttune.metrics.trust import Trust
from mttune.tracking.gate.options import GateOptions
from mttune.tracking.gate.result import GateResult, SuitesResult
from mttune.tracking.gate.run import run_gate
from mttune.tracking.names import (
    clean_name,
    existing_suite,
    named_or_newest_version,
    stored_suite_names,
)
from mttune.tracking.store import HistoryStore, transaction
from mttune.tracking.stored_versions import StoredVersions
from mttune.tracking.suite_index import SuiteIndex

MetricSpecs: TypeAlias = MetricSpec | Sequence[MetricSpec] | None


@dataclass(frozen=True)
class SuiteChecker:
    """Runs the gate on the suites of a history, with the arguments of one call."""

    path: Path  # of the history
    specs: MetricSpecs  # the metrics to use in place of each suite's own
    trust: Trust  # which code the metrics may run
    options: GateOptions

    def check_one(self, version: str | None, suite: str | None) -> GateResult:
        """Return the result of the suite that is named.

        With none named, no suite that fails may go unseen. So return the result of the first that
        does, or else that of the only or default suite.
        """
        if suite is not None:
            return self.check_several(version, [suite]).suites[0]

        with transaction(self.path, verify=False) as store:
            default_name = existing_suite(None, stored_suite_names(store, self.path))
        results = self.check_several(version, None).suites
        results.sort(key=lambda result: (result.passed, result.suite != default_name))
        return results[0]

    def check_several(
        self, version: str | None, suites: str | Sequence[str] | None
    ) -> SuitesResult:
        """Return the results of these suites. None means all those that have the version."""
        with transaction(self.path) as store:
            names, unchecked = self._choose_suites(store, version, suites)
            indexes = [SuiteIndex.read(store, self.path, name) for name in names]
            cached_keys = [store.cached_keys(name) for name in names]

        # Every name is looked up before any metric is run, which may be slow.
        version_names = [_version_to_check(index, version) for index in indexes]
        loaded = []
        for index, keys in zip(indexes, cached_keys, strict=True):
            metrics = metrics_for_call(index, self.specs, self.trust)
            loaded.append(StoredVersions(index, metrics, keys).for_gate())
        self.options.check_tolerance_names(loaded)

        results = [
            run_gate(versions, name, self.options)
            for versions, name in zip(loaded, version_names, strict=True)
        ]
        return SuitesResult.of_suites(results, unchecked)

    def _choose_suites(
        self, store: HistoryStore, version: str | None, requested: str | Sequence[str] | None
    ) -> tuple[list[str], list[str]]:
        """Return the names of the suites to check, and of those left out for lack of `version`."""
        stored_names = stored_suite_names(store, self.path)
        if isinstance(requested, str):
            requested = [requested]
        if requested is not None:
            if not requested:
                raise InputError("name at least one suite to check")
            names = [existing_suite(name, stored_names) for name in requested]
            return list(dict.fromkeys(names)), []
        if version is None:
            return stored_names, []

        version = clean_name(version, "version")
        names = [name for name in stored_names if version in store.digest_by_version(name)]
        if not names:
            return stored_names, []  # the first of them will report the unknown version
        return names, [name for name in stored_names if name not in names]


def metrics_for_call(index: SuiteIndex, specs: MetricSpecs, trust: Trust) -> dict[str, Metric]:
    """Return the metrics in `specs`, or else the suite's own, prepared for it and by label."""
    suite = index.suite
    if specs is None:
        return suite.load_metrics(index.path, trust)
    loaded = load_metrics(specs, trust_code=trust)
    return {label: metric.prepare(suite.corpus) for label, metric in loaded.items()}


def _version_to_check(index: SuiteIndex, version: str | None) -> str:
    """Return the stored name of a version, or of the newest if it is None."""
    try:
        return named_or_newest_version(version, list(index.digests))
    except InputError as error:
        raise index.naming_suite(error) from None
