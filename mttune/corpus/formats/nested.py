"""Flatten records, such as JSON objects, into a table with a column for each nested value.

Inner objects and lists give columns with names such as `translation.de` and `refs 2`. Chat messages
and the replies of language models' batch APIs are reduced to their text.

A column's role, which `role_of` infers from its name, is what it holds. ABSENT marks a cell that a
record does not have, as distinct from an empty one. `where` is the input's name, and a line is a
record's line or position in it. Both are for messages.
"""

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

# Pairs of a column's name and a value that is neither an object nor a list.
Leaves: TypeAlias = Iterator[tuple[str, Any]]

_MAX_DEPTH = 10  # levels of nesting that are read; a batch API's reply is six down
# A longer list has an object for each token or span, not for each translation, and is skipped.
_MAX_OBJECTS_IN_LIST = 10
# This many short items without spaces are one segment's tokens, and not several references.
_MIN_TOKENS = 8
# A short word or subword, perhaps after a space: `house` or ` hou`.
_TOKEN = re.compile(r"\s?\S{0,20}")
# The roles, as `role_of` gives them, of columns that hold segments.
_TEXT_ROLES = ("source", "hypothesis", "post-edit", "reference", TRANSLATION)
# A key such as `de` or `pt-BR`, as opposed to a sentence.
_MAP_KEY = re.compile(r"[\w-]{1,40}", re.ASCII)
# The pairs of fields in which chat formats give a message's speaker and its text.
_MESSAGE_FIELDS = (("role", "content"), ("role", "parts"), ("from", "value"))
_USER_SPEAKERS = ("user", "human")
# In the name of a field or the type of a block that holds a model's reasoning, not its answer.
_REASONING = re.compile("reasoning|thinking")
# The types whose `str` is their content.
_PRINTABLE = (str, Number, np.bool_, np.datetime64, date, time, timedelta, UUID, os.PathLike)


def from_records(where: str, records: Iterable[tuple[Line, Any]], kind: str) -> Table:
    """Build a table with a column for each field that any record has.

    `records` are pairs of a line and an object. If they are all strings instead, the table has one
    column, `text`. A field that a record lacks is ABSENT. `kind` is the format's name.
    """
    records = [(line, as_builtin(record)) for line, record in records]
    if records and all(isinstance(record, str | None) for _, record in records):
        return Table(where, ["text"], [(line, [as_cell(text)]) for line, text in records], kind)
    flat_records = []
    names: dict[str, str] = {}  # only its keys matter, in the order in which they first appear
    for line, record in records:
        cells = _record_cells(record, where, line)
        flat_records.append((line, cells))
        names.update(cells)
        if len(names) > MAX_COLUMNS:
            raise error_at(where, line, f"more than the limit of {MAX_COLUMNS:,} fields")

    # If `error` is null in some records and an object in others, keep only `error.code` and so on.
    parents = {name[: dot.start()] for name in names for dot in re.finditer(r"\.", name)}
    for name in parents & names.keys():
        if not any(cells.get(name) for _, cells in flat_records):
            del names[name]
    rows = [(line, [cells.get(name, ABSENT) for name in names]) for line, cells in flat_records]
    return Table(where, list(names), rows, kind)


def _record_cells(record: Any, where: str, line: Line) -> dict[str, str]:
    """Return a record's cells by column name. Values such as audio and images are skipped.

    Raise InputError if a field that is named as text holds anything else, such as a list of tokens.
    """
    if not isinstance(record, Mapping):
        cause = f"expected an object of named values, not {type(record).__name__}"
        raise error_at(where, line, cause)
    # These two fields identify a record of Sockeye's n-best list.
    if isinstance(record.get("translations"), list) and "scores" in record:
        record = _best_of_nbest(record)
    cells = {}
    for key, field in record.items():
        if _is_token_list(field) and is_text_name(str(key)):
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


def _is_token_list(field: Any) -> bool:
    """Return whether a field is a long list of short strings without inner spaces."""
    items = as_builtin(field)
    if not isinstance(items, list | tuple) or len(items) < _MIN_TOKENS:
        return False
    return all(isinstance(item, str) and _TOKEN.fullmatch(item) for item in items)


def _best_of_nbest(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return a record of Sockeye's n-best list with only its first candidate.

    That becomes the field `translation`. All the lists, such as the scores, are dropped.
    """
    best = {key: value for key, value in record.items() if not isinstance(value, list)}
    best["translation"] = next(iter(record["translations"]), "")
    return best


def is_printable(value: Any) -> bool:
    """Return whether a value can be a cell: None, text, a number or a date, but not bytes."""
    return value is None or isinstance(value, _PRINTABLE)


def as_builtin(value: Any) -> Any:
    """Return a value of NumPy, pandas, Arrow or polars as a list, a dictionary or a scalar.

    A set becomes a sorted list. Items are not converted in turn, and a value of an unknown type is
    returned unchanged.
    """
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


def _flatten(name: str, value: Any, depth: int = _MAX_DEPTH) -> Leaves:
    """Yield the name and value of each cell that a field gives, down to `depth` levels.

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
            if not _is_api_metadata(name, value, str(key)):
                yield from _flatten(f"{name}.{key}", inner, depth - 1)
    else:
        yield from _flatten_list(name, [as_builtin(item) for item in value], depth - 1)


def _is_api_metadata(name: str, fields: Mapping[Any, Any], key: str) -> bool:
    """Return whether `key` is a refusal, reasoning, an error message or log-probabilities.

    Such a field must not be taken for a translation. `fields` is its object, which is called
    `name`.
    """
    if "role" in fields:  # a chat message
        return key == "refusal" or _REASONING.match(key) is not None
    if key == "message":
        return name.rpartition(".")[2] in ("error", "status")
    return key.startswith("logprobs")


def _flatten_list(name: str, items: list[Any], depth: int) -> Leaves:
    """Yield the cells that a list gives. A list of several numbers gives none.

    `depth` is the number of further levels to read. Items that are themselves lists of several
    values are skipped, unless the list has only one item.
    """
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
        for position, item in enumerate(items, 1):
            if isinstance(item, list | tuple) and len(item) == 1:
                item = item[0]
            if not isinstance(item, list | tuple | Mapping):
                yield _numbered_name(name, position), item


def _is_map_entry(item: Any) -> bool:
    """Return whether an item is a key and its value, as Arrow and pandas give a map."""
    if not isinstance(item, tuple) or len(item) != 2:
        return False
    return isinstance(item[0], str) and _MAP_KEY.fullmatch(item[0]) is not None


def _numbered_name(name: str, position: int) -> str:
    """Return the column name for an item of a list: `ref` for the first, and then `ref 2`."""
    return name if position == 1 else f"{name} {position}"


def _flatten_objects(name: str, objects: Sequence[Mapping[Any, Any]], depth: int) -> Leaves:
    """Yield the cells of a list of objects: a conversation, a message's blocks, or alternatives."""
    objects = [fields for fields in objects if not _is_reasoning(fields)]
    if is_conversation(objects):
        for speaker, text in _last_exchange(objects).items():
            yield f"{name}.{speaker}", text
        return
    # Chat APIs split a message's text into blocks, which they list under these names.
    if name.rpartition(".")[2] in ("content", "parts"):
        reply = _message_text(objects)
        if reply:
            yield f"{name}.text", reply
            return
    if len(objects) > _MAX_OBJECTS_IN_LIST:
        return
    for position, fields in enumerate(objects, 1):
        # Later objects give only two levels, or lists within lists would multiply the columns.
        object_depth = depth if position == 1 else min(depth, 2)
        for inner_name, value in _flatten(name, fields, object_depth):
            yield _numbered_name(inner_name, position), value


def _is_reasoning(block: Mapping[Any, Any]) -> bool:
    """Return whether a block of a reply holds the model's reasoning, and not its answer."""
    return block.get("thought") is True or _REASONING.search(str(block.get("type"))) is not None


def _message_text(content: Any) -> str | None:
    """Return the text of a message's `content`, a string or a list of blocks, or else None."""
    content = as_builtin(content)
    if not isinstance(content, list | tuple):
        return content if isinstance(content, str) else None
    blocks = [block for block in content if isinstance(block, Mapping) and not _is_reasoning(block)]
    texts = [block["text"] for block in blocks if isinstance(block.get("text"), str)]
    return "".join(texts) if texts else None


def _speaker_and_text(message: Any) -> tuple[str, str | None] | None:
    """Return the speaker and the text of a chat message, or None for any other value.

    The text is None if the message has none.
    """
    if isinstance(message, Mapping):
        for speaker_field, text_field in _MESSAGE_FIELDS:
            if isinstance(message.get(speaker_field), str) and text_field in message:
                return message[speaker_field], _message_text(message[text_field])
    return None


def is_conversation(items: Sequence[Any]) -> bool:
    """Return whether a list holds chat messages and nothing else."""
    return bool(items) and all(map(_speaker_and_text, items))


def _last_exchange(messages: Sequence[Mapping[Any, Any]]) -> dict[str, str]:
    """Return the last request and its answer, by speaker. Earlier turns are few-shot examples."""
    texts: dict[str, str] = {}
    for speaker, text in filter(None, map(_speaker_and_text, messages)):
        if speaker in _USER_SPEAKERS:
            texts = {}
        if text is not None:
            texts[speaker] = text
    return texts
