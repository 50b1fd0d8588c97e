"""The `python` system, which translates by calling a Python function of the user's.

The function is either named in the config as `module:function`, or passed as an object to the
Python API. A method's `values` has the parameters to try, by name.
"""

import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mttune.errors import InputError
from mttune.params import Values, param
from mttune.support.files import text_digest
from mttune.support.plugins import (
    call_user_function,
    function_digest,
    load_object,
    source_files,
    texts_held_by,
)
from mttune.systems.base import System


@dataclass(frozen=True)
class Function(System):
    """A system that calls `function(sources, **parameters)` for one string for each source."""

    name = "python"
    accepts_any_parameter = True

    function: str = param("", "module:function", structural=True)
    directory: str = param(".", "where the module may be", kind=Path, structural=True, signed=False)
    # The function object, if it was passed to the Python API. `function` is then only its name.
    function_object: Callable[..., Any] | None = field(default=None, kw_only=True)

    def _load_function(self, fresh: bool = False) -> Any:
        """Return the user's function. With `fresh`, reimport its module if that was edited."""
        return self.function_object or load_object(self.function, Path(self.directory), fresh=fresh)

    def default_arguments(self) -> Values:
        """Return the function's default for each argument that has text or a number as one."""
        arguments = inspect.signature(self._load_function(fresh=True)).parameters
        return {
            name: argument.default
            for name, argument in arguments.items()
            if isinstance(argument.default, str | int | float)
        }

    def check(self, values: Values) -> None:
        """Raise `InputError` if the function's signature does not accept these parameters."""
        try:
            signature = inspect.signature(self._load_function(fresh=True))
            signature.bind([], **values)
        except TypeError as error:
            raise InputError(
                f"{self.function} cannot be called with the sources and [params]: {error}"
            ) from None

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """Call the function on the sources, with `values` as keyword arguments.

        Raise `SystemFailure` if the function raises, or does not return a list.
        """
        return call_user_function(self._load_function(), self.function, list(sources), **values)

    @property
    def implementation(self) -> object:
        """The function object, whose file is hashed to detect edits; None if it is only named."""
        return self.function_object

    def code_files(self) -> list[Path]:
        """Return the file that defines a named function; none for a function object.

        It is hashed, so that an edit to the function is noticed.
        """
        return [] if self.function_object else source_files(self._load_function())

    def file_names(self, values: Values) -> list[str]:
        """Return the strings that are existing paths, and so may be files that the function reads.

        They come from `values`, and from the function's defaults, closure and globals.
        """
        texts = [value for value in values.values() if isinstance(value, str)]
        texts += texts_held_by(self._load_function())
        # A word of a prompt may happen to be a folder's name, so only whole strings count.
        near_config = [text for text in texts if _exists(Path(self.directory, text))]
        # The function itself runs in the current folder, which need not be the config's.
        near_cwd = [text for text in texts if text not in near_config and _exists(text)]
        return near_config + [str(Path(text).absolute()) for text in near_cwd]

    def fingerprint(self) -> str:
        """Return a hash of a function object's name and bytecode, or else of the settings.

        Cached translations are tied to the system by this hash.
        """
        if self.function_object:
            return text_digest([self.function, function_digest(self.function_object)])
        return super().fingerprint()


def _exists(path: Path | str) -> bool:
    """Return whether a path exists. Unlike `Path.exists`, accept text too long to be a path."""
    return os.path.exists(path)  # noqa: PTH110
