"""The recorded scores of a metric that runs the user's code, such as a command or a plug-in.

A history may come from someone else, so showing it must not run the code that it names. When a
version is added, such a metric's scores are therefore recorded. Later, a stand-in metric that runs
no code averages the recorded segment scores.

A history is a file with a system's outputs ("versions") on a fixed test set. A metric's
"statistics" are a row of numbers for each segment, and its score is computed from their sum. Its
"traits" are its name, its unit and the other facts that are needed to show its scores.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.trust import TRUST_FLAG
from mttune.support.arrays import Floats, Ints, ratio
from mttune.tracking.stored_metric import MetricTraits

# The columns of an output's score table, which has a row for each segment.
_SEGMENT_SCORE = 0
_COUNT = 1  # always 1, so that its sum is the number of segments
_OUTPUT_SCORE = 2  # the score of the whole output, the same in every row
_COLUMN_COUNT = 3

# How many random samples of segments are tried, to see whether a metric's score is a mean.
_MEAN_TEST_SAMPLES = 8


@dataclass(frozen=True)
class RecordedScores:
    """One metric's scores on several outputs, each known by its digest (a hash of its text)."""

    traits: MetricTraits
    tables: Mapping[str, Floats]  # each output's score table, by its digest

    @classmethod
    def from_statistics(cls, metric: Metric, statistics: Mapping[str, Floats], rows: Ints) -> Self:
        """Score each output on `rows`, given its (segments, statistics) array by its digest."""
        traits = MetricTraits(
            name=metric.name,
            file_name=metric._file_name,
            higher_is_better=bool(metric.higher_is_better),
            score_unit=metric.score_unit,
            quantity=metric.quantity,
            is_mean=_is_mean_of_segment_scores(metric, np.vstack(list(statistics.values()))),
        )
        tables = {digest: _score_table(metric, table, rows) for digest, table in statistics.items()}
        return cls(traits, tables)

    def output_score(self, digest: str) -> float:
        """Return the score that the real metric gave to a whole output."""
        return float(self.tables[digest][0, _OUTPUT_SCORE])

    def stand_in_statistics(self, digest: str) -> Floats:
        """Return an output's statistics for the stand-in metric: (segment score, 1) in each row.

        The output's score is left out, so that a segment which two outputs share has equal rows.
        """
        return self.tables[digest][:, :_OUTPUT_SCORE]

    def stand_in_metric(self, signature: str) -> Metric:
        """Return a metric that averages the recorded segment scores, under the real metric's name.

        Its scores equal the real metric's only if `traits.is_mean` holds. `signature` is the real
        metric's: the string with its name and settings.
        """
        return _StandInMetric(self.traits, signature, _file_name=self.traits.file_name)


@dataclass(frozen=True)
class _StandInMetric(Metric):
    """The mean of recorded segment scores, with the traits of the metric that gave them."""

    traits: MetricTraits
    stored_signature: str

    def __post_init__(self) -> None:
        # Other metrics set these on the class. This one is frozen, so plain assignment would fail.
        object.__setattr__(self, "name", self.traits.name)
        object.__setattr__(self, "quantity", self.traits.quantity)

    @property
    def higher_is_better(self) -> bool:
        return self.traits.higher_is_better

    @property
    def score_unit(self) -> str:
        return self.traits.score_unit

    def signature(self, corpus: Corpus) -> str:
        """Return the real metric's signature, as the history stored it."""
        return self.stored_signature

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Any:
        """Raise InputError: measuring new text would need the real metric's code."""
        raise InputError(f"to score new text with {self.name}, pass {TRUST_FLAG}")

    def statistics(self, evidence: Floats) -> Floats:
        """Return the recorded rows unchanged, since they already are the statistics."""
        return evidence

    def score(self, totals: Floats) -> Floats:
        """Return the mean segment score, from rows that were summed over segments.

        The last axis of `totals` is (sum of scores, count). Any leading axes, such as one for
        resamples, are kept.
        """
        return ratio(totals[..., _SEGMENT_SCORE], totals[..., _COUNT])


def _score_table(metric: Metric, statistics: Floats, rows: Ints) -> Floats:
    """Return an output's table: the row (segment score, 1, output's score) for each segment."""
    table = np.ones((len(statistics), _COLUMN_COUNT))
    table[:, _SEGMENT_SCORE] = metric.segment_scores(statistics)
    table[:, _OUTPUT_SCORE] = metric.score(statistics[rows].sum(axis=0))
    return table


def _is_mean_of_segment_scores(metric: Metric, statistics: Floats) -> bool:
    """Return whether the score of a set of segments is the mean of their scores. BLEU's is not.

    This is tried on a few random samples of the rows of `statistics`.
    """
    segment_scores = metric.segment_scores(statistics)
    row_count = len(statistics)
    samples = np.random.default_rng(0).integers(row_count, size=(_MEAN_TEST_SAMPLES, row_count))
    for rows in samples:
        sample_score = metric.score(statistics[rows].sum(axis=0))
        if not np.isclose(sample_score, segment_scores[rows].mean(), rtol=1e-9, atol=1e-12):
            return False
    return True
