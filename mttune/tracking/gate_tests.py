"""Which tests the gate makes of one step in a history, and how they share one error level."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from mttune.stats.significance import holm
from mttune.support.arrays import Ints, rows_by_label
from mttune.support.messages import notice
from mttune.tracking.flip_flops import FlipFlop, find_flip_flops
from mttune.tracking.loss_tests import Check, LossTester
from mttune.tracking.measured import Measured
from mttune.tracking.versions import Log
from mttune.validation.harm import second_metric_margin
from mttune.validation.units import FEWEST_SEGMENTS

_DRIFT_VERSIONS = 30  # how far back drift is sought
# The overall tests' share of the error level, so that hundreds of documents do not blunt them.
_OVERALL_SHARE = 0.5


@dataclass(frozen=True)
class Step:
    """A version and what it follows. Versions are positions in the history."""

    new: int
    earlier: list[int]  # the versions before it that can be baselines
    against: str  # "previous", "best", "pinned" or a version's name


@dataclass(frozen=True)
class GateTests:
    log: Log
    testers: list[LossTester]  # one for each metric that the user named
    watcher: LossTester | None  # for the second metric, which fails a version only beyond a margin
    has_own_margin: bool  # the watcher's tolerance is the user's, and replaces that margin
    groups: dict[str, dict[str, Ints]]  # the rows of each domain and document, by kind

    def baselines(self, step: Step) -> list[int]:
        """Return the other versions that a step is compared with: one for each metric, or none."""
        if not step.earlier and step.against in ("previous", "best"):
            return []
        found = [self._baseline(tester, step)[0] for tester in self.testers]
        return [old for old in found if old != step.new]

    def is_unchanged(self, step: Step) -> bool:
        """Return whether the version's output is that of its baseline."""
        outputs = list(self.log._measured.outputs.values())
        baselines = self.baselines(step)
        return bool(baselines) and all(outputs[old] == outputs[step.new] for old in baselines)

    def can_tell(self, step: Step) -> bool:
        """Return whether a pass would mean something: there is a baseline, and a loss could fail."""
        if not self.baselines(step):
            return False
        first = self.testers[0]
        level = first.alpha * _OVERALL_SHARE / len(self.testers) / self._baseline(first, step)[1]
        return self.log._measured.units.by_sentence().can_reach(level) or self.is_unchanged(step)

    def checks(self, step: Step) -> list[Check]:
        """Return the tests of a step, with p-values that allow for one another.

        The backstops are made only if all else passes, and are listed only if they fail.
        """
        if not self.baselines(step):
            return []
        recent = self._recent(step)
        kinds = len(self.groups) + (1 if recent else 0) + 1  # the last is the backstops
        kind_share = (1 - _OVERALL_SHARE) / kinds

        tests = list(self._tests(step, recent, kind_share))
        p_values = [check.p_value for check, _ in tests]
        shares = [share for _, share in tests]
        # The backstops keep their share whatever the other tests find.
        adjusted = holm([*p_values, 1.0], [*shares, kind_share])
        checks = [
            self._corrected(check, p_value)
            for (check, _), p_value in zip(tests, adjusted, strict=False)
        ]
        checks = [check for check in checks if check.baseline != self.log.versions[step.new].name]

        if not any(check.failed for check in checks):
            checks += self._failed_backstops(step, checks, kind_share)
        return checks

    def flip_flops(self, step: Step) -> list[FlipFlop]:
        """Return what a step broke again. Dropping a version that fell below the baseline breaks no fix."""
        first = self.testers[0]
        measured = self.log._measured
        baseline = self._baseline(first, step)[0] if step.earlier else step.new
        lineage = [
            at
            for at in step.earlier
            if at <= baseline or first.merits[at] >= first.merits[baseline]
        ]
        return find_flip_flops(measured.only([measured.names[at] for at in [*lineage, step.new]]))

    def _tests(
        self, step: Step, recent: list[int], kind_share: float
    ) -> Iterator[tuple[Check, float]]:
        """Yield each test of the named metrics, with its share of the error level."""
        overall_share = _OVERALL_SHARE / len(self.testers)
        metric_share = kind_share / len(self.testers)
        for tester in self.testers:
            old, rivals = self._baseline(tester, step)
            yield tester.test(old, step.new, overall_share, rivals=rivals), overall_share
            for kind, members in self.groups.items():
                share = metric_share / len(members)
                for group, rows in members.items():
                    check = tester.test(
                        old, step.new, share, rows, rivals, by_segment=kind == "document"
                    )
                    yield replace(check, kind=kind, group=group), share
            if recent:
                yield tester.drift(recent, step.new, metric_share, overall_share), metric_share

    def _failed_backstops(self, step: Step, checks: list[Check], kind_share: float) -> list[Check]:
        """Return the failures among the tests of the second metric, and of each metric's worst stretch."""
        names = self.log._measured.names
        testers = {tester.label: tester for tester in self.testers}
        whole_text = [check for check in checks if check.kind in ("overall", "drift")]
        share = kind_share / (len(whole_text) + (2 if self.watcher else 0))

        found: list[Check | None] = []
        if self.watcher:
            old, rivals = self._baseline(self.testers[0], step)
            watcher = self._with_margin(self.watcher, old)
            found.append(watcher.test(old, step.new, share, rivals=rivals))
            found.append(watcher.worst_stretch(old, step.new))
        for check in whole_text:
            stretch = testers[check.metric].worst_stretch(names.index(check.baseline), step.new)
            if stretch and check.kind == "drift":
                stretch = replace(stretch, kind="drift", group=None)
            found.append(stretch)

        corrected = [
            self._corrected(check, min(1.0, check.p_value / share)) for check in found if check
        ]
        # Several backstops may see the same loss. The named metrics' word comes first.
        failures = [check for check in corrected if check.failed]
        failures.sort(key=lambda check: (check.kind == "drift", check.metric not in testers))
        return failures[:1]

    def _with_margin(self, watcher: LossTester, old: int) -> LossTester:
        """Return the watcher with its margin as its tolerance.

        A user who accepts a loss on a named metric expects the second to fall too. So the margin
        grows by the same share of the baseline's score.
        """
        if self.has_own_margin:
            return watcher
        score = abs(float(watcher.merits[old]))
        margin = second_metric_margin(watcher.measured.metrics[watcher.label], score)

        accepted_share = 0.0
        for tester in self.testers:
            named_score = abs(float(tester.merits[old]))
            if tester.tolerance:
                accepted_share = max(
                    accepted_share, tester.tolerance / named_score if named_score else math.inf
                )
        return replace(watcher, tolerance=margin + min(accepted_share, 1.0) * score)

    def _corrected(self, check: Check, adjusted: float) -> Check:
        return replace(
            check, p_adjusted=adjusted, failed=check.failed and adjusted <= self.testers[0].alpha
        )

    def _recent(self, step: Step) -> list[int]:
        """Return the versions from which a step may have drifted, or none if drift is not tested."""
        versions = self.log.versions[: step.new + 1]
        fresh_starts = [
            at
            for at, version in enumerate(versions)
            if version.accepted or version.name == self.log.pinned
        ]
        recent = [
            at for at in step.earlier[-_DRIFT_VERSIONS:] if at >= max(fresh_starts, default=0)
        ]
        return recent if step.against == "previous" and len(recent) > 1 else []

    def _baseline(self, tester: LossTester, step: Step) -> tuple[int, int]:
        """Return the version to test against, and how many it was chosen from by its score."""
        if step.against == "best":
            return tester.best(step.earlier), len(step.earlier)
        if step.against == "previous":
            return step.earlier[-1], 1
        name = self.log.pinned if step.against == "pinned" else step.against
        return tester.measured.names.index(name or ""), 1


def groups_to_test(measured: Measured) -> dict[str, dict[str, Ints]]:
    """Return the rows of each domain and document that is large enough for a test of its own."""
    kinds = {}
    for kind, labels in (("domain", measured.domains), ("document", measured.corpus.docs)):
        members = rows_by_label(labels)
        large = {label: rows for label, rows in members.items() if len(rows) >= FEWEST_SEGMENTS}
        if small := len(members) - len(large):
            notice(
                f"{small} of {len(members)} {kind}s have under {FEWEST_SEGMENTS} segments and are not tested alone"
            )
        if large and len(members) > 1:
            kinds[kind] = large
    return kinds
