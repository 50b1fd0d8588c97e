"""Translations on disk, by system, parameters and source segment."""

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
    advice="mend that and rerun to resume",
)
_REFUSED = "refused"
_CUT_OFF = "cut off"

# Releases up to 0.3 wrote only `decodes`, and ignore these tables.
_FIND_LATER_TABLES = "SELECT 1 FROM sqlite_master WHERE name = 'editions'"
_LATER_TABLES = (
    "CREATE TABLE editions (key TEXT PRIMARY KEY, system TEXT, used REAL, record TEXT)",
    "CREATE TABLE settings (edition TEXT, setting TEXT, won REAL, PRIMARY KEY (edition, setting))",
    "CREATE TABLE unanswered (key BLOB PRIMARY KEY)",
    # Those releases cached empty replies. The patterns match an empty text, and a list that starts with one.
    """INSERT INTO unanswered SELECT key FROM decodes WHERE result LIKE '["",%' OR result LIKE '[[["",%'""",
)


class Decoded(NamedTuple):
    """One segment's result."""

    reply: Any  # its translation or its n-best list
    seconds: float
    refused: bool = False  # by a content filter
    cut_off: bool = False  # it ended early, as at a limit on tokens
    usage: Usage | None = None  # its share of its request, where that is known

    def answers(self, source: str) -> bool:
        """Return False for an empty reply to a source that has text. A refusal is an answer."""
        texts = [self.reply] if isinstance(self.reply, str) else self.reply.hypotheses
        return self.refused or not source.strip() or any(text.strip() for text in texts)


@dataclass
class Edition:
    """The translations that a system made while it behaved in one way.

    One config has several editions once its checkpoint or its code has changed.
    """

    key: str  # part of the key of each of its translations
    system: str  # the system's fingerprint
    directory: str  # where the system ran
    batching: Batching
    # The hash of each file that the system names. None for the translations of a release that kept no hashes.
    files: dict[str, str] | None = None
    unsettled: list[str] = field(
        default_factory=list
    )  # files that changed during a run, so it may write them
    probed: dict[str, list[dict[str, Any]]] = field(
        default_factory=dict
    )  # settings probed for context, by text
    # The defaults of these two describe the editions of earlier releases, which stored neither.
    parameters: list[str] | None = (
        None  # the tunable fields that the system's class had when this was made
    )
    has_earlier_keys: bool = (
        True  # the models that were trained in it are named by their earlier fingerprints
    )


class Cache:
    """Several runs may share one file."""

    def __init__(self, path: Path | None, read_only: bool = False) -> None:
        """Open the cache. Without a path, it is empty and in memory. If it is `read_only`, writes are dropped."""
        self.path = path
        self.read_only = read_only
        self._database = Database(path, _SCHEMA, create=not read_only)
        with self._database.transaction(write=not read_only) as database:
            self._has_later_tables = bool(database.execute(_FIND_LATER_TABLES).fetchone())
            if not (self._has_later_tables or read_only):
                for statement in _LATER_TABLES:
                    database.execute(statement)
                self._has_later_tables = True

    def get(
        self, setting: str, sources: Mapping[str, str], feature_names: Sequence[str]
    ) -> dict[str, Decoded]:
        """Return the stored answers, by key, for `sources`, which maps each key to its text.

        `feature_names` are for n-best lists that were stored without theirs.
        """
        found: dict[str, Decoded] = {}
        with self._database.transaction() as database:
            for key, source in sources.items():
                query = database.execute(
                    "SELECT result FROM decodes WHERE key = ?", [_hash(setting, key)]
                )
                row = query.fetchone()
                if row is None:
                    continue
                decoded = _from_json(row["result"], feature_names)
                if decoded.answers(source):
                    found[key] = decoded
        return found

    def put(self, setting: str, results: Mapping[str, Decoded]) -> None:
        rows = [(_hash(setting, key), _to_json(decoded)) for key, decoded in results.items()]
        self._write("INSERT OR REPLACE INTO decodes VALUES (?, ?)", rows)

    def note_unanswered(self, setting: str, keys: Iterable[str]) -> int:
        """Record that these segments got an empty reply, and return for how many that is new."""
        return self._write(
            "INSERT OR IGNORE INTO unanswered VALUES (?)", [(_hash(setting, key),) for key in keys]
        )

    def has_unanswered(self) -> bool:
        return bool(self._read("SELECT 1 FROM unanswered LIMIT 1"))

    def once_unanswered(self, setting: str, keys: Iterable[str]) -> list[str]:
        """Return the keys that ever got an empty reply, even if they have been answered since."""
        return [
            key
            for key in keys
            if self._read("SELECT 1 FROM unanswered WHERE key = ?", _hash(setting, key))
        ]

    def editions(self, fingerprint: str, earlier_fingerprint: str) -> list[Edition]:
        """Return the editions of a system, the most recently used first."""
        query = "SELECT record FROM editions WHERE system IN (?, ?) ORDER BY used DESC"
        editions = []
        for (text,) in self._read(query, fingerprint, earlier_fingerprint):
            record = json.loads(text)
            record["batching"] = Batching(**record["batching"])
            editions.append(Edition(**record))
        return editions

    def save_edition(self, edition: Edition) -> None:
        row = (edition.key, edition.system, time.time(), json.dumps(asdict(edition)))
        self._write("INSERT OR REPLACE INTO editions VALUES (?, ?, ?, ?)", [row])

    def settings(self, edition: str) -> list[dict[str, Any]]:
        """Return the parameter values that were decoded in an edition, the latest winner of a search first."""
        rows = self._read(
            "SELECT setting FROM settings WHERE edition = ? ORDER BY won DESC, rowid", edition
        )
        return [json.loads(text) for (text,) in rows]

    def note_setting(self, edition: str, values: Values, is_winner: bool = False) -> None:
        row = (edition, json.dumps(values, sort_keys=True), time.time() if is_winner else 0)
        on_conflict = "REPLACE" if is_winner else "IGNORE"
        self._write(f"INSERT OR {on_conflict} INTO settings VALUES (?, ?, ?)", [row])

    def close(self) -> None:
        self._database.close()

    def _read(self, query: str, *arguments: object) -> list[Any]:
        """Query one of the later tables."""
        return self._database.execute(query, arguments) if self._has_later_tables else []

    def _write(self, statement: str, rows: Sequence[Sequence[object]]) -> int:
        """Run a statement for each row, in one transaction, and return how many rows it changed."""
        if self.read_only or not rows:
            return 0
        with self._database.transaction(write=True) as database:
            return database.executemany(statement, rows).rowcount


def _to_json(decoded: Decoded) -> str:
    """Write the reply and its seconds. Then come a list's feature names, or a translation's marks and usage."""
    reply = decoded.reply
    if isinstance(reply, NBest):
        rows = list(
            zip(reply.hypotheses, reply.features.tolist(), reply.totals.tolist(), strict=True)
        )
        return json.dumps([rows, decoded.seconds, *reply.feature_names], ensure_ascii=False)

    stored = [reply, decoded.seconds]
    if decoded.refused:
        stored.append(_REFUSED)
    if decoded.cut_off:
        stored.append(_CUT_OFF)
    if decoded.usage:
        stored.append({name: amount for name, amount in vars(decoded.usage).items() if amount})
    return json.dumps(stored, ensure_ascii=False)


def _from_json(text: str, feature_names: Sequence[str]) -> Decoded:
    reply, seconds, *rest = json.loads(text)
    if not isinstance(reply, str):
        return Decoded(NBest.from_lists(rest or feature_names, [reply]), seconds)
    usage = Usage(**rest[-1]) if rest and isinstance(rest[-1], dict) else None
    return Decoded(reply, seconds, _REFUSED in rest, _CUT_OFF in rest, usage)


def _hash(setting: str, key: str) -> bytes:
    return hashlib.sha256(f"{setting}\n{key}".encode()).digest()[:20]
