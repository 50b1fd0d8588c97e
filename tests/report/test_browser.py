import re
from dataclasses import dataclass

import numpy as np
import pytest

import mttune


def texts(page, selector):
    return page.locator(selector).all_text_contents()


@pytest.mark.parametrize("kind", ["compare", "history", "tune", "fit"])
@pytest.mark.slow
def test_each_report_opens_with_its_verdict_searches_and_fits_a_phone(
    visit, reports, subjects, attack, kind
):
    page = visit(reports[kind])
    assert texts(page, "h1") == [
        (subjects[kind].check() if kind == "history" else subjects[kind]).verdict
    ]
    assert page.locator("svg").count() >= 1

    page.fill("#search", "no such words")
    assert page.locator("#list article:visible").count() == 0
    page.fill("#search", "<SCRIPT>")
    assert attack in page.locator("#list article:visible").first.inner_text()
    assert page.evaluate("window.ran") is None
    assert page.locator("img").count() == 0

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    cells = page.locator("td:visible", has_text=re.compile(r"\d to [-+]?\d")).all()
    assert cells or kind == "fit"
    assert all((box := cell.bounding_box())["x"] + box["width"] <= 360 for cell in cells)


@pytest.mark.parametrize(
    ("words", "removed", "added", "direction"),
    [
        ("#5", ["push", "engine"], ["press", "pump"], "ltr"),
        ("बिजली", ["बटन"], ["तार"], "ltr"),
        ("电源", ["打开"], ["关闭"], "ltr"),
        ("الكهرباء", ["توصيل"], ["فصل"], "rtl"),
    ],
)
@pytest.mark.slow
def test_differences_are_whole_words_in_every_script(
    visit, reports, words, removed, added, direction
):
    page = visit(reports["compare"])
    page.fill("#search", words)
    assert texts(page, "#count") == ["1 of 60 segments"]
    assert (texts(page, "#list del"), texts(page, "#list ins")) == (removed, added)
    assert (
        page.locator("#list p").last.evaluate("line => getComputedStyle(line).direction")
        == direction
    )


@pytest.mark.slow
def test_the_lists_controls(visit, reports):
    page = visit(reports["history"])
    assert "worse by" in texts(page, "#list h3")[0]
    page.select_option("#order", "flip-flops")
    assert texts(page, "#count") == ["30 of 60 segments"]
    page.click("#more")
    assert page.locator("#list article").count() == 30
    assert page.locator("#more").is_hidden()

    page.select_option("#order", "number")
    page.select_option("#old", label="旧版")
    page.select_option("#marks", "reference")
    page.fill("#search", "#60")
    assert "better by" in texts(page, "#list h3")[0]
    assert texts(page, "#list del, #list ins") == ["push", "press", "engine", "pump"]
    assert texts(page, "#list p")[-1] == "press button 55 to start the pump"


@pytest.mark.slow
def test_a_history_of_one_empty_segment(visit, tmp_path):
    history = mttune.History(tmp_path / "h.db")
    history.add("v1", [""], [""])
    assert texts(visit(mttune.write_report(history)), "#count") == ["1 of 1 segments"]


@pytest.mark.slow
def test_a_comparison_without_references(visit, tmp_path):
    @dataclass(frozen=True)
    class Length(mttune.Metric):
        name, needs = "length", frozenset({"sources"})

        def evidence(self, corpus, hypotheses, segments):
            return np.array([[len(text)] for text in hypotheses], float)

        def statistics(self, evidence):
            return evidence

        def score(self, totals):
            return totals[..., 0]

    result = mttune.compare(["a b"], ["a cc"], None, Length(), sources=["quelle"])
    page = visit(mttune.write_report(result, tmp_path / "c.html"))
    assert texts(page, "#list p") == ["quelle", "a b", "a cc"]
    assert page.locator("#marks").is_hidden()


@pytest.mark.slow
def test_eleven_systems_on_3004_segments_take_under_10_mb(visit, data, tmp_path):
    wmt = data / "systems/wmt17-de-en"
    baseline, *systems = sorted(wmt.glob("*.txt"))
    result = mttune.compare(baseline, systems, wmt / "reference.ref", ["bleu", "chrf"], trials=1000)
    path = mttune.write_report(result, tmp_path / "large.html")
    assert path.stat().st_size < 10_000_000
    page = visit(path)
    assert (texts(page, "#count"), page.locator("#new option").count()) == (
        ["3,004 of 3,004 segments"],
        11,
    )
