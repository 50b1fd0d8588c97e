from math import log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.corpus.text import read_lines
from mttune.corpus.tokens import Vocabulary
from mttune.language.lsi import build_space, term_matrix


def side(texts):
    vocabulary = Vocabulary()
    return vocabulary.encode(texts, "none"), len(vocabulary)


def test_both_languages_are_stacked_and_weighted():
    matrix, idf = term_matrix([side(["a a b", "b", "b"]), side(["x", "y", "y"])])
    assert idf == pytest.approx([log(3), 0, log(3), log(1.5)])
    assert matrix.toarray() == pytest.approx(
        idf[:, None] * [[2, 0, 0], [1, 1, 1], [1, 0, 0], [0, 1, 1]]
    )


@given(
    texts=st.lists(
        st.text("abcdefgh", min_size=1, max_size=6).map(" ".join), min_size=1, max_size=14
    ),
    dimensions=st.integers(1, 10),
)
def test_small_spaces_equal_the_exact_svd_even_at_low_rank(texts, dimensions):
    space = build_space([side(texts)], dimensions, seed=0)
    dense = space.matrix.toarray().astype(float)
    exact = np.linalg.svd(dense, compute_uv=False)
    assert space.singular_values == pytest.approx(
        exact[exact > 1e-3 * exact[0]][:dimensions], rel=1e-3
    )
    left = space.term_vectors(np.arange(len(dense)))
    assert left.T @ left == pytest.approx(np.eye(space.dimensions), abs=1e-3)
    assert dense @ dense.T @ left == pytest.approx(
        left * space.singular_values**2, abs=1e-3 * exact[0] ** 2
    )


def test_a_real_matrix_is_approximated_closely(data):
    sides = [
        side(read_lines(data / f"postedits/ro-en/train.{name}")[:800]) for name in ("src", "pe")
    ]
    space = build_space(sides, 150, seed=0)
    exact = np.sqrt(
        np.linalg.eigvalsh((space.matrix.T @ space.matrix).toarray().astype(float))[::-1][:150]
    )
    assert space.singular_values[:30] == pytest.approx(exact[:30], rel=2e-3)
    assert (space.singular_values**2).sum() > 0.98 * (exact**2).sum()
