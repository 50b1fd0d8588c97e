"""Several objectives: their held-out scores, and picking another point of a finished run."""

import json
import time

import pytest
import sacrebleu

import mttune
from mttune import InputError
from mttune.tuner.run.result import load_result
from tests.tuner import beam_decoder
from tests.tuner.beam_decoder import TEST, TUNE, Beam, bad_words, calls, translate, tune

BEAMS = {"beam": [2, 1, 3, 4, 8]}
WIDE_BASELINE = {"beam": [8, 1, 2, 4], "wait": 0.0002}


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: beam_decoder.clock.seconds)
    return beam_decoder.clock


def number_of(result, **params):
    return next(trial.number for trial in result.trials if params.items() <= trial.params.items())


def test_every_objective_gets_a_held_out_score(tmp_path):
    result = tune(tmp_path, BEAMS, objectives=[Beam(), bad_words, "bleu"])
    before = (tmp_path / "test.start.hyp").read_text().splitlines()
    after = (tmp_path / "test.hyp").read_text().splitlines()
    changes = result.held_out.objectives
    assert (changes["beam"].start, changes["beam"].tuned) == (2, 4)
    assert changes["bad_words"].tuned == pytest.approx(" ".join(after).count("bad") / len(TEST))
    assert not changes["bad_words"].higher_is_better
    assert changes["bleu"].start == pytest.approx(sacrebleu.corpus_bleu(before, [TEST]).score)
    assert changes["bleu"].tuned == pytest.approx(sacrebleu.corpus_bleu(after, [TEST]).score)
    assert 0 < changes["bleu"].interval[0] < changes["bleu"].tuned - changes["bleu"].start
    assert load_result(tmp_path) == result


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "basis"),
    [(BEAMS, "cross-validation"), ({"beam": {"start": 2, "low": 1, "high": 99}}, "set-aside")],
)
def test_objectives_are_scored_without_a_test_set_too(tmp_path, params, basis):
    result = tune(tmp_path, params, test=False, objectives=[Beam(), "chrf"], trials=6)
    changes = result.held_out.objectives
    assert result.held_out.basis == basis
    assert (changes["beam"].start, changes["beam"].tuned) == (2, result.params["beam"])
    assert changes["chrf"].tuned == pytest.approx(result.held_out.second_metric.tuned)


def test_a_number_picks_another_point_with_no_new_search(tmp_path):
    params = {"beam": {"start": 2, "low": 1, "high": 60}}
    first = tune(tmp_path, params, objectives=[Beam()], trials=5)
    other = next(trial for trial in first.trials[1:] if trial.params != first.params)
    calls.clear()
    second = tune(tmp_path, params, objectives=[Beam()], choose=other.number)
    assert calls == [(other.params["beam"], 7, len(TEST))]
    assert second.trials == first.trials
    assert second.deployed_params == other.params
    assert second.held_out.objectives["beam"].tuned == other.params["beam"]
    assert f"You chose trial {other.number}." in second.verdict
    assert second.judged_params == [first.params, other.params]
    assert "The test set has judged 2 points" in mttune.write_report(tmp_path).read_text()


@pytest.mark.slow
def test_choosing_again_and_again_starts_no_trial_until_the_budget_is_raised(tmp_path, clock):
    params = {"beam": {"start": 2, "low": 1, "high": 60}, "wait": 0.001}
    tune(tmp_path, params, objectives=["latency"], trials=4)
    for choose in ["best", "fastest", "fastest", 2, 2, "best"]:
        assert len(tune(tmp_path, params, objectives=["latency"], choose=choose).trials) == 4
    assert len(tune(tmp_path, params, objectives=["latency"], choose=2, trials=6).trials) == 6


@pytest.mark.slow
def test_a_chosen_point_that_harms_the_text_is_rejected_unless_that_is_allowed(tmp_path):
    narrow = number_of(tune(tmp_path, BEAMS, objectives=[Beam()]), beam=1)
    rejected = tune(tmp_path, BEAMS, objectives=[Beam()], choose=narrow)
    assert (rejected.params, rejected.deployed_params) == ({"beam": 1}, {"beam": 2})
    assert "--no-default-guards" in rejected.verdict

    allowed = tune(tmp_path, BEAMS, objectives=[Beam()], choose=narrow, default_guards=False)
    assert (allowed.deployed_params, allowed.improved) == ({"beam": 1}, False)
    assert allowed.verdict.startswith("The chosen trade-off is deployed, with no gain in score")
    assert len(allowed.judged_params) == 2


@pytest.mark.slow
def test_a_point_chosen_on_the_tuning_set_gets_an_interval_that_allows_for_the_choice(tmp_path):
    chosen = number_of(tune(tmp_path, BEAMS, test=False), beam=3)
    result = tune(tmp_path, BEAMS, test=False, choose=chosen)
    assert result.held_out.basis == "chosen-on"
    assert result.held_out.interval[0] < result.tune.interval[0]
    assert result.held_out.interval[1] > result.tune.interval[1]


@pytest.mark.slow
def test_a_trial_that_cannot_be_chosen_is_refused_and_the_result_stays(tmp_path):
    guards = {"beam": {"max": 4}}
    first = tune(tmp_path, BEAMS, objectives=[Beam()], guards=guards)
    causes = {99: "trials of the search are 0 to 4", number_of(first, beam=8): r"\(beam max\)"}
    for number, cause in causes.items():
        with pytest.raises(InputError, match=f"cannot choose trial {number}: .*{cause}"):
            tune(tmp_path, BEAMS, objectives=[Beam()], guards=guards, choose=number)
    assert load_result(tmp_path) == first
    with pytest.raises(InputError, match="choose takes best, fastest, cheapest or a trial's"):
        tune(tmp_path, BEAMS, choose="quickest")


def test_a_guard_on_an_objective_moves_along_the_front(tmp_path):
    first = tune(tmp_path, BEAMS, objectives=[Beam()])
    calls.clear()
    second = tune(tmp_path, BEAMS, objectives=[Beam()], guards={"beam": {"max": 3}})
    assert (first.deployed_params, second.deployed_params) == ({"beam": 4}, {"beam": 3})
    assert calls == [(3, 7, len(TEST))]
    assert [trial.params["beam"] for trial in second.trials if not trial.feasible] in (
        [4, 8],
        [8, 4],
    )
    assert {second.trials[number].params["beam"] for number in second.pareto} == {1, 2, 3}
    assert tune(tmp_path, BEAMS, objectives=[Beam()]).trials == first.trials


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objectives", "key"),
    [
        ([], "bleu"),
        (["bleu:tokenize=none"], "bleu"),
        (["bleu:tokenize=none"], "bleu:tokenize=none"),
    ],
)
def test_a_guard_may_name_any_metric(tmp_path, objectives, key):
    scored = tune(tmp_path / "scored", BEAMS, objectives=["bleu"])
    limit = scored.trials[number_of(scored, beam=3)].measures["bleu"] + 5
    tune(tmp_path / "run", BEAMS, objectives=objectives)
    result = tune(tmp_path / "run", BEAMS, objectives=objectives, guards={key: {"max": limit}})
    assert result.params == {"beam": 3}
    assert len(result.held_out.objectives) == 1


@pytest.mark.slow
def test_a_guard_may_give_the_name_of_a_plug_in(tmp_path):
    objectives = ["tests.tuner.beam_decoder:Beam"]
    result = tune(tmp_path, BEAMS, objectives=objectives, guards={"beam": {"max": 3}})
    assert result.params == {"beam": 3}


@pytest.mark.parametrize(
    ("guards", "message"),
    [
        ({"lenght_ratio": {"min": 1}}, r"unknown \[guards\] key 'lenght_ratio'; did you mean"),
        ({"trials": 3}, r"trials belongs in \[search\]"),
        ({"bleu": {"mni": 3}}, "unknown .*key 'mni'; did you mean 'min'"),
        ({"bleu": {"min": 5, "max": 1}}, r"bleu: min \(5\) is above max \(1\)"),
        ({"bleu": 3}, "guards.bleu should be a table"),
    ],
)
def test_a_faulty_guard_is_named(tmp_path, guards, message):
    with pytest.raises(InputError, match=message):
        tune(tmp_path, BEAMS, guards=guards)


@pytest.mark.slow
def test_a_new_guard_keeps_the_rounds_of_the_feedback_loop(demo_folder):
    config = demo_folder / "demo.toml"
    first = mttune.tune(config, demo_folder / "tuned")
    limit = (first.trials[0].score + first.tune.tuned) / 2
    config.write_text(config.read_text() + f"edit-cost = {{ min = {first.tune.tuned + 1e-6} }}\n")
    second = mttune.tune(config, demo_folder / "tuned")
    assert [trial.params for trial in second.trials] == [trial.params for trial in first.trials]
    assert first.tune.tuned < second.tune.tuned < limit
    assert second.decoded_segments == second.test.segments


@pytest.mark.slow
def test_fastest_deploys_a_faster_setting_that_scores_the_same(tmp_path, clock):
    result = tune(tmp_path, WIDE_BASELINE, choose="fastest")
    assert result.deployed_params["beam"] == 4
    assert (result.improved, result.objectives) == (False, ["latency"])
    assert result.margin == pytest.approx(0.02 * result.tune.start)
    assert f"within {result.margin:.3g} keystrokes a word of the best" in result.verdict
    latency = result.held_out.objectives["latency"]
    assert (latency.start, latency.tuned) == pytest.approx((8 * 0.0002, 4 * 0.0002))

    guarded = tune(tmp_path, WIDE_BASELINE, choose="fastest", margin=1.3)
    assert "The default constraints ruled out 1 faster trial" in guarded.verdict

    # A wide margin lets a narrower beam through, where the default constraints allow.
    wide = tune(tmp_path, WIDE_BASELINE, choose="fastest", margin=1.3, default_guards=False)
    assert wide.deployed_params["beam"] == 2
    assert tune(tmp_path, WIDE_BASELINE, choose=wide.chosen_trial).objectives == ["latency"]


@pytest.mark.slow
def test_the_test_set_rejects_a_fast_setting_that_loses_more_than_the_margin(tmp_path, clock):
    def overfitted(sources, beam, wait):
        is_test = sources[0] in TEST
        texts = beam_decoder.translate(sources, 8 if beam == 8 or not is_test else 3)
        clock.seconds += wait * beam * len(sources)
        return texts

    result = tune(
        tmp_path, WIDE_BASELINE, system=overfitted, choose="fastest", default_guards=False
    )
    assert result.params["beam"] < result.deployed_params["beam"] == 8
    assert "trails the baseline by more than that margin" in result.verdict


@pytest.mark.slow
def test_trials_are_timed_again_if_the_search_counted_the_loading_of_a_model(tmp_path, clock):
    def loading(sources, beam, wait):
        if not calls:
            clock.seconds += 1
        return beam_decoder.translate(sources, beam, wait=wait)

    params = {"beam": [4, 8], "wait": 0.0005}
    calls.clear()
    tune(tmp_path, params, system=loading)
    assert tune(tmp_path, params, system=loading, choose="fastest").params["beam"] == 4
    tune(tmp_path, params, system=loading)
    assert tune(tmp_path, params, system=loading, choose="fastest").decoded_segments == 0


@pytest.mark.slow
def test_the_command_line_shows_the_front_and_chooses(toy, cli):
    config = toy("translate", params={"x": [0.3, 0.5, 0.7]}, search={"objectives": ["bleu"]})
    assert "Pareto front on the tuning set" in cli("tune", config, "-o", "run").out
    chosen = json.loads(cli("tune", config, "-o", "run", "--choose", "1", "--json").out)
    assert chosen["params"] == chosen["trials"][1]["params"]
    assert chosen["held_out"]["objectives"]["bleu"]["tuned"] > 0
    assert "study" not in chosen


@pytest.mark.slow
def test_a_summary_page_names_a_trade_off_and_a_sweeps_tie(tmp_path):
    narrow = number_of(tune(tmp_path / "run", BEAMS, objectives=[Beam()]), beam=1)
    run = tune(tmp_path / "run", BEAMS, objectives=[Beam()], choose=narrow, default_guards=False)
    texts = {"sources": TUNE, "references": TUNE}
    mttune.sweep(None, tmp_path / "sweep", ["chrf", "ter"], system=translate, params=BEAMS, **texts)
    page = mttune.write_report([run, tmp_path / "sweep"], tmp_path / "both.html").read_text()
    assert "Tuning did not improve edit-cost, but a trade-off is deployed." in page
    assert "With it, beam went from 2 to 1." in page
    assert "Of chrf and ter, none is clearly the best." in page


@pytest.mark.slow
def test_the_verdict_says_where_a_guard_is_not_met(tmp_path):
    def worse_on_the_test_set(sources, beam):
        return translate(sources, beam - (sources[0] in TEST))

    first = tune(tmp_path, {"beam": [2, 4]}, system=worse_on_the_test_set)
    guards = {"edit-cost": {"max": first.tune.tuned + 0.01}}
    result = tune(tmp_path, {"beam": [2, 4]}, system=worse_on_the_test_set, guards=guards)
    assert result.deployed_params == {"beam": 4}
    assert "violates a constraint (edit-cost max), though no more than" in result.caveats[0]

    guards = {"edit-cost": {"max": 0}}
    result = tune(tmp_path, {"beam": [2, 4]}, system=worse_on_the_test_set, guards=guards)
    assert result.verdict.startswith("No complete trial meets the constraints")


def test_a_sweep_refuses_a_trials_number(tmp_path):
    texts = {"sources": TUNE, "references": TUNE}
    with pytest.raises(InputError, match="choose = 3 names a trial of one run"):
        mttune.sweep(None, tmp_path, ["chrf"], system=translate, params=BEAMS, choose=3, **texts)
