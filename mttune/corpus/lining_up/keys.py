"""Pairing the rows of two files by what they hold, whatever their columns are called.

Each `rows_by_` function returns, for every row of the spine, the row of the other file that
belongs with it. It returns None if its kind of evidence is lacking.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from mttune.corpus.formats.column_names import folded
from mttune.corpus.layout import OWN_LINES, Layout, are_labels
from mttune.corpus.lining_up.messages import different_segments, notice_extra_rows, notice_order
from mttune.corpus.lining_up.numbering import (
    TIME,
    are_row_numbers,
    is_counter,
    natural_order,
    sorted_alike,
)
from mttune.corpus.resemblance import squeezed
from mttune.errors import InputError
from mttune.support.messages import listed

# In a smaller table, a column such as Status may hold the same values as another's by chance.
_FEWEST_ROWS = 4
# Every label of one file is compared with every label of the other.
_MOST_LABEL_KEYS = 5


class Key(NamedTuple):
    """A column, with its cells in the form in which they are compared."""

    name: str
    values: list[str]


def rows_by_unique_key(own: Layout, spine: Layout) -> list[int] | None:
    """Pair by a column that has the same values in both files, each once."""
    pairings = {}
    for ours, theirs in _equal_keys(own, spine):
        if _are_unique(ours.values) and not are_row_numbers(ours.values, theirs.values):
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
        notice_order(own, spine, rows, repr(name))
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
    notice_order(
        own, spine, rows, listed([repr(first.name or second.name) for first, second in pairs])
    )
    return rows


def rows_by_column(name: str, own: Layout, spine: Layout) -> list[int | None] | None:
    """Pair by the column that the user named, leaving out rows that only one file has.

    The other file may have the key under another name. Beside a file without it, the table is sorted by it.
    """
    ours = named_key(own, name)
    theirs = named_key(spine, name)
    if ours is None and theirs is None:
        return None
    ours = ours or _most_like(theirs, own)
    theirs = theirs or _most_like(ours, spine)
    for layout, key in [(own, ours), (spine, theirs)]:
        if layout.is_table and (key is None or not _are_unique(key.values)):
            raise InputError(
                f"--pair-by: {layout.where} has no column {name!r} whose cells all differ"
            )

    if ours is not None and theirs is not None:
        row_of = _row_of_value(ours.values)
        rows = [row_of.get(value) for value in theirs.values]
        notice_extra_rows(own, spine, rows)
        return rows
    if own.size != spine.size:
        return None
    by_line = range(own.size)
    our_order = natural_order(ours.values) if ours else by_line
    their_order = natural_order(theirs.values) if theirs else by_line
    return list(sorted_alike(our_order, their_order))


def check_keys_agree(own: Layout, spine: Layout, rows: Sequence[int | None] | None) -> None:
    """Refuse two files that share most of their keys, unless `rows` keeps those together.

    `rows` is the pairing by line, or None if the files differ in length.
    """
    if min(own.size, spine.size) < _FEWEST_ROWS:
        return
    for ours, theirs in product(_label_keys(own), _label_keys(spine)):
        if ours.values[0].isdecimal() and (ours.name != theirs.name or is_counter(ours.values)):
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


def with_occurrence(values: Sequence[Hashable]) -> list[Hashable]:
    """Return each value paired with the number of times that it has stood so far."""
    seen: Counter[Hashable] = Counter()
    numbered: list[Hashable] = []
    for value in values:
        seen[value] += 1
        numbered.append((value, seen[value]))
    return numbered


def _key(layout: Layout, name: str) -> Key:
    return Key(name, list(map(squeezed, layout.keys[name])))


def _label_keys(layout: Layout) -> list[Key]:
    """Return the first keys that are names or codes. Two texts or times may be equal in unrelated rows."""
    names = [
        name
        for name, cells in layout.keys.items()
        if are_labels(cells) and not TIME.search(cells[0] or "")
    ]
    return [_key(layout, name) for name in names[:_MOST_LABEL_KEYS] if name != OWN_LINES]


def named_key(layout: Layout, name: str) -> Key | None:
    """Return the key that the user names, such as `id` or `talk,line`, if the file has it."""

    def parts(spelling: str) -> set[str]:
        return set(map(folded, spelling.split(",")))

    found = [own for own in layout.keys if own != OWN_LINES and parts(own) == parts(name)]
    return _key(layout, found[0]) if found else None


def _most_like(key: Key | None, layout: Layout) -> Key | None:
    """Return the column of a table that shares most values with a key, if any shares half."""
    if key is None:
        return None
    wanted = set(key.values)
    for other in _label_keys(layout):
        if 2 * len(wanted.intersection(other.values)) >= min(len(wanted), layout.size):
            return other
    return None


def _equal_keys(own: Layout, spine: Layout) -> Iterator[tuple[Key, Key]]:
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
