"""A metric as the user gives it: `name:key=value,...`, the path of a fitted metric, or the metric itself."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.fitted import load_fitted
from mttune.metrics.registry import METRICS, create_metric
from mttune.support.plugins import OBJECT_NAME

MetricSpec: TypeAlias = str | os.PathLike[str] | Metric


def is_fitted_file(spec: str) -> bool:
    """Whether a spec is the path of a fitted metric, and not a name with settings."""
    if re.match(r"[^/\\]*:\w+=", spec) or spec.lower() in METRICS.built_in:
        return False
    return spec.lower().endswith(".toml") or "/" in spec


def load_metric(spec: MetricSpec, base: Path | None = None) -> Metric:
    """The metric that a spec names, with paths taken relative to `base`."""
    if isinstance(spec, Metric):
        return spec
    text = os.fspath(spec).strip()
    if isinstance(spec, os.PathLike) or is_fitted_file(text):
        return load_fitted((base or Path()) / text)
    name, _, options = text.partition(":")
    if "," in name:
        raise InputError(f"metric {text!r}: give each metric its own -m, and settings after a colon")
    if name not in METRICS.built_in and (found := re.match(f"({OBJECT_NAME.pattern})(?::|$)", text)):
        name, options = found[1], text[found.end() :]
    return create_metric(name, _parse_options(options, text), base)


def _parse_options(options: str, spec: str) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    # Only a comma before `key=` separates, so that a path may hold commas.
    for option in re.split(r",(?=\s*[\w-]+\s*=)", options) if options else ():
        key, equals, value = option.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key in settings:
            raise InputError(f"metric {spec!r}: write each setting once, as name:key=value,key=value")
        settings[key] = value.strip()
    return settings


def load_metrics(specs: MetricSpec | Sequence[MetricSpec]) -> dict[str, Metric]:
    """Metrics by the label that results show: the name, or the whole spec where names clash."""
    given = [specs] if isinstance(specs, str | os.PathLike | Metric) else list(specs)
    if not given:
        raise InputError("give at least one metric (-m)")
    metrics = [load_metric(spec) for spec in given]
    names = [metric.name for metric in metrics]
    labelled = {}
    for number, (spec, metric) in enumerate(zip(given, metrics, strict=True), 1):
        label = metric.name
        if names.count(label) > 1:
            label = f"{label}#{number}" if isinstance(spec, Metric) else os.fspath(spec)
        labelled[label] = metric
    return labelled
