"""The contract between a tuning method and the rest of a run.

A method returns its own subclass of `StageResult`. The summary, the verdict and the writer use only
what is declared here, so they know no method by name.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from optuna.trial import FrozenTrial

from mttune.corrections.model import Model
from mttune.params import Values, same_values
from mttune.rerank.engines import EngineChoice
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import Handover
from mttune.tuner.run.result import TuneResult
from mttune.tuner.task import Task

MAIN_STUDY = "tune"

# Parameter values to the text of the decoder's own config, for a system that has one.
WeightsWriter: TypeAlias = Callable[[Values], str | None]


@dataclass(frozen=True)
class Trials:
    """The finished trials of a search. The first is the baseline."""

    finished: list[FrozenTrial]
    scored: str = "held out"  # what a trial's score is
    pareto: Sequence[int] = ()  # trial numbers, where there are several objectives

    def followed_by(self, later: "Trials") -> "Trials":
        """Return these trials and then a later search's, numbered as one series."""
        offset = len(self.finished)
        renumbered = [copy(trial) for trial in later.finished]
        for trial in renumbered:
            trial.number += offset
        pareto = [*self.pareto, *(number + offset for number in later.pareto)]
        return Trials(self.finished + renumbered, self.scored, pareto)


@dataclass(frozen=True)
class Speed:
    """The seconds that decoding takes for a segment, before and after a stage."""

    before: float
    after: float


@dataclass(frozen=True)
class Artifacts:
    """What a run folder is to hold for a stage. Only the writer puts it there."""

    files: dict[str, str] = field(default_factory=dict)  # text, by file name
    # Folders to copy in, by name. None means that an earlier copy must go.
    folders: dict[str, Path | None] = field(default_factory=dict)
    # Tables that go with the parameters that were found, in best.toml or else in rejected.toml.
    tables: dict[str, Any] = field(default_factory=dict)
    choice: EngineChoice | None = None  # as deployed
    corrections: Model | None = None  # as deployed

    def __or__(self, later: "Artifacts") -> "Artifacts":
        return Artifacts(
            self.files | later.files,
            self.folders | later.folders,
            self.tables | later.tables,
            later.choice or self.choice,
            later.corrections or self.corrections,
        )


@dataclass(frozen=True, kw_only=True)
class StageResult:
    """What one method found. Its outputs compare the run's baseline with all stages up to this one."""

    # Whether it is fitted to single segments, and so gains most on those that it has learned from.
    memorises: ClassVar[bool] = False

    name: str  # in the table of each stage's gain
    outputs: Handover
    start: dict[str, Any]  # the baseline's parameters
    params: dict[str, Any]  # those that were found
    trials: Trials
    caveats: Sequence[str] = ()
    speed: Speed | None = None  # where it was measured

    @property
    def moved(self) -> bool:
        """Whether the search left the baseline."""
        return not same_values(self.params, self.start)

    @property
    def own_params(self) -> list[str]:
        """The parameters that are not the system's, and so stay out of best.toml's [params]."""
        return []

    def headline_without_gain(self) -> str | None:
        """Return a headline of its own, for a run of this stage alone that kept the baseline."""
        return None

    def findings(self, decision: Decision, shown: Evidence) -> list[str]:
        """Return its sentences for the verdict, which follow the headline."""
        return []

    def reminders(self) -> list[str]:
        """Return sentences that hold whatever the verdict is. They follow all stages' findings."""
        return []

    def shows_gain(self, is_alone: bool) -> bool:
        """Return whether a table of each stage's gain makes sense for it."""
        return bool(self.params) and not is_alone

    def added_seconds(self, shown: Evidence, inputs: Sequence[str]) -> float | None:
        """Return the time that it adds to a segment. `inputs` is the shown text before this stage."""
        if self.speed is None:
            return None
        return self.speed.after - self.speed.before

    def report(
        self, result: TuneResult, task: Task, decision: Decision, shown: Evidence
    ) -> TuneResult:
        """Return the public result with its own part added.

        The last stage reports first, so that an earlier one can add to a part which that one makes.
        """
        return result

    def artifacts(self, result: TuneResult) -> Artifacts:
        """Return what it deploys, given the verdict."""
        return Artifacts()

    def hypotheses(self, result: TuneResult) -> dict[str, list[str]]:
        """Return the lines of the .hyp files by file name, for a run that ends with this stage."""
        files = {}
        for outputs in filter(None, [self.outputs.tune, self.outputs.test]):
            files[f"{outputs.basis}.start.hyp"] = outputs.start
            files[f"{outputs.basis}.hyp"] = outputs.tuned
        return files


def as_shares(importance: Mapping[str, float]) -> dict[str, float]:
    """Return the positive values as shares that sum to 1, largest first."""
    positive = {name: float(value) for name, value in importance.items() if value > 0}
    total = sum(positive.values())
    return {
        name: positive[name] / total for name in sorted(positive, key=lambda name: -positive[name])
    }
