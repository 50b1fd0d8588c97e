"""The page on several results, and the stored fits and comparisons that `report` reads."""

import html
import json
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

import mttune
from mttune import InputError, write_report
from mttune.report.subjects.base import ReportOptions
from mttune.report.subjects.registry import open_subject
from mttune.report.summary_page import summary_page
from mttune.support.tables import to_json_data

STORED = Path(__file__).parent.parent / "stored"
# Model-written.
RIGHT = [f"press button {n} to start the pump" for n in range(60)]
WRONG = [f"push button {n} to start the engine" for n in range(60)]


def answer(result, **options):
    return open_subject(result, ReportOptions(**options)).answer()


def summary(*results):
    return summary_page([open_subject(result, ReportOptions()) for result in results])


def headlines(page):
    return [html.unescape(text) for text in re.findall("<strong>(.*?)</strong>", page)]


def comparison_json(write, outcomes, clusters=None, name="systems.json"):
    """Write a comparison of systems a, b, c... by a cost, in which later systems score worse."""
    systems = "abcdefgh"[: len(outcomes) + 1]
    rows = [
        {
            "system": system,
            "metric": "ter",
            "higher_is_better": False,
            "baseline_score": 50,
            "score": 10 + n if outcome == "better" else 60 + n,
            "delta": 1,
            "interval": [0, 2],
            "p_adjusted": 0.01,
            "outcome": outcome,
        }
        for n, (system, outcome) in enumerate(zip(systems[1:], outcomes, strict=True))
    ]
    content = {"baseline": "a", "verdict": "Said.", "alpha": 0.05, "comparisons": rows}
    content["signatures"] = {"ter": "ter|nrefs:1|rev:1"}
    if clusters:
        content["ranking"] = [
            {"system": system, "score": n, "cluster": cluster}
            for n, (system, cluster) in enumerate(zip(systems, clusters, strict=True))
        ]
    return write(name, json.dumps(content))


@pytest.fixture(scope="module")
def whole_page(folder, subjects):
    every_kind = [subjects[kind] for kind in ("history", "tune", "compare", "fit", "compare")]
    return write_report(every_kind, folder / "summary.html")


@pytest.mark.slow
def test_the_page_has_every_part_with_unique_ids_and_no_dead_links(whole_page, subjects):
    page = whole_page.read_text("utf-8")
    assert re.findall("<dt>(.*\\?)</dt>", page) == [
        "Which metric was used?",
        "Which system won?",
        "What did tuning save?",
        "Does the release pass?",
    ]
    assert page.count('<details class="part"') == 5
    assert page.count("<h1>") == page.count("<main") == page.count("<script>") == 1
    ids = Counter(re.findall(r' id="([^"]*)"', page))
    assert max(ids.values()) == 1
    assert set(re.findall(r'="(?:url\()?#([\w-]+)', page)) <= set(ids)
    assert "<script>window" not in page and "<img" not in page


@pytest.mark.slow
def test_each_part_has_a_list_of_its_own(visit, whole_page):
    page = visit(whole_page)
    counts = page.locator("[id$=-count]")
    before = counts.all_text_contents()
    assert len(before) == 5 and all(before)
    page.locator("[id$=-search]").nth(1).fill("#5")
    assert counts.all_text_contents() == [before[0], "1 of 60 segments", *before[2:]]
    assert page.evaluate("window.ran") is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "selector"), [((1280, 720), "header, .reasons"), ((360, 700), "header")]
)
def test_the_answers_fit_on_the_first_screen(visit, subjects, tuned, write, size, selector):
    tie = comparison_json(write, ["unclear"] * 7, [1] * 8)
    history = mttune.History(tie.with_name("h.db"))
    history.add("v1", RIGHT, RIGHT)
    history.add("v2", WRONG)
    page = visit(write_report([subjects["fit"], tie, tuned, history], tie.with_name("s.html")))
    page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
    for name in selector.split(", "):
        box = page.locator(name).first.bounding_box()
        assert box["y"] + box["height"] <= size[1]
    assert page.evaluate("document.documentElement.scrollWidth") <= size[0]


@pytest.mark.parametrize(
    ("outcomes", "clusters", "headline"),
    [
        (["worse", "worse"], [1, 2, 2], "a won: it is clearly better than the other 2 systems."),
        (["unclear", "worse"], [1, 1, 2], "No clear winner: a and b tie."),
        (["unclear"] * 5, [1] * 6, "No clear winner: a, b, c and 3 others tie."),
        # Without a ranking, each system was tested only against the baseline.
        (["better"], None, "b won: it is clearly better than a."),
        (["unclear"], None, "No clear winner: a and b tie."),
        (["worse", "worse"], None, "a won: it is clearly better than the other 2 systems."),
        (["better", "worse"], None, "No proven winner: b has the best score of 3 systems."),
    ],
)
def test_a_winner_must_beat_every_other_system(write, outcomes, clusters, headline):
    path = comparison_json(write, outcomes, clusters)
    assert answer(path).headline == headline
    assert "Said." in write_report(path).read_text("utf-8")


def test_a_winner_that_loses_on_another_metric_gets_a_caveat(write):
    path = comparison_json(write, ["better"])
    content = json.loads(path.read_text())
    content["comparisons"].append(content["comparisons"][0] | {"metric": "x", "outcome": "worse"})
    path.write_text(json.dumps(content))
    assert answer(path).caveats == ["On x, however, a is clearly better."]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", ["fit", "compare"])
def test_saved_json_gives_the_same_answer_as_the_result(subjects, write, kind, encoding):
    text = json.dumps(to_json_data(subjects[kind]), ensure_ascii=False, indent=1)
    path = write("saved.txt", text.replace("\n", "\r\n").encode(encoding))
    assert answer(path) == answer(subjects[kind])
    assert write_report(path) == path.with_suffix(".html")


def test_only_a_significant_gain_on_held_out_text_is_a_saving(tuned):
    scores = replace(tuned.held_out, start=2, tuned=1.5, delta=-0.5, percent=-25)
    run = replace(tuned, held_out=replace(scores, interval=(-0.6, -0.2)), caveats=[])
    saved = answer(run)
    assert (saved.headline, saved.tone) == ("Tuning saved 25% of the editing.", "better")
    assert "between 10% and 30%" in saved.reasons[0]

    rejected = {"improved": False, "significant": False, "deployed_params": run.start_params}
    for changes, words in [
        ({"significant": False}, "not proven"),
        (rejected, "saved nothing: what it found was rejected"),
        ({"held_out": None}, "Too little text"),
        ({"caveats": ["It is shorter."]}, "saved 25%"),
    ]:
        doubtful = answer(replace(run, **changes))
        assert words in doubtful.headline and doubtful.tone == "unclear"
        assert doubtful.caveats == changes.get("caveats", [])


@pytest.mark.slow
def test_a_release_must_pass_on_every_suite(tmp_path):
    history = mttune.History(tmp_path / "h.db")
    history.add("v1", WRONG, RIGHT)
    assert answer(history).headline == (
        "Not known: version v1 is untested, as it is the only version."
    )
    history.add("v2", RIGHT)
    assert answer(history).headline == "Yes: version v2 passes."

    history.add("v0", RIGHT, RIGHT, suite="legal")
    history.add("v1", RIGHT, suite="legal")
    assert "different versions" in answer(history).headline
    history.add("v2", WRONG, suite="legal")
    assert answer(history).headline == "No: version v2 fails on 1 of 2 test sets (legal)."
    for chosen in (answer(history, suite="default"), answer(history.log())):
        assert chosen.headline == "Partly checked: version v2 passes on test set default."


@pytest.mark.slow
def test_a_release_does_not_simply_pass_if_a_metric_is_gone(folder, subjects, tmp_path):
    mttune.fit(folder / "judgments.tsv", "chrf", tmp_path / "mine.toml", trials=2)
    history = mttune.History(tmp_path / "h.db")
    history.add("v1", WRONG, RIGHT, ["edit-cost", tmp_path / "mine.toml"])
    history.add("v2", RIGHT)
    (tmp_path / "mine.toml").unlink()
    assert answer(history.path).headline.startswith("Partly checked")


@pytest.mark.slow
def test_metrics_are_told_apart_by_their_settings_and_not_their_names(folder, subjects, tmp_path):
    def compared(metric, **options):
        return mttune.compare({"a": WRONG}, {"b": RIGHT}, [RIGHT, RIGHT], metric, **options)

    files = [tmp_path / "fitted.toml", tmp_path / "other/fitted.toml"]
    for file, beta in zip(files, (2, 3), strict=True):
        metric = f"chrf:beta={beta}"
        options = {"params": {"beta": (beta, beta)}, "trials": 2, "lang": "en"}
        mttune.fit(folder / "judgments.tsv", metric, file, **options)

    assert summary(files[0], compared(files[0]))["warning"] is None
    assert summary(files[0], compared("chrf"))["warning"] is None  # the fit changed nothing
    assert summary(files[0], compared(files[1]))["warning"].endswith(
        "fitted.toml in the fit; fitted.toml (other settings) in the comparison."
    )
    page = write_report([files[0], compared(["bleu", "chrf"])], tmp_path / "s.html")
    unused, unchecked, _ = headlines(page.read_text("utf-8"))
    assert unused.endswith("No result here used it.") and "by bleu, with no check" in unchecked

    [placed] = summary(files[0], compared("chrf", lang="de"))["answers"]["Which metric was used?"]
    assert "on English, not on German" in placed.answer.caveats[0]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("format-1/fitted.toml", "(fitted edit-cost + amfm) agrees moderately with people (0.49)"),
        ("release-0.2/timed.toml", "has no record of how well it agrees"),
    ],
)
def test_the_fitted_files_of_older_releases_have_a_page(tmp_path, name, words):
    assert words in write_report(STORED / name, tmp_path / "p.html").read_text("utf-8")


def test_an_automatic_setting_does_not_make_another_metric():
    path = STORED / "release-0.2/timed.toml"  # its tokeniser is "auto"
    assert summary(path, mttune.compare(WRONG, RIGHT, RIGHT, path, trials=100))["warning"] is None


@pytest.mark.parametrize(
    "metric", ['"marker:Mine"', '"external"\n[settings]\nfunction = "marker:score"']
)
def test_a_fitted_files_page_runs_none_of_its_code(write, tmp_path, monkeypatch, metric):
    monkeypatch.chdir(tmp_path)
    write("marker.py", "open('ran', 'w').close()")
    path = write("theirs.toml", f"format = 1\nmetric = {metric}\n")
    assert "marker:" in write_report(path, trust_code=True).read_text("utf-8")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("old.html", "<!DOCTYPE html>", "this is a web page.*A report takes"),
        ("config.toml", 'metric = "chrf"', "A report takes a fitted metric"),
        ("notes.txt", "", "A report takes"),
        ("picture.png", b"\x89PNG\0\xff\xfe\0", "A report takes"),
        ("score.json", '{"systems": []}', "A report takes"),
        ("list.json", "[1]", "A report takes"),
        ("empty.json", "", "is empty"),
        ("cut.json", '{\n"comparisons": [', "line 3: not valid JSON"),
        ("odd.json", '{"comparisons": 3}', "damaged at baseline"),
        ("later.toml", 'format = 9\nmetric = "chrf"', "upgrade mttune"),
        ("odd.toml", "format = 1\nmetric = 3", "damaged at metric"),
    ],
)
def test_other_files_get_a_message_and_are_left_alone(write, name, content, message):
    path = write(name, content)
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        write_report([path, path], path.with_name("out.html"))
    assert path.read_bytes() == before


def test_the_command_takes_several_results_and_overwrites_none(cli, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = [
        comparison_json(write, ["better"]),
        write("mine.toml", 'format = 1\nmetric = "chrf"\n'),
    ]
    assert cli("report", *inputs).out == "summary.html\n"
    assert "b won: it is clearly better than a." in headlines(Path("summary.html").read_text())
    for path in inputs:
        assert "is also an input" in cli("report", *inputs, "-o", path, "--overwrite").err
    with pytest.raises(InputError, match="at least one"):
        write_report([])
