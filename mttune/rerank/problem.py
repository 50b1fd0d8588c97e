"""The problem of tuning weights on n-best lists, the optimisers' interface, and the oracle.

A pool has a list of candidate translations for each segment. Candidates are rows, stored end to
end: list `i` is the rows `pool.starts[i]:pool.starts[i + 1]`, and `pool.segments` gives each row's
list. A linear model ranks each list by model score, and `pool.choose` returns the winning rows. The
metric's score of a choice comes from the sum of the chosen rows' sufficient statistics.

Each row has k such statistics, and their sums are called totals. The baseline is the weights before
tuning, and a weight is free if it is tuned. `segments` are the indices of the lists to use.

A spread is a standard deviation within a list. Only differences within a list affect the ranking.
"""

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
from mttune.support.arrays import Floats, Ints, element_rows, row_argmax

_SMOOTHING_SHARPNESS = 4.0  # the softmax's inverse temperature, for model scores of spread 1
_SPARSE_SHARE = 0.2  # a feature is sparse if it is nonzero in less than this share of the rows
_MAX_FEATURES_FOR_COVARIANCE = 300  # with more, a matrix of features by features is not worth it
# To see whether a statistic affects the score, its total is changed by these shares of its size.
_PROBE_SIZES = (-0.9, 0.01, 10)

_ORACLE_MAX_ROUNDS = 8
_ORACLE_TOLERANCE = 1e-3  # a round that gains no more than this share of the score is the last


class CorpusScore(Protocol):
    """What an optimiser needs of a metric: a score of summed statistics, and its direction."""

    @property
    def sign(self) -> float:
        """1 where a higher score is better, and -1 where a lower one is."""

    def score(self, totals: Floats) -> Floats:
        """Return the scores (...) of summed statistics (..., k).

        Leading axes let one call score many choices of candidates.
        """

    def signed_score(self, totals: Floats) -> Floats:
        """Return the signed scores, `sign * score(totals)`, for which higher is better."""


@dataclass(frozen=True, eq=False)
class RerankProblem:
    """A pool whose candidates have been measured, and the weights that may be tried on it."""

    pool: Pool
    metric: CorpusScore
    statistics: Floats  # (rows, k)
    baseline_weights: Floats  # one for each of the pool's features
    low: Floats  # the bounds of each weight; equal for a frozen weight, and infinite for no bound
    high: Floats
    penalty_columns: int = 0  # how many of the last statistics belong to a constraint's penalty

    def score(self, rows: Ints) -> float:
        """Return the metric's corpus score of the candidates in these rows."""
        return float(self.metric.score(self.statistics[rows].sum(axis=0)))

    @cached_property
    def baseline_rows(self) -> Ints:
        """The row that the baseline's weights choose for each segment."""
        return self.pool.choose(self.baseline_weights)

    def centre(self, values: Floats) -> Floats:
        """Return values, (rows,) or (rows, n), less the mean of each row's list."""
        starts = self.pool.starts
        sums = np.add.reduceat(values, starts[:-1])
        means = (sums.T / np.diff(starts)).T
        return np.asarray(values - means[self.pool.segments])

    def spread(self, centred: Floats) -> Floats:
        """Return the standard deviation of centred values, by column. Each list counts alike."""
        return np.asarray(np.sqrt(self._row_weights @ np.square(centred)))

    @cached_property
    def _row_weights(self) -> Floats:
        """Weights of the rows that sum to 1, and give every list the same total."""
        list_sizes = np.diff(self.pool.starts)
        return np.asarray(1 / (len(self.pool) * list_sizes))[self.pool.segments]

    @cached_property
    def centred_features(self) -> Floats:
        """Each row's features less its list's mean, as (rows, features)."""
        return np.asfortranarray(self.centre(self.pool.features))

    @cached_property
    def feature_spread(self) -> Floats:
        """Each feature's spread, by which it is standardised.

        A sparse feature's is multiplied by the square root of the number of sparse features, so
        that together they count as one. Otherwise they would outweigh the dense ones.
        """
        row_count = len(self.pool.features)
        is_sparse = np.count_nonzero(self.pool.features, axis=0) < _SPARSE_SHARE * row_count
        spread = self.spread(self.centred_features)
        sparse_count = np.count_nonzero(is_sparse & (spread > 0))
        return np.where(is_sparse, spread * np.sqrt(sparse_count), spread)

    @cached_property
    def free(self) -> Ints:
        """The indices of the weights that are not frozen, and whose feature varies in some list."""
        features = self.pool.features
        first_rows = self.pool.starts[self.pool.segments]
        varies = (features != features[first_rows]).any(axis=0)
        return np.flatnonzero((self.low < self.high) & varies)

    @cached_property
    def standardised(self) -> Floats:
        """The free features, centred within each list and divided by their spread."""
        free = self.free
        return np.asfortranarray(self.centred_features[:, free] / self.feature_spread[free])

    @cached_property
    def correlations(self) -> Floats | None:
        """The free features' correlations within lists; None for one feature, or for too many."""
        if not 1 < len(self.free) <= _MAX_FEATURES_FOR_COVARIANCE:
            return None
        return self.standardised.T @ self.standardised / len(self.standardised)

    @cached_property
    def score_spread(self) -> float:
        """The spread of the model scores under the baseline's weights, or 1 if that is 0."""
        return float(self.spread(self.centred_features @ self.baseline_weights)) or 1.0

    @cached_property
    def search_box(self) -> tuple[Floats, Floats]:
        """Finite bounds (low, high) for sampling weights at random.

        Where the user gave no bound, a weight may move from the baseline's by as much as the
        largest of the baseline's free weights.
        """
        radius = np.abs(self.baseline_weights[self.free]).max(initial=0) or 1.0
        low = np.where(np.isfinite(self.low), self.low, self.baseline_weights - radius)
        high = np.where(np.isfinite(self.high), self.high, self.baseline_weights + radius)
        return low, high

    @cached_property
    def softmax(self) -> Softmax:
        """Computes each list's expected statistics under a softmax over its model scores."""
        return Softmax(
            pool=self.pool,
            centred_features=self.centred_features,
            score_spread=self.score_spread,
            statistics=self.statistics,
            columns=self._columns_that_affect_score(),
        )

    def _columns_that_affect_score(self) -> Ints:
        """Return the columns of `statistics` that affect the score, found by changing each in turn.

        The softmax averages only those columns.
        """
        # The totals of an average choice of one candidate from each list.
        totals = self.statistics.sum(axis=0) * len(self.pool) / len(self.statistics)
        changes = np.diag(np.abs(totals) + 1)
        probes = np.stack([totals + size * changes for size in _PROBE_SIZES])
        with np.errstate(all="ignore"):
            affects_score = (self.metric.score(probes) != self.metric.score(totals)).any(axis=0)
        # A penalty is flat while its constraint is met, so the probes may miss it.
        first_penalty_column = len(affects_score) - self.penalty_columns
        affects_score[first_penalty_column:] = True
        return np.flatnonzero(affects_score)

    @cached_property
    def _covariances(self) -> Floats:
        """The covariance matrix of all the features within lists."""
        return np.asarray((self.centred_features.T * self._row_weights) @ self.centred_features)

    def _score_spread_under(self, weights: Floats) -> float:
        """Return the spread of the model scores under these weights."""
        if len(weights) > _MAX_FEATURES_FOR_COVARIANCE:
            return float(self.spread(self.centred_features @ weights))
        variance = float(weights @ self._covariances @ weights)
        return float(max(variance, 0.0) ** 0.5)

    def signed_score_and_gradient(self, totals: Floats) -> tuple[float, Floats]:
        """Return the score of summed statistics, with higher as better, and its gradient by them.

        The gradient is by forward differences, so it works with any metric.
        """
        steps = 1e-6 * np.maximum(np.abs(totals), 1e-3)
        scores = self.metric.signed_score(np.vstack([totals, totals + np.diag(steps)]))
        return float(scores[0]), (scores[1:] - scores[0]) / steps

    def smoothed_statistics(self, weights: Floats, segments: Ints) -> Floats:
        """Return each list's statistics, averaged over its top few candidates by a sharp softmax.

        The result is (segments, k). The single winners are so noisy that cross-validation on them
        often chooses by luck.
        """
        spread = self._score_spread_under(weights)
        if spread == 0:  # such weights rank nothing, so the list's own order decides
            return self.statistics[self.pool.choose(weights)[segments]]
        statistics, _ = self.softmax.expected(weights, _SMOOTHING_SHARPNESS / spread, segments)
        return statistics


class Optimiser(ABC):
    """A method for tuning the weights. Each Optuna trial gives it a setting to fit weights with.

    A setting holds the method's own options, such as a regularisation strength. Trial 0 always
    gives the baseline's weights.
    """

    # Whether trials are scored on segments that their weights were not fitted on.
    cross_validated: ClassVar[bool] = False

    def __init__(self, problem: RerankProblem, seed: int) -> None:
        self.problem = problem
        self.seed = seed

    @abstractmethod
    def space(self) -> dict[str, Param]:
        """Return the options in a setting. Their defaults must give the baseline's weights."""

    def grid(self, restarts: int) -> list[dict[str, Any]] | None:
        """Return the settings to try after the baseline, or None to let a sampler choose.

        `restarts` is the number of random restarts, for a method that has them.
        """
        return None

    def validation_statistics(self, weights: Floats, segments: Ints) -> Floats:
        """Return the statistics, (segments, k), by which cross-validation scores these weights."""
        return self.problem.smoothed_statistics(weights, segments)

    @abstractmethod
    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """Return the weights that this setting gives on these segments. It must be thread-safe."""


def oracle_rows(metric: Metric, statistics: Floats, starts: Ints, chosen: Ints) -> Ints:
    """Return the oracle: the row of each list that together give the best corpus score.

    `statistics` is (rows, k). The oracle is found by hill climbing from `chosen`, which has one row
    of each list. That is exact where a segment's best candidate does not depend on the others (edit
    cost with one reference, TER, any mean), and a close lower bound for scores such as BLEU.
    """

    def signed_score(rows: Ints) -> float:
        return float(metric.signed_score(statistics[rows].sum(axis=0)))

    segment_of_row = element_rows(starts)
    segments = np.arange(len(chosen))
    for _ in range(_ORACLE_MAX_ROUNDS):
        # Find each list's best candidate, with the other lists' choices held fixed.
        totals_of_others = statistics[chosen].sum(axis=0) - statistics[chosen]
        scores_with_row = metric.signed_score(totals_of_others[segment_of_row] + statistics)
        best_rows = row_argmax(scores_with_row, starts)

        # Changing every list at once can overshoot, as across BLEU's brevity penalty. So also try
        # changing only every second list, and every fourth.
        options = [chosen]
        for stride in (1, 2, 4):
            options.append(np.where(segments % stride == 0, best_rows, chosen))

        score_before = signed_score(chosen)
        chosen = max(options, key=signed_score)
        if signed_score(chosen) - score_before <= _ORACLE_TOLERANCE * abs(score_before):
            break
    return chosen
