"""Detects human scores that run the wrong way, such as error counts read as higher-is-better.

The check is whether a metric's Spearman correlation with them is significantly negative.

A row of the judgments is one rated translation, and `scores` have an entry for each row. An
`Agreement` holds the human scores, and is called with a metric's scores to get their correlation.
`judgments.system_level` means that people scored only whole systems, and `judgments.rankings` is
set if the scores are ranks among a few translations.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from mttune.corpus.judgments.reading import JudgmentKeywords, Judgments
from mttune.errors import InputError
from mttune.fitting.criterion import Criterion, can_compare_within_segments, metric_scores
from mttune.metrics.chrf import Chrf
from mttune.stats.agreement import Agreement, bootstrap_agreement
from mttune.support.arrays import Floats
from mttune.validation.units import MIN_UNITS

# A correlation shows the direction only if it is this large, and this many standard errors from 0.
_MIN_CORRELATION = 0.1
_MIN_STANDARD_ERRORS = 2.5
_BOOTSTRAP_SAMPLES = 200  # for that standard error

_BETWEEN_SYSTEMS = Criterion("spearman", level="system", group_by="none")
_WITHIN_SEGMENTS = Criterion("spearman", level="segment", group_by="segment")
_POOLED = Criterion("spearman", level="segment", group_by="none")


def check_score_direction(
    judgments: Judgments, level: str, scores: Mapping[str, Floats], reading: JudgmentKeywords
) -> None:
    """Raise InputError if better translations clearly have worse human scores.

    Nothing is checked if the user stated the direction in `reading`, their options for reading the
    judgments. `level` is what they correlate: "segment", "document" or "system". `scores` holds the
    scores of the user's metrics by name, with higher as better. Those metrics may be weak, or
    themselves reversed, so they are used only if chrF shows no clear direction.
    """
    if reading.get("lower_is_better") or reading.get("higher_is_better"):
        return
    score_sets = [scores]
    if judgments.corpus.has_references:
        score_sets.insert(0, {"chrF": metric_scores(Chrf(), judgments)})
    agreements = _spearman_agreements(judgments, level)

    # The first comparison with any clear correlation decides.
    for scores_by_metric in score_sets:
        for agreement in agreements:
            correlations = _clear_correlations(agreement, scores_by_metric)
            if not correlations:
                continue
            name = max(correlations, key=correlations.__getitem__)
            if correlations[name] > 0:
                return
            raise InputError(
                f"{judgments.corpus.origin}: the scores seem to run the wrong way: {name} prefers"
                " the translations with the worse human scores"
                f" (Spearman {correlations[name]:.2f}). Say which way they run, with"
                " --lower-is-better (as for counts of errors) or --higher-is-better;"
                " in Python and in [fit] options, set lower_is_better or higher_is_better"
            )


def _spearman_agreements(judgments: Judgments, level: str) -> list[Agreement]:
    """Return the ways of measuring Spearman's correlation that suit these judgments.

    The correlation within segments comes first, since the segments' lengths cannot confound it.
    The list is empty if there are too few units, such as documents, for a bootstrap.
    """
    criteria = []
    if judgments.system_level:
        criteria.append(_BETWEEN_SYSTEMS)
    else:
        are_rankings = judgments.rankings is not None
        if are_rankings or can_compare_within_segments(judgments):
            criteria.append(_WITHIN_SEGMENTS)
        if not are_rankings:
            criteria.append(_POOLED)

    # What to resample: at system level the systems, and otherwise documents or blocks of segments.
    units = Criterion("spearman", level, group_by="none").units(judgments, for_fitting=True)
    if units.count < MIN_UNITS and not judgments.system_level:
        units = _POOLED.units_or_blocks(judgments)
    if units.count < MIN_UNITS:
        return []

    agreements = []
    for criterion in criteria:
        with suppress(InputError):  # the human scores do not vary in this grouping
            agreements.append(criterion.agreement(judgments, units))
    return agreements


def _clear_correlations(
    agreement: Agreement, scores_by_metric: Mapping[str, Floats]
) -> dict[str, float]:
    """Return, by the metric's name, the correlations that are large and significantly not 0."""
    correlations = {}
    for name, scores in scores_by_metric.items():
        correlation = agreement(scores)
        if np.isnan(correlation) or abs(correlation) < _MIN_CORRELATION:
            continue
        draws = bootstrap_agreement(agreement, [scores], _BOOTSTRAP_SAMPLES, seed=0)
        if abs(correlation) > _MIN_STANDARD_ERRORS * np.nanstd(draws):
            correlations[name] = correlation
    return correlations
