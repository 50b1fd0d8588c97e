"""Estimating the probability that the post-editor will make a candidate edit.

A *candidate edit* is one rewrite at one position of raw output, and `features/table.py` explains
its features. Its log-odds is the sum of two parts:

- a logistic regression on a few *terms*, each a function of some features. It has preset initial
  weights, so it works from the first post-edits, and refitting is regularised toward those;
- the output of gradient-boosted trees, which are trained once there are enough examples.

A *rewrite* is a learned rule that replaces some old tokens by new ones, or moves one. Each earlier
candidate of it was an *opportunity*, and it was *made* where the post-editor did exactly that. Its
*rate* is times made over opportunities, and its *streak* is a decaying sum of +1 where it was made
and -1 where it was not. `features` maps a feature's name, a constant of `table`, to a value for
each candidate. *Cheap* terms need only running counts and the edit's lengths. *Costly* ones are
computed only for the candidates that the cheap ones leave promising.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corrections.features import table
from mttune.corrections.features.table import Context, CountedPhrase, Features
from mttune.corrections.trees import Trees, logistic
from mttune.support.arrays import Bools, Floats, Singles

_PRIOR_PRECISION = 40.0  # of a Gaussian prior on each weight, centred on its initial value
_NEWTON_STEPS = 5
_VARIANCE_FLOOR = 0.01  # added to each row's variance, which damps Newton's steps
_MIN_POSITIVES_FOR_TREES = 60  # candidate edits that were made

# A rewrite is abandoned if its rate is above this, but its streak is below this. That takes about
# four opportunities in a row at which it was not made.
_ABANDONED_RATE = 0.4
_ABANDONED_STREAK = -1.7

# A term of the regression: its initial weight, and its value for each candidate.
_Term: TypeAlias = tuple[float, Any]


def rough_probabilities(features: Features) -> Floats:
    """Return a first estimate for each candidate, from the cheap terms with initial weights.

    It is used to drop unlikely candidates before their costly features are computed.
    """
    weights, values = zip(*_cheap_terms(features), strict=True)
    return _probabilities(weights, values)


class LogOdds(NamedTuple):
    """The log-odds of some candidates, as terms and weights that are not yet summed."""

    weights: Floats
    terms: Floats  # (candidates, terms); the last term is the trees' output

    def probabilities(self) -> Floats:
        """Return each candidate's probability of being made."""
        return _probabilities(self.weights, self.terms.T)


@dataclass(frozen=True, eq=False)
class Estimator:
    """The regression's weights and the trees, as they were last fitted."""

    weights: Floats | None = None  # None for the initial weights
    trees: Trees | None = None  # None until there are enough examples

    @classmethod
    def fit(cls, rows: NDArray[Any], seed: int) -> Self:
        """Fit the regression to past candidate edits, and then the trees to what it gets wrong.

        Each row has a candidate's features, and in its last column whether it was made. The
        features are in the order of `table.MEANINGS`. With too few edits that were made, there are
        no trees. `seed` is for training the trees.
        """
        matrix = rows[:, :-1].astype(np.float32)
        made = rows[:, -1] > 0
        features = dict(zip(table.MEANINGS, matrix.T, strict=True))
        initial_weights, terms = _regression_terms(features)
        weights = fit_logistic_regression(initial_weights, terms, made)
        if made.sum() < _MIN_POSITIVES_FOR_TREES:
            return cls(weights)
        return cls(weights, Trees.train(matrix, made, terms @ weights, seed))

    def log_odds(self, features: Features, matrix: Singles) -> LogOdds:
        """Return the log-odds of some candidates.

        Their features are given twice: by name, and as a `matrix` of (candidates, features).
        """
        initial_weights, terms = _regression_terms(features)
        weights = initial_weights if self.weights is None else self.weights
        tree_output = self.trees.predict(matrix) if self.trees else np.zeros(len(matrix))
        return LogOdds(with_tree_weight(weights), np.column_stack([terms, tree_output]))


def with_tree_weight(weights: Floats) -> Floats:
    """Return the regression's weights, followed by a weight of 1 for the trees' output.

    The result has a weight for each column of `LogOdds.terms`.
    """
    return np.append(weights, 1)


def fit_logistic_regression(initial_weights: Floats, terms: Floats, made: Bools) -> Floats:
    """Return the weights that predict `made` from `terms`, (rows, terms), by Newton's method.

    An L2 penalty regularises them toward `initial_weights`. They also start there, and a fixed
    number of steps is taken. Any intercept must be one of the terms.
    """
    weights = initial_weights
    prior_hessian = _PRIOR_PRECISION * np.eye(len(weights))
    for _ in range(_NEWTON_STEPS):
        probabilities = logistic(terms @ weights)
        variances = probabilities * (1 - probabilities) + _VARIANCE_FLOOR
        hessian = (terms.T * variances) @ terms + prior_hessian
        gradient = terms.T @ (made - probabilities) - _PRIOR_PRECISION * (weights - initial_weights)
        weights = weights + np.linalg.solve(hessian, gradient)
    return weights


def _probabilities(weights: Iterable[float], terms: Iterable[Any]) -> Floats:
    """Return the logistic function of the weighted sum of the terms, to six decimal places.

    Each of `terms` is an array with a value for each candidate, and so is the result.
    """
    # Add them one by one, since a matrix product's last digits depend on the number of rows.
    log_odds = sum(weight * term for weight, term in zip(weights, terms, strict=True))
    return np.round(logistic(log_odds), 6)


def _regression_terms(features: Features) -> tuple[Floats, Floats]:
    """Return the initial weights of all the terms, and their values as (candidates, terms)."""
    terms = _cheap_terms(features) + _costly_terms(features)
    weights, values = zip(*terms, strict=True)
    return np.array(weights), np.array(values, float).T


def _cheap_terms(features: Features) -> list[_Term]:
    """Return the terms that need only the edit statistics and the edit's own shape.

    The initial weights and the other constants were chosen on real streams of post-edits. Stored
    weights depend on the order of the terms.
    """
    made = features[table.TIMES_MADE]
    # OLD_COUNT_IN_RAW also counts the old words' occurrences from before the rewrite was known.
    opportunities = np.maximum(features[table.OLD_COUNT_IN_RAW], features[table.OPPORTUNITIES])
    has_high_rate = features[table.RATE] > _ABANDONED_RATE
    is_abandoned = has_high_rate & (features[table.STREAK] < _ABANDONED_STREAK)
    is_insertion = features[table.OLD_LENGTH] == 0
    is_deletion = features[table.NEW_LENGTH] == 0
    is_move = features[table.DISTANCE_MOVED] != 0

    near_contexts = (Context.LEFT, Context.RIGHT)
    wide_contexts = (Context.BOTH, Context.TWO_LEFT, Context.TWO_RIGHT)
    source_contexts = (Context.SOURCE_WORD, Context.SOURCE_FROM_LEFT, Context.SOURCE_FROM_RIGHT)
    return [
        (0.5, np.ones(len(made))),  # the intercept
        (0.5, np.log((made + 0.01) / (opportunities + 1))),
        # The rate with a half-life of 150 segments, squeezed into the range from 0.02 to 0.98.
        (0.1, _logit(0.02 + 0.96 * features[table.RATE_HALF_LIFE_150])),
        (-0.2, np.log1p(features[table.SEGMENTS_SINCE_MADE])),
        (0.3, features[table.STREAK_BY_EDITOR]),
        (0.3, np.log1p(features[table.TIMES_MADE_BY_EDITOR])),
        (-0.5, made < 2),
        (-2.0, is_abandoned),
        # How often rewrites with a high rate, whichever they are, have lately been made again.
        (0.3, _logit(features[table.RELIABLE_REWRITE_RATE.recent])),
        (0.5, _context_lift(features, near_contexts)),
        (0.5, _context_lift(features, wide_contexts)),
        (0.5, _context_lift(features, source_contexts)),
        (-1.5, is_insertion),
        (-1.0, is_deletion | is_move),
        (-0.75, np.log1p(features[table.NEW_LENGTH])),
    ]


def _costly_terms(features: Features) -> list[_Term]:
    """Return the remaining terms, which are computed only for promising candidates.

    They are shifted to average about 0, so that `rough_probabilities` is right without them. Those
    with an initial weight of 0 count only once the regression has been fitted.
    """
    is_replacement = (features[table.OLD_LENGTH] > 0) & (features[table.NEW_LENGTH] > 0)
    # Whether the post-edits have the bigrams that the edit creates at its two ends.
    has_left_bigram = features[table.POST_EDIT_COUNT[CountedPhrase.NEW_AFTER_LEFT]] > 0
    has_right_bigram = features[table.POST_EDIT_COUNT[CountedPhrase.NEW_BEFORE_RIGHT]] > 0
    known_bigram_count = has_left_bigram.astype(float) + has_right_bigram.astype(float)
    return [
        (0.4, known_bigram_count - 1),
        # How like this source is to those where the rewrite was made: by its most telling word, and
        # by all its words.
        (0.2, features[table.SOURCE_CUE_WEIGHT] - 3),
        (1.0, features[table.SOURCE_OVERLAP] - 0.3),
        # How much more surely the new words translate the source than the old ones do.
        (1.0, np.where(is_replacement, features[table.TRANSLATION_PROBABILITY_GAIN], 0.0)),
        # The gain in log-probability under the post-edits' models of word classes and of words.
        (0.1, np.clip(features[table.CLASS_MODELS.post_edits], -5, 5)),
        (0.1, np.clip(features[table.WORD_MODELS.post_edits], -5, 5)),
        # The new words' count in this document's post-edits, over that in its raw output.
        (0.2, np.log(features[table.COUNT_RATIO[CountedPhrase.NEW_IN_DOCUMENT]] + 0.001)),
        # The gain in bigrams shared with similar segments' post-edits, less that with their output.
        (0.0, np.clip(features[table.N_GRAMS_LESS_RAW[2].similar], -2, 2)),
        (0.0, np.log(features[table.SEGMENT_EDIT_RATE.in_document] + 0.01)),
        (0.0, np.log1p(features[table.TIMES_MADE])),
        (0.0, np.log(features[table.BEST_CONTEXT_RATE] + 0.02) + 2),
        (0.0, np.log1p(features[table.OPPORTUNITIES_BY_EDITOR])),
        (0.0, np.log1p(features[table.TIMES_MADE_IN_DOCUMENT])),
        (0.0, np.log1p(features[table.OLD_LENGTH])),
        (0.0, features[table.DISTANCE_MOVED] != 0),
    ]


def _context_lift(features: Features, contexts: tuple[Context, ...]) -> Any:
    """Return the rewrite's mean log-odds of being made in `contexts`, less its overall log-odds.

    A *context* is something that this candidate shares with earlier ones, such as its left
    neighbour or its aligned source word. The result has a value for each candidate, which is
    positive if the rewrite was made more often than usual in those contexts.
    """
    total = sum(_logit(features[table.RATE_IN[context]]) for context in contexts)
    return total / len(contexts) - _logit(features[table.RATE_IN[Context.ANYWHERE]])


def _logit(rate: Any) -> Any:
    """Return log(rate / (1 - rate)), with the rate clipped so that the result is finite."""
    clipped = np.clip(rate, 1e-4, 1 - 1e-4, dtype=float)
    # 2 * arctanh(2p - 1) equals log(p / (1 - p)).
    return np.arctanh(2 * clipped - 1) * 2
