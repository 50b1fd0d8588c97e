"""No ratio on a page or in a summary meets a zero."""

import re
from dataclasses import replace

import pytest

import mttune

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# Each makes an output from a row's number, its raw output and its post-edit.
OUTPUTS = {
    "perfect": lambda number, raw, edited: edited,
    "empty": lambda number, raw, edited: "",
    "constant": lambda number, raw, edited: "x",
    "perfect at the end": lambda number, raw, edited: raw if number < 30 else edited,
}


def assert_sound(text):
    words = re.sub(r"(?s)<(script|style)>.*?</\1>", "", text)
    assert not re.findall(r"(?i).{0,40}\b(?:nan|inf|infinity)\b.{0,40}", words)


def run(cli, *words):
    done = cli(*words)
    assert done.code in (0, 1), done.err
    assert_sound(done.out)


@pytest.fixture(params=OUTPUTS)
def texts(request, post_edits, write, tmp_path, monkeypatch):
    """Write a source, a reference, a degenerate output and an ordinary one."""
    monkeypatch.chdir(tmp_path)
    rows = post_edits[:60]
    write("src", [source for source, _, _ in rows])
    write("raw", [raw for _, raw, _ in rows])
    write("ref", [edited for _, _, edited in rows])
    write("docs", [f"job {number // 6}" for number in range(len(rows))])
    outputs = [OUTPUTS[request.param](number, *row[1:]) for number, row in enumerate(rows)]
    write("odd", outputs)
    write(
        "nbest",
        [
            f"{n} ||| {text} ||| lm= {-k} tm= {k} ||| 0"
            for n, text in enumerate(outputs)
            for k in (1, 2)
        ],
    )


@pytest.mark.slow
def test_comparisons_and_histories(cli, texts, tmp_path):
    metrics = ["-m", "edit-cost", "-m", "bleu"]
    run(cli, "compare", "odd", "raw", "-r", "ref", *metrics, "--report", "compare.html")
    for number, output in enumerate(["odd", "raw", "odd"]):
        run(cli, "track", "add", f"v{number}", output, "-r", "ref", "--docs", "docs", *metrics)
        run(
            cli,
            "track",
            "check",
            "--against",
            "v0" if number else "previous",
            "--markdown",
            "gate.md",
        )
    run(cli, "report", "mttune.db")
    for name in ("compare.html", "gate.md", "mttune.html"):
        assert_sound((tmp_path / name).read_text("utf-8"))


@pytest.mark.parametrize(
    "command",
    ["adapt --mt odd -r ref -s src --docs docs", "tune --nbest nbest -r ref --trials 2"],
)
@pytest.mark.slow
def test_runs(cli, texts, tmp_path, command):
    run(cli, *command.split(), "-o", "run")
    run(cli, "report", "run")
    assert_sound((tmp_path / "run/report.html").read_text("utf-8"))


@pytest.mark.parametrize("perfect_jobs", [1, 4])
def test_a_job_that_needed_no_edits_is_left_off_the_curve(adapted, tmp_path, perfect_jobs):
    point = adapted.adaptation.curve[0]
    starts = [0.0] * perfect_jobs + [0.4] * (4 - perfect_jobs)
    curve = [
        replace(point, segments=10 * n, start=start, tuned=0.1) for n, start in enumerate(starts, 1)
    ]
    result = replace(adapted, adaptation=replace(adapted.adaptation, curve=curve))
    page = mttune.write_report(result, tmp_path / "page.html").read_text("utf-8")
    assert_sound(page)
    assert ("Left out: 1 job whose raw output scored 0" in page) == (perfect_jobs == 1)
