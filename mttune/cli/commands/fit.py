"""`mttune fit`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import mttune
from mttune.cli import judgment_options as judged
from mttune.cli import options
from mttune.cli.output import print_inputs, print_json, print_table
from mttune.corpus.read_options import JudgmentTextKeywords

if TYPE_CHECKING:
    from mttune.fitting.result import FitResult


@options.with_reading_flags
def command(
    judgments: judged.File,
    metrics: options.MetricSpecs = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FITTED.toml", help="Where to write the fitted metric."),
    ] = None,
    test: Annotated[
        Path | None,
        Option(metavar="JUDGMENTS", help="Held-out judgments; else cross-validation is used."),
    ] = None,
    params: Annotated[
        list[str] | None,
        Option(
            "--param",
            metavar="NAME[=LOW:HIGH]",
            help="Search only this parameter. Repeat for more.",
        ),
    ] = None,
    statistic: judged.Statistic = "pearson",
    level: judged.Level = None,
    group_by: judged.GroupBy = None,
    trials: Annotated[int, Option(min=1, metavar="N", help="Settings that Optuna tries.")] = 150,
    hypotheses: judged.Hypotheses = None,
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
    test_hypotheses: Annotated[
        list[Path] | None, Option("--test-hyp", metavar="HYP", help="--hyp for --test.")
    ] = None,
    test_references: Annotated[
        list[Path] | None, Option("--test-ref", metavar="REF", help="--ref for --test.")
    ] = None,
    test_sources: Annotated[
        Path | None, Option("--test-src", metavar="SRC", help="--src for --test.")
    ] = None,
    test_docs: Annotated[Path | None, Option(metavar="IDS", help="--docs for --test.")] = None,
    reference_system: judged.ReferenceSystem = None,
    columns: judged.Columns = None,
    lower_is_better: judged.LowerIsBetter = False,
    higher_is_better: judged.HigherIsBetter = False,
    harmonic_mean: judged.HarmonicMean = False,
    standardize: judged.Standardize = False,
    average: judged.Average = False,
    reading: JudgmentTextKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    seed: options.Seed = 0,
    report: options.ReportFile = None,
    require_gain: options.RequireGain = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Fit a metric, or a blend of several, to human judgments."""
    options.check_report(locals())
    given = options.for_library(
        locals(), metrics=metrics or (), columns=judged.column_choices(columns)
    )
    ranges = (word.partition("=") for word in params or ())
    given["params"] = {
        name.strip(): re.split("[:,]", values) if values else None for name, _, values in ranges
    }
    result = mttune.fit(**given)
    if report is not None:
        mttune.write_report(result, report, overwrite=overwrite)
    if as_json:
        print_json(result)
    else:
        _print_summary(result)
    if require_gain and not result.improved:
        raise Exit(options.EXIT_CHECK_FAILED)


def _print_summary(result: "FitResult") -> None:
    from mttune.fitting.fit import rejected_path
    from mttune.params import show

    rejected = result.deployed_params != result.params
    print(result.verdict, end="\n\n")
    print_table(
        ["parameter", "start", "rejected" if rejected else "fitted", "importance"],
        [
            [each.name, show(each.default), show(each.fitted), each.importance]
            for each in result.parameters
        ],
    )
    training, held_out = result.training, result.held_out
    print()
    basis = f"held out ({held_out.method})"
    rows: list[list[object]] = [
        ["fitted rows", training.rows, training.start, training.fitted, None, None],
        [basis, held_out.rows, held_out.start, held_out.fitted, held_out.chrf, held_out.length],
    ]
    if held_out.without_length:
        rows.append(
            ["  with length accounted for", held_out.rows, *held_out.without_length, None, None]
        )
    if held_out.within_segments:
        within = *held_out.within_segments, held_out.chrf_within_segments
        rows.append(["  within segments", held_out.rows, *within, None])
    print_table([result.statistic, "rows", "start", "fitted", "chrF", "length alone"], rows)
    if result.domains:
        print(
            f"The fit was chosen by holding out, in turn, each of {len(result.domains)} domains or language pairs."
        )
    if result.spoiled and result.pull is not None:
        print()
        print_table(
            ["real output preferred to", "pairs", "start", "fitted"],
            [
                [row.kind, row.pairs, f"{row.start:.1%}", f"{row.fitted:.1%}"]
                for row in result.spoiled
            ],
        )
    if result.paces:
        print()
        print_table(
            ["post-editor", "words", "seconds to read a word", "seconds for a unit of cost"],
            [
                [each.editor or "all", each.words, each.reading_seconds, each.seconds_per_cost]
                for each in result.paces
            ],
        )
    print_inputs(result.inputs)
    print()
    if not result.output:
        print("Nothing was written; -o FITTED.toml keeps it.")
        return
    print(f"Wrote {result.output}; give it to -m.")
    if rejected:
        print(f"It holds the start. The rejected values are in {rejected_path(result.output)}.")
