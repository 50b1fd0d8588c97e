"""Interpreting the text arguments of public functions: paths, lists, Series and data frames.

A path may end in `#PART`, which picks a column or a sheet. "Tabular" text is a table in memory,
such as a data frame or a list of dictionaries. `is_file` is true of any string or path, whether or
not the file exists, since a bare string is never taken as a segment.
"""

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

NO_DOCUMENTS = "none"  # the value of --docs that ignores a file's own document ids


def is_pandas(text: Any) -> bool:
    """Return whether `text` is a pandas Series or data frame, without the slow import of pandas."""
    return hasattr(text, "notna")


def is_no_documents(docs: Any) -> bool:
    """Return whether `docs` is the word `none`, and no file has that name."""
    return is_file(docs) and Path(docs).name == NO_DOCUMENTS and not Path(docs).exists()


def reference_sets(references: Any) -> list[Any]:
    """Return the `references` argument as a list with one item for each set of references.

    A file, a table or a flat list of strings is a single set. In a flat list, None or NaN stands
    for a missing reference.
    """
    if references is None:
        return []
    if is_file(references) or is_tabular(references) or is_pandas(references):
        return [references]
    items = list(references)
    if items and all(isinstance(item, str | float | None) for item in items):
        return [items]
    return items


def named_outputs(outputs: Any, unnamed: str = "system") -> dict[str, Any]:
    """Return an `Outputs` argument as a dictionary from system name to output.

    A file is named by its base name, and a Series by its own name. Other text in memory gets the
    name `unnamed`.
    """
    if isinstance(outputs, Mapping):
        if not outputs:
            raise InputError("give at least one system's output")
        return dict(outputs)
    if is_tabular(outputs):
        return {unnamed: outputs}
    if is_pandas(outputs):
        return {str(outputs.name or unnamed): outputs}

    items = [outputs] if is_file(outputs) else list(outputs)
    # In a list, only Path objects count as files. Strings are the segments of one output.
    are_several = items and all(isinstance(item, os.PathLike) or is_pandas(item) for item in items)
    if is_file(outputs) or are_several:
        return dict(zip(_distinct_names(items), items, strict=True))
    return {unnamed: items}


def _distinct_names(outputs: list[Any]) -> list[str]:
    """Return a different name for each file or Series.

    If the short names clash, files are named by their paths. A name that still repeats gets its
    position appended, as in `system#2`.
    """
    names = list(map(_short_name, outputs))
    if len(set(names)) < len(names):
        names = [
            os.fspath(output) if is_file(output) else _short_name(output) for output in outputs
        ]
    return [
        f"{name}#{index + 1}" if name in names[:index] else name for index, name in enumerate(names)
    ]


def _short_name(output: Any) -> str:
    """Return a file's base name with any #PART, or the name of a Series."""
    if not is_file(output):
        return str(getattr(output, "name", None) or "system")
    path, part = split_part(output)
    name = "stdin" if path == STDIN else Path(path).absolute().name
    return f"{name}#{part}" if part else name
