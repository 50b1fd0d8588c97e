"""The steps of `History.add` that touch the history: reading its state, measuring and storing.

Each metric's statistics on each output are cached in the file, by a "scoring key" (a hash of the
test set and the metric) and a "digest" (a hash of the output). The test set is stored as "parts":
its references, sources, language and so on. A metric's "label" is its key in results.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mttune.corpus.testset import InputFile
from mttune.metrics.base import Metric, title_of
from mttune.metrics.stored import runs_user_code
from mttune.support.arrays import Floats
from mttune.support.files import text_digest
from mttune.systems.usage import Usage
from mttune.tracking.carry_over import CarryOver
from mttune.tracking.gate.run import fill_cache
from mttune.tracking.names import check_name_is_free, choose_suite_name
from mttune.tracking.store import CacheKey, HistoryStore, VersionMetadata, transaction
from mttune.tracking.stored_versions import HistoryChanged, StoredVersions
from mttune.tracking.suite import Suite, notify_of_changes
from mttune.tracking.suite_index import SuiteIndex
from mttune.tracking.version_input import current_commit
from mttune.tracking.versions import AddedVersion


@dataclass(frozen=True)
class StateBeforeAdd:
    """What the file held about a suite when `History.add` began."""

    index: SuiteIndex
    cached_keys: set[CacheKey]


@dataclass(frozen=True)
class PendingVersion:
    """A version that `History.add` has read and measured, and has yet to store."""

    name: str
    metadata: VersionMetadata
    output: list[str]
    digest: str
    suite: Suite  # with the changes that this call makes to its test set and metrics
    test_set_parts: dict[str, Any]  # the references, sources and so on that this call was given
    metrics: dict[str, Metric]  # the suite's, loaded, by label
    statistics: dict[CacheKey, Floats]  # of this output, and any that earlier versions lacked
    gate_cache: dict[str, Any] | None  # None if it could not be filled
    carry_over: CarryOver | None  # None unless this call changes the suite's messages
    index: SuiteIndex  # as it will be once this version is stored

    def as_added(self, inputs: list[InputFile], usage: Usage | None) -> AddedVersion:
        """Return the version's public record, with its score by each of the suite's metrics."""
        scores = {}
        for label, metric in self.metrics.items():
            # A row for each segment. A metric computes its score from their sum.
            statistics = self.statistics[self.suite.scoring_key(metric), self.digest]
            scores[label] = float(metric.score(statistics[self.index.scored_rows].sum(axis=0)))
        return AddedVersion(
            name=self.name,
            date=self.metadata.date,
            commit=self.metadata.commit,
            notes=self.metadata.notes,
            params=self.metadata.params,
            scores=scores,
            inputs=inputs,
            usage=usage,
            _titles={label: title_of(label, metric) for label, metric in self.metrics.items()},
        )


def read_state_before_add(
    path: Path, suite: str | None, version: str, overwrite: bool
) -> StateBeforeAdd:
    """Read what `add` needs from the file, and raise InputError if the version's name is taken.

    A missing file is not created yet, so that a first `add` that fails leaves none behind. With
    `overwrite`, a name in use is no error. A `suite` of None means the only or default one.
    """
    if not path.exists():
        empty_suite = Suite(choose_suite_name(suite, []), test_set={})
        return StateBeforeAdd(SuiteIndex(path, empty_suite), cached_keys=set())
    with transaction(path) as store:
        suite_name = choose_suite_name(suite, store.suite_names())
        check_name_is_free(store, suite_name, version, overwrite)
        index = SuiteIndex.read(store, path, suite_name)
        return StateBeforeAdd(index, store.cached_keys(suite_name))


def metadata_now(commit: str | None, notes: str, params: Mapping[str, Any]) -> VersionMetadata:
    """Return a new version's metadata. Without a `commit`, that of the current folder is taken."""
    return VersionMetadata(
        date=datetime.now(UTC).isoformat(timespec="seconds"),
        commit=_replace_surrogates(commit) if commit else current_commit(),
        notes=_replace_surrogates(notes),
        params=dict(params),
    )


def measure_version(
    before: StateBeforeAdd,
    name: str,
    metadata: VersionMetadata,
    output: list[str],
    suite: Suite,
    test_set_parts: dict[str, Any],
    metrics: dict[str, Metric],
    carry_over: CarryOver | None,
) -> PendingVersion:
    """Measure a new version, and work out what the gate will need to know about it.

    Earlier versions are measured too, if a metric or the test set has changed. `PendingVersion`
    describes the arguments.
    """
    digest = text_digest(output)
    index = before.index
    unstored_outputs = {digest: output}
    if carry_over is not None:
        index = carry_over.applied_to(index)
        for carried in carry_over.outputs.values():
            unstored_outputs[carried.digest] = carried.texts
    index = index.with_version(name, digest, suite)

    stored = StoredVersions(index, metrics, before.cached_keys, unstored_outputs)
    versions = stored.for_gate()
    try:
        fill_cache(versions)
        gate_cache = versions.cache.used
    except HistoryChanged:
        gate_cache = None  # the next `add` fills it
    return PendingVersion(
        name=name,
        metadata=metadata,
        output=output,
        digest=digest,
        suite=suite,
        test_set_parts=test_set_parts,
        metrics=metrics,
        statistics=stored.new_statistics,
        gate_cache=gate_cache,
        carry_over=carry_over,
        index=index,
    )


def store_version(
    version: PendingVersion,
    before: StateBeforeAdd,
    *,
    metrics_were_given: bool,
    overwrite: bool,
    update_test_set: bool,
) -> None:
    """Write a version, its suite, its statistics and the gate's cache in one transaction.

    The slow work was done without the write lock, so another process may have changed the file
    since `before` was read. The name and the test set are therefore checked again.
    """
    suite = version.suite
    statistics = version.statistics
    with transaction(before.index.path, write=True) as store:
        check_name_is_free(store, suite.name, version.name, overwrite)
        latest = Suite.read(store, suite.name)
        _check_messages_are_current(store, latest, version, before)
        if version.carry_over is None:
            test_set = latest.with_parts(version.test_set_parts, update_test_set).test_set
        else:
            test_set = suite.test_set
            for name, output in version.carry_over.outputs.items():
                store.write_carried_output(suite.name, name, output)

        if any(runs_user_code(metric) for metric in version.metrics.values()):
            # Record these metrics' scores, so that they can be shown without running the code.
            cached = {}
            if version.carry_over is None:  # or else the cached ones have the old rows
                cached = store.read_statistics(suite.name, len(suite.corpus))
            suite, score_tables = suite.record_scores(
                version.metrics, cached | statistics, version.index.scored_rows
            )
            statistics = statistics | score_tables

        # Metrics that another process has stored meanwhile stay, unless this call gave its own.
        changed_meanwhile = bool(latest.metrics) and latest.metrics != before.index.suite.metrics
        if changed_meanwhile and not metrics_were_given:
            stored_suite = Suite(suite.name, test_set, latest.metrics)
        else:
            stored_suite = Suite(suite.name, test_set, suite.metrics)
        stored_suite.write(store)

        # A rerun that stores the same output again does not undo its acceptance.
        if store.digest_by_version(suite.name).get(version.name) != version.digest:
            store.set_accepted(suite.name, version.name, accepted=False)
        store.write_version(
            suite.name, version.name, version.metadata, version.digest, version.output
        )
        store.write_statistics(suite.name, statistics)
        if version.gate_cache is not None:
            store.write_gate_cache(suite.name, version.gate_cache)
    # Tell the user if this call changed the suite's test set or its metrics.
    if version.carry_over is not None:
        version.carry_over.notify()
    notify_of_changes(latest, stored_suite, is_carried_over=version.carry_over is not None)
    if version.metrics:
        version.index.notify_of_scored_rows()


def _check_messages_are_current(
    store: HistoryStore, latest: Suite, version: PendingVersion, before: StateBeforeAdd
) -> None:
    """Raise HistoryChanged if another process has made this call's rows the wrong ones.

    A carry-over rewrites every output, so it must also have seen all the versions that there are.
    """
    if version.carry_over is None:
        is_current = latest.messages in (None, before.index.suite.messages, version.suite.messages)
    else:
        has_same_versions = store.digest_by_version(latest.name) == before.index.digests
        is_current = has_same_versions and latest.test_set == before.index.suite.test_set
    if not is_current:
        raise HistoryChanged.of_suite(before.index)


def merge_inputs(
    test_set_inputs: Sequence[InputFile], output_inputs: Sequence[InputFile]
) -> list[InputFile]:
    """Return the test set's files, followed by the output's files that are not among them.

    An `InputFile` records how a file that is not plain text was read.
    """
    test_set_files = {entry.file for entry in test_set_inputs}
    other_inputs = [entry for entry in output_inputs if entry.file not in test_set_files]
    return [*test_set_inputs, *other_inputs]


def _replace_surrogates(text: str) -> str:
    """Return the text with `?` in place of each lone surrogate, which SQLite would refuse.

    Bytes of a command line that are not UTF-8 arrive as such surrogates.
    """
    return text.encode(errors="replace").decode()
