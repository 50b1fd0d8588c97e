"""Refuses judgments whose scores seem to run the wrong way, such as counts of errors."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from mttune.corpus.judgments.reading import JudgmentKeywords, Judgments
from mttune.errors import InputError
from mttune.fitting.criterion import Criterion, has_rival_outputs, metric_scores
from mttune.metrics.chrf import Chrf
from mttune.stats.agreement import Agreement, bootstrap_agreement
from mttune.support.arrays import Floats
from mttune.validation.units import FEWEST_UNITS

# A correlation shows the direction only if it is this large, and this many standard errors from 0.
_LEAST_CORRELATION = 0.1
_LEAST_ERRORS = 2.5
_SAMPLES = 200  # bootstrap draws for that error


def check_direction(
    judgments: Judgments, level: str, scores: Mapping[str, Floats], reading: JudgmentKeywords
) -> None:
    """Raise an InputError if better translations clearly have worse scores, and the user has not stated the direction.

    `scores` holds the user's metrics by name, with higher as better. One of those may be weak, or itself
    reversed, so they are asked only where chrF cannot tell.
    """
    if reading.get("lower_is_better") or reading.get("higher_is_better"):
        return
    groups = [scores]
    if judgments.corpus.has_references:
        groups.insert(0, {"chrF": metric_scores(Chrf(), judgments)})
    agreements = _rank_correlations(judgments, level)
    for group in groups:
        for agreement in agreements:
            clear = _clear_correlations(agreement, group)
            if not clear:
                continue
            name = max(clear, key=clear.__getitem__)
            if clear[name] > 0:
                return
            raise InputError(
                f"{judgments.corpus.origin}: the scores seem to run the wrong way: {name} prefers the translations"
                f" that they are taken to rate worse (Spearman {clear[name]:.2f}). Say which way they run, with"
                " --lower-is-better (as for counts of errors) or --higher-is-better; in Python and in [fit] options,"
                " set lower_is_better or higher_is_better"
            )


def _rank_correlations(judgments: Judgments, level: str) -> list[Agreement]:
    """Return the comparisons that can show the direction. One within segments comes first, as length cannot bend it."""
    criteria = []
    if judgments.system_level:
        criteria.append(Criterion("spearman", "system", "none"))
    else:
        if judgments.rankings is not None or has_rival_outputs(judgments):
            criteria.append(Criterion("spearman", "segment", "segment"))
        if judgments.rankings is None:
            criteria.append(Criterion("spearman", "segment", "none"))
    units = Criterion("spearman", level, "none").units(judgments, fitted=True)
    if units.count < FEWEST_UNITS and not judgments.system_level:
        units = Criterion("spearman", "segment", "none").ample_units(judgments)
    if units.count < FEWEST_UNITS:
        return []
    agreements = []
    for criterion in criteria:
        with suppress(InputError):  # the scores do not vary in this grouping
            agreements.append(criterion.agreement(judgments, units))
    return agreements


def _clear_correlations(agreement: Agreement, scores: Mapping[str, Floats]) -> dict[str, float]:
    """Return the correlations that are clearly not 0, by the metric's name."""
    clear = {}
    for name, own in scores.items():
        correlation = agreement(own)
        if np.isnan(correlation) or abs(correlation) < _LEAST_CORRELATION:
            continue
        draws = bootstrap_agreement(agreement, [own], _SAMPLES, seed=0)
        if abs(correlation) > _LEAST_ERRORS * np.nanstd(draws):
            clear[name] = correlation
    return clear
