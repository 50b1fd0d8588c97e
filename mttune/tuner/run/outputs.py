"""What each way of tuning hands back, before it is scored and written up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from optuna.trial import FrozenTrial

from mttune.corpus.glossary import Term
from mttune.params import Values
from mttune.support.arrays import Ints
from mttune.systems.service import Usage
from mttune.tuner.run.result import CurvePoint, EngineRecord

# Parameter values to the text of the decoder's own config, for a system that has one.
WeightsWriter: TypeAlias = Callable[[Values], str | None]

if TYPE_CHECKING:
    from mttune.corrections.draft import Draft
    from mttune.corrections.model import Model

MAIN_STUDY = "tune"
ADAPT, BLACK_BOX = "adapt", "black-box"  # as the names of optimizers


@dataclass(frozen=True)
class Outputs:
    """Translations of some segments, before and after."""

    basis: str
    segments: Ints
    start: list[str]
    tuned: list[str]
    oracle: list[str] | None = None


@dataclass(frozen=True)
class Learned:
    """What a corrections stage made."""

    model: "Model"
    fallback: "Model"  # what is deployed if held-out text rejects the model
    drafts: "dict[str, dict[int, Draft]]"  # by basis, then segment
    curve: list[CurvePoint]
    terms: list[Term]
    engines: Sequence[EngineRecord] = ()
    choice_score: float | None = None
    written_test_start: Sequence[str] = ()  # before Unicode normalisation


@dataclass(frozen=True)
class Tuned:
    """The parameters that a search found, and the evidence on them."""

    params: dict[str, Any]
    tune: Outputs
    test: Outputs | None
    held_out: Outputs | None  # from the tuning set, where no test set is held out
    trials: list[FrozenTrial]
    trial_score: str
    importance: dict[str, float]
    pareto: Sequence[int] = ()
    decoded_segments: int = 0
    caveats: Sequence[str] = ()
    learned: Learned | None = None
    idle: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # parameters, with values that gave the same output
    usage: Usage | None = None
    request: Callable[[Values], dict[str, Any]] | None = None  # a service's, for some parameters
    added_start: Mapping[str, Any] = field(default_factory=dict)  # of the parameters that only decoding revealed
