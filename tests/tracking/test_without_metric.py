"""A suite of sources alone, which has no metric and is gated by the QA checks."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from mttune.errors import InputError
from tests.tracking.catalogue import REFERENCES, SOURCES, add_releases, found, with_faults


def add_outputs(history, *outputs):
    return add_releases(history, *outputs, references=None, lang="de")


def test_a_version_with_a_baseline_is_tested_by_the_qa_checks(history):
    reworded = ["Hallo, {name}.", *REFERENCES[1:]]
    add_outputs(history, REFERENCES, reworded, with_faults("number"), with_faults("number"))
    first, good, bad, again = (history.check(f"v{number}") for number in range(1, 5))
    assert not first.tested and not first.passed
    assert good.tested and good.passed and good.checks == []
    assert "from v1 was found. Only the QA checks were run" in good.verdict
    assert bad.tested and not bad.passed and found(bad) == [(2, "number")]
    assert [error.baseline for error in again.violations] == ["v2"]
    assert found(history.check(against="best")) == [(2, "number")]
    assert history.check(against="v3").passed


def test_without_the_qa_checks_nothing_is_tested(history):
    result = add_outputs(history, REFERENCES, REFERENCES).check(qa=False)
    assert not result.tested and not result.passed
    assert "has no metric, and the QA checks were turned off" in result.verdict


def test_a_metric_that_needs_references_is_refused(history):
    with pytest.raises(InputError, match="chrf needs references"):
        history.add("v1", REFERENCES, metrics="chrf", sources=SOURCES)
    with pytest.raises(InputError, match="chrf needs references"):
        add_outputs(history, REFERENCES, REFERENCES).check(metrics="chrf")


def test_later_references_bring_the_default_metric(history):
    add_outputs(history, with_faults("number"))
    history.add("v2", REFERENCES, REFERENCES)
    first, second = (version.scores["edit-cost"] for version in history.log().versions)
    assert first > second == 0
    assert [check.metric for check in history.check().checks] == ["edit-cost"]


def test_shifted_output_is_named(history):
    shifted = [*REFERENCES[:3], *REFERENCES[4:], "Ende."]
    assert "shifted from line 4 on" in add_outputs(history, REFERENCES, shifted).check().verdict


def test_every_command_works_or_says_why_not(cli, history):
    for name, lines in [("en", SOURCES), ("v1", REFERENCES), ("v2", with_faults("markup"))]:
        Path(f"{name}.txt").write_text("\n".join(lines), encoding="utf-8")
    added = cli("track", "add", "v1", "v1.txt", "-s", "en.txt")
    assert added.code == 0 and "no metric" in added.out and "give references (-r)" in added.err
    assert cli("track", "add", "v2", "v2.txt").code == 0

    checked = cli("track", "check", "--junit", "gate.xml", "--markdown", "gate.md")
    assert checked.code == 1 and "[markup]" in checked.out
    failures = ElementTree.parse("gate.xml").findall(".//testcase[failure]")
    assert [case.get("name") for case in failures] == ["qa: markup"]
    assert "New errors (1)" in Path("gate.md").read_text(encoding="utf-8")
    assert cli("track", "check", "--json").json["tested"]

    assert "v2" in cli("track", "log").out
    assert cli("track", "export", "copy").code == 0
    assert len(json.loads(Path("copy/history.json").read_bytes())["versions"]) == 2
    assert "has no metric to compare by" in cli("track", "diff", "v1", "v2").err
    assert cli("report", "mttune.db").code == 0
    assert "New errors in" in Path("mttune.html").read_text(encoding="utf-8")
