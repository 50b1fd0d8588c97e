"""Fitting to logged post-editing effort, which is time or keystrokes, in place of human scores.

Post-editors work at different speeds, so effort is standardised for each before a fit. With logged
time, each also gets a *pace*: the seconds to read a word, and the seconds for one unit of edit
cost. A row of the judgments is one post-edited translation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mttune.corpus.judgments.reading import (
    Judgments,
)
from mttune.fitting.result import Pace
from mttune.fitting.space import to_four_digits
from mttune.metrics.base import Metric
from mttune.metrics.edit_cost import EditCost
from mttune.stats.agreement import z_scores
from mttune.support.arrays import Floats, rows_by_label

# Seconds a word are capped at this quantile. Above it, the post-editor had probably taken a break.
_MAX_TIME_QUANTILE = 0.99
# This share of the mean effort is added before taking logarithms, since an effort can be 0.
_EFFORT_OFFSET_SHARE = 0.5


def standardise_effort(judgments: Judgments) -> Judgments:
    """If the judgments are logged effort, replace them by z-scores of log effort for each editor.

    The logarithm is taken because a few segments take very long. Other judgments are unchanged.
    """
    if judgments.effort is None:
        return judgments
    efforts = -judgments.human  # `human` is time or keystrokes a word, negated so higher is better
    editors = judgments.effort.editors or [""] * len(judgments)
    human = np.zeros(len(judgments))
    for rows in rows_by_label(editors).values():
        offset = _EFFORT_OFFSET_SHARE * efforts[rows].mean()
        if offset == 0:  # every effort is 0, so any positive offset gives the same z-scores
            offset = 1.0
        human[rows] = -z_scores(np.log(efforts[rows] + offset))
    return replace(judgments, human=human)


def calibrate_seconds(metric: Metric, judgments: Judgments) -> tuple[Metric, list[Pace]]:
    """Return edit cost with its `seconds` set from logged time, and each post-editor's pace.

    `seconds` is the time that one unit of cost takes. For any other metric, or without logged time,
    return the metric unchanged and no paces.
    """
    effort = judgments.effort
    if not isinstance(metric, EditCost) or effort is None or effort.seconds is None:
        return metric, []
    statistics = metric.measure(judgments.corpus, judgments.hypotheses, judgments.segments)
    editor_paces = estimate_paces(statistics, effort.seconds, effort.editors)
    seconds = to_four_digits(mean_seconds_per_cost(editor_paces))
    return metric.with_values({"seconds": seconds}), editor_paces


def estimate_paces(
    statistics: Floats, seconds: Floats, editors: Sequence[str] | None
) -> list[Pace]:
    """Return each post-editor's pace, from a regression of seconds a word on edit cost a word.

    Each argument has an entry for each segment. `statistics` are edit cost's, whose first two
    columns are the cost and the reference's length in words. Segments are weighted by length.
    Without `editors`, there is one pace for all the segments.
    """
    costs = statistics[:, 0]
    words = np.maximum(statistics[:, 1], 1)
    editor_paces = []
    for editor, rows in rows_by_label(editors or [""] * len(costs)).items():
        seconds_per_word = seconds[rows] / words[rows]
        cap = np.quantile(seconds_per_word, _MAX_TIME_QUANTILE)

        # Weighted least squares: both sides are multiplied by the root of the weight.
        root_weights = np.sqrt(words[rows])
        predictors = np.column_stack([root_weights, root_weights * costs[rows] / words[rows]])
        targets = root_weights * np.minimum(seconds_per_word, cap)
        intercept, slope = np.linalg.lstsq(predictors, targets)[0]
        editor_paces.append(
            Pace(
                editor=editor or None,
                words=int(words[rows].sum()),
                reading_seconds=float(intercept),
                seconds_per_cost=float(slope),
            )
        )
    return editor_paces


def mean_seconds_per_cost(editor_paces: list[Pace]) -> float:
    """Return the editors' mean seconds for a unit of edit cost, weighted by words; at least 0."""
    slopes = [pace.seconds_per_cost for pace in editor_paces]
    words = [pace.words for pace in editor_paces]
    return max(float(np.average(slopes, weights=words)), 0.0)
