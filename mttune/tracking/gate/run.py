"""Running the gate on one version of a suite, and filling its cache for the next call."""

from mttune.errors import InputError, unknown_name_error
from mttune.qa_checks.allowances import failed_kinds
from mttune.support.jit import single_threaded_blas
from mttune.support.messages import progress
from mttune.tracking.gate.baselines import PassedVersions, find_passed_versions
from mttune.tracking.gate.new_errors import QaBaseline, QaTests
from mttune.tracking.gate.options import GateOptions
from mttune.tracking.gate.result import GateResult
from mttune.tracking.gate.screening import find_suspects
from mttune.tracking.gate.significance import GateTests, VersionUnderTest
from mttune.tracking.gate.suite_versions import SuiteVersions
from mttune.tracking.gate.verdict import Findings, caveats_for, verdict_on
from mttune.validation.verdict import with_caveats

_LAST_PASSED = "last-passed"


@single_threaded_blas()
def run_gate(versions: SuiteVersions, version: str, options: GateOptions) -> GateResult:
    """Test the version of this name for a regression. `History.check` describes the options."""
    position = versions.names.index(version)
    against = _resolve_against(versions, version, options.against)
    tests = GateTests.for_suite(versions, options)
    if tests.testers:
        tests.notify_of_small_groups()
    qa_tests = QaTests(versions, options.qa)

    passed_before = None
    if position > 0 and against in (_LAST_PASSED, "best"):
        passed_before = find_passed_versions(tests, qa_tests, options, position)
    candidate = _version_under_test(position, against, passed_before)
    passed_over = versions.names[candidate.earlier[-1] + 1 : position] if candidate.earlier else []
    # The result says "previous" if no failed version was passed over.
    if against == _LAST_PASSED and not passed_over:
        against = "previous"

    checks = tests.run_checks(candidate)
    flip_flops = tests.flip_flops(candidate)
    qa_baselines = _qa_baselines(tests, candidate, passed_before)
    if tests.testers:
        tested = tests.is_testable(candidate)
    else:
        tested = bool(qa_baselines and options.qa.checks)
    new_errors, reviewed_count = qa_tests.judge(qa_baselines, position)
    kinds_that_fail = failed_kinds(new_errors, options.qa.allow)

    fails_on_flip_flops = (
        options.fail_on_flip_flops and bool(flip_flops) and not tests.equals_baseline(candidate)
    )
    has_loss = any(check.failed for check in checks)
    has_regressed = has_loss or bool(kinds_that_fail) or fails_on_flip_flops
    passed = not has_regressed and (tested or versions.is_approved(position))

    findings = Findings(
        position=position,
        passed=passed,
        is_decided=tested or has_regressed,
        baselines=list(dict.fromkeys(tests.baselines(candidate))),
        compared_count=tests.compared_segments(candidate).count,
        checks=checks,
        flip_flop_count=len(flip_flops),
        new_errors=new_errors,
        failed_kinds=kinds_that_fail,
        reviewed_count=reviewed_count,
        errors_without_baseline=0 if qa_baselines else qa_tests.count_all_errors(position),
        passed_over=passed_over,
    )
    caveats = caveats_for(versions, findings)
    return GateResult(
        suite=versions.index.suite.name,
        version=version,
        against=against,
        passed=passed,
        verdict=with_caveats(verdict_on(versions, findings), caveats),
        alpha=options.alpha,
        checks=checks,
        flip_flops=flip_flops,
        fail_on_flip_flops=options.fail_on_flip_flops,
        caveats=caveats,
        tested=tested,
        violations=new_errors,
        failed_kinds=kinds_that_fail,
        accepted_violations=reviewed_count,
        _kinds=tuple(options.qa.kinds),
        _second_metric=versions.second_label,
    )


@single_threaded_blas()
def fill_cache(versions: SuiteVersions) -> None:
    """Put into `versions.cache` what later calls of the gate will ask about these versions.

    A call with the default options compares each version with the last that passed. A call with
    looser options passes more of them, so each is compared with the version just before it too.
    """
    options = GateOptions()
    tests = GateTests.for_suite(versions, options)
    qa_tests = QaTests(versions, options.qa)
    count = len(versions.names)
    if count == 1:
        return

    # All the versions need work only after an upgrade, or after a change to the suite.
    shows_progress = count > 2 and not qa_tests.has_error_rows(count - 2)
    for position in range(1, count):
        if tests.testers:
            find_suspects(tests, VersionUnderTest(position, range(position), against="previous"))
        if versions.names[position] not in versions.index.superseded_before_qa:
            qa_tests.error_rows(position)
            qa_tests.cached_new_errors(QaBaseline(position - 1), position)
        if shows_progress:
            progress("checking earlier versions", position, count - 1)
    for label in versions.metrics:
        for position in range(count):
            versions.signed_score(label, position)

    passed = find_passed_versions(tests, qa_tests, options, count)

    # The search for flip-flops may read every version. Make it for the newest one, both among the
    # versions that passed and among them all, as a pinned baseline or looser options will.
    newest = count - 1
    earlier = [position for position in passed.positions if position != newest]
    tests.flip_flops(VersionUnderTest(newest, earlier, against="previous"))
    against = "pinned" if _has_other_pin(versions, versions.names[newest]) else "previous"
    tests.flip_flops(VersionUnderTest(newest, range(newest), against))


def _has_other_pin(versions: SuiteVersions, version: str) -> bool:
    return versions.index.suite.pinned not in (None, version)


def _resolve_against(versions: SuiteVersions, version: str, against: str | None) -> str:
    """Return the user's choice of baseline once it is validated, or else the default choice.

    The choice is "last-passed", "previous", "best", "pinned" or a version's name. The default is
    "pinned" if a version other than this one is pinned, and otherwise "last-passed".
    """
    suite = versions.index.suite
    if not against:
        return "pinned" if _has_other_pin(versions, version) else _LAST_PASSED
    if against == "best" and not versions.own_labels:
        return _LAST_PASSED  # without a metric, no version is better than that one
    if against == "pinned" and suite.pinned is None:
        raise InputError(
            f"suite {suite.name!r} has no pinned version; pin one with `mttune track pin VERSION`"
        )
    choices = [_LAST_PASSED, "previous", "best", "pinned", *versions.names]
    if against not in choices:
        error = unknown_name_error("baseline", against, choices)
        raise versions.index.naming_suite(error)
    return against


def _version_under_test(
    position: int, against: str, passed_before: PassedVersions | None
) -> VersionUnderTest:
    """Return a version with the earlier ones from which its baseline is chosen."""
    if against != _LAST_PASSED:
        return VersionUnderTest(position, range(position), against)
    earlier = passed_before.positions if passed_before else []
    return VersionUnderTest(position, earlier, against="previous")


def _qa_baselines(
    tests: GateTests, candidate: VersionUnderTest, passed_before: PassedVersions | None
) -> list[QaBaseline]:
    """Return the baselines in which an error must already be, for it not to be new.

    They are those of the significance tests. But the version with the best score may itself have
    failed on an error, so for "best" the last version that passed is one of them too.
    """
    positions = dict.fromkeys(tests.baselines(candidate))
    baselines = [QaBaseline(position) for position in positions]
    if passed_before is None:
        return baselines
    last_passed = passed_before.qa_baseline
    others = [baseline for baseline in baselines if baseline.position != last_passed.position]
    return [*others, last_passed]
