"""What the user is told of a pairing."""

from collections.abc import Hashable, Sequence

from mttune.corpus.layout import Layout
from mttune.errors import InputError
from mttune.support.messages import counted, notice


def notice_order(own: Layout, spine: Layout, rows: list[int], key: str) -> None:
    """Tell the user which key paired the rows, unless they were in one order anyway."""
    if rows != list(range(len(rows))):
        notice(
            f"{own.where} and {spine.where} are in different orders, so their rows were matched by {key}"
        )


def notice_extra_rows(own: Layout, spine: Layout, rows: Sequence[int | None]) -> None:
    """Tell the user of rows that have no partner in the spine."""
    if extra := own.size - sum(row is not None for row in rows):
        notice(
            f"{own.where}: left out {counted(extra, 'segment')} that {spine.where} does not have"
        )


def different_segments(
    own: Layout, spine: Layout, example: Hashable, key: str | None
) -> InputError:
    """Return the error for two files of which only one has the segment `example`."""
    shown = " ".join(map(str, example)) if isinstance(example, tuple) else example
    message = f"{own.where} and {spine.where} do not have the same segments: only one of them has {shown!r}"
    if key is not None:
        message += f"; add --pair-by '{key}' to use those that both have"
    return InputError(message)
