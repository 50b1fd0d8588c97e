"""A run's log of post-edits: the SQLite file from which all that was learned can be rebuilt.

The table `post_edits` has them in the order of their arrival, numbered from 0. The table `about`
has the run's metadata, such as its constraints and its seed, as one JSON value for each key.

In a post-edit's row, `output` is the engine's raw output, and `served` is the text that the
post-editor was shown. `replaces` is the number of an earlier row that this one revises. `time` is
in seconds since the epoch.
"""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mttune.corrections.records import PostEdit
from mttune.support.database import Database, Schema
from mttune.support.files import atomic_write

_TABLES = [
    "CREATE TABLE about (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    """CREATE TABLE post_edits (
        number INTEGER PRIMARY KEY, source TEXT NOT NULL, output TEXT NOT NULL,
        post_edit TEXT NOT NULL, doc TEXT NOT NULL, editor TEXT NOT NULL, time REAL,
        replaces INTEGER, served TEXT NOT NULL
    )""",
]
_SCHEMA = Schema(
    name="log of post-edits",
    application_id=int.from_bytes(b"mttl"),
    migrations=[_TABLES],
    pragmas=["PRAGMA synchronous = EXTRA"],  # a commit must survive a power cut
)

_SELECT = """
    SELECT source, output, post_edit, doc, editor, time, replaces, served
    FROM post_edits ORDER BY number
"""
_INSERT = """
    INSERT INTO post_edits (number, source, output, post_edit, doc, editor, time, replaces, served)
    VALUES (:number, :source, :output, :post_edit, :doc, :editor, :time, :replaces, :served)
"""


def read_log(path: Path) -> tuple[list[PostEdit], dict[str, Any]]:
    """Return a log's post-edits, in the order of their arrival, and its metadata."""
    with Database(path, _SCHEMA, create=False) as database, database.transaction() as connection:
        post_edits = [_from_row(row) for row in connection.execute(_SELECT)]
        metadata_rows = connection.execute("SELECT key, json FROM about")
        try:
            about = {row["key"]: json.loads(row["json"]) for row in metadata_rows}
        except json.JSONDecodeError as error:
            raise database.error(error) from error
    return post_edits, about


def write_log(path: Path, post_edits: Sequence[PostEdit], about: Mapping[str, Any]) -> None:
    """Replace a log with a new file, so that no trace stays of post-edits that were left out.

    `about` is its metadata. If writing fails, the old file stays as it was.
    """
    with atomic_write(path) as scratch, Database(scratch, _SCHEMA, shown_as=path) as database:
        _insert(database, post_edits, 0, about)


def append_to_log(
    path: Path, post_edits: Sequence[PostEdit], first_number: int, about: Mapping[str, Any]
) -> None:
    """Add post-edits, numbered from `first_number`, and set the keys in `about`, atomically.

    `first_number` is how many post-edits the log has already.
    """
    with Database(path, _SCHEMA, create=False) as database:
        _insert(database, post_edits, first_number, about)


def update_log_metadata(path: Path, about: Mapping[str, Any]) -> None:
    """Set the keys in `about`, and leave the log's other keys and its post-edits as they are."""
    append_to_log(path, post_edits=[], first_number=0, about=about)


def remove_from_log(path: Path, first_number: int, about: Mapping[str, Any]) -> None:
    """Undo an append: delete the post-edits from `first_number` on, and set the keys in `about`.

    Pass the values that those keys had before the append.
    """
    with (
        Database(path, _SCHEMA, create=False) as database,
        database.transaction(write=True) as connection,
    ):
        connection.execute("DELETE FROM post_edits WHERE number >= :first", {"first": first_number})
        _set_metadata(connection, about)


def _insert(
    database: Database, post_edits: Sequence[PostEdit], first_number: int, about: Mapping[str, Any]
) -> None:
    """Insert post-edits, numbered from `first_number`, and set metadata, in one transaction."""
    rows = (_to_row(number, post_edit) for number, post_edit in enumerate(post_edits, first_number))
    with database.transaction(write=True) as connection:
        connection.executemany(_INSERT, rows)
        _set_metadata(connection, about)


def _set_metadata(connection: sqlite3.Connection, about: Mapping[str, Any]) -> None:
    """Store each value of `about` as JSON under its key, replacing any that is there."""
    rows = [{"key": key, "json": json.dumps(value)} for key, value in about.items()]
    connection.executemany("REPLACE INTO about (key, json) VALUES (:key, :json)", rows)


def _to_row(number: int, post_edit: PostEdit) -> dict[str, Any]:
    """Return the named parameters of `_INSERT` for a post-edit and its number in the log."""
    return {
        "number": number,
        "source": post_edit.source,
        "output": post_edit.output,
        "post_edit": post_edit.post_edit,
        "doc": post_edit.doc,
        "editor": post_edit.editor,
        "time": post_edit.time,
        "replaces": post_edit.replaces,
        "served": post_edit.served,
    }


def _from_row(row: sqlite3.Row) -> PostEdit:
    """Return the post-edit in a row of `_SELECT`."""
    return PostEdit(
        source=row["source"],
        output=row["output"],
        post_edit=row["post_edit"],
        doc=row["doc"],
        editor=row["editor"],
        time=row["time"],
        replaces=row["replaces"],
        served=row["served"],
    )
