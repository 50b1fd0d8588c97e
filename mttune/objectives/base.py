"""The base class of objectives, and the records that an objective is given.

An objective is one figure for a trial (one set of parameter values that a search tries), measured
from the trial's translations. A search can optimise it beside the tuned metric, or limit it with a
constraint (`[guards]` in a config).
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
    """What an objective is told before anything is decoded."""

    corpus: Corpus  # the tuning set, or the test set for the copy that measures that
    system: System | None = None  # None for fixed n-best lists
    # Sets of parameter values: the baseline's (the untuned system's) first, and then others that
    # together include every choice of every parameter.
    settings: Sequence[Values] = ()
    prices: Mapping[str, Price] = field(default_factory=dict)  # by model


@dataclass(frozen=True)
class TrialOutput:
    """One trial's translations, with the time and usage that they took when first made."""

    texts: Sequence[str]
    segments: Ints  # the index of each text's segment in the setup's corpus
    # The other fields are filled in only where a decoder made the texts.
    values: Values = field(default_factory=dict)  # of the system's parameters
    seconds: float = 0.0  # for all the texts together
    usage: Usage | None = None  # requests, tokens and characters; None unless known for every text


@dataclass(frozen=True)
class Objective(Parameterised, ABC):
    """A figure that is measured for each trial of a search.

    A subclass is a frozen dataclass of `param` fields. It must define only `name` and `measure`.
    """

    name: ClassVar[str]
    unit: ClassVar[str] = ""  # the words that follow its figure, such as "seconds a segment"
    # Whether it depends on more than the text. It then cannot be measured on n-best lists, and a
    # parameter that changes no translation may still matter.
    needs_decoder: ClassVar[bool] = True
    # Whether it reads `TrialOutput.seconds`. Models are then warmed up first, and every trial
    # decodes the whole tuning set at once.
    is_timed: ClassVar[bool] = False
    # Whether it reads `TrialOutput.usage`. The system must then report its usage, and cached
    # translations must have theirs on record.
    needs_usage: ClassVar[bool] = False

    @abstractmethod
    def measure(self, output: TrialOutput) -> float:
        """Return one trial's figure. It must not depend on which translations were cached."""

    @property
    def higher_is_better(self) -> bool:
        """Whether a search maximises the figure. By default it is minimised."""
        return False

    @property
    def sign(self) -> float:
        """1 or -1: the factor that turns the figure into one for which higher is better."""
        return 1.0 if self.higher_is_better else -1.0

    def prepare(self, setup: SearchSetup) -> Self:
        """Return a copy that is ready to measure. Raise InputError if it lacks something.

        It is called before anything is decoded. By default there is nothing to prepare.
        """
        return self

    def signature(self) -> str | None:
        """Return a string of all that the figure depends on: by default, the name and parameters.

        A run is resumed only while this stays the same.
        """
        # `signed_settings` gives, as text, the parameters that can change a result.
        settings = [f"{key}:{value}" for key, value in self.signed_settings().items()]
        return "|".join([self.name, *settings])
