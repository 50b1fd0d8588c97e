"""Recovering scores from a history of releases 0.1 to 0.3, without running its metrics' code.

Those releases recorded no scores (see `recorded.py`), but they did cache each output's statistics.
They are stored by a "scoring key", a hash of the test set, the metric's signature and its code, and
by a "digest", a hash of the output. mttune knows how `external` and a blend turn statistics into a
score, so their scores can be worked out. A plug-in's cannot.

`external` is the metric that runs a command or a function of the user's, and averages its segment
scores. A blend is a weighted mean of other metrics, its members. A suite is a test set with its
metrics, and a metric's signature is a string with its name and settings.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mttune.metrics.base import Metric
from mttune.metrics.blend import Blend, Member
from mttune.support.arrays import Floats
from mttune.tracking.recorded import RecordedScores
from mttune.tracking.store import CacheKey
from mttune.tracking.stored_metric import StoredMetric
from mttune.tracking.suite import Suite

# A member's weight in a signature, such as `blend|0.7*(chrf|...)+0.3*(external|...)|rev:1`.
_BLEND_WEIGHT = re.compile(r"(?:^blend\||\)\+)(-?[\d.]+(?:e[+-]\d+)?)\*\(")
_EXTERNAL_COLUMNS = 2  # an external metric's statistics are a segment's score and a count


def recover_scores(
    suite: Suite,
    stored_metric: StoredMetric,
    digests: Sequence[str],
    cached_statistics: Mapping[CacheKey, Floats],
    latest_scoring_keys: Sequence[str],
) -> RecordedScores | None:
    """Return a metric's scores on the outputs with these digests, or None if they cannot be found.

    `latest_scoring_keys` are the keys of the output that was added last, in the order of caching.
    """
    signature = stored_metric.signature
    scoring_key = _scoring_keys_by_signature(suite, latest_scoring_keys).get(signature)
    if scoring_key is None:
        return None
    if any((scoring_key, digest) not in cached_statistics for digest in digests):
        return None

    statistics = {digest: cached_statistics[scoring_key, digest] for digest in digests}
    column_count = statistics[digests[0]].shape[1]
    metric = _metric_with_same_formula(signature, column_count)
    if metric is None:
        return None

    # A fitted metric is stored as the path of its file, and is shown under that file's name.
    fitted_file_name = Path(str(stored_metric.data.get("file", ""))).name
    metric = replace(metric, _file_name=fitted_file_name)
    return RecordedScores.from_statistics(metric, statistics, np.arange(len(suite.corpus)))


def _scoring_keys_by_signature(suite: Suite, latest_scoring_keys: Sequence[str]) -> dict[str, str]:
    """Return the scoring key of each of the suite's metrics that can be matched with one.

    The key of a metric without code files follows from its signature. The others are matched by
    order: `History.add` cached the suite's metrics in turn, and then at most one more for the gate.
    """
    key_by_signature = {}
    unmatched_signatures = []
    for signature in dict.fromkeys(metric.signature for metric in suite.metrics):
        scoring_key = suite.scoring_key_for_signature(signature)
        if scoring_key in latest_scoring_keys:
            key_by_signature[signature] = scoring_key
        else:
            unmatched_signatures.append(signature)

    unmatched_keys = [key for key in latest_scoring_keys if key not in key_by_signature.values()]
    spare_key_count = len(unmatched_keys) - len(unmatched_signatures)
    if spare_key_count in (0, 1):
        # A spare key is the gate's. It comes last, so `zip` drops it.
        key_by_signature.update(zip(unmatched_signatures, unmatched_keys, strict=False))
    return key_by_signature


def _metric_with_same_formula(signature: str, column_count: int) -> Metric | None:
    """Return a metric that names no code, but scores statistics as the one with `signature` does.

    Return None unless the signature is that of `external` or of a blend without nested blends, and
    the statistics have the number of columns that such a metric gives.
    """
    from mttune.metrics.external import External

    if signature.startswith("external|") and column_count == _EXTERNAL_COLUMNS:
        return External(lower_is_better="|lower_is_better:true|" in signature)

    weights = [float(weight) for weight in _BLEND_WEIGHT.findall(signature)]
    is_flat_blend = signature.startswith("blend|") and "*(blend|" not in signature
    # A blend has a column for each member, another for each if they are bounded, and a count.
    has_blend_columns = column_count in (len(weights) + 1, 2 * len(weights) + 1)
    if is_flat_blend and weights and has_blend_columns:
        # The members are never run. Only their weights matter for scoring cached statistics.
        return Blend(tuple(Member(External(), weight) for weight in weights))
    return None
