"""Every translation in an earlier release's cache is still used.

Release 0.3 made the runs `http` and `command`. `http-with-editions` is from after it, but from
before fingerprints went by name. The text is model-written, and the service was a mock that stood
in as the proxy, as it does here.
"""

import json
import shutil
from pathlib import Path

import pytest

import mttune
from mttune.pipeline.migration.fingerprints import earlier_fingerprint
from mttune.systems.registry import SYSTEMS
from tests.systems.http.talking import chat

STORED = Path(__file__).parents[2] / "stored" / "release-0.3-caches"
RUNS = [("http.toml", "http"), ("http.toml", "http-with-editions"), ("command.toml", "command")]


def imitate(body):
    text = body["messages"][-1]["content"].upper()
    return chat(text if len(body["messages"]) > 2 else f"not so {text}")


@pytest.fixture(autouse=True)
def stored(service, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "moved"))
    # The address is part of the fingerprint, so it cannot hold the mock's port.
    monkeypatch.setenv("http_proxy", service.url.removesuffix("/api"))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    service.answer = imitate


@pytest.mark.parametrize(("config", "run"), RUNS)
def test_a_finished_run_resumes_without_a_new_search(service, config, run, caplog):
    stored = json.loads(Path(run, "result.json").read_text())
    for _ in range(2):
        service.requests.clear()
        resumed = mttune.tune(config, run)
        assert (resumed.params, resumed.decoded_segments) == (stored["params"], 0)
        assert len(service.requests) <= 3
    assert "afresh" not in caplog.text
    assert "made-up-key" not in Path(run, "resolved.toml").read_text()


@pytest.mark.parametrize("run", ["http", "http-with-editions"])
def test_translate_uses_the_cache_of_a_run_that_was_never_resumed(service, run):
    for params, output in [("best.toml", "test.start.hyp"), ("rejected.toml", "test.hyp")]:
        result = mttune.translate("http.toml", params=Path(run, params))
        assert (result.translations, result.usage.requests) == (
            Path(run, output).read_text().splitlines(),
            0,
        )


@pytest.mark.parametrize("run", ["http", "http-with-editions"])
def test_a_new_run_finds_it_as_a_shared_cache(run):
    Path("http.toml").write_text(
        Path("http.toml").read_text() + f'[search]\ncache = "{run}/cache.db"\n'
    )
    assert mttune.tune("http.toml", "new").usage.requests == 0


# Each value is what release 0.3's own `fingerprint` returned.
@pytest.mark.parametrize(
    ("kind", "settings", "fingerprint"),
    [
        ("ctranslate2", {}, "cc4c548fe0b6"),
        (
            "ctranslate2",
            {
                "prefix": "p",
                "tokens": "char",
                "nbest_size": 3,
                "source_prefix": ["a"],
                "device": "auto",
            },
            "4657d2c95eef",
        ),
        (
            "command",
            {
                "command": ["x"],
                "blank_lines": True,
                "nbest_output": True,
                "features": {"b": 1, "a": 2},
            },
            "b9682fd2b762",
        ),
        ("http", {"url": "u", "body": {"z": 1, "a": "{source}"}, "answer": "t"}, "346ae8e8c201"),
        ("python", {"function": "m:f"}, "321667447af7"),
    ],
)
def test_earlier_fingerprints_are_frozen(kind, settings, fingerprint):
    assert earlier_fingerprint(SYSTEMS.find(kind)(**settings)) == fingerprint
