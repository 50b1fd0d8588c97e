"""Pairing rows by a column that numbers them out of order, as in the log of a parallel job.

Such a column may instead be a rank, or the other file may be shuffled in the same way. So the
translations decide: under the right pairing, their character trigrams overlap clearly more.

`layout` describes the file being paired, and `anchor` the file whose row order is kept. In names,
"our" refers to the first and "their" to the anchor. A pairing has, for each row of the anchor, the
matching row of the other file. An order lists a file's rows as sorted by some column.

A layout's `keys` has the cells of each column that may identify its rows, by name. OWN_LINES is the
name for a plain file's own lines. `translations` is the file's output or references, or None.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, product

from mttune.corpus.layout import OWN_LINES, RowLayout
from mttune.corpus.lining_up.messages import notice_order
from mttune.corpus.resemblance import mean_overlap
from mttune.errors import InputError

# A time of day or an ISO date.
TIME = re.compile(r"\d\d:\d\d|\d{4}-\d\d-\d\d")

# The prefix, number and suffix of a cell such as `7`, `seg-7` or `request_7.txt`.
_NUMBERED = re.compile(r"(\D*)(\d{1,15})(\D*)", re.ASCII)
# Up to four numbers among words. A hash has more.
_WITH_NUMBERS = re.compile(r"[^\d\s]*(?:\d++[^\d\s]*+){1,4}")
# Each further numbered column multiplies the pairings that are tried.
_MAX_NUMBERINGS = 3
# One pairing beats another if its translations overlap this many times as much, and this much more.
_MIN_OVERLAP_RATIO = 1.5
_MIN_OVERLAP_GAIN = 0.05


def rows_by_numbering(layout: RowLayout, anchor: RowLayout) -> list[int] | None:
    """Return the best pairing by a numbered column, or None if line by line is as good.

    Also return None if the files differ in length or have no such column. Raise InputError if a
    plain file could follow either order.
    """
    if layout.size != anchor.size:
        return None
    our_orders = dict(islice(_shuffled_numberings(layout), _MAX_NUMBERINGS))
    their_orders = dict(islice(_shuffled_numberings(anchor), _MAX_NUMBERINGS))
    if not our_orders and not their_orders:
        return None

    # Start from a numbering that both files have, or else from line by line.
    by_line = list(range(layout.size))
    names = [*our_orders, *their_orders]
    shared = [name for name in names if _have_same_values(name, layout, anchor)]
    name = shared[0] if shared else ""
    rows = pair_by_rank(our_orders.get(name, by_line), their_orders.get(name, by_line))

    # Try every combination of the two files' orders, and keep any that is clearly better.
    # The blank name stands for a file's own order.
    ours = [("", by_line), *our_orders.items()]
    theirs = [("", by_line), *their_orders.items()]
    for (our_name, our_order), (their_name, their_order) in product(ours, theirs):
        candidate = pair_by_rank(our_order, their_order)
        if _fits_better(candidate, rows, layout, anchor):
            rows = candidate
            name = our_name or their_name

    if rows != by_line:
        notice_order(layout, anchor, rows, f"the numbers in {name!r}")
        return rows
    if not shared:
        _check_lines_fit_better(layout, anchor, our_orders)
        _check_lines_fit_better(anchor, layout, their_orders)
    return None


def _have_same_values(name: str, layout: RowLayout, anchor: RowLayout) -> bool:
    """Return whether both files have a key of this name, with the same values in any order."""
    return (
        name in layout.keys
        and name in anchor.keys
        and layout.key_fingerprints[name] == anchor.key_fingerprints[name]
    )


def _fits_better(
    candidate: list[int], rows: list[int], layout: RowLayout, anchor: RowLayout
) -> bool:
    """Return whether the pairing `candidate` matches the translations clearly better than `rows`.

    Only the rows that the two pair differently are compared. Return False if either file has no
    translations.
    """
    ours = layout.translations
    theirs = anchor.translations
    if ours is None or theirs is None:
        return False
    differing = [row for row in range(anchor.size) if candidate[row] != rows[row]]
    candidate_overlap = mean_overlap((ours[candidate[row]], theirs[row]) for row in differing)
    current_overlap = mean_overlap((ours[rows[row]], theirs[row]) for row in differing)
    threshold = max(_MIN_OVERLAP_RATIO * current_overlap, current_overlap + _MIN_OVERLAP_GAIN)
    return candidate_overlap > threshold


def _check_lines_fit_better(
    table: RowLayout, other: RowLayout, orders: dict[str, list[int]]
) -> None:
    """Raise InputError if a plain file could follow either a table's lines or its numbering.

    `orders` has the table's order by each shuffled column. For a column of consecutive numbers, the
    translations must clearly favour line by line.
    """
    if table.translations is None or other.translations is None or other.is_table:
        return
    by_line = list(range(table.size))
    for name, order in orders.items():
        is_consecutive = _consecutive_numbers(table.keys[name]) is not None
        if is_consecutive and not _fits_better(by_line, order, table, other):
            raise InputError(
                f"{table.where} is not in the order of its {name!r}, and the text does not show"
                f" which order {other.where} has; add --pair-by '{name}' or --pair-by line"
            )


def are_row_numbers(ours: list[str], theirs: list[str]) -> bool:
    """Return whether two columns may be equal only because both count or rank their rows.

    `ours` and `theirs` hold the same values, perhaps in different orders. Such columns do not show
    which rows belong together.
    """
    if is_counter(ours) and is_counter(theirs):
        return True
    return ours[0].isdecimal() and _consecutive_numbers(ours) is not None


def is_counter(cells: Sequence[str]) -> bool:
    """Return whether the cells hold consecutive numbers in increasing order."""
    numbers = _consecutive_numbers(cells)
    return numbers is not None and numbers == sorted(numbers)


def natural_order(values: Sequence[str]) -> list[int]:
    """Return the rows sorted by their values, with `seg-9` before `seg-10`."""
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), value) for value in values]
    return sorted(range(len(values)), key=padded.__getitem__)


def pair_by_rank(our_order: Sequence[int], their_order: Sequence[int]) -> list[int]:
    """Return the pairing that matches the rows at the same position in the two orders."""
    partner = dict(zip(their_order, our_order, strict=True))
    return [partner[row] for row in range(len(partner))]


def _consecutive_numbers(cells: Sequence[str | None]) -> list[int] | None:
    """Return the number in each cell, or None unless they are consecutive once sorted.

    All cells must also have the same text around the number.
    """
    numbers = []
    affixes = set()
    for cell in cells:
        match = _NUMBERED.fullmatch(cell or "")
        if match is None:
            return None
        affixes.add((match[1], match[3]))
        numbers.append(int(match[2]))
    if len(affixes) != 1:
        return None
    first = min(numbers)
    without_gaps = list(range(first, first + len(numbers)))
    return numbers if sorted(numbers) == without_gaps else None


def _shuffled_numberings(layout: RowLayout) -> Iterator[tuple[str, list[int]]]:
    """Yield the name of each column that numbers the rows out of order, with its sorted order.

    Bare numbers must be consecutive, unless they are the file's segment ids. Numbers with a word,
    as in `doc2_seg10`, need not be.
    """
    for name, cells in layout.keys.items():
        first = cells[0] or ""
        if name == OWN_LINES or not _WITH_NUMBERS.fullmatch(first) or TIME.search(first):
            continue
        if first.isdecimal() and cells != layout.ids and _consecutive_numbers(cells) is None:
            continue
        order = natural_order([cell or "" for cell in cells])
        if order != sorted(order):
            yield name, order
