"""A metric as the user gives it: `name:key=value,...`, a fitted metric, a function, or the metric itself."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.fitted import load_fitted
from mttune.metrics.registry import METRICS, create_metric
from mttune.metrics.trust import Trust
from mttune.support.plugins import OBJECT_NAME


class Fitted(Protocol):
    """What `fit` returns."""

    @property
    def fitted_metric(self) -> Metric: ...


MetricSpec: TypeAlias = str | os.PathLike[str] | Metric | Fitted | Callable[..., Any]


def as_specs(specs: MetricSpec | Sequence[MetricSpec]) -> list[MetricSpec]:
    return list(specs) if isinstance(specs, Iterable) and not isinstance(specs, str) else [specs]


def wants_references(metrics: Iterable[Metric]) -> bool:
    """Whether to look for references in files that were not given as such. A metric of the source does without."""
    return any("references" in metric.needs or "sources" not in metric.needs for metric in metrics)


def is_fitted_file(spec: str) -> bool:
    """Whether a spec is the path of a fitted metric, and not a name with settings."""
    if re.match(r"[^/\\]*:[\w.-]+=", spec) or spec.lower() in METRICS.built_in:
        return False
    return spec.lower().endswith(".toml") or "/" in spec


def names_a_file(spec: MetricSpec) -> bool:
    """Return whether a spec of any type is the path of a fitted metric."""
    return isinstance(spec, os.PathLike) or (isinstance(spec, str) and is_fitted_file(spec.strip()))


def load_metric(
    spec: MetricSpec, base: Path | None = None, *, trust_code: bool | Trust = False
) -> Metric:
    """Make the metric that a spec names, with paths taken relative to `base`.

    The spec is the user's own, so code that it names is loaded. `trust_code` is for code that a fitted file names.
    """
    if isinstance(spec, Metric):
        return spec
    if isinstance(spec, str | os.PathLike):
        text = os.fspath(spec).strip()
        if names_a_file(spec):
            return load_fitted((base or Path()) / text, trust_code)
        name, settings = parse_spec(text)
        return create_metric(name, settings, base)
    if callable(spec):
        from mttune.metrics.external import FunctionMetric

        return FunctionMetric(given=spec)
    if not hasattr(spec, "fitted_metric"):
        raise InputError(
            f"a metric is a name, a file, a function or the result of a fit, not {type(spec).__name__}"
        )
    return spec.fitted_metric


def parse_spec(text: str) -> tuple[str, dict[str, Any]]:
    """Split `name:key=value,...` or `module:Class:key=value,...` into the name and the settings."""
    name, _, options = text.partition(":")
    if "," in name:
        raise InputError(
            f"metric {text!r}: give each metric its own -m, and settings after a colon"
        )
    if name not in METRICS.built_in and (
        found := re.match(f"({OBJECT_NAME.pattern})(?::|$)", text)
    ):
        name = found[1]
        options = text[found.end() :]
    return name, _parse_options(options, text)


def _parse_options(options: str, spec: str) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    # Only a comma before `key=` separates, so that a path may hold commas.
    for option in re.split(r",(?=\s*[\w.-]+\s*=)", options) if options else ():
        key, equals, value = option.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key in settings:
            raise InputError(
                f"metric {spec!r}: write each setting once, as name:key=value,key=value"
            )
        settings[key] = value.strip()
    return settings


def load_metrics(
    specs: MetricSpec | Sequence[MetricSpec], *, trust_code: bool | Trust = False
) -> dict[str, Metric]:
    """Return metrics by the label that results show: the name, or the whole spec where names clash.

    A fitted file may run the code that another of the specs names.
    """
    given = as_specs(specs)
    if not given:
        raise InputError("give at least one metric (-m)")
    named = {index: load_metric(spec) for index, spec in enumerate(given) if not names_a_file(spec)}
    trust = Trust.of(trust_code).with_named(named.values())
    metrics = [
        load_metric(named.get(index, spec), trust_code=trust) for index, spec in enumerate(given)
    ]

    names = [metric.name for metric in metrics]
    labelled = {}
    for number, (spec, metric) in enumerate(zip(given, metrics, strict=True), 1):
        label = metric.name
        if names.count(label) > 1:
            label = os.fspath(spec) if isinstance(spec, str | os.PathLike) else f"{label}#{number}"
        labelled[label] = metric
    return labelled
