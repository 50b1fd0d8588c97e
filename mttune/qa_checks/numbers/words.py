"""The words for numbers, scales and months in a language. Nearly all come from CLDR.

A *scale* is a word or an abbreviation that multiplies the number before it: "million", "Mio.", "k"
or "万". ICU spells out numbers, and Babel has the scales and the months.
"""

import re
from functools import cache, lru_cache
from typing import Any, NamedTuple

from mttune.qa_checks.scanned_text import UNSPACED_LETTER, without_accents

# ICU's sets of rules for spelling out. A language that lacks one gives its plain cardinal.
_CARDINAL_RULES = (
    "numbering",
    "cardinal-masculine",
    "cardinal-feminine",
    "cardinal-neuter",
    "cardinal-masculine-genitive",
    "cardinal-native",
    "cardinal-native-attributive",
)
_OTHER_RULES = ("ordinal", "ordinal-masculine", "ordinal-feminine", "numbering-year")
# Numbers up to this one are looked for as single words. ICU cannot spell out beyond the second.
_LARGEST_WORD = 99
LARGEST_SPELLED = 10**15

# Words that CLDR lacks, by language and number.
_OTHER_WORDS: dict[str, dict[int, tuple[str, ...]]] = {
    "en": {
        0: ("nought", "none", "midnight"),
        1: ("a", "an", "once", "single", "unit", "half", "quarter", "noon"),
        2: ("twice", "double", "half", "pair", "couple", "both", "square"),
        3: ("triple", "cube", "cubic", "thrice"),
        4: ("quarter",),
        10: ("decade",),
        12: ("dozen",),
        14: ("fortnight",),
        15: ("fortnight", "quarter"),
        24: ("midnight", "clock"),
        30: ("half",),
        100: ("hundred", "century"),
    },
    "de": {1: ("einmal", "einen", "einer", "einem", "eines")},
    "zh": {2: ("双", "雙")},
}
# Cardinals that more often mean something else: "you are", "year", "week" and "new".
_HOMONYMS = {("it", "sei"), ("vi", "năm"), ("hu", "hét"), ("fr", "neuf")}
# "Half" and "one and a half" in several languages, folded.
_HALF_TEXT = """
    half halb halv anderthalb demi moitie medio media mitad meio meia metade mezzo mezza meta pul
    pol polowa półtorej półtora fel masfel полтора полутора половина полгода полчаса 半 반
"""
HALF = frozenset(without_accents(_HALF_TEXT).split())
_TRADITIONAL_NUMERALS = str.maketrans("万亿两", "萬億兩")
# The scales that English text has beside CLDR's, and those of Chinese, Japanese and Korean.
_OTHER_SCALES = {"hundred": 2, "lakh": 5, "crore": 7, "mn": 6, "bn": 9, "tn": 12}
EAST_ASIAN_SCALES = {
    **dict.fromkeys("百백", 2),
    **dict.fromkeys("千천", 3),
    **dict.fromkeys("万萬만", 4),
    **dict.fromkeys("億亿억", 8),
    **dict.fromkeys("兆조", 12),
}
# A scale of up to this many letters is an abbreviation, which may as well be a unit, as "m" is.
_LONGEST_ABBREVIATION = 2
_MIN_INFLECTED_SCALE = 5


class Scale(NamedTuple):
    """A scale that follows a number."""

    exponent: int  # of ten
    end: int  # its offset in the text
    is_sure: bool  # False if it may be a unit instead


def folded(text: str) -> str:
    """Return a text as the words here are given: in lower case, without accents or soft hyphens."""
    return without_accents(text.lower().replace("\u00ad", ""))


@lru_cache(maxsize=20_000)
def spellings(number: int, lang: str) -> frozenset[str]:
    """Return the ways in which a language writes a whole number in words, cardinal or ordinal."""
    words = {_spell(number, lang, rules) for rules in (*_CARDINAL_RULES, *_OTHER_RULES)}
    words.update(_OTHER_WORDS.get(lang, {}).get(number, ()))
    # ICU says "one hundred", where a text may have "a hundred" or "hundreds".
    if re.fullmatch("10{2,}", str(number)):
        cardinal = _spell(number, lang, "numbering")
        words.add(re.split("[ \u00ad]|^一", cardinal)[-1])
    if lang == "zh":
        words.update([word.replace("二", "两", 1) for word in words])
        words.update([word.translate(_TRADITIONAL_NUMERALS) for word in words])
    if number == 12:
        words.update(_noon_and_midnight(lang))
    return frozenset(map(folded, words))


def _noon_and_midnight(lang: str) -> list[str]:
    """Return a language's words for the two times at which a clock shows 12."""
    locale = _locale(lang)
    if locale is None:
        return []
    words = []
    for names_by_width in locale.day_periods.values():
        for names in names_by_width.values():
            words += [names[period] for period in ("noon", "midnight") if period in names]
    return [word for word in words if len(word) > 1]


@cache
def cardinal_words(lang: str) -> dict[str, int]:
    """Return the number of each lower-case cardinal up to 99 that is written as one word.

    Most languages' "one" is left out, since it is also an article. Scripts without spaces have no
    such words.
    """
    numbers = {}
    for number in range(2, _LARGEST_WORD + 1):
        for rules in _CARDINAL_RULES:
            word = _spell(number, lang, rules).lower().replace("\u00ad", "")
            if word.isalpha() and not UNSPACED_LETTER.match(word):
                numbers[word] = number
    if lang == "de":
        numbers |= {f"{word}mal": number for word, number in {**numbers, "ein": 1}.items()}
    if lang == "en":
        numbers |= {"one": 1, "once": 1, "twice": 2}
    return {word: number for word, number in numbers.items() if (lang, word) not in _HOMONYMS}


@lru_cache(maxsize=2_000)
def month_names(month: int, lang: str) -> frozenset[str]:
    """Return a language's names and abbreviations for a month, counted from 1."""
    locale = _locale(lang)
    if locale is None:
        return frozenset()
    names = set()
    for widths in locale.months.values():
        for width in ("wide", "abbreviated"):
            names.add(folded(widths[width][month]).rstrip("."))
    return frozenset(name for name in names if not any(map(str.isdigit, name)))


def scale_at(text: str, offset: int, lang: str) -> Scale | None:
    """Return the scale that starts at an offset of a text, or after one space, if there is one."""
    pattern, exponents = _scales(lang)
    match = pattern.match(text, offset)
    if match is None or match.lastindex is None:
        return None
    word = match[match.lastindex]
    is_sure = len(word) > _LONGEST_ABBREVIATION
    return Scale(exponents[match.lastindex - 1], match.end(), is_sure)


@cache
def _scales(lang: str) -> tuple[re.Pattern[str], list[int]]:
    """Return a pattern with a group for each scale of a language, and each group's exponent."""
    # Many languages borrow English abbreviations. A language's own meaning comes last, and wins.
    exponents = _OTHER_SCALES | _cldr_scales("en", "short")
    exponents |= _cldr_scales(lang, "short") | _cldr_scales(lang, "long")
    words = sorted(exponents, key=len, reverse=True)
    groups = []
    for word in words:
        # A word may be inflected, but an abbreviation ends there.
        ending = r"[^\W\d]{0,4}" if len(word) >= _MIN_INFLECTED_SCALE else ""
        word_end = "" if UNSPACED_LETTER.match(word) else r"(?![^\W\d])"
        groups.append(f"({re.escape(word)}{ending}){word_end}".replace(r"\ ", r"\s"))
    pattern = re.compile(rf"[ \u00a0\u202f-]?(?:{'|'.join(groups)})", re.IGNORECASE)
    return pattern, [exponents[word] for word in words]


def _cldr_scales(lang: str, width: str) -> dict[str, int]:
    """Return the exponents of the scales in a language's compact formats, such as "0 million"."""
    locale = _locale(lang)
    if locale is None:
        return {}
    exponents = {}
    for formats in locale.compact_decimal_formats[width].values():
        for magnitude, number_format in formats.items():
            match = re.fullmatch(r"(0+)\s*([^0\s].*)", number_format.pattern.replace("'", ""))
            if match and match[2][0] not in EAST_ASIAN_SCALES:
                word = " ".join(match[2].lower().rstrip(".").split())
                # The format "00 million" is for the magnitude "10000000".
                exponents[word] = len(magnitude) - len(match[1])
    return exponents


def _spell(number: int, lang: str, rules: str) -> str:
    """Return a number in words. For a language that it does not know, ICU gives English."""
    words: str = _speller(lang, rules).format({"number": number})
    return words


@cache
def _speller(lang: str, rules: str) -> Any:
    from icu4py.messageformat import MessageFormat

    return MessageFormat(f"{{number,spellout,%spellout-{rules}}}", lang)


@cache
def _locale(lang: str) -> Any:
    """Return Babel's data for a language, or None if it has none."""
    from babel import Locale, UnknownLocaleError

    try:
        return Locale.parse(lang)
    except (UnknownLocaleError, ValueError):
        return None
