"""Cross-validation folds that keep related rows together."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import count

import numpy as np

from mttune.support.arrays import Ints


def number_labels(labels: Iterable[Hashable]) -> Ints:
    """Labels as 0, 1, 2... in order of first sight."""
    seen: defaultdict[Hashable, int] = defaultdict(count().__next__)
    return np.fromiter(map(seen.__getitem__, labels), np.int64)


def linked_groups(size: int, *columns: Sequence[Hashable] | None) -> Ints:
    """Group numbers such that rows sharing a label in any column (a source, a document) share a group."""
    parent = list(range(size))

    def root(row: int) -> int:
        while parent[row] != row:
            parent[row] = parent[parent[row]]
            row = parent[row]
        return row

    for column in columns:
        first: dict[Hashable, int] = {}
        for row, label in enumerate(() if column is None else column):
            parent[root(row)] = root(first.setdefault(label, row))
    return number_labels(map(root, range(size)))


def assign_folds(groups: Ints, folds: int, seed: int) -> Ints:
    """A fold for each row, as even in size as the groups allow. With few groups, there are fewer folds."""
    sizes = np.bincount(groups)
    shuffled = np.random.default_rng(seed).permutation(len(sizes))
    loads = [0] * min(folds, len(sizes))
    fold_of_group = np.empty(len(sizes), np.int64)
    for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        fold_of_group[group] = lightest = loads.index(min(loads))
        loads[lightest] += int(sizes[group])
    return fold_of_group[groups]
