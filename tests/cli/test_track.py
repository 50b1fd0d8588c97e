import csv
import gzip
import io
import unicodedata
from pathlib import Path
from xml.etree import ElementTree

import pytest

REFERENCES = [f"le café numéro {n} est prêt" for n in range(30)]
POOR = [f"le thé numéro {n} est prêt" for n in range(30)]


@pytest.fixture(autouse=True)
def files(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("ref", REFERENCES)
    write("good", REFERENCES)
    write("poor", POOR)


@pytest.fixture
def two_versions(cli):
    assert (
        cli(
            "track",
            "add",
            "v1",
            "good",
            "-r",
            "ref",
            "-m",
            "edit-cost",
            "-m",
            "bleu",
            "--notes",
            "=1+1",
        ).code
        == 0
    )
    assert cli("track", "add", "v2", "poor", "--json").json["scores"]["edit-cost"] == pytest.approx(
        5 / 6
    )


def test_compare_in_every_format(cli):
    command = ["compare", "good", "poor", "-r", "ref"]
    (each,) = cli(*command, "--json", "--report", "c.html", "--independent-segments").json[
        "comparisons"
    ]
    assert (each["system"], each["metric"], each["p_value"]) == ("poor", "edit-cost", 1 / 10_001)
    assert [each["delta"], *each["interval"]] == pytest.approx([5 / 6] * 3)
    assert "poor is worse than good" in Path("c.html").read_text("utf-8")
    table = cli(*command)
    assert (table.code, table.out.splitlines()[0]) == (
        0,
        "poor is worse than good on edit-cost (+0.833 keystrokes a word).",
    )
    assert f"    + {POOR[0]}" in table.out
    assert (
        float(next(csv.DictReader(io.StringIO(cli(*command, "--format", "csv").out)))["delta"])
        == each["delta"]
    )
    assert (
        "| good | poor | edit-cost | 0.0000 | 0.8333 | +0.8333 |"
        in cli(*command, "--format", "markdown").out
    )
    assert "good & poor & edit-cost & $0.0000$" in cli(*command, "--format", "latex").out


def test_the_gate_exits_1_and_still_writes_its_files(cli, two_versions):
    outcome = cli("track", "check", "--junit", "ci/gate.xml", "--markdown", "ci/gate.md")
    assert (outcome.code, outcome.out[:8]) == (1, "v2 fails")
    assert ElementTree.parse("ci/gate.xml").getroot().get("failures") == "2"
    assert "| FAIL | overall | bleu | v1 |" in Path("ci/gate.md").read_text("utf-8")
    assert cli("track", "check", "--json").json["passed"] is False
    assert cli("track", "accept", "v1").code == cli("track", "check", "v1").code == 0


@pytest.mark.parametrize(
    ("tolerances", "code"),
    [
        (["100"], 0),
        (["1"], 1),
        (["edit-cost=1", "bleu=100"], 0),
        (["1,5"], 2),
        (["1", "bleu=2"], 2),
        (["ter=1"], 2),
    ],
)
def test_tolerances(cli, two_versions, tolerances, code):
    assert cli("track", "check", *(f"--tolerance={each}" for each in tolerances)).code == code


def test_flip_flops_are_printed(cli, write):
    write("fixed", REFERENCES[:1] + POOR[1:])
    for version, output in enumerate(["poor", "fixed", "poor"], 1):
        cli("track", "add", f"v{version}", output, "-r", "ref")
    outcome = cli("track", "check")
    assert outcome.code == 0
    assert (
        f"segment 1 (edit-cost)\n  v1 (0.8333): {POOR[0]}\n  v2 (0.0000): {REFERENCES[0]}"
        in outcome.out
    )
    assert cli("track", "check", "--fail-on-flip-flops").code == 1


def test_log_pin_diff_export_and_report(cli, two_versions):
    assert cli("track", "pin").code == 2
    assert cli("track", "pin", "v1").code == 0
    assert "v1 (pinned)" in cli("track", "log").out
    cli("track", "pin", "--clear")
    log = cli("track", "log", "-m", "chrf", "--json").json
    assert (log["pinned"], log["versions"][0]["scores"]) == (None, {"chrf": 100})
    assert cli("track", "diff", "v2", "v1").out.startswith(
        "v1 is better than v2 on edit-cost (100% less editing) and bleu (86%"
    )
    cli("track", "export", "out")
    assert (
        Path("out/scores.csv").read_text("utf-8-sig") == cli("track", "log", "--format", "csv").out
    )
    assert '"\'=1+1"' in Path("out/scores.csv").read_text("utf-8")
    assert cli("report", "mttune.db").out == "mttune.html\n"
    assert cli("report", "mttune.db", "--suite", "default", "-o", "h.html", "--json").json == {
        "report": "h.html"
    }
    assert Path("h.html").read_bytes() == Path("mttune.html").read_bytes()
    assert cli("report", "mttune.db", "--suite", "default", "-o", "mttune.db").code == 2


def test_references_saved_another_way_are_the_same_test_set(cli, write, two_versions):
    write(
        "réf 2",
        gzip.compress(unicodedata.normalize("NFD", "\r\n".join(REFERENCES)).encode("utf-16")),
    )
    outcome = cli("track", "add", "v3", "good", "-r", "réf 2")
    assert (outcome.code, outcome.err) == (0, "")


def test_a_config_translates_the_suites_sources_with_the_given_parameters(cli, write):
    write(
        "tracked_engine.py",
        "def translate(sources, drink):\n    return [s.replace('thé', drink) for s in sources]",
    )
    write("best.toml", '[params]\ndrink = "café"\n')
    system = '[system]\nkind = "python"\nfunction = "tracked_engine:translate"\n'
    write("engine.toml", f'{system}[params]\ndrink = ["lait", "café"]\n')
    first = cli("track", "add", "v1", "engine.toml", "-r", "ref", "-s", "poor", "--json").json
    second = cli("track", "add", "v2", "engine.toml", "--params", "best.toml", "--json").json
    assert (first["params"], second["params"]) == ({"drink": "lait"}, {"drink": "café"})
    assert first["scores"]["edit-cost"] > second["scores"]["edit-cost"] == 0


def test_an_nbest_config_reranks_its_own_lists(cli, write):
    write("lists", [f"{n} ||| {text} ||| lm= -1 ||| -1" for n, text in enumerate(REFERENCES)])
    write("rerank.toml", '[tune]\nnbest = "lists"\nreferences = "ref"\n')
    assert cli("track", "add", "v1", "rerank.toml", "-r", "ref", "-s", "poor", "--json").json[
        "scores"
    ] == {"edit-cost": 0}


def test_a_gain_has_no_p_value_of_a_loss(cli):
    cli("track", "add", "v1", "poor", "-r", "ref")
    cli("track", "add", "v2", "good")
    printed = cli("track", "check", "--junit", "gate.xml", "--markdown", "gate.md").out
    for text in (printed, Path("gate.xml").read_text(), Path("gate.md").read_text()):
        assert "no loss" in text and "1.0000" not in text


@pytest.mark.parametrize("command", ["compare", "adapt", "track add", "train lm"])
def test_help_shows_no_python_types(cli, command):
    text = cli(*command.split(), "--help").out
    assert "Arguments:" in text and not any(
        mark in text for mark in ("list[", "<path>", "<str>", "{")
    )
