"""The parts of the tuning text that a trial decodes first, so that a bad one can be pruned."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mttune.params import Values
from mttune.support.arrays import Ints
from mttune.support.files import text_digest
from mttune.validation.units import Units

SMALLEST_SLICE = {"segment": 16, "document": 4}


@dataclass(frozen=True)
class Slices:
    """The slices of the tuning text on which a trial is tried before all of it is decoded."""

    pieces: (
        Units  # what slices are made of: segments, or documents for a system that needs them whole
    )
    seed: int

    def growing(self, setting: Values, shares: Sequence[float]) -> Iterator[tuple[Ints, float]]:
        """Yield the rows of each slice that is less than the whole, and its share of the pieces."""
        count = self.pieces.count
        order = self._order(setting)
        smallest = SMALLEST_SLICE[self.pieces.kind]
        sizes = {max(smallest, math.ceil(count * share)) for share in shares}
        for size in sorted(sizes):
            if size < count:
                yield self._rows(order[:size]), size / count

    def covering(self, setting: Values, rows: int) -> Ints:
        """Return the rows of the slice that has this many."""
        order = self._order(setting)
        rows_per_piece = np.bincount(self.pieces.numbers)
        rows_so_far = np.cumsum(rows_per_piece[order])
        return self._rows(order[rows_so_far <= rows])

    def _order(self, setting: Values) -> Ints:
        """Return the order in which this setting decodes the pieces.

        Each setting has its own, so that no slice favours all trials alike, and a repeat is cached.
        """
        own = int(text_digest([json.dumps(setting, sort_keys=True)]), 16)
        return np.random.default_rng([self.seed, own]).permutation(self.pieces.count)

    def _rows(self, pieces: Ints) -> Ints:
        return np.flatnonzero(np.isin(self.pieces.numbers, pieces))
