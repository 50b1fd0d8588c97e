"""Raw text as tokens that remember their place, so that a rewrite leaves every other byte alone.

A word is its own key. A punctuation mark's key also says what space it has on each side, which is how an
opening quote differs from a closing one, and how a new mark knows where it belongs.
"""

import unicodedata
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from mttune.corpus.text import normalised
from mttune.corpus.tokens import Tokens
from mttune.language.lm.model import BEGIN, END, MARKERS
from mttune.language.phrases import UNSPACED
from mttune.support.arrays import Bools, Ints, gather_rows, owners_of, starts_of

# Markers on each side of a segment, so that any token has this many neighbours.
MARGIN = 4
GAPS = (" ", "", "\u00a0", "\u202f")
SPACE, NO_SPACE, UNSAID = 0, 1, -1
# A token's shape. Those from DIGITS on are never rewritten.
LOWER, CAPITAL, UPPER, UNCASED, MARK, DIGITS, PROTECTED = range(7)

# URLs, addresses, tags, and the placeholders of C, Python, Java, ICU, Qt, shells and templates.
PROTECTED_PATTERN = (
    r"""(?:[a-zA-Z][a-zA-Z+]{1,9}://|www\.)[^\s<>"“”„«»，。]*[^\s<>"“”„«»，。.,;:!?)\]']"""
    r"""|(?<![\w.+-])[a-zA-Z0-9][\w.+-]{0,63}@[a-zA-Z0-9-]+(?:\.[a-zA-Z0-9-]+)+"""
    r"|</?[A-Za-z0-9][^<>]{0,300}>|&lt;/?[A-Za-z][^&]{0,300}&gt;"
    r"|\$?\{\{?[^{}]{0,80}\}\}?|\$[A-Za-z_]\w*|\\[nrt]"
    r"|%(?:\d+\$|\(\w+\))?[-+#0]?\d*(?:\.\d+)?(?:l{1,2}|z)?[sdifuxXeEgcp@]|%[A-Z_]+%|%\d+|%%"
)
_PART = "\x1f"  # never in a token, since it is white space


@cache
def _patterns(split_characters: bool) -> tuple[Any, Any]:
    import regex

    letter = r"[\p{L}\p{M}\p{N}\u200c\u200d]"
    letter = rf"[{letter}--[{UNSPACED}--\p{{N}}]]" if split_characters else letter
    word = rf"{letter}+(?:[-'’_]{letter}+)*"
    mark = r"&(?:[a-z]{2,6}|#\d+);|[^\s\x1c-\x1f]\p{M}*"
    tokens = rf"([\s\x1c-\x1f]*)(?:({PROTECTED_PATTERN})|(\d+(?!{letter}))|({word})|({mark}))"
    return regex.compile(tokens, regex.VERSION1), regex.compile(UNSPACED, regex.VERSION1)


def is_unspaced(texts: Sequence[str]) -> bool:
    """Whether the text is in a script without spaces, and no tool has put them in. Its tokens are then characters."""
    script = _patterns(False)[1]
    sample = " ".join(texts[:: 1 + len(texts) // 300])
    runs = [count for word in sample.split() if (count := len(script.findall(word)))]
    return sum(runs) > len(sample) / 20 and sum(runs) > 3.5 * len(runs)


class Token(NamedTuple):
    text: str
    before: int  # one of GAPS, or UNSAID
    after: int


def token_of(key: str) -> Token:
    if _PART not in key:
        return Token(key, UNSAID, UNSAID)
    before, text, after = key.split(_PART)
    return Token(text, int(before), int(after))


def _is_wide(text: str, split_characters: bool) -> bool:
    return split_characters and (unicodedata.east_asian_width(text[0]) in "WFA" or text[0].isalpha())


@dataclass(frozen=True, eq=False)
class Tokenised:
    """Segments end to end, each between MARGIN markers. A position is an index of `ids`."""

    texts: Sequence[str]
    ids: Ints
    starts: Ints  # of each segment, its margins included
    firsts: Ints  # where each token starts in its text
    ends: Ints
    gaps: Ints  # the kind of space before each token

    @cached_property
    def segments(self) -> Ints:
        return owners_of(self.starts)

    def row(self, segment: int) -> Ints:
        return self.ids[self.starts[segment] + MARGIN : self.starts[segment + 1] - MARGIN]

    def part(self, segments: Ints) -> "Tokenised":
        positions, starts = gather_rows(self.starts, segments)
        arrays = self.firsts[positions], self.ends[positions], self.gaps[positions]
        return Tokenised([self.texts[each] for each in segments], self.ids[positions], starts, *arrays)

    def words(self, segments: Ints | None = None) -> Tokens:
        """Without the margins."""
        positions, starts = gather_rows(self.starts, np.arange(len(self.texts)) if segments is None else segments)
        ids = self.ids[positions]
        return Tokens(ids[ids > END], starts - 2 * MARGIN * np.arange(len(starts)))


class Lexicon:
    """Numbers for token keys, and what can be told of each from its spelling. It grows as it meets new ones."""

    def __init__(self, split_characters: bool, split_sources: bool, keys: Iterable[str] = MARKERS) -> None:
        self.split_characters, self.split_sources = split_characters, split_sources
        self.numbers = {key: number for number, key in enumerate(keys)}
        self.tokens: list[Token] = []
        self._table: Ints = np.empty((0, 6), np.int64)

    @property
    def keys(self) -> list[str]:
        return list(self.numbers)

    def tokenise(self, texts: Sequence[str], is_source: bool = False) -> Tokenised:
        find, numbers = _patterns(self.split_sources if is_source else self.split_characters)[0].findall, self.numbers
        ids: list[int] = []
        lengths: list[int] = []
        gaps: list[int] = []
        sizes = []
        for text in texts:
            found = find(text)
            sizes.append(len(found) + 2 * MARGIN)
            ids += [BEGIN] * MARGIN
            lengths += [0, 0] * MARGIN
            gaps += [NO_SPACE] * MARGIN
            for index, (space, protected, digits, word, mark) in enumerate(found):
                gap = SPACE if space == " " else _gap(space)
                key = word or (
                    self._mark_key(mark, gap, index, found)
                    if mark
                    else f"{_PART * 3}{min(len(digits), 4) if digits else ''}"
                )
                number = numbers.get(key)
                ids.append(numbers.setdefault(normalised(key), len(numbers)) if number is None else number)
                lengths += (len(space), len(word or mark or digits or protected))
                gaps.append(gap)
            ids += [END] * MARGIN
            lengths += [0, 0] * MARGIN
            gaps += [NO_SPACE] * MARGIN
        starts, offsets = starts_of(sizes), np.cumsum(np.array(lengths, np.int64)).reshape(-1, 2)
        offsets -= np.repeat(offsets[starts[:-1], :1], sizes, axis=0)
        return Tokenised(texts, np.array(ids, np.int64), starts, offsets[:, 0], offsets[:, 1], np.array(gaps, np.int8))

    def _mark_key(self, mark: str, gap: int, index: int, found: list[tuple[str, ...]]) -> str:
        usual = NO_SPACE if _is_wide(mark, self.split_characters) else SPACE
        is_before_word = index + 1 < len(found) and not found[index + 1][4]
        after = _gap(found[index + 1][0]) if is_before_word else usual
        return f"{gap if index else usual}{_PART}{mark}{_PART}{after}"

    @property
    def table(self) -> Ints:
        """For each token: its shape, gaps, whether it is wide, and hashes of its ending and its lower case."""
        self.describe_new_tokens()
        return self._table

    def describe_new_tokens(self) -> None:
        if len(self._table) < len(self.numbers):
            new = [
                Token("0" * int(key[3:]) if key[3:] else "{}", UNSAID, UNSAID)
                if key.startswith(_PART)
                else token_of(key)
                for key in self.keys[len(self.tokens) :]
            ]
            self.tokens += new
            self._table = np.vstack([self._table, np.array([self._described(token) for token in new], np.int64)])

    def _described(self, token: Token) -> tuple[int, ...]:
        shape, lower = _shape(token), token.text.lower()
        hashes = (zlib.crc32(part.encode(errors="replace")) for part in (f"{shape}{lower[-2:]}", lower))
        is_wide = token.before != UNSAID and _is_wide(token.text, self.split_characters)
        return shape, token.before, token.after, is_wide, *hashes

    @property
    def shapes(self) -> Ints:
        return self.table[:, 0]

    @property
    def endings(self) -> Ints:
        return self.table[:, 4]

    @property
    def lower_case(self) -> Ints:
        return self.table[:, 5]

    def is_fixed(self, ids: Ints) -> Bools:
        return np.asarray(self.shapes[ids] >= DIGITS)

    def gaps_between(self, left: Ints, right: Ints) -> Ints:
        """The kind of space that goes between tokens which were not neighbours."""
        after, before = self.table[left, 2], self.table[right, 1]
        opens = (after == NO_SPACE) & (self.table[left, 3] == 0)
        return np.where(opens, NO_SPACE, np.where(before != UNSAID, before, np.maximum(after, SPACE)))

    def spell(self, ids: Sequence[int]) -> str:
        """Tokens as text."""
        self.describe_new_tokens()
        if len(ids) < 2:
            return "".join(self.tokens[each].text for each in ids)
        gaps = [NO_SPACE, *self.gaps_between(np.array(ids[:-1]), np.array(ids[1:])).tolist()]
        return "".join(GAPS[gap] + self.tokens[each].text for gap, each in zip(gaps, ids, strict=True))


def _shape(token: Token) -> int:
    text = token.text
    if text == "{}" or text in MARKERS:
        return PROTECTED
    if token.before == UNSAID and any(map(str.isdigit, text)):
        return DIGITS
    if token.before != UNSAID and not text[0].isalpha():
        return MARK
    if text.lower() == text.upper():
        return UNCASED
    if text[0].islower():
        return LOWER
    return UPPER if text[1:].isupper() else CAPITAL


def _gap(space: str) -> int:
    return GAPS.index(space) if space in GAPS else SPACE
