"""Read an Apple `.strings` file: entries such as `"key" = "text";`, between C's comments."""

import re
from collections.abc import Iterator

from mttune.corpus.formats.locale_files.messages import (
    Message,
    MessageTable,
    Span,
    Syntax,
    message_table,
)
from mttune.errors import error_at

# One escape: a surrogate pair, `\U00fc`, an octal number, or one character such as `\n`.
ESCAPE = r"(?i:\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}|\\u[0-9a-f]{1,4})|\\[0-7]{1,3}|\\."

_ESCAPE = re.compile(ESCAPE, re.DOTALL)
_CONTROL_CHARACTERS = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
# White space and comments. Joined files may have a byte-order mark between them.
_GAP = r"(?:[\s\ufeff]++|//[^\r\n]*+|/\*.*?\*/)*+"
_QUOTED = r'"(?:[^"\\]++|\\.)*+"'
# A single word needs no quotes.
_STRING = rf"{_QUOTED}|[\w$/:.-]++"
# `"key";` is short for `"key" = "key";`.
_ENTRY = re.compile(
    rf"(?P<key>{_STRING}){_GAP}(?:={_GAP}(?P<value>{_STRING}){_GAP})?;{_GAP}", re.DOTALL
)
_LEADING_GAP = re.compile(_GAP, re.DOTALL)
_FIRST_ENTRY = re.compile(rf"{_GAP}{_QUOTED}\s*=\s*{_QUOTED}\s*;", re.DOTALL)
_LINE_END = re.compile(r"\r\n?|\n")


def looks_like_strings(head: str) -> bool:
    """Return whether the start of a file is an entry of a `.strings` file, after any comments."""
    return _FIRST_ENTRY.match(head) is not None


def read_strings(text: str, where: str, lang: str | None) -> MessageTable:
    """Return the table of a `.strings` file. `lang` is the language that its path states."""
    return message_table(where, "Apple strings", _messages(text, where), lang)


def unescape(content: str) -> str:
    """Return the text that the content of a quoted string stands for."""
    return _ESCAPE.sub(_escaped_character, content)


def _escaped_character(escape: re.Match[str]) -> str:
    """Return the character that one escape stands for."""
    code = escape[0][1:]
    if code[0] in "Uu" and len(code) > 1:
        units = [chr(int(digits, 16)) for digits in re.findall("[0-9a-fA-F]+", code)]
        # This joins the two halves of a surrogate pair.
        return "".join(units).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    if code[0] in "01234567":
        return chr(int(code, 8))
    return _CONTROL_CHARACTERS.get(code, code)


def _messages(text: str, where: str) -> Iterator[Message]:
    """Yield the file's messages. Raise InputError at the first thing that is not an entry."""
    position = next(_LEADING_GAP.finditer(text)).end()
    line = 1 + len(_LINE_END.findall(text, 0, position))
    while position < len(text):
        entry = _ENTRY.match(text, position)
        if entry is None:
            cause = 'expected "key" = "text"; check the semicolon, and write inner quotes as \\"'
            raise error_at(where, line, cause)
        value = entry["value"] or entry["key"]
        span = None
        if entry["value"] and value.startswith('"'):
            span = Span(entry.start("value"), entry.end("value"), Syntax.APPLE)
        yield Message(_string_text(entry["key"]), _string_text(value), line, span)
        line += len(_LINE_END.findall(text, position, entry.end()))
        position = entry.end()


def _string_text(string: str) -> str:
    """Return the text of a string, which may be in quotes."""
    return unescape(string[1:-1]) if string.startswith('"') else string
