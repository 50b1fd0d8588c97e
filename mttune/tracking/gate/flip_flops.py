"""Finding flip-flops: segments that one version of a system fixed and a later one broke again.

The idea is from Su, Wu and Chang (1992). The regression gate lists flip-flops, and can fail on
them. A "version" is one stored output of the system on a fixed test set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mttune.tracking.gate.suite_versions import SuiteVersions


@dataclass(frozen=True)
class VersionTranslation:
    """One version's translation of a segment, with its segment score."""

    version: str
    score: float
    text: str


@dataclass(frozen=True)
class FlipFlop:
    """A segment that was translated badly, then well, then badly again."""

    segment: int  # counted from 1
    metric: str  # the label of the metric that gave the scores
    before: VersionTranslation  # by the last version that had it wrong before the fix
    fixed: VersionTranslation  # by the version before the newest
    broken: VersionTranslation  # by the newest version


def find_flip_flops(versions: SuiteVersions, lineage: Sequence[int]) -> list[FlipFlop]:
    """Return the segments that the newest version broke again, with the largest loss first.

    `lineage` has the positions of the versions to consider, the oldest first. Only the suite's
    first metric is used.

    The previous version must score better on the segment than both the newest and some earlier
    version. Any change of wording moves a score, so one of these must hold too:

    - the previous version's text was a reference;
    - the rise and the fall both exceed the standard deviation of its segment scores;
    - the earlier version's text is back, word for word.
    """
    if len(lineage) < 3:
        return []
    label = versions.own_labels[0]
    digests = [versions.digests[version] for version in lineage]
    inputs = ["flip-flops", versions.scoring_keys[label], digests]
    found = versions.cache.get(inputs, lambda: _search(versions, label, lineage))
    if not found:
        return []

    *_, previous, newest = lineage
    scores = {version: versions.segment_scores(label, version) for version in (previous, newest)}

    def translation_by(version: int, row: int) -> VersionTranslation:
        text = versions.output(version)[row]
        return VersionTranslation(versions.names[version], float(scores[version][row]), text)

    flip_flops = []
    for row, place_in_lineage, score, text in found:
        flip_flop = FlipFlop(
            segment=row + 1,
            metric=label,
            before=VersionTranslation(versions.names[lineage[place_in_lineage]], score, text),
            fixed=translation_by(previous, row),
            broken=translation_by(newest, row),
        )
        flip_flops.append(flip_flop)
    return flip_flops


def _search(versions: SuiteVersions, label: str, lineage: Sequence[int]) -> list[list[Any]]:
    """Return each flip-flop's row, with the earlier version's place in `lineage`, score and text.

    The search goes back through the versions, and stops once no segment is left to explain.
    """
    *earlier_versions, previous, newest = lineage
    previous_scores = versions.segment_scores(label, previous)
    standard_deviation = previous_scores[~versions.is_lacking(previous)].std()
    sign = versions.metrics[label].sign  # 1 where a higher score is better, and otherwise -1

    # A loss is how far a segment's score is worse than the previous version's.
    newest_losses = sign * (previous_scores - versions.segment_scores(label, newest))
    previous_texts = versions.output(previous)
    newest_texts = versions.output(newest)
    is_unexplained = (newest_losses > 0) & ~versions.is_lacking(previous, newest)

    found = {}
    for place, earlier in reversed(list(enumerate(earlier_versions))):
        if not is_unexplained.any():
            break
        scores = versions.segment_scores(label, earlier)
        losses = sign * (previous_scores - scores)
        was_worse = (losses > 0) & ~versions.is_lacking(earlier)
        for row in np.flatnonzero(is_unexplained & was_worse).tolist():
            text = versions.output(earlier)[row]
            was_reference = previous_texts[row] in versions.corpus.references[row]
            both_are_large = min(losses[row], newest_losses[row]) > standard_deviation
            if was_reference or both_are_large or text == newest_texts[row]:
                found[row] = [row, place, float(scores[row]), text]
                is_unexplained[row] = False
    return [found[row] for row in sorted(found, key=lambda row: (-newest_losses[row], row))]
