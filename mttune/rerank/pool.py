"""A pool of candidates, ranked by a linear model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.limits import feature_excess
from mttune.corpus.nbest.candidates import Candidates, NBest
from mttune.errors import InputError
from mttune.support.arrays import Floats, Ints, first_maxima, mixed, starts_of

_ROWS_FOR_REGRESSION = 3000


@dataclass(frozen=True, eq=False)
class Pool(Candidates):
    """Candidates to rerank. A candidate's score is `features @ weights + offset`.

    The offset is the part of the decoder's total that the listed features do not explain, such as
    Moses's penalty for unknown words.
    """

    offsets: Floats

    def choose(self, weights: Floats) -> Ints:
        """The winning row of each segment; the earlier one wins a tie."""
        return first_maxima(linear(self.features, weights) + self.offsets, self.starts)


def linear(features: Floats, weights: Floats) -> Floats:
    """`features @ weights`. BLAS may round equal rows differently, and its threads fight ours."""
    return np.asarray(np.einsum("ij,j->i", features, weights))


def as_vector(weights: Mapping[str, float], names: Sequence[str]) -> Floats:
    return np.array([weights.get(name, 0.0) for name in names], float)


def recover_weights(nbest: NBest) -> dict[str, float]:
    """The weights that the decoder used, from the totals that it wrote."""
    is_total = (nbest.features == nbest.totals[:, None]).all(axis=0) & nbest.totals.any()
    weights = (
        np.arange(len(is_total)) == is_total.argmax()
        if is_total.any()
        else _robust_fit(*_differences(nbest))
    )
    return {
        name: float(f"{weight:.6g}")
        for name, weight in zip(nbest.feature_names, weights, strict=True)
    }


class Fit(Enum):
    """How a list's totals follow from some weights."""

    LINEAR = auto()  # but for a fixed penalty here and there; or there are no totals to tell by
    ROUGH = auto()  # as well as from any weights, as when they are divided by length
    OTHER_WEIGHTS = auto()


def pool_of(
    nbest: NBest, weights: Mapping[str, float], decoded_with_them: bool = False
) -> tuple[Pool, Fit]:
    """A list as a pool on the scale of `weights`.

    If they are the weights that it was decoded with, they give back the decoder's own choice. If not,
    the offsets hold only what no weights could explain.
    """
    given = as_vector(weights, nbest.feature_names)
    features, totals = _differences(nbest)
    if not nbest.totals.any():
        return _pool(nbest, nbest.totals, given), Fit.LINEAR
    predicted = linear(features, given)
    # Moses may have scaled the weights to unit L1 norm.
    scale = float(_robust_fit(predicted[:, None], totals)[0])
    error = _typical(totals - scale * predicted)
    fit = Fit.LINEAR if scale >= 0 and error <= 0.02 * _typical(totals) else Fit.ROUGH
    if fit is Fit.ROUGH and not decoded_with_them:
        own = _robust_fit(features, totals)
        if scale <= 0 or error > 3 * _typical(totals - linear(features, own)):
            size = np.abs(own).sum()
            rescale = np.abs(given).sum() / size if size > 0 and given.any() else 1.0
            return _pool(
                nbest, (nbest.totals - linear(nbest.features, own)) * rescale, given
            ), Fit.OTHER_WEIGHTS
    offsets = nbest.totals / (scale if scale > 0 else 1.0) - linear(nbest.features, given)
    return _pool(nbest, offsets, given), fit


def _pool(nbest: NBest, offsets: Floats, weights: Floats) -> Pool:
    # Totals are printed to a few digits; the decoder's order must settle their ties, not our rounding.
    rank = np.arange(len(offsets)) - nbest.starts[nbest.segments]
    noise = 1e-14 * (linear(np.abs(nbest.features), np.abs(weights)) + np.abs(offsets))
    return Pool(
        nbest.hypotheses, nbest.starts, nbest.feature_names, nbest.features, offsets - rank * noise
    )


def _differences(nbest: NBest) -> tuple[Floats, Floats]:
    """Features and totals relative to each list's first line, which removes what a whole list shares."""
    wanted = max(_ROWS_FOR_REGRESSION, 10 * len(nbest.feature_names))
    rows = np.flatnonzero(nbest.segments[1:] == nbest.segments[:-1]) + 1
    if len(rows) > wanted:
        rows = np.random.default_rng(0).choice(rows, wanted, replace=False)
    firsts = nbest.starts[nbest.segments[rows]]
    return nbest.features[rows] - nbest.features[firsts], nbest.totals[rows] - nbest.totals[firsts]


def _typical(values: Floats) -> float:
    """A size that ignores the few lines with another count of unknown words."""
    return float(np.quantile(np.abs(values), 0.6)) if len(values) else 0.0


def _robust_fit(inputs: Floats, targets: Floats) -> Floats:
    """Least absolute deviations, by reweighted least squares."""
    width = inputs.shape[1]
    solution: Any = np.zeros(width)
    floor = 1e-6 * (_typical(targets) or 1.0)
    for _ in range(40 if width <= 200 else 4):
        weighted = inputs.T / np.maximum(np.abs(targets - linear(inputs, solution)), floor)
        gram = weighted @ inputs
        gram[np.diag_indices(width)] += (
            1e-12 * np.diag(gram) + 1e-100
        )  # features may be constant or repeat others
        previous, solution = solution, np.linalg.solve(gram, weighted @ targets)
        if np.allclose(previous, solution, rtol=1e-6, atol=0):
            break
    return np.asarray(solution)


def merge_pools(pools: Sequence[Pool], names: Sequence[str] | None = None) -> Pool:
    """One pool in which a candidate with the same text and features stands once, as first seen.

    Features that a list lacks are 0.
    """
    columns = tuple(dict.fromkeys(chain(names or (), *(pool.feature_names for pool in pools))))
    texts = np.fromiter(chain.from_iterable(pool.hypotheses for pool in pools), object)
    if cause := feature_excess(len(texts), len(columns)):
        raise InputError(f"the merged n-best lists are too large: {cause}")
    features = np.zeros((len(texts), len(columns)))
    place = {name: index for index, name in enumerate(columns)}
    for pool, first in zip(pools, starts_of(len(pool.offsets) for pool in pools), strict=False):
        features[
            first : first + len(pool.offsets), [place[name] for name in pool.feature_names]
        ] = pool.features + 0.0
    segments = np.concatenate([pool.segments for pool in pools])
    kept = _first_of_each(segments, texts, features)
    offsets = np.concatenate([pool.offsets for pool in pools])
    starts = starts_of(np.bincount(segments[kept], minlength=len(pools[0])))
    return Pool(texts[kept].tolist(), starts, columns, features[kept], offsets[kept])


def _first_of_each(segments: Ints, texts: NDArray[np.object_], features: Floats) -> Ints:
    """The rows that repeat no earlier one, in order of segment."""
    bits = features.view(np.int64)
    hashes = np.fromiter(map(hash, texts), np.int64, len(texts))
    digest = mixed(segments, hashes, (bits ^ (bits >> 32)) @ mixed(np.arange(bits.shape[1])))
    # Equal rows sort together, in their own order. The digest only sorts: rows are dropped by comparing them.
    order = np.argsort(digest, kind="stable")
    later = np.flatnonzero(digest[order[1:]] == digest[order[:-1]]) + 1
    rows, earlier = order[later], order[later - 1]
    same = (segments[rows] == segments[earlier]) & (texts[rows] == texts[earlier])
    kept = np.ones(len(segments), bool)
    kept[rows[same & (features[rows] == features[earlier]).all(axis=1)]] = False
    first = np.flatnonzero(kept)
    return first[np.argsort(segments[first], kind="stable")]
