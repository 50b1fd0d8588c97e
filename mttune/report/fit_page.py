"""What the page of a fitted metric shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mttune.fitting.result import FitResult, HeldOutRows
from mttune.metrics.base import title_of
from mttune.report import charts
from mttune.report.direction import direction
from mttune.support.arrays import Floats

_DISAGREEMENTS_SHOWN = 15


def fit_page(result: FitResult) -> dict[str, Any]:
    rows = result.rows
    versions = {"metric before fitting": rows.start, "metric after fitting": rows.fitted}
    if result.pull is None or rows.start == rows.fitted:
        versions = {"metric, unchanged": rows.start}
    otherwise = "worse" if result.held_out.interval[1] < 0 else "unclear"
    return {
        "tone": "better" if result.improved and not result.caveats else otherwise,
        "dir": direction(rows.hypotheses),
        "source_dir": direction(rows.sources or ()),
        "title": title_of(result.metric, result.fitted_metric),
        "charts": [
            charts.agreement(title, rows.human, scores) for title, scores in versions.items()
        ],
        "disagreements": _disagreements(rows),
    }


def _disagreements(rows: HeldOutRows) -> list[dict[str, Any]]:
    """The rows whose ranks differ most: the two scales have nothing else in common."""
    human, metric = _percentiles(rows.human), _percentiles(rows.fitted)
    return [
        {
            "source": rows.sources and rows.sources[row],
            "references": rows.references[row],
            "output": rows.hypotheses[row],
            "human": rows.human[row],
            "metric": rows.fitted[row],
            "human_percentile": round(human[row]),
            "metric_percentile": round(metric[row]),
        }
        for row in np.argsort(-np.abs(human - metric), kind="stable")[
            :_DISAGREEMENTS_SHOWN
        ].tolist()
    ]


def _percentiles(scores: Sequence[float]) -> Floats:
    ordered = np.sort(scores)
    below, up_to = (
        np.searchsorted(ordered, scores, "left"),
        np.searchsorted(ordered, scores, "right"),
    )
    return np.asarray(50 * (below + up_to) / len(ordered))
