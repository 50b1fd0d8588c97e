import io
import json
import random
import tomllib

import optuna
import pytest

import mttune
from mttune.corpus.nbest.weights_file import read_weights
from mttune.corpus.text import read_lines
from mttune.tuner.run.result import load_result

INI = "[feature]\nKENLM\n\n[weight]\ngood= 0.1\nnoise= 1\nlength= 0\nUnknownWordPenalty0= 1\n"


@pytest.mark.parametrize("optimizer", ["risk", "mert", "optuna"])
@pytest.mark.parametrize("metric", ["edit-cost", "bleu"])
def test_each_optimiser_finds_a_real_gain(lists, tmp_path, optimizer, metric):
    config = {"tune": lists("tune"), "test": lists("test")}
    result = mttune.tune(config, tmp_path / "run", metric=metric, optimizer=optimizer, trials=40)
    assert result.significant
    assert result.params["good"] > abs(result.params["noise"])
    assert result.trials[0].score == pytest.approx(result.tune.start)
    assert result.held_out == result.test
    sign = 1 if result.higher_is_better else -1
    assert sign * result.test.oracle >= sign * result.test.tuned


def test_the_command_line_and_the_run_folder(cli, lists, write, tmp_path):
    tune, test, run = lists("tune"), lists("test"), tmp_path / "run"
    arguments = [
        "--nbest",
        tune["nbest"],
        "--nbest",
        tune["nbest"],
        "-r",
        tune["references"],
        "-o",
        run,
    ]
    arguments += [
        "--start",
        write("moses.ini", INI),
        "--test-nbest",
        test["nbest"],
        "--test-ref",
        test["references"],
    ]
    result = cli("tune", *arguments, "--json").json
    assert result["improved"]
    for part, files in {"tune": tune, "test": test}.items():
        for when, name in {"start": f"{part}.start.hyp", "tuned": f"{part}.hyp"}.items():
            assert (
                mttune.score(run / name, files["references"]).systems[0].scores[0].score
                == result[part][when]
            )
    assert tomllib.loads((run / "best.toml").read_text())["params"] == result["params"]
    assert read_weights(run / "moses.ini").weights == result["params"] | {"UnknownWordPenalty0": 1}
    assert (run / "moses.ini").read_text().startswith("[feature]\nKENLM\n\n[weight]\n")
    assert load_result(run).params == result["params"]
    assert mttune.translate(run / "resolved.toml", params=run).translations == read_lines(
        run / "test.hyp"
    )
    summary = cli("tune", *arguments).out
    assert all(
        word in summary
        for word in ("Tuning helped", "oracle", "95% interval", "length ratio", "chrf")
    )


@pytest.mark.slow
def test_the_test_set_chooses_nothing(lists, tmp_path):
    tune = lists("tune")
    results = [
        mttune.tune({"tune": tune, "test": lists("test", signal)}, tmp_path / str(signal))
        for signal in (1.0, -1.0)
    ]
    assert (
        results[0].params
        == results[1].params
        == mttune.tune({"tune": tune}, tmp_path / "alone").params
    )
    assert [result.improved for result in results] == [True, False]
    assert "keep the baseline parameters" in results[1].verdict


@pytest.mark.slow
def test_on_useless_features_the_default_mostly_stays_put_and_mert_is_found_out(lists, tmp_path):
    stayed, mert_gains, mert_held_out = [], [], []
    for seed in range(6):
        config = {"tune": lists("tune", signal=0, seed=seed)}
        default = mttune.tune(config, tmp_path / f"risk{seed}")
        stayed.append(
            default.params == default.start_params
            and not default.improved
            and "no gain" in default.verdict
        )
        mert = mttune.tune(config, tmp_path / f"mert{seed}", optimizer="mert", restarts=5)
        mert_gains.append(-mert.tune.delta)
        mert_held_out.append(-mert.held_out.delta)
    assert sum(stayed) >= 4
    assert min(mert_gains) > 0
    assert sum(mert_held_out) < sum(mert_gains) / 2


@pytest.mark.parametrize("optimizer", ["risk", "mert", "optuna"])
def test_weights_can_be_bounded_or_frozen(lists, write, tmp_path, optimizer):
    params = {"noise": {"frozen": True}, "good": {"low": 0, "high": 0.4}}
    config = {"tune": lists("tune"), "test": lists("test"), "params": params}
    result = mttune.tune(
        config, tmp_path / "run", start=write("moses.ini", INI), optimizer=optimizer, trials=20
    )
    assert result.params["noise"] == 1
    assert 0.1 < result.params["good"] <= 0.4


@pytest.mark.parametrize("optimizer", ["risk", "optuna"])
@pytest.mark.slow
def test_a_guard_holds_the_length(lists, tmp_path, optimizer):
    config = {
        "tune": lists("tune"),
        "test": lists("test"),
        "search": {"optimizer": optimizer, "trials": 40},
    }
    free = mttune.tune(config, tmp_path / "free").tune.length_ratio
    limit = (free.start + free.tuned) / 2
    guarded = mttune.tune(
        config | {"guards": {"length_ratio": {"max": limit}}}, tmp_path / "guarded"
    )
    assert guarded.tune.length_ratio.tuned <= limit < free.tuned
    assert not all(trial.feasible for trial in guarded.trials)


def test_folds_keep_documents_and_repeated_sources_together(lists, write, tmp_path, monkeypatch):
    from mttune.rerank.risk import MinimumRisk

    fitted_on, fit = [], MinimumRisk.fit
    monkeypatch.setattr(
        MinimumRisk, "fit", lambda self, s, rows: fitted_on.append(set(rows)) or fit(self, s, rows)
    )
    texts = {
        "docs": write("ids", [f"d{n // 3}" for n in range(60)]),
        "source": write("src", [*map(str, range(59)), "0"]),
    }
    mttune.tune({"tune": lists("tune") | texts}, tmp_path / "run")
    assert min(map(len, fitted_on)) < 40
    assert all(
        (n in rows) == (n - n % 3 in rows) and (0 in rows) == (59 in rows)
        for rows in fitted_on
        for n in range(60)
    )


@pytest.mark.parametrize("segments", [1, 2, 3, 9])
@pytest.mark.parametrize("optimizer", ["risk", "mert"])
@pytest.mark.slow
def test_a_tiny_set_claims_nothing_it_cannot_check(lists, tmp_path, segments, optimizer):
    result = mttune.tune(
        {"tune": lists("tune", segments=segments)}, tmp_path / "run", optimizer=optimizer
    )
    assert (result.improved, result.significant) == (False, False)
    assert result.verdict.startswith("There is too little text to tell")


def test_the_dashboard_opens_the_study(lists, tmp_path):
    storages = pytest.importorskip("optuna_dashboard._storage_url")
    dashboard = pytest.importorskip("optuna_dashboard")
    result = mttune.tune({"tune": lists("tune")}, tmp_path / "run")
    storage = storages.get_storage(str(tmp_path / "run/study.log"))
    request = {"REQUEST_METHOD": "GET", "PATH_INFO": "/api/studies/0", "wsgi.errors": io.StringIO()}
    page = json.loads(b"".join(dashboard.wsgi(storage)(request, lambda *_: None)))
    assert len(page["trials"]) == len(result.trials)
    assert optuna.load_study(study_name="tune", storage=storage).trials[0].value == pytest.approx(
        result.tune.start
    )


def test_a_well_ordered_list_without_totals_is_left_alone(write, tmp_path, caplog):
    """Its first lines are perfect, which its one feature hints at only roughly."""
    generator = random.Random(0)
    lines = [
        f"{n} ||| w{n} {'bad ' * k}||| f= {generator.gauss(-k, 2):.3f}"
        for n in range(80)
        for k in range(6)
    ]
    files = {
        "nbest": write("list", lines),
        "references": write("ref", [f"w{n}" for n in range(80)]),
    }
    result = mttune.tune(None, tmp_path / "run", **files)
    assert (result.params, result.tune.tuned) == ({"f": 0}, 0)
    assert "do not reveal the decoder's weights" in caplog.text


def test_many_sparse_features_do_not_drown_the_dense_ones(lists, tmp_path):
    config = {"tune": lists("tune"), "test": lists("test")}
    dense = mttune.tune(config, tmp_path / "dense")
    generator = random.Random(0)
    for path in (config["tune"]["nbest"], config["test"]["nbest"]):
        rows = [line.rsplit(" ||| ", 1) for line in read_lines(path)]
        extra = [" ".join(f"s{n}=1" for n in generator.sample(range(320), 4)) for _ in rows]
        path.write_text(
            "".join(
                f"{head} {more} ||| {total}\n"
                for (head, total), more in zip(rows, extra, strict=True)
            )
        )
    assert mttune.tune(config, tmp_path / "sparse").test.delta < 0.9 * dense.test.delta < 0


def test_a_start_with_another_number_of_weights_is_refused(lists, write, tmp_path):
    start = write("moses.ini", INI.replace("good= 0.1", "good= 0.1 0.2"))
    with pytest.raises(mttune.InputError, match=r"has 2 weights for good, but .*tune\.nbest has 1"):
        mttune.tune({"tune": lists("tune")}, tmp_path / "run", start=start)
