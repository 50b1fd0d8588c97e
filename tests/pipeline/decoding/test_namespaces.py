"""Earlier translations and trials are used only while the system still behaves as it did."""

import json
import os
import random
import shutil
import sqlite3
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest
import tomli_w

import mttune
from mttune.pipeline.config.loading import load_system
from mttune.pipeline.config.reading import load_config
from mttune.pipeline.decoding.cache import Cache, SegmentResult
from mttune.pipeline.migration.fingerprints import LegacyRun
from mttune.tuner.run.result import load_result

SCRIPT = """
import sys
model, mode = open(sys.argv[1].removeprefix("--model=")).read().split("\\n"), sys.argv[2]
lines = sys.stdin.read().splitlines()
with open(sys.argv[3], "a") as log:
    print(*lines, sep="\\n", file=log)
for line in lines:
    print(line.upper() if mode == model[0] and line not in model else "not so " + line.upper())
"""


class Model:
    """It is right under one mode. The rest of its behaviour can be changed from outside."""

    def __init__(self):
        self.best = "b"
        self.spoil = lambda text, mode, batch: text
        self.decoded = 0

    def __call__(self, sources, mode):
        self.decoded += len(sources)
        texts = [
            text.upper() if mode == self.best else f"not so {text.upper()}" for text in sources
        ]
        return [self.spoil(text, mode, sources) for text in texts]


@pytest.fixture
def model():
    return Model()


@pytest.fixture
def tune(sources, model):
    def run(folder="run", modes="ab", system=(), **search):
        model.decoded = 0
        config = {"search": search, "params": {"mode": list(modes)}, "system": dict(system)}
        references = [text.upper() for text in sources]
        return mttune.tune(config, folder, system=model, sources=sources, references=references)

    return run


@pytest.fixture
def project(sources, write):
    """A command that names its checkpoint and its log."""
    write("project/decode.py", SCRIPT)
    write("project/models/en/weights", "b")
    write("project/src.txt", sources)
    write("project/ref.txt", [text.upper() for text in sources])
    command = [sys.executable, "-S", "decode.py", "--model=models/en/weights", "{mode}", "seen.txt"]
    tables = {
        "tune": {"source": "src.txt", "references": "ref.txt"},
        "system": {"kind": "command", "command": command},
        "params": {"mode": ["a", "b"]},
    }
    return write("project/my.toml", tomli_w.dumps(tables))


def test_an_unchanged_system_costs_ten_segments_at_most_and_they_are_counted_apart(tune, model):
    first = tune(modes="abcdefghijkl")
    assert first.checks.repeated_segments == 0
    again = tune(modes="abcdefghijkl")
    assert (again.decoded_segments, again.checks.probed_segments, again.trials) == (
        0,
        0,
        first.trials,
    )
    assert 0 < again.checks.repeated_segments == model.decoded <= 10
    assert load_result("run").checks == again.checks


@pytest.mark.parametrize(
    ("second", "search"),
    [
        ("run", {}),
        ("other", {"cache": "shared.db"}),
        pytest.param("run", {"storage": "sqlite:///studies.db"}, marks=pytest.mark.slow),
    ],
)
def test_another_model_gets_its_own_verdict_and_the_old_translations_are_kept(
    tune, model, second, search, caplog
):
    old = tune(**search)
    model.best = "a"
    new = tune(second, **search)
    assert "the system is not the one" in caplog.text
    fresh = tune("fresh")
    assert (new.params, new.trials, new.decoded_segments) == (
        {"mode": "a"},
        fresh.trials,
        fresh.decoded_segments,
    )
    model.best = "b"
    back = tune(second, **search)
    assert (back.params, back.trials, back.decoded_segments) == ({"mode": "b"}, old.trials, 0)


@pytest.mark.parametrize("changed", "abcdef")
@pytest.mark.slow
def test_a_change_is_found_under_whichever_setting_it_shows(tune, model, changed):
    tune(modes="abcdef")
    model.spoil = lambda text, mode, _: f"{text} now" if mode == changed else text
    assert tune(modes="abcdef").decoded_segments == 6 * 60


@pytest.mark.parametrize("word", ["OWL", "HEARS", "COIN"])
def test_a_change_of_one_word_in_the_winner_alone_is_found(tune, model, word):
    assert tune().tune.tuned == 0
    model.spoil = lambda text, mode, _: text.replace(word, "THING") if mode == "b" else text
    assert tune().tune.tuned > 0


@pytest.mark.parametrize("share", [0.2, 1.0])
def test_a_system_that_samples_resumes_until_its_model_changes(tune, model, share):
    generator = random.Random(0)
    model.spoil = lambda text, *_: (
        f"{text} {generator.randrange(1000)}" if generator.random() < share else text
    )
    first = tune()
    for _ in range(3):
        again = tune()
        assert (again.decoded_segments, again.trials) == (0, first.trials)
        assert share < 1 or model.decoded <= 10
    model.spoil = lambda text, *_: f"{text[::-1]} {generator.randrange(1000)}"
    assert tune().decoded_segments == 120


def test_rounding_that_depends_on_the_batch_is_no_change(tune, model):
    model.spoil = lambda text, _, batch: (
        f"{text}!" if random.Random(f"{text}{len(batch)}").random() < 0.2 else text
    )
    first = tune()
    assert (tune().decoded_segments, tune().trials) == (0, first.trials)


def test_a_version_takes_the_place_of_the_check(tune, model):
    tune(system={"version": "1"}, cache="shared.db")
    assert (tune(system={"version": "1"}, cache="shared.db").decoded_segments, model.decoded) == (
        0,
        0,
    )
    assert tune("other", system={"version": "2"}, cache="shared.db").decoded_segments == 120


def test_a_system_that_is_down_gives_no_verdict_and_loses_nothing(tune, model):
    first = tune()
    model.spoil = lambda *_: 1 / 0
    with pytest.raises(
        mttune.SystemFailure, match=r"cannot check that the system .* ZeroDivisionError"
    ):
        tune()
    model.spoil = lambda text, *_: text
    assert (tune().decoded_segments, tune().trials) == (0, first.trials)


def test_an_object_is_known_by_the_checkpoint_that_it_names(tune, model, write, sources):
    model.checkpoint = write("weights.bin", "old")
    tune()
    write("weights.bin", "new")
    assert tune().decoded_segments == 120


@pytest.mark.slow
def test_a_new_checkpoint_is_found_even_if_only_one_segment_shows_it(
    project, write, sources, caplog
):
    assert mttune.tune(project, "run").tune.tuned == 0
    write("project/models/en/weights", f"b\n{min(sources, key=len)}")
    assert mttune.tune(project, "run").tune.tuned > 0
    assert "models/en/weights has changed, so the search starts afresh" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("changed", ["models/en/weights", "decode.py"])
def test_translate_uses_a_programs_cache_only_while_its_files_are_unchanged(
    project, write, sources, changed
):
    mttune.tune(project, "run")
    Path("project/seen.txt").write_text("")
    assert mttune.translate(project, params="run").translations == [
        text.upper() for text in sources
    ]
    assert len(Path("project/seen.txt").read_text().splitlines()) <= 10

    rare = min(sources, key=len)
    edits = {
        "models/en/weights": f"b\n{rare}",
        "decode.py": SCRIPT.replace("not in model", f"!= {rare!r}"),
    }
    write(f"project/{changed}", edits[changed])
    assert f"not so {rare.upper()}" in mttune.translate(project, params="run").translations


@pytest.mark.slow
def test_a_log_a_touched_file_and_a_moved_project_are_no_change(project):
    project.write_text(project.read_text() + '[search]\ncache = "shared.db"\n')
    first = mttune.tune(project, "project/run")
    os.utime("project/models/en/weights")
    shutil.move("project", "moved")
    Path("moved/seen.txt").write_text("")
    again = mttune.tune("moved/my.toml", "moved/run")
    assert (again.decoded_segments, again.trials) == (0, first.trials)
    assert len(Path("moved/seen.txt").read_text().splitlines()) <= 10


@pytest.mark.slow
def test_an_edited_script_keeps_its_trials_only_if_a_wide_check_agrees(project, write, sources):
    mttune.tune(project, "run")
    write("project/decode.py", SCRIPT + "# tidied")
    kept = mttune.tune(project, "run")
    assert kept.decoded_segments == 0 and kept.checks.repeated_segments > 100
    assert mttune.tune(project, "run").checks.repeated_segments <= 10
    write("project/decode.py", SCRIPT.replace("not in model", f"!= {min(sources, key=len)!r}"))
    assert mttune.tune(project, "run").tune.tuned > 0


@pytest.mark.slow
def test_a_watched_file_that_changes_starts_the_search_afresh(project, write):
    project.write_text(project.read_text().replace("[system]", '[system]\nwatch = ["models"]'))
    mttune.tune(project, "run")
    write("project/models/en/weights", "a")
    assert mttune.tune(project, "run").params == {"mode": "a"}


@dataclass(frozen=True)
class Lists(mttune.System):
    """Its first choice never changes, but its other candidates' scores depend on a variable."""

    name = "lists"

    def weights(self):
        return {"F": 1.0, "G": 0.0}

    def nbest(self, sources, values):
        def candidates(text):
            rows = [
                (f"not so {text.upper()}", [0.0, 0.0]),
                (text.upper(), [-1.0, float(os.environ["TOY_G"])]),
            ]
            return [
                (output, scores, values["F"] * scores[0] + values["G"] * scores[1])
                for output, scores in rows
            ]

        return mttune.NBest.from_lists(["F", "G"], map(candidates, sources))

    def translate(self, sources, values):
        return self.nbest(sources, values).best()


@pytest.mark.slow
def test_a_change_further_down_an_n_best_list_is_found(sources, monkeypatch):
    config = {
        "system": {"kind": f"{__name__}:Lists"},
        "search": {"rounds": 1},
        "params": {"F": {"frozen": True}},
    }
    data = {"sources": sources, "references": [text.upper() for text in sources]}
    monkeypatch.setenv("TOY_G", "2")
    assert mttune.tune(config, "run", **data).params["G"] > 0
    assert mttune.tune(config, "run", **data).decoded_segments == 0
    monkeypatch.setenv("TOY_G", "-2")
    assert mttune.tune(config, "run", **data).params["G"] < 0


def as_release_0_3_left_it(run, empty_under=None):
    """Rewrite a run's cache and manifest without namespaces.

    It may have cached empty replies under one mode.
    """
    record = json.loads(Path(run, "run.json").read_text())
    record["format"] = 1
    record.pop("basis")
    system = load_system(
        *load_config({"system": Model(), "params": {"mode": "a"}})
    ).earlier_fingerprint
    record["inputs"]["system"] = system
    del record["inputs"]["[system] table"]
    Path(run, "run.json").write_text(json.dumps(record))
    Path(run, "cache.db").unlink()
    texts = [
        json.loads(line)["source"] for line in Path(run, "tune.jsonl").read_text().splitlines()
    ]
    with closing(Cache(Path(run, "cache.db"))) as cache:
        for mode in "ab":
            outputs = [""] * len(texts) if mode == empty_under else Model()(texts, mode)
            setting = json.dumps([system, False, {"mode": mode}])
            cache.put(
                setting,
                {
                    text: SegmentResult(output, 0.0)
                    for text, output in zip(texts, outputs, strict=True)
                },
            )
    with closing(sqlite3.connect(Path(run, "cache.db"))) as database:
        database.executescript("DROP TABLE editions; DROP TABLE settings; DROP TABLE unanswered")


def test_a_run_of_an_earlier_release_is_checked_too(tune, model):
    first = tune()
    as_release_0_3_left_it("run")
    shutil.copytree("run", "copy")
    assert (tune().decoded_segments, tune().trials) == (0, first.trials)
    model.best = "a"
    assert tune("copy").params == {"mode": "a"}


def test_an_earlier_releases_run_tells_which_files_have_changed_since(tune):
    tune()
    as_release_0_3_left_it("run")
    finished = Path("run/result.json").stat().st_mtime_ns
    times = {"older": finished - 1, "newer": finished + 1}
    system = load_system(*load_config({"system": Model(), "params": {"mode": "a"}})).system
    assert LegacyRun.in_folder(Path("run")).changed_files(system, set(), times) == {"newer"}
    assert LegacyRun.in_folder(Path("no run")).changed_files(system, set(), times) == {
        "older",
        "newer",
    }


@pytest.mark.parametrize("is_old", [False, True])
def test_no_gain_does_not_outlive_an_outage(tune, model, is_old):
    model.spoil = lambda text, mode, _: "" if mode == "b" else text
    assert not tune().improved
    assert tune().decoded_segments == 0
    if is_old:
        as_release_0_3_left_it("run", empty_under="b")
    model.spoil = lambda text, *_: text
    recovered = tune()
    assert (recovered.params, recovered.decoded_segments) == ({"mode": "b"}, 60)
    assert recovered.trials == tune("fresh").trials


def test_a_run_sees_that_another_has_translated_its_empty_segments_in_a_shared_cache(tune, model):
    model.spoil = lambda text, mode, _: "" if mode == "b" else text
    tune(cache="shared.db")
    model.spoil = lambda text, *_: text
    other = tune("other", cache="shared.db")
    assert tune(cache="shared.db").trials == other.trials


def test_a_system_that_rightly_leaves_segments_empty_is_tuned_and_resumes(tune, model, caplog):
    model.spoil = lambda text, *_: "" if "OWL" in text else text
    first = tune()
    again = tune()
    assert (first.params, again.trials, again.decoded_segments) == ({"mode": "b"}, first.trials, 0)
    assert "afresh" not in caplog.text
