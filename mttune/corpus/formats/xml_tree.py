"""XML, read one wanted element at a time, so that memory stays in step with the text that is kept."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from mttune.corpus.limits import MAX_XML_DEPTH
from mttune.errors import error_at

_BLOCK_CHARACTERS = 1 << 18  # parsed at a time, so that few finished elements wait
_LEADING_SPACE = re.compile(r"\ufeff*\s*")


@dataclass(slots=True, eq=False)
class Element:
    """Names have no namespace prefix: `mq:status` is `status`."""

    tag: str
    attributes: dict[str, str]
    line: int
    parent: "Element | None"
    content: list["Element | str"] = field(default_factory=list)
    # In the UTF-8 of the text, counted from its first tag.
    first_byte: int = 0
    end_tag_byte: int = 0

    def get(self, name: str) -> str:
        return self.attributes.get(name, "")

    def inherited(self, name: str) -> str:
        """An attribute of this element, or of the nearest one around it that has it."""
        element: Element | None = self
        while element is not None and name not in element.attributes:
            element = element.parent
        return "" if element is None else element.attributes[name]

    def children(self, tag: str) -> list["Element"]:
        return [item for item in self.content if isinstance(item, Element) and item.tag == tag]

    def child(self, tag: str) -> "Element | None":
        return next(iter(self.children(tag)), None)

    def descendants(self, tag: str) -> Iterator["Element"]:
        for item in self.content:
            if isinstance(item, Element):
                if item.tag == tag:
                    yield item
                yield from item.descendants(tag)

    def text(self) -> str:
        return "".join(item if isinstance(item, str) else item.text() for item in self.content)


def elements(text: str, where: str, wanted: Collection[str]) -> Iterator[Element]:
    """Each outermost element with one of these tags, whole. Those around it keep only their attributes."""
    # Expat allows nothing before the declaration. The text may be large, so it is not copied.
    skipped = next(_LEADING_SPACE.finditer(text)).end()
    skipped_lines = text.count("\n", 0, skipped)
    # The text is decoded already, whatever its declaration says.
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    open_elements = [Element("", {}, 0, None)]
    finished: list[Element] = []
    outermost: Element | None = None

    def refuse(cause: str) -> None:
        raise error_at(where, skipped_lines + parser.CurrentLineNumber, cause)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal outermost
        if len(open_elements) > MAX_XML_DEPTH:
            refuse(f"elements are nested more than {MAX_XML_DEPTH} deep")
        if attributes and ":" in "".join(attributes):
            attributes = {
                name.rpartition(":")[2]: value for name, value in attributes.items()
            } | attributes
        line = skipped_lines + parser.CurrentLineNumber
        element = Element(tag.rpartition(":")[2], attributes, line, open_elements[-1])
        element.first_byte = parser.CurrentByteIndex
        if outermost is not None:
            open_elements[-1].content.append(element)
        elif element.tag in wanted:
            outermost = element
        open_elements.append(element)

    def end(_: str) -> None:
        nonlocal outermost
        element = open_elements.pop()
        element.end_tag_byte = parser.CurrentByteIndex
        if element is outermost:
            finished.append(element)
            outermost = None

    def characters(data: str) -> None:
        if outermost is not None:
            open_elements[-1].content.append(data)

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = (
        start,
        end,
        characters,
    )
    parser.EntityDeclHandler = lambda name, *_: refuse(
        f"it declares the entity {name}; entities are not expanded"
    )
    parser.SkippedEntityHandler = lambda name, _: refuse(
        f"it uses the entity {name}; entities are not expanded"
    )
    try:
        for first in range(skipped, len(text) + 1, _BLOCK_CHARACTERS):
            stop = first + _BLOCK_CHARACTERS
            parser.Parse(text[first:stop].encode(errors="replace"), stop > len(text))
            yield from finished
            finished.clear()
    except expat.ExpatError as error:
        raise error_at(
            where, skipped_lines + error.lineno, f"not valid XML: {expat.ErrorString(error.code)}"
        ) from None
