"""The objective contract: one figure for a trial, measured from what it decoded.

A search optimises such figures beside the tuned metric, and a guard limits them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.support.arrays import Ints
from mttune.support.parameterised import Parameterised
from mttune.systems.base import System
from mttune.systems.usage import Price, Usage


@dataclass(frozen=True)
class SearchSetup:
    """What an objective may know before anything is decoded."""

    corpus: Corpus  # the tuning set
    system: System | None = None  # None for fixed n-best lists
    # The baseline's values first, and then others which between them hold every choice of every parameter.
    settings: Sequence[Values] = ()
    prices: Mapping[str, Price] = field(default_factory=dict)  # by model


@dataclass(frozen=True)
class TrialOutput:
    """One setting's translations, with the time and the usage that they took when they were first made."""

    texts: Sequence[str]
    segments: Ints  # the place of each in the tuning set
    # These are filled in only where a decoder made the texts.
    values: Values = field(default_factory=dict)  # of the system's parameters
    seconds: float = 0.0
    usage: Usage | None = None  # None unless the usage of every segment is on record


@dataclass(frozen=True)
class Objective(Parameterised, ABC):
    """An objective is a frozen dataclass of `param` fields. Only `name` and `measure` must be written."""

    name: ClassVar[str]
    # Whether it depends on more than the text. It then cannot be measured on n-best lists or on held-out
    # output, and a parameter that changes no translation may still matter.
    needs_decoder: ClassVar[bool] = True
    # Whether it reads the seconds. Models are then warmed up first, and no trial is decoded in slices.
    is_timed: ClassVar[bool] = False
    # Whether it reads the usage. The system must then be metered, and cached translations must have theirs.
    needs_usage: ClassVar[bool] = False

    @abstractmethod
    def measure(self, output: TrialOutput) -> float:
        """Return the figure for one trial. It must not depend on which translations were cached."""

    @property
    def higher_is_better(self) -> bool:
        return False

    @property
    def sign(self) -> float:
        return 1.0 if self.higher_is_better else -1.0

    def prepare(self, setup: SearchSetup) -> Self:
        """Return a copy that is ready to measure, or raise `InputError` if something that it needs is missing."""
        return self

    def signature(self) -> str | None:
        """Return all that its figures depend on. A run is resumed only while this stays the same."""
        settings = [f"{key}:{value}" for key, value in self.signed_settings().items()]
        return "|".join([self.name, *settings])
