"""Write corrections back into the targets of an XLIFF file, keeping their inline tags.

A *row* is the index of a segment, and a *unit* (`<trans-unit>` or `<unit>`) holds one or more
segments. Positions are counted in bytes of UTF-8 from the file's first tag, as the XML parser
counts them, so `self.raw` has one character for each byte.

A `MappedText` lists a segment's characters, each with the span of the file's text that encodes it.
An edit must stay within one *run* of characters, and cannot change a *locked* character.
`lock_line_breaks` turns each line break into a locked space, and strips both ends, as reading the
file did. A `Splice(first, stop, new)` replaces a span of text.

An `Element`'s tag has no namespace prefix. Its `get` returns "" for a missing attribute, and
`inherited` also looks in its ancestors.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from mttune.corpus.editing.mapped_text import (
    LOCKED,
    MappedText,
    hide_markup,
    lock_line_breaks,
    locked_char,
)
from mttune.corpus.editing.xml_text import XmlDocument, iter_content
from mttune.corpus.formats.table import Table
from mttune.corpus.formats.xliff import (
    INLINE_CODE_TAGS,
    PHRASE_TAG,
    is_break,
    phrase_break_ids,
    segment_text,
    segments_of_rows,
)
from mttune.corpus.formats.xml_tree import Element

# The attributes that limit a target's length, in XLIFF 1.2, XLIFF 2, memoQ and Phrase.
_CHARACTER_LIMITS = ("maxwidth", "sizeRestriction", "maxlengthchars", "max-len")
_BYTE_LIMITS = ("maxbytes", "storageRestriction")
# Inline codes that open (+1) or close (-1) formatting, without enclosing the formatted text.
_DEPTH_CHANGE = {"bpt": 1, "bx": 1, "sc": 1, "ept": -1, "ex": -1, "ec": -1}
# Among the ids of open protection markers, this stands for an enclosing protected element.
_PROTECTED_ELEMENT = ""


class _LengthLimit(NamedTuple):
    """The maximum length of a unit's whole target."""

    maximum: float
    is_in_bytes: bool  # of UTF-8; otherwise it is in characters


class XliffDocument(XmlDocument):
    """The targets of a pre-translated XLIFF file."""

    def __init__(
        self, table: Table, column: int, raw: str, encoding: str, lang: str | None
    ) -> None:
        """Find the segment of each of the table's rows in `raw`, the file's whole text.

        The table's `column` holds the targets, and `lang` is the language that it was read for.
        """
        super().__init__(table.where, table.column(column), raw, encoding)
        self._segments = segments_of_rows(raw, table.where, lang)  # each row's XML elements
        for unit, rows in groupby(range(len(self.texts)), lambda row: self._segments[row].unit):
            self._share_spare_length(unit, list(rows))

    def _share_spare_length(self, unit: Element, rows: list[int]) -> None:
        """Record how much each of a unit's rows may grow: an equal share of what the unit may.

        The share is negative if the unit is over its limit. The base class's `accepts` enforces it.
        """
        for limit in _length_limits(unit):
            target = _whole_target(unit)
            if limit.is_in_bytes:
                length = len(target.encode())
                spare = self.spare_bytes
            else:
                length = len(target)
                spare = self.spare_characters
            share = (limit.maximum - length) / len(rows)
            for row in rows:
                spare[row] = min(share, spare.get(row, share))  # the tightest limit applies

    def mapped_text(self, row: int) -> MappedText:
        """Return the characters of a row's target, without its tags, each with its file span."""
        segment = self._segments[row]
        chars: MappedText = []
        if segment.target is not None:
            chars = self._map_element(segment.target, depth=0, open_protections=set())

        # Phrase writes its tags in the text, as `{1}`. Some stand for a space, as does the `{j}`
        # between joined segments. `break_ids` is None for a file from any other tool.
        break_ids = phrase_break_ids(segment.unit)
        if break_ids is not None:
            space_tags = {"j", *break_ids}
            chars = hide_markup(chars, PHRASE_TAG, is_space=lambda tag: tag[1] in space_tags)
        return lock_line_breaks(chars)

    def _map_element(self, element: Element, depth: int, open_protections: set[str]) -> MappedText:
        """Return the characters inside an element and its descendants. Protected ones are locked.

        depth: how many formatting tags are open around the element.
        open_protections: the ids of the open `<sm translate="no"/>` markers, each of which protects
            the text up to its `<em/>`. The set is updated, since the two may be in different
            elements.
        """
        chars: MappedText = []
        for item in iter_content(self.raw, element):
            if isinstance(item, list):  # the text between two tags
                chars += [
                    char._replace(depth=depth, run=LOCKED if open_protections else char.run)
                    for char in item
                ]
            elif item.tag in INLINE_CODE_TAGS:  # it holds the original format's markup, and no text
                if is_break(item):
                    chars.append(locked_char(" "))
                depth += _DEPTH_CHANGE.get(item.tag, 0)
            elif item.tag == "em":
                open_protections.discard(item.get("startRef"))
            elif not _is_protected(item):
                chars += self._map_element(item, depth + 1, open_protections)
            elif item.tag == "sm":
                open_protections.add(item.get("id"))
            else:  # a protected element that encloses its text, such as <mrk>
                chars += self._map_element(item, depth + 1, {*open_protections, _PROTECTED_ELEMENT})
        return chars


def _is_protected(element: Element) -> bool:
    """Return whether an inline element marks text that must not be translated."""
    return element.get("mtype") == "protected" or element.get("translate") == "no"


def _length_limits(unit: Element) -> Iterator[_LengthLimit]:
    """Yield each length limit that a unit has, or inherits from an element around it.

    A limit in pixels, or in another unit that cannot be counted here, is given as 0. The text may
    then change, but not grow.
    """
    size_unit = unit.inherited("size-unit") or "char"  # the unit of `maxwidth`
    for attribute in _CHARACTER_LIMITS + _BYTE_LIMITS:
        # XLIFF 2 may put a minimum first, as in `10,80`.
        value = unit.inherited(attribute).rpartition(",")[2].strip()
        if attribute == "maxwidth" and value and size_unit != "char":
            is_in_bytes = size_unit == "byte"
            maximum = float(value) if is_in_bytes and value.isdecimal() else 0
            yield _LengthLimit(maximum, is_in_bytes)
        elif value.isdecimal() and float(value) > 0:
            yield _LengthLimit(float(value), is_in_bytes=attribute in _BYTE_LIMITS)


def _whole_target(unit: Element) -> str:
    """Return all the target text of a unit, for measuring its length.

    In XLIFF 2, that includes each `<ignorable>`, whose source is used if it has no target.
    """
    texts = []
    for part in [unit, *unit.children("segment"), *unit.children("ignorable")]:
        target = part.child("target")
        if target is None and part.tag == "ignorable":
            target = part.child("source")
        if target is not None:
            texts.append(segment_text(target))
    return "".join(texts)
