"""Flip-flops: segments that one version fixed and a later one broke again."""

from dataclasses import dataclass

import numpy as np

from mttune.tracking.measured import Measured


@dataclass(frozen=True)
class Rendering:
    """One version's translation of a segment."""

    version: str
    score: float
    text: str


@dataclass(frozen=True)
class FlipFlop:
    """A segment that one version fixed and a later one broke again (Su, Wu and Chang 1992)."""

    segment: int  # counted from 1
    metric: str
    before: Rendering  # the last version that had it wrong
    fixed: Rendering  # the version before the newest
    broken: Rendering  # the newest


def find_flip_flops(measured: Measured) -> list[FlipFlop]:
    """Return what the last output broke that an earlier one had fixed, by the first metric, worst first.

    Scores wobble whenever wording changes, so a rise and a fall are not enough. The old text must be
    back, or the fix was the reference itself, or both moves exceed the spread of the segments' scores.
    """
    names = measured.names
    texts = list(measured.outputs.values())
    if len(names) < 3:
        return []
    label, metric = next(iter(measured.metrics.items()))
    scores = np.array([measured.segment_scores(label, index) for index in range(len(names))])
    shortfall = metric.sign * (scores[-2] - scores)
    spread = scores[-2].std()
    found = []
    worse_rows = np.flatnonzero(shortfall[-1] > 0).tolist()
    for row in sorted(worse_rows, key=lambda row: -shortfall[-1, row]):
        perfect = texts[-2][row] in measured.corpus.references[row]
        for earlier in reversed(np.flatnonzero(shortfall[:-2, row] > 0).tolist()):
            large = min(shortfall[earlier, row], shortfall[-1, row]) > spread
            if perfect or large or texts[earlier][row] == texts[-1][row]:
                steps = (
                    Rendering(names[at], float(scores[at, row]), texts[at][row])
                    for at in (earlier, -2, -1)
                )
                found.append(FlipFlop(row + 1, label, *steps))
                break
    return found
