"""What a server has served, so that a post-edit can find its raw output, however its tool treats markup."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mttune.corrections.records import PostEdit
from mttune.support.database import Database, Schema
from mttune.support.files import text_digest

SERVED = "served.db"
MOST_REMEMBERED = 200_000
TAG = re.compile(
    r"</?\w[^<>]*>|\b(?:PLACEHOLDER|TAGPAIRSTART|TAGPAIREND)\b"
)  # the words are OPUS-CAT's

_MASK = re.compile(r"\[X(\d{1,6})X\]")  # Weblate's. The number is the offset of what it hides
_PLACEHOLDER = re.compile(
    r"[^\w\s]\S*|<[^<>]*>|\{.*\}|`.*`_*"
)  # so that no mask is taken to hide prose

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
    pragmas=[
        "PRAGMA locking_mode = EXCLUSIVE",
        "PRAGMA journal_mode = WAL",
        "PRAGMA synchronous = NORMAL",
    ],
)
_DROP_OLDEST = """
    CREATE TRIGGER IF NOT EXISTS bounded AFTER INSERT ON served
    BEGIN DELETE FROM served WHERE rowid <= new.rowid - {limit}; END
"""
_REMEMBER = """
    REPLACE INTO served (source, output, text, key, piece)
    VALUES (:source, :output, :text, :key, :piece)
"""
_WITH_KEY = "SELECT source, output, text FROM served WHERE key = :key ORDER BY rowid DESC"
# The inner query reads only the index of masked sources.
_WITH_PIECE_OF_SOURCE = """
    SELECT source, output, text FROM served
    WHERE rowid IN (SELECT rowid FROM served WHERE piece > '' AND instr(:source, piece))
    ORDER BY rowid DESC
"""


@dataclass(frozen=True)
class _Segment:
    source: str
    output: str  # the engine's own
    text: str  # what was served for it


class Served:
    """A run's `served.db`, for whoever holds the folder. Threads may share it."""

    def __init__(self, folder: Path) -> None:
        self._database = Database(folder / SERVED, _SCHEMA)
        self._database.execute(_DROP_OLDEST.format(limit=MOST_REMEMBERED))

    def remember(self, source: str, output: str, text: str) -> None:
        """Record that `text` was served for this source and raw output."""
        pieces = _MASK.split(source)[::2]  # the odd items are the masks' offsets
        piece = max(pieces, key=len).strip() if len(pieces) > 1 else ""
        row = {
            "source": source,
            "output": output,
            "text": text,
            "key": _key(source or output),
            "piece": piece,
        }
        self._database.execute(_REMEMBER, row)

    def completed(self, given: PostEdit) -> PostEdit:
        """Return the post-edit with its raw output and what was served for it, where they are known."""
        if segment := self._find(given):
            return replace(given, output=segment.output, served=given.served or segment.text)
        if given.output:
            return given

        # Weblate asks with its placeholders masked, but sends the post-edit without masks.
        masked = self._segments(_WITH_PIECE_OF_SOURCE, source=given.source)
        for segment in sorted(masked, key=lambda segment: -len(segment.source)):
            if text := _masked_as(segment.source, given):
                return replace(
                    given,
                    source=segment.source,
                    output=segment.output,
                    post_edit=text,
                    served=segment.text,
                )
        return given

    def _find(self, given: PostEdit) -> _Segment | None:
        """Return the latest segment with the post-edit's source, or else with one that differs in tags and spaces."""
        segments = self._segments(_WITH_KEY, key=_key(given.source or given.output))
        if given.output:
            same_output = [segment for segment in segments if segment.output == given.output]
            # A tool may keep what we served as the machine's output.
            same_text = [segment for segment in segments if segment.text == given.output]
            segments = same_output + same_text
        if not segments:
            return None
        for segment in segments:
            if segment.source == given.source:
                return segment
        tagged = segments[0]
        return _Segment(given.source, _as_in_a_file(tagged.output), _as_in_a_file(tagged.text))

    def _segments(self, query: str, **parameters: str) -> list[_Segment]:
        rows = self._database.execute(query, parameters)
        return [_Segment(row["source"], row["output"], row["text"]) for row in rows]

    def fact(self, key: str) -> Any:
        """Return what was recorded under this key, or None."""
        rows = self._database.execute("SELECT json FROM facts WHERE key = :key", {"key": key})
        return json.loads(rows[0]["json"]) if rows else None

    def record(self, key: str, fact: Any) -> None:
        """Store a fact. It must hold none of a customer's text, since it is never forgotten."""
        row = {"key": key, "json": json.dumps(fact)}
        self._database.execute("REPLACE INTO facts (key, json) VALUES (:key, :json)", row)

    def close(self, *, forget: bool = False) -> None:
        """Close the file. `forget` erases all its text, since most tools do not say whose a segment is."""
        if forget:
            self._database.execute("DELETE FROM served")
            self._database.execute("VACUUM")  # or the text would stay in the file's free pages
        self._database.close()


def _as_in_a_file(text: str) -> str:
    """Return the text as it is read from a CAT file: without tags and line breaks."""
    return re.sub(r"[ \t\r\n]+", " ", TAG.sub("", text)).strip()


def _key(text: str) -> str:
    return text_digest(["".join(_as_in_a_file(text).split())])


def _masked_as(masked: str, given: PostEdit) -> str | None:
    """Return the post-edit with the masks of `masked`, or None if that does not stand for its source."""
    opening, *parts = _MASK.split(masked)
    offsets = [int(offset) for offset in parts[::2]]
    pieces = parts[1::2]  # the text after each mask
    next_offsets = [*offsets[1:], len(given.source)]

    unmasked = opening
    masks: dict[str, list[str]] = {}  # by the placeholder that they hide
    for offset, piece, next_offset in zip(offsets, pieces, next_offsets, strict=True):
        placeholder = given.source[offset : next_offset - len(piece)]
        if not _PLACEHOLDER.fullmatch(placeholder):
            return None
        masks.setdefault(placeholder, []).append(f"[X{offset}X]")
        unmasked += placeholder + piece
    if unmasked != given.source:
        return None

    def next_mask(found: re.Match[str]) -> str:
        unused = masks[found[0]]
        return unused.pop(0) if unused else found[0]

    longest_first = sorted(masks, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), next_mask, given.post_edit)
