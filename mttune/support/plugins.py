"""Finding classes and functions by name: built in, from entry points, or as `module:attribute`."""

import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, TypeVar, cast

from mttune.errors import InputError, SystemFailure, unknown
from mttune.support.files import file_digest, text_digest

T = TypeVar("T")

OBJECT_NAME = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")

_loaded_digests: dict[Path, str] = {}


def load_object(name: str, folder: Path | None = None, *, fresh: bool = False) -> Any:
    """Import `module:attribute`, looking also in `folder` (by default the current one).

    `fresh` loads the module again if it was edited since the last such call, as happens beside a notebook.
    """
    if not OBJECT_NAME.fullmatch(name):
        raise InputError(f"{name!r} is not of the form module:name")
    module, _, attribute = name.partition(":")
    place = str((folder or Path()).resolve())
    if place not in sys.path:
        sys.path.append(place)
    try:
        with redirect_stdout(sys.stderr):
            return getattr((_as_on_disk if fresh else import_module)(module), attribute)
    except (
        Exception,
        SystemExit,
    ) as error:  # importing runs the user's code, which may raise anything
        raise InputError(f"cannot load {name}: {type(error).__name__}: {error}") from error


def _as_on_disk(name: str) -> ModuleType:
    module = import_module(name)
    for file in source_files(module) if name != "__main__" else ():
        digest = file_digest(file)
        if _loaded_digests.setdefault(file, digest) != digest:
            # Not `reload`, whose cached bytecode misses an edit that is made within a second.
            exec(compile(file.read_bytes(), file, "exec"), vars(module))
            _loaded_digests[file] = digest
    return module


def source_files(item: object) -> list[Path]:
    """The Python file that defines a module, a class or a function, unless it is ours or there is none."""
    module = inspect.getmodule(item)
    file = Path(getattr(module, "__file__", None) or "")
    is_ours = module is None or module.__name__.partition(".")[0] == "mttune"
    return [file] if not is_ours and file.suffix == ".py" and file.is_file() else []


def function_digest(function: Callable[..., Any]) -> str:
    """A hash of what a function does, for one that has no file of its own, as in a notebook."""

    def parts(item: Any, depth: int = 0) -> list[str]:
        if isinstance(item, CodeType):
            return [
                item.co_code.hex(),
                *item.co_names,
                *(part for each in item.co_consts for part in parts(each)),
            ]
        if isinstance(item, FunctionType) and depth < 3:
            enclosed = [
                *(item.__defaults__ or ()),
                *inspect.getclosurevars(item).nonlocals.values(),
            ]
            return [
                *parts(item.__code__),
                *(part for each in enclosed for part in parts(each, depth + 1)),
            ]
        if isinstance(item, partial):
            members = (item.func, *item.args, *item.keywords.values())
            return [part for each in members for part in parts(each, depth + 1)]
        return [
            repr(item) if isinstance(item, str | int | float | None) else type(item).__qualname__
        ]

    return text_digest(parts(function))


def texts_held_by(function: Callable[..., Any]) -> list[str]:
    """Return the strings and paths in a function's defaults, closure and globals, or in its object's attributes."""
    held: list[Any] = []
    while isinstance(function, partial):
        held += [*function.args, *function.keywords.values()]
        function = function.func
    if isinstance(function, FunctionType):
        variables = inspect.getclosurevars(function)
        held += [
            *(function.__defaults__ or ()),
            *variables.nonlocals.values(),
            *variables.globals.values(),
        ]
    else:
        held += getattr(getattr(function, "__self__", function), "__dict__", {}).values()
    return [str(item) for item in held if isinstance(item, str | Path)]


def call_function(
    function: Callable[..., Any], name: str, /, *arguments: Any, **keywords: Any
) -> list[Any]:
    """Call the user's function for a list. What it prints goes to stderr, since stdout is for results."""
    with redirect_stdout(sys.stderr):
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
        return {
            **self.built_in,
            **{name: added[name] for name in added if name not in self.built_in},
        }

    def find(self, name: str, folder: Path | None = None) -> type[T]:
        if name in self.built_in:
            module, _, attribute = self.built_in[name].partition(":")
            return cast(type[T], getattr(import_module(module), attribute))
        targets = self.targets()
        if name not in targets and ":" not in name:
            raise unknown(self.what, name, targets)
        found = load_object(targets.get(name, name), folder, fresh=True)
        if not (isinstance(found, type) and issubclass(found, self.contract)):
            raise InputError(f"{name} is not a subclass of mttune.{self.contract.__name__}")
        return cast(type[T], found)
