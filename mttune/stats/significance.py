"""Paired resampling tests on per-segment statistics (Koehn 2004; Riezler and Maxwell 2005)."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from mttune.arrays import Floats

# Summed statistics (..., k) to scores (...).
Scorer: TypeAlias = Callable[[Floats], Floats]

_BLOCK_CELLS = 2_000_000


def block_sizes(samples: int, rows: int) -> Iterator[int]:
    """Split `samples` draws over `rows` rows into blocks that take little memory."""
    block = max(1, _BLOCK_CELLS // rows)
    return (min(block, samples - done) for done in range(0, samples, block))


def bootstrap_scores(score: Scorer, statistics: Floats, samples: int = 1000, seed: int = 0) -> Floats:
    """Scores (samples, systems) of statistics (systems, segments, k), all on the same resampled segments."""
    systems, rows, width = statistics.shape
    side_by_side = statistics.transpose(1, 0, 2).reshape(rows, systems * width)
    generator = np.random.default_rng(seed)
    blocks = []
    for size in block_sizes(samples, rows):
        drawn = generator.integers(rows, size=(size, rows)) + rows * np.arange(size)[:, None]
        counts = np.bincount(drawn.ravel(), minlength=size * rows).reshape(size, rows).astype(float)
        blocks.append(score((counts @ side_by_side).reshape(size, systems, width)))
    return np.concatenate(blocks)


def percentile_interval(draws: Floats, confidence: float = 0.95) -> tuple[float, float]:
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(low), float(high)
