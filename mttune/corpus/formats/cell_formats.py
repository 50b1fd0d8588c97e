"""Show a number or a date as an xlsx format code says (ECMA-376, part 1, 18.8.31).

Excel takes what a code leaves open, such as the language of a month's name, from its user's
computer. The file does not hold that, so such a cell is UNREADABLE.
"""

import locale
import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal, localcontext
from functools import lru_cache

from mttune.corpus.formats.table import UNREADABLE

GENERAL = "General"

_TOKEN = re.compile(
    r"""
      "(?P<quoted>[^"]*)" | \\(?P<escaped>.) | (?P<padding>_.) | (?P<alignment>\*.)
    | \[\$(?P<currency>[^\]-]*)(?:-(?P<locale>[^\]]*))?\]
    | (?P<colour>\[(?:black|blue|cyan|green|magenta|red|white|yellow|color\s*\d+)\])
    | (?P<number>general|@|[0\#][0\#,]*(?:\.[0\#]*)?(?:e[+-]0+)?|\.[0\#]+)
    | (?P<date>am/pm|y+|m+|d+|h+|s+|\[(?:h+|m+|s+)\])
    | (?P<unknown>\[[^\]]*\]|[begn?])
    | (?P<mark>.)
    """,
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
# Excel and Babel read these alike. They differ on `#.00` and on a comma that scales by 1,000.
_PLAIN_DIGITS = re.compile(r"[#,0]*0(\.0[0#]*)?|#,?#*|0(\.0+)?E\+0+")
_GENERAL_DIGITS = 11  # the most characters that Excel gives a number without a format


class _Uncertain(Exception):
    """The code does not settle what is shown, or it uses a feature that is not supported here."""


@dataclass
class _Section:
    """The part of a code for positive numbers, for negative ones, or for zero."""

    tokens: list[tuple[str, str]] = field(default_factory=list)  # each one's kind and text
    locale: str | None = None
    scale: int = 1

    def texts(self, kind: str) -> list[str]:
        return [text for own_kind, text in self.tokens if own_kind == kind]

    def filled(self, kind: str, texts: list[str]) -> str:
        """Return the section's text, with these texts for its tokens of one kind."""
        if any(own_kind not in (kind, "literal") for own_kind, _ in self.tokens):
            raise _Uncertain
        remaining = iter(texts)
        return "".join(next(remaining) if own == kind else text for own, text in self.tokens)


def shown_number(number: float, code: str | None, epoch: datetime) -> str:
    """Return what a cell shows, or UNREADABLE. None stands for a code that depends on the locale."""
    if code is None:
        return UNREADABLE
    sections = _sections(code)
    section = sections[0]
    sign = ""
    if number == 0 and len(sections) > 2:
        section = sections[2]
    elif number < 0 and len(sections) > 1:
        section = sections[1]
    elif number < 0:
        sign = "-"
    is_date = bool(section.texts("date"))
    try:
        text = _date(number, section, epoch) if is_date else _number(abs(number), section)
    except (_Uncertain, ArithmeticError, ValueError):
        return UNREADABLE
    if not re.search("[1-9]", text):
        sign = ""  # a number that rounds to zero loses its sign
    text = re.sub(" +", " ", text).strip()
    return sign + text if text else UNREADABLE


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[_Section]:
    sections = [_Section()]
    # Accounting formats pad their dash for zero with question marks.
    for token in _TOKEN.finditer(code.replace('"-"??', '"-"')):
        section = sections[-1]
        kind = token.lastgroup or ""
        if token["mark"] == ";":
            sections.append(_Section())
        elif token["currency"] is not None:
            section.tokens.append(("literal", token["currency"]))
            section.locale = _locale_name(token["locale"] or "")
            if section.locale is None and not token["currency"]:
                section.tokens.append(
                    ("unknown", token[0])
                )  # the system's form, or another calendar
        elif kind in ("number", "date", "unknown"):
            section.tokens.append((kind, token[0].upper()))
        elif kind == "padding":
            section.tokens.append(("literal", " "))
        elif kind not in ("colour", "alignment"):
            section.tokens.append(("literal", token[kind]))
        if token["mark"] == "%":
            section.scale *= 100
    if len(sections) > 1 and "@" in sections[-1].texts("number"):
        sections.pop()  # it is for cells of text
    return sections


def _locale_name(tag: str) -> str | None:
    """Return Babel's name for a Windows locale id, such as 407, or for a tag, such as de-DE."""
    from babel import localedata

    # A leading 1 or 101 asks for Western digits and the Gregorian calendar.
    if found := re.fullmatch("(?:0?1|101)??([0-9A-F]{3,4})", tag, re.IGNORECASE):
        tag = locale.windows_locale.get(int(found[1], 16), "")
    name = tag.replace("-", "_")
    language = name.partition("_")[0]
    if not re.fullmatch(r"\w+", name):
        return None
    return next((known for known in (name, language) if localedata.exists(known)), None)


def _number(number: float, section: _Section) -> str:
    from babel.numbers import format_decimal, get_decimal_symbol

    patterns = section.texts("number")
    language = section.locale or "en"
    value = Decimal(f"{number:.15g}") * section.scale  # Excel keeps 15 digits
    if not patterns:
        return section.filled("number", [])
    if patterns in (["GENERAL"], ["@"]):
        text = _general(value).replace(".", get_decimal_symbol(language))
        return section.filled("number", [text])
    if len(patterns) > 1:
        return section.filled("number", _digit_groups(value, patterns))
    pattern = patterns[0]
    if not _PLAIN_DIGITS.fullmatch(pattern) or ("0" not in pattern and value < 1):
        raise _Uncertain
    # Any comma asks for groups of three digits.
    pattern = re.sub(r"^[#,]*,[#,]*0?(?![0#,])", "#,##0", pattern)
    with localcontext(rounding=ROUND_HALF_UP):
        return section.filled("number", [format_decimal(value, pattern, locale=language)])


def _general(value: Decimal) -> str:
    whole_digits = len(str(int(value)))
    if whole_digits > _GENERAL_DIGITS or 0 < value < Decimal("0.0001"):
        raise _Uncertain  # whether it is shown with an exponent depends on the program
    decimals = max(_GENERAL_DIGITS - whole_digits - 1, 0)
    return f"{round(value, decimals).normalize():f}"


def _digit_groups(value: Decimal, patterns: list[str]) -> list[str]:
    """Spread a whole number over the groups of a code such as 000-0000, from the right."""
    if "".join(patterns).strip("0") or value != int(value):
        raise _Uncertain
    digits = str(int(value)).zfill(len("".join(patterns)))
    groups: list[str] = []
    for pattern in reversed(patterns[1:]):
        groups.insert(0, digits[-len(pattern) :])
        digits = digits[: -len(pattern)]
    return [digits, *groups]


def _date(days: float, section: _Section, epoch: datetime) -> str:
    if days < 0:
        raise _Uncertain
    seconds = round(days * 86_400)
    moment = epoch + timedelta(seconds=seconds)
    codes = section.texts("date")
    texts = []
    for index, code in enumerate(codes):
        after_hours = index > 0 and "H" in codes[index - 1]
        before_seconds = "S" in "".join(codes[index + 1 : index + 2])
        if code.startswith("["):
            elapsed = seconds // {"H": 3600, "M": 60, "S": 1}[code[1]]
            texts.append(str(elapsed).zfill(len(code) - 2))
        elif code in ("M", "MM") and (after_hours or before_seconds):
            texts.append(str(moment.minute).zfill(len(code)))
        else:
            texts.append(_date_part(moment, code, section))
    return section.filled("date", texts)


def _date_part(moment: datetime, code: str, section: _Section) -> str:
    if code == "AM/PM":
        if not (section.locale or "en").startswith("en"):
            raise _Uncertain
        return "AM" if moment.hour < 12 else "PM"
    if code[0] == "Y":
        return str(moment.year) if len(code) > 2 else f"{moment.year % 100:02}"
    if code[0] in "MD" and len(code) > 2:
        return _name(moment, code, section)
    hour = moment.hour
    if "AM/PM" in section.texts("date"):
        hour = hour % 12 or 12
    parts = {"M": moment.month, "D": moment.day, "H": hour, "S": moment.second}
    return str(parts[code[0]]).zfill(min(len(code), 2))


def _name(moment: datetime, code: str, section: _Section) -> str:
    """Return the name of a month or a weekday, in full for a code of four letters."""
    from babel.dates import format_date

    if section.locale is None or len(code) > 4:
        raise _Uncertain
    letter = "M" if code[0] == "M" else "E"
    full = format_date(moment, letter * 4, section.locale)
    has_day = bool({"D", "DD"} & set(section.texts("date")))
    # A Slavic month has another form when it stands alone, which programs capitalise differently.
    if letter == "M" and not has_day and format_date(moment, "LLLL", section.locale) != full:
        raise _Uncertain
    if len(code) == 4:
        return full
    if section.locale.startswith("en"):
        return full[:3]
    # Programs abbreviate differently: Okt or Okt., and Mrz or Mär.
    if len(full) > 3 or format_date(moment, letter * 3, section.locale) != full:
        raise _Uncertain
    return full
