"""What the formats that can be written back have in common, and the letters of XML text at their places.

A segment is kept as it stands in its file: for each letter, where the file spells it.
"""

import html
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

from mttune.corpus.formats.table import LINE_BREAK
from mttune.corpus.formats.xml_tree import Element
from mttune.errors import InputError
from mttune.support.splices import Splice, shared_start, spliced

LOCKED = -1
_START_TAG = re.compile(r"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")
_CHARACTER = r"\r\n|[\xc0-\xff][\x80-\xbf]+|."
_CONTENT = re.compile(
    rf"<!\[CDATA\[(.*?)\]\]>|<!--.*?-->|<\?.*?\?>|&[^;]+;|{_CHARACTER}", re.DOTALL
)


class Letter(NamedTuple):
    text: str  # one character
    first: int
    stop: int
    run: int  # the same for letters with no tag or line break between them; or LOCKED
    escape: Callable[[str], str] = str  # how the file spells new text here
    depth: int = 0  # of formatting


Cell: TypeAlias = list[Letter]


def text_of(cell: Cell) -> str:
    return "".join(letter.text for letter in cell)


def literal(raw: str, first: int, stop: int) -> Cell:
    return [Letter(raw[place], place, place + 1, 0) for place in range(first, stop)]


def with_markup_hidden(
    cell: Cell, markup: re.Pattern[str], is_space: Callable[[re.Match[str]], bool]
) -> Cell:
    """Return a cell in which each match of `markup` is a space or nothing, which no change may cross."""
    matches = list(markup.finditer(text_of(cell)))
    if not matches:
        return cell  # as most cells are, and making their letters again is slow
    result: Cell = []
    done = 0
    for match in matches:
        result += _as_own_run(cell[done : match.start()])
        if is_space(match):
            result.append(Letter(" ", 0, 0, LOCKED))
        done = match.end()
    return result + _as_own_run(cell[done:])


def _as_own_run(letters: Cell) -> Cell:
    result: Cell = []
    for letter, previous in zip(letters, [None, *letters], strict=False):
        run = result[-1].run if previous and previous.run == letter.run else letter.first
        result.append(letter if letter.run == LOCKED else letter._replace(run=run))
    return result


def on_one_line(cell: Cell) -> Cell:
    """As a table's cells are read."""
    joined = with_markup_hidden(cell, LINE_BREAK, lambda _: True)
    text = text_of(joined)
    return joined[len(text) - len(text.lstrip()) : len(text.rstrip())]


def in_file(cell: Cell, splices: Iterable[Splice]) -> list[Splice] | None:
    """Splices of a segment as splices of its file, or None if one would cross a tag or a line break."""
    text, placed = text_of(cell), []
    for splice in sorted(splices):
        found = _placed(cell, splice) or _placed(cell, _trimmed(text, splice))
        if found is None:
            return None
        placed.append(found)
    return placed if placed == sorted(placed) else None


def _trimmed(text: str, splice: Splice) -> Splice:
    old, new = text[splice.first : splice.stop], splice.new
    head = shared_start(old, new)
    tail = shared_start(old[head:][::-1], new[head:][::-1])
    return Splice(splice.first + head, splice.stop - tail, new[head : len(new) - tail])


def _placed(cell: Sequence[Letter], splice: Splice) -> Splice | None:
    first, stop, new = splice
    if first < stop:
        is_whole = cell[first].run != LOCKED and all(
            letter.run == cell[first].run for letter in cell[first:stop]
        )
        return (
            Splice(cell[first].first, cell[stop - 1].stop, cell[first].escape(new))
            if is_whole
            else None
        )
    # Between two runs, new text goes outside the formatting.
    sides = [(each, each.stop) for each in cell[max(first - 1, 0) : first]]
    sides += [(each, each.first) for each in cell[first : first + 1]]
    unlocked = (side for side in sides if side[0].run != LOCKED)
    letter, place = min(unlocked, key=lambda side: side[0].depth, default=(None, 0))
    return letter and Splice(place, place, letter.escape(new))


class Document(ABC):
    is_text = True  # it can go to a terminal or a pipe

    def __init__(self, where: str, texts: Sequence[str]) -> None:
        self.where, self.texts = where, texts
        # By how much each row that has a length limit may grow, and the rows where that stopped a change.
        self.spare_characters: dict[int, float] = {}
        self.spare_bytes: dict[int, float] = {}
        self.too_long: set[int] = set()

    @abstractmethod
    def cell(self, row: int) -> Cell: ...

    @abstractmethod
    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """The file with these splices, which `placed` gave."""

    def with_column(self, name: str, texts: Sequence[str]) -> bytes:
        raise InputError(
            f"{self.where}: the choice among several engines can be added to CSV, TSV and xlsx only;"
            f" save it as one of those, or get plain text with --mt '{self.where}#*'"
        )

    def takes(self, row: int, splices: Sequence[Splice]) -> bool:
        """A segment that is past its length limit already may change, but not grow."""
        cell, old = self.cell(row), self.texts[row]
        if text_of(cell) != old or in_file(cell, splices) is None:
            return False
        new = spliced(old, splices)
        growths = len(new) - len(old), len(new.encode()) - len(old.encode())
        for growth, spare in zip(growths, (self.spare_characters, self.spare_bytes), strict=True):
            if growth > max(spare.get(row, math.inf), 0):
                self.too_long.add(row)
                return False
        return True

    def placed(self, splices: Sequence[Sequence[Splice]]) -> dict[int, list[Splice]]:
        """Each segment's splices, which it must take, as `rewritten` wants them."""
        return {
            row: in_file(self.cell(row), each) or [] for row, each in enumerate(splices) if each
        }


class TextDocument(Document):
    """A file whose cells are spans of its decoded text."""

    def __init__(self, where: str, texts: Sequence[str], raw: str, encoding: str) -> None:
        super().__init__(where, texts)
        self.raw, self._encoding = raw, encoding

    def rewritten(self, splices: Mapping[int, list[Splice]]) -> bytes:
        return self.encoded(
            spliced(self.raw, (splice for each in splices.values() for splice in each))
        )

    def encoded(self, text: str) -> bytes:
        try:
            return text.encode(self._encoding)
        except UnicodeEncodeError as error:
            lacking = error.object[error.start]
            raise InputError(
                f"{self.where}: a correction needs {lacking!r}, which {self._encoding} lacks; save the file as UTF-8"
            ) from None


def as_bytes(text: str) -> str:
    """One character for each byte of UTF-8, since the parser counts bytes."""
    return text.encode(errors="replace").decode("latin-1")


def as_text(raw: str) -> str:
    return raw.encode("latin-1").decode()


def escaped(text: str, in_cdata: bool = False) -> str:
    return as_bytes(
        text.replace("]]>", "]]]]><![CDATA[>") if in_cdata else html.escape(text, quote=False)
    )


def inner_span(raw: str, element: Element) -> tuple[int, int]:
    first = next(_START_TAG.finditer(raw, element.first_byte)).end()
    return (first, first) if raw[first - 2] == "/" else (first, element.end_tag_byte)


def outer_span(raw: str, element: Element) -> tuple[int, int]:
    first, stop = inner_span(raw, element)
    return element.first_byte, first if raw[first - 2] == "/" else raw.index(">", stop) + 1


def content_of(raw: str, element: Element, depth: int = 0) -> Iterator[Cell | Element]:
    """Its children, and the letters between them."""
    place, end = inner_span(raw, element)
    for child in element.content:
        if isinstance(child, Element):
            first, stop = outer_span(raw, child)
            yield _letters(raw, place, first, depth)
            yield child
            place = stop
    yield _letters(raw, place, end, depth)


def _letters(raw: str, first: int, stop: int, depth: int) -> Cell:
    letters, run = [], first
    for match in _CONTENT.finditer(raw, first, stop):
        if not match[0].startswith("<"):
            letters.append(Letter(_character(match[0]), *match.span(), run, escaped, depth))
            continue
        for each in (
            re.compile(_CHARACTER, re.DOTALL).finditer(raw, *match.span(1)) if match[1] else ()
        ):
            escape = partial(escaped, in_cdata=True)
            letters.append(Letter(_character(each[0]), *each.span(), match.start(1), escape, depth))
        run = match.end()
    return letters


def _character(spelled: str) -> str:
    return (
        html.unescape(spelled)[:1]
        if spelled.startswith("&")
        else "\n"
        if spelled[0] == "\r"
        else as_text(spelled)
    )
