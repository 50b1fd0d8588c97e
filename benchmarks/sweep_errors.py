"""How often a sweep calls an objective better when the truth is known: its error rate and power.

The tables `sweep-errors` and `sweep-power` simulate the runs' segment scores, and pass them through
the sweep's own statistics. Every objective has a metric of its own, and the metrics are correlated.
A run's score is the sum of its seed's effect, of its objective's and its own effect on each
document, and of noise in each segment. Effects are in *text errors*: the standard error that the
text alone gives to a run's change from the baseline.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from mttune.metrics.external import External
from mttune.sweeping.differences import SeededScores
from mttune.sweeping.table import SweepTable
from mttune.validation.units import Units

DOCUMENTS = 12
METRIC_CORRELATION = 0.5
DOMINANT = 10.0  # text errors
REAL_GAIN = 6.0  # of the first objective, in standard deviations of one run's score
# The number of objectives and of seeds, with how many sweeps are simulated.
SHAPES = {(2, 2): 600, (2, 3): 600, (2, 5): 600, (3, 3): 300, (4, 2): 150, (5, 3): 150}
SWEEPS_FOR_POWER = 100

_MEAN_OF_SEGMENTS = External()  # only its `score` is used


@dataclass(frozen=True)
class SeedNoise:
    """How a run's quality depends on its seed."""

    size: float = 0.0  # the standard deviation, in text errors; with 0, seeds are ignored
    others_share: float = 1.0  # of that size, for every objective but the first
    is_skewed: bool = False
    gain: float = 0.0  # that half of the runs find, by lot
    keeps_baseline: bool = False  # in the runs that do not find it
    may_have_ids: bool = True  # then every other sweep has document ids


NOISES = {
    "none, as in a grid": SeedNoise(),
    "none, and never document ids": SeedNoise(may_have_ids=False),
    "as large as the text's": SeedNoise(1),
    "three times as large": SeedNoise(3),
    "ten times as large": SeedNoise(DOMINANT),
    "ten times, for one objective only": SeedNoise(DOMINANT, others_share=0.1),
    "ten times, and skewed": SeedNoise(DOMINANT, is_skewed=True),
    "half of the runs keep the baseline": SeedNoise(1, gain=DOMINANT, keeps_baseline=True),
    "half of the runs find a better optimum": SeedNoise(0.1, gain=DOMINANT),
}
POWER_NOISES = ("none, as in a grid", "as large as the text's", "ten times as large")


def simulate_table(
    noise: SeedNoise, objectives: int, seeds: int, seed: int, lead: float = 0.0
) -> SweepTable:
    """Return the table of one simulated sweep, whose first objective gains `lead` on the others."""
    generator = np.random.default_rng([seed, objectives, seeds])
    documents = np.repeat(np.arange(DOCUMENTS), generator.integers(10, 31, DOCUMENTS))

    def draw(*shape: int) -> np.ndarray:
        """Return standard normal values with a last axis for the metrics, which are correlated."""
        shared = math.sqrt(METRIC_CORRELATION) * generator.normal(size=(*shape, 1))
        own = math.sqrt(1 - METRIC_CORRELATION) * generator.normal(size=(*shape, objectives))
        return shared + own

    # The arrays are (objectives, seeds, segments, metrics), or broadcast to that.
    searches = seeds if noise.size else 1
    text_effects = 0.8 * draw(objectives, 1, DOCUMENTS) + 0.4 * draw(
        objectives, searches, DOCUMENTS
    )
    changes = text_effects[:, :, documents] + 1.7 * draw(objectives, searches, len(documents))
    changes *= math.sqrt(DOCUMENTS)  # the factors above then give a standard error of about 1

    seed_effects = draw(objectives, searches, 1)
    if noise.is_skewed:  # log-normal, with a mean of 0 and a skewness of about 3
        seed_effects = (np.exp(0.7 * seed_effects) - math.exp(0.245)) / 1.016
    seed_effects[1:] *= noise.others_share
    finds_gain = generator.random((objectives, searches, 1, 1)) < 0.5
    changes += noise.size * seed_effects + noise.gain * finds_gain
    if noise.keeps_baseline:
        changes *= finds_gain
    changes[0] += lead * math.hypot(1, noise.size)

    baseline = 100 + draw(1, len(documents))
    runs = np.broadcast_to(baseline + changes, (objectives, seeds, *baseline.shape[1:]))
    segments = np.arange(len(documents))
    with_docs = noise.may_have_ids and seed % 2 == 0
    units = Units("document", documents, segments) if with_docs else Units.of_blocks(segments)
    labels = [f"metric {number}" for number in range(objectives)]
    scores = {}
    for column, label in enumerate(labels):
        groups = [_statistics(group[..., column]) for group in [baseline, *runs]]
        scores[label] = SeededScores(_MEAN_OF_SEGMENTS, groups, units)
    return SweepTable(labels, scores, seeds, ignores_seed=not noise.size)


def _statistics(segment_scores: np.ndarray) -> np.ndarray:
    """Return the statistics of a metric that is a mean: each segment's score, and 1."""
    return np.stack([segment_scores, np.ones_like(segment_scores)], axis=-1)


def claims_falsely(noise: SeedNoise, objectives: int, seeds: int, seed: int) -> bool:
    """Return whether a simulated sweep of equally good objectives makes any false claim."""
    table = simulate_table(noise, objectives, seeds, seed)
    false_outcomes = {"worse"} if noise.gain else {"better", "worse"}  # against the baseline
    if any(row.outcome in false_outcomes for row in table.rows()):
        return True
    return any(comparison.outcome != "unclear" for comparison in table.comparisons())


def finds_lead(noise: SeedNoise, objectives: int, seeds: int, seed: int) -> bool:
    """Return whether a simulated sweep finds its first objective better than any other."""
    table = simulate_table(noise, objectives, seeds, seed, lead=REAL_GAIN)
    first = table.objectives[0]
    return any(pair.objective == first and pair.outcome == "better" for pair in table.comparisons())


def false_claims(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of how often equal objectives give a claim."""
    yield _header()
    for name, noise in NOISES.items():
        rates = [
            percent_true(partial(claims_falsely, noise, *shape), SHAPES[shape]) for shape in SHAPES
        ]
        yield [name, *(f"{rate:.1f}" for rate in rates)]


def power(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of how often a better objective is found to be better."""
    yield _header()
    for name in POWER_NOISES:
        simulations = [partial(finds_lead, NOISES[name], *shape) for shape in SHAPES]
        yield [name, *(f"{percent_true(each, SWEEPS_FOR_POWER):.0f}" for each in simulations)]


def _header() -> list[str]:
    return ["seed noise", *(f"{objectives} × {seeds}" for objectives, seeds in SHAPES)]


def percent_true(simulation: Callable[[int], bool], count: int) -> float:
    """Return how many in 100 of the simulations with seeds 0 to `count` - 1 return True."""
    return 100 * float(np.mean(Parallel(-1)(delayed(simulation)(seed) for seed in range(count))))
