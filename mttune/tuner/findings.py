"""What each way of tuning hands back, before it is scored and written up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import optuna
from optuna.trial import FrozenTrial

from mttune.arrays import Ints

# Opens a study by name, given whether each objective is better higher (1) or lower (-1).
Studies: TypeAlias = Callable[[str, Sequence[float]], optuna.Study]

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
class Findings:
    params: dict[str, Any]
    tune: Outputs
    test: Outputs | None
    held_out: Outputs | None  # from the tuning set, where there is no test set
    trials: list[FrozenTrial]
    trial_score: str
    importance: dict[str, float]
    pareto: Sequence[int] = ()
    decoded_segments: int = 0
