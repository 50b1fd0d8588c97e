"""The contract between a tuning method and the rest of a run.

A run is a sequence of stages, such as fine-tuning, a search of settings and learned corrections.
The method of each stage returns its own subclass of `StageResult`. The summary, the verdict and the
writer use only what is declared here, so they know no method by name.

In the hooks, `verdict_set` is the scored text that the verdict rests on: the held-out text, or the
tuning set if none could be held out. `decision` says whether the run's result is deployed.

The verdict is the text that tells the user whether the run helped. What is deployed goes in
best.toml. A result that held-out text did not support is rejected, and goes in rejected.toml.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import optuna
from optuna.trial import FrozenTrial

from mttune.corrections.constraints import Constraints
from mttune.corrections.model import CorrectionModel
from mttune.params import Values, are_same_values
from mttune.rerank.engines import EngineChoice
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.outputs import DecoderMeasures, StageOutputs
from mttune.tuner.run.result import RangeEnd, TuneResult
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.task import Task

MAIN_STUDY = "tune"  # the name of a run's main Optuna study

# Turns parameter values into the text of the decoder's own config, or None if it has none.
WeightsFormatter: TypeAlias = Callable[[Values], str | None]


@dataclass(frozen=True)
class Trials:
    """The finished trials of a search. The first is the baseline."""

    finished: list[FrozenTrial]
    score_description: str = "held out"  # how the trials were scored, in words for the reader
    pareto: Sequence[int] = ()  # the numbers of the Pareto-optimal trials, for several objectives
    chosen: int | None = None  # the number of the trial that won, if the result is one trial's
    study: optuna.Study | None = None  # that holds them, or else the later search's among them
    study_offset: int = 0  # the number here of that study's trial 0

    def followed_by(self, later: "Trials") -> "Trials":
        """Return these trials and then a later search's, numbered as one series."""
        offset = len(self.finished)
        renumbered = [copy(trial) for trial in later.finished]
        for trial in renumbered:
            trial.number += offset
        pareto = [*self.pareto, *(number + offset for number in later.pareto)]
        return Trials(
            finished=self.finished + renumbered,
            score_description=self.score_description,
            pareto=pareto,
            chosen=None if later.chosen is None else later.chosen + offset,
            study=later.study,
            study_offset=offset,
        )


@dataclass(frozen=True)
class TradeOff:
    """Why a trial was chosen for something other than its score, and what it may lose for that."""

    reason: str  # a sentence for the verdict
    # It is deployed without a gain if it scores at most this much worse than the baseline on
    # held-out text. None means that it needs a gain, like any other result.
    allowed_loss: float | None
    margin: float | None = None  # how much worse than the best trial it was allowed to be


@dataclass(frozen=True)
class LatencyChange:
    """The seconds that it takes to decode one segment, before and after a stage."""

    before: float
    after: float


@dataclass(frozen=True)
class Artifacts:
    """What a stage wants saved in the run folder. `writing.py` does the saving."""

    files: dict[str, str] = field(default_factory=dict)  # text, by file name
    # Folders to copy in, by name. None means that an earlier copy must be deleted.
    folders: dict[str, Path | None] = field(default_factory=dict)
    # Tables that go with the parameters that were found, in best.toml or else in rejected.toml.
    tables: dict[str, Any] = field(default_factory=dict)
    engine_choice: EngineChoice | None = None  # the engine selection to deploy
    corrections: CorrectionModel | None = None  # the model of corrections to deploy

    def __or__(self, later: "Artifacts") -> "Artifacts":
        """Merge two stages' artifacts. Where both have an item, the later stage's is kept."""
        return Artifacts(
            files=self.files | later.files,
            folders=self.folders | later.folders,
            tables=self.tables | later.tables,
            engine_choice=later.engine_choice or self.engine_choice,
            corrections=later.corrections or self.corrections,
        )


@dataclass(frozen=True, kw_only=True)
class StageResult:
    """What one tuning method found. Subclasses override the hooks that they need."""

    # Whether the method fits single segments, and so gains most on those that it has learned from.
    memorises: ClassVar[bool] = False

    name: str  # as shown in the table of each stage's gain
    outputs: StageOutputs  # of the run's baseline, and of all stages up to this one together
    baseline_params: dict[str, Any]
    params: dict[str, Any]  # those that the search found
    trials: Trials
    caveats: Sequence[str] = ()  # sentences on whatever weakens the verdict
    latency: LatencyChange | None = None  # where it was measured
    trade_off: TradeOff | None = None  # None if the result was chosen for its score alone
    at_edge: Mapping[str, RangeEnd] = field(default_factory=dict)  # by parameter
    decoder_measures: Mapping[str, DecoderMeasures] = field(default_factory=dict)  # by basis

    @property
    def differs_from_baseline(self) -> bool:
        """Whether the search changed any parameter."""
        return not are_same_values(self.params, self.baseline_params)

    @property
    def own_params(self) -> list[str]:
        """The names of the parameters that are not the system's, and stay out of [params].

        That is the table of best.toml whose values are passed to the system.
        """
        return []

    @property
    def terminology(self) -> Constraints:
        """The user's forced and forbidden terms, which this stage keeps to whatever the verdict."""
        return Constraints()

    def headline_without_gain(self) -> str | None:
        """Return the verdict's first sentence, or None for the usual one.

        It is used only if this is the run's one stage, and the search kept the baseline.
        """
        return None

    def findings(self, decision: Decision, verdict_set: ScoredOutputs) -> list[str]:
        """Return this stage's sentences for the verdict, which follow the headline."""
        return []

    def reminders(self) -> list[str]:
        """Return sentences that hold whatever the verdict is. They follow all stages' findings."""
        return []

    def wants_gain_table(self, is_only_stage: bool) -> bool:
        """Return whether the result should list each stage's gain. All stages must agree to it."""
        return bool(self.params) and not is_only_stage

    def added_seconds(self, verdict_set: ScoredOutputs, inputs: Sequence[str]) -> float | None:
        """Return the time that this stage adds to one segment, or None if it is unknown.

        `inputs` are the previous stage's translations of `verdict_set`.
        """
        if self.latency is None:
            return None
        return self.latency.after - self.latency.before

    def report(
        self, result: TuneResult, task: Task, decision: Decision, verdict_set: ScoredOutputs
    ) -> TuneResult:
        """Return the public result with this stage's part added.

        The last stage is called first, so an earlier stage can extend a part that a later one made.
        """
        return result

    def artifacts(self, result: TuneResult) -> Artifacts:
        """Return the files and models to save for this stage, given the verdict."""
        return Artifacts()

    def hypotheses(self, result: TuneResult) -> dict[str, list[str]]:
        """Return the lines of the .hyp files by file name, for a run that ends with this stage.

        They hold the tuning and test sets' translations. "start" in a name means the baseline's.
        """
        files = {}
        for outputs in filter(None, [self.outputs.tune, self.outputs.test]):
            files[f"{outputs.basis}.start.hyp"] = outputs.baseline
            files[f"{outputs.basis}.hyp"] = outputs.tuned
        return files


def as_shares(importance: Mapping[str, float]) -> dict[str, float]:
    """Return the positive values as shares that sum to 1, largest first."""
    positive = {name: float(value) for name, value in importance.items() if value > 0}
    total = sum(positive.values())
    largest_first = sorted(positive, key=lambda name: -positive[name])
    return {name: positive[name] / total for name in largest_first}
