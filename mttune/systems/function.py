"""The `python` system: a function of the user's."""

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
    call_function,
    function_digest,
    load_object,
    source_files,
    texts_held_by,
)
from mttune.systems.base import System


@dataclass(frozen=True)
class Function(System):
    """Calls `function(sources, **parameters)`, which returns one string for each source."""

    name = "python"
    accepts_any_parameter = True

    function: str = param("", "module:function", structural=True)
    directory: str = param(".", "where the module may be", kind=Path, structural=True, signed=False)
    given: Callable[..., Any] | None = field(
        default=None, kw_only=True
    )  # the function itself, from Python

    def _loaded(self, fresh: bool = False) -> Any:
        return self.given or load_object(self.function, Path(self.directory), fresh=fresh)

    def check(self, values: Values) -> None:
        try:
            inspect.signature(self._loaded(fresh=True)).bind([], **values)
        except TypeError as error:
            raise InputError(
                f"{self.function} cannot be called with the sources and [params]: {error}"
            ) from None

    @property
    def defined_by(self) -> object:
        return self.given

    def code_files(self) -> list[Path]:
        return [] if self.given else source_files(self._loaded())

    def file_names(self, values: Values) -> list[str]:
        texts = [value for value in values.values() if isinstance(value, str)] + texts_held_by(
            self._loaded()
        )
        # A word of a prompt may happen to be a folder's name, so only whole texts count.
        beside = [text for text in texts if os.path.exists(Path(self.directory, text))]  # noqa: PTH110
        # The function itself runs in the current folder, which need not be the config's.
        elsewhere = [text for text in texts if text not in beside and os.path.exists(text)]  # noqa: PTH110
        return [*beside, *(str(Path(text).absolute()) for text in elsewhere)]

    def fingerprint(self) -> str:
        return (
            text_digest([self.function, function_digest(self.given)])
            if self.given
            else super().fingerprint()
        )

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        return call_function(self._loaded(), self.function, list(sources), **values)
