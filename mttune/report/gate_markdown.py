"""The regression gate's result as a Markdown summary for a pull request.

The summary begins with whether the release passed. Each suite then has its verdict, its new QA
errors, its significance tests, and its flip-flops: segments that were fixed and then broken again.
"""

from collections.abc import Sequence
from textwrap import shorten
from typing import Any

from mttune.report.ci import CHECK_HEADINGS, check_rows, false_alarm_note, suite_results
from mttune.report.formats import format_score, markdown_table, markdown_text
from mttune.report.violations import excerpt, most_important
from mttune.tracking.gate.flip_flops import FlipFlop, VersionTranslation
from mttune.tracking.gate.result import GateResult, NewError, SuitesResult

# GitHub refuses a comment of more than 65,536 characters. This leaves room for a bot's own lines.
_MOST_BYTES = 60_000
_MOST_ROWS = 50  # of one table
_FEWEST_ROWS = 3  # with these, one suite fits whatever its text
_MOST_FLIP_FLOPS = 10
_LONGEST_VERDICT = 3_000  # characters


def markdown_summary(result: GateResult | SuitesResult) -> str:
    """Return the summary of one suite or several, cut until it fits into a comment on GitHub.

    The tables are shortened first, and then suites are left out, beginning with those that passed.
    """
    row_limit = _MOST_ROWS
    suite_limit = len(suite_results(result))
    while True:
        summary = "\n\n".join(_blocks(result, row_limit, suite_limit)) + "\n"
        if len(summary.encode()) <= _MOST_BYTES:
            return summary
        if row_limit > _FEWEST_ROWS:
            row_limit //= 2
        elif suite_limit > 1:
            suite_limit = 3 * suite_limit // 4
        else:
            return summary


def _blocks(result: GateResult | SuitesResult, row_limit: int, suite_limit: int) -> list[str]:
    """Return the summary's headings, paragraphs and tables."""
    if isinstance(result, GateResult):
        heading = f"### Translation quality, suite {_name_and_status(result)}"
        return [heading, *_suite_blocks(result, row_limit)]

    failures_first = sorted(result.suites, key=lambda suite: suite.passed)
    shown = failures_first[:suite_limit]
    blocks = [
        f"## Translation quality: {_status(result.passed)}",
        _paragraph(result.verdict),
        _table([_overview_row(suite) for suite in shown], len(result.suites)),
    ]
    for suite in shown:
        blocks.append(f"### Suite {_name_and_status(suite)}")
        blocks += _suite_blocks(suite, row_limit)
    return blocks


def _suite_blocks(result: GateResult, row_limit: int) -> list[str]:
    """Return one suite's verdict and tables, each of which has at most `row_limit` rows."""
    blocks = [_paragraph(result.verdict)]

    if result.violations:
        errors = most_important(result.violations, row_limit)
        blocks.append(f"#### New errors ({len(result.violations):,})")
        blocks.append(_table([_error_row(error) for error in errors], len(result.violations)))

    rows = check_rows(result)
    if rows:
        blocks.append("#### Scores")
        blocks.append(_table([_check_row(row) for row in rows[:row_limit]], len(rows)))
        blocks.append(false_alarm_note(result))

    flip_flops = result.flip_flops[: min(row_limit, _MOST_FLIP_FLOPS)]
    if flip_flops:
        counts = f"{len(flip_flops)} of {len(result.flip_flops):,}"
        blocks.append(f"#### Fixed, then broken again ({counts})")
        blocks.append(_table([_flip_flop_row(flip_flop) for flip_flop in flip_flops]))
    return blocks


def _status(passed: bool) -> str:
    return "passed" if passed else "FAILED"


def _name_and_status(result: GateResult) -> str:
    return f"{markdown_text(excerpt(result.suite))}: {_status(result.passed)}"


def _paragraph(verdict: str) -> str:
    return markdown_text(shorten(verdict, _LONGEST_VERDICT, placeholder=" …"))


def _table(rows: Sequence[dict[str, Any]], total: int = 0) -> str:
    """Return a table, followed by a note if it shows only some of the `total` rows."""
    table = markdown_table(rows).rstrip()
    if len(rows) < total:
        table += f"\n\nThe table shows {len(rows):,} of {total:,}."
    return table


def _overview_row(result: GateResult) -> dict[str, Any]:
    return {
        "Result": "pass" if result.passed else "FAIL",
        "Suite": excerpt(result.suite),
        "Version": excerpt(result.version),
        "New errors": len(result.violations),
        "Significant losses": sum(check.failed for check in result.checks),
    }


def _error_row(error: NewError) -> dict[str, Any]:
    """Return a table row with an error's place, and its segment's texts before and after."""
    row: dict[str, Any] = {"Segment": error.segment}
    if error.key is not None:
        row["Key"] = excerpt(error.key)
    row["Kind"] = excerpt(error.kind)
    row["Problem"] = excerpt(error.message)
    if error.source is not None:
        row["Source"] = excerpt(error.source, error.source_span)
    else:
        row["Reference"] = excerpt(error.reference or "")
    row["Before"] = excerpt(error.before, error.span)
    row["After"] = excerpt(error.output, error.span)
    return row


def _check_row(row: dict[str, Any]) -> dict[str, Any]:
    """Return one of the `check_rows` under headings for readers."""
    cells = {}
    for key, value in row.items():
        heading = CHECK_HEADINGS.get(key, key).capitalize()
        if key == "delta":
            cells[heading] = format_score(value, signed=True)
        else:
            cells[heading] = excerpt(value) if isinstance(value, str) else value
    return cells


def _flip_flop_row(flip_flop: FlipFlop) -> dict[str, Any]:
    """Return a table row with a flip-flop's three translations."""

    def cell(translation: VersionTranslation) -> str:
        return excerpt(f"{translation.version}: {translation.text}")

    return {
        "Segment": flip_flop.segment,
        "Before": cell(flip_flop.before),
        "Fixed": cell(flip_flop.fixed),
        "Now": cell(flip_flop.broken),
    }
