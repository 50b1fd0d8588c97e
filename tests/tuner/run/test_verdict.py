"""What a run says of itself, and what it leaves for deployment."""

import html
import json
import tomllib

import pytest

import mttune
from mttune.corpus.nbest.weights_file import read_weights
from mttune.corpus.text import read_lines

INI = "[weight]\ngood= 0.1\nnoise= 1\nlength= 0\n"


def params_in(path):
    return tomllib.loads(path.read_text())["params"]


@pytest.fixture
def losing(lists, write):
    """A feature that helps on the tuning set and hurts on the test set."""
    return {
        "tune": lists("tune"),
        "test": lists("test", -1.0),
        "system": {"start": write("start.ini", INI)},
    }


def told(result, words):
    """The words stand in the verdict, result.json and the report."""
    stored = json.loads((result.folder / "result.json").read_text())
    page = html.unescape(mttune.write_report(result.folder).read_text())
    return all(
        words in text
        for text in (result.verdict, stored["verdict"], " ".join(stored["caveats"]), page)
    )


def test_the_verdict_gives_a_percentage_and_its_units(lists, write, tmp_path):
    test = lists("test") | {"docs": write("ids", [f"d{n // 5}" for n in range(60)])}
    result = mttune.tune({"tune": lists("tune"), "test": test}, tmp_path / "run")
    saved = 100 * (1 - result.test.tuned / result.test.start)
    assert result.verdict.startswith(
        f"Tuning helped: {saved:.0f}% less editing. On the test set (12 documents)"
    )
    assert "keystrokes a word" in result.verdict
    assert (result.test.percent, result.test.unit, result.test.units) == (
        pytest.approx(-saved),
        "document",
        12,
    )


def test_the_default_search_leaves_the_start_for_deployment_when_it_loses(losing, tmp_path, caplog):
    run = tmp_path / "run"
    result = mttune.tune(losing, run)
    assert result.test.tuned > result.test.start
    assert (
        params_in(run / "best.toml")
        == read_weights(run / "moses.ini").weights
        == result.start_params
    )
    assert result.deployed_params == result.start_params
    assert (
        params_in(run / "rejected.toml")
        == read_weights(run / "rejected.moses.ini").weights
        == result.params
    )
    assert mttune.translate(losing, params=run).translations == read_lines(run / "test.start.hyp")
    added = mttune.History(tmp_path / "db").add("v", run, losing["test"]["references"])
    assert (added.params, added.scores["edit-cost"]) == (result.start_params, result.test.start)
    assert "holds the baseline's parameters" in caplog.text


@pytest.mark.parametrize("optimizer", ["mert", "optuna"])
@pytest.mark.slow
def test_other_optimisers_leave_the_start_for_deployment_too(losing, tmp_path, optimizer):
    run = tmp_path / "run"
    result = mttune.tune(losing, run, optimizer=optimizer, trials=20)
    assert (
        params_in(run / "best.toml")
        == read_weights(run / "moses.ini").weights
        == result.start_params
    )
    assert read_weights(run / "rejected.moses.ini").weights == result.params != result.start_params


def test_rejected_values_bring_a_warning_wherever_they_are_used(losing, tmp_path, caplog):
    run = tmp_path / "run"
    mttune.tune(losing, run)
    uses = [
        lambda: mttune.translate(losing, params=run / "rejected.toml"),
        lambda: mttune.tune(
            {"tune": losing["tune"]}, tmp_path / "again", start=run / "rejected.moses.ini", trials=1
        ),
    ]
    for use in uses:
        caplog.clear()
        use()
        assert "warning: these tuned values did not prove better" in caplog.text
    assert "warning" not in (tmp_path / "again/moses.ini").read_text()


def test_a_losing_file_of_the_first_release_gets_the_warning_too(losing, write, caplog):
    old = write(
        "best.toml",
        "# Tuning did not help, so keep the baseline parameters\nformat = 1\n[params]\ngood = 2.0",
    )
    mttune.translate(losing, params=old)
    assert "warning: tuning did not help" in caplog.text


@pytest.mark.parametrize(("signal", "code"), [(1.0, 0), (-1.0, 1)])
def test_require_gain(cli, lists, tmp_path, signal, code):
    tune, test = lists("tune"), lists("test", signal)
    words = ["tune", "--nbest", tune["nbest"], "-r", tune["references"], "-o", tmp_path / "run"]
    words += ["--test-nbest", test["nbest"], "--test-ref", test["references"]]
    assert (cli(*words).code, cli(*words, "--require-gain").code) == (0, code)


@pytest.mark.parametrize("optimizer", ["risk", "mert", "optuna"])
@pytest.mark.slow
def test_resuming_with_a_smaller_budget_changes_no_verdict(lists, tmp_path, optimizer):
    config = {"tune": lists("tune")}
    first = mttune.tune(config, tmp_path / "run", optimizer=optimizer, trials=22)
    again = mttune.tune(
        config,
        tmp_path / "run",
        optimizer=optimizer,
        trials=1,
        restarts=0,
        seconds=1e-6,
        sampler="random",
    )
    assert first.significant
    assert again == first


def test_too_few_documents_are_said_to_be_too_few(cli, lists, write, tmp_path):
    tune, test, ids = lists("tune"), lists("test"), write("ids", [f"d{n // 20}" for n in range(60)])
    words = [
        "tune",
        "--nbest",
        tune["nbest"],
        "-r",
        tune["references"],
        "-o",
        tmp_path / "run",
        "--test-docs",
        ids,
    ]
    result = cli(
        *words, "--test-nbest", test["nbest"], "--test-ref", test["references"], "--json"
    ).json
    assert (result["improved"], result["significant"]) == (True, False)
    assert "too few documents to tell (3" in result["verdict"]


def test_a_test_set_that_was_tuned_on_is_not_the_judge(lists, tmp_path):
    tune = lists("tune", signal=0)
    result = mttune.tune({"tune": tune, "test": tune}, tmp_path / "run", optimizer="mert")
    assert result.test.delta < 0
    assert (result.held_out.basis, result.significant) == ("cross-validation", False)
    assert told(result, "60 of the 60 test segments are also in the tuning set")


@pytest.mark.parametrize("seen", [1, 20])
def test_a_test_set_that_was_partly_tuned_on_is_judged_by_the_rest(lists, write, tmp_path, seen):
    tune = lists("tune", segments=20) | {"source": write("a", [f"s{n}" for n in range(20)])}
    test = lists("test") | {"source": write("b", [f"s{20 - seen + n}" for n in range(60)])}
    result = mttune.tune({"tune": tune, "test": test}, tmp_path / "run")
    assert (result.test.segments, result.held_out.segments) == (60, 60 - seen)
    assert told(
        result,
        f"{seen} of the 60 test segments are also in the tuning set, so this verdict rests on"
        " the other",
    )


@pytest.mark.slow
def test_a_stock_phrase_that_every_fold_has_is_not_held_out(lists, write, tmp_path):
    tune = lists("tune")
    references = [
        "(Applause)" if n % 5 == 0 else text
        for n, text in enumerate(read_lines(tune["references"]))
    ]
    tune |= {
        "references": write("ref", references),
        "docs": write("ids", [f"d{n // 5}" for n in range(60)]),
    }
    result = mttune.tune({"tune": tune}, tmp_path / "run")
    assert (result.tune.segments, result.held_out.segments) == (60, 48)
    assert told(result, "12 of the 60 held-out segments are also in other folds")


def test_padding_shows_as_a_change_in_length_and_a_loss_on_the_second_metric(toy, write):
    write(
        "toy_length.py",
        "def length(hypotheses, *_): return [len(text.split()) for text in hypotheses]",
    )
    tables = {"metric": "external:function=toy_length:length", "params": {"x": 0.7, "pad": [0, 4]}}
    result = mttune.tune(toy("translate", **tables), "run", default_guards=False)
    assert told(result, "50% longer")
    assert told(result, "The second metric, chrf, is significantly worse")


@pytest.mark.parametrize(
    ("pads", "outcome"), [([4, 0], "the best trial that keeps"), ([4, 3], "no trial kept")]
)
def test_a_start_that_breaks_a_guard_is_named(toy, pads, outcome):
    config = toy("translate", params={"x": 0.7, "pad": pads}, guards={"length_ratio": {"max": 1.1}})
    result = mttune.tune(config, "run")
    assert told(result, "The baseline violates a constraint (length_ratio max)")
    assert told(result, outcome)


def test_empty_output_is_no_gain_though_it_costs_less(toy, write):
    write(
        "toy_blank.py",
        "def f(sources, blank): return ['' if blank else 'junk ' * 30 for _ in sources]",
    )
    config = toy(
        system={"kind": "python", "function": "toy_blank:f"}, params={"blank": [False, True]}
    )
    result = mttune.tune(config, "r", default_guards=False)
    assert result.test.delta < 0
    assert (result.improved, result.deployed_params) == (False, {"blank": False})
    assert told(result, "The output of the tuned system is all empty")
