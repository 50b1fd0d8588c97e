"""`mttune track`: the history of a system's versions, kept in one SQLite file.

A history holds one or more suites. A suite is a fixed test set with its metrics, and a version is
the system's output on it. `History.check` is the regression gate, which fails a version that is
worse than its baseline.

Each metric's statistics on each output are cached in the file, by a "scoring key" (a hash of the
test set and the metric) and a "digest" (a hash of the output).

A metric's "label" is its key in results, and a "spec" is a metric as the user names it. The test
set is stored as "parts": its references, sources, language and so on. A metric may run the user's
code, such as a command or a plug-in. A history may come from someone else, so such code is run only
if it is "trusted".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack, overload

from mttune.corpus.checks.reading import check_language_direction
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.testset import InputFile, References, Text
from mttune.corpus.text import normalised
from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import Metric, title_of
from mttune.metrics.specs import MetricSpec, load_metrics
from mttune.metrics.stored import runs_user_code
from mttune.metrics.trust import TRUST_FLAG, Trust
from mttune.support.arrays import Floats
from mttune.support.files import PathLike, check_writable, text_digest
from mttune.support.messages import join_words
from mttune.support.overwriting import OutputFiles
from mttune.systems.usage import DryRun
from mttune.tracking.comparison import ALPHA, SEED, CompareResult, compare_measured
from mttune.tracking.exporting import EXPORT, INDEX_FILE, exported_files
from mttune.tracking.gate import GateResult, run_gate
from mttune.tracking.snapshot import SuiteSnapshot, measure_missing, second_metric_for
from mttune.tracking.store import CacheKey, HistoryStore, VersionMetadata, transaction
from mttune.tracking.suite import Suite, notify_of_changes
from mttune.tracking.suite_input import read_test_set_parts
from mttune.tracking.version_input import (
    Hypotheses,
    Output,
    current_commit,
    is_run_folder,
    load_output_and_params,
    load_params,
    translate_if_function,
)
from mttune.tracking.versions import AddedVersion, Log

MetricSpecs: TypeAlias = MetricSpec | Sequence[MetricSpec] | None

DEFAULT_FILE = "mttune.db"
DEFAULT_SUITE = "default"


@dataclass(frozen=True)
class _StateBeforeAdd:
    """What the file held about a suite when `History.add` began."""

    suite: Suite
    digest_by_version: dict[str, str]
    cached_keys: set[CacheKey]


@dataclass(frozen=True)
class _PendingVersion:
    """A version that `History.add` has read and measured, and has yet to store."""

    name: str
    metadata: VersionMetadata
    output: list[str]
    digest: str
    suite: Suite  # with the changes that this call makes to its test set and metrics
    test_set_parts: dict[str, Any]  # the references, sources and so on that this call was given
    metrics: dict[str, Metric]  # the suite's, loaded, by label
    statistics: dict[CacheKey, Floats]  # of this output, and any that earlier versions lacked

    def scores(self) -> dict[str, float]:
        """Return the version's score by each of the suite's metrics."""
        scores = {}
        for label, metric in self.metrics.items():
            # A row for each segment. A metric computes its score from their sum.
            statistics = self.statistics[self.suite.scoring_key(metric), self.digest]
            scores[label] = float(metric.score(statistics.sum(axis=0)))
        return scores


class History:
    """Versions of a system, each with its output on a suite: a fixed test set with its metrics.

    path: the SQLite file that holds them. The first `add` creates it.
    """

    def __init__(self, path: PathLike = DEFAULT_FILE) -> None:
        self.path = Path(path)
        # The metrics that were given to this object's `add`. Later calls may run their code without
        # `trust_code`.
        self._trust = Trust()

    @overload
    def add(
        self,
        version: str,
        hypotheses: Output,
        *arguments: Any,
        dry_run: Literal[False] = False,
        **options: Any,
    ) -> AddedVersion: ...
    @overload
    def add(
        self, version: str, hypotheses: Hypotheses, *arguments: Any, **options: Any
    ) -> AddedVersion | DryRun: ...
    def add(  # type: ignore[misc]
        self,
        version: str,
        hypotheses: Hypotheses,
        references: References | None = None,
        metrics: MetricSpecs = None,
        *,
        suite: str | None = None,
        sources: Text | None = None,
        docs: Text | None = None,
        domains: Text | None = None,
        params: Mapping[str, Any] | PathLike | None = None,
        notes: str = "",
        commit: str | None = None,
        overwrite: bool = False,
        update_test_set: bool = False,
        trust_code: bool = False,
        dry_run: bool = False,
        **reading: Unpack[ReadKeywords],
    ) -> AddedVersion | DryRun:
        """Score and store a version's output. A suite's first version also sets its test set.

        version: a name for the version.
        hypotheses: its output, as a file, a list, a run folder, or a function such as
            `lambda sources: mttune.translate(config, sources)`. Such a function decodes again, and
            any caps on usage are arguments of `translate`. If it makes a dry run, that is returned
            and nothing is stored.
        references, sources, docs: the test set, as for `score`. It may also be in the output's
            file.
        metrics: the suite's metrics. If they are given for a later version, they replace the old.
        suite: the name of the test set. It may be left out if the history has only one suite, or
            one called "default".
        domains: a domain name for each segment. The gate then tests each domain too.
        lang, encoding, join_subwords, raw_text, blank_unchanged, take, pair_by: how text is read,
            as for `score`.
        params: the values that made this output, as a dictionary, a best.toml or a run folder.
        notes: what changed in this version.
        commit: the version of your code. By default it is the git commit of the current folder.
        overwrite: replace a version of the same name, keeping its position in the history.
        update_test_set: accept a test set that differs from the stored one, and score every version
            again.
        trust_code: run the commands, functions and plug-ins that only the history or a fitted
            metric names.
        dry_run: check the test set and the metrics, call no function, and store nothing.
        """
        version = _clean_name(version, "version")
        check_writable([self.path])
        before = self._read_state_before_add(suite, version, overwrite)
        # The suite fills in its language and `raw_text`, so that every version is read alike.
        options = before.suite.read_options(ReadOptions.from_keywords(reading))

        # Check every other argument before translating, which may be slow or cost money.
        is_text = not callable(hypotheses) and not is_run_folder(hypotheses)
        output_text = hypotheses if is_text else None
        parts, provenance = read_test_set_parts(
            before.suite, output_text, references, sources, docs, domains, options
        )
        new_suite = before.suite.with_parts(parts, allow_changes=update_test_set)
        new_suite, loaded_metrics = self._load_metrics_for_add(new_suite, metrics, trust_code)
        user_params = load_params(params)
        corpus = new_suite.corpus
        if dry_run:
            return DryRun(segments=len(corpus) if callable(hypotheses) else 0)

        translated = translate_if_function(hypotheses, corpus)
        if isinstance(translated, DryRun):
            return translated
        output, output_params = load_output_and_params(translated, corpus, options)
        if before.suite.is_new:
            # Refuse a test set whose two languages seem to be swapped. A later version in the
            # source language is not refused: it is a regression, and must be recorded.
            check_language_direction(replace(corpus, provenance=provenance), [output.texts])
            # Plain references have no row keys, so later outputs are paired by this one's keys.
            if "layout" not in parts:
                output_layout = output.layout.stored_form()
                if output_layout:
                    parts["layout"] = output_layout

        digest = text_digest(output.texts)
        statistics = self._measure_for_add(new_suite, loaded_metrics, digest, output.texts, before)
        metadata = VersionMetadata(
            date=datetime.now(UTC).isoformat(timespec="seconds"),
            commit=_replace_surrogates(commit) if commit else current_commit(),
            notes=_replace_surrogates(notes),
            params=user_params | output_params,
        )
        pending = _PendingVersion(
            name=version,
            metadata=metadata,
            output=output.texts,
            digest=digest,
            suite=new_suite,
            test_set_parts=parts,
            metrics=loaded_metrics,
            statistics=statistics,
        )
        added = AddedVersion(
            name=version,
            date=metadata.date,
            commit=metadata.commit,
            notes=metadata.notes,
            params=metadata.params,
            scores=pending.scores(),
            inputs=_merge_inputs(provenance.inputs, output.inputs),
            usage=getattr(translated, "usage", None),
            _titles={label: title_of(label, metric) for label, metric in loaded_metrics.items()},
        )
        self._store_version(
            pending,
            before,
            metrics_were_given=metrics is not None,
            overwrite=overwrite,
            update_test_set=update_test_set,
        )
        return added

    def check(
        self,
        version: str | None = None,
        *,
        suite: str | None = None,
        metrics: MetricSpecs = None,
        against: str | None = None,
        tolerance: float | Mapping[str, float] = 0.0,
        alpha: float = ALPHA.default,
        fail_on_flip_flops: bool = False,
        seed: int = SEED.default,
        trust_code: bool = False,
    ) -> GateResult:
        """Test whether a version is significantly worse than its baseline.

        It is tested overall, in parts of the text, and for a slow drift over several versions. A
        version that cannot be tested, such as the first, passes only once it is accepted or pinned.

        version: the version to test. By default it is the newest.
        suite: the name of the test set, if the history has several.
        metrics: score every version with these in place of the suite's own, for this call alone.
        against: the baseline, as "last-passed", "previous", "best", "pinned" or a version's name.
            By default it is the pinned version, or else the last that passed this gate or was
            accepted.
        tolerance: a loss to accept, in the metric's units. It is one number, or a dictionary by
            metric.
        alpha: the largest probability that any test fails a version that is no worse.
        fail_on_flip_flops: also fail if a segment that an earlier version fixed is broken again.
        seed: the seed of every random choice.
        trust_code: run the commands, functions and plug-ins that only the history or a fitted
            metric names.
        """
        log = self._read_log(suite, metrics, trust_code, purpose="check")
        name = _named_or_newest_version(version, log._measured.names)
        return run_gate(
            log,
            name,
            against=against,
            tolerance=tolerance,
            alpha=alpha,
            fail_on_flip_flops=fail_on_flip_flops,
            seed=seed,
        )

    def log(
        self, *, suite: str | None = None, metrics: MetricSpecs = None, trust_code: bool = False
    ) -> Log:
        """Return every version with its scores.

        A metric whose files are gone is left out, with a notice.

        suite: the name of the test set, if the history has several.
        metrics: score every version with these in place of the suite's own, for this call alone.
        trust_code: run the code that only the history or a fitted metric names, in place of showing
            the stored scores.
        """
        return self._read_log(suite, metrics, trust_code, purpose="list")

    def diff(
        self,
        old: str,
        new: str,
        *,
        suite: str | None = None,
        metrics: MetricSpecs = None,
        trust_code: bool = False,
    ) -> CompareResult:
        """Compare two versions, as `compare` does.

        old, new: the baseline, and the version to compare with it.
        suite: the name of the test set, if the history has several.
        metrics: score every version with these in place of the suite's own, for this call alone.
        trust_code: as for `log`.
        """
        measured = self._read_log(suite, metrics, trust_code, purpose="compare")._measured
        if not measured.metrics:
            untested = join_words(list(measured.untested))
            raise InputError(f"comparing by {untested} needs {TRUST_FLAG}; `track log` needs none")

        old_name = _existing_version(old, measured.names)
        new_name = _existing_version(new, measured.names)
        if old_name == new_name:
            raise InputError(f"give two different versions, not {old_name!r} twice")
        return compare_measured(measured.select_outputs([old_name, new_name]))

    def export(
        self,
        folder: PathLike,
        *,
        suite: str | None = None,
        metrics: MetricSpecs = None,
        overwrite: bool = False,
        trust_code: bool = False,
    ) -> Log:
        """Write the test set and every output as text files, and return the log.

        The log is written too, as history.json and scores.csv.

        folder: where to write the files.
        suite: the name of the test set, if the history has several.
        metrics: score every version with these in place of the suite's own, for this call alone.
        overwrite: replace files that mttune did not write, or that were edited since.
        trust_code: as for `log`.
        """
        folder = Path(folder)
        protected_inputs = [self.path, metrics]
        output_files = OutputFiles(EXPORT, [folder / INDEX_FILE], protected_inputs, overwrite)
        log = self.log(suite=suite, metrics=metrics, trust_code=trust_code)
        output_files.write(exported_files(log, folder), folder)
        return log

    def pin(self, version: str | None, *, suite: str | None = None) -> None:
        """Make a version the default baseline of `check`.

        version: its name. None removes the pin.
        suite: the name of the test set, if the history has several.
        """
        with transaction(self.path) as store:
            suite_name = self._existing_suite_name(store, suite)
            if version is not None:
                version = _existing_version(version, list(store.digest_by_version(suite_name)))
        with transaction(self.path, write=True) as store:
            store.pin(suite_name, version)

    def accept(
        self, version: str | None = None, *, suite: str | None = None, undo: bool = False
    ) -> str:
        """Let a version be a baseline even if it fails or cannot be tested, and return its name.

        version: the version to accept. By default it is the newest.
        suite: the name of the test set, if the history has several.
        undo: take the acceptance back.
        """
        with transaction(self.path) as store:
            suite_name = self._existing_suite_name(store, suite)
            version_names = list(store.digest_by_version(suite_name))
        version_name = _named_or_newest_version(version, version_names)
        with transaction(self.path, write=True) as store:
            store.set_accepted(suite_name, version_name, accepted=not undo)
        return version_name

    def _trust_for_call(self, trust_code: bool) -> Trust:
        """Return which code may run: any with `trust_code`, else that of metrics given to `add`."""
        return replace(self._trust, allows_all_code=trust_code)

    def _read_state_before_add(
        self, suite: str | None, version: str, overwrite: bool
    ) -> _StateBeforeAdd:
        """Read what `add` needs from the file, and raise InputError if the version's name is taken.

        A missing file is not created yet, so that a first `add` that fails leaves none behind. With
        `overwrite`, a name in use is no error. A `suite` of None means the only or default one.
        """
        if not self.path.exists():
            empty_suite = Suite(_choose_suite_name(suite, []), test_set={})
            return _StateBeforeAdd(empty_suite, digest_by_version={}, cached_keys=set())
        with transaction(self.path) as store:
            suite_name = _choose_suite_name(suite, store.suite_names())
            _check_name_is_free(store, suite_name, version, overwrite)
            return _StateBeforeAdd(
                suite=Suite.read(store, suite_name),
                digest_by_version=store.digest_by_version(suite_name),
                cached_keys=store.cached_keys(suite_name),
            )

    def _load_metrics_for_add(
        self, suite: Suite, specs: MetricSpecs, trust_code: bool
    ) -> tuple[Suite, dict[str, Metric]]:
        """Load the metrics in `specs`, or else the suite's own, or else edit cost.

        Return the suite with those as its metrics, and the loaded metrics by label.
        """
        trust = self._trust_for_call(trust_code)
        if specs is None and suite.metrics:
            metrics = suite.load_metrics(self.path, trust)
            return suite.with_current_signatures(metrics), metrics

        if specs is None:
            specs = "edit-cost"
        suite, metrics = suite.with_metrics(specs, self.path, trust)
        # The caller named these metrics, so later calls on this object may run their code.
        self._trust = self._trust.with_named(metrics.values())
        return suite, metrics

    def _measure_for_add(
        self,
        suite: Suite,
        metrics: dict[str, Metric],
        digest: str,
        output: list[str],
        before: _StateBeforeAdd,
    ) -> dict[CacheKey, Floats]:
        """Return the statistics to cache, by the suite's metrics and the gate's second metric.

        They are those of the new output, and any that earlier versions lack because a metric or the
        test set has changed. The second metric (chrF or BLEU) is one that the gate adds to the
        suite's own. `digest` is the hash of `output`.
        """
        metrics = metrics | second_metric_for(suite, metrics)
        statistics = measure_missing(suite, metrics, {digest: output}, cached_keys=())

        scoring_keys = [suite.scoring_key(metric) for metric in metrics.values()]
        stale_versions = [
            name
            for name, old_digest in before.digest_by_version.items()
            if any((key, old_digest) not in before.cached_keys for key in scoring_keys)
        ]
        if stale_versions:
            with transaction(self.path) as store:
                old_outputs = [store.read_output(suite.name, name) for name in stale_versions]
            output_by_digest = {text_digest(old_output): old_output for old_output in old_outputs}
            statistics |= measure_missing(suite, metrics, output_by_digest, before.cached_keys)
        return statistics

    def _store_version(
        self,
        version: _PendingVersion,
        before: _StateBeforeAdd,
        *,
        metrics_were_given: bool,
        overwrite: bool,
        update_test_set: bool,
    ) -> None:
        """Write a version, its suite and its statistics in one transaction.

        The slow work was done without the write lock, so another process may have changed the file
        since `before` was read. The name and the test set are therefore checked again.
        """
        suite = version.suite
        statistics = version.statistics
        with transaction(self.path, write=True) as store:
            _check_name_is_free(store, suite.name, version.name, overwrite)
            latest = Suite.read(store, suite.name)
            test_set = latest.with_parts(version.test_set_parts, update_test_set).test_set

            if any(runs_user_code(metric) for metric in version.metrics.values()):
                # Record these metrics' scores, so that they can be shown without running the code.
                cached = store.read_statistics(suite.name, len(suite.corpus))
                suite, score_tables = suite.record_scores(version.metrics, cached | statistics)
                statistics = statistics | score_tables

            # Metrics that another process has stored meanwhile stay, unless this call gave its own.
            changed_meanwhile = bool(latest.metrics) and latest.metrics != before.suite.metrics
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
        # Tell the user if this call changed the suite's test set or its metrics.
        notify_of_changes(latest, stored_suite)

    def _existing_suite_name(self, store: HistoryStore, suite: str | None) -> str:
        """Return the name of the suite that the user means. Raise InputError if there is none."""
        names = store.suite_names()
        if not names:
            raise InputError(f"{self.path} has no versions yet; add one with `mttune track add`")
        name = _choose_suite_name(suite, names)
        if name not in names:
            raise unknown_name_error("suite", name, names)
        return name

    def _read_log(
        self,
        suite_name: str | None,
        specs: MetricSpecs,
        trust_code: bool,
        purpose: Literal["check", "compare", "list"],
    ) -> Log:
        """Return a suite's versions, scored with the metrics in `specs` or else with its own.

        `purpose` says what happens when one of the suite's own metrics cannot be loaded:

        - "check" raises InputError;
        - "compare" uses the recorded scores of a metric whose code is not trusted;
        - "list" does that too, and leaves out a metric whose files are gone.
        """
        with transaction(self.path) as store:
            snapshot = SuiteSnapshot.read(store, self._existing_suite_name(store, suite_name))
            is_only_suite = len(store.suite_names()) == 1

        suite = snapshot.suite
        trust = self._trust_for_call(trust_code)
        if specs is not None:
            loaded = load_metrics(specs, trust_code=trust)
            prepared = {label: metric.prepare(suite.corpus) for label, metric in loaded.items()}
            log = snapshot.build_log(prepared, recorded={})
        elif purpose == "check":
            log = snapshot.build_log(suite.load_metrics(self.path, trust), recorded={})
        else:
            log = snapshot.build_log_for_display(self.path, trust, skip_missing=purpose == "list")

        # The commands that messages suggest need these options to reach the same suite.
        cli_options: list[str] = []
        if self.path != Path(DEFAULT_FILE):
            cli_options += ["--db", str(self.path)]
        if not is_only_suite:
            cli_options += ["--suite", suite.name]
        return replace(log, _cli_options=tuple(cli_options))


def _clean_name(name: object, kind: str) -> str:
    """Return the name of a version or a suite (`kind`) as it is stored: normalised and stripped.

    Raise InputError if it is empty, or holds a control character or a lone surrogate.
    """
    text = normalised(str(name)).strip()
    has_control_character = any(character < " " for character in text)
    has_surrogate = any("\ud800" <= character <= "\udfff" for character in text)
    if not text or has_control_character or has_surrogate:
        raise InputError(f"the name of a {kind} must be one line of text, not {name!r}")
    return text


def _choose_suite_name(requested: str | None, stored_names: list[str]) -> str:
    """Return the requested name, or else that of the only stored suite, or else "default".

    Raise InputError if none is requested, and there are several suites but no default one.
    """
    if requested is not None:
        return _clean_name(requested, "suite")
    if len(stored_names) == 1:
        return stored_names[0]
    if stored_names and DEFAULT_SUITE not in stored_names:
        raise InputError(
            f"this history has several suites; choose one with --suite: {', '.join(stored_names)}"
        )
    return DEFAULT_SUITE


def _check_name_is_free(store: HistoryStore, suite: str, version: str, overwrite: bool) -> None:
    """Raise InputError if the suite has a version of this name, unless `overwrite` is set."""
    if not overwrite and version in store.digest_by_version(suite):
        raise InputError(
            f"suite {suite!r} already has a version {version!r};"
            " choose another name, or pass --overwrite"
        )


def _existing_version(version: str, stored_names: list[str]) -> str:
    """Return a version's name as it is stored. Raise InputError if there is no such version."""
    name = _clean_name(version, "version")
    if name not in stored_names:
        raise unknown_name_error("version", name, stored_names)
    return name


def _named_or_newest_version(version: str | None, stored_names: list[str]) -> str:
    """Return the stored name of `version`, or the last of `stored_names` if it is None."""
    if version is None:
        return stored_names[-1]
    return _existing_version(version, stored_names)


def _merge_inputs(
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
