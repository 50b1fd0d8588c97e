"""Searching for the best weights that keep the default guards, by a penalty method.

The search first runs freely, since most results break no guard. If one does, the search is repeated
with a penalty on the harm, and the penalty grows until the result keeps every guard.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mttune.rerank.problem import CorpusScore, Optimiser, Problem
from mttune.rerank.weight_search import WeightPlan, WeightSearch
from mttune.search.baseline import Baseline, measures_of
from mttune.search.loop import Budget, Recorder, Search
from mttune.search.storage import Studies
from mttune.support.arrays import Floats
from mttune.validation.harm import DefaultGuard, Harm, score_shifts

_MOST_PENALISED_SEARCHES = 5
_PENALTY_GROWTH = 3.0
# The penalty sets in at this share of a guard's margin. It only slows a search that goes past it.
_FREE_SHARE = 0.5


@dataclass(frozen=True)
class GuardedWeights:
    weights: Floats
    search: WeightSearch  # the last one, with any penalty
    study: Search  # its trials
    ruled_out: list[Harm]  # what the free search's result would have done


@dataclass(frozen=True)
class _Penalty:
    guard: DefaultGuard
    baseline_score: float
    shifts: Floats  # what each candidate does to the watched score
    price: float  # in the tuned metric, of one unit of loss beyond the free share

    def cost(self, total_shift: Floats) -> Floats:
        before = self.baseline_score
        loss = self.guard.merit(before) - self.guard.merit(before + total_shift)
        return self.price * np.maximum(loss - _FREE_SHARE * self.guard.margin(before), 0)


@dataclass(frozen=True)
class _Penalised:
    """The tuned metric, less the penalties. Each penalty has one further column of statistics."""

    metric: CorpusScore
    penalties: Sequence[_Penalty]

    @property
    def sign(self) -> float:
        return self.metric.sign

    def merit(self, totals: Floats) -> Floats:
        first_shift = totals.shape[-1] - len(self.penalties)
        merit = self.metric.merit(totals[..., :first_shift])
        for column, penalty in enumerate(self.penalties, first_shift):
            merit = merit - penalty.cost(totals[..., column])
        return merit

    def score(self, totals: Floats) -> Floats:
        return self.sign * self.merit(totals)


def search_within_guards(
    plan: WeightPlan,
    problem: Problem,
    guards: Sequence[DefaultGuard],
    studies: Studies,
    name: str,
    budget: Budget,
    recorder: Recorder | None = None,
    make_optimiser: Callable[[Problem], Optimiser] | None = None,
) -> GuardedWeights:
    """Return the best weights that keep the guards, or the baseline's if none is found.

    The free search is the study `name`, and the penalised ones are numbered after it.
    `make_optimiser` stands in for the optimiser that the plan names.
    """

    def run(posed: Problem, study_name: str) -> GuardedWeights:
        search = WeightSearch(plan, posed, make_optimiser(posed) if make_optimiser else None)
        study = search.open(studies, study_name, recorder)
        return GuardedWeights(search.run(study, budget), search, study, [])

    found = run(problem, name)
    pool = problem.pool
    measures = measures_of(found.study.finished()[0])
    baseline = Baseline(
        pool.texts(problem.start_rows), np.arange(len(pool)), measures, plan.search.guards, guards
    )

    first_harms = baseline.harms(pool.texts(pool.choose(found.weights)))
    harms = first_harms
    penalties: dict[str, _Penalty] = {}
    for attempt in range(1, _MOST_PENALISED_SEARCHES + 1):
        gain = _gain(problem, found.weights)
        if not harms or gain <= 0:
            break
        for harm in harms:
            penalties[harm.guard.key] = _raised(penalties.get(harm.guard.key), harm, gain, problem)
        found = run(_penalised(problem, list(penalties.values())), f"{name}-guarded-{attempt}")
        harms = baseline.harms(pool.texts(pool.choose(found.weights)))

    weights = found.weights
    if harms or (first_harms and _gain(problem, weights) <= 0):
        weights = problem.start
    return replace(found, weights=weights, ruled_out=first_harms)


def _gain(problem: Problem, weights: Floats) -> float:
    """Return how much better than the baseline's some weights score, without any penalty."""
    change = problem.score(problem.pool.choose(weights)) - problem.score(problem.start_rows)
    return problem.metric.sign * change


def _raised(penalty: _Penalty | None, harm: Harm, gain: float, problem: Problem) -> _Penalty:
    """Return a higher penalty on a harm. The first is just enough to cancel its result's gain."""
    if penalty is not None:
        return replace(penalty, price=_PENALTY_GROWTH * penalty.price)

    pool = problem.pool
    watched = harm.guard.watched
    statistics = watched.statistics(pool.hypotheses, pool.segments)
    shifts = score_shifts(watched.metric, statistics[problem.start_rows], statistics, pool.segments)
    penalised_loss = harm.loss - _FREE_SHARE * harm.guard.margin(harm.before)
    return _Penalty(harm.guard, harm.before, shifts, gain / penalised_loss)


def _penalised(problem: Problem, penalties: Sequence[_Penalty]) -> Problem:
    statistics = np.column_stack([problem.statistics, *(penalty.shifts for penalty in penalties)])
    objective = _Penalised(problem.metric, penalties)
    return replace(problem, metric=objective, statistics=statistics, penalty_columns=len(penalties))
