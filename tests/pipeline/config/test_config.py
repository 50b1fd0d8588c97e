import pytest
from hypothesis import given
from hypothesis import strategies as st

import mttune
from mttune.pipeline.config.reading import load_config
from mttune.pipeline.config.templates import KINDS

CONFIG = """metric = "chrf"

[tune]
source = "tune.txt"
references = ["tune.txt"]

[system]
kind = "python"
function = "toy_decoder:translate"

[params]
x = { start = 0.3, low = 0.0, high = 1.0 }

[search]
trials = 2
"""


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("metric =", "metrik =", "line 1: unknown key 'metrik'; did you mean 'metric'?"),
        ('"chrf"', '"chrF2"', "line 1: unknown metric 'chrF2'; did you mean 'chrf'?"),
        (
            "references",
            "reference",
            "line 5: unknown [tune] key 'reference'; did you mean 'references'?",
        ),
        ("[search]", "[serach]", "line 14: unknown key 'serach'; did you mean 'search'?"),
        (
            "trials = 2",
            "trails = 2",
            "line 15: unknown [search] key 'trails'; did you mean 'trials'?",
        ),
        (
            "trials = 2",
            'trials = "many"',
            "line 15: search.trials should be a whole number, not 'many'",
        ),
        ("trials = 2", "trials = 0", "line 15: search.trials should be greater than or equal to 1"),
        ("trials = 2", "seed = 2", "line 15: seed belongs above the first [table]"),
        (
            "trials = 2",
            'optimizer = "mret"',
            "line 15: unknown optimizer 'mret'; did you mean 'mert'?",
        ),
        ("trials = 2", 'optimizer = "mert"', "line 15: mert needs n-best lists"),
        ('"python"', '"pyton"', "line 8: unknown system kind 'pyton'; did you mean 'python'?"),
        (
            "function =",
            "functon =",
            "line 9: [system]: unknown setting 'functon'; did you mean 'function'?",
        ),
        ("high", "hihg", "line 12: unknown [params.x] key 'hihg'; did you mean 'high'?"),
        ("start = 0.3", "start = 3.0", "line 12: bad baseline value: x must be at most 1"),
        ("start = 0.3, ", "", "line 12: x needs a start"),
        (
            "high = 1.0",
            "high = 1.0, log = true",
            "line 12: x is searched on a log scale, so low must be above 0",
        ),
        (", high = 1.0", "", "line 12: x has no range to search"),
        ("{ start = 0.3, low = 0.0, high = 1.0 }", "0.3", "line 11: there is nothing to tune"),
        ("x = {", "y = {", "cannot be called with the sources and [params]"),
        (
            '"tune.txt"]',
            '"C:\\data\\tune.txt"]',
            "line 5: not valid TOML: Unescaped '\\' in a string; write Windows paths",
        ),
        ('"chrf"', "“chrf”", "line 1: not valid TOML: Invalid value; use straight quotes"),
    ],
)
def test_a_mistake_is_named_with_its_line(cli, toy, write, tmp_path, right, wrong, message):
    result = cli("tune", write("my.toml", CONFIG.replace(right, wrong)), "-o", "run")
    assert (result.code, result.out) == (2, "")
    assert "my.toml" in result.err
    assert message in result.err
    assert not (tmp_path / "calls.log").exists()


def test_a_config_from_windows_in_another_folder(toy, write):
    config = CONFIG.replace('"tune.txt"', "'../tune.txt'").replace("\n", "\r\n")
    assert len(mttune.tune(write("mes données/é.toml", config.encode("utf-16")), "run").trials) == 2


def test_flags_override_the_config_and_keep_their_own_paths(cli, toy, write):
    config = write("deep/my.toml", CONFIG.replace('"tune.txt"', '"../tune.txt"'))
    result = cli(
        "tune",
        config,
        "-m",
        "ter",
        "--trials",
        3,
        "--test-src",
        "test.txt",
        "--test-ref",
        "test.txt",
        "--json",
    )
    assert (result.json["metric"], len(result.json["trials"]), result.json["test"]["segments"]) == (
        "ter",
        3,
        120,
    )
    assert result.json["folder"] == "runs/my"


def test_the_resolved_config_is_the_same_run(toy):
    first = mttune.tune(toy("translate"), "run", trials=5, metric="bleu:max_ngram_order=2")
    again = mttune.tune("run/resolved.toml", "run")
    assert (again.params, again.signature, again.decoded_segments) == (
        first.params,
        first.signature,
        0,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_init_writes_a_valid_config(cli, tmp_path, kind):
    path = tmp_path / "new.toml"
    assert cli("init", kind, "-o", path).code == 0
    services = dict.fromkeys(
        ["openai", "anthropic", "deepl", "google", "azure", "libretranslate"], "http"
    )
    presets = services | {"moses": "command", "marian": "command"}
    assert load_config(path)[0].system["kind"] == presets.get(kind, kind)


VALUES = st.recursive(
    st.sampled_from(
        [0, 1, -1, 0.5, float("nan"), True, "", "x", "phrase", "command", "http", "bleu"]
    ),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(
                ["kind", "x", "start", "low", "high", "choices", "name", "command", "url"]
            ),
            inner,
        )
    ),
    max_leaves=6,
)


@given(
    st.sampled_from(["metric", "system", "params", "search", "guards", "tune", "seed", "fit"]),
    VALUES,
)
def test_any_config_runs_or_gives_our_error(toy, tmp_path_factory, key, value):
    config = {
        "tune": {"source": "tune.txt", "references": "tune.txt"},
        "system": {"kind": "python", "function": "toy_decoder:translate"},
        "params": {"x": [0.1, 0.7]},
    }
    try:
        assert mttune.tune(config | {key: value}, tmp_path_factory.mktemp("run")).trials
    except mttune.MttuneError as error:
        assert str(error)
