import multiprocessing
import os

import optuna
import pytest

from mttune.search.storage import open_studies


def open_at_once(barrier, url, name):
    barrier.wait()
    with open_studies(None, url, name) as studies:
        studies.open("tune", [1])


def exit_codes(url):
    # Load what the runs need, so that they really start together.
    optuna.storages.RDBStorage("sqlite://")
    context = multiprocessing.get_context("fork")
    barrier = context.Barrier(4)
    runs = [context.Process(target=open_at_once, args=(barrier, url, f"run{n}")) for n in range(4)]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    return [run.exitcode for run in runs]


@pytest.mark.filterwarnings("ignore:.*use of fork")
@pytest.mark.slow
def test_runs_that_start_together_on_a_new_sqlite_file_all_open_it(tmp_path):
    assert exit_codes(f"sqlite:///{tmp_path / 'new.db'}") == [0] * 4


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_runs_that_start_together_on_a_new_postgresql_database_all_open_it():
    if not os.environ.get("MTTUNE_TEST_POSTGRES"):
        pytest.skip("needs a PostgreSQL server: set MTTUNE_TEST_POSTGRES to its URL")
    from sqlalchemy import NullPool, create_engine, text

    server, name = os.environ["MTTUNE_TEST_POSTGRES"], f"race{os.getpid()}"
    with create_engine(
        server, isolation_level="AUTOCOMMIT", poolclass=NullPool
    ).connect() as connection:
        connection.execute(text(f"CREATE DATABASE {name}"))
    assert exit_codes(f"{server.rpartition('/')[0]}/{name}") == [0] * 4
