from collections import Counter
from math import log
from statistics import stdev

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mttune
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import tokenize
from mttune.metrics.salience import TermCounts
from mttune.metrics.weighted import WeightedF, WeightedPrecision, WeightedRecall

NAMES = ["weighted-recall", "weighted-precision", "weighted-f"]

# The example of Babych and Hartley (2004).
EXPERT = (
    "The thirty-eight heads of companies questioned in the case had already been heard, but"
    ' three of them were brought together Wednesday following the "political" confrontation.'
)
SYSTRAN = (
    "The thirty-eight heads of undertaking put in examination in the file already were the"
    " subject of hearings, but three of them were confronted, Wednesday, in the tread of"
    ' "political" confrontation.'
)
CANDIDE = (
    "The thirty-eight counts of company put into consideration in the case already had the"
    " object of hearings, but three of them were checked, Wednesday, in the path of"
    ' confrontal "political."'
)
REFERENCES = [
    "the cat sat on the mat",
    "the dog barked at night",
    "the minister resigned on monday",
    "the end",
]
OUTPUT = ["the cat sat on a rug", "a dog barked", "the president resigned on monday", "the end"]


def scored(output, references, spec, **options):
    return mttune.score(output, references, spec, **options).systems[0].scores[0]


@pytest.mark.parametrize("output", [SYSTRAN, CANDIDE])
def test_the_papers_unweighted_figures(output):
    result = scored([output], [EXPERT], "weighted-recall:salience=none,max_ngram_order=1")
    assert [result.details[key] for key in ("matches", "reference_ngrams", "output_ngrams")] == [
        17,
        26,
        31,
    ]
    assert (round(result.score, 4), round(result.details["precision"], 4)) == (0.6538, 0.5484)


@pytest.mark.parametrize("quoted", [(4.605, 5.937, 3.719, 0.562), (4.614, 3.890, 2.199, 0.0)])
def test_with_the_papers_weights_systran_has_the_higher_recall(quoted, monkeypatch):
    weights = dict(zip(["heads", "confrontation", "case", "had"], quoted, strict=True))
    terms = dict.fromkeys(tokenize(EXPERT, "alnum", lowercase=True))
    monkeypatch.setattr(
        TermCounts,
        "s_score",
        lambda self: np.resize([weights.get(word, 1.0) for word in terms], len(self.tf)),
    )
    systran, candide = (
        scored([text], [EXPERT], "weighted-recall:max_ngram_order=1") for text in (SYSTRAN, CANDIDE)
    )
    assert systran.score > candide.score
    difference = systran.details["matched_weight"] - candide.details["matched_weight"]
    assert difference == pytest.approx(quoted[0] + quoted[1] - quoted[2] - quoted[3])


def by_the_paper(hypothesis, index, references, docs, metric):
    documents = {doc: [] for doc in docs}
    for doc, words in zip(docs, references, strict=True):
        documents[doc] += words

    def salience(word):
        tf, df = (
            documents[docs[index]].count(word),
            sum(word in words for words in documents.values()),
        )
        return (
            (1 + log(tf)) * log(len(documents) / df)
            if tf
            else log(len(documents) / (df + 1)) * any(references)
        )

    def weight(ngrams):
        counted = slice(None) if metric.ngram_weight == "sum" else slice(-1, None)
        return sum(
            count * (metric.base_weight + sum(map(salience, gram[counted])))
            for gram, count in ngrams.items()
        )

    given, wanted = (
        Counter(
            tuple(words[i : i + n])
            for n in range(1, metric.max_ngram_order + 1)
            for i in range(len(words) - n + 1)
        )
        for words in (hypothesis, references[index])
    )
    sides = (given & wanted, given, wanted)
    return [*map(weight, sides), *(side.total() for side in sides)]


words = st.lists(st.sampled_from("abcde"), max_size=8)


@pytest.mark.parametrize("small_work", [float("inf"), -1], ids=["interpreted", "compiled"])
@given(
    rows=st.lists(st.tuples(words, words, st.sampled_from("xyz")), min_size=1, max_size=5),
    order=st.integers(1, 4),
    ngram_weight=st.sampled_from(["last", "sum"]),
    base=st.sampled_from([0, 1.5]),
)
def test_against_counting_by_hand(small_work, rows, order, ngram_weight, base):
    hypotheses, references, docs = zip(*rows, strict=True)
    corpus = Corpus([(" ".join(text),) for text in references], docs=docs)
    metric = WeightedF(
        salience="tf-idf", max_ngram_order=order, ngram_weight=ngram_weight, base_weight=base
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "mttune.support.jit.Kernel.for_work",
            lambda kernel, steps: kernel._version(steps > small_work),
        )
        found = metric.prepare(corpus).measure(corpus, list(map(" ".join, hypotheses)))
    expected = [
        by_the_paper(text, index, references, docs, metric) for index, text in enumerate(hypotheses)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_missing_a_salient_word_costs_more_than_missing_a_common_one():
    outputs = {
        "common": ["cat sat on the mat", *OUTPUT[1:]],
        "salient": ["the sat on the mat", *OUTPUT[1:]],
    }
    common, salient = mttune.score(outputs, REFERENCES, "weighted-recall:max_ngram_order=1").systems
    assert common.scores[0].segments[0] == 1 > salient.scores[0].segments[0]


@pytest.mark.parametrize("salience", ["s-score", "tf-idf"])
@pytest.mark.parametrize("name", NAMES[1:])
def test_junk_after_the_reference_costs_precision(name, salience):
    junk = " ".join(f"junk{n}" for n in range(30))
    result = scored(
        [f"{text} {junk}" for text in REFERENCES], REFERENCES, f"{name}:salience={salience}"
    )
    assert result.score < 0.2
    assert result.signature.endswith("rev:2")


@pytest.mark.parametrize("salience", ["s-score", "tf-idf"])
@pytest.mark.parametrize("word", ["rug", "dog", "on"])
def test_a_word_that_the_document_lacks_weighs_what_it_would_if_it_stood_there_once(word, salience):
    spec = f"weighted-precision:salience={salience},max_ngram_order=1"
    output = ["", "", "", word]
    lacking = scored(output, REFERENCES, spec).details
    present = scored(output, [*REFERENCES[:3], f"the end {word}"], spec).details
    assert (lacking["matched_weight"], lacking["output_weight"]) == (
        0,
        pytest.approx(present["matched_weight"]),
    )


def test_f_is_the_harmonic_mean_and_beta_leans_it_toward_recall():
    recall, precision, f = (scored(OUTPUT, REFERENCES, name).score for name in NAMES)
    assert f == pytest.approx(2 * precision * recall / (precision + recall))
    assert scored(OUTPUT, REFERENCES, "weighted-f:beta=100").score == pytest.approx(
        recall, abs=1e-3
    )


def test_documents_pool_their_segments_and_show_in_the_signature():
    docs = ["x", "x", "y", "y"]
    corpus = Corpus([(text,) for text in REFERENCES], docs=docs)
    rows = WeightedRecall(salience="tf-idf").prepare(corpus).measure(corpus, OUTPUT)
    result = scored(OUTPUT, REFERENCES, "weighted-recall:salience=tf-idf", docs=docs)
    assert result.documents["x"] == pytest.approx(rows[:2, 0].sum() / rows[:2, 2].sum())
    assert "|docs:ids|" in result.signature
    assert "|docs:segments|" in scored(OUTPUT, REFERENCES, "weighted-recall").signature


def test_stability_weighs_words_by_each_reference_alone():
    second = ["a cat sat on a rug", "one dog barked", "the minister quit", "the very end"]
    alone = [
        scored(OUTPUT, references, "weighted-recall").score for references in (REFERENCES, second)
    ]
    both = scored(OUTPUT, [REFERENCES, second], "weighted-recall", stability=True)
    assert both.stability.scores == pytest.approx(alone)
    assert both.stability.deviation == pytest.approx(stdev(alone))


@pytest.mark.parametrize("name", NAMES)
def test_the_best_reference_counts(name):
    assert scored(OUTPUT, [REFERENCES, OUTPUT], name).segments == pytest.approx([1] * 4)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("output", "references", "docs", "reason"),
    [
        (OUTPUT[:1], REFERENCES[:1], None, "only one document"),
        (OUTPUT, REFERENCES, ["x"] * 4, "only one document"),
        (OUTPUT[:2], REFERENCES[:1] * 2, None, "none is salient"),
    ],
)
def test_without_salience_it_says_why_and_counts_plainly(
    name, output, references, docs, reason, caplog
):
    result = scored(output, references, name, docs=docs)
    assert reason in caplog.text
    assert 0 < result.score == scored(output, references, f"{name}:salience=none").score


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("output", "reference", "expected"),
    [
        ("", "a cat", 0),
        ("a cat", "", 0),
        ("", "", 1),
        ("?!", "a cat", 0),
        ("?!", "...", 1),
        ("a " * 999, "a " * 999, 1),
    ],
)
def test_edge_cases(name, output, reference, expected):
    assert scored([output], [reference], name).score == expected
    assert (
        scored([output, *OUTPUT], [reference, *REFERENCES], name, explain=1).segments[0] == expected
    )


def test_a_score_does_not_depend_on_other_hypotheses():
    corpus = Corpus([(text,) for text in REFERENCES])
    metric = WeightedPrecision(ngram_weight="sum").prepare(corpus)
    together = metric.measure(corpus, OUTPUT)
    for index, text in enumerate(OUTPUT):
        assert (
            metric.measure(corpus, [text], np.array([index]))[0].tolist()
            == together[index].tolist()
        )


def test_explanation_lists_missed_words_by_salience():
    lines = scored(OUTPUT, REFERENCES, "weighted-recall:salience=tf-idf", explain=1).explanation
    assert "missed:  mat (1.39), the (0.00)" in lines
