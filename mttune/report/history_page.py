"""The variables of `templates/history.html`, the report on a system's versions.

A version is one output of the system on a fixed test set. The page shows every version's scores,
and what the regression gate finds about the newest: whether it is significantly worse than its
baseline, and which new QA errors it has.

The "pinned" version is the one that the user made the gate's default baseline. A "flip-flop" is a
segment that was fixed and then broken again. A `ScoreCell` has a version's score with its interval,
and its change from the version before.
"""

from typing import Any

from markupsafe import Markup

from mttune.report import charts
from mttune.report.breakdowns import ScoreCell, breakdown_sections, score_cells
from mttune.report.ci import check_rows, false_alarm_note
from mttune.report.segment_list import measured_segment_data
from mttune.report.violations import most_important
from mttune.support.jit import single_threaded_blas
from mttune.tracking.gate.options import GateOptions
from mttune.tracking.gate.result import GateResult
from mttune.tracking.gate.run import run_gate
from mttune.tracking.versions import Log

# The breakdowns and the segments cover this many versions, to keep the page to a few megabytes.
_RECENT_VERSIONS = 12
_NEW_ERRORS_SHOWN = 200


@single_threaded_blas()
def history_page(log: Log, options: GateOptions) -> dict[str, Any]:
    """Run the gate on the newest version in `log`, and return the template's variables."""
    index = log._versions.index
    # Every version's output with its statistics, the oldest first, in the rows that they all have.
    measured = log._measured.select_rows(index.scored_rows)
    names = measured.names
    gate = run_gate(log._versions, names[-1], options)

    previous_versions = _previous_positions(len(names))
    cells_by_metric = {
        label: score_cells(metric, measured.statistics[label], measured.units, previous_versions)
        for label, metric in measured.metrics.items()
    }
    recent_names = names[-_RECENT_VERSIONS:]
    return {
        "tone": _tone(gate),
        "gate": gate,
        "new_errors": most_important(gate.violations, _NEW_ERRORS_SHOWN),
        "has_accepted_file": options.qa.reviewed is not None,
        "checks": check_rows(gate),
        "false_alarm_note": false_alarm_note(gate),
        "cells_by_metric": cells_by_metric,
        # The metrics that may not be run have only their stored scores, and no intervals.
        "untested": {title: scores for title, scores in measured.untested.items() if scores},
        "charts": [_trend_chart(log, label, cells) for label, cells in cells_by_metric.items()],
        "scored_rows_notes": index.describe_shared_rows(names) if measured.metrics else [],
        "segments": _segment_data(log, recent_names, gate) if measured.metrics else None,
        **breakdown_sections(
            measured.select_outputs(recent_names), _previous_positions(len(recent_names))
        ),
        "segment_count": len(log._measured.corpus),
    }


def _tone(gate: GateResult) -> str:
    """Return "better", "worse" or "unclear", which sets the colour of the page's header.

    It is "better" for any pass, and "unclear" if there was no baseline or too little text to test.
    A new error fails a version even then.
    """
    if not gate.tested and not gate.failed_kinds:
        return "unclear"
    return "better" if gate.passed else "worse"


def _previous_positions(version_count: int) -> list[int]:
    """Return the position of the version before each version. The first gets its own position."""
    return [0, *range(version_count - 1)]


def _trend_chart(log: Log, label: str, cells: list[ScoreCell]) -> Markup:
    """Return a chart of every version's score by one metric, given a cell for each version."""
    measured = log._measured
    axis_title = charts.axis_title(measured.titles[label], measured.metrics[label].higher_is_better)
    versions = [
        charts.ValueWithInterval(name, cell.score, cell.interval)
        for name, cell in zip(measured.names, cells, strict=True)
    ]
    pinned_score = None
    if log.pinned is not None:
        pinned_score = cells[measured.names.index(log.pinned)].score
    return charts.trend_chart(axis_title, versions, pinned_score)


def _segment_data(log: Log, recent_names: list[str], gate: GateResult) -> dict[str, Any]:
    """Return the data of the list of segments, for the recent versions and the gate's baselines.

    The list opens on the newest version beside its baseline, or beside itself if it has none. The
    page's script reads it as JSON, and "flipFlops" has segment numbers, counted from 1.
    """
    measured = log._measured
    newest = measured.names[-1]
    baselines = [check.baseline for check in gate.checks] or [newest]
    listed_names = [name for name in measured.names if name in recent_names or name in baselines]
    rows = log._versions.index.shared_rows(listed_names)
    listed = measured.select_outputs(listed_names).select_rows(rows)
    data = measured_segment_data(listed, initial_pair=[baselines[0], newest])
    if listed.corpus is not measured.corpus:
        data["numbers"] = (rows + 1).tolist()
    data["flipFlops"] = [flip_flop.segment for flip_flop in gate.flip_flops]
    return data
