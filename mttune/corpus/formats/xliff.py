"""Read XLIFF 1.2 and 2, with the dialects of the CAT tools Trados, memoQ and Phrase.

A file is a list of units: <trans-unit> in XLIFF 1.2, and <unit> in XLIFF 2. A unit is one segment,
or is split into several. Besides its source and target, it may hold matches, which are other
translations from an engine or a translation memory. The raw output is the engine's translation
before post-editing.

Text is read without its inline tags. A segment's status holds its origin (MACHINE, MEMORY or a
person) and its review state, such as UNREVIEWED.

`Table.from_columns` takes each column's role (what it holds), name and cells. ABSENT marks a cell
that the file does not have, and a column of only such cells is left out. The target has the role
TRANSLATION, since it may be a machine's or a person's. `where` is the file's name, for messages.

`elements` yields the outermost XML elements with the given tags. An `Element`'s tag has no
namespace prefix, and its `get` returns "" for a missing attribute. Attributes are found with or
without their prefixes, and `inherited` also looks in the ancestors.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.status import (
    MACHINE,
    MEMORY,
    UNREVIEWED,
    SegmentStatus,
    match_origin,
    xliff_status,
)
from mttune.corpus.formats.table import ABSENT, Table
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import one_language
from mttune.support.messages import notice, pluralise

# The tags of inline codes, whose content is the original format's markup and not text.
INLINE_CODE_TAGS = frozenset({"bpt", "ept", "it", "ph", "ut", "x", "bx", "ex", "cp", "sc", "ec"})
# Phrase writes its tags in the text itself: `{1>bold<1}`, `{2}`, and `{j}` where two segments were
# joined. Group 1 is the id of an unpaired tag, such as `2` or `j`.
PHRASE_TAG = re.compile(r"\{(\d+|j)\}|\{(?:\d+|[biu^_]{1,4})>|<(?:\d+|[biu^_]{1,4})\}")

# The attribute values by which an inline code says that it is a line break, page break or tab.
_BREAK_TYPES = frozenset({"lb", "pb", "xlf:lb", "xlf:pb", "x-tab", "0009", "000A", "000B"})
# The markup of such a code: `<br/>`, `<w:tab/>`, memoQ's `<mq:ch val="&#10;"/>`, or `\n`.
_BREAK_MARKUP = re.compile(
    r"""\s*(?:<(?:\w+:)?(?:br|tab)\b|<mq:ch val=["'](?:\s|&#)|\\n$)""", re.IGNORECASE
)
# `source-language="en-US"` in XLIFF 1.2, or `srcLang="en"` in XLIFF 2.
_SOURCE_LANGUAGE = re.compile(r"""\s(?:source-language|srcLang)\s*=\s*["']([\w-]+)""")
_MISMATCHES_LISTED = 3  # units, in a notice


@dataclass(slots=True)
class XliffSegment:
    """The XML elements of one segment."""

    line: int
    id: str  # the unit's id, with `/` and the segment's own id if the unit is segmented
    unit: Element
    source: Element | None
    target: Element | None
    # The element that holds this segment's state and origin, such as Trados's <sdl:seg>.
    details: Element | None = None
    mid: str | None = None  # the segment's id within its unit
    is_whole_unit: bool = True  # whether it is its unit's only segment

    @property
    def is_tracked(self) -> bool:
        """Whether the target has tracked changes."""
        if self.target is None:
            return False
        return any(map(_tracked_change, self.target.descendants("mrk")))


@dataclass(slots=True)
class _Row:
    """The text of one segment, and what the file says about it."""

    line: int
    id: str
    document: str
    lang: str  # the target language, or "" if the file does not give it
    source: str
    target: str
    before_changes: str | None  # the target with tracked changes rejected, if it has any
    resource_name: str  # the key by which the localised software knows the string
    other_match: str = ABSENT  # the first match that is not machine translation
    outputs_by_engine: dict[str, str] = field(default_factory=dict)
    status: SegmentStatus = field(default_factory=SegmentStatus)


def read_xliff(text: str, where: str, lang: str | None) -> Table:
    """Return a table with a row for each segment. `lang` picks among several target languages."""
    mismatches: list[str] = []
    rows = [_read_row(segment) for segment in _segments(text, where, mismatches)]
    rows = _rows_in_language(rows, lang, where)
    if mismatches:
        units = pluralise(len(mismatches), "unit")
        examples = "; ".join(mismatches[:_MISMATCHES_LISTED])
        notice(
            f"{where}: in {units}, the source and the target are segmented differently,"
            f" so each such unit is read as one segment ({examples})"
        )

    documents = [row.document for row in rows]
    # A file with one document gets no column of documents.
    if len(set(documents)) < 2:
        documents = [ABSENT] * len(rows)
    targets = [ABSENT if _is_unedited_source_copy(row) else row.target for row in rows]
    columns = [("source", "source", [row.source for row in rows])]
    for name, cells in _raw_outputs(rows, targets).items():
        columns.append(("hypothesis", name, cells))
    columns += [
        (TRANSLATION, "target", targets),
        ("other match", "alt-trans", [row.other_match for row in rows]),
        ("segment", "id", [row.id for row in rows]),
        ("document", "document", documents),
        ("key", "resname", [row.resource_name or ABSENT for row in rows]),
    ]

    lines = [row.line for row in rows]
    statuses = [row.status for row in rows]
    target_lang = next((row.lang for row in rows if row.lang), None)
    table = Table.from_columns(where, "XLIFF", lines, columns, lang=target_lang, statuses=statuses)
    source_lang = _SOURCE_LANGUAGE.search(text)
    return replace(table, source_lang=source_lang[1] if source_lang else None)


def segments_of_rows(text: str, where: str, lang: str | None) -> list[XliffSegment]:
    """Return the XML elements of each row that `read_xliff` gives, for writing changes back."""
    segments = list(_segments(text, where, mismatches=[]))
    rows = list(map(_read_row, segments))
    # Rows are compared by identity, since two of them may be equal.
    kept_rows = set(map(id, _rows_in_language(rows, lang, where)))
    return [segment for segment, row in zip(segments, rows, strict=True) if id(row) in kept_rows]


def _is_unedited_source_copy(row: _Row) -> bool:
    """Return whether the target is only a copy of the source that nobody has worked on."""
    return row.target == row.source and row.status.state == UNREVIEWED and not row.status.is_edited


def _rows_in_language(rows: list[_Row], lang: str | None, where: str) -> list[_Row]:
    """Return the rows whose target language is `lang`, or all of them if they share a language.

    Raise InputError if there are several languages, and `lang` does not pick one.
    """
    languages = list(dict.fromkeys(row.lang for row in rows if row.lang))
    if len(languages) < 2:
        return rows
    wanted_tags = one_language(languages, lang, where)
    return [row for row in rows if row.lang in wanted_tags]


def _raw_outputs(rows: list[_Row], targets: list[str]) -> dict[str, list[str]]:
    """Return the columns of raw output by name. There may be none.

    They come from the machine-translation matches, with a column for each engine if any segment
    has several. Without such matches, the raw output is the target with tracked changes rejected.
    `targets` has each row's target, which also serves as the output of a row without such changes.
    """
    if any(len(row.outputs_by_engine) > 1 for row in rows):
        engines = dict.fromkeys(engine for row in rows for engine in row.outputs_by_engine)
        return {
            engine: [row.outputs_by_engine.get(engine, ABSENT) for row in rows]
            for engine in engines
        }
    if any(row.outputs_by_engine for row in rows):
        return {"mt": [next(iter(row.outputs_by_engine.values()), ABSENT) for row in rows]}
    if any(row.before_changes is not None for row in rows):
        outputs = []
        for row, target in zip(rows, targets, strict=True):
            output = target if row.before_changes is None else row.before_changes
            outputs.append(output if output.strip() else ABSENT)
        return {"mt": outputs}
    return {}


# Splitting units into segments


def _segments(text: str, where: str, mismatches: list[str]) -> Iterator[XliffSegment]:
    """Yield the file's segments, except those marked `translate="no"`.

    A description of each unit whose source and target are split differently is appended to
    `mismatches`.
    """
    for unit in elements(text, where, ("trans-unit", "unit")):
        if unit.inherited("translate") == "no":
            continue
        if unit.tag == "trans-unit":
            yield from _xliff_1_segments(unit, mismatches)
        else:
            yield from _xliff_2_segments(unit)


def _xliff_2_segments(unit: Element) -> Iterator[XliffSegment]:
    """Yield a segment for each <segment> of a <unit>."""
    segments = unit.children("segment")
    for number, segment in enumerate(segments, 1):
        yield XliffSegment(
            line=segment.line,
            id=f"{unit.get('id')}/{segment.get('id') or number}",
            unit=unit,
            source=segment.child("source"),
            target=segment.child("target"),
            details=segment,
            mid=segment.get("id"),
            is_whole_unit=len(segments) == 1,
        )


def _xliff_1_segments(unit: Element, mismatches: list[str]) -> Iterator[XliffSegment]:
    """Yield the segments that are marked in a <trans-unit>, or else the whole unit as one.

    A unit whose source and target segments cannot be paired is described in `mismatches`.
    """
    target = unit.child("target")
    sources = _segment_markers(unit.child("seg-source"))
    targets = _segment_markers(target)
    can_pair = targets.keys() <= sources.keys()
    if not can_pair and len(sources) == len(targets):
        # The target's segments were renumbered, so pair them by their order.
        targets = dict(zip(sources, targets.values(), strict=True))
        can_pair = True
    if sources and not can_pair:
        mismatches.append(
            f"unit {unit.get('id')}: mid {', '.join(sources)} against {', '.join(targets)}"
        )
    # The last case is a target that has text, but no segment markers.
    if not sources or not can_pair or (not targets and _has_text(target)):
        yield XliffSegment(unit.line, unit.get("id"), unit, unit.child("source"), target)
        return

    # Trados keeps each segment's status in an <sdl:seg>, whose id is the segment's `mid`.
    trados_details = {}
    for definitions in unit.children("seg-defs"):
        for definition in definitions.children("seg"):
            trados_details[definition.get("id")] = definition
    for mid, source in sources.items():
        yield XliffSegment(
            line=source.line,
            id=f"{unit.get('id')}/{mid}",
            unit=unit,
            source=source,
            target=targets.get(mid),
            details=trados_details.get(mid, target),
            mid=mid,
            is_whole_unit=len(sources) == 1,
        )


def _has_text(element: Element | None) -> bool:
    return element is not None and bool(segment_text(element).strip())


def _segment_markers(parent: Element | None) -> dict[str, Element]:
    """Return the <mrk mtype="seg"> elements by their `mid`, or else by `#` and their position."""
    if parent is None:
        return {}
    markers = [marker for marker in parent.descendants("mrk") if marker.get("mtype") == "seg"]
    return {marker.get("mid") or f"#{number}": marker for number, marker in enumerate(markers, 1)}


# The text of a segment


def segment_text(element: Element, without: str = "deleted") -> str:
    """Return an element's text without its inline codes. A line break or a tab becomes a space.

    `without` is the kind of tracked change whose text is left out: "deleted" accepts the changes,
    and "added" rejects them.
    """
    if element.tag in INLINE_CODE_TAGS:
        return " " if is_break(element) else ""
    if element.tag == "mrk" and _tracked_change(element) == without:
        return ""
    return "".join(
        item if isinstance(item, str) else segment_text(item, without) for item in element.content
    )


def _tracked_change(marker: Element) -> str | None:
    """Return "added" or "deleted" for a <mrk> that is a tracked change, and None for any other."""
    marker_type = marker.get("mtype")
    if marker_type == "x-mq-tc":  # memoQ
        return {"ins": "added", "del": "deleted"}.get(marker.get("tctype"))
    change = marker_type.rpartition("-")[2]
    if marker_type.startswith("x-sdl-") and change in ("added", "deleted"):  # Trados
        return change
    return None


def is_break(code: Element) -> bool:
    """Return whether an inline code stands for a line break, a page break or a tab."""
    types = (code.get(attribute) for attribute in ("ctype", "type", "subType", "hex"))
    return not _BREAK_TYPES.isdisjoint(types) or _BREAK_MARKUP.match(code.text()) is not None


def phrase_break_ids(unit: Element) -> list[str] | None:
    """Return the ids of a unit's Phrase tags that are breaks or tabs, or None if not Phrase's."""
    if "memsource" not in unit.inherited("xmlns:m"):  # Phrase's former name
        return None
    # Each <m:mark> holds the original markup of one tag.
    return [
        tag.get("id")
        for tag in unit.descendants("mark")
        if any(_BREAK_MARKUP.match(content.text()) for content in tag.children("content"))
    ]


def _without_phrase_tags(text: str, break_ids: Collection[str]) -> str:
    """Remove Phrase's tags from a text. A break, or the join of two segments, leaves a space."""
    return PHRASE_TAG.sub(lambda tag: " " if tag[1] == "j" or tag[1] in break_ids else "", text)


def _read_row(segment: XliffSegment) -> _Row:
    """Extract a segment's texts and matches, and work out its state and origin."""
    unit = segment.unit
    is_tracked = segment.is_tracked
    break_ids = phrase_break_ids(unit)

    def text_of(element: Element | None, without: str = "deleted") -> str:
        """Return an element's trimmed text without any tags, or "" if there is no element."""
        if element is None:
            return ""
        text = segment_text(element, without)
        if break_ids is not None:
            text = _without_phrase_tags(text, break_ids)
        return text.strip()

    target = text_of(segment.target)
    row = _Row(
        line=segment.line,
        id=segment.id,
        document=_document_name(unit),
        lang=unit.inherited("target-language") or unit.inherited("trgLang"),
        source=text_of(segment.source),
        target=target or ABSENT,
        before_changes=text_of(segment.target, without="added") if is_tracked else None,
        resource_name=unit.get("resname") or unit.get("name"),
    )

    memory_matches = []
    for origin, engine, match in _matches(segment):
        match_text = text_of(match)
        if origin == MACHINE and match_text:
            row.outputs_by_engine.setdefault(engine or "mt", match_text)
        elif row.other_match == ABSENT:
            row.other_match = match_text or ABSENT
        if origin == MEMORY:
            memory_matches.append(match_text)
    if not row.outputs_by_engine and not memory_matches:
        earlier_target = _machine_target_in_history(unit)
        if earlier_target is not None:
            row.outputs_by_engine["mt"] = text_of(earlier_target)

    row.status = xliff_status(
        unit,
        segment_elements=list(filter(None, [segment.details, segment.target])),
        target=target,
        raw_outputs=row.outputs_by_engine.values(),
        memory_matches=memory_matches,
        has_tracked_changes=is_tracked,
    )
    return row


def _document_name(unit: Element) -> str:
    """Return the name of the <file> around a unit, or else its id or its line."""
    file = unit
    while file.tag != "file" and file.parent is not None:
        file = file.parent
    return file.get("original") or file.get("id") or f"line {file.line}"


def _matches(segment: XliffSegment) -> Iterator[tuple[str, str, Element]]:
    """Yield each match for a segment: its origin, its engine's or memory's name, and its target.

    The origin is MACHINE, MEMORY, PERSON, or "" if it is unknown. In a unit of several segments,
    a match must mark this segment in its target, or refer to it.
    """
    unit = segment.unit
    matches = unit.children("alt-trans") + unit.children("insertedmatch")  # XLIFF 1.2, and memoQ
    for group in unit.children("matches"):  # XLIFF 2
        matches += group.children("match")
    for match in matches:
        target = match.child("target")
        if target is None:
            continue
        markers = _segment_markers(target)
        if segment.mid in markers:
            target = markers[segment.mid]
        elif not segment.is_whole_unit and not _refers_to(match, segment):
            continue
        yield match_origin(match, target), match.get("origin") or match.get("source"), target


def _refers_to(match: Element, segment: XliffSegment) -> bool:
    """Return whether a match says that it translates this segment, or a <mrk> in its source."""
    # XLIFF 2 writes a reference as `#m1` or `#/f=f1/u=u1/t=m1`.
    referred_id = match.get("mid") or match.get("ref").rpartition("#")[2].rpartition("=")[2]
    if not referred_id:
        return False
    if referred_id == segment.mid:
        return True
    if segment.source is None:
        return False
    return any(marker.get("id") == referred_id for marker in segment.source.descendants("mrk"))


def _machine_target_in_history(unit: Element) -> Element | None:
    """Return the machine-translated <target> in memoQ's history of a unit, if there is one."""
    if not unit.children("minorversions"):
        return None
    for version in unit.descendants("historical-unit"):
        if version.get("status") == "MachineTranslated":
            return version.child("target")
    return None
