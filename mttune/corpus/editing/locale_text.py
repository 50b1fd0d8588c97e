"""Write corrections back into a locale file other than Android's, keeping its comments and order.

A *row* is the index of a message. `TextDocument` keeps each row's translation in `texts`, and the
whole decoded file in `raw`. A `MappedText` lists a segment's characters, each with the span of the
file's text that encodes it. A message's `Syntax` says how it is quoted and escaped.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import javaproperties
import yaml

from mttune.corpus.editing.document import TextDocument
from mttune.corpus.editing.json_records import JSON_CHARACTER, unescape_json
from mttune.corpus.editing.mapped_text import (
    MappedChar,
    MappedText,
    lock_line_breaks,
    to_file_splices,
)
from mttune.corpus.formats.locale_files import apple_strings
from mttune.corpus.formats.locale_files.messages import MessageTable, Span, Syntax
from mttune.corpus.formats.table import one_line
from mttune.support.splices import Splice, apply_splices, apply_splices_in_span


class _Codec(NamedTuple):
    """How the characters of one syntax are written."""

    character: re.Pattern[str]  # matches one character, or one escape
    unescape: Callable[[str], str]
    escape: Callable[[str, bool], str]  # the flag says that the file is to stay ASCII
    quote_length: int = 1


# A backslash that ends a line, with the next line's indentation. It stands for nothing.
_CONTINUATION = r"\\(?:\r\n?|\n)[ \t\f]*"
_ANY_CHARACTER = re.compile(r".", re.DOTALL)
_UNICODE_ESCAPE = re.compile(r"\\u[0-9a-fA-F]{4}")
_PLAIN_YAML = (Syntax.YAML_PLAIN, Syntax.YAML_PLAIN_IN_FLOW)


def _escape_json(text: str, is_ascii: bool) -> str:
    return json.dumps(text, ensure_ascii=is_ascii)[1:-1]


def _escape_properties(text: str, is_ascii: bool) -> str:
    """Escape backslashes and control characters and, for an ASCII file, all that is not ASCII."""
    # The escapes of JSON are valid here too, but a quote needs none.
    return '"'.join(_escape_json(part, is_ascii) for part in text.split('"'))


def _unescape_properties(escape: str) -> str:
    return "" if re.fullmatch(_CONTINUATION, escape) else javaproperties.unescape(escape)


def _escape_in_double_quotes(text: str, _: bool) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')


def _unescape_yaml(escape: str) -> str:
    return str(yaml.safe_load(f'"{escape}"')) if escape.startswith("\\") else escape


_VERBATIM = _Codec(_ANY_CHARACTER, str, lambda text, _: text, quote_length=0)
_CODECS = {
    Syntax.JSON: _Codec(JSON_CHARACTER, unescape_json, _escape_json),
    Syntax.PROPERTIES: _Codec(
        re.compile(rf"{_CONTINUATION}|{JSON_CHARACTER.pattern}", re.DOTALL),
        _unescape_properties,
        _escape_properties,
        quote_length=0,
    ),
    Syntax.APPLE: _Codec(
        re.compile(rf"{apple_strings.ESCAPE}|.", re.DOTALL),
        apple_strings.unescape,
        _escape_in_double_quotes,
    ),
    Syntax.YAML_DOUBLE_QUOTED: _Codec(
        re.compile(rf"{_CONTINUATION}|\\x..|\\u....|\\U........|\\.|.", re.DOTALL),
        _unescape_yaml,
        _escape_in_double_quotes,
    ),
    Syntax.YAML_SINGLE_QUOTED: _Codec(
        re.compile(r"''|.", re.DOTALL),
        lambda written: written[0],
        lambda text, _: text.replace("'", "''"),
    ),
    Syntax.YAML_BLOCK: _VERBATIM,
    Syntax.YAML_PLAIN: _VERBATIM,
    Syntax.YAML_PLAIN_IN_FLOW: _VERBATIM,
}


class LocaleDocument(TextDocument):
    """A locale file in JSON, ARB, `.properties` or `.strings`, or a string catalog."""

    def __init__(self, table: MessageTable, column: int, raw: str, encoding: str) -> None:
        """`raw` is the whole decoded file, and `column` holds the table's translations."""
        super().__init__(table.where, table.column(column), raw, encoding)
        self._messages = table.messages
        self._offset = len(raw) - len(raw.lstrip("\ufeff"))
        # Java up to 8 reads only ASCII and Latin-1. In JSON, an escape shows that ASCII is wanted.
        is_java = table.format == "properties"
        if is_java:
            self._is_ascii = raw.isascii() or not encoding.lower().startswith("utf")
        else:
            self._is_ascii = raw.isascii() and _UNICODE_ESCAPE.search(raw) is not None
        # YAML's aliases give several keys one text, which cannot change for just one of them.
        self._uses = Counter(message.span for message in table.messages)

    def _span(self, row: int) -> Span | None:
        """Return where a row's value is in `raw`, or None if it cannot be changed."""
        span = self._messages[row].span
        if span is None or self._uses[span] > 1:
            return None
        return Span(span.first + self._offset, span.stop + self._offset, span.syntax)

    def mapped_text(self, row: int) -> MappedText:
        """Return the unescaped characters of a message, or none if it cannot be changed."""
        span = self._span(row)
        if span is None:
            return []
        codec = _CODECS[span.syntax]
        first = span.first + codec.quote_length
        stop = span.stop - codec.quote_length
        if span.syntax is Syntax.YAML_BLOCK:
            header = next(re.compile(r"[^\r\n]*").finditer(self.raw, first, stop))
            first = header.end()

        def escape(text: str) -> str:
            return codec.escape(text, self._is_ascii)

        chars = []
        for match in codec.character.finditer(self.raw, first, stop):
            for character in codec.unescape(match[0]):
                chars.append(MappedChar(character, match.start(), match.end(), 0, escape))
        if span.syntax is Syntax.PROPERTIES:
            # The span starts with the key.
            chars = chars[len(chars) - len(self._messages[row].text) :]
        return lock_line_breaks(chars)

    def accepts(self, row: int, splices: Sequence[Splice]) -> bool:
        """Return whether these edits can be written to a row, and would be read back the same."""
        if not super().accepts(row, splices):
            return False
        span = self._span(row)
        if span is not None and span.syntax is Syntax.PROPERTIES:
            # After `key `, either of these would be taken for the separator.
            new = apply_splices(self.texts[row], splices).lstrip()
            return not new.startswith(("=", ":")) or new[0] == self.texts[row][:1]
        return True


class YamlDocument(LocaleDocument):
    """A YAML locale file. A text without quotes gets them if its new text needs them."""

    def accepts(self, row: int, splices: Sequence[Splice]) -> bool:
        """Return whether these edits can be written to a row, and would be read back the same."""
        return super().accepts(row, splices) and self._checked_splices(row, splices) is not None

    def file_splices(self, splices: Sequence[Sequence[Splice]]) -> dict[int, list[Splice]]:
        """Return the file splices of each changed row, given a list of splices for every row."""
        return {
            row: self._checked_splices(row, row_splices) or []
            for row, row_splices in enumerate(splices)
            if row_splices
        }

    def _checked_splices(self, row: int, splices: Sequence[Splice]) -> list[Splice] | None:
        """Return file splices after which YAML reads the corrected text, or None for none."""
        span = self._span(row)
        file_splices = to_file_splices(self.mapped_text(row), splices)
        if span is None or file_splices is None:
            return None
        new = apply_splices(self.texts[row], splices)
        written = apply_splices_in_span(self.raw, span.first, span.stop, file_splices)
        if _reads_as(written, new, span.syntax):
            return file_splices
        if span.syntax in _PLAIN_YAML and "\n" not in self._messages[row].text:
            quoted = json.dumps(new, ensure_ascii=False)
            return [Splice(span.first, span.stop, quoted)]
        return None


def _reads_as(written: str, text: str, syntax: Syntax) -> bool:
    """Return whether a YAML loader takes a written value for this text, as one string."""
    document = f"{{key: {written}}}" if syntax is Syntax.YAML_PLAIN_IN_FLOW else f"key: {written}"
    # Ruby takes a leading colon for a symbol. A tag or an anchor must not reach the loader.
    if syntax in _PLAIN_YAML and written.startswith((":", "!", "&")):
        return False
    try:
        loaded = yaml.safe_load(document)
    except (yaml.YAMLError, ValueError, RecursionError):  # an impossible date is a ValueError
        return False
    value = loaded["key"]
    return len(loaded) == 1 and isinstance(value, str) and one_line(value) == one_line(text)
