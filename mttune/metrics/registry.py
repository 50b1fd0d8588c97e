"""Metrics by name."""

from dataclasses import dataclass
from pathlib import Path

from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.params import Param, Values
from mttune.support.plugins import Registry

METRICS: Registry[Metric] = Registry(
    "metric",
    "mttune.metrics",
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
_SHORTHANDS = {"chrf++": ("chrf", {"word_order": 2})}


def built_in_name(name: str) -> str | None:
    """Return the built-in metric that a name or a shorthand stands for, in any letter case, if there is one."""
    name, _ = _SHORTHANDS.get(name.lower(), (name.lower(), {}))
    return name if name in METRICS.built_in else None


def loadable_name(kind: type[Metric]) -> str:
    """Return the name under which a class is registered, or else `module:Class`."""
    target = f"{kind.__module__}:{kind.__qualname__}"
    # Reading the entry points takes a while, and a built-in metric needs none.
    targets = METRICS.built_in if target in METRICS.built_in.values() else METRICS.targets()
    return next((name for name, known in targets.items() if known == target), target)


def create_metric(name: str, settings: Values, base: Path | None = None) -> Metric:
    """Make the metric called `name` (or `module:Class`), with paths taken relative to `base`."""
    name, implied = _SHORTHANDS.get(name.lower(), (name, {}))
    kind = METRICS.find(built_in_name(name) or name, base)
    try:
        return kind.create({**implied, **settings}, base)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@dataclass(frozen=True)
class MetricInfo:
    name: str
    summary: str
    higher_is_better: bool
    needs: tuple[str, ...]
    parameters: dict[str, Param]


def list_metrics() -> list[MetricInfo]:
    """Every metric that can be named, built in or added by another package."""
    listed = []
    for name in METRICS.targets():
        metric = METRICS.find(name)()
        summary = (type(metric).__doc__ or "").strip().partition("\n")[0]
        needs = tuple(sorted(metric.needs))
        listed.append(
            MetricInfo(name, summary, metric.higher_is_better, needs, metric.parameters())
        )
    return listed
