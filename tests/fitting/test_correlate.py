import pytest
from pytest import approx
from scipy import stats

import mttune
from mttune.errors import InputError
from mttune.metrics.chrf import Chrf


@pytest.fixture(scope="module")
def ted(data):
    def correlate(metrics="chrf", **options):
        path = data / "judgments/ted-zh-en-mqm.tsv"
        return mttune.correlate(path, metrics, columns={"reference": "ref"}, samples=0, **options)

    return correlate


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"group_by": "none"}, {"pearson": 0.153234, "spearman": 0.164560, "kendall": 0.124565}),
        (
            {"group_by": "segment"},
            {"pearson": 0.098576, "spearman": 0.086618, "kendall": 0.073862, "accuracy": 0.416243},
        ),
        ({"group_by": "system"}, {"pearson": 0.152468, "spearman": 0.162582, "kendall": 0.123618}),
        ({"level": "system"}, {"pearson": 0.371255, "accuracy": 48 / 78}),
    ],
)
def test_the_figures_of_mt_metrics_eval(ted, options, expected):
    [chrf] = ted(**options).metrics
    assert {name: getattr(chrf, name) for name in expected} == approx(expected, abs=1e-5)


def test_soft_accuracy_and_williams_test_of_mt_metrics_eval(ted):
    assert ted(statistic="soft-accuracy").metrics[0].soft_accuracy == approx(0.65, abs=0.02)
    result = ted(["chrf", "bleu"])
    assert result.metrics[1].pearson == approx(0.158435, abs=1e-5)
    assert result.comparisons[0].williams_p == approx(0.199661, abs=1e-5)


def test_costs_are_turned(sample):
    costs = (
        mttune.score([row["hyp"] for row in sample], [row["ref"] for row in sample])
        .systems[0]
        .scores[0]
        .segments
    )
    expected = -stats.pearsonr(costs, [float(row["score"]) for row in sample]).statistic
    [found] = mttune.correlate(sample, "edit-cost", samples=50).metrics
    assert found.pearson == approx(expected)
    assert found.intervals["pearson"][0] < expected < found.intervals["pearson"][1]


def test_documents_are_means_within_each_system(sample):
    import pandas as pd

    table = (
        pd.DataFrame(sample).astype({"score": float}).assign(doc=lambda t: t.seg.astype(int) // 10)
    )
    table["chrf"] = (
        mttune.score(list(table.hyp), list(table.ref), "chrf").systems[0].scores[0].segments
    )
    means = table.groupby(["doc", "system"])[["score", "chrf"]].mean()
    result = mttune.correlate(table, "chrf", level="document", samples=0)
    assert (result.points, result.metrics[0].pearson) == (
        15,
        approx(means.score.corr(means.chrf), abs=1e-6),
    )


def test_system_scores_meet_corpus_scores(sample):
    human = {"wordy": 3, "terse": 2.5, "literal": 1}
    outputs = {name: [row["hyp"] for row in sample if row["system"] == name] for name in human}
    references = [row["ref"] for row in sample[::3]]
    bleu = [system.scores[0].score for system in mttune.score(outputs, references, "bleu").systems]
    rows = [{"system": name, "score": value} for name, value in human.items()]
    result = mttune.correlate(rows, "bleu", hypotheses=outputs, references=references, samples=20)
    assert result.level == "system"
    assert result.metrics[0].pearson == approx(
        stats.pearsonr(bleu, list(human.values())).statistic, abs=1e-5
    )


def test_ranks_are_compared_within_their_ranking():
    ranked = [
        ("a b c", "a b c", 1),
        ("a b", "a b c", 2),
        ("z", "a b c", 3),
        ("d", "d e", 1),
        ("d e", "d e", 2),
    ]
    result = mttune.correlate(
        [{"hyp": h, "ref": r, "rank": n} for h, r, n in ranked], "edit-cost", samples=0
    )
    assert (result.group_by, result.metrics[0].both, result.metrics[0].kendall) == (
        "segment",
        0.5,
        0,
    )


class Flat(Chrf):
    name = "flat"

    def score(self, totals):
        return 0.1 + 0 * totals[..., 0]


def test_a_constant_metric_gets_a_message_and_no_figure(sample, caplog):
    result = mttune.correlate(sample, ["chrf", Flat()], samples=10)
    assert (result.metrics[1].pearson, result.comparisons) == (None, [])
    assert "flat: the scores do not vary" in caplog.text
    with pytest.raises(InputError, match="do not vary"):
        mttune.correlate(sample, Flat())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows[:2], {}, r"too few rows to correlate \(2\)"),
        (lambda rows: [row | {"score": 0.1} for row in rows], {}, "human scores do not vary"),
        (lambda rows: rows[::3], {"group_by": "segment"}, "do not vary within any segment"),
        (lambda rows: rows[::3], {"level": "system"}, "too few systems"),
        (list, {"level": "document"}, "no document column"),
        (list, {"level": "system", "group_by": "segment"}, "segment level only"),
        (list, {"statistic": "best", "group_by": "none"}, "needs --group-by segment"),
        (list, {"statistic": "kendal"}, "did you mean 'kendall'"),
        (list, {"columns": {"reference": ""}}, "chrf needs references"),
    ],
)
def test_what_cannot_be_correlated_gets_its_cause(sample, change, options, message):
    with pytest.raises(InputError, match=message):
        mttune.correlate(change(sample), "chrf", **options)


def test_the_command(cli, sample_file):
    words = ["correlate", sample_file, "-m", "edit-cost", "-m", "chrf", "--samples", 50]
    result = cli(*words, "--json").json
    assert {"metric", "pearson", "spearman", "kendall"} <= result["metrics"][0].keys()
    assert result["comparisons"][0]["better"] == "chrf"
    assert f"{result['metrics'][1]['kendall']:.4f}" in cli(*words).out
    turned = cli(*words, "--lower-is-better", "--json")
    assert turned.json["metrics"][0]["pearson"] == approx(-result["metrics"][0]["pearson"])
    assert cli(*words, "--column", "score").code == 2
