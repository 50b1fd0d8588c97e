"""A server's record of the segments that it has served, in the run's `served.db`.

Most CAT tools send a post-edit back with its source, but without the engine's raw output. This
record finds that output again, even if the tool has changed the segment's markup:

- It has added, dropped or rewritten *tags*. So segments are looked up without their tags.
- It has *masked* placeholders. Weblate asks for `Hello [X6X]`, and later sends the post-edit of
  `Hello %s`. The number in a mask is the offset of its placeholder in the real source.

In a `PostEdit`, `output` is the engine's raw output, or "" if the tool did not send it. `served` is
the text that the post-editor was shown.
"""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mttune.corrections.records import PostEdit
from mttune.support.database import Database, Schema
from mttune.support.files import text_digest

SERVED = "served.db"
MAX_REMEMBERED = 200_000  # segments. Older ones are dropped
# An XML tag, or one of the words that OPUS-CAT puts in place of a tag.
TAG = re.compile(r"</?\w[^<>]*>|\b(?:PLACEHOLDER|TAGPAIRSTART|TAGPAIREND)\b")

_MASK = re.compile(r"\[X(\d{1,6})X\]")
# What a mask may stand for. This keeps a mask from being matched to ordinary words.
_PLACEHOLDER = re.compile(r"[^\w\s]\S*|<[^<>]*>|\{.*\}|`.*`_*")

# In `served`, `output` is the engine's raw output, and `text` is what was served. `key` is a hash
# of the source without its tags. `piece` is the longest text between a source's masks, or "".
_TABLES = [
    "CREATE TABLE served"
    " (source TEXT, output TEXT, text TEXT, key TEXT, piece TEXT, UNIQUE (key, output))",
    "CREATE INDEX masked ON served (piece) WHERE piece > ''",
    "CREATE TABLE facts (key TEXT PRIMARY KEY, json TEXT)",
]
_SCHEMA = Schema(
    name="record of what was served",
    application_id=0,  # release 0.3 set none
    migrations=[_TABLES],
    # Each request writes, so commits must be cheap. The last few may be lost in a power cut, but
    # not in a crash.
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
_SELECT_BY_KEY = "SELECT source, output, text FROM served WHERE key = :key ORDER BY rowid DESC"
# The masked segments whose longest piece occurs in a source. The inner query reads only the index.
_SELECT_BY_PIECE = """
    SELECT source, output, text FROM served
    WHERE rowid IN (SELECT rowid FROM served WHERE piece > '' AND instr(:source, piece))
    ORDER BY rowid DESC
"""


@dataclass(frozen=True)
class _ServedSegment:
    """One row of the table `served`."""

    source: str
    output: str  # the engine's raw output
    text: str  # what was served for it, after corrections


class ServedSegments:
    """An open `served.db`, for the process that has locked its folder. Threads may share it.

    It also keeps a few *facts*, which are JSON values that a server needs after a restart.
    """

    def __init__(self, folder: Path) -> None:
        self._database = Database(folder / SERVED, _SCHEMA)
        self._database.execute(_DROP_OLDEST.format(limit=MAX_REMEMBERED))

    def remember(self, source: str, output: str, text: str) -> None:
        """Record that `text` was served for this source and raw output.

        `source` may be "", and the segment is then looked up by its output.
        """
        pieces = _MASK.split(source)[::2]  # the odd items are the masks' offsets
        is_masked = len(pieces) > 1
        row = {
            "source": source,
            "output": output,
            "text": text,
            "key": _lookup_key(source or output),
            "piece": max(pieces, key=len).strip() if is_masked else "",
        }
        self._database.execute(_REMEMBER, row)

    def fill_in_output(self, given: PostEdit) -> PostEdit:
        """Return the post-edit with its raw output and the served text filled in, if on record.

        If its segment was served with masks, the source and the post-edit get those masks too, so
        that they match the raw output.
        """
        segment = self._find_ignoring_tags(given)
        if segment:
            return replace(given, output=segment.output, served=given.served or segment.text)
        if given.output:
            return given

        candidates = self._select(_SELECT_BY_PIECE, source=given.source)
        # Try the longest sources first, and of equally long ones the latest.
        for segment in sorted(candidates, key=lambda segment: -len(segment.source)):
            masked_post_edit = _mask_post_edit(given, segment.source)
            if masked_post_edit:
                return replace(
                    given,
                    source=segment.source,
                    output=segment.output,
                    post_edit=masked_post_edit,
                    served=segment.text,
                )
        return given

    def _find_ignoring_tags(self, post_edit: PostEdit) -> _ServedSegment | None:
        """Return the latest served segment that has the post-edit's source, or None.

        Failing an exact match, one whose source differs only in tags and spaces is returned without
        its tags. If the post-edit has an output, the segment must have that too.
        """
        segments = self._select(
            _SELECT_BY_KEY, key=_lookup_key(post_edit.source or post_edit.output)
        )
        if post_edit.output:
            same_output = [segment for segment in segments if segment.output == post_edit.output]
            # A tool may report the corrected text that it was served as the machine's output.
            same_text = [segment for segment in segments if segment.text == post_edit.output]
            segments = same_output + same_text
        if not segments:
            return None
        for segment in segments:
            if segment.source == post_edit.source:
                return segment
        tagged = segments[0]
        return _ServedSegment(
            source=post_edit.source,
            output=_without_tags(tagged.output),
            text=_without_tags(tagged.text),
        )

    def _select(self, query: str, **parameters: str) -> list[_ServedSegment]:
        """Return the segments that a query on `served` finds."""
        rows = self._database.execute(query, parameters)
        return [_ServedSegment(row["source"], row["output"], row["text"]) for row in rows]

    def get_fact(self, key: str) -> Any:
        """Return the fact that `set_fact` stored under this key, or None."""
        rows = self._database.execute("SELECT json FROM facts WHERE key = :key", {"key": key})
        return json.loads(rows[0]["json"]) if rows else None

    def set_fact(self, key: str, fact: Any) -> None:
        """Store a fact. It must hold none of a customer's text, since facts are never erased."""
        row = {"key": key, "json": json.dumps(fact)}
        self._database.execute("REPLACE INTO facts (key, json) VALUES (:key, :json)", row)

    def close(self, *, forget: bool = False) -> None:
        """Close the file, and with `forget` first erase every served segment.

        One document or editor cannot be erased alone, since most tools do not name either.
        """
        if forget:
            self._database.execute("DELETE FROM served")
            self._database.execute("VACUUM")  # or the text would stay in the file's free pages
        self._database.close()


def _without_tags(text: str) -> str:
    """Return the text as it is read from a CAT file: without tags, and with single spaces."""
    return re.sub(r"[ \t\r\n]+", " ", TAG.sub("", text)).strip()


def _lookup_key(text: str) -> str:
    """Return a hash of the text that ignores its tags and all white space."""
    return text_digest(["".join(_without_tags(text).split())])


def _mask_post_edit(post_edit: PostEdit, masked_source: str) -> str | None:
    """Return the post-edited text with its placeholders replaced by the masks of `masked_source`.

    Return None if `masked_source` is not a masked form of the post-edit's source.
    """
    masks_by_placeholder = _match_masks(masked_source, post_edit.source)
    if masks_by_placeholder is None:
        return None

    def next_mask(match: re.Match[str]) -> str:
        """Return a placeholder's next unused mask, or the placeholder if none is left."""
        placeholder = match[0]
        unused = masks_by_placeholder[placeholder]
        return unused.pop(0) if unused else placeholder

    # A placeholder must not match the beginning of a longer one.
    longest_first = sorted(masks_by_placeholder, key=len, reverse=True)
    any_placeholder = "|".join(map(re.escape, longest_first))
    return re.sub(any_placeholder, next_mask, post_edit.post_edit)


def _match_masks(masked_source: str, source: str) -> dict[str, list[str]] | None:
    """Return each placeholder in `source` with its masks in order, or None if the two differ.

    For `Hello [X6X]` and `Hello %s`, that is `{"%s": ["[X6X]"]}`. They differ unless putting a
    placeholder in place of each mask gives exactly `source`.
    """
    opening, *parts = _MASK.split(masked_source)
    offsets = [int(offset) for offset in parts[::2]]
    pieces = parts[1::2]  # the text after each mask
    next_offsets = [*offsets[1:], len(source)]

    unmasked = opening
    masks_by_placeholder: dict[str, list[str]] = {}
    for offset, piece, next_offset in zip(offsets, pieces, next_offsets, strict=True):
        placeholder = source[offset : next_offset - len(piece)]
        if not _PLACEHOLDER.fullmatch(placeholder):
            return None
        masks_by_placeholder.setdefault(placeholder, []).append(f"[X{offset}X]")
        unmasked += placeholder + piece
    return masks_by_placeholder if unmasked == source else None
