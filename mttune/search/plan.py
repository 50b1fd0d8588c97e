"""What a search is to optimise and respect, and what one of its trials gives.

Beside its score, a trial records its measures: other figures by label, such as the length ratio or
the latency. Constraints, which a config calls `[guards]`, are limits on those measures. The default
ones limit the harm to a second metric and to the length. A trial is pruned if its evaluation stops
early. A setting is a value for each searched parameter, and the baseline is the user's own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import optuna
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from mttune.search.constraints import Measures, SearchConstraint, violations

# As in Optuna: it is called with the study and each trial that has ended, and may stop the study.
Callback: TypeAlias = Callable[[optuna.Study, FrozenTrial], object]
GUARDS = "guards"  # the user attribute of a study that describes its constraints


@dataclass(frozen=True)
class TrialOutcome:
    """The result of evaluating one setting."""

    score: float  # for a pruned trial, an estimate
    measures: dict[str, float] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)  # stored as the trial's `user_attrs`
    # The segments or epochs after which the trial was pruned; None if it was completed.
    pruned_after: int | None = None
    # Violations of constraints that are not in the plan: at most 0 where a constraint is met.
    constraints: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class SearchPlan:
    """The objectives, constraints and options of a search."""

    sign: float  # 1 where a higher score is better, and -1 where a lower one is
    seed: int
    # Its name, or the user's own object. None takes the default for the search space.
    sampler: str | BaseSampler | None = None
    # The measures that are optimised beside the score, each with its sign.
    objectives: Mapping[str, float] = field(default_factory=dict)
    constraints: tuple[SearchConstraint, ...] = ()
    max_failures: int = 5  # this many failed trials in a row end the search
    callbacks: Sequence[Callback] = ()
    # These two only describe the study, for Optuna's tools: what the score is, and the keys of the
    # default constraints, which the search method applies itself.
    score_name: str = "score"
    default_constraints: Sequence[str] = ()

    @property
    def signs(self) -> list[float]:
        """The sign of the score, and then of each further objective."""
        return [self.sign, *self.objectives.values()]

    @property
    def objective_names(self) -> list[str]:
        """The name of the score, and then of each further objective."""
        return [self.score_name, *self.objectives]

    @property
    def guards(self) -> list[str]:
        """A description of each constraint, including the default ones."""
        defaults = [f"{key}: default" for key in self.default_constraints]
        return [*map(str, self.constraints), *defaults]

    def values_of(self, outcome: TrialOutcome) -> list[float]:
        """Return a complete trial's score, and then the value of each further objective."""
        return [outcome.score, *(outcome.measures[label] for label in self.objectives)]

    def excesses_of(self, outcome: TrialOutcome, baseline: Measures) -> dict[str, float]:
        """Return by how much a complete trial exceeds each limit, given the baseline's measures."""
        return violations(self.constraints, outcome.measures, baseline) | outcome.constraints
