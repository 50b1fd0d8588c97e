"""Write corrections back into JSON or JSON Lines, keeping the file's layout and escapes.

The `json` module does not say where a value was, so the translations are found again in the file's
text by their key.

A *row* is the index of a record. `TextDocument` keeps each row's translation in `texts`, and the
whole decoded file in `raw`. A `MappedText` lists a segment's characters, each with the span of the
file's text that encodes it. `lock_line_breaks` turns each line break into a space that cannot be
edited, and strips both ends, as reading the file did.
"""

import json
import re

from mttune.corpus.editing.document import TextDocument
from mttune.corpus.editing.mapped_text import MappedChar, MappedText, lock_line_breaks
from mttune.corpus.formats.table import Table, one_line
from mttune.errors import InputError

_STRING_CONTENT = r'(?:[^"\\]|\\.)*+'  # what lies between a string's quotes
# A string, and its value if it is a key whose value is a string: `"mt": "a dog"`. Strings without
# such a value are matched too, so that a search never starts inside one.
_STRING_OR_PAIR = re.compile(
    rf'"(?P<key>{_STRING_CONTENT})"(?:\s*:\s*"(?P<value>{_STRING_CONTENT})")?'
)
# One character of a string: a surrogate pair (`\ud83d\ude00`), `\u00fc`, `\n`, or a plain one.
JSON_CHARACTER = re.compile(r"\\u[dD][89abAB]..\\u....|\\u....|\\.|.", re.DOTALL)


class JsonDocument(TextDocument):
    """A file of JSON records, each of which has its translation under the same key."""

    def __init__(self, table: Table, column: int, raw: str, encoding: str) -> None:
        """Find the strings of the table's `column` in `raw`, the file's whole text.

        Raise InputError unless the strings under that column's key are exactly its translations.
        """
        super().__init__(table.where, table.column(column), raw, encoding)
        name = table.header[column]
        pairs = _find_pairs(raw, name)
        rows = [row for row, text in enumerate(self.texts) if text]
        # `one_line` joins lines and strips both ends, as was done when the table was read.
        values = [one_line(unescape_json(pair["value"])) for pair in pairs]
        if values != [self.texts[row] for row in rows]:
            raise InputError(
                f"{table.where}: to be written back, each record needs one {name!r};"
                " use --mt for plain text"
            )
        # A row with a blank translation has no span.
        self._value_spans = {row: pair.span("value") for row, pair in zip(rows, pairs, strict=True)}
        self._is_ascii = raw.isascii()

    def mapped_text(self, row: int) -> MappedText:
        """Return the unescaped characters of a row's string, each with its span in the file.

        They form one run, so an edit may span any of them, apart from line breaks. The row's
        translation must not be blank.
        """
        first, stop = self._value_spans[row]
        chars = [
            MappedChar(
                unescape_json(match[0]), match.start(), match.end(), run=0, escape=self._escape
            )
            for match in JSON_CHARACTER.finditer(self.raw, first, stop)
        ]
        return lock_line_breaks(chars)

    def _escape(self, text: str) -> str:
        """Return text as the content of a JSON string. A file that is all ASCII stays so."""
        return json.dumps(text, ensure_ascii=self._is_ascii)[1:-1]


def _find_pairs(raw: str, column_name: str) -> list[re.Match[str]]:
    """Return each `"key": "value"` in the file that has a column's key and is not blank.

    Each match has the groups `key` and `value`, which are still escaped.
    """
    keys = (column_name, column_name.rpartition(".")[2])  # `translation.de` has the key `de`
    pairs = []
    for pair in _STRING_OR_PAIR.finditer(raw):
        if not pair["value"] or unescape_json(pair["key"]) not in keys:
            continue
        if unescape_json(pair["value"]).strip():
            pairs.append(pair)
    return pairs


def unescape_json(content: str) -> str:
    """Return the text that the content of a JSON string stands for."""
    return str(json.loads(f'"{content}"')) if "\\" in content else content
