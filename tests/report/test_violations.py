import json
from dataclasses import replace
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import mttune
from mttune.qa_checks.located import LocatedViolation
from mttune.report.formats import printable_line
from mttune.report.junit import junit_document
from mttune.report.violations import (
    excerpt,
    github_annotations,
    junit_cases,
    markdown_violations,
    most_important,
)
from mttune.support.tables import to_json_data

MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
marked_up = st.text(st.sampled_from(list("a0A :,%<>&\"'\\|`*_[]#\n\r\0\x1b")), max_size=12)
ERROR = LocatedViolation(1, "markup", "error", "lost", source="a", output="b", system="de.txt")


@given(marked_up)
def test_markdown_keeps_each_text_in_its_cell(text):
    text = f"x{text}x"
    table = markdown_violations([replace(ERROR, message=text, source=text, output=text)])
    cells = [token.children for token in MARKDOWN.parse(table) if token.type == "inline"]
    assert [[(part.type, part.content) for part in cell] for cell in cells[-3:]] == [
        [("text", printable_line(text))]
    ] * 3


def test_markdown_fits_a_github_comment_however_much_is_escaped():
    text = "&" * 5000
    huge = replace(ERROR, message=text, source=text, output=text, key=text)
    table = markdown_violations([huge] * 1000)
    assert len(table) < 65_536
    assert table.endswith(" of 1,000.")


@given(marked_up)
def test_junit_is_valid_xml_that_holds_the_text(text):
    cases = junit_cases([replace(ERROR, output=f"x{text}x")], ["empty", "markup"], ["markup"])
    root = ElementTree.fromstring(junit_document({text: cases}))
    assert (root.get("tests"), root.get("failures")) == ("2", "1")
    assert root.find(".//failure").text.endswith(printable_line(f"x{text}x"))


@given(st.text(st.sampled_from(list("a0A25 :,%=\n\r")), min_size=1, max_size=12))
def test_an_annotation_is_one_line_that_splits_as_githubs_runner_splits_it(text):
    violation = replace(ERROR, file=f"/x{text}", line=7, output=f"x{text}x")
    (command,) = github_annotations([violation])
    assert command.splitlines() == [command]
    head, _, message = command.removeprefix("::error ").partition("::")
    pairs = [pair.split("=", 1) for pair in head.split(",")]
    assert {name: unquote(value) for name, value in pairs} == {
        "file": f"/x{text}",
        "line": "7",
        "title": "mttune qa: markup",
    }
    assert unquote(message).endswith("\noutput: " + printable_line(f"x{text}x"))


def test_a_cut_list_keeps_errors_and_rare_kinds():
    warning = replace(ERROR, severity="warning")
    rare = replace(ERROR, kind="number")
    assert most_important([warning, ERROR, ERROR, ERROR, rare], 2) == [ERROR, rare]


@given(st.integers(0, 1000), st.integers(0, 1000))
def test_an_excerpt_shows_the_span(before, after):
    shown = excerpt("a" * before + "FAULT" + "b" * after, (before, before + 5))
    assert "FAULT" in shown
    assert len(shown) <= 162


@pytest.fixture(scope="module")
def result(attack):
    """Model-written Arabic, with a changed number, a blank, and markup that must stay text."""
    sources = ["😀 Wi-Fi costs 25 dollars a month.", "Close the window first.", f"Keep {attack}"]
    output = ["Wi-Fi 😀 يكلف 52 دولارا في الشهر.", "", f"احتفظ {attack} {{extra}}"]
    return mttune.qa({attack: output}, sources, lang="ar")


def parse(path):
    html5lib = pytest.importorskip("html5lib", reason="needs the dev extra")
    parser = html5lib.HTMLParser(strict=True, namespaceHTMLElements=False)
    return parser.parse(path.read_text("utf-8"))


def test_the_page_marks_the_span_and_keeps_markup_as_text(result, attack, tmp_path):
    page = parse(mttune.write_report(result, tmp_path / "qa.html"))
    number = page.find(".//article[@data-kind='number']")
    assert [mark.text for mark in number.iter("mark")] == ["25", "52"]
    assert [text.get("dir") for text in number.iter("p")] == ["auto", "rtl"]
    assert any(attack in "".join(text.itertext()) for text in page.iter("p"))
    assert (len(list(page.iter("script"))), page.find(".//img")) == (1, None)


@pytest.mark.slow
def test_markup_keeps_its_direction_in_arabic(tmp_path):
    output = "لديك %1$s رسالة من <b>المدير</b>"
    result = mttune.qa([output], ["You have %2$s messages from <b>the boss</b>"], lang="ar")
    page = parse(mttune.write_report(result, tmp_path / "qa.html"))
    text = page.find(".//p[@dir='rtl']")
    assert [element.text for element in text.iter("bdi")] == ["%1$s", "<b>", "</b>"]
    assert "".join(text.itertext()) == output


def test_saved_json_gives_the_same_page_and_joins_a_summary(result, tmp_path):
    saved = tmp_path / "saved.json"
    saved.write_text(json.dumps(to_json_data(result)))
    direct = mttune.write_report(result, tmp_path / "direct.html")
    assert mttune.write_report(saved).read_text() == direct.read_text()

    comparison = mttune.compare(["push it"], ["press it"], ["press it"])
    for subjects, questions in [([result, saved], 1), ([comparison, saved], 3)]:
        page = parse(mttune.write_report(subjects, tmp_path / "summary.html"))
        asked = [question.text for question in page.findall(".//dl[@class='answers']/dt")]
        assert (len(asked), asked[-1]) == (questions, "Are any translations broken?")
        assert "different metrics" not in "".join(page.itertext())


def test_the_page_of_100_000_long_violations_stays_small(result, tmp_path):
    long = replace(ERROR, source="word " * 2000, output="Wort " * 2000)
    many = replace(result, violations=[long] * 99_999 + [replace(ERROR, kind="number")])
    page = mttune.write_report(many, tmp_path / "qa.html").read_text()
    assert len(page) < 5_000_000
    assert 'data-kind="number"' in page
    assert "lists 2,000 of 100,000" in page


@pytest.mark.slow
def test_the_page_filters_and_fits_a_phone(visit, result, tmp_path):
    doubtful = replace(ERROR, severity="warning", output="x" * 500)
    shown = replace(result, violations=[*result.violations, doubtful])
    page = visit(mttune.write_report(shown, tmp_path / "qa.html"))
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("window.ran") is None

    def visible():
        entries = page.locator("#list article:visible").all()
        return [
            (one.get_attribute("data-kind"), one.get_attribute("data-status")) for one in entries
        ]

    page.select_option("#filter-kind", "markup")
    assert set(visible()) == {("markup", "error"), ("markup", "warning")}
    page.select_option("#filter-status", "error")
    assert set(visible()) == {("markup", "error")}
    page.select_option("#filter-kind", "")
    page.fill("#search", "segment 2")
    assert visible() == [("empty", "error")]
    assert page.inner_text("#count") == f"1 of {len(shown.violations)} violations"
