"""Plain text, JSON, PO and subtitles, written back."""

import html
import json
import re
from collections.abc import Sequence
from functools import partial

from mttune.corpus.editing.document import (
    LOCKED,
    Cell,
    Letter,
    TextDocument,
    in_file,
    literal,
    on_one_line,
    text_of,
)
from mttune.corpus.formats.subtitles import ENTITY, TAG, WEBVTT, cues, is_line_break
from mttune.corpus.formats.table import Table, one_line
from mttune.errors import InputError
from mttune.support.splices import Splice, spliced, spliced_part

_JSON_STRING = r'"((?:[^"\\]|\\.)*+)"'
_JSON_LETTER = re.compile(r"\\u[dD][89abAB]..\\u....|\\u....|\\.|.", re.DOTALL)
_PO_STRING = r'"((?:[^"\\\r\n]|\\.)*+)"'
_STATEMENT = re.compile(
    rf"(?<![^\r\n\ufeff])[ \t]*(?P<key>msg[a-z_]+)(?:\[\d+\])?(?P<strings>(?:\s*{_PO_STRING})++)"
)
# One more of these would be a new directive to `msgfmt -c`, or to the program.
_DIRECTIVE = re.compile(r"%[-+ #'\d.$*]*+.?|[{}$~]")
_DASH = re.compile(r"(?<![^\r\n])[ \t]*[-–—][ \t]*")


def line_starts(raw: str, lines: Sequence[str]) -> list[int]:
    """Return where each of a file's lines starts in its whole text, after any byte-order mark."""
    line_end = "\n" if "\n" in raw else "\r"
    starts = []
    position = 0
    for line in lines:
        start = raw.index(line, position)
        starts.append(start)
        position = raw.find(line_end, start + len(line)) + 1
    return starts


class PlainText(TextDocument):
    def __init__(self, where: str, lines: Sequence[str], raw: str, encoding: str) -> None:
        super().__init__(where, lines, raw, encoding)
        self._starts = line_starts(raw, lines)

    def cell(self, row: int) -> Cell:
        return literal(self.raw, self._starts[row], self._starts[row] + len(self.texts[row]))


class Json(TextDocument):
    def __init__(self, table: Table, column: int, raw: str, encoding: str) -> None:
        super().__init__(table.where, table.column(column), raw, encoding)
        name = table.header[column]
        pairs = re.finditer(rf"{_JSON_STRING}(?:\s*:\s*{_JSON_STRING})?", raw)
        values = (
            each
            for each in pairs
            if each[2] and _decoded(each[1]) in (name, name.rpartition(".")[2])
        )
        found = [each for each in values if _decoded(each[2]).strip()]
        rows = [row for row, text in enumerate(self.texts) if text]
        if [one_line(_decoded(each[2])) for each in found] != [self.texts[row] for row in rows]:
            raise InputError(
                f"{table.where}: to be written back, each record needs one {name!r}; use --mt for plain text"
            )
        self._spans = {row: each.span(2) for row, each in zip(rows, found, strict=True)}
        self._is_ascii = raw.isascii()

    def cell(self, row: int) -> Cell:
        letters = _JSON_LETTER.finditer(self.raw, *self._spans[row])
        return on_one_line(
            [Letter(_decoded(each[0]), *each.span(), 0, self._escaped) for each in letters]
        )

    def _escaped(self, text: str) -> str:
        return json.dumps(text, ensure_ascii=self._is_ascii)[1:-1]


def _decoded(content: str) -> str:
    return str(json.loads(f'"{content}"')) if "\\" in content else content


class Po(TextDocument):
    """The translations of a PO file, written back. Its comments, flags and wrapping stay."""

    def __init__(self, table: Table, column: int, raw: str, encoding: str) -> None:
        super().__init__(table.where, table.column(column), raw, encoding)
        self._flags = table.column(table.header.index("flags"))
        self._spans, is_header, previous = [], False, ""
        for statement in _STATEMENT.finditer(raw):
            if statement["key"] == "msgid":
                is_header = previous != "msgctxt" and not any(
                    re.findall(_PO_STRING, statement["strings"])
                )
            if (previous := statement["key"]) == "msgstr" and not is_header:
                self._spans.append(statement.span("strings"))
        if len(self._spans) != len(self.texts):
            raise InputError(
                f"{table.where} cannot be written back as it is; check it with msgfmt -c"
            )

    def cell(self, row: int) -> Cell:
        from polib import escape, unescape

        cell: Cell = []
        for string in re.compile(_PO_STRING).finditer(self.raw, *self._spans[row]):
            for each in re.compile(r"\\(?:x[\dA-Fa-f]+|[0-7]+|.)|.").finditer(
                self.raw, *string.span(1)
            ):
                text = unescape(
                    each[0]
                )  # an escape that the library does not know stays as it is spelled
                cell += [
                    Letter(letter, *each.span(), 0 if len(text) == 1 else LOCKED, escape)
                    for letter in text
                ]
        return on_one_line(cell)

    def takes(self, row: int, splices: Sequence[Splice]) -> bool:
        old, new = (_DIRECTIVE.findall(spliced(self.texts[row], each)) for each in ([], splices))
        return (old == new or "-format" not in self._flags[row]) and super().takes(row, splices)


class Subtitles(TextDocument):
    """The text of subtitles, written back. Each cue keeps its times, its lines, its tags and its speakers' dashes."""

    def __init__(self, table: Table, column: int, raw: str, encoding: str) -> None:
        super().__init__(table.where, table.column(column), raw, encoding)
        self._cues, self._is_webvtt = (
            list(cues(raw, table.where, table.format)),
            table.format == WEBVTT,
        )

    def cell(self, row: int) -> Cell:
        cue, cell, run, depth = self._cues[row], list[Letter](), 0, 0
        escape = partial(html.escape, quote=False) if self._is_webvtt else str
        pieces = re.compile(f"({TAG.pattern})|{f'{ENTITY.pattern}|' * self._is_webvtt}.", re.DOTALL)
        for piece in pieces.finditer(self.raw, cue.first, cue.stop):
            if piece[1]:
                cell += [Letter(" ", 0, 0, LOCKED)] * is_line_break(piece[1])
                run, depth = piece.end(), depth + (-1 if piece[1].startswith("</") else 1)
            else:
                text = html.unescape(piece[0])
                cell += [
                    Letter(each, *piece.span(), run if len(text) == 1 else LOCKED, escape, depth)
                    for each in text
                ]
        dashes = {place for dash in _DASH.finditer(text_of(cell)) for place in range(*dash.span())}
        return on_one_line(
            [each._replace(run=LOCKED) if n in dashes else each for n, each in enumerate(cell)]
        )

    def takes(self, row: int, splices: Sequence[Splice]) -> bool:
        def structure(placed: list[Splice]) -> object:
            text = spliced_part(self.raw, self._cues[row].first, self._cues[row].stop, placed)
            lines = [
                (not line.strip(), line.strip().isdigit(), not _DASH.match(line))
                for line in text.splitlines()
            ]
            return lines, TAG.findall(text), text.count("-->")

        return structure([]) == structure(in_file(self.cell(row), splices) or []) and super().takes(
            row, splices
        )
