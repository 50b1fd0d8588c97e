import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.language.retrieval import Retriever

texts = st.lists(
    st.lists(st.sampled_from(["aa", "bb", "cc", "Dd", "ee"]), min_size=1, max_size=6).map(" ".join),
    min_size=1,
    max_size=12,
)


@given(texts, texts)
def test_the_nearest_are_those_with_the_highest_cosine(memory, queries):
    counts = (
        pytest.importorskip("sklearn.feature_extraction.text")
        .CountVectorizer(ngram_range=(1, 2), binary=True)
        .fit_transform(memory + queries)
        .toarray()
    )
    vectors = counts * np.log((len(memory) + 2) / (counts[: len(memory)].sum(axis=0) + 1))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    cosines = vectors[len(memory) :] @ vectors[: len(memory)].T
    found = Retriever(memory).nearest(queries, 3)
    for rows, similarities, wanted in zip(*found, cosines, strict=True):
        assert similarities == pytest.approx([*sorted(wanted, reverse=True), 0, 0][:3])
        assert wanted[rows[rows >= 0]] == pytest.approx(similarities[rows >= 0])


def test_a_query_never_gets_its_own_group(kernel_mode):
    found = Retriever(["red car", "red car", "red bus", "的确"]).nearest(
        ["red car", "", "确"], 2, (np.array([7, 7, 7]), np.array([7, 7, 8, 9]))
    )
    assert found.rows.tolist() == [[2, -1], [-1, -1], [3, -1]]
