"""The figures that say whether a fit helped, and the sentence that reads them."""

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.errors import InputError
from mttune.fitting.criterion import Criterion, metric_scores
from mttune.fitting.result import HeldOut, HeldOutRows
from mttune.metrics.chrf import Chrf
from mttune.stats.agreement_significance import bootstrap_gains
from mttune.stats.significance import percentile_interval
from mttune.support.arrays import Floats

_SAMPLES = 1000


def held_out_figures(
    method: str, judgments: Judgments, criterion: Criterion, before: Floats, after: Floats, seed: int
) -> tuple[HeldOut, HeldOutRows]:
    corpus, agreement = judgments.corpus, criterion.agreement(judgments)
    start, fitted = agreement(before), agreement(after)
    if np.isnan([start, fitted]).any():
        raise InputError(f"{corpus.origin}: the metric's scores do not vary, so there is no held-out {criterion}")
    chrf = agreement(metric_scores(Chrf(), judgments)) if corpus.has_references else np.nan
    interval = percentile_interval(bootstrap_gains(agreement, before, [after], _SAMPLES, seed))
    return (
        HeldOut(method, len(judgments), start, fitted, interval, None if np.isnan(chrf) else chrf),
        HeldOutRows(
            judgments.hypotheses,
            judgments.by_row(corpus.references),
            None if corpus.sources is None else judgments.by_row(corpus.sources),
            judgments.human.tolist(),
            before.tolist(),
            after.tolist(),
        ),
    )


def verdict(held_out: HeldOut, statistic: str, kept_start: bool) -> str:
    beside = "" if held_out.chrf is None else f"; chrF has {held_out.chrf:.3f}"
    if kept_start:
        return (
            "No gain: cross-validation found no setting that clearly beats the start, so the result is the start"
            f" (held-out {statistic} {held_out.start:.3f}{beside})."
        )
    low, high = held_out.interval
    finding = "Better" if low > 0 else "Worse than the start" if high < 0 else "No clear gain"
    return (
        f"{finding}: held-out {statistic} went from {held_out.start:.3f} to {held_out.fitted:.3f}"
        f" ({held_out.method}, 95% interval of the change {low:+.3f} to {high:+.3f}{beside})."
    )
