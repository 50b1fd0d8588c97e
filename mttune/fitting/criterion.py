"""The criterion of agreement between a metric and human judgments, and the scores that it compares.

A row of the judgments is one rated translation of a segment. `judgments.system_level` means that
people scored only whole systems. A point is what the statistic compares: a row, or the mean of a
document's or a system's rows. A unit is what the bootstrap resamples, such as a document; an
`Agreement` calls it a cluster. Where the human scores are ranks, `judgments.rankings` says which
ranking each row is from, and is otherwise None. `judgments.corpus.origin` names the file.

A metric's agreement is reported beside two controls, which are also here: the agreement of length
alone, and the metric's agreement among the translations of one segment.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.corpus.tokens import word_counts
from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import Metric, distinct_rows
from mttune.stats.agreement import BEST_WORST_STATISTICS, CORRELATIONS, STATISTICS, Agreement
from mttune.support.arrays import Floats, Ints, label_ids
from mttune.validation.intervals import resampling_units
from mttune.validation.units import MIN_UNITS, Units

AUTO_GROUPING = "auto"  # as a grouping: by segment, if most segments have several translations

_LEVELS = ("segment", "document", "system")
_GROUPINGS = ("none", "segment", "system")
_MIN_POINTS = 3  # for a correlation
_MIN_COMPARABLE_SEGMENTS = 20  # with several translations each, for agreement within segments


@dataclass(frozen=True)
class Criterion:
    """How agreement with people is measured."""

    statistic: str  # one of STATISTICS, such as "pearson"
    level: str  # what a point is: "segment", "document" or "system"
    group_by: str  # compare points only within each "segment" or "system"; "none" pools them

    @classmethod
    def from_options(
        cls, judgments: Judgments, statistic: str, level: str | None, group_by: str | None
    ) -> Self:
        """Return the criterion for the user's options, or raise InputError if they are invalid.

        An option that is None gets the default for these judgments and this statistic.
        """
        statistic = statistic.lower().replace("-", "_")
        if level is None:
            needs_systems = judgments.system_level or statistic == "soft_accuracy"
            level = "system" if needs_systems else "segment"
        if group_by is None or group_by == AUTO_GROUPING:
            by_segment = judgments.rankings is not None or statistic in BEST_WORST_STATISTICS
            if group_by == AUTO_GROUPING and can_compare_within_segments(judgments):
                by_segment = True
            group_by = "segment" if by_segment and level == "segment" else "none"

        criterion = cls(statistic, level, group_by)
        criterion._check_options(judgments)
        return criterion

    def _check_options(self, judgments: Judgments) -> None:
        """Raise InputError if an option is unknown, or conflicts with another or with the data."""
        if self.statistic not in STATISTICS:
            raise unknown_name_error("statistic", self.statistic, STATISTICS)
        if self.level not in _LEVELS:
            raise unknown_name_error("level", self.level, _LEVELS)
        if self.group_by not in _GROUPINGS:
            raise unknown_name_error("grouping", self.group_by, _GROUPINGS)

        if self.level != "segment" and self.group_by != "none":
            raise InputError("--group-by is for segment level only")
        if judgments.system_level and self.level != "system":
            raise InputError(
                f"{judgments.corpus.origin} scores whole systems, so it has no {self.level} level"
            )
        if self.statistic not in self.available_statistics(judgments):
            if self.statistic in BEST_WORST_STATISTICS:
                needs = "--group-by segment"
            else:
                needs = "--level system and scores of single segments"
            raise InputError(f"the statistic {self.statistic} needs {needs}")

    def __str__(self) -> str:
        """Return a phrase such as "system-level pearson" or "kendall by segment"."""
        level = "" if self.level == "segment" else f"{self.level}-level "
        grouping = "" if self.group_by == "none" else f" by {self.group_by}"
        return level + self.statistic + grouping

    def available_statistics(self, judgments: Judgments) -> list[str]:
        """Return the names of the statistics that can be computed at this level and grouping.

        Soft accuracy tests pairs of systems on their segments' scores. The best and worst
        statistics ask whether a metric picks people's best or worst translation of a segment.
        """
        names = [*CORRELATIONS, "accuracy"]
        if self.level == "system" and not judgments.system_level:
            names.append("soft_accuracy")
        if self.group_by == "segment":
            names.extend(BEST_WORST_STATISTICS)
        return names

    def units(self, judgments: Judgments, *, for_fitting: bool = False) -> Units:
        """Return the units to resample: documents, blocks of neighbouring segments, or systems.

        `for_fitting` makes them systems at system level, since a metric that is fitted to systems'
        means has to be tested on other systems.
        """
        if judgments.system_level:  # there is one score for each system, not for each row
            return Units("system", np.unique(_system_numbers(judgments)))
        if for_fitting and self.level == "system":
            return Units("system", _system_numbers(judgments))
        return Units.of_corpus(judgments.corpus).of_rows(judgments.segments)

    def units_or_blocks(self, judgments: Judgments) -> Units:
        """Return the units to resample, with blocks of segments in place of too few documents."""
        units = self.units(judgments)
        if units.kind == "document" and units.count < MIN_UNITS and self.level != "document":
            # A block is a run of neighbouring segments. The repeats of a source stay together.
            return Units.of_blocks(units.by_sentence().numbers)
        return units

    def agreement(self, judgments: Judgments, units: Units) -> Agreement:
        """Return a callable that measures a metric's scores against these judgments.

        Its bootstrap resamples `units`. Raise InputError if the judgments have too few points, or
        do not vary.
        """
        if judgments.system_level:
            systems, first_rows = np.unique(_system_numbers(judgments), return_index=True)
            agreement = Agreement(
                statistic=self.statistic,
                level="system",
                human=judgments.human[first_rows],
                points=systems,
                groups=np.zeros_like(systems),
                clusters=systems,
            )
        else:
            agreement = Agreement(
                statistic=self.statistic,
                level=self.level,
                human=judgments.human,
                points=self._point_numbers(judgments),
                groups=self._group_numbers(judgments),
                # The units, or the single rows if there is only one unit.
                clusters=resampling_units(units).numbers,
                segments=label_ids(judgments.segments.tolist()),
            )
        self._check_can_correlate(agreement, judgments.corpus.origin)
        return agreement

    def _point_numbers(self, judgments: Judgments) -> Ints:
        """Return each row's point. At document level, each system's document is a point."""
        if self.level == "segment":
            return np.arange(len(judgments))
        if self.level == "system":
            return _system_numbers(judgments)
        corpus = judgments.corpus
        if corpus.docs is None:
            raise InputError(
                f"{corpus.origin} has no document column; name it, or give ids with --docs"
            )
        docs = judgments.by_row(corpus.docs)
        return label_ids(zip(docs, judgments.systems or docs, strict=True))

    def _group_numbers(self, judgments: Judgments) -> Ints:
        """Return each row's group under `group_by`. Any rankings take the place of segments."""
        if self.group_by == "segment":
            return label_ids(judgments.rankings or judgments.segments.tolist())
        if self.group_by == "system":
            return _system_numbers(judgments)
        return np.zeros(len(judgments), np.int64)

    def _check_can_correlate(self, agreement: Agreement, file_name: str) -> None:
        """Raise InputError if there are too few points, or the human scores are constant."""
        if agreement.point_count < _MIN_POINTS:
            point_name = "row" if self.level == "segment" else self.level
            raise InputError(
                f"{file_name}: too few {point_name}s to correlate ({agreement.point_count});"
                f" it takes {_MIN_POINTS} or more"
            )
        # These are centred within each group, so they are all 0 if no group's scores vary.
        if not agreement.normalised_human.any():
            within = "" if self.group_by == "none" else f" within any {self.group_by}"
            raise InputError(
                f"{file_name}: the human scores do not vary{within},"
                " so nothing can correlate with them"
            )


def can_compare_within_segments(judgments: Judgments) -> bool:
    """Return whether most rows are of segments with several translations whose scores differ."""
    if judgments.system_level:
        return False
    text_counts = _distinct_counts(judgments.segments, judgments.hypotheses)
    score_counts = _distinct_counts(judgments.segments, judgments.human.tolist())
    comparable = [
        segment for segment in text_counts if text_counts[segment] > 1 and score_counts[segment] > 1
    ]
    row_count = int(np.count_nonzero(np.isin(judgments.segments, comparable)))
    return len(comparable) >= _MIN_COMPARABLE_SEGMENTS and 2 * row_count > len(judgments)


def _distinct_counts(segments: Ints, values: Sequence[Hashable]) -> Counter[int]:
    """Return, for each segment, how many distinct values its rows have."""
    distinct_pairs = set(zip(segments.tolist(), values, strict=True))
    return Counter(segment for segment, _ in distinct_pairs)


def _system_numbers(judgments: Judgments) -> Ints:
    """Return each row's system as 0, 1, 2... Raise InputError if the rows name no system."""
    if judgments.systems is None:
        raise InputError(
            f"{judgments.corpus.origin} has no system column; name it with --column system=NAME"
        )
    return label_ids(judgments.systems)


def prepare_metric(metric: Metric, judgments: Judgments) -> Metric:
    """Return the metric with its automatic settings decided for the judgments' corpus.

    Raise InputError if it cannot score without references, and there are none.
    """
    corpus = judgments.corpus
    if "references" in metric.needs and not corpus.has_references:
        raise InputError(
            f"{metric.name} needs references, and {corpus.origin} has no column of them;"
            " name it with --column reference=NAME, or give a file with -r"
        )
    return metric.prepare(corpus)


def metric_scores(metric: Metric, judgments: Judgments, *, for_fitting: bool = False) -> Floats:
    """Return a prepared metric's score of each row, signed so that higher is better.

    Where people scored only whole systems, return each system's corpus score. `for_fitting`
    analyses the text as a fit does, in a form that serves any values of the metric's weights.
    """
    # Each distinct translation is analysed once.
    texts, segments, text_of_row = distinct_rows(judgments.hypotheses, judgments.segments)
    # Evidence is the metric's analysis of the text, from which it computes each row's statistics.
    analyse = metric.evidence_for_fitting if for_fitting else metric.evidence
    statistics = metric.statistics(analyse(judgments.corpus, texts, segments))[text_of_row]
    if not judgments.system_level:
        return metric.sign * metric.segment_scores(statistics)

    systems = _system_numbers(judgments)
    totals = np.zeros((int(systems.max()) + 1, statistics.shape[1]))
    np.add.at(totals, systems, statistics)
    return metric.sign * metric.score(totals)


def _row_lengths(judgments: Judgments, criterion: Criterion) -> Floats:
    """Return the number of words in each row's first reference, or else in its source.

    Within a segment and between systems, only the translation's length differs, so that is used.
    """
    corpus = judgments.corpus
    texts = corpus.sources
    if corpus.has_references:
        texts = [references[0] for references in corpus.references]
    if texts is None or criterion.group_by == "segment" or criterion.level == "system":
        return word_counts(judgments.hypotheses)
    return word_counts(texts)[judgments.segments]


def length_scores(
    judgments: Judgments, criterion: Criterion, agreement: Agreement
) -> Floats | None:
    """Return each row's length as a metric, with the sign that correlates positively with people.

    The result is None if only systems were scored, or if length has no correlation at all.
    """
    if judgments.system_level:
        return None
    lengths = _row_lengths(judgments, criterion)
    # The dot product of normalised scores is their Pearson correlation, averaged over the groups.
    correlation = float(agreement.normalised(lengths) @ agreement.normalised_human)
    if correlation == 0:
        return None
    return np.asarray(np.sign(correlation) * lengths)


def residuals_after_length(values: Floats, lengths: Floats) -> Floats:
    """Return the residuals of a least-squares regression of `values` on length and log length."""
    predictors = np.column_stack([np.ones(len(lengths)), lengths, np.log1p(lengths)])
    coefficients = np.linalg.lstsq(predictors, values)[0]
    return np.asarray(values - predictors @ coefficients)


def agreement_within_segments(
    judgments: Judgments, criterion: Criterion, units: Units
) -> Agreement | None:
    """Return the same statistic among each segment's translations, which is what tuning compares.

    The result is None if the criterion is not at segment level, or already groups by segment, or
    if too few segments have several translations.
    """
    if criterion.level != "segment" or criterion.group_by == "segment":
        return None
    if not can_compare_within_segments(judgments):
        return None
    return replace(criterion, group_by="segment").agreement(judgments, units)
