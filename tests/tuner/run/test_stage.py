"""A method that the summary, the verdict and the writer have never heard of."""

import tomllib
from dataclasses import dataclass, replace

import pytest

import mttune
from mttune.tuner import setup
from mttune.tuner.run.outputs import StageOutputs
from mttune.tuner.run.stage import Artifacts, StageResult, Trials


@dataclass(frozen=True, kw_only=True)
class Capitals(StageResult):
    name: str = "capitals"

    @property
    def own_params(self):
        return list(self.params)

    def findings(self, decision, verdict_set):
        return [f"Capitals were judged on {len(verdict_set.outputs.segments)} segments."]

    def report(self, result, task, decision, verdict_set):
        return replace(result, idle_params=["from the stage"])

    def artifacts(self, result):
        return Artifacts(files={"style.md": "lower" if result.is_rejected else "UPPER"})


def in_capitals(earlier):
    tune = replace(earlier.tune, tuned=[text.upper() for text in earlier.tune.tuned])
    test = replace(earlier.test, tuned=[text.upper() for text in earlier.test.tuned])
    outputs = StageOutputs(tune, test, None)
    return Capitals(
        outputs=outputs, baseline_params={"upper": False}, params={"upper": True}, trials=Trials([])
    )


@pytest.fixture
def tune(tmp_path, monkeypatch):
    load_method = setup.load_method

    def with_further_stage(*arguments):
        method = load_method(*arguments)

        def run(*arguments):
            tuned = method.run(*arguments)
            return tuned.with_stage(in_capitals(tuned.outputs))

        return replace(method, run=run)

    monkeypatch.setattr(setup, "load_method", with_further_stage)

    def run(edit_test_text):
        sources = [f"tune{row} a b c" for row in range(30)]
        test_sources = [f"test{row} a b c" for row in range(40)]
        return mttune.tune(
            {"search": {"check_start": False}},
            tmp_path,
            system=lambda sources, tail: [source + tail for source in sources],
            params={"tail": [" 1", ""]},
            sources=sources,
            references=[source.upper() for source in sources],
            test_sources=test_sources,
            test_references=list(map(edit_test_text, test_sources)),
        )

    return run


def params_in(path):
    return tomllib.loads(path.read_text())["params"]


def test_a_new_stage_is_judged_worded_and_deployed(tune, tmp_path):
    result = tune(str.upper)
    assert (result.significant, result.test.tuned) == (True, 0)
    assert result.deployed_params == {"tail": "", "upper": True}
    assert [stage.name for stage in result.stages] == ["settings", "capitals"]
    assert "from capitals. Capitals were judged on 40 segments." in result.verdict
    assert result.idle_params == ["from the stage"]
    assert params_in(tmp_path / "best.toml") == {"tail": ""}
    assert (tmp_path / "style.md").read_text() == "UPPER"
    assert (tmp_path / "test.hyp").read_text().startswith("TEST0 A B C\n")


def test_the_test_set_rejects_it_as_it_does_any_other(tune, tmp_path):
    result = tune(str.lower)
    assert result.deployed_params == {"tail": " 1", "upper": False}
    assert params_in(tmp_path / "rejected.toml") == {"tail": ""}
    assert (tmp_path / "style.md").read_text() == "lower"
