"""Compares a fitted metric with its initial parameters on held-out rows, and words the verdict.

A row is one rated translation. The held-out rows are those of a test set, or else the training rows
with their out-of-fold scores. Agreement is a statistic such as Pearson's correlation with the human
scores. A gain in it can be spurious, so it is also measured with length controlled for, and among
the translations of each segment.

The criterion names that statistic, and its level and grouping. A unit is what the bootstrap
resamples, such as a document. A `Difference` has the agreement `before` and `after`, the change
`delta`, and an `outcome`: significantly "better" or "worse", or "unclear". A `Finding` classifies
the whole fit, and `finding.improved` says that the fitted parameters are deployed, which means
kept in place of the initial ones. A caveat is a sentence of warning that follows the verdict.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.errors import InputError
from mttune.fitting.criterion import (
    Criterion,
    agreement_within_segments,
    length_scores,
    metric_scores,
    residuals_after_length,
)
from mttune.fitting.result import HeldOut, HeldOutRows
from mttune.metrics.chrf import Chrf
from mttune.stats.agreement import Agreement, bootstrap_gains
from mttune.support.arrays import Bools, Floats
from mttune.validation.intervals import Difference
from mttune.validation.overlap import Overlap
from mttune.validation.units import Units
from mttune.validation.verdict import Finding, too_few_changed_clause

_BOOTSTRAP_SAMPLES = 1000
# The share of a gain that must remain with length controlled for, unless the rest is significant.
_MIN_SHARE_BEYOND_LENGTH = 0.5

# How the verdict opens, by the outcome of the significance test.
_OPENINGS = {"better": "Better", "worse": "Worse than the start", "unclear": "No clear gain"}


def unseen_test_rows(
    test: Judgments, training: Judgments, criterion: Criterion
) -> tuple[Judgments | None, list[str]]:
    """Return the test rows that are not also in the training set, and caveats about the others.

    The rows are None if too few are left. Raise InputError if even the whole test set is unusable.
    """
    if test.system_level:
        raise InputError(
            f"{test.corpus.origin} scores whole systems;"
            " check the fitted metric on it with correlate"
        )
    _check_can_measure(test, criterion)

    if criterion.level == "system":
        description = "test rows are of systems that were also fitted on"
        overlap = Overlap.of_rows(set(training.systems or ()), test.systems or [], description)
    else:
        overlap = Overlap.of_corpora(training.corpus, test.corpus, "the fitted rows", test.segments)
    if overlap.rows is None:  # `rows` are the test rows that were not seen in training
        return None, overlap.caveats

    unseen = test.select_rows(overlap.rows)
    try:
        _check_can_measure(unseen, criterion)
    except InputError:
        return None, ["Too little of the test set is new, so this verdict does not use it."]
    return unseen, overlap.caveats


def _check_can_measure(judgments: Judgments, criterion: Criterion) -> None:
    """Raise InputError if the judgments are too few or too uniform to measure agreement on."""
    # Building the agreement makes those checks.
    criterion.agreement(judgments, criterion.units(judgments, for_fitting=True))


@dataclass(frozen=True)
class HeldOutComparison:
    """The change in held-out agreement from the initial parameters to the fitted ones."""

    change: Difference  # in the statistic that was maximised
    figures: HeldOut  # for the result
    rows: HeldOutRows  # for the report
    without_length: Difference | None  # with length controlled for; None where that does not apply
    within_segments: Difference | None  # among each segment's translations; likewise

    @property
    def is_gain_from_length(self) -> bool:
        """Whether there is a gain, but it is gone, or small and unclear, with length controlled."""
        remaining = self.without_length
        if remaining is None or self.change.delta <= 0:
            return False
        if remaining.delta <= 0:
            return True
        is_small = remaining.delta < _MIN_SHARE_BEYOND_LENGTH * self.change.delta
        return is_small and remaining.outcome != "better"

    @property
    def is_worse_within_segments(self) -> bool:
        """Whether a gain over all rows comes with a loss among the translations of one segment."""
        within = self.within_segments
        return within is not None and within.delta < 0 < self.change.delta

    def caveats(self, is_deployed: bool) -> list[str]:
        """Return a caveat for each of two weaknesses that the fit has.

        One is that length alone agrees better. The other is that a deployed fit has no significant
        gain among the translations of one segment.
        """
        caveats = []
        if self.figures.length is not None and self.figures.length > self.figures.fitted:
            caveats.append(f"Length alone agrees better ({self.figures.length:.3f}).")
        within = self.within_segments
        if is_deployed and within is not None and within.outcome != "better":
            scores = f"{within.before:.3f} to {within.after:.3f}"
            caveats.append(f"Among translations of one segment, there is no clear gain ({scores}).")
        return caveats


def compare_on_held_out(
    judgments: Judgments,
    criterion: Criterion,
    before: Floats,
    after: Floats,
    seed: int,
    *,
    cross_validated: bool,
) -> HeldOutComparison:
    """Compare the agreement of the rows' initial scores, `before`, with the fitted ones, `after`.

    `cross_validated` says that `after` are out-of-fold scores, which widens the intervals. Raise
    InputError if the agreement of either is undefined.
    """
    corpus = judgments.corpus
    units = criterion.units(judgments, for_fitting=True)
    agreement = criterion.agreement(judgments, units)
    if np.isnan([agreement(before), agreement(after)]).any():
        raise InputError(
            f"{corpus.origin}: the metric's scores do not vary, so there is no held-out {criterion}"
        )

    change_in = partial(
        _change_in_agreement,
        units=units,
        changed=before != after,
        seed=seed,
        cross_validated=cross_validated,
    )
    change = change_in(agreement, before, after)

    # The same change with length regressed out of both sides, as in a partial correlation.
    # These lengths are word counts, negated if people prefer shorter rows.
    signed_lengths = length_scores(judgments, criterion, agreement)
    without_length = None
    compares_segments = criterion.level == "segment" and criterion.group_by != "segment"
    if signed_lengths is not None and compares_segments:
        residuals = partial(residuals_after_length, lengths=np.abs(signed_lengths))
        # Residuals have no ties, so a statistic that rewards ties would not mean the same.
        statistic = "kendall" if criterion.statistic == "accuracy" else criterion.statistic
        on_residuals = replace(agreement, human=residuals(judgments.human), statistic=statistic)
        without_length = change_in(on_residuals, residuals(before), residuals(after))

    # The same change among the translations of each segment.
    by_segment = agreement_within_segments(judgments, criterion, units)
    within = None if by_segment is None else change_in(by_segment, before, after)

    chrf_scores = metric_scores(Chrf(), judgments) if corpus.has_references else None
    figures = HeldOut(
        method="cross-validation" if cross_validated else "test set",
        rows=len(judgments),
        start=change.before,
        fitted=change.after,
        interval=change.interval,
        chrf=_agreement_or_none(agreement, chrf_scores),
        unit=units.kind,
        units=units.count,
        length=_agreement_or_none(agreement, signed_lengths),
        without_length=_before_and_after(without_length),
        within_segments=_before_and_after(within),
        chrf_within_segments=_agreement_or_none(by_segment, chrf_scores),
    )
    rows = HeldOutRows(
        hypotheses=judgments.hypotheses,
        references=judgments.by_row(corpus.references),
        sources=None if corpus.sources is None else judgments.by_row(corpus.sources),
        human=judgments.human.tolist(),
        start=before.tolist(),
        fitted=after.tolist(),
    )
    return HeldOutComparison(change, figures, rows, without_length, within)


def _change_in_agreement(
    agreement: Agreement,
    before: Floats,
    after: Floats,
    *,
    units: Units,
    changed: Bools,
    seed: int,
    cross_validated: bool,
) -> Difference:
    """Return the change in agreement between two sets of row scores, with a bootstrap interval.

    `changed` marks the rows whose score the fit changed. An undefined agreement counts as 0.
    """
    initial, fitted = np.nan_to_num([agreement(before), agreement(after)]).tolist()
    if round(fitted - initial, 12) == 0:  # a rounding error is no change
        fitted = initial
    draws = bootstrap_gains(agreement, before, [after], _BOOTSTRAP_SAMPLES, seed)
    return Difference.of_draws(
        scores=(initial, fitted),
        draws=draws[:, 0],
        sign=1.0,  # higher is better
        units=units,
        changed=changed,
        cross_validated=cross_validated,
    )


def _agreement_or_none(agreement: Agreement | None, scores: Floats | None) -> float | None:
    """Return the agreement of some row scores, or None if either is missing or it is undefined."""
    if agreement is None or scores is None:
        return None
    value = agreement(scores)
    return None if np.isnan(value) else value


def _before_and_after(change: Difference | None) -> tuple[float, float] | None:
    return None if change is None else (change.before, change.after)


def verdict_text(
    finding: Finding, comparison: HeldOutComparison, statistic: str, why_not_searched: str | None
) -> str:
    """Return the sentences that say whether the fit helped, and which parameters are deployed.

    `why_not_searched` is a clause that gives the reason if no search was run, and otherwise None.
    """
    change = comparison.change
    held_out = comparison.figures
    chrf_clause = "" if held_out.chrf is None else f"; chrF has {held_out.chrf:.3f}"

    reason = why_not_searched or _why_no_gain(finding, held_out)
    if reason:
        return (
            f"No gain: {reason}, so the initial parameters are kept"
            f" (held-out {statistic} {change.before:.3f}{chrf_clause})."
        )

    went = f"held-out {statistic} went from {change.before:.3f} to {change.after:.3f}"
    is_rejected_gain = change.outcome == "better" and not finding.improved
    if is_rejected_gain:
        remaining = comparison.without_length
        within = comparison.within_segments
        if remaining is not None and comparison.is_gain_from_length:
            return (
                f"No gain but for length: {went}, but only from {remaining.before:.3f} to"
                f" {remaining.after:.3f} once length is accounted for."
                " So the initial parameters are kept."
            )
        if within is not None:
            return (
                f"No gain within segments: {went}, but it fell from {within.before:.3f} to"
                f" {within.after:.3f} among translations of one segment, which is all that a tuner"
                " compares. So the initial parameters are kept;"
                " use --group-by to say which of the two to fit."
            )

    opening = _OPENINGS[change.outcome]
    if finding is Finding.TOO_FEW_UNITS:
        opening += f", since {too_few_changed_clause(change)}"
    low, high = change.interval
    interval = f"95% interval of the change {low:+.3f} to {high:+.3f}"
    text = f"{opening}: {went} ({held_out.method}, {change.units}; {interval}{chrf_clause})."
    if not finding.improved:
        text += " So the initial parameters are kept."
    return text


def _why_no_gain(finding: Finding, held_out: HeldOut) -> str | None:
    """Return a clause that says why there is no change to report, or None if there is one."""
    if finding is Finding.TOO_LITTLE_TEXT:
        return f"there is too little held-out text to tell ({held_out.rows} rows)"
    if finding is Finding.KEPT_BASELINE:
        return (
            "cross-validation found no setting that clearly beats the initial parameters"
            " and does as well on perturbed text"
        )
    return None
