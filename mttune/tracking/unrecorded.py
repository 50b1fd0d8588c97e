"""Recovering scores from a history of releases 0.1 to 0.3, without running the code of its metrics.

Those releases recorded no scores, but they did cache statistics. The formulas of `external` and of a
blend are ours, so their scores can be worked out. A plug-in's cannot.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mttune.metrics.base import Metric
from mttune.metrics.blend import Blend, Member
from mttune.support.arrays import Floats
from mttune.tracking.recorded import Recorded
from mttune.tracking.stored_metric import StoredMetric
from mttune.tracking.suite import Suite

# A member's weight in a signature, such as `blend|0.7*(chrf|...)+0.3*(external|...)|rev:1`.
_WEIGHT = re.compile(r"(?:^blend\||\)\+)(-?[\d.]+(?:e[+-]\d+)?)\*\(")


def recover_scores(
    suite: Suite,
    stored: StoredMetric,
    digests: Sequence[str],
    cached: Mapping[tuple[str, str], Floats],
    last_scorings: Sequence[str],
) -> Recorded | None:
    """Return a metric's scores on the outputs with these digests, or None if the cache does not tell them.

    `last_scorings` are those of the output that was added last, in the order in which they were cached.
    """
    scoring = _scorings_by_signature(suite, last_scorings).get(stored.signature)
    if scoring is None or any((scoring, digest) not in cached for digest in digests):
        return None
    statistics = {digest: cached[scoring, digest] for digest in digests}
    metric = _with_same_formula(stored.signature, columns=statistics[digests[0]].shape[1])
    if metric is None:
        return None
    file_name = Path(str(stored.data.get("file", ""))).name
    return Recorded.of(replace(metric, _file_name=file_name), statistics)


def _scorings_by_signature(suite: Suite, last_scorings: Sequence[str]) -> dict[str, str]:
    """Return the cache's key for each metric.

    A key that covers no code follows from the signature. The others are told apart by their order:
    `add` cached the suite's metrics in turn, and then at most one metric that the gate watches.
    """
    found = {}
    unmatched = []
    for signature in dict.fromkeys(stored.signature for stored in suite.metrics):
        scoring = suite.scoring_of(signature)
        if scoring in last_scorings:
            found[signature] = scoring
        else:
            unmatched.append(signature)

    left = [scoring for scoring in last_scorings if scoring not in found.values()]
    if len(left) - len(unmatched) in (0, 1):
        found.update(zip(unmatched, left, strict=False))
    return found


def _with_same_formula(signature: str, columns: int) -> Metric | None:
    """Return a metric that names no code, and scores this many columns as the one with this signature does."""
    from mttune.metrics.external import External

    if signature.startswith("external|") and columns == 2:
        return External(lower_is_better="|lower_is_better:true|" in signature)

    weights = [float(weight) for weight in _WEIGHT.findall(signature)]
    is_flat_blend = signature.startswith("blend|") and "*(blend|" not in signature
    # A column for each member, another for each if they are bounded, and a count.
    if is_flat_blend and weights and columns in (len(weights) + 1, 2 * len(weights) + 1):
        return Blend(tuple(Member(External(), weight) for weight in weights))
    return None
