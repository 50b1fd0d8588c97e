"""Declaring the parameters of metrics, systems and objectives.

A parameter is a dataclass field made with `param`. That one declaration gives its validation, its
parsing from the command line, its range in a search, and its entry in the signature (the string
that lists every setting behind a result).
"""

import dataclasses
import math
import os
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from mttune.errors import InputError, unknown_name_error

T = TypeVar("T")
Values: TypeAlias = Mapping[str, Any]  # parameter values by name

_BOOLEAN_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# What messages call each type.
_KIND_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    list: "a list",
    dict: "a table",
    Collection: "a table or a list",
}


@dataclass(frozen=True)
class Param:
    """The declaration of one parameter. The docstring of `param` describes the fields."""

    default: Any
    help: str
    kind: type
    low: float | None = None
    high: float | None = None
    choices: tuple[Any, ...] | None = None
    search: tuple[float, float] | bool = False
    log: bool = False
    structural: bool = False
    signed: bool = True
    # Only from a config's [params]: a search tries just `low` plus multiples of this.
    step: float | None = dataclasses.field(default=None, repr=False)

    @property
    def search_range(self) -> tuple[float, float] | None:
        """The interval that a search covers: the declared one, or else `low` to `high`.

        It is None if no interval is declared and the valid values are unbounded.
        """
        if isinstance(self.search, tuple):
            return self.search
        if self.low is None or self.high is None:
            return None
        return self.low, self.high

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as this parameter's type, or raise InputError if it is not valid.

        Text is parsed, since values may come from the command line. `name` is for messages. None is
        valid only for a parameter whose default is None.
        """
        if value is None and self.default is None:
            return None
        if self.choices is not None:
            return _find_choice(name, value, self.choices)

        try:
            converted = _convert(self.kind, value)
        except (ValueError, KeyError, OverflowError):
            raise InputError(f"{name} must be {_KIND_NAMES[self.kind]}, not {value!r}") from None
        if self.low is not None and converted < self.low:
            raise InputError(f"{name} must be at least {self.low:g}, not {value}")
        if self.high is not None and converted > self.high:
            raise InputError(f"{name} must be at most {self.high:g}, not {value}")
        return converted


def _find_choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    """Return the choice that equals `value` or is spelled like it, or raise InputError."""
    # Exact matches come first, since True == 1 in Python.
    exact_matches = [choice for choice in choices if is_same_value(value, choice)]
    for choice in exact_matches or choices:
        if value == choice or value == format_value(choice):
            return choice
    raise unknown_name_error(f"{name} value", value, map(format_value, choices))


def _convert(kind: type, value: Any) -> Any:
    """Return `value` as the type `kind`. Raise ValueError or KeyError if it cannot be one.

    A Path is returned as text. The kind `Collection` accepts either a dictionary or a list.
    """
    if kind is bool:
        return _BOOLEAN_WORDS[str(value).lower()]
    if kind in (int, float):
        return _convert_number(kind, value)
    if kind is Path and isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if kind is list and isinstance(value, list | tuple):
        return list(value)
    if kind is list and isinstance(value, str):
        return shlex.split(value)  # this reads words and quotes only; no shell is run
    if kind in (str, dict) and isinstance(value, kind):
        return value
    if kind is Collection and isinstance(value, dict | list):
        return value
    raise ValueError(value)


def _convert_number(kind: type, value: Any) -> Any:
    """Return a number, or its text, as an int or a finite float. Raise ValueError otherwise."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise ValueError(value)
    number = value if isinstance(value, Integral) else float(value)
    if not math.isfinite(number):
        raise ValueError(value)
    if kind is int and number != int(number):
        raise ValueError(value)
    return kind(number)


def param(
    default: T,
    help: str,
    *,
    kind: type | None = None,
    low: float | None = None,
    high: float | None = None,
    choices: tuple[Any, ...] | None = None,
    search: tuple[float, float] | bool = False,
    log: bool = False,
    structural: bool = False,
    signed: bool = True,
) -> T:
    """Declare a field of a metric's or a system's frozen dataclass as a parameter.

    default: its value unless the user gives another. A search starts there.
    help: a few words for `mttune metrics`.
    kind: bool, int, float, str, Path, list or dict; by default the type of `default`. A Path is
        held as text, is relative to the file that names it, and enters signatures as a hash of
        its content.
    low, high, choices: the valid values.
    search: search it by default, over this interval or (with True) over all valid values.
    log: search on a logarithmic scale.
    structural: for a metric, a change of it means that the text must be analysed again
        (`Metric.evidence`). For a system, it is a fixed setting, which is never tuned.
    signed: whether it is part of the signature. Pass False where the value cannot change any
        result, as with a time-out.
    """
    declaration = Param(
        default=default,
        help=help,
        kind=kind or type(default),
        low=low,
        high=high,
        choices=choices,
        search=search,
        log=log,
        structural=structural,
        signed=signed,
    )
    return dataclasses.field(default=default, metadata={"param": declaration})


def format_value(value: Any) -> str:
    """Return a value as it is typed in a metric spec or passed to a command: `true`, `2`, `0.5`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        # `float` turns NumPy's scalars, whose repr names their type, into Python's.
        return repr(float(value)).removesuffix(".0")
    return str(value)


def is_same_value(first: Any, second: Any) -> bool:
    """Return whether two values are equal, counting True and False as different from 1 and 0."""
    return bool(first == second) and isinstance(first, bool) == isinstance(second, bool)


def are_same_values(first: Values, second: Values) -> bool:
    """Return whether two sets of parameter values have the same names, and the same values."""
    if first.keys() != second.keys():
        return False
    return all(is_same_value(first[name], second[name]) for name in first)
