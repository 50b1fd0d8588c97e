"""How well metrics agree with people, measured as the WMT metrics task does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING, Unpack

import numpy as np

from mttune.corpus.judgments.reading import JudgmentKeywords, JudgmentSource, read_judgments
from mttune.corpus.testset import InputFile
from mttune.errors import InputError
from mttune.fitting.criterion import (
    Criterion,
    length_scores,
    metric_scores,
    prepared_for,
    within_segments,
)
from mttune.fitting.direction import check_direction
from mttune.metrics.base import title_of
from mttune.metrics.specs import MetricSpec, load_metrics
from mttune.stats.agreement import (
    STATISTICS,
    Agreement,
    bootstrap_agreement,
    permutation_p,
    williams_p,
)
from mttune.support.arrays import Floats
from mttune.support.messages import notice, progress
from mttune.support.tables import frame, short_repr
from mttune.validation.intervals import Interval, estimate_interval

if TYPE_CHECKING:
    import pandas as pd

_LENGTH = "length alone"


@dataclass(frozen=True)
class MetricAgreement:
    """Higher is better agreement, whichever way the metric points. What does not apply is None."""

    metric: str
    signature: str
    intervals: dict[str, tuple[float, float]]  # 95%, by statistic
    pearson: float | None = None
    spearman: float | None = None
    kendall: float | None = None
    accuracy: float | None = None
    soft_accuracy: float | None = None
    best: float | None = None
    worst: float | None = None
    both: float | None = None
    within_segments: float | None = (
        None  # the chosen statistic among each segment's translations, where it has several
    )
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name


@dataclass(frozen=True)
class MetricComparison:
    """Both tests are one-sided. Williams's is for a Pearson correlation without grouping."""

    better: str
    worse: str
    statistic: str
    delta: float
    permutation_p: float | None
    williams_p: float | None


@dataclass(frozen=True)
class CorrelateResult:
    level: str
    group_by: str
    points: int  # the rows, documents or systems that were compared
    dropped: int  # rows without a score, or without text
    metrics: list[MetricAgreement]
    comparisons: list[MetricComparison]
    inputs: list[InputFile] = field(
        default_factory=list
    )  # how files that are not plain text were read
    length: MetricAgreement | None = None  # of a count of words, as a baseline

    def __repr__(self) -> str:
        values = ", ".join(f"{each.metric} {each.pearson or 0:.3f}" for each in self.metrics)
        return short_repr(self, f"Pearson over {self.points:,} points: {values}")

    def to_frame(self) -> "pd.DataFrame":
        """One row for each metric."""
        rows = [
            {name: getattr(each, name) for name in ("metric", *STATISTICS)} for each in self.metrics
        ]
        return frame(rows).dropna(axis="columns", how="all")


def correlate(
    judgments: JudgmentSource,
    metrics: MetricSpec | Sequence[MetricSpec],
    *,
    statistic: str = "pearson",
    level: str | None = None,
    group_by: str | None = None,
    samples: int = 1000,
    seed: int = 0,
    trust_code: bool = False,
    **reading: Unpack[JudgmentKeywords],
) -> CorrelateResult:
    """Measure each metric's agreement with human judgments, and test each pair of metrics.

    judgments: human scores: a table, a spreadsheet, a data frame, or a file with one score a line.
    metrics: specs, fitted metrics or functions.
    statistic: what the metrics are tested on: "pearson", "spearman", "kendall", "accuracy", "soft-accuracy", "best",
        "worst" or "both".
    level: what one point is: a "segment", a "document" or a "system".
    group_by: compare points only within each "segment" or "system", or all together with "none".
    samples: draws for the intervals and the permutation tests; 0 leaves them out.
    seed: of those draws.
    hypotheses: the rated translations, where `judgments` lacks them: a file, one for each system, or their folder.
    references, sources, docs: the references, source text and document ids, where `judgments` lacks them.
    reference_system: a rated system whose translations serve as the references.
    columns: a column's name for each role that is not recognised, such as {"score": "Note"}.
    lower_is_better: a lower human score is better, as for error counts.
    higher_is_better: a higher one is. With neither, scores that seem to run the wrong way are refused.
    harmonic_mean: score by the harmonic mean of adequacy and fluency.
    standardize: turn each annotator's scores into z-scores.
    average: average repeated ratings of one translation.
    lang, encoding, join_subwords, raw_text, blank_unchanged, pair_by: how text is read, as for `score`.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    if samples < 0:
        raise InputError(f"samples must be 0 or more, not {samples}")
    chosen = load_metrics(metrics, trust_code=trust_code)
    rated = read_judgments(judgments, **reading)
    criterion = Criterion.asked(rated, statistic, level, group_by)
    units = criterion.ample_units(rated)
    if samples and units.kind != criterion.units(rated).kind:
        notice(
            "there are too few documents to resample, so intervals and tests speak of these documents only"
        )
    agreement = criterion.agreement(rated, units)
    prepared = {label: prepared_for(metric, rated) for label, metric in chosen.items()}
    scores = _varying(
        {label: metric_scores(metric, rated) for label, metric in prepared.items()}, agreement
    )
    check_direction(rated, criterion.level, scores, reading)
    lengths = length_scores(rated, criterion, agreement)
    measured = scores | ({} if lengths is None else {_LENGTH: lengths})
    values: dict[str, dict[str, float]] = {label: {} for label in [*chosen, _LENGTH]}
    intervals: dict[str, dict[str, tuple[float, float]]] = {label: {} for label in values}
    wanted = {name: replace(agreement, statistic=name) for name in criterion.statistics(rated)}
    wanted |= (
        {"within_segments": within} if (within := within_segments(rated, criterion, units)) else {}
    )
    for name, each in wanted.items():
        for label, draws in zip(
            measured,
            bootstrap_agreement(each, list(measured.values()), samples, seed).T,
            strict=True,
        ):
            if not np.isnan(value := each(measured[label])):
                values[label][name] = value
                if (defined := draws[~np.isnan(draws)]).size:
                    intervals[label][name] = _within_range(estimate_interval(value, defined, units))
    name = criterion.statistic
    tested = {
        label: found[name] for label, found in values.items() if name in found and label in scores
    }
    return CorrelateResult(
        criterion.level,
        criterion.group_by,
        int(agreement.units.max()) + 1,
        rated.dropped,
        [
            MetricAgreement(
                label,
                metric.signature(rated.corpus),
                intervals[label],
                title=title_of(label, metric),
                **values[label],
            )
            for label, metric in prepared.items()
        ],
        _comparisons(agreement, scores, tested, samples, seed),
        list(rated.corpus.provenance.inputs),
        None
        if lengths is None
        else MetricAgreement(_LENGTH, "", intervals[_LENGTH], title=_LENGTH, **values[_LENGTH]),
    )


def _within_range(interval: Interval) -> Interval:
    return max(interval[0], -1.0), min(interval[1], 1.0)


def _varying(scores: Mapping[str, Floats], agreement: Agreement) -> dict[str, Floats]:
    """The metrics that can be correlated at all."""
    constant = [label for label in scores if not agreement.direction(scores[label]).any()]
    message = (
        f"{', '.join(constant)}: the scores do not vary, so they cannot correlate with anything"
    )
    if len(constant) == len(scores):
        raise InputError(message)
    if constant:
        notice(message)
    return {label: scores[label] for label in scores if label not in constant}


def _comparisons(
    agreement: Agreement,
    scores: Mapping[str, Floats],
    values: Mapping[str, float],
    samples: int,
    seed: int,
) -> list[MetricComparison]:
    pairs = list(combinations(sorted(values, key=lambda label: -values[label]), 2))
    plain_pearson = agreement.statistic == "pearson" and not agreement.groups.any()
    comparisons = []
    for done, (better, worse) in enumerate(pairs, 1):
        sides = scores[better], scores[worse]
        permuted = permutation_p(agreement, *sides, samples, seed) if samples else None
        williams = (
            williams_p(*map(agreement.at_level, (agreement.human, *sides)))
            if plain_pearson
            else None
        )
        lead = values[better] - values[worse]
        comparisons.append(
            MetricComparison(better, worse, agreement.statistic, lead, permuted, williams)
        )
        progress("testing pairs of metrics", done, len(pairs))
    return comparisons
