"""Write corrections back into a gettext PO file, keeping its comments, flags and line wrapping.

A *row* is the index of a translation: of a `msgstr`, or of one plural form such as `msgstr[1]`.

`TextDocument` keeps each row's translation in `texts`, and the whole decoded file in `raw`. A
`MappedText` lists a segment's characters, each with the span of the file's text that encodes it. An
edit must stay within one *run* of characters, and cannot change a *locked* character.
`lock_line_breaks` turns each line break into a locked space, and strips both ends, as reading the
file did.
"""

import re
from collections.abc import Sequence

from mttune.corpus.editing.document import TextDocument
from mttune.corpus.editing.mapped_text import LOCKED, MappedChar, MappedText, lock_line_breaks
from mttune.corpus.formats.table import Table
from mttune.errors import InputError
from mttune.support.splices import Splice, apply_splices

# A quoted string on one line, such as `"a \"dog\""`. The group is its content.
_STRING = re.compile(r'"((?:[^"\\\r\n]|\\.)*+)"')
# A keyword at the start of a line, with its strings, which may go on over further lines:
# `msgid "dog"`, or `msgstr[1] "" "Hunde"`.
_STATEMENT = re.compile(
    r"(?<![^\r\n\ufeff])[ \t]*(?P<keyword>msg[a-z_]+)(?:\[\d+\])?"
    rf"(?P<strings>(?:\s*{_STRING.pattern})++)"
)
# One character of a string: an escape such as `\x41`, `\101` or `\n`, or a plain character.
_CHARACTER = re.compile(r"\\(?:x[\dA-Fa-f]+|[0-7]+|.)|.")
# What `msgfmt -c` or the program may read as a format directive: `%s` or `%1$5.2f`, or any of the
# characters `{`, `}`, `$` and `~`.
_FORMAT_DIRECTIVE = re.compile(r"%[-+ #'\d.$*]*+.?|[{}$~]")


class PoDocument(TextDocument):
    """The translations of a PO file."""

    def __init__(self, table: Table, column: int, raw: str, encoding: str) -> None:
        """Find the translations of the table's `column` in `raw`, the file's whole text.

        Raise InputError if there is not exactly one for each row.
        """
        super().__init__(table.where, table.column(column), raw, encoding)
        # Each row's flags, joined by commas, as in `fuzzy,c-format`.
        self._flags = table.column(table.header.index("flags"))
        self._spans = _translation_spans(raw)
        if len(self._spans) != len(self.texts):
            raise InputError(
                f"{table.where} cannot be written back as it is; check it with msgfmt -c"
            )

    def mapped_text(self, row: int) -> MappedText:
        """Return the unescaped characters of a row's strings, each with its span in the file.

        A translation that is wrapped over several strings is still one run, so an edit may span
        them.
        """
        from polib import escape, unescape

        first, stop = self._spans[row]
        chars: MappedText = []
        for string in _STRING.finditer(self.raw, first, stop):
            for match in _CHARACTER.finditer(self.raw, string.start(1), string.end(1)):
                text = unescape(match[0])
                # An escape that polib does not know stays several characters, which cannot change.
                run = 0 if len(text) == 1 else LOCKED
                for character in text:
                    chars.append(MappedChar(character, match.start(), match.end(), run, escape))
        return lock_line_breaks(chars)

    def accepts(self, row: int, splices: Sequence[Splice]) -> bool:
        """Return whether these edits can be written to a row.

        Each splice replaces a span of the row's translation. Beside the base class's checks of line
        breaks and length, an entry with a flag such as `c-format` must keep its directives.
        """
        if "-format" in self._flags[row]:
            old = self.texts[row]
            new = apply_splices(old, splices)
            if _FORMAT_DIRECTIVE.findall(old) != _FORMAT_DIRECTIVE.findall(new):
                return False
        return super().accepts(row, splices)


def _translation_spans(raw: str) -> list[tuple[int, int]]:
    """Return the span of the quoted strings of each `msgstr`, except for the header entry's."""
    spans = []
    in_header = False
    previous_keyword = ""
    for statement in _STATEMENT.finditer(raw):
        keyword = statement["keyword"]
        if keyword == "msgid":
            # The header is the entry with an empty `msgid` and no context.
            is_empty = not any(_STRING.findall(statement["strings"]))
            in_header = is_empty and previous_keyword != "msgctxt"
        elif keyword == "msgstr" and not in_header:
            spans.append(statement.span("strings"))
        previous_keyword = keyword
    return spans
