"""Decide whether a JSON object is a locale file, or holds records with a field for each column.

The layouts of records are those that `records.read_json` knows. A field's role, which `role_of`
infers from its name, is what it holds, such as "source" or "score".
"""

from collections import Counter
from typing import Any

from mttune.corpus.formats.column_names import role_of
from mttune.corpus.formats.nested import is_conversation, is_text_name
from mttune.errors import InputError

AS_MESSAGES = "messages"  # FILE#messages reads a JSON object as a locale file

# A record with no field for a role keeps its segment under one of these names.
_SEGMENT_FIELDS = ("text", "sentence", "segment", "content")
# A list of records may have this many texts beside it, such as a version and a title.
_MAX_METADATA_TEXTS = 5
# An object with more values than this is not taken for a single record.
_MAX_RECORD_FIELDS = 20


def holds_messages(document: dict[str, Any], where: str, is_named_as_locale: bool) -> bool:
    """Return whether an object is a locale file. Raise InputError if it could be either.

    `is_named_as_locale` says that its path gives a language, as `de.json` does.
    """
    values = list(document.values())
    lists = [value for value in values if isinstance(value, list)]
    if len(lists) == len(values) and _are_columns(document):
        return False
    if any(map(is_conversation, lists)) or _has_list_of_records(document):
        return False
    if len(values) > 1 and all(isinstance(value, dict) for value in values):
        return not _are_columns_by_row(values) and not _are_records(values)
    return is_named_as_locale or not _is_one_record(document, where)


def _are_columns(lists: dict[str, list[Any]]) -> bool:
    """Return whether an object of lists has a list for each column, or is pandas's "split"."""
    lengths = set(map(len, lists.values()))
    return len(lengths) < 2 or "columns" in lists or any(map(is_text_name, lists))


def _has_list_of_records(document: dict[str, Any]) -> bool:
    """Return whether an object is one list of records and its metadata."""
    lists = [value for value in document.values() if isinstance(value, list) and value]
    record_lists = [items for items in lists if isinstance(items[0], dict)]
    if len(record_lists) != 1:
        return False
    records = record_lists[0]
    if any(map(is_text_name, records[0])):
        return True
    metadata = [value for value in document.values() if value is not records]
    return sum(map(_count_texts, metadata)) <= _MAX_METADATA_TEXTS


def _count_texts(value: Any) -> int:
    """Return 1 for a text, and for an object the number of texts directly in it."""
    if isinstance(value, dict):
        return sum(isinstance(item, str) for item in value.values())
    return int(isinstance(value, str))


def _are_columns_by_row(groups: list[dict[str, Any]]) -> bool:
    """Return whether objects share numbered keys, as in `{"src": {"0": ...}, "mt": {"0": ...}}`."""
    labels = groups[0].keys()
    if not labels or not all(label.isdecimal() for label in labels):
        return False
    return all(not labels.isdisjoint(group) for group in groups)


def _are_records(groups: list[dict[str, Any]]) -> bool:
    """Return whether most objects share a field of segments, as `{"src": ..., "mt": ...}` do."""
    counts = Counter(field for group in groups for field in group)
    shared = [field for field, count in counts.items() if 2 * count > len(groups)]
    if 2 * sum(counts[field] for field in shared) < counts.total():
        return False  # they are groups of different messages
    if any(map(is_text_name, shared)):
        return True
    # Beside other texts, as in `{"title": ..., "text": ...}`, these are a dialog's messages.
    unknown = [field for field in shared if role_of(field) is None]
    return len(unknown) == 1 and unknown[0] in _SEGMENT_FIELDS


def _is_one_record(document: dict[str, Any], where: str) -> bool:
    """Return whether an object has the fields of a single segment, perhaps under its id.

    Raise InputError if its names leave that in doubt.
    """
    fields = _field_names(document)
    if len(fields) > _MAX_RECORD_FIELDS:
        return False
    if len(fields) == 1 and fields[0] in _SEGMENT_FIELDS:
        return True
    text_fields = list(filter(is_text_name, fields))
    if not text_fields:
        return False

    # A message may be called `edit` or `source` too, so one sign alone does not decide.
    known = sum(role_of(field) is not None for field in fields)
    are_half_known = 2 * known >= len(fields)
    has_two_texts = len(set(map(role_of, text_fields))) > 1
    if known == len(fields) or (are_half_known and has_two_texts):
        return True
    if are_half_known or has_two_texts:
        raise InputError(
            f"{where}: this could be a locale file, or one record; write '{where}#{AS_MESSAGES}'"
            f" for the first, or name a field, as in '{where}#{text_fields[-1]}'"
        )
    return False


def _field_names(document: dict[str, Any]) -> list[str]:
    """Return an object's keys, with those of each inner object in place of that object's."""
    names = []
    for key, value in document.items():
        names += list(value) if isinstance(value, dict) else [key]
    return names
