"""Finding an objective's class by the name that a config gives.

An objective is a figure, such as latency or cost, that a search optimises or limits. A config names
objectives and metrics in the same lists, so a name may turn out to be a metric's.
"""

from pathlib import Path

from mttune.metrics.base import Metric
from mttune.metrics.registry import built_in_name
from mttune.objectives.base import Objective
from mttune.support.plugins import OBJECT_NAME, Registry, load_object

OBJECTIVES: Registry[Objective] = Registry(
    "objective",
    "mttune.objectives",  # the entry-point group
    Objective,
    {
        "latency": "mttune.objectives.latency:Latency",
        "cost": "mttune.objectives.cost:Cost",
    },
)


def find_objective(name: str, folder: Path | None = None) -> type[Objective] | None:
    """Return the class that a name or `module:Class` stands for, or None if it may be a metric.

    A user's module is imported, and is also looked for in `folder`. Raise InputError if a
    `module:Class` cannot be loaded, or is neither an objective nor a metric.
    """
    if built_in_name(name):  # a built-in metric
        return None
    # `targets` adds other packages' objectives, but it is slow, since it reads the entry points.
    if name in OBJECTIVES.built_in or name in OBJECTIVES.targets():
        return OBJECTIVES.find(name, folder)
    if not OBJECT_NAME.fullmatch(name):  # not of the form module:Class
        return None

    # `fresh` runs the module again if its file was edited since it was last loaded.
    plug_in = load_object(name, folder, fresh=True)
    if isinstance(plug_in, type) and issubclass(plug_in, Metric):
        return None
    return OBJECTIVES.find(name, folder)
