"""QA violations as lines for a terminal, as Markdown, as JUnit cases and as GitHub annotations.

Each form is bounded in size. Where it cannot hold every violation, errors come before warnings,
and it says how many are left out.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from mttune.qa_checks.located import LocatedViolation
from mttune.qa_checks.violation import Span, Violation
from mttune.report.formats import markdown_table, printable_line, replace_unprintable
from mttune.report.junit import JunitCase
from mttune.support.messages import pluralise

V = TypeVar("V", bound=Violation)

_EXCERPT_CHARACTERS = 160
# GitHub refuses a comment of more than 65,536 characters.
_MARKDOWN_ROWS = 50
_MARKDOWN_CHARACTERS_PER_ROW = 1000  # on average; escapes can make a row several times as long
_JUNIT_VIOLATIONS = 200  # in one case; GitLab refuses a report of 30 MB
_ANNOTATIONS = 200  # GitHub shows fewer beside the code, but all of them in the log

# The escapes of a workflow command, for its message and for its properties.
_MESSAGE_ESCAPES = {"%": "%25", "\r": "%0D", "\n": "%0A"}
_PROPERTY_ESCAPES = _MESSAGE_ESCAPES | {":": "%3A", ",": "%2C"}


def most_important(violations: Sequence[V], limit: int | None) -> list[V]:
    """Return at most `limit` violations, in their own order. None returns them all.

    Errors are chosen before warnings. The kinds take turns, so a common one cannot crowd out a
    rare one.
    """
    if limit is None or len(violations) <= limit:
        return list(violations)
    seen: dict[tuple[str, str], int] = defaultdict(int)
    priorities = []
    for position, violation in enumerate(violations):
        group = (violation.severity, violation.kind)
        priorities.append((not violation.is_error, seen[group], position))
        seen[group] += 1
    chosen = sorted(position for _, _, position in sorted(priorities)[:limit])
    return [violations[position] for position in chosen]


def excerpt_bounds(text: str, span: Span | None, length: int) -> Span:
    """Return the offsets of at most `length` characters of a text that show the span's start."""
    start = 0
    if span is not None:
        context = length // 4  # what is kept before the span
        start = max(0, min(span[0] - context, len(text) - length))
    return start, min(start + length, len(text))


def excerpt(text: str, span: Span | None = None) -> str:
    """Return a text on one line. A long one is cut to the part around the span."""
    start, end = excerpt_bounds(text, span, _EXCERPT_CHARACTERS)
    before = "…" if start > 0 else ""
    after = "…" if end < len(text) else ""
    return before + printable_line(text[start:end]) + after


def describe_place(violation: Violation) -> str:
    """Return words such as "segment 3", or "de.json, line 5, segment 3, key cart.title"."""
    parts = []
    line = None
    row_id = None
    if isinstance(violation, LocatedViolation):
        # Several outputs may be columns of one file, and are then named FILE#COLUMN.
        is_column = "#" in violation.system
        parts.append(violation.system if is_column else violation.file or violation.system)
        line = violation.line
        row_id = violation.id
    if line is not None:
        parts.append(f"line {line}")
    if line != violation.segment:
        parts.append(f"segment {violation.segment}")
    if violation.key is not None:
        parts.append(f"key {excerpt(violation.key)}")
    elif row_id not in (None, str(violation.segment)):
        parts.append(f"id {excerpt(str(row_id))}")
    return printable_line(", ".join(parts))


def violation_lines(violations: Sequence[Violation], limit: int | None = None) -> list[str]:
    """Return plain text: a line for each violation, and then its segment's texts, indented."""
    shown = most_important(violations, limit)
    lines = []
    for violation in shown:
        label = f"{violation.severity} [{violation.kind}]"
        lines.append(f"{describe_place(violation)}: {label} {excerpt(violation.message)}")
        lines += [f"  {line}" for line in _text_lines(violation)]
    if len(shown) < len(violations):
        lines.append(f"... and {len(violations) - len(shown):,} more")
    return lines


def _text_lines(violation: Violation) -> list[str]:
    """Return a labelled line for the segment's source, or else its reference, and its output."""
    lines = []
    if violation.source is not None:
        lines.append(f"source: {excerpt(violation.source, violation.source_span)}")
    elif isinstance(violation, LocatedViolation) and violation.reference:
        lines.append(f"reference: {excerpt(violation.reference)}")
    lines.append(f"output: {excerpt(violation.output, violation.span)}")
    return [line.rstrip() for line in lines]


def markdown_violations(violations: Sequence[Violation], limit: int = _MARKDOWN_ROWS) -> str:
    """Return a Markdown table of the violations, or "" if there are none."""
    shown = most_important(violations, limit)
    if not shown:
        return ""
    text = _markdown_table(shown)
    while len(text) > limit * _MARKDOWN_CHARACTERS_PER_ROW and len(shown) > 1:
        shown = most_important(violations, len(shown) // 2)
        text = _markdown_table(shown)
    if len(shown) < len(violations):
        text += f"\n\nThe table shows {len(shown):,} of {len(violations):,}."
    return text


def _markdown_table(shown: Sequence[Violation]) -> str:
    """Return a table with a row for each violation, without columns that would say nothing."""
    has_warnings = not all(violation.is_error for violation in shown)
    has_sources = any(violation.source is not None for violation in shown)

    rows = []
    for violation in shown:
        row: dict[str, Any] = {"where": describe_place(violation)}
        if has_warnings:
            row["severity"] = violation.severity
        row["kind"] = violation.kind
        row["problem"] = excerpt(violation.message)
        if has_sources:
            row["source"] = excerpt(violation.source or "", violation.source_span)
        row["output"] = excerpt(violation.output, violation.span)
        rows.append(row)
    return markdown_table(rows).rstrip()


def junit_cases(
    violations: Sequence[Violation], kinds: Iterable[str], failed_kinds: Collection[str]
) -> list[JunitCase]:
    """Return a test case for each kind that was checked, which lists that kind's violations.

    There is no case for each violation, since its name would change with the segment's number, and
    it would vanish once it was fixed, rather than pass.
    """
    cases = []
    for kind in kinds:
        of_kind = [violation for violation in violations if violation.kind == kind]
        errors = sum(violation.is_error for violation in of_kind)
        case = JunitCase(
            name=f"qa: {kind}",
            failed=kind in failed_kinds,
            message=f"{pluralise(errors, 'error')} of kind {kind}",
            details="\n".join(violation_lines(of_kind, _JUNIT_VIOLATIONS)),
        )
        cases.append(case)
    return cases


def github_annotations(violations: Sequence[Violation]) -> list[str]:
    """Return the workflow commands that make GitHub Actions show each violation at its line."""
    shown = most_important(violations, _ANNOTATIONS)
    commands = []
    for violation in shown:
        properties = {}
        if isinstance(violation, LocatedViolation) and violation.file is not None:
            properties["file"] = _path_in_repository(violation.file)
            if isinstance(violation.line, int):
                properties["line"] = str(violation.line)
        properties["title"] = f"mttune qa: {violation.kind}"
        heading = f"{describe_place(violation)}: {excerpt(violation.message)}"
        message = "\n".join([heading, *_text_lines(violation)])
        commands.append(_workflow_command(violation.severity, properties, message))

    if len(shown) < len(violations):
        message = f"{len(violations) - len(shown):,} more violations are not annotated"
        commands.append(_workflow_command("notice", {"title": "mttune qa"}, message))
    return commands


def _path_in_repository(file: str) -> str:
    """Return a file's path from the root of its git repository, which is what GitHub expects.

    Outside a repository, the path is returned as it was given.
    """
    path = Path(file).resolve()
    for folder in path.parents:
        if (folder / ".git").exists():
            return path.relative_to(folder).as_posix()
    return Path(file).as_posix()


def _workflow_command(name: str, properties: dict[str, str], message: str) -> str:
    """Return a line such as `::error file=de.txt,line=3::MESSAGE`."""
    property_table = str.maketrans(_PROPERTY_ESCAPES)
    pairs = [f"{key}={value.translate(property_table)}" for key, value in properties.items()]
    escaped_message = message.translate(str.maketrans(_MESSAGE_ESCAPES))
    return replace_unprintable(f"::{name} {','.join(pairs)}::{escaped_message}")
