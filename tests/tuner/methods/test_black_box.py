import random
import re
import sys
from pathlib import Path

import pytest

import mttune
from mttune import InputError
from mttune.search.samplers import SAMPLERS


def decoded():
    return sum(int(line.split()[1]) for line in Path("calls.log").read_text().splitlines())


@pytest.mark.parametrize("sampler", [*SAMPLERS, "surrogate"])
@pytest.mark.slow
def test_each_sampler_nears_the_best_value(toy, sampler):
    result = mttune.tune(toy("translate"), "run", sampler=sampler, trials=30)
    assert result.params["x"] == pytest.approx(0.7, abs=0.1)
    assert result.trials[0].params == {"x": 0.3}
    assert result.significant


def test_float_log_integer_and_categorical_parameters(toy):
    params = {
        "x": [0.3, 0.7, 0.9],
        "pad": {"start": 2, "low": 0, "high": 3},
        "slow": {"start": 1e-6, "low": 1e-9, "high": 1e-4, "log": True},
    }
    result = mttune.tune(toy("translate", params=params), "run", trials=40)
    assert (result.params["x"], result.params["pad"]) == (0.7, 0)
    assert min(trial.params["slow"] for trial in result.trials) < 1e-6
    assert result.importance.get("slow", 0) < min(result.importance["x"], result.importance["pad"])


def test_nsga2_breeds_from_its_best_though_most_trials_are_pruned(toy):
    params = {
        "x": {"start": 0.3, "low": 0.0, "high": 1.0},
        "slow": {"start": 0.0, "low": 0.0, "high": 1e-6},
    }
    bred = mttune.tune(toy("translate", params=params), "run", sampler="nsga2", trials=60).trials
    assert sum(trial.state == "pruned" for trial in bred) > 12
    misses = [abs(trial.params["x"] - 0.7) for trial in bred]
    assert sum(misses[-12:]) < sum(misses[:12]) / 2


@pytest.mark.parametrize(
    ("choices", "best"), [([0, 1, True], True), ([1, True], True), ([False, 0.0, "x"], 0.0)]
)
def test_a_boolean_choice_is_not_taken_for_a_number(toy, write, choices, best):
    write(
        "toy_mode.py",
        "def f(sources, mode, best):"
        " return [s if repr(mode) == best else s + 'x' for s in sources]",
    )
    config = toy(
        system={"kind": "python", "function": "toy_mode:f"},
        params={"mode": choices, "best": repr(best)},
    )
    for _ in ("first", "resumed"):
        result = mttune.tune(config, "run")
        assert sorted(repr(trial.params["mode"]) for trial in result.trials) == sorted(
            map(repr, choices)
        )
        assert (repr(result.deployed_params["mode"]), result.significant) == (repr(best), True)
    assert (
        mttune.translate(config, params="run").translations
        == Path("test.txt").read_text().splitlines()
    )


def test_resuming_with_a_noisy_metric_adds_no_caveat(toy):
    generator = random.Random(0)

    def noisy(hypotheses, *_):
        return [generator.random() - text.count("bad") for text in hypotheses]

    for trials in (4, 6):
        assert (
            mttune.tune(toy("translate", test=False), "run", metric=noisy, trials=trials).caveats
            == []
        )


def test_a_small_space_is_tried_once_each(toy):
    result = mttune.tune(toy("translate", test=False, params={"x": [0.3, 0.5, 0.7]}), "run")
    assert (result.params, len(result.trials), decoded() - result.checks.probed_segments) == (
        {"x": 0.7},
        3,
        3 * 120,
    )
    assert result.held_out.basis == "cross-validation"


@pytest.mark.slow
def test_pruning_decodes_less_for_the_same_result(toy):
    pruned = mttune.tune(toy("translate"), "pruned", trials=30)
    assert pruned.decoded_segments + pruned.checks.probed_segments == decoded()
    plain = mttune.tune(toy("translate", search={"prune": False}), "plain", trials=30)
    assert pruned.decoded_segments < 0.6 * plain.decoded_segments
    assert pruned.params["x"] == pytest.approx(plain.params["x"], abs=0.05)


@pytest.mark.slow
def test_a_lucky_setting_is_not_reported_as_a_gain(toy):
    results = [
        mttune.tune(toy("noise", test=False), f"run{seed}", trials=25, seed=seed)
        for seed in range(6)
    ]
    assert all(result.held_out.basis == "set-aside" for result in results)
    assert any(
        min(t.score for t in result.trials if t.score) < result.trials[0].score
        for result in results
    )
    assert sum(result.significant for result in results) <= 1


@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "random"])
@pytest.mark.slow
def test_a_resumed_study_is_the_unbroken_one(toy, sampler):
    config = toy("translate")
    whole = mttune.tune(config, "whole", trials=16, sampler=sampler)
    mttune.tune(config, "parts", trials=7, sampler=sampler)
    resumed = mttune.tune(config, "parts", trials=16, sampler=sampler)
    assert resumed.trials == whole.trials
    assert len({trial.params["x"] for trial in resumed.trials}) == 16


def test_the_surrogate_probes_slices_decodes_each_best_guess_whole_and_resumes(toy):
    config = toy("translate")
    whole = mttune.tune(config, "whole", trials=20, sampler="surrogate")
    assert [trial.number for trial in whole.trials if trial.state == "complete"] == [0, 9, 19]
    mttune.tune(config, "parts", trials=10, sampler="surrogate")
    assert mttune.tune(config, "parts", trials=20, sampler="surrogate").trials == whole.trials


@pytest.mark.parametrize("search", [{"workers": 2}, {"prune": False}])
@pytest.mark.slow
def test_the_surrogate_takes_over_from_another_sampler(toy, search):
    config = toy("translate", search=search)
    mttune.tune(config, "run", trials=6, sampler="tpe")
    assert mttune.tune(config, "run", trials=30, sampler="surrogate").params["x"] == pytest.approx(
        0.7, abs=0.1
    )


@pytest.mark.slow
def test_on_real_text_the_default_search_of_weights_beats_cmaes_on_less_text(data, tmp_path):
    models, lists = data / "models/sv-en", data / "nbest/sv-en"
    config = {
        "metric": "edit-cost:tokenize=none",
        "tune": {"source": lists / "tune.src", "references": lists / "tune.ref"},
        "test": {"source": lists / "test.src", "references": lists / "test.ref"},
        "system": {
            "kind": "phrase",
            "table": models / "phrase-table.gz",
            "lm_text": models / "train.en.gz",
        },
        "params": {"beam_size": 10},
        "search": {"optimizer": "black-box", "trials": 100},
    }
    default, cmaes = (
        mttune.tune(config, tmp_path / str(name), sampler=name) for name in (None, "cmaes")
    )
    assert default.test.tuned < cmaes.test.tuned
    assert default.decoded_segments < 7500


def test_a_time_budget_stops_the_search(toy):
    params = {"x": {"start": 0.3, "low": 0.0, "high": 1.0}, "slow": 0.05}
    assert (
        1
        <= len(mttune.tune(toy("translate", params=params), "run", trials=1000, seconds=0.3).trials)
        < 10
    )


def test_a_shared_cache_makes_repeats_free_until_the_model_changes(toy):
    search, system = (
        {"cache": "shared.db", "trials": 6},
        {"kind": "python", "function": "toy_decoder:translate"},
    )
    first = mttune.tune(toy(system=system, search=search), "first")
    assert mttune.tune(toy(system=system, search=search), "second").decoded_segments == 0
    changed = mttune.tune(toy(system=system | {"version": 2}, search=search), "third")
    assert changed.decoded_segments == first.decoded_segments > 0


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"metric": "chrf"}, "metric"),
        ({"seed": 5}, "seed"),
        ({"references": "test.txt"}, "tuning data"),
    ],
)
def test_a_run_refuses_changed_inputs(toy, change, named):
    config = toy("translate")
    mttune.tune(config, "run", trials=2)
    before = Path("run/study.log").read_bytes()
    with pytest.raises(InputError, match=f"run holds a run with different {named}"):
        mttune.tune(config, "run", trials=4, **change)
    assert Path("run/study.log").read_bytes() == before


def test_the_same_text_saved_differently_resumes(toy):
    config = toy("translate")
    mttune.tune(config, "run", trials=2)
    Path("tune.txt").write_bytes(
        Path("tune.txt").read_text().replace("\n", "\r\n").encode("utf-16")
    )
    assert mttune.tune(config, "run", trials=2).decoded_segments == 0


def test_a_folder_of_the_users_files_is_not_overwritten(toy, write):
    write("mine/study.log", "precious")
    with pytest.raises(InputError, match=r"would overwrite its study\.log"):
        mttune.tune(toy("translate"), "mine")


@pytest.mark.parametrize(
    "guard", [{"length_ratio": {"max": 1.2}}, {"second_metric": {"max_loss": 0.05}}]
)
def test_guards_keep_padding_from_winning(toy, write, guard):
    write(
        "toy_length.py",
        "def length(hypotheses, *_): return [len(text.split()) for text in hypotheses]",
    )
    tables = {
        "metric": "external:function=toy_length:length",
        "second_metric": "edit-cost",
        "params": {"x": 0.7, "pad": {"start": 1, "low": 0, "high": 4}},
    }
    assert mttune.tune(toy("translate", **tables), "free", default_guards=False).params["pad"] == 4
    assert (
        mttune.tune(
            toy("translate", guards=guard, **tables), "guarded", default_guards=False
        ).params["pad"]
        == 1
    )


@pytest.mark.slow
def test_a_start_that_breaks_a_guard_gives_way(toy):
    params = {"x": 0.7, "slow": [0.3, 0.0]}
    result = mttune.tune(toy("translate", params=params, guards={"latency": {"max": 0.002}}), "run")
    assert result.params["slow"] == 0


def test_two_objectives_give_a_pareto_front(toy, write):
    write(
        "toy_length.py",
        "def length(hypotheses, *_): return [len(text.split()) for text in hypotheses]",
    )
    search = {"objectives": ["external:function=toy_length:length"]}
    result = mttune.tune(
        toy("translate", params={"x": [0.3, 0.7], "pad": [0, 2]}, search=search), "run"
    )
    front = [trial.params for trial in result.trials if trial.number in result.pareto]
    assert sorted(front, key=str) == [{"x": 0.7, "pad": 0}, {"x": 0.7, "pad": 2}]
    assert result.params == {"x": 0.7, "pad": 0}


def test_a_shared_cache_tells_apart_scripts_of_one_name(toy, write, tmp_path):
    costs = []
    for name, body in {"echo": "cat", "garble": "sed s/w/x/g"}.items():
        write(f"{name}/decode.sh", body)
        system = {"kind": "command", "command": ["sh", "decode.sh", "{x}"], "directory": name}
        costs.append(
            mttune.tune(
                toy(system=system, search={"cache": "shared.db", "trials": 1}), f"run-{name}"
            ).tune.start
        )
    assert costs == [0, 5]


@pytest.mark.slow
def test_weights_in_an_ini_can_be_searched_without_n_best_lists(toy, write):
    write("moses.ini", "[weight]\nLM0= 0.3\nTM0= 0.2 0.2\n")
    script = "import sys, toy_decoder as toy; x = float(open(sys.argv[1]).read().split()[2]);"
    script += "print(*toy.translate(sys.stdin.read().splitlines(), x), sep='\\n')"
    system = {
        "kind": "command",
        "command": [sys.executable, "-S", "-c", script, "{weights}"],
        "start": "moses.ini",
    }
    result = mttune.tune(
        toy(system=system, params={"LM0": {"low": 0.0}, "TM0": {"frozen": True}}), "run", trials=8
    )
    assert (result.optimizer, result.improved) == ("black-box", True)
    assert (
        Path("run/moses.ini").read_text()
        == f"[weight]\nLM0= {result.params['LM0']}\nTM0= 0.2 0.2\n"
    )


def test_a_run_whose_record_has_no_hash_of_its_metrics_script_resumes_but_an_edit_ends_it(
    toy, write
):
    write(
        "toy_count.py", "def count(hypotheses, *_): return [text.count('w') for text in hypotheses]"
    )
    config, record = (
        toy("translate", metric="external:function=toy_count:count"),
        Path("run/run.json"),
    )
    mttune.tune(config, "run", trials=2)
    record.write_text(re.sub(r"\|script:\w+", "", record.read_text()))
    assert mttune.tune(config, "run", trials=2).decoded_segments == 0
    write("toy_count.py", "def count(hypotheses, *_): return [0] * len(hypotheses)")
    with pytest.raises(InputError, match="different metric"):
        mttune.tune(config, "run", trials=2)
