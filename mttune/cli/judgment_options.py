"""Options that `fit` and `correlate` share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mttune.errors import InputError

File = Annotated[
    Path, Argument(metavar="JUDGMENTS", help="Human scores: a table or spreadsheet, or one a line.")
]
Hypotheses = Annotated[
    list[Path] | None,
    Option(
        "--hyp",
        metavar="HYP",
        help="Translations that JUDGMENTS lacks: a file, one a system, or their folder.",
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
        help="Say which column is the score, hypothesis, reference, system...",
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
    bool, Option("--harmonic-mean", help="Score by the harmonic mean of adequacy and fluency.")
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
        help="What metrics are judged by: pearson, spearman, kendall, accuracy, soft-accuracy, best, worst or both.",
    ),
]
Level = Annotated[
    str | None,
    Option("--level", metavar="LEVEL", help="segment (the default), document or system."),
]
GroupBy = Annotated[
    str | None,
    Option(
        "--group-by", metavar="GROUP", help="Compare only within each segment or system, or none."
    ),
]


def column_choices(words: list[str] | None) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for word in words or ():
        role, equals, name = word.partition("=")
        if not equals or role.strip() in chosen:
            raise InputError(
                f"--column {word}: write each role once, as in score=z_mean or reference=ref,ref2"
            )
        chosen[role.strip()] = name.strip()
    return chosen
