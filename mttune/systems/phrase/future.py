"""Future cost (Koehn 2004a): an estimate of the score that the untranslated words will add."""

import numpy as np

from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel
from mttune.systems.phrase.options import Records


@Kernel
def fill_future(spans: Ints, options: Records, future: Floats) -> None:
    """Set `future[start, n]` for the `n` words from `start`; the last column is for all that remain.

    Gaps are never wider than the distortion limit, so the table grows only linearly with the sentence.
    """
    rest = future.shape[1] - 1
    for start in range(len(spans) - 1, -1, -1):
        for column in range(1, rest + 1):
            width = len(spans) - start if column == rest else min(column, len(spans) - start)
            best = -np.inf
            for length in range(1, min(width, spans.shape[1]) + 1):
                first = spans[start, length - 1, 0]
                if first < spans[start, length - 1, 1]:
                    after = future[start + length, rest if column == rest else width - length]
                    best = max(best, options[first]["estimate"] + after)
            future[start, column] = best


@Kernel
def future_of(future: Floats, gap: int, covered: int) -> float:
    """The estimate for a hypothesis. Bit `i` of `covered` says that word `gap + i` is translated."""
    total, width = 0.0, 0
    while covered:
        if covered & 1:
            total += future[gap, width]
            gap, width = gap + width + 1, 0
        else:
            width += 1
        covered >>= 1
    return float(total + future[gap, -1])
