"""Write corrections back into Android's string resources, keeping comments, tags and escapes.

A *row* is the index of a message. `raw` is a byte string of the file from its first tag, as in
`xml_text`. A `MappedText` lists a segment's characters, each with its span in `raw`.
"""

import re
from collections.abc import Callable
from functools import cache

from mttune.corpus.editing.mapped_text import (
    LOCKED,
    MappedText,
    lock_line_breaks,
    locked_char,
    text_of,
)
from mttune.corpus.editing.xml_text import XmlDocument, iter_content
from mttune.corpus.formats.locale_files.android import (
    PROTECTED_TAG,
    TAG_MARK,
    escape_splices,
    inline_tags,
    translatable_elements,
)
from mttune.corpus.formats.locale_files.messages import MessageTable, clean_key
from mttune.corpus.formats.xml_tree import Element

# What needs a backslash. At the start of a text, `@` and `?` would begin a reference.
_NEEDS_BACKSLASH = re.compile(r"""['"\\]|\A[@?](?=\w)""")


class AndroidDocument(XmlDocument):
    """The strings, plurals and string arrays of a file of resources."""

    def __init__(self, table: MessageTable, column: int, raw: str, encoding: str) -> None:
        """Find the element of each of the table's rows in `raw`, the file's whole text."""
        super().__init__(table.where, table.column(column), raw, encoding)
        by_key = {
            clean_key(key): element for key, element in translatable_elements(raw, table.where)
        }
        self._elements = [by_key[key] for key in table.message_keys]

    def mapped_text(self, row: int) -> MappedText:
        """Return a message's unescaped characters. Its tags and `<xliff:g>` content are locked."""
        tags: list[str] = []
        marked = self._marked_text(self._elements[row], tags, depth=0)
        remaining_tags = iter(tags)
        chars: MappedText = []
        for char in _unescaped(marked):
            if char.text == TAG_MARK:
                chars += map(locked_char, next(remaining_tags))
            else:
                chars.append(char._replace(escape=_with_backslashes(char.escape)))
        return lock_line_breaks(chars)

    def _marked_text(self, element: Element, tags: list[str], depth: int) -> MappedText:
        """Return an element's content with TAG_MARK for each inline tag, and add those to `tags`.

        `depth` is the number of inline tags around the element.
        """
        chars = []
        for item in iter_content(self.raw, element, depth):
            if not isinstance(item, Element):
                chars += item
            elif item.tag == PROTECTED_TAG:
                protected = self._marked_text(item, tags, depth)
                chars += [char._replace(run=LOCKED) for char in protected]
            else:
                start_tag, end_tag = inline_tags(item)
                tags.append(start_tag)
                inner = self._marked_text(item, tags, depth + 1)
                chars += [locked_char(TAG_MARK), *inner, locked_char(TAG_MARK)]
                tags.append(end_tag)
        return chars


def _unescaped(chars: MappedText) -> MappedText:
    """Return the characters with Android's escapes resolved.

    A double quote starts a new run, so that no edit removes one of a pair.
    """
    resolved: MappedText = []
    position = 0
    quotes = 0
    for first, stop, new in escape_splices(text_of(chars)):
        resolved += _in_own_run(chars[position:first], quotes)
        position = stop
        if not new:
            quotes += 1
            continue
        written = chars[first:stop]
        char = written[0]._replace(text=new, stop=written[-1].stop)
        if any(part.run != char.run for part in written):
            char = char._replace(run=LOCKED)  # there is markup within it
        resolved += _in_own_run([char], quotes)
    return resolved + _in_own_run(chars[position:], quotes)


def _in_own_run(chars: MappedText, quotes: int) -> MappedText:
    """Return the characters with runs that differ from those before the latest of `quotes`.

    A run's number is its position in the file. Each quote takes a position, so adding their count
    keeps the numbers apart.
    """
    return [char if char.run == LOCKED else char._replace(run=char.run + quotes) for char in chars]


@cache
def _with_backslashes(escape_xml: Callable[[str], str]) -> Callable[[str], str]:
    """Return a function that escapes new text for Android, and then for XML."""
    return lambda text: escape_xml(_NEEDS_BACKSLASH.sub(r"\\\g<0>", text))
