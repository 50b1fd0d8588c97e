"""The significance tests that the regression gate makes of one version, and their joint correction.

On each of the suite's metrics, the main tests look for a loss:

- overall, on the whole test set;
- in each domain and each document that is large enough;
- by drift, which is a loss that built up over several versions, each of which passed.

If the version has no such loss from its baseline, the follow-up tests look for a severe loss in one
span of neighbouring segments, and for a loss on the second metric, which the gate adds in case the
suite's own are blind to a fault.

Each test gets a share of the significance level alpha, and the weighted Holm method keeps the
probability of any false alarm within alpha. Versions are given as positions in the history.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from mttune.stats.significance import holm
from mttune.support.arrays import Ints, rows_by_label
from mttune.support.messages import notice
from mttune.tracking.gate.flip_flops import FlipFlop, find_flip_flops
from mttune.tracking.gate.loss_tests import Check, LossTester
from mttune.tracking.gate.options import GateOptions
from mttune.tracking.gate.suite_versions import SuiteVersions
from mttune.validation.default_constraints import second_metric_margin
from mttune.validation.units import MIN_SEGMENTS, Units

_DRIFT_VERSIONS = 30  # how many earlier versions the drift test looks back over
# The overall tests' share of alpha. It is fixed, so that hundreds of documents do not weaken them.
_OVERALL_SHARE = 0.5


@dataclass(frozen=True)
class VersionUnderTest:
    """A version to test, and how to choose its baseline."""

    position: int  # in the history
    earlier: Sequence[int]  # the versions before it that can be baselines, the oldest first
    against: str  # "previous" or "best" among `earlier`, "pinned", or a version's name


class _Baseline(NamedTuple):
    """The version that another is tested against."""

    position: int
    chosen_from: int = 1  # how many versions it was picked from for having the best score


@dataclass(frozen=True)
class GateTests:
    """Runs the gate's tests on any version of one suite."""

    versions: SuiteVersions
    alpha: float  # the significance level of all the tests together
    seed: int
    testers: list[LossTester]  # one for each of the suite's metrics
    second_tester: LossTester | None  # for the second metric, if there is one
    has_second_tolerance: bool  # the user gave the second metric a tolerance of its own
    # The rows of each group that has a test of its own, by "domain" or "document" and then by name.
    groups: dict[str, dict[str, Ints]]

    @classmethod
    def for_suite(cls, versions: SuiteVersions, options: GateOptions) -> Self:
        """Set up a tester for each of the suite's metrics, and one for the second metric if any."""
        tolerances = options.tolerances_for(versions)

        def tester_for(label: str) -> LossTester:
            tolerance = tolerances.get(label, 0.0)
            return LossTester(versions, label, tolerance, options.alpha, options.seed)

        groups = {}
        for kind, all_groups in _all_groups(versions).items():
            large_groups = {
                name: rows for name, rows in all_groups.items() if len(rows) >= MIN_SEGMENTS
            }
            # The overall test covers a sole domain or document.
            if large_groups and len(all_groups) > 1:
                groups[kind] = large_groups

        second_label = versions.second_label
        return cls(
            versions=versions,
            alpha=options.alpha,
            seed=options.seed,
            testers=[tester_for(label) for label in versions.own_labels],
            second_tester=None if second_label is None else tester_for(second_label),
            has_second_tolerance=second_label in tolerances,
            groups=groups,
        )

    def notify_of_small_groups(self) -> None:
        """Give a notice if any domains or documents are too small for a test of their own."""
        for kind, all_groups in _all_groups(self.versions).items():
            small_count = sum(len(rows) < MIN_SEGMENTS for rows in all_groups.values())
            if small_count:
                notice(
                    f"{small_count} of {len(all_groups)} {kind}s have under {MIN_SEGMENTS} segments"
                    " and get no test of their own"
                )

    def equals_baseline(self, version: VersionUnderTest) -> bool:
        """Return whether the version has a baseline, and exactly the same output as it."""
        digests = self.versions.digests
        baseline_digests = {digests[baseline] for baseline in self.baselines(version)}
        return baseline_digests == {digests[version.position]}

    def is_testable(self, version: VersionUnderTest) -> bool:
        """Return whether a pass would mean something.

        That needs a baseline, and either the same output as it or enough distinct segments for an
        overall loss to be significant. The suite must have a metric.
        """
        if not self.baselines(version):
            return False
        tester = self.testers[0]
        chosen_from = self._baseline(tester, version).chosen_from
        # The significance level of one overall test. With n distinct segments, no p-value can be
        # below 2 ** -n.
        level = self.alpha * _OVERALL_SHARE / len(self.testers) / chosen_from
        return self.compared_segments(version).can_reach(level) or self.equals_baseline(version)

    def compared_segments(self, version: VersionUnderTest) -> Units:
        """Return a unit for each distinct segment that a version and its baselines all have."""
        is_lacking = self.versions.is_lacking(version.position, *self.baselines(version))
        return self.versions.distinct_segments.subset(~is_lacking)

    def run_checks(self, version: VersionUnderTest) -> list[Check]:
        """Test a version, and return the results with p-values adjusted for multiple testing.

        The follow-up tests are made only if no main test finds a loss from the baseline, and are
        listed only if one fails. The list is empty if the version has no baseline, or the suite no
        metric.
        """
        if not self.testers or not self.baselines(version):
            return []

        drift_baselines = self.drift_baselines(version)
        family_share = self.family_share(has_drift_tests=bool(drift_baselines))
        main_tests = list(self.main_tests(version, drift_baselines, family_share))
        p_values = [check.p_value for check, _ in main_tests]
        shares = [share for _, share in main_tests]
        # A p-value of 1 stands for the follow-up tests, so that they keep their share of alpha
        # whatever the main tests find.
        adjusted_p_values = holm([*p_values, 1.0], [*shares, family_share])[:-1]

        # A test of the version against itself only held a share of alpha, and is not listed.
        own_name = self.versions.names[version.position]
        checks = [
            self._with_adjusted_p(check, p_adjusted)
            for (check, _), p_adjusted in zip(main_tests, adjusted_p_values, strict=True)
            if check.baseline != own_name
        ]

        # Drift alone does not keep a version from being a baseline, so it must not hide a failure
        # that does.
        failed_kinds = {check.kind for check in checks if check.failed}
        if failed_kinds <= {"drift"}:
            failure = self._first_follow_up_failure(version, checks, family_share)
            if failure is not None and failure.kind not in failed_kinds:
                checks.append(failure)
        return checks

    def family_share(self, has_drift_tests: bool) -> float:
        """Return the share of alpha for each family of tests but the overall ones.

        The families are the follow-up tests, and domains, documents and drift where those are
        tested. They share equally what the overall tests leave.
        """
        family_count = 1 + len(self.groups)
        if has_drift_tests:
            family_count += 1
        return (1 - _OVERALL_SHARE) / family_count

    def follow_up_share(self, whole_text_check_count: int, family_share: float) -> float:
        """Return each follow-up test's share of alpha, given how many cover the whole text."""
        test_count = whole_text_check_count  # each is repeated on its worst span
        if self.second_tester:
            test_count += 2  # its overall test and its worst span
        return family_share / test_count

    def tolerances(self, version: VersionUnderTest) -> dict[str, float]:
        """Return the loss that each metric may show in this version, by label."""
        tolerances = {tester.label: tester.tolerance for tester in self.testers}
        if self.second_tester:
            tolerance = self._second_tolerance(self.second_tester, version)
            tolerances[self.second_tester.label] = tolerance
        return tolerances

    def flip_flops(self, version: VersionUnderTest) -> list[FlipFlop]:
        """Return the segments that an earlier version had fixed and this one broke again.

        Versions that came after the baseline and scored below it are skipped, so that rolling one
        of them back is no flip-flop. Only the suite's first metric is used.
        """
        if not self.testers:
            return []
        tester = self.testers[0]
        lineage = []
        if version.earlier:
            baseline = self._baseline(tester, version).position
            lineage = [
                earlier
                for earlier in version.earlier
                if earlier <= baseline or tester.loss(baseline, earlier) <= 0
            ]
        return find_flip_flops(self.versions, [*lineage, version.position])

    def main_tests(
        self, version: VersionUnderTest, drift_baselines: list[int], family_share: float
    ) -> Iterator[tuple[Check, float]]:
        """Yield each overall, domain, document and drift test, with its share of alpha.

        `family_share` is the share of alpha for all the domain tests together, and likewise for the
        document tests and for the drift tests. The p-values are not yet adjusted.
        """
        new = version.position
        overall_share = _OVERALL_SHARE / len(self.testers)
        metric_share = family_share / len(self.testers)
        for tester in self.testers:
            old, chosen_from = self._baseline(tester, version)
            yield tester.test(old, new, overall_share, chosen_from=chosen_from), overall_share

            is_lacking = self.versions.is_lacking(old, new)
            for kind, rows_by_group in self.groups.items():
                group_share = metric_share / len(rows_by_group)
                for group, rows in rows_by_group.items():
                    if is_lacking[rows].all():
                        continue
                    check = tester.test(
                        old,
                        new,
                        group_share,
                        rows=rows,
                        chosen_from=chosen_from,
                        shuffle_segments=kind == "document",
                    )
                    yield replace(check, kind=kind, group=group), group_share

            if drift_baselines:
                check = tester.test_drift(drift_baselines, new, metric_share, overall_share)
                yield check, metric_share

    def _first_follow_up_failure(
        self, version: VersionUnderTest, main_checks: list[Check], family_share: float
    ) -> Check | None:
        """Make the follow-up tests, and return the one failure to report, or None if all pass.

        `main_checks` are the results of the main tests. `family_share` is the share of alpha for
        all the follow-up tests together.
        """
        whole_text_checks = [check for check in main_checks if check.kind in ("overall", "drift")]
        share = self.follow_up_share(len(whole_text_checks), family_share)

        checks = self._second_metric_tests(version, share)
        checks += self._span_tests(version, whole_text_checks)

        failures = []
        for check in checks:
            # Bonferroni's correction.
            adjusted = self._with_adjusted_p(check, min(1.0, check.p_value / share))
            if adjusted.failed:
                failures.append(adjusted)

        # Several tests may see the same loss. Prefer one against the baseline to one of drift, and
        # then one on the suite's own metrics to one on the second metric.
        own_labels = {tester.label for tester in self.testers}
        failures.sort(key=lambda check: (check.kind == "drift", check.metric not in own_labels))
        return failures[0] if failures else None

    def _second_metric_tests(self, version: VersionUnderTest, share: float) -> list[Check]:
        """Return the second metric's overall test, and the test of its worst span if it has one.

        `share` is each test's share of alpha. The baseline is that of the suite's first metric. The
        list is empty if there is no second metric.
        """
        if self.second_tester is None:
            return []
        old, chosen_from = self._baseline(self.testers[0], version)
        tolerance = self._second_tolerance(self.second_tester, version)
        tester = replace(self.second_tester, tolerance=tolerance)

        checks = [tester.test(old, version.position, share, chosen_from=chosen_from)]
        span_check = tester.test_worst_span(old, version.position)
        if span_check is not None:
            checks.append(span_check)
        return checks

    def _span_tests(self, version: VersionUnderTest, whole_text_checks: list[Check]) -> list[Check]:
        """Repeat each overall or drift test on its worst span of segments, if it has one.

        A check whose version has no span with a severe loss adds nothing to the list.
        """
        names = self.versions.names
        tester_by_label = {tester.label: tester for tester in self.testers}
        span_checks = []
        for check in whole_text_checks:
            tester = tester_by_label[check.metric]
            span_check = tester.test_worst_span(names.index(check.baseline), version.position)
            if span_check is None:
                continue
            if check.kind == "drift":
                span_check = replace(span_check, kind="drift", group=None)
            span_checks.append(span_check)
        return span_checks

    def _second_tolerance(self, second_tester: LossTester, version: VersionUnderTest) -> float:
        """Return the loss that the second metric may show.

        Unless the user gave it a tolerance, this starts from the metric's usual margin. A user who
        tolerates a loss on one of the suite's metrics expects the second metric to fall too, so the
        margin grows by the same share of the baseline's score.
        """
        if self.has_second_tolerance:
            return second_tester.tolerance
        baseline = self._baseline(self.testers[0], version).position
        second_metric = self.versions.metrics[second_tester.label]
        second_score = abs(second_tester.signed_score(baseline))
        margin = second_metric_margin(second_metric, second_score)

        tolerated_share = 0.0
        for tester in self.testers:
            if tester.tolerance:
                score = abs(tester.signed_score(baseline))
                share = tester.tolerance / score if score else math.inf
                tolerated_share = max(tolerated_share, share)
        return margin + min(tolerated_share, 1.0) * second_score

    def _with_adjusted_p(self, check: Check, p_adjusted: float) -> Check:
        """Return the check with its adjusted p-value. It now fails only if that is within alpha.

        Until then, `check.failed` says only that the loss is larger than the tolerance.
        """
        is_significant = p_adjusted <= self.alpha
        return replace(check, p_adjusted=p_adjusted, failed=check.failed and is_significant)

    def drift_baselines(self, version: VersionUnderTest) -> list[int]:
        """Return the recent versions from which this one may have drifted, the oldest first.

        They go back no further than the last accepted or pinned version. The list is empty if drift
        is not tested: with fewer than two of them, or with a baseline other than "previous".
        """
        if version.against != "previous":
            return []

        baselines = list(version.earlier[-_DRIFT_VERSIONS:])
        if baselines:
            for position in range(baselines[0], version.position + 1):
                if self.versions.is_approved(position):
                    baselines = [baseline for baseline in baselines if baseline >= position]
        return baselines if len(baselines) > 1 else []

    def baselines(self, version: VersionUnderTest) -> list[int]:
        """Return the version's baseline for each metric, unless that is the version itself.

        An empty list means that there is nothing to test the version against.
        """
        if not version.earlier and version.against in ("previous", "best"):
            return []
        if self.testers:
            baselines = [self._baseline(tester, version).position for tester in self.testers]
        else:
            baselines = [self._named_baseline(version)]
        return [baseline for baseline in baselines if baseline != version.position]

    def _baseline(self, tester: LossTester, version: VersionUnderTest) -> _Baseline:
        """Return the version that `version.against` stands for, on the tester's metric."""
        if version.against == "best":
            return _Baseline(tester.best_version(version.earlier), len(version.earlier))
        return _Baseline(self._named_baseline(version))

    def _named_baseline(self, version: VersionUnderTest) -> int:
        """Return the version that `version.against` stands for, if that is not "best"."""
        if version.against == "previous":
            return version.earlier[-1]
        name = self.versions.index.suite.pinned if version.against == "pinned" else version.against
        return self.versions.names.index(name or "")


def _all_groups(versions: SuiteVersions) -> dict[str, dict[str, Ints]]:
    """Return the rows of each group, by "domain" or "document", and then by the group's name."""
    return {
        "domain": rows_by_label(versions.domains),
        "document": rows_by_label(versions.corpus.docs),
    }
