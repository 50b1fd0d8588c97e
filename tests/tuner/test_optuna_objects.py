"""Optuna's own samplers, distributions, callbacks and tools, on a run of `tune`."""

import json
import pickle
from pathlib import Path
from wsgiref.util import setup_testing_defaults

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.study import MaxTrialsCallback

import mttune
from mttune import InputError
from mttune.tuner.run.result import load_result
from tests.tuner.beam_decoder import TUNE, Beam, calls, translate, tune

pytestmark = pytest.mark.filterwarnings(
    "ignore::optuna.exceptions.ExperimentalWarning", "ignore:Constraints have been set"
)

SPACE = {
    "x": {"start": 1.0, "distribution": FloatDistribution(0, 12)},
    "beam": IntDistribution(1, 6),
}


class Counting(optuna.samplers.RandomSampler):
    def __init__(self):
        super().__init__(seed=0)
        self.proposed = []

    def sample_independent(self, *arguments):
        self.proposed.append(super().sample_independent(*arguments))
        return self.proposed[-1]


def test_the_sampler_picks_every_trial_after_the_baseline_even_of_a_small_space(tmp_path):
    sampler = Counting()
    result = tune(tmp_path, {"beam": IntDistribution(1, 6)}, sampler=sampler, trials=5)
    assert [trial.params["beam"] for trial in result.trials] == [1, *sampler.proposed]
    assert result.study.sampler is sampler


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GPSampler", "QMCSampler"])
def test_optunas_samplers_tune_the_demo(demo_folder, name):
    if name == "GPSampler":
        pytest.importorskip("torch", reason="GPSampler needs PyTorch")
    sampler = getattr(optuna.samplers, name)(seed=1)
    result = mttune.tune(demo_folder / "demo.toml", demo_folder / "own", sampler=sampler, trials=30)
    assert {trial.user_attrs["sampler"] for trial in result.study.trials} == {name}
    assert [trial.state for trial in result.trials] == ["complete"] * 30
    assert result.tune.tuned < result.tune.start
    assert result.improved


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["TPESampler", "CmaEsSampler", "NSGAIISampler", "QMCSampler", "RandomSampler"]
)
def test_a_sampler_object_resumes_without_repeats_and_goes_into_a_wider_range(tmp_path, name):
    sampler = getattr(optuna.samplers, name)(seed=1)
    tune(tmp_path, SPACE, sampler=sampler, trials=4)
    tune(tmp_path, SPACE, sampler=getattr(optuna.samplers, name)(seed=1), trials=12)
    wider = SPACE | {"beam": IntDistribution(1, 9)}
    result = tune(tmp_path, wider, sampler=sampler, trials=16)
    assert len({str(trial.params) for trial in result.trials[:12]}) == 12
    assert len(result.trials) == 16


@pytest.mark.slow
def test_a_samplers_pickle_is_never_loaded_from_the_run_folder(tmp_path, monkeypatch):
    tune(tmp_path, SPACE, sampler=optuna.samplers.CmaEsSampler(seed=1), trials=12)
    assert "cma:optimizer" in (tmp_path / "study.log").read_text()
    monkeypatch.setattr(pickle, "loads", lambda _: pytest.fail("a stored pickle was loaded"))
    result = tune(tmp_path, SPACE, sampler=optuna.samplers.CmaEsSampler(seed=1), trials=14)
    assert len(result.trials) == 14


@pytest.mark.slow
def test_a_sampler_that_has_tried_everything_ends_the_search(tmp_path):
    sampler = optuna.samplers.GridSampler({"beam": [2, 4]}, seed=0)
    result = tune(tmp_path, {"beam": IntDistribution(1, 6)}, sampler=sampler)
    assert sorted(trial.params["beam"] for trial in result.trials) == [1, 2, 4]


@pytest.mark.slow
def test_a_sampler_tunes_fixed_lists_and_callbacks_skip_the_folds(lists, tmp_path):
    seen = []
    result = mttune.tune(
        {"tune": lists("tune")},
        tmp_path / "run",
        sampler=optuna.samplers.TPESampler(seed=1),
        trials=20,
        default_guards=False,
        callbacks=[lambda _, trial: seen.append(trial.number)],
    )
    assert (result.optimizer, result.held_out.basis) == ("optuna", "cross-validation")
    assert seen == list(range(20))
    assert result.study.best_trial.number == result.chosen_trial


def test_a_step_gives_exactly_its_values_and_keeps_a_baseline_between_them(tmp_path):
    calls.clear()
    result = tune(tmp_path, {"x": {"start": 0.15, "low": 0, "high": 0.45, "step": 0.1}})
    assert sorted({x for _, x, _ in calls}) == [0, 0.1, 0.15, 0.2, 0.3, 0.4]
    assert result.study.trials[0].params == {"x": 0.15}


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "surrogate", "nsga2", "random"])
def test_every_sampler_keeps_to_the_steps(tmp_path, sampler):
    params = {
        "x": {"start": 0.15, "distribution": FloatDistribution(0, 12, step=0.1)},
        "beam": IntDistribution(1, 9, step=2),
    }
    calls.clear()
    result = tune(tmp_path, params, sampler=sampler, trials=22)
    assert {beam for beam, _, _ in calls} <= {1, 3, 5, 7, 9}
    assert {x for _, x, _ in calls} <= {0.15, *(tenths / 10 for tenths in range(121))}
    assert result.importance


def test_a_distributions_baseline_is_the_functions_default(tmp_path):
    params = {"style": CategoricalDistribution(["formal", "plain"]), "x": IntDistribution(5, 9)}
    space = tune(tmp_path, params, dry_run=True).space
    assert (space["style"].start, space["x"].start) == ("plain", 7)


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"y": FloatDistribution(0, 1)}, {}, 'y needs a start: .* write {"start": VALUE'),
        ({"x": {"low": 1, "high": 9, "step": 2, "log": True}}, {}, "both a step and a log scale"),
        ({"x": {"choices": [7, 8], "step": 2}}, {}, "a step is for numbers"),
        ({"x": {"low": 1, "high": 9, "step": 0}}, {}, "step should be greater than 0"),
        (SPACE, {"sampler": optuna.samplers.TPESampler}, "an object such as GPSampler"),
        (SPACE, {"sampler": "tep"}, "unknown sampler 'tep'"),
        (SPACE, {"callbacks": ["log"]}, "callbacks should be a function"),
    ],
)
def test_a_faulty_object_is_named(tmp_path, params, options, message):
    with pytest.raises(InputError, match=message):
        tune(tmp_path, params, **options)


def test_callbacks_see_each_trial_as_it_ends_and_can_stop_the_search(tmp_path):
    seen = []

    def record(study, trial):
        seen.append((trial.number, trial.value, len(study.trials)))

    callbacks = [record, MaxTrialsCallback(4, states=None)]
    result = tune(tmp_path, SPACE, callbacks=callbacks)
    assert seen == [(trial.number, trial.score, trial.number + 1) for trial in result.trials]
    assert len(seen) == 4

    # The study is a copy, so going on with it leaves the run as it is.
    journal = (tmp_path / "study.log").read_bytes()
    result.study.optimize(lambda trial: trial.suggest_float("x", 0, 12), n_trials=1)
    assert len(result.study.trials_dataframe()["value_edit-cost"]) == 5
    assert (tmp_path / "study.log").read_bytes() == journal


@pytest.mark.slow
def test_a_callback_stops_the_feedback_loop(demo_folder):
    stop = MaxTrialsCallback(2)
    result = mttune.tune(demo_folder / "demo.toml", demo_folder / "tuned", callbacks=[stop])
    assert len(result.trials) == len(result.study.trials) == 2


def dashboard_study(folder):
    """Return what optuna-dashboard's own server tells its page about the study `tune`."""
    dashboard = pytest.importorskip("optuna_dashboard")
    backend = optuna.storages.journal.JournalFileBackend(str(Path(folder, "study.log")))
    app = dashboard.wsgi(optuna.storages.JournalStorage(backend))

    def get(path):
        environ = {"PATH_INFO": path}
        setup_testing_defaults(environ)
        return json.loads(b"".join(app(environ, lambda *_: None)))

    [summary] = get("/api/studies")["study_summaries"]
    return get(f"/api/studies/{summary['study_id']}")


@pytest.mark.slow
def test_the_dashboard_shows_names_guards_and_the_deployed_trial(tmp_path):
    params = {"beam": [2, 1, 3, 4]}
    tune(tmp_path, params, objectives=[Beam()])
    result = tune(tmp_path, params, objectives=[Beam()], guards={"beam": {"max": 3}})
    study = dashboard_study(tmp_path)
    attributes = {entry["key"]: entry["value"] for entry in study["user_attrs"]}
    assert study["objective_names"] == ["edit-cost", "beam"]
    assert "beam: max = 3.0" in attributes["guards"]
    assert result.trials[int(attributes["deployed_trial"])].params == {"beam": 3}
    assert [trial["constraints"] for trial in study["trials"]] == [
        [trial.params["beam"] - 3] for trial in result.trials
    ]


@pytest.mark.slow
def test_the_best_trial_of_the_study_meets_the_guards_and_the_dashboard_sees_which_do_not(tmp_path):
    params = {"beam": [2, 1, 3, 4]}
    limit = tune(tmp_path, params).tune.tuned + 0.01
    result = tune(tmp_path, params, guards={"edit-cost": {"min": limit}})
    assert result.study.best_params == {"beam": 3}
    violates = [max(trial["constraints"]) > 0 for trial in dashboard_study(tmp_path)["trials"]]
    # A beam of 4 violates our constraint, and one of 1 the default on the second metric.
    assert violates == [trial.params["beam"] in (1, 4) for trial in result.trials]


@pytest.mark.slow
def test_the_seeds_of_a_sweep_do_not_share_a_sampler_objects_own_seed(tmp_path):
    result = mttune.sweep(
        None,
        tmp_path,
        metrics=["chrf"],
        seeds=2,
        system=translate,
        params=SPACE,
        sources=TUNE,
        references=TUNE,
        sampler=optuna.samplers.RandomSampler(seed=0),
        trials=2,
    )
    first, second = (load_result(tmp_path / run.folder).trials[1].params for run in result.runs)
    assert first != second


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"beam": 7}, "enqueued beam = 7, which is not searched"),
        ({"bem": 3}, "did you mean 'beam'"),
    ],
)
def test_a_callback_can_enqueue_only_what_is_searched(tmp_path, setting, message):
    def enqueuing(values):
        return [lambda study, trial: trial.number <= 1 and study.enqueue_trial(values)]

    params = {"beam": IntDistribution(1, 4)}
    with pytest.raises(InputError, match=message):
        tune(tmp_path, params, callbacks=enqueuing(setting))
    result = tune(tmp_path, params, callbacks=enqueuing({"beam": 1}))
    assert sorted(trial.params["beam"] for trial in result.trials) == [1, 1, 2, 3, 4]
