import numpy as np
import pytest
from pytest import approx

import mttune
from mttune.corpus.loading import load_corpus
from mttune.errors import InputError
from mttune.metrics.blend import Blend, Member
from mttune.metrics.chrf import Chrf
from mttune.metrics.edit_cost import EditCost

OUTPUT, REFERENCES = ["the cat sat", "a dog", ""], ["the cat sat down", "the dog barked", "yes"]
BLEND = Blend((Member(Chrf(), 3, 50, 20), Member(EditCost(), 1, 2, 4)))


def scored(metric, output=OUTPUT, references=REFERENCES):
    return mttune.score(output, references, metric).systems[0].scores[0]


def test_members_are_standardised_signed_and_weighted():
    chrf, cost = (np.array(scored(name).segments) for name in ("chrf", "edit-cost"))
    expected = (3 * (chrf - 50) / 20 - (cost - 2) / 4) / 4
    result = scored(BLEND)
    assert result.segments == approx(expected)
    assert result.score == approx(expected.mean())
    assert result.details == approx({"chrf": chrf.mean(), "edit-cost": cost.mean()})


def test_a_segment_scores_the_same_alone():
    assert scored(BLEND, OUTPUT[:1], REFERENCES[:1]).score == scored(BLEND).segments[0]


def test_score_is_vectorised_and_finite():
    assert BLEND.score(np.zeros((2, 5, 3))).tolist() == [[0] * 5] * 2


def test_parameters_reach_members_and_weights():
    twice = Blend((*BLEND.members, Member(Chrf())))
    changed = twice.with_values({"weight.chrf": 0.5, "chrf-2.beta": 1}).parameters()
    assert [changed[name].default for name in ("weight.chrf", "chrf.beta", "chrf-2.beta")] == [
        0.5,
        2,
        1,
    ]
    with pytest.raises(InputError, match=r"did you mean 'weight.chrf'"):
        twice.with_values({"weight.chrF": 1})


def test_the_signature_shows_every_change():
    corpus = load_corpus(REFERENCES)
    rescaled = Blend((Member(Chrf(), 3, 51, 20), BLEND.members[1]))
    blends = [
        BLEND,
        rescaled,
        BLEND.with_values({"weight.chrf": 2}),
        BLEND.with_values({"edit-cost.swap": 2}),
    ]
    assert len({blend.prepare(corpus).signature(corpus) for blend in blends}) == 4


def test_it_needs_what_its_members_need():
    with pytest.raises(InputError, match="chrf needs references"):
        mttune.score(OUTPUT, None, BLEND, sources=REFERENCES)


def test_a_blend_without_bounds_keeps_its_signature():
    corpus = load_corpus(REFERENCES)
    chrf = Chrf().prepare(corpus).signature(corpus)
    assert (
        Blend(BLEND.members[:1]).prepare(corpus).signature(corpus)
        == f"blend|3*({chrf}|mean:50|deviation:20)|rev:1"
    )


def test_a_bound_limits_a_segment_and_still_counts_each_further_error():
    bounded = Blend((Member(EditCost(), 1, 0, 1, bound=4),))
    outputs = ["yes" + " and" * extra for extra in (0, 2, 4, 100, 101)]
    result = scored(bounded, outputs, ["yes"] * 5)
    assert result.segments[:3] == approx([0, -2, -3])
    assert -4 < result.segments[4] < result.segments[3] < -3.9
    assert result.details == approx({"edit-cost": (2 + 4 + 100 + 101) / 5})
    assert "bound:4" in result.signature
