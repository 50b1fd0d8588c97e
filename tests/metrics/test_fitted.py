import sys
from contextlib import suppress

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from mttune.errors import InputError
from mttune.metrics.blend import Blend, Member
from mttune.metrics.fitted import load_fitted
from mttune.metrics.specs import load_metric
from tests.conftest import save_fitted


@pytest.mark.parametrize(
    "spec", ["atec:alpha=0.7", "bleu:smooth_value=0.5", "chrf++", "ter", "weighted-f:beta=2"]
)
def test_a_metric_comes_back_as_it_was(tmp_path, spec):
    inner = Blend((Member(load_metric(spec), 0.3, -1.5, 2), Member(load_metric("edit-cost"))))
    for metric in [load_metric(spec), inner, Blend((Member(inner), Member(load_metric("chrf"))))]:
        save_fitted(tmp_path / "m.toml", metric, {"rows": 3})
        assert load_metric(tmp_path / "m.toml") == metric


@pytest.mark.parametrize(
    ("resource", "moved", "found"),
    [
        ("project/fitted/s.csv", "project/fitted", "elsewhere/new/s.csv"),
        ("project/s.csv", "project", "elsewhere/new/s.csv"),
        ("project/s.csv", "project/fitted", "project/s.csv"),
    ],
    ids=["inside the folder", "moves with it", "stays behind"],
)
def test_resources_are_found_after_a_move(tmp_path, write, resource, moved, found):
    metric = load_metric(f"atec:synsets={write(resource, ['1%n,cat,feline'])}")
    save_fitted(tmp_path / "project/fitted/m.toml", metric, {})
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / moved).rename(tmp_path / "elsewhere/new")
    assert (tmp_path / found).samefile(load_fitted(next(tmp_path.rglob("m.toml"))).synsets)


def test_a_changed_or_lost_resource_is_reported(tmp_path, write, caplog):
    synsets = write("s.csv", ["1%n,cat,feline"])
    save_fitted(tmp_path / "m.toml", load_metric(f"atec:synsets={synsets}"), {})
    write("s.csv", ["1%n,dog,hound,cur"])
    load_fitted(tmp_path / "m.toml")
    assert "s.csv has changed since" in caplog.text
    synsets.unlink()
    with pytest.raises(InputError, match=r"cannot find .*s\.csv"):
        load_fitted(tmp_path / "m.toml")


def test_a_users_class_is_named_by_its_module(tmp_path, write, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write("own_chrf.py", ["from mttune.metrics.chrf import Chrf", "class Own(Chrf): pass"])
    metric = load_metric("own_chrf:Own:beta=1", tmp_path)
    save_fitted(tmp_path / "m.toml", metric, {})
    assert load_fitted(tmp_path / "m.toml", trust_code=True) == metric


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('metric = "chrf"', "no format version"),
        ('format = 2\nmetric = "chrf"', "upgrade mttune"),
        ("format = 1", "names no metric"),
        ('format = 1\nmetric = "chrf"\n[setting]', "did you mean 'settings'"),
        (
            'format = 1\nmetric = "chrf"\nsettings = {beta = -1}',
            r"m\.toml: chrf: beta must be at least 0",
        ),
        ('format = 1\nmetric = "blend"', r"\[\[members\]\]"),
        ('format = 1\nmetric = "blend"\nmembers = [{metric = "chrf", deviation = 0}]', "above 0"),
    ],
)
def test_bad_files_get_their_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        load_fitted(write("m.toml", text))


KEYS = st.sampled_from(
    ["metric", "members", "settings", "resources", "weight", "synsets", "digest", "also_at"]
)
LEAVES = st.sampled_from(
    ["blend", "chrf", "atec", "", "\0", "x" * 300, 1, -1.5, float("nan"), True]
)
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner), max_leaves=6
)


@given(st.sampled_from(["blend", "atec"]), st.dictionaries(KEYS, VALUES, max_size=2))
def test_fuzzed_files_give_a_metric_or_our_own_error(tmp_path, name, content):
    (tmp_path / "m.toml").write_text(tomli_w.dumps({"format": 1, "metric": name, **content}))
    with suppress(InputError):
        assert load_fitted(tmp_path / "m.toml").parameters()
