"""The baseline as the standard that the default guards hold other translations to."""

from collections.abc import Sequence
from dataclasses import dataclass

from optuna.trial import FrozenTrial

from mttune.search.loop import Guard, Measures, broken_guards
from mttune.support.arrays import Ints
from mttune.validation.harm import DefaultGuard, Harm, as_constraints, harms_in_search


@dataclass(frozen=True)
class Baseline:
    """The baseline's output for some segments, and the guards on a search that starts from it."""

    texts: Sequence[str]
    segments: Ints
    measures: Measures  # of trial 0
    user_guards: tuple[Guard, ...]
    default_guards: Sequence[DefaultGuard]

    @property
    def is_allowed(self) -> bool:
        return keeps_own_guards(self.user_guards, self.measures)

    @property
    def guards_in_force(self) -> Sequence[DefaultGuard]:
        """The default guards. None holds if the baseline breaks a user's guard, since it is then no option."""
        return self.default_guards if self.is_allowed else []

    def harms(self, texts: Sequence[str]) -> list[Harm]:
        """Return the harms for which a search rules out these translations of the same segments."""
        return harms_in_search(self.guards_in_force, self.texts, texts, self.segments)

    def constraints(self, texts: Sequence[str]) -> dict[str, float]:
        """Return Optuna's constraints for these translations: at most 0 where a search allows them."""
        return as_constraints(self.guards_in_force, self.texts, texts, self.segments)


def keeps_own_guards(guards: tuple[Guard, ...], baseline_measures: Measures) -> bool:
    """Return whether the baseline itself keeps the user's guards."""
    return not broken_guards(guards, baseline_measures, baseline_measures)


def measures_of(trial: FrozenTrial) -> Measures:
    """Return the guarded figures and further objectives that a finished trial recorded."""
    measures: Measures = trial.user_attrs.get("measures", {})
    return measures
