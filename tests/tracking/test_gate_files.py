"""The gate's JUnit file and Markdown summary, as a CI server and GitHub read them."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from mttune.report.ci import junit_xml
from mttune.report.gate_markdown import markdown_summary
from mttune.tracking.gate.result import SuitesResult
from tests.tracking.catalogue import REFERENCES, SOURCES, add_releases, with_faults

GITHUB_LIMIT = 65_536
MARKUP = "<img src=x> | @team `a` [b](http://c.example) **d**\n# e &amp;"


def junit_names(result):
    root = ElementTree.fromstring(junit_xml(result).encode())
    return [
        (suite.get("name"), case.get("classname"), case.get("name"))
        for suite in root
        for case in suite
    ]


def as_html(markdown):
    html = pytest.importorskip("cmarkgfm").github_flavored_markdown_to_html(markdown)
    return ElementTree.fromstring(f"<body>{html}</body>")


def test_junit_names_are_the_same_for_every_version(history, output, references):
    rows = np.arange(120)
    outputs = [
        output(2),
        output(2 + (rows == 1)),
        output(2 + (rows == 2)),  # the first to be tested for drift
        [*output(2)[:50], *references[:12], *output(2)[62:]],
        [text.upper() for text in output(2)],
        ["", *output(2)[1:]],
    ]
    add_releases(history, *outputs, references=references, sources=None, metrics="weighted-recall")
    results = [history.check(f"v{number}") for number in range(2, 7)]
    assert [junit_names(result) for result in results] == [junit_names(results[0])] * 5

    failed = []
    for result in results:
        root = ElementTree.fromstring(junit_xml(result).encode())
        failed.append([case.get("name") for case in root.findall(".//testcase[failure]")])
    assert failed == [
        [],
        [],
        ["weighted-recall: loss in one span"],
        ["second metric"],
        ["qa: empty"],
    ]


@pytest.fixture
def failure(history):
    return add_releases(history, REFERENCES, with_faults("number")).check()


def test_the_summary_shows_an_error_with_its_source_before_and_after(failure):
    page = as_html(markdown_summary(failure))
    assert page[0].text == "Translation quality, suite default: FAILED"
    errors, scores = page.findall("table")
    row = dict(zip(errors.iter("th"), errors.iter("td"), strict=True))
    cells = {heading.text: cell.text for heading, cell in row.items()}
    assert [cells[heading] for heading in ("Segment", "Kind", "Source", "Before", "After")] == [
        "2",
        "number",
        SOURCES[1],
        REFERENCES[1],
        with_faults("number")[1],
    ]
    assert [heading.text for heading in scores.iter("th")][-2:] == ["Change", "Adjusted p"]


def with_text(result, text, error_count):
    """Return a result in which every text that comes from the user is this one."""
    error = replace(
        result.violations[0], key=text, message=text, source=text, before=text, output=text
    )
    checks = [replace(check, baseline=text, title=text) for check in result.checks]
    return replace(
        result,
        suite=text,
        version=text,
        verdict=text,
        checks=checks * error_count,
        violations=[error] * error_count,
    )


def test_the_users_text_stays_text(failure):
    result = SuitesResult.of_suites([with_text(failure, MARKUP, 2)] * 2, [])
    page = as_html(markdown_summary(result))
    tags = {element.tag for element in page.iter()}
    assert tags <= {"body", "h2", "h3", "h4", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert "@team" not in "".join(page.itertext())
    after = page.findall("table")[1].findall(".//td")[-1].text
    assert after.replace("\u2060", "") == MARKUP.replace("\n", " ")


@pytest.mark.parametrize(("suite_count", "text"), [(1, "&" * 5000), (80, "語 " * 100)])
def test_the_summary_fits_a_comment_and_keeps_the_failure(failure, suite_count, text):
    passing = replace(with_text(failure, text, 20), passed=True)
    results = [*[passing] * (suite_count - 1), with_text(failure, text, 500)]
    summary = markdown_summary(SuitesResult.of_suites(results, []))
    assert len(summary) < GITHUB_LIMIT
    assert (
        summary.startswith("## Translation quality: FAILED") and "#### New errors (500)" in summary
    )
