"""One side of a segment, the source or the output, with its numbers in digits and in words."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property

from mttune.language.words import FUNCTION_WORDS
from mttune.qa_checks.numbers.mentions import Mention, find_mentions
from mttune.qa_checks.numbers.words import cardinal_words, folded
from mttune.qa_checks.scanned_text import UNSPACED_LETTER, WORD, ScannedText

_CONTEXT = 24  # characters on each side of a number that can say what it is

# A Chinese or Japanese numeral is surely a number if a common counter follows it.
_NUMERALS = {"两": 2, "兩": 2, **dict(zip("二三四五六七八九", range(2, 10), strict=True))}
_COUNTED_NUMERAL = re.compile(
    f"(?<![十百千万萬第{''.join(_NUMERALS)}])[{''.join(_NUMERALS)}](?=[片錠粒个個回次天件本枚台折つ]|[小時时週]|分[钟鐘間])"
)

_BEFORE_PRONOUN = ("the", "this", "that", "which", "each", "no", "any", "from")

# The last letter of a word of this length may be an ending.
_MIN_INFLECTED = 5
# A stem of this length may start a compound, and one of the second may be anywhere in it.
_MIN_PREFIX = 4
_MIN_INFIX = 6


class Side:
    """A text in a known language, with its numbers."""

    def __init__(self, scanned: ScannedText, lang: str) -> None:
        self.lang = lang
        self.text = scanned.visible  # without its markup
        self.mentions = find_mentions(self.text, lang)  # the numbers in digits
        self.word_mentions = _find_number_words(scanned, lang)

    def written(self, mention: Mention) -> str:
        """Return a number as the text has it."""
        return self.text[slice(*mention.span)]

    def before(self, mention: Mention) -> str:
        """Return the few characters before a number."""
        start = mention.span[0]
        return self.text[max(start - _CONTEXT, 0) : start]

    def after(self, mention: Mention) -> str:
        """Return the few characters after a number."""
        end = mention.span[1]
        return self.text[end : end + _CONTEXT]

    @cached_property
    def values(self) -> frozenset[Decimal]:
        """Every value that a number in digits may have."""
        return frozenset(value for mention in self.mentions for value in mention.values)

    def has_any_word(self, phrases: Iterable[str]) -> bool:
        """Return whether the text has one of these `folded` words or phrases, in any form."""
        return self.count_words(phrases) > 0

    def count_words(self, phrases: Iterable[str]) -> int:
        """Return how often the text has one of these `folded` words or phrases, in any form."""
        return len({place for phrase in phrases for place in self._places_of(phrase)})

    def has_word_starting(self, start: str) -> bool:
        """Return whether the text has a word with this `folded` start."""
        return f" {start}" in self._folded_words

    def _places_of(self, phrase: str) -> list[int]:
        """Return the offsets in `_folded_words` at which a phrase starts."""
        words = WORD.findall(phrase)
        stem = "".join(words)
        if not stem:
            return []
        if len(stem) >= _MIN_INFLECTED and not UNSPACED_LETTER.match(stem):
            stem = stem[:-1]

        # Many scripts without capitals join particles to a word.
        has_no_capitals = stem.upper() == stem
        if len(words) > 1 or has_no_capitals:
            pattern = " ?".join(stem)
        elif len(stem) >= _MIN_INFIX:
            pattern = stem
        elif len(stem) >= _MIN_PREFIX:
            pattern = f"(?<= ){stem}"
        else:
            pattern = f"(?<= ){stem} "
        return [match.start() for match in re.finditer(pattern, self._folded_words)]

    @cached_property
    def _folded_words(self) -> str:
        """The text's words, folded, each with a space before and after it."""
        return f" {' '.join(WORD.findall(folded(self.text)))} "


def _is_before_noun(words: list[str], index: int) -> bool:
    """Return whether an English "one" counts a thing, and is no pronoun as in "the one that"."""
    following = words[index + 1 : index + 2]
    if not following or following[0] in FUNCTION_WORDS:
        return False
    return index == 0 or words[index - 1] not in _BEFORE_PRONOUN


def _find_number_words(text: ScannedText, lang: str) -> list[Mention]:
    """Return the small cardinals that stand alone in a text, each as one word."""
    if lang in ("zh", "ja"):
        return [
            Mention(match.span(), frozenset([Decimal(_NUMERALS[match.group()])]))
            for match in _COUNTED_NUMERAL.finditer(text.visible)
        ]
    numbers = cardinal_words(lang)
    if numbers.keys().isdisjoint(text.word_set):
        return []
    words = text.lower_words
    mentions = []
    for index, word in enumerate(words):
        if word not in numbers:
            continue
        if word == "one" and not _is_before_noun(words, index):
            continue
        # Beside another number word, it is only a part of a number.
        neighbours = [*words[max(index - 1, 0) : index], *words[index + 1 : index + 2]]
        if not any(neighbour in numbers for neighbour in neighbours):
            mentions.append(Mention(text.word_spans[index], frozenset([Decimal(numbers[word])])))
    return mentions
