"""Finding the target language's keys for a test set of locale files that has no references.

The source shows which messages there are, but not which plural forms the target language has. An
output shows those, and so does an earlier test set.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mttune.corpus.formats.locale_files.messages import MessageTable
from mttune.corpus.lining_up.by_message_key import find_messages
from mttune.corpus.lining_up.message_rows import TargetKeys, leading_side
from mttune.corpus.message_keys import split_plural
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.sides import InputReader, Side
from mttune.corpus.testset import Corpus, is_file
from mttune.support.files import split_part


def find_target_keys(
    forms_of: Any,
    sides: Sequence[Side],
    source: Side | None,
    has_references: bool,
    options: ReadOptions,
) -> TargetKeys:
    """Return what an earlier test set, or an output's file, adds to the `sides` of locale files.

    `forms_of` is that `Corpus` or that file. `source` is one of the `sides`.
    """
    if leading_side(sides) is None:
        return TargetKeys()
    if isinstance(forms_of, Corpus):
        form_keys = [] if has_references else _keys_with_same_source(forms_of, source)
        layout = forms_of.provenance.layout
        order = layout.ids if layout is not None and layout.has_message_keys else None
        return TargetKeys(forms_of.lang, form_keys, order=order or ())
    if has_references:
        return TargetKeys()
    # A pipe could not be read again.
    if not is_file(forms_of) or not Path(split_part(forms_of)[0]).is_file():
        return TargetKeys()
    table, _ = InputReader(options).table(forms_of)
    if not isinstance(table, MessageTable):
        return TargetKeys()
    return TargetKeys(table.lang, table.message_keys)


def _keys_with_same_source(earlier: Corpus, source: Side | None) -> list[str]:
    """Return an earlier test set's keys, but not those whose source has been reworded or removed.

    A reworded message may no longer have the plural forms that it had.
    """
    keys = earlier.keys or []
    if not keys or source is None or earlier.sources is None:
        return keys
    rows = find_messages(source.layout.ids or [], keys, falls_back=True)
    reworded = {
        split_plural(key)[0]
        for key, row, old_text in zip(keys, rows, earlier.sources, strict=True)
        if row is None or (source.texts[row] or "") != old_text
    }
    return [key for key in keys if split_plural(key)[0] not in reworded]
