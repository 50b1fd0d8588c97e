from collections import Counter
from math import log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mttune
from mttune.corpus.testset import Corpus
from mttune.fitting.space import FitSpace
from mttune.metrics.atec.metric import Atec

# Example 7 of Wong and Kit (2010).
CANDIDATE = (
    "It is a guide to action which ensures that the military always obeys the commands of the"
    " party."
)
FIRST = "It is a guide to action that ensures that the military will forever heed Party commands."
SECOND = (
    "It is the guiding principle which guarantees the military forces always being under the"
    " commands of the party."
)


def evidence_of(output, *references, **settings):
    corpus = Corpus([references])
    return (
        Atec(last_stage="exact", **settings)
        .prepare(corpus)
        .evidence(corpus, [output], np.array([0]))
    )


def scored(output, *references, **settings):
    metric = Atec(last_stage="exact", **settings)
    return (
        mttune.score([output], [[text] for text in references], metric, explain=1)
        .systems[0]
        .scores[0]
    )


def test_defaults_are_the_papers_and_all_can_be_fitted():
    fitted = {name: p for name, p in Atec().parameters().items() if p.search}
    assert {name: p.default for name, p in fitted.items()} == {
        **{"w_exact": 1, "w_stem": 0.95, "w_synonym": 0.95, "w_close": 0.95, "w_unmatch": 0.15},
        **{"info_match": 0.34, "info_unmatch": 0.26, "w_pos": 0.02, "w_order": 0.15, "e": 1.1},
        **{"limit_dis": 0.95, "limit_info": 0.5, "alpha": 0.5},
    }
    assert all(
        p.search_range[0] <= p.default <= p.search_range[1] and not p.structural
        for p in fitted.values()
    )


@pytest.mark.parametrize(("reference", "position", "order"), [("B E D F", 2, 0), ("C B E F", 2, 2)])
def test_distances_of_the_papers_example_5(reference, position, order):
    evidence = evidence_of("A B C D", reference)
    assert (evidence.position_distance.sum(), evidence.order_distance.sum()) == (position, order)


def test_position_distances_of_the_papers_example_3():
    evidence = evidence_of("a thief chases a police", "a police chases a thief", max_phrase=1)
    assert evidence.position_distance.tolist() == [0, 3, 0, 0, 3]


def test_two_references_match_more_than_either():
    first, second, both = (
        evidence_of(CANDIDATE, *texts).phrase_lengths.sum()
        for texts in ([FIRST], [SECOND], [FIRST, SECOND])
    )
    assert both == 17 > max(first, second)


def test_a_longer_phrase_beats_a_nearer_one():
    evidence = evidence_of("a b", "a x x a b")
    assert (evidence.phrase_lengths.tolist(), evidence.position_distance.tolist()) == ([2], [3])


def test_a_perfect_output_scores_a_little_under_one():
    references = [f"the w{n} of x{n} and y{n} z{n} v{n}" for n in range(100)]
    expected = 1 - 0.34 * (3 + 5 / log(100)) / 8
    assert mttune.score(references, references, "atec:last_stage=exact").systems[0].scores[
        0
    ].score == pytest.approx(expected)


def test_only_as_printed_does_a_very_distant_phrase_beat_a_fairly_distant_one():
    def at(distance, limits):
        return scored("x " * distance + "a" + " x" * (60 - distance), "a", limits=limits).score

    assert at(0, "cap") > at(20, "cap") > at(50, "cap") == at(60, "cap") > 0
    assert at(0, "printed") > at(50, "printed") > at(20, "printed")


def test_a_penalty_is_never_a_bonus():
    # The phrase's size to the power e exceeds the output's length, and common words would cost
    # less than nothing.
    assert (
        scored("a b c d", "x a b c d").score
        == scored("a b c d", "x a b c d", w_pos=0, w_unmatch=0.26).score
    )


def test_joining_the_references_does_not_pass_one():
    assert scored("a b c d e f", "a b c", "d e f", info_match=0).score <= 1


@pytest.mark.parametrize(
    ("output", "reference", "expected"),
    [
        ("", "a cat", 0),
        ("a cat", "", 0),
        ("", "", 1),
        ("?!", "a cat", 0),
        ("?!", "...", 1),
        ("a cat", "a cat", 0.66),
    ],
)
def test_edge_cases(output, reference, expected):
    assert scored(output, reference).score == pytest.approx(expected)


def test_one_word_a_thousand_times_is_one_phrase():
    assert evidence_of("a " * 1000, "a " * 1000).phrase_lengths.tolist() == [1000]


def test_explanation_shows_phrases_and_penalties():
    assert scored("A B C D", "C B E F").explanation[2:9] == [
        "phrase: b",
        "  worth 0.660, penalty 0.150 (position distance 0, order distance 1)",
        "phrase: c",
        "  worth 0.660, penalty 0.180 (position distance 2, order distance 1)",
        "unmatched in output: a d",
        "unmatched in reference: e f",
        "phrases score 0.990; unmatched reference words cost 0.000",
    ]


def greedy_phrases(output, references, limit):
    """Try every phrase, again and again. A word matches itself, and its plural by stem."""
    phrases, used = [], set()
    while True:
        options = [
            (
                -size,
                abs(i - j),
                -sum(output[i + k] == words[j + k] for k in range(size)),
                r,
                j > i,
                i,
                j,
            )
            for r, words in enumerate(references)
            for i in range(len(output))
            for j in range(len(words))
            for size in range(1, min(len(output) - i, len(words) - j, limit or 99) + 1)
            if all(
                output[i + k][:3] == words[j + k][:3] and not {i + k, (r, j + k)} & used
                for k in range(size)
            )
        ]
        if not options:
            return phrases, used
        size, _, _, r, _, i, j = min(options)
        phrases.append((i, r, j, -size))
        used |= {item for k in range(-size) for item in (i + k, (r, j + k))}


def by_the_paper(output, references, sentences, m):
    sf = Counter(word for sentence in sentences for word in set(sentence))

    def tfidf(r, j):
        return max(
            1, references[r].count(references[r][j]) * log(len(sentences) / sf[references[r][j]])
        )

    def limited(worth, penalty, limit):
        printed = m.limits == "printed" and penalty > limit * worth
        return worth * limit if printed else worth - min(penalty, limit * worth)

    phrases, used = greedy_phrases(output, references, m.max_phrase)
    c = 0
    for i, r, j, size in phrases:
        types = [
            m.w_exact if output[i + k] == references[r][j + k] else m.w_stem for k in range(size)
        ]
        w_match = sum(types) - sum(m.info_match / tfidf(r, j + k) for k in range(size))
        order = abs(sum((other[0] < i) - (other[2] < j) for other in phrases if other[1] == r))
        dis = m.w_pos * abs(i - j) * max(0, 1 - size**m.e / len(output)) + m.w_order * order
        c += limited(w_match, dis, m.limit_dis)
    w_unmatch = min(
        sum(
            m.w_unmatch - m.info_unmatch / tfidf(r, j)
            for j in range(len(words))
            if (r, j) not in used
        )
        for r, words in enumerate(references)
    )
    if not (total := limited(c, max(w_unmatch, 0), m.limit_info)):
        return float(not output and not any(references))
    precision, recall = total / len(output), min(total / np.mean(list(map(len, references))), 1)
    return precision * recall / (m.alpha * precision + (1 - m.alpha) * recall)


words = st.lists(st.sampled_from(["cat", "cats", "dog", "dogs", "hen", "fox"]), max_size=7)


@pytest.mark.parametrize("compiled", [False, True])
@given(
    rows=st.lists(
        st.tuples(words, st.lists(words, min_size=1, max_size=3)), min_size=1, max_size=3
    ),
    max_phrase=st.integers(0, 3),
    limits=st.sampled_from(["cap", "printed"]),
)
def test_against_brute_force(compiled, rows, max_phrase, limits):
    corpus = Corpus([tuple(map(" ".join, references)) for _, references in rows], lang="en")
    weights = {"w_stem": 0.7, "w_pos": 0.11, "w_order": 0.31, "w_unmatch": 0.43, "alpha": 0.8}
    metric = Atec(last_stage="stem", max_phrase=max_phrase, limits=limits, **weights).prepare(
        corpus
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "mttune.support.jit.Kernel.for_work", lambda kernel, _: kernel._version(compiled)
        )
        found = metric.segment_scores(
            metric.measure(corpus, [" ".join(output) for output, _ in rows])
        )
    sentences = [sentence for _, references in rows for sentence in references]
    assert found == pytest.approx([by_the_paper(*row, sentences, metric) for row in rows])


def test_the_papers_names():
    assert Atec.create({"Limitdis": 0.1, "LimitInfo": 0.2, "α": 0.3}) == Atec(
        limit_dis=0.1, limit_info=0.2, alpha=0.3
    )
    assert FitSpace(Atec(), ["Limit", "wpos"]).initial == {
        "limit_dis": 0.95,
        "limit_info": 0.5,
        "w_pos": 0.02,
    }
    assert list(FitSpace(Atec(), "limits").initial) == ["limits"]
