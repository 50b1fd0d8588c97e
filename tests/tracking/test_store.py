import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import History, InputError
from mttune.tracking import store

# Adds a version, and dies just before the commit, with changed pages already written over the file.
KILLED_ADD = """
import os, signal, mttune
from mttune.tracking.store import HistoryStore

def die(self, *_):
    self._execute("PRAGMA cache_size = 1")
    self._execute("UPDATE versions SET output = randomblob(500000)")
    os.kill(os.getpid(), signal.SIGKILL)

HistoryStore.write_statistics = die
mttune.History().add("doomed", ["x"] * 120)
"""


def run_sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


@pytest.mark.slow
def test_eight_simultaneous_adds_to_a_new_file_lose_nothing(history, write, mttune_command):
    write("ref", ["a"])
    commands = [
        ["track", "add", f"v{n}", write(f"hyp{n}", ["a" + " b" * n]), "-r", "ref"] for n in range(8)
    ]
    processes = [
        subprocess.Popen([*mttune_command, *command], stdout=subprocess.DEVNULL)
        for command in commands
    ]
    assert [process.wait() for process in processes] == [0] * 8
    assert {each.name: each.scores["edit-cost"] for each in history.log().versions} == {
        f"v{n}": n for n in range(8)
    }


@pytest.mark.parametrize(
    ("rival", "message"),
    [(("v1", ["a"], ["a"]), "already has"), (("v0", ["a"], ["b"]), "would change the references")],
)
def test_an_add_that_was_overtaken_checks_again(history, rival, message):
    def slow_system(sources):
        History().add(*rival)
        return SimpleNamespace(translations=["c"], params={})

    with pytest.raises(InputError, match=message):
        history.add("v1", slow_system, ["a"])
    assert len(history.log().versions) == 1


def test_kill_9_in_the_middle_of_a_write_leaves_the_history_whole(tracked, output):
    history = tracked(3, 2)
    before, stored = history.log(), history.path.read_bytes()
    assert subprocess.run([sys.executable, "-c", KILLED_ADD]).returncode == -signal.SIGKILL
    assert history.path.read_bytes() != stored
    assert history.log() == before
    assert run_sql(history.path, "PRAGMA integrity_check") == [("ok",)]
    assert history.add("doomed", output(0)).scores == {"edit-cost": 0}


def test_an_older_file_is_migrated_wholly_or_not_at_all(tracked, monkeypatch):
    history = tracked(3, 2)
    before, steps = history.log(), store.MIGRATIONS
    new_column = "ALTER TABLE versions ADD COLUMN author TEXT"
    monkeypatch.setattr(store, "MIGRATIONS", [*steps, (new_column, "not SQL")])
    with pytest.raises(InputError):
        history.log()
    assert run_sql(history.path, "PRAGMA user_version") == [(len(steps),)]
    monkeypatch.setattr(store, "MIGRATIONS", [*steps, (new_column,)])
    assert history.log() == before
    assert run_sql(history.path, "SELECT count(author) FROM versions") == [(0,)]
    monkeypatch.setattr(store, "MIGRATIONS", steps)
    with pytest.raises(InputError, match="upgrade mttune"):
        history.log()


def test_other_files_are_left_alone(tmp_path, write):
    run_sql(tmp_path / "study.db", "CREATE TABLE trials (id)")
    for path, message in (
        (tmp_path / "study.db", "not an mttune history"),
        (write("a.txt", ["x"] * 99), "not a database"),
    ):
        content = path.read_bytes()
        with pytest.raises(InputError, match=message):
            History(path).add("v1", ["a"], ["a"])
        assert path.read_bytes() == content


def test_reading_does_not_change_the_file(tracked):
    history = tracked(3, 2)
    content = history.path.read_bytes()
    history.check(metrics="bleu")
    assert history.path.read_bytes() == content


@pytest.fixture(scope="module")
def small_history(tmp_path_factory):
    history = History(tmp_path_factory.mktemp("fuzz") / "h.db")
    history.add("v1", ["a b"], ["a c"], notes="n", params={"k": 1})
    history.add("v2", ["a c"])
    return history


@given(st.data())
def test_a_damaged_file_raises_only_our_error(small_history, draws):
    history, content = (
        History(small_history.path.with_name("damaged.db")),
        small_history.path.read_bytes(),
    )
    damaged = bytearray(content)
    used = [place for place, byte in enumerate(content) if byte]
    for place in draws.draw(st.lists(st.sampled_from(used), min_size=1, max_size=3)):
        damaged[place] = draws.draw(st.integers(0, 255))
    history.path.write_bytes(damaged)
    with suppress(InputError):
        history.check()
