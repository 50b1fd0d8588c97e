"""A history of versions as the subject of a report. It says whether the release passes.

The release is the newest version. A suite is a test set with its metrics, and a `Log` has every
version's scores on one suite. The gate tests a version for a regression, as `track check` does. A
history's own page shows one suite. A summary page checks them all, unless the user chose one.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from mttune.errors import InputError
from mttune.metrics.fit_record import fit_record_of
from mttune.qa_checks.accepted import AcceptedViolations
from mttune.report.history_page import history_page
from mttune.report.subjects.base import (
    Answer,
    PageContent,
    ReportOptions,
    Subject,
    Tone,
    UsedMetric,
)
from mttune.report.subjects.stored_input import StoredInput
from mttune.support.messages import join_words
from mttune.tracking.gate.options import GateOptions, QaOptions
from mttune.tracking.gate.result import GateResult
from mttune.tracking.history import History
from mttune.tracking.store import transaction
from mttune.tracking.versions import Log
from mttune.validation.verdict import without_caveats


@dataclass(frozen=True)
class _CheckedSuite:
    """One suite, with the gate's result for its newest version."""

    log: Log
    page: PageContent
    untested_metrics: list[str]  # whose code is not trusted, or whose files are gone

    @property
    def gate(self) -> GateResult:
        gate: GateResult = self.page.variables["gate"]
        return gate

    @property
    def has_regressed(self) -> bool:
        """Whether the gate found a loss or a new error, rather than nothing to test."""
        return bool(self.gate.failed_kinds) or any(check.failed for check in self.gate.checks)


@dataclass(frozen=True)
class HistorySubject(Subject):
    """A history, or the log of one of its suites."""

    noun = "history"
    question = "Does the release pass?"
    stored_as = "a history from `track`"

    source: History | Log
    options: ReportOptions

    @classmethod
    def of_result(cls, result: object, options: ReportOptions) -> Self | None:
        return cls(result, options) if isinstance(result, History | Log) else None

    @classmethod
    def of_stored(cls, stored: StoredInput, options: ReportOptions) -> Self | None:
        """Return the history in an SQLite file. Any other .db file is taken for a damaged one."""
        is_named_as_one = stored.path.suffix == ".db" and stored.path.is_file()
        if stored.is_database or is_named_as_one:
            return cls(History(stored.path), options)
        return None

    @property
    def name(self) -> str:
        if isinstance(self.source, Log):
            return f"suite {self.source.suite}"
        return str(self.source.path)

    @property
    def default_page_path(self) -> Path:
        if isinstance(self.source, Log):
            return Path("history.html")
        return self.source.path.with_suffix(".html")

    @property
    def input_files(self) -> list[Path]:
        files = [] if isinstance(self.source, Log) else [self.source.path]
        if self.options.accepted is not None:
            files.append(Path(self.options.accepted))
        return files

    def page(self) -> PageContent:
        return self._check_suite(self.options.suite).page

    def details(self) -> list[PageContent]:
        """Return the page of each suite that was checked."""
        return [suite.page for suite in self._suites]

    def metrics(self) -> list[UsedMetric]:
        used = []
        for suite in self._suites:
            measured = suite.log._measured
            for label, metric in measured.metrics.items():
                title = measured.titles[label]
                signature = suite.log.signatures[label]
                record = fit_record_of(metric)
                used.append(UsedMetric(title, signature, record, measured.corpus.lang))
        return used

    def answer(self) -> Answer:
        """Return whether the newest version passes the gate, on every suite that was checked."""
        reasons = []
        caveats = []
        for suite in self._suites:
            where = f"Test set {suite.log.suite}: " if len(self._suites) > 1 else ""
            verdict = without_caveats(suite.gate.verdict, suite.gate.caveats)
            reasons.append(f"{where or 'Version '}{verdict}")
            caveats += [where + caveat for caveat in suite.gate.caveats]
            if suite.untested_metrics:
                caveats.append(f"{where}{join_words(suite.untested_metrics)} was not tested.")
        if self._has_unchecked_suites:
            caveats.append("The history has other test sets, which were not checked here.")

        headline, tone = self._conclusion()
        return Answer(headline, tone, reasons, caveats)

    def _conclusion(self) -> tuple[str, Tone]:
        """Return the headline with its tone. It says a plain yes only if everything was tested."""
        suites = self._suites
        regressed = [suite for suite in suites if suite.has_regressed]
        if regressed:
            return f"No: {_versions(regressed)} fails{self._on(regressed)}.", "worse"

        untested = [suite for suite in suites if not suite.gate.tested]
        if untested:
            cause = "there is too little text"
            if all(len(suite.log.versions) == 1 for suite in untested):
                cause = "it is the only version"
            versions = _versions(untested)
            return f"Not known: {versions} is untested{self._on(untested)}, as {cause}.", "unclear"

        versions = _versions(suites)
        if len({suite.gate.version for suite in suites}) > 1:
            return f"Not known: the test sets end in different versions ({versions}).", "unclear"
        if any(suite.untested_metrics for suite in suites):
            return f"Partly checked: {versions} passes, but a metric was not tested.", "unclear"
        if self._has_unchecked_suites:
            return f"Partly checked: {versions} passes{self._on(suites)}.", "unclear"
        return f"Yes: {versions} passes{self._on(suites)}.", "better"

    def _on(self, suites: list[_CheckedSuite]) -> str:
        """Return words such as " on 1 of 3 test sets (legal)", or "" if there is only one suite."""
        if self._has_unchecked_suites:
            return f" on test set {suites[0].log.suite}"
        total = len(self._suites)
        if total == 1:
            return ""
        if len(suites) == total:
            return f" on all {total} test sets"
        names = ", ".join(suite.log.suite for suite in suites)
        return f" on {len(suites)} of {total} test sets ({names})"

    @cached_property
    def _suites(self) -> list[_CheckedSuite]:
        """The suite that the user chose, or else every suite."""
        if isinstance(self.source, Log) or self.options.suite or not self._stored_labels:
            return [self._check_suite(self.options.suite)]
        return [self._check_suite(name) for name in self._stored_labels]

    @property
    def _has_unchecked_suites(self) -> bool:
        """Whether only one of the history's several suites was checked."""
        return len(self._suites) == 1 and self._suites[0].log._versions.index.has_other_suites

    @cached_property
    def _stored_labels(self) -> dict[str, list[str]]:
        """The labels of each suite's metrics, by its name. A log alone does not tell them."""
        if isinstance(self.source, Log):
            return {}
        labels = {}
        with transaction(self.source.path) as store:
            for name in store.suite_names():
                _, metrics, _ = store.read_suite(name)
                labels[name] = [metric["label"] for metric in metrics]
        return labels

    def _check_suite(self, name: str | None) -> _CheckedSuite:
        """Run the gate on a suite. None means the only or the default one."""
        log = self.source
        if isinstance(log, History):
            log = log.log(suite=name, trust_code=self.options.trust_code)
        tested_labels = log._measured.metrics
        if not tested_labels and log._versions.index.suite.metrics:
            raise InputError(
                "there is nothing to report: none of the metrics of suite"
                f" {log.suite!r} can be loaded"
            )

        labels = self._stored_labels.get(log.suite, log.signatures)
        untested = [label for label in labels if label not in tested_labels]
        accepted = self.options.accepted
        reviewed = None if accepted is None else AcceptedViolations(accepted)
        variables = history_page(log, GateOptions(qa=QaOptions(reviewed=reviewed)))
        return _CheckedSuite(log, PageContent("history.html", log, variables), untested)


def _versions(suites: list[_CheckedSuite]) -> str:
    """Return "version v2" for these suites' newest version, or several joined if they differ."""
    names = dict.fromkeys(suite.gate.version for suite in suites)
    return join_words([f"version {name}" for name in names])
