"""The rows of a test set that is made from locale files.

A side is one text in one role. The *leading* side says which messages there are, and in what order.
It is the source or, without a source in a locale file, the first references. Its plural forms are
replaced by those of the target language, so the rows are not just those of any one file.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mttune.corpus.layout import message_layout
from mttune.corpus.lining_up.by_message_key import find_messages
from mttune.corpus.lining_up.pairing import Pairing, pair_rows
from mttune.corpus.lining_up.plural_forms import with_target_forms
from mttune.corpus.read_options import BY_LINE
from mttune.corpus.sides import Side
from mttune.errors import InputError


class TargetKeys(NamedTuple):
    """What is known of the target language, beside the sides that are being lined up."""

    lang: str | None = None
    keys: Sequence[str] = ()  # of further output, which show the language's plural forms
    order: Sequence[str] = ()  # the keys of an earlier test set, whose order is to be kept


class MessageRows:
    """The rows of a test set of locale files, and each side's pairing with them."""

    def __init__(self, leading: Side, sides: Sequence[Side], target: TargetKeys) -> None:
        """Work out the rows. `sides` are all the sides, including the `leading` one."""
        self._leading = leading
        references = _locale_sides(sides, "reference")
        outputs = _locale_sides(sides, "hypothesis")
        own_keys = leading.layout.ids or []
        keys = own_keys
        if references or outputs or target.keys or target.order:
            lang = _stated_language([*references, *outputs], leading) or target.lang
            output_keys = [*_translated_keys(outputs), *target.keys]
            reference_keys = _translated_keys(references)
            keys = with_target_forms(keys, reference_keys, output_keys, lang)

        if target.order:
            position = {key: row for row, key in enumerate(target.order)}
            keys = sorted(keys, key=lambda key: position.get(key, len(position)))

        # The leading side's row for each key. Every key has one, since `other` stands in.
        self.leading_rows = [row or 0 for row in find_messages(own_keys, keys, falls_back=True)]
        self.layout = message_layout(leading.layout.where, keys)
        if leading.role == "source":
            # By these, a table without the keys can be paired, or its order checked.
            sources = [leading.texts[row] or "" for row in self.leading_rows]
            columns = {**self.layout.keys, "source": sources}
            self.layout = replace(self.layout, sources=sources, keys=columns)
        self._reordered: Side | None = None  # references whose order is not that of the rows
        if references:
            self._add_references(references[0])

    def _add_references(self, side: Side) -> None:
        """Put references in the layout, where they confirm the pairing of a file without keys."""
        rows = find_messages(side.layout.ids or [], self.layout.ids or [], falls_back=False)
        texts = [None if row is None else side.texts[row] for row in rows]
        kept = [row for row, text in enumerate(texts) if text is not None]
        self.layout = replace(self.layout, translations=texts, kept=kept if None in texts else None)
        paired = [row for row in rows if row is not None]
        if paired != sorted(paired):
            self._reordered = side

    def pair(self, side: Side, pair_by: str | None) -> Pairing:
        """Return a side's row for each of these rows. Raise InputError if that is not clear.

        A file without keys may have a line for each row, or for each of the leading side's.
        """
        layout = side.layout
        if layout.has_ids_or_sources:
            return pair_rows(layout, self.layout, pair_by)

        leading = self._leading.layout
        if self._reordered is not None and pair_by != BY_LINE:
            raise InputError(
                f"{layout.where} has no keys, and the messages of {leading.where} and"
                f" {self._reordered.layout.where} are in different orders;"
                f" if it follows the first, add --pair-by {BY_LINE}"
            )
        if layout.size == leading.size and self._leading.role == "source":
            rows = pair_rows(layout, leading, pair_by)
            return [rows[row] for row in self.leading_rows]
        return pair_rows(layout, self.layout, pair_by)


def leading_side(sides: Sequence[Side]) -> Side | None:
    """Return the locale file that says which messages there are, or None if there is none."""
    candidates = _locale_sides(sides, "source") + _locale_sides(sides, "reference")
    return candidates[0] if candidates else None


def _locale_sides(sides: Sequence[Side], role: str) -> list[Side]:
    """Return the sides in a role that are locale files."""
    return [side for side in sides if side.role == role and side.layout.has_message_keys]


def _stated_language(translations: Sequence[Side], leading: Side) -> str | None:
    """Return the user's target language, or else the first that a translation's file states."""
    if leading.columns is not None and leading.columns.wanted_lang:
        return leading.columns.wanted_lang
    return next((side.lang for side in translations if side.lang), None)


def _translated_keys(sides: Sequence[Side]) -> list[str]:
    """Return the keys for which these sides have a text."""
    return [
        key
        for side in sides
        for key, text in zip(side.layout.ids or [], side.texts, strict=True)
        if text is not None
    ]
