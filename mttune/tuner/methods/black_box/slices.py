"""Random slices of the searched text, which a trial decodes first so that it can be pruned.

The searched text is the part of the tuning set that trials are scored on, and a row is an index
into it. A setting is one trial's parameter values.
"""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mttune.params import Values
from mttune.support.arrays import Ints
from mttune.support.files import text_digest
from mttune.validation.units import Units

SMALLEST_SLICE = {"segment": 16, "document": 4}  # in units, for each kind of unit


@dataclass(frozen=True)
class Slices:
    """Nested random samples of a text. Each setting has its own, and always gets the same ones."""

    # What is sampled: segments, or documents for a system that needs them whole. `units.numbers`
    # gives the unit of each row.
    units: Units
    seed: int

    def growing_slices(
        self, setting: Values, shares: Sequence[float]
    ) -> Iterator[tuple[Ints, float]]:
        """Yield the rows of a slice for each of `shares`, with its actual share of the units.

        The smallest comes first. A slice that would be the whole text is left out.
        """
        count = self.units.count
        order = self._unit_order(setting)
        smallest = SMALLEST_SLICE[self.units.kind]
        sizes = {max(smallest, math.ceil(count * share)) for share in shares}
        for size in sorted(sizes):
            if size < count:
                yield self._rows_of(order[:size]), size / count

    def slice_of_size(self, setting: Values, row_count: int) -> Ints:
        """Return the rows of a setting's largest slice that has at most `row_count` rows.

        This recovers the slice that a pruned trial decoded from the number of its rows.
        """
        order = self._unit_order(setting)
        rows_per_unit = np.bincount(self.units.numbers)
        rows_so_far = np.cumsum(rows_per_unit[order])
        return self._rows_of(order[rows_so_far <= row_count])

    def _unit_order(self, setting: Values) -> Ints:
        """Return the shuffled order in which a setting decodes the units.

        It is seeded by the setting. So one unusual slice cannot bias every trial, and a repeated
        setting finds its slices in the cache.
        """
        setting_hash = int(text_digest([json.dumps(setting, sort_keys=True)]), 16)
        return np.random.default_rng([self.seed, setting_hash]).permutation(self.units.count)

    def _rows_of(self, unit_numbers: Ints) -> Ints:
        """Return the rows that belong to these units, in the order of the text."""
        return np.flatnonzero(np.isin(self.units.numbers, unit_numbers))
