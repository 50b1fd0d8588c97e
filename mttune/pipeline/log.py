"""A run's log of post-edits, with the few facts beside it from which all that was learned can be rebuilt."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from mttune.corrections.records import PostEdit
from mttune.support.database import Database, Schema
from mttune.support.files import replacing

# By segment and editor, the numbers of the post-edits that stand.
Index: TypeAlias = dict[tuple[str, ...], list[int]]

_TABLES = [
    "CREATE TABLE about (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    """CREATE TABLE post_edits (
        number INTEGER PRIMARY KEY, source TEXT NOT NULL, output TEXT NOT NULL, post_edit TEXT NOT NULL,
        doc TEXT NOT NULL, editor TEXT NOT NULL, time REAL, replaces INTEGER, served TEXT NOT NULL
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
    """Return the post-edits in the order that they came, and the facts stored beside them."""
    with Database(path, _SCHEMA, create=False) as database, database.transaction() as connection:
        post_edits = [_from_row(row) for row in connection.execute(_SELECT)]
        facts = connection.execute("SELECT key, json FROM about")
        try:
            about = {fact["key"]: json.loads(fact["json"]) for fact in facts}
        except json.JSONDecodeError as error:
            raise database.error(error) from error
    return post_edits, about


def write_log(path: Path, post_edits: Sequence[PostEdit], about: Mapping[str, Any]) -> None:
    """Write a whole log. It is a new file, so that no trace stays of post-edits that were left out."""
    with replacing(path) as scratch, Database(scratch, _SCHEMA, shown_as=path) as database:
        _insert(database, post_edits, 0, about)


def append_to_log(path: Path, post_edits: Sequence[PostEdit], first: int, about: Mapping[str, Any]) -> None:
    """Add post-edits, numbered from `first`, and set the facts in `about`. All are stored, or none."""
    with Database(path, _SCHEMA, create=False) as database:
        _insert(database, post_edits, first, about)


def _insert(database: Database, post_edits: Sequence[PostEdit], first: int, about: Mapping[str, Any]) -> None:
    facts = [{"key": key, "json": json.dumps(value)} for key, value in about.items()]
    rows = (_to_row(number, post_edit) for number, post_edit in enumerate(post_edits, first))
    with database.transaction(write=True) as connection:
        connection.executemany("REPLACE INTO about (key, json) VALUES (:key, :json)", facts)
        connection.executemany(_INSERT, rows)


def _to_row(number: int, post_edit: PostEdit) -> dict[str, Any]:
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


def add_to_index(index: Index, post_edits: Sequence[PostEdit], first: int = 0) -> Index:
    """Those from number `first` on."""
    for number, each in enumerate(post_edits[first:], first):
        if each.replaces is not None:
            index[_identity(post_edits[each.replaces])].remove(each.replaces)
        index.setdefault(_identity(each), []).append(number)
    return index


def news_among(incoming: Sequence[PostEdit], known: Sequence[PostEdit], index: Index) -> list[PostEdit]:
    """Those that are not known yet. One that revises an earlier post-edit of its segment says which."""
    unclaimed: Index = {}  # a segment may stand several times in one file
    differing = []
    for each in incoming:
        key = _identity(each) if index.get(_identity(each)) else _identity(replace(each, doc="", editor=""))
        earlier = unclaimed.setdefault(key, list(index.get(key, ())))
        same = next((number for number in earlier if known[number].post_edit == each.post_edit), None)
        if same is not None and (key == _identity(each) or each.time is None or known[same].time is not None):
            earlier.remove(same)
        else:
            differing.append((each, earlier))
    news = []
    for each, earlier in differing:
        revised = earlier.pop() if earlier else None
        if revised is None or each.time is None or each.time >= (known[revised].time or 0):
            news.append(replace(each, replaces=revised))
    return news


def _identity(post_edit: PostEdit) -> tuple[str, ...]:
    return post_edit.source, post_edit.output, post_edit.doc, post_edit.editor
