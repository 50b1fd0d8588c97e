import json
import pickle

import numpy as np
import optuna
import pytest
from scipy.stats import pearsonr

import mttune
from mttune.support.tables import to_json_data


@pytest.fixture(scope="module")
def watched(sample_file):
    """A fit that gains, and what its callback was called with."""
    calls = []
    result = mttune.fit(
        sample_file,
        "edit-cost",
        params=["swap"],
        trials=8,
        callbacks=[lambda study, trial: calls.append((study, trial, len(study.trials)))],
    )
    return result, calls


def test_the_study_runs_from_the_initial_parameters_to_the_deployed_ones(watched):
    result, _ = watched
    study = result.study
    assert isinstance(study, optuna.Study) and result.improved
    assert (study.trials[0].params, study.trials[0].value) == ({"swap": 6}, result.training.start)
    assert (study.best_params, study.best_value) == (result.params, result.training.fitted)
    assert study.metric_names == ["pearson"]
    swaps = study.trials_dataframe()["params_swap"]
    assert swaps.is_unique and len(swaps) > 3
    assert "study" not in to_json_data(result)
    assert pickle.loads(pickle.dumps(study)).best_params == result.params


def test_callbacks_see_each_trial_of_that_study_as_it_ends(watched):
    result, calls = watched
    assert all(study is result.study for study, _, _ in calls)
    assert [trial for _, trial, _ in calls] == result.study.trials
    assert [count for _, _, count in calls] == list(range(1, len(calls) + 1))


def test_a_value_is_the_agreement_on_all_the_rows(watched, sample):
    trial = watched[0].study.trials[2]
    hypotheses, references = ([row[key] for row in sample] for key in ("hyp", "ref"))
    spec = f"edit-cost:swap={trial.params['swap']}"
    costs = [
        mttune.score([hypothesis], [reference], spec).systems[0].scores[0].score
        for hypothesis, reference in zip(hypotheses, references, strict=True)
    ]
    human = [float(row["score"]) for row in sample]
    assert trial.value == pytest.approx(-pearsonr(costs, human).statistic)


@pytest.mark.slow
def test_callbacks_change_nothing(watched, sample_file):
    plain = mttune.fit(sample_file, "edit-cost", params=["swap"], trials=8)
    assert json.dumps(to_json_data(plain)) == json.dumps(to_json_data(watched[0]))


@pytest.mark.slow
@pytest.mark.parametrize("limit", [1, 4])
def test_optunas_own_callback_stops_the_trials(sample_file, limit):
    stop = optuna.study.MaxTrialsCallback(limit)
    result = mttune.fit(sample_file, "edit-cost", params=["swap"], callbacks=[stop])
    assert result.trials <= limit
    assert len(result.study.trials) == limit + 1  # the local search's result follows
    assert result.study.best_params == result.deployed_params


@pytest.mark.slow
def test_without_a_gain_the_best_trial_is_the_first_though_others_score_higher(sample):
    noise = np.random.default_rng(0).normal(size=len(sample))
    rows = [row | {"score": score} for row, score in zip(sample, noise, strict=True)]
    result = mttune.fit(rows, "chrf", trials=15, higher_is_better=True)
    assert result.pull is None
    assert result.study.best_trial.number == 0
    assert max(trial.value for trial in result.study.trials) > result.study.best_value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "initial"),
    [({"beta": (3, 4)}, {"beta": 2}), ({"lowercase": [True]}, {"lowercase": False})],
)
def test_trial_0_has_initial_values_that_are_outside_the_search_space(sample_file, params, initial):
    study = mttune.fit(sample_file, "chrf", params=params, trials=5).study
    assert study.trials[0].params == initial != study.trials[1].params


@pytest.mark.slow
def test_a_fit_with_too_little_data_to_search_has_a_study(sample_file):
    result = mttune.fit(sample_file, "chrf", level="system")
    assert [trial.params for trial in result.study.trials] == [result.params]


@pytest.mark.parametrize("callbacks", [print, ["print"]])
def test_callbacks_must_be_a_list_of_functions(sample_file, callbacks):
    with pytest.raises(mttune.InputError, match="list of functions"):
        mttune.fit(sample_file, "chrf", callbacks=callbacks)
