"""The text of a CAT tool's segment, without its inline tags and with its tracked changes settled."""

import re
from collections.abc import Collection

from mttune.corpus.formats.xml_tree import Element

# Their content is the original format's own markup.
CODES = frozenset({"bpt", "ept", "it", "ph", "ut", "x", "bx", "ex", "cp", "sc", "ec"})
# Phrase writes its tags in the text itself: {1>bold<1}, {2}, and {j} where two segments were joined.
PHRASE_TAG = re.compile(r"\{(\d+|j)\}|\{(?:\d+|[biu^_]{1,4})>|<(?:\d+|[biu^_]{1,4})\}")

_BREAKS = frozenset({"lb", "pb", "xlf:lb", "xlf:pb", "x-tab", "0009", "000A", "000B"})
BREAK_CODE = re.compile(r"""\s*(?:<(?:\w+:)?(?:br|tab)\b|<mq:ch val=["'](?:\s|&#)|\\n$)""", re.IGNORECASE)


def tracked_change(element: Element) -> str | None:
    """`added` or `deleted`, for Trados's and memoQ's marks."""
    kind = element.get("mtype")
    if kind == "x-mq-tc":
        return {"ins": "added", "del": "deleted"}.get(element.get("tctype"))
    change = kind.rpartition("-")[2]
    return change if kind.startswith("x-sdl-") and change in ("added", "deleted") else None


def is_break(code: Element) -> bool:
    kinds = (code.get(key) for key in ("ctype", "type", "subType", "hex"))
    return not _BREAKS.isdisjoint(kinds) or BREAK_CODE.match(code.text()) is not None


def segment_text(element: Element, without: str = "deleted") -> str:
    """By default, tracked changes are accepted. Without what was `added`, they are rejected."""
    if element.tag in CODES:
        return " " * is_break(element)
    if element.tag == "mrk" and tracked_change(element) == without:
        return ""
    return "".join(item if isinstance(item, str) else segment_text(item, without) for item in element.content)


def without_phrase_tags(text: str, breaks: Collection[str]) -> str:
    return PHRASE_TAG.sub(lambda tag: " " * (tag[1] == "j" or tag[1] in breaks), text)
