"""Predicting a rewrite's gain in two steps: a few trees screen out the hopeless places, and many judge the rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.corrections.trees import Trees
from mttune.support.arrays import Bools, Floats

_ROWS_TO_PASS, _LEAST_SHARE_PASSED = 50_000, 0.1
_MOST_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Screen:
    trees: Trees
    least_promise: float

    @classmethod
    def learned(cls, features: Floats, gains: Floats, all_rows: int, seed: int) -> Self:
        """From a sample of `all_rows` places. The fewer they are, the more of them pass."""
        trees = Trees.grown(features, np.maximum(gains, 0), seed, trees=30, leaves=31, step=0.2, share_of_features=0.3)
        passing = max(_ROWS_TO_PASS / all_rows, _LEAST_SHARE_PASSED)
        return cls(trees, float(np.quantile(trees.predict(features), 1 - passing)) if passing < 1 else -1e9)

    def passes(self, features: Floats) -> Bools:
        return self.trees.predict(features) >= self.least_promise


def gain_trees(features: Floats, gains: Floats, seed: int) -> Trees:
    """From places that passed the screen."""
    every = 1 + len(gains) // _MOST_ROWS
    leaves = int(np.clip(len(gains) // 1000, 7, 63))
    return Trees.grown(
        features[::every], gains[::every], seed, trees=300, leaves=leaves, step=0.033, share_of_features=0.15
    )
