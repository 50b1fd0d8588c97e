import re
from dataclasses import replace
from pathlib import Path

import pytest

import mttune
from mttune import InputError, write_report
from mttune.fitting.result import HeldOutRows
from mttune.metrics.edit_cost import Edit
from mttune.report.breakdowns import common_edits, group_scores
from mttune.report.fit_page import fit_page
from mttune.report.history_page import history_page
from mttune.tracking.gate.options import GateOptions


@pytest.mark.parametrize(
    ("kind", "headings"),
    [
        (
            "tune",
            [
                "Baseline, tuned and oracle",
                "Progress",
                "Parameters",
                "Edits left to make",
                "Pareto front",
            ],
        ),
        (
            "fit",
            ["Metric against human score", "Weights against their defaults", "Worst disagreements"],
        ),
        ("compare", ["By length", "What post-editors change most", "Segments"]),
        (
            "history",
            ["Trend", "Fixed, then broken again", "Versions", "By length and domain", "Segments"],
        ),
    ],
)
def test_a_page_has_its_sections_escapes_text_and_links_to_nothing(reports, kind, headings):
    html = reports[kind].read_text("utf-8")
    assert set(headings) <= set(re.findall("<h2>(.*?)</h2>", html))
    assert "<script>window" not in html
    assert "<img" not in html
    assert not re.search(r'https?:|href="(?!#|data:,)', html)


def test_default_places(subjects, tuned, history, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert write_report(str(tuned.folder)) == tuned.folder / "report.html"
    assert write_report(tuned, "direct.html").read_text("utf-8") == (
        tuned.folder / "report.html"
    ).read_text("utf-8")
    assert write_report(history.path) == history.path.with_suffix(".html")
    assert write_report(subjects["compare"]) == Path("compare.html")


def test_a_run_with_nothing_held_out_says_so(tuned, tmp_path):
    scores = replace(tuned.tune, oracle=None, oracle_interval=None, second_metric=None)
    bare = replace(
        tuned, held_out=None, tune=scores, trials=[], examples=[], edits={}, importance={}
    )
    assert "No text was held out" in write_report(bare, tmp_path / "bare.html").read_text("utf-8")


def test_what_cannot_be_reported(tmp_path, history):
    for subject, message in (
        (tmp_path / "nothing", "no such run folder"),
        (tmp_path, "no finished run"),
        (3, "no report"),
    ):
        with pytest.raises(InputError, match=message):
            write_report(subject)
    with pytest.raises(InputError, match="is also an input, so it is left alone"):
        write_report(history.path, history.path)


def test_scores_by_group_are_those_of_the_groups_alone():
    references = [" ".join("abcdefgh"[: 2 + n % 6]) for n in range(60)]
    changed = [f"x {text}" if n < 20 else text for n, text in enumerate(references)]
    measured = mttune.compare(
        references, changed, references, domains=["a"] * 20 + ["b"] * 40
    )._measured
    groups = group_scores(measured, [0, 0])["edit-cost"]
    untouched, harmed = (group.cells[1] for group in groups["Domain"])
    assert harmed.score == mttune.score(changed[:20], references[:20]).systems[0].scores[0].score
    assert (harmed.outcome, untouched.outcome, untouched.delta) == ("worse", "unclear", 0)
    bands = [(group.name, group.segments) for group in groups["Length"]]
    assert bands == [("2–3 tokens", 20), ("4 tokens", 10), ("5–6 tokens", 20), ("7 tokens", 10)]


def test_the_commonest_edits_are_counted_for_each_output(subjects):
    assert common_edits(subjects["compare"]._measured)[0] == (
        Edit("replace", "push", "press"),
        [56, 0, 30],
    )


def test_disagreements_are_by_rank(subjects):
    rows = HeldOutRows(list("abcd"), [()] * 4, None, [1, 2, 3, 4], [0] * 4, [900, 10, 20, 30])
    worst = fit_page(replace(subjects["fit"], rows=rows))["disagreements"][0]
    assert (worst["output"], worst["human_percentile"], worst["metric_percentile"]) == ("a", 12, 88)


def test_a_long_history_lists_its_newest_versions_and_its_baseline(tmp_path):
    history = mttune.History(tmp_path / "h.db")
    for n in range(15):
        history.add(f"v{n}", [f"a {n}"], ["a b"], commit="c0ffee")
    history.pin("v0")
    segments = history_page(history.log(), GateOptions())["segments"]
    assert [output["name"] for output in segments["outputs"]] == [
        "v0",
        *(f"v{n}" for n in range(3, 15)),
    ]
    assert segments["pair"] == [0, 12]


@pytest.mark.parametrize("lang", ["ar", None])
def test_arabic_runs_right_to_left_though_a_line_starts_with_a_latin_word(tmp_path, lang):
    texts = ["Windows 11 اضغط على زر البدء من أجل التركيب"]
    result = mttune.compare({"a": texts}, {"b": texts}, texts, sources=["Press Start"], lang=lang)
    assert (
        'data-dir="rtl" data-source-dir="auto"'
        in mttune.write_report(result, tmp_path / "r.html").read_text()
    )


def test_a_fall_in_a_cost_is_called_better(reports):
    html = reports["history"].read_text("utf-8")
    assert re.search(r'"number better" data-label="edit-cost">0.0000\s*<small>better by 1\.', html)
    assert not set("▲▼") & set(html)


def test_a_prompt_is_shown_whole_outside_the_table(tuned, tmp_path):
    old, new = (
        f"Translate the text into German, and {rest}." for rest in ("be brief", "keep every tag")
    )
    result = replace(
        tuned, start_params={"prompt": old}, params={"prompt": new}, deployed_params={"prompt": new}
    )
    html = write_report(result, tmp_path / "r.html").read_text("utf-8")
    assert re.findall(r"<(\w+)[^>]*>(Translate the[^<]*)", html) == [("p", old), ("p", new)]


def test_a_fit_that_kept_its_initial_parameters_has_one_chart(subjects):
    fit = subjects["fit"]
    kept = replace(fit, pull=None, rows=replace(fit.rows, fitted=fit.rows.start))
    moved = replace(fit, pull=0.1, rows=replace(fit.rows, fitted=fit.rows.human))
    assert [len(fit_page(each)["charts"]) for each in (kept, moved)] == [1, 2]


@pytest.mark.parametrize(
    ("improved", "first", "order"), [(True, "saved", "gain"), (False, "cost", "loss")]
)
def test_a_losing_run_lists_its_losses_first(adapted, tmp_path, improved, first, order):
    rewrites = [*adapted.adaptation.rewrites, replace(adapted.adaptation.rewrites[0], gain=-1.0)]
    result = replace(
        adapted, improved=improved, adaptation=replace(adapted.adaptation, rewrites=rewrites)
    )
    html = write_report(result, tmp_path / "r.html").read_text("utf-8")
    assert re.findall(r"<h2>Corrections that (\w+) most", html)[0] == first
    assert f'"order":"{order}"' in html
