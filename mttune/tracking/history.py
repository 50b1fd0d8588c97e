"""The history of a system's versions, kept in one SQLite file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack, overload

from mttune.corpus.checks.reading import check_direction
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.testset import References, Text
from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric, title_of
from mttune.metrics.specs import MetricSpec, load_metrics
from mttune.metrics.stored import runs_user_code
from mttune.metrics.trust import TRUST_FLAG, Trust
from mttune.support.arrays import Floats
from mttune.support.files import PathLike, check_writable, text_digest
from mttune.support.messages import listed
from mttune.support.overwriting import OutputFiles
from mttune.systems.usage import DryRun
from mttune.tracking.comparison import ALPHA, SEED, CompareResult, compare_measured
from mttune.tracking.exporting import EXPORT, INDEX, exported_files
from mttune.tracking.gate import GateResult, run_gate
from mttune.tracking.snapshot import Snapshot, measure_missing, watched_metric
from mttune.tracking.store import Store, transaction
from mttune.tracking.suite import Suite, notice_changes
from mttune.tracking.versions import (
    AddedVersion,
    Hypotheses,
    Log,
    Output,
    called,
    clean_name,
    current_commit,
    is_run_folder,
    load_params,
    load_version,
)

MetricSpecs: TypeAlias = MetricSpec | Sequence[MetricSpec] | None

DEFAULT_FILE = "mttune.db"
DEFAULT_SUITE = "default"


class History:
    """Versions of a system, each with its output on a suite: a fixed test set with its metrics.

    path: the SQLite file that holds them. The first `add` makes it.
    """

    def __init__(self, path: PathLike = DEFAULT_FILE) -> None:
        self.path = Path(path)
        # The code of metrics that were given to this object's `add` needs no `trust_code` in its later calls.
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
        """Store a version's output. A suite's first version also brings the test set and the metrics.

        version: a name for it.
        hypotheses: its output: a file, a list, a run folder, or `lambda sources: mttune.translate(config, sources)`.
            That decodes anew, and takes the caps. If it makes a dry run, that is returned and nothing is stored.
        references, sources, docs: the test set, as for `score`. It may also be in the output's own file.
        metrics: what the suite is scored with. Given for a later version, they replace the suite's.
        suite: the name of the test set. It may be left out where the file has only one, or one called "default".
        domains: a domain name for each segment. The gate then tests each domain too.
        lang, encoding, join_subwords, raw_text, blank_unchanged, take, pair_by: how text is read, as for `score`.
        params: the values that made this output: a dictionary, a best.toml or a run folder.
        notes: what changed.
        commit: the version of your code. By default it is the git commit of the current folder.
        overwrite: replace a version of the same name, in its place.
        update_test_set: accept a test set that differs from the stored one, and score every version again.
        trust_code: run the commands, functions and plug-ins that only the history or a fitted metric names.
        dry_run: check the test set and the metrics, call no function, and store nothing.
        """
        version = clean_name(version, "version")
        check_writable([self.path])
        old, earlier, cached = self._before_adding(suite, version, overwrite)
        options = old.read_options(ReadOptions.from_keywords(reading))
        text = None if callable(hypotheses) or is_run_folder(hypotheses) else hypotheses
        parts, provenance = old.read_parts(text, references, sources, docs, domains, options)
        inputs = provenance.inputs
        new = old.with_parts(parts, update_test_set)
        trust = self._trusting(trust_code)
        if metrics is None and old.metrics:
            prepared = new.load_metrics(self.path, trust)
            new = new.with_signatures(prepared)
        else:
            new, prepared = new.with_metrics(
                "edit-cost" if metrics is None else metrics, self.path, trust
            )
            self._trust = self._trust.with_named(prepared.values())
        given_params = load_params(params)
        if dry_run:
            return DryRun(len(new.corpus) if callable(hypotheses) else 0)
        made = called(hypotheses, new.corpus)
        if isinstance(made, DryRun):
            return made
        (output, read, layout), known_params = load_version(made, new.corpus, options)
        if (
            not old.test_set
        ):  # a later version in the source language is a regression, to be recorded
            check_direction(replace(new.corpus, provenance=provenance), [output])
            if "layout" not in parts and (keys := layout.stored_form()):
                parts["layout"] = (
                    keys  # plain references have none, so later versions are paired by the first's
                )
        digest = text_digest(output)
        kept = prepared | watched_metric(new, prepared)
        tables = measure_missing(new, kept, {digest: output}, known=())
        tables |= self._catch_up(new, kept, earlier, cached)
        added = AddedVersion(
            version,
            datetime.now(UTC).isoformat(timespec="seconds"),
            _storable(commit) if commit else current_commit(),
            _storable(notes),
            given_params | known_params,
            {
                label: float(m.score(tables[new.scoring(m), digest].sum(axis=0)))
                for label, m in prepared.items()
            },
            inputs=[
                *inputs,
                *(each for each in read if each.file not in {known.file for known in inputs}),
            ],
            usage=getattr(made, "usage", None),
            _titles={label: title_of(label, metric) for label, metric in prepared.items()},
        )
        # All the slow work is done, so the lock is short. What was checked above may have changed since.
        with transaction(self.path, write=True) as store:
            _check_name_is_free(store, new.name, version, overwrite)
            latest = Suite.read(store, new.name)
            keep_metrics = metrics is None and latest.metrics and latest.metrics != old.metrics
            test_set = latest.with_parts(parts, update_test_set).test_set
            if any(map(runs_user_code, prepared.values())):
                new, records = new.with_records(
                    prepared, store.statistics(new.name, len(new.corpus)) | tables
                )
                tables |= records
            stored = Suite(new.name, test_set, latest.metrics if keep_metrics else new.metrics)
            stored.write(store)
            # A rerun that stores the same output again does not undo its acceptance.
            if store.digests(new.name).get(version) != digest:
                store.put_standing(new.name, version, accepted=False)
            store.put_version(new.name, version, vars(added), digest, output)
            store.put_statistics(new.name, {scoring for scoring, _ in tables}, tables)
        notice_changes(latest, stored)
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
        """Test whether a version is significantly worse: overall, in part of the text, or by slow drift.

        A version that cannot be tested, such as the first, passes only once it is accepted or pinned.

        version: by default the newest.
        suite: the name of the test set, where the history has several.
        metrics: score every version with these in place of the suite's own, for this call alone.
        against: "last-passed", "previous", "best", "pinned" or a version. By default it is the pinned version, or else
            the last one that passed this gate or was accepted.
        tolerance: a loss that is accepted, in the metric's units: one number, or a dictionary by metric.
        alpha: bounds the chance that any test fails a version that is no worse.
        fail_on_flip_flops: also fail if a segment that an earlier version fixed is broken again.
        seed: of every random choice.
        trust_code: run the commands, functions and plug-ins that only the history or a fitted metric names.
        """
        log = self._log(suite, metrics, trust_code, "check")
        name = log.versions[-1].name if version is None else _known(version, log._measured.names)
        return run_gate(log, name, against, tolerance, alpha, fail_on_flip_flops, seed)

    def log(
        self, *, suite: str | None = None, metrics: MetricSpecs = None, trust_code: bool = False
    ) -> Log:
        """Return every version with its scores. A metric whose files are gone is left out, with a notice.

        suite: the name of the test set, where the history has several.
        metrics: score every version with these in place of the suite's own, for this call alone.
        trust_code: run the code that only the history or a fitted metric names, in place of showing stored scores.
        """
        return self._log(suite, metrics, trust_code, "list")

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
        suite: the name of the test set, where the history has several.
        metrics: score every version with these in place of the suite's own, for this call alone.
        trust_code: as for `log`.
        """
        measured = self._log(suite, metrics, trust_code, "compare")._measured
        if not measured.metrics:
            raise InputError(
                f"comparing by {listed(list(measured.untested))} needs {TRUST_FLAG}; `track log` needs none"
            )
        names = [_known(version, measured.names) for version in (old, new)]
        if names[0] == names[1]:
            raise InputError(f"give two different versions, not {names[0]!r} twice")
        return compare_measured(measured.only(names))

    def export(
        self,
        folder: PathLike,
        *,
        suite: str | None = None,
        metrics: MetricSpecs = None,
        overwrite: bool = False,
        trust_code: bool = False,
    ) -> Log:
        """Write the test set and every output as text files, and the log as history.json and scores.csv.

        folder: where to write them.
        suite: the name of the test set, where the history has several.
        metrics: score every version with these in place of the suite's own, for this call alone.
        overwrite: replace files that mttune did not write, or that were edited since.
        trust_code: as for `log`.
        """
        outputs = OutputFiles(EXPORT, [Path(folder, INDEX)], [self.path, metrics], overwrite)
        log = self.log(suite=suite, metrics=metrics, trust_code=trust_code)
        outputs.write(exported_files(log, Path(folder)), Path(folder))
        return log

    def pin(self, version: str | None, *, suite: str | None = None) -> None:
        """Make a version the baseline of `check`.

        version: its name. None removes the pin.
        suite: the name of the test set, where the history has several.
        """
        with transaction(self.path) as store:
            name = self._existing_suite(store, suite)
            pinned = None if version is None else _known(version, list(store.digests(name)))
        with transaction(self.path, write=True) as store:
            store.pin(name, pinned)

    def accept(
        self, version: str | None = None, *, suite: str | None = None, undo: bool = False
    ) -> str:
        """Accept a version, so that it is a baseline though it fails or cannot be tested. Returns its name.

        version: by default the newest.
        suite: the name of the test set, where the history has several.
        undo: take the acceptance back.
        """
        with transaction(self.path) as store:
            name = self._existing_suite(store, suite)
            versions = list(store.digests(name))
        accepted = versions[-1] if version is None else _known(version, versions)
        with transaction(self.path, write=True) as store:
            store.put_standing(name, accepted, accepted=not undo)
        return accepted

    def _trusting(self, trust_code: bool) -> Trust:
        return replace(self._trust, everything=trust_code)

    def _before_adding(
        self, suite: str | None, version: str, overwrite: bool
    ) -> tuple[Suite, dict[str, str], set[tuple[str, str]]]:
        """The suite, its versions' digests, and which statistics it holds. A failed first add leaves no file."""
        if not self.path.exists():
            return Suite(_suite_name(suite, []), {}), {}, set()
        with transaction(self.path) as store:
            name = _suite_name(suite, store.suite_names())
            _check_name_is_free(store, name, version, overwrite)
            return Suite.read(store, name), store.digests(name), store.cached(name)

    def _catch_up(
        self,
        suite: Suite,
        metrics: dict[str, Metric],
        digests: dict[str, str],
        cached: set[tuple[str, str]],
    ) -> dict[tuple[str, str], Floats]:
        """The statistics that earlier versions lack, because a metric or the test set is new."""
        scorings = [suite.scoring(metric) for metric in metrics.values()]
        behind = [
            name
            for name, digest in digests.items()
            if any((s, digest) not in cached for s in scorings)
        ]
        if not behind:
            return {}
        with transaction(self.path) as store:
            outputs = [store.output(suite.name, name) for name in behind]
        return measure_missing(
            suite, metrics, {text_digest(output): output for output in outputs}, cached
        )

    def _existing_suite(self, store: Store, suite: str | None) -> str:
        names = store.suite_names()
        if not names:
            raise InputError(f"{self.path} has no versions yet; add one with `mttune track add`")
        if (name := _suite_name(suite, names)) not in names:
            raise unknown("suite", name, names)
        return name

    def _log(
        self,
        suite_name: str | None,
        specs: MetricSpecs,
        trust_code: bool,
        purpose: Literal["check", "compare", "list"],
    ) -> Log:
        """Return a suite's versions, scored with its own metrics or with `specs`.

        To check needs every metric as it is now. To compare, stored scores will do for code that is not
        trusted. To list, a metric whose files are gone is left out too.
        """
        with transaction(self.path) as store:
            snapshot = Snapshot.read(store, self._existing_suite(store, suite_name))
            is_only_suite = len(store.suite_names()) == 1

        suite = snapshot.suite
        trust = self._trusting(trust_code)
        if specs is not None:
            given = load_metrics(specs, trust_code=trust)
            log = snapshot.scored_with(
                {label: metric.prepare(suite.corpus) for label, metric in given.items()}, {}
            )
        elif purpose == "check":
            log = snapshot.scored_with(suite.load_metrics(self.path, trust), {})
        else:
            log = snapshot.shown(self.path, trust, skip_missing=purpose == "list")

        options: list[str] = []
        if self.path != Path(DEFAULT_FILE):
            options += ["--db", str(self.path)]
        if not is_only_suite:
            options += ["--suite", suite.name]
        return replace(log, _options=tuple(options))


def _suite_name(asked: str | None, names: list[str]) -> str:
    if asked is not None:
        return clean_name(asked, "suite")
    if len(names) > 1 and DEFAULT_SUITE not in names:
        raise InputError(
            f"this history has several suites; choose one with --suite: {', '.join(names)}"
        )
    return names[0] if len(names) == 1 else DEFAULT_SUITE


def _check_name_is_free(store: Store, suite: str, version: str, overwrite: bool) -> None:
    if not overwrite and version in store.digests(suite):
        raise InputError(
            f"suite {suite!r} already has a version {version!r}; choose another name, or pass --overwrite"
        )


def _known(version: str, names: list[str]) -> str:
    if (name := clean_name(version, "version")) not in names:
        raise unknown("version", name, names)
    return name


def _storable(text: str) -> str:
    """Bytes of a command line that are not UTF-8 arrive as lone surrogates, which SQLite refuses."""
    return text.encode(errors="replace").decode()
