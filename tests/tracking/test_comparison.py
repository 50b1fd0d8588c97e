from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import mttune
from benchmarks import verdicts
from mttune import InputError, compare, score
from mttune.tracking.measured import MeasuredOutputs


def test_p_agrees_with_sacrebleu_on_wmt17(wmt):
    """sacreBLEU 2.6.0 --paired-ar gives .0086 for BLEU.

    With 10,000 trials each, the two p-values differ by about .0013.
    """
    files = wmt / "uedin-nmt.txt", wmt / "KIT.txt", wmt / "reference.ref"
    result = compare(*files, ["bleu", "chrf"], independent_segments=True)
    assert (result.unit, result.units) == ("segment", 3004)
    bleu, chrf = result.comparisons
    assert bleu.score == pytest.approx(36.1494, abs=1e-4)
    assert bleu.p_value == pytest.approx(0.0086, abs=0.003)
    assert chrf.p_value < 0.001
    assert (
        result.verdict
        == "KIT.txt is worse than uedin-nmt.txt on bleu (1.5% lower) and chrf (0.79% lower)."
    )


def test_identical_outputs_give_p_of_one(output, references):
    for each in compare(output(3), output(3), references, ["bleu", "edit-cost"]).comparisons:
        assert (each.delta, each.p_value, each.interval, each.outcome) == (0, 1, (0, 0), "unclear")
        assert each.gained == each.lost == []


def test_outcomes_follow_each_metrics_direction(output, references):
    systems = {"good": output(1), "bad": output(5), "same": output(3, "y")}
    result = compare(output(3), systems, references, ["bleu", "edit-cost"])
    assert [each.outcome for each in result.comparisons] == ["better"] * 2 + ["worse"] * 2 + [
        "unclear"
    ] * 2
    assert result.comparisons[1].delta == pytest.approx(-2 * 5 / 12)
    assert (
        result.comparisons[0].score
        == score(output(1), references, "bleu").systems[0].scores[0].score
    )
    assert (
        "Of 3 systems compared with baseline,"
        " 1 is better, 1 is worse and 1 is not clearly different."
    ) in result.verdict
    assert list(result.to_frame()["system"]) == ["good", "good", "bad", "bad", "same", "same"]


def test_metrics_that_disagree_are_both_named(references):
    cut = [" ".join(text.split()[:-2]) for text in references]
    padded = [f"{text} a b c d e f" for text in references]
    verdict = compare(cut, padded, references, ["edit-cost", "bleu"]).verdict
    assert verdict.startswith(
        "system is better than baseline on edit-cost (40% less editing),"
        " but worse on bleu (23% lower)."
    )
    assert "longer (length ratio" in verdict


def test_holm_withdraws_a_finding_that_is_one_among_many(output, references):
    slightly = output(3 + (np.arange(120) % 20 == 0))  # p = 2 / 2**6
    assert compare(output(3), slightly, references).comparisons[0].outcome == "worse"
    among_many = compare(
        output(3), {"a": slightly, "b": output(3), "c": output(3)}, references
    ).comparisons[0]
    assert among_many.p_adjusted == pytest.approx(3 * among_many.p_value)
    assert among_many.outcome == "unclear"


def test_segments_that_moved_most(output, references):
    errors = np.full(120, 4)
    errors[[10, 20, 30, 40]] = 0, 3, 9, 5
    (each,) = compare(output(4), output(errors), references).comparisons
    assert [change.segment for change in each.gained] == [11, 21]
    assert [change.segment for change in each.lost] == [31, 41]
    assert each.gained[0].after == references[10]


def test_files_with_one_base_name_stay_apart(write, output, references):
    old, new = write("old/out.txt", output(2)), write("new/out.txt", output(1))
    result = compare(str(old), str(new), references)
    assert (Path(result.baseline), Path(result.comparisons[0].system)) == (old, new)
    assert compare(old, [old], references).comparisons[0].p_value == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 5}, "alpha must be at most 0.5"),
        ({"trials": 0}, "trials must be at least"),
        ({"domains": ["a"]}, "has 1 segments, but reference list 1 has 2$"),
        ({"domains": ["a", " "]}, "line 2: the domain is blank"),
        ({"systems": ["one"]}, "has 1 segments"),
        ({"systems": {}}, "at least one system"),
        ({"systems": {"baseline": ["a", "b"]}}, "both called 'baseline'"),
        ({"baseline": {"x": ["a", "b"], "y": ["a", "b"]}}, "one baseline"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        compare(
            **{"baseline": ["a", "b"], "systems": ["a", "c"], "references": ["a", "b"], **change}
        )


def test_too_few_documents_are_no_finding(output, references):
    outputs = {"old": output(4)}, {"new": output(2)}
    few, enough = (
        mttune.compare(*outputs, references, docs=[str(n // size) for n in range(120)])
        for size in (30, 10)
    )
    assert (few.comparisons[0].outcome, enough.comparisons[0].outcome) == ("unclear", "better")
    assert "too few documents to tell (4)" in few.verdict
    assert few.comparisons[0].interval[1] >= 0
    assert (enough.unit, enough.units, enough.comparisons[0].percent) == (
        "document",
        12,
        pytest.approx(-50),
    )


def test_one_string_many_times_is_one_piece_of_evidence_though_it_counts_in_the_score(references):
    texts = ["Weiter" if row % 8 == 0 else text for row, text in enumerate(references)]
    old = [text.replace("Weiter", "Nächste") for text in texts]
    for docs in (None, [str(row // 8) for row in range(120)]):
        (found,) = compare(old, texts, texts, docs=docs).comparisons
        assert found.delta == pytest.approx(-15 * 5 / (15 + 105 * 12))
        assert (found.outcome, found.p_value) == ("unclear", 1)


def test_many_comparisons_get_enough_blocks_for_a_finding(output, references):
    systems = {f"s{n}": output(1, f"x{n}") for n in range(5)}
    result = compare(output(3), systems, references, alpha=0.001)
    assert {found.outcome for found in result.comparisons} == {"better"}


@pytest.mark.slow
def test_wmt24_engines_without_ids_differ_as_often_as_they_should(data):
    engines = verdicts.Engines(data)
    with_ids, without_ids, by_segment = verdicts.UNITS

    def told_apart(pairs, unit):
        with patch.object(MeasuredOutputs, "caveats", lambda *_: []):  # they take most of the time
            return verdicts.share_told_apart(pairs, unit)

    assert told_apart(engines.randomly_mixed_pairs(10), without_ids) <= 0.08
    assert told_apart(engines.real_pairs(), without_ids) >= 0.85 * told_apart(
        engines.real_pairs(), with_ids
    )
    assert told_apart(engines.shuffled_pairs(2), without_ids) >= 0.9 * told_apart(
        engines.real_pairs(), by_segment
    )
