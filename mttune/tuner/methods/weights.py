"""Tuning the feature weights that rank fixed n-best lists.

A `Pool` holds every candidate translation with its features, and `pool.choose(weights)` gives the
row of each segment's top candidate. The optimisers themselves are in `mttune.rerank`. The feedback
loop and the engine selection share the helpers here.

A `RerankProblem` is a pool with its candidates' metric statistics, the baseline weights and their
bounds. The verdict is the judgement, on held-out text, of whether tuning helped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.folder import RunFolder
from mttune.rerank.constrained import search_within_constraints
from mttune.rerank.pool import Pool, as_vector
from mttune.rerank.problem import RerankProblem, oracle_rows
from mttune.rerank.weight_search import WeightPlan, WeightSearch, weight_importance
from mttune.search.loop import Search, TimeBudget
from mttune.search.plan import Callback
from mttune.search.studies import Studies
from mttune.support.arrays import Floats
from mttune.tuner.ranges import weight_bounds_reached
from mttune.tuner.run.deployment import Decision, ruled_out_notes
from mttune.tuner.run.outputs import CROSS_VALIDATION, TEST, TUNE, OutputPair, StageOutputs
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.run.stage import MAIN_STUDY, StageResult, Trials, as_shares
from mttune.tuner.task import Dataset, Task
from mttune.validation.default_constraints import ConstraintCheck


@dataclass(frozen=True, kw_only=True)
class TunedWeights(StageResult):
    """The weights of n-best features, from fixed lists or from the feedback loop."""

    name: str = "settings"
    importance: dict[str, float]  # of each weight, on any scale
    # The default constraints (on the second metric and the length) that the best-scoring weights
    # violated. It is empty if there were none.
    ruled_out: Sequence[ConstraintCheck]

    def findings(self, decision: Decision, verdict_set: ScoredOutputs) -> list[str]:
        """Return a sentence for the verdict if the best-scoring weights were ruled out."""
        return ruled_out_notes(self.ruled_out)

    def report(
        self, result: TuneResult, task: Task, decision: Decision, verdict_set: ScoredOutputs
    ) -> TuneResult:
        """Return the public result with each weight's share of the importance added."""
        return replace(result, importance=as_shares(self.importance))


def tune_fixed_lists(
    task: Task,
    parameters: Parameters,
    pool: Pool,
    test_pool: Pool | None,
    studies: Studies,
    folder: RunFolder,
) -> TunedWeights:
    """Tune the weights on the tuning set's pool, and rerank it and any test pool with them."""
    problem = build_problem(task, pool, parameters)
    plan = plan_weight_search(task, task.search.trials, task.search.callbacks)
    constraints = task.default_constraints(task.tune)
    budget = TimeBudget(task.search.seconds)
    best = search_within_constraints(
        plan, problem, constraints, studies, MAIN_STUDY, budget, folder
    )
    params = dict(zip(pool.feature_names, best.weights.tolist(), strict=True))

    test = None
    if task.test and test_pool:
        test = _rerank(
            TEST,
            task.test,
            test_pool,
            statistics=task.test.metric.statistics(test_pool.hypotheses, test_pool.segments),
            baseline_weights=as_vector(parameters.baseline, test_pool.feature_names),
            tuned_weights=as_vector(params, test_pool.feature_names),
        )
    tune = _rerank(
        TUNE, task.tune, pool, problem.statistics, problem.baseline_weights, best.weights
    )
    held_out = cross_validate(task, best.search, best.study)

    trials = best.study.finished()
    # Minimum risk averages the weights of several trials, so none may have the result's.
    weights = best.weights.tolist()
    chosen = next(
        (trial.number for trial in trials if trial.user_attrs.get("weights") == weights), None
    )
    is_cross_validated = best.search.optimiser.cross_validated
    score_description = "cross-validated" if is_cross_validated else "on the tuning set"
    return TunedWeights(
        outputs=StageOutputs(tune, test, held_out),
        baseline_params=parameters.baseline,
        params=params,
        trials=Trials(trials, score_description, chosen=chosen, study=best.study.study),
        at_edge=weight_bounds_reached(parameters, params),
        importance=weight_importance(problem, best.weights),
        ruled_out=best.ruled_out,
    )


def build_problem(task: Task, pool: Pool, parameters: Parameters) -> RerankProblem:
    """Measure a pool's candidates, and return them with the baseline weights and their bounds."""
    statistics = task.tune.metric.statistics(pool.hypotheses, pool.segments)
    baseline_weights = as_vector(parameters.baseline, pool.feature_names)
    low, high = parameters.bounds(pool.feature_names)
    return RerankProblem(pool, task.metric, statistics, baseline_weights, low, high)


def plan_weight_search(
    task: Task, trials: int | None, callbacks: Sequence[Callback] = ()
) -> WeightPlan:
    """Return the settings of a search for weights. For None, the optimiser sets its own trials.

    Reranking decodes nothing, so only the user's constraints on the text itself apply.
    """
    plan = replace(task.plan, constraints=task.text_constraints, callbacks=callbacks)
    measure = task.measure_text if task.text_constraints else None
    return WeightPlan(task.optimizer, plan, task.folds, trials, task.search.restarts, measure)


def cross_validate(task: Task, search: WeightSearch, study: Search) -> OutputPair | None:
    """Return each segment's top candidate under weights that were tuned without its fold.

    `study` is a finished search on the whole tuning set. Each fold's search takes its sampler and
    its number of trials from it. Return None if a test set gives the verdict, or if there is too
    little text to cross-validate.
    """
    if not task.holds_out_tuning_text:
        return None
    chosen_rows = search.cross_validate(study)
    if chosen_rows is None:
        return None
    pool = search.problem.pool
    return OutputPair(
        basis=CROSS_VALIDATION,
        segments=task.tune.all_rows,
        baseline=pool.texts(search.problem.baseline_rows),
        tuned=pool.texts(chosen_rows),
    )


def _rerank(
    basis: str,
    data: Dataset,
    pool: Pool,
    statistics: Floats,
    baseline_weights: Floats,
    tuned_weights: Floats,
) -> OutputPair:
    """Return the top candidates under both weights, and the oracle's, by their `statistics`.

    `statistics` are the metric's, with a row for each candidate. `basis` is "tune" or "test".
    """
    baseline_rows = pool.choose(baseline_weights)
    tuned_rows = pool.choose(tuned_weights)
    best_rows = oracle_rows(data.metric.metric, statistics, pool.starts, tuned_rows)
    return OutputPair(
        basis=basis,
        segments=data.all_rows,
        baseline=pool.texts(baseline_rows),
        tuned=pool.texts(tuned_rows),
        oracle=pool.texts(best_rows),
    )
