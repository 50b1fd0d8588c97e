import numpy as np
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st

from mttune.metrics.bleu import Bleu
from mttune.metrics.chrf import Chrf
from mttune.rerank.consensus import mbr_choices, pairwise_utilities

candidates = st.lists(
    st.lists(st.text("ab é𝒳", max_size=12), min_size=3, max_size=3), min_size=1, max_size=3
)


@pytest.mark.parametrize(
    ("metric", "peer"),
    [
        (Chrf(), sacrebleu.CHRF()),
        (Chrf(word_order=2), sacrebleu.CHRF(word_order=2)),
        (Bleu(tokenize="13a"), sacrebleu.BLEU(effective_order=True)),
    ],
)
@given(candidates, st.integers(1, 3))
def test_every_pair_is_scored_as_sacrebleu_scores_it(metric, peer, lists, count):
    texts = [each[:count] for each in lists]
    wanted = [
        [[peer.sentence_score(one, [other]).score for other in each] for one in each]
        for each in texts
    ]
    assert pairwise_utilities(metric, texts) == pytest.approx(np.array(wanted), abs=1e-6)


def test_the_odd_one_out_and_the_blank_one_lose():
    assert mbr_choices(
        [["xyz", "the red car", "the red bus", "a red car"], ["", "", " ", "word"]]
    ).tolist() == [1, 3]
