"""Objectives by name."""

from pathlib import Path

from mttune.metrics.base import Metric
from mttune.metrics.registry import built_in_name
from mttune.objectives.base import Objective
from mttune.support.plugins import OBJECT_NAME, Registry, load_object

OBJECTIVES: Registry[Objective] = Registry(
    "objective",
    "mttune.objectives",
    Objective,
    {
        "latency": "mttune.objectives.latency:Latency",
        "cost": "mttune.objectives.cost:Cost",
    },
)


def find_objective(name: str, folder: Path | None = None) -> type[Objective] | None:
    """Return the class that a name or `module:Class` stands for, or None where it may be a metric's."""
    if built_in_name(name):
        return None
    if name in OBJECTIVES.built_in or name in OBJECTIVES.targets():
        return OBJECTIVES.find(name, folder)
    if not OBJECT_NAME.fullmatch(name):
        return None

    found = load_object(name, folder, fresh=True)
    if isinstance(found, type) and issubclass(found, Metric):
        return None
    return OBJECTIVES.find(name, folder)
