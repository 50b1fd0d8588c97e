"""The forms in which a caller gives text: one file or several, lists, Series and data frames."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from mttune.corpus.formats.records import is_tabular
from mttune.corpus.testset import Text, is_file
from mttune.corpus.text import STDIN
from mttune.errors import InputError
from mttune.support.files import split_part

# One text, several files, or texts by system name.
Outputs: TypeAlias = Text | Sequence[os.PathLike[str]] | Mapping[str, Text]

NO_DOCUMENTS = "none"


def is_pandas(text: Any) -> bool:
    """Whether it is a Series or a data frame. Importing pandas to ask would take a second."""
    return hasattr(text, "notna")


def is_no_documents(docs: Any) -> bool:
    """Whether `--docs none` was given, and no file has that name."""
    return is_file(docs) and Path(docs).name == NO_DOCUMENTS and not Path(docs).exists()


def reference_sets(references: Any) -> list[Any]:
    """Return one text for each set of references. A list of strings is a single set."""
    if references is None:
        return []
    if is_file(references) or is_tabular(references) or is_pandas(references):
        return [references]
    items = list(references)
    if items and all(isinstance(item, str | float | None) for item in items):
        return [items]
    return items


def named_outputs(outputs: Any, unnamed: str = "system") -> dict[str, Any]:
    """Return `Outputs` by system name. A file is named by its base name, or by its path where names clash."""
    if isinstance(outputs, Mapping):
        if not outputs:
            raise InputError("give at least one system's output")
        return dict(outputs)
    if is_tabular(outputs):
        return {unnamed: outputs}
    if is_pandas(outputs):
        return {str(outputs.name or unnamed): outputs}

    items = [outputs] if is_file(outputs) else list(outputs)
    are_several = items and all(isinstance(item, os.PathLike) or is_pandas(item) for item in items)
    if is_file(outputs) or are_several:
        return dict(zip(_distinct_names(items), items, strict=True))
    return {unnamed: items}


def _distinct_names(items: list[Any]) -> list[str]:
    names = list(map(_short_name, items))
    if len(set(names)) < len(names):
        names = [os.fspath(item) if is_file(item) else _short_name(item) for item in items]
    return [
        f"{name}#{index + 1}" if name in names[:index] else name for index, name in enumerate(names)
    ]


def _short_name(item: Any) -> str:
    if not is_file(item):
        return str(getattr(item, "name", None) or "system")
    path, part = split_part(item)
    name = "stdin" if path == STDIN else Path(path).absolute().name
    return f"{name}#{part}" if part else name
