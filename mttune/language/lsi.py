"""Latent semantic indexing (LSI): a truncated SVD of a tf-idf term-by-sentence matrix.

With X = U Σ Vᵀ for that matrix, a term's vector is its row of U. For a cross-lingual space, each
column of X stacks the terms of a sentence and those of its translation.

`Tokens` holds texts end to end: text `i` has the token ids `ids[starts[i]:starts[i + 1]]`.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.tokens import Tokens
from mttune.support.arrays import Floats, Ints, element_rows
from mttune.support.messages import progress

Vectors: TypeAlias = NDArray[np.float32]
Sparse: TypeAlias = Any  # a scipy.sparse.csr_array; SciPy is too slow to import up here

_POWER_ITERATIONS = 6
# Extra basis vectors, so that the last wanted ones converge: a share of the dimensions, or at least
# the minimum.
_OVERSAMPLING_SHARE = 0.1
_MIN_OVERSAMPLING = 10
_COLUMNS_PER_BLOCK = 64  # multiplied at a time, so that the (terms, columns) product stays small
# Squared singular values below this share of the largest are taken for rounding errors.
_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class LsiSpace:
    """An LSI space. It stores X and V, which are several times smaller than U = X V / Σ."""

    idf: Floats  # of each term
    matrix: Sparse  # X: (terms, sentences)
    right_vectors: Vectors  # V: (sentences, dimensions)
    singular_values: Vectors  # the diagonal of Σ, largest first

    @property
    def dimensions(self) -> int:
        return len(self.singular_values)

    def term_vectors(self, terms: Ints) -> Vectors:
        """Return these terms' rows of U, as (terms, dimensions).

        The first L columns are the vectors in the space that has only L dimensions.
        """
        vectors: Vectors = self.matrix[terms] @ self.right_vectors
        vectors /= self.singular_values
        return vectors


def tf_idf(texts: Tokens, idf: Floats) -> Sparse:
    """Return the tf-idf matrix, (texts, terms), of texts whose token ids are indices into `idf`."""
    from scipy.sparse import csr_array

    # Each token adds its idf to its cell, so the sum over repeats is tf times idf.
    weights = idf[texts.ids].astype(np.float32)
    text_of_token = element_rows(texts.starts)
    shape = (len(texts.starts) - 1, len(idf))
    return csr_array((weights, (text_of_token, texts.ids)), shape=shape)


def term_matrix(sides: list[tuple[Tokens, int]]) -> tuple[Sparse, Floats]:
    """Return the tf-idf matrix X, (terms, sentences), and each term's idf.

    `sides` has the sentences and the vocabulary size of each language of a parallel text. The terms
    of each language follow those of the one before.
    """
    from scipy.sparse import diags_array, hstack

    # With an idf of 1, tf-idf is a plain count.
    counts = hstack([tf_idf(texts, np.ones(size)) for texts, size in sides]).T.tocsr()
    sentence_count = counts.shape[1]
    document_frequencies = np.diff(counts.indptr)  # the nonzero entries in each term's row
    idf = np.log(sentence_count / np.maximum(document_frequencies, 1))
    matrix = (diags_array(idf) @ counts).astype(np.float32).tocsr()
    return matrix, idf


def build_space(sides: list[tuple[Tokens, int]], dimensions: int, seed: int) -> LsiSpace:
    """Return the LSI space of a text, which is given as for `term_matrix`.

    It has fewer dimensions than requested if the matrix's rank is lower.
    """
    matrix, idf = term_matrix(sides)
    right_vectors, singular_values = truncated_svd(matrix, dimensions, seed)
    return LsiSpace(idf, matrix, right_vectors, singular_values)


def truncated_svd(matrix: Sparse, dimensions: int, seed: int) -> tuple[Vectors, Vectors]:
    """Return a matrix's leading right singular vectors, as columns, and their singular values."""
    import scipy.linalg  # noqa: F401  (loads the BLAS that is limited below)
    from threadpoolctl import threadpool_limits

    # One thread gives the same bytes, and so the same metric signature, on any number of cores.
    # Threaded LU also gains little at this size, and is several times slower on a busy machine.
    with threadpool_limits(1):
        return _subspace_iteration(matrix, dimensions, seed)


def _subspace_iteration(matrix: Sparse, dimensions: int, seed: int) -> tuple[Vectors, Vectors]:
    """Compute `truncated_svd` by randomised subspace iteration (Halko, Martinsson and Tropp 2011).

    It works on XᵀX. There are far fewer sentences than terms, so every dense matrix stays small.
    """
    from scipy.linalg import eigh, lu, qr

    term_count, sentence_count = matrix.shape
    oversampling = max(int(_OVERSAMPLING_SHARE * dimensions), _MIN_OVERSAMPLING)
    basis_size = min(dimensions + oversampling, term_count, sentence_count)
    random = np.random.default_rng(seed)
    basis: Any = random.standard_normal((sentence_count, basis_size), np.float32)
    for iteration in range(_POWER_ITERATIONS):
        progress("finding the semantic space", iteration, _POWER_ITERATIONS)
        basis = _gram_product(matrix, basis)
        # LU keeps the columns independent at a fraction of QR's cost. Only the last basis must be
        # orthonormal.
        if iteration < _POWER_ITERATIONS - 1:
            basis = lu(basis, permute_l=True)[0]
        else:
            basis = qr(basis, mode="economic")[0]

    # Rayleigh-Ritz: within the basis, the eigenvalues of XᵀX are the squared singular values.
    eigenvalues, eigenvectors = eigh(
        (basis.T @ _gram_product(matrix, basis)).astype(float), driver="evd"
    )
    significant = np.flatnonzero(eigenvalues > _RANK_TOLERANCE * eigenvalues[-1])
    kept = significant[::-1][:dimensions]  # `eigh` puts the largest last
    progress("finding the semantic space", _POWER_ITERATIONS, _POWER_ITERATIONS)
    right_vectors = basis @ eigenvectors[:, kept].astype(np.float32)
    singular_values = np.sqrt(eigenvalues[kept]).astype(np.float32)
    return right_vectors, singular_values


def _gram_product(matrix: Sparse, basis: Vectors) -> Vectors:
    """Return XᵀX times `basis`, for X = `matrix`, without forming XᵀX."""
    product = np.empty(basis.shape, np.float32)
    for first in range(0, basis.shape[1], _COLUMNS_PER_BLOCK):
        block = slice(first, first + _COLUMNS_PER_BLOCK)
        product[:, block] = matrix.T @ (matrix @ basis[:, block])
    return product
