"""Objectives from one new file. The first tests run the manual's own example."""

import sys

import pytest

import mttune
from tests.test_docs import blocks

TEXTS = [f"word{row} of a line" for row in range(20)]
(OVERLONG,) = (
    code for code in blocks("docs/architecture.md", "python") if code.startswith("# overlong.py")
)


def system(sources, cut, level=0):
    """Lines 0 to 9 have 15 characters, and the others 16."""
    return [source[: len(source) - cut] for source in sources]


@pytest.fixture
def tune(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(objective, params=None, function=system):
        config = {"search": {"objectives": [objective], "check_start": False}}
        params = params or {"cut": [0, 1, 2, 7]}
        texts = {"sources": TEXTS, "references": TEXTS}
        return mttune.tune(config, "run", system=function, params=params, metric="chrf", **texts)

    yield run
    for module in ("overlong", "own"):
        sys.modules.pop(module, None)


def own(body):
    lines = ["import mttune", "class Own(mttune.Objective):", "    name = 'own'"]
    return lines + [f"    {line}" for line in body]


def front(result):
    return sorted(result.trials[number].params["cut"] for number in result.pareto)


def test_the_manuals_objective_is_optimised(tune, write):
    write("overlong.py", OVERLONG)
    spec = "overlong:Overlong:limit=14"
    result = tune(spec)
    assert {trial.params["cut"]: trial.measures[spec] for trial in result.trials} == {
        0: 1,
        1: 0.5,
        2: 0,
        7: 0,
    }
    assert (result.objectives, front(result)) == ([spec], [0, 1, 2])


def test_an_entry_point_names_it_and_its_parameters_decide_whether_a_run_resumes(tune, write):
    write("overlong.py", OVERLONG)
    write("overlong-1.dist-info/METADATA", "Name: overlong\nVersion: 1\n")
    write(
        "overlong-1.dist-info/entry_points.txt",
        "[mttune.objectives]\noverlong = overlong:Overlong\n",
    )
    assert front(tune({"name": "overlong", "limit": 15})) == [0, 1]
    assert tune({"name": "overlong", "limit": 15}).decoded_segments == 0
    with pytest.raises(mttune.InputError, match="different guards and objectives"):
        tune({"name": "overlong", "limit": 14})


def test_its_direction_is_followed(tune, write):
    write(
        "own.py",
        own(["higher_is_better = True", "def measure(self, output): return len(output.texts[0])"]),
    )
    assert front(tune("own:Own")) == [0]


@pytest.mark.slow
@pytest.mark.parametrize(("needs_decoder", "is_reset"), [(True, False), (False, True)])
def test_a_parameter_that_changes_no_text_is_reset_only_if_no_objective_can_see_it(
    tune, write, needs_decoder, is_reset
):
    write(
        "own.py", own([f"needs_decoder = {needs_decoder}", "def measure(self, output): return 0"])
    )
    params = {
        "cut": {"start": 7, "low": 0, "high": 7},
        "level": {"start": 0.0, "low": 0.0, "high": 1.0},
    }
    result = tune("own:Own", params)
    assert result.params["cut"] < 7
    assert (result.params["level"] == 0) is is_reset


@pytest.mark.parametrize(("is_timed", "first_call"), [(True, 1), (False, len(TEXTS))])
def test_only_a_timed_objective_has_the_system_warmed_up(
    tune, write, monkeypatch, is_timed, first_call
):
    monkeypatch.setattr("mttune.pipeline.decoding.calls._warmed", set())
    write(
        "own.py",
        own([f"is_timed = {is_timed}", "def measure(self, output): return output.seconds"]),
    )
    sizes = []

    def counting(sources, cut):
        sizes.append(len(sources))
        return system(sources, cut)

    tune("own:Own", function=counting)
    assert sizes[0] == first_call


@pytest.mark.parametrize("figure", ["float('nan')", "None", "'3'"])
def test_a_figure_that_is_no_number_is_refused(tune, write, figure):
    write("own.py", own([f"def measure(self, output): return {figure}"]))
    with pytest.raises(mttune.InputError, match="own:Own must give a finite number"):
        tune("own:Own")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("latancy", "unknown objective 'latancy'.*latency"),
        ("latency:unit=ms", "unknown setting 'unit'"),
        ("pathlib:Path", "not a subclass of mttune.Objective"),
        ({"limit": 3}, "needs a name"),
        ("cost", "cost needs a system that reports its usage"),
    ],
)
def test_a_wrong_objective_is_named(tune, spec, message):
    with pytest.raises(mttune.InputError, match=message):
        tune(spec)
