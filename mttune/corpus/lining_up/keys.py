"""Pairing the rows of two files by what they hold, whatever their columns are called.

Each `rows_by_` function returns, for every row of the spine, the row of the other file that
belongs with it. It returns None if its kind of evidence is lacking.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

from mttune.corpus.formats.column_names import folded
from mttune.corpus.layout import OWN_LINES, Layout, are_labels
from mttune.corpus.resemblance import mean_overlap, squeezed
from mttune.errors import InputError
from mttune.support.messages import counted, listed, notice

# In a smaller table, a column such as Status may hold the same values as another's by chance.
_FEWEST_ROWS = 4
# `7`, `seg-7` and `request_7.txt`.
_NUMBERED = re.compile(r"(\D*)(\d{1,15})(\D*)", re.ASCII)
# Each further numbered column multiplies the pairings that are tried.
_MOST_NUMBERINGS = 3
# One pairing beats another if its translations overlap this many times as much, and this much more.
_LEAST_LEAD = 1.5
_LEAST_MARGIN = 0.05
_MOST_LABEL_KEYS = 5
# Up to four numbers among words. A hash has more.
_WITH_NUMBERS = re.compile(r"[^\d\s]*(?:\d++[^\d\s]*+){1,4}")
_TIME = re.compile(r"\d\d:\d\d|\d{4}-\d\d-\d\d")


class _Key(NamedTuple):
    name: str
    values: list[str]


def rows_by_unique_key(own: Layout, spine: Layout) -> list[int] | None:
    """Pair by a column that has the same values in both files, each once."""
    pairings = {}
    for ours, theirs in _equal_keys(own, spine):
        if _are_unique(ours.values) and not _are_row_numbers(ours.values, theirs.values):
            pairings[ours.name or theirs.name] = _matched(ours.values, theirs.values)
    if not pairings:
        return None

    name, rows = next(iter(pairings.items()))
    for other_name, other_rows in pairings.items():
        if other_rows != rows:
            raise InputError(
                f"{own.where} and {spine.where} pair one way by {name!r}, and another by {other_name!r};"
                f" add --pair-by '{name}' or --pair-by '{other_name}'"
            )
    if own.ids is None or spine.ids is None:
        _notice_order(own, spine, rows, repr(name))
    return rows


def rows_by_numbering(own: Layout, spine: Layout) -> list[int] | None:
    """Pair by a column that numbers the rows out of order, as a parallel job's log has.

    Such a column may also be a rank, and the other file may be shuffled likewise. So of the
    possible pairings, the one is taken under which the translations are plainly most alike.
    """
    if own.size != spine.size:
        return None
    by_line = list(range(own.size))
    our_orders = dict(islice(_shuffled_numberings(own), _MOST_NUMBERINGS))
    their_orders = dict(islice(_shuffled_numberings(spine), _MOST_NUMBERINGS))
    if not our_orders and not their_orders:
        return None

    # Until the text says otherwise, a numbering that both files have is a key.
    name = ""
    rows = by_line
    for shared in [*our_orders, *their_orders]:
        if (
            shared in own.keys
            and shared in spine.keys
            and own.key_fingerprints[shared] == spine.key_fingerprints[shared]
        ):
            rows = _sorted_alike(our_orders.get(shared, by_line), their_orders.get(shared, by_line))
            name = shared
            break

    ours = [("", by_line), *our_orders.items()]
    theirs = [("", by_line), *their_orders.items()]
    for (our_name, our_order), (their_name, their_order) in product(ours, theirs):
        rival = _sorted_alike(our_order, their_order)
        if _fits_better(rival, rows, own, spine):
            rows = rival
            name = our_name or their_name

    if rows == by_line:
        return None
    _notice_order(own, spine, rows, f"the numbers in {name!r}")
    return rows


def rows_by_repeated_keys(own: Layout, spine: Layout) -> list[int] | None:
    """Pair by columns that have the same values in both files, some more than once."""
    pairs = [pair for pair in _equal_keys(own, spine) if not _are_unique(pair[0].values)]
    if not pairs:
        return None
    our_columns = [ours.values for ours, _ in pairs]
    their_columns = [theirs.values for _, theirs in pairs]
    if own.docs and spine.docs:
        our_columns.append(own.docs)
        their_columns.append(spine.docs)

    ours: Sequence[Hashable] = list(zip(*our_columns, strict=True))
    theirs: Sequence[Hashable] = list(zip(*their_columns, strict=True))
    if not (own.is_table and spine.is_table):
        # Equal lines of a plain file are interchangeable.
        ours = with_occurrence(ours)
        theirs = with_occurrence(theirs)
    if not _are_unique(ours) or set(ours) != set(theirs):
        return None

    rows = _matched(ours, theirs)
    _notice_order(own, spine, rows, listed([repr(first.name or second.name) for first, second in pairs]))
    return rows


def rows_by_column(name: str, own: Layout, spine: Layout) -> list[int | None] | None:
    """Pair by the column that the user named, leaving out rows that only one file has.

    The other file may have the key under another name. Beside a file without it, the table is sorted by it.
    """
    ours = _named_key(own, name)
    theirs = _named_key(spine, name)
    if ours is None and theirs is None:
        return None
    ours = ours or _most_like(theirs, own)
    theirs = theirs or _most_like(ours, spine)
    for layout, key in [(own, ours), (spine, theirs)]:
        if layout.is_table and (key is None or not _are_unique(key.values)):
            raise InputError(f"--pair-by: {layout.where} has no column {name!r} whose cells all differ")

    if ours is not None and theirs is not None:
        row_of = _row_of_value(ours.values)
        rows = [row_of.get(value) for value in theirs.values]
        notice_extra_rows(own, spine, rows)
        return rows
    if own.size != spine.size:
        return None
    by_line = range(own.size)
    our_order = _natural_order(ours.values) if ours else by_line
    their_order = _natural_order(theirs.values) if theirs else by_line
    return list(_sorted_alike(our_order, their_order))


def check_keys_agree(own: Layout, spine: Layout, rows: Sequence[int | None] | None) -> None:
    """Refuse two files that share most of their keys, unless `rows` keeps those together.

    `rows` is the pairing by line, or None if the files differ in length.
    """
    if min(own.size, spine.size) < _FEWEST_ROWS:
        return
    for ours, theirs in product(_label_keys(own), _label_keys(spine)):
        if ours.values[0].isdecimal() and (ours.name != theirs.name or _is_counter(ours.values)):
            continue  # many a column shares its numbers with another
        our_row = _row_of_value(ours.values)
        their_row = _row_of_value(theirs.values)
        shared = [value for value in their_row if value in our_row]
        if 2 * len(shared) < min(own.size, spine.size):
            continue
        if rows is not None and all(rows[their_row[value]] == our_row[value] for value in shared):
            continue
        if unmatched := our_row.keys() ^ their_row.keys():
            raise different_segments(own, spine, min(unmatched), ours.name)


def notice_extra_rows(own: Layout, spine: Layout, rows: Sequence[int | None]) -> None:
    """Tell the user of rows that have no partner in the spine."""
    if extra := own.size - sum(row is not None for row in rows):
        notice(f"{own.where}: left out {counted(extra, 'segment')} that {spine.where} does not have")


def different_segments(own: Layout, spine: Layout, example: Hashable, key: str | None) -> InputError:
    """Return the error for two files of which only one has the segment `example`."""
    shown = " ".join(map(str, example)) if isinstance(example, tuple) else example
    message = f"{own.where} and {spine.where} do not have the same segments: only one of them has {shown!r}"
    if key is not None:
        message += f"; add --pair-by '{key}' to use those that both have"
    return InputError(message)


def with_occurrence(values: Sequence[Hashable]) -> list[Hashable]:
    """Return each value paired with the number of times that it has stood so far."""
    seen: Counter[Hashable] = Counter()
    numbered: list[Hashable] = []
    for value in values:
        seen[value] += 1
        numbered.append((value, seen[value]))
    return numbered


def _key(layout: Layout, name: str) -> _Key:
    return _Key(name, list(map(squeezed, layout.keys[name])))


def _label_keys(layout: Layout) -> list[_Key]:
    """Return the first keys that are names or codes. Two texts or times may be equal in unrelated rows."""
    names = [name for name, cells in layout.keys.items() if are_labels(cells) and not _TIME.search(cells[0] or "")]
    return [_key(layout, name) for name in names[:_MOST_LABEL_KEYS] if name != OWN_LINES]


def _named_key(layout: Layout, name: str) -> _Key | None:
    def parts(spelling: str) -> set[str]:
        return set(map(folded, spelling.split(",")))

    found = [own for own in layout.keys if own != OWN_LINES and parts(own) == parts(name)]
    return _key(layout, found[0]) if found else None


def _most_like(key: _Key | None, layout: Layout) -> _Key | None:
    """Return the column of a table that shares most values with a key, if any shares half."""
    if key is None:
        return None
    wanted = set(key.values)
    for other in _label_keys(layout):
        if 2 * len(wanted.intersection(other.values)) >= min(len(wanted), layout.size):
            return other
    return None


def _equal_keys(own: Layout, spine: Layout) -> Iterator[tuple[_Key, _Key]]:
    """Yield each column of `own` with a column of the spine that holds the same values."""
    if own.size != spine.size or own.size < _FEWEST_ROWS or not (own.keys and spine.keys):
        return
    for name, fingerprint in own.key_fingerprints.items():
        equal = [other for other, theirs in spine.key_fingerprints.items() if theirs == fingerprint]
        if equal:
            yield _key(own, name), _key(spine, name if name in equal else equal[0])


def _are_unique(values: Sequence[Hashable]) -> bool:
    return len(set(values)) == len(values)


def _matched(ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> list[int]:
    row_of = {value: row for row, value in enumerate(ours)}
    return [row_of[value] for value in theirs]


def _row_of_value(values: Sequence[str]) -> dict[str, int]:
    """Return the row of each value that stands only once."""
    counts = Counter(values)
    return {value: row for row, value in enumerate(values) if value and counts[value] == 1}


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
    if len(affixes) == 1 and _are_unique(numbers) and max(numbers) - min(numbers) < len(numbers):
        return numbers
    return None


def _is_counter(cells: Sequence[str]) -> bool:
    numbers = _numbers(cells)
    return numbers is not None and numbers == sorted(numbers)


def _are_row_numbers(ours: list[str], theirs: list[str]) -> bool:
    """Whether two columns may be equal only because both count the rows, or rank them."""
    if _is_counter(ours) and _is_counter(theirs):
        return True
    return ours[0].isdecimal() and _numbers(ours) is not None


def _shuffled_numberings(layout: Layout) -> Iterator[tuple[str, list[int]]]:
    """Yield each column that numbers the rows out of order, with the rows in its order.

    Bare numbers must count without a gap, or be called ids. With a word, as in `doc2_seg10`, any will do.
    """
    for name, cells in layout.keys.items():
        first = cells[0] or ""
        if name == OWN_LINES or not _WITH_NUMBERS.fullmatch(first) or _TIME.search(first):
            continue
        if first.isdecimal() and cells != layout.ids and _numbers(cells) is None:
            continue
        order = _natural_order([cell or "" for cell in cells])
        if order != sorted(order):
            yield name, order


def _natural_order(values: Sequence[str]) -> list[int]:
    """Return the rows sorted by their values, with `seg-9` before `seg-10`."""
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), value) for value in values]
    return sorted(range(len(values)), key=padded.__getitem__)


def _sorted_alike(our_order: Sequence[int], their_order: Sequence[int]) -> list[int]:
    """Pair the first row in one order with the first in the other, and so on."""
    partner = dict(zip(their_order, our_order, strict=True))
    return [partner[row] for row in range(len(partner))]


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


def _notice_order(own: Layout, spine: Layout, rows: list[int], key: str) -> None:
    if rows != list(range(len(rows))):
        notice(f"{own.where} and {spine.where} are in different orders, so their rows were matched by {key}")
