"""A segment's text, split into markup, code and words, as the QA checks read it."""

import re
import unicodedata
from functools import cached_property, lru_cache

import regex

from mttune.language.phrases import UNSPACED
from mttune.qa_checks.markup_scanner import MAYBE_MARKUP, Piece, find_code, mask_known_syntax
from mttune.qa_checks.message_syntax import MASK
from mttune.qa_checks.violation import Span

# A run of letters, or one letter of a script without spaces.
WORD = regex.compile(
    rf"[{UNSPACED}&&\p{{L}}]\p{{M}}*|[[\p{{L}}\p{{M}}]--{UNSPACED}]+", regex.VERSION1
)
UNSPACED_LETTER = regex.compile(UNSPACED, regex.VERSION1)
_MARKS = regex.compile(r"\p{Mn}+")

# The scanner takes these for placeholders. They may be amounts, as in "$5" and Turkish "%50".
_AMOUNT_OR_PLACEHOLDER = re.compile(r"[$%]\d+")

# One character of these scripts says about as much as this many Latin letters.
_WIDE_SCRIPTS = (
    (regex.compile(r"\p{Han}"), 3.0),
    (regex.compile(r"\p{Hangul}"), 2.3),
    (regex.compile(r"[\p{Hiragana}\p{Katakana}]"), 1.4),
)
_LONGEST_QUOTATION = 60  # characters of the user's text in a message


class ScannedText:
    """A text with its markup found. All its views have the same offsets as the text."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.syntax: list[Piece] = []  # tags, placeholders, links and the like
        self.code: list[Piece] = []  # paths, identifiers and the like
        self.unpaired_braces = _unpaired_braces(text)  # their offsets
        self.visible = text  # with spaces in place of the syntax
        self.prose = text  # and in place of the code
        if MAYBE_MARKUP.search(text):
            self._find_markup()

    def _find_markup(self) -> None:
        """Fill in `syntax` and `code`, and blank them in the views."""
        # A brace that is never closed would make syntax of all the prose after it.
        text = _blank(self.text, [(offset, "{") for offset in self.unpaired_braces])
        masked, self.syntax = mask_known_syntax(text)
        self.code = [
            (offset, piece) for offset, piece in find_code(masked, text, "") if " " not in piece
        ]

        visible = list(masked.replace(MASK, " "))
        for offset, piece in self.syntax:
            if _AMOUNT_OR_PLACEHOLDER.fullmatch(piece):
                visible[offset : offset + len(piece)] = piece
        self.visible = "".join(visible)
        self.prose = _blank(self.visible, self.code)

    @cached_property
    def words(self) -> list[str]:
        """The words of the prose, as they are written."""
        words: list[str] = WORD.findall(self.prose)
        return words

    @cached_property
    def lower_words(self) -> list[str]:
        """The same words in lower case."""
        return [word.lower() for word in self.words]

    @cached_property
    def word_set(self) -> frozenset[str]:
        """The distinct words in lower case."""
        return frozenset(self.lower_words)

    @cached_property
    def word_spans(self) -> list[Span]:
        """The start and end of each word."""
        return [match.span() for match in WORD.finditer(self.prose)]

    def span_of_words(self, first: int, stop: int) -> Span:
        """Return the span of the text that holds `words[first:stop]`."""
        return self.word_spans[first][0], self.word_spans[stop - 1][1]

    @cached_property
    def length(self) -> float:
        """The length of the visible text, in Latin letters or their like."""
        return weighted_length(self.visible)


# The checks take a segment in turn, so only its own few texts need to be kept.
@lru_cache(maxsize=16)
def scan(text: str) -> ScannedText:
    """Return a text with its markup found."""
    return ScannedText(text)


def weighted_length(text: str) -> float:
    """Return a text's length in a unit that is about the same for every script."""
    length: float = len(" ".join(text.split()))
    if not text.isascii():
        for script, weight in _WIDE_SCRIPTS:
            length += (weight - 1) * len(script.findall(text))
    return length


def without_accents(text: str) -> str:
    """Return a text without its diacritics, which inflection often changes."""
    if text.isascii():
        return text
    bare: str = _MARKS.sub("", unicodedata.normalize("NFD", text))
    return unicodedata.normalize("NFC", bare)


def quoted(text: str) -> str:
    """Return the user's text for a message: on one line, shortened, and in quotes."""
    line = " ".join(text.split())
    if len(line) > _LONGEST_QUOTATION:
        line = line[: _LONGEST_QUOTATION - 1] + "…"
    return f"'{line}'"


def _unpaired_braces(text: str) -> list[int]:
    """Return the offsets of the braces that have no partner. A quoted brace is text."""
    if "{" not in text and "}" not in text:
        return []
    still_open = []
    never_opened = []
    for match in re.finditer(r"""'[{}]+'|"[{}]+"|[{}]""", text):
        if match.group() == "{":
            still_open.append(match.start())
        elif match.group() == "}" and still_open:
            still_open.pop()
        elif match.group() == "}":
            never_opened.append(match.start())
    return sorted(still_open + never_opened)


def _blank(text: str, pieces: list[Piece]) -> str:
    """Return a text with spaces in place of the pieces."""
    if not pieces:
        return text
    characters = list(text)
    for offset, piece in pieces:
        characters[offset : offset + len(piece)] = " " * len(piece)
    return "".join(characters)
