"""The Typer options that `fit` and `correlate` share, which say how to use human judgments."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mttune.errors import InputError

Judgments = Annotated[
    Path,
    Argument(
        metavar="JUDGMENTS",
        help="Human scores: a table, a spreadsheet, or a file with one score per line.",
    ),
]
Hypotheses = Annotated[
    list[Path] | None,
    Option(
        "--hyp",
        metavar="HYP",
        help="The rated translations, if JUDGMENTS lacks them: one file, a file for each"
        " system, or a folder of those.",
    ),
]
ReferenceSystem = Annotated[
    str | None,
    Option(
        "--ref-system", metavar="NAME", help="Use this rated system's translations as references."
    ),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="ROLE=NAME",
        help="Name the column for a role, such as score, hypothesis, reference or system."
        " Repeat for several.",
    ),
]
LowerIsBetter = Annotated[bool, Option("--lower-is-better", help="A lower human score is better.")]
HigherIsBetter = Annotated[
    bool,
    Option(
        "--higher-is-better", help="A higher human score is better, even if the metrics disagree."
    ),
]
HarmonicMean = Annotated[
    bool,
    Option(
        "--harmonic-mean", help="Use the harmonic mean of adequacy and fluency as the human score."
    ),
]
Standardize = Annotated[
    bool, Option("--standardize", help="Turn each annotator's scores into z-scores.")
]
Average = Annotated[bool, Option("--average", help="Average repeated ratings of one translation.")]
Statistic = Annotated[
    str,
    Option(
        "--statistic",
        metavar="NAME",
        help="The measure of agreement: pearson, spearman, kendall, accuracy (pairwise) or"
        " soft-accuracy; or how often a metric picks the humans' best translation,"
        " their worst, or both.",
    ),
]
Level = Annotated[
    str | None,
    Option(
        "--level",
        metavar="LEVEL",
        help="The level to correlate at: segment (the default), document or system.",
    ),
]
GroupBy = Annotated[
    str | None,
    Option(
        "--group-by",
        metavar="GROUP",
        help="Measure agreement within each `segment` or each `system`, and average it."
        " `none` pools all rows.",
    ),
]


def parse_columns(assignments: list[str] | None) -> dict[str, str]:
    """Parse the values of `--column ROLE=NAME` into a dictionary of column names by role."""
    columns: dict[str, str] = {}
    for assignment in assignments or ():
        role, equals_sign, name = assignment.partition("=")
        if not equals_sign or role.strip() in columns:
            raise InputError(
                f"--column {assignment}: write each role once,"
                " as in score=z_mean or reference=ref,ref2"
            )
        columns[role.strip()] = name.strip()
    return columns
