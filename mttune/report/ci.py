"""The regression gate's result as table rows, as JUnit XML, and as Markdown for a pull request.

A "check" is one of the gate's significance tests of a version against a baseline. A "flip-flop" is
a segment that one version fixed and a later one broke again. A check's `is_loss` is False if the
version scored no worse, and its p-value is then not shown. A result's `tested` is False if there
was no baseline, or too little text for any loss to be significant.
"""

import re
from typing import Any
from xml.etree import ElementTree

from mttune.report.formats import (
    format_p_value,
    format_score,
    markdown_table,
    markdown_text,
    replace_unprintable,
)
from mttune.support.overwriting import OutputKind
from mttune.tracking.flip_flops import FlipFlop, VersionTranslation
from mttune.tracking.gate import GateResult
from mttune.tracking.loss_tests import Check, describe_scope

# This recognises a JUnit file from an earlier release of mttune, which may be overwritten.
_OUR_JUNIT_START = re.compile(rb'<testsuites [^>]*>\s*<testsuite name="mttune ')
GATE_RESULT = OutputKind("a gate's result", is_quick=True, legacy_marker=_OUR_JUNIT_START)

# Limits on the Markdown summary. GitHub refuses a comment of more than 65,536 characters.
_CHECKS_SHOWN = 50
_FLIP_FLOPS_SHOWN = 10
_CHARACTERS_PER_CELL = 300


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


def markdown_summary(result: GateResult) -> str:
    """Return the verdict, the checks and the worst flip-flops, as Markdown."""
    status = "passed" if result.passed else "FAILED"
    blocks = [
        f"### Translation quality, suite {markdown_text(result.suite)}: {status}",
        markdown_text(result.verdict),
    ]

    rows = check_rows(result)
    if rows:
        note = false_alarm_note(result)
        if len(rows) > _CHECKS_SHOWN:
            note += f" The table shows the first {_CHECKS_SHOWN}."
        blocks.append(markdown_table(rows[:_CHECKS_SHOWN]).rstrip())
        blocks.append(note)

    flip_flops = result.flip_flops[:_FLIP_FLOPS_SHOWN]
    if flip_flops:
        counts = f"{len(flip_flops)} of {len(result.flip_flops)}"
        blocks.append(f"#### Fixed, then broken again ({counts})")
        blocks.append(markdown_table([_flip_flop_row(flip_flop) for flip_flop in flip_flops]))
    return "\n\n".join(blocks).rstrip() + "\n"


def _flip_flop_row(flip_flop: FlipFlop) -> dict[str, Any]:
    """Return a table row with a flip-flop's three translations, each cut short if it is long."""

    def cell(translation: VersionTranslation) -> str:
        return f"{translation.version}: {translation.text}"[:_CHARACTERS_PER_CELL]

    return {
        "segment": flip_flop.segment,
        "before": cell(flip_flop.before),
        "fixed": cell(flip_flop.fixed),
        "now": cell(flip_flop.broken),
    }


def junit_xml(result: GateResult) -> str:
    """Return the result as a JUnit XML document.

    It has a test case for each check, one for flip-flops, and one if the version was not testable.
    """
    root = ElementTree.Element("testsuites")
    suite_name = f"mttune {result.suite} {result.version}"
    suite = ElementTree.SubElement(root, "testsuite", name=suite_name)
    class_name = f"mttune.{result.suite}"

    def add_test_case(name: str, *, failed: bool, message: str, details: str) -> None:
        """Add a test case to the suite. Only a failure shows its `message`."""
        test_case = ElementTree.SubElement(suite, "testcase", classname=class_name, name=name)
        if failed:
            outcome = ElementTree.SubElement(test_case, "failure", message=message)
        else:
            outcome = ElementTree.SubElement(test_case, "system-out")
        outcome.text = details

    if not result.tested:
        verdict = result.verdict
        add_test_case("tested", failed=not result.passed, message=verdict, details=verdict)

    for check in result.checks:
        name = f"{check.metric}: {describe_scope(check)}"
        description = _describe_check(check, result.version)
        add_test_case(name, failed=check.failed, message=description, details=description)

    summary = f"segments fixed and broken again: {len(result.flip_flops)}"
    lines = [summary]
    for flip_flop in result.flip_flops:
        lines += flip_flop_lines(flip_flop)
    failed = result.fail_on_flip_flops and bool(result.flip_flops) and not result.passed
    add_test_case("flip-flops", failed=failed, message=summary, details="\n".join(lines))

    for element in (root, suite):
        element.set("tests", str(len(suite)))
        element.set("failures", str(len(suite.findall("*/failure"))))
        element.set("errors", "0")
    ElementTree.indent(root)
    xml = ElementTree.tostring(root, encoding="unicode")
    return replace_unprintable(f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}\n')


def _describe_check(check: Check, version: str) -> str:
    """Return words such as "v1 30.10, v2 28.90 (-1.200 on 500 segments, adjusted p = 0.0040)"."""
    baseline_score = format_score(check.baseline_score)
    score = format_score(check.score)
    delta = format_score(check.delta, signed=True)
    significance = "no loss"
    if check.is_loss:
        significance = f"adjusted p = {format_p_value(check.p_adjusted)}"
    return (
        f"{check.baseline} {baseline_score}, {version} {score}"
        f" ({delta} on {check.segments} segments, {significance})"
    )
