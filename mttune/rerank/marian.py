"""Turns Marian's n-best lists into a pool whose weights are options that Marian really has.

Marian ranks finished translations by the total

    (Σ weight · F  −  word-penalty · length) / length ^ normalize

where each feature F is one model's log probability, and the length counts the tokens and the end of
the sentence. A list gives neither the length nor these options, so they are recovered from its
totals.

An `NBest` has a row for each candidate, with its features and its total. Segment `i` has the rows
`starts[i]:starts[i + 1]`, and `segments` gives each row's segment. A pool holds the same rows for
tuning, and ranks them by `features @ weights + offset`. The baseline is the decoder before tuning.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mttune.corpus.nbest.candidates import NBest
from mttune.params import Values, format_value
from mttune.rerank.pool import Pool, as_vector
from mttune.support.arrays import Floats

# The pool's features for a single model. See `MarianOptions.pool`.
NORMALIZE = "normalize"
COST = "log cost"

# The values of `normalize` that are tried, from 3.00 down to 0.05. The largest comes first, since
# an exponent that gives whole lengths would give their squares at half its value.
_EXPONENTS = np.arange(300, 4, -1) / 100
_SAMPLED_ROWS = 500  # at most, to recover the options from
_MAX_LENGTH = 2000  # tokens
_WHOLE_NUMBER_TOLERANCE = 0.02  # tokens by which a recovered length may miss a whole number
_MIN_PLAUSIBLE_SHARE = 0.95  # of the rows, whose recovered lengths must be plausible
# Weights reproduce the totals if this quantile of the relative errors is below this tolerance.
_ERROR_QUANTILE = 0.9
_RELATIVE_TOLERANCE = 1e-4
_MIN_MEDIAN_DIVISOR = 1.01  # a smaller median shows that the totals are not divided by length
_TIE_BREAK = 1e-11  # the penalty for each place in a list, so that Marian's order settles ties


def is_from_marian(nbest: NBest) -> bool:
    """Return whether lists look like Marian's: log probabilities F0, F1..., and nonzero totals."""
    marian_names = tuple(f"F{model}" for model in range(len(nbest.feature_names)))
    if nbest.feature_names != marian_names:
        return False
    return bool((nbest.features <= 0).all() and nbest.totals.any())


@dataclass(frozen=True)
class MarianOptions:
    """The options of Marian's ranking formula that some n-best lists were decoded with."""

    weights: tuple[float, ...]  # one for each model of an ensemble
    word_penalty: float
    normalize: float  # the exponent of the length

    @classmethod
    def recover(cls, nbest: NBest) -> Self | None:
        """Recover the options from the totals of lists that were normalised by length.

        Return None if the totals are a plain weighted sum, or if no options explain them.
        """
        stride = 1 + len(nbest.totals) // _SAMPLED_ROWS
        rows = np.flatnonzero(nbest.totals < 0)[::stride]
        features = nbest.features[rows]
        totals = nbest.totals[rows]
        word_lengths = _word_lengths(nbest)[rows]
        if not len(rows) or _exact_weights(features, totals) is not None:
            return None

        # First assume weights of 1 and no word penalty. The totals then give the lengths.
        exponent = _exponent_for_whole_lengths(features.sum(axis=1) / totals, word_lengths)
        if exponent is not None:
            return cls(weights=(1.0,) * features.shape[1], word_penalty=0.0, normalize=exponent)

        # With other weights, the lengths can only be counted in the text.
        columns = np.column_stack([features, -word_lengths])
        for exponent in _EXPONENTS.tolist():
            coefficients = _exact_weights(columns, totals * word_lengths**exponent)
            if coefficients is not None:
                return cls(
                    weights=tuple(coefficients[:-1].round(4).tolist()),
                    word_penalty=float(coefficients[-1].round(3)) + 0.0,  # never -0.0
                    normalize=exponent,
                )
        return None

    @property
    def baseline_weights(self) -> dict[str, float]:
        """The baseline's weights for the features of `pool`.

        With one model, only the exponent can change the ranking. An ensemble's weights are tuned
        at a fixed exponent.
        """
        if len(self.weights) == 1:
            return {COST: -1.0, NORMALIZE: self.normalize}
        return {f"F{model}": weight for model, weight in enumerate(self.weights)}

    def pool(self, nbest: NBest) -> Pool:
        """Return the lists as a pool whose linear model ranks them as Marian's formula does."""
        totals = np.minimum(nbest.totals, -1e-12)
        if self.word_penalty:
            # The formula cannot then be rearranged to give the length, so words are counted.
            lengths = _word_lengths(nbest)
        else:
            # Solve Marian's formula for the length.
            log_probabilities = np.minimum(nbest.features @ self.weights, -1e-12)
            lengths = np.maximum((log_probabilities / totals) ** (1 / self.normalize), 1).round()
        divisors = lengths**self.normalize

        if len(self.weights) == 1:
            # With the cost as the negated numerator, -log(-total) ranks as the total does, and
            # equals -log(cost) + normalize · log(length). That is linear in the exponent.
            features = np.column_stack([np.log(-totals * divisors), np.log(lengths)])
            offsets = np.zeros(len(totals))
        else:
            features = nbest.features / divisors[:, None]
            offsets = totals - features @ self.weights

        rank_in_list = np.arange(len(totals)) - nbest.starts[nbest.segments]
        return Pool(
            hypotheses=nbest.hypotheses,
            starts=nbest.starts,
            feature_names=tuple(self.baseline_weights),
            features=features,
            offsets=offsets - _TIE_BREAK * rank_in_list,
        )

    def config(self, values: Values) -> str:
        """Return a YAML config for `marian-decoder -c`, with tuned `values` in place of these.

        `values` are weights by the names in `baseline_weights`.
        """
        weights = [values.get(f"F{model}", weight) for model, weight in enumerate(self.weights)]
        options = {
            NORMALIZE: format_value(values.get(NORMALIZE, self.normalize)),
            "word-penalty": format_value(self.word_penalty),
            "weights": f"[{', '.join(map(format_value, weights))}]",
        }
        return "".join(f"{name}: {text}\n" for name, text in options.items())


def with_length_divided_out(nbest: NBest, weights: Values) -> NBest:
    """Divide the features by Marian's length term, so that the totals are their weighted sum.

    The lists must have been decoded with `weights`. They are returned unchanged if they are not
    Marian's, or were not normalised by length.
    """
    if not is_from_marian(nbest) or (nbest.totals >= 0).any():
        return nbest
    divisors = nbest.features @ as_vector(weights, nbest.feature_names) / nbest.totals
    if np.median(divisors) > _MIN_MEDIAN_DIVISOR and divisors.min() > 0:
        return replace(nbest, features=nbest.features / divisors[:, None])
    return nbest


def _word_lengths(nbest: NBest) -> Floats:
    """Return each candidate's number of words, plus one for the end of the sentence."""
    return np.array([len(text.split()) + 1.0 for text in nbest.hypotheses])


def _exponent_for_whole_lengths(divisors: Floats, word_lengths: Floats) -> float | None:
    """Return the largest exponent for which nearly all `divisors` are `length ** exponent`, if any.

    A divisor is a row's summed log probability over its total. A length is in Marian's tokens, so
    it must be a whole number, and at least the row's length in words.
    """
    log_divisors = np.log(np.maximum(divisors, 1e-9))
    for exponent in _EXPONENTS.tolist():
        lengths = np.exp(np.minimum(log_divisors / exponent, 20))  # the cap prevents overflow
        is_whole = np.abs(lengths - lengths.round()) < _WHOLE_NUMBER_TOLERANCE
        is_plausible = is_whole & (lengths > word_lengths - 0.5) & (lengths < _MAX_LENGTH)
        if np.mean(is_plausible) > _MIN_PLAUSIBLE_SHARE:
            return float(exponent)
    return None


def _exact_weights(columns: Floats, totals: Floats) -> Floats | None:
    """Return weights of the columns that give the totals to their printed digits, or else None."""
    if len(totals) <= columns.shape[1]:  # some weights would fit so few rows, whatever they are
        return None
    # Each row is divided by the size of its total, so least squares minimises relative errors.
    solution = np.linalg.lstsq(columns / np.abs(totals)[:, None], np.sign(totals))[0]
    weights = np.asarray(solution, float)
    relative_errors = np.abs(columns @ weights / totals - 1)
    if np.quantile(relative_errors, _ERROR_QUANTILE) < _RELATIVE_TOLERANCE:
        return weights
    return None
