"""Turn the tree of a JSON or YAML locale file into messages, each under the path that leads to it.

`{"menu": {"open": ...}}` gives the key `menu.open`, and an array gives `days[0]`. Plural forms give
`files[one]`, whether they are nested, as in Rails, or end a key, as in i18next's `files_one`.
"""

from collections.abc import Iterator, Mapping

from mttune.corpus.formats.locale_files.messages import Message, MessageTable, message_table
from mttune.corpus.formats.locale_files.stated_language import is_language_key
from mttune.corpus.formats.locale_files.tree import Node, Scalar
from mttune.corpus.languages import known_language
from mttune.corpus.limits import MAX_KEY_PREFIX_CHARACTERS, MAX_MESSAGE_DEPTH
from mttune.corpus.message_keys import OTHER, PLURAL_FORMS, list_keys, plural_key
from mttune.errors import InputError
from mttune.support.messages import join_words, notice, pluralise, shorten_names

# Keys are plural forms only if one of these is among them. `step_one` and `step_two` are not.
_SURE_FORMS = frozenset({"few", "many", OTHER})
_MAX_LANGUAGES_LISTED = 10  # in an error


def read_nested_messages(
    root: dict[str, Node], where: str, kind: str, lang: str | None
) -> MessageTable:
    """Return the table of all the texts in a tree, with a notice of any values that are not text.

    A single root key that is a language is not part of the keys, and overrules `lang`.
    """
    are_languages = all(
        isinstance(node, dict) and is_language_key(key) for key, node in root.items()
    )
    if are_languages and len(root) == 1:
        [(tag, node)] = root.items()
        assert isinstance(node, dict)
        root = node
        lang = tag if known_language(tag) else lang
    elif root and are_languages and all(map(known_language, root)):
        languages = join_words(shorten_names(list(root), _MAX_LANGUAGES_LISTED))
        raise InputError(f"{where} holds {languages}; put each language in a file of its own")

    messages = []
    not_text = []
    for key, value in _leaves(root, "", where, depth=1):
        if value.text is None:
            not_text.append(key)
        else:
            messages.append(Message(key, value.text, value.line, value.span))
    if not_text:
        values = pluralise(len(not_text), "value")
        notice(f"{where}: skipped {values} other than text: {list_keys(not_text)}")
    return message_table(where, kind, messages, lang)


def _leaves(node: Node, path: str, where: str, depth: int) -> Iterator[tuple[str, Scalar]]:
    """Yield the key and the value of every scalar at or below a node, whose own key is `path`."""
    if isinstance(node, Scalar):
        yield path, node
        return
    # Every key below repeats the path. YAML's aliases can nest deeper than its text does.
    if len(path) > MAX_KEY_PREFIX_CHARACTERS or depth > MAX_MESSAGE_DEPTH:
        raise InputError(
            f"{where}: the path {path[:40]!r}... to a group of messages is beyond the limit of"
            f" {MAX_KEY_PREFIX_CHARACTERS:,} characters and {MAX_MESSAGE_DEPTH} levels"
        )

    if isinstance(node, list):
        paths = [f"{path}[{index}]" for index in range(len(node))]
        children = node
    else:
        paths = _child_paths(node, path)
        children = list(node.values())
    for child_path, child in zip(paths, children, strict=True):
        yield from _leaves(child, child_path, where, depth + 1)


def _child_paths(mapping: Mapping[str, Node], path: str) -> list[str]:
    """Return the key of each of a mapping's values. `path` is that of the mapping, or ""."""
    if path and _is_group_of_forms(mapping):
        return [plural_key(path, form) for form in mapping]

    text_keys = {key for key, node in mapping.items() if isinstance(node, Scalar)}
    prefix = f"{path}." if path else ""
    paths = []
    for key in mapping:
        name, _, form = key.rpartition("_")
        looks_like_form = name and form in PLURAL_FORMS and key in text_keys
        if looks_like_form and any(f"{name}_{sure}" in text_keys for sure in _SURE_FORMS):
            paths.append(plural_key(prefix + name, form))
        else:
            paths.append(prefix + key)
    return paths


def _is_group_of_forms(mapping: Mapping[str, Node]) -> bool:
    """Return whether a mapping holds just the plural forms of one message.

    Rails also allows exact counts, such as `0`, among them.
    """
    if _SURE_FORMS.isdisjoint(mapping):
        return False
    return all(
        isinstance(node, Scalar) and (key in PLURAL_FORMS or key.isdecimal())
        for key, node in mapping.items()
    )
