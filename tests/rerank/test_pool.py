import numpy as np
import pytest

from mttune import NBest
from mttune.corpus.nbest.reader import group_by_segment, read_nbest
from mttune.corpus.nbest.weights_file import read_weights
from mttune.rerank.pool import TotalsFit, as_vector, merge_pools, pool_of, recover_weights

WEIGHTS = {"a": 0.5, "b": -1.0, "c": 0.25}


def decoded(scale, weights=WEIGHTS):
    """Lists whose totals hold an unlisted penalty for unknown words, and are rounded."""
    generator = np.random.default_rng(0)
    lists = []
    for _ in range(60):
        features = generator.normal(size=(12, 3)).round(4)
        totals = (
            scale * features @ list(weights.values()) - 100 * generator.binomial(2, 0.1, 12)
        ).round(3)
        lists.append([(f"text {row}", features[row], totals[row]) for row in np.argsort(-totals)])
    return NBest.from_lists(list(weights), lists)


@pytest.mark.parametrize("scale", [1, 1 / 1.75])
def test_the_starting_weights_give_back_the_decoders_choice(scale):
    nbest = decoded(scale)
    pool, fit = pool_of(nbest, WEIGHTS)
    vector = as_vector(WEIGHTS, pool.feature_names)
    assert fit is TotalsFit.LINEAR
    assert (pool.choose(vector) == nbest.starts[:-1]).all()
    assert ((nbest.features @ vector).reshape(60, 12).argmax(axis=1) != 0).any(), (
        "the features alone would not"
    )
    np.testing.assert_allclose(
        pool.offsets * scale / 100, np.round(pool.offsets * scale / 100), atol=1e-3
    )


def test_weights_are_recovered_despite_the_penalty():
    assert recover_weights(decoded(1)) == pytest.approx(WEIGHTS, abs=1e-3)


def test_other_weights_do_not_leak_into_the_offsets():
    pool, fit = pool_of(decoded(1), {"a": 1.0, "b": 0.5, "c": 0.25})
    assert fit is TotalsFit.OTHER_WEIGHTS
    np.testing.assert_allclose(pool.offsets / 100, np.round(pool.offsets / 100), atol=1e-3)


def test_the_decoders_order_settles_tied_totals():
    nbest = NBest.from_lists(["a"], [[(str(n), [0.1 * n], -7.3) for n in range(9)]])
    assert pool_of(nbest, {"a": 0.3}, decoded_with_them=True)[0].choose(
        np.array([0.3])
    ).tolist() == [0]


def test_merging_drops_only_candidates_equal_in_text_and_features():
    first = NBest.from_lists(["a"], [[("x", [1], 1), ("y", [0], 0)], [("x", [1], 1)]])
    second = NBest.from_lists(
        ["b", "a"], [[("x", [0, 2], 2), ("y", [0, -0.0], 0)], [("x", [1, 1], 1), ("x", [0, 1], 1)]]
    )
    pool = merge_pools([pool_of(nbest, {"a": 1})[0] for nbest in (first, second)])
    assert (pool.feature_names, pool.hypotheses, pool.starts.tolist()) == (
        ("a", "b"),
        ["x", "y", "x", "x", "x"],
        [0, 3, 5],
    )
    assert pool.features.tolist() == [[1, 0], [0, 0], [2, 0], [1, 0], [1, 1]]


@pytest.mark.parametrize(
    "name",
    [
        "sv-en/tune.nbest.gz",
        "zh-en/test.nbest.gz",
        "dialects/joshua.nbest",
        "dialects/old-moses.nbest",
    ],
)
def test_real_lists_give_back_their_first_lines(data, name):
    path = data / "nbest" / name
    (nbest,) = group_by_segment([read_nbest(path)], None, "")
    ini = path.with_name("moses.ini")
    for weights in [recover_weights(nbest), *([read_weights(ini).weights] if ini.exists() else [])]:
        pool, fit = pool_of(nbest, weights)
        assert fit is TotalsFit.LINEAR
        assert (pool.choose(as_vector(weights, pool.feature_names)) == nbest.starts[:-1]).all()


@pytest.mark.parametrize("segments", [2999, 3003, 6000])
def test_weights_are_recovered_from_many_lists_of_one_length(segments):
    features = np.random.default_rng(0).normal(size=(segments, 4, 3))
    nbest = NBest.from_lists(
        list(WEIGHTS), [[("", row, row @ [0.5, -1, 0.25]) for row in rows] for rows in features]
    )
    assert recover_weights(nbest) == pytest.approx(WEIGHTS)


def test_totals_divided_by_length_are_known_for_what_they_are():
    nbest = decoded(1)
    nbest.totals[:] = (nbest.features @ list(WEIGHTS.values()) - 20) / np.random.default_rng(
        0
    ).integers(9, 12, 720)
    assert pool_of(nbest, recover_weights(nbest))[1] is TotalsFit.ROUGH


def test_without_totals_there_are_no_offsets():
    nbest = decoded(1)
    nbest.totals[:] = 0
    np.testing.assert_allclose(
        pool_of(nbest, WEIGHTS, decoded_with_them=True)[0].offsets, 0, atol=1e-9
    )
