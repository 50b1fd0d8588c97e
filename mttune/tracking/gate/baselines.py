"""Working out which earlier versions passed the gate, and so may be baselines.

No verdict is stored, since it depends on the options of a call. Each version is judged in turn
against the last that passed. The cache makes that quick, as `screening.py` and `new_errors.py`
describe.
"""

from dataclasses import dataclass

from mttune.qa_checks.allowances import failed_kinds
from mttune.tracking.gate.new_errors import QaBaseline, QaTests
from mttune.tracking.gate.options import GateOptions
from mttune.tracking.gate.screening import has_loss_from_baseline
from mttune.tracking.gate.significance import GateTests, VersionUnderTest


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
        if not _passes_significance_tests(tests, candidate, options.fail_on_flip_flops):
            continue
        errors = []
        if name not in versions.index.superseded_before_qa:
            errors = qa_tests.cached_new_errors(qa_baseline, position)
        if not failed_kinds(errors, options.qa.allow):
            passed.append(position)
            qa_baseline = qa_baseline.moved_to(position, allowed=errors)
    return PassedVersions(passed, qa_baseline)


def _passes_significance_tests(
    tests: GateTests, candidate: VersionUnderTest, fail_on_flip_flops: bool
) -> bool:
    """Return whether a version passes the gate, leaving drift and QA aside.

    Drift is no fault of this version alone, and the next version is tested for it again.
    """
    if tests.equals_baseline(candidate):
        return True
    if not tests.is_testable(candidate) or has_loss_from_baseline(tests, candidate):
        return False
    return not (fail_on_flip_flops and tests.flip_flops(candidate))
