"""The search, inside a nested cross-validation.

A search that leaves some folds out never uses what was learnt from their human scores. So each fold has
its own Optuna study, told of that fold alone; a trial is scored once, and serves every search that
includes its fold, at every strength of regularisation.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TypeAlias

import numpy as np

from mttune.fitting.constraint import SpoiledTextConstraint
from mttune.fitting.local_search import Candidate, Objective
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.space import Space
from mttune.params import Values
from mttune.search.loop import Budget, Outcome, Plan, Search
from mttune.stats.agreement import Agreement, bootstrap_gains, standard_scores
from mttune.support.arrays import Floats, Ints
from mttune.support.messages import progress
from mttune.validation.keep_start import Gain

# Strengths of regularisation: what moving one parameter across its whole range must gain in agreement.
STRENGTHS = (0.3, 0.08, 0.02, 0.005, 0.001, 0.0002)

_CHOICE_SAMPLES = 200  # bootstrap draws for choosing a strength
_ERRORS_TO_MOVE = (
    2.0  # twice the usual bar: systems are then tuned against the result, faults and all
)

LeftOut: TypeAlias = frozenset[int]


@dataclass(frozen=True)
class Choice:
    values: Values
    strength: float | None  # None where the start is kept


class NestedSearch:
    """Finds the best setting that keeps to the constraint. `nested` adds the searches that `held_out_scores` needs."""

    def __init__(
        self,
        rescorer: Rescorer,
        space: Space,
        agreement: Agreement,
        folds: Ints,
        constraint: SpoiledTextConstraint,
        *,
        nested: bool,
        seed: int,
    ) -> None:
        self._rescorer = rescorer
        self._space = space
        self._folds = folds
        self._constraint = constraint
        self._seed = seed
        self._fold_numbers = range(int(folds.max()) + 1)
        self._objective_on = partial(Objective, rescorer, space, constraint, agreement=agreement)
        self._objectives: dict[LeftOut, Objective] = {}
        most_left_out = 2 if nested else 1
        for count in range(most_left_out + 1):
            for left_out in combinations(self._fold_numbers, count):
                self._objectives[frozenset(left_out)] = self._objective_on(
                    ~np.isin(folds, left_out)
                )
        self._best: dict[LeftOut, dict[float, Values]] = {}

    def run(self, trials: int) -> None:
        candidates = self._explore(trials)
        for done, (left_out, objective) in enumerate(self._objectives.items(), 1):
            self._best[left_out] = _refine_for_each_strength(objective, candidates[left_out])
            progress("cross-validating", done, len(self._objectives))

    def _explore(self, trials: int) -> dict[LeftOut, list[Candidate]]:
        """Run Optuna, and return for each search the start and the trials that keep to the constraint."""
        space = self._space
        candidates = {
            left_out: [objective.candidate(space.start)]
            for left_out, objective in self._objectives.items()
        }
        done = 0

        def evaluate(fold: int, own: Objective, setting: Values) -> Outcome:
            nonlocal done
            values = space.tidied(setting)
            scores = self._rescorer.scores(values)
            violation = self._constraint.violation(self._constraint.margins(values))
            for left_out, objective in self._objectives.items():
                if violation == 0 and fold not in left_out:
                    candidates[left_out].append(objective.candidate(values, scores))
            done += 1
            progress("searching", done, trials)
            # Optuna is told of the constraint, so that its sampler prefers the settings that keep to it.
            agreement = max(own.candidate(values, scores).agreement, -1.0)
            return Outcome(agreement, constraints={"spoiled text": violation})

        count = len(self._fold_numbers)
        for fold in self._fold_numbers:
            own = self._objective_on(self._folds == fold)
            share = trials * (fold + 1) // count - trials * fold // count
            search = Search(space.for_search, Plan(1.0, self._seed * count + fold, "tpe"))
            search.run(partial(evaluate, fold, own), share, Budget(None))
        return candidates

    def choice(self, left_out: LeftOut = frozenset()) -> Choice:
        """Choose a strength by cross-validation on the folds not left out, or the start if no gain is clear."""
        objective = self._objectives[left_out]
        inner = [fold for fold in self._fold_numbers if fold not in left_out]
        start = standard_scores(self._rescorer.scores(self._space.start))[objective.rows]
        predicted = []
        for strength in STRENGTHS:
            settings = {fold: self._best[left_out | {fold}][strength] for fold in inner}
            predicted.append(self._by_fold(settings)[objective.rows])
        gains = bootstrap_gains(objective.agreement, start, predicted, _CHOICE_SAMPLES, self._seed)

        # Take the strongest within one standard error of the best: it loses least on text of another kind.
        shortfalls = gains[:, [gains.mean(axis=0).argmax()]] - gains
        index = int(np.argmax(shortfalls.mean(axis=0) <= shortfalls.std(axis=0)))
        units = int(objective.agreement.clusters.max()) + 1
        error = float(gains[:, index].std()) * math.sqrt(units / max(units - 1, 1))
        if Gain(float(gains[:, index].mean()), error).is_clear(_ERRORS_TO_MOVE):
            # On these rows, the constraint may have held the search at the start until a weaker strength.
            for strength in STRENGTHS[index:]:
                values = self._best[left_out][strength]
                if values != self._space.start:
                    return Choice(values, strength)
        return Choice(self._space.start, None)

    def held_out_scores(self) -> Floats:
        """Return each row's standardised score under the choice that was made without its fold."""
        return self._by_fold(
            {fold: self.choice(frozenset({fold})).values for fold in self._fold_numbers}
        )

    def _by_fold(self, settings: dict[int, Values]) -> Floats:
        """Score each fold under its own setting. Settings differ in scale, so their scores are standardised."""
        scores = np.zeros(len(self._folds))
        for fold, values in settings.items():
            rows = self._folds == fold
            scores[rows] = standard_scores(self._rescorer.scores(values))[rows]
        return scores


def _refine_for_each_strength(
    objective: Objective, candidates: list[Candidate]
) -> dict[float, Values]:
    """Return the best setting at each strength. The strongest comes first, so that the next can go on from it."""
    best = {}
    for strength in STRENGTHS:
        leader = max(candidates, key=partial(Candidate.regularised, strength=strength))
        refined = objective.refined(leader, strength)
        candidates = [*candidates, refined]
        best[strength] = refined.values
    return best
