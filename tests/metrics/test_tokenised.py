"""Default tokenisers, and the length ratio. All text here is model-written."""

import numpy as np
import pytest
from sacrebleu import BLEU, TER

import mttune
from mttune.corpus.tokens import missing_requirement
from mttune.metrics.specs import load_metric
from mttune.metrics.tokenised import LengthRatio
from tests.conftest import save_fitted

# Output, and its references.
CHINESE = (
    ["火车明天晚上八点从北站出发。", "请用 Firefox 打开这个网页。"],
    ["火车明天早上八点从北站出发。", "请用 Firefox 打开那个网页。"],
)
THAI = (
    ["รถไฟจะออกจากสถานีวันนี้", "ฉันชอบกินข้าวผัดกับไก่"],
    ["รถไฟจะออกจากสถานีพรุ่งนี้", "ฉันชอบกินข้าวผัดกับไข่"],
)
SEGMENTED = (["火车 明天 晚上 八点 从 北站 出发 。"], ["火车 明天 早上 八点 从 北站 出发 。"])
METRICS = ["bleu", "ter", "edit-cost", "atec", "weighted-f", "chrf"]


def scored(texts, metric, **options):
    return mttune.score(*texts, metric, **options).systems[0].scores[0]


def tokenizer_of(result):
    return result.signature.partition("|tokenize:")[2].partition("|")[0]


@pytest.mark.parametrize(
    ("texts", "langs", "tokenizers"),
    [
        (CHINESE, [None, "zh-CN", "de"], "zh char char alnum alnum none"),
        (THAI, [None, "th"], "char char char char char none"),
        (SEGMENTED, [None], "13a none words alnum alnum none"),
        (SEGMENTED, ["zh"], "zh none char alnum alnum none"),
        ((["ฉัน ชอบ ไก่"], ["ฉัน ชอบ ไข่"]), [None, "th"], "13a none words alnum alnum none"),
    ],
)
def test_the_signature_names_the_tokeniser_that_the_script_needs(texts, langs, tokenizers):
    for lang in langs:
        assert [
            tokenizer_of(scored(texts, metric, lang=lang)) for metric in METRICS
        ] == tokenizers.split()


@pytest.mark.parametrize(
    ("lang", "text", "stand_in"),
    [("ja", "電車は明日の朝に出発します。", "char"), ("ko", "기차는 내일 출발합니다.", "13a")],
)
def test_bleu_takes_mecab_for_its_languages_unasked(lang, text, stand_in):
    expected = stand_in if missing_requirement(f"{lang}-mecab") else f"{lang}-mecab"
    assert tokenizer_of(scored(([text], [text]), "bleu")) == expected


@pytest.mark.parametrize(("texts", "tokenizer"), [(CHINESE, "zh"), (THAI, "char")])
def test_scores_are_sacrebleus(texts, tokenizer):
    outputs, references = texts
    bleu = BLEU(tokenize=tokenizer).corpus_score(outputs, [references])
    assert scored(texts, "bleu").score == pytest.approx(bleu.score)
    ter = TER().corpus_score(
        [" ".join(text) for text in outputs], [[" ".join(text) for text in references]]
    )
    assert scored(texts, "ter").score == pytest.approx(ter.score)


def test_sacrebleus_own_options_for_chinese_name_a_tokeniser(caplog):
    outputs, references = CHINESE
    peer = TER(normalized=True, asian_support=True).corpus_score(outputs, [references])
    assert scored(CHINESE, "ter:normalized=true,asian_support=true").score == pytest.approx(
        peer.score
    )
    assert "unsegmented" not in caplog.text


@pytest.mark.parametrize("metric", [*METRICS, "word-group"])
def test_good_thai_beats_junk_under_one_signature(metric):
    outputs, references = THAI
    systems = mttune.score({"good": outputs, "junk": ["a cat", "แมว"]}, references, metric).systems
    good, junk = (system.scores[0] for system in systems)
    assert good.signature == junk.signature
    assert load_metric(metric).sign * (good.score - junk.score) > 0.3


def test_a_named_or_fitted_tokeniser_is_kept(tmp_path):
    assert scored(THAI, "edit-cost:tokenize=words").score == 5
    save_fitted(tmp_path / "fitted.toml", load_metric("edit-cost:tokenize=words"), {})
    assert scored(THAI, tmp_path / "fitted.toml").score == 5


def test_a_language_model_is_trained_on_characters_unless_a_tokeniser_is_named(
    cli, write, tmp_path
):
    text = write("train.th", THAI[1])
    assert "tokenize=char" in cli("train", "lm", text, "-o", tmp_path / "default").err
    mttune.train_lm(text, tmp_path / "char", tokenize="char")
    assert (tmp_path / "default").read_bytes() == (tmp_path / "char").read_bytes()
    named = cli("train", "lm", text, "-o", tmp_path / "named", "--tokenize", "none", "--json").json
    assert named["ngrams"][0] == 5  # two sentences and three markers


def lengths(output, references=("one two",), source=None):
    corpus = mttune.Corpus([references], source and [source])
    return LengthRatio().prepare(corpus).measure(corpus, [output])[0].tolist()


@pytest.mark.parametrize(
    ("plain", "marked", "length"),
    [
        ("El gato come pescado fresco", "El *gato #come @pescado fresco#", 5),
        (
            '"It\'s well-known," she said (twice).',
            "&quot; It &apos;s well @-@ known , &quot; she said ( twice ) .",
            7,
        ),
        ("los 20s", "los 20*s", 2),
        ("l'homme a 3,5 ans", "l' homme a 3 , 5 ans !", 6),
        ("लड़कियाँ हैं", "लड़कियाँ हैं ।", 2),
        ("打开PDF文件", "打开 PDF 文件 。", 5),
        ("เปิดไฟล์", "เปิด ไฟล์ *", 8),
        ("", "... *", 0),
    ],
)
def test_punctuation_and_tokenisation_do_not_change_the_length(plain, marked, length):
    assert lengths(plain) == lengths(marked) == [length, 2]


def test_the_expected_length_is_the_references_mean_or_else_the_sources():
    assert lengths("a", ("one, two.", "one two three")) == [1, 2.5]
    assert lengths("a", (), "eins, zwei, drei!") == [1, 3]


def test_each_row_of_a_pool_meets_its_own_segment():
    corpus = mttune.Corpus([("a",), ("a b",), ("a b c", "a")])
    statistics = (
        LengthRatio().prepare(corpus).measure(corpus, ["x", "x y z", "x y"], np.array([2, 0, 2]))
    )
    assert statistics.tolist() == [[1, 2], [3, 1], [2, 2]]


def test_a_comparison_sees_no_change_of_length_in_punctuation():
    references = [f"el gato número {number} come pescado" for number in range(30)]
    marked = [text.replace("gato", "*gato").replace("come", "#come") for text in references]
    cut = [text.removeprefix("el ") for text in references]
    assert (
        "shorter"
        not in mttune.compare({"marked": marked}, {"plain": references}, references).verdict
    )
    assert "shorter" in mttune.compare({"marked": marked}, {"cut": cut}, references).verdict
