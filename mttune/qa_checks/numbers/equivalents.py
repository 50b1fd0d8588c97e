"""Recognising a number that the other side of a segment does not give in the same digits.

It may be in words or in Roman numerals, be a part of a date or a time, or be split differently. In
each function, `own` is the side that has the `mention`.
"""

import re
import unicodedata
from decimal import Decimal

from mttune.qa_checks.numbers import dates
from mttune.qa_checks.numbers.mentions import Mention
from mttune.qa_checks.numbers.side import Side
from mttune.qa_checks.numbers.units import is_half_a_unit
from mttune.qa_checks.numbers.words import HALF, LARGEST_SPELLED, spellings

_ROMAN_DIGITS = {"M": 1000, "D": 500, "C": 100, "L": 50, "X": 10, "V": 5, "I": 1}
# A lone "I" is a numeral only after a name, and another lone letter is an initial or a size.
_ROMAN_NUMERAL = re.compile(
    r"\b(?:[MDCLXVI]{2,}|[VX]|(?<=[^\W\d] )I(?![ '’][a-z]))(?=(?:e|er|ème|º|ᵉ|ᵉʳ)?\b)|\b[xvi]{2,}\b"
)
# In these languages a number's case may change all but the start of its word.
_DECLINING_CODES = "be cs el et fi hr hu is ka lt lv pl ru sk sl sr tr uk"
_DECLINING_LANGUAGES = frozenset(_DECLINING_CODES.split())
_DUAL_LANGUAGES = ("ar", "he")  # which say "two" by a noun's ending
_MIN_ROOT = 3  # letters
_ROMAN_SYMBOLS = "ⅠⅡⅢⅣⅤⅥⅦⅧⅨⅩⅪⅫ"
_CODE_NUMBER = re.compile(r"0\d{2,}")  # nobody writes "007" in words
# Seven digits or more, in groups. Dots might make a version or a date, so they need long groups.
_PHONE_NUMBER = re.compile(r"\d(?:[ \u00a0()/-]{0,2}\d){6,14}|\d{2,4}(?:\.\d{2,4}){2,4}")
_TIME_WITH_DOT = re.compile(r"\d\d?\.\d\d")


def has_equivalent(mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side gives a number in some other way."""
    if dates.is_zero_minutes(mention, own):
        return True
    if _is_in_same_phone_number(mention, own, other):
        return True
    written = own.written(mention)
    if written[0] in _ROMAN_SYMBOLS and unicodedata.normalize("NFKC", written) in other.text:
        return True
    if _CODE_NUMBER.fullmatch(written):
        return False
    if _has_all_parts(mention, own, other) or is_half_a_unit(mention, own, other):
        return True
    if any(_is_spelled_with_scale(value, mention, other) for value in mention.unscaled):
        return True
    return any(_has_value(value, mention, own, other) for value in mention.values)


def may_be_declined(mention: Mention, other: Side) -> bool:
    """Return whether the other side has a word that may be a number in a case that CLDR lacks."""
    if other.lang in _DUAL_LANGUAGES and mention.values == {2}:
        return True
    if other.lang not in _DECLINING_LANGUAGES:
        return False
    numbers = [int(value) for value in mention.values if _can_be_spelled(value)]
    words = [word for number in numbers for word in spellings(number, other.lang)]
    return any(other.has_word_starting(word[: max(len(word) // 2, _MIN_ROOT)]) for word in words)


def _has_part(part: Decimal, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side has one run of a number's digits as a number of its own."""
    if part in other.values:
        return True
    number = int(part)
    may_be_time = _TIME_WITH_DOT.fullmatch(own.written(mention))
    if may_be_time and (number == 0 or dates.is_on_other_clock(number, mention, own, other)):
        return True
    return dates.is_named_month(number, mention, own, other)


def _has_value(value: Decimal, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side gives one value of a number in some other way."""
    if value <= LARGEST_SPELLED and value % 1 == Decimal("0.5") and other.has_any_word(HALF):
        # The whole part of "2.5" must be there too, but "1.5" may be one word.
        return value < 2 or _has_value(value // 1, mention, own, other)
    if not _can_be_spelled(value):
        return False
    number = int(value)
    return (
        _is_part_of_unpaired_number(value, own, other)
        or _is_spelled(number, mention, own, other)
        or dates.is_named_month(number, mention, own, other)
        or dates.is_on_other_clock(number, mention, own, other)
        or dates.is_same_year(number, mention, own, other)
        or number in map(_roman_value, _ROMAN_NUMERAL.findall(other.text))
    )


def _is_spelled(number: int, mention: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side has a number in words, beyond those of its own side."""
    count = other.count_words(spellings(number, other.lang))
    # "One" is also an article, which languages use differently.
    if count == 0 or number == 1 or not own.written(mention).isdigit():
        return count > 0
    # In "powers of two, such as 2", a translation's word "two" does not stand for the digit.
    own_words = [word for word in own.word_mentions if number in word.values]
    return count > len(own_words)


def _can_be_spelled(value: Decimal) -> bool:
    return value <= LARGEST_SPELLED and value == value.to_integral_value()


def _is_part_of_unpaired_number(value: Decimal, own: Side, other: Side) -> bool:
    """Return whether the other side joins a value to another, as "25.06" does for "June 25"."""
    for candidate in other.mentions:
        is_unpaired = value in candidate.parts and candidate.values.isdisjoint(own.values)
        if is_unpaired and _has_all_parts(candidate, other, own):
            return True
    return False


def _has_all_parts(mention: Mention, own: Side, other: Side) -> bool:
    """Return whether a number is several, each of which the other side has."""
    parts = mention.parts
    return bool(parts) and all(_has_part(part, mention, own, other) for part in parts)


def _is_in_same_phone_number(mention: Mention, own: Side, other: Side) -> bool:
    """Return whether a number is in a telephone number that the other side groups differently."""
    start, end = mention.span
    for match in _PHONE_NUMBER.finditer(own.text):
        if match.start() <= start and end <= match.end():
            others = map(_digits, _PHONE_NUMBER.findall(other.text))
            return _digits(match.group()) in others
    return False


def _digits(text: str) -> str:
    return "".join(filter(str.isdigit, text))


def _is_spelled_with_scale(value: Decimal, mention: Mention, other: Side) -> bool:
    """Return whether the other side has a number such as "4 million" as "four million"."""
    scale = Decimal(10) ** mention.exponent
    if not (_can_be_spelled(value) and _can_be_spelled(scale)):
        return False
    if not other.has_any_word(spellings(int(scale), other.lang)):
        return False
    return value == 1 or other.has_any_word(spellings(int(value), other.lang))


def _roman_value(numeral: str) -> int:
    """Return the value of a Roman numeral. A digit before a larger one is subtracted."""
    digits = [_ROMAN_DIGITS[letter] for letter in numeral.upper()]
    total = 0
    for digit, following in zip(digits, [*digits[1:], 0], strict=True):
        total += -digit if digit < following else digit
    return total
