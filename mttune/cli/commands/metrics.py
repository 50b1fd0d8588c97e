"""`mttune metrics`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import mttune
from mttune.cli import options
from mttune.cli.output import print_json, print_table
from mttune.errors import unknown
from mttune.params import Param, show

if TYPE_CHECKING:
    from mttune.metrics.registry import MetricInfo


def command(
    name: Annotated[str | None, Argument(metavar="NAME", help="Show this metric alone.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the metrics and their parameters."""
    from mttune.metrics.registry import built_in_name

    known = {info.name: info for info in mttune.list_metrics()}
    if name is not None and name not in known:
        name = built_in_name(name) or name
        if name not in known:
            raise unknown("metric", name, known)
    listed = list(known.values()) if name is None else [known[name]]
    if as_json:
        print_json({"metrics": [_as_json(info) for info in listed]})
        return
    for info in listed:
        direction = "higher" if info.higher_is_better else "lower"
        print(
            f"{info.name}: {info.summary}\n{direction} is better; needs {', '.join(info.needs) or 'nothing'}"
        )
        rows = [
            [
                "  " + key,
                "-" if p.default is None else show(p.default),
                _valid(p),
                _searched(p),
                p.help,
            ]
            for key, p in info.parameters.items()
        ]
        print_table(["  parameter", "default", "valid", "fitted over", "meaning"], rows)
        print()


def _as_json(info: "MetricInfo") -> dict[str, Any]:
    parameters = {
        key: {
            "default": p.default,
            "help": p.help,
            "type": p.kind.__name__.lower(),
            "low": p.low,
            "high": p.high,
            "choices": p.choices,
            "search": (p.choices or p.search_range) if p.search else None,
            "scale": "choice" if p.choices or p.kind is bool else "log" if p.log else "linear",
        }
        for key, p in info.parameters.items()
    }
    return {**vars(info), "parameters": parameters}


def _valid(declared: Param) -> str:
    if declared.choices:
        return "|".join(map(show, declared.choices))
    if declared.low is None:
        return declared.kind.__name__.lower()
    return (
        f"≥ {declared.low:g}" if declared.high is None else f"{declared.low:g} to {declared.high:g}"
    )


def _searched(declared: Param) -> str:
    if not declared.search:
        return ""
    span = declared.search_range
    return (
        "all" if span is None else f"{span[0]:g} to {span[1]:g}" + (", log" if declared.log else "")
    )
