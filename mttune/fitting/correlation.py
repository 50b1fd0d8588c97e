"""`correlate`: how well metrics agree with human scores, by the WMT metrics task's statistics.

A row of the judgments is one rated translation. A point is what a statistic compares: a row, or the
mean of a document's or a system's rows. An `Agreement` holds the human scores and one statistic,
and is called with a metric's scores. A unit is a set of rows that the bootstrap resamples together,
such as a document. Metrics are known by their labels, and their scores of the rows are signed so
that higher is better. The result's fields are also the keys of its JSON.
"""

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
    agreement_within_segments,
    length_scores,
    metric_scores,
    prepare_metric,
)
from mttune.fitting.direction import check_score_direction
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
from mttune.support.tables import data_frame, short_repr
from mttune.validation.intervals import Interval, estimate_interval
from mttune.validation.units import Units

if TYPE_CHECKING:
    import pandas as pd

_LENGTH_LABEL = "length alone"  # a count of words, which is measured as a control


@dataclass(frozen=True)
class MetricAgreement:
    """One metric's agreement with people, by each statistic; None where one does not apply.

    Higher is better agreement, even for a metric whose own score is a cost.
    """

    metric: str  # its label
    signature: str
    intervals: dict[str, tuple[float, float]]  # 95%, by statistic
    pearson: float | None = None
    spearman: float | None = None
    kendall: float | None = None  # tau-b
    accuracy: float | None = None  # the share of pairs of points that are ordered as by people
    soft_accuracy: float | None = None  # the same for systems, allowing for significance
    # How often the metric picks people's best translation of a segment, their worst, and both.
    best: float | None = None
    worst: float | None = None
    both: float | None = None
    # The chosen statistic among each segment's translations, where segments have several.
    within_segments: float | None = None
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name


@dataclass(frozen=True)
class MetricComparison:
    """One-sided tests of whether the metric `better` agrees more with people than `worse` does."""

    better: str
    worse: str
    statistic: str
    delta: float  # the better metric's lead in that statistic
    permutation_p: float | None  # None if no samples were asked for
    williams_p: float | None  # only for Pearson's correlation without grouping


@dataclass(frozen=True)
class CorrelateResult:
    """Each metric's agreement with people, and the tests between each pair of metrics."""

    level: str  # what a point is: "segment", "document" or "system"
    group_by: str  # points were compared within each "segment" or "system"; "none" pools them
    points: int  # the number of rows, documents or systems that were compared
    dropped: int  # the number of rows without a score, or without text
    metrics: list[MetricAgreement]
    comparisons: list[MetricComparison]
    # How the input files that are not plain text were read.
    inputs: list[InputFile] = field(default_factory=list)
    length: MetricAgreement | None = None  # the agreement of a count of words, as a control

    def __repr__(self) -> str:
        values = ", ".join(f"{entry.metric} {entry.pearson or 0:.3f}" for entry in self.metrics)
        return short_repr(self, f"Pearson over {self.points:,} points: {values}")

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas table with a row for each metric, and the statistics that apply."""
        columns = ("metric", *STATISTICS)
        rows = [{column: getattr(entry, column) for column in columns} for entry in self.metrics]
        return data_frame(rows).dropna(axis="columns", how="all")


@dataclass
class _Estimates:
    """One metric's figures, by the statistic's name. An undefined statistic is left out."""

    values: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, Interval] = field(default_factory=dict)

    def as_result(self, label: str, signature: str, title: str) -> MetricAgreement:
        """Return these figures as a metric's entry in the result. Each statistic names a field."""
        return MetricAgreement(
            metric=label, signature=signature, intervals=self.intervals, title=title, **self.values
        )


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
    statistic: what the metrics are tested on: "pearson", "spearman", "kendall", "accuracy",
        "soft-accuracy", "best", "worst" or "both".
    level: what one point is: a "segment", a "document" or a "system".
    group_by: compare points only within each "segment" or "system", or all together with "none".
    samples: draws for the intervals and the permutation tests; 0 leaves them out.
    seed: the seed of those draws.
    hypotheses: the rated translations, where `judgments` lacks them: a file, one for each system,
        or their folder.
    references, sources, docs: the references, source text and document ids, where `judgments` lacks
        them.
    reference_system: a rated system whose translations serve as the references.
    columns: a column's name for each role that is not recognised, such as {"score": "Note"}.
    lower_is_better: a lower human score is better, as for error counts.
    higher_is_better: a higher one is. With neither, scores that seem to be reversed are refused.
    harmonic_mean: score by the harmonic mean of adequacy and fluency.
    standardize: turn each annotator's scores into z-scores.
    average: average repeated ratings of one translation.
    lang, encoding, join_subwords, raw_text, blank_unchanged, pair_by: how text is read, as for
        `score`.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    if samples < 0:
        raise InputError(f"samples must be 0 or more, not {samples}")
    loaded = load_metrics(metrics, trust_code=trust_code)
    rated = read_judgments(judgments, **reading)
    criterion = Criterion.from_options(rated, statistic, level, group_by)
    units = criterion.units_or_blocks(rated)
    if samples and units.kind != criterion.units(rated).kind:
        notice(
            "there are too few documents to resample,"
            " so intervals and tests apply only to these documents"
        )
    agreement = criterion.agreement(rated, units)

    # Score the rows with each metric, and with length alone.
    prepared = {label: prepare_metric(metric, rated) for label, metric in loaded.items()}
    scores = {label: metric_scores(metric, rated) for label, metric in prepared.items()}
    scores = _drop_constant_metrics(scores, agreement)
    # Refuse human scores that seem to be reversed, unless the user stated their direction.
    check_score_direction(rated, criterion.level, scores, reading)
    scores_and_length = dict(scores)
    lengths = length_scores(rated, criterion, agreement)
    if lengths is not None:
        scores_and_length[_LENGTH_LABEL] = lengths

    # Estimate every statistic that applies, and not only the chosen one.
    statistics = criterion.available_statistics(rated)
    agreements = {name: replace(agreement, statistic=name) for name in statistics}
    by_segment = agreement_within_segments(rated, criterion, units)
    if by_segment is not None:
        agreements["within_segments"] = by_segment
    estimates = _estimate_statistics(agreements, scores_and_length, units, samples, seed)

    entries = []
    for label, metric in prepared.items():
        figures = estimates.get(label, _Estimates())  # a constant metric has none
        signature = metric.signature(rated.corpus)
        entries.append(figures.as_result(label, signature, title_of(label, metric)))
    length_entry = None
    if lengths is not None:
        figures = estimates[_LENGTH_LABEL]
        length_entry = figures.as_result(_LENGTH_LABEL, signature="", title=_LENGTH_LABEL)

    return CorrelateResult(
        level=criterion.level,
        group_by=criterion.group_by,
        points=agreement.point_count,
        dropped=rated.dropped,
        metrics=entries,
        comparisons=_test_pairs(agreement, scores, estimates, samples, seed),
        inputs=list(rated.corpus.provenance.inputs),
        length=length_entry,
    )


def _drop_constant_metrics(scores: Mapping[str, Floats], agreement: Agreement) -> dict[str, Floats]:
    """Return the scores of the metrics whose scores vary, with a notice about any others.

    Raise InputError if no metric's do.
    """
    # `normalised` centres the scores within each group, so constant scores become all 0.
    constant = [label for label in scores if not agreement.normalised(scores[label]).any()]
    labels = ", ".join(constant)
    message = f"{labels}: the scores do not vary, so they cannot correlate with anything"
    if len(constant) == len(scores):
        raise InputError(message)
    if constant:
        notice(message)
    return {label: scores[label] for label in scores if label not in constant}


def _estimate_statistics(
    agreements: Mapping[str, Agreement],
    scores: Mapping[str, Floats],
    units: Units,
    samples: int,
    seed: int,
) -> dict[str, _Estimates]:
    """Return, by metric, the value and the bootstrap interval of each statistic in `agreements`.

    `agreements` is by the statistic's name, and `scores` by the metric's label. With 0 `samples`,
    there are no intervals.
    """
    estimates = {label: _Estimates() for label in scores}
    for statistic, agreement in agreements.items():
        all_draws = bootstrap_agreement(agreement, list(scores.values()), samples, seed)
        for label, draws in zip(scores, all_draws.T, strict=True):
            value = agreement(scores[label])
            if np.isnan(value):
                continue
            estimates[label].values[statistic] = value

            defined_draws = draws[~np.isnan(draws)]
            if defined_draws.size:
                # The interval is widened for few units, which can take it beyond ±1.
                low, high = estimate_interval(value, defined_draws, units)
                estimates[label].intervals[statistic] = (max(low, -1.0), min(high, 1.0))
    return estimates


def _test_pairs(
    agreement: Agreement,
    scores: Mapping[str, Floats],
    estimates: Mapping[str, _Estimates],
    samples: int,
    seed: int,
) -> list[MetricComparison]:
    """Test each pair of metrics for which the chosen statistic is defined, the best ones first."""
    statistic = agreement.statistic
    values = {}
    for label in scores:
        if statistic in estimates[label].values:
            values[label] = estimates[label].values[statistic]
    best_first = sorted(values, key=lambda label: -values[label])
    pairs = list(combinations(best_first, 2))

    # Williams's test needs one correlation over all the points, which are then all in group 0.
    is_pooled_pearson = statistic == "pearson" and not agreement.groups.any()
    comparisons = []
    for done, (better, worse) in enumerate(pairs, 1):
        permutation = None
        if samples:
            permutation = permutation_p(agreement, scores[better], scores[worse], samples, seed)
        williams = None
        if is_pooled_pearson:
            williams = williams_p(
                human=agreement.point_values(agreement.human),
                better=agreement.point_values(scores[better]),
                worse=agreement.point_values(scores[worse]),
            )
        comparisons.append(
            MetricComparison(
                better=better,
                worse=worse,
                statistic=statistic,
                delta=values[better] - values[worse],
                permutation_p=permutation,
                williams_p=williams,
            )
        )
        progress("testing pairs of metrics", done, len(pairs))
    return comparisons
