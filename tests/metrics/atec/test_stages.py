from itertools import product

import numpy as np
import pytest

import mttune
from mttune.corpus.testset import Corpus
from mttune.corpus.text import read_lines
from mttune.language.wordnet import installed_wordnet
from mttune.metrics.atec.matching import STAGES
from mttune.metrics.atec.metric import Atec


@pytest.fixture
def wordnet():
    return installed_wordnet() or pytest.skip("needs WordNet: install wordnet-base")


def scored(output, reference, lang="en", **settings):
    return (
        mttune.score([output], [reference], Atec(**settings), lang=lang, explain=1)
        .systems[0]
        .scores[0]
    )


def stage(output, reference, lang="en", **settings):
    details = scored(output, reference, lang, **settings).details
    return next((name for name in STAGES if details[f"{name}_matches"]), None)


@pytest.mark.parametrize(
    ("output", "reference", "expected"),
    [
        ("Car", "car", "exact"),
        ("cars", "car", "stem"),
        ("automobiles", "car", "synonym"),
        ("went", "go", "synonym"),
        ("dog", "cat", "close"),
        ("huge", "large", "close"),
        ("car", "idea", None),
        ("b", "c", None),
    ],
)
def test_two_words_match_at_the_expected_stage(wordnet, output, reference, expected):
    assert stage(output, reference) == expected
    if expected in STAGES[1:]:
        assert stage(output, reference, last_stage=STAGES[STAGES.index(expected) - 1]) is None
        assert scored(output, reference, **{f"w_{expected}": 0.5}).score == pytest.approx(
            0.5 - 0.34
        )
        assert (
            f"phrase: {output} [{expected}: {reference}]" in scored(output, reference).explanation
        )


@pytest.mark.parametrize(
    ("compiled", "threshold"), [(False, 0.8), (True, 0.8), (True, 0.5), (True, 0.95)]
)
def test_meaning_against_every_pair_of_senses(wordnet, compiled, threshold, monkeypatch):
    def expected(one, other):
        best = 0
        for senses in product(wordnet.synsets(one), wordnet.synsets(other)):
            up, down = (wordnet.ancestors([sense]) for sense in senses)
            for shared in up.keys() & down.keys():
                best = max(
                    best,
                    2
                    * wordnet.depth(shared)
                    / (2 * wordnet.depth(shared) + up[shared] + down[shared]),
                )
        return [best == 1, threshold <= best < 1]

    monkeypatch.setattr(
        "mttune.support.jit.Kernel.for_work", lambda kernel, _: kernel._version(compiled)
    )
    pairs = list(
        product(
            ["wolf", "bought", "big", "quickly", "city"],
            ["fox", "purchase", "vast", "rapidly", "town"],
        )
    )
    corpus = Corpus([(other,) for _, other in pairs], lang="en")
    found = Atec(wu_palmer=threshold).prepare(corpus).measure(corpus, [one for one, _ in pairs])
    assert found[:, -3:-1].tolist() == [expected(*pair) for pair in pairs]


def test_a_synset_file_serves_another_language(write, caplog):
    assert stage("häuser", "haus", "de") == "stem"
    assert stage("wagen", "auto", "de") is None
    assert "set synsets=FILE" in caplog.text
    assert stage("wagen", "auto", "de", synsets=write("de.csv", "Auto,Wagen")) == "synonym"


def test_lsa_matches_words_that_keep_the_same_company(write, tmp_path):
    text = [
        "arzt klinik heilt",
        "arzt klinik hilft",
        "zug gleis rollt",
        "zug gleis steht",
        "wind weht",
    ]
    mttune.train_amfm(text, model := tmp_path / "de.amfm")
    assert stage("arzt", "klinik", "de") is None
    assert stage("arzt", "klinik", "de", lsa=model) == "close"
    assert stage("arzt", "arzt", "de", lsa=model) == "exact"
    assert stage("arzt", "heilt", "de", lsa=model, lsa_cosine=0.6) == "close"
    for output, reference in [
        ("arzt", "heilt"),
        ("arzt", "gleis"),
        ("neu", "fremd"),
        ("arzt", ""),
        ("", "arzt"),
    ]:
        assert stage(output, reference, "de", lsa=model) is None
    assert "|lsa:none|" not in scored("a", "a", "de", lsa=model).signature


def test_english_is_recognised_with_a_notice_and_its_wordnet_is_a_hash_not_a_path(wordnet, caplog):
    corpus = Corpus([("the car is in the garage",)])
    metric = Atec().prepare(corpus)
    assert "look English" in caplog.text
    assert (metric.language, metric.wordnet) == ("en", None)
    assert f"|wordnet:{wordnet.digest}|" in metric.signature(corpus)
    assert metric.prepare(corpus) == metric


@pytest.mark.parametrize(
    ("settings", "lang", "message"),
    [
        ({}, None, "name the target language with --lang"),
        ({"language": "en"}, "de", "the target language is de"),
    ],
)
def test_english_resources_stay_off_for_other_text(settings, lang, message, caplog):
    result = scored("das gift", "ein talent", lang, **settings)
    assert result.score == 0
    assert "|wordnet:none|" in result.signature
    assert message in caplog.text


def test_a_metric_set_up_for_english_says_when_the_text_is_not(caplog):
    scored("das gift", "ein talent", None, language="en")
    assert "do not look English" in caplog.text


def test_absent_resources_get_one_notice_and_show_in_the_signature(monkeypatch, caplog):
    monkeypatch.setattr("mttune.language.wordnet._usual_folders", list)
    result = scored("automobile", "car")
    assert result.score == 0
    assert "|wordnet:none|" in result.signature
    (message,) = caplog.messages
    assert "wordnet-base" in message and "train amfm" in message


def judged(path, *reference_columns):
    header, *rows = (line.split("\t") for line in read_lines(path))
    columns = dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))
    result = mttune.score(columns["hyp"], [columns[name] for name in reference_columns], "atec")
    return np.corrcoef(result.systems[0].scores[0].segments, list(map(float, columns["score"])))[
        0, 1
    ]


def test_agreement_with_wmt17(data, wordnet):
    assert judged(data / "judgments/wmt-da/test.tsv", "ref") >= 0.55


def test_two_references_agree_better_than_one(data, wordnet):
    path = data / "judgments/et-en-two-refs.tsv"
    assert judged(path, "ref", "ref2") > max(judged(path, "ref"), judged(path, "ref2"))


def test_a_score_does_not_depend_on_other_hypotheses():
    corpus = Corpus(
        [("the big dog ran home", "a hound went home"), ("she bought two cars",)], lang="en"
    )
    metric, texts = (
        Atec().prepare(corpus),
        ["she purchased a car", "home went the huge cat", "", "two dogs ran"],
    )
    segments = np.array([1, 0, 0, 1])
    alone = [
        metric.measure(corpus, [text], segments[[row]])[0].tolist()
        for row, text in enumerate(texts)
    ]
    assert metric.measure(corpus, texts, segments).tolist() == alone
