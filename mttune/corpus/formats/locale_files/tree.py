"""The tree of a JSON or YAML document, in which each value knows its place in the file."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from mttune.corpus.formats.locale_files.messages import Span, duplicate_key_error
from mttune.corpus.limits import MAX_MESSAGE_DEPTH
from mttune.errors import error_at


class Scalar(NamedTuple):
    """A value that holds no others."""

    text: str | None  # "" for null, and None for what is not text, such as a number in JSON
    line: int
    span: Span | None = None
    literal: str = ""  # how a value that is not text is written, such as `false`


Node: TypeAlias = Scalar | list["Node"] | dict[str, "Node"]


class Entries(dict[str, Node]):
    """A mapping that knows the line of each of its keys."""

    __slots__ = ("lines",)

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


@dataclass
class _OpenNode:
    """A list or a mapping whose end has not been reached."""

    node: list[Node] | Entries
    key: str | None = None  # the key whose value comes next
    key_line: int = 0


class TreeBuilder:
    """Builds a tree from a parser's events. In a mapping, keys and values are added in turn."""

    def __init__(self, where: str) -> None:
        self._where = where
        self.documents: list[Node] = []
        self._open = [_OpenNode(self.documents)]

    @property
    def expects_key(self) -> bool:
        """Whether the next thing to be added is a key of a mapping."""
        parent = self._open[-1]
        return isinstance(parent.node, dict) and parent.key is None

    def open(self, node: list[Node] | Entries, line: int) -> None:
        """Start an empty list or mapping. Raise InputError if it is nested too deeply."""
        if len(self._open) > MAX_MESSAGE_DEPTH:
            cause = f"values are nested more than {MAX_MESSAGE_DEPTH} deep"
            raise error_at(self._where, line, cause)
        self._open.append(_OpenNode(node))

    def close(self) -> list[Node] | dict[str, Node]:
        """End the innermost list or mapping, and return it. The caller then `add`s it."""
        return self._open.pop().node

    def add(self, node: Node, line: int) -> None:
        """Add an item, a key or a value. Raise InputError if a key repeats with another value."""
        parent = self._open[-1]
        if isinstance(parent.node, list):
            parent.node.append(node)
        elif parent.key is None:
            if not isinstance(node, Scalar) or node.text is None:
                raise error_at(self._where, line, "a key must be text; put its value in quotes")
            parent.key = node.text
            parent.key_line = line
        else:
            key = parent.key
            if key in parent.node and not _are_same_text(parent.node[key], node):
                raise duplicate_key_error(self._where, key, parent.key_line, parent.node.lines[key])
            parent.node[key] = node
            parent.node.lines[key] = parent.key_line
            parent.key = None


def _are_same_text(first: Node, second: Node) -> bool:
    return isinstance(first, Scalar) and isinstance(second, Scalar) and first.text == second.text


def text_at(node: Node | None, *path: str) -> str | None:
    """Return the text that these keys lead to, or None if they lead to no text."""
    for key in path:
        node = node.get(key) if isinstance(node, dict) else None
    return node.text if isinstance(node, Scalar) else None


def mapping_at(node: Node | None, *path: str) -> dict[str, Node]:
    """Return the mapping that these keys lead to, or an empty one if they lead to none."""
    for key in path:
        node = node.get(key) if isinstance(node, dict) else None
    return node if isinstance(node, dict) else {}
