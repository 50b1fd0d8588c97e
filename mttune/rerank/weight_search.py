"""Runs an n-best optimiser as an Optuna study, and cross-validates the whole search.

A `RerankProblem` holds a pool of candidate translations and the baseline's weights. An `Optimiser`
fits weights to some of its segments, given a setting of its own options, such as a regularisation
strength or a restart number. Each trial tries one setting, and trial 0 gives the baseline.

The baseline is the weights before tuning. Each candidate is a row of the pool, and `pool.choose`
returns the row that some weights rank first in each segment. `segments` are the indices of those to
use. An optimiser's grid is its fixed list of settings; without one, a sampler proposes them. A
trial is feasible if it was completed within the user's constraints. A `Gain` is a change in score,
with higher as better, and `is_clear(n)` tests that it exceeds n standard errors, by default one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.params import Param
from mttune.rerank.mert import Mert
from mttune.rerank.problem import Optimiser, RerankProblem
from mttune.search.constraints import best_trial, is_feasible, violated_constraints
from mttune.search.loop import Grid, Recorder, Search, TimeBudget
from mttune.search.plan import SearchPlan, TrialOutcome
from mttune.search.studies import Studies
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import core_count, single_threaded_blas
from mttune.support.messages import progress
from mttune.validation.folds import MIN_FOLDS, Folds
from mttune.validation.minimum_gain import Gain

_DEFAULT_TRIALS = 200  # for an optimiser without a grid
# Once some trial gains a full standard error, all that gain this many are averaged.
_STANDARD_ERRORS_TO_AVERAGE = 0.5
# Cross-validation is repeated on other folds as often as the pool's rows fit into this number.
_ROWS_FOR_REPEATS = 150_000
_MAX_REPEATS = 3
# All the outer folds together make as many random restarts as the whole search, divided by this.
_FOLD_RESTART_DIVISOR = 4
_MAX_WEIGHTS_ABLATED = 30  # to measure their importance


class DirectSampling(Optimiser):
    """The `optuna` optimiser: a sampler proposes the weights themselves."""

    def space(self) -> dict[str, Param]:
        """Return one real parameter for each weight that is tuned, named after its feature."""
        problem = self.problem
        low, high = problem.search_box  # finite, even where a weight has no bounds
        space = {}
        for index in problem.free:
            name = problem.pool.feature_names[index]
            default = float(problem.baseline_weights[index])
            space[name] = Param(default, "weight", float, float(low[index]), float(high[index]))
        return space

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """Return the setting as a vector of weights. Those that it lacks keep the baseline's."""
        baseline = zip(self.problem.pool.feature_names, self.problem.baseline_weights, strict=True)
        return np.array([setting.get(name, weight) for name, weight in baseline])


def _optimiser_class(name: str) -> type[Optimiser]:
    """Return the class of the optimiser "risk", "mert" or "optuna"."""
    if name == "risk":
        from mttune.rerank.risk import MinimumRisk  # it loads SciPy

        return MinimumRisk
    if name == "mert":
        return Mert
    return DirectSampling


@dataclass(frozen=True)
class WeightPlan:
    """The options of a search for n-best weights."""

    optimizer: str  # "risk", "mert" or "optuna"
    search: SearchPlan  # the seed, the sampler and the user's constraints
    folds: Folds
    trials: int | None = None  # None: the optimiser's whole grid, or else the default number
    restarts: int = 20  # MERT's random restarts
    # Takes translations and their segments, and returns the figures that the constraints limit.
    measure_figures: Callable[[Sequence[str], Ints], dict[str, float]] | None = None


class WeightSearch:
    """Tunes the weights of one problem with one optimiser."""

    def __init__(
        self, plan: WeightPlan, problem: RerankProblem, optimiser: Optimiser | None = None
    ) -> None:
        """Prepare the optimiser and the folds. `optimiser` replaces the one that the plan names."""
        seed = plan.search.seed
        self._plan = plan
        self.problem = problem
        self.optimiser = optimiser or _optimiser_class(plan.optimizer)(problem, seed)
        repeats = min(max(_ROWS_FOR_REPEATS // len(problem.statistics), 1), _MAX_REPEATS)
        # Each segment's fold, for each repeat of the cross-validation.
        self._fold_assignments = [plan.folds.assign(seed + repeat) for repeat in range(repeats)]
        self._all_segments = np.arange(len(problem.pool))
        self._fit_cache: dict[tuple[Any, ...], Floats] = {}

    def open(self, studies: Studies, name: str, recorder: Recorder | None = None) -> Search:
        """Create or resume the study `name`, over the optimiser's settings."""
        return Search(self.optimiser.space(), self._plan.search, studies, name, recorder)

    def run(self, search: Search, budget: TimeBudget) -> Floats:
        """Run a study on the whole tuning set, and return the chosen weights."""
        return self._tune(
            search,
            self._all_segments,
            grid=self._grid(self._plan.restarts),
            max_trials=self._plan.trials,
            budget=budget,
            label="tuning weights",
        )

    def cross_validate(self, whole: Search) -> Ints | None:
        """Return each segment's winning row under weights that were tuned without its fold.

        Each fold repeats the finished search `whole`, including its final choice. The result is
        None if there are too few folds. A fold's effort follows the trials that `whole` made, and
        not the current time limit, so that resuming a run cannot change its verdict.
        """
        fold_count = self._plan.folds.count
        # An optimiser that cross-validates its own trials needs two folds beside the held-out one.
        min_folds = MIN_FOLDS if self.optimiser.cross_validated else 2
        if fold_count < min_folds:
            return None

        trials_made = max(len(whole.finished()), 1)
        restarts_made = max(trials_made - 2, 0)  # MERT's first two trials are not random restarts
        grid = self._grid(restarts_made // (_FOLD_RESTART_DIVISOR * fold_count))
        max_trials = min(trials_made, max(_DEFAULT_TRIALS, trials_made // fold_count))
        search_plan = replace(self._plan.search, sampler=whole.sampler_used, callbacks=())

        folds = self._fold_assignments[0]
        rows = np.empty(len(folds), np.int64)
        for fold in range(fold_count):
            progress("cross-validating", fold, fold_count)
            is_held_out = folds == fold
            search = Search(self.optimiser.space(), search_plan)
            training = np.flatnonzero(~is_held_out)
            weights = self._tune(search, training, grid, max_trials, TimeBudget(None), label=None)
            rows[is_held_out] = self.problem.pool.choose(weights)[is_held_out]
        progress("cross-validating", fold_count, fold_count)
        return rows

    def _grid(self, restarts: int) -> Grid | None:
        """Return the optimiser's grid of settings, which is empty if no weight can be tuned."""
        if not len(self.problem.free):  # the indices of the weights that can be tuned
            return []
        return self.optimiser.grid(restarts)

    def _tune(
        self,
        search: Search,
        segments: Ints,
        grid: Grid | None,
        max_trials: int | None,
        budget: TimeBudget,
        label: str | None,
    ) -> Floats:
        """Run the trials of `search` on these segments, and return the chosen weights.

        If the optimiser cross-validates its trials and the baseline is feasible, those are a mean
        over the trials that gain. Otherwise they are the best feasible trial's, or the baseline's
        if there is none. Progress is shown under `label`, if there is one.
        """
        if grid is None:
            trial_count = max_trials or _DEFAULT_TRIALS
            threads = 1  # a sampler learns from each trial before the next
        else:
            trial_count = max_trials or len(grid) + 1
            threads = core_count()
        evaluate = partial(self._evaluate, segments)
        with single_threaded_blas():
            search.run(evaluate, trial_count, budget, grid=grid, threads=threads, label=label)

        trials = search.finished()
        if self.optimiser.cross_validated and is_feasible(trials[0]):
            return self._average_gaining_trials(trials, segments)
        return self._weights_of(best_trial(trials, self.problem.metric.sign))

    def _weights_of(self, trial: FrozenTrial | None) -> Floats:
        """Return the weights that a trial fitted, or the baseline's for None."""
        if trial is None:
            return self.problem.baseline_weights
        return np.array(trial.user_attrs["weights"])

    def _average_gaining_trials(self, trials: list[FrozenTrial], segments: Ints) -> Floats:
        """Return the mean of the weights of the trials that gain out of fold, weighted by gain.

        That is steadier than picking the luckiest trial. The baseline is kept unless some trial
        gains more than its standard error. If the mean violates a constraint, the best of those
        trials is used.
        """
        problem = self.problem
        gaining = [
            trial
            for trial in trials
            if is_feasible(trial) and _stored_gain(trial).is_clear(_STANDARD_ERRORS_TO_AVERAGE)
        ]
        if not any(_stored_gain(trial).is_clear() for trial in gaining):
            return problem.baseline_weights

        gains = [_stored_gain(trial).value for trial in gaining]
        steps = [self._weights_of(trial) - problem.baseline_weights for trial in gaining]
        mean_step = np.average(steps, axis=0, weights=gains)
        weights = np.clip(problem.baseline_weights + mean_step, problem.low, problem.high)

        measures = self._constrained_figures(weights, segments)
        baseline_measures = trials[0].user_attrs["measures"]
        if violated_constraints(self._plan.search.constraints, measures, baseline_measures):
            return self._weights_of(best_trial(gaining, problem.metric.sign))
        return weights

    def _evaluate(self, segments: Ints, setting: Mapping[str, Any]) -> TrialOutcome:
        """Run one trial: fit weights with a setting, and score them on the same segments.

        For a cross-validated optimiser, the score is the baseline's plus the out-of-fold gain.
        """
        problem = self.problem
        weights = self._cached_fit(setting, segments)
        notes: dict[str, Any] = {"weights": weights.tolist()}
        if self.optimiser.cross_validated:
            gain = self._out_of_fold_gain(setting, segments)
            baseline_score = problem.score(problem.baseline_rows[segments])
            score = baseline_score + problem.metric.sign * gain.value
            notes.update(gain=gain.value, standard_error=gain.standard_error)
        else:
            score = problem.score(problem.pool.choose(weights)[segments])
        return TrialOutcome(score, self._constrained_figures(weights, segments), notes)

    def _out_of_fold_gain(self, setting: Mapping[str, Any], segments: Ints) -> Gain:
        """Return a setting's gain over the baseline, by repeated cross-validation on `segments`."""
        baseline = self._baseline_statistics[segments]
        tuned = np.zeros_like(baseline)  # each segment's statistics, averaged over the repeats
        for assignment in self._fold_assignments:
            folds = assignment[segments]
            for fold in np.unique(folds):
                is_held_out = folds == fold
                training = segments[~is_held_out]
                weights = self.problem.baseline_weights
                if len(training):
                    weights = self._cached_fit(setting, training)
                statistics = self.optimiser.validation_statistics(weights, segments[is_held_out])
                tuned[is_held_out] += statistics / len(self._fold_assignments)
        # The standard error treats each unit, such as a document, as one observation.
        units = self._plan.folds.units.subset(segments)
        return Gain.between(self.problem.metric.signed_score, baseline, tuned, units)

    def _cached_fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """Fit weights, or reuse them: nested cross-validation trains on each set of folds twice."""
        key = (*sorted(setting.items()), segments.tobytes())
        if key not in self._fit_cache:
            self._fit_cache[key] = self.optimiser.fit(setting, segments)
        return self._fit_cache[key]

    @cached_property
    def _baseline_statistics(self) -> Floats:
        """Each segment's statistics under the baseline's weights, as cross-validation sees them."""
        return self.optimiser.validation_statistics(
            self.problem.baseline_weights, self._all_segments
        )

    def _constrained_figures(self, weights: Floats, segments: Ints) -> dict[str, float]:
        """Return the figures that the user's constraints limit, for the output of these weights."""
        if self._plan.measure_figures is None:
            return {}
        pool = self.problem.pool
        translations = pool.texts(pool.choose(weights)[segments])
        return self._plan.measure_figures(translations, segments)


def _stored_gain(trial: FrozenTrial) -> Gain:
    """Return the out-of-fold gain that was stored with a cross-validated trial."""
    return Gain(trial.user_attrs["gain"], trial.user_attrs["standard_error"])


def weight_importance(problem: RerankProblem, weights: Floats) -> dict[str, float]:
    """Return, by feature, the score that is lost if its weight alone goes back to the baseline's.

    Only the weights that moved most are measured. A move is scaled by its feature's spread, which
    is its standard deviation within a segment's candidates.
    """
    tuned_score = problem.score(problem.pool.choose(weights))
    moves = np.abs(weights - problem.baseline_weights) * problem.feature_spread
    count = min(np.count_nonzero(moves), _MAX_WEIGHTS_ABLATED)
    losses = {}
    for index in np.argsort(-moves)[:count]:
        ablated = weights.copy()
        ablated[index] = problem.baseline_weights[index]
        ablated_score = problem.score(problem.pool.choose(ablated))
        name = problem.pool.feature_names[index]
        losses[name] = problem.metric.sign * (tuned_score - ablated_score)
    return losses
