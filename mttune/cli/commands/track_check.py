"""`mttune track check`: the regression gate, which tests a version against its baseline.

A "suite" is one test set in the history, with its metrics and its versions. A "flip-flop" is a
segment that one version fixed, and a later one broke again.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import mttune
from mttune.cli import options, qa_options
from mttune.cli.output import format_score, print_json, print_table
from mttune.errors import InputError
from mttune.support.overwriting import OutputFiles

if TYPE_CHECKING:
    from mttune.tracking.gate.result import GateResult, SuitesResult

Database = Annotated[Path, Option("--db", metavar="FILE", help="The history, an SQLite file.")]

DEFAULT_DATABASE = Path("mttune.db")

_FLIP_FLOPS_SHOWN = 5
_NEW_ERRORS_SHOWN = 100
_NOT_FOR_THE_LIBRARY = ("db", "junit", "markdown", "github", "overwrite", "suites", "all_suites")


def check(
    version: Annotated[
        str | None, Argument(metavar="VERSION", help="Default: the newest version.")
    ] = None,
    against: Annotated[
        str | None,
        Option(
            metavar="WHICH",
            help="The baseline: last-passed, previous, best, pinned, or a version's name."
            " Default: the pinned version if there is one, or else last-passed.",
        ),
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        Option(
            metavar="[METRIC=]LOSS",
            help="Allow a loss of up to this much, in the metric's units. Repeat for each metric.",
        ),
    ] = None,
    alpha: options.Alpha = 0.05,
    fail_on_flip_flops: Annotated[
        bool,
        Option(
            "--fail-on-flip-flops",
            help="Also fail if a segment that an earlier version fixed is broken again.",
        ),
    ] = False,
    allow: qa_options.Allow = None,
    skip: qa_options.Skip = None,
    checks: qa_options.AddedChecks = None,
    accepted: qa_options.AcceptedFile = None,
    accept_errors: qa_options.AcceptErrors = False,
    reason: qa_options.Reason = None,
    qa: Annotated[
        bool,
        Option("--qa/--no-qa", help="Fail on a new QA error. On by default.", show_default=False),
    ] = True,
    junit: qa_options.JunitFile = None,
    markdown: qa_options.MarkdownFile = None,
    github: qa_options.Github = False,
    overwrite: options.Overwrite = False,
    metrics: options.MetricSpecs = None,
    seed: options.Seed = 0,
    trust_code: options.TrustCode = False,
    suites: Annotated[
        list[str] | None,
        Option(
            "--suite",
            metavar="NAME",
            help="A test set to check. Repeat for several. Default: all that have the version.",
        ),
    ] = None,
    all_suites: Annotated[
        bool, Option("--all", help="Check every test set. Each must have the version.")
    ] = False,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Exit with code 1 if a version is significantly worse, or has a new error.

    It is compared with a baseline version on the whole test set, on each domain and on each
    document. It is also tested for a gradual decline over several versions, and for QA errors that
    the baseline does not have, such as a lost placeholder or a changed number.
    """
    keywords = options.library_keywords(locals(), exclude=_NOT_FOR_THE_LIBRARY)
    from mttune.report.ci import GATE_RESULT, junit_xml
    from mttune.report.gate_markdown import markdown_summary

    qa_options.check_one_standard_output(github, as_json)
    keywords["tolerance"] = _parse_tolerance(tolerance or [])
    keywords["allow"] = qa_options.parse_allowances(allow)
    # This guards the inputs, and files that mttune did not write, from being replaced.
    inputs = [db, metrics, accepted]
    outputs = OutputFiles(GATE_RESULT, [junit, markdown], inputs=inputs, overwrite=overwrite)
    result = _run_gate(mttune.History(db), suites or [], all_suites, keywords)

    contents = {}
    if junit is not None:
        contents[junit] = junit_xml(result).encode()
    if markdown is not None:
        # Append, since both may be sent to one stream such as /dev/stdout.
        contents[markdown] = contents.get(markdown, b"") + markdown_summary(result).encode()
    outputs.write(contents)

    if as_json:
        print_json(result)
    else:
        _print_result(result)
    if github:
        _print_annotations(result)
    if not result.passed:
        raise Exit(options.EXIT_CHECK_FAILED)


def _run_gate(
    history: "mttune.History", suites: list[str], all_suites: bool, keywords: dict[str, Any]
) -> "GateResult | SuitesResult":
    """Check the suites that the user chose. A call that can mean only one returns its result."""
    if all_suites:
        if suites:
            raise InputError("give --suite or --all, not both")
        return history.check_suites(suites=history.suites(), **keywords)
    candidates = suites or history.suites()
    if len(candidates) == 1:
        return history.check(suite=candidates[0], **keywords)
    return history.check_suites(suites=suites or None, **keywords)


def _parse_tolerance(texts: list[str]) -> float | dict[str, float]:
    """Parse the values of `--tolerance` into one loss for all metrics, or a loss for each.

    A loss is how much worse a version may be, in the metric's units. No values give {}.
    """
    losses = {}  # by metric; a bare number is stored under ""
    for text in texts:
        metric, _, loss = text.rpartition("=")
        try:
            losses[metric.strip()] = float(loss)
        except ValueError:
            raise InputError(
                f"--tolerance takes a number such as 0.5, or bleu=0.5, not {' '.join(texts)!r}"
            ) from None
    repeats_a_metric = len(losses) < len(texts)
    mixes_both_forms = "" in losses and len(losses) > 1
    if repeats_a_metric or mixes_both_forms:
        raise InputError("give one --tolerance for all metrics, or one METRIC=LOSS for each")
    return losses.get("", losses)


def _print_result(result: "GateResult | SuitesResult") -> None:
    """Print the verdict, and then each suite's tests, new errors and flip-flops."""
    from mttune.tracking.gate.result import GateResult

    print(result.verdict)
    if isinstance(result, GateResult):
        _print_details(result)
        return
    for suite in result.suites:
        print(f"\n== suite {suite.suite}\n{suite.verdict}")
        _print_details(suite)


def _print_details(result: "GateResult") -> None:
    from mttune.report.ci import new_error_lines

    _print_checks(result)
    if result.violations:
        print(f"\nnew errors ({len(result.violations):,})")
        print("\n".join(new_error_lines(result.violations, _NEW_ERRORS_SHOWN)))
    _print_flip_flops(result)


def _print_checks(result: "GateResult") -> None:
    """Print a table of the gate's significance tests, if it made any, and their error rate.

    Tests on single documents are listed only if they failed.
    """
    from mttune.report.ci import CHECK_HEADINGS, check_rows, false_alarm_note

    rows = check_rows(result)
    if not rows:
        return
    for row in rows:
        row["delta"] = format_score(row["delta"], signed=True)
    header = [CHECK_HEADINGS.get(key, key) for key in rows[0]]
    print()
    print_table(header, [list(row.values()) for row in rows])
    print(false_alarm_note(result))


def _print_flip_flops(result: "GateResult") -> None:
    """Print the first few segments that were fixed and then broken again."""
    from mttune.report.ci import flip_flop_lines

    shown = result.flip_flops[:_FLIP_FLOPS_SHOWN]
    if shown:
        print(f"\nflip-flops: fixed, then broken again ({len(shown)} of {len(result.flip_flops)})")
    for flip_flop in shown:
        print("\n".join(flip_flop_lines(flip_flop)))


def _print_annotations(result: "GateResult | SuitesResult") -> None:
    """Print a GitHub annotation for each new error. One that is allowed is only a warning."""
    from mttune.qa_checks.violation import WARNING
    from mttune.report.ci import suite_results
    from mttune.report.violations import github_annotations

    violations = []
    for suite in suite_results(result):
        for error in suite.violations:
            severity = error.severity if error.kind in suite.failed_kinds else WARNING
            message = f"{error.message} (suite {suite.suite})"
            violations.append(replace(error, severity=severity, message=message))
    for annotation in github_annotations(violations):
        print(annotation)
