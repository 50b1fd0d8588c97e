"""`mttune compare`: rank systems, and test whether they differ significantly from a baseline.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import (
    clamp_p_value,
    format_interval,
    format_score,
    print_exported_table,
    print_inputs,
    print_json,
    print_table,
    with_arrow,
)
from mttune.cli.terminal import printing_to
from mttune.corpus.read_options import ReadKeywords
from mttune.support.messages import pluralise

if TYPE_CHECKING:
    from mttune.tracking.comparison import CompareResult

_SEGMENTS_SHOWN = 3  # of those that gained most, and of those that lost most


@options.with_reading_flags
def command(
    baseline: Annotated[
        Path, Argument(metavar="BASE", help="The baseline's output, or a run folder.")
    ],
    systems: Annotated[
        list[Path], Argument(metavar="NEW", help="The outputs or run folders to compare with it.")
    ],
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
    domains: options.DomainFile = None,
    metrics: options.MetricSpecs = None,
    alpha: options.Alpha = 0.05,
    trials: Annotated[
        int, Option(metavar="N", help="Trials of each approximate randomisation test.")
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
    """Rank systems, and test whether they differ significantly from a baseline.

    The first metric ranks them, and the default is edit-cost. A run folder stands for the test
    output of what the run deployed, and brings its own references.
    """
    # Refuse a report file that may not be written, before any work is done.
    options.check_report_path(locals())
    result = mttune.compare(**options.library_keywords(locals(), exclude=["overwrite"]))
    present_comparison(result, table_format, report, overwrite, details, as_json)


def present_comparison(
    result: "CompareResult",
    table_format: str,
    report: Path | None,
    overwrite: bool,
    details: bool,
    as_json: bool,
) -> None:
    """Write the HTML report if one is asked for, and print the result in the chosen format.

    `track diff` uses this too. The verdict is the result in words, and the caveats are reasons to
    doubt it. With `details`, each metric's signature is printed.
    """
    page = None if report is None else mttune.write_report(result, report, overwrite=overwrite)
    if as_json:
        print_json(result)
        return
    if table_format != "table":
        _print_exported(result, table_format)
        return

    print(result.verdict, end="\n\n")
    if result.leads_with_ranking:
        _print_ranking(result)
        print(f"\nChange from {result.baseline}")
    _print_comparisons(result)
    _print_most_changed_segments(result)
    notes = list(result.signatures.values()) if details else []
    if page:
        notes.append(f"report: {page}")
    if notes:
        print()
        print("\n".join(notes))
    print_inputs(result.inputs)


def _print_exported(result: "CompareResult", table_format: str) -> None:
    """Print the tables as CSV, Markdown or LaTeX, and all other text on stderr.

    CSV gets no ranking, since a program that reads it expects a single table.
    """
    from mttune.report.formats import latex_table, markdown_table
    from mttune.tracking.comparison import comparison_rows, ranking_rows

    if result.leads_with_ranking and table_format == "markdown":
        print(markdown_table(ranking_rows(result)))
    elif result.leads_with_ranking and table_format == "latex":
        print(latex_table(ranking_rows(result), rules_above=_cluster_starts(result)))
    print_exported_table(comparison_rows(result), table_format)

    with printing_to(sys.stderr):
        if result.leads_with_ranking:
            # The verdict on a ranking says what no table does, and it ends with the caveats.
            print(result.verdict)
        else:
            for caveat in result.caveats:
                print(caveat)
        print_inputs(result.inputs)


def _print_ranking(result: "CompareResult") -> None:
    """Print a row for each system, best first, with a line between clusters."""
    from mttune.tracking.comparison import ranking_rows

    # By label, since the titles of two metrics can be the same.
    titles = {row.metric: with_arrow(row.title, row.higher_is_better) for row in result.comparisons}
    rows = [list(row.values()) for row in ranking_rows(result)]
    print_table(["cluster", "rank", "system", *titles.values()], rows, _cluster_starts(result))
    if result.ranking[-1].cluster > 1:
        title = result.comparisons[0].title
        print(f"Each system is clearly better on {title} than every system of a later cluster.")


def _cluster_starts(result: "CompareResult") -> list[int]:
    """Return the rows of the ranking at which a cluster starts, other than the first."""
    clusters = [ranked.cluster for ranked in result.ranking]
    return [row for row in range(1, len(clusters)) if clusters[row] != clusters[row - 1]]


def _print_comparisons(result: "CompareResult") -> None:
    """Print a row for each system and metric, and say which units were resampled.

    A unit is a segment, a block of them or a document. The adjusted p has Holm's correction.
    """
    interval = f"{100 * (1 - result.alpha):g}% interval"
    header = [
        "system",
        "metric",
        "baseline",
        "score",
        "change",
        interval,
        "p",
        "adjusted p",
        "outcome",
    ]
    rows = [
        [
            comparison.system,
            with_arrow(comparison.title, comparison.higher_is_better),
            comparison.baseline_score,
            comparison.score,
            format_score(comparison.delta, signed=True),
            format_interval(comparison.interval, signed=True),
            clamp_p_value(comparison.p_value),
            clamp_p_value(comparison.p_adjusted),
            comparison.outcome,
        ]
        for comparison in result.comparisons
    ]
    print_table(header, rows)

    units = pluralise(result.units or 0, result.unit)
    if result.unit == "block":
        units += " of neighbouring segments"
    print(f"Intervals and tests are over {units}.")


def _print_most_changed_segments(result: "CompareResult") -> None:
    """Print the segments that gained and lost most by the first metric.

    Print nothing if several systems are compared, since the examples would swamp the table.
    """
    from mttune.report.formats import printable_line

    if result.leads_with_ranking:
        return
    comparison = result.comparisons[0]
    sections = [("gained", comparison.gained), ("lost", comparison.lost)]
    # Lead with the direction in which the whole score moved.
    is_better = (comparison.delta > 0) == comparison.higher_is_better
    if not is_better:
        sections.reverse()
    for direction, changes in sections:
        if changes:
            print(f"\n{direction} most, by {comparison.title}")
        for change in changes[:_SEGMENTS_SHOWN]:
            print(f"  segment {change.segment} ({format_score(change.delta, signed=True)})")
            print(f"    - {printable_line(change.before)}")
            print(f"    + {printable_line(change.after)}")
