"""Display a number or a date as its xlsx format code specifies (ECMA-376, part 1, 18.8.31).

A code such as `#,##0.00;(#,##0.00)` has up to four sections, separated by semicolons: for positive
numbers, negative numbers, zero and text.

What a code does not specify, such as the language of a month's name, Excel takes from the settings
of its user's computer. The file does not record those, so such a cell is UNREADABLE: a
marker for text that cannot be known, which later steps treat as missing.
"""

import locale
import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal, localcontext
from functools import lru_cache

from mttune.corpus.formats.table import UNREADABLE

GENERAL = "General"

# One token of a format code. The name of the group that matches is the token's kind.
_TOKEN = re.compile(
    r"""
      "(?P<quoted>[^"]*)"                                       # " km"
    | \\(?P<escaped>.)                                          # \k
    | (?P<padding>_.)                                           # _) is a space as wide as )
    | (?P<alignment>\*.)                                        # *- fills the cell with dashes
    | \[\$(?P<currency>[^\]-]*)(?:-(?P<locale>[^\]]*))?\]       # [$€-407]
    | (?P<colour>\[(?:black|blue|cyan|green|magenta|red|white|yellow|color\s*\d+)\])
    | (?P<number>general|@|[0\#][0\#,]*(?:\.[0\#]*)?(?:e[+-]0+)?|\.[0\#]+)  # 0.00 or 0.0E+00
    | (?P<date>am/pm|y+|m+|d+|h+|s+|\[(?:h+|m+|s+)\])           # yyyy, or [h] for elapsed hours
    | (?P<unknown>\[[^\]]*\]|[begn?])                           # [>100], or ? in a fraction
    | (?P<character>.)
    """,
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
# Patterns such as `#,##0.00`, `#,###` and `0.0E+00`, which Excel and Babel read in the same way.
# They differ on `#.00`, and on a comma that scales by 1,000.
_SUPPORTED_DIGIT_PATTERN = re.compile(r"[#,0]*0(\.0[0#]*)?|#,?#*|0(\.0+)?E\+0+")
# A Windows locale id in hexadecimal, such as `407`. A leading 1 or 101, as in `1010407`, asks for
# Western digits and the Gregorian calendar.
_WINDOWS_LOCALE_ID = re.compile("(?:0?1|101)??([0-9A-F]{3,4})", re.IGNORECASE)
# The start of a pattern with a comma and at most one zero before the point: `#,#`, or `#,###0`.
_GROUPED_DIGITS = re.compile(r"^[#,]*,[#,]*0?(?![0#,])")

_GENERAL_WIDTH = 11  # the most characters that Excel gives a number in the General format
_SECONDS_PER_UNIT = {"D": 86_400, "H": 3600, "M": 60, "S": 1}


class _UnknownDisplayError(Exception):
    """The code does not determine what is shown, or uses a feature that is not supported here."""


@dataclass
class _Section:
    """The part of a code for positive numbers, for negative ones, or for zero."""

    # Each token's kind ("number", "date", "literal" or "unknown") and its text.
    tokens: list[tuple[str, str]] = field(default_factory=list)
    locale: str | None = None  # Babel's name for it, if the code gives one
    scale: int = 1  # 100 for a percentage

    def texts(self, kind: str) -> list[str]:
        """Return the text of each token of this kind."""
        return [text for token_kind, text in self.tokens if token_kind == kind]

    def render(self, kind: str, values: list[str]) -> str:
        """Return the section's text, with the `values` in place of its tokens of this kind.

        Raise _UnknownDisplayError unless all its other tokens are literal text.
        """
        if any(token_kind not in (kind, "literal") for token_kind, _ in self.tokens):
            raise _UnknownDisplayError
        remaining = iter(values)
        return "".join(
            next(remaining) if token_kind == kind else text for token_kind, text in self.tokens
        )


def shown_number(number: float, code: str | None, epoch: datetime) -> str:
    """Return the text that Excel shows for a number in the format `code`, or UNREADABLE.

    A code of None stands for a built-in format that depends on the user's locale. A date is a
    number of days since the workbook's `epoch`.
    """
    if code is None:
        return UNREADABLE
    sections = _parse_sections(code)
    section = sections[0]
    sign = ""
    if number == 0 and len(sections) > 2:
        section = sections[2]
    elif number < 0 and len(sections) > 1:
        # This section writes any sign itself, as `-0` and `(0)` do.
        section = sections[1]
    elif number < 0:
        sign = "-"
    try:
        if section.texts("date"):
            text = _format_date(number, section, epoch)
        else:
            text = _format_number(abs(number), section)
    except (_UnknownDisplayError, ArithmeticError, ValueError):
        return UNREADABLE
    if not re.search("[1-9]", text):
        sign = ""  # a number that rounds to zero loses its sign
    text = re.sub(" +", " ", text).strip()
    return sign + text if text else UNREADABLE


@lru_cache(maxsize=1024)
def _parse_sections(code: str) -> list[_Section]:
    """Split a format code into sections of tokens. A final section for text is dropped."""
    sections = [_Section()]
    # Accounting formats pad their dash for zero with question marks.
    for token in _TOKEN.finditer(code.replace('"-"??', '"-"')):
        section = sections[-1]
        kind = token.lastgroup or ""
        if token["character"] == ";":
            sections.append(_Section())
        elif token["currency"] is not None:
            section.tokens.append(("literal", token["currency"]))
            section.locale = _locale_name(token["locale"] or "")
            if section.locale is None and not token["currency"]:
                # It asks for the computer's own date format, or for another calendar.
                section.tokens.append(("unknown", token[0]))
        elif kind in ("number", "date", "unknown"):
            section.tokens.append((kind, token[0].upper()))
        elif kind == "padding":
            section.tokens.append(("literal", " "))
        elif kind not in ("colour", "alignment"):
            section.tokens.append(("literal", token[kind]))
        if token["character"] == "%":
            section.scale *= 100
    if len(sections) > 1 and "@" in sections[-1].texts("number"):
        sections.pop()  # it is for cells of text
    return sections


def _locale_name(tag: str) -> str | None:
    """Return Babel's name for a locale such as `407` or `de-DE`, or None if it is unknown."""
    from babel import localedata

    if locale_id := _WINDOWS_LOCALE_ID.fullmatch(tag):
        tag = locale.windows_locale.get(int(locale_id[1], 16), "")
    name = tag.replace("-", "_")
    language = name.partition("_")[0]
    if not re.fullmatch(r"\w+", name):
        return None
    return next((known for known in (name, language) if localedata.exists(known)), None)


def _format_number(number: float, section: _Section) -> str:
    """Format a number that is not negative, with the separators of the section's locale."""
    from babel.numbers import format_decimal, get_decimal_symbol

    patterns = section.texts("number")
    language = section.locale or "en"
    value = Decimal(f"{number:.15g}") * section.scale  # Excel keeps 15 digits
    if not patterns:  # only literal text, such as a dash for zero
        return section.render("number", [])
    if patterns in (["GENERAL"], ["@"]):
        text = _format_general(value).replace(".", get_decimal_symbol(language))
        return section.render("number", [text])
    if len(patterns) > 1:
        return section.render("number", _split_digits(value, patterns))
    pattern = patterns[0]
    # A pattern such as `#,###` has no digit that must be shown, so it is not used for values below
    # 1.
    if not _SUPPORTED_DIGIT_PATTERN.fullmatch(pattern) or ("0" not in pattern and value < 1):
        raise _UnknownDisplayError
    # Any comma asks for groups of three digits.
    pattern = _GROUPED_DIGITS.sub("#,##0", pattern)
    with localcontext(rounding=ROUND_HALF_UP):
        return section.render("number", [format_decimal(value, pattern, locale=language)])


def _format_general(value: Decimal) -> str:
    """Format a number as Excel's General format does, with as many decimals as fit its width."""
    whole_digits = len(str(int(value)))
    if whole_digits > _GENERAL_WIDTH or 0 < value < Decimal("0.0001"):
        raise _UnknownDisplayError  # whether it is shown with an exponent depends on the program
    decimals = max(_GENERAL_WIDTH - whole_digits - 1, 0)  # the point takes one character
    return f"{round(value, decimals).normalize():f}"


def _split_digits(value: Decimal, patterns: list[str]) -> list[str]:
    """Split a whole number's digits among the groups of a code such as 000-0000, from the right.

    `patterns` are the groups, which must hold only zeros. The first group takes any extra digits.
    """
    if "".join(patterns).strip("0") or value != int(value):
        raise _UnknownDisplayError
    digits = str(int(value)).zfill(len("".join(patterns)))
    groups: list[str] = []
    for pattern in reversed(patterns[1:]):
        groups.insert(0, digits[-len(pattern) :])
        digits = digits[: -len(pattern)]
    return [digits, *groups]


def _format_date(days: float, section: _Section, epoch: datetime) -> str:
    """Format a date, a time or a duration that is stored as a number of days since `epoch`."""
    if days < 0:
        raise _UnknownDisplayError
    seconds = round(days * _SECONDS_PER_UNIT["D"])
    moment = epoch + timedelta(seconds=seconds)
    codes = section.texts("date")
    texts = []
    for index, code in enumerate(codes):
        # M means minutes after hours or before seconds, and otherwise the month.
        after_hours = index > 0 and "H" in codes[index - 1]
        before_seconds = index + 1 < len(codes) and "S" in codes[index + 1]
        if code.startswith("["):  # a duration, such as [HH]
            unit = code.strip("[]")
            elapsed = seconds // _SECONDS_PER_UNIT[unit[0]]
            texts.append(str(elapsed).zfill(len(unit)))
        elif code in ("M", "MM") and (after_hours or before_seconds):
            texts.append(str(moment.minute).zfill(len(code)))
        else:
            texts.append(_format_date_part(moment, code, section))
    return section.render("date", texts)


def _format_date_part(moment: datetime, code: str, section: _Section) -> str:
    """Return the text for one token such as YYYY, MMM, DD, H or AM/PM. M is the month here."""
    if code == "AM/PM":
        if not (section.locale or "en").startswith("en"):
            raise _UnknownDisplayError
        return "AM" if moment.hour < 12 else "PM"
    if code[0] == "Y":
        return str(moment.year) if len(code) > 2 else f"{moment.year % 100:02}"
    if code[0] in "MD" and len(code) > 2:  # three or more letters ask for a name
        return _month_or_weekday_name(moment, code, section)
    hour = moment.hour
    if "AM/PM" in section.texts("date"):
        hour = hour % 12 or 12
    parts = {"M": moment.month, "D": moment.day, "H": hour, "S": moment.second}
    return str(parts[code[0]]).zfill(min(len(code), 2))


def _month_or_weekday_name(moment: datetime, code: str, section: _Section) -> str:
    """Return the name for MMMM or DDDD, or its abbreviation for MMM or DDD.

    Raise _UnknownDisplayError if the code gives no language, or if spreadsheet programs disagree.
    """
    from babel.dates import format_date

    if section.locale is None or len(code) > 4:
        raise _UnknownDisplayError
    letter = "M" if code[0] == "M" else "E"  # Babel's letters for a month and a weekday
    full = format_date(moment, letter * 4, section.locale)
    has_day = bool({"D", "DD"} & set(section.texts("date")))
    # A Slavic month has another form when it stands alone, which programs capitalise differently.
    if letter == "M" and not has_day and format_date(moment, "LLLL", section.locale) != full:
        raise _UnknownDisplayError
    # Four letters ask for the full name, and three for its abbreviation.
    if len(code) == 4:
        return full
    if section.locale.startswith("en"):
        return full[:3]
    # Programs abbreviate differently: Okt or Okt., and Mrz or Mär.
    if len(full) > 3 or format_date(moment, letter * 3, section.locale) != full:
        raise _UnknownDisplayError
    return full
