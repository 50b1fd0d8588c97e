"""The constraints of a search, which a config calls `[guards]`, and the trials that meet them.

Beside its score, a trial records its measures: other figures by label, such as the length ratio or
the latency. A constraint is a limit on one measure. The baseline is trial 0, which has the
parameter values that the user started from. A trial is feasible if it was completed and violates no
constraint.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from optuna.trial import FrozenTrial, TrialState

Measures: TypeAlias = Mapping[str, float]

# Optuna stores each constraint of a trial as the system attribute "constraints:NAME".
# optuna-dashboard reads only its older form, which is one list under this key.
_CONSTRAINTS_KEY = "constraints"


@dataclass(frozen=True)
class SearchConstraint:
    """A constraint on one measure of a trial. A limit that is None does not apply."""

    label: str  # the measure that it limits
    sign: float  # 1 where a higher value is better, and -1 where a lower one is
    min: float | None = None
    max: float | None = None
    max_loss: float | None = None  # how much worse than the baseline's the value may be

    def __str__(self) -> str:
        """Return the constraint as a config has it, such as "latency: max = 0.05"."""
        limits = {"min": self.min, "max": self.max, "max_loss": self.max_loss}
        shown = [f"{key} = {limit!r}" for key, limit in limits.items() if limit is not None]
        return f"{self.label}: {', '.join(shown)}"


def violations(
    constraints: tuple[SearchConstraint, ...], measures: Measures, baseline: Measures
) -> dict[str, float]:
    """Return by how much `measures` exceed each limit, by names such as "latency max".

    A value is at most 0 where the limit is met, which is Optuna's convention for constraints.
    `baseline` holds the baseline's measures.
    """
    excess = {}
    for constraint in constraints:
        label = constraint.label
        if constraint.min is not None:
            excess[f"{label} min"] = constraint.min - measures[label]
        if constraint.max is not None:
            excess[f"{label} max"] = measures[label] - constraint.max
        if constraint.max_loss is not None:
            loss = constraint.sign * (baseline[label] - measures[label])
            excess[f"{label} max_loss"] = loss - constraint.max_loss
    return excess


def violated_constraints(
    constraints: tuple[SearchConstraint, ...], measures: Measures, baseline: Measures
) -> list[str]:
    """Return the names of the limits that `measures` violate, such as "latency max"."""
    excesses = violations(constraints, measures, baseline)
    return [name for name, excess in excesses.items() if excess > 0]


def constraint_attributes(excesses: Mapping[str, float]) -> dict[str, Any]:
    """Return the system attributes in which a trial stores by how much it exceeds each limit."""
    if not excesses:
        return {}
    attributes: dict[str, Any] = {_CONSTRAINTS_KEY: list(excesses.values())}
    for name, excess in excesses.items():
        attributes[f"{_CONSTRAINTS_KEY}:{name}"] = excess
    return attributes


def is_constraint_attribute(key: str) -> bool:
    """Return whether a system attribute's key is one that `constraint_attributes` makes."""
    return key.partition(":")[0] == _CONSTRAINTS_KEY


def stored_excesses(trial: FrozenTrial) -> dict[str, float]:
    """Return by how much a trial exceeds each limit that is stored with it, by name."""
    # Optuna also gives the items of the unnamed list, under their positions.
    return {name: excess for name, excess in trial.constraints.items() if not name.isdigit()}


def meets_constraints(trial: FrozenTrial) -> bool:
    """Return whether a trial meets every constraint that is stored with it."""
    return all(excess <= 0 for excess in trial.constraints.values())


def is_feasible(trial: FrozenTrial) -> bool:
    """Return whether a trial was completed and meets every constraint that is stored with it."""
    return trial.state == TrialState.COMPLETE and meets_constraints(trial)


def trials_within_constraints(
    trials: Sequence[FrozenTrial], constraints: tuple[SearchConstraint, ...]
) -> list[FrozenTrial]:
    """Return the complete trials that meet these constraints, ignoring any others that they store.

    `trials[0]` must be the baseline.
    """
    allowed = []
    for trial in trials:
        if trial.state != TrialState.COMPLETE:
            continue
        baseline = trials[0].user_attrs["measures"]
        if not violated_constraints(constraints, trial.user_attrs["measures"], baseline):
            allowed.append(trial)
    return allowed


def best_trial(trials: Sequence[FrozenTrial], sign: float) -> FrozenTrial | None:
    """Return the feasible trial with the best score, or None if no trial is feasible.

    `sign` is 1 where a higher score is better, and -1 where a lower one is. The earliest trial
    wins a tie.
    """
    feasible = filter(is_feasible, trials)
    return max(feasible, key=lambda trial: sign * trial.values[0], default=None)
