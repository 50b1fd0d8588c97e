"""What every n-best optimiser works on, the interface that they share, and the oracle, which is the best case."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from mttune.metrics.base import Metric
from mttune.params import Param
from mttune.rerank.pool import Pool
from mttune.rerank.softmax import Softmax
from mttune.support.arrays import Floats, Ints, first_maxima, owners_of

_SMOOTHING_SHARPNESS = 4.0
_SPARSE_SHARE = 0.2
_MOST_CORRELATED_FEATURES = 300
_MOST_ROUNDS = 8


class CorpusScore(Protocol):
    """What an optimiser needs of a metric: a score of summed statistics, and its direction."""

    @property
    def sign(self) -> float: ...

    def score(self, totals: Floats) -> Floats: ...

    def merit(self, totals: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """A pool whose candidates have been measured, and the weights that may be tried on it."""

    pool: Pool
    metric: CorpusScore
    statistics: Floats  # of each candidate
    start: Floats
    low: Floats
    high: Floats
    penalty_columns: int = 0  # how many of the last statistics belong to a guard's penalty

    def score(self, rows: Ints) -> float:
        return float(self.metric.score(self.statistics[rows].sum(axis=0)))

    @cached_property
    def start_rows(self) -> Ints:
        return self.pool.choose(self.start)

    def centred(self, values: Floats) -> Floats:
        """Each candidate's values less its list's mean: only differences within a list decide anything."""
        starts = self.pool.starts
        means = (np.add.reduceat(values, starts[:-1]).T / np.diff(starts)).T
        return np.asarray(values - means[self.pool.segments])

    def spread(self, centred: Floats) -> Floats:
        """The standard deviation of centred values within a list, with every list counting alike."""
        return np.asarray(np.sqrt(self._row_shares @ np.square(centred)))

    @cached_property
    def _row_shares(self) -> Floats:
        return np.asarray(1 / (len(self.pool) * np.diff(self.pool.starts)))[self.pool.segments]

    @cached_property
    def centred_features(self) -> Floats:
        return np.asfortranarray(self.centred(self.pool.features))

    @cached_property
    def feature_spread(self) -> Floats:
        """Sparse features count as one between them: else their number would drown the dense ones."""
        sparse = np.count_nonzero(self.pool.features, axis=0) < _SPARSE_SHARE * len(
            self.pool.features
        )
        spread = self.spread(self.centred_features)
        return np.where(sparse, spread * np.sqrt(np.count_nonzero(sparse & (spread > 0))), spread)

    @cached_property
    def free(self) -> Ints:
        """The weights that are not frozen, and whose features tell some candidates apart."""
        features, firsts = self.pool.features, self.pool.starts[self.pool.segments]
        return np.flatnonzero((self.low < self.high) & (features != features[firsts]).any(axis=0))

    @cached_property
    def standardised(self) -> Floats:
        """The free features, centred within each list and of unit spread."""
        return np.asfortranarray(
            self.centred_features[:, self.free] / self.feature_spread[self.free]
        )

    @cached_property
    def correlations(self) -> Floats | None:
        """Of the free features within lists; None for a single one, or too many to be worth it."""
        if not 1 < len(self.free) <= _MOST_CORRELATED_FEATURES:
            return None
        return self.standardised.T @ self.standardised / len(self.standardised)

    @cached_property
    def score_spread(self) -> float:
        """How far apart the starting weights put the candidates of a list, or 1 if they do not."""
        return float(self.spread(self.centred_features @ self.start)) or 1.0

    @cached_property
    def search_box(self) -> tuple[Floats, Floats]:
        """The user's bounds or, where there are none, as far either way as the largest starting weight."""
        reach = np.abs(self.start[self.free]).max(initial=0) or 1.0
        low = np.where(np.isfinite(self.low), self.low, self.start - reach)
        return low, np.where(np.isfinite(self.high), self.high, self.start + reach)

    @cached_property
    def softmax(self) -> Softmax:
        return Softmax(
            self.pool,
            self.centred_features,
            self.score_spread,
            self.statistics,
            self._live_columns(),
        )

    def _live_columns(self) -> Ints:
        """The statistics that bear on the score. Risk need follow only these."""
        totals = self.statistics.sum(axis=0) * len(self.pool) / len(self.statistics)
        changes = np.diag(np.abs(totals) + 1)
        probes = np.stack([totals + size * changes for size in (-0.9, 0.01, 10)])
        with np.errstate(all="ignore"):
            is_live = (self.metric.score(probes) != self.metric.score(totals)).any(axis=0)
        # A penalty is flat while its guard holds, so the probes may miss it.
        is_live[len(is_live) - self.penalty_columns :] = True
        return np.flatnonzero(is_live)

    @cached_property
    def _covariances(self) -> Floats:
        return np.asarray((self.centred_features.T * self._row_shares) @ self.centred_features)

    def _spread_under(self, weights: Floats) -> float:
        if len(weights) > _MOST_CORRELATED_FEATURES:
            return float(self.spread(self.centred_features @ weights))
        return float(max(float(weights @ self._covariances @ weights), 0.0) ** 0.5)

    def slopes(self, totals: Floats) -> tuple[float, Floats]:
        """The score with higher as better, and its derivative by each total. Any metric will do."""
        steps = 1e-6 * np.maximum(np.abs(totals), 1e-3)
        nearby = np.vstack([totals, totals + np.diag(steps)])
        scores = self.metric.merit(nearby)
        return float(scores[0]), (scores[1:] - scores[0]) / steps

    def smoothed(self, weights: Floats, segments: Ints) -> Floats:
        """Each list's statistics, averaged over its top few candidates.

        One winner a list is so noisy a sample that cross-validation on it often picks by luck.
        """
        spread = self._spread_under(weights)
        if spread == 0:  # such weights rank nothing, so the list's own order decides
            return self.statistics[self.pool.choose(weights)[segments]]
        return self.softmax.expected(weights, _SMOOTHING_SHARPNESS / spread, segments)[0]


class Optimiser(ABC):
    """Turns one setting, which is one Optuna trial, into weights. Trial 0 is always the start."""

    # Whether trials are scored on segments that their weights were not fitted on.
    cross_validated: ClassVar[bool] = False

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.seed = problem, seed

    @abstractmethod
    def space(self) -> dict[str, Param]:
        """The settings. Their defaults must leave the starting weights as they are."""

    def grid(self, restarts: int) -> list[dict[str, Any]] | None:
        """The settings to try after the start, or None to let a sampler choose."""
        return None

    def outcome(self, weights: Floats, segments: Ints) -> Floats:
        """The statistics of each list by which cross-validation judges some weights."""
        return self.problem.smoothed(weights, segments)

    @abstractmethod
    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """The weights that this setting gives on these segments. Called from several threads."""


def oracle_rows(metric: Metric, statistics: Floats, starts: Ints, chosen: Ints) -> Ints:
    """The candidates that give the best corpus score, improving on `chosen`.

    Exact where a segment's best candidate does not depend on the others (edit cost with one
    reference, TER, any mean); a close lower bound for scores such as BLEU.
    """

    def merit(rows: Ints) -> float:
        return float(metric.merit(statistics[rows].sum(axis=0)))

    owners, order = owners_of(starts), np.arange(len(chosen))
    for _ in range(_MOST_ROUNDS):
        others = statistics[chosen].sum(axis=0) - statistics[chosen]
        wanted = first_maxima(metric.merit(others[owners] + statistics), starts)
        # All segments moving at once can overshoot, as across BLEU's brevity penalty: then some move.
        moves = [chosen, *(np.where(order % parts == 0, wanted, chosen) for parts in (1, 2, 4))]
        before, chosen = merit(chosen), max(moves, key=merit)
        if merit(chosen) - before <= 1e-3 * abs(before):
            break
    return chosen
