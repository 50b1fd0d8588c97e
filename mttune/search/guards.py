"""Guards: constraints on figures that are watched beside the tuned score."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

Measures: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class Guard:
    label: str  # of the measure that it limits
    sign: float  # 1 where higher is better, and -1 where lower is
    min: float | None = None
    max: float | None = None
    max_loss: float | None = None  # from the start


def violations(guards: tuple[Guard, ...], measures: Measures, start: Measures) -> dict[str, float]:
    """Optuna's constraints: by how much each guard is broken, so at most 0 where it holds."""
    excess = {}
    for guard in guards:
        label = guard.label
        if guard.min is not None:
            excess[f"{label} min"] = guard.min - measures[label]
        if guard.max is not None:
            excess[f"{label} max"] = measures[label] - guard.max
        if guard.max_loss is not None:
            excess[f"{label} max_loss"] = guard.sign * (start[label] - measures[label]) - guard.max_loss
    return excess


def broken_guards(guards: tuple[Guard, ...], measures: Measures, start: Measures) -> list[str]:
    return [name for name, excess in violations(guards, measures, start).items() if excess > 0]
