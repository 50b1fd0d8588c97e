"""Making metrics from specs. A spec is any of the ways in which a user can give a metric:

- text, as `name:key=value,...` or `module:Class:key=value,...`;
- the path of a fitted metric, which is the TOML file that `mttune fit` writes;
- in Python, a function, a `Metric`, or the result of `mttune.fit`.
"""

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

_NAME_WITH_SETTINGS = re.compile(r"[^/\\]*:[\w.-]+=")  # `name:key=`, with no slash before the colon
_LEADING_CLASS_PATH = re.compile(f"({OBJECT_NAME.pattern})(?::|$)")  # module:Class
# Only a comma before `key=` separates settings, so that a path may hold commas.
_SETTING_SEPARATOR = re.compile(r",(?=\s*[\w.-]+\s*=)")


class HasFittedMetric(Protocol):
    """The result of `mttune.fit`, whose class this package may not import."""

    @property
    def fitted_metric(self) -> Metric:
        """The metric, with the parameter values that the fit chose."""


MetricSpec: TypeAlias = str | os.PathLike[str] | Metric | HasFittedMetric | Callable[..., Any]


def as_specs(specs: MetricSpec | Sequence[MetricSpec]) -> list[MetricSpec]:
    """Return one spec, or several, as a list."""
    if isinstance(specs, Iterable) and not isinstance(specs, str):
        return list(specs)
    return [specs]


def wants_references(metrics: Iterable[Metric]) -> bool:
    """Return whether to look for references in files that were not given as references.

    That is so unless every metric compares the output with the source alone. A metric's `needs` are
    the inputs that it cannot score without. One that needs neither, such as a user's function, may
    still use references.
    """
    return any("references" in metric.needs or "sources" not in metric.needs for metric in metrics)


def is_fitted_file(spec: str) -> bool:
    """Return whether a spec's text looks like a fitted metric's path, and not a metric's name."""
    if _NAME_WITH_SETTINGS.match(spec) or spec.lower() in METRICS.built_in:
        return False
    return spec.lower().endswith(".toml") or "/" in spec


def names_a_file(spec: MetricSpec) -> bool:
    """Return whether a spec of any type is the path of a fitted metric."""
    if isinstance(spec, os.PathLike):
        return True
    return isinstance(spec, str) and is_fitted_file(spec.strip())


def load_metric(
    spec: MetricSpec, base: Path | None = None, *, trust_code: bool | Trust = False
) -> Metric:
    """Make the metric that a spec stands for, with paths taken relative to the folder `base`.

    The spec is the user's own, so code that it names is loaded. Code that a fitted metric's file
    names is loaded only if `trust_code` allows it.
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

        return FunctionMetric(python_function=spec)
    if not hasattr(spec, "fitted_metric"):
        raise InputError(
            "a metric is a name, a file, a function or the result of a fit,"
            f" not {type(spec).__name__}"
        )
    return spec.fitted_metric


def parse_spec(text: str) -> tuple[str, dict[str, Any]]:
    """Split `name:key=value,...` or `module:Class:key=value,...` into the name and the settings."""
    name, _, settings_text = text.partition(":")
    if "," in name:
        raise InputError(
            f"metric {text!r}: give each metric its own -m, and settings after a colon"
        )
    class_path = _LEADING_CLASS_PATH.match(text)
    # `bleu:word` also looks like `module:Class`, but a built-in name wins.
    if class_path and name not in METRICS.built_in:
        name = class_path[1]
        settings_text = text[class_path.end() :]
    return name, _parse_settings(settings_text, spec=text)


def _parse_settings(text: str, spec: str) -> dict[str, Any]:
    """Parse `key=value,...`. Values stay as text, and hyphens in keys become underscores.

    `spec` is the whole spec, for the error message.
    """
    settings: dict[str, Any] = {}
    if not text:
        return settings
    for setting in _SETTING_SEPARATOR.split(text):
        key, equals_sign, value = setting.partition("=")
        key = key.strip().replace("-", "_")
        if not equals_sign or key in settings:
            raise InputError(
                f"metric {spec!r}: write each setting once, as name:key=value,key=value"
            )
        settings[key] = value.strip()
    return settings


def load_metrics(
    specs: MetricSpec | Sequence[MetricSpec], *, trust_code: bool | Trust = False
) -> dict[str, Metric]:
    """Make the metrics of one or more specs, and return them by the labels that results show.

    A fitted metric's file may run code that another of the specs names, even without `trust_code`.
    """
    spec_list = as_specs(specs)
    if not spec_list:
        raise InputError("give at least one metric (-m)")

    # Files are loaded last, since the other specs decide what code they are trusted to run.
    named_by_user = {}
    for index, spec in enumerate(spec_list):
        if not names_a_file(spec):
            named_by_user[index] = load_metric(spec)
    trust = Trust.of(trust_code).with_named(named_by_user.values())

    metrics = []
    for index, spec in enumerate(spec_list):
        if index in named_by_user:
            metrics.append(named_by_user[index])
        else:
            metrics.append(load_metric(spec, trust_code=trust))
    return _label_metrics(metrics, spec_list)


def _label_metrics(metrics: list[Metric], specs: list[MetricSpec]) -> dict[str, Metric]:
    """Return metrics by label: the name or, where names clash, the spec's text or `name#N`.

    `specs[i]` is the spec of `metrics[i]`, and N is its position, counted from 1.
    """
    names = [metric.name for metric in metrics]
    metrics_by_label = {}
    for number, (spec, metric) in enumerate(zip(specs, metrics, strict=True), 1):
        if names.count(metric.name) == 1:
            label = metric.name
        elif isinstance(spec, str | os.PathLike):
            label = os.fspath(spec)
        else:
            label = f"{metric.name}#{number}"
        metrics_by_label[label] = metric
    return metrics_by_label
