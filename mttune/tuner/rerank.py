"""Tuning the weights of fixed n-best lists."""

from mttune.arrays import Floats
from mttune.systems.nbest import Pool, as_vector
from mttune.tuner.findings import MAIN_STUDY, Findings, Outputs, Studies
from mttune.tuner.folder import RunFolder
from mttune.tuner.oracle import oracle_rows
from mttune.tuner.parameters import Parameters
from mttune.tuner.search import Budget
from mttune.tuner.task import Dataset, Task
from mttune.tuner.weights.search import WeightSearch, problem_of, weight_importance


def tune_lists(
    task: Task, parameters: Parameters, pool: Pool, test_pool: Pool | None, studies: Studies, folder: RunFolder
) -> Findings:
    problem = problem_of(task, pool, parameters)
    search = WeightSearch(task, problem, Budget(task.config.search.seconds))
    weights, trials = search.run(studies(MAIN_STUDY, task.objective_signs), folder)
    params = dict(zip(pool.names, weights.tolist(), strict=True))
    tune = _reranked("tune", task.tune, pool, problem.statistics, problem.start, weights)
    test = held_out = None
    if task.test and test_pool:
        statistics = task.test.metric.statistics(test_pool.hypotheses, test_pool.segments)
        vectors = (as_vector(values, test_pool.names) for values in (parameters.start, params))
        test = _reranked("test", task.test, test_pool, statistics, *vectors)
    else:
        held_out = search.held_out()
    trial_score = "cross-validated" if search.optimiser.cross_validated else "on the tuning set"
    return Findings(params, tune, test, held_out, trials, trial_score, weight_importance(problem, weights))


def _reranked(basis: str, data: Dataset, pool: Pool, statistics: Floats, start: Floats, tuned: Floats) -> Outputs:
    before, after = pool.choose(start), pool.choose(tuned)
    best = oracle_rows(data.metric.metric, statistics, pool.starts, after)
    return Outputs(basis, data.everything, pool.texts(before), pool.texts(after), pool.texts(best))
