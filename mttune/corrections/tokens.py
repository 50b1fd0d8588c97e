"""Raw text as tokens that remember their place, so that a rewrite leaves every other byte alone.

A word is its own key. A punctuation mark's key also says what space it has on each side, which is how an
opening quote differs from a closing one, and how a new mark knows where it belongs.
"""

import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, islice
from typing import Any, NamedTuple, Self

import numpy as np

from mttune.corpus.text import normalised
from mttune.corpus.tokens import Tokens
from mttune.corrections.prose import MASK, with_choices_masked
from mttune.language.lm.model import BEGIN, END, MARKERS
from mttune.language.phrases import HANGUL, UNSPACED, UNSPACED_RUN, words_in
from mttune.support.arrays import Ints, gather_rows, owners_of, starts_of

# Markers on each side of a segment, so that any token has this many neighbours.
MARGIN = 4
GAPS = (" ", "", "\u00a0", "\u202f")
SPACE, NO_SPACE, UNSAID = 0, 1, -1
_NO_BREAK, _NEEDS_CUTTING = GAPS[2:], re.compile(f"{HANGUL.pattern}|[{''.join(GAPS[2:])}]")
# A token's shape. Those from DIGITS on are never rewritten.
LOWER, CAPITAL, UPPER, UNCASED, MARK, DIGITS, PROTECTED = range(7)
VOWEL, CONSONANT = 1, 2  # how a word starts, where its spelling tells

# URLs, addresses, tags, and the placeholders of C, Python, Java, ICU, Qt, shells and templates.
PROTECTED_PATTERN = (
    r"""(?:[a-zA-Z][a-zA-Z+]{1,9}://|www\.)[^\s<>"“”„«»，。]*[^\s<>"“”„«»，。.,;:!?)\]']"""
    r"""|(?<![\w.+-])[a-zA-Z0-9][\w.+-]{0,63}@[a-zA-Z0-9-]+(?:\.[a-zA-Z0-9-]+)+"""
    r"|</?[A-Za-z0-9][^<>]{0,300}>|&lt;/?[A-Za-z][^&]{0,300}&gt;"
    r"|\$?\{\{?[^{}]{0,80}\}\}?|\$[A-Za-z_]\w*|\\[nrt]"
    r"|%(?:\d+\$|\(\w+\))?[-+#0]?\d*(?:\.\d+)?(?:l{1,2}|z)?[sdifuxXeEgcp@]|%[A-Z_]+%|%\d+|%%"
    f"|{MASK}+"
)
_PART = "\x1f"  # never in a token, since it is white space
_PLACEHOLDER_KEY = _PART * 3  # of all protected text; a number's key adds how many digits it has,
_MOST_DIGITS = 4  # up to this many
# `ending` and `lower_case` are hashes.
_TRAITS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "shape",
            "before",
            "after",
            "is_wide",
            "is_paired",
            "onset",
            "ending",
            "lower_case",
        )
    ]
)
_BRACKETS = ("()", "[]", "{}", "（）", "【】", "「」", "『』", "《》", "〈〉")
# Which of these opens a quotation depends on the language, so only their number can be checked.
_QUOTES = (('"',), ("&quot;",), tuple("„“”‟"), tuple("«»"), tuple("‹›"))
PAIRED_MARK = re.compile(
    "|".join(re.escape(mark) for marks in (*_BRACKETS, *_QUOTES) for mark in marks)
)


def unpaired(text: str) -> int:
    """How many quotes and brackets lack a partner."""
    marks = PAIRED_MARK.findall(text)
    count = sum(sum(map(marks.count, quotes)) % 2 for quotes in _QUOTES)
    for pair in (pair for pair in _BRACKETS if pair[0] in marks or pair[1] in marks):
        depths = [0, *accumulate((mark == pair[0]) - (mark == pair[1]) for mark in marks)]
        count += depths[-1] - 2 * min(depths)
    return count


@cache
def _patterns(unspaced: bool) -> tuple[Any, Any]:
    import regex

    letter = r"[\p{L}\p{M}\p{N}\u200c\u200d]"
    letter = rf"[{letter}--[{UNSPACED}--\p{{N}}]]" if unspaced else letter
    word = rf"{letter}+(?:['’_]{letter}+)*"
    mark = UNSPACED_RUN + r"|&(?:[a-z]{2,6}|#\d+);|[^\s\x1c-\x1f]\p{M}*"
    tokens = rf"([\s\x1c-\x1f]*)(?:({PROTECTED_PATTERN})|(\d+(?!{letter}))|({word})|({mark}))"
    return regex.compile(tokens, regex.VERSION1), regex.compile(UNSPACED, regex.VERSION1)


def is_unspaced(text: str) -> bool:
    """Whether it has a script without spaces, and no tool has put them in. A dictionary then finds its words."""
    script = _patterns(False)[1]
    words = text.split() if script.search(text, concurrent=False) else []
    runs = list(filter(None, map(len, map(script.findall, words))))
    return bool(runs) and (len(runs) < 3 or sum(runs) > 3.5 * len(runs))


def _finer(found: list[tuple[str, ...]]) -> Iterator[tuple[str, ...]]:
    """Words that meet without a space are told apart. A no-break space between words is a mark of its own."""
    for index, (space, protected, digits, word, mark) in enumerate(found):
        if space in _NO_BREAK and not mark and index and not found[index - 1][4]:
            yield "", "", "", "", space
            space = ""
        head, *rest = (
            words_in(word or mark) if mark[:1].isalpha() or HANGUL.search(word) else [word or mark]
        )
        yield space, protected, digits, head * bool(word), head * bool(mark)
        yield from (("", "", "", "", each) for each in rest)


class Token(NamedTuple):
    text: str
    before: int  # one of GAPS, or UNSAID
    after: int


def _token_of(key: str) -> Token:
    if key.startswith(_PART):
        return Token("0" * int(key[3:]) if key[3:] else "{}", UNSAID, UNSAID)
    if _PART not in key:
        return Token(key, UNSAID, UNSAID)
    before, text, after = key.split(_PART)
    return Token(text, int(before), int(after))


def _is_wide(text: str, split_characters: bool) -> bool:
    return split_characters and (
        unicodedata.east_asian_width(text[0]) in "WFA" or text[0].isalpha()
    )


@dataclass(frozen=True, eq=False)
class Tokenised:
    """Segments end to end, each between MARGIN markers. A position is an index of `ids`."""

    texts: Sequence[str]
    starts: Ints  # of each segment, its margins included
    ids: Ints
    firsts: Ints  # where each token starts in its text
    ends: Ints
    gaps: Ints  # the kind of space before each token

    @cached_property
    def segments(self) -> Ints:
        return owners_of(self.starts)

    def row(self, segment: int) -> Ints:
        return self.ids[self.starts[segment] + MARGIN : self.starts[segment + 1] - MARGIN]

    @property
    def tokens(self) -> Tokens:
        return Tokens(self.ids, self.starts)


def without_margins(text: Tokens) -> Tokens:
    return Tokens(text.ids[text.ids > END], text.starts - 2 * MARGIN * np.arange(len(text.starts)))


class Lexicon:
    """Numbers for token keys, and what can be told of each from its spelling. It grows as it meets new ones."""

    def __init__(self, keys: Iterable[str] = MARKERS) -> None:
        self.numbers = {key: number for number, key in enumerate(keys)}
        self.tokens: list[Token] = []
        self._table = np.empty(0, _TRAITS)
        self._ids: dict[tuple[str, ...], tuple[Ints, ...]] = {}  # of each learned post-edit's sides
        self._describe_new_tokens()

    def __reduce__(self) -> tuple[type[Self], tuple[list[str]]]:
        # All the rest follows from the keys, and would be slow to pickle.
        return type(self), (list(self.numbers),)

    def copy(self) -> Self:
        """Return a copy that another thread can read while this one grows. It has nothing to `recall`."""
        other = type(self)()
        other.numbers = self.numbers.copy()
        other.tokens = self.tokens.copy()
        other._table = self._table.copy()
        return other

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Tokens that are first met inside are forgotten afterwards."""
        size = len(self.numbers)
        try:
            yield
        finally:
            while len(self.numbers) > size:
                self.numbers.popitem()
            del self.tokens[size:]

    def tokenise(self, *sides: Sequence[str]) -> list[Tokenised]:
        """Cut up raw output, then any sources, then any post-edits, which are cut like their raw output.

        Segments take turns, so that a token's number does not depend on how many segments come at once.
        """
        ids: list[int] = []
        lengths: list[int] = []  # of the space before each token, and then of the token
        gaps: list[int] = []
        sizes = []
        for texts in zip(*sides, strict=True):
            for side, text in enumerate(texts):
                unspaced = is_unspaced(texts[1] if side == 1 else texts[0])
                size_before = len(ids)
                self._append_tokens(text, unspaced, ids, lengths, gaps)
                sizes.append(len(ids) - size_before)
        self._describe_new_tokens()

        # Each token's first and last offset, counted from the start of its own text.
        starts = starts_of(sizes)
        offsets = np.cumsum(np.array(lengths, np.int64)).reshape(-1, 2)
        offsets -= np.repeat(offsets[starts[:-1], :1], sizes, axis=0)
        all_ids = np.array(ids, np.int64)
        all_gaps = np.array(gaps, np.int8)

        tokenised = []
        for side, side_texts in enumerate(sides):
            at, side_starts = gather_rows(starts, np.arange(side, len(sizes), len(sides)))
            tokenised.append(
                Tokenised(
                    side_texts,
                    side_starts,
                    all_ids[at],
                    offsets[at, 0],
                    offsets[at, 1],
                    all_gaps[at],
                )
            )
        return tokenised

    def _append_tokens(
        self, text: str, unspaced: bool, ids: list[int], lengths: list[int], gaps: list[int]
    ) -> None:
        """Append one text's tokens, between margins, to the columns that `tokenise` collects."""
        # By default it gives up the GIL at each token, and a busy server's other threads are slow to give it back.
        found = _patterns(unspaced)[0].findall(with_choices_masked(text), concurrent=False)
        if unspaced or _NEEDS_CUTTING.search(text):
            found = list(_finer(found))

        ids += [BEGIN] * MARGIN
        lengths += [0, 0] * MARGIN
        gaps += [NO_SPACE] * MARGIN
        for index, (space, protected, digits, word, mark) in enumerate(found):
            gap = SPACE if space == " " else _gap(space)
            if word:
                key = word
            elif mark:
                key = _mark_key(mark, gap, index, found, unspaced)
            elif digits:
                key = f"{_PLACEHOLDER_KEY}{min(len(digits), _MOST_DIGITS)}"
            else:
                key = _PLACEHOLDER_KEY
            number = self.numbers.get(key)
            ids.append(self._added(normalised(key)) if number is None else number)
            lengths += (len(space), len(word or mark or digits or protected))
            gaps.append(gap)
        ids += [END] * MARGIN
        lengths += [0, 0] * MARGIN
        gaps += [NO_SPACE] * MARGIN

    def keep(self, sides: Sequence[Tokenised]) -> None:
        """For `recall`."""
        rows = zip(*(np.split(side.ids, side.starts[1:-1]) for side in sides), strict=True)
        self._ids |= zip(zip(*(side.texts for side in sides), strict=True), rows, strict=True)

    def recall(self, segments: Sequence[tuple[str, str, str]]) -> list[Tokens]:
        """The ids that `tokenise` gives for post-edits that were learned. Each is worked out only once."""
        if new := [each for each in segments if each not in self._ids]:
            self.keep(self.tokenise(*zip(*new, strict=True)))
        rows = zip(*map(self._ids.__getitem__, segments), strict=True)
        return [Tokens(np.concatenate(side), starts_of(map(len, side))) for side in rows]

    def _added(self, key: str) -> int:
        number = self.numbers.setdefault(key, len(self.numbers))
        self.numbers.setdefault(in_other_case(key), len(self.numbers))
        return number

    def _describe_new_tokens(self) -> None:
        known, size = len(self.tokens), len(self.numbers)
        if size > len(self._table):
            self._table = np.append(self._table, np.zeros(size, _TRAITS))
        self.tokens += map(_token_of, list(islice(reversed(self.numbers), size - known))[::-1])
        self._table[known:size] = [self._described(token) for token in self.tokens[known:]]

    def _described(self, token: Token) -> tuple[int, ...]:
        shape, lower = _shape(token), token.text.lower()
        hashes = (
            zlib.crc32(part.encode(errors="replace")) for part in (f"{shape}{lower[-2:]}", lower)
        )
        splits = unicodedata.east_asian_width(lower[0]) != "A"
        is_wide = token.before != UNSAID and _is_wide(token.text, splits)
        is_paired, letter = (
            shape == MARK and bool(PAIRED_MARK.search(lower)),
            unicodedata.normalize("NFD", lower)[0],
        )
        onset = VOWEL if letter in "aeiouœ" else CONSONANT if letter in "bcdfgjklmnpqrstvwxz" else 0
        return shape, token.before, token.after, is_wide, is_paired, onset, *hashes

    def __getitem__(self, trait: str) -> Ints:
        """One of the `_TRAITS`, by token."""
        return self._table[trait]

    def gaps_between(self, left: Ints, right: Ints) -> Ints:
        """The kind of space that goes between tokens which were not neighbours."""
        after, before = self["after"][left], self["before"][right]
        opens = (after == NO_SPACE) & (self["is_wide"][left] == 0)
        return np.where(
            opens, NO_SPACE, np.where(before != UNSAID, before, np.maximum(after, SPACE))
        )

    def lower_case_words(self, ids: Iterable[int]) -> list[str]:
        return [self.tokens[token].text.lower() for token in ids]

    def spell(self, ids: Sequence[int]) -> str:
        """Tokens as text."""
        if len(ids) < 2:
            return "".join(self.tokens[each].text for each in ids)
        gaps = [NO_SPACE, *self.gaps_between(np.array(ids[:-1]), np.array(ids[1:])).tolist()]
        return "".join(
            GAPS[gap] + self.tokens[each].text for gap, each in zip(gaps, ids, strict=True)
        )


def in_other_case(word: str) -> str:
    """As it would stand at the start of a sentence, or the other way round."""
    return word[0].swapcase() + word[1:]


def _mark_key(mark: str, gap: int, index: int, found: list[tuple[str, ...]], unspaced: bool) -> str:
    usual = NO_SPACE if _is_wide(mark, unspaced) else SPACE
    is_before_word = index + 1 < len(found) and not found[index + 1][4]
    opens = mark == '"' and (gap == SPACE or not index) and index + 1 < len(found)
    after = _gap(found[index + 1][0]) if is_before_word or opens else usual
    return f"{gap if index else usual}{_PART}{mark}{_PART}{after}"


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
