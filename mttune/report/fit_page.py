"""The variables of `templates/fit.html`, the report on a metric that was fitted to human scores.

Its charts and examples come from the held-out rows: rated translations that the fit did not use.
Each row has a `human` score, the metric's score with its initial parameters (`start`), and its
score with the `fitted` ones. In all three, higher is better.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from mttune.fitting.result import FitResult, HeldOutRows
from mttune.metrics.base import title_of
from mttune.report import charts
from mttune.report.direction import text_direction
from mttune.report.subjects.stored_fit import FitJson
from mttune.support.arrays import Floats

_DISAGREEMENTS_SHOWN = 15


def fit_page(result: FitResult) -> dict[str, Any]:
    """Return the template's variables for the result of `mttune fit`."""
    rows = result.rows
    return fit_page_without_text(result, title_of(result.metric, result.fitted_metric)) | {
        "dir": text_direction(rows.hypotheses),
        "source_dir": text_direction(rows.sources or ()),
        "charts": _agreement_charts(result),
        "disagreements": _worst_disagreements(rows),
    }


def fit_page_without_text(result: FitResult | FitJson, title: str) -> dict[str, Any]:
    """Return the variables that need no rated text. `title` is the metric's name for readers."""
    return {
        "tone": _tone(result),
        "title": title,
        "is_rejected": result.deployed_params not in (None, result.params),
        "charts": [],
        "disagreements": [],
    }


def _tone(result: FitResult | FitJson) -> str:
    """Return "better", "worse" or "unclear", which sets the colour of the page's header.

    It is "better" if agreement with people rose significantly on the held-out rows and the verdict
    has no caveats. It is "worse" if the whole 95% interval of that gain is below 0.
    """
    if result.improved and not result.caveats:
        return "better"
    _, highest_plausible_gain = result.held_out.interval
    return "worse" if highest_plausible_gain < 0 else "unclear"


def _agreement_charts(result: FitResult) -> list[Markup]:
    """Return charts of the metric against human scores: before and after, or one if unchanged."""
    rows = result.rows
    # `pull` is the strength of regularisation, and None if the initial parameters were kept.
    if result.pull is None or rows.start == rows.fitted:
        return [charts.agreement_chart("metric, unchanged", rows.human, rows.start)]
    return [
        charts.agreement_chart("metric before fitting", rows.human, rows.start),
        charts.agreement_chart("metric after fitting", rows.human, rows.fitted),
    ]


def _worst_disagreements(rows: HeldOutRows) -> list[dict[str, Any]]:
    """Return the rows that people and the fitted metric rank most differently, the worst first.

    Ranks are compared because the two kinds of score have different scales.
    """
    human_percentiles = _percentile_ranks(rows.human)
    metric_percentiles = _percentile_ranks(rows.fitted)
    gaps = np.abs(human_percentiles - metric_percentiles)
    worst_rows = np.argsort(-gaps, kind="stable")[:_DISAGREEMENTS_SHOWN].tolist()
    return [
        {
            "source": rows.sources[row] if rows.sources else None,
            "references": rows.references[row],
            "output": rows.hypotheses[row],
            "human": rows.human[row],
            "metric": rows.fitted[row],
            "human_percentile": round(human_percentiles[row]),
            "metric_percentile": round(metric_percentiles[row]),
        }
        for row in worst_rows
    ]


def _percentile_ranks(scores: Sequence[float]) -> Floats:
    """Return each score's percentile among them all, from 0 to 100. Ties share their mean rank."""
    sorted_scores = np.sort(scores)
    lower_counts = np.searchsorted(sorted_scores, scores, side="left")
    lower_or_equal_counts = np.searchsorted(sorted_scores, scores, side="right")
    return np.asarray(50 * (lower_counts + lower_or_equal_counts) / len(sorted_scores))
