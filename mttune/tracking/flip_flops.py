"""Finding flip-flops: segments that one version of a system fixed and a later one broke again.

The idea is from Su, Wu and Chang (1992). The regression gate lists flip-flops, and can fail on
them. A "version" is one stored output of the system on a fixed test set.
"""

from dataclasses import dataclass

import numpy as np

from mttune.tracking.measured import MeasuredOutputs

# Positions in the list of versions.
_NEWEST = -1
_PREVIOUS = -2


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


def find_flip_flops(measured: MeasuredOutputs) -> list[FlipFlop]:
    """Return the segments that the newest version broke again, with the largest loss first.

    `measured` holds the versions' outputs, the oldest first. Only its first metric is used.

    The previous version must score better on the segment than both the newest and some earlier
    version. Any change of wording moves a score, so one of these must hold too:

    - the previous version's text was a reference;
    - the rise and the fall both exceed the standard deviation of its segment scores;
    - the earlier version's text is back, word for word.
    """
    names = measured.names
    if len(names) < 3:
        return []
    texts = list(measured.outputs.values())
    label, metric = next(iter(measured.metrics.items()))

    # Both are (versions, segments). A loss is how far a score is worse than the previous version's.
    scores = np.array([measured.segment_scores(label, version) for version in range(len(names))])
    # `sign` is 1 where a higher score is better, and otherwise -1.
    losses = metric.sign * (scores[_PREVIOUS] - scores)
    standard_deviation = scores[_PREVIOUS].std()

    def translation_by(version: int, row: int) -> VersionTranslation:
        return VersionTranslation(names[version], float(scores[version, row]), texts[version][row])

    flip_flops = []
    worsened_rows = np.flatnonzero(losses[_NEWEST] > 0).tolist()
    for row in sorted(worsened_rows, key=lambda row: -losses[_NEWEST, row]):
        was_reference = texts[_PREVIOUS][row] in measured.corpus.references[row]
        earlier_worse_versions = np.flatnonzero(losses[:_PREVIOUS, row] > 0).tolist()
        for earlier in reversed(earlier_worse_versions):
            both_are_large = min(losses[earlier, row], losses[_NEWEST, row]) > standard_deviation
            old_text_is_back = texts[earlier][row] == texts[_NEWEST][row]
            if was_reference or both_are_large or old_text_is_back:
                flip_flop = FlipFlop(
                    segment=row + 1,
                    metric=label,
                    before=translation_by(earlier, row),
                    fixed=translation_by(_PREVIOUS, row),
                    broken=translation_by(_NEWEST, row),
                )
                flip_flops.append(flip_flop)
                break
    return flip_flops
