"""Read a YAML locale file, such as those of Rails.

Only PyYAML's parser is used. Its loaders would make `no` false and `1.10` a number, and would hide
repeated keys. Here every scalar is the text that was written, and no tag is ever run.
"""

import re

import yaml

from mttune.corpus.formats.locale_files.messages import MessageTable, Span, Syntax
from mttune.corpus.formats.locale_files.nested_messages import read_nested_messages
from mttune.corpus.formats.locale_files.stated_language import is_language_key
from mttune.corpus.formats.locale_files.tree import Entries, Node, Scalar, TreeBuilder
from mttune.corpus.limits import MAX_ALIASED_CHARACTERS
from mttune.errors import InputError, error_at

# PyYAML has the much faster C parser unless it was built without libyaml.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_MERGE_KEY = "<<"
_NULLS = ("", "~", "null", "Null", "NULL")
# A Ruby symbol, such as `:year`. In Rails it names a part of a date, or another message.
_SYMBOL = re.compile(r":[A-Za-z_][\w.]*|:(['\"])[\w.]+\1", re.ASCII)
# The anchor and the tag that may come before a scalar: `&name !!str `.
_PROPERTIES = re.compile(r"(?:[&!]\S*\s*)*")
_SYNTAX_BY_STYLE = {
    '"': Syntax.YAML_DOUBLE_QUOTED,
    "'": Syntax.YAML_SINGLE_QUOTED,
    "|": Syntax.YAML_BLOCK,
    ">": Syntax.YAML_BLOCK,
}
# What a value costs beside its text, in characters, when an alias repeats it.
_CHARACTERS_PER_VALUE = 100


def read_yaml(text: str, where: str, lang: str | None) -> MessageTable:
    """Return the table of a YAML locale file. `lang` is the language that its path states."""
    parser = _Parser(text, where)
    documents = [node for node in parser.parse() if not isinstance(node, Scalar) or node.text]
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError(f"{where}: expected one YAML document, with a text under each key")
    root = documents[0]

    # Beside the language's key, there may be groups that are there only to be merged into it.
    used = {key: node for key, node in root.items() if not parser.is_anchored(node)}
    if len(used) == 1 and all(map(is_language_key, used)):
        root = used
    return read_nested_messages(root, where, "YAML", lang)


class _Parser:
    """Builds the trees of a YAML file. An alias is the very node that its anchor marks."""

    def __init__(self, text: str, where: str) -> None:
        self._text = text
        self._where = where
        self._builder = TreeBuilder(where)
        self._anchors: dict[str, tuple[Node, int]] = {}  # each one's node, and its size
        self._anchored_ids: set[int] = set()
        # Each open list or mapping: the event that began it, and `_size` at that time.
        self._open: list[tuple[yaml.CollectionStartEvent, int]] = []
        self._size = 0  # of the values so far, in characters, with every alias expanded
        self._aliased_size = 0  # the part of that which aliases add

    def parse(self) -> list[Node]:
        """Return the root of each document. Raise InputError if the file is not valid YAML."""
        if bad := yaml.reader.Reader.NON_PRINTABLE.search(self._text):
            line = self._text.count("\n", 0, bad.start()) + 1
            raise error_at(self._where, line, f"not valid YAML: it has the character {bad[0]!r}")
        try:
            for event in yaml.parse(self._text, Loader=_LOADER):
                self._handle(event)
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        return self._builder.documents

    def is_anchored(self, node: Node) -> bool:
        """Return whether a node has an anchor."""
        return id(node) in self._anchored_ids

    def _syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        """Return PyYAML's error as ours, with the line where any unfinished value began."""
        cause = f"not valid YAML: {error.problem}"
        if error.context and error.context_mark:
            cause += f", {error.context} from line {error.context_mark.line + 1}"
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        return error_at(self._where, line, cause)

    def _handle(self, event: yaml.Event) -> None:
        """Add what one of the parser's events stands for to the tree."""
        assert event.start_mark is not None
        line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            size = _CHARACTERS_PER_VALUE + len(event.value)
            self._size += size
            self._add(self._scalar(event, line), event.anchor, size, line)
        elif isinstance(event, yaml.AliasEvent):
            self._builder.add(self._aliased_node(event.anchor or "", line), line)
        elif isinstance(event, yaml.CollectionStartEvent):
            self._open.append((event, self._size))
            self._size += _CHARACTERS_PER_VALUE
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            self._builder.open(Entries() if is_mapping else [], line)
        elif isinstance(event, yaml.CollectionEndEvent):
            start, size_before = self._open.pop()
            node = self._builder.close()
            if isinstance(node, dict) and _MERGE_KEY in node:
                node = self._merged(node, line)
            self._add(node, start.anchor, self._size - size_before, line)

    def _add(self, node: Node, anchor: str | None, size: int, line: int) -> None:
        """Add a finished node to the tree, and remember it if it has an anchor."""
        if anchor is not None:
            self._anchors[anchor] = (node, size)
            self._anchored_ids.add(id(node))
        self._builder.add(node, line)

    def _scalar(self, event: yaml.ScalarEvent, line: int) -> Scalar:
        """Return a scalar with its span. Null is a blank text, and a symbol is no text."""
        if not event.style and not self._builder.expects_key:
            if event.value in _NULLS:
                return Scalar("", line)
            if _SYMBOL.fullmatch(event.value):
                return Scalar(None, line, literal=event.value)

        syntax = _SYNTAX_BY_STYLE.get(event.style or "", Syntax.YAML_PLAIN)
        if syntax is Syntax.YAML_PLAIN and self._open and self._open[-1][0].flow_style:
            syntax = Syntax.YAML_PLAIN_IN_FLOW
        assert event.start_mark is not None and event.end_mark is not None
        first = next(_PROPERTIES.finditer(self._text, event.start_mark.index)).end()
        return Scalar(event.value, line, Span(first, event.end_mark.index, syntax))

    def _aliased_node(self, anchor: str, line: int) -> Node:
        """Return the node that an alias repeats. Raise InputError if aliases repeat too much."""
        if anchor not in self._anchors:
            raise error_at(self._where, line, f"no finished value has the anchor &{anchor}")
        node, size = self._anchors[anchor]
        self._size += size
        self._aliased_size += size
        if self._aliased_size > MAX_ALIASED_CHARACTERS:
            cause = f"aliases repeat more than the limit of {MAX_ALIASED_CHARACTERS:,} characters"
            raise error_at(self._where, line, cause)
        return node

    def _merged(self, mapping: dict[str, Node], line: int) -> dict[str, Node]:
        """Return a mapping with the entries of those under its `<<`. The first to have a key wins.

        Its own entries win over all of them.
        """
        bases = mapping.pop(_MERGE_KEY)
        merged: dict[str, Node] = {}
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise error_at(self._where, line, "only mappings can be merged with <<")
            for key, node in base.items():
                merged.setdefault(key, node)
        return merged | mapping
