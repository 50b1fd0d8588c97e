"""Latent semantic indexing: the leading left singular vectors of a tf-idf term-by-sentence matrix."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.tokens import Tokens
from mttune.support.arrays import Floats, Ints, owners_of
from mttune.support.messages import progress

Vectors: TypeAlias = NDArray[np.float32]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which is slow to import

_ITERATIONS = 6
_SPARE_SHARE = 0.1  # further directions searched, so that the last wanted ones converge
_BLOCK = 64  # columns multiplied at a time, so that the terms-sized product stays small
_NOISE = 1e-6  # squared singular values below this share of the largest are rounding errors


@dataclass(frozen=True, eq=False)
class Space:
    """With X = U Σ Vᵀ, it holds X and V: several times smaller than U, whose rows are X V / Σ."""

    idf: Floats
    matrix: Sparse  # X: (terms, sentences)
    right_vectors: Vectors  # V: (sentences, dimensions)
    singular_values: Vectors

    @property
    def dimensions(self) -> int:
        return len(self.singular_values)

    def term_vectors(self, terms: Ints) -> Vectors:
        """These terms' rows of U. The first L columns are those of the space with L dimensions."""
        vectors: Vectors = self.matrix[terms] @ self.right_vectors
        vectors /= self.singular_values
        return vectors


def tf_idf(texts: Tokens, idf: Floats) -> Sparse:
    """One row for each text. Token ids index `idf`."""
    from scipy.sparse import csr_array

    weights = idf[texts.ids].astype(np.float32)  # repeats of a word are added up
    return csr_array(
        (weights, (owners_of(texts.starts), texts.ids)), shape=(len(texts.starts) - 1, len(idf))
    )


def term_matrix(sides: list[tuple[Tokens, int]]) -> tuple[Sparse, Floats]:
    """The stacked term-by-sentence matrices of parallel texts, each given with its vocabulary size, and the idf."""
    from scipy.sparse import diags_array, hstack

    counts = hstack([tf_idf(texts, np.ones(size)) for texts, size in sides]).T.tocsr()
    idf = np.log(counts.shape[1] / np.maximum(np.diff(counts.indptr), 1))
    return (diags_array(idf) @ counts).astype(np.float32).tocsr(), idf


def build_space(sides: list[tuple[Tokens, int]], dimensions: int, seed: int) -> Space:
    """The space of `term_matrix`. It has fewer dimensions than asked where the matrix's rank is lower."""
    matrix, idf = term_matrix(sides)
    return Space(idf, matrix, *truncated_svd(matrix, dimensions, seed))


def truncated_svd(matrix: Sparse, dimensions: int, seed: int) -> tuple[Vectors, Vectors]:
    """The leading right singular vectors, as columns, and the singular values.

    This is randomised subspace iteration (Halko, Martinsson and Tropp 2011) on XᵀX. There are far fewer
    sentences than terms, so every dense factorisation is done on the short side.
    """
    import scipy.linalg  # noqa: F401  (loads the BLAS that is limited below)
    from threadpoolctl import threadpool_limits

    # One thread gives the same bytes, and so the same signature, whatever the number of cores. Threaded LU
    # also gains little at this size, and is several times slower on a busy machine.
    with threadpool_limits(1):
        return _subspace_iteration(matrix, dimensions, seed)


def _subspace_iteration(matrix: Sparse, dimensions: int, seed: int) -> tuple[Vectors, Vectors]:
    from scipy.linalg import eigh, lu, qr

    terms, sentences = matrix.shape
    width = min(dimensions + max(int(_SPARE_SHARE * dimensions), 10), terms, sentences)
    basis: Any = np.random.default_rng(seed).standard_normal((sentences, width), np.float32)
    for iteration in range(_ITERATIONS):
        progress("finding the semantic space", iteration, _ITERATIONS)
        basis = _gram_product(matrix, basis)
        # LU keeps the columns apart at a fraction of QR's cost; only the last basis must be orthonormal.
        is_last = iteration == _ITERATIONS - 1
        basis = qr(basis, mode="economic")[0] if is_last else lu(basis, permute_l=True)[0]
    squares, rotation = eigh((basis.T @ _gram_product(matrix, basis)).astype(float), driver="evd")
    kept = np.flatnonzero(squares > _NOISE * squares[-1])[::-1][:dimensions]
    progress("finding the semantic space", _ITERATIONS, _ITERATIONS)
    return basis @ rotation[:, kept].astype(np.float32), np.sqrt(squares[kept]).astype(np.float32)


def _gram_product(matrix: Sparse, basis: Vectors) -> Vectors:
    product = np.empty(basis.shape, np.float32)
    for first in range(0, basis.shape[1], _BLOCK):
        product[:, first : first + _BLOCK] = matrix.T @ (matrix @ basis[:, first : first + _BLOCK])
    return product
