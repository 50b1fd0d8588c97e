import pytest

from mttune.corpus.conllu import read_conllu
from mttune.corpus.synsets import Synset, read_synsets
from mttune.language.hindi.lexicon import lemmas, normalise
from mttune.language.hindi.tagger import Tagger

CLASSES = {
    "NOUN": "noun",
    "PROPN": "noun",
    "ADJ": "adjective",
    "VERB": "verb",
    "AUX": "verb",
    "ADP": "postposition",
}


@pytest.mark.parametrize(
    ("text", "tags"),
    [
        ("छोटा लड़का किताब पढ़ रहा है ।", "ADJ NOUN NOUN VERB AUX AUX PUNCT"),
        ("राम की बहन ने मदद की ।", "NOUN ADP NOUN ADP NOUN VERB PUNCT"),
        ("बारिश के कारण", "NOUN ADP ADP"),
        ("कारण बताओ", "NOUN VERB"),
        ("खेल में जीत", "NOUN ADP NOUN"),
        ("वे जीत गए", "PRON VERB AUX"),
        ("सामाजिक न्याय के 3 नियम", "ADJ NOUN ADP NUM NOUN"),
    ],
)
def test_context_decides(text, tags):
    assert Tagger().tag(list(map(normalise, text.split()))) == tags.split()


def test_a_synset_file_fills_gaps():
    words = ["चतुर", "बंदर", "उछलकर"]
    assert Tagger().tag(words) == ["NOUN"] * 3
    assert Tagger([Synset("ADJ", ("चतुर",)), Synset("VERB", ("उछलना",))]).tag(words) == [
        "ADJ",
        "NOUN",
        "VERB",
    ]


@pytest.mark.parametrize(
    ("word", "tag", "lemma"),
    [
        ("लड़कों", "NOUN", "लड़का"),
        ("लड़कियाँ", "NOUN", "लड़की"),
        ("किताबें", "NOUN", "किताब"),
        ("भाषाओं", "NOUN", "भाषा"),
        ("अच्छी", "ADJ", "अच्छा"),
        ("नए", "ADJ", "नया"),
        ("गई", "VERB", "जाना"),
        ("की", "VERB", "करना"),
        ("पढ़ेंगे", "VERB", "पढ़ना"),
        ("उछलेगा", "VERB", "उछलना"),
        ("थीं", "AUX", "था"),
    ],
)
def test_lemmas(word, tag, lemma):
    verb = Tagger().verbs.get(normalise(word))
    assert normalise(lemma) in lemmas(normalise(word), tag, verb and verb.stem)


def test_a_feminine_noun_is_not_a_form_of_the_masculine():
    assert not lemmas("बेटी", "NOUN", None) & lemmas("बेटा", "NOUN", None)


@pytest.mark.parametrize("with_synsets", [False, True])
def test_accuracy_on_each_half_of_a_treebank(data, with_synsets):
    tagger = Tagger(read_synsets(data / "hindi/synsets.csv") if with_synsets else ())
    sentences = read_conllu(data / "hindi/pud.conllu")
    for half in (sentences[:250], sentences[250:]):
        right = [
            CLASSES.get(word.tag) == CLASSES.get(tag)
            for _, words in half
            for word, tag in zip(
                words, tagger.tag([normalise(word.form) for word in words]), strict=True
            )
            if word.tag != "PUNCT"
        ]
        assert sum(right) / len(right) >= 0.85
