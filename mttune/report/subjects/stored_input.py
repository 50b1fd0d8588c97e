"""A file or a folder that was given to `mttune report`, before its kind is known."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from mttune.corpus.text import read_text
from mttune.errors import InputError, error_at

_Record = TypeVar("_Record")

_SQLITE_HEADER = b"SQLite format 3\0"


@dataclass(frozen=True)
class StoredInput:
    """An existing path. Its content is read once, however many kinds of subject ask about it."""

    path: Path

    @property
    def is_database(self) -> bool:
        """Whether it is an SQLite file."""
        if not self.path.is_file():  # to read from a pipe would use its content up
            return False
        try:
            with self.path.open("rb") as stream:
                return stream.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
        except OSError as error:
            raise InputError(f"{self.path}: cannot read: {error.strerror}") from error

    @cached_property
    def json_object(self) -> dict[str, Any]:
        """The JSON object in the file, or {} if it holds anything else.

        Raise InputError for a file that is named .json or starts like an object, but is invalid.
        """
        if self.path.is_dir() or self.is_database:
            return {}
        is_named_json = self.path.suffix.lower() == ".json"
        try:
            text = read_text(self.path)
        except InputError as error:
            if not is_named_json:
                return {}
            # Cut the advice about --encoding, which `report` does not have.
            raise InputError(str(error).partition(", or name its encoding")[0]) from None
        if not is_named_json and not text.lstrip().startswith("{"):
            return {}
        return self._parse_object(text)

    def _parse_object(self, text: str) -> dict[str, Any]:
        """Return the object in some JSON, or {} for another value. Raise InputError if invalid."""
        if not text.strip():
            raise InputError(f"{self.path} is empty; did the command that wrote it fail?")
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            raise error_at(self.path, error.lineno, f"not valid JSON: {error.msg}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path}: not valid JSON: {error}") from None
        return content if isinstance(content, dict) else {}


def validated(record_type: type[_Record], content: Mapping[str, Any], where: object) -> _Record:
    """Return stored data as a dataclass, ignoring other keys. Raise InputError if it does not fit.

    `where` names the file that held the data.
    """
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(record_type).validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{where}: damaged at {key} ({first['msg']}); rerun the command that wrote it"
        ) from None
