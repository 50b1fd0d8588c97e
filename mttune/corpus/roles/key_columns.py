"""The columns that may tell a table's rows apart, alone or together."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations, islice

from mttune.corpus.formats.numbers import is_number
from mttune.corpus.roles.columns import Columns

# Each further column multiplies the combinations that are tried.
_MOST_PARTS = 8
_MOST_COMBINED_KEYS = 3
# pandas writes the id 3 as 3.0 once its column has had a blank.
_WHOLE_NUMBER = re.compile(r"(\d+)(?:\.0)?", re.ASCII)


class LazyKeys(Mapping[str, Sequence[str | None]]):
    """A table's keys, found when they are first asked for. A table that is paired with no other needs none."""

    def __init__(self, find: Callable[[], Mapping[str, Sequence[str | None]]]) -> None:
        self._found = cache(find)

    def __getitem__(self, name: str) -> Sequence[str | None]:
        return self._found()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._found())

    def __len__(self) -> int:
        return len(self._found())

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        """Let a copy, or another process, have the keys without the table."""
        return dict, (self._found(),)


def find_keys(columns: Columns) -> dict[str, list[str]]:
    """Return the possible keys of a table, by name.

    They are the columns in which most cells differ, and combinations such as `talk,line` in which all do.
    """
    keys = {}
    parts = []
    for index in range(len(columns.table.header)):
        sample = columns.sample(index)
        are_whole = all(map(_WHOLE_NUMBER.fullmatch, sample))
        if not sample or (not are_whole and all(map(is_number, sample))):
            continue
        distinct = len(set(sample))
        # Counts and times mostly differ too, so only numbers that never repeat are taken for a key.
        if distinct == len(sample) or (not are_whole and 2 * distinct > len(sample)):
            keys[columns.spelling(index)] = _cells(columns, index, are_whole)
        if distinct < len(columns.table.rows) and not columns.holds_prose(index):
            parts.append((index, are_whole))

    part_cells = {
        columns.spelling(index): _cells(columns, index, are_whole)
        for index, are_whole in parts[:_MOST_PARTS]
    }
    return keys | _combined_keys(part_cells, len(columns.table.rows))


def _cells(columns: Columns, index: int, are_whole: bool) -> list[str]:
    cells = columns.texts(index)
    return [cell.removesuffix(".0") for cell in cells] if are_whole else cells


def _combined_keys(cells: dict[str, list[str]], size: int) -> dict[str, list[str]]:
    """Return the smallest combinations of these columns that name each row once."""
    counts = {name: len(set(column)) for name, column in cells.items()}
    # The coarser part goes first, so that two files agree whatever the order of their columns.
    names = sorted(
        (name for name in cells if 1 < counts[name] < size), key=lambda name: (counts[name], name)
    )

    def is_unique(combination: tuple[str, ...]) -> bool:
        seen = set()
        for row in zip(*map(cells.__getitem__, combination), strict=True):
            if row in seen:
                return False
            seen.add(row)
        return True

    for length in (2, 3):
        found = list(islice(filter(is_unique, combinations(names, length)), _MOST_COMBINED_KEYS))
        if found:
            break
    return {
        ",".join(parts): list(map("/".join, zip(*map(cells.__getitem__, parts), strict=True)))
        for parts in found
    }
