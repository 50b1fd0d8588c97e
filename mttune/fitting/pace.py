"""Fitting to logged effort: allowing for each post-editor's pace, and putting edit cost in seconds."""

from dataclasses import replace

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.fitting.result import Pace
from mttune.metrics.edit_cost import EditCost
from mttune.stats.agreement_significance import standard_scores
from mttune.support.arrays import rows_by_label

_LONGEST_BELIEVED = 0.99  # the quantile of seconds a word above which someone had probably left the desk


def at_one_pace(judgments: Judgments) -> Judgments:
    """Effort on a log scale, since a few segments take very long, and standardised for each post-editor."""
    if judgments.effort is None:
        return judgments
    rates, human = -judgments.human, np.zeros(len(judgments))
    for rows in rows_by_label(judgments.effort.editors or [""] * len(rates)).values():
        floor = 0.5 * rates[rows].mean() or 1.0  # keeps a segment with no keystrokes on the scale
        human[rows] = -standard_scores(np.log(rates[rows] + floor))
    return replace(judgments, human=human)


def paces(metric: EditCost, judgments: Judgments) -> list[Pace]:
    """For each post-editor, the line through seconds a word against cost a word, with long segments counting more."""
    if judgments.effort is None or judgments.effort.seconds is None:
        return []
    cost, words = metric.measure(judgments.corpus, judgments.hypotheses, judgments.segments)[:, :2].T
    words, found = np.maximum(words, 1), []
    for editor, rows in rows_by_label(judgments.effort.editors or [""] * len(cost)).items():
        rates, weights = judgments.effort.seconds[rows] / words[rows], np.sqrt(words[rows])
        line = np.column_stack([weights, weights * cost[rows] / words[rows]])
        reading, slope = np.linalg.lstsq(line, weights * np.minimum(rates, np.quantile(rates, _LONGEST_BELIEVED)))[0]
        found.append(Pace(editor or None, int(words[rows].sum()), float(reading), float(slope)))
    return found


def mean_seconds(found: list[Pace]) -> float:
    return max(
        float(np.average([each.seconds_per_cost for each in found], weights=[each.words for each in found])), 0.0
    )
