"""The regression gate: whether a version passes, and the verdict that says why."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mttune.errors import InputError, unknown
from mttune.params import Param
from mttune.support.jit import single_threaded
from mttune.support.messages import counted
from mttune.support.tables import frame, short_repr
from mttune.tracking.comparison import ALPHA, SEED
from mttune.tracking.flip_flops import FlipFlop
from mttune.tracking.gate_tests import GateTests, Step, groups_to_test
from mttune.tracking.loss_tests import Check, LossTester, scope
from mttune.tracking.versions import Log
from mttune.validation.verdict import size_of_change, with_caveats

if TYPE_CHECKING:
    import pandas as pd

_LAST_PASSED = "last-passed"
_TOLERANCE = Param(0.0, "a loss that is accepted, in the metric's units", float, low=0)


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
    caveats: list[str] = field(
        default_factory=list
    )  # what undermines the verdict; it ends with these sentences
    tested: bool = (
        True  # False where there was no baseline, or too little text for any loss to fail
    )

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each test."""
        return frame([vars(check) for check in self.checks])


@single_threaded()
def run_gate(
    log: Log,
    version: str,
    against: str | None = None,
    tolerance: float | Mapping[str, float] = 0.0,
    alpha: float = ALPHA.default,
    fail_on_flip_flops: bool = False,
    seed: int = SEED.default,
) -> GateResult:
    """Check `version` of a measured history. `History.check` describes the arguments."""
    alpha = ALPHA.check("alpha", alpha)
    tests = _gate_tests(log, tolerance, alpha, SEED.check("seed", seed))
    against = _checked_against(log, version, against)
    names = log._measured.names
    new = names.index(version)

    if against == _LAST_PASSED:
        step = Step(new, _passed_before(tests, new, fail_on_flip_flops), "previous")
    else:
        step = Step(new, list(range(new)), against)
    failed_since = names[step.earlier[-1] + 1 : new] if step.earlier else []
    if against == _LAST_PASSED and not failed_since:
        against = "previous"

    checks = tests.checks(step)
    flip_flops = tests.flip_flops(step)
    tested = tests.can_tell(step)
    is_vouched_for = log.versions[new].accepted or version == log.pinned
    broke_a_fix = fail_on_flip_flops and bool(flip_flops) and not tests.is_unchanged(step)
    has_regressed = broke_a_fix or any(check.failed for check in checks)
    passed = not has_regressed and (tested or is_vouched_for)

    if tested or has_regressed:
        verdict = _verdict(log, version, passed, checks, len(flip_flops))
    else:
        verdict = _verdict_without_test(log, version, passed, has_baseline=bool(checks))
    caveats = _caveats(log, checks, new, failed_since)
    return GateResult(
        suite=log.suite,
        version=version,
        against=against,
        passed=passed,
        verdict=with_caveats(verdict, caveats),
        alpha=alpha,
        checks=checks,
        flip_flops=flip_flops,
        fail_on_flip_flops=fail_on_flip_flops,
        caveats=caveats,
        tested=tested,
    )


def _gate_tests(
    log: Log, tolerance: float | Mapping[str, float], alpha: float, seed: int
) -> GateTests:
    measured = log._measured
    tolerances = _tolerances(log, tolerance)
    testers = [
        LossTester(measured, label, tolerances.get(label, 0.0), alpha, seed)
        for label in measured.metrics
    ]

    watcher = None
    if log._watched:
        [label] = log._watched.metrics
        watcher = LossTester(log._watched, label, tolerances.get(label, 0.0), alpha, seed)
    has_own_margin = watcher is not None and watcher.label in tolerances
    return GateTests(log, testers, watcher, has_own_margin, groups_to_test(measured))


def _tolerances(log: Log, tolerance: float | Mapping[str, float]) -> dict[str, float]:
    """Return the tolerances that the user gave, by label. A single number is for the named metrics."""
    measured = log._measured
    if not isinstance(tolerance, Mapping):
        return dict.fromkeys(measured.metrics, _TOLERANCE.check("the tolerance", tolerance))

    known = [*measured.metrics, *(log._watched.metrics if log._watched else ())]
    label_of_title = {title: label for label, title in measured.titles.items()}
    tolerances = {}
    for name, loss in tolerance.items():
        label = label_of_title.get(name, name)
        if label not in known:
            raise unknown("metric in the tolerance", label, known)
        tolerances[label] = _TOLERANCE.check("the tolerance", loss)
    return tolerances


def _checked_against(log: Log, version: str, against: str | None) -> str:
    """Return the baseline that was asked for, or else the default one."""
    if not against:
        return _LAST_PASSED if log.pinned in (None, version) else "pinned"
    if against == "pinned" and log.pinned is None:
        raise InputError(
            f"suite {log.suite!r} has no pinned version; pin one with `mttune track pin VERSION`"
        )
    choices = [_LAST_PASSED, "previous", "best", "pinned", *log._measured.names]
    if against not in choices:
        raise unknown("baseline", against, choices)
    return against


def _passed_before(tests: GateTests, new: int, fail_on_flip_flops: bool) -> list[int]:
    """Return the earlier versions that can be baselines: the first, the accepted, and those that pass in turn.

    Drift rules none out: it is no fault of one step, and the next version is tested for it again.
    """
    log = tests.log
    passed: list[int] = []
    for at, version in enumerate(log.versions[:new]):
        step = Step(at, list(passed), "previous")
        must_pass = passed and version.name in log._on_trial and version.name != log.pinned
        if must_pass and not tests.is_unchanged(step):
            lost = any(check.failed and check.kind != "drift" for check in tests.checks(step))
            if lost or not tests.can_tell(step) or (fail_on_flip_flops and tests.flip_flops(step)):
                continue
        passed.append(at)
    return passed


def _accept_command(log: Log, version: str) -> str:
    return f"`{shlex.join(['mttune', 'track', 'accept', version, *log._options])}`"


def _caveats(log: Log, checks: list[Check], new: int, failed_since: list[str]) -> list[str]:
    measured = log._measured
    overall = [check for check in checks if check.kind == "overall"]
    caveats = measured.caveats(measured.names.index(overall[0].baseline) if overall else new, new)
    if failed_since:
        failed = failed_since[-1]
        command = _accept_command(log, failed)
        caveats.append(
            f"{failed} failed the gate, so it is no baseline; to accept its loss, run {command}."
        )
    if measured.units.kind == "document" and any(check.unit != "document" for check in overall):
        caveats.append(
            f"There are too few documents to tell about other ones ({measured.units.count}),"
            " so the test is about these alone."
        )
    return caveats


def _verdict_without_test(log: Log, version: str, passed: bool, has_baseline: bool) -> str:
    cause = f"suite {log.suite!r} has no other version to check it against"
    if has_baseline:
        distinct = counted(log._measured.units.by_sentence().count, "distinct segment")
        cause = f"suite {log.suite!r} has too little text for any loss to fail ({distinct})"
    if passed:
        return f"{version} passes, since it is accepted or pinned; {cause}."
    return f"{version} does not pass: {cause}. If its output is good, run {_accept_command(log, version)}."


def _verdict(log: Log, version: str, passed: bool, checks: list[Check], flip_flops: int) -> str:
    failures = [check for check in checks if check.failed]
    broke = f"{counted(flip_flops, 'segment')} that had been fixed broke again"
    if failures:
        first = min(failures, key=lambda check: check.kind != "overall")
        others = (
            f", and {counted(len(failures) - 1, 'more check')} failed" if len(failures) > 1 else ""
        )
        return f"{version} fails: it {_failure(log, first)}{others}."
    if not passed:
        return f"{version} fails: {broke}."
    baselines = " or ".join(
        dict.fromkeys(check.baseline for check in checks if check.kind == "overall")
    )
    return f"{version} passes: no regression from {baselines} was found{f', but {broke}' if flip_flops else ''}."


def _failure(log: Log, check: Check) -> str:
    """Return the words for a failed check that follow "it"."""
    metrics = log._measured.metrics | (log._watched.metrics if log._watched else {})
    metric = metrics[check.metric]
    size = size_of_change(metric, check.baseline_score, check.score)
    if metric.score_unit not in size:
        change = np.format_float_positional(check.delta, 3, fractional=False, sign=True, trim="-")
        size += f": {change} {metric.score_unit}"

    finding = "has drifted to be worse than" if check.kind == "drift" else "is worse than"
    title = (
        check.title if check.metric in log._measured.metrics else f"the second metric {check.title}"
    )
    where = "" if check.group is None else f" in {scope(check)}"
    return f"{finding} {check.baseline} on {title}{where} ({size})"
