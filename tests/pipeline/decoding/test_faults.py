"""Real processes that crash, hang and are killed."""

import os
import random
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mttune

THREE = {"x": [0.3, 0.1, 0.7]}


def alive(pid):
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True
    ).stdout.strip()
    return bool(state) and not state.startswith("Z")


def decoded_segments():
    return sum(int(line.split()[1]) for line in Path("calls.log").read_text().splitlines())


def hung_processes():
    return list(map(int, Path("pids").read_text().split())) if Path("pids").exists() else []


@pytest.mark.parametrize("fault", ["crash", "hang", "flood", "extra-line"])
@pytest.mark.slow
def test_a_fault_fails_its_trial_only_and_its_stderr_is_kept(toy, eventually, fault):
    result = mttune.tune(
        toy(fault=fault, params=THREE, timeout=4 if fault == "hang" else 60), "run"
    )
    (failed,) = [trial for trial in result.trials if trial.state == "failed"]
    kept = Path(f"run/failures/trial-{failed.number}.txt").read_text()
    assert (failed.params, result.params) == ({"x": 0.1}, {"x": 0.7})
    assert f"about to {fault}" in kept
    assert len(kept) < 10_000
    assert len(hung_processes()) == 2 * (fault == "hang")
    eventually(lambda: not any(map(alive, hung_processes())))


@pytest.mark.slow
def test_a_worker_process_that_dies_fails_its_trial_only(toy):
    result = mttune.tune(toy("crash", params=THREE), "run", workers=2)
    assert [trial.params for trial in result.trials if trial.state == "failed"] == [{"x": 0.1}]
    assert result.params == {"x": 0.7}


def test_a_failing_baseline_exits_3_and_can_be_mended_in_place(cli, toy, write):
    config = toy(fault="crash!", params=THREE)
    result = cli("tune", config, "-o", "run", "--json")
    assert (result.code, result.out) == (3, "")
    assert "failed with its baseline parameters" in result.err
    assert "about to crash" in result.err
    assert (
        cli("tune", toy(params=THREE), "-o", "run", "--json").json["trials"][0]["state"]
        == "complete"
    )


@pytest.mark.slow
def test_failures_in_a_row_exit_3_and_lose_nothing(cli, toy, write):
    config = toy(
        fault="crash",
        params={"x": [0.3, *(n / 100 for n in range(10))]},
        search={"max_failures": 3},
    )
    result = cli("tune", config, "-o", "run")
    assert result.code == 3
    assert "3 trials in a row failed" in result.err
    write("mended", "")
    resumed = mttune.tune(config, "run")
    assert [trial.state for trial in resumed.trials] == ["complete"] + ["failed"] * 3 + [
        "complete"
    ] * 10
    assert "failed" not in resumed.verdict


@pytest.mark.slow
def test_a_mended_script_resumes_with_a_notice(toy, caplog):
    config = toy(fault="crash", params=THREE)
    assert mttune.tune(config, "run").verdict.endswith(" 1 of 3 trials failed.")
    Path("toy_decoder.py").write_text(
        Path("toy_decoder.py").read_text().replace("if fault and", "if False and")
    )
    assert mttune.tune(config, "run").trials[-1].params == {"x": 0.1}
    assert "the system's script has changed" in caplog.text


def test_a_function_that_exits_fails_its_trial_only(toy, write):
    write(
        "quitter.py",
        "import sys\ndef translate(sources, x): return sources if x > 0.2 else sys.exit(1)",
    )
    result = mttune.tune(
        toy(system={"kind": "python", "function": "quitter:translate"}, params=THREE), "run"
    )
    assert sorted(trial.state for trial in result.trials) == ["complete", "complete", "failed"]


@pytest.mark.parametrize("workers", ["1", "2"])
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_run_leaves_no_process_and_no_lock(
    cli, toy, write, mttune_command, eventually, how, workers
):
    config = toy(fault="hang", params=THREE)
    command = [*mttune_command, "tune", config, "-o", "run", "--workers", workers]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=_default_sigint
    ) as process:
        eventually(hung_processes)
        second = cli("tune", config, "-o", "run")
        process.send_signal(how)
        assert process.wait(60) == (-how if how == signal.SIGKILL else 128 + how)
        assert "Traceback" not in process.stderr.read()
    assert (second.code, "in use by another mttune run" in second.err) == (2, True)
    eventually(lambda: not any(map(alive, hung_processes())))
    write("mended", "")
    assert [trial.state for trial in mttune.tune(config, "run").trials] == ["complete"] * 3


def _default_sigint():
    """A test runner in the background ignores it, and its children would too."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.mark.slow
def test_kill_9_at_random_moments_changes_nothing(toy, mttune_command, eventually):
    config = toy(search={"trials": 25})
    whole = mttune.tune(config, "whole")
    segments = decoded_segments()
    Path("calls.log").unlink()
    generator, journal, kills = random.Random(0), Path("run/study.log"), 6
    final_size = Path("whole/study.log").stat().st_size
    for size in sorted(generator.sample(range(final_size * 3 // 4), kills)):
        with subprocess.Popen(
            [*mttune_command, "tune", config, "-o", "run"], stderr=subprocess.DEVNULL
        ) as process:
            eventually(lambda size=size: journal.exists() and journal.stat().st_size >= size)
            time.sleep(generator.uniform(0, 0.03))
            process.kill()
    resumed = mttune.tune(config, "run")
    assert (resumed.trials, resumed.params) == (whole.trials, whole.params)
    # A kill loses at most one call, of at most the whole tuning set.
    # The next run checks ten segments.
    assert decoded_segments() <= segments + kills * (120 + 10)


def test_a_torn_last_entry_of_the_journal_is_dropped(toy):
    config = toy("translate")
    whole = mttune.tune(config, "run", trials=5)
    os.truncate("run/study.log", Path("run/study.log").stat().st_size - 20)
    assert mttune.tune(config, "run", trials=5).trials == whole.trials


@pytest.mark.parametrize("room", [100, 20_000, 60_000])
@pytest.mark.slow
def test_a_full_disk_stops_the_run_with_a_message_and_it_resumes(toy, mttune_command, room):
    """A limit on file size makes writes fail part-way, as a full disk does."""
    config = toy("translate", search={"trials": 30})
    stopped = subprocess.run(
        [*mttune_command, "tune", config, "-o", "run"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert stopped.returncode == 2, stopped.stderr
    assert stopped.stderr.splitlines()[-1].startswith("error: run/")
    assert mttune.tune(config, "run").trials == mttune.tune(config, "whole").trials


@pytest.mark.slow
def test_a_search_in_which_most_trials_failed_has_no_verdict_until_it_is_mended(cli, toy):
    config = toy(fault="crash", params={"x": [0.3, 0.1, 0.7, 0.05]})
    for _ in range(2):
        result = cli("tune", config, "-o", "run")
        assert (result.code, result.out) == (3, "")
        assert "no verdict, as 2 of the 3 trials after the baseline failed" in result.err
    assert not Path("run/best.toml").exists()
    Path("mended").touch()
    assert cli("tune", config, "-o", "run", "--json").json["params"] == {"x": 0.7}


STOPS_IN_THE_THIRD_TRIAL = """
import signal
tried = set()
def translate(sources, x):
    tried.add(x)
    if len(tried) == 3:
        signal.raise_signal(signal.SIGTERM)
    return sources
"""


def test_sigterm_never_counts_trials_that_were_not_made(cli, toy, write, caplog):
    write("stopping.py", STOPS_IN_THE_THIRD_TRIAL)
    config = toy(system={"function": "stopping:translate"}, params={"x": [0.3, 0.4, 0.5, 0.6]})
    assert cli("tune", config, "-o", "run").code == 128 + signal.SIGTERM
    assert [text for text in caplog.messages if text.startswith("trials")] == [
        "trials: 1 of 4",
        "trials: 2 of 4",
    ]


SOURCES = [f"open window number {n}" for n in range(12)]
REFERENCES = [f"ouvrez la fenêtre {n}" for n in range(12)]


def tune_with(start, folder, references=REFERENCES, **search):
    asked = []

    def system(sources, mode):
        asked.append(mode)
        return [start(text) if mode == "a" else references[SOURCES.index(text)] for text in sources]

    config = {"search": search, "params": {"mode": ["a", "b"]}}
    try:
        return mttune.tune(config, folder, system=system, sources=SOURCES, references=references)
    except mttune.SystemFailure:
        assert set(asked) == {"a"}
        raise


@pytest.mark.parametrize(
    "start", [str, str.upper, lambda text: "la <unk> <unk>", lambda text: "⁇ ⁇"]
)
def test_a_baseline_that_does_not_translate_stops_the_run_and_can_be_overruled(start, tmp_path):
    with pytest.raises(
        mttune.SystemFailure,
        match=r"in 12 of 12 segments, .*'open window number 0' gave .*check_start",
    ):
        tune_with(start, tmp_path)
    assert tune_with(start, tmp_path, check_start=False).params == {"mode": "b"}


def test_some_copies_are_no_reason_to_stop(tmp_path, caplog):
    british = [text.replace("number", "no.") for text in SOURCES]
    assert tune_with(str, tmp_path / "variant", british).params == {"mode": "b"}
    assert "unknown tokens" not in caplog.text
    assert tune_with(
        lambda text: text if "1" in text else "ouvrez la <unk>", tmp_path / "few"
    ).params == {"mode": "b"}
    assert "output contains unknown tokens" in caplog.text


def test_translating_into_a_copy_gets_a_notice(caplog):
    mttune.translate({"system": {"function": lambda sources: sources}}, SOURCES)
    assert "mostly a copy of the source" in caplog.text


@pytest.mark.parametrize("kind", ["function", "command", "list"])
def test_no_break_spaces_survive_the_system_the_cache_and_the_run_folder(kind, tmp_path):
    texts = [f"\u00a0«\u202fmot\t{n}\u2007»\u00a0" for n in range(12)]
    line = "n, '|||', text[:-1], '||| F= 1 ||| 1\\n'" if kind == "list" else "text"
    code = f"import sys\nfor n, text in enumerate(sys.stdin): print({line}, end='')"
    system = {
        "kind": "command",
        "command": [sys.executable, "-S", "-X", "utf8", "-c", code],
        "env": {"X": "{x}"},
    }
    config = {
        "tune": {"source": texts, "references": texts},
        "system": system,
        "params": {"x": [1, 2]},
    }
    if kind == "list":
        system |= {"nbest_output": True, "features": {"F": 1.0}, "env": {"X": "{F}"}}
        del config["params"]
    elif kind == "function":
        config["system"] = {"function": lambda sources, x: [f"{text}\n" for text in sources]}
    for is_cached in (False, True):
        assert (mttune.tune(config, tmp_path).decoded_segments == 0) == is_cached
        assert (tmp_path / "tune.hyp").read_text().split("\n")[:-1] == texts
    assert mttune.translate(config | {"tune": {}}, texts).translations == texts
