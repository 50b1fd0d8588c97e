"""`mttune track`: the history of a system's versions, kept in one SQLite file.

A history holds one or more suites. A suite is a fixed test set with its metrics, and a version is
the system's output on it. `History.check` is the regression gate, which fails a version that is
worse than its baseline. This file is the public interface: `adding.py` has the steps of `add`, and
`checking.py` those of `check`.

A metric's "label" is its key in results, and a "spec" is a metric as the user names it. The test
set is stored as "parts": its references, sources, language and so on. A metric may run the user's
code, such as a command or a plug-in. A history may come from someone else, so such code is run only
if it is "trusted".
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from mttune.corpus.checks.reading import check_language_direction
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.testset import References, Text
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.trust import TRUST_FLAG, Trust
from mttune.support.files import PathLike, check_writable
from mttune.support.messages import join_words, notice, pluralise
from mttune.support.overwriting import OutputFiles
from mttune.systems.usage import DryRun
from mttune.tracking.adding import (
    measure_version,
    merge_inputs,
    metadata_now,
    read_state_before_add,
    store_version,
)
from mttune.tracking.carry_over import plan_carry_over
from mttune.tracking.checking import MetricSpecs, SuiteChecker, metrics_for_call
from mttune.tracking.comparison import ALPHA, SEED, CompareResult, compare_measured
from mttune.tracking.exporting import EXPORT, INDEX_FILE, exported_files
from mttune.tracking.gate.options import AddedChecks, GateOptions, QaOptions
from mttune.tracking.gate.result import GateResult, SuitesResult
from mttune.tracking.names import (
    clean_name,
    existing_suite,
    existing_version,
    named_or_newest_version,
    stored_suite_names,
)
from mttune.tracking.snapshot import SuiteSnapshot
from mttune.tracking.store import DEFAULT_FILE, HistoryStore, transaction
from mttune.tracking.suite import Suite
from mttune.tracking.suite_input import read_glossary_part, read_test_set_parts
from mttune.tracking.version_input import (
    Hypotheses,
    Output,
    is_run_folder,
    load_output_and_params,
    load_params,
    translate_if_function,
)
from mttune.tracking.versions import AddedVersion, Log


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
        glossary: PathLike | None = None,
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
            The default is edit cost or, without references, none: the QA checks then gate alone.
        suite: the name of the test set. It may be left out if the history has only one suite, or
            one called "default".
        domains: a domain name for each segment. The gate then tests each domain too.
        glossary: a table or a TBX file of the terms that the gate's QA checks look for. They are
            stored with the suite, in place of any earlier ones.
        lang, encoding, join_subwords, raw_text, blank_unchanged, take, pair_by: how text is read,
            as for `score`.
        params: the values that made this output, as a dictionary, a best.toml or a run folder.
        notes: what changed in this version.
        commit: the version of your code. By default it is the git commit of the current folder.
        overwrite: replace a version of the same name, keeping its position in the history.
        update_test_set: accept a test set that differs from the stored one, and score every version
            again. If locale files add, remove or reword keys, the history is carried over by key.
        trust_code: run the commands, functions and plug-ins that only the history or a fitted
            metric names.
        dry_run: check the test set and the metrics, call no function, and store nothing.
        """
        version = clean_name(version, "version")
        check_writable([self.path])
        before = read_state_before_add(self.path, suite, version, overwrite)
        old_suite = before.index.suite
        # The suite fills in its language and `raw_text`, so that every version is read alike.
        options = old_suite.read_options(ReadOptions.from_keywords(reading))

        # Check every other argument before translating, which may be slow or cost money.
        is_text = not callable(hypotheses) and not is_run_folder(hypotheses)
        output_text = hypotheses if is_text else None
        parts, provenance = read_test_set_parts(
            old_suite, output_text, references, sources, docs, domains, options
        )
        carry_over = plan_carry_over(before.index, parts, version, is_allowed=update_test_set)
        new_suite = old_suite if carry_over is None else carry_over.suite
        new_suite = new_suite.with_parts(parts, allow_changes=update_test_set)
        if glossary is not None:
            parts["glossary"] = read_glossary_part(glossary, new_suite, provenance, options)
            new_suite = new_suite.with_parts(parts, allow_changes=update_test_set)
        new_suite, loaded_metrics = self._load_metrics_for_add(new_suite, metrics, trust_code)
        user_params = load_params(params)
        corpus = new_suite.checked_corpus
        if dry_run:
            return DryRun(segments=len(corpus) if callable(hypotheses) else 0)

        translated = translate_if_function(hypotheses, corpus)
        if isinstance(translated, DryRun):
            return translated
        output, output_params = load_output_and_params(
            translated, new_suite, options, is_from_function=callable(hypotheses)
        )
        if old_suite.is_new:
            # Refuse a test set whose two languages seem to be swapped. A later version in the
            # source language is not refused: it is a regression, and must be recorded.
            test_set = replace(new_suite.corpus, provenance=provenance)
            check_language_direction(test_set, [new_suite.scored_part(output.texts)])
            # Plain references have no row keys, so later outputs are paired by this one's keys.
            if "layout" not in parts:
                output_layout = output.layout.stored_form()
                if output_layout:
                    parts["layout"] = output_layout

        metadata = metadata_now(commit, notes, user_params | output_params)
        pending = measure_version(
            before, version, metadata, output.texts, new_suite, parts, loaded_metrics, carry_over
        )
        store_version(
            pending,
            before,
            metrics_were_given=metrics is not None,
            overwrite=overwrite,
            update_test_set=update_test_set,
        )
        inputs = merge_inputs(provenance.inputs, output.inputs)
        return pending.as_added(inputs, usage=getattr(translated, "usage", None))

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
        qa: bool = True,
        allow: Mapping[str, int] | None = None,
        skip: str | Sequence[str] = (),
        checks: AddedChecks = (),
        accepted: PathLike | None = None,
        accept_errors: bool = False,
        reason: str | None = None,
    ) -> GateResult:
        """Test whether a version is significantly worse than its baseline, or has a new QA error.

        It is tested overall, in parts of the text, and for a slow drift over several versions. A
        version that cannot be tested, such as the first, passes only once it is accepted or pinned.

        version: the version to test. By default it is the newest.
        suite: the name of the test set, if the history has several. Without it, they are all
            checked, and the result is that of the first to fail, or else that of "default".
            `check_suites` returns every result.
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
        qa: run the QA checks, and fail on an error that the baseline lacks in that segment.
        allow: how many new errors of a kind to let through, as in `{"term": 2}`.
        skip, checks, accepted, accept_errors, reason: as for `qa`. Only new errors are added to the
            file of accepted violations.
        """
        qa_options = QaOptions.from_arguments(
            qa, checks, skip, allow, accepted, accept_errors, reason
        )
        options = GateOptions(against, tolerance, alpha, fail_on_flip_flops, seed, qa_options)
        checker = SuiteChecker(self.path, metrics, self._trust_for_call(trust_code), options)
        return checker.check_one(version, suite)

    def check_suites(
        self,
        version: str | None = None,
        *,
        suites: str | Sequence[str] | None = None,
        metrics: MetricSpecs = None,
        against: str | None = None,
        tolerance: float | Mapping[str, float] = 0.0,
        alpha: float = ALPHA.default,
        fail_on_flip_flops: bool = False,
        seed: int = SEED.default,
        trust_code: bool = False,
        qa: bool = True,
        allow: Mapping[str, int] | None = None,
        skip: str | Sequence[str] = (),
        checks: AddedChecks = (),
        accepted: PathLike | None = None,
        accept_errors: bool = False,
        reason: str | None = None,
    ) -> SuitesResult:
        """Check several suites as `check` does. The result passes only if each of them does.

        version: the version to test. By default it is each suite's newest.
        suites: their names. Each must have the `version`. By default, all those that have it.
        metrics, against, tolerance, alpha, fail_on_flip_flops, seed, trust_code: as for `check`.
        qa, allow, skip, checks, accepted, accept_errors, reason: likewise. They all apply to each
            suite separately.
        """
        qa_options = QaOptions.from_arguments(
            qa, checks, skip, allow, accepted, accept_errors, reason
        )
        options = GateOptions(against, tolerance, alpha, fail_on_flip_flops, seed, qa_options)
        checker = SuiteChecker(self.path, metrics, self._trust_for_call(trust_code), options)
        return checker.check_several(version, suites)

    def suites(self) -> list[str]:
        """Return the names of the suites, the oldest first."""
        with transaction(self.path, verify=False) as store:
            return stored_suite_names(store, self.path)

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
        log = self._read_log(suite, metrics, trust_code, skip_missing=True)
        if log.signatures:
            log._versions.index.notify_of_scored_rows()
        return log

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
        log = self._read_log(suite, metrics, trust_code, skip_missing=False)
        measured = log._measured
        index = log._versions.index
        if not measured.metrics and not index.suite.metrics:
            raise InputError(
                f"suite {log.suite!r} has no metric to compare by, since it has no references;"
                " `mttune track check B --against A` lists the QA errors that B has and A does not"
            )
        if not measured.metrics:
            untested = join_words(list(measured.untested))
            raise InputError(f"comparing by {untested} needs {TRUST_FLAG}; `track log` needs none")

        old_name = existing_version(old, measured.names)
        new_name = existing_version(new, measured.names)
        if old_name == new_name:
            raise InputError(f"give two different versions, not {old_name!r} twice")
        names = [old_name, new_name]
        rows = index.shared_rows(names)
        if index.suite.unscored:
            unscored = pluralise(len(index.suite.unscored), "unscored message")
            notice(f"this comparison leaves out {unscored}, which `track check` covers")
        return compare_measured(
            measured.select_outputs(names).select_rows(rows),
            segment_numbers=(rows + 1).tolist(),
            further_caveats=index.describe_shared_rows(names),
        )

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
        with transaction(self.path, verify=False) as store:
            retired = store.read_retired_translations(log.suite)
        output_files.write(exported_files(log, retired, folder), folder)
        return log

    def pin(self, version: str | None, *, suite: str | None = None) -> None:
        """Make a version the default baseline of `check`.

        version: its name. None removes the pin.
        suite: the name of the test set, if the history has several.
        """
        with transaction(self.path) as store:
            suite_name = self._existing_suite_name(store, suite)
            if version is not None:
                version = existing_version(version, list(store.digest_by_version(suite_name)))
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
        version_name = named_or_newest_version(version, version_names)
        with transaction(self.path, write=True) as store:
            store.set_accepted(suite_name, version_name, accepted=not undo)
        return version_name

    def _trust_for_call(self, trust_code: bool) -> Trust:
        """Return which code may run: any with `trust_code`, else that of metrics given to `add`."""
        return replace(self._trust, allows_all_code=trust_code)

    def _load_metrics_for_add(
        self, suite: Suite, specs: MetricSpecs, trust_code: bool
    ) -> tuple[Suite, dict[str, Metric]]:
        """Load the metrics in `specs`, or else the suite's own, or else edit cost.

        Return the suite with those as its metrics, and the loaded metrics by label. Edit cost needs
        references, so a suite without them has no metric by default.
        """
        trust = self._trust_for_call(trust_code)
        if specs is None and suite.metrics:
            metrics = suite.load_metrics(self.path, trust)
            return suite.with_current_signatures(metrics), metrics

        if specs is None:
            if not suite.corpus.has_references:
                return suite, {}
            specs = "edit-cost"
        suite, metrics = suite.with_metrics(specs, self.path, trust)
        # The caller named these metrics, so later calls on this object may run their code.
        self._trust = self._trust.with_named(metrics.values())
        return suite, metrics

    def _existing_suite_name(self, store: HistoryStore, suite: str | None) -> str:
        """Return the name of the suite that the user means. Raise InputError if there is none."""
        return existing_suite(suite, stored_suite_names(store, self.path))

    def _read_log(
        self, suite: str | None, specs: MetricSpecs, trust_code: bool, skip_missing: bool
    ) -> Log:
        """Return a suite's versions, scored with the metrics in `specs` or else with its own.

        A metric of its own whose code is not trusted is shown by its recorded scores. One whose
        files are gone is left out if `skip_missing` is set.
        """
        with transaction(self.path) as store:
            snapshot = SuiteSnapshot.read(store, self.path, self._existing_suite_name(store, suite))
        trust = self._trust_for_call(trust_code)
        if specs is None:
            return snapshot.build_log_for_display(trust, skip_missing)
        return snapshot.build_log(metrics_for_call(snapshot.index, specs, trust), recorded={})
