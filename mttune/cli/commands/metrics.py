"""`mttune metrics`: list the metrics and their parameters.

A parameter's `kind` is its type, and `low`, `high` and `choices` give its valid values. If its
`search` is set, `mttune fit` searches it by default: over `search_range`, or else over all its
values.
"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import mttune
from mttune.cli import options
from mttune.cli.output import print_json, print_table
from mttune.errors import unknown_name_error
from mttune.params import Param, format_value

if TYPE_CHECKING:
    from mttune.metrics.registry import MetricInfo


def command(
    name: Annotated[str | None, Argument(metavar="NAME", help="Show only this metric.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the metrics and their parameters."""
    metrics = mttune.list_metrics() if name is None else [_find_metric(name)]
    if as_json:
        print_json({"metrics": [_metric_json(metric) for metric in metrics]})
        return
    for metric in metrics:
        _print_metric(metric)


def _find_metric(name: str) -> "MetricInfo":
    """Return the metric with this name or alias, such as "chrf++", or raise InputError."""
    from mttune.metrics.registry import built_in_name

    metrics = {metric.name: metric for metric in mttune.list_metrics()}
    if name not in metrics:
        name = built_in_name(name) or name
    if name not in metrics:
        raise unknown_name_error("metric", name, metrics)
    return metrics[name]


def _print_metric(metric: "MetricInfo") -> None:
    """Print a metric's summary, and a table of its parameters."""
    direction = "higher" if metric.higher_is_better else "lower"
    print(f"{metric.name}: {metric.summary}")
    # `needs` is what it cannot score without: any of "model", "references" and "sources".
    print(f"{direction} is better; needs {', '.join(metric.needs) or 'nothing'}")
    rows = []
    for name, parameter in metric.parameters.items():
        default = "-" if parameter.default is None else format_value(parameter.default)
        valid = _describe_valid_values(parameter)
        searched = _describe_search_range(parameter)
        rows.append([f"  {name}", default, valid, searched, parameter.help])
    print_table(["  parameter", "default", "valid", "search range", "meaning"], rows)
    print()


def _describe_valid_values(parameter: Param) -> str:
    """Return a parameter's choices, or its bounds, or failing those the name of its type."""
    if parameter.choices:
        return "|".join(map(format_value, parameter.choices))
    if parameter.low is None:
        return parameter.kind.__name__.lower()
    if parameter.high is None:
        return f"≥ {parameter.low:g}"
    return f"{parameter.low:g} to {parameter.high:g}"


def _describe_search_range(parameter: Param) -> str:
    """Return the values that `mttune fit` tries for a parameter, or "" if it leaves it fixed."""
    if not parameter.search:
        return ""
    if parameter.search_range is None:
        return "all"
    low, high = parameter.search_range
    scale = ", log" if parameter.log else ""
    return f"{low:g} to {high:g}{scale}"


def _metric_json(metric: "MetricInfo") -> dict[str, Any]:
    """Return a metric's entry in the output of `--json`."""
    parameters = {name: _parameter_json(parameter) for name, parameter in metric.parameters.items()}
    return {**vars(metric), "parameters": parameters}


def _parameter_json(parameter: Param) -> dict[str, Any]:
    """Return a parameter's entry in the output of `--json`."""
    if parameter.choices or parameter.kind is bool:
        scale = "choice"
    elif parameter.log:
        scale = "log"
    else:
        scale = "linear"
    return {
        "default": parameter.default,
        "help": parameter.help,
        "type": parameter.kind.__name__.lower(),
        "low": parameter.low,
        "high": parameter.high,
        "choices": parameter.choices,
        "search": (parameter.choices or parameter.search_range) if parameter.search else None,
        "scale": scale,
    }
