"""Pairing by a column that numbers the rows out of order, as the log of a parallel job has.

Such a column may also be a rank, and the other file may be shuffled likewise. So the translations
decide: under the right pairing, they are plainly most alike.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, product

from mttune.corpus.layout import OWN_LINES, Layout
from mttune.corpus.lining_up.messages import notice_order
from mttune.corpus.resemblance import mean_overlap
from mttune.errors import InputError

TIME = re.compile(r"\d\d:\d\d|\d{4}-\d\d-\d\d")

# `7`, `seg-7` and `request_7.txt`.
_NUMBERED = re.compile(r"(\D*)(\d{1,15})(\D*)", re.ASCII)
# Up to four numbers among words. A hash has more.
_WITH_NUMBERS = re.compile(r"[^\d\s]*(?:\d++[^\d\s]*+){1,4}")
# Each further numbered column multiplies the pairings that are tried.
_MOST_NUMBERINGS = 3
# One pairing beats another if its translations overlap this many times as much, and this much more.
_LEAST_LEAD = 1.5
_LEAST_MARGIN = 0.05


def rows_by_numbering(own: Layout, spine: Layout) -> list[int] | None:
    """Return the row of `own` for each row of the spine, or None if the files go line by line."""
    if own.size != spine.size:
        return None
    our_orders = dict(islice(_shuffled_numberings(own), _MOST_NUMBERINGS))
    their_orders = dict(islice(_shuffled_numberings(spine), _MOST_NUMBERINGS))
    if not our_orders and not their_orders:
        return None

    # Until the text says otherwise, a numbering that both files have is a key.
    by_line = list(range(own.size))
    names = [*our_orders, *their_orders]
    shared = [name for name in names if _have_same_values(name, own, spine)]
    name = shared[0] if shared else ""
    rows = sorted_alike(our_orders.get(name, by_line), their_orders.get(name, by_line))

    ours = [("", by_line), *our_orders.items()]
    theirs = [("", by_line), *their_orders.items()]
    for (our_name, our_order), (their_name, their_order) in product(ours, theirs):
        rival = sorted_alike(our_order, their_order)
        if _fits_better(rival, rows, own, spine):
            rows = rival
            name = our_name or their_name

    if rows != by_line:
        notice_order(own, spine, rows, f"the numbers in {name!r}")
        return rows
    if not shared:
        _check_lines_fit_better(own, spine, our_orders)
        _check_lines_fit_better(spine, own, their_orders)
    return None


def _have_same_values(name: str, own: Layout, spine: Layout) -> bool:
    return (
        name in own.keys
        and name in spine.keys
        and own.key_fingerprints[name] == spine.key_fingerprints[name]
    )


def _fits_better(rival: list[int], rows: list[int], own: Layout, spine: Layout) -> bool:
    """Whether the translations are plainly more alike under `rival`, where the two pairings differ."""
    ours = own.translations
    theirs = spine.translations
    if ours is None or theirs is None:
        return False
    differing = [row for row in range(spine.size) if rival[row] != rows[row]]
    new = mean_overlap((ours[rival[row]], theirs[row]) for row in differing)
    old = mean_overlap((ours[rows[row]], theirs[row]) for row in differing)
    return new > max(_LEAST_LEAD * old, old + _LEAST_MARGIN)


def _check_lines_fit_better(table: Layout, other: Layout, orders: dict[str, list[int]]) -> None:
    """Refuse a table whose running numbers are out of order, if the text cannot tell which order is meant."""
    if table.translations is None or other.translations is None or other.is_table:
        return
    by_line = list(range(table.size))
    for name, order in orders.items():
        if _numbers(table.keys[name]) is not None and not _fits_better(
            by_line, order, table, other
        ):
            raise InputError(
                f"{table.where} is not in the order of its {name!r}, and the text does not show which order"
                f" {other.where} has; add --pair-by '{name}' or --pair-by line"
            )


def are_row_numbers(ours: list[str], theirs: list[str]) -> bool:
    """Whether two columns may be equal only because both count the rows, or rank them."""
    if is_counter(ours) and is_counter(theirs):
        return True
    return ours[0].isdecimal() and _numbers(ours) is not None


def is_counter(cells: Sequence[str]) -> bool:
    """Whether the cells count the rows in order."""
    numbers = _numbers(cells)
    return numbers is not None and numbers == sorted(numbers)


def natural_order(values: Sequence[str]) -> list[int]:
    """Return the rows sorted by their values, with `seg-9` before `seg-10`."""
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), value) for value in values]
    return sorted(range(len(values)), key=padded.__getitem__)


def sorted_alike(our_order: Sequence[int], their_order: Sequence[int]) -> list[int]:
    """Pair the first row in one order with the first in the other, and so on."""
    partner = dict(zip(their_order, our_order, strict=True))
    return [partner[row] for row in range(len(partner))]


def _numbers(cells: Sequence[str | None]) -> list[int] | None:
    """Return the number in each cell, if the cells count without a gap, in any order."""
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


def _shuffled_numberings(layout: Layout) -> Iterator[tuple[str, list[int]]]:
    """Yield each column that numbers the rows out of order, with the rows in its order.

    Bare numbers must count without a gap, or be called ids. With a word, as in `doc2_seg10`, any will do.
    """
    for name, cells in layout.keys.items():
        first = cells[0] or ""
        if name == OWN_LINES or not _WITH_NUMBERS.fullmatch(first) or TIME.search(first):
            continue
        if first.isdecimal() and cells != layout.ids and _numbers(cells) is None:
            continue
        order = natural_order([cell or "" for cell in cells])
        if order != sorted(order):
            yield name, order
