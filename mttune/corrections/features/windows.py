"""The tokens around each place, before and after its rewrite: all that n-gram features need."""

from typing import NamedTuple

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.rewriting.places import NOWHERE, Places
from mttune.corrections.rewriting.rewrites import Rewrites
from mttune.corrections.rewriting.tokens import MARGIN, Tokenised
from mttune.support.arrays import Ints, starts_of
from mttune.support.jit import Kernel, run_rows

_REACH = 3


class Windows(NamedTuple):
    before: Tokens
    after: Tokens


def windows_at(places: Places, text: Tokenised, rewrites: Rewrites) -> Windows:
    targets = np.where(places.targets == NOWHERE, places.firsts, places.targets)
    lefts = np.maximum(np.minimum(places.firsts, targets) - _REACH, text.starts[places.segments] + MARGIN - 1)
    rights = np.minimum(np.maximum(places.stops, targets) + _REACH, text.starts[places.segments + 1] - MARGIN + 1)
    growth = (rewrites.new_lengths - rewrites.old_lengths)[places.rewrites]
    starts = starts_of(rights - lefts), starts_of(rights - lefts + growth)
    windows = Windows(*(Tokens(np.empty(each[-1], np.int64), each) for each in starts))
    spans = lefts, places.firsts, places.stops, targets, rewrites.new[places.rewrites]
    run_rows(_fill, len(places), 2 * starts[0][-1], text.ids, *spans, *windows.before, *windows.after)
    return windows


@Kernel
def _fill(
    begin: int,
    end: int,
    ids: Ints,
    lefts: Ints,
    firsts: Ints,
    stops: Ints,
    targets: Ints,
    new: Ints,
    before: Ints,
    before_starts: Ints,
    after: Ints,
    after_starts: Ints,
) -> None:
    for row in range(begin, end):
        written = after_starts[row]
        for offset in range(before_starts[row + 1] - before_starts[row]):
            position = lefts[row] + offset
            before[before_starts[row] + offset] = ids[position]
            if position == targets[row]:
                for token in new[row]:
                    if token:
                        after[written] = token
                        written += 1
            if not firsts[row] <= position < stops[row]:
                after[written] = ids[position]
                written += 1
