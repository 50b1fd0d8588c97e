"""A segment's text, split into markup, code and words, as the QA checks read it."""

import re
import unicodedata
from functools import cached_property, lru_cache

import regex

from mttune.language.phrases import UNSPACED
from mttune.qa_checks.markup_scanner import MAYBE_SYNTAX, Piece, find_code, mask_known_syntax
from mttune.qa_checks.violation import Span

# A run of letters, or one letter of a script without spaces.
WORD = regex.compile(
    rf"[{UNSPACED}&&\p{{L}}]\p{{M}}*|[[\p{{L}}\p{{M}}]--{UNSPACED}]+", regex.VERSION1
)
UNSPACED_LETTER = regex.compile(UNSPACED, regex.VERSION1)
# The standard library is several times faster, and finds the same words in text that has only
# Latin, Greek and Cyrillic letters, without combining marks or unusual numerals.
_ASCII_WORD = re.compile("[A-Za-z]+")
_SIMPLE_WORD = re.compile(r"[^\W\d_]+")
_NOT_SIMPLE = re.compile("[^\0-±´-¸º»¿-\u02ff\u0370-\u0482\u1e00-\u206f€™]")
_MARKS = regex.compile(r"\p{Mn}+")

# Words in angle brackets, as in "<your name>", but not the tags that are never closed.
BRACKETED_WORDS = re.compile(r"<(?!(?:br|hr|img|li|p|wbr)>)[^\W\d](?:[^\W\d]|[\s'’-])*>")
# The scanner takes these for syntax, but they may be prose: "$5", Turkish "%50", and "Default =".
_MAYBE_PROSE = re.compile(r"[$%]\d+|[\w.\s-]+=")
_FENCE = re.compile(r"```\w*")
_OPENING = re.compile(r"\{{1,3}\s?[\w$.-]{0,80}")
_WORDS_WITH_SLASH = re.compile(r"[^\W\d_]+/[^\W\d_]+")  # such as "and/or"
_TOKEN = re.compile(r"\S+")
_SIGN_OF_CODE = re.compile(r"[\\_/@#$%*=|]|[.:][A-Za-z]|--|\(\)")

# One character of these scripts says about as much as this many Latin letters.
_WIDE_SCRIPTS = (
    (re.compile("[々\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af]+"), 3.0),  # Han
    (re.compile("[가-힣]+"), 2.3),
    (re.compile("[ぁ-ヿ]+"), 1.4),
)
_LONGEST_QUOTATION = 60  # characters of the user's text in a message


class ScannedText:
    """A text with its markup found. All its views have the same offsets as the text."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.unpaired_braces = _unpaired_braces(text)  # their offsets
        self.syntax = _find_syntax(text, self.unpaired_braces)  # tags, placeholders and links
        # With spaces in place of those, and of the names in broken placeholders.
        broken = [(at, opening_at(text, at)) for at in self.unpaired_braces]
        self.visible = _blank(text, [*_without_prose(self.syntax, text), *broken])
        self.code = _find_code(self.visible)  # paths, identifiers and the like
        self.prose = _blank(self.visible, self.code)

        self.words = find_words(self.prose)  # as they are written
        self.lower_words = list(map(str.lower, self.words))
        self.word_set = frozenset(self.lower_words)
        self.length = weighted_length(self.visible)

    @cached_property
    def word_spans(self) -> list[Span]:
        """The start and end of each word."""
        return [match.span() for match in WORD.finditer(self.prose)]

    def span_of_words(self, first: int, stop: int) -> Span:
        """Return the span of the text that holds `words[first:stop]`."""
        return self.word_spans[first][0], self.word_spans[stop - 1][1]


# The checks take a segment in turn, so only its own few texts need to be kept.
@lru_cache(maxsize=16)
def scan(text: str) -> ScannedText:
    """Return a text with its markup found."""
    return ScannedText(text)


def find_words(text: str) -> list[str]:
    """Return the words of a text that has no markup."""
    if text.isascii():
        return _ASCII_WORD.findall(text)
    pattern = WORD if _NOT_SIMPLE.search(text) else _SIMPLE_WORD
    words: list[str] = pattern.findall(text)
    return words


def weighted_length(text: str) -> float:
    """Return a text's length in a unit that is about the same for every script."""
    length: float = len(" ".join(text.split()))
    if not text.isascii() and _NOT_SIMPLE.search(text):
        for script, weight in _WIDE_SCRIPTS:
            length += (weight - 1) * sum(map(len, script.findall(text)))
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


def opening_at(text: str, offset: int) -> str:
    """Return the brace at an offset, with the name that follows if it opens a placeholder."""
    match = _OPENING.match(text, offset)
    return match.group() if match else text[offset]


def _find_syntax(text: str, unpaired_braces: list[int]) -> list[Piece]:
    """Return the pieces of a text that the scanner knows as syntax."""
    if not MAYBE_SYNTAX.search(text):
        return []
    # A brace that is never closed would make syntax of all the prose after it, and a chat model's
    # fence of all the prose inside.
    hidden = [(offset, "{") for offset in unpaired_braces]
    hidden += [(fence.start(), fence.group()) for fence in _FENCE.finditer(text)]
    _, pieces = mask_known_syntax(_blank(text, hidden))
    return pieces


def _without_prose(syntax: list[Piece], text: str) -> list[Piece]:
    """Return the pieces of a text's syntax that cannot be prose."""
    pieces = []
    for offset, piece in syntax:
        is_bracketed = " " in piece and BRACKETED_WORDS.fullmatch(piece) and "</" not in text
        if not is_bracketed and not _MAYBE_PROSE.fullmatch(piece):
            pieces.append((offset, piece))
    return pieces


def _find_code(visible: str) -> list[Piece]:
    """Return the pieces of code in a text that has no syntax."""
    if not _SIGN_OF_CODE.search(visible):
        return []
    pieces = []
    for token in _TOKEN.finditer(visible):
        if _SIGN_OF_CODE.search(token.group()):
            pieces += [(token.start() + at, code) for at, code in _code_in_token(token.group())]
    return pieces


@lru_cache(maxsize=20_000)
def _code_in_token(token: str) -> list[Piece]:
    pieces = find_code(token, token, "")
    return [(at, piece) for at, piece in pieces if not _WORDS_WITH_SLASH.fullmatch(piece)]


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
    parts = []
    done = 0  # the text up to here is in `parts`
    for offset, piece in sorted(pieces):
        start = max(offset, done)  # pieces may overlap
        end = max(offset + len(piece), done)
        parts += [text[done:start], " " * (end - start)]
        done = end
    return "".join(parts) + text[done:]
