"""The gate's cache: what it has worked out about earlier versions, so that it need not do so again.

`History.add` fills the cache and stores it. `History.check` only reads it, and works out whatever
is missing. An entry's key is a hash of everything that its value depends on, so no entry can be out
of date.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from mttune.support.files import file_digest, text_digest

T = TypeVar("T")


class GateCache:
    """Values by their inputs. A value must consist of JSON's types, so it has no tuples."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self._stored = stored
        # The entries that were asked for. Only these are worth storing again.
        self.used: dict[str, Any] = {}

    def has(self, inputs: Sequence[object]) -> bool:
        """Return whether the value for these inputs is known."""
        key = _key(inputs)
        return key in self.used or key in self._stored

    def get(self, inputs: Sequence[object], compute: Callable[[], T]) -> T:
        """Return the value for these inputs, calling `compute` only if it is not known."""
        key = _key(inputs)
        if key not in self.used:
            self.used[key] = self._stored[key] if key in self._stored else compute()
        value: T = self.used[key]
        return value


def _key(inputs: Sequence[object]) -> str:
    return text_digest([_code_digest(), json.dumps(inputs)])


@cache
def _code_digest() -> str:
    """Return a hash of mttune's own code, since an upgrade may change a test or a QA check.

    The release's number would miss a change between two installs from git.
    """
    package_folder = Path(__file__).parents[2]
    return text_digest(map(file_digest, sorted(package_folder.rglob("*.py"))))
