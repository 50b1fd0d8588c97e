from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from mttune import edit_script, score
from mttune.metrics import edit_path
from mttune.metrics.edit_cost import EditCost
from mttune.support.jit import Kernel

pytestmark = pytest.mark.usefixtures("kernel_mode")

WORDS = st.lists(st.sampled_from("abcd"), max_size=9)


def cost(hypothesis, *references, metric="edit-cost", **options):
    return (
        score([hypothesis], [[reference] for reference in references], metric, **options)
        .systems[0]
        .scores[0]
    )


def test_the_papers_sentence():
    result = cost("This is my own computer", "This computer is mine")
    assert result.score == 3.0
    assert result.details == {
        "total_cost": 12,
        "cost_per_sentence": 12,
        "cost_per_raw_unit": 2.4,
        "insertions": 0,
        "deletions": 1,
        "replacements": 1,
        "swaps": 1,
    }
    assert edit_script("This is my own computer", "This computer is mine") == [
        ("keep", "This", "This"),
        ("swap-in", "", "computer"),
        ("keep", "is", "is"),
        ("replace", "my", "mine"),
        ("delete", "own", ""),
        ("swap-out", "computer", ""),
    ]


def test_the_papers_corpus():
    """6,110 segments that need exactly the paper's counts of each operation."""
    kinds = [
        (23_541, "", "x"),
        (21_238, "x", ""),
        (22_721, "x", "y"),
        (9_953, "x p q r", "p q r x"),
    ]
    raw, edited = [[] for _ in range(6_110)], [[] for _ in range(6_110)]
    for kind, (count, before, after) in enumerate(kinds):
        for n in range(count):
            for side, words in ((raw, before), (edited, after)):
                side[n % 6_110] += [
                    f"{word}{kind}.{n // 6_110}" for word in [*words.split(), "j", "k", "l"]
                ]
    texts = [[" ".join(words) for words in side] for side in (raw, edited)]
    details = score(*texts, "edit-cost:tokenize=none").systems[0].scores[0].details
    assert [details[name] for name in ("insertions", "deletions", "replacements", "swaps")] == [
        k[0] for k in kinds
    ]
    assert details["total_cost"] == 312_266
    assert round(details["cost_per_sentence"], 2) == 51.11


def test_a_cheaper_swap_changes_the_total():
    assert (
        cost("This is my own computer", "This computer is mine", metric="edit-cost:swap=2").details[
            "total_cost"
        ]
        == 8
    )


def test_the_cheapest_reference_counts():
    assert cost("a b c", "x y z w", "a b").score == 1 / 2
    assert [step.operation for step in edit_script("a b c", "x y z w", "a b")] == [
        "keep",
        "keep",
        "delete",
    ]


def test_chinese_is_counted_in_characters_without_spaces():
    result = cost("我 爱你们", "我爱 他们", lang="zh")
    assert result.score == 5 / 4
    assert "tokenize:char" in result.signature


@given(WORDS, WORDS, st.tuples(*[st.integers(0, 7)] * 3))
def test_the_total_is_rapidfuzzs_weighted_distance(raw, edited, weights):
    metric = EditCost("none", False, *weights, swap=weights[0] + weights[1])
    result = cost(" ".join(raw), " ".join(edited), metric=metric)
    assert result.details["total_cost"] == Levenshtein.distance(raw, edited, weights=weights)


@given(WORDS, WORDS, st.tuples(*[st.floats(0.1, 7)] * 4))
def test_the_script_is_a_cheapest_path_and_agrees_with_the_counts(raw, edited, weights):
    @cache
    def brute_force(i, j):
        moves = [weights[0] + brute_force(i, j + 1)] if j < len(edited) else []
        moves += [weights[1] + brute_force(i + 1, j)] if i < len(raw) else []
        if i < len(raw) and j < len(edited):
            moves.append(weights[2] * (raw[i] != edited[j]) + brute_force(i + 1, j + 1))
        return min(moves, default=0)

    metric = EditCost("none", False, *weights)
    script = edit_script(" ".join(raw), " ".join(edited), metric=metric)
    assert [step.raw for step in script if step.raw] == raw
    assert [step.edited for step in script if step.edited] == edited
    steps = Counter(step.operation for step in script)
    counts = [steps["insert"], steps["delete"], steps["replace"], steps["swap-in"]]
    assert np.dot(counts, [*weights[:3], weights[0] + weights[1]]) == pytest.approx(
        brute_force(0, 0)
    )
    assert cost(" ".join(raw), " ".join(edited), metric=metric).details[
        "total_cost"
    ] == pytest.approx(np.dot(counts, weights))


TOKEN_IDS = st.lists(st.integers(0, 3), max_size=25).map(lambda ids: np.array(ids, np.int32))


@given(raw=TOKEN_IDS, edited=TOKEN_IDS, move_bytes=st.integers(1, 40))
def test_a_table_filled_in_stripes_gives_the_same_path(raw, edited, move_bytes):
    def path_within(limit):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(edit_path, "_MOVE_BYTES", limit)
            interpreted = Kernel(edit_path.cheapest_path._function)._version(compiled=False)
        path = np.empty(len(raw) + len(edited), np.uint8)
        steps = interpreted(raw, edited, np.array([5.0, 1.0, 5.0]), path)
        return path[:steps].tolist()

    assert path_within(move_bytes) == path_within(10**6)
