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
from optuna.trial import FrozenTrial

from mttune.params import Param
from mttune.rerank.oracle import oracle_rows
from mttune.search.guards import broken_guards
from mttune.search.loop import Budget, Outcome, Search, best_trial, is_feasible
from mttune.search.space import full_grid
from mttune.search.storage import Studies
from mttune.search.unit_scale import squared_distance
from mttune.support.arrays import Floats, Ints, number_labels, owners_of, starts_of
from mttune.support.files import text_digest
from mttune.tuner.config.parameters import Parameters
from mttune.tuner.decoding.decoder import Decoder
from mttune.tuner.run.folder import RunFolder
from mttune.tuner.run.outputs import MAIN_STUDY, Outputs, Tuned
from mttune.tuner.task import LATENCY, Task
from mttune.validation.keep_start import Gain
from mttune.validation.trial_choice import choose_trial, choose_without_each_fold
from mttune.validation.units import Units

DEFAULT_TRIALS = 50

_SMALLEST_SLICE = {"segment": 16, "document": 4}
_SLICE_ENDS = (1 / 8, 1 / 4, 1 / 2, 3 / 4)
_BEHIND_BY_ERRORS = 1.0
_FEWEST_TO_SET_ASIDE_FROM = 20
_OTHER_TEXT_SEARCHED = "Earlier trials saw the segments that are now set aside, which flatters the result."


class BlackBox:
    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self._task, self._decoder = task, decoder
        self._start, self._space = parameters.start, parameters.space()
        self._grid = full_grid(self._space)
        self._prunes = prunes(task, self._grid)
        self._folds = task.folds.deal(task.config.seed)
        # A sampler or a pruner learns from every segment it sees, and no cross-validation afterwards undoes that.
        learns = self._grid is None or self._prunes
        enough = len(self._folds) >= _FEWEST_TO_SET_ASIDE_FROM and self._folds.max() >= 2
        aside = (self._folds == self._folds.max()) & (task.holds_out_tuning_text and learns and enough)
        self._searched, self._aside = np.flatnonzero(~aside), np.flatnonzero(aside)
        self._pieces = Units.each_row(len(self._searched))  # what a pruned trial's slices are made of
        if decoder.needs_documents:
            docs = task.tune.corpus.docs or [""] * len(aside)
            self._pieces = Units("document", number_labels(docs)).of_rows(self._searched)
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
        threads = self._decoder.workers.count
        search.run(self._evaluate, trials, Budget(plan.seconds), grid=self._grid, threads=threads, label="trials")
        return self._tuned(search)

    def _translate(self, setting: Mapping[str, Any], segments: Ints) -> tuple[list[str], float]:
        return self._decoder.translate(self._task.tune.corpus, segments, self._start | dict(setting))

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
        """Decode growing slices, and stop once the trial is clearly behind the leader on the same text."""
        metric, pieces = self._task.metric, self._pieces
        # Each setting has its own order, so that no slice favours all trials alike, and a repeat is cached.
        seed = int(text_digest([json.dumps(setting, sort_keys=True)]), 16)
        order = np.random.default_rng([self._task.config.seed, seed]).permutation(pieces.count)
        for size in sorted({max(_SMALLEST_SLICE[pieces.kind], math.ceil(pieces.count * end)) for end in _SLICE_ENDS}):
            if size >= pieces.count or self._leader is None:
                break
            places = np.flatnonzero(np.isin(pieces.numbers, order[:size]))
            seen = self._searched[places]
            statistics = self._task.tune.metric.statistics(self._translate(setting, seen)[0], seen)
            leader = self._leader
            gain = Gain.between(metric.merit, leader[places], statistics, pieces.of_rows(places))
            # The question is about this tuning set, so the doubt shrinks to nothing as it is used up.
            if gain.value + _BEHIND_BY_ERRORS * gain.error * math.sqrt(1 - size / pieces.count) < 0:
                estimate = float(metric.score(leader.sum(axis=0))) + metric.sign * gain.value
                return Outcome(estimate, pruned_after=len(seen))
        return None

    def _tuned(self, search: Search) -> Tuned:
        task, trials, data = self._task, search.finished(), self._task.tune
        candidates = [trial for trial in trials if is_feasible(trial)] or trials[:1]
        outputs = [self._translate(trial.params, self._searched)[0] for trial in candidates]
        statistics = np.stack([data.metric.statistics(texts, self._searched) for texts in outputs])
        distances = np.array(
            [squared_distance(t.distributions, self._start, t.params) / max(len(t.params), 1) for t in candidates]
        )
        choice = (
            task.metric,
            statistics,
            distances,
            self._folds[self._searched],
            task.folds.units.of_rows(self._searched),
        )
        params = self._start | candidates[choose_trial(*choice)].params
        before, after = (self._translate(values, data.everything)[0] for values in (self._start, params))
        test = held_out = None
        if task.test:
            start, tuned = (
                self._decoder.translate(task.test.corpus, task.test.everything, values, spread=True)[0]
                for values in (self._start, params)
            )
            test = Outputs("test", task.test.everything, start, tuned)
        if len(self._aside):
            held_out = Outputs(
                "set-aside", self._aside, [before[s] for s in self._aside], [after[s] for s in self._aside]
            )
        elif task.holds_out_tuning_text and (picks := choose_without_each_fold(*choice)) is not None:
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
            [_OTHER_TEXT_SEARCHED] * self._searched_other_text(trials[0]),
        )

    def _searched_other_text(self, start: FrozenTrial) -> bool:
        """A run of release 0.1.0 may have dealt its folds differently."""
        if not len(self._aside):
            return False
        return not math.isclose(start.values[0], float(self._task.metric.score(self._statistics({}).sum(axis=0))))

    def _oracle(self, before: list[str], after: list[str], outputs: list[list[str]]) -> list[str]:
        """The best translation of each segment among the trials that ran to the end."""
        options = [[tuned, start] for start, tuned in zip(before, after, strict=True)]
        for segment, *texts in zip(self._searched, *outputs, strict=True):
            options[segment] += texts
        texts, starts = list(itertools.chain.from_iterable(options)), starts_of(map(len, options))
        statistics = self._task.tune.metric.statistics(texts, owners_of(starts))
        return [texts[row] for row in oracle_rows(self._task.metric, statistics, starts, starts[:-1])]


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
