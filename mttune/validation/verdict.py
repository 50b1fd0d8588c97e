"""Classifies a held-out difference from the baseline, and words it for the verdict.

The verdict is the sentence or two that tells the user whether tuning, adapting or fitting helped.
A unit is what the bootstrap resamples: a document, a block of neighbouring segments, or a system.

The baseline is the system or metric before the search. A `Difference` has the scores `before` and
`after`, their change `delta` with its interval, and a `sign`, which is -1 where lower is better.
Its `too_few` says that too few units changed for any difference to be significant.
"""

from collections.abc import Sequence
from enum import Enum, auto

from mttune.metrics.base import Metric
from mttune.validation.intervals import Difference
from mttune.validation.units import MIN_SEGMENTS, MIN_UNITS, Units


class Finding(Enum):
    """What the held-out text shows about the result of a search."""

    KEPT_BASELINE = auto()  # the search itself found no clear gain, and kept the baseline
    TOO_LITTLE_TEXT = auto()  # there are too few held-out segments to judge by
    HELPED = auto()  # significantly better
    MAY_HAVE_HELPED = auto()  # better, but not significantly
    TOO_FEW_UNITS = auto()  # better, but too few units changed to estimate the noise
    ONLY_ON_REPEATS = auto()  # significantly better, but not on the segments that were new
    VIOLATES_CONSTRAINT = auto()  # better on the tuned metric, but it violates a constraint
    DID_NOT_HELP = auto()  # no better

    @property
    def improved(self) -> bool:
        """Whether the search's result should replace the baseline."""
        return self in (
            Finding.HELPED,
            Finding.MAY_HAVE_HELPED,
            Finding.TOO_FEW_UNITS,
            Finding.ONLY_ON_REPEATS,
        )


def judge(moved: bool, held_out: Difference | None) -> Finding:
    """Classify the change in the held-out score, which is None if no text was held out.

    `moved` says whether the search's result differs from the baseline. It is for the caller to
    check for `VIOLATES_CONSTRAINT` and `ONLY_ON_REPEATS`.
    """
    if held_out is None:
        return Finding.TOO_LITTLE_TEXT
    row_count = len(held_out.units.numbers)
    if row_count < MIN_SEGMENTS:
        return Finding.TOO_LITTLE_TEXT
    if not moved:
        return Finding.KEPT_BASELINE
    gain = held_out.sign * held_out.delta
    if gain <= 0:
        return Finding.DID_NOT_HELP
    if held_out.outcome == "better":  # the interval excludes 0
        return Finding.HELPED
    if held_out.too_few:
        return Finding.TOO_FEW_UNITS
    return Finding.MAY_HAVE_HELPED


def percent_change(metric: Metric, before: float, after: float) -> float | None:
    """Return the change in score as a percentage of `before`, or None if that is meaningless."""
    # A metric whose `quantity` is None, such as a blend of z-scores, has no true zero.
    if metric.quantity is None or before <= 0 or after < 0:
        return None
    return 100 * (after - before) / before


def size_of_change(metric: Metric, before: float, after: float) -> str:
    """Return a phrase such as "31% less editing", "2.4% higher" or "+0.12 standard deviations"."""
    percent = percent_change(metric, before, after)
    if percent is None:
        return f"{after - before:+.3g} {metric.score_unit}"
    if percent == 0:
        return "no change"
    if metric.quantity:  # what the score is an amount of, such as "editing"
        direction = "more" if percent > 0 else "less"
        return f"{format_percent(percent)} {direction} {metric.quantity}"
    direction = "higher" if percent > 0 else "lower"
    return f"{format_percent(percent)} {direction}"


def format_percent(percent: float) -> str:
    """Return the size of a percentage without its sign, such as "31%" or "2.4%"."""
    size = abs(percent)
    if size >= 10:
        return f"{size:,.0f}%"
    if size >= 0.001:
        return f"{size:.2g}%"
    return "under 0.001%"


def describe_change(label: str, metric: Metric, change: Difference, where: str) -> str:
    """Return the end of a verdict: the size of a change, and a sentence with scores and interval.

    `label` names the metric. `where` opens the sentence, as in "On the test set".
    """
    size = size_of_change(metric, change.before, change.after)
    if size.endswith(("higher", "lower")):
        size += f" {label}"
    # This is None unless the metric can convert its score to editing time.
    hours = metric.hours(abs(change.delta))
    if hours:
        size += f", which is about {hours:.2g} hours for 10,000 words"

    low, high = change.interval
    scores = f"from {change.before:.4g} to {change.after:.4g} {metric.score_unit}"
    details = f"change {change.delta:+.3g}, 95% interval {low:+.3g} to {high:+.3g}"
    return f"{size}. {where} ({change.units}), {label} went {scores} ({details})."


def too_few_changed_clause(change: Difference) -> str:
    """Return a clause that says that too few units exist, or changed, to test a difference."""
    if change.units.count < MIN_UNITS:
        return too_few_units_clause(change.units)
    return f"the change lies in too few {change.units.kind}s to tell"


def too_few_units_clause(units: Units) -> str:
    """Return a clause that says how many units there are, and how many a test needs."""
    counts = f"{units.count}; it takes {MIN_UNITS} or more"
    return f"there are too few {units.kind}s to tell ({counts})"


def with_caveats(verdict: str, caveats: Sequence[str]) -> str:
    """Return the verdict followed by its caveats, each of which is a whole sentence."""
    return " ".join([verdict, *caveats])


def without_caveats(verdict: str, caveats: Sequence[str]) -> str:
    """Return a verdict without the caveats that `with_caveats` put at its end."""
    return verdict.removesuffix(" ".join(caveats)).rstrip()
