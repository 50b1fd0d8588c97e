"""`compare` on run folders."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import mttune
from mttune import InputError, compare

pytestmark = pytest.mark.slow

STORED = Path(__file__).parent.parent / "stored"

# The decoder is best at x = 0.7 on the tuning set. With `flip`, it is worst there on the test set.
DECODER = """
import random

def translate(sources, x, flip):
    def translate_word(word):
        best = 0.0 if flip and word.startswith("test") else 0.7
        return "bad" if random.Random(word).random() < abs(x - best) else word.upper()
    return [" ".join(map(translate_word, source.split())) for source in sources]
"""


def sentences(part, count=60):
    return [" ".join(f"{part}{row}w{word}" for word in range(8)) for row in range(count)]


def lines(path):
    return Path(path).read_text().splitlines()


@pytest.fixture
def write_set(write):
    def make(name, sources):
        write(f"{name}.src", sources)
        write(f"{name}.ref", [source.upper() for source in sources])
        write(f"{name}.docs", [str(row // 5) for row in range(len(sources))])

    return make


@pytest.fixture
def tune(tmp_path, write, write_set, monkeypatch):
    """Tune a decoder in the current folder, on sets of files that share a name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    write("compared_decoder.py", DECODER)
    write_set("tune", sentences("tune"))
    write_set("test", sentences("test"))

    def data(name):
        return {"source": f"{name}.src", "references": f"{name}.ref", "docs": f"{name}.docs"}

    def run(folder, best=0.7, flip=False, tuning="tune", test="test", **keys):
        config = {
            "tune": data(tuning),
            "system": {"kind": "python", "function": "compared_decoder:translate"},
            "params": {"x": {"start": 0.1, "choices": [0.1, best]}, "flip": flip},
        }
        if test:
            config["test"] = data(test)
        return mttune.tune(config | keys, folder)

    yield run
    sys.modules.pop("compared_decoder", None)


def test_runs_alone_are_ranked_by_what_they_deployed(tune, cli):
    runs = [tune("rejected", flip=True), tune("best", lang="de"), tune("fair", best=0.4)]
    assert [run.is_rejected for run in runs] == [True, False, False]
    found = cli("compare", "rejected", "best", "fair", "--json").json
    assert {each["system"]: each["score"] for each in found["ranking"]} == pytest.approx(
        {"rejected": runs[0].test.start, "best": runs[1].test.tuned, "fair": runs[2].test.tuned}
    )
    assert (found["unit"], found["units"]) == ("document", 12)
    assert "not for the seed" in found["caveats"][-1]
    assert "mttune sweep" in found["verdict"]

    for systems in (runs[1:], ["best", "fair"], {"best": runs[1], "fair": "fair"}):
        result = compare(runs[0], systems)
        assert (result.verdict, result._measured.corpus.lang) == (found["verdict"], "de")


def test_files_and_runs_mix(tune, write):
    run = tune("run")
    rows = zip(lines("test.src"), lines("run/test.start.hyp"), strict=True)
    shuffled = write("old.tsv", ["source\tmt", *sorted(map("\t".join, rows))])
    result = compare(shuffled, "run")
    assert result.comparisons[0].delta == pytest.approx(run.test.delta)
    assert (result.baseline, result.caveats) == ("old.tsv", [])

    with_references = compare("run/test.start.hyp", "run", "test.ref")
    assert with_references.comparisons[0].p_value == result.comparisons[0].p_value
    assert with_references.unit == "document"
    assert compare("run/test.start.hyp", "run", docs="none").unit == "block"


def test_no_code_that_a_run_names_is_run(tune, write, cli):
    write("compared_metric.py", "def score(hypothesis, references):\n    return len(hypothesis)\n")
    tune("run", metric="chrf")
    resolved = Path("run/resolved.toml")
    resolved.write_text(resolved.read_text().replace('"chrf"', '"compared_metric:Planted"'))
    del sys.modules["compared_decoder"]
    result = cli("compare", "run/test.start.hyp", "run")
    assert result.out.startswith("run is better than test.start.hyp on edit-cost")
    assert "the tuning was for chrf" in result.err
    assert not {"compared_decoder", "compared_metric"} & set(sys.modules)


def test_segments_that_any_run_was_tuned_on_count_for_no_system(tune, write_set, tmp_path):
    write_set("leaky", sentences("tune") + sentences("test", 20))
    leaky = tune("leaky", tuning="leaky")
    tune("clean", best=0.4)
    result = compare("clean", "leaky", domains=["a", "b"] * 30)
    expected = compare(lines("clean/test.hyp")[20:], lines("test.ref")[20:], lines("test.ref")[20:])
    (found,) = result.comparisons
    assert found.baseline_score == expected.comparisons[0].baseline_score
    assert found.score == leaky.held_out.tuned
    assert "20 of the 60 test segments are also in a run's tuning set" in result.verdict
    assert all(
        change.before == lines("clean/test.hyp")[change.segment - 1] for change in found.gained
    )
    assert '"numbers":[21,22,' in mttune.write_report(result, tmp_path / "page.html").read_text()

    Path("leaky.src").unlink()
    with pytest.raises(
        InputError, match=r"20 test segments of leaky .* tuning set of leaky cannot"
    ):
        compare("clean", "leaky")


def test_runs_that_have_no_held_out_test_output_are_refused(tune):
    tune("good")
    tune("untested", test=None)
    tune("leaky", test="tune")
    Path(shutil.copytree("good", "unfinished"), "result.json").unlink()
    Path(shutil.copytree("good", "edited"), "test.hyp").write_text(Path("test.src").read_text())
    messages = {
        "untested": "untested has no test set",
        "leaky": "the test set of leaky is not held out",
        "unfinished": "unfinished: no finished run here",
        "edited": "edited/test.hyp was edited since",
    }
    for folder, message in messages.items():
        with pytest.raises(InputError, match=message):
            compare(folder, "good/test.hyp")


def test_different_test_sets_are_refused(tune, write_set):
    write_set("other", [*sentences("test", 59), "test of another kind"])
    write_set("short", sentences("test", 30))
    for name in ("test", "other", "short"):
        tune(f"on-{name}", test=name)
    with pytest.raises(
        InputError, match=r"on-other and .* on-test have different references, .* 60"
    ):
        compare("on-test", "on-other")
    with pytest.raises(InputError, match=r"on-short has 30 segments, but .* on-test has 60"):
        compare("on-test", "on-short")
    with pytest.raises(InputError, match=r"you gave \(other.ref\) have different references"):
        compare("on-test", "on-test/test.start.hyp", "other.ref")
    with pytest.raises(InputError, match="have different sources"):
        compare("on-test", "on-test/test.start.hyp", sources="other.src")
    with pytest.raises(InputError, match="without --raw-text"):
        compare("on-test", "on-test/test.start.hyp", raw_text=True)


def test_a_changed_test_set_is_refused_and_a_moved_one_can_be_given(tune, write):
    run = tune("run")
    pair = ("run/test.start.hyp", "run")
    Path("test.ref").rename("moved.ref")
    with pytest.raises(InputError, match=r"test set of run cannot be read .* with -r"):
        compare(*pair)
    assert compare(*pair, "moved.ref").comparisons[0].delta == pytest.approx(run.test.delta)
    with pytest.raises(InputError, match="is not what it was tested on"):
        compare(*pair, "tune.ref")

    write("test.ref", ["CHANGED", *lines("moved.ref")[1:]])
    for references in (None, "test.ref"):
        with pytest.raises(InputError, match="the test set of run has changed since"):
            compare(*pair, references)
    assert compare(*pair, "moved.ref", sources="test.src", docs="test.docs").unit == "document"


def test_a_run_on_text_in_memory_can_be_moved(tune):
    from compared_decoder import translate

    run = mttune.tune(
        output="run",
        system=translate,
        params={"x": {"start": 0.1, "choices": [0.1, 0.7]}, "flip": False},
        sources=lines("tune.src"),
        references=lines("tune.ref"),
        test_sources=lines("test.src"),
        test_references=lines("test.ref"),
    )
    Path("run").rename("moved")
    assert compare("moved/test.start.hyp", "moved").comparisons[0].delta == run.test.delta


def test_a_run_of_adapt_brings_its_test_set_until_it_learns_more(post_edits, tmp_path):
    rows = [
        {"source": source, "mt": raw, "post-edit": edited} for source, raw, edited in post_edits
    ]
    rows[110] = {key: f"{text}\nSecond line" for key, text in rows[110].items()}
    test = rows[70:140]
    run = mttune.adapt(rows[:80], tmp_path / "run", test=test)
    result = compare({"raw": [row["mt"] for row in test]}, run)
    assert run.held_out.segments == len(result._measured.corpus) < len(test)
    assert result.comparisons[0].baseline_score == pytest.approx(run.held_out.start)
    assert result.comparisons[0].score == pytest.approx(run.held_out.tuned)

    mttune.learn(run.folder, rows[200:205])
    assert not (run.folder / "test-set.json").exists()
    with pytest.raises(InputError, match="has learned from further post-edits"):
        compare(run, run)


@pytest.mark.parametrize(
    ("release", "run", "references", "deployed"),
    [
        ("format-1", "run", "test.ref", "tuned"),
        ("release-0.2", "adapted", "test.csv", "tuned"),
        ("release-0.2", "engines", "test.csv", "tuned"),
        ("release-0.3", "tuned", "test.csv", "tuned"),
        ("release-0.3-rejected", "run", "test.csv", "start"),
        ("release-0.3-caches", "command", "test.tsv", "start"),
    ],
)
def test_runs_of_earlier_releases(tmp_path, monkeypatch, release, run, references, deployed):
    monkeypatch.chdir(shutil.copytree(STORED / release, tmp_path / "copy"))
    baseline = f"{run}/test.start.hyp"
    found = compare(baseline, run, references)._measured.outputs[run]
    assert found == lines(baseline if deployed == "start" else f"{run}/test.hyp")
    assert json.loads(Path(run, "result.json").read_text())["improved"] == (deployed == "tuned")
    with pytest.raises(InputError, match="with -r"):
        compare(baseline, run)


def test_a_folder_of_cat_files_is_still_read_as_text(write, tmp_path):
    def write_job(folder, target):
        unit = f'<trans-unit id="1"><source>Drücken</source><target>{target}</target></trans-unit>'
        file = f'<file source-language="de" target-language="en"><body>{unit}</body></file>'
        return write(f"{folder}/job.xlf", f'<xliff version="1.2">{file}</xliff>').parent

    result = compare(write_job("old", "Push it"), write_job("new", "Press it"), ["Press it"])
    assert [(each.system, each.score) for each in result.ranking] == [("new", 0), ("old", 2.5)]


def test_a_tuned_run_with_corrections_stands_for_what_it_translates(tune):
    for folder, flip in {"kept": False, "rejected": True}.items():
        run = tune(folder, best=0.6, flip=flip, corrections={"force": "bad -> forced"})
        assert run.is_rejected == flip
        deployed = mttune.translate(f"{folder}/resolved.toml", "test.src", params=folder)
        assert "forced" in " ".join(deployed.translations)
        assert compare(deployed.translations, run).verdict.startswith(f"{folder} is the same as")
