"""The result of `qa` as JUnit XML, and as Markdown for a pull request."""

from mttune.qa_checks.result import QaResult
from mttune.report.formats import markdown_text
from mttune.report.junit import junit_document
from mttune.report.violations import junit_cases, markdown_violations
from mttune.support.overwriting import OutputKind

QA_RESULT = OutputKind("a QA result")


def qa_junit(result: QaResult) -> str:
    """Return JUnit XML with a suite for each output, and in it a test case for each kind."""
    cases_by_suite = {}
    for output in result.outputs:
        # A single output's name is left out, since it often changes with the version.
        suite = "qa" if len(result.outputs) == 1 else f"qa {output.system}"
        violations = [found for found in result.violations if found.system == output.system]
        cases_by_suite[suite] = junit_cases(violations, result.counts, output.failed_kinds)
    return junit_document(cases_by_suite)


def qa_markdown(result: QaResult) -> str:
    """Return the verdict and a table of the violations, as Markdown."""
    status = "passed" if result.passed else "FAILED"
    blocks = [
        f"### Translation QA: {status}",
        markdown_text(result.verdict),
        markdown_violations(result.violations),
    ]
    return "\n\n".join(blocks).rstrip() + "\n"
