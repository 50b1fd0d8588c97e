"""`mttune sweep`: tune one config for several objectives and seeds, and compare the objectives.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.commands.tune import print_dry_run, resume_hint_on_interrupt
from mttune.cli.output import (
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

if TYPE_CHECKING:
    from mttune.sweeping.result import SweepResult, SweepRow


@options.with_reading_flags
def command(
    config: Annotated[
        Path,
        Argument(metavar="CONFIG.toml", help="The system, the data and the search, as for `tune`."),
    ],
    metrics: Annotated[
        list[str] | None,
        Option("-m", "--metric", metavar="SPEC", help="A metric to tune for. Repeat for each."),
    ] = None,
    also: Annotated[
        list[str] | None,
        Option(metavar="SPEC", help="A further metric to score with, but not to tune for."),
    ] = None,
    seeds: Annotated[
        int | None, Option(metavar="N", help="How many seeds each objective gets. Default: 3.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The first seed. Default: 1.")] = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="DIR",
            help="The folder for all the runs. Default: sweeps/NAME for NAME.toml.",
        ),
    ] = None,
    optimizer: Annotated[
        str | None, Option(metavar="NAME", help="Each run's optimiser, as for `tune`.")
    ] = None,
    sampler: Annotated[
        str | None, Option(metavar="NAME", help="Each run's sampler, as for `tune`.")
    ] = None,
    trials: Annotated[
        int | None, Option(metavar="N", help="The total number of trials in each run.")
    ] = None,
    seconds: Annotated[
        float | None, Option(metavar="S", help="In each run, start no new trial after this long.")
    ] = None,
    restarts: Annotated[
        int | None, Option(metavar="N", help="Random restarts of MERT, in each run.")
    ] = None,
    max_requests: options.MaxRequests = None,
    max_tokens: options.MaxTokens = None,
    dry_run: options.DryRun = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="How many decoding jobs each run has in parallel.")
    ] = None,
    dask: Annotated[
        str | None, Option(metavar="ADDRESS", help="Decode every run on this Dask cluster.")
    ] = None,
    storage: Annotated[
        str | None, Option(metavar="URL", help="Keep the runs' Optuna studies in this database.")
    ] = None,
    reading: ReadKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    default_guards: options.DefaultGuards = None,
    table_format: options.TableFormat = "table",
    report: options.ReportFile = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Tune for several metrics and seeds, and compare the results.

    Run the same command again to resume, or to add seeds, objectives or trials.
    """
    # Refuse a report file that may not be written, before any work is done.
    options.check_report_path(locals())
    keywords = options.library_keywords(locals())
    with resume_hint_on_interrupt():
        from mttune.sweeping.result import SweepResult, flat_rows

        result = mttune.sweep(**keywords)
    if not isinstance(result, SweepResult):  # from --dry-run
        print_dry_run(result, as_json)
        return

    page = None if report is None else mttune.write_report(result, report, overwrite=overwrite)
    if as_json:
        print_json(result)
    elif table_format == "table":
        _print_summary(result, page)
    else:
        print_exported_table(flat_rows(result), table_format)
        with printing_to(sys.stderr):  # keep stdout for the table alone
            print(result.verdict)
            print_inputs(result.inputs)


def _print_summary(result: "SweepResult", page: Path | None) -> None:
    """Print the verdict, the table of objectives against metrics, and where the files are."""
    from mttune.report.sweep_page import describe_evidence
    from mttune.sweeping.result import BASELINE

    header = ["tuned for"]
    for metric in result.metrics:
        header.append(with_arrow(result.titles[metric], result.higher_is_better[metric]))
    lines = [[BASELINE, *(format_score(row.mean) for row in result.rows_of(BASELINE))]]
    for objective in result.objectives:
        rows = result.rows_of(objective)
        lines += [
            [result.titles[objective], *map(_mean_and_sd, rows)],
            ["  change", *map(_change_and_outcome, rows)],
            ["  95% interval", *(format_interval(row.interval, signed=True) for row in rows)],
        ]

    print(result.verdict, end="\n\n")
    print_table(header, lines)
    print(describe_evidence(result))
    print("Outcomes allow for the number of comparisons, so they are stricter than the intervals.")
    print_inputs(result.inputs)
    where = f"The report is {page}" if page else f"For the heat map: mttune report {result.folder}"
    print(f"\nThe runs are in {result.folder}. {where}")


def _mean_and_sd(row: "SweepRow") -> str:
    if row.sd is None:
        return format_score(row.mean)
    return f"{format_score(row.mean)} ± {format_score(row.sd)}"


def _change_and_outcome(row: "SweepRow") -> str:
    return f"{format_score(row.delta, signed=True)} {row.outcome}"
