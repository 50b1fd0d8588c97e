"""The translations that a stage hands back, before they are scored."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mttune.support.arrays import Bools, Ints

REPLAY = "replay"  # as a basis


@dataclass(frozen=True)
class Outputs:
    """Translations of some segments, before and after."""

    basis: str
    segments: Ints
    start: list[str]
    tuned: list[str]
    oracle: list[str] | None = None
    is_new: Bools | None = (
        None  # in a replay, whether each segment's source comes for the first time
    )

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
