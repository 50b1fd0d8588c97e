"""Detect a locale file and call its reader.

YAML and `.properties` look like plain text, so only their suffixes identify them. Their parsers are
imported only for such a file, so that a short command starts quickly.
"""

import json
import re

from mttune.corpus.files import File
from mttune.corpus.formats import records
from mttune.corpus.formats.locale_files import apple_strings, json_messages, xcstrings
from mttune.corpus.formats.locale_files.json_evidence import AS_MESSAGES, holds_messages
from mttune.corpus.formats.locale_files.messages import MessageTable
from mttune.corpus.formats.locale_files.stated_language import language_of_path
from mttune.corpus.formats.output_name import format_implied_by_name
from mttune.errors import InputError

_OBJECT_START = re.compile(r"\s*\{")
_JSON_LOCALE_SUFFIXES = (".arb", ".xcstrings")
_YAML_SUFFIXES = (".yml", ".yaml")
# Files with these suffixes have other readers, even if they hold one JSON object.
_OTHER_SUFFIXES = (".jsonl", ".ndjson", *_YAML_SUFFIXES)


def read_locale_text(file: File) -> MessageTable | None:
    """Read YAML, `.properties` or `.strings`. Return None for any other file."""
    if file.suffix in _YAML_SUFFIXES:
        from mttune.corpus.formats.locale_files import yaml_messages

        read = yaml_messages.read_yaml
    elif file.suffix == ".properties":
        from mttune.corpus.formats.locale_files import properties

        read = properties.read_properties
    elif file.suffix == ".strings" or _starts_as_strings(file):
        if file.starts_with(b"bplist"):
            raise InputError(f"{file.where}: this is a compiled file; use the project's own")
        read = apple_strings.read_strings
    else:
        return None
    file.check_line_count()
    return read(file.text, file.where, language_of_path(file.path))


def _starts_as_strings(file: File) -> bool:
    """Return whether a file starts as a `.strings` file does, and is named as no other format."""
    return format_implied_by_name(file.path) is None and apple_strings.looks_like_strings(file.head)


def read_locale_json(file: File, part: str | None, wants_records: bool) -> MessageTable | None:
    """Read a locale file in JSON, ARB or a string catalog. Return None for any other file.

    `part` is what follows the # of FILE#PART. If the user names a field there, or the
    caller `wants_records`, only what declares itself a locale file is read as one.
    """
    is_json = file.suffix == ".json" or records.looks_like_json(file.head)
    is_json = is_json and file.suffix not in _OTHER_SUFFIXES
    is_declared = file.suffix in _JSON_LOCALE_SUFFIXES or (is_json and part == AS_MESSAGES)
    if not is_json and not is_declared:
        return None
    document = _parse_object(file, is_declared)
    if document is None:
        return None

    where = file.where
    lang = language_of_path(file.path)
    if file.suffix == ".xcstrings" or xcstrings.is_string_catalog(document):
        root = json_messages.parse_json_tree(file.text, where)
        return xcstrings.read_catalog(root, where, file.options.lang)
    if file.suffix == ".arb" or json_messages.is_arb(document):
        return json_messages.read_arb(json_messages.parse_json_tree(file.text, where), where, lang)
    may_be_either = part is None and not wants_records
    if is_declared or (may_be_either and holds_messages(document, where, bool(lang))):
        root = json_messages.parse_json_tree(file.text, where)
        return json_messages.read_json_messages(root, where, lang)
    return None


def _parse_object(file: File, is_declared: bool) -> dict[str, object] | None:
    """Return the file's JSON if that is one object, or else None.

    If the file `is_declared` to be a locale file, raise InputError instead.
    """
    if is_declared:
        document = records.parse_json(file.text, file.where, 1)
        if not isinstance(document, dict):
            raise InputError(f"{file.where}: expected an object, with a text under each key")
        return document

    if not _OBJECT_START.match(file.head):
        return None
    records.check_json_size(file)
    try:
        return dict(json.loads(file.text))
    except (ValueError, RecursionError):
        return None  # it is JSON Lines, or else the reader of records will name the fault
