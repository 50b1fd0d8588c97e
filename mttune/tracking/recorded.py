"""The scores of a metric that runs code, recorded so that a history can show them without running it.

Each output has a table with a row for each segment: its own score, a 1, and the output's score.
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
from mttune.tracking.stored_metric import Traits

_SEGMENT_SCORE = 0
_COUNT = 1
_OUTPUT_SCORE = 2
# How many random sets of segments must score their mean before a metric is taken to be a mean.
_SETS_TRIED = 8


@dataclass(frozen=True)
class Recorded:
    """One metric's scores on each output, by the output's digest."""

    traits: Traits
    tables: Mapping[str, Floats]

    @classmethod
    def of(cls, metric: Metric, statistics: Mapping[str, Floats]) -> Self:
        """Record what a metric makes of each output's statistics."""
        traits = Traits(
            name=metric.name,
            file_name=metric._file_name,
            higher_is_better=bool(metric.higher_is_better),
            score_unit=metric.score_unit,
            quantity=metric.quantity,
            is_mean=_is_mean(metric, np.vstack(list(statistics.values()))),
        )
        return cls(traits, {digest: _table(metric, rows) for digest, rows in statistics.items()})

    def score(self, digest: str) -> float:
        return float(self.tables[digest][0, _OUTPUT_SCORE])

    def statistics(self, digest: str) -> Floats:
        """Return an output's statistics for the stand-in. Equal segments must have equal rows."""
        return self.tables[digest][:, :_OUTPUT_SCORE]

    def stand_in(self, signature: str) -> Metric:
        """Return a metric that scores `statistics`. Its scores are the real one's only if that is a mean."""
        return _StandIn(self.traits, signature, _file_name=self.traits.file_name)


@dataclass(frozen=True)
class _StandIn(Metric):
    """The mean of recorded segment scores, under the name of the metric that gave them."""

    traits: Traits
    stored_signature: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.traits.name)
        object.__setattr__(self, "quantity", self.traits.quantity)

    @property
    def higher_is_better(self) -> bool:
        return self.traits.higher_is_better

    @property
    def score_unit(self) -> str:
        return self.traits.score_unit

    def signature(self, corpus: Corpus) -> str:
        return self.stored_signature

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Any:
        raise InputError(f"to score new text with {self.name}, pass {TRUST_FLAG}")

    def statistics(self, evidence: Floats) -> Floats:
        return evidence

    def score(self, totals: Floats) -> Floats:
        return ratio(totals[..., _SEGMENT_SCORE], totals[..., _COUNT])


def _table(metric: Metric, statistics: Floats) -> Floats:
    table = np.ones((len(statistics), 3))
    table[:, _SEGMENT_SCORE] = metric.segment_scores(statistics)
    table[:, _OUTPUT_SCORE] = metric.score(statistics.sum(axis=0))
    return table


def _is_mean(metric: Metric, statistics: Floats) -> bool:
    """Return whether sets of these rows score the mean of their own scores. BLEU's, for one, do not."""
    segment_scores = metric.segment_scores(statistics)
    samples = np.random.default_rng(0).integers(
        len(statistics), size=(_SETS_TRIED, len(statistics))
    )
    return all(
        np.isclose(
            metric.score(statistics[rows].sum(axis=0)),
            segment_scores[rows].mean(),
            rtol=1e-9,
            atol=1e-12,
        )
        for rows in samples
    )
