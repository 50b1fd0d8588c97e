"""Read Android's string resources: `<string>`, `<plurals>` and `<string-array>`.

A text is unescaped twice: as XML, and then by Android's own rules for backslashes, quotes and white
space. Inline tags such as `<b>` stay in it. `<xliff:g>` only marks what must not be translated, so
its tags are dropped and its content is kept.
"""

import re
from collections.abc import Iterator

from mttune.corpus.formats.locale_files.messages import Message, MessageTable, message_table
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.message_keys import PLURAL_FORMS, plural_key
from mttune.errors import error_at
from mttune.support.splices import Splice, apply_splices

ANDROID = "Android XML"
PROTECTED_TAG = "g"  # `<xliff:g>`, without its prefix
# Stands for an inline tag while escapes are resolved. XML cannot hold this character.
TAG_MARK = "\0"

# What Android does not take literally: an escape, a double quote, or white space.
_SPECIAL = re.compile(
    r"(?i:\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2})|\\u[0-9a-fA-F]{4}|\\[^\0]"
    r'|"|[ \t\r\n]{2,}|[\t\r\n]'
)
_CONTROL_CHARACTERS = {"n": "\n", "t": "\t"}
# A value that stands for another resource, such as `@string/ok`, `@null` or `?attr/title`.
_REFERENCE = re.compile(r"\s*(?:[@?][+*]?(?:[\w.]+:)?\w+/[\w.]+|@null|@empty)\s*")


def read_android(text: str, where: str, lang: str | None) -> MessageTable:
    """Return the table of a file of resources. `lang` is the language that its path states."""
    messages = (
        Message(key, _message_text(element), element.line)
        for key, element in translatable_elements(text, where)
    )
    return message_table(where, ANDROID, messages, lang)


def translatable_elements(text: str, where: str) -> Iterator[tuple[str, Element]]:
    """Yield the key and the element of each text that is to be translated."""
    for resource in elements(text, where, ("string", "plurals", "string-array")):
        if resource.inherited("translatable") == "false":
            continue
        for key, element in _keyed_elements(resource, where):
            if not _REFERENCE.fullmatch(element.text()):
                yield key, element


def _keyed_elements(resource: Element, where: str) -> Iterator[tuple[str, Element]]:
    """Yield a `<string>`, or each item of another resource, with its key."""
    name = resource.get("name")
    if not name:
        raise error_at(where, resource.line, f"<{resource.tag}> has no name")
    product = resource.get("product")  # a kind of device, such as "tablet"
    if product not in ("", "default"):
        name = f"{name}/{product}"

    if resource.tag == "string":
        yield name, resource
    elif resource.tag == "string-array":
        for index, item in enumerate(resource.children("item")):
            yield f"{name}[{index}]", item
    else:
        for item in resource.children("item"):
            quantity = item.get("quantity")
            if quantity not in PLURAL_FORMS:
                cause = f"the quantity is {quantity!r}, and not one of {', '.join(PLURAL_FORMS)}"
                raise error_at(where, item.line, cause)
            yield plural_key(name, quantity), item


def escape_splices(text: str) -> Iterator[Splice]:
    """Yield the replacements that turn a resource's text into what Android shows.

    Double quotes are dropped. White space is kept between them, and elsewhere becomes one space.
    """
    is_quoted = False
    for match in _SPECIAL.finditer(text):
        special = match[0]
        if special == '"':
            is_quoted = not is_quoted
            yield Splice(match.start(), match.end(), "")
        elif special.startswith("\\"):
            yield Splice(match.start(), match.end(), _escaped_character(special))
        elif not is_quoted:
            yield Splice(match.start(), match.end(), " ")


def _escaped_character(escape: str) -> str:
    """Return the character that one escape, or a surrogate pair of them, stands for."""
    if len(escape) == 2:
        return _CONTROL_CHARACTERS.get(escape[1], escape[1])
    units = bytes.fromhex(re.sub(r"\\[uU]", "", escape))
    return units.decode("utf-16-be", "replace").replace(TAG_MARK, "\ufffd")


def inline_tags(element: Element) -> tuple[str, str]:
    """Return an inline element's start tag and end tag, or `<br/>` and "" if it is empty."""
    # An attribute with a prefix is also stored without it.
    attributes = "".join(
        f' {name}="{value}"' for name, value in element.attributes.items() if ":" not in name
    )
    if not element.content:
        return f"<{element.tag}{attributes}/>", ""
    return f"<{element.tag}{attributes}>", f"</{element.tag}>"


def _message_text(element: Element) -> str:
    """Return the text of a `<string>` or an `<item>`, unescaped and with its inline tags."""
    tags: list[str] = []
    marked = _marked_text(element, tags)
    unescaped = apply_splices(marked, escape_splices(marked))
    remaining_tags = iter(tags)
    return re.sub(TAG_MARK, lambda _: next(remaining_tags), unescaped)


def _marked_text(element: Element, tags: list[str]) -> str:
    """Return an element's content with TAG_MARK for each inline tag, and add those to `tags`."""
    parts = []
    for item in element.content:
        if isinstance(item, str):
            parts.append(item)
        elif item.tag == PROTECTED_TAG:
            parts.append(_marked_text(item, tags))
        else:
            start_tag, end_tag = inline_tags(item)
            tags.append(start_tag)
            parts += [TAG_MARK, _marked_text(item, tags), TAG_MARK]
            tags.append(end_tag)
    return "".join(parts)
