"""What a server has served, so that a post-edit can find its raw output, however its tool treats markup."""

import json
import re
from dataclasses import replace
from operator import add
from pathlib import Path
from typing import Any

from mttune.corrections.records import PostEdit
from mttune.support.database import Database, Schema
from mttune.support.files import text_digest

SERVED = "served.db"
MOST_REMEMBERED = 200_000
TAG = re.compile(r"</?\w[^<>]*>|\b(?:PLACEHOLDER|TAGPAIRSTART|TAGPAIREND)\b")  # the words are OPUS-CAT's

_MASK = re.compile(r"\[X(\d{1,6})X\]")  # Weblate's. The number is the offset of what it hides
_PLACEHOLDER = re.compile(r"[^\w\s]\S*|<[^<>]*>|\{.*\}|`.*`_*")  # so that no mask is taken to hide prose

# `text` is what was served, `key` a hash of the source without its tags, and `piece` the longest text between masks.
_TABLES = [
    "CREATE TABLE served (source TEXT, output TEXT, text TEXT, key TEXT, piece TEXT, UNIQUE (key, output))",
    "CREATE INDEX masked ON served (piece) WHERE piece > ''",
    "CREATE TABLE facts (key TEXT PRIMARY KEY, json TEXT)",
]
_SCHEMA = Schema(
    name="record of what was served",
    application_id=0,  # release 0.3 set none
    migrations=[_TABLES],
    # Each request writes, so commits must be cheap. The last few may be lost in a power cut, but not in a crash.
    pragmas=["PRAGMA locking_mode = EXCLUSIVE", "PRAGMA journal_mode = WAL", "PRAGMA synchronous = NORMAL"],
)
_DROP_OLDEST = """
    CREATE TRIGGER IF NOT EXISTS bounded AFTER INSERT ON served
    BEGIN DELETE FROM served WHERE rowid <= new.rowid - {limit}; END
"""
_LATEST = "SELECT source, output, text FROM served WHERE {} ORDER BY rowid DESC"


class Served:
    """For whoever holds the folder. Threads may share it."""

    def __init__(self, folder: Path) -> None:
        self._database = Database(folder / SERVED, _SCHEMA)
        self._database.execute(_DROP_OLDEST.format(limit=MOST_REMEMBERED))
        self._run = self._database.execute

    def remember(self, source: str, output: str, text: str) -> None:
        piece = max(_MASK.split(source)[::2], key=len).strip() if _MASK.search(source) else ""
        self._run("REPLACE INTO served VALUES (?, ?, ?, ?, ?)", [source, output, text, _key(source or output), piece])

    def completed(self, given: PostEdit) -> PostEdit:
        """With the raw output and what was served for it, where they are known."""
        found = self._run(_LATEST.format("key = ?"), [_key(given.source or given.output)])
        if given.output:  # a tool may keep what we served as the machine's output
            found = [row for side in (1, 2) for row in found if row[side] == given.output]
        if found:
            source, *texts = max(found, key=lambda row: row[0] == given.source)
            output, text = texts if source == given.source else map(_as_in_a_file, texts)
            return replace(given, output=output, served=given.served or text)
        masked = "rowid IN (SELECT rowid FROM served WHERE piece > '' AND instr(?, piece))"
        found = [] if given.output else self._run(_LATEST.format(masked), [given.source])
        for source, output, text in sorted(found, key=lambda row: -len(row[0])):
            if post_edit := _masked_as(source, given):
                return replace(given, source=source, output=output, post_edit=post_edit, served=text)
        return given

    def fact(self, key: str) -> Any:
        return next((json.loads(each) for (each,) in self._run("SELECT json FROM facts WHERE key = ?", [key])), None)

    def record(self, key: str, fact: Any) -> None:
        """A fact must hold none of a customer's text, since it is never forgotten."""
        self._run("REPLACE INTO facts VALUES (?, ?)", [key, json.dumps(fact)])

    def close(self, *, forget: bool = False) -> None:
        """All the text is forgotten or none, since most tools do not say whose it is, or from which document."""
        if forget:
            self._database.execute("DELETE FROM served")
            self._database.execute("VACUUM")  # or the text would stay in the file's free pages
        self._database.close()


def _as_in_a_file(text: str) -> str:
    """CAT files are read without their tags and line breaks."""
    return re.sub(r"[ \t\r\n]+", " ", TAG.sub("", text)).strip()


def _key(text: str) -> str:
    return text_digest(["".join(_as_in_a_file(text).split())])


def _masked_as(masked: str, given: PostEdit) -> str | None:
    """The post-edit with the same masks, or None if `masked` does not stand for its source."""
    first, *rest = _MASK.split(masked)
    starts, pieces = list(map(int, rest[::2])), rest[1::2]
    spans = zip(starts, pieces, [*starts[1:], len(given.source)], strict=True)
    hidden = [given.source[start : stop - len(piece)] for start, piece, stop in spans]
    if first + "".join(map(add, hidden, pieces)) != given.source or not all(map(_PLACEHOLDER.fullmatch, hidden)):
        return None
    masks = {each: [f"[X{at}X]" for at, other in zip(starts, hidden, strict=True) if other == each] for each in hidden}
    any_hidden = "|".join(map(re.escape, sorted(masks, key=len, reverse=True)))
    return re.sub(any_hidden, lambda found: masks[found[0]].pop(0) if masks[found[0]] else found[0], given.post_edit)
