"""`mttune fit`: fit a metric's parameters to human judgments.

In the result's field names, `start` means the metric with its initial parameters. The figures are
agreements with the judgments, such as Pearson's r.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import mttune
from mttune.cli import judgment_options, options
from mttune.cli.output import print_inputs, print_json, print_table
from mttune.corpus.read_options import JudgmentTextKeywords
from mttune.params import format_value

if TYPE_CHECKING:
    from mttune.fitting.result import FitResult


@options.with_reading_flags
def command(
    judgments: judgment_options.Judgments,
    metrics: options.MetricSpecs = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FITTED.toml", help="Where to write the fitted metric."),
    ] = None,
    test: Annotated[
        Path | None,
        Option(
            metavar="JUDGMENTS",
            help="Judgments to use only as a test set. Without them, the fit is cross-validated.",
        ),
    ] = None,
    params: Annotated[
        list[str] | None,
        Option(
            "--param",
            metavar="NAME[=LOW:HIGH]",
            help="Fit only this parameter, optionally within this range. Repeat for several.",
        ),
    ] = None,
    statistic: judgment_options.Statistic = "pearson",
    level: judgment_options.Level = None,
    group_by: judgment_options.GroupBy = None,
    trials: Annotated[
        int, Option(min=1, metavar="N", help="How many parameter settings to try.")
    ] = 150,
    hypotheses: judgment_options.Hypotheses = None,
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
    test_hypotheses: Annotated[
        list[Path] | None, Option("--test-hyp", metavar="HYP", help="Like --hyp, for the test set.")
    ] = None,
    test_references: Annotated[
        list[Path] | None, Option("--test-ref", metavar="REF", help="Like --ref, for the test set.")
    ] = None,
    test_sources: Annotated[
        Path | None, Option("--test-src", metavar="SRC", help="Like --src, for the test set.")
    ] = None,
    test_docs: Annotated[
        Path | None, Option(metavar="IDS", help="Like --docs, for the test set.")
    ] = None,
    reference_system: judgment_options.ReferenceSystem = None,
    columns: judgment_options.Columns = None,
    lower_is_better: judgment_options.LowerIsBetter = False,
    higher_is_better: judgment_options.HigherIsBetter = False,
    harmonic_mean: judgment_options.HarmonicMean = False,
    standardize: judgment_options.Standardize = False,
    average: judgment_options.Average = False,
    reading: JudgmentTextKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    seed: options.Seed = 0,
    report: options.ReportFile = None,
    require_gain: options.RequireGain = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Fit a metric, or a blend of several, to human judgments."""
    # Refuse a report file that may not be written, before any work is done.
    options.check_report_path(locals())
    keywords = options.library_keywords(locals())
    keywords["metrics"] = metrics or ()
    keywords["columns"] = judgment_options.parse_columns(columns)
    keywords["params"] = _parse_search_ranges(params or [])
    result = mttune.fit(**keywords)
    if report is not None:
        mttune.write_report(result, report, overwrite=overwrite)
    if as_json:
        print_json(result)
    else:
        _print_summary(result)
    # `improved` says that the held-out gain is significant.
    if require_gain and not result.improved:
        raise Exit(options.EXIT_CHECK_FAILED)


def _parse_search_ranges(params: list[str]) -> dict[str, list[str] | None]:
    """Parse the values of `--param` into the bounds or choices of each parameter, as text.

    `NAME=LOW:HIGH` and `NAME=A,B,C` give lists. `NAME` alone gives None, for its default range.
    """
    ranges = {}
    for text in params:
        name, _, values = text.partition("=")
        ranges[name.strip()] = re.split("[:,]", values) if values else None
    return ranges


def _print_summary(result: "FitResult") -> None:
    """Print the verdict, the tables that apply to this fit, and where the metric was written."""
    from mttune.fitting.saving import rejected_path

    # A fit that fails on held-out judgments is rejected, and the initial values are deployed.
    is_rejected = result.deployed_params != result.params
    print(result.verdict, end="\n\n")
    _print_parameters(result, is_rejected)
    print()
    _print_agreement(result)
    # `spoiled` has the results on perturbed text, which constrained the search.
    # `pull` is the regularisation strength. It is None where the initial parameters were kept.
    if result.spoiled and result.pull is not None:
        print()
        _print_perturbation_checks(result)
    if result.paces:
        print()
        _print_editing_speeds(result)
    print_inputs(result.inputs)

    print()
    if not result.output:
        print("Nothing was written; add -o FITTED.toml to save the fitted metric.")
        return
    print(f"Wrote {result.output}; use it as -m {result.output}")
    if is_rejected:
        path = rejected_path(result.output)
        print(f"It holds the initial parameters. The rejected values are in {path}.")


def _print_parameters(result: "FitResult", is_rejected: bool) -> None:
    """Print each searched parameter's initial value, fitted value and importance.

    Its importance is the agreement that is lost if it alone is reset, as a share of all such
    losses.
    """
    rows = [
        [
            parameter.name,
            format_value(parameter.default),
            format_value(parameter.fitted),
            parameter.importance,
        ]
        for parameter in result.parameters
    ]
    print_table(
        ["parameter", "initial", "rejected" if is_rejected else "fitted", "importance"], rows
    )


def _print_agreement(result: "FitResult") -> None:
    """Print the agreement before and after fitting, on the training rows and on held-out rows.

    For comparison, the held-out rows also show the agreement of chrF, and of length alone. A row is
    one rated translation. "Within segments" compares only the translations of the same segment.
    """
    training = result.training
    held_out = result.held_out
    label = f"held out ({held_out.method})"
    rows: list[list[object]] = [
        ["training rows", training.rows, training.start, training.fitted, None, None],
        [label, held_out.rows, held_out.start, held_out.fitted, held_out.chrf, held_out.length],
    ]
    if held_out.without_length:
        initial, fitted = held_out.without_length
        rows.append(["  with length accounted for", held_out.rows, initial, fitted, None, None])
    if held_out.within_segments:
        initial, fitted = held_out.within_segments
        chrf = held_out.chrf_within_segments
        rows.append(["  within segments", held_out.rows, initial, fitted, chrf, None])
    print_table([result.statistic, "rows", "initial", "fitted", "chrF", "length alone"], rows)
    if result.domains:
        print(
            f"The fit was chosen by holding out, in turn, each of {len(result.domains)} domains"
            " or language pairs."
        )


def _print_perturbation_checks(result: "FitResult") -> None:
    """Print how often the metric prefers a real translation to each kind of perturbed copy.

    A perturbed copy was made worse on purpose, as by dropping words.
    """
    rows = [
        [check.kind, check.pairs, f"{check.start:.1%}", f"{check.fitted:.1%}"]
        for check in result.spoiled
    ]
    print_table(["real output preferred to", "pairs", "initial", "fitted"], rows)


def _print_editing_speeds(result: "FitResult") -> None:
    """Print each post-editor's speed, where edit cost was fitted to logged editing times.

    A pace is a linear model of an editor's time, from a segment's words and its edit cost. Its
    `editor` is None if the judgments name none.
    """
    rows = [
        [pace.editor or "all", pace.words, pace.reading_seconds, pace.seconds_per_cost]
        for pace in result.paces
    ]
    header = ["post-editor", "words", "seconds to read a word", "seconds for a unit of cost"]
    print_table(header, rows)
