"""Finding and making metrics by name.

A name is that of a built-in metric, of one that another package adds through an entry point, or
`module:Class` for a user's own class.
"""

from dataclasses import dataclass
from pathlib import Path

from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.params import Param, Values
from mttune.support.plugins import Registry

# Each class is imported only when it is asked for.
METRICS: Registry[Metric] = Registry(
    "metric",
    "mttune.metrics",  # the entry-point group
    Metric,
    {
        "edit-cost": "mttune.metrics.edit_cost:EditCost",
        "weighted-recall": "mttune.metrics.weighted:WeightedRecall",
        "weighted-precision": "mttune.metrics.weighted:WeightedPrecision",
        "weighted-f": "mttune.metrics.weighted:WeightedF",
        "amfm": "mttune.metrics.amfm.metric:AmFm",
        "atec": "mttune.metrics.atec.metric:Atec",
        "word-group": "mttune.metrics.word_group.metric:WordGroup",
        "bleu": "mttune.metrics.bleu:Bleu",
        "chrf": "mttune.metrics.chrf:Chrf",
        "ter": "mttune.metrics.ter:Ter",
        "bertscore": "mttune.metrics.bertscore.metric:BertScore",
        "external": "mttune.metrics.external:External",
    },
)
# The metric and the settings that each shorthand stands for.
_SHORTHANDS = {"chrf++": ("chrf", {"word_order": 2})}


def _expand_shorthand(name: str) -> tuple[str, Values]:
    """Return the name and settings that a shorthand stands for. Other names are left unchanged."""
    return _SHORTHANDS.get(name.lower(), (name, {}))


def built_in_name(name: str) -> str | None:
    """Return the built-in metric that a name or shorthand stands for, ignoring case; or None."""
    name, _ = _expand_shorthand(name.lower())
    return name if name in METRICS.built_in else None


def loadable_name(metric_class: type[Metric]) -> str:
    """Return the name under which a class is registered, or else its `module:Class`.

    That is the name to store, from which `create_metric` can find the class again.
    """
    class_path = f"{metric_class.__module__}:{metric_class.__qualname__}"
    # `targets` reads the entry points, which is slow, and a built-in metric needs none.
    is_built_in = class_path in METRICS.built_in.values()
    registered = METRICS.built_in if is_built_in else METRICS.targets()
    for name, registered_path in registered.items():
        if registered_path == class_path:
            return name
    return class_path


def create_metric(name: str, settings: Values, base: Path | None = None) -> Metric:
    """Make the metric called `name`, with these settings.

    Paths in the settings are relative to the folder `base`, where a user's module is looked for.
    """
    name, implied_settings = _expand_shorthand(name)
    metric_class = METRICS.find(built_in_name(name) or name, base)
    try:
        return metric_class.create({**implied_settings, **settings}, base)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@dataclass(frozen=True)
class MetricInfo:
    """What `mttune metrics` shows of a metric, with its default settings."""

    name: str
    summary: str  # the first line of its class's docstring
    higher_is_better: bool
    needs: tuple[str, ...]  # the inputs it requires: any of "model", "references" and "sources"
    parameters: dict[str, Param]


def list_metrics() -> list[MetricInfo]:
    """Return a description of every metric that is built in, or added by another package."""
    descriptions = []
    # `targets` lists the built-in names, and those from other packages' entry points.
    for name in METRICS.targets():
        metric_class = METRICS.find(name)
        metric = metric_class()
        docstring = (metric_class.__doc__ or "").strip()
        description = MetricInfo(
            name=name,
            summary=docstring.partition("\n")[0],
            higher_is_better=metric.higher_is_better,
            needs=tuple(sorted(metric.needs)),
            parameters=metric.parameters(),
        )
        descriptions.append(description)
    return descriptions
