"""The constraint on a fit: it must tell real output from spoiled copies as well as the starting metric does.

A pair is a rated translation and a spoiled copy of it. Its margin is how much better the real one scores, in standard
deviations of the rated rows' scores. Human scores play no part, so one constraint serves every fold.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.errors import SystemFailure
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.result import SpoiledText
from mttune.fitting.spoiling import SpoiledCopy, Spoiler
from mttune.params import Values
from mttune.support.arrays import Floats, ratio, rows_by_label

# Copies in each form of spoiling. The sample follows the size of the judgments, and so does the time that it adds.
_COPIES_FOR_EACH_ROW = 0.1
_FEWEST_COPIES = 400
_MOST_COPIES = 500
_COPIES_FOR_A_SLOW_METRIC = 150
# Each form's pairs in the screen: those that the start finds closest, and a random few that give the mean margin.
_CLOSEST_IN_SCREEN = 50
_TYPICAL_IN_SCREEN = 30

# The net share of a form's pairs that the real output may cease to win. A search uses up whatever it is allowed,
# and loses a little more on other text, so this is well below the loss that matters.
_TOLERANCE = 0.005
# The loss that matters. It limits the pairs that the copy comes to win, which include the start's ties. It also
# replaces the tolerance for a slow metric, whose sample is too small to show less.
_CLEAR_LOSS = 0.02
_LEAST_COST = 0.2  # the share of the start's mean margin that each form must keep, so that no error becomes free
_TIE = 1e-9  # margins this small are rounding errors

# A local step is planned on estimated margins, so it aims a little inside the constraint: for a protected pair, at
# a share of the start's margin, within these ends.
_PLANNED_SHARE = 0.1
_PLANNED_MARGINS = (0.001, 0.01)
_PLANNED_COST = 1.2 * _LEAST_COST


@dataclass(frozen=True)
class Limit:
    """A linear limit on a step: `slopes @ step >= least`."""

    slopes: Floats
    least: float


@dataclass(frozen=True)
class _Quota:
    """How many of one form's pairs must have a margin above a bar."""

    pairs: slice
    bar: float
    least: int

    @classmethod
    def as_at_start(cls, pairs: slice, start_margins: Floats, bar: float, tolerance: float) -> Self:
        own = start_margins[pairs]
        return cls(pairs, bar, int(np.count_nonzero(own > bar)) - int(tolerance * len(own)))

    def lacking(self, margins: Floats) -> int:
        """Return how many more pairs it takes to meet the quota."""
        return max(self.least - int(np.count_nonzero(margins[self.pairs] > self.bar)), 0)


class _Pairs:
    """Some spoiled copies, each beside the rated row that it was made from."""

    def __init__(self, rescorer: Rescorer, judgments: Judgments, copies: list[SpoiledCopy]) -> None:
        self._rescorer = rescorer
        self._rows = np.array([copy.row for copy in copies], np.int64)
        self._scorer = rescorer.scorer_of(
            [copy.text for copy in copies], judgments.segments[self._rows]
        )

    def margins(self, values: Values) -> Floats:
        if not self._rows.size:  # every translation is blank
            return np.zeros(0)
        real = self._rescorer.scores(values)
        spoiled = self._scorer.scores(self._rescorer.metric(values))
        return ratio(real[self._rows] - spoiled, real.std())


class SpoiledTextConstraint:
    """Tries settings on spoiled copies of a sample of the rated rows.

    To save time, a small screen of the pairs is tried first, and the rest only if a setting passes that.
    """

    def __init__(self, rescorer: Rescorer, judgments: Judgments, seed: int) -> None:
        self._kinds: list[str] = []  # of each pair
        copies: list[SpoiledCopy] = []
        forms = []
        for kind, own in Spoiler(judgments, seed).copies(_sample_size(rescorer, judgments)):
            forms.append(slice(len(copies), len(copies) + len(own)))
            copies += own
            self._kinds += [kind] * len(own)
        self._all = _Pairs(rescorer, judgments, copies)
        try:
            self._start_margins = self._all.margins({})
        except SystemFailure as cause:
            raise SystemFailure(
                f"the metric failed on the spoiled copies that a fit also scores: {cause}"
            ) from cause
        self._planned = np.clip(_PLANNED_SHARE * np.abs(self._start_margins), *_PLANNED_MARGINS)

        # A slow metric's time goes on analysing text, which a screen would only add to.
        is_slow = rescorer.start.is_slow
        self._is_in_screen = np.full(len(copies), is_slow)
        self._quotas = []
        self._start_costs = []  # for each form that the start penalises at all: some pairs, and their mean margin
        for pairs in forms:
            tolerance = _CLEAR_LOSS if is_slow else _TOLERANCE
            self._quotas.append(_Quota.as_at_start(pairs, self._start_margins, _TIE, tolerance))
            self._quotas.append(_Quota.as_at_start(pairs, self._start_margins, -_TIE, _CLEAR_LOSS))
            typical = (
                pairs
                if is_slow
                else slice(pairs.start, min(pairs.start + _TYPICAL_IN_SCREEN, pairs.stop))
            )
            cost = float(self._start_margins[typical].mean())
            if cost > _TIE:
                self._start_costs.append((typical, cost))
            closest = (
                pairs.start + np.argsort(np.abs(self._start_margins[pairs]))[:_CLOSEST_IN_SCREEN]
            )
            self._is_in_screen[typical] = True
            self._is_in_screen[closest] = True
        self._screen = self._all
        if not self._is_in_screen.all():
            self._screen = _Pairs(rescorer, judgments, list(compress(copies, self._is_in_screen)))

    def screened_margins(self, values: Values) -> Floats:
        """Return a quick estimate of the margins, in which pairs outside the screen stay as at the start."""
        margins = self._start_margins.copy()
        margins[self._is_in_screen] = self._screen.margins(values)
        return margins

    def margins(self, values: Values) -> Floats:
        """Return each pair's margin under these values; or the estimate, if that already breaks the constraint."""
        estimate = self.screened_margins(values)
        if self.violation(estimate) > 0:
            return estimate
        return self._all.margins(values)

    def violation(self, margins: Floats) -> float:
        """Return how badly some margins break the constraint, summed over the forms; 0 where they keep to it."""
        total = 0.0
        for quota in self._quotas:
            total += quota.lacking(margins) / max(quota.least, 1)
        for pairs, start_cost in self._start_costs:
            total += max(_LEAST_COST - float(margins[pairs].mean()) / start_cost, 0)
        return total

    def allows(self, values: Values) -> bool:
        return self.violation(self.margins(values)) == 0

    def cost_limits(self, margins: Floats, slopes: Floats) -> list[Limit]:
        """Return the limits that keep a step from making a form nearly free.

        The step is expected to give the margins `margins + slopes @ step`.
        """
        return [
            Limit(
                slopes[pairs].mean(axis=0),
                _PLANNED_COST * start_cost - float(margins[pairs].mean()),
            )
            for pairs, start_cost in self._start_costs
        ]

    def pair_limits(self, margins: Floats, slopes: Floats, protected: Iterable[int]) -> list[Limit]:
        """Return the limits that make the real output win the protected pairs after such a step."""
        return [Limit(slopes[pair], self._planned[pair] - margins[pair]) for pair in protected]

    def pairs_to_protect(self, expected: Floats, ease: Floats) -> list[int]:
        """Return a pair for each quota that the `expected` margins miss.

        A quota that lacks n pairs gets the n-th easiest to win back, as the easier ones tend to come with it.
        `ease` is how far each pair's margin can be raised for a given loss of agreement.
        """
        chosen = set()
        for quota in self._quotas:
            lacking = quota.lacking(expected)
            if not lacking:
                continue
            can_be_won_back = (expected[quota.pairs] <= quota.bar) & (ease[quota.pairs] > _TIE)
            lost = quota.pairs.start + np.flatnonzero(can_be_won_back)
            effort = (self._planned[lost] - expected[lost]) / ease[lost]
            easiest = lost[np.argsort(effort)[:lacking]]
            if easiest.size:
                chosen.add(int(easiest[-1]))
        return sorted(chosen)

    def figures(self, values: Values) -> list[SpoiledText]:
        """Return how often the start, and these values, prefer the real output to each kind of spoiled text."""
        won_at_start = self._start_margins > _TIE
        won = self._all.margins(values) > _TIE
        figures = []
        for kind, pairs in rows_by_label(self._kinds).items():
            figures.append(
                SpoiledText(
                    kind, len(pairs), float(won_at_start[pairs].mean()), float(won[pairs].mean())
                )
            )
        return figures


def _sample_size(rescorer: Rescorer, judgments: Judgments) -> int:
    if rescorer.start.is_slow:
        return _COPIES_FOR_A_SLOW_METRIC
    return int(np.clip(_COPIES_FOR_EACH_ROW * len(judgments), _FEWEST_COPIES, _MOST_COPIES))
