"""Recognising an amount that was converted to another unit, as 7 inches to 18 cm."""

import re

from mttune.qa_checks.numbers.mentions import Mention
from mttune.qa_checks.numbers.side import Side

# Each unit that is often converted, with the factors to the units that take its place.
_FACTORS = {
    r'in\b|inch|zoll|["”″]': (2.54, 25.4),
    r"ft\b|f[eo]+t\b|['’′]": (0.3048, 30.48),
    r"yd|yard": (0.9144,),
    r"mi\b|mile|mph": (1.609,),
    r"lbs?\b|pound": (0.4536, 453.6),
    r"oz\b|ounce|fl\b": (28.35, 29.57),
    r"gal": (3.785, 4.546),
    r"acre": (0.4047,),
    r"sq": (0.0929, 2.59),
}
# These conversions are exact, so a rounded result is a changed number.
_EXACT_FACTORS = {
    r"[割成]": 10,  # tenths, to per cent
    r"hours?\b|minutes?\b": 60,
    r"weeks?\b": 7,
    r"years?\b": 12,
}
_FAHRENHEIT = re.compile(r"\s?(?:°\s?F|℉|F\b|degrees F)")
_ANY_UNIT = re.compile(
    rf"[\s-]?(?:{'|'.join([*_FACTORS, *_EXACT_FACTORS])})|{_FAHRENHEIT.pattern}|折", re.IGNORECASE
)
# A converted amount may be off by this share, or be rounded to a whole number.
_ROUNDING = 0.06


def is_conversion(amount: Mention, side: Side, converted: Mention) -> bool:
    """Return whether an amount on one side, in the unit that follows it, equals `converted`."""
    after = side.after(amount)
    if not _ANY_UNIT.match(after):
        return False
    for value in amount.values:
        for unit, exact_factor in _EXACT_FACTORS.items():
            if _has_unit(after, unit) and value * exact_factor in converted.values:
                return True

        # Chinese gives a discount as the tenths that are left to pay: 8折 is 20% off.
        if after.startswith("折") and converted.values & {
            10 - value,
            100 - 10 * value,
            100 - value,
        }:
            return True

        results = []
        if _FAHRENHEIT.match(after):
            # Values have no sign, so the amount may be below zero.
            results += [abs(float(value) - 32) / 1.8, (float(value) + 32) / 1.8]
        for unit, factors in _FACTORS.items():
            if _has_unit(after, unit):
                results += [float(value) * factor for factor in factors]
        if any(_is_rounded(result, converted) for result in results):
            return True
    return False


def _has_unit(after: str, unit: str) -> bool:
    return bool(re.match(rf"[\s-]?(?:{unit})", after, re.IGNORECASE))


def _is_rounded(result: float, mention: Mention) -> bool:
    """Return whether a mention is a rounded form of a result."""
    tolerance = max(_ROUNDING * result, 0.5)
    return any(abs(float(value) - result) <= tolerance for value in mention.values)
