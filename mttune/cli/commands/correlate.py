"""`mttune correlate`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import mttune
from mttune.cli import judgment_options as judged
from mttune.cli import options
from mttune.cli.output import print_inputs, print_json, print_table, shown_p, span
from mttune.corpus.read_options import JudgmentTextKeywords

if TYPE_CHECKING:
    from mttune.fitting.correlation import CorrelateResult


@options.with_reading_flags
def command(
    judgments: judged.File,
    metrics: options.MetricSpecs = None,
    statistic: judged.Statistic = "pearson",
    level: judged.Level = None,
    group_by: judged.GroupBy = None,
    samples: Annotated[
        int, Option(min=0, metavar="N", help="Draws for intervals and permutation tests.")
    ] = 1000,
    hypotheses: judged.Hypotheses = None,
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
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
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Measure how well metrics agree with human judgments."""
    given = options.for_library(
        locals(), metrics=metrics or (), columns=judged.column_choices(columns)
    )
    result = mttune.correlate(**given)
    if as_json:
        print_json(result)
        return
    _print_agreement(result, statistic.lower().replace("-", "_"))
    if result.comparisons:
        titles = {each.metric: each.title for each in result.metrics}
        print()
        rows = [
            [
                titles[pair.better],
                titles[pair.worse],
                pair.delta,
                shown_p(pair.permutation_p),
                shown_p(pair.williams_p),
            ]
            for pair in result.comparisons
        ]
        print_table(
            [
                "better",
                "worse",
                f"{result.comparisons[0].statistic} lead",
                "permutation p",
                "Williams p",
            ],
            rows,
        )
    if details:
        print("", *(each.signature for each in result.metrics), sep="\n")
    print_inputs(result.inputs)


def _print_agreement(result: "CorrelateResult", statistic: str) -> None:
    from mttune.stats.agreement import STATISTICS

    grouping = "" if result.group_by == "none" else f", compared within each {result.group_by}"
    print(f"{result.points:,} {'row' if result.level == 'segment' else result.level}s{grouping}\n")
    known = (*STATISTICS, "within_segments")
    shown = [
        name for name in known if any(getattr(each, name) is not None for each in result.metrics)
    ]
    rows = [
        [
            each.title,
            *(getattr(each, name) for name in shown),
            span(each.intervals.get(statistic, ())) or "-",
        ]
        for each in [*result.metrics, *filter(None, [result.length])]
    ]
    print_table(
        [
            "metric",
            *(name.replace("within_", "within ") for name in shown),
            f"95% interval of {statistic}",
        ],
        rows,
    )
