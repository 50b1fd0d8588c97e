"""Finding a table's keys: the columns, or combinations of columns, that may identify its rows.

Keys are used to pair the table's rows with those of another file.

`Columns.sample` returns a column's first non-blank cells, and `Columns.spelling` its name, or its
number if the name is blank or repeats.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations, islice

from mttune.corpus.formats.numbers import is_number
from mttune.corpus.roles.columns import Columns

# Each further column multiplies the combinations that are tried.
_MAX_COLUMNS_TO_COMBINE = 8
_MAX_COMBINED_KEYS = 3
# pandas writes the id 3 as 3.0 once its column has had a blank.
_INTEGER = re.compile(r"(\d+)(?:\.0)?", re.ASCII)


class LazyKeys(Mapping[str, Sequence[str | None]]):
    """A mapping from each key's name to its cells, computed on first use.

    A table that is not paired with another file never needs its keys.
    """

    def __init__(self, find: Callable[[], Mapping[str, Sequence[str | None]]]) -> None:
        """`find` computes all the keys. It is called at most once."""
        self._cached_keys = cache(find)

    def __getitem__(self, name: str) -> Sequence[str | None]:
        return self._cached_keys()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cached_keys())

    def __len__(self) -> int:
        return len(self._cached_keys())

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        """Pickle or copy as an ordinary dictionary, which does not refer to the table."""
        return dict, (self._cached_keys(),)


def find_keys(columns: Columns) -> dict[str, list[str]]:
    """Return the cells of each possible key of a table, by the key's name.

    A key is a column in which most cells differ, or a combination such as `talk,line` in which all
    do.
    """
    keys = {}
    combinable = []  # columns with repeated values, which may be part of a combined key
    for index in range(len(columns.table.header)):
        sample = columns.sample(index)
        are_integers = all(map(_INTEGER.fullmatch, sample))
        if not sample or (not are_integers and all(map(is_number, sample))):
            continue  # an empty column, or measurements such as scores
        distinct = len(set(sample))
        # Counts and times mostly differ too, so integers are a key only if they never repeat.
        if distinct == len(sample) or (not are_integers and 2 * distinct > len(sample)):
            keys[columns.spelling(index)] = _key_cells(columns, index, are_integers)
        if distinct < len(columns.table.rows) and not columns.holds_prose(index):
            combinable.append((index, are_integers))

    part_cells = {
        columns.spelling(index): _key_cells(columns, index, are_integers)
        for index, are_integers in combinable[:_MAX_COLUMNS_TO_COMBINE]
    }
    return keys | _combined_keys(part_cells, len(columns.table.rows))


def _key_cells(columns: Columns, index: int, are_integers: bool) -> list[str]:
    """Return a column's cells, with "" for a missing one. Among integers, `3.0` becomes `3`."""
    cells = columns.texts(index)
    return [cell.removesuffix(".0") for cell in cells] if are_integers else cells


def _combined_keys(cells: dict[str, list[str]], size: int) -> dict[str, list[str]]:
    """Return the pairs of columns, or else the triples, that are unique in all `size` rows.

    `cells` has each column by name. A combination is named like `talk,line`, and its cells are
    joined like `7/12`.
    """
    counts = {name: len(set(column)) for name, column in cells.items()}
    # The coarser part goes first, so that two files agree whatever the order of their columns.
    # A column that is constant, or unique by itself, adds nothing to a combination.
    names = [name for name in cells if 1 < counts[name] < size]
    names.sort(key=lambda name: (counts[name], name))

    def is_unique(combination: tuple[str, ...]) -> bool:
        """Return whether no two rows have the same values in all of these columns."""
        seen = set()
        for row in zip(*map(cells.__getitem__, combination), strict=True):
            if row in seen:
                return False
            seen.add(row)
        return True

    for length in (2, 3):
        candidates = filter(is_unique, combinations(names, length))
        unique_combinations = list(islice(candidates, _MAX_COMBINED_KEYS))
        if unique_combinations:
            break

    keys = {}
    for combination in unique_combinations:
        rows = zip(*(cells[name] for name in combination), strict=True)
        keys[",".join(combination)] = list(map("/".join, rows))
    return keys
