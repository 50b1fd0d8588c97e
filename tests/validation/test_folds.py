import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import Corpus
from mttune.validation.folds import Folds
from mttune.validation.units import Units


def corpus(sources, docs=None):
    return Corpus(
        [(str(source),) for source in sources], docs=None if docs is None else list(map(str, docs))
    )


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 12)), min_size=1), st.integers(0, 9))
def test_a_unit_is_never_split_and_folds_are_as_even_as_their_groups_allow(rows, seed):
    folds = Folds.of_corpus(corpus(*zip(*rows, strict=True)), 5)
    dealt = folds.assign(seed)
    assert len(set(zip(folds.units.numbers, dealt, strict=True))) == folds.units.count
    assert np.ptp(np.bincount(dealt)) <= np.bincount(folds.groups).max()
    assert len(set(dealt)) == folds.count == min(5, folds.groups.max() + 1)


def test_a_stock_phrase_in_most_documents_leaves_the_folds_even():
    sources = ["(Applause)" if row % 10 == 0 and row < 230 else row for row in range(250)]
    docs = np.arange(250) // 10
    dealt = Folds.of_corpus(corpus(sources, docs), 5).assign(1)
    assert np.bincount(dealt).tolist() == [50] * 5
    assert len(set(zip(docs, dealt, strict=True))) == 25


def test_documents_that_share_a_rare_sentence_share_a_fold(caplog):
    sources = [0 if row == 245 else row for row in range(250)]
    for seed in range(10):
        dealt = Folds.of_corpus(corpus(sources, np.arange(250) // 10), 5).assign(seed)
        assert dealt[0] == dealt[245]
    assert not caplog.text


def test_without_ids_folds_hold_out_long_stretches():
    dealt = Folds.of_corpus(corpus(range(300)), 5).assign(1)
    assert np.bincount(dealt).tolist() == [60] * 5
    assert (dealt.reshape(15, 20) == dealt[::20, None]).all()


@pytest.mark.parametrize(
    ("sources", "docs", "said"),
    [
        (range(100), [0] * 50 + [1] * 50, "folds split them"),
        (range(100), [0] * 80 + [1] * 10 + [2] * 10, "folds split them"),
        (range(100), [0] * 60 + list(range(1, 41)), "one document is more than half"),
        ([0] * 60 + list(range(1, 41)), None, "one repeated segment is more than half"),
    ],
)
def test_folds_that_cannot_be_even_and_whole_get_a_notice(sources, docs, said, caplog):
    Folds.of_corpus(corpus(sources, docs), 5)
    assert said in caplog.text


def test_a_copy_of_a_document_is_no_second_unit():
    sources = [*range(10), *range(10, 20), *range(8), 98, 99]
    assert (
        Units.of_corpus(corpus(sources, np.arange(30) // 10)).numbers.tolist()
        == [0] * 10 + [1] * 10 + [0] * 10
    )


@given(st.lists(st.integers(0, 5), min_size=1))
def test_sums_by_unit_against_a_loop(docs):
    units = Units.of_corpus(corpus(range(len(docs)), docs))
    statistics = np.random.default_rng(0).normal(size=(2, len(docs), 3))
    expected = np.stack(
        [statistics[:, units.numbers == unit].sum(axis=1) for unit in range(units.count)], axis=1
    )
    np.testing.assert_allclose(units.sums(statistics), expected)
