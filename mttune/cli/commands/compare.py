"""`mttune compare`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import (
    number,
    print_inputs,
    print_json,
    print_rows,
    print_table,
    shown_p,
    span,
    with_arrow,
)
from mttune.cli.terminal import printing_to
from mttune.corpus.read_options import ReadKeywords
from mttune.support.messages import counted

if TYPE_CHECKING:
    from mttune.tracking.comparison import CompareResult

DomainFile = Annotated[
    Path | None, Option("--domains", metavar="FILE", help="A domain name for each segment.")
]
Alpha = Annotated[
    float,
    Option("--alpha", metavar="P", help="The chance of any false finding, over all the tests."),
]

_SEGMENTS_SHOWN = 3


@options.with_reading_flags
def command(
    baseline: Annotated[Path, Argument(metavar="BASE", help="The baseline's output.")],
    systems: Annotated[list[Path], Argument(metavar="NEW", help="Output to compare with it.")],
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
    domains: DomainFile = None,
    metrics: options.MetricSpecs = None,
    alpha: Alpha = 0.05,
    trials: Annotated[
        int, Option(metavar="N", help="Shuffles in each randomisation test.")
    ] = 10_000,
    independent_segments: options.IndependentSegments = False,
    seed: options.Seed = 0,
    reading: ReadKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    table_format: options.TableFormat = "table",
    report: options.ReportFile = None,
    details: options.Details = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Test whether systems differ from a baseline. The default metric is edit-cost."""
    options.check_report(locals())
    result = mttune.compare(**options.for_library(locals(), overwrite=None))
    present_comparison(result, table_format, report, overwrite, details, as_json)


def present_comparison(
    result: "CompareResult",
    table_format: str,
    report: Path | None,
    overwrite: bool,
    details: bool,
    as_json: bool,
) -> None:
    from mttune.tracking.comparison import comparison_rows

    page = None if report is None else mttune.write_report(result, report, overwrite=overwrite)
    if as_json:
        print_json(result)
    elif table_format != "table":
        print_rows(comparison_rows(result), table_format)
        with printing_to(sys.stderr):  # the table has no place for these
            for caveat in result.caveats:
                print(caveat)
            print_inputs(result.inputs)
    else:
        _print_comparisons(result)
        _print_moved_segments(result)
        if notes := [
            *(result.signatures.values() if details else ()),
            *([f"report: {page}"] if page else []),
        ]:
            print("", *notes, sep="\n")
        print_inputs(result.inputs)


def _print_comparisons(result: "CompareResult") -> None:
    print(result.verdict, end="\n\n")
    interval = f"{100 * (1 - result.alpha):g}% interval"
    rows = [
        [
            each.system,
            with_arrow(each.title, each.higher_is_better),
            each.baseline_score,
            each.score,
            number(each.delta, signed=True),
            span(each.interval, signed=True),
            shown_p(each.p_value),
            shown_p(each.p_adjusted),
            each.outcome,
        ]
        for each in result.comparisons
    ]
    print_table(
        ["system", "metric", "baseline", "score", "change", interval, "p", "adjusted p", "outcome"],
        rows,
    )
    of_what = " of neighbouring segments" if result.unit == "block" else ""
    print(f"Intervals and tests are over {counted(result.units or 0, result.unit)}{of_what}.")


def _print_moved_segments(result: "CompareResult") -> None:
    """For a single system, by the first metric. With more systems they would bury the table."""
    from mttune.report.formats import one_line

    first = result.comparisons[0]
    if first.system != result.comparisons[-1].system:
        return
    sides = [("gained", first.gained), ("lost", first.lost)]
    for title, changes in sides if (first.delta > 0) == first.higher_is_better else reversed(sides):
        if changes:
            print(f"\n{title} most, by {first.title}")
        for change in changes[:_SEGMENTS_SHOWN]:
            print(f"  segment {change.segment} ({number(change.delta, signed=True)})")
            print(f"    - {one_line(change.before)}\n    + {one_line(change.after)}")
