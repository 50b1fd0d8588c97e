"""The rows that say whether a fit helped, their figures, and the sentence that reads them."""

from dataclasses import dataclass

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.errors import InputError
from mttune.fitting.criterion import Criterion, metric_scores
from mttune.fitting.result import HeldOut, HeldOutRows
from mttune.metrics.chrf import Chrf
from mttune.stats.agreement_significance import bootstrap_gains
from mttune.support.arrays import Floats
from mttune.validation.caveats import Overlap
from mttune.validation.intervals import Difference
from mttune.validation.verdict import Finding, as_percent, too_few

_SAMPLES = 1000
_LEAST_FOR_PERCENT = 0.1  # a share of an agreement near 0 says nothing


def unseen_part(test: Judgments, training: Judgments, criterion: Criterion) -> tuple[Judgments | None, list[str]]:
    """The test rows that a verdict can rest on, if any, and the caveats about the rest."""
    if test.system_level:
        raise InputError(f"{test.corpus.origin} scores whole systems; check the fitted metric on it with correlate")
    criterion.agreement(test, criterion.units(test, fitted=True))
    if criterion.level == "system":
        what = "test rows are of systems that were also fitted on"
        overlap = Overlap.of_rows(set(training.systems or ()), test.systems or [], what)
    else:
        overlap = Overlap.of_corpora(training.corpus, test.corpus, "the fitted rows", test.segments)
    if overlap.rows is None:
        return None, overlap.caveats
    unseen = test.of_rows(overlap.rows)
    try:
        criterion.agreement(unseen, criterion.units(unseen, fitted=True))
    except InputError:
        return None, ["Too little of the test set is new, so this verdict does not use it."]
    return unseen, overlap.caveats


@dataclass(frozen=True)
class Evidence:
    change: Difference
    figures: HeldOut
    rows: HeldOutRows


def held_out_evidence(
    judgments: Judgments, criterion: Criterion, before: Floats, after: Floats, seed: int, *, cross_validated: bool
) -> Evidence:
    corpus, units = judgments.corpus, criterion.units(judgments, fitted=True)
    agreement = criterion.agreement(judgments, units)
    start, fitted = agreement(before), agreement(after)
    if np.isnan([start, fitted]).any():
        raise InputError(f"{corpus.origin}: the metric's scores do not vary, so there is no held-out {criterion}")
    fitted = fitted if round(fitted - start, 12) else start
    draws = bootstrap_gains(agreement, before, [after], _SAMPLES, seed)[:, 0]
    change = Difference.of_draws((start, fitted), draws, 1.0, units, before != after, cross_validated=cross_validated)
    chrf = agreement(metric_scores(Chrf(), judgments)) if corpus.has_references else np.nan
    method = "cross-validation" if cross_validated else "test set"
    return Evidence(
        change,
        HeldOut(
            method,
            len(judgments),
            start,
            fitted,
            change.interval,
            None if np.isnan(chrf) else chrf,
            units.kind,
            units.count,
        ),
        HeldOutRows(
            judgments.hypotheses,
            judgments.by_row(corpus.references),
            None if corpus.sources is None else judgments.by_row(corpus.sources),
            judgments.human.tolist(),
            before.tolist(),
            after.tolist(),
        ),
    )


def verdict(finding: Finding, evidence: Evidence, statistic: str, why_not_searched: str | None) -> str:
    change, held_out = evidence.change, evidence.figures
    beside = "" if held_out.chrf is None else f"; chrF has {held_out.chrf:.3f}"
    if why_not_searched or finding in (Finding.KEPT_START, Finding.TOO_LITTLE_TEXT):
        reason = "cross-validation found no setting that clearly beats the start"
        if finding is Finding.TOO_LITTLE_TEXT:
            reason = f"there is too little held-out text to tell ({held_out.rows} rows)"
        return (
            f"No gain: {why_not_searched or reason}, so the result is the start"
            f" (held-out {statistic} {change.before:.3f}{beside})."
        )
    lead = {"better": "Better", "worse": "Worse than the start", "unclear": "No clear gain"}[change.outcome]
    if finding is Finding.TOO_FEW_UNITS:
        lead += f", since {too_few(change)}"
    size = ""
    if change.before >= _LEAST_FOR_PERCENT and change.delta:
        size = f", {as_percent(100 * change.delta / change.before)} {'higher' if change.delta > 0 else 'lower'}"
    low, high = change.interval
    return (
        f"{lead}: held-out {statistic} went from {change.before:.3f} to {change.after:.3f}{size}"
        f" ({held_out.method}, {change.units}; 95% interval of the change {low:+.3f} to {high:+.3f}{beside})."
        + " So the result is the start."
        * (not finding.improved)
    )
