"""Working out which earlier versions passed the gate, and so may be baselines.

No verdict is stored, since it depends on the options of a call. Each version is judged in turn
against the last that passed. The cache makes that quick, as `screening.py` and `new_errors.py`
describe.
"""

from dataclasses import dataclass

from mttune.qa_checks.allowances import failed_kinds
from mttune.qa_checks.violation import Violation
from mttune.tracking.gate.new_errors import QaBaseline, QaTests
from mttune.tracking.gate.options import GateOptions
from mttune.tracking.gate.screening import has_loss_from_baseline
from mttune.tracking.gate.significance import GateTests, VersionUnderTest

# The QA checks take about as long on this many segments as a version's significance tests do.
_MANY_SEGMENTS = 50


@dataclass(frozen=True)
class PassedVersions:
    """The versions that may be baselines."""

    positions: list[int]  # the oldest first
    qa_baseline: QaBaseline  # of the last of them


def find_passed_versions(
    tests: GateTests, qa_tests: QaTests, options: GateOptions, end: int
) -> PassedVersions:
    """Return the versions before position `end` that may be baselines. `end` must be at least 1.

    The first version and approved ones need no test, nor do those that release 0.1.0 stored.
    """
    versions = tests.versions
    passed = [0]
    qa_baseline = QaBaseline(0)
    for position in range(1, end):
        name = versions.names[position]
        if versions.is_approved(position) or name not in versions.index.accepted:
            passed.append(position)
            qa_baseline = QaBaseline(position)
            continue

        candidate = VersionUnderTest(position, passed, against="previous")
        allowed_errors = _errors_if_it_passes(tests, qa_tests, options, candidate, qa_baseline)
        if allowed_errors is not None:
            passed.append(position)
            qa_baseline = qa_baseline.moved_to(position, allowed_errors)
    return PassedVersions(passed, qa_baseline)


def _errors_if_it_passes(
    tests: GateTests,
    qa_tests: QaTests,
    options: GateOptions,
    candidate: VersionUnderTest,
    qa_baseline: QaBaseline,
) -> list[Violation] | None:
    """Return the errors that a version is allowed, or None if it does not pass.

    The order of the tests changes no result. It puts first whichever is quicker without the cache.
    """
    position = candidate.position
    versions = tests.versions
    is_held_to_qa = versions.names[position] not in versions.index.superseded_before_qa
    errors: list[Violation] = []
    if is_held_to_qa and options.qa.checks:
        has_many_errors = len(qa_tests.error_rows(position)) > _MANY_SEGMENTS
        if has_many_errors and not _passes_on_scores(tests, candidate, options):
            return None
        errors = qa_tests.cached_new_errors(qa_baseline, position)
    if failed_kinds(errors, options.qa.allow) or not _passes_on_scores(tests, candidate, options):
        return None
    return errors


def _passes_on_scores(tests: GateTests, candidate: VersionUnderTest, options: GateOptions) -> bool:
    """Return whether a version passes the gate, leaving drift and QA aside.

    Drift is no fault of this version alone, and the next version is tested for it again.
    """
    if not tests.testers or tests.equals_baseline(candidate):
        return True
    if not tests.is_testable(candidate):
        # The segments that once tested an old version may have left the test set since. If that
        # failed it, no later version would have a recent baseline.
        return bool(tests.versions.lacking_rows(candidate.position))
    if options.fail_on_flip_flops and tests.flip_flops(candidate):
        return False
    return not has_loss_from_baseline(tests, candidate)
