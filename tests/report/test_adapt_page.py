"""What the person who pays reads."""

import csv
import re
import shutil
from dataclasses import replace
from datetime import date, timedelta

import pytest

import mttune
from mttune.report.adapt_page import adaptation_sections


@pytest.fixture(scope="module")
def timed(post_edits, folder, attack):
    """Reading takes a second a word, and a keystroke 0.4 seconds."""
    rows = post_edits[:100]
    with (folder / "job.csv").open("w", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(
            ["Source (en)", "MT (de)", "Post-edit (de)", "Doc", "Engine", "Date", "Time spent"]
        )
        for n, (source, raw, edited) in enumerate(rows):
            typed, spelled = (
                mttune.score([text], [edited]).systems[0].scores[0] for text in (raw, "")
            )
            seconds = spelled.details["insertions"] + 0.4 * typed.details["total_cost"]
            writer.writerow(
                [
                    source,
                    raw,
                    edited,
                    f"={attack}{n // 5}",
                    "one",
                    date(2024, 1, 1) + timedelta(n),
                    seconds,
                ]
            )
    return mttune.adapt(folder / "job.csv", folder / "timed")


def test_bands_are_of_the_held_out_text(adapted, post_edits):
    sources, raw, edits = zip(*post_edits[200:], strict=True)
    outputs = {
        "raw": raw,
        "corrected": mttune.apply(adapted.folder, mt=list(raw), sources=sources).translations,
    }
    assert (
        adapted.adaptation.bands
        == mttune.score(outputs, list(edits), sources=sources, bands=True).bands
    )
    before, after = adapted.adaptation.bands
    assert before.words["100"] < after.words["100"]


def test_hours_leave_out_the_time_spent_reading(timed):
    assert timed.adaptation.pace == pytest.approx(0.4, rel=0.03)
    assert timed.adaptation.hours_saved == pytest.approx(
        -timed.held_out.delta * 0.4 * 10_000 / 3600, rel=0.03
    )


def test_the_page_opens_with_what_a_payer_needs(visit, timed, attack):
    page = visit(mttune.write_report(timed.folder))
    saving = f"{-timed.held_out.percent:.1f}%"
    assert (
        page.inner_text("h1")
        == f"Corrections learned from your post-edits cut editing by {saving} on unseen text."
    )
    for fact in ("job.csv", "from en into de", "2024-01-01 to 2024-04-09", "mttune apply"):
        assert fact in page.inner_text(".facts")
    for part in ("Hours saved", "Job by job", "Segment by segment", "By document", "By engine"):
        assert part in page.inner_text("main")
    assert (
        page.locator(".example:visible ins").count()
        and page.locator("#list article:visible").count() == 0
    )
    with page.expect_download() as download:
        page.click("a[download]")
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert [int(row["100"]) for row in rows] == [row.words["100"] for row in timed.adaptation.bands]
    assert rows[2]["name"].startswith(f"'={attack}") and page.evaluate("window.ran") is None
    page.set_viewport_size({"width": 360, "height": 700})
    page.click("text=By document")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("kind", ["adapt", "tune"])
@pytest.mark.slow
def test_no_tile_says_better_within_the_noise(adapted, tuned, tmp_path, kind):
    result = adapted if kind == "adapt" else tuned
    noisy = replace(
        result, significant=False, held_out=replace(result.held_out, interval=(-9.0, 0.1))
    )
    for each, wanted in [(result, True), (noisy, False)]:
        page = mttune.write_report(each, tmp_path / "r.html").read_text("utf-8")
        tiles = re.findall('<dl class="cards">.*?</dl>', page, re.DOTALL)[0]
        assert ("better" in tiles, "within the noise" in tiles) == (wanted, not wanted)


def test_a_curve_takes_three_points(adapted):
    runs = [replace(adapted.adaptation, curve=adapted.adaptation.curve[:1] * n) for n in (2, 3)]
    assert [bool(adaptation_sections(adapted, each)["curve_chart"]) for each in runs] == [
        False,
        True,
    ]


def test_an_unfinished_run_names_its_own_command(adapted, tmp_path):
    (tmp_path / "run.json").write_bytes((adapted.folder / "run.json").read_bytes())
    with pytest.raises(mttune.InputError, match="mttune adapt makes or resumes"):
        mttune.write_report(tmp_path)


@pytest.mark.slow
def test_learn_keeps_the_pace_and_the_bands(timed, post_edits, tmp_path):
    run = shutil.copytree(timed.folder, tmp_path / "run")
    learned = mttune.learn(
        run,
        [dict(zip(["source", "mt", "post-edit"], row, strict=True)) for row in post_edits[100:130]],
    )
    assert learned.adaptation.pace == timed.adaptation.pace and learned.adaptation.hours_saved > 0
    page = mttune.write_report(run).read_text("utf-8")
    assert "130 segments, gathered in this run" in page and "By document" in page


@pytest.mark.slow
def test_each_of_several_engines_has_its_bands(post_edits, tmp_path):
    sources, raw, edits = map(list, zip(*post_edits[:80], strict=True))
    outputs = {"fair": raw, "silent": ["?"] * 80}
    bands = mttune.adapt(
        None, tmp_path, mt=outputs, references=edits, sources=sources
    ).adaptation.bands
    fair, silent = (row.words for row in bands if row.by == "engine")
    assert fair == bands[0].words and silent["below 50"] == sum(fair.values())
