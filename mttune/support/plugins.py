"""Finding classes and functions by name: built in, from entry points, or as `module:attribute`."""

import re
import sys
import traceback
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

from mttune.errors import InputError, SystemFailure, unknown

T = TypeVar("T")

OBJECT_NAME = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")


def load_object(name: str, folder: Path | None = None) -> Any:
    """Import `module:attribute`, looking also in `folder` (by default the current one)."""
    if not OBJECT_NAME.fullmatch(name):
        raise InputError(f"{name!r} is not of the form module:name")
    module, _, attribute = name.partition(":")
    place = str((folder or Path()).resolve())
    if place not in sys.path:
        sys.path.append(place)
    try:
        with redirect_stdout(sys.stderr):
            return getattr(import_module(module), attribute)
    except (Exception, SystemExit) as error:  # importing runs the user's code, which may raise anything
        raise InputError(f"cannot load {name}: {type(error).__name__}: {error}") from error


def call_object(name: str, folder: Path, /, *arguments: Any, **keywords: Any) -> list[Any]:
    """Call the user's `module:function` for a list. What it prints goes to stderr, since stdout is for results."""
    with redirect_stdout(sys.stderr):
        function = load_object(name, folder)
        try:
            reply = function(*arguments, **keywords)
            if isinstance(reply, str | Mapping) or not isinstance(reply, Iterable):
                raise SystemFailure(f"{name} must return a list, not {type(reply).__name__}")
            return list(reply)
        except SystemFailure:
            raise
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
            raise SystemFailure(f"{name} raised {cause}") from error


@dataclass(frozen=True)
class Registry(Generic[T]):
    """The classes of one contract. Each is imported only when it is asked for."""

    what: str
    group: str
    contract: Any
    built_in: Mapping[str, str]

    def targets(self) -> dict[str, str]:
        from importlib.metadata import entry_points

        added = {point.name: point.value for point in entry_points(group=self.group)}
        return {**self.built_in, **{name: added[name] for name in added if name not in self.built_in}}

    def find(self, name: str, folder: Path | None = None) -> type[T]:
        if name in self.built_in:
            module, _, attribute = self.built_in[name].partition(":")
            return cast(type[T], getattr(import_module(module), attribute))
        targets = self.targets()
        if name not in targets and ":" not in name:
            raise unknown(self.what, name, targets)
        found = load_object(targets.get(name, name), folder)
        if not (isinstance(found, type) and issubclass(found, self.contract)):
            raise InputError(f"{name} is not a subclass of mttune.{self.contract.__name__}")
        return cast(type[T], found)
