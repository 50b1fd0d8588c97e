import pytest

from mttune.corpus.conllu import TaggedWord
from mttune.language.hindi.grouping import Grouper
from mttune.language.hindi.tagger import Tagger


def grouped(text, postpositions=()):
    words = [
        TaggedWord(form, None, tag)
        for form, tag in zip(text.split(), Tagger().tag(text.split()), strict=True)
    ]
    return Grouper(postpositions).group(words)


@pytest.mark.parametrize(
    ("text", "expected", "heads"),
    [
        ("राम ने नई लाल किताब खरीदी है ।", "[राम ने] [नई लाल किताब] [खरीदी है]", "राम किताब खरीदी"),
        (
            "बारिश की वजह से काम रोका जा रहा था",
            "[बारिश की वजह से] [काम] [रोका जा रहा था]",
            "बारिश काम रोका",
        ),
        ("उसने कमरा साफ कर दिया", "[उस ने] [कमरा] [साफ कर दिया]", "उस कमरा साफ"),
        ("उसके लिए और रहने के लिए", "[उस के लिए] [और] [रहने के लिए]", "उस और रहने"),
        ("लाल , किताब", "[लाल] [किताब]", "लाल किताब"),
        ("ने राम किताब नई", "[ने] [राम] [किताब] [नई]", "ने राम किताब नई"),
        ("। ?", "", ""),
    ],
)
def test_groups_and_heads(text, expected, heads):
    groups = grouped(text)
    assert " ".join(map(str, groups)) == expected
    assert [group.words[group.head].form for group in groups] == heads.split()


def test_a_table_adds_compound_postpositions():
    assert [group.postposition for group in grouped("नियम के आधार पर")] == ["के", "पर"]
    assert [group.postposition for group in grouped("नियम के आधार पर", ["के आधार पर"])] == [
        "के आधार पर"
    ]
