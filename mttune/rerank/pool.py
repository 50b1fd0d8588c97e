"""A pool: each segment's candidate translations, with features that a linear model ranks them by.

A pool is made from a decoder's n-best lists. Its candidates are rows, stored end to end: segment
`i` has the rows `starts[i]:starts[i + 1]`, and `segments` gives each row's segment. A candidate's
total is the model score that the decoder wrote for it; lists that have no totals hold zeros.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.limits import feature_excess
from mttune.corpus.nbest.candidates import CandidateLists, NBest
from mttune.errors import InputError
from mttune.support.arrays import Floats, Ints, hash_arrays, row_argmax, starts_of

# A regression of totals on features uses a sample of the rows: the larger of these two sizes.
_REGRESSION_ROWS = 3000
_REGRESSION_ROWS_PER_FEATURE = 10
# Iterations of that regression. It gets fewer where there are many features.
_MAX_ITERATIONS = 40
_MAX_ITERATIONS_IF_WIDE = 4
_WIDE_FEATURE_COUNT = 200

# The typical size of some values is this quantile of their absolute values.
_TYPICAL_QUANTILE = 0.6
# Weights explain the totals if the typical residual is within this share of the typical total.
_LINEAR_TOLERANCE = 0.02
# A list was decoded with other weights if those that are given fit it this many times worse.
_OTHER_WEIGHTS_RATIO = 3
# The penalty for each place in a list's order, as a share of the size of a score's terms.
_TIE_BREAK = 1e-14


@dataclass(frozen=True, eq=False)
class Pool(CandidateLists):
    """Candidates to rerank. A candidate's model score is `features @ weights + offset`.

    The offset is the part of the decoder's total that the listed features do not explain, such as
    Moses's penalty for unknown words.
    """

    offsets: Floats  # one for each row

    def choose(self, weights: Floats) -> Ints:
        """Return the row with the highest model score in each segment. The earlier wins a tie."""
        return row_argmax(weighted_sums(self.features, weights) + self.offsets, self.starts)


def weighted_sums(features: Floats, weights: Floats) -> Floats:
    """Return `features @ weights`, computed without BLAS.

    BLAS may round equal rows differently, and its threads compete with ours.
    """
    return np.asarray(np.einsum("ij,j->i", features, weights))


def as_vector(weights: Mapping[str, float], names: Sequence[str]) -> Floats:
    """Return named weights as an array in the order of `names`, with 0 for any that is missing."""
    return np.array([weights.get(name, 0.0) for name in names], float)


def recover_weights(nbest: NBest) -> dict[str, float]:
    """Estimate the weights that the decoder used, to six digits, from the totals that it wrote."""
    equals_totals = (nbest.features == nbest.totals[:, None]).all(axis=0)
    if nbest.totals.any() and equals_totals.any():
        # One feature is the total itself, so it has all the weight.
        weights = np.zeros(len(nbest.feature_names))
        weights[equals_totals.argmax()] = 1.0
    else:
        features, totals = _within_list_differences(nbest)
        weights = _robust_regression(features, totals)
    return {
        name: float(f"{weight:.6g}")
        for name, weight in zip(nbest.feature_names, weights, strict=True)
    }


class TotalsFit(Enum):
    """How well some weights explain the totals of an n-best list."""

    # They do, apart from occasional fixed penalties; or the list has no totals to check.
    LINEAR = auto()
    # Only roughly, but no weights do much better, as when the totals are divided by length.
    ROUGH = auto()
    # Other weights explain the totals much better.
    OTHER_WEIGHTS = auto()


def pool_of(
    nbest: NBest, weights: Mapping[str, float], decoded_with_them: bool = False
) -> tuple[Pool, TotalsFit]:
    """Return n-best lists as a pool on the scale of `weights`, and how well those fit the totals.

    If the lists were decoded with these weights, the offsets make them reproduce the decoder's own
    choice. If not, the offsets hold only what no weights could explain. Pass `decoded_with_them` if
    the lists are known to come from these weights; otherwise that is judged from the totals.
    """
    vector = as_vector(weights, nbest.feature_names)
    if not nbest.totals.any():
        return _pool_with_tie_breaks(nbest, nbest.totals, vector), TotalsFit.LINEAR

    # Compare the totals with the weighted sums, up to a factor: Moses may have scaled the weights
    # to unit L1 norm.
    features, totals = _within_list_differences(nbest)
    predicted = weighted_sums(features, vector)
    scale = float(_robust_regression(predicted[:, None], totals)[0])
    residual = _typical_size(totals - scale * predicted)
    is_linear = scale >= 0 and residual <= _LINEAR_TOLERANCE * _typical_size(totals)

    if not is_linear and not decoded_with_them:
        recovered = _robust_regression(features, totals)
        best_residual = _typical_size(totals - weighted_sums(features, recovered))
        if scale <= 0 or residual > _OTHER_WEIGHTS_RATIO * best_residual:
            offsets = nbest.totals - weighted_sums(nbest.features, recovered)
            offsets = offsets * _l1_ratio(vector, recovered)
            return _pool_with_tie_breaks(nbest, offsets, vector), TotalsFit.OTHER_WEIGHTS

    divisor = scale if scale > 0 else 1.0
    offsets = nbest.totals / divisor - weighted_sums(nbest.features, vector)
    fit = TotalsFit.LINEAR if is_linear else TotalsFit.ROUGH
    return _pool_with_tie_breaks(nbest, offsets, vector), fit


def _l1_ratio(weights: Floats, other_weights: Floats) -> float:
    """Return the L1 norm of `weights` over that of `other_weights`, or 1 if either is all 0."""
    other_norm = np.abs(other_weights).sum()
    if other_norm > 0 and weights.any():
        return float(np.abs(weights).sum() / other_norm)
    return 1.0


def _pool_with_tie_breaks(nbest: NBest, offsets: Floats, weights: Floats) -> Pool:
    """Return the lists as a pool, with offsets that fall very slightly down each list.

    Totals are printed to a few digits, so they often tie. The decoder's order must then decide,
    and not our rounding errors. `weights` serve only to size that fall.
    """
    rank_in_list = np.arange(len(offsets)) - nbest.starts[nbest.segments]
    term_sizes = weighted_sums(np.abs(nbest.features), np.abs(weights)) + np.abs(offsets)
    return Pool(
        hypotheses=nbest.hypotheses,
        starts=nbest.starts,
        feature_names=nbest.feature_names,
        features=nbest.features,
        offsets=offsets - rank_in_list * (_TIE_BREAK * term_sizes),
    )


def _within_list_differences(nbest: NBest) -> tuple[Floats, Floats]:
    """Return the features and totals of a sample of rows, less those of their list's first row.

    That removes whatever a whole list shares.
    """
    sample_size = max(_REGRESSION_ROWS, _REGRESSION_ROWS_PER_FEATURE * len(nbest.feature_names))
    rows = np.flatnonzero(nbest.segments[1:] == nbest.segments[:-1]) + 1  # all but the first rows
    if len(rows) > sample_size:
        rows = np.random.default_rng(0).choice(rows, sample_size, replace=False)
    first_rows = nbest.starts[nbest.segments[rows]]
    features = nbest.features[rows] - nbest.features[first_rows]
    totals = nbest.totals[rows] - nbest.totals[first_rows]
    return features, totals


def _typical_size(values: Floats) -> float:
    """Return a quantile of the absolute values, or 0 if there are none.

    It ignores outliers, such as the few candidates with another count of unknown words.
    """
    if not len(values):
        return 0.0
    return float(np.quantile(np.abs(values), _TYPICAL_QUANTILE))


def _robust_regression(inputs: Floats, targets: Floats) -> Floats:
    """Return least-absolute-deviations coefficients, by iteratively reweighted least squares."""
    width = inputs.shape[1]
    iterations = _MAX_ITERATIONS if width <= _WIDE_FEATURE_COUNT else _MAX_ITERATIONS_IF_WIDE
    min_residual = 1e-6 * (_typical_size(targets) or 1.0)
    coefficients: Floats = np.zeros(width)
    for _ in range(iterations):
        # Weight each row by the inverse of its residual.
        residuals = np.abs(targets - weighted_sums(inputs, coefficients))
        weighted_inputs = inputs.T / np.maximum(residuals, min_residual)
        gram = weighted_inputs @ inputs
        # A tiny ridge, since features may be constant or collinear.
        gram[np.diag_indices(width)] += 1e-12 * np.diag(gram) + 1e-100
        previous = coefficients
        coefficients = np.asarray(np.linalg.solve(gram, weighted_inputs @ targets), float)
        if np.allclose(previous, coefficients, rtol=1e-6, atol=0):
            break
    return coefficients


def merge_pools(pools: Sequence[Pool], names: Sequence[str] | None = None) -> Pool:
    """Merge pools of the same segments. Of equal candidates, only the first is kept.

    The merged features are `names`, and then any others. A feature that a pool lacks is 0 there.
    Raise InputError if the result would be too large.
    """
    pool_names = chain.from_iterable(pool.feature_names for pool in pools)
    feature_names = tuple(dict.fromkeys(chain(names or (), pool_names)))
    texts = np.fromiter(chain.from_iterable(pool.hypotheses for pool in pools), object)
    if cause := feature_excess(len(texts), len(feature_names)):
        raise InputError(f"the merged n-best lists are too large: {cause}")

    column_of = {name: column for column, name in enumerate(feature_names)}
    features = np.zeros((len(texts), len(feature_names)))
    first_row = 0
    for pool in pools:
        end_row = first_row + len(pool.offsets)
        columns = [column_of[name] for name in pool.feature_names]
        # Adding 0.0 turns -0.0 into 0.0, so that equal features have equal bits.
        features[first_row:end_row, columns] = pool.features + 0.0
        first_row = end_row

    segments = np.concatenate([pool.segments for pool in pools])
    kept = _unique_rows(segments, texts, features)
    offsets = np.concatenate([pool.offsets for pool in pools])
    segment_count = len(pools[0])
    return Pool(
        hypotheses=texts[kept].tolist(),
        starts=starts_of(np.bincount(segments[kept], minlength=segment_count)),
        feature_names=feature_names,
        features=features[kept],
        offsets=offsets[kept],
    )


def _unique_rows(segments: Ints, texts: NDArray[np.object_], features: Floats) -> Ints:
    """Return the rows whose segment, text and features repeat no earlier row, sorted by segment."""
    # Hash each row. `hash_arrays` gives a 64-bit hash of some columns of integers.
    bits = features.view(np.int64)
    # Fold each float's high bits into its low ones, and sum with a multiplier for each column.
    feature_hashes = (bits ^ (bits >> 32)) @ hash_arrays(np.arange(bits.shape[1]))
    text_hashes = np.fromiter(map(hash, texts), np.int64, len(texts))
    hashes = hash_arrays(segments, text_hashes, feature_hashes)

    # Sorting by hash puts equal rows next to each other, in their original order.
    order = np.argsort(hashes, kind="stable")
    positions = np.flatnonzero(hashes[order[1:]] == hashes[order[:-1]]) + 1
    later = order[positions]
    earlier = order[positions - 1]

    # Hashes can collide, so a row is dropped only if it really equals the one before it.
    is_duplicate = segments[later] == segments[earlier]
    is_duplicate &= texts[later] == texts[earlier]
    is_duplicate &= (features[later] == features[earlier]).all(axis=1)
    is_kept = np.ones(len(segments), bool)
    is_kept[later[is_duplicate]] = False
    kept = np.flatnonzero(is_kept)
    return kept[np.argsort(segments[kept], kind="stable")]
