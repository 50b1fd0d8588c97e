"""Tuning a system by its output alone: a trial is one decode, cut short when it is clearly behind."""

import itertools
import json
import math
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from mttune.params import Param
from mttune.rerank.oracle import oracle_rows
from mttune.search.guards import broken_guards
from mttune.search.loop import Budget, Outcome, Search, best_trial, is_feasible
from mttune.search.space import distributions
from mttune.search.storage import Studies
from mttune.search.unit_scale import unit_position
from mttune.stats.jackknife import paired_gain
from mttune.support.arrays import Floats, Ints, owners_of, starts_of
from mttune.support.files import text_digest
from mttune.tuner.config.parameters import Parameters
from mttune.tuner.decoding.decoder import Decoder
from mttune.tuner.run.folder import RunFolder
from mttune.tuner.run.outputs import MAIN_STUDY, Outputs, Tuned
from mttune.tuner.task import LATENCY, Task
from mttune.validation.folds import assign_folds
from mttune.validation.keep_start import choose_trial, choose_without_each_fold

DEFAULT_TRIALS = 50

_LARGEST_GRID = 50
_SMALLEST_SLICE = 16
_SLICE_ENDS = (1 / 8, 1 / 4, 1 / 2, 3 / 4)
_BEHIND_BY_ERRORS = 1.0
_FEWEST_TO_SET_ASIDE_FROM = 20


class BlackBox:
    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self._task, self._decoder = task, decoder
        self._start, self._space = parameters.start, parameters.space()
        self._grid = full_grid(self._space)
        self._prunes = prunes(task, self._grid)
        self._folds = assign_folds(task.groups, task.config.search.folds, task.config.seed)
        # A sampler or a pruner learns from every segment it sees, and no cross-validation afterwards undoes that.
        learns = self._grid is None or self._prunes
        enough = len(self._folds) >= _FEWEST_TO_SET_ASIDE_FROM and self._folds.max() >= 2
        aside = (self._folds == self._folds.max()) & (task.test is None and learns and enough)
        self._searched, self._aside = np.flatnonzero(~aside), np.flatnonzero(aside)
        self._leader: Floats | None = None  # the statistics of the best trial so far
        self._start_measures: dict[str, float] | None = None
        self._lock = threading.Lock()

    def run(self, studies: Studies, folder: RunFolder) -> Tuned:
        task, plan = self._task, self._task.config.search
        search = Search(self._space, task.plan, studies, MAIN_STUDY, folder)
        if earlier := search.finished():
            self._start_measures = earlier[0].user_attrs.get("measures") if earlier[0].number == 0 else None
            if best := best_trial(earlier, task.metric.sign):
                self._leader = self._statistics(best.params)
        trials = plan.trials or DEFAULT_TRIALS
        if self._grid is not None:
            trials = min(trials, len(self._grid) + 1)
        threads = self._decoder.workers.count
        search.run(self._evaluate, trials, Budget(plan.seconds), grid=self._grid, threads=threads, label="trials")
        return self._tuned(search)

    def _translate(self, setting: Mapping[str, Any], segments: Ints) -> tuple[list[str], float]:
        sources = self._task.tune.corpus.sources or []
        return self._decoder.translate([sources[segment] for segment in segments], self._start | dict(setting))

    def _statistics(self, setting: Mapping[str, Any]) -> Floats:
        return self._task.tune.metric.statistics(self._translate(setting, self._searched)[0], self._searched)

    def _evaluate(self, setting: dict[str, Any]) -> Outcome:
        task, metric, segments = self._task, self._task.metric, self._searched
        is_start = self._start | setting == self._start
        if self._prunes and not is_start and (pruned := self._race(setting)):
            return pruned
        texts, seconds = self._translate(setting, segments)
        statistics = task.tune.metric.statistics(texts, segments)
        measures = task.watch(texts, segments, seconds)
        with self._lock:
            if is_start:
                self._start_measures = measures
            start = self._start_measures
            feasible = not task.guards or (start is not None and not broken_guards(task.plan.guards, measures, start))
            totals = statistics.sum(axis=0)
            if feasible and (self._leader is None or metric.merit(totals) > metric.merit(self._leader.sum(axis=0))):
                self._leader = statistics
        return Outcome(float(metric.score(totals)), measures)

    def _race(self, setting: Mapping[str, Any]) -> Outcome | None:
        """Decode growing slices, and stop once the trial is clearly behind the leader on the same segments."""
        metric, total = self._task.metric, len(self._searched)
        # Each setting has its own order, so that no slice favours all trials alike, and a repeat is cached.
        seed = int(text_digest([json.dumps(setting, sort_keys=True)]), 16)
        order = np.random.default_rng([self._task.config.seed, seed]).permutation(total)
        for size in sorted({max(_SMALLEST_SLICE, math.ceil(total * end)) for end in _SLICE_ENDS}):
            if size >= total or self._leader is None:
                break
            places = np.sort(order[:size])
            seen = self._searched[places]
            statistics = self._task.tune.metric.statistics(self._translate(setting, seen)[0], seen)
            leader = self._leader
            gain, error = paired_gain(metric.merit, leader[places], statistics)
            # The question is about this tuning set, so the doubt shrinks to nothing as it is used up.
            if gain + _BEHIND_BY_ERRORS * error * math.sqrt(1 - size / total) < 0:
                return Outcome(float(metric.score(leader.sum(axis=0))) + metric.sign * gain, pruned_after=size)
        return None

    def _tuned(self, search: Search) -> Tuned:
        task, trials, data = self._task, search.finished(), self._task.tune
        candidates = [trial for trial in trials if is_feasible(trial)] or trials[:1]
        outputs = [self._translate(trial.params, self._searched)[0] for trial in candidates]
        statistics = np.stack([data.metric.statistics(texts, self._searched) for texts in outputs])
        distances = np.array([self._distance(trial) for trial in candidates])
        choice = (task.metric, statistics, distances, self._folds[self._searched])
        params = self._start | candidates[choose_trial(*choice)].params
        before, after = (self._translate(values, data.everything)[0] for values in (self._start, params))
        test = held_out = None
        if task.test:
            sources = task.test.corpus.sources or []
            start, tuned = (
                self._decoder.translate(sources, values, spread=True)[0] for values in (self._start, params)
            )
            test = Outputs("test", task.test.everything, start, tuned)
        elif len(self._aside):
            held_out = Outputs(
                "set-aside", self._aside, [before[s] for s in self._aside], [after[s] for s in self._aside]
            )
        elif (picks := choose_without_each_fold(*choice)) is not None:
            picked = [outputs[pick][segment] for segment, pick in enumerate(picks)]
            held_out = Outputs("cross-validation", data.everything, before, picked)
        return Tuned(
            params,
            Outputs("tune", data.everything, before, after, self._oracle(before, after, outputs)),
            test,
            held_out,
            trials,
            "on the tuning set",
            _importance(search.study, trials, self._space),
            sorted(trial.number for trial in search.study.best_trials) if task.objectives else [],
            self._decoder.decoded_segments,
        )

    def _distance(self, trial: FrozenTrial) -> float:
        """From the start: 0 to 1, as the mean square of each parameter's move across its range."""
        moves = [
            float(trial.params[name] != self._start[name])
            if isinstance(spread, CategoricalDistribution)
            else unit_position(spread, trial.params[name]) - unit_position(spread, self._start[name])
            for name, spread in trial.distributions.items()
        ]
        return float(np.mean(np.square(moves)))

    def _oracle(self, before: list[str], after: list[str], outputs: list[list[str]]) -> list[str]:
        """The best translation of each segment among the trials that ran to the end."""
        options = [[tuned, start] for start, tuned in zip(before, after, strict=True)]
        for segment, *texts in zip(self._searched, *outputs, strict=True):
            options[segment] += texts
        texts, starts = list(itertools.chain.from_iterable(options)), starts_of(map(len, options))
        statistics = self._task.tune.metric.statistics(texts, owners_of(starts))
        return [texts[row] for row in oracle_rows(self._task.metric, statistics, starts, starts[:-1])]


def full_grid(space: Mapping[str, Param]) -> list[dict[str, Any]] | None:
    """Every setting but the start, when there are few enough to try them all."""
    axes: list[Any] = []
    for spread in distributions(space).values():
        if isinstance(spread, CategoricalDistribution):
            axes.append(spread.choices)
        elif isinstance(spread, IntDistribution):
            axes.append(range(spread.low, spread.high + 1))
        else:
            return None
    if math.prod(map(len, axes)) > _LARGEST_GRID:
        return None
    start = tuple(declared.default for declared in space.values())
    others = [dict(zip(space, values, strict=True)) for values in itertools.product(*axes) if values != start]
    # In a fixed shuffle, so that a budget smaller than the grid still covers every parameter.
    return [others[index] for index in np.random.default_rng(0).permutation(len(others))]


def prunes(task: Task, grid: list[dict[str, Any]] | None) -> bool:
    """A trial that is behind on one objective may lead on another, and slices would distort latency."""
    wanted = task.config.search.prune
    return (grid is None if wanted is None else wanted) and not task.objectives and LATENCY not in task.watched


def _importance(study: optuna.Study, trials: list[FrozenTrial], space: Mapping[str, Param]) -> dict[str, float]:
    """PED-ANOVA over all trials, with pruned ones at their estimated score."""
    scored = [trial for trial in trials if trial.values]
    if len({trial.values[0] for trial in scored}) < 2:
        return {}
    if len(space) == 1:
        return dict.fromkeys(space, 1.0)
    everything = optuna.create_study(direction=study.directions[0])
    everything.add_trials(
        optuna.create_trial(params=trial.params, distributions=trial.distributions, value=trial.values[0])
        for trial in scored
    )
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=max(0.1, min(0.5, 3 / len(scored))))
    with warnings.catch_warnings(action="ignore"):
        return optuna.importance.get_param_importances(everything, evaluator=evaluator)
