from collections import Counter
from itertools import product
from math import log10

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.corpus.text import read_lines
from mttune.language.lm.training import LmSettings, train_on_sentences
from mttune.support.jit import Kernel

corpora = st.lists(
    st.lists(st.sampled_from("abcd"), min_size=1, max_size=7).map(" ".join), min_size=1, max_size=25
)


class TextbookModel:
    """Chen and Goodman's equations, one n-gram at a time."""

    def __init__(self, sentences, order):
        padded = [("<s>", *sentence.split(), "</s>") for sentence in sentences]
        seen = Counter(
            row[i : i + n]
            for row in padded
            for n in range(1, order + 1)
            for i in range(len(row) - n + 1)
        )
        del seen[("<s>",)]
        preceded = Counter(ngram[1:] for ngram in seen)
        self.counts = {
            g: seen[g] if len(g) == order or g[0] == "<s>" else preceded[g] for g in seen
        }
        self.size = len({ngram[-1] for ngram in seen} | {"<unk>"})
        self.discounts = {n: self.estimated_discounts(n) for n in range(1, order + 1)}
        self.order = order

    def estimated_discounts(self, length):
        n = Counter(count for ngram, count in self.counts.items() if len(ngram) == length)
        if n[1] and n[2] and n[3] and n[4]:
            y = n[1] / (n[1] + 2 * n[2])
            found = [1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]
            if min(found) > 0:
                return [0, *found]
        return [0, 0.5, 1, 1.5]

    def probability(self, history, word):
        lower = self.probability(history[1:], word) if history else 1 / self.size
        after = {ngram[-1]: count for ngram, count in self.counts.items() if ngram[:-1] == history}
        if not after:
            return lower
        discount = self.discounts[len(history) + 1]
        reserved = sum(discount[min(count, 3)] for count in after.values())
        own = after.get(word, 0)
        return (own - discount[min(own, 3)] + reserved * lower) / sum(after.values())

    def score(self, text, order):
        row = ("<s>", *text.split(), "</s>")
        return sum(
            log10(self.probability(row[max(0, i - order + 1) : i], row[i]))
            for i in range(1, len(row))
        )


@pytest.mark.parametrize("compiled", [True, False])
@given(
    sentences=corpora,
    order=st.integers(1, 5),
    used=st.integers(1, 5),
    text=st.text("abcdx", max_size=6),
)
def test_scores_follow_the_equations(score_texts, compiled, sentences, order, used, text):
    texts, used = [" ".join(text), sentences[0]], min(used, order)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "for_work", lambda kernel, steps: kernel._version(compiled))
        scores = score_texts(
            train_on_sentences(sentences, "text", LmSettings(order)), texts, order=used
        )
    textbook = TextbookModel(sentences, order)
    assert scores == pytest.approx([textbook.score(each, used) for each in texts], abs=1e-5)


def test_real_text_follows_the_equations_with_estimated_discounts(data, score_texts):
    lines = read_lines(data / "models/sv-en/train.en.gz")
    textbook = TextbookModel(lines[:300], 3)
    assert all(discounts[1] != 0.5 for discounts in textbook.discounts.values())
    scores = score_texts(train_on_sentences(lines[:300], "text", LmSettings(3)), lines[299:302])
    assert scores == pytest.approx([textbook.score(line, 3) for line in lines[299:302]], abs=1e-4)


@given(sentences=corpora, order=st.integers(1, 4))
def test_probabilities_sum_to_one_after_any_history(score_texts, sentences, order):
    model = train_on_sentences(sentences, "text", LmSettings(order))
    histories = [" ".join(words) for length in range(4) for words in product("abx", repeat=length)]
    continued = score_texts(
        model, [f"{history} {word}" for history in histories for word in model.words], end=False
    )
    conditional = (
        continued.reshape(len(histories), -1) - score_texts(model, histories, end=False)[:, None]
    )
    assert (10**conditional).sum(axis=1) == pytest.approx(np.ones(len(histories)), abs=1e-5)


def test_longer_ngrams_predict_new_text_better(data, score_texts):
    lines, unseen = (
        read_lines(data / "models/sv-en/train.en.gz"),
        read_lines(data / "nbest/sv-en/tune.ref"),
    )
    totals = [
        score_texts(train_on_sentences(lines, "text", LmSettings(order)), unseen).sum()
        for order in (1, 2, 3)
    ]
    assert totals[0] < totals[1] < totals[2]
