"""The parameter contract: one declaration gives validation, parsing, the search space and the signature."""

import dataclasses
import math
import os
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from mttune.errors import InputError, unknown

T = TypeVar("T")
Values: TypeAlias = Mapping[str, Any]

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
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
    """One parameter of a metric or a system. `param` describes the fields."""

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

    @property
    def search_range(self) -> tuple[float, float] | None:
        """The interval that a search covers: the declared one, else all valid values if they are bounded."""
        if isinstance(self.search, tuple):
            return self.search
        return None if self.low is None or self.high is None else (self.low, self.high)

    def check(self, name: str, value: Any) -> Any:
        """`value` as this parameter's type. Text is parsed, as it comes from the command line."""
        if value is None and self.default is None:
            return None
        if self.choices is not None:
            # An exact match comes first, since Python takes true for 1.
            exact = [choice for choice in self.choices if is_same_value(value, choice)]
            for choice in exact or self.choices:
                if value == choice or value == show(choice):
                    return choice
            raise unknown(f"{name} value", value, map(show, self.choices))
        try:
            typed = _convert(self.kind, value)
        except (ValueError, KeyError, OverflowError):
            raise InputError(f"{name} must be {_KIND_NAMES[self.kind]}, not {value!r}") from None
        if self.low is not None and typed < self.low:
            raise InputError(f"{name} must be at least {self.low:g}, not {value}")
        if self.high is not None and typed > self.high:
            raise InputError(f"{name} must be at most {self.high:g}, not {value}")
        return typed


def _convert(kind: type, value: Any) -> Any:
    if kind is bool:
        return _TRUTH[str(value).lower()]
    if kind in (int, float) and isinstance(value, str | Real) and not isinstance(value, bool):
        number = value if isinstance(value, Integral) else float(value)
        if math.isfinite(number) and (kind is float or number == int(number)):
            return kind(number)
    elif kind is Path and isinstance(value, str | os.PathLike):
        return os.fspath(value)
    elif kind is list and isinstance(value, list | tuple):
        return list(value)
    elif kind is list and isinstance(value, str):
        return shlex.split(value)  # words and quotes only: no shell ever sees it
    elif (kind in (str, dict) and isinstance(value, kind)) or (
        kind is Collection and isinstance(value, dict | list)
    ):
        return value
    raise ValueError(value)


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
    kind: bool, int, float, str, Path, list or dict; by default the type of `default`. A Path is held as text, is
        relative to the file that names it, and enters signatures as a hash of its content.
    low, high, choices: the valid values.
    search: searched by default, over this interval or (True) over all valid values.
    log: search on a logarithmic scale.
    structural: for a metric, changing it needs new evidence; for a system, it is a setting, never tuned.
    signed: False where the value cannot change any result, such as a time-out.
    """
    declared = Param(
        default, help, kind or type(default), low, high, choices, search, log, structural, signed
    )
    return dataclasses.field(default=default, metadata={"param": declared})


def show(value: Any) -> str:
    """A value as it is typed in a metric spec or passed to a command."""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def is_same_value(first: Any, second: Any) -> bool:
    """Return whether two values are equal, with true and false set apart from 1 and 0."""
    return bool(first == second) and isinstance(first, bool) == isinstance(second, bool)


def same_values(first: Values, second: Values) -> bool:
    """Return whether two settings have the same names, and the same value for each."""
    return first.keys() == second.keys() and all(
        is_same_value(first[name], second[name]) for name in first
    )
