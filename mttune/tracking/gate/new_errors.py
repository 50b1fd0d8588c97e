"""The QA checks in the gate: finding the errors that a version has and its baseline does not.

The version under test is checked afresh. Earlier versions are checked only to learn whether they
passed, and the cache saves most of that work. It holds the segments of each output that have an
error, and the new errors between pairs of outputs.

An error is *reviewed* if the file of accepted violations exempts it, and *allowed* if it is within
the count that `--allow` gives for its kind.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from mttune.qa_checks.accepted import Scope
from mttune.qa_checks.base import QaCheck
from mttune.qa_checks.checker import Checker
from mttune.qa_checks.registry import find_checks
from mttune.qa_checks.violation import ERROR, Violation
from mttune.support.files import text_digest
from mttune.tracking.gate.options import QaOptions
from mttune.tracking.gate.result import NewError
from mttune.tracking.gate.suite_versions import SuiteVersions


@dataclass(frozen=True)
class QaBaseline:
    """The translations whose errors are not new: those of one version, but for a few segments."""

    position: int
    # Where that version has an allowed error, the earlier version that stands in for it, by row.
    # So the error stays new, and an allowance cannot be spent again in every release.
    stand_ins: Mapping[int, int] = field(default_factory=dict)

    def version_at(self, row: int) -> int:
        """Return the version whose translation of a segment counts."""
        return self.stand_ins.get(row, self.position)

    def moved_to(self, version: int, allowed: Sequence[Violation]) -> "QaBaseline":
        """Return the baseline that follows once `version` has passed with these errors."""
        rows = [error.segment - 1 for error in allowed]
        return QaBaseline(version, {row: self.version_at(row) for row in rows})


class QaTests:
    """Finds the new errors of any version of one suite."""

    def __init__(self, versions: SuiteVersions, options: QaOptions) -> None:
        self._versions = versions
        self._corpus = versions.index.suite.checked_corpus  # with the unscored messages
        self._options = options
        self._built_in_checks = find_checks()
        self._added_checks = [
            check for check in options.checks if check not in self._built_in_checks
        ]
        self._checkers: dict[tuple[object, ...], Checker] = {}  # by typical version and checks

    def judge(self, baselines: Sequence[QaBaseline], version: int) -> tuple[list[NewError], int]:
        """Return a version's new errors that were not reviewed, and the number that were.

        An error is new if any of the baselines does not have it. The cache is not used.
        """
        if not self._options.checks:
            return [], 0
        checker = self._checker(version, self._options.checks)
        all_rows = range(len(self._corpus))
        errors: dict[Violation, NewError] = {}
        for baseline in baselines:
            for error in self._new_errors(checker, baseline, version, all_rows):
                errors.setdefault(error, self._describe(error, baseline))
        in_order = sorted(errors.values(), key=lambda error: error.segment)

        file = self._options.reviewed_to_extend or self._options.reviewed
        if file is None:
            return in_order, 0
        remaining, reviewed = file.split(in_order, self._scope(version))
        return remaining, len(reviewed)

    def count_all_errors(self, version: int) -> int:
        """Return how many errors a version has, new or not, apart from the reviewed ones."""
        if not self._options.checks:
            return 0
        checker = self._checker(version, self._options.checks)
        violations = checker.violations(
            self._versions.checked_output(version), self._own_rows(version)
        )
        errors = [violation for violation in violations if violation.is_error]
        return len(self._not_reviewed(errors, version))

    def cached_new_errors(self, baseline: QaBaseline, version: int) -> list[Violation]:
        """Return the same errors as `judge`, but without their messages, spans or texts."""

        def find() -> list[list[Any]]:
            errors = self._new_errors_in_suspect_rows(baseline, version)
            return [[error.segment, error.kind, error.subject] for error in errors]

        if self._added_checks:
            found = find()  # the user's code is not part of any key
        else:
            digests = self._versions.digests
            stand_ins = [[row, digests[older]] for row, older in baseline.stand_ins.items()]
            against = [digests[baseline.position], stand_ins, self._options.kinds]
            found = self._versions.cache.get(["new errors", *self._inputs(version), against], find)

        errors = [Violation(segment, kind, ERROR, "", subject) for segment, kind, subject in found]
        if errors and self._options.reviewed is not None:
            # The file identifies a violation by its texts.
            errors = [self._with_texts(error, version) for error in errors]
        return self._not_reviewed(errors, version)

    def has_error_rows(self, version: int) -> bool:
        """Return whether a version's `error_rows` are in the cache."""
        return self._versions.cache.has(["error rows", *self._inputs(version)])

    def error_rows(self, version: int) -> list[int]:
        """Return the rows of a version in which the built-in checks find an error."""
        inputs = ["error rows", *self._inputs(version)]
        return self._versions.cache.get(inputs, lambda: self._find_error_rows(version))

    def _find_error_rows(self, version: int) -> list[int]:
        """Check a version's segments, but for those that are known from the version before it."""
        output = self._versions.checked_output(version)
        rows_to_check = self._own_rows(version)
        error_rows: set[int] = set()

        previous = version - 1
        is_checked_alike = version > 0 and self._typical(previous) == self._typical(version)
        if is_checked_alike and self.has_error_rows(previous):
            before = self._baseline_texts(QaBaseline(previous))
            same_rows = {row for row in rows_to_check if output[row] == before[row]}
            rows_to_check = [row for row in rows_to_check if row not in same_rows]
            error_rows = same_rows.intersection(self.error_rows(previous))

        checker = self._checker(version, self._built_in_checks)
        for violation in checker.violations(output, rows_to_check):
            if violation.is_error:
                error_rows.add(violation.segment - 1)
        return sorted(error_rows)

    def _new_errors_in_suspect_rows(self, baseline: QaBaseline, version: int) -> list[Violation]:
        """Return a version's new errors, checking only the segments that may have any.

        Skipping a check may uncover another's error, but only in a row that had an error already.
        """
        suspect_rows = set(self.error_rows(version))
        if not suspect_rows and not self._added_checks:
            return []

        if self._added_checks:
            before = self._baseline_texts(baseline)
            output = self._versions.checked_output(version)
            changed_rows = [row for row in self._own_rows(version) if output[row] != before[row]]
            found = self._checker(version, self._added_checks).violations(output, changed_rows)
            suspect_rows.update(violation.segment - 1 for violation in found)

        checker = self._checker(version, self._options.checks)
        return self._new_errors(checker, baseline, version, suspect_rows)

    def _new_errors(
        self, checker: Checker, baseline: QaBaseline, version: int, rows: Iterable[int]
    ) -> list[Violation]:
        """Return a version's new errors in some rows. Where the baseline lacks a row, all are."""
        output = self._versions.checked_output(version)
        before = self._baseline_texts(baseline)
        compared_texts = list(output)  # `new_errors` passes over the rows that stay equal
        rows_without_baseline = []
        for row in set(rows).difference(self._lacking_rows(version)):
            old_text = before[row]
            if old_text is None:
                rows_without_baseline.append(row)
            else:
                compared_texts[row] = old_text

        errors = checker.new_errors(compared_texts, output)
        violations = checker.violations(output, rows_without_baseline)
        errors += [violation for violation in violations if violation.is_error]
        return sorted(errors, key=lambda error: error.segment)

    def _own_rows(self, version: int) -> list[int]:
        """Return the rows that a version has translated, or should have."""
        return sorted(set(range(len(self._corpus))).difference(self._lacking_rows(version)))

    def _lacking_rows(self, version: int) -> Sequence[int]:
        """Return the rows whose message came after a version was stored, scored or not."""
        return self._versions.index.lacking_rows.get(self._versions.names[version], ())

    def _baseline_texts(self, baseline: QaBaseline) -> list[str | None]:
        """Return the baseline's translation of each segment, or None where it lacks the row."""
        texts = self._texts(baseline.position)
        stand_ins = {version: self._texts(version) for version in set(baseline.stand_ins.values())}
        for row, version in baseline.stand_ins.items():
            texts[row] = stand_ins[version][row]
        return texts

    def _texts(self, version: int) -> list[str | None]:
        texts: list[str | None] = list(self._versions.checked_output(version))
        for row in self._lacking_rows(version):
            texts[row] = None
        return texts

    def _describe(self, error: Violation, baseline: QaBaseline) -> NewError:
        """Return an error together with its suite, its reference and the baseline's translation."""
        versions = self._versions
        row = error.segment - 1
        older = baseline.version_at(row)
        references = self._corpus.references[row]
        return NewError(
            **vars(error),
            suite=versions.index.suite.name,
            baseline=versions.names[older],
            before=versions.checked_output(older)[row],
            reference=references[0] if references else None,
        )

    def _with_texts(self, error: Violation, version: int) -> Violation:
        """Return an error from the cache with its segment's key, source and translation."""
        corpus = self._corpus
        row = error.segment - 1
        return replace(
            error,
            key=corpus.keys[row] if corpus.keys else None,
            source=corpus.sources[row] if corpus.sources else None,
            output=self._versions.checked_output(version)[row],
        )

    def _not_reviewed(self, errors: list[Violation], version: int) -> list[Violation]:
        file = self._options.reviewed
        if file is None or not errors:
            return errors
        remaining, _ = file.split(errors, self._scope(version))
        return remaining

    def _scope(self, version: int) -> Scope:
        """Return what the file of accepted violations needs to know about the suite."""
        index = self._versions.index
        lang = index.suite.test_set.get("lang") or self._checker(version, self._options.checks).lang
        return Scope(self._corpus, lang, f"{index.path.name}:{index.suite.name}")

    def _checker(self, version: int, checks: Sequence[type[QaCheck]]) -> Checker:
        """Return these checks, set up to judge a version."""
        typical = self._typical(version)
        key = (typical, *checks)
        if key not in self._checkers:
            versions = self._versions
            glossary = versions.index.suite.glossary
            self._checkers[key] = Checker(
                self._corpus, versions.checked_output(typical), glossary, checks
            )
        return self._checkers[key]

    def _typical(self, version: int) -> int:
        """Return the version that shows the checks the target language and the usual length.

        It matters only without references. It is the last accepted version before this one, or else
        the first. Unlike the baseline, that does not depend on a call's options, so findings can be
        cached.
        """
        if self._versions.corpus.has_references:
            return 0
        accepted = self._versions.index.accepted
        names = self._versions.names
        return max((older for older in range(version) if accepted.get(names[older])), default=0)

    def _inputs(self, version: int) -> list[str]:
        """Return the hashes of all that decides which violations a version has."""
        digests = self._versions.digests
        inputs = [self._suite_key, digests[version]]
        if not self._versions.corpus.has_references:
            inputs.append(digests[self._typical(version)])
        return inputs

    @cached_property
    def _suite_key(self) -> str:
        """A hash of all that the checks take from the suite."""
        suite = self._versions.index.suite
        corpus = self._corpus
        terms = [asdict(term) for term in suite.glossary]
        return text_digest([corpus.digest, json.dumps([corpus.lang, corpus.keys, terms])])
