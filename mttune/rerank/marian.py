"""Marian's n-best lists, as a pool in the options that Marian really has.

Marian ranks finished translations by

    (Σ weight · F  −  word-penalty · length) / length ^ normalize

where each F is one model's log probability, and the length counts tokens and the end of the sentence. A list does not
give the length, nor these options, so they are recovered from its totals.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mttune.corpus.nbest.candidates import NBest
from mttune.params import Values, show
from mttune.rerank.pool import Pool, as_vector
from mttune.support.arrays import Floats

NORMALIZE = "normalize"
COST = "log cost"

_EXPONENTS = (
    np.arange(300, 4, -1) / 100
)  # the largest first: lengths that fit one also fit its half, as squares
_ROWS_SAMPLED = 500
_LONGEST = 2000


def is_from_marian(nbest: NBest) -> bool:
    return nbest.feature_names == tuple(
        f"F{model}" for model in range(len(nbest.feature_names))
    ) and bool((nbest.features <= 0).all() and nbest.totals.any())


@dataclass(frozen=True)
class Ranking:
    """The options that a list was decoded with."""

    weights: tuple[float, ...]
    word_penalty: float
    normalize: float

    @classmethod
    def recovered(cls, nbest: NBest) -> Self | None:
        """None unless the totals are divided by a length, in a way that accounts for nearly all of them."""
        rows = np.flatnonzero(nbest.totals < 0)[:: 1 + len(nbest.totals) // _ROWS_SAMPLED]
        features, totals, words = nbest.features[rows], nbest.totals[rows], _words(nbest)[rows]
        if not len(rows) or _fitted(features, totals) is not None:
            return None
        models, divisors = features.shape[1], np.maximum(features.sum(axis=1) / totals, 1e-9)
        for exponent in _EXPONENTS.tolist():
            lengths = np.exp(np.minimum(np.log(divisors) / exponent, 20))
            is_a_length = (
                (np.abs(lengths - lengths.round()) < 0.02)
                & (lengths > words - 0.5)
                & (lengths < _LONGEST)
            )
            if np.mean(is_a_length) > 0.95:
                return cls((1.0,) * models, 0.0, exponent)
        for exponent in _EXPONENTS.tolist():  # with other weights, the lengths can only be counted
            if (
                found := _fitted(np.column_stack([features, -words]), totals * words**exponent)
            ) is not None:
                return cls(
                    tuple(found[:-1].round(4).tolist()), float(found[-1].round(3)) + 0.0, exponent
                )
        return None

    @property
    def start(self) -> dict[str, float]:
        """With one model, only the exponent can change the ranking. An ensemble's weights are tuned at a fixed one."""
        if len(self.weights) == 1:
            return {COST: -1.0, NORMALIZE: self.normalize}
        return {f"F{model}": each for model, each in enumerate(self.weights)}

    def pool(self, nbest: NBest) -> Pool:
        totals, sums = (
            np.minimum(nbest.totals, -1e-12),
            np.minimum(nbest.features @ self.weights, -1e-12),
        )
        lengths = (
            _words(nbest)
            if self.word_penalty
            else np.maximum((sums / totals) ** (1 / self.normalize), 1).round()
        )
        divisors = lengths**self.normalize
        if len(self.weights) == 1:
            # A total is negative, so its logarithm ranks the same way, and is linear in the exponent.
            features, offsets = (
                np.column_stack([np.log(-totals * divisors), np.log(lengths)]),
                np.zeros(len(totals)),
            )
        else:
            features = nbest.features / divisors[:, None]
            offsets = totals - features @ self.weights
        rank = np.arange(len(totals)) - nbest.starts[nbest.segments]  # Marian's order settles ties
        return Pool(
            nbest.hypotheses, nbest.starts, tuple(self.start), features, offsets - 1e-11 * rank
        )

    def config(self, values: Values) -> str:
        """For `marian-decoder -c`."""
        weights = [values.get(f"F{model}", each) for model, each in enumerate(self.weights)]
        options = {
            NORMALIZE: show(values.get(NORMALIZE, self.normalize)),
            "word-penalty": show(self.word_penalty),
            "weights": f"[{', '.join(map(show, weights))}]",
        }
        return "".join(f"{name}: {text}\n" for name, text in options.items())


def with_length_divided_out(nbest: NBest, weights: Values) -> NBest:
    """A list that Marian decoded with these weights, with features of which its totals are the weighted sum."""
    if not is_from_marian(nbest) or (nbest.totals >= 0).any():
        return nbest
    divisors = nbest.features @ as_vector(weights, nbest.feature_names) / nbest.totals
    is_normalised = np.median(divisors) > 1.01 and divisors.min() > 0
    return replace(nbest, features=nbest.features / divisors[:, None]) if is_normalised else nbest


def _words(nbest: NBest) -> Floats:
    return np.array([len(text.split()) + 1.0 for text in nbest.hypotheses])


def _fitted(columns: Floats, totals: Floats) -> Floats | None:
    """Weights that give the totals to the digits that are printed, if there are any."""
    if len(totals) <= columns.shape[1]:
        return None
    weights = np.asarray(
        np.linalg.lstsq(columns / np.abs(totals)[:, None], np.sign(totals))[0], float
    )
    return weights if np.quantile(np.abs(columns @ weights / totals - 1), 0.9) < 1e-4 else None
