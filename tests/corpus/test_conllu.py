import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.corpus.conllu import Sentence, read_conllu


def row(*fields):
    return "\t".join([*map(str, fields), *"_" * (10 - len(fields))])


LINES = [
    "# sent_id = 1",
    "# text = उसने खाया।",
    row("1-2", "उसने"),
    row(1, "उस", "वह", "PRON"),
    row(2, "ने", "_", "ADP"),
    row("2.1", "खाना"),
    row(3, "खाया", "खाना", "VERB"),
    "",
    row(1, "#", "#", "SYM"),
    row(2, "घर", "घर", "NOUN"),
]


@pytest.mark.parametrize(
    "content",
    [LINES, "\r\n".join(LINES).encode("utf-16"), [line for line in LINES if line]],
    ids=range(3),
)
def test_words_without_ranges_or_empty_nodes(write, content):
    assert read_conllu(write("a.conllu", content)) == [
        Sentence("उसने खाया।", [("उस", "वह", "PRON"), ("ने", None, "ADP"), ("खाया", "खाना", "VERB")]),
        Sentence("# घर", [("#", "#", "SYM"), ("घर", "घर", "NOUN")]),
    ]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["1 घर घर NOUN"], "line 1: CoNLL-U has 10 tab-separated columns"),
        ([row(1, "a", "a", "X"), row(3, "b", "b", "X")], "line 2: expected word number 2"),
        ([row(1, "a", "a", "NN")], "line 1: column 4 must hold a universal part of speech"),
        ([row(1, "", "a", "X")], "line 1: the word is blank"),
        (["# text = a"], "no CoNLL-U sentences"),
    ],
)
def test_faults(write, lines, cause):
    with pytest.raises(InputError, match=cause):
        read_conllu(write("a.conllu", lines))


@given(lines=st.lists(st.sampled_from(LINES) | st.text("012-.\t#X²")))
def test_any_text_gives_sentences_or_our_error(write, lines):
    try:
        sentences = read_conllu(write("a.conllu", lines))
    except InputError as error:
        assert "a.conllu" in str(error)
    else:
        assert all(sentence.text and sentence.words for sentence in sentences)
