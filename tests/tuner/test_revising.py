"""Going on with other ranges and choices, and telling the user when that is worth it."""

import json
import random
from pathlib import Path

import pytest

import mttune
from mttune import InputError, SystemFailure
from mttune.params import Param
from mttune.pipeline.config.keys import ParamConfig
from mttune.pipeline.config.parameters import resolve_parameters
from mttune.pipeline.config.reading import load_config
from mttune.tuner.ranges import sampled_ends_reached
from mttune.tuner.run.result import RangeEnd
from tests.tuner import beam_decoder
from tests.tuner.beam_decoder import calls, tune


def x_between(low, high, **more):
    return {"x": {"start": 1, "low": low, "high": high, **more}}


def test_a_winner_at_the_edge_is_named_and_a_wider_range_keeps_the_trials(tmp_path):
    first = tune(tmp_path, x_between(0, 3))
    assert first.at_edge == {"x": RangeEnd("high", 3)}
    assert "x (high = 3) is at the edge of its range" in first.verdict

    calls.clear()
    second = tune(tmp_path, x_between(0, 9))
    assert second.trials[:4] == first.trials
    assert sorted(x for _, x, _ in calls) == [4, 5, 6, 7, 7, 8, 9]  # 7 on the test set too
    assert (second.params, second.at_edge) == ({"x": 7}, {})
    assert "edge" not in second.verdict


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "nsga2", "surrogate", "random"])
def test_each_sampler_goes_on_into_a_wider_range(tmp_path, sampler):
    first = tune(tmp_path, x_between(0.0, 3.0), sampler=sampler, trials=14)
    second = tune(tmp_path, x_between(0.0, 12.0), sampler=sampler, trials=50)
    assert second.trials[:14] == first.trials
    assert second.params["x"] > 3


def test_a_further_choice_is_the_only_new_trial(tmp_path):
    first = tune(tmp_path, {"beam": [1, 2], "style": "plain"})
    second = tune(tmp_path, {"beam": [1, 4, 2], "style": "plain"})
    assert second.trials[:2] == first.trials
    assert [trial.params for trial in second.trials[2:]] == [{"beam": 4}]

    third = tune(tmp_path, {"beam": [1, 4, 2], "style": ["plain", "formal"]})
    assert [trial.score for trial in third.trials[:3]] == [trial.score for trial in second.trials]
    assert (len(third.trials), third.params) == (6, {"beam": 4, "style": "formal"})


def test_whole_numbers_that_become_real_keep_their_translations(tmp_path):
    first = tune(tmp_path, x_between(0, 2))
    calls.clear()
    second = tune(tmp_path, x_between(0.0, 2.0), trials=5)
    assert second.trials[:3] == first.trials
    assert len(second.trials) == 5
    assert not {0, 1, 2} & {x for _, x, _ in calls}


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        (x_between(0, 2), r"trial \d has x = 3, which \[params\] now leaves out"),
        ({"x": 1, "beam": [1, 2]}, "beam is new"),
        ({"x": {"start": 2, "low": 0, "high": 9}}, "the baseline's x was 1, and is now 2"),
    ],
)
def test_a_change_that_would_lose_a_trial_is_refused_and_changes_nothing(tmp_path, params, cause):
    tune(tmp_path, x_between(0, 3))
    before = {path: path.read_bytes() for path in tmp_path.glob("[!c]*")}
    with pytest.raises(InputError, match=f"different parameters .{cause}.; give another folder"):
        tune(tmp_path, params)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.slow
def test_real_numbers_cannot_become_whole_ones(tmp_path):
    tune(tmp_path, x_between(0.0, 2.0), trials=3)
    with pytest.raises(InputError, match=r"trial 1 has x = \d\.\d+, which"):
        tune(tmp_path, x_between(0, 2))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["tpe", "cmaes"])
def test_a_range_can_be_narrowed_to_leave_out_the_trials_that_failed(tmp_path, sampler):
    def fragile(sources, x):
        if x > 1:
            raise ValueError("too large")
        return beam_decoder.translate(sources, x=x)

    with pytest.raises(SystemFailure):
        tune(tmp_path, x_between(1.0, 50.0), system=fragile, sampler="random")
    result = tune(tmp_path, x_between(0.0, 1.0), system=fragile, sampler=sampler, trials=12)
    assert sum(trial.state != "failed" for trial in result.trials) == 12
    assert mttune.write_report(result).is_file()


@pytest.mark.slow
def test_a_grid_that_grows_into_a_sampled_range_is_scored_without_the_validation_split(tmp_path):
    grid = tune(tmp_path / "run", x_between(0, 3), test=False)
    widened = tune(tmp_path / "run", x_between(0, 99), test=False, trials=6)
    fresh = tune(tmp_path / "fresh", x_between(0, 99), test=False, trials=1)
    assert (grid.held_out.basis, widened.held_out.basis) == ("cross-validation", "set-aside")
    assert widened.trials[0].score == fresh.trials[0].score != grid.trials[0].score


@pytest.mark.slow
def test_a_sampled_range_that_shrinks_to_a_grid_keeps_its_validation_split(tmp_path):
    tune(tmp_path, x_between(0, 99), test=False, trials=1)
    assert tune(tmp_path, x_between(0, 9), test=False).held_out.basis == "set-aside"


@pytest.mark.slow
def test_no_cut_of_the_journal_during_a_rewrite_loses_a_trial(tmp_path):
    first = tune(tmp_path, x_between(0, 3))
    journal = tmp_path / "study.log"
    size_before = journal.stat().st_size
    tune(tmp_path, x_between(0, 4), trials=4)
    lines = journal.read_bytes()[size_before:].splitlines(keepends=True)
    start = journal.read_bytes()[:size_before]
    for count in range(len(lines)):
        journal.write_bytes(start + b"".join(lines[:count]))
        resumed = tune(tmp_path, x_between(0, 4), trials=1)
        assert resumed.trials == first.trials, count


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_any_series_of_revisions_ends_as_a_fresh_grid_does(tmp_path, seed):
    generator = random.Random(seed)
    high = 2
    beams = [1]
    for step in range(4):
        high += generator.randrange(3)
        beams = list(dict.fromkeys([*beams, generator.randint(1, 4)]))
        params = x_between(0, high) | {"beam": beams}
        options = {
            "objectives": generator.choice([[], ["bleu"], [beam_decoder.Beam()]]),
            "guards": generator.choice([{}, {"chrf": {"max": 60}}, {"length_ratio": {"min": 0.9}}]),
        }
        # A new guard alone would only choose among the trials, so the budget is raised too.
        options["trials"] = 46 + step
        revised = tune(tmp_path / "revised", params, **options)
    fresh = tune(tmp_path / "fresh", params, **options)

    def records(result):
        return sorted(repr((t.params, t.score, t.measures, t.feasible)) for t in result.trials)

    assert records(revised) == records(fresh)
    assert revised.tune.tuned == fresh.tune.tuned


@pytest.mark.slow
def test_a_weight_at_its_bound_is_named_and_a_wider_one_is_searched(lists, tmp_path):
    def tuned(high):
        config = {"tune": lists("tune"), "test": lists("test")}
        config["params"] = {"good": {"high": high}, "noise": {"frozen": True}}
        return mttune.tune(config, tmp_path / "run", optimizer="mert")

    first = tuned(0.2)
    assert first.at_edge == {"good": RangeEnd("high", 0.2)}
    assert tuned(20.0).tune.tuned < first.tune.tuned


@pytest.mark.slow
def test_the_feedback_loop_keeps_its_rounds_under_wider_bounds(demo_folder):
    config = demo_folder / "demo.toml"
    text = config.read_text()

    def tuned(high, trials):
        bound = f"beam_size = 50\nTranslationModel0_2 = {{ low = 0.0, high = {high} }}"
        config.write_text(text.replace("beam_size = 50", bound))
        return mttune.tune(config, demo_folder / "tuned", trials=trials)

    first = tuned(0.2, 3)
    second = tuned(5.0, 5)
    assert second.trials[:3] == first.trials
    assert max(trial.params["TranslationModel0_2"] for trial in second.trials) > 0.2
    with pytest.raises(InputError, match=r"round \d has TranslationModel0_2 = "):
        tuned(0.2, 5)


def test_an_end_that_the_system_cannot_pass_is_no_edge():
    tunable = {"beam": Param(4, "", int, low=1), "alpha": Param(0.5, "", float, low=0)}
    entries = {"beam": ParamConfig(low=1, high=8), "alpha": ParamConfig(low=0.2, high=1.2)}
    parameters = resolve_parameters(entries, tunable, {}, False, load_config(None)[1])
    assert sampled_ends_reached(parameters, {"beam": 1, "alpha": 0.3}) == {}
    assert sampled_ends_reached(parameters, {"beam": 8, "alpha": 0.22}) == {
        "beam": RangeEnd("high", 8),
        "alpha": RangeEnd("low", 0.2),
    }


def test_a_dry_run_shows_the_search_space(toy, cli):
    params = {"x": {"start": 0.3, "low": 0, "high": 1, "step": 0.25}, "pad": {"low": 0, "high": 2}}
    config = toy("translate", params=params | {"slow": [0.0, 0.5]})
    printed = cli("tune", config, "--dry-run").out
    assert "real numbers from 0 to 1 in steps of 0.25" in printed
    assert "whole numbers from 0 to 2" in printed
    space = json.loads(cli("tune", config, "--dry-run", "--json").out)["space"]
    assert [space[name]["type"] for name in ("x", "pad", "slow")] == ["float", "int", "choice"]


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["tpe", "nsga2"])
def test_a_pruned_search_goes_on_with_a_further_objective_and_back(tmp_path, sampler):
    params = x_between(0.0, 12.0)
    first = tune(tmp_path, params, sampler=sampler, trials=13)
    pruned = sum(trial.state == "pruned" for trial in first.trials)
    both = tune(tmp_path, params, sampler=sampler, trials=26, objectives=["bleu"])
    assert f"The choice left out {pruned} pruned trials" in both.verdict
    assert tune(tmp_path, params, sampler=sampler, trials=28).trials[:13] == first.trials


@pytest.mark.slow
def test_an_integer_that_won_is_deployed_as_one_after_its_range_became_real(toy):
    def config(low, high):
        return toy("translate", params={"x": {"start": 0, "low": low, "high": high}})

    mttune.tune(config(0, 1), "run")
    assert mttune.tune(config(0.0, 1.0), "run", trials=2).deployed_params == {"x": 1}
    Path("new.txt").write_text("some new words\n")
    mttune.translate("toy.toml", "new.txt", params="run")
    assert Path("calls.log").read_text().split()[-2] == "1"
