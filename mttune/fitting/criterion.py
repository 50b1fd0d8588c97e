"""From judgments and the user's options to the statistic of agreement that they ask for.

A metric's agreement must be seen beside two baselines: that of length alone, and its own within segments.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.corpus.tokens import word_counts
from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric, distinct_rows
from mttune.stats.agreement import CORRELATIONS, PICKS, STATISTICS, Agreement
from mttune.support.arrays import Floats, Ints, number_labels
from mttune.validation.intervals import resampling_units
from mttune.validation.units import FEWEST_UNITS, Units

_LEVELS = ("segment", "document", "system")
_GROUPINGS = ("none", "segment", "system")
_FEWEST_POINTS = 3
_FEWEST_SEGMENTS_WITH_RIVALS = 20
WHERE_POSSIBLE = "auto"  # as a grouping: by segment, if the data has several outputs for each


@dataclass(frozen=True)
class Criterion:
    statistic: str
    level: str
    group_by: str

    @classmethod
    def asked(
        cls, judgments: Judgments, statistic: str, level: str | None, group_by: str | None
    ) -> Self:
        """Options that are None are settled by the kind of judgments, and by what the statistic needs."""
        statistic = statistic.lower().replace("-", "_")
        if level is None:
            level = (
                "system" if judgments.system_level or statistic == "soft_accuracy" else "segment"
            )
        if group_by in (None, WHERE_POSSIBLE):
            within_segments = judgments.rankings is not None or statistic in PICKS
            within_segments |= group_by == WHERE_POSSIBLE and has_rival_outputs(judgments)
            group_by = "segment" if within_segments and level == "segment" else "none"
        for what, value, known in [
            ("statistic", statistic, STATISTICS),
            ("level", level, _LEVELS),
            ("grouping", group_by, _GROUPINGS),
        ]:
            if value not in known:
                raise unknown(what, value, known)
        if level != "segment" and group_by != "none":
            raise InputError("--group-by is for segment level only")
        if judgments.system_level and level != "system":
            raise InputError(
                f"{judgments.corpus.origin} scores whole systems, so it has no {level} level"
            )
        criterion = cls(statistic, level, group_by or "none")
        if statistic not in criterion.statistics(judgments):
            needs = (
                "--group-by segment"
                if statistic in PICKS
                else "--level system and scores of single segments"
            )
            raise InputError(f"the statistic {statistic} needs {needs}")
        return criterion

    def __str__(self) -> str:
        level = "" if self.level == "segment" else f"{self.level}-level "
        return level + self.statistic + ("" if self.group_by == "none" else f" by {self.group_by}")

    def statistics(self, judgments: Judgments) -> list[str]:
        """All that can be found at this level and grouping."""
        soft = ["soft_accuracy"] if self.level == "system" and not judgments.system_level else []
        return [*CORRELATIONS, "accuracy", *soft, *(PICKS if self.group_by == "segment" else ())]

    def units(self, judgments: Judgments, *, fitted: bool = False) -> Units:
        """What is resampled. A metric that is `fitted` to systems' means has to be tried on other systems."""
        if judgments.system_level:  # each system is one point
            return Units("system", np.unique(_systems(judgments)))
        if fitted and self.level == "system":
            return Units("system", _systems(judgments))
        return Units.of_corpus(judgments.corpus).of_rows(judgments.segments)

    def ample_units(self, judgments: Judgments) -> Units:
        """Return what is resampled, with blocks of neighbouring segments where documents are too few."""
        units = self.units(judgments)
        if units.kind == "document" and units.count < FEWEST_UNITS and self.level != "document":
            return Units.of_blocks(units.by_sentence().numbers)
        return units

    def agreement(self, judgments: Judgments, units: Units) -> Agreement:
        """The comparison with these judgments, once it is known that they can bear one."""
        if judgments.system_level:
            systems, first_rows = np.unique(_systems(judgments), return_index=True)
            agreement = Agreement(
                self.statistic, "system", judgments.human[first_rows], systems, 0 * systems, systems
            )
        else:
            labels = (
                self._points(judgments),
                self._groups(judgments),
                resampling_units(units).numbers,
            )
            clusters = number_labels(judgments.segments.tolist())
            agreement = Agreement(self.statistic, self.level, judgments.human, *labels, clusters)
        self._check(agreement, judgments.corpus.origin)
        return agreement

    def _points(self, judgments: Judgments) -> Ints:
        """What rows are averaged within."""
        if self.level == "segment":
            return np.arange(len(judgments))
        if self.level == "system":
            return _systems(judgments)
        if judgments.corpus.docs is None:
            raise InputError(
                f"{judgments.corpus.origin} has no document column; name it, or give ids with --docs"
            )
        docs = judgments.by_row(judgments.corpus.docs)
        return number_labels(zip(docs, judgments.systems or docs, strict=True))

    def _groups(self, judgments: Judgments) -> Ints:
        if self.group_by == "segment":
            return number_labels(judgments.rankings or judgments.segments.tolist())
        return (
            _systems(judgments) if self.group_by == "system" else np.zeros(len(judgments), np.int64)
        )

    def _check(self, agreement: Agreement, where: str) -> None:
        points = int(agreement.units.max()) + 1
        if points < _FEWEST_POINTS:
            what = "row" if self.level == "segment" else self.level
            raise InputError(
                f"{where}: too few {what}s to correlate ({points}); it takes {_FEWEST_POINTS} or more"
            )
        if not agreement.target.any():
            within = "" if self.group_by == "none" else f" within any {self.group_by}"
            raise InputError(
                f"{where}: the human scores do not vary{within}, so nothing can correlate with them"
            )


def has_rival_outputs(judgments: Judgments) -> bool:
    """Whether most rows are of segments that have different translations with different scores."""
    outputs, scores = (
        Counter(
            segment for segment, _ in set(zip(judgments.segments.tolist(), column, strict=True))
        )
        for column in (judgments.hypotheses, judgments.human.tolist())
    )
    rivalled = [segment for segment in outputs if outputs[segment] > 1 and scores[segment] > 1]
    rows = np.count_nonzero(np.isin(judgments.segments, rivalled))
    are_enough = len(rivalled) >= _FEWEST_SEGMENTS_WITH_RIVALS and bool(2 * rows > len(judgments))
    return are_enough and not judgments.system_level


def _systems(judgments: Judgments) -> Ints:
    if judgments.systems is None:
        raise InputError(
            f"{judgments.corpus.origin} has no system column; name it with --column system=NAME"
        )
    return number_labels(judgments.systems)


def prepared_for(metric: Metric, judgments: Judgments) -> Metric:
    corpus = judgments.corpus
    if "references" in metric.needs and not corpus.has_references:
        raise InputError(
            f"{metric.name} needs references, and {corpus.origin} has no column of them;"
            " name it with --column reference=NAME, or give a file with -r"
        )
    return metric.prepare(corpus)


def metric_scores(metric: Metric, judgments: Judgments, *, for_fitting: bool = False) -> Floats:
    """A prepared metric's score, higher for better, of each row; or of each system, where people scored those."""
    texts, segments, rows = distinct_rows(judgments.hypotheses, judgments.segments)
    evidence = metric.evidence_for_fitting if for_fitting else metric.evidence
    statistics = metric.statistics(evidence(judgments.corpus, texts, segments))[rows]
    if not judgments.system_level:
        return metric.sign * metric.segment_scores(statistics)
    systems = _systems(judgments)
    totals = np.zeros((int(systems.max()) + 1, statistics.shape[1]))
    np.add.at(totals, systems, statistics)
    return metric.sign * metric.score(totals)


def lengths_of(judgments: Judgments, criterion: Criterion) -> Floats:
    """Of each row's reference, or else its source. Within a segment, only the output's length can differ."""
    corpus = judgments.corpus
    texts = [each[0] for each in corpus.references] if corpus.has_references else corpus.sources
    if texts is None or criterion.group_by == "segment" or criterion.level == "system":
        return word_counts(judgments.hypotheses)
    return word_counts(texts)[judgments.segments]


def length_scores(
    judgments: Judgments, criterion: Criterion, agreement: Agreement
) -> Floats | None:
    """Length as a metric, pointing whichever way agrees with people. None where it cannot be one."""
    if judgments.system_level:
        return None
    lengths = lengths_of(judgments, criterion)
    slope = float(agreement.direction(lengths) @ agreement.target)
    return np.sign(slope) * lengths if slope else None


def without_length(values: Floats, lengths: Floats) -> Floats:
    """What is left of some scores once a smooth curve of length has explained all that it can."""
    curve = np.column_stack([np.ones(len(lengths)), lengths, np.log1p(lengths)])
    return np.asarray(values - curve @ np.linalg.lstsq(curve, values)[0])


def within_segments(judgments: Judgments, criterion: Criterion, units: Units) -> Agreement | None:
    """The same statistic among the translations of each segment, which is all that tuning compares."""
    if (
        criterion.level != "segment"
        or criterion.group_by == "segment"
        or not has_rival_outputs(judgments)
    ):
        return None
    return replace(criterion, group_by="segment").agreement(judgments, units)
