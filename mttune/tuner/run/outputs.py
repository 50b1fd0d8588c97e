"""What each way of tuning hands back, before it is scored and written up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from optuna.trial import FrozenTrial

from mttune.support.arrays import Ints

MAIN_STUDY = "tune"


@dataclass(frozen=True)
class Outputs:
    """Translations of some segments, before and after."""

    basis: str
    segments: Ints
    start: list[str]
    tuned: list[str]
    oracle: list[str] | None = None


@dataclass(frozen=True)
class Tuned:
    params: dict[str, Any]
    tune: Outputs
    test: Outputs | None
    held_out: Outputs | None  # from the tuning set, where there is no test set
    trials: list[FrozenTrial]
    trial_score: str
    importance: dict[str, float]
    pareto: Sequence[int] = ()
    decoded_segments: int = 0
