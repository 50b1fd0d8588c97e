import json
import sys
import tomllib

import numpy as np
import pytest
from pytest import approx

import mttune
from mttune.corpus.judgments.reading import read_judgments
from mttune.errors import InputError
from mttune.fitting.criterion import Criterion
from mttune.fitting.folds import folds_for
from mttune.metrics.chrf import Chrf

ATEC = "atec:last_stage=stem,language=en"


def fit(*arguments, trials=10, **options):
    return mttune.fit(*arguments, trials=trials, **options)


def folds_of(rows, level="segment"):
    return folds_for(read_judgments(rows), Criterion("pearson", level, "none")).assign(0)


def rescored(rows, scores):
    return [row | {"score": score} for row, score in zip(rows, scores, strict=True)]


def segment_scores(rows, metric):
    result = mttune.score([row["hyp"] for row in rows], [row["ref"] for row in rows], metric)
    return np.array(result.systems[0].scores[0].segments)


@pytest.fixture
def garbled(sample):
    """600 rows: pairs of the sample's references with words dropped, added and moved."""
    generator = np.random.default_rng(0)
    texts = [row["ref"].split() for row in sample[::3]]
    rows = []
    for first, second, other in generator.integers(len(texts), size=(600, 3)):
        reference, loss = texts[first] + texts[second], generator.uniform(0, 0.6)
        words = [word for word in reference if generator.random() > loss] + texts[other][
            : generator.integers(8)
        ]
        order = np.argsort(
            np.arange(len(words)) + generator.normal(0, generator.uniform(0, 2), len(words))
        )
        rows.append({"hyp": " ".join(words[index] for index in order), "ref": " ".join(reference)})
    return rows


@pytest.mark.slow
def test_known_weights_are_fitted_back_to_the_noise_ceiling(garbled, unconstrained):
    truth = segment_scores(
        garbled, f"{ATEC},alpha=0.1,w_order=0.02,w_pos=0.005,w_unmatch=0,info_match=0.8"
    )
    human = truth + np.random.default_rng(1).normal(0, truth.std() / 3, len(truth))
    ceiling = np.corrcoef(truth, human)[0, 1]
    result = fit(rescored(garbled, human), ATEC)
    assert result.improved
    assert result.held_out.start < ceiling - 0.1
    assert result.held_out.fitted > ceiling - 0.01
    assert result.params["alpha"] == approx(0.1, abs=0.1)


@pytest.mark.slow
def test_shuffled_scores_are_no_gain(garbled):
    shuffled = np.random.default_rng(2).permutation(segment_scores(garbled, ATEC))
    result = fit(rescored(garbled, shuffled), ATEC)
    assert abs(result.held_out.fitted) < 0.1
    assert (result.improved, result.pull, result.verdict[:7]) == (False, None, "No gain")
    assert all(each.fitted == each.default and not each.importance for each in result.parameters)


@pytest.mark.slow
def test_a_rows_held_out_score_owes_nothing_to_its_folds_human_scores(sample):
    own = folds_of(sample) == 0
    scores = np.array([float(row["score"]) for row in sample])
    first = fit(sample, "edit-cost")
    scores[own] = np.random.default_rng(0).normal(scores[own], 15)
    second = fit(rescored(sample, scores), "edit-cost")
    assert first.pull and second.pull
    alike = [
        np.corrcoef(np.array([first.rows.fitted, second.rows.fitted])[:, rows])[0, 1]
        for rows in (own, ~own)
    ]
    assert alike[0] == approx(1, abs=1e-12)
    assert alike[1] < 1 - 1e-6


@pytest.mark.slow
def test_the_test_set_chooses_nothing(sample):
    training, test = sample[:75], sample[75:]
    results = [
        fit(
            training,
            "edit-cost",
            test=rescored(test, [sign * float(row["score"]) for row in test]),
            higher_is_better=True,
        )
        for sign in (1, -1)
    ]
    assert results[0].params == results[1].params
    assert results[0].held_out.fitted == approx(-results[1].held_out.fitted)
    assert [result.verdict.split(":")[0] for result in results] == [
        "Better",
        "Worse than the start",
    ]


@pytest.mark.slow
def test_a_fit_that_loses_leaves_the_start_in_its_file(sample, tmp_path, cli, write, caplog):
    test = rescored(sample[75:], [-float(row["score"]) for row in sample[75:]])
    result = fit(sample[:75], "edit-cost", tmp_path / "m.toml", test=test, higher_is_better=True)
    kept, rejected = (
        mttune.correlate(test, tmp_path / name, samples=0, higher_is_better=True).metrics[0]
        for name in ("m.toml", "m.rejected.toml")
    )
    assert (kept.pearson, rejected.pearson) == approx(
        (result.held_out.start, result.held_out.fitted)
    )
    assert result.fitted_metric.deletion == result.deployed_params["deletion"] == 1
    assert "did not prove better" in caplog.text
    files = [
        write(f"{n}.jsonl", list(map(json.dumps, rows)))
        for n, rows in enumerate([sample[:75], test, sample[75:]])
    ]
    codes = [
        cli(
            "fit",
            files[0],
            "-m",
            "edit-cost",
            "--trials",
            10,
            "--test",
            each,
            "--higher-is-better",
            "--require-gain",
        ).code
        for each in files[1:]
    ]
    assert codes == [1, 0]


def fifteen_systems(sample, seed):
    """Each has its own rates of dropped and added words, and a random score offset."""
    generator, rows = np.random.default_rng(seed), []
    for system in range(15):
        loss, added, luck = generator.uniform(0, 0.5), generator.uniform(0, 6), generator.normal()
        for reference in [row["ref"] for row in sample[:45:3]]:
            words = [word for word in reference.split() if generator.random() > loss] + [
                "x"
            ] * generator.poisson(added)
            rows.append(
                {
                    "system": f"s{system}",
                    "ref": reference,
                    "hyp": " ".join(words),
                    "score": generator.normal(luck),
                }
            )
    return rows


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_at_system_level_whole_systems_are_held_out_and_random_scores_are_no_gain(sample, seed):
    rows = fifteen_systems(sample, seed)
    assert (
        len(set(zip([row["system"] for row in rows], folds_of(rows, "system"), strict=True))) == 15
    )
    result = fit(rows, "edit-cost", level="system", trials=5)
    assert (result.improved, result.held_out.unit, result.held_out.units) == (False, "system", 15)


@pytest.mark.slow
def test_a_real_gain_at_system_level_is_found(sample, unconstrained):
    systems = fifteen_systems(sample, 0)
    truth = -segment_scores(systems, "edit-cost:insertion=1,deletion=8")
    assert fit(rescored(systems, truth), "edit-cost", level="system").improved


@pytest.mark.parametrize("options", [{"level": "system"}, {"statistic": "soft_accuracy"}], ids=str)
def test_three_systems_are_too_few_to_fit_to(sample, options):
    result = fit(sample, "edit-cost", **options)
    assert (result.improved, result.pull) == (False, None)
    assert "too few systems to tell (3" in result.verdict


@pytest.mark.slow
def test_a_test_set_that_repeats_the_training_text_is_not_the_judge(sample):
    result = fit(sample, "chrf", test=sample[:9], trials=1)
    assert "9 of the 9 test segments are also in the fitted rows" in result.verdict
    assert result.held_out.method == "cross-validation"
    assert fit(sample[:105], "chrf", test=sample[75:], trials=1).held_out.rows == len(sample[105:])


@pytest.mark.parametrize(("documents", "column"), [(9, "doc"), (2, "src")])
def test_folds_keep_documents_or_else_sources_together(sample, documents, column):
    rows = [row | {"doc": int(row["seg"]) % documents} for row in sample]
    folds = folds_of(rows)
    assert len(set(folds)) == 5
    assert len({(row[column], fold) for row, fold in zip(rows, folds, strict=True)}) == len(
        {r[column] for r in rows}
    )


@pytest.mark.slow
def test_the_file_of_a_blend_is_the_metric_that_was_measured(sample, tmp_path):
    path = tmp_path / "blend.toml"
    result = fit(sample[:105], ["edit-cost", "chrf", "weighted-recall"], path, test=sample[105:])
    assert result.pull is not None
    assert mttune.correlate(sample[105:], path, samples=0).metrics[0].pearson == approx(
        result.held_out.fitted
    )
    record = tomllib.loads(path.read_text())["fitted_on"]
    assert (record["rows"], record["digest"]) == (105, read_judgments(sample[:105]).digest)
    assert sum(each.importance for each in result.parameters) == approx(1)
    again = fit(sample[:105], path, params="weight.*")
    assert again.training.start == approx(result.training.fitted)
    assert list(again.params) == ["weight.edit-cost", "weight.chrf", "weight.weighted-recall"]


@pytest.mark.slow
def test_an_external_member_runs_once_on_each_set_of_texts(sample, tmp_path, write, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    code = (
        "calls = []\ndef lost(hyps, refs, _):\n calls.append(1)\n"
        " return [len(r) - len(h) for h, r in zip(hyps, refs)]"
    )
    write("lost_letters.py", code)
    result = fit(
        sample, ["chrf", "external:function=lost_letters:lost,lower_is_better=true"], "m.toml"
    )
    assert sys.modules["lost_letters"].calls == [
        1,
        1,
        1,
    ]  # the rated text, its perturbed copies, and their screening set
    assert mttune.correlate(sample, "m.toml", samples=0, trust_code=True).metrics[
        0
    ].pearson == approx(result.training.fitted)
    assert result.training.fitted > result.held_out.chrf


def test_structural_parameters_get_evidence_once_for_each_value(garbled, unconstrained):
    orders = []

    class Counted(Chrf):
        def evidence(self, *arguments):
            orders.append(self.char_order)
            return super().evidence(*arguments)

    rows = rescored(garbled[:200], segment_scores(garbled[:200], "chrf:char_order=2"))
    result = fit(rows, Counted(), params={"char_order": (1, 6), "beta": None})
    assert result.params["char_order"] == 2
    assert result.parameters[0].name == "char_order"
    assert (
        max(map(orders.count, orders)) <= 3
    )  # the rated text, its perturbed copies, and their screening set


@pytest.mark.slow
def test_only_named_parameters_move_and_within_their_range(sample):
    result = fit(sample, "edit-cost", params={"swap": (3.5, 4.5), "lowercase": ["true"]})
    assert 3.5 <= result.fitted_metric.swap <= 4.5
    assert result.fitted_metric.insertion == 5


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "spearman"},
        {"statistic": "kendall", "group_by": "segment"},
        {"statistic": "accuracy", "group_by": "segment"},
        {"statistic": "both"},
        {"statistic": "pearson", "level": "document"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_other_statistics_are_the_ones_raised(sample, options, unconstrained):
    rows = [row | {"doc": int(row["seg"]) % 15} for row in sample]
    result = fit(rows, "edit-cost", **options)
    [measured] = mttune.correlate(
        rows, result.fitted_metric.with_values(result.params), samples=0, **options
    ).metrics
    assert (
        result.training.start
        < result.training.fitted
        == approx(getattr(measured, options["statistic"]))
    )


@pytest.mark.parametrize(
    ("metric", "options", "message"),
    [
        ("bleu", {}, "no weights to fit"),
        ("chrf", {"params": ["betta"]}, "did you mean 'beta'"),
        ("chrf", {"params": {"beta": (3, 1)}}, "above high"),
        ("chrf", {"params": {"beta": (-1, 1)}}, "at least 0"),
        ("chrf", {"params": {"beta": (1,)}}, "two numbers"),
        ("chrf", {"output": "judgments.tsv"}, r"must end in \.toml"),
        ("chrf", {"test_references": ["a"]}, "--test"),
        ("edit-cost:insertion=0,deletion=0,swap=0", {}, "do not vary"),
    ],
)
def test_bad_options_get_their_cause(sample, metric, options, message):
    with pytest.raises(InputError, match=message):
        fit(sample, metric, **options)


def test_too_few_segments_are_refused(sample):
    with pytest.raises(InputError, match=r"too few distinct segments to fit on \(9\)"):
        fit(sample[:27], "chrf")


@pytest.mark.slow
def test_the_command_is_repeatable(cli, sample_file, tmp_path):
    words = [
        "fit",
        sample_file,
        "-m",
        "edit-cost",
        "--trials",
        15,
        "--param",
        "deletion=0:3",
        "--param",
        "swap",
    ]
    result = cli(*words, "-o", tmp_path / "a.toml", "--json").json
    assert list(result["params"]) == ["deletion", "swap"]
    assert result["held_out"]["fitted"] > result["held_out"]["start"]
    assert (
        result["verdict"]
        in cli(*words, "-o", tmp_path / "b.toml", "--report", tmp_path / "fit.html").out
    )
    assert (tmp_path / "a.toml").read_text() == (tmp_path / "b.toml").read_text()
    assert "deletion" in (tmp_path / "fit.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("is_chatter_rated", [False, True])
def test_one_chatty_reply_does_not_decide_a_blends_ranking(sample, tmp_path, is_chatter_rated):
    chatter = "well , " * 500
    rated = list(sample)
    if is_chatter_rated:
        rated.append(
            sample[0] | {"seg": "46", "src": "ja", "hyp": chatter, "ref": "yes", "score": 0}
        )
    result = fit(
        rated, ["chrf", "edit-cost"], tmp_path / "blend.toml", params="weight.chrf", trials=1
    )
    assert result.fitted_metric.members[1].deviation < 2  # that of the ordinary rows
    references = [row["ref"] for row in sample[::3]]
    outputs = {
        "chatty once": [*references, chatter],
        "literal": [row["hyp"] for row in sample[2::3]] + ["yes"],
    }
    chatty, literal = mttune.score(outputs, [*references, "yes"], tmp_path / "blend.toml").systems
    assert chatty.scores[0].score > literal.scores[0].score
