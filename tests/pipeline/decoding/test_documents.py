"""A system that uses context gets whole documents."""

import json
from pathlib import Path

import pytest
import tomli_w

import mttune

CODE = """
import json

def translate(sources, x):
    with open("calls.jsonl", "a") as log:
        print(json.dumps(sources), file=log)
    topic = sources[0].split()[0]
    return [text.replace("it", topic) + " pad" * round(abs(x - 0.7) * 10) for text in sources]
"""


def documents(part):
    return [
        [f"{part}{n} is the topic", "it works", f"it is number {n}", "it works"] for n in range(30)
    ]


@pytest.fixture
def config(toy, write):
    write("toy_context.py", CODE)
    tables = {
        "system": {"kind": "python", "function": "toy_context:translate", "needs_documents": True}
    }
    for part in ("tune", "test"):
        rows = [(lines[0].split()[0], line) for lines in documents(part) for line in lines]
        write(f"{part}.src", [line for _, line in rows])
        write(f"{part}.ref", [line.replace("it", topic) for topic, line in rows])
        write(f"{part}.ids", [topic for topic, _ in rows])
        tables[part] = {"source": f"{part}.src", "references": f"{part}.ref", "docs": f"{part}.ids"}
    return write(
        "documents.toml",
        tomli_w.dumps(tables | {"params": {"x": {"start": 0.3, "low": 0.0, "high": 1.0}}}),
    )


def test_every_call_is_one_whole_document_and_pruning_and_the_cache_still_save(config):
    result = mttune.tune(config, "run", trials=15)
    calls = list(map(json.loads, Path("calls.jsonl").read_text().splitlines()))
    assert all(call in documents("tune") + documents("test") for call in calls)
    assert result.test.tuned == 0
    assert "pruned" in {trial.state for trial in result.trials}
    assert mttune.tune(config, "run", trials=15).decoded_segments == 0


def test_translate_and_track_add_keep_documents_apart(config, cli, write):
    best, expected = write("best.toml", "[params]\nx = 0.7"), Path("test.ref").read_text()
    assert mttune.translate(config, params=best).translations == expected.splitlines()
    assert (
        cli("translate", config, "--params", best, "-s", "test.src", "--docs", "test.ids").out
        == expected
    )
    test_set = ["-r", "test.ref", "-s", "test.src", "--docs", "test.ids"]
    assert cli("track", "add", "v", config, "--params", best, *test_set, "--json").json[
        "scores"
    ] == {"edit-cost": 0}
    assert "all the text is taken as one" in cli("translate", config, "-s", "test.src").err
