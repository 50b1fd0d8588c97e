"""The gate's result for CI: JUnit XML, and a Markdown summary for a pull request."""

import re
from typing import Any
from xml.etree import ElementTree

from mttune.report.formats import figure, markdown_table, markdown_text, p_text, printable
from mttune.support.overwriting import OutputKind
from mttune.tracking.flip_flops import FlipFlop
from mttune.tracking.gate import GateResult
from mttune.tracking.loss_tests import Check, describe_scope

_OUR_JUNIT = re.compile(rb'<testsuites [^>]*>\s*<testsuite name="mttune ')
GATE_RESULT = OutputKind("a gate's result", is_quick=True, old_mark=_OUR_JUNIT)

_FLIP_FLOPS_SHOWN = 10
# GitHub refuses a comment of more than 65,536 characters.
_CHECKS_SHOWN, _CHARACTERS_SHOWN = 50, 300


def check_rows(result: GateResult) -> list[dict[str, Any]]:
    """Return a row for each check, failures first. Documents are many, so only those that failed are listed."""
    not_failed = "pass" if result.tested else "untested"
    return [
        {
            "result": "FAIL" if check.failed else not_failed,
            "check": describe_scope(check),
            "metric": check.title,
            "baseline": check.baseline,
            "before": check.baseline_score,
            "after": check.score,
            "delta": check.delta,
            "p_adjusted": p_text(check.p_adjusted) if check.is_loss else "no loss",
        }
        for check in sorted(result.checks, key=lambda check: not check.failed)
        if check.failed or check.kind != "document"
    ]


def level_note(result: GateResult) -> str:
    documents = sum(check.kind == "document" and not check.failed for check in result.checks)
    hidden = f" Not listed: {documents} passed in single documents." if documents else ""
    return f"Tests made: {len(result.checks)}; chance of any false alarm: at most {100 * result.alpha:g}%.{hidden}"


def flip_flop_lines(flip_flop: FlipFlop) -> list[str]:
    steps = (flip_flop.before, flip_flop.fixed, flip_flop.broken)
    return [
        f"segment {flip_flop.segment} ({flip_flop.metric})",
        *(f"  {step.version} ({figure(step.score)}): {step.text}" for step in steps),
    ]


def markdown_summary(result: GateResult) -> str:
    blocks = [
        f"### Translation quality, suite {markdown_text(result.suite)}: {'passed' if result.passed else 'FAILED'}",
        markdown_text(result.verdict),
    ]
    if rows := check_rows(result):
        more = f" The table shows the first {_CHECKS_SHOWN}." if len(rows) > _CHECKS_SHOWN else ""
        blocks += [markdown_table(rows[:_CHECKS_SHOWN]).rstrip(), level_note(result) + more]
    if shown := result.flip_flops[:_FLIP_FLOPS_SHOWN]:
        rows = []
        for each in shown:
            steps = {"before": each.before, "fixed": each.fixed, "now": each.broken}
            texts = {
                title: f"{step.version}: {step.text}"[:_CHARACTERS_SHOWN]
                for title, step in steps.items()
            }
            rows.append({"segment": each.segment, **texts})
        blocks += [
            f"#### Fixed, then broken again ({len(shown)} of {len(result.flip_flops)})",
            markdown_table(rows),
        ]
    return "\n\n".join(blocks).rstrip() + "\n"


def junit_xml(result: GateResult) -> str:
    """Return a test case for each check, one for flip-flops, and one if the version could not be tested."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", name=f"mttune {result.suite} {result.version}"
    )

    def add_case(name: str, failed: bool, message: str, details: str) -> None:
        case = ElementTree.SubElement(
            suite, "testcase", classname=f"mttune.{result.suite}", name=name
        )
        outcome = ElementTree.SubElement(
            case, *(("failure", {"message": message}) if failed else ("system-out", {}))
        )
        outcome.text = details

    if not result.tested:
        add_case("tested", not result.passed, result.verdict, result.verdict)
    for check in result.checks:
        finding = _finding(check, result.version)
        add_case(f"{check.metric}: {describe_scope(check)}", check.failed, finding, finding)
    count = f"segments fixed and broken again: {len(result.flip_flops)}"
    lines = [count, *(line for each in result.flip_flops for line in flip_flop_lines(each))]
    fails_on_them = result.fail_on_flip_flops and bool(result.flip_flops) and not result.passed
    add_case("flip-flops", fails_on_them, count, "\n".join(lines))
    for element in (root, suite):
        element.attrib |= {
            "tests": str(len(suite)),
            "failures": str(len(suite.findall("*/failure"))),
            "errors": "0",
        }
    ElementTree.indent(root)
    return printable(
        f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
    )


def _finding(check: Check, version: str) -> str:
    test = f"adjusted p = {p_text(check.p_adjusted)}" if check.is_loss else "no loss"
    return (
        f"{check.baseline} {figure(check.baseline_score)}, {version} {figure(check.score)}"
        f" ({figure(check.delta, signed=True)} on {check.segments} segments, {test})"
    )
