"""Read a JSON locale file: flat or nested, ARB, or with an object around each message."""

import json
import re
from collections.abc import Mapping

from mttune.corpus.formats.locale_files.messages import MessageTable, Span, Syntax
from mttune.corpus.formats.locale_files.nested_messages import read_nested_messages
from mttune.corpus.formats.locale_files.tree import (
    Entries,
    Node,
    Scalar,
    TreeBuilder,
    mapping_at,
    text_at,
)
from mttune.corpus.languages import known_language

# In valid JSON: a string, a bracket, a line end, or a literal such as `1.5` or `null`.
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[\[\]{}]|\r\n?|\n|[^\s"\[\]{},:]+')
# The field that holds the text in FormatJS, in Chrome's extensions and in Transifex.
_TEXT_FIELDS = ("defaultMessage", "message", "string")
# What those formats keep beside the text.
_NOTE_FIELDS = frozenset(
    {"id", "description", "placeholders", "meaning", "comment", "context", "developer_comment"}
    | {"character_limit", "file", "start", "end", "line", "col"}
)
_FILE_METADATA = ("$schema", "@metadata")  # of JSON Schema and of MediaWiki


def parse_json_tree(text: str, where: str) -> dict[str, Node]:
    """Return the tree of an object that is known to be valid JSON.

    The `json` module does not tell where a value was, nor that a key was repeated.
    """
    builder = TreeBuilder(where)
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == '"':
            value = json.loads(token) if "\\" in token else token[1:-1]
            span = Span(match.start(), match.end(), Syntax.JSON)
            builder.add(Scalar(value, line, span), line)
        elif token[0] in "\r\n":
            line += 1
        elif token == "{":
            builder.open(Entries(), line)
        elif token == "[":
            builder.open([], line)
        elif token in ("}", "]"):
            builder.add(builder.close(), line)
        elif token == "null":
            builder.add(Scalar("", line), line)
        else:
            builder.add(Scalar(None, line, literal=token), line)
    return mapping_at(builder.documents[0])


def read_json_messages(root: dict[str, Node], where: str, lang: str | None) -> MessageTable:
    """Return the table of a JSON locale file other than ARB. `lang` is what its path states."""
    entries = {key: node for key, node in root.items() if key not in _FILE_METADATA}
    texts = {key: _wrapped_text(node) for key, node in entries.items()}
    wrapped = {key: text for key, text in texts.items() if text is not None}
    # In a nested file, `message` and `description` may be two messages of one dialog.
    if 2 * len(wrapped) > len(entries):
        entries.update(wrapped)
    return read_nested_messages(entries, where, "JSON messages", lang)


def is_arb(document: Mapping[str, object]) -> bool:
    """Return whether a JSON object states its `@@locale`, or has a note `@key` on some `key`."""
    if "@@locale" in document:
        return True
    return any(isinstance(document.get(f"@{key}"), dict) for key in document)


def read_arb(root: dict[str, Node], where: str, lang: str | None) -> MessageTable:
    """Return the table of an ARB file, in which every key that starts with `@` is a note."""
    declared = text_at(root, "@@locale")
    if known_language(declared):
        lang = declared
    entries = {key: node for key, node in root.items() if not key.startswith("@")}
    return read_nested_messages(entries, where, "ARB", lang)


def _wrapped_text(node: Node) -> Node | None:
    """Return the text of an object like `{"message": ..., "description": ...}`, or else None."""
    if not isinstance(node, dict):
        return None
    fields = [field for field in node if field not in _NOTE_FIELDS]
    if len(fields) == 1 and fields[0] in _TEXT_FIELDS:
        return node[fields[0]]
    return None
