"""Loading, fingerprinting and calling the user's Python code.

A metric, a system or an objective is found by name: among the built-in ones, among the entry
points of installed packages, or as `module:attribute`.
"""

import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, TypeVar, cast

from mttune.errors import InputError, SystemFailure, unknown_name_error
from mttune.support.files import file_digest, text_digest

T = TypeVar("T")

OBJECT_NAME = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")  # module:attribute

_MAX_CLOSURE_DEPTH = 3  # how far `function_digest` follows functions that hold other functions

_digests_when_loaded: dict[Path, str] = {}  # of the user's source files


def load_object(name: str, folder: Path | None = None, *, fresh: bool = False) -> Any:
    """Import and return `module:attribute`. Raise InputError if that fails.

    folder: added to the import path. The default is the current folder.
    fresh: run the module again if its file was edited since the last such call, as happens while
        a notebook is open.
    """
    if not OBJECT_NAME.fullmatch(name):
        raise InputError(f"{name!r} is not of the form module:name")
    module_name, _, attribute = name.partition(":")
    search_folder = str((folder or Path()).resolve())
    if search_folder not in sys.path:
        sys.path.append(search_folder)
    try:
        with redirect_stdout(sys.stderr):  # stdout is for results
            module = _import_latest(module_name) if fresh else import_module(module_name)
            return getattr(module, attribute)
    except (Exception, SystemExit) as error:  # the user's module may raise anything
        raise InputError(f"cannot load {name}: {type(error).__name__}: {error}") from error


def _import_latest(name: str) -> ModuleType:
    """Import a module, and run it again if its file has changed since the last call."""
    module = import_module(name)
    if name == "__main__":  # the running script must not be run again
        return module
    for file in source_files(module):
        digest = file_digest(file)
        if file in _digests_when_loaded and _digests_when_loaded[file] != digest:
            # `importlib.reload` uses cached bytecode, which misses an edit made within a second.
            exec(compile(file.read_bytes(), file, "exec"), vars(module))
        _digests_when_loaded[file] = digest
    return module


def source_files(item: object) -> list[Path]:
    """Return the `.py` file that defines a module, a class or a function, as a list of one.

    The list is empty for mttune's own code, and for code that has no such file.
    """
    module = inspect.getmodule(item)
    if module is None or module.__name__.partition(".")[0] == "mttune":
        return []
    file = Path(getattr(module, "__file__", None) or "")
    return [file] if file.suffix == ".py" and file.is_file() else []


def function_digest(function: Callable[..., Any]) -> str:
    """Return a hash of a function's bytecode and of the values bound to it.

    It stands in for a hash of the source file where there is none, as in a notebook.
    """
    return text_digest(_digest_parts(function))


def _digest_parts(item: Any, depth: int = 0) -> Iterator[str]:
    """Yield the strings to hash for a function, its code, or a value that it holds.

    Strings, numbers and None are represented by their value, and other objects by their type.
    `depth` counts the functions and partials through which this item was reached. At
    `_MAX_CLOSURE_DEPTH`, a function too is represented by its type.
    """
    if isinstance(item, CodeType):
        yield item.co_code.hex()
        yield from item.co_names
        for constant in item.co_consts:
            yield from _digest_parts(constant)
    elif isinstance(item, FunctionType) and depth < _MAX_CLOSURE_DEPTH:
        yield from _digest_parts(item.__code__)
        defaults = item.__defaults__ or ()
        closure = inspect.getclosurevars(item).nonlocals
        for value in [*defaults, *closure.values()]:
            yield from _digest_parts(value, depth + 1)
    elif isinstance(item, partial):
        for value in [item.func, *item.args, *item.keywords.values()]:
            yield from _digest_parts(value, depth + 1)
    elif isinstance(item, str | int | float | None):
        yield repr(item)
    else:
        yield type(item).__qualname__


def texts_held_by(function: Callable[..., Any]) -> list[str]:
    """Return the strings and paths that a callable refers to, any of which may name a model file.

    They come from a `partial`'s arguments; a function's defaults, closure and globals; or the
    attributes of a callable object or of a method's instance.
    """
    values: list[Any] = []
    while isinstance(function, partial):
        values += function.args
        values += function.keywords.values()
        function = function.func
    if isinstance(function, FunctionType):
        variables = inspect.getclosurevars(function)
        values += function.__defaults__ or ()
        values += variables.nonlocals.values()
        values += variables.globals.values()
    else:
        instance = getattr(function, "__self__", function)
        values += getattr(instance, "__dict__", {}).values()
    return [str(value) for value in values if isinstance(value, str | Path)]


def call_user_function(
    function: Callable[..., Any], name: str, /, *arguments: Any, **keywords: Any
) -> list[Any]:
    """Call a function of the user's that should return a list, and return that list.

    If it raises, or returns something else, raise SystemFailure and call it `name` in the message.
    What it prints goes to stderr, since stdout is for results.
    """
    with redirect_stdout(sys.stderr):
        try:
            reply = function(*arguments, **keywords)
            if isinstance(reply, str | Mapping) or not isinstance(reply, Iterable):
                raise SystemFailure(f"{name} must return a list, not {type(reply).__name__}")
            return list(reply)
        except SystemFailure:
            raise
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
            raise SystemFailure(f"{name} raised {cause}") from error


@dataclass(frozen=True)
class Registry(Generic[T]):
    """The named subclasses of one base class. Each is imported only when it is asked for."""

    what: str  # what messages call such a class, such as "metric"
    group: str  # the entry-point group in which other packages register theirs
    base_class: Any  # a class that `find` loads must be a subclass of this
    built_in: Mapping[str, str]  # the `module:Class` of each built-in name

    def targets(self) -> dict[str, str]:
        """Return the `module:Class` of every known name. A plug-in cannot replace a built-in."""
        from importlib.metadata import entry_points

        targets = dict(self.built_in)
        for entry_point in entry_points(group=self.group):
            if entry_point.name not in self.built_in:
                targets[entry_point.name] = entry_point.value
        return targets

    def find(self, name: str, folder: Path | None = None) -> type[T]:
        """Import and return the class with a known name, or one given as `module:Class`.

        The module is also looked for in `folder`. Raise InputError if there is no such class.
        """
        if name in self.built_in:
            module_name, _, attribute = self.built_in[name].partition(":")
            return cast(type[T], getattr(import_module(module_name), attribute))
        targets = self.targets()
        if name not in targets and ":" not in name:
            raise unknown_name_error(self.what, name, targets)
        loaded = load_object(targets.get(name, name), folder, fresh=True)
        if not (isinstance(loaded, type) and issubclass(loaded, self.base_class)):
            raise InputError(f"{name} is not a subclass of mttune.{self.base_class.__name__}")
        return cast(type[T], loaded)
