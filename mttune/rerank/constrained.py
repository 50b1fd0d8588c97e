"""Tunes n-best weights subject to the default constraints, by a penalty method.

The default constraints limit two watched figures, a second metric and the length ratio:
neither may get clearly worse than the baseline's. The search first runs unconstrained, since most
results violate neither. If its result does, the search is repeated with a penalty on the loss in
that figure, and the penalty grows until the result meets every constraint.

The baseline is the system with its weights before tuning. The problem's pool has each segment's
candidate translations as rows, and `pool.choose` returns the row that some weights rank first in
each segment. `totals` are the chosen rows' statistics, summed, with a statistic on each position of
the last axis. A signed score is one for which higher is better. A constraint's margin is the loss
that it always allows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mttune.rerank.problem import CorpusScore, Optimiser, RerankProblem
from mttune.rerank.weight_search import WeightPlan, WeightSearch
from mttune.search.baseline import Baseline, measures_of
from mttune.search.loop import Recorder, Search, TimeBudget
from mttune.search.studies import Studies
from mttune.support.arrays import Floats
from mttune.validation.default_constraints import ConstraintCheck, DefaultConstraint, score_shifts

_MAX_PENALISED_SEARCHES = 5
_PENALTY_GROWTH = 3.0  # the factor on a penalty's coefficient each time that it proves too weak
# A loss up to this share of a constraint's margin is not penalised. It is below the limit itself,
# since a penalty discourages a larger loss but does not forbid it.
_UNPENALISED_SHARE = 0.5


@dataclass(frozen=True)
class ConstrainedWeights:
    """The result of `search_within_constraints`."""

    weights: Floats
    search: WeightSearch  # the last search, with any penalty
    study: Search  # its trials
    # The constraints that the unconstrained search's result violated.
    ruled_out: list[ConstraintCheck]


@dataclass(frozen=True)
class _Penalty:
    """A hinge penalty on the loss in one constraint's watched figure."""

    constraint: DefaultConstraint
    baseline_score: float  # the baseline's watched figure
    shifts: Floats  # for each candidate, the change in that figure if it replaces the baseline's
    coefficient: float  # in the tuned metric's units, for each unit of penalised loss

    def cost(self, total_shift: Floats) -> Floats:
        """Return the penalty for a choice of candidates whose shifts add up to `total_shift`."""
        before = self.baseline_score
        loss = self.constraint.signed_score(before) - self.constraint.signed_score(
            before + total_shift
        )
        unpenalised_loss = _UNPENALISED_SHARE * self.constraint.margin(before)
        return self.coefficient * np.maximum(loss - unpenalised_loss, 0)


@dataclass(frozen=True)
class _PenalisedMetric:
    """The tuned metric with penalties. Its statistics have one more column for each penalty."""

    metric: CorpusScore
    penalties: Sequence[_Penalty]

    @property
    def sign(self) -> float:
        """1 where a higher score is better, and -1 where a lower one is, as for the metric."""
        return self.metric.sign

    def signed_score(self, totals: Floats) -> Floats:
        """Return the metric's signed score of summed statistics, less the penalties."""
        first_penalty_column = totals.shape[-1] - len(self.penalties)
        signed_score = self.metric.signed_score(totals[..., :first_penalty_column])
        for column, penalty in enumerate(self.penalties, first_penalty_column):
            signed_score = signed_score - penalty.cost(totals[..., column])
        return signed_score

    def score(self, totals: Floats) -> Floats:
        """Return the penalised score, in the metric's own direction."""
        return self.sign * self.signed_score(totals)


def search_within_constraints(
    plan: WeightPlan,
    problem: RerankProblem,
    constraints: Sequence[DefaultConstraint],
    studies: Studies,
    name: str,
    budget: TimeBudget,
    recorder: Recorder | None = None,
    make_optimiser: Callable[[RerankProblem], Optimiser] | None = None,
) -> ConstrainedWeights:
    """Return the best weights that meet the constraints, or the baseline's if none are found.

    The unconstrained search is the study `name`, and the penalised ones are `name-guarded-N`.
    `make_optimiser` replaces the optimiser that the plan names.
    """

    def run_search(search_problem: RerankProblem, study_name: str) -> ConstrainedWeights:
        """Tune the weights of a problem, with or without penalties, in the study of this name."""
        optimiser = make_optimiser(search_problem) if make_optimiser else None
        search = WeightSearch(plan, search_problem, optimiser)
        study = search.open(studies, study_name, recorder)
        weights = search.run(study, budget)
        return ConstrainedWeights(weights=weights, search=search, study=study, ruled_out=[])

    result = run_search(problem, name)
    pool = problem.pool
    baseline = Baseline(
        texts=pool.texts(problem.baseline_rows),
        segments=np.arange(len(pool)),
        measures=measures_of(result.study.finished()[0]),
        user_constraints=plan.search.constraints,
        default_constraints=constraints,
    )

    def violations_of(weights: Floats) -> list[ConstraintCheck]:
        """Return the check of each default constraint that these weights' output violates."""
        return baseline.default_violations(pool.texts(pool.choose(weights)))

    unconstrained_violations = violations_of(result.weights)
    violations = unconstrained_violations
    penalties: dict[str, _Penalty] = {}  # by the constraint's key
    for attempt in range(1, _MAX_PENALISED_SEARCHES + 1):
        gain = _unpenalised_gain(problem, result.weights)
        if not violations or gain <= 0:
            break
        for violation in violations:
            key = violation.constraint.key
            if key in penalties:
                coefficient = _PENALTY_GROWTH * penalties[key].coefficient
                penalties[key] = replace(penalties[key], coefficient=coefficient)
            else:
                penalties[key] = _first_penalty(problem, violation, gain)
        penalised_problem = _with_penalties(problem, list(penalties.values()))
        result = run_search(penalised_problem, f"{name}-guarded-{attempt}")
        violations = violations_of(result.weights)

    # Keep the baseline if a constraint is still violated, or if meeting the constraints cost all
    # the gain.
    weights = result.weights
    if violations or (unconstrained_violations and _unpenalised_gain(problem, weights) <= 0):
        weights = problem.baseline_weights
    return replace(result, weights=weights, ruled_out=unconstrained_violations)


def _unpenalised_gain(problem: RerankProblem, weights: Floats) -> float:
    """Return how much better some weights score on the tuned metric than the baseline's do."""
    change = problem.score(problem.pool.choose(weights)) - problem.score(problem.baseline_rows)
    return problem.metric.sign * change


def _first_penalty(problem: RerankProblem, violation: ConstraintCheck, gain: float) -> _Penalty:
    """Return a penalty that just cancels the `gain` of the result that violated a constraint.

    `gain` is in the tuned metric. `violation.before` is the baseline's watched figure, and
    `violation.loss` is how much worse the result's is.
    """
    pool = problem.pool
    constraint = violation.constraint
    statistics = constraint.watched.statistics(pool.hypotheses, pool.segments)
    baseline_statistics = statistics[problem.baseline_rows]
    penalised_loss = violation.loss - _UNPENALISED_SHARE * constraint.margin(violation.before)
    return _Penalty(
        constraint=constraint,
        baseline_score=violation.before,
        shifts=score_shifts(
            constraint.watched.metric, baseline_statistics, statistics, pool.segments
        ),
        coefficient=gain / penalised_loss,
    )


def _with_penalties(problem: RerankProblem, penalties: Sequence[_Penalty]) -> RerankProblem:
    """Return the problem with a penalised metric, and each penalty's shifts as a statistic."""
    shifts = [penalty.shifts for penalty in penalties]
    return replace(
        problem,
        metric=_PenalisedMetric(problem.metric, penalties),
        statistics=np.column_stack([problem.statistics, *shifts]),
        penalty_columns=len(penalties),
    )
