"""The rows that say whether a fit helped, their figures, and the sentence that reads them."""

from dataclasses import dataclass, replace

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.errors import InputError
from mttune.fitting.criterion import (
    Criterion,
    length_scores,
    metric_scores,
    within_segments,
    without_length,
)
from mttune.fitting.result import HeldOut, HeldOutRows
from mttune.metrics.chrf import Chrf
from mttune.stats.agreement import Agreement, bootstrap_gains
from mttune.support.arrays import Floats
from mttune.validation.intervals import Difference
from mttune.validation.overlap import Overlap
from mttune.validation.verdict import Finding, too_few

_SAMPLES = 1000
_SHARE_THAT_MUST_REMAIN = 0.5


def unseen_part(
    test: Judgments, training: Judgments, criterion: Criterion
) -> tuple[Judgments | None, list[str]]:
    """The test rows that a verdict can rest on, if any, and the caveats about the rest."""
    if test.system_level:
        raise InputError(
            f"{test.corpus.origin} scores whole systems; check the fitted metric on it with correlate"
        )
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
    without_length: Difference | None
    within_segments: Difference | None

    @property
    def is_only_length(self) -> bool:
        """Whether a gain is no longer there, or no longer clear, once length is accounted for."""
        rest = self.without_length
        if rest is None or self.change.delta <= 0:
            return False
        is_slight = (
            rest.outcome != "better" and rest.delta < _SHARE_THAT_MUST_REMAIN * self.change.delta
        )
        return rest.delta <= 0 or is_slight

    @property
    def is_worse_within_segments(self) -> bool:
        """Whether a pooled gain comes with a loss among the translations of one segment."""
        within = self.within_segments
        return within is not None and within.delta < 0 < self.change.delta

    def caveats(self, is_deployed: bool) -> list[str]:
        caveats = []
        if self.figures.length is not None and self.figures.length > self.figures.fitted:
            caveats.append(f"Length alone agrees better ({self.figures.length:.3f}).")
        within = self.within_segments
        if is_deployed and within is not None and within.outcome != "better":
            figures = f"{within.before:.3f} to {within.after:.3f}"
            caveats.append(
                f"Among translations of one segment, there is no clear gain ({figures})."
            )
        return caveats


def held_out_evidence(
    judgments: Judgments,
    criterion: Criterion,
    before: Floats,
    after: Floats,
    seed: int,
    *,
    cross_validated: bool,
) -> Evidence:
    corpus, units = judgments.corpus, criterion.units(judgments, fitted=True)
    agreement = criterion.agreement(judgments, units)
    if np.isnan([agreement(before), agreement(after)]).any():
        raise InputError(
            f"{corpus.origin}: the metric's scores do not vary, so there is no held-out {criterion}"
        )

    def difference(measure: Agreement, old: Floats, new: Floats) -> Difference:
        start, fitted = np.nan_to_num([measure(old), measure(new)]).tolist()
        scores = (start, fitted if round(fitted - start, 12) else start)
        draws = bootstrap_gains(measure, old, [new], _SAMPLES, seed)
        return Difference.of_draws(
            scores, draws[:, 0], 1.0, units, before != after, cross_validated=cross_validated
        )

    change, lengths, rest = (
        difference(agreement, before, after),
        length_scores(judgments, criterion, agreement),
        None,
    )
    if lengths is not None and criterion.level == "segment" and criterion.group_by != "segment":
        human, old, new = (
            without_length(each, np.abs(lengths)) for each in (judgments.human, before, after)
        )
        # Residuals have no ties, so a statistic that rewards ties would not mean the same.
        statistic = "kendall" if criterion.statistic == "accuracy" else criterion.statistic
        rest = difference(replace(agreement, human=human, statistic=statistic), old, new)
    by_segment = within_segments(judgments, criterion, units)
    within = difference(by_segment, before, after) if by_segment else None
    chrf = metric_scores(Chrf(), judgments) if corpus.has_references else None
    method = "cross-validation" if cross_validated else "test set"
    return Evidence(
        change,
        HeldOut(
            method,
            len(judgments),
            change.before,
            change.after,
            change.interval,
            _measured(agreement, chrf),
            units.kind,
            units.count,
            _measured(agreement, lengths),
            (rest.before, rest.after) if rest else None,
            (within.before, within.after) if within else None,
            _measured(by_segment, chrf),
        ),
        HeldOutRows(
            judgments.hypotheses,
            judgments.by_row(corpus.references),
            None if corpus.sources is None else judgments.by_row(corpus.sources),
            judgments.human.tolist(),
            before.tolist(),
            after.tolist(),
        ),
        rest,
        within,
    )


def _measured(agreement: Agreement | None, scores: Floats | None) -> float | None:
    value = np.nan if agreement is None or scores is None else agreement(scores)
    return None if np.isnan(value) else value


def verdict(
    finding: Finding, evidence: Evidence, statistic: str, why_not_searched: str | None
) -> str:
    """Return the sentences that say whether the fit helped, and what its result is."""
    change = evidence.change
    held_out = evidence.figures
    beside = "" if held_out.chrf is None else f"; chrF has {held_out.chrf:.3f}"
    if why_not_searched or finding in (Finding.KEPT_START, Finding.TOO_LITTLE_TEXT):
        reason = "cross-validation found no setting that clearly beats the start and does as well on spoiled text"
        if finding is Finding.TOO_LITTLE_TEXT:
            reason = f"there is too little held-out text to tell ({held_out.rows} rows)"
        return (
            f"No gain: {why_not_searched or reason}, so the result is the start"
            f" (held-out {statistic} {change.before:.3f}{beside})."
        )

    went = f"held-out {statistic} went from {change.before:.3f} to {change.after:.3f}"
    if change.outcome == "better" and not finding.improved:
        rest = evidence.without_length
        within = evidence.within_segments
        if rest is not None and evidence.is_only_length:
            return (
                f"No gain but for length: {went}, but only from {rest.before:.3f} to {rest.after:.3f} once length"
                " is accounted for. So the result is the start."
            )
        if within is not None:
            return (
                f"No gain within segments: {went}, but it fell from {within.before:.3f} to {within.after:.3f} among"
                " translations of one segment, which is all that a tuner compares. So the result is the start;"
                " --group-by says which of the two you want."
            )

    lead = {"better": "Better", "worse": "Worse than the start", "unclear": "No clear gain"}[
        change.outcome
    ]
    if finding is Finding.TOO_FEW_UNITS:
        lead += f", since {too_few(change)}"
    low, high = change.interval
    interval = f"95% interval of the change {low:+.3f} to {high:+.3f}"
    text = f"{lead}: {went} ({held_out.method}, {change.units}; {interval}{beside})."
    if not finding.improved:
        text += " So the result is the start."
    return text
