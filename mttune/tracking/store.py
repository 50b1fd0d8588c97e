"""The history's SQLite file: its schema, its migrations, and its rows as Python values."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mttune.errors import InputError
from mttune.support.arrays import Floats
from mttune.support.database import Database, Schema

# Step n takes a file from format n to n + 1, and a new file is format 0. Add steps; never edit one.
MIGRATIONS: list[tuple[str, ...]] = [
    (
        """CREATE TABLE suites (
            name TEXT PRIMARY KEY, test_set BLOB NOT NULL, metrics TEXT NOT NULL, pinned TEXT)""",
        """CREATE TABLE versions (
            position INTEGER PRIMARY KEY, suite TEXT NOT NULL REFERENCES suites, name TEXT NOT NULL,
            date TEXT NOT NULL, git_commit TEXT, notes TEXT NOT NULL, params TEXT NOT NULL,
            digest TEXT NOT NULL, output BLOB NOT NULL, UNIQUE (suite, name))""",
        # A cache. `scoring` is a hash of the test set and the signature, so a row can never be out of date.
        """CREATE TABLE statistics (
            suite TEXT NOT NULL REFERENCES suites, scoring TEXT NOT NULL, digest TEXT NOT NULL,
            numbers BLOB NOT NULL, PRIMARY KEY (suite, scoring, digest))""",
    ),
]

# These are made when first needed. Earlier releases pass over them, so the format is the same with them and without.
_STANDING = "standing (suite TEXT NOT NULL, name TEXT NOT NULL, accepted INTEGER NOT NULL, PRIMARY KEY (suite, name))"
_METRIC_DETAILS = (
    "metric_details (suite TEXT PRIMARY KEY, metrics TEXT NOT NULL, details TEXT NOT NULL)"
)
# What `suites.metrics` holds about each metric. All else about it goes into `metric_details`.
_BASIC_METRIC_KEYS = ("label", "spec", "folder", "signature")

_APPLICATION_ID = int.from_bytes(b"mttu")
_LOCK_WAIT_SECONDS = 120


@contextmanager
def transaction(path: Path, write: bool = False) -> Iterator["Store"]:
    """The history as it stands at one moment. Changes are stored together or not at all."""
    if write:
        path.parent.mkdir(parents=True, exist_ok=True)
    elif not path.exists():
        raise InputError(
            f"{path}: there is no history here; start one with `mttune track add`, or name one with --db"
        )
    # The default rollback journal, unlike WAL, leaves one whole file to copy into a CI cache.
    schema = Schema("history", _APPLICATION_ID, MIGRATIONS, lock_wait_seconds=_LOCK_WAIT_SECONDS)
    try:
        with Database(path, schema) as database, database.transaction(write=write) as connection:
            if (finding := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise ValueError(finding.splitlines()[-1])
            yield Store(connection)
    except InputError:
        raise
    except (zlib.error, ValueError, TypeError, LookupError) as error:
        raise InputError(
            f"{path}: the history is damaged ({error}); restore it from a copy"
        ) from error


class Store:
    """The queries, inside one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute

    def suite_names(self) -> list[str]:
        return [row["name"] for row in self._run("SELECT name FROM suites ORDER BY rowid")]

    def suite(self, name: str) -> tuple[dict[str, Any], list[dict[str, Any]], str | None]:
        """Return a suite's test set, metrics and pinned version."""
        row = self._run("SELECT * FROM suites WHERE name = ?", [name]).fetchone()
        metrics = row["metrics"]
        if self._has_table("metric_details"):
            # They no longer apply if an earlier release has changed the metrics since.
            query = "SELECT details FROM metric_details WHERE suite = ? AND metrics = ?"
            if found := self._run(query, [name, metrics]).fetchone():
                metrics = found["details"]
        return _unpack(row["test_set"]), json.loads(metrics), row["pinned"]

    def put_suite(
        self, name: str, test_set: Mapping[str, Any], metrics: list[dict[str, Any]]
    ) -> None:
        basics = json.dumps(
            [{key: metric[key] for key in _BASIC_METRIC_KEYS} for metric in metrics]
        )
        self._run(
            "INSERT INTO suites (name, test_set, metrics) VALUES (?, ?, ?)"
            " ON CONFLICT (name) DO UPDATE SET test_set = excluded.test_set, metrics = excluded.metrics",
            [name, _pack(test_set), basics],
        )
        self._run(f"CREATE TABLE IF NOT EXISTS {_METRIC_DETAILS}")
        self._run(
            "INSERT OR REPLACE INTO metric_details (suite, metrics, details) VALUES (?, ?, ?)",
            [name, basics, json.dumps(metrics)],
        )

    def pin(self, suite: str, version: str | None) -> None:
        self._run("UPDATE suites SET pinned = ? WHERE name = ?", [version, suite])

    def standing(self, suite: str) -> dict[str, bool]:
        """Whether each version was accepted. Those that release 0.1.0 stored are not listed."""
        if not self._has_table("standing"):
            return {}
        rows = self._run("SELECT name, accepted FROM standing WHERE suite = ?", [suite])
        return {name: bool(accepted) for name, accepted in rows}

    def put_standing(self, suite: str, version: str, accepted: bool) -> None:
        self._run(f"CREATE TABLE IF NOT EXISTS {_STANDING}")
        self._run("INSERT OR REPLACE INTO standing VALUES (?, ?, ?)", [suite, version, accepted])

    def versions(self, suite: str) -> dict[str, dict[str, Any]]:
        """Each version's date, commit, notes and params, the oldest first."""
        rows = self._run(
            "SELECT name, date, git_commit, notes, params FROM versions WHERE suite = ? ORDER BY position",
            [suite],
        )
        return {
            name: {"date": date, "commit": commit, "notes": notes, "params": json.loads(params)}
            for name, date, commit, notes, params in rows
        }

    def digests(self, suite: str) -> dict[str, str]:
        """A hash of each version's output."""
        return dict(
            self._run(
                "SELECT name, digest FROM versions WHERE suite = ? ORDER BY position", [suite]
            )
        )

    def output(self, suite: str, version: str) -> list[str]:
        row = self._run(
            "SELECT output FROM versions WHERE suite = ? AND name = ?", [suite, version]
        ).fetchone()
        return list(_unpack(row["output"]))

    def put_version(
        self, suite: str, name: str, about: Mapping[str, Any], digest: str, output: list[str]
    ) -> None:
        """Add a version at the end, or replace one in its place."""
        self._run(
            "INSERT INTO versions (suite, name, date, git_commit, notes, params, digest, output)"
            " VALUES (:suite, :name, :date, :commit, :notes, :params, :digest, :output)"
            " ON CONFLICT (suite, name) DO UPDATE SET"
            " date = :date, git_commit = :commit, notes = :notes, params = :params, digest = :digest, output = :output",
            {**about, "params": json.dumps(about["params"])}
            | {"suite": suite, "name": name, "digest": digest, "output": _pack(output)},
        )

    def cached(self, suite: str) -> set[tuple[str, str]]:
        """The (scoring, digest) pairs whose statistics are stored."""
        return {
            tuple(row)
            for row in self._run("SELECT scoring, digest FROM statistics WHERE suite = ?", [suite])
        }

    def statistics(self, suite: str, segments: int) -> dict[tuple[str, str], Floats]:
        rows = self._run("SELECT scoring, digest, numbers FROM statistics WHERE suite = ?", [suite])
        return {
            (scoring, digest): np.frombuffer(zlib.decompress(numbers), "<f8").reshape(segments, -1)
            for scoring, digest, numbers in rows
        }

    def last_scorings(self, suite: str) -> list[str]:
        """Return the scorings of the output that was added last, in the order in which they were stored."""
        rows = self._run(
            "SELECT scoring FROM statistics WHERE suite = :suite AND digest ="
            " (SELECT digest FROM versions WHERE suite = :suite ORDER BY date DESC, position DESC) ORDER BY rowid",
            {"suite": suite},
        )
        return [row["scoring"] for row in rows]

    def put_statistics(
        self, suite: str, scorings: set[str], tables: Mapping[tuple[str, str], Floats]
    ) -> None:
        """Store new statistics, and drop those of other scorings and of outputs that are gone."""
        for key, table in tables.items():
            numbers = zlib.compress(table.astype("<f8").tobytes())
            self._run(
                "INSERT OR REPLACE INTO statistics VALUES (?, ?, ?, ?)", [suite, *key, numbers]
            )
        digests = set(self.digests(suite).values())
        for scoring, digest in self.cached(suite):
            if scoring not in scorings or digest not in digests:
                self._run(
                    "DELETE FROM statistics WHERE (suite, scoring, digest) = (?, ?, ?)",
                    [suite, scoring, digest],
                )

    def _has_table(self, name: str) -> bool:
        return (
            self._run("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchone() is not None
        )


def _pack(value: Any) -> bytes:
    return zlib.compress(json.dumps(value, ensure_ascii=False).encode(errors="surrogatepass"))


def _unpack(packed: bytes) -> Any:
    return json.loads(zlib.decompress(packed).decode(errors="surrogatepass"))
