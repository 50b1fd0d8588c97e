"""The probability that the post-editor will make a candidate edit.

Its log-odds is a weighted sum of a few terms, which works from the first examples, plus the output
of gradient-boosted trees, which are grown once there are enough.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mttune.corrections.features import table
from mttune.corrections.features.table import Context, Features, Phrase
from mttune.corrections.trees import Trees, logistic
from mttune.support.arrays import Bools, Floats, Singles

_PRIOR_PRECISION = 40.0  # of a Gaussian prior on each weight, around its starting value
_NEWTON_STEPS = 5
_FEWEST_FOR_TREES = 60  # candidate edits that were made

# A term of the log-odds: the weight that it starts from, and its value for each candidate.
_Term = tuple[float, Any]


def _probabilities(weights: Iterable[float], terms: Iterable[Any]) -> Floats:
    """Return the logistic of the weighted terms."""
    # They are added one by one, since a matrix product's last digits depend on how many rows there are.
    log_odds = sum(weight * term for weight, term in zip(weights, terms, strict=True))
    return np.round(logistic(log_odds), 6)


def first_estimate(features: Features) -> Floats:
    """Return a rough probability from the track record's and the shape's features alone."""
    weights, terms = zip(*_record_terms(features), strict=True)
    return _probabilities(weights, terms)


class LogOdds(NamedTuple):
    weights: Floats
    terms: Floats  # (candidates, terms); the last term is the trees' output

    def probabilities(self) -> Floats:
        return _probabilities(self.weights, self.terms.T)


@dataclass(frozen=True, eq=False)
class Estimator:
    """The formula's weights and the trees, as they were last fitted."""

    weights: Floats | None = None  # None for those that it starts from
    trees: Trees | None = None

    @classmethod
    def fitted(cls, rows: NDArray[Any], seed: int) -> Self:
        """Fit to past candidate edits. Each row has the features, and last whether the edit was made."""
        features = rows[:, :-1].astype(np.float32)
        made = rows[:, -1] > 0
        start, terms = _formula(dict(zip(table.MEANINGS, features.T, strict=True)))
        weights = refitted(start, terms, made)
        if made.sum() < _FEWEST_FOR_TREES:
            return cls(weights)
        return cls(weights, Trees.grown(features, made, terms @ weights, seed))

    def log_odds(self, features: Features, rows: Singles) -> LogOdds:
        """Return the log-odds of some candidates, whose features are given both by name and as rows."""
        start, terms = _formula(features)
        weights = start if self.weights is None else self.weights
        from_trees = self.trees.predict(rows) if self.trees else np.zeros(len(rows))
        return LogOdds(with_trees_weight(weights), np.column_stack([terms, from_trees]))


def with_trees_weight(weights: Floats) -> Floats:
    """Return the formula's weights, followed by that of the trees' output, which is added as it is."""
    return np.append(weights, 1)


def _formula(features: Features) -> tuple[Floats, Floats]:
    """Return the starting weights, and the terms as (candidates, terms)."""
    weights, terms = zip(*_record_terms(features), *_other_terms(features), strict=True)
    return np.array(weights), np.array(terms, float).T


def _record_terms(features: Features) -> list[_Term]:
    """Return the terms that need only the cheap features. The constants were chosen on real streams."""
    made = features[table.MADE]
    opportunities = np.maximum(features[table.MET], features[table.TRIED])
    was_given_up = (features[table.STREAK] < -1.7) & (
        features[table.RATE] > 0.4
    )  # a habit, left four times running

    def lift(*contexts: Context) -> Any:
        mean = sum(_logit(features[table.RATE_IN[context]]) for context in contexts) / len(contexts)
        return mean - _logit(features[table.RATE_IN[Context.ANYWHERE]])

    return [
        (0.5, np.ones(len(made))),
        (0.5, np.log((made + 0.01) / (opportunities + 1))),
        (0.1, _logit(0.02 + 0.96 * features[table.RATE_OF_150])),
        (-0.2, np.log1p(features[table.SINCE_MADE])),
        (0.3, features[table.STREAK_BY_EDITOR]),
        (0.3, np.log1p(features[table.MADE_BY_EDITOR])),
        (-0.5, made < 2),
        (-2.0, was_given_up),
        (0.3, _logit(features[table.HABITS_KEPT.lately])),
        (0.5, lift(Context.LEFT, Context.RIGHT)),
        (0.5, lift(Context.BOTH, Context.TWO_LEFT, Context.TWO_RIGHT)),
        (0.5, lift(Context.SOURCE_WORD, Context.SOURCE_FROM_LEFT, Context.SOURCE_FROM_RIGHT)),
        (-1.5, features[table.OLD_LENGTH] == 0),
        (-1.0, (features[table.NEW_LENGTH] == 0) | (features[table.DISTANCE_MOVED] != 0)),
        (-0.75, np.log1p(features[table.NEW_LENGTH])),
    ]


def _other_terms(features: Features) -> list[_Term]:
    """Return the remaining terms. They are shifted to average about 0, so the first estimate is right without them."""
    is_swap = (features[table.OLD_LENGTH] > 0) & (features[table.NEW_LENGTH] > 0)
    knows_left_joint = features[table.COUNT[Phrase.NEW_AFTER_LEFT]] > 0
    knows_right_joint = features[table.COUNT[Phrase.NEW_BEFORE_RIGHT]] > 0
    return [
        (0.4, knows_left_joint.astype(float) + knows_right_joint - 1),
        (0.2, features[table.SOURCE_CUE_WEIGHT] - 3),
        (1.0, features[table.SOURCE_OVERLAP] - 0.3),
        (1.0, np.where(is_swap, features[table.TRANSLATES_GAIN], 0.0)),
        (0.1, np.clip(features[table.CLASS_MODELS.post_edits], -5, 5)),
        (0.1, np.clip(features[table.WORD_MODELS.post_edits], -5, 5)),
        (0.2, np.log(features[table.RATIO[Phrase.NEW_IN_DOCUMENT]] + 0.001)),
        (0.0, np.clip(features[table.N_GRAMS_LESS_RAW[2].similar], -2, 2)),
        (0.0, np.log(features[table.EDITED.in_document] + 0.01)),
        (0.0, np.log1p(features[table.MADE])),
        (0.0, np.log(features[table.BEST_CONTEXT] + 0.02) + 2),
        (0.0, np.log1p(features[table.TRIED_BY_EDITOR])),
        (0.0, np.log1p(features[table.MADE_IN_DOCUMENT])),
        (0.0, np.log1p(features[table.OLD_LENGTH])),
        (0.0, features[table.DISTANCE_MOVED] != 0),
    ]


def _logit(rate: Any) -> Any:
    return np.arctanh(2 * np.clip(rate, 1e-4, 1 - 1e-4, dtype=float) - 1) * 2


def refitted(start: Floats, terms: Floats, made: Bools) -> Floats:
    """Return the weights of a logistic regression that is regularised toward `start`, by Newton's method."""
    weights = start
    for _ in range(_NEWTON_STEPS):
        probabilities = logistic(terms @ weights)
        variances = probabilities * (1 - probabilities) + 0.01  # the floor damps the steps
        hessian = (terms.T * variances) @ terms + _PRIOR_PRECISION * np.eye(len(start))
        gradient = terms.T @ (made - probabilities) - _PRIOR_PRECISION * (weights - start)
        weights = weights + np.linalg.solve(hessian, gradient)
    return weights
