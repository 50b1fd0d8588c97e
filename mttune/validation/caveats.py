"""Caveats: sentences that are added to a verdict to warn of something that undermines it.

A verdict tells the user whether a system is better than the baseline that it is compared with. A
length ratio is the output's length over the references'.

Each function returns a list with one caveat, or an empty list where there is nothing to warn of.
"""

from collections.abc import Sequence

from mttune.metrics.base import Metric
from mttune.validation.intervals import Difference
from mttune.validation.verdict import format_percent, size_of_change

# The relative change in length that gets a caveat.
_LARGE_LENGTH_CHANGE = 0.1
_LARGE_LENGTH_DRIFT = 0.05  # the same, for a change away from the references' length


def empty_output(name: str, texts: Sequence[str]) -> list[str]:
    """Return a caveat if more than half of the output of the system `name` is blank."""
    blank_count = sum(not text.strip() for text in texts)
    if blank_count == len(texts):
        return [f"The output of {name} is all empty."]
    if 2 * blank_count > len(texts):
        return [f"The output of {name} is empty in {blank_count:,} of {len(texts):,} segments."]
    return []


def length_change(name: str, before: float, after: float) -> list[str]:
    """Return a caveat if a system's length ratio, `after`, is far from the baseline's, `before`."""
    relative_change = abs(after - before) / before if before else 0.0
    is_further_from_references = abs(after - 1) > abs(before - 1)
    threshold = _LARGE_LENGTH_DRIFT if is_further_from_references else _LARGE_LENGTH_CHANGE
    if relative_change < threshold:
        return []
    size = format_percent(100 * relative_change)
    direction = "longer" if after > before else "shorter"
    ratios = f"length ratio {before:.3g} to {after:.3g}"
    return [f"The output of {name} is {size} {direction} ({ratios})."]


def second_metric_loss(label: str, metric: Metric, change: Difference) -> list[str]:
    """Return a caveat if the second metric, which is not tuned, is significantly worse.

    `label` names that metric, and `change` is the change in its score from the baseline.
    """
    if change.outcome != "worse":
        return []
    size = size_of_change(metric, change.before, change.after)
    scores = f"{change.before:.4g} to {change.after:.4g}"
    return [f"The second metric, {label}, is significantly worse: {size} ({scores})."]
