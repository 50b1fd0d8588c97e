"""Read a Java `.properties` file, with the library javaproperties."""

import re
from collections.abc import Iterator

import javaproperties

from mttune.corpus.formats.locale_files.messages import (
    Message,
    MessageTable,
    Span,
    Syntax,
    message_table,
)
from mttune.corpus.limits import MAX_CONTINUED_LINES
from mttune.errors import error_at

_LINE_END = re.compile(r"\r\n?|\n")
# Consecutive lines that each end in a backslash.
_CONTINUED_LINES = re.compile(r"(?<![^\r\n])(?:[^\r\n]*+(?<=\\)(?:\r\n?|\n))++")


def read_properties(text: str, where: str, lang: str | None) -> MessageTable:
    """Return the table of a `.properties` file. `lang` is the language that its path states."""
    for lines in _CONTINUED_LINES.finditer(text):
        if _count_line_ends(lines[0]) > MAX_CONTINUED_LINES:
            line = _count_line_ends(text[: lines.start()]) + 1
            cause = f"it is continued over more than the limit of {MAX_CONTINUED_LINES:,} lines"
            raise error_at(where, line, cause)
    return message_table(where, "properties", _messages(text, where), lang)


def _messages(text: str, where: str) -> Iterator[Message]:
    """Yield the file's messages. Each span covers the key too, but not the last line end."""
    line = 1
    position = 0
    try:
        # The items are entries, comments and blank lines. Their sources add up to the whole text.
        for item in javaproperties.parse(text):
            if isinstance(item, javaproperties.KeyValue):
                stop = position + len(item.source.rstrip("\r\n"))
                yield Message(item.key, item.value, line, Span(position, stop, Syntax.PROPERTIES))
            line += _count_line_ends(item.source)
            position += len(item.source)
    except javaproperties.InvalidUEscapeError as error:
        cause = f"{error.escape} is not a valid escape; a backslash is written \\\\"
        raise error_at(where, line, cause) from None


def _count_line_ends(text: str) -> int:
    return len(_LINE_END.findall(text))
