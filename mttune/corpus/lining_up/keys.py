"""Pairing the rows of two files by a key: a column with the same values in both.

The key need not have the same name in both files. `layout` describes the file being paired, and
`anchor` the file whose row order is kept. In names, "our" refers to the first and "their" to the
anchor. `RowLayout.keys` has a file's candidate keys. The lines of a plain text file are a key too,
with the blank name OWN_LINES.

Each `rows_by_` function returns, for every row of the anchor, the matching row of the other file.
It returns None if its method does not apply.

A layout's `ids` and `docs` are its segment and document ids, or None, and `is_table` is False for a
plain file or a list. `notice_order` tells the user which key paired the rows, if their orders
differ.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from mttune.corpus.formats.column_names import folded
from mttune.corpus.layout import OWN_LINES, RowLayout, are_labels
from mttune.corpus.lining_up.messages import (
    different_segments_error,
    notice_extra_rows,
    notice_order,
)
from mttune.corpus.lining_up.numbering import (
    TIME,
    are_row_numbers,
    is_counter,
    natural_order,
    pair_by_rank,
)
from mttune.corpus.resemblance import without_spaces
from mttune.errors import InputError
from mttune.support.messages import join_words

# In a smaller table, a column such as Status may hold the same values as another's by chance.
_MIN_ROWS = 4
# Every id-like key of one file is compared with every one of the other, so their number is capped.
_MAX_LABEL_KEYS = 5


class Key(NamedTuple):
    """A key column's name, and its cells without white space."""

    name: str
    values: list[str]


def rows_by_unique_key(layout: RowLayout, anchor: RowLayout) -> list[int] | None:
    """Pair by a column that has the same values in both files, each occurring once.

    Columns that merely number their rows do not count. Raise InputError if two columns give
    different pairings.
    """
    pairings = {}
    for ours, theirs in _equal_keys(layout, anchor):
        if _are_unique(ours.values) and not are_row_numbers(ours.values, theirs.values):
            pairings[ours.name or theirs.name] = _pair_equal_values(ours.values, theirs.values)
    if not pairings:
        return None

    name, rows = next(iter(pairings.items()))
    for other_name, other_rows in pairings.items():
        if other_rows != rows:
            raise InputError(
                f"{layout.where} and {anchor.where} pair one way by {name!r},"
                f" and another by {other_name!r};"
                f" add --pair-by '{name}' or --pair-by '{other_name}'"
            )
    if layout.ids is None or anchor.ids is None:
        notice_order(layout, anchor, rows, repr(name))
    return rows


def rows_by_repeated_keys(layout: RowLayout, anchor: RowLayout) -> list[int] | None:
    """Pair by the combination of all shared columns with repeated values, and the document ids.

    Return None unless the combination identifies every row, in the same way in both files.
    """
    equal_keys = _equal_keys(layout, anchor)
    pairs = [(ours, theirs) for ours, theirs in equal_keys if not _are_unique(ours.values)]
    if not pairs:
        return None
    our_columns = [ours.values for ours, _ in pairs]
    their_columns = [theirs.values for _, theirs in pairs]
    if layout.docs and anchor.docs:
        our_columns.append(layout.docs)
        their_columns.append(anchor.docs)

    ours: Sequence[Hashable] = list(zip(*our_columns, strict=True))
    theirs: Sequence[Hashable] = list(zip(*their_columns, strict=True))
    if not (layout.is_table and anchor.is_table):
        # Equal lines of a plain file are interchangeable.
        ours = number_occurrences(ours)
        theirs = number_occurrences(theirs)
    if not _are_unique(ours) or set(ours) != set(theirs):
        return None

    rows = _pair_equal_values(ours, theirs)
    names = [repr(our_key.name or their_key.name) for our_key, their_key in pairs]
    notice_order(layout, anchor, rows, join_words(names))
    return rows


def rows_by_column(name: str, layout: RowLayout, anchor: RowLayout) -> list[int | None] | None:
    """Pair by the column named with --pair-by, leaving out rows that only one file has.

    One of the files may have the key under another name. If one is plain text without the key, it
    is taken to be in the key's sorted order.

    The result has None for each row of the anchor that the other file lacks.
    """
    ours = named_key(layout, name)
    theirs = named_key(anchor, name)
    if ours is None and theirs is None:
        return None
    ours = ours or _similar_key(theirs, layout)
    theirs = theirs or _similar_key(ours, anchor)
    for file, key in [(layout, ours), (anchor, theirs)]:
        if file.is_table and (key is None or not _are_unique(key.values)):
            raise InputError(
                f"--pair-by: {file.where} has no column {name!r} whose cells all differ"
            )

    if ours is not None and theirs is not None:
        row_of = _rows_of_unique_values(ours.values)
        rows = [row_of.get(value) for value in theirs.values]
        notice_extra_rows(layout, anchor, rows)
        return rows
    if layout.size != anchor.size:
        return None
    by_line = range(layout.size)
    # Sort each file by its key, with `seg-9` before `seg-10`, and pair the rows in that order.
    our_order = natural_order(ours.values) if ours else by_line
    their_order = natural_order(theirs.values) if theirs else by_line
    return list(pair_by_rank(our_order, their_order))


def check_keys_agree(
    layout: RowLayout, anchor: RowLayout, rows: Sequence[int | None] | None
) -> None:
    """Raise InputError if two files share at least half of the shorter one's ids, but not all.

    `rows` is the line-by-line pairing, or None if the files differ in length. There is no error if
    that pairing keeps the rows with the same id together.
    """
    if min(layout.size, anchor.size) < _MIN_ROWS:
        return
    for ours, theirs in product(_label_keys(layout), _label_keys(anchor)):
        if ours.values[0].isdecimal() and (ours.name != theirs.name or is_counter(ours.values)):
            continue  # unrelated columns of numbers often share values
        our_row = _rows_of_unique_values(ours.values)
        their_row = _rows_of_unique_values(theirs.values)
        shared = [value for value in their_row if value in our_row]
        if 2 * len(shared) < min(layout.size, anchor.size):
            continue
        if rows is not None and all(rows[their_row[value]] == our_row[value] for value in shared):
            continue
        if unmatched := our_row.keys() ^ their_row.keys():
            raise different_segments_error(layout, anchor, min(unmatched), ours.name)


def number_occurrences(values: Sequence[Hashable]) -> list[Hashable]:
    """Make values unique by numbering their occurrences: a, b, a gives (a, 1), (b, 1), (a, 2)."""
    seen: Counter[Hashable] = Counter()
    numbered: list[Hashable] = []
    for value in values:
        seen[value] += 1
        numbered.append((value, seen[value]))
    return numbered


def _make_key(layout: RowLayout, name: str) -> Key:
    """Return the file's key of this name, with white space removed from its cells."""
    return Key(name, list(map(without_spaces, layout.keys[name])))


def _label_keys(layout: RowLayout) -> list[Key]:
    """Return the first few keys that hold id-like words.

    Keys of text or times are left out, since those may be equal in unrelated rows.
    """
    names = [
        name
        for name, cells in layout.keys.items()
        if are_labels(cells) and not TIME.search(cells[0] or "")
    ]
    return [_make_key(layout, name) for name in names[:_MAX_LABEL_KEYS] if name != OWN_LINES]


def named_key(layout: RowLayout, name: str) -> Key | None:
    """Return the key that the user named, such as `id` or `talk,line`, or None if there is none.

    Case, punctuation and the order of the columns are ignored.
    """
    wanted = set(map(folded, name.split(",")))
    for key_name in layout.keys:
        if key_name != OWN_LINES and set(map(folded, key_name.split(","))) == wanted:
            return _make_key(layout, key_name)
    return None


def _similar_key(key: Key | None, layout: RowLayout) -> Key | None:
    """Return the first id-like key of `layout` that shares half its values with `key`, or None."""
    if key is None:
        return None
    wanted = set(key.values)
    for other in _label_keys(layout):
        if 2 * len(wanted.intersection(other.values)) >= min(len(wanted), layout.size):
            return other
    return None


def _equal_keys(layout: RowLayout, anchor: RowLayout) -> Iterator[tuple[Key, Key]]:
    """Yield each key of `layout` with an anchor's key that has the same values, in any order."""
    if layout.size != anchor.size or layout.size < _MIN_ROWS or not (layout.keys and anchor.keys):
        return
    # A fingerprint is a hash of a key's cells that ignores their order and white space.
    for name, ours in layout.key_fingerprints.items():
        matches = [other for other, theirs in anchor.key_fingerprints.items() if theirs == ours]
        if matches:
            their_name = name if name in matches else matches[0]
            yield _make_key(layout, name), _make_key(anchor, their_name)


def _are_unique(values: Sequence[Hashable]) -> bool:
    return len(set(values)) == len(values)


def _pair_equal_values(ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> list[int]:
    """Return the position in `ours` of each value of `theirs`."""
    row_of = {value: row for row, value in enumerate(ours)}
    return [row_of[value] for value in theirs]


def _rows_of_unique_values(values: Sequence[str]) -> dict[str, int]:
    """Map each non-blank value that occurs only once to its row."""
    counts = Counter(values)
    return {value: row for row, value in enumerate(values) if value and counts[value] == 1}
