"""The regression gate: one-sided tests of a version overall, in each group and for drift, under one error level."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mttune.errors import InputError, unknown
from mttune.params import Param
from mttune.stats.significance import holm, randomisation_p
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import single_threaded
from mttune.support.messages import notice
from mttune.support.tables import frame
from mttune.tracking.comparison import ALPHA, SEED, TRIALS
from mttune.tracking.flip_flops import FlipFlop, find_flip_flops
from mttune.tracking.measured import Measured, rows_by_label

if TYPE_CHECKING:
    import pandas as pd

# Fewer segments than this can hardly ever be significant, and testing them would only weaken the other tests.
MIN_GROUP_SEGMENTS = 10
DRIFT_VERSIONS = 30

_TOLERANCE = Param(0.0, "a loss that is accepted, in the metric's units", float, low=0)
_ENOUGH_SHUFFLES = 200
_SHUFFLES_BELOW_LEVEL = 20


@dataclass(frozen=True)
class Check:
    """One test. `delta` is the version's score less the baseline's."""

    kind: str  # overall, domain, document or drift
    group: str | None
    metric: str
    baseline: str
    segments: int
    baseline_score: float
    score: float
    delta: float
    p_value: float
    p_adjusted: float
    failed: bool


@dataclass(frozen=True)
class GateResult:
    suite: str
    version: str
    against: str
    passed: bool
    verdict: str
    alpha: float
    checks: list[Check]
    flip_flops: list[FlipFlop]
    fail_on_flip_flops: bool

    def to_frame(self) -> "pd.DataFrame":
        """One row for each test."""
        return frame([vars(check) for check in self.checks])


def scope(check: Check) -> str:
    """What a check covers, in words."""
    return check.kind if check.group is None else f"{check.kind} {check.group}"


@dataclass(frozen=True)
class _Tester:
    """Tests one metric. Versions are positions in the history."""

    measured: Measured
    label: str
    tolerance: float
    alpha: float
    seed: int

    @cached_property
    def merits(self) -> Floats:
        """Each version's score, turned so that higher is better."""
        return self.measured.metrics[self.label].sign * self.measured.scores(self.label)

    def best(self, versions: range) -> int:
        """The best of some versions; the latest of equals."""
        return max(reversed(versions), key=lambda version: self.merits[version])

    def test(self, old: int, new: int, share: float, rows: Ints | None = None, rivals: int = 1) -> Check:
        """Test `new` against `old`, which was chosen as the best of `rivals` versions.

        Until Holm's correction is made, `failed` says only that the loss is beyond the tolerance.
        """
        metric, table = self.measured.metrics[self.label], self.measured.statistics[self.label]
        before, after = (table[at] if rows is None else table[at, rows] for at in (old, new))
        was, now = (float(metric.score(side.sum(axis=0))) for side in (before, after))
        trials = max(TRIALS.default, math.ceil(_SHUFFLES_BELOW_LEVEL * rivals / (self.alpha * share)))
        p = randomisation_p(
            metric.score, before, after, trials, self.seed, direction=-metric.sign, enough=_ENOUGH_SHUFFLES
        )
        p = min(1.0, p * rivals)  # the best of many is partly lucky
        beyond = metric.sign * (was - now) > self.tolerance
        baseline = self.measured.names[old]
        return Check("overall", None, self.label, baseline, len(before), was, now, now - was, p, p, beyond)

    def drift(self, new: int, earliest: int, share: float, step_share: float) -> Check:
        """Test against the best version since the last step that was large enough to fail the gate alone."""
        first = new
        while first > earliest:
            step = self.test(first - 1, first, step_share)
            if step.failed and step.p_value <= self.alpha * step_share:
                break
            first -= 1
        if first >= new - 1:  # nothing has built up, but the test keeps its share of the level
            return replace(self.test(new, new, share), kind="drift")
        anchor = self.best(range(first, new - 1))
        return replace(self.test(anchor, new, share, rivals=new - 1 - earliest), kind="drift")


@single_threaded()
def run_gate(
    measured: Measured,
    suite: str,
    version: str,
    pinned: str | None,
    against: str | None = None,
    tolerance: float | Mapping[str, float] = 0.0,
    alpha: float = ALPHA.default,
    fail_on_flip_flops: bool = False,
    seed: int = SEED.default,
) -> GateResult:
    """Check `version` of a measured history. `History.check` describes the arguments."""
    alpha, seed = ALPHA.check("alpha", alpha), SEED.check("seed", seed)
    testers = [_Tester(measured, *each, alpha, seed) for each in _tolerances(tolerance, measured).items()]
    names = measured.names
    against = against or ("pinned" if pinned not in (None, version) else "previous")
    if against == "pinned" and pinned is None:
        raise InputError(f"suite {suite!r} has no pinned version; pin one with `mttune track pin VERSION`")
    if against not in (choices := ["previous", "best", "pinned", *names]):
        raise unknown("baseline", against, choices)
    if len(measured.corpus) < MIN_GROUP_SEGMENTS:
        notice(f"suite {suite!r} has too few segments ({len(measured.corpus)}) for most losses to be significant")
    new, pin = names.index(version), None if pinned is None else names.index(pinned)
    checks = _corrected(list(_tests(testers, new, pin, against)), alpha)
    checks = [check for check in checks if check.baseline != version]
    flip_flops = find_flip_flops(measured.only(_lineage(testers[0], new, pin, against)))
    passed = not any(check.failed for check in checks) and not (fail_on_flip_flops and flip_flops)
    verdict = _verdict(version, passed, checks, len(flip_flops))
    return GateResult(suite, version, against, passed, verdict, alpha, checks, flip_flops, fail_on_flip_flops)


def _tolerances(tolerance: float | Mapping[str, float], measured: Measured) -> dict[str, float]:
    given = tolerance if isinstance(tolerance, Mapping) else dict.fromkeys(measured.metrics, tolerance)
    for label in given:
        if label not in measured.metrics:
            raise unknown("metric in the tolerance", label, measured.metrics)
    return {label: _TOLERANCE.check("the tolerance", given.get(label, 0.0)) for label in measured.metrics}


def _tests(testers: list[_Tester], new: int, pin: int | None, against: str) -> Iterator[tuple[Check, float]]:
    """Every test with its share of the level: half for the overall tests, the rest split evenly by kind."""
    if new == 0 and against in ("previous", "best"):
        return
    measured = testers[0].measured
    groups = _groups(measured)
    earliest = max(0, new - DRIFT_VERSIONS, pin if pin is not None and pin <= new else 0)
    drifts = against == "previous" and new - earliest > 1
    overall_share = 0.5 / len(testers)
    kind_share = overall_share / max(len(groups) + drifts, 1)
    for tester in testers:
        old, rivals = _baseline(tester, new, pin, against)
        yield tester.test(old, new, overall_share, rivals=rivals), overall_share
        for kind, members in groups.items():
            share = kind_share / len(members)
            for group, rows in members.items():
                yield replace(tester.test(old, new, share, rows, rivals), kind=kind, group=group), share
        if drifts:
            yield tester.drift(new, earliest, kind_share, overall_share), kind_share


def _baseline(tester: _Tester, new: int, pin: int | None, against: str) -> tuple[int, int]:
    """The version to test against, and how many it was chosen from by its score."""
    if against == "best":
        return tester.best(range(new)), new
    if against == "previous":
        return new - 1, 1
    return pin if against == "pinned" and pin is not None else tester.measured.names.index(against), 1


def _lineage(tester: _Tester, new: int, pin: int | None, against: str) -> list[str]:
    """The versions up to `new`, less any that fell below the baseline: dropping one of those breaks no fix."""
    baseline = _baseline(tester, new, pin, against)[0] if new else new
    kept = [at for at in range(new) if at <= baseline or tester.merits[at] >= tester.merits[baseline]]
    return [tester.measured.names[at] for at in [*kept, new]]


def _groups(measured: Measured) -> dict[str, dict[str, Ints]]:
    """The domains and the documents that are worth a test of their own."""
    kinds = {}
    for kind, labels in (("domain", measured.domains), ("document", measured.corpus.docs)):
        members = rows_by_label(labels)
        large = {label: rows for label, rows in members.items() if len(rows) >= MIN_GROUP_SEGMENTS}
        if small := len(members) - len(large):
            notice(
                f"{small} of {len(members)} {kind}s have under {MIN_GROUP_SEGMENTS} segments and are not tested alone"
            )
        if large and len(members) > 1:
            kinds[kind] = large
    return kinds


def _corrected(tests: list[tuple[Check, float]], alpha: float) -> list[Check]:
    p_values, shares = [check.p_value for check, _ in tests], [share for _, share in tests]
    if all(check.kind == "overall" for check, _ in tests):
        # The other half stays unspent, so that a loss needs the same evidence as with groups, or in `compare`.
        p_values, shares = [*p_values, 1.0], [*shares, 0.5]
    adjusted = holm(p_values, shares)[: len(tests)]
    return [
        replace(check, p_adjusted=p, failed=check.failed and p <= alpha)
        for (check, _), p in zip(tests, adjusted, strict=True)
    ]


def _verdict(version: str, passed: bool, checks: list[Check], flip_flops: int) -> str:
    failures = sorted((check for check in checks if check.failed), key=lambda check: check.kind != "overall")
    broke = f"{flip_flops} segment{'' if flip_flops == 1 else 's'} that had been fixed broke again"
    if failures:
        first = failures[0]
        where = "" if first.group is None else f" in {scope(first)}"
        finding = "has drifted to be worse than" if first.kind == "drift" else "is worse than"
        more = len(failures) - 1
        others = f", and {more} more check{'' if more == 1 else 's'} failed" if more else ""
        change = np.format_float_positional(first.delta, 3, fractional=False, sign=True, trim="-")
        return f"{version} fails: it {finding} {first.baseline} on {first.metric}{where} ({change}){others}."
    if not passed:
        return f"{version} fails: {broke}."
    if not checks:
        return f"{version} passes: there is no other version to check it against."
    baselines = " or ".join(dict.fromkeys(check.baseline for check in checks if check.kind == "overall"))
    return f"{version} passes: no regression from {baselines} was found{f', but {broke}' if flip_flops else ''}."
