import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import sacrebleu
import tomli_w

import mttune
from mttune import InputError, SystemFailure
from mttune.metrics.specs import load_metric
from mttune.sweeping.folder import locked_sweep_folder
from mttune.sweeping.result import load_sweep
from mttune.tuner.run.result import load_result
from tests import toy_decoder
from tests.conftest import save_fitted
from tests.sweeping import toys
from tests.sweeping.toys import even, odd, row, texts
from tests.systems.http.conftest import service  # noqa: F401
from tests.systems.http.talking import chat, system
from tests.tuner.conftest import lists  # noqa: F401


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    toys.calls.clear()


@pytest.fixture
def config_file(write):
    """A config in a folder of its own, whose decoder logs its calls there."""
    for part in ("tune", "test"):
        write(f"project/{part}.txt", texts(part))
    shutil.copy(toy_decoder.__file__, "project/logging_decoder.py")
    config = {
        "metric": "ter",
        "output": "single-run",
        "system": {
            "kind": "python",
            "function": "logging_decoder:translate",
            "needs_documents": False,
            "blank_lines": False,
        },
        "params": {"x": {"low": 0.0, "high": 1.0, "start": 0.2}},
        "search": {"sampler": "random", "prune": False, "trials": 4},
        **{
            part: {"source": f"{part}.txt", "references": f"{part}.txt"}
            for part in ("tune", "test")
        },
    }
    return write("project/my.toml", tomli_w.dumps(config))


def whole_decodes():
    """How often each value of x was decoded on a whole text. The cache's checks are shorter."""
    calls = [line.split() for line in Path("calls.log").read_text().splitlines()]
    return Counter(x for x, segments in calls if segments == "36")


def test_a_grid_is_decoded_once_and_its_objectives_are_told_apart(grid):
    result = mttune.sweep(grid, "out", metrics=[odd, even], also="chrf", seeds=2)

    assert [run.params["style"] for run in result.runs] == ["odd", "even"] * 2
    assert result.decoded_segments == 6 * 36  # three settings on two texts
    expected = sacrebleu.corpus_chrf(toys.trade_off(texts("test"), "even"), [texts("test")])
    assert row(result, "even", "chrf").mean == pytest.approx(expected.score)
    assert {row.sd for row in result.rows} == {0}
    assert [row.outcome for row in result.rows_of("odd")[:2]] == ["better", "worse"]
    assert result.verdict.startswith(
        "No objective is clearly the best. Tuning for even beats tuning for odd on chrf. As"
        " expected, odd and even each beat another objective on its own metric."
    )
    assert load_sweep(Path("out")) == result
    assert result.to_frame().shape == (9, 8)

    own_score = load_result(Path("out", result.runs[0].folder)).held_out.tuned
    assert row(result, "odd", "odd").mean == pytest.approx(own_score)


def test_a_rejected_run_is_scored_as_it_was_found_and_seen_segments_never_count(grid):
    def lucky(sources, style):
        """The odd style is good on the tuning set only."""
        styles = ["even" if source.startswith("tune") else "odd" for source in sources]
        if style == "plain":
            return toys.trade_off(sources, style)
        return [toys.trade_off([text], own)[0] for text, own in zip(sources, styles, strict=True)]

    grid["system"]["function"] = lucky
    grid["test"] = dict.fromkeys(["source", "references"], texts("test") + texts("tune", 5))
    result = mttune.sweep(grid, "out", even, seeds=2)

    found = np.mean([even(text) for text in toys.trade_off(texts("test"), "odd")])
    assert row(result, "even", "even").mean == pytest.approx(found)
    assert row(result, "even", "even").outcome == "worse"
    assert "rejected 2 of 2 runs" in result.verdict
    assert result.segments == 36 and "5 of the 41 test segments" in result.verdict


@pytest.mark.slow
def test_one_seed_gives_no_claim_and_more_extend_the_sweep(grid):
    result = mttune.sweep(grid, "out", [odd, even], seeds=1)
    assert {row.outcome for row in result.rows + result.comparisons} == {"baseline", "unclear"}
    assert row(result, "odd", "odd").sd is None and "--seeds 3" in result.verdict

    extended = mttune.sweep(grid, "out", ["chrf", even, odd])
    assert (len(extended.runs), extended.decoded_segments) == (9, 0)
    assert {run.folder for run in result.runs} < {run.folder for run in extended.runs}


@pytest.mark.slow
def test_without_a_test_set_every_run_is_judged_on_one_split_that_none_has_seen(grid):
    del grid["test"], grid["tune"]
    text = texts("tune", 80)
    options = {
        "sources": iter(text),
        "references": [text, text[::-1]],
        "docs": [f"d{n // 2}" for n in range(80)],
    }
    result = mttune.sweep(grid, "out", [odd, even], seeds=2, also="chrf", **options)

    def sources(part):
        lines = Path(f"out/split.{part}.jsonl").read_text().splitlines()
        return [json.loads(line)["source"] for line in lines]

    assert sorted(sources("tune") + sources("test")) == sorted(text)
    assert (result.basis, result.segments, result.unit) == ("set-aside", 16, "document")
    assert "nrefs:2" in result.signatures["chrf"]
    baseline = "".join(f"{line}\n" for line in toys.trade_off(sources("test"), "plain"))
    for run in result.runs:
        assert Path("out", run.folder, "test.start.hyp").read_text() == baseline
        assert load_result(Path("out", run.folder)).tune.segments == 64


@pytest.mark.slow
@pytest.mark.parametrize("has_test_set", [True, False])
def test_fixed_lists(lists, has_test_set):  # noqa: F811
    config = {"tune": lists("tune", segments=100)}
    if has_test_set:
        config["test"] = lists("test")
    result = mttune.sweep(config, "out", ["edit-cost", "bleu"], seeds=2, optimizer="risk")
    assert result.segments == (60 if has_test_set else 20)
    assert row(result, "edit-cost", "edit-cost").delta < 0 < row(result, "bleu", "bleu").delta


@pytest.mark.slow
def test_the_feedback_loop_decodes_the_baseline_once(sample):
    config = {
        "system": {
            "kind": "phrase",
            "table": sample / "phrase-table.txt",
            "lm_text": sample / "lm.txt",
            "nbest_size": 10,
        },
        "search": {"rounds": 1},
    }
    for part in ("tune", "test"):
        config[part] = {"source": sample / f"{part}.src", "references": sample / f"{part}.ref"}
    result = mttune.sweep(config, "out", ["edit-cost", "weighted-recall"], seeds=1)
    assert result.decoded_segments == 3 * 180  # the baseline and two results, on both texts
    assert row(result, "weighted-recall", "edit-cost").delta < 0


@pytest.mark.slow
def test_rejected_corrections_are_scored_as_they_were_found(grid):
    def raw(sources, style):
        return [f"{source} the old word ." for source in sources]

    grid["system"]["function"] = raw
    grid["corrections"] = {}
    grid["tune"] = {"source": texts("tune", 120)}
    grid["tune"]["references"] = [f"{text} the new word ." for text in texts("tune", 120)]
    grid["test"]["references"] = raw(texts("test"), "plain")
    result = mttune.sweep(grid, "out", "edit-cost", seeds=1)
    assert result.runs[0].state == "rejected"
    assert row(result, "edit-cost", "edit-cost").delta > 0


@pytest.mark.slow
def test_a_metric_without_references_reads_the_same_rows_of_a_table(grid, write):
    scorer = [
        sys.executable,
        "-c",
        "import sys; [print(-x.count('bad')) for x in sys.stdin]",
        "{src}",
    ]
    source_only = load_metric("external").with_values({"command": scorer})
    for part in ("tune", "test"):
        lines = [f"{text},{text} ." for text in texts(part)]
        grid[part] = {"source": write(f"{part}.csv", ["source,reference", "no post-edit,", *lines])}
    result = mttune.sweep(grid, "out", [source_only, "chrf"], seeds=1)
    assert [load_result(Path("out", run.folder)).test.segments for run in result.runs] == [36, 36]


@pytest.mark.slow
def test_the_command_with_two_settings_of_a_metric_and_a_fitted_file(cli, config_file):
    save_fitted(Path("fitted.toml"), load_metric("chrf:beta=1"), {})
    with config_file.open("a") as config:
        config.write('[fit]\njudgments = "absent.tsv"\nmetrics = "chrf"\n')
    objectives = ["edit-cost:insertion=1", "edit-cost:insertion=2", "fitted.toml"]
    command = ["sweep", config_file, "--seeds", 2, *(f"-m{spec}" for spec in objectives)]

    outcome = cli(*command, "--json", "--report", "page.html")
    assert "take the place of [fit]" in outcome.err
    result = outcome.json
    assert result["objectives"] == [*objectives[:2], "chrf"]
    assert len(result["rows"]) == 12
    assert {"objective", "metric", "mean", "sd", "interval"} < result["rows"][0].keys()
    assert len({run["folder"] for run in result["runs"]}) == 6
    assert not Path("project/single-run").exists()

    assert cli("report", "sweeps/my").out == "sweeps/my/report.html\n"
    assert Path("sweeps/my/report.html").read_text() == Path("page.html").read_text()
    assert "fitted.toml ↑" in cli(*command).out
    table = list(csv.DictReader(cli(*command, "--format", "csv").out.splitlines()))
    assert [float(line["mean"]) for line in table] == [row["mean"] for row in result["rows"]]

    # Each run is an ordinary one, which its resolved config resumes.
    run = Path("sweeps/my", result["runs"][2]["folder"])
    assert mttune.tune(run / "resolved.toml", run).decoded_segments == 0


def broken(hypotheses):
    raise RuntimeError("no model")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"metrics": []}, "metrics to tune for"),
        ({}, {"metrics": [odd, "blue"]}, "did you mean 'bleu'"),
        ({}, {"metrics": [odd, odd]}, "same name, settings and code"),
        ({}, {"metrics": "chrf", "also": "chrf"}, "given twice"),
        ({}, {"also": broken}, "no model"),
        ({}, {"seeds": 0}, "seeds should be 1 or more"),
        ({}, {"seeds": [1, -1]}, "seed should be greater"),
        ({}, {"sampler": "best"}, "unknown sampler"),
        ({"test": None}, {}, r"add a \[test\] table"),
        ({"test": {"source": texts("tune"), "references": texts("tune")}}, {}, "fewer than 10"),
    ],
)
def test_a_fault_is_found_before_any_work(grid, changes, options, message):
    with pytest.raises(mttune.MttuneError, match=message):
        mttune.sweep(grid | changes, "out", **{"metrics": odd, **options})
    assert not toys.calls and not Path("out").exists()


def test_an_error_in_a_config_names_its_line(config_file):
    config_file.write_text("seed = -1\n" + config_file.read_text())
    with pytest.raises(InputError, match=r"my\.toml, line 1: seed"):
        mttune.sweep(config_file, "out", "chrf")


@pytest.mark.slow
def test_a_folder_holds_one_sweep_and_the_users_files_are_safe(grid, write):
    with locked_sweep_folder(Path("out")), pytest.raises(InputError, match="in use by another"):
        mttune.sweep(grid, "out", odd)
    write("out/sweep.json", "mine")
    with pytest.raises(InputError, match="left alone"):
        mttune.sweep(grid, "out", odd)
    assert not toys.calls

    result = mttune.sweep(grid, "out", odd, seeds=1, overwrite=True)
    with pytest.raises(InputError, match="holds a single run"):
        mttune.sweep(grid, Path("out", result.runs[0].folder), odd)
    with pytest.raises(InputError, match="a sweep of other text"):
        mttune.sweep(grid, "out", even, test_references=texts("test")[::-1])
    with pytest.raises(InputError, match="different parameters"):
        mttune.sweep(grid, "out", [even, odd], params={"style": ["odd", "even"]})
    assert not list(Path("out").glob("even*"))

    write("out/sweep.json", '{"format": 2}')
    with pytest.raises(InputError, match="upgrade mttune"):
        mttune.write_report("out")


@pytest.mark.slow
def test_a_failed_run_loses_nothing_of_the_others(grid):
    def fragile(hypotheses):
        if not Path("mended").exists() and any("bad" in text for text in hypotheses):
            raise RuntimeError("out of memory")
        return [odd(text) for text in hypotheses]

    with pytest.raises(
        SystemFailure, match=r"(?s)2 of 4 runs finished.*fragile with seed 1.*memory"
    ):
        mttune.sweep(grid, "out", [fragile, even], seeds=2)
    assert len(list(Path("out").glob("even*/*/result.json"))) == 2

    Path("mended").touch()
    assert mttune.sweep(grid, "out", [fragile, even], seeds=2).decoded_segments == 36


@pytest.mark.slow
def test_a_killed_sweep_repeats_no_finished_trial(mttune_command, config_file):
    config_file.write_text(
        config_file.read_text().replace("[params.x]", "[params]\nslow = 0.05\n[params.x]")
    )
    arguments = ["sweep", config_file, "-m", "chrf", "-m", "bleu", "--seeds", "2", "-o", "out"]
    process = subprocess.Popen([*mttune_command, *arguments], stderr=subprocess.DEVNULL)
    while not Path("calls.log").exists() or len(whole_decodes()) < 6:  # within the second seed
        assert process.poll() is None
        time.sleep(0.005)
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    assert not Path("out/sweep.json").exists()
    interrupted = Path("calls.log").read_text().split()[-2]

    options = {"metrics": ["chrf", "bleu"], "seeds": 2}
    resumed = mttune.sweep(config_file, "out", **options)
    decodes = whole_decodes()
    tested = {"0.2", *(str(run.params["x"]) for run in resumed.runs)}
    del decodes[interrupted]
    assert decodes == {x: 1 + (x in tested) for x in decodes}
    assert resumed.rows == mttune.sweep(config_file, "uninterrupted", **options).rows

    before = whole_decodes()
    mttune.sweep(config_file, "out", **options)
    assert whole_decodes() == before
    longer = mttune.sweep(config_file, "out", trials=5, **options)
    assert [run.trials for run in longer.runs] == [5] * 4


@pytest.mark.slow
def test_workers_a_cache_and_storage_of_the_users_own(config_file):
    config_file.write_text(
        config_file.read_text().replace("[search]", '[search]\ncache = "own.db"')
    )
    options = {"metrics": "chrf", "seeds": 2, "storage": "sqlite:///studies.db"}
    first = mttune.sweep(config_file, "first", workers=2, **options)
    assert first.runs[0].params != first.runs[1].params
    assert Path("project/own.db").exists() and not Path("first/cache.db").exists()
    assert mttune.sweep(config_file, "second", **options).decoded_segments == 0


@pytest.mark.slow
def test_dask(grid):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", **loopback
    ) as cluster:
        result = mttune.sweep(grid, "out", [odd, even], seeds=1, dask=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert [run.params["style"] for run in result.runs] == ["odd", "even"]


@pytest.mark.slow
def test_a_cap_and_a_dry_run_cover_the_whole_sweep(service):  # noqa: F811
    service.answer = lambda body: chat(
        toy_decoder.noise([body["messages"][-1]["content"]], body["temperature"])[0].upper()
    )
    config = {
        "system": system(service, "openai"),
        "params": {"temperature": {"start": 0.2, "low": 0.0, "high": 1.0}},
        "search": {"sampler": "random", "trials": 4, "prune": False},
    }
    for part in ("tune", "test"):
        references = [text.upper() for text in texts(part, 12)]
        config[part] = {"source": texts(part, 12), "references": references}
    options = {"metrics": ["chrf", "edit-cost"], "seeds": 3}

    bill = mttune.sweep(config, "out", dry_run=True, **options)
    one_run = mttune.tune(config, dry_run=True)
    assert bill.usage.requests == 6 * one_run.usage.requests
    assert not service.requests and not Path("out").exists()

    with pytest.raises(InputError, match=r"cap is reached, with [1-5] of 6 runs finished"):
        mttune.sweep(config, "out", max_requests=100, **options)
    assert 0 < len(service.requests) <= 100

    sent_before = len(service.requests)
    result = mttune.sweep(config, "out", max_requests=300, **options)
    assert result.usage.requests == len(service.requests) - sent_before
    assert len(service.requests) <= bill.usage.requests
    assert {run.trials for run in result.runs} == {4}


@pytest.mark.slow
def test_a_system_that_changes_during_a_sweep_gives_no_table(grid):
    def drifting(sources, style):
        is_later = Path("out/chrf/seed-2").exists()
        return [text + " later" * is_later for text in toys.trade_off(sources, style)]

    grid["system"]["function"] = drifting
    with pytest.raises(SystemFailure, match="changed during the sweep"):
        mttune.sweep(grid, "out", "chrf", seeds=2)
    assert row(mttune.sweep(grid, "out", "chrf", seeds=2), "chrf", "chrf").sd == 0
