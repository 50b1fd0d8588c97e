"""Pairing the messages of locale files by their keys.

`layout` describes the file being paired, and `anchor` the rows that it is paired with. A layout's
`ids` are its keys. It has `translations` if it is output or references, and none if it is a source.
"""

import re
from collections.abc import Collection, Iterator, Sequence

from mttune.corpus.layout import RowLayout
from mttune.corpus.message_keys import OTHER, PLURAL_FORMS, list_keys, plural_key, split_plural
from mttune.errors import InputError
from mttune.support.messages import notice, pluralise

# `files_one` or `files.one`, as its name and its form.
_SPELLED_FORM = re.compile(rf"(.+)[._]({'|'.join(PLURAL_FORMS)})", re.DOTALL)


def share_message_keys(layout: RowLayout, anchor: RowLayout) -> bool:
    """Return whether one is a locale file, and the other has half of its keys or more as ids."""
    if not (layout.has_message_keys or anchor.has_message_keys):
        return False
    if layout.ids is None or anchor.ids is None:
        return False
    if len(set(layout.ids)) < layout.size or len(set(anchor.ids)) < anchor.size:
        return False
    shared = anchor.size - find_messages(layout.ids, anchor.ids, falls_back=False).count(None)
    return 2 * shared >= min(layout.size, anchor.size)


def rows_by_message_key(layout: RowLayout, anchor: RowLayout) -> list[int | None]:
    """Return the file's row for each of the anchor's keys, or None where it has no such message.

    Give a notice of a translation's extra keys. Raise InputError if no key is in both.
    """
    ours = layout.ids or []
    theirs = anchor.ids or []
    is_translation = layout.translations is not None
    rows = find_messages(ours, theirs, falls_back=not is_translation)
    paired = set(rows) - {None}
    if not paired:
        raise InputError(
            f"{layout.where} and {anchor.where} have no key in common:"
            f" the first starts with {ours[0]!r}, and the second with {theirs[0]!r}"
        )

    if layout.translations is not None:
        extra = [
            key for row, key in enumerate(ours) if row not in paired and layout.translations[row]
        ]
        if extra:
            notice(
                f"{layout.where}: left out {pluralise(len(extra), 'extra key')}"
                f" that {anchor.where} does not have: {list_keys(extra)}"
            )
    return rows


def find_messages(
    keys: Sequence[str], wanted: Sequence[str], *, falls_back: bool
) -> list[int | None]:
    """Return the position among `keys` of each wanted key, or None.

    With `falls_back`, as for a source, `other` stands in for any plural form that is lacking.
    """
    row_of = {key: row for row, key in enumerate(keys)}
    wanted_keys = set(wanted)
    rows = []
    for key in wanted:
        candidates = _candidates(key, wanted_keys, falls_back)
        rows.append(next((row_of[name] for name in candidates if name in row_of), None))
    return rows


def _candidates(key: str, wanted_keys: Collection[str], falls_back: bool) -> Iterator[str]:
    """Yield the keys under which a file may have a message, best first."""
    yield key
    name, form = split_plural(key)
    if form is None:
        # A table of another format may spell a plural form as the locale file does.
        spelled = _SPELLED_FORM.fullmatch(key)
        if spelled and plural_key(*spelled.groups()) not in wanted_keys:
            yield plural_key(*spelled.groups())
        if falls_back:
            yield plural_key(key, OTHER)
        return

    # A file that lacks the form `other` does not show that its keys are plural forms.
    for spelling in (f"{name}_{form}", f"{name}.{form}"):
        if spelling not in wanted_keys:
            yield spelling
    if falls_back:
        yield plural_key(name, OTHER)
    # A language may have a single text where another has plural forms.
    if falls_back or (form == OTHER and name not in wanted_keys):
        yield name


def notice_missing_keys(where: str, keys: Sequence[str], texts: Sequence[str | None]) -> None:
    """Name the keys that an output lacks. `texts` has its text for each key, or None."""
    missing = [key for key, text in zip(keys, texts, strict=True) if text is None]
    if missing:
        notice(
            f"{where} lacks {pluralise(len(missing), 'key')}, counted as empty:"
            f" {list_keys(missing)}"
        )
