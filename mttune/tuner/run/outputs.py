"""What each stage hands back, before it is scored and written up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from optuna.trial import FrozenTrial

from mttune.corpus.glossary import Term
from mttune.corrections.draft import Draft
from mttune.corrections.model import Model
from mttune.params import Values
from mttune.pipeline.decoding.checks import Checks
from mttune.rerank.engines import EngineChoice
from mttune.support.arrays import Bools, Ints
from mttune.systems.usage import Usage
from mttune.tuner.run.result import CurvePoint, EngineRecord, Replayed

# Parameter values to the text of the decoder's own config, for a system that has one.
WeightsWriter: TypeAlias = Callable[[Values], str | None]

MAIN_STUDY = "tune"
ADAPT, BLACK_BOX, FINE_TUNE = "adapt", "black-box", "fine-tune"  # as the names of optimizers
CORRECTIONS = "corrections"  # as a stage
REPLAY = "replay"  # as a basis


@dataclass(frozen=True)
class Outputs:
    """Translations of some segments, before and after."""

    basis: str
    segments: Ints
    start: list[str]
    tuned: list[str]
    oracle: list[str] | None = None
    is_new: Bools | None = None  # in a replay, whether each segment's source comes for the first time

    @classmethod
    def unchanged(cls, basis: str, texts: Sequence[str]) -> "Outputs":
        return cls(basis, np.arange(len(texts)), list(texts), list(texts))


@dataclass(frozen=True)
class Handover:
    """The text that one stage hands to the next."""

    tune: Outputs
    test: Outputs | None
    held_out: Outputs | None  # from the tuning set, where no test set is held out
    written_test: Outputs | None = field(default=None, kw_only=True)  # before Unicode normalisation


@dataclass(frozen=True)
class Stage:
    name: str
    outputs: Handover
    added_seconds: float | None = None  # to each segment


@dataclass(frozen=True)
class Chosen:
    """What the choice among engines made."""

    found: EngineChoice
    start: EngineChoice
    records: list[EngineRecord]
    score: float
    outputs: Mapping[str, Sequence[str]]  # of each engine, on the text that the verdict rests on


@dataclass(frozen=True)
class Learned:
    """What a corrections stage made."""

    model: Model
    drafts: dict[str, dict[int, Draft]]  # by basis, then segment
    curve: list[CurvePoint]
    terms: list[Term]
    replays: list[Replayed]  # job by job, and segment by segment; none for too little text


@dataclass(frozen=True)
class Tuned(Handover):
    """The parameters that a stage found, and the evidence on them."""

    params: dict[str, Any]
    trials: list[FrozenTrial]
    trial_score: str = "held out"
    importance: dict[str, float] = field(default_factory=dict)
    pareto: Sequence[int] = ()
    decoded_segments: int = 0
    caveats: Sequence[str] = ()
    chosen: Chosen | None = None
    learned: Learned | None = None
    idle: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # parameters, with values that gave the same output
    usage: Usage | None = None
    request: Callable[[Values], dict[str, Any]] | None = None  # a service's, for some parameters
    added_start: Mapping[str, Any] = field(default_factory=dict)  # of the parameters that no config declares
    notes: Sequence[str] = ()  # further sentences for the verdict
    stages: Sequence[Stage] = ()  # where there are several, or fine-tuning
    seconds: tuple[float, float] | None = None  # to decode a segment, at the start and tuned
    fine_tuned: dict[str, Any] | None = None  # what best.toml says of the model
    checks: Checks | None = None  # of a system that decodes

    def then(self, later: "Tuned") -> "Tuned":
        """This stage and the corrections after it, as one."""
        first = Stage("settings", self, self.seconds and self.seconds[1] - self.seconds[0])
        return replace(
            self,
            tune=later.tune,
            test=later.test,
            held_out=later.held_out,
            params=self.params | later.params,
            trials=self.trials or later.trials,
            caveats=[*self.caveats, *later.caveats],
            learned=later.learned,
            added_start={**self.added_start, **later.added_start},
            stages=[*(self.stages or [first]), Stage(CORRECTIONS, later)] if self.params and not self.chosen else (),
        )
