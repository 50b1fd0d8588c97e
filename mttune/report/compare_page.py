"""The variables of `templates/compare.html`, the report that ranks and compares systems.

A `Comparison` is one system's test against the baseline on one metric, and its `outcome` is
"better", "worse" or "unclear".
"""

from typing import Any

from markupsafe import Markup

from mttune.report import charts
from mttune.report.breakdowns import breakdown_sections
from mttune.report.segment_list import measured_segment_data
from mttune.support.jit import single_threaded_blas
from mttune.tracking.comparison import CompareResult, Comparison, scores_by_system


@single_threaded_blas()
def compare_page(result: CompareResult) -> dict[str, Any]:
    """Return the template's variables for the result of `mttune compare` or `mttune track diff`."""
    measured = result._measured  # every output with its statistics; the baseline is the first
    best_first = [ranked.system for ranked in result.ranking]
    comparisons = sorted(result.comparisons, key=lambda row: best_first.index(row.system))
    comparisons_by_metric: dict[str, list[Comparison]] = {label: [] for label in measured.metrics}
    for comparison in comparisons:
        comparisons_by_metric[comparison.metric].append(comparison)

    # The list of segments opens on the baseline and the best of the others.
    initial_pair = [result.baseline, comparisons[0].system]
    segments = measured_segment_data(measured, initial_pair)
    segments["numbers"] = list(result._segment_numbers)

    return {
        "tone": _tone(result.comparisons),
        "comparisons_by_metric": comparisons_by_metric,
        "charts": list(map(_change_chart, comparisons_by_metric.values())),
        "scores_by_system": scores_by_system(result),
        "segments": segments,
        # Every output is compared with the first.
        **breakdown_sections(measured, baselines=[0] * len(measured.names)),
    }


def _tone(comparisons: list[Comparison]) -> str:
    """Return the header's colour: "better" or "worse" if all significant outcomes agree on it.

    Otherwise it is "unclear".
    """
    significant_outcomes = {comparison.outcome for comparison in comparisons} - {"unclear"}
    if len(significant_outcomes) == 1:
        return significant_outcomes.pop()
    return "unclear"


def _change_chart(comparisons: list[Comparison]) -> Markup:
    """Return a chart of each system's change from the baseline. All must be on the same metric."""
    axis_title = charts.axis_title(comparisons[0].title, comparisons[0].higher_is_better)
    changes = [
        charts.ValueWithInterval(
            comparison.system, comparison.delta, comparison.interval, comparison.outcome
        )
        for comparison in comparisons
    ]
    return charts.interval_chart(f"change in {axis_title}", changes, reference_value=0.0)
