from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mttune
from mttune.corpus.testset import Corpus
from mttune.corpus.text import read_lines
from mttune.metrics.word_group.metric import WordGroup

REFERENCE = "बारिश के कारण छोटा लड़का घर में किताब पढ़ रहा है।"


def scored(output, *references, lang=None, **settings):
    metric = WordGroup(**settings)
    return (
        mttune.score([output], [[text] for text in references], metric, lang=lang, explain=1)
        .systems[0]
        .scores[0]
    )


def changed(old, new, **settings):
    assert old in REFERENCE
    return scored(REFERENCE.replace(old, new), REFERENCE, **settings).score


def conllu(*sentences):
    """Sentences as `form/lemma/TAG ...`."""
    rows = [
        [f"{n}/{word}/_/_/_/_/_/_" for n, word in enumerate(words.split(), 1)]
        for words in sentences
    ]
    return "\n\n".join(map("\n".join, rows)).replace("/", "\t")


def test_equal_groups_cost_nothing_and_a_dropped_adjective_an_eighth():
    assert scored(REFERENCE, REFERENCE).score == 1
    assert scored("किताब", "नई किताब").score == scored("नई किताब", "किताब").score == 1 - 0.125


def test_moving_whole_groups_costs_nothing():
    groups = ["बारिश के कारण", "छोटा लड़का", "घर में", "किताब", "पढ़ रहा है"]
    outputs = [" ".join(order) + "।" for order in permutations(groups)]
    assert (
        mttune.score(outputs, [REFERENCE] * len(outputs), "word-group").systems[0].scores[0].score
        == 1
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("घर में", "में घर"),
        ("छोटा लड़का", "लड़का छोटा"),
        ("के कारण", "कारण के"),
        ("पढ़ रहा है", "है पढ़ रहा"),
        ("पढ़ रहा है", "पढ़ है रहा"),
        ("पढ़ रहा है", "रहा पढ़ है"),
        ("किताब", "आज किताब"),
        ("किताब", "नई किताब"),
        ("किताब ", ""),
        ("छोटा ", ""),
    ],
)
def test_broken_groups_and_added_or_dropped_words_cost(old, new):
    assert 0 < changed(old, new) < 1


def test_strong_beats_weak_beats_a_non_equivalent_postposition():
    strong, weak, other, missing = (
        changed("के कारण", new) for new in ("की वजह से", "के फलस्वरूप", "के बाद", "")
    )
    assert 1 > strong > weak > other
    assert strong == pytest.approx(1 - 0.25 * 0.1 / 5)
    assert other == pytest.approx(0.75 * (1 - 0.25 / 5))
    assert missing == pytest.approx(0.75 * (1 - 0.125 / 5))
    assert changed("के कारण", "के बाद", postposition_factor=1) == pytest.approx(other / 0.75)


def test_equivalence_is_directed_and_the_table_can_be_replaced(write):
    table = write("table.tsv", "को\tसे\tweak")
    assert scored("राम से", "राम को", postpositions=table).score == (0.75 + 0.875) / 2
    assert scored("राम को", "राम से", postpositions=table).score == 0.75 * (0.75 + 0.875) / 2
    assert (
        scored("राम के लिए", "राम को").score
        == 0.875
        > scored("राम के लिए", "राम को", postpositions=table).score
    )
    assert scored("a", "a", postpositions=table).signature != scored("a", "a").signature


def test_swapped_postpositions_are_penalised_but_a_mistranslated_noun_is_not():
    assert scored("राम को मोहन ने", "राम ने मोहन को").details["penalised_segments"] == 1
    assert scored("सोहन ने मोहन को", "राम ने मोहन को").score == 0.5


def test_exact_beats_lemma_beats_synonym(write):
    synsets = write("synsets.csv", ["1%n,किताब,पुस्तक"])
    words = ["किताब", "किताबें", "पुस्तक", "पुस्तकों", "कलम"]
    assert [scored(word, "किताब", synsets=synsets).score for word in words] == pytest.approx(
        [1, 0.8, 0.6, 0.6, 0]
    )
    exact, lemma, synonym, other = (
        changed("किताब", new, synsets=synsets) for new in (*words[:3], words[-1])
    )
    assert exact > lemma > synonym > other


def test_spelling_variants_and_joined_pronouns_are_equal():
    assert scored("उस को हिन्दी ज़रूर सिखायी गयी |", "उसे हिंदी जरूर सिखाई गई।").score == 1


def test_conllu_gives_tags_and_lemmas_and_different_tags_cost_a_quarter(write, caplog):
    tagged = write(
        "a.conllu",
        conllu(
            "सोना/सोना/NOUN", "सोना/सोना/VERB ।/।/PUNCT", "कनक/सोना/PROPN", "कनक/सोना/ADJ !/!/PUNCT"
        ),
    )
    scores = [
        scored(text, "सोना", conllu=tagged).score for text in ("सोना।", "कनक", "कनक!", "कनक! सोना।")
    ]
    assert scores == pytest.approx([0.75, 0.8, 0.55, 0.75 / 2])
    assert "lacks" not in caplog.text
    assert scored("चांदी", "सोना", conllu=tagged).score == 0
    assert "lacks 1 of the texts" in caplog.text


def test_a_treebank_holds_its_own_sentences(data, caplog):
    path = data / "hindi/pud.conllu"
    texts = [
        line.removeprefix("# text = ") for line in read_lines(path) if line.startswith("# text = ")
    ]
    assert mttune.score(texts, texts, WordGroup(conllu=path)).systems[0].scores[0].score == 1
    assert "lacks" not in caplog.text


@pytest.mark.parametrize(
    ("output", "reference", "expected"),
    [
        ("", "घर", 0),
        ("घर", "", 0),
        ("", "", 1),
        ("।", "घर", 0),
        ("?", "।", 1),
        ("घर " * 1000, "घर " * 500, 0.5),
    ],
    ids=range(6),
)
def test_edge_cases(output, reference, expected):
    assert scored(output, reference).score == expected


def test_other_languages_get_a_notice_and_a_score(caplog):
    assert scored("Cat the sat", "the cat sat down").score == 0.75
    assert "made for Hindi" in caplog.text


def test_explanation_shows_the_groups_of_the_best_reference():
    assert scored("आज घर पर किताब", "कलम", "घर से नई किताब लाओ").explanation[3:9] == [
        "scored against reference 2",
        "added    [आज]",
        "matched  [घर पर] ↔ [घर से]: cost 0.250, loses the postposition",
        "matched  [किताब] ↔ [नई किताब]: cost 0.125",
        "missing  [लाओ]",
        "no equivalent of से anywhere in the output",
    ]


GROUPS = [
    "घर",
    "घर में",
    "घरों के अंदर",
    "नया घर",
    "घर पर",
    "किताब",
    "नई किताबें",
    "किताब को",
    "पढ़ा है",
    "है",
    "नया",
    "में",
]
groups = st.lists(st.sampled_from(GROUPS), max_size=5)
share = st.sampled_from([0, 0.3, 0.8, 1])


@pytest.fixture(scope="module")
def single_groups():
    corpus = Corpus([(text,) for text in GROUPS])
    segments = np.tile(np.arange(len(GROUPS)), len(GROUPS))
    return (
        WordGroup()
        .prepare(corpus)
        .evidence(corpus, [text for text in GROUPS for _ in GROUPS], segments)
    )


@given(rows=st.lists(st.tuples(groups, groups), min_size=1, max_size=3), alpha=share, w_lemma=share)
def test_against_trying_every_assignment(single_groups, rows, alpha, w_lemma):
    metric = WordGroup(
        tokenize="words", alpha=alpha, w_lemma=w_lemma, tag_penalty=0, postposition_factor=1
    )
    similarity = metric.statistics(single_groups)[:, 0].reshape(len(GROUPS), -1)

    def best(output, reference):
        size = max(len(output), len(reference))
        table = np.zeros((size, size))
        table[: len(output), : len(reference)] = similarity[
            np.ix_(*([*map(GROUPS.index, s)] for s in (output, reference)))
        ]
        return (
            max(table[range(size), order].sum() for order in permutations(range(size))) / size
            if size
            else 1
        )

    corpus = Corpus([(" , ".join(reference),) for _, reference in rows])
    backwards = np.arange(len(rows))[::-1]
    found = metric.measure(corpus, [" , ".join(rows[row][0]) for row in backwards], backwards)
    assert found[:, 0] == pytest.approx([best(*rows[row]) for row in backwards])


def test_a_score_does_not_depend_on_other_hypotheses():
    corpus = Corpus([(REFERENCE, "लड़का किताब पढ़ता है"), ("राम ने राम को घर में देखा",)])
    metric, texts = (
        WordGroup().prepare(corpus),
        ["राम को राम ने देखा", "लड़के घर पर किताबें पढ़ते हैं", "", "राम से घर"],
    )
    segments = np.array([1, 0, 0, 1])
    alone = [
        metric.measure(corpus, [text], segments[[row]])[0].tolist()
        for row, text in enumerate(texts)
    ]
    assert metric.measure(corpus, texts, segments).tolist() == alone


def test_every_constant_is_fitted_without_new_evidence():
    numbers = [p for p in WordGroup().parameters().values() if p.kind is float]
    assert [p.default for p in numbers] == [0.8, 0.6, 0.25, 0.9, 0.5, 0.75, 0.75]
    assert all(p.search and not p.structural for p in numbers)
