"""Tuning the weights of fixed n-best lists, and what the feedback loop shares with that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.folder import RunFolder
from mttune.rerank.guarded import search_within_guards
from mttune.rerank.pool import Pool, as_vector
from mttune.rerank.problem import Problem, oracle_rows
from mttune.rerank.weight_search import WeightPlan, WeightSearch, weight_importance
from mttune.search.loop import Budget, Search
from mttune.search.storage import Studies
from mttune.support.arrays import Floats
from mttune.tuner.run.deployment import Decision, ruled_out_notes
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.stage import MAIN_STUDY, StageResult, Trials, as_shares
from mttune.tuner.task import Dataset, Task
from mttune.validation.harm import Harm


@dataclass(frozen=True, kw_only=True)
class TunedWeights(StageResult):
    """The weights of n-best features, from fixed lists or from the feedback loop."""

    name: str = "settings"
    importance: dict[str, float]
    ruled_out: Sequence[Harm]  # what the best-scoring weights would have done

    def findings(self, decision: Decision, shown: Evidence) -> list[str]:
        return ruled_out_notes(self.ruled_out)

    def report(
        self, result: TuneResult, task: Task, decision: Decision, shown: Evidence
    ) -> TuneResult:
        return replace(result, importance=as_shares(self.importance))


def problem_of(task: Task, pool: Pool, parameters: Parameters) -> Problem:
    statistics = task.tune.metric.statistics(pool.hypotheses, pool.segments)
    names = pool.feature_names
    return Problem(
        pool, task.metric, statistics, as_vector(parameters.start, names), *parameters.bounds(names)
    )


def weight_plan(task: Task, trials: int | None) -> WeightPlan:
    """Return how to search for weights on a pool. That decodes nothing, so only guards on the text hold."""
    search = replace(task.plan, guards=task.guards_on_text)
    watch = task.measure_text if search.guards else None
    return WeightPlan(task.optimizer, search, task.folds, trials, task.search.restarts, watch)


def cross_validated(task: Task, search: WeightSearch, whole: Search) -> Outputs | None:
    """Return the held-out outputs, where they must come from the tuning set."""
    rows = search.held_out(whole) if task.holds_out_tuning_text else None
    if rows is None:
        return None
    pool = search.problem.pool
    return Outputs(
        "cross-validation",
        task.tune.everything,
        pool.texts(search.problem.start_rows),
        pool.texts(rows),
    )


def tune_lists(
    task: Task,
    parameters: Parameters,
    pool: Pool,
    test_pool: Pool | None,
    studies: Studies,
    folder: RunFolder,
) -> TunedWeights:
    """Tune the weights that rank fixed n-best lists, and rerank the held-out text with them."""
    problem = problem_of(task, pool, parameters)
    plan = weight_plan(task, task.search.trials)
    guards = task.default_guards(task.tune)
    budget = Budget(task.search.seconds)
    found = search_within_guards(plan, problem, guards, studies, MAIN_STUDY, budget, folder)
    params = dict(zip(pool.feature_names, found.weights.tolist(), strict=True))

    test = None
    if task.test and test_pool:
        statistics = task.test.metric.statistics(test_pool.hypotheses, test_pool.segments)
        baseline = as_vector(parameters.start, test_pool.feature_names)
        tuned = as_vector(params, test_pool.feature_names)
        test = _reranked("test", task.test, test_pool, statistics, baseline, tuned)

    tune = _reranked("tune", task.tune, pool, problem.statistics, problem.start, found.weights)
    scored = "cross-validated" if found.search.optimiser.cross_validated else "on the tuning set"
    return TunedWeights(
        outputs=Handover(tune, test, cross_validated(task, found.search, found.study)),
        start=parameters.start,
        params=params,
        trials=Trials(found.study.finished(), scored),
        importance=weight_importance(problem, found.weights),
        ruled_out=found.ruled_out,
    )


def _reranked(
    basis: str, data: Dataset, pool: Pool, statistics: Floats, start: Floats, tuned: Floats
) -> Outputs:
    before, after = pool.choose(start), pool.choose(tuned)
    best = oracle_rows(data.metric.metric, statistics, pool.starts, after)
    return Outputs(basis, data.everything, pool.texts(before), pool.texts(after), pool.texts(best))
