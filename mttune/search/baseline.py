"""Checks a trial's translations against the baseline's, under the default constraints.

The baseline is the system before tuning. The two default constraints hold unless the user lifts
them: neither the length ratio nor the second metric, which is watched but not tuned, may get
clearly worse than the baseline's. The user's own constraints come from `[guards]` in the config.
They limit a trial's measures, which are the figures that it records beside its score, by label.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from optuna.trial import FrozenTrial

from mttune.search.constraints import Measures, SearchConstraint, violated_constraints
from mttune.support.arrays import Ints
from mttune.validation.default_constraints import (
    ConstraintCheck,
    DefaultConstraint,
    as_constraints,
    violations_in_search,
)


@dataclass(frozen=True)
class Baseline:
    """The baseline's translations of some segments, and the constraints on a search from it."""

    texts: Sequence[str]
    segments: Ints  # the corpus's segment that each text translates
    measures: Measures  # of trial 0, such as its length ratio and latency
    user_constraints: tuple[SearchConstraint, ...]
    default_constraints: Sequence[DefaultConstraint]

    @property
    def active_default_constraints(self) -> Sequence[DefaultConstraint]:
        """The default constraints, or none if the baseline violates one of the user's constraints.

        Such a baseline cannot be deployed, so there is no point in comparing trials with it.
        """
        if baseline_meets_constraints(self.user_constraints, self.measures):
            return self.default_constraints
        return []

    def default_violations(self, texts: Sequence[str]) -> list[ConstraintCheck]:
        """Return the check of each default constraint that translations of `segments` violate.

        A check holds the figure before and after, and the loss. The limit is that of a search,
        which is stricter than the one for held-out text.
        """
        return violations_in_search(
            self.active_default_constraints, self.texts, texts, self.segments
        )

    def constraints(self, texts: Sequence[str]) -> dict[str, float]:
        """Return by how much translations of `segments` violate each default constraint.

        The result is for Optuna: by the constraint's name, a value that is at most 0 if it is met.
        """
        return as_constraints(self.active_default_constraints, self.texts, texts, self.segments)


def baseline_meets_constraints(
    constraints: tuple[SearchConstraint, ...], baseline_measures: Measures
) -> bool:
    """Return whether the baseline itself meets the user's constraints."""
    # The measures are compared with themselves, so only an absolute limit can be violated.
    return not violated_constraints(constraints, baseline_measures, baseline_measures)


def measures_of(trial: FrozenTrial) -> Measures:
    """Return the figures that a trial recorded beside its score, by label; none if it failed."""
    measures: Measures = trial.user_attrs.get("measures", {})
    return measures
