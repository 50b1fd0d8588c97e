from math import log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.metrics.salience import TermCounts


@pytest.mark.parametrize(("tf", "df", "expected"), [(1, 1, 4.605), (2, 3, 5.937), (3, 17, 3.719)])
def test_tf_idf_values_of_the_paper(tf, df, expected):
    owners = np.array([0] * tf + list(range(1, df)))
    terms = TermCounts.build(np.zeros_like(owners), owners, 100)
    assert terms.tf_idf()[0] == pytest.approx(expected, abs=5e-4)


def s_score(word, index, documents):
    own, everything = documents[index], [token for document in documents for token in document]
    rest = [
        token for other, document in enumerate(documents) if other != index for token in document
    ]
    if word not in own:
        return 0
    p_rest = rest.count(word) / len(rest) if rest else 0
    without = sum(word not in document for document in documents) / len(documents)
    value = (
        (own.count(word) / len(own) - p_rest) * without / (everything.count(word) / len(everything))
    )
    return max(log(value), 0) if value > 0 else 0


@given(st.lists(st.lists(st.integers(0, 9), max_size=6), min_size=1, max_size=8))
def test_s_score_follows_its_formula(documents):
    words = np.array([word for document in documents for word in document], np.int64)
    terms = TermCounts.build(
        words, np.repeat(np.arange(len(documents)), list(map(len, documents))), len(documents)
    )
    for index in range(len(documents)):
        found = terms.look_up(terms.s_score(), np.arange(11), np.full(11, index))
        assert found == pytest.approx([s_score(word, index, documents) for word in range(11)])
