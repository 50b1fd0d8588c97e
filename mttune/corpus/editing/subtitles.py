"""Write corrections back into SRT or WebVTT subtitles.

A *row* is the index of a cue. Each cue keeps its times, its line breaks, its tags and the dashes
that mark a change of speaker.

A `MappedText` lists a segment's characters, each with the span of the file's text that encodes it.
An edit must stay within one *run* of characters, and cannot change a *locked* character.
`lock_line_breaks` turns each line break into a locked space, and strips both ends, as reading the
file did. A `Splice(first, stop, new)` replaces a span of text.
"""

import html
import re
from collections.abc import Sequence
from functools import partial

from mttune.corpus.editing.document import TextDocument
from mttune.corpus.editing.mapped_text import (
    LOCKED,
    MappedChar,
    MappedText,
    lock_line_breaks,
    locked_char,
    text_of,
    to_file_splices,
)
from mttune.corpus.formats.subtitles import ENTITY, TAG, WEBVTT, cues, is_line_break
from mttune.corpus.formats.table import Table
from mttune.support.splices import Splice, apply_splices_in_span

# A dash at the start of a line, with the spaces around it: the `- ` of `- Who is there?`.
_SPEAKER_DASH = re.compile(r"(?<![^\r\n])[ \t]*[-–—][ \t]*")
# One piece of a cue's text: a tag such as `<i>`, an entity such as `&amp;` (only in WebVTT), or a
# plain character.
_SRT_PIECE = re.compile(f"(?P<tag>{TAG.pattern})|.", re.DOTALL)
_WEBVTT_PIECE = re.compile(f"(?P<tag>{TAG.pattern})|{ENTITY.pattern}|.", re.DOTALL)


class SubtitleDocument(TextDocument):
    """The text of the cues in a subtitle file."""

    def __init__(self, table: Table, column: int, raw: str, encoding: str) -> None:
        """Find the cues in `raw`, the file's whole text. The table's `column` has their text."""
        super().__init__(table.where, table.column(column), raw, encoding)
        self._cues = list(cues(raw, table.where, table.format))  # each with the span of its text
        self._is_webvtt = table.format == WEBVTT

    def mapped_text(self, row: int) -> MappedText:
        """Return the characters of a cue, without its tags, each with its span in the file."""
        cue = self._cues[row]
        pattern = _WEBVTT_PIECE if self._is_webvtt else _SRT_PIECE
        escape = partial(html.escape, quote=False) if self._is_webvtt else str

        chars: MappedText = []
        run = 0  # changes at each tag, so that no edit can cross one
        depth = 0  # how many tags are open; inserted text joins the neighbour with fewer
        for piece in pattern.finditer(self.raw, cue.start, cue.stop):
            if tag := piece["tag"]:
                if is_line_break(tag):
                    chars.append(locked_char(" "))
                run = piece.end()
                depth += -1 if tag.startswith("</") else 1
                continue
            text = html.unescape(piece[0])
            # An unknown entity stays several characters, which cannot change.
            piece_run = run if len(text) == 1 else LOCKED
            for character in text:
                chars.append(
                    MappedChar(character, piece.start(), piece.end(), piece_run, escape, depth)
                )
        return lock_line_breaks(_lock_speaker_dashes(chars))

    def accepts(self, row: int, splices: Sequence[Splice]) -> bool:
        """Return whether these edits can be written to a cue without changing its structure."""
        cue = self._cues[row]
        # Move the splices from the segment's text to the file's. If that is not possible, the
        # result is None, and the base class refuses them below.
        file_splices = to_file_splices(self.mapped_text(row), splices) or []
        old = self.raw[cue.start : cue.stop]
        new = apply_splices_in_span(self.raw, cue.start, cue.stop, file_splices)
        return _cue_structure(old) == _cue_structure(new) and super().accepts(row, splices)


def _lock_speaker_dashes(chars: MappedText) -> MappedText:
    """Return the characters with each line's opening dash, and the spaces around it, locked."""
    result = list(chars)
    for dash in _SPEAKER_DASH.finditer(text_of(chars)):
        for index in range(dash.start(), dash.end()):
            result[index] = chars[index]._replace(run=LOCKED)
    return result


def _cue_structure(text: str) -> object:
    """Return a summary of the parts of a cue's raw text that an edit must not change.

    A blank line would end the cue, and a number alone on a line or an arrow would look like the
    start of another. The tags and the speakers' dashes must stay too. The summary is only for
    comparing with another.
    """
    line_kinds = []
    for line in text.splitlines():
        is_blank = not line.strip()
        is_number = line.strip().isdigit()
        has_dash = _SPEAKER_DASH.match(line) is not None
        line_kinds.append((is_blank, is_number, has_dash))
    return line_kinds, TAG.findall(text), text.count("-->")
