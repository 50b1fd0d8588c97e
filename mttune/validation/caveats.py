"""What undermines a verdict. Each caveat is a sentence that goes wherever the verdict does."""

from collections.abc import Sequence

from mttune.metrics.base import Metric
from mttune.validation.intervals import Difference
from mttune.validation.verdict import as_percent, size_of_change

# Changes in length that are worth a caveat: any, and one that takes it further from the references'.
_LARGE_LENGTH_CHANGE = 0.1
_LARGE_LENGTH_DRIFT = 0.05


def empty_output(name: str, texts: Sequence[str]) -> list[str]:
    """Return a caveat if more than half of an output is blank."""
    blank = sum(not text.strip() for text in texts)
    if blank == len(texts):
        return [f"The output of {name} is all empty."]
    if 2 * blank > len(texts):
        return [f"The output of {name} is empty in {blank:,} of {len(texts):,} segments."]
    return []


def length_change(name: str, before: float, after: float) -> list[str]:
    """Return a caveat if an output's length ratio, `after`, is far from the baseline's."""
    share = abs(after - before) / before if before else 0.0
    is_drift = abs(after - 1) > abs(before - 1)
    if share < (_LARGE_LENGTH_DRIFT if is_drift else _LARGE_LENGTH_CHANGE):
        return []
    size = f"{as_percent(100 * share)} {'longer' if after > before else 'shorter'}"
    return [f"The output of {name} is {size} (length ratio {before:.3g} to {after:.3g})."]


def second_metric_loss(label: str, metric: Metric, change: Difference) -> list[str]:
    """Return a caveat if a watched metric is significantly worse."""
    if change.outcome != "worse":
        return []
    size = size_of_change(metric, change.before, change.after)
    return [
        f"The second metric, {label}, is significantly worse: {size} ({change.before:.4g} to {change.after:.4g})."
    ]
