from dataclasses import dataclass

import numpy as np
import pytest

import mttune
from mttune.corpus.text import read_lines
from mttune.systems.phrase.system import PhraseSystem


@dataclass(frozen=True)
class Fussy(PhraseSystem):
    """Fails, or decodes badly, once the glossary's weight has grown past a limit."""

    limit: float = mttune.param(0.5, "of the glossary's weight", structural=True)
    crashes: bool = mttune.param(True, "rather than decode badly", structural=True)

    def nbest(self, sources, values):
        if values["TranslationModel0_2"] <= self.limit:
            return super().nbest(sources, values)
        if self.crashes:
            raise mttune.SystemFailure("weights out of range")
        return super().nbest(sources, {**values, "LM0": -1.0})


@pytest.fixture
def config(sample):
    parts = {
        part: {"source": sample / f"{part}.src", "references": sample / f"{part}.ref"}
        for part in ("tune", "test")
    }
    system = {
        "kind": "phrase",
        "table": sample / "phrase-table.txt",
        "lm_text": sample / "lm.txt",
        "nbest_size": 20,
    }
    return {**parts, "system": system, "search": {"rounds": 3}}


@pytest.fixture
def fussy(config, monkeypatch):
    monkeypatch.setattr("mttune.systems.phrase.system.PhraseSystem", Fussy)
    return config


def test_the_result_is_the_best_round_as_really_decoded(config, sample, tmp_path):
    result = mttune.tune(config, tmp_path)
    assert result.significant
    assert result.test.oracle < result.test.tuned
    assert result.tune.tuned == min(trial.score for trial in result.trials)
    for part in ("tune", "test"):
        fresh = mttune.translate(
            config, sample / f"{part}.src", tmp_path / "best.toml"
        ).translations
        assert fresh == read_lines(tmp_path / f"{part}.hyp")


@pytest.mark.slow
def test_more_rounds_go_on_from_the_cache_to_the_same_result(config, tmp_path):
    whole = mttune.tune(config, tmp_path / "whole")
    mttune.tune(config | {"search": {"rounds": 1}}, tmp_path / "parts")
    resumed = mttune.tune(config, tmp_path / "parts")
    assert resumed.trials == whole.trials
    assert 0 < resumed.decoded_segments < whole.decoded_segments
    assert mttune.tune(config, tmp_path / "parts").decoded_segments == 0


def test_it_stops_when_no_new_candidates_come(config, tmp_path):
    config["params"] = {"distortion_limit": 0}
    config["system"]["table_limit"] = 1
    result = mttune.tune(
        config | {"search": {"rounds": 50, "optimizer": "mert", "restarts": 1}}, tmp_path
    )
    assert len(result.trials) < 15


def test_a_worse_last_round_is_not_returned(fussy, tmp_path):
    fussy["system"] |= {"limit": 0.2, "crashes": False}
    result = mttune.tune(fussy | {"search": {"rounds": 1}}, tmp_path)
    assert result.trials[-1].score > result.trials[0].score
    assert (result.params, result.improved) == (result.start_params, False)


def test_after_a_failed_round_it_takes_a_shorter_step(fussy, tmp_path):
    result = mttune.tune(fussy | {"search": {"rounds": 5}}, tmp_path)
    assert result.trials[1].state == "failed"
    assert 0.2 < result.params["TranslationModel0_2"] <= 0.5
    assert result.improved


def test_without_a_test_set_the_gain_is_cross_validated(config, tmp_path):
    del config["test"]
    result = mttune.tune(config, tmp_path, optimizer="mert", restarts=2)
    assert (result.test, result.held_out.basis) == (None, "cross-validation")
    assert np.isclose(result.held_out.start, result.tune.start, rtol=0.05)
    assert result.held_out.delta < 0


def test_a_budget_of_trials_limits_the_decodes_and_nothing_else(config, tmp_path):
    one_round = mttune.tune(config | {"search": {"rounds": 1}}, tmp_path / "rounds")
    assert mttune.tune(config, tmp_path / "trials", trials=2).trials == one_round.trials


def test_a_loop_whose_rounds_all_failed_has_no_verdict_and_a_rerun_tries_again(
    fussy, tmp_path, monkeypatch
):
    fussy["system"]["limit"], fussy["search"] = 0.2, {"rounds": 1}
    with pytest.raises(mttune.SystemFailure, match="no verdict, as 1 of the 1 trials"):
        mttune.tune(fussy, tmp_path)
    monkeypatch.setattr(Fussy, "nbest", PhraseSystem.nbest)
    assert [trial.state for trial in mttune.tune(fussy, tmp_path).trials] == [
        "complete",
        "failed",
        "complete",
    ]
