"""The regression gate (`mttune track check`): decide whether a version passes, and say why.

This file chooses the baseline and words the verdict. `gate_tests.py` makes the significance tests.

A suite is a test set with its metrics, and its `Log` holds every version's output on it. A version
is "accepted" if the user has allowed it to be a baseline whatever the gate finds, and "pinned" if
the user has made it the default baseline. The "second metric" is one that the gate adds to the
suite's own. A "flip-flop" is a segment that was fixed and then broken again.

A "check" is one significance test for a loss. Its `kind` is "overall" if it covers the whole test
set, and "drift" if it looks for a loss that built up over several versions. The other kinds cover
one domain, document or span. A metric's "label" is its key in results, and its "title" is the name
that readers see.
"""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mttune.errors import InputError, unknown_name_error
from mttune.params import Param
from mttune.support.jit import single_threaded_blas
from mttune.support.messages import pluralise
from mttune.support.tables import data_frame, short_repr
from mttune.tracking.comparison import ALPHA, SEED
from mttune.tracking.flip_flops import FlipFlop
from mttune.tracking.gate_tests import GateTests, VersionUnderTest, groups_to_test
from mttune.tracking.loss_tests import Check, LossTester, describe_scope
from mttune.tracking.versions import Log
from mttune.validation.verdict import size_of_change, with_caveats

if TYPE_CHECKING:
    import pandas as pd

_LAST_PASSED = "last-passed"
_TOLERANCE = Param(0.0, "a loss that is accepted, in the metric's units", float, low=0)


@dataclass(frozen=True)
class GateResult:
    """What `History.check` returns: whether a version passed, and every test that was made."""

    suite: str
    version: str
    against: str  # "last-passed", "previous", "best", "pinned" or a version's name
    passed: bool
    verdict: str
    alpha: float
    checks: list[Check]
    flip_flops: list[FlipFlop]
    fail_on_flip_flops: bool
    # Reasons to doubt the verdict. The verdict's text ends with these sentences.
    caveats: list[str] = field(default_factory=list)
    # False if there was no baseline, or too little text for any loss to be significant.
    tested: bool = True

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with one row for each test."""
        return data_frame([vars(check) for check in self.checks])


@single_threaded_blas()
def run_gate(
    log: Log,
    version: str,
    against: str | None = None,
    tolerance: float | Mapping[str, float] = 0.0,
    alpha: float = ALPHA.default,
    fail_on_flip_flops: bool = False,
    seed: int = SEED.default,
) -> GateResult:
    """Test one version in `log` for a regression. `History.check` describes the arguments."""
    alpha = ALPHA.check("alpha", alpha)
    seed = SEED.check("seed", seed)
    tests = _build_gate_tests(log, tolerance, alpha, seed)
    against = _resolve_against(log, version, against)
    names = log._measured.names
    position = names.index(version)

    if against == _LAST_PASSED:
        eligible = _earlier_versions_that_pass(tests, position, fail_on_flip_flops)
        candidate = VersionUnderTest(position, eligible, against="previous")
    else:
        eligible = list(range(position))
        candidate = VersionUnderTest(position, eligible, against)
    failed_since_baseline = names[eligible[-1] + 1 : position] if eligible else []
    # The result says "previous" if no failed version was passed over.
    if against == _LAST_PASSED and not failed_since_baseline:
        against = "previous"

    checks = tests.run_checks(candidate)
    flip_flops = tests.flip_flops(candidate)
    tested = tests.is_testable(candidate)

    fails_on_flip_flops = (
        fail_on_flip_flops and bool(flip_flops) and not tests.equals_baseline(candidate)
    )
    has_regressed = fails_on_flip_flops or any(check.failed for check in checks)
    is_accepted_or_pinned = log.versions[position].accepted or version == log.pinned
    passed = not has_regressed and (tested or is_accepted_or_pinned)

    if tested or has_regressed:
        verdict = _verdict(log, version, passed, checks, len(flip_flops))
    else:
        verdict = _verdict_without_test(log, version, passed, has_baseline=bool(checks))
    caveats = _caveats(log, checks, position, failed_since_baseline)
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


def _build_gate_tests(
    log: Log, tolerance: float | Mapping[str, float], alpha: float, seed: int
) -> GateTests:
    """Set up a tester for each of the suite's metrics, and one for the second metric if any.

    `tolerance` is the loss that is accepted, in the metric's units: one number, or one for each
    metric. `alpha` is the significance level of all the tests together.
    """
    measured = log._measured
    tolerances = _tolerances_by_label(log, tolerance)
    testers = [
        LossTester(measured, label, tolerances.get(label, 0.0), alpha, seed)
        for label in measured.metrics
    ]

    second_tester = None
    has_second_tolerance = False
    if log._second_metric:
        # `_second_metric` holds the same outputs, measured with that one metric.
        [label] = log._second_metric.metrics
        second_tolerance = tolerances.get(label, 0.0)
        second_tester = LossTester(log._second_metric, label, second_tolerance, alpha, seed)
        has_second_tolerance = label in tolerances

    return GateTests(
        log=log,
        testers=testers,
        second_tester=second_tester,
        has_second_tolerance=has_second_tolerance,
        groups=groups_to_test(measured),
    )


def _tolerances_by_label(log: Log, tolerance: float | Mapping[str, float]) -> dict[str, float]:
    """Validate the user's tolerances, and return them by metric label.

    A single number applies to each of the suite's metrics, but not to the second metric. A mapping
    may name a metric by its label or by the title that readers see.
    """
    measured = log._measured
    if not isinstance(tolerance, Mapping):
        return dict.fromkeys(measured.metrics, _TOLERANCE.check("the tolerance", tolerance))

    known_labels = list(measured.metrics)
    if log._second_metric:
        known_labels.extend(log._second_metric.metrics)
    label_of_title = {title: label for label, title in measured.titles.items()}

    tolerances = {}
    for name, loss in tolerance.items():
        label = label_of_title.get(name, name)
        if label not in known_labels:
            raise unknown_name_error("metric in the tolerance", label, known_labels)
        tolerances[label] = _TOLERANCE.check("the tolerance", loss)
    return tolerances


def _resolve_against(log: Log, version: str, against: str | None) -> str:
    """Return the user's choice of baseline once it is validated, or else the default choice.

    The choice is "last-passed", "previous", "best", "pinned" or a version's name. The default is
    "pinned" if a version other than this one is pinned, and otherwise "last-passed".
    """
    if not against:
        another_is_pinned = log.pinned not in (None, version)
        return "pinned" if another_is_pinned else _LAST_PASSED
    if against == "pinned" and log.pinned is None:
        raise InputError(
            f"suite {log.suite!r} has no pinned version; pin one with `mttune track pin VERSION`"
        )
    choices = [_LAST_PASSED, "previous", "best", "pinned", *log._measured.names]
    if against not in choices:
        raise unknown_name_error("baseline", against, choices)
    return against


def _earlier_versions_that_pass(tests: GateTests, end: int, fail_on_flip_flops: bool) -> list[int]:
    """Return the positions of the versions before position `end` that can be baselines.

    No result of the gate is stored, so each version is tested in turn against the last that passed.
    The first version, the pinned one and accepted ones need no test.
    """
    log = tests.log
    passed: list[int] = []
    for position, version in enumerate(log.versions[:end]):
        # `_must_pass` lacks the accepted versions, and those that release 0.1.0 stored.
        needs_test = bool(passed) and version.name in log._must_pass and version.name != log.pinned
        candidate = VersionUnderTest(position, list(passed), against="previous")
        if not needs_test or _qualifies_as_baseline(tests, candidate, fail_on_flip_flops):
            passed.append(position)
    return passed


def _qualifies_as_baseline(
    tests: GateTests, candidate: VersionUnderTest, fail_on_flip_flops: bool
) -> bool:
    """Return whether a version passes the gate, leaving drift aside.

    Drift (a loss built up over several versions) is no fault of this version alone, and the next
    version is tested for it again.
    """
    if tests.equals_baseline(candidate):
        return True
    if any(check.failed and check.kind != "drift" for check in tests.run_checks(candidate)):
        return False
    if not tests.is_testable(candidate):
        return False
    return not (fail_on_flip_flops and tests.flip_flops(candidate))


def _accept_command(log: Log, version: str) -> str:
    """Return the shell command that accepts a version, in backticks, for a message.

    `log._cli_options` has any `--db` and `--suite` that the command needs to reach this suite.
    """
    command = shlex.join(["mttune", "track", "accept", version, *log._cli_options])
    return f"`{command}`"


def _caveats(
    log: Log, checks: list[Check], position: int, failed_since_baseline: list[str]
) -> list[str]:
    """Return the warnings that follow the verdict on the version at `position`.

    `failed_since_baseline` names the versions that were passed over as a baseline because they
    failed the gate, the oldest first.
    """
    measured = log._measured
    overall_checks = [check for check in checks if check.kind == "overall"]
    # Without a baseline, the version is compared with itself, which still reports empty output.
    baseline = measured.names.index(overall_checks[0].baseline) if overall_checks else position
    caveats = measured.caveats(baseline, position)

    if failed_since_baseline:
        last_failed = failed_since_baseline[-1]
        caveats.append(
            f"{last_failed} failed the gate, so it is not used as a baseline;"
            f" to accept its loss, run {_accept_command(log, last_failed)}."
        )

    # A check shuffles whole documents, unless they are so few that it has to shuffle blocks of
    # neighbouring segments instead. Its `unit` says which.
    has_documents = measured.units.kind == "document"
    if has_documents and any(check.unit != "document" for check in overall_checks):
        caveats.append(
            f"There are too few documents ({measured.units.count}) to generalise to others,"
            " so the result holds only for these."
        )
    return caveats


def _verdict_without_test(log: Log, version: str, passed: bool, has_baseline: bool) -> str:
    """Return the verdict on a version that has no baseline, or too little text to be tested."""
    if has_baseline:
        # `by_sentence` groups each source with its repeats.
        distinct = pluralise(log._measured.units.by_sentence().count, "distinct segment")
        cause = f"suite {log.suite!r} has too little text to detect any loss ({distinct})"
    else:
        cause = f"suite {log.suite!r} has no other version to check it against"

    if passed:
        return f"{version} passes, since it is accepted or pinned; {cause}."
    command = _accept_command(log, version)
    return f"{version} does not pass: {cause}. If its output is good, run {command}."


def _verdict(
    log: Log, version: str, passed: bool, checks: list[Check], flip_flop_count: int
) -> str:
    """Return the verdict on a version that was tested: its main failure, or else that it passes.

    If `passed` is False though no check failed, the version failed on its flip-flops.
    """
    failures = [check for check in checks if check.failed]
    if failures:
        overall_failures = [check for check in failures if check.kind == "overall"]
        main_failure = (overall_failures or failures)[0]
        verdict = f"{version} fails: it {_describe_failure(log, main_failure)}"
        if len(failures) > 1:
            verdict += f", and {pluralise(len(failures) - 1, 'more check')} failed"
        return verdict + "."

    flip_flop_clause = f"{pluralise(flip_flop_count, 'segment')} that had been fixed broke again"
    if not passed:
        return f"{version} fails: {flip_flop_clause}."

    baselines = dict.fromkeys(check.baseline for check in checks if check.kind == "overall")
    verdict = f"{version} passes: no regression from {' or '.join(baselines)} was found"
    if flip_flop_count:
        verdict += f", but {flip_flop_clause}"
    return verdict + "."


def _describe_failure(log: Log, check: Check) -> str:
    """Return words such as "is worse than v1 on bleu in domain legal (5% lower: -1.2 points)"."""
    metrics = dict(log._measured.metrics)
    if log._second_metric:
        metrics.update(log._second_metric.metrics)
    metric = metrics[check.metric]

    size = size_of_change(metric, check.baseline_score, check.score)
    if metric.score_unit not in size:
        # The size is only a percentage. Add the change itself, to three significant digits.
        change = np.format_float_positional(
            check.delta, precision=3, fractional=False, sign=True, trim="-"
        )
        size += f": {change} {metric.score_unit}"

    finding = "has drifted to be worse than" if check.kind == "drift" else "is worse than"
    title = check.title
    if check.metric not in log._measured.metrics:
        title = f"the second metric {title}"
    where = "" if check.group is None else f" in {describe_scope(check)}"
    return f"{finding} {check.baseline} on {title}{where} ({size})"
