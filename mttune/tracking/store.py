"""The history's SQLite file: its schema, its migrations, and the queries that read and write it.

The file holds suites (a test set with its metrics) and each suite's versions (one output of a
system). It also caches each metric's statistics on each output, under two hashes:

- the "scoring key" covers the test set and the metric (see `Suite.scoring_key`);
- the "digest" covers the output's text.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mttune.errors import InputError
from mttune.support.arrays import Floats
from mttune.support.database import Database, Schema
from mttune.support.files import text_digest

DEFAULT_FILE = "mttune.db"

CacheKey: TypeAlias = tuple[str, str]  # (scoring key, digest)

# Step n takes a file from format n to n + 1, and a new file is format 0. Add steps; never edit one.
MIGRATIONS: list[tuple[str, ...]] = [
    (
        """CREATE TABLE suites (
            name TEXT PRIMARY KEY, test_set BLOB NOT NULL, metrics TEXT NOT NULL, pinned TEXT)""",
        """CREATE TABLE versions (
            position INTEGER PRIMARY KEY, suite TEXT NOT NULL REFERENCES suites, name TEXT NOT NULL,
            date TEXT NOT NULL, git_commit TEXT, notes TEXT NOT NULL, params TEXT NOT NULL,
            digest TEXT NOT NULL, output BLOB NOT NULL, UNIQUE (suite, name))""",
        # A cache. `scoring` is the scoring key, so a row can never be out of date.
        """CREATE TABLE statistics (
            suite TEXT NOT NULL REFERENCES suites, scoring TEXT NOT NULL, digest TEXT NOT NULL,
            numbers BLOB NOT NULL, PRIMARY KEY (suite, scoring, digest))""",
    ),
]

# These tables are made when first needed. Earlier releases ignore them, so a file has the same
# format number with them and without. `standing` says whether the user has accepted each version.
_STANDING_TABLE = (
    "standing (suite TEXT NOT NULL, name TEXT NOT NULL, accepted INTEGER NOT NULL,"
    " PRIMARY KEY (suite, name))"
)
_METRIC_DETAILS_TABLE = (
    "metric_details (suite TEXT PRIMARY KEY, metrics TEXT NOT NULL, details TEXT NOT NULL)"
)
# The versions that were stored by a release whose gate has QA checks.
_ADDED_WITH_QA_TABLE = (
    "added_with_qa (suite TEXT NOT NULL, name TEXT NOT NULL, PRIMARY KEY (suite, name))"
)
# The versions that were carried over to a test set with other messages, as in `CarriedOutput`.
_CARRIED_OVER_TABLE = (
    "carried_over (suite TEXT NOT NULL, name TEXT NOT NULL, lacking_rows BLOB NOT NULL,"
    " retired BLOB NOT NULL, PRIMARY KEY (suite, name))"
)
_GATE_CACHE_TABLE = "gate_cache (suite TEXT PRIMARY KEY, entries BLOB NOT NULL)"
# What `suites.metrics` holds about each metric. Its full description goes into `metric_details`.
_BASIC_METRIC_KEYS = ("label", "spec", "folder", "signature")

_APPLICATION_ID = int.from_bytes(b"mttu")  # in SQLite's header, it marks the file as a history
_LOCK_WAIT_SECONDS = 120  # how long to wait for another process's transaction
_STATISTICS_DTYPE = "<f8"  # little-endian float64


class VersionMetadata(NamedTuple):
    """What is stored about a version besides its name and its output."""

    date: str  # when it was added, in ISO 8601
    commit: str | None
    notes: str
    params: dict[str, Any]


class RetiredTranslation(NamedTuple):
    """A version's translation of a message that is no longer in the test set."""

    key: str
    source: str | None
    translation: str


class CarriedOutput(NamedTuple):
    """A version's output in the rows of a test set whose messages have changed since."""

    texts: list[str]
    lacking_rows: list[int]  # of the messages that it was never given; their texts are empty
    retired: list[RetiredTranslation]

    @property
    def digest(self) -> str:
        """A hash of the output, in which a row that it lacks differs from an empty translation."""
        return text_digest([*self.texts, *map(str, self.lacking_rows)])


@contextmanager
def transaction(path: Path, write: bool = False, verify: bool = True) -> Iterator["HistoryStore"]:
    """Open the history at `path` for one transaction, whose changes are all stored or none.

    With `write`, a missing file is created. Raise InputError if the file is missing otherwise, or
    is damaged. An error in decoding a stored value inside the `with` block counts as damage too.

    `verify` runs SQLite's integrity check, which reads the whole file. A command needs it once.
    """
    if write:
        path.parent.mkdir(parents=True, exist_ok=True)
    elif not path.exists():
        raise InputError(
            f"{path}: there is no history here; start one with `mttune track add`,"
            " or name one with --db"
        )
    # The default rollback journal, unlike WAL, leaves one whole file to copy into a CI cache.
    schema = Schema("history", _APPLICATION_ID, MIGRATIONS, lock_wait_seconds=_LOCK_WAIT_SECONDS)
    try:
        with Database(path, schema) as database, database.transaction(write=write) as connection:
            if verify:
                integrity = connection.execute("PRAGMA integrity_check(1)").fetchone()[0]
                if integrity != "ok":
                    raise ValueError(integrity.splitlines()[-1])
            yield HistoryStore(connection)
    except InputError:
        raise
    except (zlib.error, ValueError, TypeError, LookupError) as error:
        raise InputError(
            f"{path}: the history is damaged ({error}); restore it from a copy"
        ) from error


class HistoryStore:
    """The queries on a history's file, within one transaction. Suites and versions go by name."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def suite_names(self) -> list[str]:
        """Return the names of the suites, the oldest first."""
        rows = self._execute("SELECT name FROM suites ORDER BY rowid")
        return [row["name"] for row in rows]

    def read_suite(self, name: str) -> tuple[dict[str, Any], list[dict[str, Any]], str | None]:
        """Return a suite's test set, its metrics as JSON objects, and its pinned version if any.

        The suite must exist. The pinned version is the default baseline of the regression gate.
        """
        row = self._execute("SELECT * FROM suites WHERE name = ?", [name]).fetchone()
        metrics_json = row["metrics"]
        if self._has_table("metric_details"):
            # The details no longer apply if an earlier release has changed the metrics since.
            query = "SELECT details FROM metric_details WHERE suite = ? AND metrics = ?"
            details_row = self._execute(query, [name, metrics_json]).fetchone()
            if details_row:
                metrics_json = details_row["details"]
        return _decompress_json(row["test_set"]), json.loads(metrics_json), row["pinned"]

    def write_suite(
        self, name: str, test_set: Mapping[str, Any], metrics: list[dict[str, Any]]
    ) -> None:
        """Add a suite, or replace its test set and its metrics. Its versions and its pin stay.

        Each metric is a JSON object. Its basic keys, which earlier releases read, are stored in
        `suites`, and the whole object in `metric_details`.
        """
        basic_metrics = [{key: metric[key] for key in _BASIC_METRIC_KEYS} for metric in metrics]
        basic_json = json.dumps(basic_metrics)
        self._execute(
            "INSERT INTO suites (name, test_set, metrics) VALUES (?, ?, ?)"
            " ON CONFLICT (name) DO UPDATE SET"
            " test_set = excluded.test_set, metrics = excluded.metrics",
            [name, _compress_json(test_set), basic_json],
        )
        self._execute(f"CREATE TABLE IF NOT EXISTS {_METRIC_DETAILS_TABLE}")
        self._execute(
            "INSERT OR REPLACE INTO metric_details (suite, metrics, details) VALUES (?, ?, ?)",
            [name, basic_json, json.dumps(metrics)],
        )

    def pin(self, suite: str, version: str | None) -> None:
        """Make a version the suite's default baseline. None removes the pin."""
        self._execute("UPDATE suites SET pinned = ? WHERE name = ?", [version, suite])

    def accepted_by_version(self, suite: str) -> dict[str, bool]:
        """Return whether the user has accepted each version. Release 0.1.0's are not listed."""
        if not self._has_table("standing"):
            return {}
        rows = self._execute("SELECT name, accepted FROM standing WHERE suite = ?", [suite])
        return {name: bool(accepted) for name, accepted in rows}

    def set_accepted(self, suite: str, version: str, accepted: bool) -> None:
        """Store whether the user accepts a version as a baseline, even if it fails the gate."""
        self._execute(f"CREATE TABLE IF NOT EXISTS {_STANDING_TABLE}")
        self._execute(
            "INSERT OR REPLACE INTO standing VALUES (?, ?, ?)", [suite, version, accepted]
        )

    def versions_added_with_qa(self, suite: str) -> frozenset[str]:
        """Return the names of the versions that a release with QA checks in its gate stored."""
        if not self._has_table("added_with_qa"):
            return frozenset()
        rows = self._execute("SELECT name FROM added_with_qa WHERE suite = ?", [suite])
        return frozenset(row["name"] for row in rows)

    def read_gate_cache(self, suite: str) -> dict[str, Any]:
        """Return what the gate has worked out about a suite's versions."""
        if not self._has_table("gate_cache"):
            return {}
        row = self._execute("SELECT entries FROM gate_cache WHERE suite = ?", [suite]).fetchone()
        return dict(_decompress_json(row["entries"])) if row else {}

    def write_gate_cache(self, suite: str, entries: Mapping[str, Any]) -> None:
        """Replace what the gate has worked out about a suite's versions."""
        self._execute(f"CREATE TABLE IF NOT EXISTS {_GATE_CACHE_TABLE}")
        self._execute(
            "INSERT OR REPLACE INTO gate_cache VALUES (?, ?)", [suite, _compress_json(entries)]
        )

    def metadata_by_version(self, suite: str) -> dict[str, VersionMetadata]:
        """Return each version's date, commit, notes and parameters, the oldest first."""
        rows = self._execute(
            "SELECT name, date, git_commit, notes, params FROM versions"
            " WHERE suite = ? ORDER BY position",
            [suite],
        )
        return {
            name: VersionMetadata(date, commit, notes, json.loads(params))
            for name, date, commit, notes, params in rows
        }

    def digest_by_version(self, suite: str) -> dict[str, str]:
        """Return the hash of each version's output, the oldest first."""
        query = "SELECT name, digest FROM versions WHERE suite = ? ORDER BY position"
        return dict(self._execute(query, [suite]))

    def read_output(self, suite: str, digest: str) -> list[str] | None:
        """Return each segment's translation in the output with this hash, or None if it is gone."""
        query = "SELECT output FROM versions WHERE suite = ? AND digest = ?"
        row = self._execute(query, [suite, digest]).fetchone()
        return list(_decompress_json(row["output"])) if row else None

    def read_outputs(self, suite: str) -> dict[str, list[str]]:
        """Return every version's translation of each segment, the oldest first."""
        query = "SELECT name, output FROM versions WHERE suite = ? ORDER BY position"
        rows = self._execute(query, [suite])
        return {name: list(_decompress_json(compressed)) for name, compressed in rows}

    def write_version(
        self, suite: str, name: str, metadata: VersionMetadata, digest: str, output: list[str]
    ) -> None:
        """Add a version after the others, or replace the one of this name in its position."""
        self._execute(
            "INSERT INTO versions (suite, name, date, git_commit, notes, params, digest, output)"
            " VALUES (:suite, :name, :date, :commit, :notes, :params, :digest, :output)"
            " ON CONFLICT (suite, name) DO UPDATE SET"
            " date = :date, git_commit = :commit, notes = :notes, params = :params,"
            " digest = :digest, output = :output",
            {
                "suite": suite,
                "name": name,
                "date": metadata.date,
                "commit": metadata.commit,
                "notes": metadata.notes,
                "params": json.dumps(metadata.params),
                "digest": digest,
                "output": _compress_json(output),
            },
        )
        self._execute(f"CREATE TABLE IF NOT EXISTS {_ADDED_WITH_QA_TABLE}")
        self._execute("INSERT OR IGNORE INTO added_with_qa VALUES (?, ?)", [suite, name])
        if self._has_table("carried_over"):
            self._execute("DELETE FROM carried_over WHERE (suite, name) = (?, ?)", [suite, name])

    def write_carried_output(self, suite: str, name: str, output: CarriedOutput) -> None:
        """Replace a version's output by the same translations, in the rows of a new test set."""
        self._execute(
            "UPDATE versions SET digest = ?, output = ? WHERE (suite, name) = (?, ?)",
            [output.digest, _compress_json(output.texts), suite, name],
        )
        self._execute(f"CREATE TABLE IF NOT EXISTS {_CARRIED_OVER_TABLE}")
        self._execute(
            "INSERT OR REPLACE INTO carried_over VALUES (?, ?, ?, ?)",
            [suite, name, _compress_json(output.lacking_rows), _compress_json(output.retired)],
        )

    def lacking_rows_by_version(self, suite: str) -> dict[str, list[int]]:
        """Return the rows that each carried-over version lacks."""
        if not self._has_table("carried_over"):
            return {}
        rows = self._execute("SELECT name, lacking_rows FROM carried_over WHERE suite = ?", [suite])
        return {name: list(_decompress_json(compressed)) for name, compressed in rows}

    def read_retired_translations(self, suite: str) -> dict[str, list[RetiredTranslation]]:
        """Return each carried-over version's translations of messages that left the test set."""
        if not self._has_table("carried_over"):
            return {}
        rows = self._execute("SELECT name, retired FROM carried_over WHERE suite = ?", [suite])
        return {
            name: [RetiredTranslation(*fields) for fields in _decompress_json(compressed)]
            for name, compressed in rows
        }

    def cached_keys(self, suite: str) -> set[CacheKey]:
        """Return the (scoring key, digest) pairs whose statistics are cached."""
        rows = self._execute("SELECT scoring, digest FROM statistics WHERE suite = ?", [suite])
        return {(scoring_key, digest) for scoring_key, digest in rows}

    def read_statistics(self, suite: str, segment_count: int) -> dict[CacheKey, Floats]:
        """Return all of a suite's cached statistics, each as a (segments, statistics) array."""
        query = "SELECT scoring, digest, numbers FROM statistics WHERE suite = ?"
        statistics = {}
        for scoring_key, digest, compressed in self._execute(query, [suite]):
            statistics[scoring_key, digest] = _decompress_statistics(compressed, segment_count)
        return statistics

    def read_one_statistics(self, suite: str, key: CacheKey, segment_count: int) -> Floats | None:
        """Return one cached (segments, statistics) array, or None if it is not cached."""
        query = "SELECT numbers FROM statistics WHERE (suite, scoring, digest) = (?, ?, ?)"
        row = self._execute(query, [suite, *key]).fetchone()
        return _decompress_statistics(row["numbers"], segment_count) if row else None

    def latest_scoring_keys(self, suite: str) -> list[str]:
        """Return the scoring keys of the output that was added last, in the order of caching.

        Their order lets `legacy_scores.py` tell which metric of an old history each key belongs to.
        """
        rows = self._execute(
            "SELECT scoring FROM statistics WHERE suite = :suite AND digest ="
            " (SELECT digest FROM versions WHERE suite = :suite ORDER BY date DESC, position DESC)"
            " ORDER BY rowid",
            {"suite": suite},
        )
        return [row["scoring"] for row in rows]

    def write_statistics(self, suite: str, statistics: Mapping[CacheKey, Floats]) -> None:
        """Cache these statistics, and delete the suite's stale ones.

        Cached statistics are stale if none of the new ones has their scoring key, or if no version
        has their output any more. So `statistics` must have an entry for every scoring key that is
        still in use.
        """
        for (scoring_key, digest), table in statistics.items():
            compressed = zlib.compress(table.astype(_STATISTICS_DTYPE).tobytes())
            self._execute(
                "INSERT OR REPLACE INTO statistics VALUES (?, ?, ?, ?)",
                [suite, scoring_key, digest, compressed],
            )

        current_scoring_keys = {scoring_key for scoring_key, _ in statistics}
        current_digests = set(self.digest_by_version(suite).values())
        for scoring_key, digest in self.cached_keys(suite):
            if scoring_key not in current_scoring_keys or digest not in current_digests:
                self._execute(
                    "DELETE FROM statistics WHERE (suite, scoring, digest) = (?, ?, ?)",
                    [suite, scoring_key, digest],
                )

    def _has_table(self, name: str) -> bool:
        row = self._execute("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchone()
        return row is not None


def _decompress_statistics(compressed: bytes, segment_count: int) -> Floats:
    """Return the (segments, statistics) array that `write_statistics` was given."""
    numbers = np.frombuffer(zlib.decompress(compressed), _STATISTICS_DTYPE)
    return numbers.reshape(segment_count, -1)


def _compress_json(value: Any) -> bytes:
    """Return a value as zlib-compressed JSON. Lone surrogates in its text are kept."""
    return zlib.compress(json.dumps(value, ensure_ascii=False).encode(errors="surrogatepass"))


def _decompress_json(compressed: bytes) -> Any:
    """Return the value that `_compress_json` was given."""
    return json.loads(zlib.decompress(compressed).decode(errors="surrogatepass"))
