"""ATEC's phrase alignment: longest first, then nearest, over all references at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mttune.metrics.atec.matching import EXACT, NO_MATCH, Matches
from mttune.metrics.tokenised import TokenPairs
from mttune.support.arrays import Bools, Ints
from mttune.support.jit import Kernel, run_rows


class Alignment(NamedTuple):
    """For each output token."""

    targets: Ints  # the index of its match among all reference tokens, or -1
    opens: Bools  # whether a phrase starts with it


def align(pairs: TokenPairs, matches: Matches, max_phrase: int) -> Alignment:
    hypotheses, references = pairs.hypotheses, pairs.references
    alignment = Alignment(np.full(len(hypotheses.ids), -1, np.int64), np.zeros(len(hypotheses.ids), bool))
    first, stop = pairs.reference_starts[pairs.segments], pairs.reference_starts[pairs.segments + 1]
    steps = 4 * int(hypotheses.lengths @ (references.starts[stop] - references.starts[first]))
    texts = (hypotheses.starts, references.starts, first, stop)
    run_rows(_align_rows, len(first), steps, *texts, *matches, max_phrase, *alignment)
    return alignment


@Kernel
def _best_phrase(
    distance: int, bounds: Ints, kinds: NDArray[np.uint8], offsets: Ints, targets: Ints, taken: Bools, limit: int
) -> tuple[int, int, int]:
    """The length, output position and reference position of the best free phrase at one position distance.

    Of equally long phrases, the one with most exact matches wins, then the first.
    """
    best_length, best_exact, best_start, best_target = 0, 0, 0, 0
    for reference in range(len(bounds) - 1):
        first, size = bounds[reference] - bounds[0], bounds[reference + 1] - bounds[reference]
        for side in range(2 if distance else 1):
            shift = distance if side else -distance
            length, exact = 0, 0
            for position in range(max(0, -shift), min(len(offsets), size - shift)):
                target = first + position + shift
                if targets[position] >= 0 or taken[target] or kinds[offsets[position] + target] == NO_MATCH:
                    length, exact = 0, 0
                    continue
                exact += int(kinds[offsets[position] + target] == EXACT)
                if length == limit:
                    exact -= int(kinds[offsets[position - limit] + target - limit] == EXACT)
                else:
                    length += 1
                if length > best_length or (length == best_length and exact > best_exact):
                    best_length, best_exact = length, exact
                    best_start, best_target = position - length + 1, target - length + 1
    return best_length, best_start, best_target


@Kernel
def _align_rows(
    begin: int,
    end: int,
    hyp_starts: Ints,
    ref_starts: Ints,
    first: Ints,
    stop: Ints,
    kinds: NDArray[np.uint8],
    offsets: Ints,
    max_phrase: int,
    targets: Ints,
    opens: Bools,
) -> None:
    for row in range(begin, end):
        low, high = hyp_starts[row], hyp_starts[row + 1]
        bounds = ref_starts[first[row] : stop[row] + 1]
        taken = np.zeros(bounds[-1] - bounds[0], np.bool_)
        limit = min(max_phrase, high - low) if max_phrase else high - low
        # The longest phrase that each distance may still hold. Taking a phrase can only shorten the
        # others, so a distance is searched again only while it promises most: no list of candidates is kept.
        promise = np.full(max(high - low, len(taken)) + 1, limit)
        unmatched = high - low
        while unmatched:
            distance = int(promise.argmax())
            if not promise[distance]:
                break
            length, start, target = _best_phrase(
                distance, bounds, kinds, offsets[low:high], targets[low:high], taken, limit
            )
            if length == promise[distance]:
                opens[low + start] = True
                for step in range(length):
                    targets[low + start + step] = bounds[0] + target + step
                    taken[target + step] = True
                unmatched -= length
            promise[distance] = length
