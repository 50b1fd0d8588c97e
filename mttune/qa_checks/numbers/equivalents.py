"""Recognising a number that the other text of a pair gives in another way than in the same digits.

It may be in words, in Roman numerals or as a month's name; on another clock or in another calendar;
or converted to another unit. A `Side` is the source or the output, and "own" is the one that has
the mention.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from mttune.qa_checks.numbers.mentions import Mention, find_mentions
from mttune.qa_checks.numbers.words import (
    LARGEST_SPELLED,
    cardinal_words,
    folded,
    month_names,
    spellings,
)
from mttune.qa_checks.scanned_text import UNSPACED_LETTER, WORD, ScannedText

# The era's name, and the year before its first.
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "大正": 1911, "民國": 1911, "民国": 1911}
_ERA_YEAR = re.compile(rf"({'|'.join(_ERAS)})\s*(\d{{1,3}}|元)")
_BUDDHIST_ERA = 543  # years before the common era
_YEARS = range(1000, 2700)

_AFTERNOON_MARK = r"p\.?\s?m\b|afternoon|evening|night"
_AFTER_TIME = re.compile(
    rf"(?:[:.]\d\d)?\s*(?:(?:[-–~]|to|and)\s*[\d:.]+\s*)?(?:in the |at )?(?:{_AFTERNOON_MARK})"
    r"|:\d\d|\s?(?:h\b|h\d\d|uhr|uur|hod|heure|hora|ore|óra|giờ|час|[時时点點시])|\s?a\.?\s?m\b",
    re.IGNORECASE,
)
_ZERO_MINUTES = re.compile(r"(?<=\d[:.h])00|(?<=\d h )00")
_DECADE = re.compile(r"['’]?s\b|er\b|年代|-?е\b")

# A unit that is often converted, and the factors to the units that take its place.
_CONVERSIONS = (
    (r'in\b|inch|zoll|["”″]', (2.54, 25.4)),
    (r"ft\b|f[eo]+t\b|['’′]", (0.3048, 30.48)),
    (r"yd|yard", (0.9144,)),
    (r"mi\b|mile|mph", (1.609,)),
    (r"lbs?\b|pound", (0.4536, 453.6)),
    (r"oz\b|ounce|fl\b", (28.35, 29.57)),
    (r"gal", (3.785, 4.546)),
    (r"acre", (0.4047,)),
    (r"sq", (0.0929, 2.59)),
    (r"[割成]", (10,)),
    (r"hours?\b|minutes?\b", (60,)),
    (r"weeks?\b", (7,)),
    (r"years?\b", (12,)),
)
_FAHRENHEIT = re.compile(r"\s?(?:°\s?F|℉|F\b|degrees)")
_ROUNDING = 0.06  # how far a converted amount may be from the exact one
_ROMAN_DIGITS = {"M": 1000, "D": 500, "C": 100, "L": 50, "X": 10, "V": 5, "I": 1}
_ROMAN_NUMERAL = re.compile(r"\b(?:[MDCLXVI]+(?=(?:e|er|ème|º)?\b)|[xvi]{2,}\b)")
_EAST_ASIAN_DIGITS = "〇一二三四五六七八九"


@dataclass(frozen=True)
class Side:
    """The source or the output of a segment, with its numbers."""

    scanned: ScannedText
    lang: str

    @property
    def text(self) -> str:
        """The text without its markup."""
        return self.scanned.visible

    @cached_property
    def mentions(self) -> list[Mention]:
        """The numbers in digits."""
        return find_mentions(self.text, self.lang)

    @cached_property
    def values(self) -> frozenset[Decimal]:
        """Every value that a number in digits may have, or a part of one."""
        values: set[Decimal] = set()
        for mention in self.mentions:
            values.update(mention.values, mention.parts)
        return frozenset(values)

    @cached_property
    def word_mentions(self) -> list[Mention]:
        """The cardinals from 2 to 99 that stand alone as one word."""
        numbers = cardinal_words(self.lang)
        words = self.scanned.lower_words
        mentions = []
        for index, word in enumerate(words):
            if word not in numbers or UNSPACED_LETTER.match(word):
                continue
            # Beside another number word, it is only a part of a number.
            neighbours = [*words[max(index - 1, 0) : index], *words[index + 1 : index + 2]]
            if not any(neighbour in numbers for neighbour in neighbours):
                span = self.scanned.word_spans[index]
                mentions.append(Mention(span, frozenset([Decimal(numbers[word])])))
        return mentions

    @cached_property
    def folded_words(self) -> list[str]:
        """The words in lower case and without accents."""
        words: list[str] = WORD.findall(folded(self.text))
        return words

    @cached_property
    def joined_words(self) -> str:
        """Those words with nothing between them."""
        return "".join(self.folded_words)

    @cached_property
    def era_years(self) -> dict[int, int]:
        """The year of the common era for each year of an East Asian one."""
        years = {}
        for era, written in _ERA_YEAR.findall(self.text):
            year = 1 if written == "元" else int(written)
            years[year] = _ERAS[era] + year
        return years


def has_equivalent(mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side gives a number that it does not have in the same digits."""
    if mention.parts and all(_has_part(part, mention, own, other) for part in mention.parts):
        return True
    if _ZERO_MINUTES.match(own.text, mention.span[0]):
        return True
    if any(_is_spelled_with_scale(mention, value, other) for value in mention.unscaled):
        return True
    return any(_has_value(value, mention, own, other) for value in mention.values)


def is_conversion(mention: Mention, own: Side, converted: Mention) -> bool:
    """Return whether an amount in one unit, such as 7 inches, is `converted` to another."""
    after = own.text[mention.span[1] : mention.span[1] + 12]
    expected = []
    for value in map(float, mention.values):
        if _FAHRENHEIT.match(after):
            expected += [abs(value - 32) / 1.8, (value + 32) / 1.8]
        for unit, factors in _CONVERSIONS:
            if re.match(rf"[\s-]?(?:{unit})", after, re.IGNORECASE):
                expected += [value * factor for factor in factors]
    return any(
        abs(float(value) - exact) <= max(_ROUNDING * exact, 0.5)
        for value in converted.values
        for exact in expected
    )


def _has_part(part: Decimal, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side has one run of a number's digits as a number of its own."""
    if any(part in candidate.values for candidate in other.mentions):
        return True
    is_time = re.fullmatch(r"\d\d?\.\d\d", own.text[slice(*mention.span)])
    if is_time and (part == 0 or _is_on_other_clock(int(part), mention, own, other)):
        return True
    return part in range(1, 13) and _has_any_word(month_names(int(part), other.lang), other)


def _has_value(value: Decimal, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side gives a value in some other way."""
    if value == Decimal("0.5"):
        return _has_any_word(frozenset(["half", "半"]), other)
    if value != value.to_integral_value() or value > LARGEST_SPELLED:
        return False
    number = int(value)
    return (
        any(
            value in candidate.parts and not _shares_value(candidate, own)
            for candidate in other.mentions
        )
        or _has_any_word(spellings(number, other.lang), other)
        or (1 <= number <= 12 and _has_any_word(month_names(number, other.lang), other))
        or _is_on_other_clock(number, mention, own, other)
        or _is_same_year(number, mention, own, other)
        or number in map(_roman_value, _ROMAN_NUMERAL.findall(other.text))
        and _may_be_roman(number, other)
    )


def _shares_value(mention: Mention, side: Side) -> bool:
    """Return whether a side has a mention's value."""
    return any(mention.values & candidate.values for candidate in side.mentions)


def _may_be_roman(number: int, side: Side) -> bool:
    """Return False for the English pronoun "I"."""
    return number != 1 or side.lang != "en" or bool(re.search(r"[A-Z]\w+ I\b", side.text))


def _is_spelled_with_scale(mention: Mention, value: Decimal, other: Side) -> bool:
    """Return whether the other side has a number such as "4 million" as "four million"."""
    scale = spellings(10**mention.exponent, other.lang)
    is_whole = value == value.to_integral_value() and value <= LARGEST_SPELLED
    if not is_whole or not _has_any_word(scale, other):
        return False
    return value == 1 or _has_any_word(spellings(int(value), other.lang), other)


def _has_any_word(words: frozenset[str], side: Side) -> bool:
    """Return whether a side has one of these folded words or phrases, in any inflected form."""
    for word in words:
        pieces = WORD.findall(word)
        letters = "".join(pieces)
        if not letters:
            continue
        # The last letter of a longer word may be an ending.
        stem = letters[:-1] if len(letters) >= 5 and not UNSPACED_LETTER.match(word) else letters
        if len(pieces) > 1 or len(stem) > 5 or not _has_case(word):
            is_found = stem in side.joined_words
        elif len(stem) >= 4:
            is_found = any(own_word.startswith(stem) for own_word in side.folded_words)
        else:
            is_found = stem in side.folded_words
        if is_found:
            return True
    return False


def _has_case(word: str) -> bool:
    """Return whether a word's script has capitals. Many other scripts join particles to words."""
    return word.upper() != word


def _is_on_other_clock(hour: int, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side has an hour on the 12-hour clock, or on the 24-hour one."""
    if hour > 24:
        return False
    for candidate in other.mentions:
        hours = {*candidate.values, *candidate.parts[:1]}
        if hours.isdisjoint({hour + 12, hour - 12}):
            continue
        # In "5 pm" and "17:00", it is the smaller one that must not be in the morning.
        side, smaller = (own, mention) if hour + 12 in hours else (other, candidate)
        is_morning = re.match(r"(?::\d\d)?\s?a\.?\s?m\b", side.text[smaller.span[1] :][:12], re.I)
        if is_morning and hour % 12:
            continue
        if _AFTER_TIME.match(own.text, mention.span[1]):
            return True
        if _AFTER_TIME.match(other.text, candidate.span[1]):
            return True
    return False


def _is_same_year(year: int, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side has a year in another calendar, or without its century."""
    if own.era_years.get(year) in other.values or year in other.era_years.values():
        return True
    if year in _YEARS:
        if not other.values.isdisjoint({year + _BUDDHIST_ERA, year - _BUDDHIST_ERA}):
            return "th" in (own.lang, other.lang)
        if "".join(_EAST_ASIAN_DIGITS[int(digit)] for digit in str(year)) in other.text:
            return True
        return any(
            year % 100 in candidate.values and _is_short_year(candidate, other)
            for candidate in other.mentions
        )
    if year < 100 and _is_short_year(mention, own):
        return not other.values.isdisjoint({1900 + year, 2000 + year})
    return False


def _is_short_year(mention: Mention, side: Side) -> bool:
    """Return whether two digits are written like a year: '95, 90s, 2019/20 or 1.5.24."""
    start, end = mention.span
    if end - start != 2:
        return False
    follows_mark = re.search(
        r"(?:['’]|\d[-–/.]|FY ?|a[nñ]\w+ )$", side.text[max(start - 8, 0) : start]
    )
    return bool(follows_mark or _DECADE.match(side.text, end))


def _roman_value(numeral: str) -> int:
    """Return the value of a Roman numeral. A digit before a larger one is subtracted."""
    digits = [_ROMAN_DIGITS[letter] for letter in numeral.upper()]
    following = [*digits[1:], 0]
    return sum(
        -digit if digit < after else digit for digit, after in zip(digits, following, strict=True)
    )
