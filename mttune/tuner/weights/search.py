"""Running an n-best optimiser as a study, and finding out what it would gain on new text."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial

from mttune.arrays import Floats, Ints
from mttune.jit import core_count, single_threaded
from mttune.messages import progress
from mttune.stats.folds import assign_folds
from mttune.stats.jackknife import paired_gain
from mttune.systems.nbest import Pool, as_vector
from mttune.tuner.findings import Outputs
from mttune.tuner.folder import RunFolder
from mttune.tuner.parameters import Parameters
from mttune.tuner.search import Budget, Outcome, Search, best_trial, is_feasible
from mttune.tuner.storage import scratch_study
from mttune.tuner.task import Task
from mttune.tuner.weights.direct import Direct
from mttune.tuner.weights.mert import Mert
from mttune.tuner.weights.problem import Optimiser, Problem

_DEFAULT_TRIALS = 200
_ERRORS_TO_MOVE, _ERRORS_TO_COUNT = 1.0, 0.5  # standard errors of out-of-fold gain
_ROWS_FOR_REPEATS = 150_000  # smaller pools are dealt into folds again, up to three times


def _optimiser(name: str) -> type[Optimiser]:
    if name != "risk":
        return Mert if name == "mert" else Direct
    from mttune.tuner.weights.risk import MinimumRisk  # it loads SciPy

    return MinimumRisk


class WeightSearch:
    def __init__(self, task: Task, problem: Problem, budget: Budget) -> None:
        self._task, self.problem, self._budget = task, problem, budget
        self._plan = task.config.search
        self.optimiser = _optimiser(task.optimizer)(problem, task.config.seed)
        repeats = min(max(_ROWS_FOR_REPEATS // len(problem.statistics), 1), 3)
        self._dealings = [assign_folds(task.groups, self._plan.folds, task.config.seed + n) for n in range(repeats)]
        self._fits: dict[tuple[Any, ...], Floats] = {}

    def run(self, study: optuna.Study, folder: RunFolder | None) -> tuple[Floats, list[FrozenTrial]]:
        """The weights chosen on the whole tuning set, and the trials."""
        search = Search(study, self.optimiser.space(), self._task, folder)
        weights = self._run(search, self._task.tune.everything, self._plan.restarts, self._budget, "tuning weights")
        return weights, search.finished()

    def held_out(self) -> Outputs | None:
        """Each segment's winner under weights that a whole search, choice included, found without it."""
        pool, folds = self.problem.pool, self._dealings[0]
        count = int(folds.max()) + 1
        if count < (3 if self.optimiser.cross_validated else 2):
            return None
        rows = np.empty(len(folds), np.int64)
        for fold in range(count):
            progress("cross-validating", fold, count)
            search = Search(scratch_study([self.problem.metric.sign]), self.optimiser.space(), self._task)
            restarts = self._plan.restarts // (4 * count)  # between them, the folds make a quarter as many again
            weights = self._run(search, np.flatnonzero(folds != fold), restarts, self._budget.share(count), None)
            rows[folds == fold] = pool.choose(weights)[folds == fold]
        progress("cross-validating", count, count)
        start = self.problem.start_rows
        return Outputs("cross-validation", self._task.tune.everything, pool.texts(start), pool.texts(rows))

    def _run(self, search: Search, segments: Ints, restarts: int, budget: Budget, label: str | None) -> Floats:
        grid = self.optimiser.grid(restarts) if len(self.problem.free) else []
        count = self._plan.trials or _DEFAULT_TRIALS
        if grid is not None:
            count = min(self._plan.trials or len(grid) + 1, len(grid) + 1)
        threads = 1 if grid is None else core_count()  # a sampler learns from each trial before the next
        with single_threaded():
            search.run(partial(self._evaluate, segments), count, budget, grid=grid, threads=threads, label=label)
        trials = search.finished()
        if self.optimiser.cross_validated and is_feasible(trials[0]):
            return self._average_of_gains(trials, segments)
        return self._weights_of(best_trial(trials, self.problem.metric))

    def _weights_of(self, trial: FrozenTrial | None) -> Floats:
        return self.problem.start if trial is None else np.array(trial.user_attrs["weights"])

    def _average_of_gains(self, trials: list[FrozenTrial], segments: Ints) -> Floats:
        """Average the settings that gain out of fold, each by its gain: steadier than picking the luckiest."""
        problem, start = self.problem, trials[0]
        gaining = [trial for trial in trials if is_feasible(trial) and _gains_by(trial, _ERRORS_TO_COUNT)]
        if not any(_gains_by(trial, _ERRORS_TO_MOVE) for trial in gaining):
            return problem.start
        gains = [trial.user_attrs["gain"] for trial in gaining]
        step = np.average([self._weights_of(trial) - problem.start for trial in gaining], axis=0, weights=gains)
        weights = np.clip(problem.start + step, problem.low, problem.high)
        if self._task.keeps_guards(self._watched(weights, segments), start.user_attrs["measures"]):
            return weights
        return self._weights_of(best_trial(gaining, problem.metric))

    def _evaluate(self, segments: Ints, setting: Mapping[str, Any]) -> Outcome:
        problem = self.problem
        weights = self._fit(setting, segments)
        notes: dict[str, Any] = {"weights": weights.tolist()}
        if self.optimiser.cross_validated:
            gain, error = self._validate(setting, segments)
            score = problem.score(problem.start_rows[segments]) + problem.metric.sign * gain
            notes.update(gain=gain, standard_error=error)
        else:
            score = problem.score(problem.pool.choose(weights)[segments])
        return Outcome(score, self._watched(weights, segments), notes)

    def _validate(self, setting: Mapping[str, Any], segments: Ints) -> tuple[float, float]:
        """The out-of-fold gain over the start, and its standard error."""
        start = self._smoothed_start[segments]
        tuned = np.zeros_like(start)
        for dealing in self._dealings:
            folds = dealing[segments]
            for fold in np.unique(folds):
                rest = segments[folds != fold]
                weights = self._fit(setting, rest) if len(rest) else self.problem.start
                tuned[folds == fold] += self.problem.smoothed(weights, segments[folds == fold]) / len(self._dealings)
        return paired_gain(self.problem.metric.merit, start, tuned)

    def _fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """Nested cross-validation meets each set of folds twice."""
        key = (*sorted(setting.items()), segments.tobytes())
        if key not in self._fits:
            self._fits[key] = self.optimiser.fit(setting, segments)
        return self._fits[key]

    @cached_property
    def _smoothed_start(self) -> Floats:
        return self.problem.smoothed(self.problem.start, self._task.tune.everything)

    def _watched(self, weights: Floats, segments: Ints) -> dict[str, float]:
        if not self._task.watched:
            return {}
        pool = self.problem.pool
        return self._task.watch(pool.texts(pool.choose(weights)[segments]), segments)


def _gains_by(trial: FrozenTrial, errors: float) -> bool:
    return bool(trial.user_attrs["gain"] > errors * trial.user_attrs["standard_error"])


def problem_of(task: Task, pool: Pool, parameters: Parameters) -> Problem:
    statistics = task.tune.metric.statistics(pool.hypotheses, pool.segments)
    return Problem(
        pool, task.metric, statistics, as_vector(parameters.start, pool.names), *parameters.bounds(pool.names)
    )


def weight_importance(problem: Problem, weights: Floats) -> dict[str, float]:
    """How much of the tuning score is lost when each weight alone goes back to its start."""
    tuned = problem.score(problem.pool.choose(weights))
    moved = np.abs(weights - problem.start) * problem.feature_spread
    losses = {}
    for index in np.argsort(-moved)[: min(np.count_nonzero(moved), 30)]:
        undone = np.where(np.arange(len(weights)) == index, problem.start, weights)
        losses[problem.pool.names[index]] = problem.metric.sign * (tuned - problem.score(problem.pool.choose(undone)))
    return losses
