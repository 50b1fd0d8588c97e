"""Screening an earlier version: deciding from the cache whether it passed the significance tests.

Whether it passed depends on the user's tolerance, and slightly on its drift tests, which take part
in the correction for multiple testing. So the cache holds no verdict. For a version and its
baseline, it holds the *suspects*: the tests whose loss may be significant, whatever the drift tests
find. There are usually none. A tolerance is then applied to those.
"""

from typing import Any, NamedTuple

from mttune.stats.significance import holm
from mttune.tracking.gate.loss_tests import Check
from mttune.tracking.gate.significance import GateTests, VersionUnderTest

# An adjusted p-value within this factor of alpha could round to either side of it.
_ROUNDING = 1 + 1e-9


class _Suspect(NamedTuple):
    """A test whose loss may be significant."""

    label: str  # of its metric
    loss: float
    is_certain: bool  # it is significant whatever the drift tests find


def has_loss_from_baseline(tests: GateTests, version: VersionUnderTest) -> bool:
    """Return whether `tests.run_checks` would fail the version on any test but those of drift.

    Its baseline must be the last of `version.earlier`.
    """
    tolerances = tests.tolerances(version)
    suspects = [
        suspect
        for suspect in find_suspects(tests, version)
        if suspect.loss > tolerances[suspect.label]
    ]
    if not suspects:
        return False
    if any(suspect.is_certain for suspect in suspects):
        return True
    return any(check.failed and check.kind != "drift" for check in tests.run_checks(version))


def find_suspects(tests: GateTests, version: VersionUnderTest) -> list[_Suspect]:
    """Return the suspects of a version against the last of `version.earlier`, and cache them."""
    versions = tests.versions
    has_drift_tests = bool(tests.drift_baselines(version))
    pair = [versions.digests[version.earlier[-1]], versions.digests[version.position]]
    inputs = ["suspects", versions.testing_key, pair, has_drift_tests, tests.alpha, tests.seed]

    def find() -> list[list[Any]]:
        bounds = _main_test_bounds(tests, version, has_drift_tests)
        bounds += _follow_up_bounds(tests, version, has_drift_tests)
        return [
            [check.metric, abs(check.delta), highest * _ROUNDING <= tests.alpha]
            for check, lowest, highest in bounds
            if check.is_loss and lowest <= tests.alpha * _ROUNDING
        ]

    return [_Suspect(*fields) for fields in versions.cache.get(inputs, find)]


class _Bounds(NamedTuple):
    """A test, with the range in which its adjusted p-value must lie."""

    check: Check
    lowest: float
    highest: float


def _main_test_bounds(
    tests: GateTests, version: VersionUnderTest, has_drift_tests: bool
) -> list[_Bounds]:
    """Make the overall, domain and document tests, and bound their adjusted p-values.

    Holm's adjusted p-values never fall when another test's p-value rises. So they are lowest if the
    drift tests have a p-value of 0, and highest if they have 1.
    """
    family_share = tests.family_share(has_drift_tests)
    main_tests = list(tests.main_tests(version, [], family_share))
    p_values = [check.p_value for check, _ in main_tests]
    shares = [share for _, share in main_tests]

    # The follow-up tests have a share and a p-value of 1, as in `run_checks`.
    p_values.append(1.0)
    shares.append(family_share)
    if has_drift_tests:
        lowest = holm([*p_values, 0.0], [*shares, family_share])
        highest = holm([*p_values, 1.0], [*shares, family_share])
    else:
        lowest = highest = holm(p_values, shares)
    return [
        _Bounds(check, lowest[index], highest[index]) for index, (check, _) in enumerate(main_tests)
    ]


def _follow_up_bounds(
    tests: GateTests, version: VersionUnderTest, has_drift_tests: bool
) -> list[_Bounds]:
    """Make the follow-up tests against the baseline, and bound their adjusted p-values.

    Their share of alpha depends on how many metrics have a drift test to report. Each number is
    tried.
    """
    metric_count = len(tests.testers)
    most_drift_checks = metric_count if has_drift_tests else 0
    family_share = tests.family_share(has_drift_tests)
    shares = [
        tests.follow_up_share(metric_count + drift_checks, family_share)
        for drift_checks in range(most_drift_checks + 1)
    ]

    old = version.earlier[-1]
    new = version.position
    second_tester = tests.second_tester
    bounds = []
    for tester in [*tests.testers, *([second_tester] if second_tester else [])]:
        span_check = tester.test_worst_span(old, new)
        if span_check is not None:
            p_value = span_check.p_value
            bounds.append(_Bounds(span_check, p_value / max(shares), p_value / min(shares)))

    if second_tester and second_tester.loss(old, new) > 0:
        checks = [second_tester.test(old, new, share) for share in shares]
        adjusted = [check.p_value / share for check, share in zip(checks, shares, strict=True)]
        bounds.append(_Bounds(checks[0], min(adjusted), max(adjusted)))
    return bounds
