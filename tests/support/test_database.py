import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from mttune import InputError
from mttune.support.database import Database, Schema

NOTES = Schema(
    "notebook", application_id=7, migrations=[["CREATE TABLE notes (title TEXT UNIQUE)"]]
)


def add(database, title):
    database.execute("INSERT INTO notes (title) VALUES (:title)", {"title": title})


def titles(database):
    return [row["title"] for row in database.execute("SELECT title FROM notes ORDER BY rowid")]


@pytest.mark.parametrize(
    "name", [":memory:", "file:a?mode=memory", "a#b %41?.db", "笔记.db", os.fsdecode(b"caf\xe9")]
)
def test_any_name_is_a_file_of_that_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with Database(Path(name), NOTES) as database:
        add(database, "kept")
    with Database(Path(name), NOTES, create=False) as database:
        assert titles(database) == ["kept"]
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("CREATE TABLE other (id)", "not an mttune notebook"),
        (
            "CREATE TABLE notes (title); PRAGMA application_id = 8; PRAGMA user_version = 1",
            "not an mttune notebook",
        ),
        (
            "CREATE TABLE notes (title); PRAGMA application_id = 7; PRAGMA user_version = 2",
            "has format 2.*upgrade",
        ),
    ],
)
def test_another_kind_of_file_or_a_later_format_is_refused_and_left_alone(
    tmp_path, script, message
):
    path = tmp_path / "notes.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    content = path.read_bytes()
    with pytest.raises(InputError, match=f"notes.db: .*{message}"):
        Database(path, replace(NOTES, pragmas=["PRAGMA journal_mode = WAL"]))
    assert path.read_bytes() == content


def test_a_file_that_must_exist_is_neither_made_nor_set_up(tmp_path):
    path = tmp_path / "notes.db"
    with pytest.raises(InputError, match="cannot use the notebook: there is no such file"):
        Database(path, NOTES, create=False)
    assert not path.exists()
    path.touch()
    with pytest.raises(InputError, match="not an mttune notebook"):
        Database(path, NOTES, create=False)
    assert path.read_bytes() == b""


def test_an_error_names_the_file_and_the_cause_and_gives_the_advice(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.write_text("long enough to be taken for a database's header " * 5)
    with pytest.raises(InputError) as caught:
        Database(scratch, replace(NOTES, advice="try again"), shown_as=Path("notes.db"))
    assert (
        str(caught.value) == "notes.db: cannot use the notebook: file is not a database; try again"
    )
    with pytest.raises(InputError, match="unable to open"):
        Database(tmp_path, NOTES)


def test_a_transaction_that_fails_stores_nothing():
    with Database(None, NOTES) as database:
        add(database, "first")
        with (
            pytest.raises(InputError, match="UNIQUE"),
            database.transaction(write=True) as connection,
        ):
            connection.executemany("INSERT INTO notes (title) VALUES (?)", [["second"], ["first"]])
        add(database, "third")
        assert titles(database) == ["first", "third"]


def test_threads_take_turns_at_transactions():
    def add_next(_):
        with database.transaction(write=True):
            add(database, str(len(titles(database))))

    with Database(None, NOTES) as database, ThreadPoolExecutor(4) as pool:
        list(pool.map(add_next, range(200)))
        assert titles(database) == [str(number) for number in range(200)]


def test_a_damaged_schema_gives_our_error_even_if_it_is_not_utf_8(tmp_path):
    path = tmp_path / "notes.db"
    Database(path, NOTES).close()
    path.write_bytes(path.read_bytes().replace(b"CREATE TABLE", b"CREATE T\xffBLE"))
    with pytest.raises(InputError, match="cannot use the notebook"):
        Database(path, NOTES)
