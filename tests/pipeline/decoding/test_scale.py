import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import optuna
import pytest

import mttune
from mttune.pipeline.decoding.workers import open_workers
from mttune.search.storage import without_password

GRID = {"x": [0.3, *(n / 20 for n in range(7, 20))]}


@pytest.mark.slow
def test_workers_give_the_same_grid_as_one_process(toy):
    config = toy(params=GRID)
    assert mttune.tune(config, "two", workers=2).trials == mttune.tune(config, "one").trials


@pytest.mark.slow
def test_workers_share_a_decode_of_the_loop(sample, tmp_path):
    config = {
        "tune": {"source": sample / "tune.src", "references": sample / "tune.ref"},
        "test": {"source": sample / "test.src", "references": sample / "test.ref"},
        "system": {
            "kind": "phrase",
            "table": sample / "phrase-table.txt",
            "lm_text": sample / "lm.txt",
            "nbest_size": 10,
        },
        "search": {"rounds": 1},
    }
    assert (
        mttune.tune(config, tmp_path / "two", workers=2).trials
        == mttune.tune(config, tmp_path / "one").trials
    )


@pytest.mark.slow
def test_a_dask_worker_killed_mid_run_loses_no_trial(toy, mttune_command, eventually):
    distributed = pytest.importorskip("distributed")
    config = toy("translate", params=GRID | {"slow": 0.4})
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    loopback += ["--scheduler-file", "scheduler.json"]
    processes = []

    def start(*command):
        processes.append(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        )
        return processes[-1]

    try:
        start(sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *loopback)
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            "--no-nanny",
            "--nthreads",
            "1",
            *loopback,
        ]
        victim, _ = start(*worker), start(*worker)
        with distributed.Client(scheduler_file="scheduler.json", timeout=120) as client:
            client.wait_for_workers(2)
            run = start(
                *mttune_command,
                "tune",
                config,
                "-o",
                "run",
                "--dask",
                client.scheduler.address,
                "--json",
            )
            eventually(lambda: Path("calls.log").exists() and all(client.processing().values()))
            victim.kill()
            result = json.loads(run.communicate(timeout=300)[0])
            assert len(client.nthreads()) == 1
    finally:
        for process in processes:
            process.kill()
            process.communicate()
    assert [trial["state"] for trial in result["trials"]] == ["complete"] * len(GRID["x"])
    assert result["params"]["x"] == 0.7


@contextmanager
def cluster_of_one(monkeypatch):
    """A scheduler's address, and the process of its only worker."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("mttune.pipeline.decoding.workers._SECONDS_WITHOUT_WORKERS", 3)
    loopback = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
    }
    with distributed.LocalCluster(n_workers=0, **loopback) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--no-nanny",
        ]
        command += [
            "--nthreads",
            "1",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as worker:
            try:
                yield cluster.scheduler_address, worker
            finally:
                worker.kill()


@pytest.mark.slow
def test_the_death_of_the_last_dask_worker_is_named_and_the_run_resumes(
    toy, eventually, monkeypatch, caplog
):
    config = toy("translate", params=GRID | {"slow": 0.2})
    with ThreadPoolExecutor(1) as pool, cluster_of_one(monkeypatch) as (address, worker):
        run = pool.submit(mttune.tune, config, "run", dask=address)
        eventually(Path("calls.log").exists)
        worker.kill()
        with pytest.raises(mttune.SystemFailure, match=r"no worker is left .* rerun to resume"):
            run.result(timeout=120)
    assert "waiting 3 seconds for one" in caplog.text
    assert [trial.state for trial in mttune.tune(config, "run").trials] == ["complete"] * len(
        GRID["x"]
    )


@pytest.mark.slow
def test_a_dask_workers_death_between_finishing_a_decode_and_returning_it_is_named(monkeypatch):
    class FatalToSend:
        def __reduce__(self):
            os._exit(9)

    with (
        ThreadPoolExecutor(1) as pool,
        cluster_of_one(monkeypatch) as (address, _),
        open_workers(None, address) as workers,
        pytest.raises(mttune.SystemFailure, match="no worker is left"),
    ):
        pool.submit(workers.call, FatalToSend).result(timeout=40)


@pytest.fixture(params=["sqlite", "postgresql"])
def storage(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/studies.db"
    if not os.environ.get("MTTUNE_TEST_POSTGRES"):
        pytest.skip("needs a PostgreSQL server: set MTTUNE_TEST_POSTGRES to its URL")
    return os.environ["MTTUNE_TEST_POSTGRES"]


@pytest.mark.slow
def test_a_study_in_a_database_resumes(toy, storage):
    config = toy("translate")
    mttune.tune(config, "run", trials=4, storage=storage)
    resumed = mttune.tune(config, "run", trials=8, storage=storage)
    name = json.loads(Path("run/run.json").read_text())["name"]
    assert len(optuna.load_study(study_name=f"{name}/tune", storage=storage).trials) == 8
    assert resumed.trials == mttune.tune(config, "local", trials=8).trials
    assert without_password(storage) in Path("run/resolved.toml").read_text()


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://ann:p@ss:w@db/x", "postgresql://ann@db/x"),
        ("postgresql://db/x?password=secret&a=1", "postgresql://db/x?password=&a=1"),
        ("sqlite:///a.db", "sqlite:///a.db"),
    ],
)
def test_passwords_are_left_out(url, shown):
    assert without_password(url) == shown


@pytest.mark.parametrize(
    "url", ["nonsense", "nodriver://ann:secret@127.0.0.1/x", "sqlite:///no/such/folder/a.db"]
)
def test_an_unusable_storage_gets_a_message(cli, toy, url):
    result = cli("tune", toy("translate"), "-o", "run", "--storage", url)
    assert (result.code, "cannot use the storage" in result.err, "secret" in result.err) == (
        2,
        True,
        False,
    )


IN_PARALLEL = """
import multiprocessing

def translate(sources, mode):
    with multiprocessing.Pool(1) as pool:
        return pool.map(str.upper if mode == "loud" else str.title, sources)
"""


@pytest.mark.slow
def test_dask_workers_may_start_processes_and_a_key_that_they_lack_is_named(
    sources, write, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    write("in_parallel.py", IN_PARALLEL)
    data = {"sources": sources, "references": [text.upper() for text in sources]}
    function = {"function": "in_parallel:translate", "needs_documents": False, "blank_lines": False}
    # Nothing is sent to this address, since the key is missing.
    service = {
        "kind": "http",
        "preset": "libretranslate",
        "url": "http://service.invalid",
        "target_lang": "de",
    }
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }

    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=True, **loopback
    ) as cluster:
        data["dask"] = cluster.scheduler_address
        config = {
            "system": function | {"directory": tmp_path},
            "params": {"mode": ["plain", "loud"]},
        }
        assert mttune.tune(config, "function", **data).params == {"mode": "loud"}

        monkeypatch.setenv("LATE_KEY", "made-up")
        config = {"system": service | {"key_env": "LATE_KEY"}, "params": {"alternatives": [0, 1]}}
        with pytest.raises(
            mttune.InputError, match="LATE_KEY, which key_env names, is not set in the worker"
        ):
            mttune.tune(config, "service", **data)
