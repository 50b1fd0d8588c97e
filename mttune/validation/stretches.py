"""Stretches of a file where a change does harm, though it gains overall.

Folds are dealt at random, so they cannot show that one post-editor, or the latest work, differs from the rest.
"""

from dataclasses import dataclass

import numpy as np

from mttune.metrics.base import Metric
from mttune.support.arrays import Floats, Ints
from mttune.validation.keep_start import Gain
from mttune.validation.units import Units
from mttune.validation.verdict import size_of_change

_MOST_STRETCHES, _FEWEST_STRETCHES, _SHORTEST = 20, 3, 200
_FEWEST_HELD_OUT = 50
_ERRORS = 2.5  # there are many stretches, so two would be too easily reached


@dataclass(frozen=True, eq=False)
class Stretch:
    rows: Ints
    harm: str  # in words

    def __str__(self) -> str:
        return f"segments {self.rows[0] + 1:,} to {self.rows[-1] + 1:,} clearly worse ({self.harm})"


def stretches(size: int) -> list[Ints]:
    """The rows of each, in the order of the file. A short file has none."""
    count = min(size // _SHORTEST, _MOST_STRETCHES)
    return np.array_split(np.arange(size), count) if count >= _FEWEST_STRETCHES else []


def with_latest_in_last_fold(folds: Ints, groups: Ints) -> Ints:
    """Holding that fold out then tests on the latest work, with nothing learned from it, as real use would."""
    is_latest = np.isin(groups, [groups[rows] for rows in stretches(len(folds))[-1:]])
    moved = np.where(is_latest, folds.max(), folds)
    return moved if np.bincount(moved).min() >= np.bincount(folds).min() / 2 else folds


def harmed_stretches(metric: Metric, before: Floats, after: Floats, segments: Ints, sentences: Units) -> list[Stretch]:
    """From the statistics of some held-out `segments`. `sentences` are the units of the whole file."""
    found = []
    for rows in stretches(len(sentences.numbers)):
        inside = np.isin(segments, rows)
        if inside.sum() < _FEWEST_HELD_OUT:
            continue
        if Gain.between(metric.merit, after[inside], before[inside], sentences.of_rows(segments[inside])).is_clear(
            _ERRORS
        ):
            scores = (float(metric.score(each[inside].sum(axis=0))) for each in (before, after))
            found.append(Stretch(rows, size_of_change(metric, *scores)))
    return found
