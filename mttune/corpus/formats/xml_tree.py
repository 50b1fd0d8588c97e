"""Parse XML into small trees, one wanted element at a time.

The rest of the document is not kept, so memory does not grow with the size of the file. Elements
record their lines for messages, and their byte offsets for writing changes back. `where` is the
file's name, for messages.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from mttune.corpus.limits import MAX_XML_DEPTH
from mttune.errors import error_at

# The text is parsed in blocks of this size, so that few finished elements are held at once.
_BLOCK_CHARACTERS = 1 << 18
# Any byte-order marks and white space at the start of a file.
_LEADING_SPACE = re.compile(r"\ufeff*\s*")


@dataclass(slots=True, eq=False)
class Element:
    """An XML element. Its tag has no namespace prefix, so <sdl:seg> is `seg`.

    An attribute with a prefix is stored under both names: `mq:status` and `status`.
    """

    tag: str
    attributes: dict[str, str]
    line: int
    parent: "Element | None"  # above the root is a placeholder with the tag "", and then None
    # Its children and its pieces of text, in order.
    content: list["Element | str"] = field(default_factory=list)
    # The offsets of its start tag and end tag, in the UTF-8 of the text from the file's first tag.
    first_byte: int = 0
    end_tag_byte: int = 0

    def get(self, name: str) -> str:
        """Return an attribute's value, or "" if the element does not have it."""
        return self.attributes.get(name, "")

    def inherited(self, name: str) -> str:
        """Return an attribute of this element or of the nearest ancestor with it, or else ""."""
        element: Element | None = self
        while element is not None and name not in element.attributes:
            element = element.parent
        return "" if element is None else element.attributes[name]

    def children(self, tag: str) -> list["Element"]:
        """Return the direct children with this tag."""
        return [item for item in self.content if isinstance(item, Element) and item.tag == tag]

    def child(self, tag: str) -> "Element | None":
        """Return the first direct child with this tag, or None."""
        return next(iter(self.children(tag)), None)

    def descendants(self, tag: str) -> Iterator["Element"]:
        """Yield the elements with this tag at any depth below this one, in document order."""
        for item in self.content:
            if isinstance(item, Element):
                if item.tag == tag:
                    yield item
                yield from item.descendants(tag)

    def text(self) -> str:
        """Return all the text inside this element, including that of its descendants."""
        return "".join(item if isinstance(item, str) else item.text() for item in self.content)


def elements(text: str, where: str, wanted: Collection[str]) -> Iterator[Element]:
    """Yield each outermost element whose tag is `wanted`, with all of its content.

    Its ancestors can be reached through `parent`, and have their attributes but no content. Raise
    InputError if the XML is not valid, is nested too deeply, or has entities of its own.
    """
    # Expat allows nothing before the declaration. The text may be large, so it is not copied.
    first_tag = next(_LEADING_SPACE.finditer(text)).end()
    skipped_lines = text.count("\n", 0, first_tag)
    # The text is decoded already, whatever its declaration says.
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    open_elements = [Element(tag="", attributes={}, line=0, parent=None)]
    finished: list[Element] = []
    open_wanted: Element | None = None  # the wanted element that the parser is inside

    def refuse(cause: str) -> None:
        """Raise InputError for the line that is being parsed."""
        raise error_at(where, skipped_lines + parser.CurrentLineNumber, cause)

    def on_start_tag(tag: str, attributes: dict[str, str]) -> None:
        """Open an element, and attach it to its parent if it is inside a wanted element."""
        nonlocal open_wanted
        if len(open_elements) > MAX_XML_DEPTH:
            refuse(f"elements are nested more than {MAX_XML_DEPTH} deep")
        if attributes and ":" in "".join(attributes):
            unprefixed = {name.rpartition(":")[2]: value for name, value in attributes.items()}
            attributes = unprefixed | attributes  # a real `status` wins over `mq:status`
        line = skipped_lines + parser.CurrentLineNumber
        element = Element(tag.rpartition(":")[2], attributes, line, open_elements[-1])
        element.first_byte = parser.CurrentByteIndex
        if open_wanted is not None:
            open_elements[-1].content.append(element)
        elif element.tag in wanted:
            open_wanted = element
        open_elements.append(element)

    def on_end_tag(_: str) -> None:
        """Close the innermost element, and queue it to be yielded if it is the wanted one."""
        nonlocal open_wanted
        element = open_elements.pop()
        element.end_tag_byte = parser.CurrentByteIndex
        if element is open_wanted:
            finished.append(element)
            open_wanted = None

    def on_text(data: str) -> None:
        if open_wanted is not None:
            open_elements[-1].content.append(data)

    def on_entity_declaration(name: str, *_: object) -> None:
        refuse(f"it declares the entity {name}; entities are not expanded")

    def on_undeclared_entity(name: str, _: object) -> None:
        refuse(f"it uses the entity {name}; entities are not expanded")

    parser.StartElementHandler = on_start_tag
    parser.EndElementHandler = on_end_tag
    parser.CharacterDataHandler = on_text
    parser.EntityDeclHandler = on_entity_declaration
    parser.SkippedEntityHandler = on_undeclared_entity
    try:
        # With the + 1, there is always a last block, even if it is empty.
        for start in range(first_tag, len(text) + 1, _BLOCK_CHARACTERS):
            stop = start + _BLOCK_CHARACTERS
            is_last_block = stop > len(text)
            parser.Parse(text[start:stop].encode(errors="replace"), is_last_block)
            yield from finished
            finished.clear()
    except expat.ExpatError as error:
        cause = f"not valid XML: {expat.ErrorString(error.code)}"
        raise error_at(where, skipped_lines + error.lineno, cause) from None
