"""XLIFF 1.2 and 2, with the dialects of Trados, memoQ and Phrase.

A segment's text is read without its inline tags, and with its tracked changes settled.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.standing import MACHINE, MEMORY, UNREVIEWED, Standing, of_match, of_xliff
from mttune.corpus.formats.table import ABSENT, Table
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import one_language
from mttune.support.messages import counted, notice

# Their content is the original format's own markup.
CODES = frozenset({"bpt", "ept", "it", "ph", "ut", "x", "bx", "ex", "cp", "sc", "ec"})
# Phrase writes its tags in the text itself: {1>bold<1}, {2}, and {j} where two segments were joined.
PHRASE_TAG = re.compile(r"\{(\d+|j)\}|\{(?:\d+|[biu^_]{1,4})>|<(?:\d+|[biu^_]{1,4})\}")

_BREAKS = frozenset({"lb", "pb", "xlf:lb", "xlf:pb", "x-tab", "0009", "000A", "000B"})
BREAK_CODE = re.compile(
    r"""\s*(?:<(?:\w+:)?(?:br|tab)\b|<mq:ch val=["'](?:\s|&#)|\\n$)""", re.IGNORECASE
)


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
    return "".join(
        item if isinstance(item, str) else segment_text(item, without) for item in element.content
    )


def without_phrase_tags(text: str, breaks: Collection[str]) -> str:
    return PHRASE_TAG.sub(lambda tag: " " * (tag[1] == "j" or tag[1] in breaks), text)


@dataclass(slots=True)
class Segment:
    line: int
    id: str
    unit: Element
    source: Element | None
    target: Element | None
    details: Element | None = (
        None  # where a tool keeps its marks, other than on the unit and the target
    )
    mid: str | None = None  # its mark, in a unit that the tool split into sentences
    is_whole_unit: bool = True

    @property
    def is_tracked(self) -> bool:
        return self.target is not None and any(map(tracked_change, self.target.descendants("mrk")))


@dataclass(slots=True)
class _Row:
    line: int
    id: str
    document: str
    lang: str
    source: str
    target: str
    before_changes: str | None
    other_match: str
    machine: dict[str, str] = field(default_factory=dict)
    standing: Standing = field(default_factory=Standing)
    name: str = ""  # the key that the software knows the string by


def read_xliff(text: str, where: str, lang: str | None) -> Table:
    mismatched: list[str] = []
    rows = _in_language(
        [_row(segment) for segment in xliff_segments(text, where, mismatched)], lang, where
    )
    if mismatched:
        notice(
            f"{where}: in {counted(len(mismatched), 'unit')}, the target's segments are not the source's,"
            f" so each unit is read whole ({'; '.join(mismatched[:3])})"
        )
    documents = [row.document for row in rows]
    targets = [
        ABSENT if row.target == row.source and _is_untouched(row.standing) else row.target
        for row in rows
    ]
    columns = [
        ("source", "source", [row.source for row in rows]),
        *(("hypothesis", name, cells) for name, cells in _raw_outputs(rows, targets).items()),
        (TRANSLATION, "target", targets),
        ("other match", "alt-trans", [row.other_match for row in rows]),
        ("segment", "id", [row.id for row in rows]),
        ("document", "document", documents if len(set(documents)) > 1 else [ABSENT] * len(rows)),
        ("key", "resname", [row.name or ABSENT for row in rows]),
    ]
    standings = [row.standing for row in rows]
    found = next((row.lang for row in rows if row.lang), None)
    table = Table.of_columns(
        where, "XLIFF", (row.line for row in rows), columns, lang=found, standings=standings
    )
    source = re.search(r"""\s(?:source-language|srcLang)\s*=\s*["']([\w-]+)""", text)
    return replace(table, source_lang=source[1] if source else None)


def _is_untouched(standing: Standing) -> bool:
    return standing.state == UNREVIEWED and not standing.is_edited


def segments_of_rows(text: str, where: str, lang: str | None) -> list[Segment]:
    """The segment behind each row of `read_xliff`."""
    segments = list(xliff_segments(text, where, []))
    rows = list(map(_row, segments))
    wanted = set(map(id, _in_language(rows, lang, where)))
    return [segment for segment, row in zip(segments, rows, strict=True) if id(row) in wanted]


def _in_language(rows: list[_Row], lang: str | None, where: str) -> list[_Row]:
    languages = list(dict.fromkeys(row.lang for row in rows if row.lang))
    if len(languages) < 2:
        return rows
    wanted = one_language(languages, lang, where)
    return [row for row in rows if row.lang in wanted]


def _raw_outputs(rows: list[_Row], targets: list[str]) -> dict[str, list[str]]:
    """The machine's matches, by engine where a segment has several; or else the text with tracked changes rejected."""
    if any(len(row.machine) > 1 for row in rows):
        engines = dict.fromkeys(engine for row in rows for engine in row.machine)
        return {engine: [row.machine.get(engine, ABSENT) for row in rows] for engine in engines}
    if any(row.machine for row in rows):
        return {"mt": [next(iter(row.machine.values()), ABSENT) for row in rows]}
    if any(row.before_changes is not None for row in rows):
        pairs = zip(rows, targets, strict=True)
        before = (
            target if row.before_changes is None else row.before_changes for row, target in pairs
        )
        return {"mt": [text if text.strip() else ABSENT for text in before]}
    return {}


def xliff_segments(text: str, where: str, mismatched: list[str]) -> Iterator[Segment]:
    """Those that are to be translated. Units whose two sides are split differently are noted in `mismatched`."""
    for unit in elements(text, where, ("trans-unit", "unit")):
        if unit.inherited("translate") == "no":
            continue
        if unit.tag == "trans-unit":
            yield from _marked_segments(unit, mismatched)
            continue
        parts = unit.children("segment")
        for number, part in enumerate(parts, 1):
            name, sides = (
                part.get("id") or str(number),
                (part.child("source"), part.child("target")),
            )
            yield Segment(
                part.line,
                f"{unit.get('id')}/{name}",
                unit,
                *sides,
                part,
                part.get("id"),
                len(parts) == 1,
            )


def _marked_segments(unit: Element, mismatched: list[str]) -> Iterator[Segment]:
    target = unit.child("target")
    sources, targets = _marks(unit.child("seg-source")), _marks(target)
    if not sources.keys() >= targets.keys() and len(sources) == len(
        targets
    ):  # numbered afresh, in the same order
        targets = dict(zip(sources, targets.values(), strict=True))
    if sources and not sources.keys() >= targets.keys():
        mismatched.append(
            f"unit {unit.get('id')}: mid {', '.join(sources)} against {', '.join(targets)}"
        )
    elif sources and (targets or target is None or not segment_text(target).strip()):
        details = {
            each.get("id"): each
            for holder in unit.children("seg-defs")
            for each in holder.children("seg")
        }
        for mid, source in sources.items():
            name, own = f"{unit.get('id')}/{mid}", details.get(mid, target)
            yield Segment(
                source.line, name, unit, source, targets.get(mid), own, mid, len(sources) == 1
            )
        return
    yield Segment(unit.line, unit.get("id"), unit, unit.child("source"), target)


def _marks(holder: Element | None) -> dict[str, Element]:
    marks = (
        ()
        if holder is None
        else (mark for mark in holder.descendants("mrk") if mark.get("mtype") == "seg")
    )
    return {mark.get("mid") or f"#{number}": mark for number, mark in enumerate(marks, 1)}


def phrase_breaks(unit: Element) -> list[str] | None:
    """The numbers of the tags that stand for a space, in a file of Phrase's. In any other, None."""
    if "memsource" not in unit.inherited("xmlns:m"):
        return None
    marks = unit.descendants("mark")
    return [
        mark.get("id")
        for mark in marks
        if any(BREAK_CODE.match(each.text()) for each in mark.children("content"))
    ]


def _row(segment: Segment) -> _Row:
    unit, target, is_tracked, breaks = (
        segment.unit,
        segment.target,
        segment.is_tracked,
        phrase_breaks(segment.unit),
    )

    def text(element: Element | None, without: str = "deleted") -> str:
        found = "" if element is None else segment_text(element, without)
        return (found if breaks is None else without_phrase_tags(found, breaks)).strip()

    language = unit.inherited("target-language") or unit.inherited("trgLang")
    texts = (
        text(segment.source),
        text(target) or ABSENT,
        text(target, "added") if is_tracked else None,
    )
    row = _Row(segment.line, segment.id, _document(unit), language, *texts, ABSENT)
    row.name = unit.get("resname") or unit.get("name")
    memory = []
    for origin, name, match in _matches(segment):
        if origin == MACHINE and (found := text(match)):
            row.machine.setdefault(name or "mt", found)
        elif row.other_match == ABSENT:
            row.other_match = text(match) or ABSENT
        memory += [text(match)] * (origin == MEMORY)
    if not row.machine and not memory and (earlier := _machine_version(unit)):
        row.machine["mt"] = text(earlier)
    marked = list(filter(None, [segment.details, target]))
    row.standing = of_xliff(unit, marked, text(target), row.machine.values(), memory, is_tracked)
    return row


def _document(unit: Element) -> str:
    file = unit
    while file.tag != "file" and file.parent is not None:
        file = file.parent
    return file.get("original") or file.get("id") or f"line {file.line}"


def _matches(segment: Segment) -> Iterator[tuple[str, str, Element]]:
    """Other translations of a segment, each with its origin and the name of its engine or memory."""
    unit = segment.unit
    nested = [match for holder in unit.children("matches") for match in holder.children("match")]
    for match in [*unit.children("alt-trans"), *unit.children("insertedmatch"), *nested]:
        if (target := match.child("target")) is None:
            continue
        marks, about = (
            _marks(target),
            match.get("mid") or match.get("ref").rpartition("#")[2].rpartition("=")[2],
        )
        inner = (
            {mark.get("id") for mark in segment.source.descendants("mrk")}
            if segment.source
            else set()
        )
        if segment.mid in marks:
            target = marks[segment.mid]
        elif not segment.is_whole_unit and (not about or about not in {segment.mid, *inner}):
            continue
        yield of_match(match, target), match.get("origin") or match.get("source"), target


def _machine_version(unit: Element) -> Element | None:
    """The target as the machine left it, in memoQ's history of a unit."""
    history = unit.descendants("historical-unit") if unit.children("minorversions") else ()
    return next(
        (each.child("target") for each in history if each.get("status") == "MachineTranslated"),
        None,
    )
