"""The feedback loop: decode, add to the pool, optimise, and decode again with the new weights."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mttune.corpus.nbest.candidates import NBest, with_features
from mttune.corpus.testset import Corpus
from mttune.objectives.base import TrialOutput
from mttune.params import Param
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.folder import RunFolder
from mttune.rerank.guarded import search_within_guards
from mttune.rerank.marian import with_length_divided_out
from mttune.rerank.pool import Pool, as_vector, merge_pools, pool_of
from mttune.rerank.problem import Problem, oracle_rows
from mttune.rerank.weight_search import weight_importance
from mttune.search.baseline import Baseline, measures_of
from mttune.search.loop import Budget, Outcome, Search, check_most_ran, is_feasible
from mttune.search.storage import Studies
from mttune.support.arrays import Floats
from mttune.support.messages import notice, progress
from mttune.tuner.methods.weights import TunedWeights, cross_validated, problem_of, weight_plan
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.stage import MAIN_STUDY, Trials
from mttune.tuner.task import Dataset, Task
from mttune.validation.harm import Harm

_LARGEST_WEIGHT = 1e12
_LARGEST_RESCALE = 4.0
_MOST_SPARSE_FEATURES = 1000


class FeedbackLoop:
    """A trial of the main study is one round, scored on what was really decoded."""

    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self._task, self._parameters, self._decoder = task, parameters, decoder
        self._pool: Pool | None = None
        self._grew = True
        self._sparse: dict[
            str, float
        ] = {}  # the starting weights of features that only the lists revealed
        self._in_search: set[str] = set()
        self._weight_plan = weight_plan(task, None)  # the budget of trials is one of decodes
        self._guards = task.default_guards(task.tune)

    def run(self, studies: Studies, folder: RunFolder) -> TunedWeights:
        task = self._task
        budget, search = Budget(task.search.seconds), self._search(studies, folder)
        earlier = search.finished()
        decodes = task.search.decodes + sum(trial.state == TrialState.FAIL for trial in earlier)
        for trial in earlier:  # rebuilds the pool from the cache
            if trial.state == TrialState.COMPLETE:
                self._decode(trial.params)
        while (
            (done := len(search.finished())) < decodes
            and self._grew
            and not (done and budget.spent)
        ):
            progress("rounds", done, decodes)
            weights = self._next_weights(search, studies, budget) if done else {}
            start = {name: self._parameters.start[name] for name in weights}
            if done and any(weights == start | trial.params for trial in search.finished()):
                break
            if weights.keys() != self._in_search and done:
                search = self._search(studies, folder)
            search.step(weights, self._decode)
        progress("rounds", done, done)
        best, ruled_out = self._best_round(search.finished())
        if not best.number:  # after failures it steps shorter by design, so a gain stands
            check_most_ran(search.finished(), len(earlier))
        return self._result(self._parameters.start | best.params, ruled_out, search, studies)

    def _best_round(self, trials: Sequence[FrozenTrial]) -> tuple[FrozenTrial, list[Harm]]:
        """Return the best round that keeps every guard, and the harms of a better one that does not."""
        sign = self._task.metric.sign
        ranked = sorted(filter(is_feasible, trials), key=lambda trial: -sign * trial.values[0])
        data = self._task.tune
        texts = self._nbest(data.corpus, {})[0].best()
        baseline = Baseline(
            texts, data.everything, measures_of(trials[0]), self._task.plan.guards, self._guards
        )

        ruled_out: list[Harm] = []
        for trial in ranked:
            harms = baseline.harms(self._nbest(data.corpus, trial.params)[0].best())
            if not harms:
                return trial, ruled_out
            ruled_out = ruled_out or harms
        return trials[0], ruled_out

    def _search(self, studies: Studies, folder: RunFolder) -> Search:
        start, self._in_search = self._parameters.start, set(self._parameters.weights)
        limits = -_LARGEST_WEIGHT, _LARGEST_WEIGHT
        space = {
            name: Param(start[name], "weight", float, *limits) for name in self._parameters.weights
        }
        return Search(space, self._task.plan, studies, MAIN_STUDY, folder)

    def _nbest(self, corpus: Corpus, weights: Mapping[str, Any]) -> tuple[NBest, float]:
        """A sparse weight at its start is left unsaid, so that meeting it makes no cached decode stale."""
        values = self._parameters.start | dict(weights)
        said = {name: value for name, value in values.items() if self._sparse.get(name) != value}
        return self._decoder.nbest(corpus, said)

    def _add_sparse_features(self, nbest: NBest) -> None:
        """Those that fire in most segments, since the pool is a dense table. Others stay in the totals."""
        in_segments = (np.add.reduceat(nbest.features != 0, nbest.starts[:-1]) > 0).sum(axis=0)
        commonest = np.argsort(-in_segments, kind="stable")
        names = (nbest.feature_names[column] for column in commonest if in_segments[column] > 1)
        unmet = (name for name in names if name not in self._parameters.declared)
        new = {
            name: weight
            for name in unmet
            if (weight := self._decoder.sparse_weight(name)) is not None
        }
        room = _MOST_SPARSE_FEATURES - len(self._sparse)
        if len(new) > room:
            notice(
                f"only the {_MOST_SPARSE_FEATURES:,} sparse features that fire most are tuned; the rest stay fixed"
            )
        new = dict(islice(new.items(), room))
        self._sparse, self._parameters = self._sparse | new, self._parameters.with_weights(new)

    def _decode(self, weights: Mapping[str, Any]) -> Outcome:
        nbest, seconds = self._nbest(self._task.tune.corpus, weights)
        self._add_sparse_features(nbest)
        if nbest.feature_names != self._parameters.weights:
            nbest = with_features(nbest, self._parameters.weights)
        values = self._parameters.start | dict(weights)
        found, _ = pool_of(with_length_divided_out(nbest, weights), values, decoded_with_them=True)
        known = self._pool
        self._pool = merge_pools([found] if known is None else [known, found])
        self._grew = known is None or len(self._pool.offsets) > len(known.offsets)
        data, texts = self._task.tune, nbest.best()
        if known is None:
            self._decoder.check_start(texts, data.everything)
        measures = self._task.measure(TrialOutput(texts, data.everything, values, seconds))
        return Outcome(
            data.metric.score(texts, data.everything),
            measures,
            {"candidates": len(self._pool.offsets)},
        )

    def _problem(self) -> Problem:
        assert self._pool is not None
        return problem_of(self._task, self._pool, self._parameters)

    def _next_weights(self, search: Search, studies: Studies, budget: Budget) -> dict[str, float]:
        trials, problem = search.finished(), self._problem()
        last = max(trial.number for trial in trials if trial.state == TrialState.COMPLETE)
        found = search_within_guards(
            self._weight_plan, problem, self._guards, studies, f"round-{last + 1}", budget
        )
        weights = in_scale(problem, found.weights)
        if failures := len(trials) - 1 - last:  # go only part of the way from weights that worked
            worked = as_vector(
                self._parameters.start | trials[last].params, problem.pool.feature_names
            )
            weights = worked + (weights - worked) / 2**failures
        return dict(zip(problem.pool.feature_names, weights.tolist(), strict=True))

    def _result(
        self, params: dict[str, Any], ruled_out: list[Harm], search: Search, studies: Studies
    ) -> TunedWeights:
        task = self._task
        start = self._parameters.start
        problem = self._problem()
        pool = problem.pool
        weights = as_vector(params, pool.feature_names)

        before = self._nbest(task.tune.corpus, start)[0].best()
        after = self._nbest(task.tune.corpus, params)[0].best()
        oracle = pool.texts(
            oracle_rows(task.metric, problem.statistics, pool.starts, pool.choose(weights))
        )
        tune = Outputs("tune", task.tune.everything, before, after, oracle)
        test = self._test_outputs(task.test, [start, params]) if task.test else None
        held_out = self._cross_validated(problem, studies) if task.holds_out_tuning_text else None
        return TunedWeights(
            outputs=Handover(tune, test, held_out),
            start=start,
            params=params,
            trials=Trials(search.finished(), "as decoded, on the tuning set"),
            importance=weight_importance(problem, weights),
            ruled_out=ruled_out,
        )

    def _cross_validated(self, problem: Problem, studies: Studies) -> Outputs | None:
        """Return held-out picks from the final pool, under whatever penalty the guards need there."""
        found = search_within_guards(
            self._weight_plan, problem, self._guards, Studies(), "final", Budget(None)
        )
        return cross_validated(self._task, found.search, found.search.open(studies, "round-1"))

    def _test_outputs(self, data: Dataset, settings: Sequence[Mapping[str, Any]]) -> Outputs:
        """Decoded with the start and with the result. The oracle picks from both lists."""
        lists = [
            with_features(self._nbest(data.corpus, values)[0], self._parameters.weights)
            for values in settings
        ]
        pool = merge_pools([pool_of(nbest, {}, decoded_with_them=True)[0] for nbest in lists])
        statistics = data.metric.statistics(pool.hypotheses, pool.segments)
        oracle = pool.texts(
            oracle_rows(data.metric.metric, statistics, pool.starts, pool.starts[:-1])
        )
        return Outputs("test", data.everything, lists[0].best(), lists[1].best(), oracle)


def in_scale(problem: Problem, weights: Floats) -> Floats:
    """Weights about as large as the start's: a decoder's beam and fixed penalties depend on their size.

    Weights that collapsed or ran away are rescaled if that changes no choice, else drawn back toward the start.
    """
    start, free = problem.start, problem.free
    size = np.abs(start[free]).sum()

    def ratio(candidate: Floats) -> float:
        return float(np.abs(candidate[free]).sum() / size) if size else 1.0

    if 1 / _LARGEST_RESCALE <= ratio(weights) <= _LARGEST_RESCALE:
        return np.clip(weights, -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    if ratio(weights) > 0:
        scaled = start.copy()
        scaled[free] = np.clip(weights / ratio(weights), problem.low, problem.high)[free]
        if (problem.pool.choose(scaled) == problem.pool.choose(weights)).all():
            return scaled
    return in_scale(problem, (weights + start) / 2)
