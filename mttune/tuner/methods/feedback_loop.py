"""The feedback loop, which tunes a decoder's feature weights as the outer loop of MERT does.

Each round decodes the tuning set into n-best lists, merges them into a pool of all the candidates
so far, and optimises the weights on that pool. The next round decodes with the new weights.

A round is one trial of the main study, and is scored on what the decoder really produced. Round 0
uses the baseline weights, `parameters.baseline`. A sparse feature is one that is not declared in
advance, and is known only once it occurs in an n-best list.

The default constraints limit the harm to the second metric and to the length. A `RerankProblem` is
the pool with its candidates' metric statistics, the baseline weights and their bounds. `starts`
gives the index of each segment's first candidate, followed by the total.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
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
from mttune.rerank.constrained import search_within_constraints
from mttune.rerank.marian import with_length_divided_out
from mttune.rerank.pool import Pool, as_vector, merge_pools, pool_of
from mttune.rerank.problem import RerankProblem, oracle_rows
from mttune.rerank.weight_search import weight_importance
from mttune.search.baseline import Baseline
from mttune.search.constraints import trials_within_constraints
from mttune.search.loop import Search, TimeBudget, check_most_trials_ran
from mttune.search.plan import TrialOutcome
from mttune.search.restating import has_other_plan, under_plan
from mttune.search.studies import Studies
from mttune.support.arrays import Floats
from mttune.support.messages import notice, progress
from mttune.tuner.methods.stored_rounds import round_study_name, was_reopened
from mttune.tuner.methods.weights import (
    TunedWeights,
    build_problem,
    cross_validate,
    plan_weight_search,
)
from mttune.tuner.ranges import weight_bounds_reached
from mttune.tuner.run.outputs import TEST, TUNE, OutputPair, StageOutputs
from mttune.tuner.run.stage import MAIN_STUDY, Trials
from mttune.tuner.task import Dataset, Task
from mttune.validation.default_constraints import ConstraintCheck

_MAX_WEIGHT = 1e12  # in absolute value
_MAX_SCALE_FACTOR = 4.0  # by which the weights' L1 norm may differ from the baseline's
_MAX_SPARSE_FEATURES = 1000  # that are tuned; each is a dense column of the pool


class FeedbackLoop:
    """Alternates decoding with optimising the weights on the growing pool of candidates."""

    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self._task = task
        self._parameters = parameters  # extended as sparse features occur
        self._decoder = decoder
        self._pool: Pool | None = None
        self._baseline: Baseline | None = None  # round 0's output, once it is decoded
        self._pool_grew = True  # in the latest round
        self._sparse_baseline: dict[str, float] = {}  # the baseline weight of each sparse feature
        self._weights_in_study: set[str] = set()
        # The user's number of trials limits the rounds, not each round's search on the pool.
        self._weight_plan = plan_weight_search(task, None)
        self._default_constraints = task.default_constraints(task.tune)

    def run(self, studies: Studies, folder: RunFolder) -> TunedWeights:
        """Run or resume the rounds, and return the weights of the best one."""
        budget = TimeBudget(self._task.search.seconds)
        self._replay_stored_rounds(studies)
        search = self._open_study(studies, folder)
        earlier_rounds = search.finished()
        if was_reopened(search.study, len(earlier_rounds)):
            self._pool_grew = True

        # Rounds that failed in an earlier call do not count against the limit.
        earlier_failures = sum(trial.state == TrialState.FAIL for trial in earlier_rounds)
        max_rounds = self._task.search.max_decodes + earlier_failures
        done = len(earlier_rounds)
        if self._task.only_chooses and done:
            max_rounds = done
        while done < max_rounds and self._pool_grew and not search.study.is_stopped:
            is_baseline_round = done == 0
            if not is_baseline_round and budget.is_spent:
                break
            progress("rounds", done, max_rounds)
            weights: dict[str, float] = {}
            if not is_baseline_round:
                weights = self._next_weights(search.finished(), studies, budget)
                if self._was_tried(weights, search.finished()):
                    break
                if weights.keys() != self._weights_in_study:  # there are new sparse features
                    search = self._open_study(studies, folder)
            search.step(weights, self._decode_round)
            done = len(search.finished())
        progress("rounds", done, done)

        rounds = search.finished()
        best, ruled_out = self._best_round(rounds)
        # Raise SystemFailure if most rounds failed. A failed round only shortens the next step, so
        # this is checked only if the baseline is still the best.
        if best.number == 0:
            check_most_trials_ran(rounds, len(earlier_rounds))
        trials = Trials(
            rounds, "as decoded, on the tuning set", chosen=best.number, study=search.study
        )
        params = self._parameters.baseline | best.params
        return self._build_result(params, ruled_out, trials, studies)

    def _replay_stored_rounds(self, studies: Studies) -> None:
        """Rebuild the pool from the cache, and carry the rounds over to any new constraints."""
        study = studies.content(MAIN_STUDY)
        if study is None:
            return
        task = self._task
        outcomes = {}
        for trial in study.trials:
            if trial.state != TrialState.COMPLETE:
                continue
            if task.lacks_timing(trial):
                values = self._explicit_values(trial.params)
                self._decoder.retime(task.tune.corpus, task.tune.all_rows, values, nbest=True)
            outcomes[trial.number] = self._decode_round(trial.params)
        if has_other_plan(study, task.plan):
            restated = under_plan(study, task.plan, lambda trial: outcomes[trial.number])
            studies.rewrite(MAIN_STUDY, restated)

    def _open_study(self, studies: Studies, folder: RunFolder) -> Search:
        """Open the main study, with a parameter for each weight that is known so far."""
        baseline = self._parameters.baseline
        names = self._parameters.weights
        self._weights_in_study = set(names)
        space = {
            name: Param(baseline[name], "weight", float, low=-_MAX_WEIGHT, high=_MAX_WEIGHT)
            for name in names
        }
        # A sampler is for the search on the pool. Each round's weights come from that search.
        return Search(space, replace(self._task.plan, sampler=None), studies, MAIN_STUDY, folder)

    def _was_tried(self, weights: dict[str, float], rounds: Sequence[FrozenTrial]) -> bool:
        """Return whether a round used these weights, taking any that it lacks from the baseline."""
        baseline = {name: self._parameters.baseline[name] for name in weights}
        return any(weights == baseline | trial.params for trial in rounds)

    def _decode_nbest(self, corpus: Corpus, weights: Mapping[str, Any]) -> tuple[NBest, float]:
        """Return a text's n-best lists, and the seconds that they took to decode."""
        return self._decoder.nbest(corpus, self._explicit_values(weights))

    def _explicit_values(self, weights: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values to decode with. Those that `weights` lacks are the baseline's."""
        values = self._parameters.baseline | dict(weights)
        # Omit sparse weights at their baseline, so that finding one does not change the cache key.
        return {
            name: value
            for name, value in values.items()
            if self._sparse_baseline.get(name) != value
        }

    def _translate_tuning_set(self, weights: Mapping[str, Any]) -> list[str]:
        """Return the decoder's best translation of each tuning segment under these weights."""
        nbest, _ = self._decode_nbest(self._task.tune.corpus, weights)
        return nbest.best()

    def _decode_round(self, weights: Mapping[str, Any]) -> TrialOutcome:
        """Decode the tuning set, add its candidates to the pool, and score the top translations."""
        data = self._task.tune
        nbest, seconds = self._decode_nbest(data.corpus, weights)
        self._add_sparse_features(nbest)
        if nbest.feature_names != self._parameters.weights:
            nbest = with_features(nbest, self._parameters.weights)

        values = self._parameters.baseline | dict(weights)
        # Marian's totals are normalised by length, so its features must be too.
        decoded_pool, _ = pool_of(
            with_length_divided_out(nbest, weights), values, decoded_with_them=True
        )
        old_pool = self._pool
        self._pool = merge_pools([decoded_pool] if old_pool is None else [old_pool, decoded_pool])
        candidates = len(self._pool.offsets)  # a pool has one offset for each candidate
        self._pool_grew = old_pool is None or candidates > len(old_pool.offsets)

        texts = nbest.best()
        if old_pool is None:  # fail early if the baseline's output is not a translation
            self._decoder.check_baseline(texts, data.all_rows)
        measures = data.measure(TrialOutput(texts, data.all_rows, values, seconds))
        if self._baseline is None:
            constraints = self._task.plan.constraints
            self._baseline = Baseline(
                texts, data.all_rows, measures, constraints, self._default_constraints
            )
        return TrialOutcome(
            score=data.metric.score(texts, data.all_rows),
            measures=measures,
            notes={"candidates": candidates} | self._task.trial_notes,
            constraints=self._baseline.constraints(texts),
        )

    def _add_sparse_features(self, nbest: NBest) -> None:
        """Make the lists' new sparse features tunable, those that fire in most segments first.

        The number is limited, since the pool is a dense table. A feature that is left out, or that
        fires in one segment only, stays a fixed part of each candidate's total.
        """
        first_candidates = nbest.starts[:-1]
        # For each feature, the number of segments in which some candidate has it.
        segment_counts = (np.add.reduceat(nbest.features != 0, first_candidates) > 0).sum(axis=0)
        new_weights = {}
        for column in np.argsort(-segment_counts, kind="stable"):
            if segment_counts[column] <= 1:
                break
            name = nbest.feature_names[column]
            if name in self._parameters.declared:
                continue
            weight = self._decoder.sparse_weight(name)  # None if it is not a sparse feature
            if weight is not None:
                new_weights[name] = weight

        room = _MAX_SPARSE_FEATURES - len(self._sparse_baseline)
        if len(new_weights) > room:
            notice(
                f"only the {_MAX_SPARSE_FEATURES:,} sparse features that fire most are tuned; the"
                " rest stay fixed"
            )
        new_weights = dict(islice(new_weights.items(), room))
        self._sparse_baseline |= new_weights
        self._parameters = self._parameters.with_weights(new_weights)

    def _pool_problem(self) -> RerankProblem:
        """Return the problem of finding the best weights for the current pool."""
        assert self._pool is not None
        return build_problem(self._task, self._pool, self._parameters)

    def _next_weights(
        self, rounds: Sequence[FrozenTrial], studies: Studies, budget: TimeBudget
    ) -> dict[str, float]:
        """Optimise the weights on the pool, and return those for the next round to decode with.

        `rounds` are all the finished rounds in order, including those that failed.
        """
        problem = self._pool_problem()
        names = problem.pool.feature_names
        last_complete = max(trial.number for trial in rounds if trial.state == TrialState.COMPLETE)
        study_name = round_study_name(last_complete + 1)
        best = search_within_constraints(
            self._weight_plan, problem, self._default_constraints, studies, study_name, budget
        )
        weights = limit_weight_scale(problem, best.weights)

        # After each failed decode, halve the step from the last weights that worked.
        failures = len(rounds) - 1 - last_complete
        if failures:
            working = as_vector(self._parameters.baseline | rounds[last_complete].params, names)
            weights = working + (weights - working) / 2**failures
        return dict(zip(names, weights.tolist(), strict=True))

    def _best_round(
        self, rounds: Sequence[FrozenTrial]
    ) -> tuple[FrozenTrial, list[ConstraintCheck]]:
        """Return the best round that meets every constraint, or else round 0.

        Also return the default constraints that the top round violated, if it was passed over.
        """
        task = self._task
        sign = task.metric.sign
        # The default constraints are measured again, since a stored round may not have had them.
        allowed_by_user = trials_within_constraints(rounds, task.plan.constraints)
        best_first = sorted(allowed_by_user, key=lambda trial: -sign * trial.values[0])
        baseline = self._baseline
        assert baseline is not None

        ruled_out: list[ConstraintCheck] = []
        for trial in best_first:
            harms = baseline.default_violations(self._translate_tuning_set(trial.params))
            if not harms:
                return trial, ruled_out
            ruled_out = ruled_out or harms
        return rounds[0], ruled_out

    def _build_result(
        self,
        params: dict[str, Any],
        ruled_out: list[ConstraintCheck],
        trials: Trials,
        studies: Studies,
    ) -> TunedWeights:
        """Return the stage's result for the winning `params`, with tuning and held-out output."""
        task = self._task
        baseline_params = self._parameters.baseline
        problem = self._pool_problem()
        pool = problem.pool
        weights = as_vector(params, pool.feature_names)

        before = self._translate_tuning_set(baseline_params)
        after = self._translate_tuning_set(params)
        best_rows = oracle_rows(task.metric, problem.statistics, pool.starts, pool.choose(weights))
        tune = OutputPair(TUNE, task.tune.all_rows, before, after, oracle=pool.texts(best_rows))
        test = self._test_outputs(task.test, baseline_params, params) if task.test else None
        held_out = self._cross_validate(problem, studies) if task.holds_out_tuning_text else None
        return TunedWeights(
            outputs=StageOutputs(tune, test, held_out),
            baseline_params=baseline_params,
            params=params,
            trials=trials,
            at_edge=weight_bounds_reached(self._parameters, params),
            importance=weight_importance(problem, weights),
            ruled_out=ruled_out,
        )

    def _cross_validate(self, problem: RerankProblem, studies: Studies) -> OutputPair | None:
        """Cross-validate by reranking the final pool, without decoding anything.

        Return None if the tuning set has too few folds.
        """
        # This search, in memory, finds the penalty that the default constraints need on this pool.
        final = search_within_constraints(
            self._weight_plan,
            problem,
            self._default_constraints,
            Studies(),
            "final",
            TimeBudget(None),
        )
        # Each fold takes its number of trials and its sampler from the stored search of round 1.
        return cross_validate(
            self._task, final.search, final.search.open(studies, round_study_name(1))
        )

    def _test_outputs(
        self, data: Dataset, baseline_params: Mapping[str, Any], params: Mapping[str, Any]
    ) -> OutputPair:
        """Decode the test set with both weights. The oracle picks from both n-best lists."""

        def decode(weights: Mapping[str, Any]) -> NBest:
            nbest, _ = self._decode_nbest(data.corpus, weights)
            return with_features(nbest, self._parameters.weights)

        baseline_lists = decode(baseline_params)
        tuned_lists = decode(params)
        # These pools are only for the oracle, so they need no weights.
        baseline_pool, _ = pool_of(baseline_lists, {}, decoded_with_them=True)
        tuned_pool, _ = pool_of(tuned_lists, {}, decoded_with_them=True)
        pool = merge_pools([baseline_pool, tuned_pool])

        statistics = data.metric.statistics(pool.hypotheses, pool.segments)
        first_candidates = pool.starts[:-1]
        best_rows = oracle_rows(data.metric.metric, statistics, pool.starts, first_candidates)
        return OutputPair(
            basis=TEST,
            segments=data.all_rows,
            baseline=baseline_lists.best(),
            tuned=tuned_lists.best(),
            oracle=pool.texts(best_rows),
        )


def limit_weight_scale(problem: RerankProblem, weights: Floats) -> Floats:
    """Return the weights with an L1 norm within `_MAX_SCALE_FACTOR` of the baseline's.

    A decoder's beam and its fixed penalties depend on that scale. Weights outside the range are
    rescaled if that changes no segment's top candidate. Otherwise they are moved halfway to the
    baseline, and checked again.
    """
    baseline = problem.baseline_weights
    tunable = problem.free  # the indexes of the weights that are not frozen
    baseline_norm = np.abs(baseline[tunable]).sum()
    ratio = float(np.abs(weights[tunable]).sum() / baseline_norm) if baseline_norm else 1.0

    if 1 / _MAX_SCALE_FACTOR <= ratio <= _MAX_SCALE_FACTOR:
        return np.clip(weights, -_MAX_WEIGHT, _MAX_WEIGHT)
    if ratio > 0:
        rescaled = baseline.copy()
        rescaled[tunable] = np.clip(weights / ratio, problem.low, problem.high)[tunable]
        if (problem.pool.choose(rescaled) == problem.pool.choose(weights)).all():
            return rescaled
    return limit_weight_scale(problem, (weights + baseline) / 2)
