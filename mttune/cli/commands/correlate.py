"""`mttune correlate`: measure how well metrics agree with human judgments.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import mttune
from mttune.cli import judgment_options, options
from mttune.cli.output import clamp_p_value, format_interval, print_inputs, print_json, print_table
from mttune.corpus.read_options import JudgmentTextKeywords

if TYPE_CHECKING:
    from mttune.fitting.correlation import CorrelateResult


@options.with_reading_flags
def command(
    judgments: judgment_options.Judgments,
    metrics: options.MetricSpecs = None,
    statistic: judgment_options.Statistic = "pearson",
    level: judgment_options.Level = None,
    group_by: judgment_options.GroupBy = None,
    samples: Annotated[
        int,
        Option(
            min=0,
            metavar="N",
            help="Resamples for the confidence intervals and permutation tests. 0 skips them.",
        ),
    ] = 1000,
    hypotheses: judgment_options.Hypotheses = None,
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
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
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Measure how well metrics agree with human judgments."""
    keywords = options.library_keywords(locals())
    keywords["metrics"] = metrics or ()
    keywords["columns"] = judgment_options.parse_columns(columns)
    result = mttune.correlate(**keywords)
    if as_json:
        print_json(result)
        return
    _print_agreement(result, statistic.lower().replace("-", "_"))
    if result.comparisons:
        print()
        _print_comparisons(result)
    if details:
        print()
        for metric in result.metrics:
            print(metric.signature)
    print_inputs(result.inputs)


def _print_agreement(result: "CorrelateResult", statistic: str) -> None:
    """Print a row for each metric, with all its correlations and the interval of `statistic`."""
    from mttune.stats.agreement import STATISTICS

    # A row is one rated translation. `points` counts the rows, documents or systems compared.
    unit = "row" if result.level == "segment" else result.level
    grouping = "" if result.group_by == "none" else f", compared within each {result.group_by}"
    print(f"{result.points:,} {unit}s{grouping}\n")

    # "within_segments" is the chosen statistic among the translations of each segment.
    # Each statistic is a field of a metric's result, and is None where it was not computed.
    computed = [
        name
        for name in (*STATISTICS, "within_segments")
        if any(getattr(metric, name) is not None for metric in result.metrics)
    ]
    metrics = list(result.metrics)
    if result.length:  # the agreement of the output's length alone, for comparison
        metrics.append(result.length)
    rows = []
    for metric in metrics:
        values = [getattr(metric, name) for name in computed]
        interval = format_interval(metric.intervals.get(statistic, ())) or "-"
        rows.append([metric.title, *values, interval])
    headings = [name.replace("within_", "within ") for name in computed]
    print_table(["metric", *headings, f"95% interval of {statistic}"], rows)


def _print_comparisons(result: "CorrelateResult") -> None:
    """Print, for each pair of metrics, the difference in agreement and its p-values.

    Both tests are one-sided. Williams's applies only to Pearson's correlation without grouping.
    """
    titles = {metric.metric: metric.title for metric in result.metrics}
    statistic = result.comparisons[0].statistic
    rows = [
        [
            titles[pair.better],
            titles[pair.worse],
            pair.delta,
            clamp_p_value(pair.permutation_p),
            clamp_p_value(pair.williams_p),
        ]
        for pair in result.comparisons
    ]
    print_table(["better", "worse", f"{statistic} difference", "permutation p", "Williams p"], rows)
