"""Paired resampling tests on per-segment statistics (Koehn 2004b; Riezler and Maxwell 2005)."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from mttune.support.arrays import Bools, Floats

# Summed statistics (..., k) to scores (...).
Scorer: TypeAlias = Callable[[Floats], Floats]

_BLOCK_CELLS = 2_000_000
_SHUFFLES_AT_ONCE = 250
# Differences this close, relative to the scores, are equal but for rounding.
_TIE = 1e-10


def block_sizes(samples: int, rows: int) -> Iterator[int]:
    """Split `samples` draws over `rows` rows into blocks that take little memory."""
    block = max(1, _BLOCK_CELLS // rows)
    return (min(block, samples - done) for done in range(0, samples, block))


def bootstrap_scores(
    score: Scorer, statistics: Floats, samples: int = 1000, seed: int = 0
) -> Floats:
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


def randomisation_p(
    score: Scorer,
    baseline: Floats,
    system: Floats,
    trials: int = 10_000,
    seed: int = 0,
    *,
    direction: float = 0.0,
    enough: int | None = None,
    allowance: float = 1.0,
) -> float:
    """How often swapping the two sides of random segments gives a difference as large as the real one.

    direction: 0 counts differences either way; +1 or -1 counts only a rise or only a fall.
    enough: stop once this many shuffles have counted. The p-value stays valid (Besag and Clifford 1991).
    allowance: a factor on each shuffle's difference, for rows that are not quite independent.
    """
    if np.array_equal(baseline, system):
        return 1.0
    hits = done = 0
    for as_large in _shuffles_as_large(score, baseline, system, trials, seed, direction, allowance):
        found = np.flatnonzero(as_large)
        if enough is not None and hits + len(found) >= enough:
            return enough / (done + int(found[enough - hits - 1]) + 1)
        hits, done = hits + len(found), done + len(as_large)
    return (hits + 1) / (trials + 1)


def _shuffles_as_large(
    score: Scorer,
    baseline: Floats,
    system: Floats,
    trials: int,
    seed: int,
    direction: float,
    allowance: float,
) -> Iterator[Bools]:
    """For each shuffle, in blocks, whether it equals or exceeds the real difference."""

    def size(difference: Floats) -> Floats:
        return direction * difference if direction else np.abs(difference)

    before, after = baseline.sum(axis=0), system.sum(axis=0)
    gaps = (system - baseline)[(system != baseline).any(axis=1)]
    old, new = score(before), score(after)
    threshold = size(new - old) / allowance - _TIE * max(abs(float(old)), abs(float(new)))
    generator = np.random.default_rng(seed)
    for done in range(0, trials, _SHUFFLES_AT_ONCE):
        for count in block_sizes(min(_SHUFFLES_AT_ONCE, trials - done), len(gaps)):
            coins = generator.integers(256, size=(count, -(-len(gaps) // 8)), dtype=np.uint8)
            moved = np.unpackbits(coins, axis=1, count=len(gaps)).astype(float) @ gaps
            yield size(score(after - moved) - score(before + moved)) >= threshold


def holm(p_values: Sequence[float], weights: Sequence[float] | None = None) -> list[float]:
    """Holm's (1979) adjusted p-values. A test's share of the error level is in proportion to its weight."""
    shares = np.ones(len(p_values)) if weights is None else np.asarray(weights, float)
    scaled = np.asarray(p_values, float) / shares
    order = np.argsort(scaled, kind="stable")
    remaining = np.cumsum(shares[order][::-1])[::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled[order] * remaining), 1.0)
    return [float(value) for value in adjusted]
