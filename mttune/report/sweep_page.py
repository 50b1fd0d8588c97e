"""The variables of `templates/sweep.html`, the report on objectives compared over several seeds.

A `SweepRow` is one objective's score on one metric. Its `outcome` against the baseline is "better",
"worse" or "unclear".
"""

from typing import Any, NamedTuple

from markupsafe import Markup

from mttune.report import charts
from mttune.report.formats import format_score
from mttune.support.messages import pluralise
from mttune.sweeping.result import BASELINE, SweepResult, SweepRow
from mttune.tuner.run.outputs import TEST

# How much of the outcome's colour a clear cell has, in percent. Text stays legible on the most.
_FAINTEST_TINT = 16
_STRONGEST_TINT = 48


class HeatCell(NamedTuple):
    """One cell of the heat map."""

    change: str  # from the baseline, as a percentage where that means something
    outcome: str
    tint: int  # how strongly it is coloured, unless it is unclear


def sweep_page(result: SweepResult) -> dict[str, Any]:
    """Return the template's variables for the result of `mttune sweep`."""
    tuned_rows = [row for row in result.rows if row.objective != BASELINE]
    columns = {
        metric: [row for row in tuned_rows if row.metric == metric] for metric in result.metrics
    }
    heat_map = {
        objective: [_heat_cell(row, columns[row.metric]) for row in result.rows_of(objective)]
        for objective in result.objectives
    }
    return {
        "tone": "better" if result.best else "unclear",
        "evidence": describe_evidence(result),
        "baseline_rows": result.rows_of(BASELINE),
        "columns": columns,
        "heat_map": heat_map,
        "charts": [_change_chart(result, metric, rows) for metric, rows in columns.items()],
    }


def describe_evidence(result: SweepResult) -> str:
    """Return a sentence on the seeds and the text that a sweep's scores are from."""
    text = "the test set" if result.basis == TEST else "held-out tuning text"
    size = pluralise(result.segments, "segment")
    if result.unit != "segment":
        size += f" in {pluralise(result.units, result.unit)}"
    if len(result.seeds) == 1:
        return f"Scores are for one seed, on {text} ({size})."
    return f"Scores are means ± s.d. over {len(result.seeds)} seeds, on {text} ({size})."


def _heat_cell(row: SweepRow, column: list[SweepRow]) -> HeatCell:
    """Return a row's cell. Metrics have different scales, so its tint is relative to its column."""
    change = format_score(row.delta, signed=True)
    if row.percent is not None:
        change = f"{row.percent:+z.1f}%"
    largest = max(abs(other.delta) for other in column)
    share = abs(row.delta) / largest if largest else 0.0
    tint = round(_FAINTEST_TINT + share * (_STRONGEST_TINT - _FAINTEST_TINT))
    return HeatCell(change, row.outcome, tint)


def _change_chart(result: SweepResult, metric: str, rows: list[SweepRow]) -> Markup:
    """Return a chart of each objective's change from the baseline on one metric."""
    axis_title = charts.axis_title(result.titles[metric], result.higher_is_better[metric])
    changes = [
        charts.ValueWithInterval(result.titles[row.objective], row.delta, row.interval, row.outcome)
        for row in rows
    ]
    return charts.interval_chart(f"change in {axis_title}", changes, reference_value=0.0)
