from itertools import combinations, permutations

import numpy as np
import pytest

from benchmarks import ranking, verdicts
from mttune import compare
from mttune.corpus.text import read_lines

ROWS = np.arange(120)
# More errors in half of the 12 blocks, and fewer in the others: the same mean, with much noise.
NOISE = np.where(ROWS // 10 % 2, 3, -3)


def rank(outputs, references, *metrics, **options):
    """Compare outputs by name, with the first as the baseline."""
    first, *others = outputs.items()
    return compare(dict([first]), dict(others), references, *metrics, **options)


def clusters_of(result):
    return {ranked.system: ranked.cluster for ranked in result.ranking}


def assert_agrees(result, beats):
    """Check the lines and the ranges of ranks against a set of (better, worse) pairs."""
    names = [ranked.system for ranked in result.ranking]
    for place in range(1, len(names)):
        has_line = result.ranking[place].cluster > result.ranking[place - 1].cluster
        assert has_line == all((a, b) in beats for a in names[:place] for b in names[place:])
    for ranked in result.ranking:
        losses = sum((other, ranked.system) in beats for other in names)
        wins = sum((ranked.system, other) in beats for other in names)
        assert ranked.rank_range == (1 + losses, len(names) - wins)


def beats_by_separate_calls(outputs, references, *metrics, **options):
    beats = set()
    for first, second in combinations(outputs, 2):
        pair = {first: outputs[first], second: outputs[second]}
        outcome = rank(pair, references, *metrics, **options).comparisons[0].outcome
        if outcome != "unclear":
            beats.add((second, first) if outcome == "better" else (first, second))
    return beats


@pytest.mark.parametrize("metric", ["edit-cost", "chrf"])
def test_the_winner_is_named_whichever_way_the_metric_runs(output, references, metric):
    result = rank({"poor": output(5), "good": output(1), "fair": output(3)}, references, metric)
    assert list(clusters_of(result).items()) == [("good", 1), ("fair", 2), ("poor", 3)]
    assert result.ranking[2].score == result.comparisons[0].baseline_score
    assert result.verdict.startswith(
        f"good is the best of the 3 systems on {metric}."
        " It is clearly better than every other, including the runner-up, fair ("
    )


def test_neither_the_order_nor_the_baseline_changes_the_ranking(output, references):
    outputs = {"a": output(4), "twin": output(4), "bad": output(9)}
    results = [rank(dict(order), references, trials=100) for order in permutations(outputs.items())]
    assert all(result.ranking == results[0].ranking for result in results)
    assert clusters_of(results[0]) == {"a": 1, "twin": 1, "bad": 2}
    assert results[0].verdict.startswith(
        "a and twin tie for first place on edit-cost. Each of them is clearly better than bad."
        " a and twin are the same: their outputs are identical."
        " Of 2 systems compared with a, 1 is worse and 1 is the same."
    )


def test_a_chain_is_not_called_a_tie(output, references):
    noisy = 4 + NOISE + (ROWS % 2)
    result = rank({"last": output(5), "noisy": output(noisy), "first": output(4)}, references)
    assert [(each.system, each.cluster, each.rank_range) for each in result.ranking] == [
        ("first", 1, (1, 2)),
        ("noisy", 1, (1, 3)),
        ("last", 1, (2, 3)),
    ]
    assert result.verdict.startswith(
        "There is no clear winner on edit-cost: first, noisy and last share the top cluster."
        " first has the best score, but is not clearly better than noisy. It does beat last if"
    )


def test_a_later_metric_that_contradicts_the_winner_is_a_caveat(output, references):
    outputs = {
        "cut": [" ".join(text.split()[:-2]) for text in references],
        "padded": [f"{text} a b c d e f" for text in references],
        "poor": output(8),
    }
    result = rank(outputs, references, ["edit-cost", "bleu"])
    assert result.ranking == rank(outputs, references, "edit-cost").ranking
    assert result.caveats[0] == "On bleu, however, cut is clearly better than padded."


def test_a_winner_that_the_table_leaves_unclear_is_explained(output, references):
    slightly = output(3 - (ROWS % 20 == 0))  # p = 2 / 2**6
    result = rank({"old": output(3), "new": slightly, "same": output(3, "y")}, references)
    assert (clusters_of(result)["old"], result.comparisons[0].outcome) == (2, "unclear")
    assert result.verdict.endswith(
        "The table against old corrects for making 2 comparisons, so it is stricter than the"
        " ranking, and leaves the difference unclear for new."
        " By that table, of 2 systems compared with old, 2 are not clearly different."
    )


def test_a_difference_that_only_the_table_finds_is_explained(output, references):
    """The changes lie in 5 of the ranking's 12 blocks, and in 6 of the table's 13."""
    outputs = {"old": output(3), "new": output(3 - np.isin(ROWS, [10, 19, 40, 60, 80, 100]))}
    outputs |= {f"bad{errors}": output(errors) for errors in range(4, 12)}
    result = rank(outputs, references)
    assert clusters_of(result)["old"] == 1
    assert result.comparisons[0].outcome == "better"
    assert "only it finds a clear difference for new" in result.verdict


def test_too_few_documents_is_said_only_of_a_ranking_that_has_too_few(output, references):
    outputs = {f"s{errors}": output(errors) for errors in range(1, 5)}
    five, six = (rank(outputs, references, docs=(ROWS // size).astype(str)) for size in (24, 20))
    assert set(clusters_of(five).values()) == {1}
    assert five.verdict == (
        "s1 has the best score on edit-cost, but no system is clearly the best."
        " There are too few documents to tell (5)."
    )
    assert list(clusters_of(six).values()) == [1, 2, 3, 4]
    assert "too few" not in six.verdict
    assert six.verdict.endswith("so with 6 documents it can show no clear difference.")


def test_identical_outputs_are_called_the_same_however_short():
    assert rank({"a": ["x"], "b": ["x"]}, ["y"]).verdict == (
        "b is the same as a: their outputs are identical."
    )
    assert rank({"a": ["x"], "b": ["x"], "c": ["x"]}, ["y"]).verdict == (
        "All 3 systems are the same: their outputs are identical."
    )


def test_the_ranking_of_two_follows_their_outcome(output, references):
    outputs = {"old": output(3), "new": output(3 - (ROWS % 20 == 0))}
    assert list(clusters_of(rank(outputs, references)).items()) == [("new", 1), ("old", 2)]
    corrected = rank(outputs, references, ["edit-cost", "chrf"])
    assert corrected.comparisons[0].outcome == "unclear"
    assert list(clusters_of(corrected).items()) == [("new", 1), ("old", 1)]


@pytest.mark.slow
def test_fifty_distinct_systems_get_fifty_clusters():
    references = [" ".join(f"w{row}n{word}" for word in range(50)) for row in range(24)]
    outputs = {
        f"s{errors}": [" ".join(["x"] * errors + text.split()[errors:]) for text in references]
        for errors in range(50)
    }
    assert list(clusters_of(rank(outputs, references)).values()) == list(range(1, 51))


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_random_systems_agree_with_separate_calls(output, references, seed):
    generator = np.random.default_rng(seed)
    outputs = {
        f"s{number}": output(generator.binomial(12, 0.3 + 0.03 * number, 120))
        for number in range(4)
    }
    options = {"seed": seed, "trials": 2000}
    beats = beats_by_separate_calls(outputs, references, **options)
    assert 0 < len(beats) < 6
    assert_agrees(rank(outputs, references, **options), beats)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "files", "reference", "docs", "metric"),
    [
        ("wmt17-de-en", "[KRSTu]*.txt", "reference.ref", None, "bleu"),
        ("wmt24-en-de/test", "*.txt", "reference.de", "doc.ids", "edit-cost"),
    ],
)
def test_wmt_agrees_with_separate_calls(data, folder, files, reference, docs, metric):
    folder = data / "systems" / folder
    outputs = {path.stem: path for path in sorted(folder.glob(files))}
    arguments = (outputs, folder / reference, metric)
    docs = docs and folder / docs
    result = rank(*arguments, docs=docs)
    assert 1 < result.ranking[-1].cluster < len(outputs)
    assert_agrees(result, beats_by_separate_calls(*arguments, docs=docs))


@pytest.mark.slow
def test_independent_segments_agree_with_sacrebleu(data):
    from sacrebleu.metrics import BLEU
    from sacrebleu.significance import PairedTest

    folder = data / "systems/wmt24-en-de/test"
    references = read_lines(folder / "reference.de")
    outputs = {path.stem: read_lines(path) for path in sorted(folder.glob("[CGO]*.txt"))}
    result = rank(outputs, references, "bleu", independent_segments=True)

    best_first = [(ranked.system, outputs[ranked.system]) for ranked in result.ranking]
    bleu = {"BLEU": BLEU(references=[references])}
    beats = set()
    for place, (name, _) in enumerate(best_first[:-1]):
        test = PairedTest(best_first[place:], bleu, None, test_type="ar", n_samples=3000)
        _, found = test()
        rivals = zip(found["System"][1:], found["BLEU"][1:], strict=True)
        beats |= {(name, rival) for rival, outcome in rivals if outcome.p_value <= 0.05}
    assert result.ranking[-1].cluster > 2
    assert_agrees(result, beats)


@pytest.mark.slow
def test_engines_that_share_documents_by_lot_are_seldom_split(data):
    engines = verdicts.Engines(data)
    with_ids, without_ids, _ = verdicts.UNITS
    for unit in (with_ids, without_ids):
        assert ranking.share_split(engines, 3, unit, lots=200) <= 0.05
