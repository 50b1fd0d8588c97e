"""The targets of a pre-translated XLIFF file, written back with their tags."""

from collections.abc import Iterator, Mapping
from itertools import groupby

from mttune.corpus.editing.document import (
    LOCKED,
    Cell,
    Letter,
    TextDocument,
    as_bytes,
    as_text,
    content_of,
    on_one_line,
    with_markup_hidden,
)
from mttune.corpus.formats.cat_xml import (
    CODES,
    PHRASE_TAG,
    is_break,
    phrase_breaks,
    segment_text,
    segments_of_rows,
)
from mttune.corpus.formats.table import Table
from mttune.corpus.formats.xml_tree import Element
from mttune.support.splices import Splice, spliced

# Of XLIFF 1.2, XLIFF 2, memoQ and Phrase.
_CHARACTER_LIMITS = ("maxwidth", "sizeRestriction", "maxlengthchars", "max-len")
_BYTE_LIMITS = ("maxbytes", "storageRestriction")
_DEPTH_AFTER = {**dict.fromkeys(["bpt", "bx", "sc"], 1), **dict.fromkeys(["ept", "ex", "ec"], -1)}


class Xliff(TextDocument):
    def __init__(
        self, table: Table, column: int, raw: str, encoding: str, lang: str | None
    ) -> None:
        body = raw.lstrip("\ufeff").lstrip()
        super().__init__(table.where, table.column(column), as_bytes(body), encoding)
        self._segments, self._margin = (
            segments_of_rows(body, table.where, lang),
            raw[: len(raw) - len(body)],
        )
        # A limit is for a whole unit, so its segments share what is spare.
        for unit, group in groupby(range(len(self.texts)), lambda row: self._segments[row].unit):
            rows = list(group)
            for limit, is_bytes in _limits(unit):
                text, spare = (
                    _whole_target(unit),
                    self.spare_bytes if is_bytes else self.spare_characters,
                )
                share = (limit - len(text.encode() if is_bytes else text)) / len(rows)
                spare |= {row: min(share, spare.get(row, share)) for row in rows}

    def cell(self, row: int) -> Cell:
        segment = self._segments[row]
        cell = [] if segment.target is None else self._letters(segment.target, 0, set())
        if (breaks := phrase_breaks(segment.unit)) is not None:
            cell = with_markup_hidden(
                cell, PHRASE_TAG, lambda tag: tag[1] == "j" or tag[1] in breaks
            )
        return on_one_line(cell)

    def _letters(self, element: Element, depth: int, protections: set[str]) -> Cell:
        """`protections` has the ids of the marks that protect text up to a later mark, and are open."""
        cell: Cell = []
        for item in content_of(self.raw, element):
            if isinstance(item, list):
                cell += [
                    letter._replace(depth=depth, run=LOCKED if protections else letter.run)
                    for letter in item
                ]
            elif item.tag in CODES:
                cell += [Letter(" ", 0, 0, LOCKED)] * is_break(item)
                depth += _DEPTH_AFTER.get(item.tag, 0)
            elif item.tag == "em":
                protections.discard(item.get("startRef"))
            elif item.get("mtype") != "protected" and item.get("translate") != "no":
                cell += self._letters(item, depth + 1, protections)
            elif item.tag == "sm":
                protections.add(item.get("id"))
            else:
                cell += self._letters(item, depth + 1, {*protections, ""})
        return cell

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        body = spliced(self.raw, (each for row in splices.values() for each in row))
        return self.encoded(self._margin + as_text(body))


def _limits(unit: Element) -> Iterator[tuple[float, bool]]:
    """Each limit, and whether it counts bytes. Pixels and the like cannot be counted, so they leave no room at all."""
    measure = unit.inherited("size-unit") or "char"
    for name in _CHARACTER_LIMITS + _BYTE_LIMITS:
        limit = unit.inherited(name).rpartition(",")[2].strip()  # XLIFF 2 may put a minimum first
        if name == "maxwidth" and limit and measure != "char":
            yield float(limit) if measure == "byte" and limit.isdecimal() else 0, measure == "byte"
        elif limit.isdecimal() and float(limit):
            yield float(limit), name in _BYTE_LIMITS


def _whole_target(unit: Element) -> str:
    holders = [unit, *unit.children("segment"), *unit.children("ignorable")]
    texts = (
        each.child("target") or (each.child("source") if each.tag == "ignorable" else None)
        for each in holders
    )
    return "".join(segment_text(text) for text in texts if text)
