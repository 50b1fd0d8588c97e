"""Checking several suites in one call."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from mttune import InputError
from tests.tracking.catalogue import REFERENCES, add_releases, with_faults


@pytest.fixture
def suites(history):
    """A history in which the second of three suites fails."""
    add_releases(history, REFERENCES, REFERENCES, suite="default")
    add_releases(history, REFERENCES, with_faults("number"), suite="drugs")
    return add_releases(history, REFERENCES, REFERENCES, suite="shop", metrics="bleu")


@pytest.mark.parametrize(
    ("arguments", "checked"),
    [
        ([], ["default", "drugs", "shop"]),
        (["v2"], ["default", "drugs", "shop"]),
        (["--all"], ["default", "drugs", "shop"]),
        (["--suite", "drugs", "--suite", "shop"], ["drugs", "shop"]),
        (["--suite", "shop", "--suite", "drugs", "--suite", "shop"], ["shop", "drugs"]),
    ],
)
def test_one_failing_suite_fails_the_call(suites, cli, arguments, checked):
    outcome = cli("track", "check", *arguments, "--json", "--junit", "gate.xml")
    result = outcome.json
    assert (outcome.code, result["passed"]) == (1, False)
    assert [(suite["suite"], suite["passed"]) for suite in result["suites"]] == [
        (name, name != "drugs") for name in checked
    ]
    assert [(error["suite"], error["segment"]) for error in result["violations"]] == [("drugs", 2)]
    root = ElementTree.parse("gate.xml").getroot()
    assert [suite.get("name") for suite in root] == [f"mttune {name}" for name in checked]
    assert root.get("failures") == "1"


def test_one_named_suite_keeps_its_shape(suites, cli):
    result = cli("track", "check", "--suite", "shop", "--json").json
    assert (result["suite"], result["passed"], result["violations"]) == ("shop", True, [])


def test_text_and_markdown_begin_with_the_result_of_all(suites, cli):
    printed = cli("track", "check", "--markdown", "gate.md").out
    assert printed.startswith("1 of 3 suites does not pass: drugs.\n")
    summary = Path("gate.md").read_text("utf-8")
    assert summary.startswith("## Translation quality: FAILED")
    assert summary.index("Suite drugs") < summary.index("Suite default")


def test_in_python_a_bare_check_cannot_miss_a_failing_suite(suites):
    assert (suites.check().suite, suites.check().passed) == ("drugs", False)
    assert suites.check(allow={"number": 1}).suite == "default"
    result = suites.check_suites(suites=["default", "shop"])
    assert (result.passed, result.verdict) == (True, "Both suites pass.")
    assert list(result.to_frame()["suite"]) == ["default", "shop"]


def test_a_suite_that_lacks_the_version_is_named(suites, cli):
    suites.add("v3", REFERENCES, suite="default")
    assert "no version v3 to check in drugs and shop" in cli("track", "check", "v3").out
    refused = cli("track", "check", "v3", "--all")
    assert refused.code == 2 and "suite 'drugs': unknown version 'v3'" in refused.err
    assert "end in different versions: v3 and v2" in suites.check_suites().verdict


def test_a_tolerance_may_name_the_metric_of_any_suite(suites):
    assert suites.check_suites(tolerance={"bleu": 1}, allow={"number": 1}).passed
    with pytest.raises(InputError, match="unknown metric in the tolerance 'ter'"):
        suites.check_suites(tolerance={"ter": 1})
