"""Finding the numbers that a text writes in digits, and the values that each may have.

A *mention* is one such number. The text's locale is not relied on, since translations often keep
the source's. So "1,234" has two values, and two mentions agree if they share one.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from decimal import Decimal

from mttune.qa_checks.numbers.words import EAST_ASIAN_SCALES, scale_at
from mttune.qa_checks.violation import Span

_GROUPING_SPACES = " \u00a0\u202f\u2009'’"
_NUMBER = re.compile(
    rf"""
    (?: \d{{1,3}} (?:[{_GROUPING_SPACES}]\d{{3}}(?!\d))+  # a space joins only groups of three
      | \d+
      | (?<![\w.)\]])(?=\.\d) | (?<=[-–])(?=,\d)  # no digit before the decimal mark
    )
    (?:[.,٫٬，．]\d+)*
    # Superscripts, subscripts, fractions, and circled and Roman numbers.
  | (?P<symbol> [⁰¹²³⁴-⁹]+ | [₀-₉]+ | [¼-¾⅐-⅞①-⑳Ⅰ-Ⅻ] )
    """,
    re.VERBOSE,
)
_DIGIT_OR_SYMBOL = re.compile(r"[\d¹²³¼-¾⁰-⑳]")  # a quick test of whether `_NUMBER` may match
_ASCII_MARKS = str.maketrans("٫٬，．", ".,,.")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:(?:,\d{3})+|(?:\.\d{3})+|(?:,\d\d)+,\d{3})")
_MILITARY_TIME = re.compile(r"0\d[03]0")  # as in "at 0500"
_EAST_ASIAN_SCALE = re.compile(f" ?([{''.join(EAST_ASIAN_SCALES)}]+)")
_EAST_ASIAN_JOINT = re.compile(f"\\d?[{''.join(EAST_ASIAN_SCALES)}] ?")
_TURKISH_JOINT = re.compile("[a-z] ")
# A longer run of digits is an identifier. It is split, so that arithmetic on it stays exact.
_MOST_DIGITS = 24
_LONGEST_RANGE_WORD = 6  # characters, as in " and $"


@dataclass(frozen=True)
class Mention:
    """A number in a text."""

    span: Span
    values: frozenset[Decimal]
    # Its runs of digits, if it has several. "3,1" may be two numbers, and "25.6" a date.
    parts: tuple[Decimal, ...] = ()
    # Its values without its scale, such as 4 for "4 million".
    unscaled: frozenset[Decimal] = frozenset()
    exponent: int = 0  # of its scale


def find_mentions(text: str, lang: str) -> list[Mention]:
    """Return the numbers of a text, in order. `lang` says what words such as "billion" mean."""
    mentions: list[Mention] = []
    if not _DIGIT_OR_SYMBOL.search(text):
        return mentions
    for match in _NUMBER.finditer(text):
        if match["symbol"]:
            mentions.append(_symbol_mention(match))
            continue
        values = _values(match.group())
        if not values:
            # A date, a version or a list, whose parts are numbers of their own.
            mentions += _digit_runs(match)
            continue
        mention = _with_scale(match, values, text, lang)
        if mentions and _continues(mentions[-1], mention, text, lang):
            mention = _joined(mentions.pop(), mention)
        elif mentions and _shares_scale(mentions[-1], mention, text):
            mentions[-1] = _with_shared_scale(mentions[-1], mention.exponent)
        mentions.append(mention)
    return mentions


def _values(written: str) -> frozenset[Decimal]:
    """Return the values that digits and marks may stand for, in any locale."""
    text = re.sub(f"[{_GROUPING_SPACES}]", "", written.translate(_ASCII_MARKS))
    if len(text) > _MOST_DIGITS:
        return frozenset()
    if not text.isascii():
        text = "".join(str(unicodedata.decimal(character, character)) for character in text)
    if text.isdigit():
        return frozenset([Decimal(text)])

    values = set()
    if _THOUSANDS.fullmatch(text):
        values.add(Decimal(re.sub("[.,]", "", text)))
    whole, mark, fraction = re.split(r"([.,])(?=\d+$)", text)
    is_whole_number = whole.isdigit() or not whole or _THOUSANDS.fullmatch(whole)
    # As a decimal, "1,000" would be 1, and a loss of three zeros would go unnoticed.
    is_round_thousand = values and fraction.endswith("0")
    if is_whole_number and mark not in whole and not is_round_thousand:
        values.add(Decimal(f"0{re.sub('[.,]', '', whole)}.{fraction}"))
    return frozenset(values)


def _digit_runs(match: re.Match[str]) -> list[Mention]:
    """Return a mention for each run of digits in a match."""
    runs = re.compile(rf"\d{{1,{_MOST_DIGITS}}}").finditer(match.string, *match.span())
    return [Mention(run.span(), frozenset([Decimal(run.group())])) for run in runs]


def _symbol_mention(match: re.Match[str]) -> Mention:
    """Return the mention of a symbol such as ², ½ or ③."""
    symbol = match.group()[:_MOST_DIGITS]
    digits = unicodedata.normalize("NFKC", symbol)
    if digits.isdigit():
        return Mention(match.span(), frozenset([Decimal(digits)]))
    value = Decimal(f"{unicodedata.numeric(symbol):.3f}")
    parts = tuple(map(Decimal, re.findall(r"\d+", digits)))
    return Mention(match.span(), frozenset([value]), parts)


def _with_scale(match: re.Match[str], values: frozenset[Decimal], text: str, lang: str) -> Mention:
    """Return the mention of a number, with any scales that follow it."""
    start, end = match.span()
    runs = re.findall(r"\d+", match.group())
    if _MILITARY_TIME.fullmatch(match.group()):
        runs = [match.group()[:2], match.group()[2:]]
    parts = tuple(map(Decimal, runs)) if len(runs) > 1 else ()

    exponent = 0
    is_sure = True
    if east_asian := _EAST_ASIAN_SCALE.match(text, end):
        exponent = sum(EAST_ASIAN_SCALES[letter] for letter in east_asian[1][:3])
        end = east_asian.end()
        # These also start words, as in 千克 (kilogram) and 5만큼 (as much as 5).
        is_sure = east_asian[1][-1] in "万萬億亿억"
    elif scale := scale_at(text, end, lang):
        exponent, end, is_sure = scale
        # Two scales multiply, as in "thousand million".
        second = scale_at(text, end, lang)
        if is_sure and second and second.is_sure:
            exponent += second.exponent
            end = second.end
    if not exponent:
        return Mention((start, end), values, parts)

    scaled = frozenset(value.scaleb(exponent) for value in values)
    if is_sure:
        return Mention((start, end), scaled, (), values, exponent)
    # The span leaves out what may be a unit, so that it can be read as one.
    return Mention(match.span(), scaled | values, parts, values, exponent)


def _continues(earlier: Mention, later: Mention, text: str, lang: str) -> bool:
    """Return whether two mentions are one number, as in 276万9千 or Turkish "2 bin 500"."""
    if not earlier.exponent or max(later.values) >= 10**earlier.exponent:
        return False
    # The last character of the earlier number, and what follows it up to the later one.
    joint = text[earlier.span[1] - 1 : later.span[0]]
    if _TURKISH_JOINT.fullmatch(joint):
        return lang == "tr"
    return bool(_EAST_ASIAN_JOINT.fullmatch(joint))


def _shares_scale(earlier: Mention, later: Mention, text: str) -> bool:
    """Return whether two mentions may be a range with one scale, as in "2 to 3 million"."""
    between = text[earlier.span[1] : later.span[0]]
    return later.exponent > 0 and not earlier.exponent and len(between) <= _LONGEST_RANGE_WORD


def _with_shared_scale(mention: Mention, exponent: int) -> Mention:
    """Return a mention that may also have its values times a power of ten."""
    scaled = {value.scaleb(exponent) for value in mention.values}
    return replace(mention, values=mention.values | scaled)


def _joined(earlier: Mention, later: Mention) -> Mention:
    """Return the one mention that two are."""
    total = max(earlier.values) + max(later.values)
    span = (earlier.span[0], later.span[1])
    return Mention(span, frozenset([total]), exponent=later.exponent)
