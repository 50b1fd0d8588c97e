"""The regression gate's result as table rows, as lines of text, and as JUnit XML.

A "check" is one of the gate's significance tests of a version against a baseline. A "flip-flop" is
a segment that one version fixed and a later one broke again. A check's `is_loss` is False if the
version scored no worse, and its p-value is then not shown. A result's `tested` is False if there
was no baseline, or too little text for any loss to be significant.
"""

import re
from typing import Any

from mttune.report.formats import format_p_value, format_score
from mttune.report.junit import JunitCase, junit_document
from mttune.report.violations import describe_place, excerpt, junit_cases, most_important
from mttune.support.overwriting import OutputKind
from mttune.tracking.gate.flip_flops import FlipFlop
from mttune.tracking.gate.loss_tests import Check, describe_scope
from mttune.tracking.gate.result import GateResult, NewError, SuitesResult

# This recognises a JUnit file from an earlier release of mttune, which may be overwritten.
_OUR_JUNIT_START = re.compile(rb'<testsuites [^>]*>\s*<testsuite name="mttune ')
GATE_RESULT = OutputKind("a gate's result", is_quick=True, legacy_marker=_OUR_JUNIT_START)

# The headings of the columns of `check_rows`, where they differ from the keys.
CHECK_HEADINGS = {"delta": "change", "p_adjusted": "adjusted p"}

_SPAN_CASE = "loss in one span"
_SECOND_METRIC_CASE = "second metric"


def suite_results(result: GateResult | SuitesResult) -> list[GateResult]:
    """Return the result of each suite that was checked."""
    return result.suites if isinstance(result, SuitesResult) else [result]


def check_rows(result: GateResult) -> list[dict[str, Any]]:
    """Return a table row for each check, with the failures first.

    There may be hundreds of checks on single documents, so those are listed only if they failed.
    """
    label_if_not_failed = "pass" if result.tested else "untested"
    rows = []
    for check in sorted(result.checks, key=lambda check: not check.failed):
        if check.kind == "document" and not check.failed:
            continue
        rows.append(
            {
                "result": "FAIL" if check.failed else label_if_not_failed,
                "check": describe_scope(check),
                "metric": check.title,
                "baseline": check.baseline,
                "before": check.baseline_score,
                "after": check.score,
                "delta": check.delta,
                "p_adjusted": format_p_value(check.p_adjusted) if check.is_loss else "no loss",
            }
        )
    return rows


def false_alarm_note(result: GateResult) -> str:
    """Return the note under the table of checks: their number, and the significance level."""
    note = (
        f"Tests made: {len(result.checks)};"
        f" probability of any false alarm: at most {100 * result.alpha:g}%."
    )
    unlisted = [check for check in result.checks if check.kind == "document" and not check.failed]
    if unlisted:
        note += f" Passed tests of single documents are not listed ({len(unlisted)})."
    return note


def flip_flop_lines(flip_flop: FlipFlop) -> list[str]:
    """Return a flip-flop as plain text: a heading, then a line for each of its three versions."""
    lines = [f"segment {flip_flop.segment} ({flip_flop.metric})"]
    for translation in (flip_flop.before, flip_flop.fixed, flip_flop.broken):
        score = format_score(translation.score)
        lines.append(f"  {translation.version} ({score}): {translation.text}")
    return lines


def new_error_lines(errors: list[NewError], limit: int) -> list[str]:
    """Return at most `limit` errors as plain text: a heading for each, and its segment's texts."""
    shown = most_important(errors, limit)
    lines = []
    for error in shown:
        lines.append(f"{describe_place(error)}: [{error.kind}] {excerpt(error.message)}")
        if error.source is not None:
            lines.append(f"  source: {excerpt(error.source, error.source_span)}")
        else:
            lines.append(f"  reference: {excerpt(error.reference or '')}")
        lines.append(f"  before: {excerpt(error.before, error.span)}".rstrip())
        lines.append(f"  after:  {excerpt(error.output, error.span)}".rstrip())
    if len(shown) < len(errors):
        lines.append(f"... and {len(errors) - len(shown):,} more; --json lists them all")
    return lines


def junit_xml(result: GateResult | SuitesResult) -> str:
    """Return the result as a JUnit XML document, with a test suite for each of the gate's.

    A CI server follows a test by its name. So no name depends on the version, or on what failed.
    """
    return junit_document({suite.suite: _junit_cases(suite) for suite in suite_results(result)})


def _junit_cases(result: GateResult) -> list[JunitCase]:
    """Return the cases of one suite: testability, the checks, flip-flops and each kind of error."""
    is_untested = not result.tested and not result.passed
    cases = [JunitCase("tested", is_untested, result.verdict, result.verdict)]

    for name, checks in _checks_by_case(result).items():
        # A case may have two checks, and then only the second has failed.
        description = _describe_check(checks[-1], result.version) if checks else "no loss found"
        failed = any(check.failed for check in checks)
        cases.append(JunitCase(name, failed, description, description))

    summary = f"segments fixed and broken again: {len(result.flip_flops)}"
    lines = [summary]
    for flip_flop in result.flip_flops:
        lines += flip_flop_lines(flip_flop)
    failed = result.fail_on_flip_flops and bool(result.flip_flops) and not result.passed
    cases.append(JunitCase("flip-flops", failed, summary, "\n".join(lines)))

    return cases + junit_cases(result.violations, result._kinds, result.failed_kinds)


def _checks_by_case(result: GateResult) -> dict[str, list[Check]]:
    """Return the checks by the name of their JUnit case.

    A result lists some checks only when they apply or fail. Their cases are there all the same.
    """
    by_case: dict[str, list[Check]] = {}
    for check in result.checks:
        if check.kind == "overall" and check.metric != result._second_metric:
            for scope in ("overall", "drift", _SPAN_CASE):
                by_case[f"{check.metric}: {scope}"] = []
    if result._second_metric is not None:
        by_case[_SECOND_METRIC_CASE] = []

    for check in result.checks:
        if check.metric == result._second_metric:
            name = _SECOND_METRIC_CASE
        elif check.kind == "stretch":
            name = f"{check.metric}: {_SPAN_CASE}"
        else:
            name = f"{check.metric}: {describe_scope(check)}"
        by_case.setdefault(name, []).append(check)
    return by_case


def _describe_check(check: Check, version: str) -> str:
    """Return words such as "v1 30.10, v2 28.90 (-1.200 on 500 segments, adjusted p = 0.0040)"."""
    baseline_score = format_score(check.baseline_score)
    score = format_score(check.score)
    delta = format_score(check.delta, signed=True)
    significance = "no loss"
    if check.is_loss:
        significance = f"adjusted p = {format_p_value(check.p_adjusted)}"
    segments = describe_scope(check) if check.kind == "stretch" else f"{check.segments} segments"
    return (
        f"{check.baseline} {baseline_score}, {version} {score}"
        f" ({delta} on {segments}, {significance})"
    )
