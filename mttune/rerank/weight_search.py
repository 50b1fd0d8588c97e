"""Running an n-best optimiser as a study, and finding out what it would gain on new text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.params import Param
from mttune.rerank.mert import Mert
from mttune.rerank.problem import Optimiser, Problem
from mttune.search.loop import (
    Budget,
    Grid,
    Outcome,
    Plan,
    Recorder,
    Search,
    best_trial,
    broken_guards,
    is_feasible,
)
from mttune.search.storage import Studies
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import core_count, single_threaded
from mttune.support.messages import progress
from mttune.validation.folds import Folds
from mttune.validation.keep_start import Gain

_DEFAULT_TRIALS = 200
_ERRORS_TO_COUNT = (
    0.5  # once the start is left, a smaller out-of-fold gain earns a place in the average
)
_ROWS_FOR_REPEATS = 150_000  # smaller pools are dealt into folds again, up to three times


class Direct(Optimiser):
    """The `optuna` optimiser: a sampler proposes the weights themselves."""

    def space(self) -> dict[str, Param]:
        problem = self.problem
        low, high = problem.search_box
        names, start = problem.pool.feature_names, problem.start
        return {
            names[i]: Param(float(start[i]), "weight", float, float(low[i]), float(high[i]))
            for i in problem.free
        }

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        pairs = zip(self.problem.pool.feature_names, self.problem.start, strict=True)
        return np.array([setting.get(name, start) for name, start in pairs])


def _optimiser(name: str) -> type[Optimiser]:
    if name != "risk":
        return Mert if name == "mert" else Direct
    from mttune.rerank.risk import MinimumRisk  # it loads SciPy

    return MinimumRisk


@dataclass(frozen=True)
class WeightPlan:
    """How weights are searched for."""

    optimizer: str
    search: Plan
    folds: Folds
    trials: int | None = None
    restarts: int = 20
    # The guarded figures of some segments' translations.
    watch: Callable[[Sequence[str], Ints], dict[str, float]] | None = None


class WeightSearch:
    def __init__(
        self, plan: WeightPlan, problem: Problem, optimiser: Optimiser | None = None
    ) -> None:
        """`optimiser` stands in for the one that the plan names."""
        self._plan, self.problem = plan, problem
        self.optimiser = optimiser or _optimiser(plan.optimizer)(problem, plan.search.seed)
        repeats = min(max(_ROWS_FOR_REPEATS // len(problem.statistics), 1), 3)
        self._dealings = [plan.folds.deal(plan.search.seed + n) for n in range(repeats)]
        self._everything = np.arange(len(problem.pool))
        self._fits: dict[tuple[Any, ...], Floats] = {}

    def open(self, studies: Studies, name: str, recorder: Recorder | None = None) -> Search:
        return Search(self.optimiser.space(), self._plan.search, studies, name, recorder)

    def run(self, search: Search, budget: Budget) -> Floats:
        """The weights chosen on the whole tuning set."""
        plan = self._plan
        return self._run(
            search,
            self._everything,
            self._grid(plan.restarts),
            plan.trials,
            budget,
            "tuning weights",
        )

    def held_out(self, whole: Search) -> Ints | None:
        """Each segment's winner under weights that a search like `whole`, choice included, found without it.

        It follows the trials that were made, not today's budget, so that resuming cannot change the verdict.
        """
        pool, folds, count = self.problem.pool, self._dealings[0], self._plan.folds.count
        if count < (3 if self.optimiser.cross_validated else 2):
            return None
        made = max(len(whole.finished()), 1)
        grid = self._grid(
            max(made - 2, 0) // (4 * count)
        )  # between them, the folds restart a quarter as often again
        trials = min(made, max(_DEFAULT_TRIALS, made // count))
        rows = np.empty(len(folds), np.int64)
        for fold in range(count):
            progress("cross-validating", fold, count)
            search = Search(
                self.optimiser.space(), replace(self._plan.search, sampler=whole.sampler_used)
            )
            weights = self._run(
                search, np.flatnonzero(folds != fold), grid, trials, Budget(None), None
            )
            rows[folds == fold] = pool.choose(weights)[folds == fold]
        progress("cross-validating", count, count)
        return rows

    def _grid(self, restarts: int) -> Grid | None:
        return self.optimiser.grid(restarts) if len(self.problem.free) else []

    def _run(
        self,
        search: Search,
        segments: Ints,
        grid: Grid | None,
        most: int | None,
        budget: Budget,
        label: str | None,
    ) -> Floats:
        count = most or (_DEFAULT_TRIALS if grid is None else len(grid) + 1)
        threads = (
            1 if grid is None else core_count()
        )  # a sampler learns from each trial before the next
        with single_threaded():
            search.run(
                partial(self._evaluate, segments),
                count,
                budget,
                grid=grid,
                threads=threads,
                label=label,
            )
        trials = search.finished()
        if self.optimiser.cross_validated and is_feasible(trials[0]):
            return self._average_of_gains(trials, segments)
        return self._weights_of(best_trial(trials, self.problem.metric.sign))

    def _weights_of(self, trial: FrozenTrial | None) -> Floats:
        return self.problem.start if trial is None else np.array(trial.user_attrs["weights"])

    def _average_of_gains(self, trials: list[FrozenTrial], segments: Ints) -> Floats:
        """Average the settings that gain out of fold, each by its gain: steadier than picking the luckiest."""
        problem, start = self.problem, trials[0]
        gaining = [
            trial
            for trial in trials
            if is_feasible(trial) and _gain(trial).is_clear(_ERRORS_TO_COUNT)
        ]
        if not any(_gain(trial).is_clear() for trial in gaining):
            return problem.start
        gains = [_gain(trial).value for trial in gaining]
        step = np.average(
            [self._weights_of(trial) - problem.start for trial in gaining], axis=0, weights=gains
        )
        weights = np.clip(problem.start + step, problem.low, problem.high)
        if not broken_guards(
            self._plan.search.guards, self._watched(weights, segments), start.user_attrs["measures"]
        ):
            return weights
        return self._weights_of(best_trial(gaining, problem.metric.sign))

    def _evaluate(self, segments: Ints, setting: Mapping[str, Any]) -> Outcome:
        problem = self.problem
        weights = self._fit(setting, segments)
        notes: dict[str, Any] = {"weights": weights.tolist()}
        if self.optimiser.cross_validated:
            gain = self._validate(setting, segments)
            score = problem.score(problem.start_rows[segments]) + problem.metric.sign * gain.value
            notes.update(gain=gain.value, standard_error=gain.error)
        else:
            score = problem.score(problem.pool.choose(weights)[segments])
        return Outcome(score, self._watched(weights, segments), notes)

    def _validate(self, setting: Mapping[str, Any], segments: Ints) -> Gain:
        """The out-of-fold gain over the start."""
        start = self._start_outcome[segments]
        tuned = np.zeros_like(start)
        for dealing in self._dealings:
            folds = dealing[segments]
            for fold in np.unique(folds):
                rest = segments[folds != fold]
                weights = self._fit(setting, rest) if len(rest) else self.problem.start
                tuned[folds == fold] += self.optimiser.outcome(
                    weights, segments[folds == fold]
                ) / len(self._dealings)
        return Gain.between(
            self.problem.metric.merit, start, tuned, self._plan.folds.units.kept_for(segments)
        )

    def _fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """Nested cross-validation meets each set of folds twice."""
        key = (*sorted(setting.items()), segments.tobytes())
        if key not in self._fits:
            self._fits[key] = self.optimiser.fit(setting, segments)
        return self._fits[key]

    @cached_property
    def _start_outcome(self) -> Floats:
        return self.optimiser.outcome(self.problem.start, self._everything)

    def _watched(self, weights: Floats, segments: Ints) -> dict[str, float]:
        if self._plan.watch is None:
            return {}
        pool = self.problem.pool
        return self._plan.watch(pool.texts(pool.choose(weights)[segments]), segments)


def _gain(trial: FrozenTrial) -> Gain:
    return Gain(trial.user_attrs["gain"], trial.user_attrs["standard_error"])


def weight_importance(problem: Problem, weights: Floats) -> dict[str, float]:
    """How much of the tuning score is lost when each weight alone goes back to its start."""
    tuned = problem.score(problem.pool.choose(weights))
    moved = np.abs(weights - problem.start) * problem.feature_spread
    losses = {}
    for index in np.argsort(-moved)[: min(np.count_nonzero(moved), 30)]:
        undone = np.where(np.arange(len(weights)) == index, problem.start, weights)
        without = problem.score(problem.pool.choose(undone))
        losses[problem.pool.feature_names[index]] = problem.metric.sign * (tuned - without)
    return losses
