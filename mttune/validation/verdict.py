"""The verdict: what a held-out difference allows us to say, and the words for its size."""

from collections.abc import Sequence
from enum import Enum, auto

from mttune.metrics.base import Metric
from mttune.validation.intervals import Difference
from mttune.validation.units import FEWEST_SEGMENTS, FEWEST_UNITS, Units


class Finding(Enum):
    KEPT_START = auto()  # the search itself found no clear gain
    TOO_LITTLE_TEXT = auto()
    HELPED = auto()
    MAY_HAVE_HELPED = auto()  # better, but within the noise
    TOO_FEW_UNITS = auto()  # better, but there is no telling the noise
    ONLY_ON_REPEATS = auto()  # clearly better, but not on the segments that were new
    BREAKS_GUARD = auto()  # better on the tuned metric, at a price that is not allowed
    DID_NOT_HELP = auto()

    @property
    def improved(self) -> bool:
        """Whether what was found should replace the baseline."""
        return self in (
            Finding.HELPED,
            Finding.MAY_HAVE_HELPED,
            Finding.TOO_FEW_UNITS,
            Finding.ONLY_ON_REPEATS,
        )


def judge(moved: bool, held_out: Difference | None) -> Finding:
    """`moved` says whether the search left the start."""
    if held_out is None or len(held_out.units.numbers) < FEWEST_SEGMENTS:
        return Finding.TOO_LITTLE_TEXT
    if not moved:
        return Finding.KEPT_START
    if held_out.sign * held_out.delta <= 0:
        return Finding.DID_NOT_HELP
    if held_out.outcome == "better":
        return Finding.HELPED
    return Finding.TOO_FEW_UNITS if held_out.too_few else Finding.MAY_HAVE_HELPED


def percent_change(metric: Metric, before: float, after: float) -> float | None:
    """None where a share of the score means nothing."""
    return (
        None
        if metric.quantity is None or before <= 0 or after < 0
        else 100 * (after - before) / before
    )


def size_of_change(metric: Metric, before: float, after: float) -> str:
    """`31% less editing`, `2.4% higher`, or else `+0.12 standard deviations`."""
    percent = percent_change(metric, before, after)
    if percent is None:
        return f"{after - before:+.3g} {metric.score_unit}"
    if percent == 0:
        return "no change"
    down, up = (
        (f"less {metric.quantity}", f"more {metric.quantity}")
        if metric.quantity
        else ("lower", "higher")
    )
    return f"{as_percent(percent)} {up if percent > 0 else down}"


def as_percent(percent: float) -> str:
    size = abs(percent)
    return f"{size:,.0f}%" if size >= 10 else f"{size:.2g}%" if size >= 0.001 else "under 0.001%"


def figures(label: str, metric: Metric, change: Difference, where: str) -> str:
    """The clause and the sentence that give a held-out change with its size, its units and its interval."""
    size, (low, high) = size_of_change(metric, change.before, change.after), change.interval
    hours = metric.hours(abs(change.delta))
    return (
        f"{size}{f' {label}' if size.endswith(('higher', 'lower')) else ''}"
        f"{f', which is about {hours:.2g} hours for 10,000 words' if hours else ''}."
        f" {where} ({change.units}), {label} went from {change.before:.4g} to {change.after:.4g} {metric.score_unit}"
        f" (change {change.delta:+.3g}, 95% interval {low:+.3g} to {high:+.3g})."
    )


def too_few(change: Difference) -> str:
    """Why there is no telling, for a difference that is `too_few`."""
    if change.units.count < FEWEST_UNITS:
        return too_few_units(change.units)
    return f"the change lies in too few {change.units.kind}s to tell"


def too_few_units(units: Units) -> str:
    return (
        f"there are too few {units.kind}s to tell ({units.count}; it takes {FEWEST_UNITS} or more)"
    )


def with_caveats(verdict: str, caveats: Sequence[str]) -> str:
    return " ".join([verdict, *caveats])
