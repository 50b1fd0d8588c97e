"""Comparing amounts by their units: 7 inches may become 18 cm, but 5 mg may not become 5 g."""

import re
from typing import NamedTuple

from mttune.qa_checks.numbers.mentions import Mention
from mttune.qa_checks.numbers.side import Side
from mttune.qa_checks.numbers.words import HALF


class _Unit(NamedTuple):
    """A unit of measurement."""

    spellings: str  # a pattern
    quantity: str
    size: float  # in the quantity's first unit below
    is_metric: bool = True


class _Conversion(NamedTuple):
    """An amount's value in another unit."""

    value: float
    is_exact: bool  # False if a translation may round it


_UNITS = (
    _Unit("g|grams?|gramm(?:es?)?|gramos?|г", "mass", 1),
    _Unit(r"mg|mill?igram\w*|мг", "mass", 1e-3),
    _Unit(r"mcg|[µμu]g|mi[ck]rogram\w*|мкг", "mass", 1e-6),
    _Unit(r"kg|kilos?|kilogram\w*|кг", "mass", 1e3),
    _Unit("lbs?|pounds?", "mass", 453.6, is_metric=False),
    _Unit("oz|ounces?", "mass", 28.35, is_metric=False),
    _Unit("l|lit(?:er|re|ro)s?|л", "volume", 1),
    _Unit(r"ml|mill?ilit\w+|мл", "volume", 1e-3),
    _Unit(r"fl\.? ?oz", "volume", 0.02957, is_metric=False),
    _Unit("gal|gallons?", "volume", 3.785, is_metric=False),
    _Unit("m|met(?:er|re|ro)s?|м", "length", 1),
    _Unit(r"mm|mill?imet\w+|мм", "length", 1e-3),
    _Unit(r"cm|[cz]entimet\w+|см", "length", 1e-2),
    _Unit(r"km|kilomet\w+|км", "length", 1e3),
    _Unit('inch(?:es)?|zoll|in(?! [a-z])|["”″]', "length", 0.0254, is_metric=False),
    _Unit("ft|foot|feet|['’′]", "length", 0.3048, is_metric=False),
    _Unit("yd|yards?", "length", 0.9144, is_metric=False),
    _Unit("mi|miles?|mph", "length", 1609, is_metric=False),
)
_BEFORE_UNIT = r"[\s-]?"
_UNIT = re.compile(
    rf"{_BEFORE_UNIT}(?:{'|'.join(f'({unit.spellings})' for unit in _UNITS)})(?!(?<=\w)[a-zа-я'’])",
    re.IGNORECASE,
)
# Other units that are often converted, with the factors to those that take their place.
_FACTORS = {
    "acre": (0.4047,),
    "sq": (0.0929, 2.59),
    "[割成]": (10,),  # tenths, to per cent
    "minute": (60, 1 / 60),
    "hour": (60, 1 / 24),
    "day": (24, 1 / 7),
    "week": (7,),
    "month": (1 / 12,),
    "year": (12,),
}
_OTHER_UNIT = re.compile(rf"{_BEFORE_UNIT}(?:{'|'.join(f'({name})' for name in _FACTORS)})")
_ROUNDED_UNITS = ("acre", "sq")
_FAHRENHEIT = re.compile(r"\s?(?:°\s?F|℉|F\b|degrees F)")
# An amount in a unit that is not metric may be off by this share, or be rounded to a whole number.
_ROUNDING = 0.06


def is_conversion(amount: Mention, own: Side, converted: Mention, other: Side) -> bool:
    """Return whether an amount, in the unit that follows it, equals one of the other side."""
    values = [float(value) for value in converted.values]
    for result, is_exact in _conversions(amount, own, _unit_of(converted, other)):
        tolerance = 1e-9 * result if is_exact else max(_ROUNDING * result, 0.5)
        if any(abs(value - result) <= tolerance for value in values):
            return True
    return False


def is_half_a_unit(amount: Mention, own: Side, other: Side) -> bool:
    """Return whether the other side gives an amount such as "30 minutes" as half of an hour."""
    is_half = any(result == 0.5 for result, _ in _conversions(amount, own, None))
    return is_half and other.has_any_word(HALF)


def changed_unit(amount: Mention, own: Side, partner: Mention, other: Side) -> bool:
    """Return whether two equal numbers are followed by different units of one quantity."""
    unit = _unit_of(amount, own)
    other_unit = _unit_of(partner, other) if unit else None
    if unit is None or other_unit is None or amount.values == {0}:
        return False
    return unit.quantity == other_unit.quantity and unit != other_unit and other_unit.is_metric


def _unit_of(amount: Mention, side: Side) -> _Unit | None:
    """Return the unit that follows a number, if it is a known one."""
    match = _UNIT.match(side.text, amount.span[1])
    return _UNITS[match.lastindex - 1] if match and match.lastindex else None


def _conversions(amount: Mention, side: Side, target: _Unit | None) -> list[_Conversion]:
    """Return the values that an amount may be converted to.

    `target` is the unit that it is converted to, or None if that is unknown.
    """
    unit = _unit_of(amount, side)
    conversions = []
    for value in map(float, amount.values):
        if unit:
            conversions += _in_known_units(value, unit, target)
        else:
            conversions += _in_other_units(value, side.after(amount))
    return conversions


def _in_known_units(value: float, unit: _Unit, target: _Unit | None) -> list[_Conversion]:
    """Convert a value to `target`, or else from a unit that is not metric to each that is."""
    if target:
        candidates = [target]
    elif unit.is_metric:
        candidates = []
    else:
        candidates = [other for other in _UNITS if other.is_metric]

    conversions = []
    for other in candidates:
        if other.quantity == unit.quantity and other != unit:
            is_exact = unit.is_metric and other.is_metric
            conversions.append(_Conversion(value * unit.size / other.size, is_exact))
    return conversions


def _in_other_units(value: float, after: str) -> list[_Conversion]:
    """Convert an area, a time, a temperature or a discount, whose unit starts the text `after`."""
    if match := _OTHER_UNIT.match(after):
        assert match.lastindex is not None
        name = list(_FACTORS)[match.lastindex - 1]
        is_exact = name not in _ROUNDED_UNITS
        return [_Conversion(value * factor, is_exact) for factor in _FACTORS[name]]
    if _FAHRENHEIT.match(after):
        # Values have no sign, so the amount may be below zero.
        in_celsius = [abs(signed - 32) / 1.8 for signed in (value, -value)]
        return [_Conversion(degrees, is_exact=False) for degrees in in_celsius]
    if after.startswith("折"):
        # Chinese gives a discount as the tenths that are left to pay: 8折 is 20% off.
        discounts = [10 - value, 100 - 10 * value, 100 - value]
        return [_Conversion(discount, is_exact=True) for discount in discounts]
    return []
