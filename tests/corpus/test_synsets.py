import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.corpus.synsets import Synset, read_synsets

EXPECTED = [
    Synset("NOUN", ("घर", "मकान")),
    Synset("VERB", ("शुरू_करना", "छेड़ना")),
    Synset(None, ("auto", "wagen")),
]


@pytest.mark.parametrize(
    "text",
    [
        "1%n,घर,मकान\n2%v,शुरू_करना,छेड़ना\nauto,wagen\n",
        "# a comment\r\n1%N; घर; मकान;;\r\n\r\n2%verb\tशुरू करना\tछेड़ना\r\n3,auto,wagen",
        '"1%n","घर","मकान"\n"2%v", "शुरू करना","छेड़ना"\n"auto","wagen",""\n'.encode("utf-16"),
    ],
)
def test_layouts(write, text):
    assert read_synsets(write("synsets.csv", text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a,b\n7%q,c,d\n", "line 2: unknown part of speech"), ("just prose\n", "no synonyms found")],
)
def test_faults(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_synsets(write("synsets.csv", text))


@given(text=st.text('1%nq,;\t" #\r\nघ'))
def test_any_text_gives_synsets_or_our_error(write, text):
    try:
        synsets = read_synsets(write("synsets.csv", text))
    except InputError as error:
        assert "synsets.csv" in str(error)
    else:
        assert all(synset.words and all(synset.words) for synset in synsets)
