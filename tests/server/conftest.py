import threading
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import uvicorn

from mttune.server.app import build_app, listen
from mttune.server.served_run import ServedRun
from tests.server import toy_engine
from tests.server.talking import Client


@pytest.fixture
def engine(write, tmp_path, monkeypatch):
    """A config with only a [system] table."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    toy_engine.asked.clear()
    return write(
        "engine.toml", '[system]\nkind = "python"\nfunction = "tests.server.toy_engine:translate"\n'
    )


@pytest.fixture
def start(tmp_path, engine):
    """Start a server in this process, after stopping any earlier one. `client.run` is its run."""
    with ExitStack() as running:

        def start_server(
            engine=engine,
            languages=("en", "de"),
            key=None,
            max_rate=10_000,
            folder=tmp_path / "run",
        ):
            running.close()
            listener = running.enter_context(listen("127.0.0.1", 0, key))
            run = ServedRun(folder, engine, *languages)
            running.enter_context(closing(run))
            config = uvicorn.Config(
                build_app(run, key, max_rate), lifespan="off", log_config=None, access_log=False
            )
            client = Client(f"http://127.0.0.1:{listener.getsockname()[1]}", key)
            thread = threading.Thread(
                target=(server := uvicorn.Server(config)).run, args=[[listener]]
            )
            thread.start()
            running.callback(thread.join)
            running.callback(setattr, server, "should_exit", True)
            client.run, client.stop = run, running.close
            return client

        yield start_server
