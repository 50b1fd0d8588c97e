"""A locale file's messages, and the table that is made of them.

ABSENT marks a cell that the file does not have. The role TRANSLATION is for text that may be either
a machine's or a person's. A file that has only such a column may also be given as the source.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.status import SegmentStatus
from mttune.corpus.formats.table import Rows, Table, as_cell
from mttune.corpus.message_keys import KEY_COLUMN
from mttune.corpus.text import normalised
from mttune.errors import InputError, error_at


class Syntax(Enum):
    """How a text is quoted and escaped in its file."""

    JSON = auto()
    PROPERTIES = auto()
    APPLE = auto()
    YAML_DOUBLE_QUOTED = auto()
    YAML_SINGLE_QUOTED = auto()
    YAML_BLOCK = auto()
    YAML_PLAIN = auto()
    YAML_PLAIN_IN_FLOW = auto()  # inside `[...]` or `{...}`, where a comma would end it


class Span(NamedTuple):
    """Where a value is written, with any quotes, in a file's text after its byte-order mark."""

    first: int
    stop: int
    syntax: Syntax


class Message(NamedTuple):
    """One text of a locale file. Each plural form and each item of an array is one."""

    key: str
    text: str  # unescaped
    line: int
    span: Span | None = None  # for writing changes back


@dataclass(frozen=True, eq=False, kw_only=True)
class MessageTable(Table):
    """The table of a locale file, with a row for each message."""

    messages: Sequence[Message]

    @property
    def message_keys(self) -> list[str]:
        """Each row's key. Unlike a cell, it keeps its outer spaces and its line breaks."""
        return [message.key for message in self.messages]


def message_table(
    where: str,
    kind: str,
    messages: Iterable[Message],
    lang: str | None = None,
    *,
    sources: Sequence[str] | None = None,
    source_lang: str | None = None,
    statuses: Sequence[SegmentStatus] = (),
) -> MessageTable:
    """Build the table of a locale file. `kind` is the format's name.

    `sources` and `statuses` are for a format that has them. They have an item for each message,
    and the keys must then all differ. Raise InputError if one key has two different texts.
    """
    distinct = _distinct_messages(messages, where)
    if not distinct:
        raise InputError(f"{where} has no messages to translate")

    header = [KEY_COLUMN, "value"]
    roles = {"segment": [0], TRANSLATION: [1]}
    rows: Rows = [(message.line, [message.key, message.text]) for message in distinct]
    if sources is not None:
        roles["source"] = [len(header)]
        header.append("source")
        for (_, cells), source in zip(rows, sources, strict=True):
            cells.append(as_cell(source))
    return MessageTable(
        where,
        header,
        rows,
        format=kind,
        roles=roles,
        lang=lang,
        source_lang=source_lang,
        statuses=statuses,
        messages=distinct,
    )


def clean_key(key: str) -> str:
    """Return a key in the form in which it is compared: valid Unicode, in NFC."""
    return normalised(as_cell(key))


def duplicate_key_error(where: str, key: str, line: int, first_line: int) -> InputError:
    """Return the error for a key that was given another value on an earlier line."""
    cause = f"the key {key!r} is also on line {first_line}, with another value; remove one of them"
    return error_at(where, line, cause)


def _distinct_messages(messages: Iterable[Message], where: str) -> list[Message]:
    """Return the messages as valid Unicode, with one for each key.

    Of exact repeats, the last is kept, since that is the one that programs use.
    """
    by_key: dict[str, Message] = {}
    for message in messages:
        key = clean_key(message.key)
        text = as_cell(message.text)
        earlier = by_key.get(key)
        if earlier is not None and earlier.text != text:
            raise duplicate_key_error(where, key, message.line, earlier.line)
        by_key[key] = Message(key, text, message.line, message.span)
    return list(by_key.values())
