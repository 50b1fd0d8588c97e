"""Restating a study: carrying its trials over to other ranges, objectives or constraints.

Optuna cannot change a finished trial, nor add a choice to a parameter. So when a run goes on with a
changed config, its study is written again, with the same trials under the same numbers.

A search space maps each parameter's name to its `Param`, whose default is the baseline's value. The
baseline is trial 0. A trial's measures are the figures that it records beside its score, by label.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, TypeAlias

from optuna.distributions import (
    BaseDistribution,
    FloatDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from mttune.params import Param, format_value, is_same_value
from mttune.search.baseline import measures_of
from mttune.search.constraints import (
    Measures,
    constraint_attributes,
    is_constraint_attribute,
    stored_excesses,
    violations,
)
from mttune.search.plan import GUARDS, SearchPlan, TrialOutcome
from mttune.search.space import distributions, includes
from mttune.search.studies import StudyContent, directions_of

# Scores and measures a complete trial again, from its cached translations.
Reassess: TypeAlias = Callable[[FrozenTrial], TrialOutcome]

_FORMER_INTEGERS = "were integers"  # a user attribute of a study: see `former_integers`
_STORED_ESTIMATES = "estimates"  # a user attribute of a trial: see `_restate_estimate`
_ENQUEUED_SETTING = "fixed_params"  # Optuna's system attribute of a trial that was enqueued
_DEFAULT_CONSTRAINT_PREFIX = "default "  # in the name of a stored constraint


def has_other_space(study: StudyContent, space: Mapping[str, Param]) -> bool:
    """Return whether a study's baseline was run with other parameters, ranges or choices."""
    return bool(study.trials) and study.trials[0].distributions != distributions(space)


def has_other_plan(study: StudyContent, plan: SearchPlan) -> bool:
    """Return whether a study's trials were finished under other objectives or constraints."""
    if list(study.directions) != directions_of(plan.signs):
        return True
    if not study.trials or study.trials[0].state != TrialState.COMPLETE:
        return False
    if study.user_attrs.get(GUARDS, plan.guards) != plan.guards:
        return True

    # The baseline's own record tells the rest, also in a study that does not list its constraints.
    baseline = study.trials[0]
    measures = measures_of(baseline)
    labels = {*plan.objectives, *(constraint.label for constraint in plan.constraints)}
    if measures.keys() != labels:
        return True
    if baseline.values[1:] != [measures[label] for label in plan.objectives]:
        return True
    user_excesses = {
        name: excess
        for name, excess in stored_excesses(baseline).items()
        if not name.startswith(_DEFAULT_CONSTRAINT_PREFIX)
    }
    return user_excesses != violations(plan.constraints, measures, measures)


def value_left_out(
    trials: Sequence[FrozenTrial], space: Mapping[str, Param], baseline: Mapping[str, Any]
) -> str | None:
    """Return a clause on the first scored trial that a search space leaves out, or None.

    `baseline` has the value of every parameter, including those that are not searched.
    """
    new_distributions = distributions(space)
    for trial in trials:
        if trial.state not in (TrialState.COMPLETE, TrialState.PRUNED):
            continue
        for name, value in trial.params.items():
            if is_same_value(value, baseline.get(name)):
                continue
            if name not in space or not includes(new_distributions[name], value):
                return f"trial {trial.number} has {name} = {format_value(value)}"
    return None


def former_integers(study: StudyContent, space: Mapping[str, Param]) -> list[str]:
    """Return the parameters that were searched as integers, and are now real numbers."""
    names = set(study.user_attrs.get(_FORMER_INTEGERS, ()))
    if study.trials:
        names |= {name for name, value in study.trials[0].params.items() if type(value) is int}
    new_distributions = distributions(space)
    return sorted(
        name for name in names if isinstance(new_distributions.get(name), FloatDistribution)
    )


def in_space(study: StudyContent, space: Mapping[str, Param]) -> StudyContent:
    """Return a study with its trials moved to a space, which `value_left_out` has accepted.

    A trial gets the baseline's value for a parameter that is newly searched. A value that the space
    leaves out is dropped from a failed trial, and becomes the baseline's in an interrupted one.
    """
    new_distributions = distributions(space)
    trials = []
    for trial in study.trials:
        if trial.state == TrialState.WAITING:  # only enqueued, so it is the last
            continue
        params = {}
        for name, distribution in new_distributions.items():
            baseline_value = space[name].default
            value = trial.params.get(name, baseline_value)
            if includes(distribution, value):
                params[name] = value
            elif trial.state != TrialState.FAIL:
                params[name] = baseline_value

        moved = copy(trial)
        moved.distributions = {name: new_distributions[name] for name in params}
        moved.params = {
            name: _as_value_of(new_distributions[name], value) for name, value in params.items()
        }
        moved.system_attrs = {
            key: value for key, value in trial.system_attrs.items() if key != _ENQUEUED_SETTING
        }
        trials.append(moved)

    user_attrs = dict(study.user_attrs)
    integers = former_integers(study, space)
    if integers:
        user_attrs[_FORMER_INTEGERS] = integers
    return replace(study, trials=trials, user_attrs=user_attrs)


def under_plan(study: StudyContent, plan: SearchPlan, reassess: Reassess) -> StudyContent:
    """Return a study whose trials have the values, measures and constraints of a plan."""
    baseline: Measures = {}
    trials = []
    for trial in study.trials:
        restated = copy(trial)
        restated.system_attrs = {
            key: value
            for key, value in trial.system_attrs.items()
            if not is_constraint_attribute(key)
        }
        if trial.state == TrialState.COMPLETE:
            outcome = reassess(trial)
            if trial.number == 0:
                baseline = outcome.measures
            restated.values = plan.values_of(outcome)
            restated.user_attrs = trial.user_attrs | outcome.notes | {"measures": outcome.measures}
            restated.system_attrs |= constraint_attributes(plan.excesses_of(outcome, baseline))
        elif trial.state == TrialState.PRUNED:
            _restate_estimate(restated, has_one_objective=not plan.objectives)
        trials.append(restated)

    user_attrs = {**study.user_attrs, GUARDS: plan.guards}
    directions = directions_of(plan.signs)
    return replace(study, directions=directions, trials=trials, user_attrs=user_attrs)


def _restate_estimate(pruned: FrozenTrial, has_one_objective: bool) -> None:
    """Give a pruned trial its estimated score, or put that away while there are several objectives.

    Optuna's samplers fail on a study of several objectives whose trials have such estimates.
    """
    user_attrs = dict(pruned.user_attrs)
    # Each is the step at which the trial was pruned, and its estimate.
    reports = user_attrs.pop(_STORED_ESTIMATES, list(pruned.intermediate_values.items()))
    if has_one_objective:
        pruned.intermediate_values = dict(reports)
        pruned.values = [estimate for _, estimate in reports[-1:]]
    else:
        user_attrs[_STORED_ESTIMATES] = reports
        pruned.intermediate_values = {}
        pruned.values = None
    pruned.user_attrs = user_attrs


def _as_value_of(distribution: BaseDistribution, value: Any) -> Any:
    """Return a value with the type that a distribution gives it, such as 1.0 for 1."""
    return distribution.to_external_repr(distribution.to_internal_repr(value))
