"""Records as a flat table, with a column for each value in their objects, lists and messages."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, time, timedelta
from numbers import Number
from typing import Any, TypeAlias
from uuid import UUID

import numpy as np

from mttune.corpus.formats.column_names import TRANSLATION, role_of
from mttune.corpus.formats.table import ABSENT, Line, Table, as_cell
from mttune.corpus.limits import MAX_COLUMNS
from mttune.errors import error_at

# A cell's name, and a value that is neither an object nor a list.
Leaves: TypeAlias = Iterator[tuple[str, Any]]

_DEEPEST = 10  # levels of nesting that are read; a batch API's reply is six down
_MOST_OBJECTS = 10  # a longer list has an object for each token or span, not for each translation
# This many short items without spaces are one segment's tokens, and not several references.
_FEWEST_TOKENS = 8
_TOKEN = re.compile(r"\s?\S{0,20}")
_TEXT_ROLES = ("source", "hypothesis", "post-edit", "reference", TRANSLATION)
_MAP_KEY = re.compile(r"[\w-]{1,40}", re.ASCII)
# The fields of a chat message that say who speaks and what is said.
_SPEAKER_AND_TEXT = (("role", "content"), ("role", "parts"), ("from", "value"))
_ASKERS = ("user", "human")
_REASONING = re.compile("reasoning|thinking")
_PRINTABLE = (str, Number, np.bool_, np.datetime64, date, time, timedelta, UUID, os.PathLike)


def from_records(where: str, records: Iterable[tuple[Line, Any]], kind: str) -> Table:
    """Build a table with a column for each field that any record has."""
    records = [(line, as_builtin(record)) for line, record in records]
    if records and all(isinstance(record, str | None) for _, record in records):
        return Table(where, ["text"], [(line, [as_cell(text)]) for line, text in records], kind)
    flat_records = []
    names: dict[str, str] = {}  # only its keys matter, in the order in which they first appear
    for line, record in records:
        cells = _cells_of(record, where, line)
        flat_records.append((line, cells))
        names.update(cells)
        if len(names) > MAX_COLUMNS:
            raise error_at(where, line, f"more than the limit of {MAX_COLUMNS:,} fields")

    # A null in place of an object is no column beside that object's fields.
    objects = {name[: dot.start()] for name in names for dot in re.finditer(r"\.", name)}
    for name in objects & names.keys():
        if not any(cells.get(name) for _, cells in flat_records):
            del names[name]
    rows = [(line, [cells.get(name, ABSENT) for name in names]) for line, cells in flat_records]
    return Table(where, list(names), rows, kind)


def _cells_of(record: Any, where: str, line: Line) -> dict[str, str]:
    """Return a record's cells by name. Values such as sound and images are passed over."""
    if not isinstance(record, Mapping):
        cause = f"expected an object of named values, not {type(record).__name__}"
        raise error_at(where, line, cause)
    if isinstance(record.get("translations"), list) and "scores" in record:
        record = _best_of_nbest(record)
    cells = {}
    for key, field in record.items():
        if _are_tokens(field) and is_text_name(str(key)):
            raise error_at(where, line, f"{key!r} is a list of tokens; join them into text")
        for name, value in _flatten(str(key), field):
            if is_printable(value):
                cells[name] = as_cell(value)
            elif is_text_name(name):
                raise error_at(where, line, f"{name!r} holds {type(value).__name__}, not text")
    return cells


def is_text_name(name: str) -> bool:
    """Return whether a column's name says that it holds segments."""
    return role_of(name) in _TEXT_ROLES


def _are_tokens(field: Any) -> bool:
    items = as_builtin(field)
    if not isinstance(items, list | tuple) or len(items) < _FEWEST_TOKENS:
        return False
    return all(isinstance(item, str) and _TOKEN.fullmatch(item) for item in items)


def _best_of_nbest(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return a record of Sockeye's n-best list with only its first candidate."""
    best = {key: value for key, value in record.items() if not isinstance(value, list)}
    best["translation"] = next(iter(record["translations"]), "")
    return best


def is_printable(value: Any) -> bool:
    """Return whether `str(value)` is the value's content, as it is not for bytes or an image."""
    return value is None or isinstance(value, _PRINTABLE)


def as_builtin(value: Any) -> Any:
    """Return a value of NumPy, pandas, Arrow or polars as a list, a dictionary or a scalar."""
    if is_printable(value) or isinstance(value, list | tuple | Mapping):
        return value
    if type(value).__name__ == "NAType":  # by name, so that pandas need not be imported
        return None
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    for method in ("as_py", "to_pylist", "tolist", "to_list"):
        if hasattr(value, method):
            return getattr(value, method)()
    return value


def _flatten(name: str, value: Any, depth: int = _DEEPEST) -> Leaves:
    """Yield the cells that a field gives.

    An inner object gives `translation.de`. A list gives `ref`, `ref 2`, and a list of objects
    `choices.text`, `choices.text 2`. A conversation gives `messages.user` and `messages.assistant`.
    """
    value = as_builtin(value)
    if not isinstance(value, list | tuple | Mapping):
        yield name, value
    elif depth == 0:
        return
    elif isinstance(value, Mapping):
        for key, inner in value.items():
            if not _is_aside(name, value, str(key)):
                yield from _flatten(f"{name}.{key}", inner, depth - 1)
    else:
        yield from _flatten_list(name, [as_builtin(item) for item in value], depth - 1)


def _is_aside(name: str, fields: Mapping[Any, Any], key: str) -> bool:
    """Return whether a field is what an API says beside its reply, or in place of one."""
    if "role" in fields:
        return key == "refusal" or _REASONING.match(key) is not None
    if key == "message":
        return name.rpartition(".")[2] in ("error", "status")
    return key.startswith("logprobs")


def _flatten_list(name: str, items: list[Any], depth: int) -> Leaves:
    present = [item for item in items if item is not None]
    if not present:
        return
    if all(map(_is_map_entry, items)):
        yield from _flatten(name, dict(items), depth)
    elif all(isinstance(item, Mapping) for item in present):
        yield from _flatten_objects(name, present, depth)
    elif len(items) == 1:
        yield from _flatten(name, items[0], depth)
    elif not isinstance(present[0], Number):  # such as a score for each token
        for place, item in enumerate(items, 1):
            if isinstance(item, list | tuple) and len(item) == 1:
                item = item[0]
            if not isinstance(item, list | tuple | Mapping):
                yield _numbered(name, place), item


def _is_map_entry(item: Any) -> bool:
    """Return whether an item is a key and its value, as Arrow and pandas give a map."""
    if not isinstance(item, tuple) or len(item) != 2:
        return False
    return isinstance(item[0], str) and _MAP_KEY.fullmatch(item[0]) is not None


def _numbered(name: str, place: int) -> str:
    return name if place == 1 else f"{name} {place}"


def _flatten_objects(name: str, objects: Sequence[Mapping[Any, Any]], depth: int) -> Leaves:
    objects = [fields for fields in objects if not _is_reasoning(fields)]
    if is_conversation(objects):
        for speaker, text in _last_exchange(objects).items():
            yield f"{name}.{speaker}", text
    elif name.rpartition(".")[2] in ("content", "parts") and (reply := _joined_blocks(objects)):
        yield f"{name}.text", reply
    elif len(objects) <= _MOST_OBJECTS:
        for place, fields in enumerate(objects, 1):
            # Later objects give only their nearest fields, or lists within lists would multiply.
            for inner_name, value in _flatten(name, fields, depth if place == 1 else min(depth, 2)):
                yield _numbered(inner_name, place), value


def _is_reasoning(block: Mapping[Any, Any]) -> bool:
    return block.get("thought") is True or _REASONING.search(str(block.get("type"))) is not None


def _joined_blocks(content: Any) -> str | None:
    """Return the text of a message, which may come in several blocks, or None if it has none."""
    content = as_builtin(content)
    if not isinstance(content, list | tuple):
        return content if isinstance(content, str) else None
    blocks = [block for block in content if isinstance(block, Mapping) and not _is_reasoning(block)]
    texts = [block["text"] for block in blocks if isinstance(block.get("text"), str)]
    return "".join(texts) if texts else None


def _turn(message: Any) -> tuple[str, str | None] | None:
    """Return the speaker and the text of a chat message, or None for any other value."""
    if isinstance(message, Mapping):
        for speaker, text in _SPEAKER_AND_TEXT:
            if isinstance(message.get(speaker), str) and text in message:
                return message[speaker], _joined_blocks(message[text])
    return None


def is_conversation(items: Sequence[Any]) -> bool:
    """Return whether a list holds chat messages and nothing else."""
    return bool(items) and all(map(_turn, items))


def _last_exchange(messages: Sequence[Mapping[Any, Any]]) -> dict[str, str]:
    """Return the last request and its answer, by speaker. Earlier turns are a prompt's examples."""
    texts: dict[str, str] = {}
    for speaker, text in filter(None, map(_turn, messages)):
        if speaker in _ASKERS:
            texts = {}
        if text is not None:
            texts[speaker] = text
    return texts
