"""The translation cache: an SQLite file of a system's replies, by parameter values and source.

An entry is stored under a hash of two keys (see `keys.py`). The *setting key* names a namespace and
a *setting*, which is one value for each parameter. The *row key* identifies the segment.

A *namespace* holds the entries that a system made while it behaved in one way. When its checkpoint
or its code changes, it gets a new namespace, so nothing has to be deleted. The file's tables and
columns call a namespace an "edition".

A system's *fingerprint* is a hash of its config's settings, so all its namespaces have the same
one. An *empty reply* has no text although its source has, and is not a content filter's refusal.
"""

import hashlib
import json
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mttune.corpus.nbest.candidates import NBest
from mttune.params import Values
from mttune.pipeline.decoding.batching import Batching
from mttune.support.database import Database, Schema
from mttune.systems.usage import Usage

_SCHEMA = Schema(
    name="translation cache",
    application_id=int.from_bytes(b"mttc"),
    migrations=[["CREATE TABLE decodes (key BLOB PRIMARY KEY, result TEXT NOT NULL)"]],
    advice="fix that and rerun to resume",
)
_HASH_BYTES = 20  # of a SHA-256 hash, kept as an entry's primary key

# Flags in a stored translation.
_REFUSED = "refused"
_CUT_OFF = "cut off"

# Releases up to 0.3 wrote only `decodes`, and ignore the metadata tables.
_FIND_METADATA_TABLES = "SELECT 1 FROM sqlite_master WHERE name = 'editions'"
_CREATE_METADATA_TABLES = (
    # `used` is the Unix time at which the namespace was last saved, and `record` is its JSON.
    "CREATE TABLE editions (key TEXT PRIMARY KEY, system TEXT, used REAL, record TEXT)",
    # `won` is the Unix time at which the setting last won a search, or 0.
    "CREATE TABLE settings (edition TEXT, setting TEXT, won REAL, PRIMARY KEY (edition, setting))",
    # The entries that ever got an empty reply.
    "CREATE TABLE unanswered (key BLOB PRIMARY KEY)",
    # Those releases cached empty replies. The patterns match an empty translation, and an n-best
    # list that starts with an empty translation.
    """INSERT INTO unanswered SELECT key FROM decodes
    WHERE result LIKE '["",%' OR result LIKE '[[["",%'""",
)


class SegmentResult(NamedTuple):
    """What a system gave for one segment, and what that cost."""

    reply: Any  # the translation as a string, or an `NBest` of this one segment
    seconds: float  # the segment's share of its call's time
    refused: bool = False  # by a content filter
    cut_off: bool = False  # the reply ended early, as at a limit on tokens
    usage: Usage | None = None  # the segment's share of its request, where that is known

    def is_answer_to(self, source: str) -> bool:
        """Return False for an empty reply to a source that has text. A refusal is an answer."""
        texts = [self.reply] if isinstance(self.reply, str) else self.reply.hypotheses
        return self.refused or not source.strip() or any(text.strip() for text in texts)


@dataclass
class Namespace:
    """The record of one cache namespace: what the system was like when it was filled.

    It is stored as JSON, under these field names.
    """

    key: str  # part of the key of each of its entries
    system: str  # the system's fingerprint, which is a hash of its settings
    directory: str  # where the system ran
    batching: Batching
    # The hash of each file that the system names. None for the entries of a release up to 0.3.
    files: dict[str, str] | None = None
    # Files that changed during a run. They may be the system's output rather than its model.
    unsettled: list[str] = field(default_factory=list)
    # The settings that have been probed for use of context, by a key for the text.
    probed: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    # Earlier releases stored neither of the next two, so the defaults describe their namespaces.
    # The tunable fields that the system's class had when the namespace was created.
    parameters: list[str] | None = None
    # Whether its fine-tuned models are named by fingerprints as earlier releases computed them.
    has_earlier_keys: bool = True


class Cache:
    """An open cache file. Several runs may share one."""

    def __init__(self, path: Path | None, read_only: bool = False) -> None:
        """Open the file at `path`, or with None an empty cache in memory.

        If it is `read_only`, writes are silently dropped.
        """
        self.path = path
        self.read_only = read_only
        self._database = Database(path, _SCHEMA, create=not read_only)
        with self._database.transaction(write=not read_only) as database:
            self._has_metadata_tables = bool(database.execute(_FIND_METADATA_TABLES).fetchone())
            if not (self._has_metadata_tables or read_only):
                for statement in _CREATE_METADATA_TABLES:
                    database.execute(statement)
                self._has_metadata_tables = True

    def get(
        self, setting_key: str, sources: Mapping[str, str], feature_names: Sequence[str]
    ) -> dict[str, SegmentResult]:
        """Return the cached results by row key. Misses and stored empty replies are left out.

        `sources` maps each row key that is wanted to its source text. `feature_names` are given to
        n-best lists that were stored without their own.
        """
        query = "SELECT result FROM decodes WHERE key = ?"
        hits: dict[str, SegmentResult] = {}
        with self._database.transaction() as database:
            for row_key, source in sources.items():
                row = database.execute(query, [_entry_hash(setting_key, row_key)]).fetchone()
                if row is None:
                    continue
                result = _from_json(row["result"], feature_names)
                if result.is_answer_to(source):
                    hits[row_key] = result
        return hits

    def put(self, setting_key: str, results: Mapping[str, SegmentResult]) -> None:
        """Store results by row key, replacing any that are cached already."""
        rows = [
            (_entry_hash(setting_key, row_key), _to_json(result))
            for row_key, result in results.items()
        ]
        self._write("INSERT OR REPLACE INTO decodes VALUES (?, ?)", rows)

    def record_empty_replies(self, setting_key: str, row_keys: Iterable[str]) -> int:
        """Record that these segments got an empty reply, and return for how many that is new."""
        rows = [(_entry_hash(setting_key, row_key),) for row_key in row_keys]
        return self._write("INSERT OR IGNORE INTO unanswered VALUES (?)", rows)

    def has_empty_replies(self) -> bool:
        """Return whether any segment is recorded as having got an empty reply."""
        return bool(self._read_metadata("SELECT 1 FROM unanswered LIMIT 1"))

    def keys_ever_empty(self, setting_key: str, row_keys: Iterable[str]) -> list[str]:
        """Return those row keys that ever got an empty reply, even if they have an answer now."""
        query = "SELECT 1 FROM unanswered WHERE key = ?"
        return [
            row_key
            for row_key in row_keys
            if self._read_metadata(query, _entry_hash(setting_key, row_key))
        ]

    def namespaces(self, fingerprint: str, earlier_fingerprint: str) -> list[Namespace]:
        """Return a system's namespaces, the most recently used first.

        `earlier_fingerprint` is the system's fingerprint as earlier releases computed it.
        """
        query = "SELECT record FROM editions WHERE system IN (?, ?) ORDER BY used DESC"
        namespaces = []
        for (text,) in self._read_metadata(query, fingerprint, earlier_fingerprint):
            record = json.loads(text)
            record["batching"] = Batching(**record["batching"])
            namespaces.append(Namespace(**record))
        return namespaces

    def save_namespace(self, namespace: Namespace) -> None:
        """Store a namespace's record, and mark it as the most recently used."""
        row = (namespace.key, namespace.system, time.time(), json.dumps(asdict(namespace)))
        self._write("INSERT OR REPLACE INTO editions VALUES (?, ?, ?, ?)", [row])

    def settings(self, namespace_key: str) -> list[dict[str, Any]]:
        """Return the settings that were decoded in a namespace.

        The winners of searches come first, the latest of them leading. The rest follow in the order
        in which they were first decoded.
        """
        query = "SELECT setting FROM settings WHERE edition = ? ORDER BY won DESC, rowid"
        return [json.loads(text) for (text,) in self._read_metadata(query, namespace_key)]

    def record_setting(self, namespace_key: str, values: Values, is_winner: bool = False) -> None:
        """Record that a setting was decoded in a namespace, or that it has just won a search.

        `values` is the setting. Recording it again without `is_winner` changes nothing.
        """
        setting = json.dumps(values, sort_keys=True)
        if is_winner:
            row = (namespace_key, setting, time.time())
            self._write("INSERT OR REPLACE INTO settings VALUES (?, ?, ?)", [row])
        else:
            row = (namespace_key, setting, 0)
            self._write("INSERT OR IGNORE INTO settings VALUES (?, ?, ?)", [row])

    def close(self) -> None:
        """Close the connection. Every write has been committed already."""
        self._database.close()

    def _read_metadata(self, query: str, *arguments: object) -> list[Any]:
        """Return the rows of a query on a metadata table. An old, read-only cache has none."""
        if not self._has_metadata_tables:
            return []
        return self._database.execute(query, arguments)

    def _write(self, statement: str, rows: Sequence[Sequence[object]]) -> int:
        """Run a statement for each row, in one transaction, and return how many rows changed.

        A read-only cache writes nothing, and returns 0.
        """
        if self.read_only or not rows:
            return 0
        with self._database.transaction(write=True) as database:
            return database.executemany(statement, rows).rowcount


def _to_json(result: SegmentResult) -> str:
    """Serialise a result as a JSON array, which has one of two layouts.

    An n-best list:  [[[hypothesis, features, total], ...], seconds, feature name, ...]
    A translation:   [text, seconds, flag, ..., usage], where the flags and the usage are optional.
    """
    reply = result.reply
    if isinstance(reply, NBest):
        candidates = list(
            zip(reply.hypotheses, reply.features.tolist(), reply.totals.tolist(), strict=True)
        )
        return json.dumps([candidates, result.seconds, *reply.feature_names], ensure_ascii=False)

    stored = [reply, result.seconds]
    if result.refused:
        stored.append(_REFUSED)
    if result.cut_off:
        stored.append(_CUT_OFF)
    if result.usage:
        stored.append({name: amount for name, amount in vars(result.usage).items() if amount})
    return json.dumps(stored, ensure_ascii=False)


def _from_json(text: str, feature_names: Sequence[str]) -> SegmentResult:
    """Parse what `_to_json` wrote. `feature_names` are used for an n-best list that has none."""
    reply, seconds, *extras = json.loads(text)
    if not isinstance(reply, str):
        return SegmentResult(NBest.from_lists(extras or feature_names, [reply]), seconds)

    usage = None
    if extras and isinstance(extras[-1], dict):
        usage = Usage(**extras[-1])
    return SegmentResult(
        reply, seconds, refused=_REFUSED in extras, cut_off=_CUT_OFF in extras, usage=usage
    )


def _entry_hash(setting_key: str, row_key: str) -> bytes:
    """Return the primary key of an entry. Being a hash, it keeps source text out of the file."""
    return hashlib.sha256(f"{setting_key}\n{row_key}".encode()).digest()[:_HASH_BYTES]
