"""The search for a metric's parameters, inside a nested cross-validation.

A setting is a value for each searched parameter, and a row is one rated translation. Agreement is
a statistic, such as a correlation, of the rows' metric scores and human scores. A `LocalSearch`
measures and refines settings on some of the rows. The search has three steps.

1. Optuna's TPE sampler explores the ranges.
2. For each regularisation strength, local steps refine the best setting. They maximise agreement
   with people, less `strength` times the squared distance from the initial parameters.
3. Cross-validation selects a strength, or keeps the initial parameters.

Step 3 needs the result of step 2 with each fold left out, and an outer cross-validation needs it
with each pair of folds left out. Such a search must not use the human scores of the folds that it
leaves out. So each fold has its own Optuna study, which sees only that fold. A trial is scored
once, and then serves every search that includes its fold, at every strength.

Every setting must meet a constraint: it must still score perturbed text below real translations.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TypeAlias

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from mttune.fitting.constraint import PerturbationConstraint
from mttune.fitting.local_search import LocalSearch, ScoredSetting
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.space import FitSpace
from mttune.fitting.study import PERTURBED_TEXT, FitTrials
from mttune.params import Values
from mttune.search.loop import Search, TimeBudget
from mttune.search.plan import SearchPlan, TrialOutcome
from mttune.stats.agreement import Agreement, bootstrap_gains, z_scores
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.messages import progress
from mttune.validation.minimum_gain import Gain

# Regularisation strengths, the strongest first: the agreement that a move of one parameter across
# its whole range must gain.
_STRENGTHS = (0.3, 0.08, 0.02, 0.005, 0.001, 0.0002)

_BOOTSTRAP_SAMPLES = 200  # for selecting a strength
# The gain, in standard errors, that it takes to leave the initial parameters. It is twice what
# tuning asks, since systems are later tuned against the fitted metric and will exploit its faults.
_MIN_GAIN_IN_ERRORS = 2.0

LeftOut: TypeAlias = frozenset[int]  # the folds that a search does not see


@dataclass(frozen=True)
class SelectedSetting:
    """The parameter values that cross-validation selected."""

    values: Values
    strength: float | None  # of the regularisation; None where the initial values are kept

    @property
    def is_initial(self) -> bool:
        """Whether no gain was clear, so that the values are the initial ones."""
        return self.strength is None


class NestedSearch:
    """Finds the best setting that meets the constraint. Call `run`, and then `select`."""

    def __init__(
        self,
        rescorer: Rescorer,
        space: FitSpace,
        agreement: Agreement,
        folds: Ints,
        constraint: PerturbationConstraint,
        *,
        nested: bool,
        seed: int,
    ) -> None:
        """Set up a local search for each set of folds that is left out.

        `folds` has each row's fold. `nested` adds the searches that leave out two folds, which
        `out_of_fold_scores` needs.
        """
        self._rescorer = rescorer
        self._space = space
        self._agreement = agreement
        self._folds = folds
        self._constraint = constraint
        self._seed = seed
        self._fold_numbers = range(int(folds.max()) + 1)

        self._local_searches: dict[LeftOut, LocalSearch] = {}
        max_left_out = 2 if nested else 1
        for count in range(max_left_out + 1):
            for left_out in combinations(self._fold_numbers, count):
                is_training = ~np.isin(folds, left_out)
                self._local_searches[frozenset(left_out)] = self._local_search_on(is_training)
        # Each of those searches' best setting, by strength.
        self._best: dict[LeftOut, dict[float, Values]] = {}
        self.trials_run = 0

    def _local_search_on(self, rows: Bools) -> LocalSearch:
        """Return a local search that sees the human scores of only the rows that `rows` marks."""
        return LocalSearch(self._rescorer, self._space, self._constraint, rows, self._agreement)

    def run(self, trials: int, fit_trials: FitTrials) -> None:
        """Explore with this many Optuna trials, and refine each search's best at each strength.

        Each explored setting is added to `fit_trials`. If its study is stopped, exploring ends.
        """
        explored = self._explore(trials, fit_trials)
        for done, (left_out, search) in enumerate(self._local_searches.items(), 1):
            self._best[left_out] = _refine_for_each_strength(search, explored[left_out])
            progress("cross-validating", done, len(self._local_searches))

    def _explore(self, trials: int, fit_trials: FitTrials) -> dict[LeftOut, list[ScoredSetting]]:
        """Run each fold's Optuna study, and return the settings that each local search may use.

        Those are the initial setting, and the trials of its own folds that meet the constraint.
        """
        explored = {
            left_out: [search.score(self._space.initial)]
            for left_out, search in self._local_searches.items()
        }
        on_all_rows = self._local_searches[frozenset()]

        def evaluate(fold: int, on_fold: LocalSearch, setting: Values) -> TrialOutcome:
            """Score a trial of one fold's study, and share it with each search that sees the fold.

            `on_fold` measures agreement on that fold alone, which is the trial's score.
            """
            values = self._space.round_values(setting)
            row_scores = self._rescorer.scores(values)
            violation = self._constraint.violation(self._constraint.margins(values))
            if violation == 0:
                for left_out, search in self._local_searches.items():
                    if fold not in left_out:
                        explored[left_out].append(search.score(values, row_scores))
            fit_trials.add(values, on_all_rows.score(values, row_scores).agreement, violation)
            self.trials_run += 1
            progress("searching", self.trials_run, trials)

            # An undefined agreement is -inf, which Optuna gets as the worst correlation.
            agreement = max(on_fold.score(values, row_scores).agreement, -1.0)
            # Optuna is told of the violation, so that its sampler prefers feasible settings.
            return TrialOutcome(agreement, constraints={PERTURBED_TEXT: violation})

        def pass_on_stop(fold_study: Study, _: FrozenTrial) -> None:
            """Stop a fold's study if one of the user's callbacks has stopped the fit's."""
            if fit_trials.study.is_stopped:
                fold_study.stop()

        fold_count = len(self._fold_numbers)
        for fold in self._fold_numbers:
            if fit_trials.study.is_stopped:
                break
            on_fold = self._local_search_on(self._folds == fold)
            # Share the trials among the folds as evenly as possible.
            fold_trials = trials * (fold + 1) // fold_count - trials * fold // fold_count
            seed = self._seed * fold_count + fold
            plan = SearchPlan(sign=1.0, seed=seed, sampler="tpe", callbacks=[pass_on_stop])
            study = Search(self._space.optuna_space, plan)
            study.run(partial(evaluate, fold, on_fold), fold_trials, TimeBudget(None))
        if self.trials_run < trials:
            progress("searching", self.trials_run, self.trials_run)  # shows it as complete
        return explored

    def select(self, left_out: LeftOut = frozenset()) -> SelectedSetting:
        """Select a strength by cross-validation on the folds not left out, and return its setting.

        The initial parameters are kept unless the gain is clear.
        """
        gains = self._bootstrap_gains_by_strength(left_out)

        # The one-standard-error rule: take the strongest regularisation that is within a standard
        # error of the best. It loses least on text of another kind.
        best_index = gains.mean(axis=0).argmax()
        shortfalls = gains[:, [best_index]] - gains
        is_near_best = shortfalls.mean(axis=0) <= shortfalls.std(axis=0)
        index = int(np.argmax(is_near_best))  # the first

        # The bootstrap's standard error of that strength's gain, with Bessel's correction.
        # A cluster is a set of rows that is resampled as a whole, such as a document.
        clusters = self._local_searches[left_out].agreement.cluster_count
        error = float(gains[:, index].std()) * math.sqrt(clusters / max(clusters - 1, 1))
        gain = Gain(float(gains[:, index].mean()), error)

        if gain.is_clear(_MIN_GAIN_IN_ERRORS):
            # On all these rows, the constraint may have held the search at the initial parameters.
            # Then use the first weaker strength at which it moved.
            for strength in _STRENGTHS[index:]:
                values = self._best[left_out][strength]
                if values != self._space.initial:
                    return SelectedSetting(values, strength)
        return SelectedSetting(self._space.initial, strength=None)

    def _bootstrap_gains_by_strength(self, left_out: LeftOut) -> Floats:
        """Return bootstrap draws of the out-of-fold gain in agreement, as (samples, strengths).

        The gain is over the initial parameters, on the folds that are not left out.
        """
        search = self._local_searches[left_out]
        inner_folds = [fold for fold in self._fold_numbers if fold not in left_out]
        initial = z_scores(self._rescorer.scores(self._space.initial))[search.rows]
        out_of_fold = []
        for strength in _STRENGTHS:
            settings = {fold: self._best[left_out | {fold}][strength] for fold in inner_folds}
            out_of_fold.append(self._scores_by_fold(settings)[search.rows])
        return bootstrap_gains(
            search.agreement, initial, out_of_fold, _BOOTSTRAP_SAMPLES, self._seed
        )

    def out_of_fold_scores(self) -> Floats:
        """Return each row's z-score under the setting that was selected without its fold.

        The search must be `nested`, and must have been run.
        """
        settings = {fold: self.select(frozenset({fold})).values for fold in self._fold_numbers}
        return self._scores_by_fold(settings)

    def _scores_by_fold(self, settings: dict[int, Values]) -> Floats:
        """Return each row's score under the setting of its fold, or 0 if its fold has none.

        Settings differ in scale, so each one's scores are standardised over all the rows.
        """
        scores = np.zeros(len(self._folds))
        for fold, values in settings.items():
            rows = self._folds == fold
            scores[rows] = z_scores(self._rescorer.scores(values))[rows]
        return scores


def _refine_for_each_strength(
    search: LocalSearch, explored: list[ScoredSetting]
) -> dict[float, Values]:
    """Return the best setting for each strength, by refining the best one known so far.

    The strongest regularisation comes first, and its result can be a warm start for the next.
    """
    settings = list(explored)
    best = {}
    for strength in _STRENGTHS:
        leader = max(settings, key=partial(ScoredSetting.objective, strength=strength))
        refined = search.refine(leader, strength)
        settings.append(refined)
        best[strength] = refined.values
    return best
