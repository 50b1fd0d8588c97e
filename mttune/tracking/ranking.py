"""Ranking systems in significance clusters, as the WMT shared tasks do.

The systems are sorted by their score on the first metric. One "beats" another if a test of that
pair alone finds it significantly better. A line is drawn wherever every system above it beats every
system below it, and the systems between two lines form a "cluster". So a cluster can be a chain, in
which the first beats the last, although neither differs significantly from the one between them.

The tests are not corrected for their number. A line needs all of the tests across it to be
significant, which makes it an intersection-union test, of the same level as each of them.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from mttune.support.arrays import Bools
from mttune.tracking.measured import MeasuredOutputs
from mttune.tracking.pair_tests import PairTests


@dataclass(frozen=True)
class RankedSystem:
    """One system's place in the ranking by the first metric."""

    system: str
    score: float
    cluster: int  # from 1; it is significantly better than every system of a later cluster
    # Its best and its worst rank: below all that beat it, and above all that it beats.
    rank_range: tuple[int, int]

    @property
    def rank_text(self) -> str:
        """The range of ranks for a table, such as "2–4", or "1" if there is only one."""
        best, worst = self.rank_range
        return str(best) if best == worst else f"{best}–{worst}"


@dataclass(frozen=True, eq=False)
class Ranking:
    """Outputs in order of their score, and which beat which. Each is named by its position."""

    measured: MeasuredOutputs
    order: list[int]  # best first
    beats: Bools  # (outputs, outputs): whether the row's output beats the column's

    @classmethod
    def of_tests(cls, tests: PairTests) -> Self:
        """Return the ranking that a test of every pair gives."""
        measured = tests.measured
        label = first_metric(measured)
        order = _best_first(measured)
        beats = np.zeros((len(order), len(order)), bool)
        for higher, lower in combinations(order, 2):
            beats[higher, lower] = tests.is_clearly_better(label, higher, lower)
        return cls(measured, order, beats)

    @classmethod
    def of_pair(cls, measured: MeasuredOutputs, outcome: str) -> Self:
        """Return the ranking of two outputs, given the second's `outcome` against the first."""
        beats = np.array([[False, outcome == "worse"], [outcome == "better", False]])
        return cls(measured, _best_first(measured), beats)

    def clusters(self) -> list[list[int]]:
        """Return the outputs of each cluster, best first."""
        clusters = [[self.order[0]]]
        for place in range(1, len(self.order)):
            above = self.order[:place]
            below = self.order[place:]
            if self.beats[np.ix_(above, below)].all():
                clusters.append([])
            clusters[-1].append(self.order[place])
        return clusters

    def records(self) -> list[RankedSystem]:
        """Return the ranking as the public result holds it."""
        names = self.measured.names
        scores = self.measured.scores(first_metric(self.measured))
        records = []
        for number, cluster in enumerate(self.clusters(), 1):
            for output in cluster:
                best_rank = 1 + int(self.beats[:, output].sum())
                worst_rank = len(names) - int(self.beats[output].sum())
                score = float(scores[output])
                records.append(RankedSystem(names[output], score, number, (best_rank, worst_rank)))
        return records


def first_metric(measured: MeasuredOutputs) -> str:
    """Return the label of the metric that ranks the systems."""
    return next(iter(measured.metrics))


def _best_first(measured: MeasuredOutputs) -> list[int]:
    """Return the outputs by score, and by name where that is equal, whatever order they came in."""
    label = first_metric(measured)
    signed_scores = measured.metrics[label].sign * measured.scores(label)
    names = measured.names
    return sorted(
        range(len(names)), key=lambda output: (-signed_scores[output], str(names[output]))
    )
