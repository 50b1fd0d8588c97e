"""A fitted metric from someone else runs no code that only it names."""

import sys
from pathlib import Path

import pytest

import mttune
from mttune import InputError

CODE = """
open("RAN", "w").close()
from mttune.metrics.chrf import Chrf
class Mine(Chrf):
    pass
def score(hypotheses, *_):
    return [len(text) for text in hypotheses]
"""
FUNCTION = 'metric = "external"\nsettings = {function = "received:score"}'
RECEIVED = {
    "function": FUNCTION,
    "capitals": FUNCTION.replace("external", "EXTERNAL"),
    "class path": FUNCTION.replace("external", "mttune.metrics.external:External"),
    "command": (
        "metric = 'external'\n"
        f"settings.command = ['{sys.executable}', '-c', 'open(\"RAN\", \"w\"); print(1)']"
    ),
    "plug-in": 'metric = "received:Mine"',
    "member": 'metric = "blend"\n[[members]]\nmetric = "chrf"\n[[members]]\n' + FUNCTION,
    "member's member": (
        'metric = "blend"\n[[members]]\nmetric = "blend"\n'
        '[[members.members]]\nmetric = "received:Mine"'
    ),
}
RATED = [{"hypothesis": "a " * n, "reference": "a b c", "score": n} for n in range(1, 9)]
EDITS = {"mt": ["a b"] * 30, "references": ["a c"] * 30}
TUNED = {
    "system": lambda sources, n: sources,
    "params": {"n": [1, 2]},
    "sources": ["a b"] * 9,
    "references": ["a c"] * 9,
}
CALLS = {
    "score": lambda **trust: mttune.score(["a"], ["a"], "m.toml", **trust),
    "compare": lambda **trust: mttune.compare(["a"], ["b"], ["a"], "m.toml", **trust),
    "correlate": lambda **trust: mttune.correlate(RATED, "m.toml", samples=0, **trust),
    "fit": lambda **trust: mttune.fit(RATED, ["m.toml", "chrf"], trials=1, **trust),
    "adapt": lambda **trust: mttune.adapt(output="run", metric="m.toml", **EDITS, **trust),
    "tune": lambda **trust: mttune.tune(metric="m.toml", dry_run=True, **TUNED, **trust),
    "config": lambda **trust: mttune.tune({"metric": "m.toml"}, dry_run=True, **TUNED, **trust),
    "second metric": lambda **trust: mttune.tune(
        {"second_metric": "m.toml"}, dry_run=True, **TUNED, **trust
    ),
    "add": lambda **trust: mttune.History().add("v1", ["a"], ["a"], "m.toml", **trust),
    "edit_script": lambda **trust: mttune.edit_script("a", "b", metric="m.toml", **trust),
}


@pytest.fixture
def receive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("received.py").write_text(CODE)
    yield lambda content: Path("m.toml").write_text(f"format = 1\n{content}\n")
    sys.modules.pop("received", None)


@pytest.mark.parametrize("way", RECEIVED)
def test_each_way_of_naming_code_needs_trust(receive, way):
    receive(RECEIVED[way])
    with pytest.raises(InputError, match=r"^m\.toml names code to run: the .*--trust-code"):
        CALLS["score"]()
    assert not Path("RAN").exists()
    assert str(Path.cwd()) not in sys.path

    CALLS["score"](trust_code=True)
    assert Path("RAN").exists()


@pytest.mark.parametrize("call", CALLS)
def test_each_function_needs_trust_and_takes_it(receive, call):
    receive('metric = "received:Mine"')
    Path("received.py").write_text('open("RAN", "w").close()\nraise ImportError("it was imported")')
    with pytest.raises(InputError, match=r"the plug-in 'received:Mine'.*--trust-code"):
        CALLS[call]()
    assert not Path("RAN").exists()
    with pytest.raises(InputError, match="it was imported"):
        CALLS[call](trust_code=True)


@pytest.mark.parametrize(
    ("way", "spec"), [("member", "external:function=received:score"), ("plug-in", "received:Mine")]
)
def test_code_that_the_same_call_or_config_names_needs_no_trust(receive, way, spec):
    receive(RECEIVED[way])
    assert len(mttune.score(["a"], ["a"], ["m.toml", spec]).systems[0].scores) == 2
    for metric, second in (("m.toml", spec), (spec, "m.toml")):
        assert mttune.tune(
            {"metric": metric, "second_metric": second}, dry_run=True, **TUNED
        ).trials


@pytest.mark.parametrize(
    "other", ["function=received:Mine", "function=received:score,directory=elsewhere"]
)
def test_naming_other_code_vouches_for_nothing(receive, other):
    receive(FUNCTION)
    with pytest.raises(InputError, match="--trust-code"):
        mttune.score(["a"], ["a"], ["m.toml", f"external:{other}"])
    assert not Path("RAN").exists()


@pytest.mark.slow
def test_a_fit_table_vouches_for_its_own_file_but_not_for_one_put_in_its_place(receive, sample):
    table = {
        "judgments": str(sample / "judgments.tsv"),
        "metrics": ["received:Mine"],
        "options": {"trials": 2},
    }
    for _ in range(2):
        mttune.tune({"fit": table}, "run", **TUNED)

    receive(RECEIVED["command"])
    Path("m.toml").replace("run/fitted.toml")
    Path("RAN").unlink()
    with pytest.raises(InputError, match="--trust-code"):
        mttune.tune({"fit": table}, "run", overwrite=True, **TUNED)
    assert not Path("RAN").exists()


@pytest.mark.slow
def test_a_run_needs_trust_to_learn_with_its_own_metric(receive):
    mttune.adapt(output="run", metric="received:Mine", **EDITS)
    more = {"mt": ["d b"], "references": ["d c"]}
    with pytest.raises(InputError, match=r"the plug-in 'received:Mine'.*--trust-code"):
        mttune.learn("run", **more)
    assert mttune.learn("run", trust_code=True, **more).metric == "chrf"
