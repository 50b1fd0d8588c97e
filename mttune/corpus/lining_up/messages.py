"""Notices and errors about how the rows of two files were paired.

`layout` describes the file being paired, and `anchor` the file whose row order is kept. `rows` has,
for each row of the anchor, the matching row of the other file, or None.

A layout's `where` is the file's name in messages, and its `size` the number of rows.
"""

from collections.abc import Hashable, Sequence

from mttune.corpus.layout import RowLayout
from mttune.errors import InputError
from mttune.support.messages import notice, pluralise


def notice_order(layout: RowLayout, anchor: RowLayout, rows: list[int], key: str) -> None:
    """Tell the user which key paired the rows, unless the files were already in the same order.

    `key` is the text that names it, with any quotes.
    """
    if rows != list(range(len(rows))):
        notice(
            f"{layout.where} and {anchor.where} are in different orders,"
            f" so their rows were matched by {key}"
        )


def notice_extra_rows(layout: RowLayout, anchor: RowLayout, rows: Sequence[int | None]) -> None:
    """Tell the user how many rows are left out because the anchor has no match for them."""
    unpaired = layout.size - sum(row is not None for row in rows)
    if unpaired:
        segments = pluralise(unpaired, "segment")
        notice(f"{layout.where}: left out {segments} that {anchor.where} does not have")


def different_segments_error(
    layout: RowLayout, anchor: RowLayout, example: Hashable, key: str | None
) -> InputError:
    """Return the error for two files of which only one has the segment with the id `example`.

    `example` may be a tuple, such as a document and a segment id. If `key` is given, the message
    suggests pairing by that column.
    """
    shown = " ".join(map(str, example)) if isinstance(example, tuple) else example
    message = (
        f"{layout.where} and {anchor.where} do not have the same segments:"
        f" only one of them has {shown!r}"
    )
    if key is not None:
        message += f"; add --pair-by '{key}' to use those that both have"
    return InputError(message)
