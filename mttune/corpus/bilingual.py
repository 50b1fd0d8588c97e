"""Sources and post-edits from the files of CAT tools: TMX, and XLIFF 1.2 and 2.0."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from mttune.corpus.text import decode_text, display_name, iter_bytes
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike

_DEEPEST = 200
# Their content is the original format's own markup, or text that a reviewer deleted.
_CODES = frozenset({"bpt", "ept", "it", "ph", "ut"})
_BREAKS = frozenset({"lb", "pb", "xlf:lb", "xlf:pb", "x-tab", "0009", "000A", "000B"})
_DELETED = "x-sdl-deleted"
_XML_LANG = "http://www.w3.org/XML/1998/namespace lang"


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    content: list["_Element | str"] = field(default_factory=list)

    def children(self, tag: str) -> list["_Element"]:
        return [item for item in self.content if isinstance(item, _Element) and item.tag == tag]

    def descendants(self, tag: str) -> Iterator["_Element"]:
        """Those that are to be translated."""
        for item in self.content:
            if isinstance(item, _Element) and item.attributes.get("translate") != "no":
                yield from [item] if item.tag == tag else item.descendants(tag)

    def _is_break(self) -> bool:
        code = "".join(item for item in self.content if isinstance(item, str))
        kinds = (self.attributes.get(key, "") for key in ("ctype", "type", "subType", "hex"))
        return not _BREAKS.isdisjoint(kinds) or re.match(r"\s*<br\b", code, re.IGNORECASE) is not None

    def text(self) -> str:
        if self.tag in (*_CODES, "x", "cp") and self._is_break():
            return " "
        if self.tag in _CODES or self.attributes.get("mtype") == _DELETED:
            return ""
        return "".join(item if isinstance(item, str) else item.text() for item in self.content)


@dataclass(frozen=True)
class _Unit:
    line: int
    source: _Element | None
    target: _Element | None
    state: str = ""  # XLIFF 2.0 has it on the segment, and 1.2 on the target

    @property
    def is_untranslated(self) -> bool:
        state = self.target.attributes.get("state", self.state) if self.target else self.state
        return state in ("new", "needs-translation", "initial")


def read_bilingual(path: PathLike, side: str, lang: str | None, encoding: str | None = None) -> list[str]:
    """The "source" or "target" text of every segment, with inline tags dropped."""
    where = display_name(path)
    root = _parse(path, encoding)
    if root.tag not in ("tmx", "xliff"):
        raise error_at(where, root.line, f"expected <tmx> or <xliff>, not <{root.tag}>")
    texts = []
    for unit in _tmx_units(root, lang, where) if root.tag == "tmx" else _xliff_units(root):
        element = unit.source if side == "source" else unit.target
        if element is None or (side == "target" and unit.is_untranslated and not element.text().strip()):
            raise error_at(where, unit.line, f"this segment has no {side} text; export only translated segments")
        texts.append(re.sub(r"\s*[\r\n]\s*", " ", element.text()).strip())
    return texts


def _xliff_units(root: _Element) -> Iterator[_Unit]:
    def pair(holder: _Element) -> _Unit:
        source, target = (next(iter(holder.children(side)), None) for side in ("source", "target"))
        return _Unit(holder.line, source, target, holder.attributes.get("state", ""))

    for unit in root.descendants("unit"):
        yield from map(pair, unit.children("segment"))
    for unit in root.descendants("trans-unit"):
        sources, targets = (_marked_segments(unit.children(side)) for side in ("seg-source", "target"))
        if sources and targets:  # a paragraph that the tool split into sentences
            yield from (_Unit(source.line, source, targets.get(key)) for key, source in sources.items())
        else:
            yield pair(unit)


def _marked_segments(holders: list[_Element]) -> dict[str | None, _Element]:
    marks = (mark for holder in holders for mark in holder.descendants("mrk"))
    return {mark.attributes.get("mid"): mark for mark in marks if mark.attributes.get("mtype") == "seg"}


def _tmx_units(root: _Element, lang: str | None, where: str) -> Iterator[_Unit]:
    units = [(unit, _variants(unit)) for unit in root.descendants("tu")]
    languages = list(dict.fromkeys(code for _, variants in units for code in variants))
    if not languages:
        return
    declared = next((header.attributes.get("srclang", "") for header in root.children("header")), "").lower()
    targets = (
        _matching(languages, lang)
        if lang
        else [code for code in languages if code not in _matching(languages, declared)]
    )
    if len(targets) != 1:
        raise InputError(f"{where} holds {', '.join(languages)}: say which is the target with --lang")
    others = [code for code in languages if code != targets[0]]
    sources = _matching(others, declared) or others
    if len(sources) != 1:
        raise InputError(f"{where} holds {', '.join(languages)}, and its header's srclang does not name the source")
    for unit, variants in units:
        yield _Unit(unit.line, variants.get(sources[0]), variants.get(targets[0]))


def _variants(unit: _Element) -> dict[str, _Element]:
    return {
        variant.attributes.get(_XML_LANG, variant.attributes.get("lang", "")).lower().replace("_", "-"): segment
        for variant in unit.children("tuv")
        for segment in variant.children("seg")
    }


def _matching(languages: list[str], wanted: str) -> list[str]:
    """`de` finds `de-DE`, and the reverse, unless a code matches exactly."""
    wanted = wanted.lower().replace("_", "-")
    return (
        [wanted] if wanted in languages else [code for code in languages if code.split("-")[0] == wanted.split("-")[0]]
    )


def _parse(path: PathLike, encoding: str | None) -> _Element:
    where, data = display_name(path), b"".join(iter_bytes(path))
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data)
    # Editors save as UTF-8 and leave a declaration of UTF-16 standing.
    named = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else encoding
    text = decode_text(data, where, named).lstrip("\ufeff")
    skipped_lines = text.count("\n", 0, len(text) - len(text.lstrip()))
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    stack = [_Element("", {}, 0)]

    def refuse(cause: str) -> None:
        raise error_at(where, skipped_lines + parser.CurrentLineNumber, cause)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > _DEEPEST:
            refuse(f"elements are nested more than {_DEEPEST} deep")
        element = _Element(tag.rpartition(" ")[2], attributes, skipped_lines + parser.CurrentLineNumber)
        stack[-1].content.append(element)
        stack.append(element)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda characters: stack[-1].content.append(characters)
    parser.EntityDeclHandler = lambda name, *_: refuse(f"it declares the entity {name}; entities are not expanded")
    parser.SkippedEntityHandler = lambda name, _: refuse(f"it uses the entity {name}; entities are not expanded")
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise error_at(where, skipped_lines + error.lineno, f"not valid XML: {expat.ErrorString(error.code)}") from None
    return next(item for item in stack[0].content if isinstance(item, _Element))
