"""The constraint on a fit: it must penalise perturbed text as well as the initial metric does.

Ratings seldom include the faults that a tuner will find, such as padding, so the parameters that
agree best with them may let such faults go unpunished.

- A perturbation is one way to make a translation worse, such as dropping a fifth of its words.
- A pair is a rated translation and a perturbed copy of it.
- A pair's margin is how much better the real translation scores, in standard deviations of the
  rated rows' scores. The real translation wins the pair if the margin is positive.

For each perturbation, the metric must win nearly as many pairs as with its initial parameters, lose
hardly more, and keep part of the mean margin. Human scores play no part, so one constraint serves
every fold. Throughout, `values` are parameter values that replace the initial ones.

A fit searches a metric's parameters for the best agreement with human scores. Its judgments have a
row for each rated translation, and a `Rescorer` scores those rows under any values, with higher as
better. A metric is slow if a million rows would take it hours. A `jacobian` has the margins'
derivatives, as (pairs, parameters).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.errors import SystemFailure
from mttune.fitting.perturbation import PerturbedCopy, Perturber
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.result import PerturbationResult
from mttune.params import Values
from mttune.support.arrays import Floats, ratio, rows_by_label

# The copies for each perturbation. Their number, and so their cost, follows the number of rows.
_COPIES_PER_ROW = 0.1
_MIN_COPIES = 400
_MAX_COPIES = 500
_COPIES_FOR_SLOW_METRIC = 150

# The screening set has, for each perturbation, the pairs with the smallest initial margins, and a
# random sample that gives the mean margin.
_CLOSEST_PAIRS_SCREENED = 50
_RANDOM_PAIRS_SCREENED = 30

# The net share of a perturbation's pairs that the real translation may cease to win. A search uses
# up whatever it is allowed, and loses a little more on other text, so this is well below the loss
# that matters.
_WIN_TOLERANCE = 0.005
# The loss that matters. It limits the share of pairs that the copy comes to win, which include the
# initial ties. For a slow metric it also replaces the tolerance above, since that metric's sample
# is too small to show less.
_LOSS_TOLERANCE = 0.02
# The share of the initial mean margin that each perturbation must keep, so that no error is free.
_MIN_MARGIN_SHARE = 0.2
_TIE = 1e-9  # margins this small are rounding errors

# A local step is planned on estimated margins, so it aims a little inside the constraint. A pair
# that must be won aims at a share of the size of its initial margin, between two bounds.
_TARGET_MARGIN_SHARE = 0.1
_MIN_TARGET_MARGIN = 0.001
_MAX_TARGET_MARGIN = 0.01
_TARGET_MEAN_MARGIN_SHARE = 1.2 * _MIN_MARGIN_SHARE


@dataclass(frozen=True)
class Inequality:
    """A linear constraint on a step in the parameters: `coefficients @ step >= lower_bound`."""

    coefficients: Floats
    lower_bound: float


@dataclass(frozen=True)
class _Quota:
    """The number of one perturbation's pairs that must have a margin above a threshold."""

    pairs: slice  # this perturbation's part of an array over all the pairs
    threshold: float
    required: int

    @classmethod
    def from_initial(
        cls, pairs: slice, initial_margins: Floats, threshold: float, tolerance: float
    ) -> Self:
        """Return a quota of as many pairs as pass initially, less the share `tolerance` of all."""
        margins = initial_margins[pairs]
        passing = int(np.count_nonzero(margins > threshold))
        return cls(pairs, threshold, required=passing - int(tolerance * len(margins)))

    def shortfall(self, margins: Floats) -> int:
        """Return how many more pairs must pass to meet the quota. `margins` are of all pairs."""
        passing = int(np.count_nonzero(margins[self.pairs] > self.threshold))
        return max(self.required - passing, 0)


class _PairScorer:
    """Scores some perturbed copies against the rated rows that they were made from."""

    def __init__(
        self, rescorer: Rescorer, judgments: Judgments, copies: list[PerturbedCopy]
    ) -> None:
        self._rescorer = rescorer
        self._rows = np.array([copy.row for copy in copies], np.int64)
        texts = [copy.text for copy in copies]
        # Each copy is scored as a translation of its original row's segment.
        self._copy_scorer = rescorer.scorer_of(texts, judgments.segments[self._rows])

    def margins(self, values: Values) -> Floats:
        """Return the margin of each of these pairs under some parameter values."""
        if not self._rows.size:  # every translation is blank
            return np.zeros(0)
        real_scores = self._rescorer.scores(values)
        copy_scores = self._copy_scorer.scores(self._rescorer.metric(values))
        return ratio(real_scores[self._rows] - copy_scores, real_scores.std())


class PerturbationConstraint:
    """Tests parameter values on perturbed copies of a sample of the rated rows.

    To save time, a small screening set of the pairs is scored first, and the rest only if the
    values pass on that.
    """

    def __init__(self, rescorer: Rescorer, judgments: Judgments, seed: int) -> None:
        """Make the perturbed copies, and set the requirements from the initial metric's margins."""
        self._kinds: list[str] = []  # of each pair's perturbation, such as "padded"
        copies: list[PerturbedCopy] = []
        pairs_by_perturbation = []
        copy_count = _copies_per_perturbation(rescorer, judgments)
        for kind, new_copies in Perturber(judgments, seed).copies(copy_count):
            pairs_by_perturbation.append(slice(len(copies), len(copies) + len(new_copies)))
            copies += new_copies
            self._kinds += [kind] * len(new_copies)

        self._all_pairs = _PairScorer(rescorer, judgments, copies)
        try:
            self._initial_margins = self._all_pairs.margins({})  # no value is replaced
        except SystemFailure as cause:
            raise SystemFailure(
                f"the metric failed on the perturbed copies that a fit also scores: {cause}"
            ) from cause
        self._target_margins = np.clip(
            _TARGET_MARGIN_SHARE * np.abs(self._initial_margins),
            _MIN_TARGET_MARGIN,
            _MAX_TARGET_MARGIN,
        )

        # A slow metric spends its time on analysing text, which a separate screening set would
        # only add to. So all its pairs are in that set.
        is_slow = rescorer.initial_metric.is_slow
        self._is_screened = np.full(len(copies), is_slow)
        self._quotas: list[_Quota] = []
        # For each perturbation that is penalised initially: some pairs, and their mean margin.
        self._initial_mean_margins: list[tuple[slice, float]] = []
        for pairs in pairs_by_perturbation:
            self._add_perturbation(pairs, is_slow)

        self._screened_pairs = self._all_pairs
        if not self._is_screened.all():
            screened_copies = list(compress(copies, self._is_screened))
            self._screened_pairs = _PairScorer(rescorer, judgments, screened_copies)

    def _add_perturbation(self, pairs: slice, is_slow: bool) -> None:
        """Add the requirements on one perturbation's pairs, and put some in the screening set."""
        initial = self._initial_margins
        win_tolerance = _LOSS_TOLERANCE if is_slow else _WIN_TOLERANCE
        wins = _Quota.from_initial(pairs, initial, _TIE, win_tolerance)
        wins_or_ties = _Quota.from_initial(pairs, initial, -_TIE, _LOSS_TOLERANCE)
        self._quotas += [wins, wins_or_ties]

        # The copies are in random order, so the first few are a random sample.
        sample = pairs
        if not is_slow:
            sample = slice(pairs.start, min(pairs.start + _RANDOM_PAIRS_SCREENED, pairs.stop))
        mean_margin = float(initial[sample].mean())
        if mean_margin > _TIE:
            self._initial_mean_margins.append((sample, mean_margin))

        closest = pairs.start + np.argsort(np.abs(initial[pairs]))[:_CLOSEST_PAIRS_SCREENED]
        self._is_screened[sample] = True
        self._is_screened[closest] = True

    def estimated_margins(self, values: Values) -> Floats:
        """Return the margins quickly: pairs outside the screening set keep their initial ones."""
        margins = self._initial_margins.copy()
        margins[self._is_screened] = self._screened_pairs.margins(values)
        return margins

    def margins(self, values: Values) -> Floats:
        """Return each pair's margin; or only the estimate, if that violates the constraint."""
        estimate = self.estimated_margins(values)
        if self.violation(estimate) > 0:
            return estimate
        return self._all_pairs.margins(values)

    def violation(self, margins: Floats) -> float:
        """Return the sum of the relative shortfalls of all requirements: 0 if they are all met."""
        total = 0.0
        for quota in self._quotas:
            total += quota.shortfall(margins) / max(quota.required, 1)
        for pairs, initial_mean in self._initial_mean_margins:
            share_kept = float(margins[pairs].mean()) / initial_mean
            total += max(_MIN_MARGIN_SHARE - share_kept, 0)
        return total

    def allows(self, values: Values) -> bool:
        """Return whether the metric meets the constraint with these parameter values."""
        return self.violation(self.margins(values)) == 0

    def mean_margin_inequalities(self, margins: Floats, jacobian: Floats) -> list[Inequality]:
        """Return the inequalities that keep each perturbation's mean margin large enough.

        They constrain a step in the parameters, after which the margins are predicted to be
        `margins + jacobian @ step`.
        """
        inequalities = []
        for pairs, initial_mean in self._initial_mean_margins:
            needed_rise = _TARGET_MEAN_MARGIN_SHARE * initial_mean - float(margins[pairs].mean())
            inequalities.append(Inequality(jacobian[pairs].mean(axis=0), needed_rise))
        return inequalities

    def pair_inequalities(
        self, margins: Floats, jacobian: Floats, pairs: Iterable[int]
    ) -> list[Inequality]:
        """Return the inequalities on a step that make the real translation win these pairs.

        The margins after the step are predicted to be `margins + jacobian @ step`.
        """
        return [
            Inequality(jacobian[pair], self._target_margins[pair] - margins[pair]) for pair in pairs
        ]

    def pairs_to_win_back(self, predicted_margins: Floats, sensitivities: Floats) -> list[int]:
        """Return one pair to constrain for each quota that the predicted margins miss.

        A quota that is n pairs short gets the n-th easiest to win back, since the easier ones tend
        to come with it. `sensitivities` say how far each pair's margin can be raised for a given
        loss of agreement.
        """
        chosen = set()
        for quota in self._quotas:
            shortfall = quota.shortfall(predicted_margins)
            if not shortfall:
                continue
            is_failing = predicted_margins[quota.pairs] <= quota.threshold
            can_change = sensitivities[quota.pairs] > _TIE
            failing = quota.pairs.start + np.flatnonzero(is_failing & can_change)
            needed_rises = self._target_margins[failing] - predicted_margins[failing]
            easiest = failing[np.argsort(needed_rises / sensitivities[failing])[:shortfall]]
            if easiest.size:
                chosen.add(int(easiest[-1]))
        return sorted(chosen)

    def win_rates(self, values: Values) -> list[PerturbationResult]:
        """Return the share of each kind of pair that is won, initially and with these values.

        A kind, such as "padded", covers several perturbations. `start` is the initial share.
        """
        is_won_initially = self._initial_margins > _TIE
        is_won = self._all_pairs.margins(values) > _TIE
        return [
            PerturbationResult(
                kind=kind,
                pairs=len(pairs),
                start=float(is_won_initially[pairs].mean()),
                fitted=float(is_won[pairs].mean()),
            )
            for kind, pairs in rows_by_label(self._kinds).items()
        ]


def _copies_per_perturbation(rescorer: Rescorer, judgments: Judgments) -> int:
    """Return how many perturbed copies to make with each perturbation."""
    if rescorer.initial_metric.is_slow:
        return _COPIES_FOR_SLOW_METRIC
    return int(np.clip(_COPIES_PER_ROW * len(judgments), _MIN_COPIES, _MAX_COPIES))
