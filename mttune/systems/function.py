"""The `python` system: a function of the user's."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mttune.errors import InputError
from mttune.params import Values, param
from mttune.support.plugins import call_object, load_object, source_files
from mttune.systems.base import System


@dataclass(frozen=True)
class Function(System):
    """Calls `function(sources, **parameters)`, which returns one string for each source."""

    name = "python"
    accepts_any_parameter = True

    function: str = param("", "module:function", structural=True)
    directory: str = param(".", "where the module may be", kind=Path, structural=True, signed=False)

    def check(self, values: Values) -> None:
        try:
            inspect.signature(load_object(self.function, Path(self.directory), fresh=True)).bind([], **values)
        except TypeError as error:
            raise InputError(f"{self.function} cannot be called with the sources and [params]: {error}") from None

    def code_files(self) -> list[Path]:
        return source_files(load_object(self.function, Path(self.directory)))

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        return call_object(self.function, Path(self.directory), list(sources), **values)
