import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import score
from mttune.corpus.tokens import (
    TOKENIZERS,
    Vocabulary,
    missing_requirement,
    number_words,
    tokenize,
    word_counts,
)


@pytest.mark.parametrize(
    ("tokenizer", "text", "tokens"),
    [
        ("words", "It's well-known: 3.5 km, “ok”.", "It's well-known : 3.5 km , “ ok ” ."),
        ("words", "क्षत्रिय लड़कियाँ हैं।", "क्षत्रिय लड़कियाँ हैं ।"),
        ("words", "مُحَمَّد، می\u200cخواهم", "مُحَمَّد ، می\u200cخواهم"),
        ("words", "我爱Python。すし", "我 爱 Python 。 す し"),
        ("alnum", 'thirty-eight "heads", हैं।', "thirty eight heads हैं"),
        ("char", "我 爱 ab", "我 爱 a b"),
    ],
)
def test_known_tokens(tokenizer, text, tokens):
    assert tokenize(text, tokenizer) == tokens.split()


@given(
    st.lists(st.text("ab1.,-&;'“ \t\n我ि।Σ<>", max_size=20), max_size=5),
    st.sampled_from([name for name in TOKENIZERS if not missing_requirement(name)]),
    st.booleans(),
)
def test_splitting_each_distinct_word_once_equals_splitting_each_line(texts, tokenizer, lowercase):
    vocabulary = Vocabulary()
    tokens = vocabulary.encode(texts, tokenizer, lowercase)
    words = vocabulary.words
    assert [[words[i] for i in tokens.row(row)] for row in range(len(texts))] == [
        tokenize(text, tokenizer, lowercase) for text in texts
    ]


@pytest.mark.parametrize(
    ("text", "metric", "lang", "warned"),
    [
        ("我们站在地球上仰望夜空", "bleu:tokenize=13a", None, True),
        ("我们站在地球上仰望夜空", "bleu", None, False),
        ("我们 站 在 地球 上", "bleu:tokenize=13a", None, False),
        ("私たちは地球に立っています", "edit-cost:tokenize=none", None, True),
        ("私たちは地球に立っています", "edit-cost:tokenize=words", None, False),
        ("เรายืนอยู่บนโลกและมองท้องฟ้า", "edit-cost:tokenize=words", "th", True),
        ("เรายืนอยู่บนโลกและมองท้องฟ้า", "edit-cost", None, False),
    ],
)
def test_a_named_tokeniser_that_cannot_cut_the_text_gets_a_notice(
    caplog, text, metric, lang, warned
):
    score([text], [text], metric, lang=lang)
    assert ("looks unsegmented" in caplog.text) == warned


@pytest.mark.parametrize(
    ("text", "count"),
    [("two words, here", 3), ("打开 PDF 文件", 5), ("เปิดไฟล์ใหม่ PDF", 13), ("เปิด ไฟล์ ใหม่ PDF", 4)],
)
def test_word_counts_take_characters_where_words_have_no_spaces(text, count):
    assert word_counts([text]).tolist() == [count]


@given(
    st.lists(st.text(st.sampled_from("ab𝄞 \t\x1c\x85\xa0\u2003\u3000") | st.characters())),
    st.sampled_from([0, 2000]),
)
def test_the_word_kernel_splits_and_numbers_as_python_does(texts, more):
    texts += [f"w{n} w{n // 2}" for n in range(more)]
    vocabulary = Vocabulary()
    expected = vocabulary.number(map(str.split, texts))
    words, ids, starts = number_words(texts)
    assert (words, ids.tolist(), starts.tolist()) == (
        vocabulary.words,
        expected.ids.tolist(),
        expected.starts.tolist(),
    )
