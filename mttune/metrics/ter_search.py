"""Kernels that count TER's edits: Levenshtein distance, after a greedy search for phrase shifts.

The search's limits, the band and the order of ties are Tercom's as sacreBLEU applies them, since
they decide the score. `hypothesis` and `reference` are arrays of token ids.

Cell (i, j) of an edit table lies after `i` words of the hypothesis and `j` of the reference. Only a
band around the diagonal is kept. Its rows are stored end to end in a flat array, so that cell
(i, j) is `table[band[i, _OFFSET] + j]`.

A shift changes only a span of rows. So each candidate shift is scored by filling that span again,
between a table of prefix costs (from the start to each cell) and a table of suffix costs (from each
cell to the end).
"""

import math

import numpy as np

from mttune.support.arrays import Ints
from mttune.support.jit import Kernel

# Tercom's limits.
_BAND_WIDTH = 25  # columns on each side of the diagonal
_LONGEST_PHRASE = 10  # words in one shift
_FARTHEST_SHIFT = 50  # words between a phrase and its match in the reference
_MAX_CANDIDATES = 1000  # shifts that are tried for one pair of texts

_UNREACHED = 1 << 40  # the cost of a cell outside the band

# The columns of `band`, which has a row for each row of the edit table.
_FIRST = 0  # the row's first column
_STOP = 1  # the column after its last
_OFFSET = 2  # where its column 0 would be in the flat array


@Kernel
def count_ter_edits(
    begin: int,
    end: int,
    hypotheses: Ints,
    references: Ints,
    hyp_ids: Ints,
    hyp_starts: Ints,
    ref_ids: Ints,
    ref_starts: Ints,
    edits: Ints,
) -> None:
    """Write the number of edits, shifts included, of the pairs `begin:end` into `edits`.

    Pair `p` is the hypothesis `hypotheses[p]` and the reference `references[p]`. Hypothesis `h` is
    `hyp_ids[hyp_starts[h]:hyp_starts[h + 1]]`, and references are stored likewise.
    """
    for pair in range(begin, end):
        hypothesis = hyp_ids[hyp_starts[hypotheses[pair]] : hyp_starts[hypotheses[pair] + 1]]
        reference = ref_ids[ref_starts[references[pair]] : ref_starts[references[pair] + 1]]
        if len(hypothesis) and len(reference):
            edits[pair] = _shift_and_count(hypothesis.copy(), reference)
        else:
            edits[pair] = len(hypothesis) + len(reference)


@Kernel
def _shift_and_count(hypothesis: Ints, reference: Ints) -> int:
    """Apply the best shift until none helps, and return the shifts plus the remaining distance.

    The shifts are made in `hypothesis` itself. Neither text may be empty.
    """
    last_row = len(hypothesis)
    band = _make_band(len(hypothesis), len(reference))
    cell_count = band[last_row, _OFFSET] + len(reference) + 1
    prefix_costs = np.empty(cell_count, np.int64)
    suffix_costs = np.empty(cell_count, np.int64)
    scratch = np.empty(cell_count, np.int64)
    for j in range(len(reference) + 1):
        prefix_costs[j] = j  # row 0, which no shift changes

    shifts = 0
    tried = 0
    while True:
        _fill_prefix_costs(hypothesis, reference, band, prefix_costs, 0, last_row)
        _fill_suffix_costs(hypothesis, reference, band, suffix_costs)
        distance = int(prefix_costs[cell_count - 1])
        gain, start, length, new_start, tried = _best_shift(
            hypothesis, reference, band, prefix_costs, suffix_costs, scratch, tried
        )
        if gain <= 0 or tried >= _MAX_CANDIDATES:
            return shifts + distance
        _write_shift(hypothesis.copy(), start, length, new_start, hypothesis)
        shifts += 1


@Kernel
def _make_band(hypothesis_length: int, reference_length: int) -> Ints:
    """Return `_FIRST`, `_STOP` and `_OFFSET` for each row of the edit table."""
    slope = reference_length / hypothesis_length
    width = _BAND_WIDTH
    if slope / 2 > _BAND_WIDTH:  # neighbouring rows would not overlap
        width = math.ceil(slope / 2 + _BAND_WIDTH)

    band = np.empty((hypothesis_length + 1, 3), np.int64)
    cells_before = 0
    for i in range(hypothesis_length + 1):
        diagonal = math.floor(i * slope)
        first = max(0, diagonal - width)
        stop = reference_length + 1
        if 0 < i < hypothesis_length:  # the first and last rows reach the last column
            stop = min(stop, diagonal + width)
        band[i, _FIRST] = first
        band[i, _STOP] = stop
        band[i, _OFFSET] = cells_before - first
        cells_before += stop - first
    return band


@Kernel
def _fill_prefix_costs(
    hypothesis: Ints, reference: Ints, band: Ints, table: Ints, first_row: int, last_row: int
) -> None:
    """Write each cell's cost from the start into the rows `first_row + 1` to `last_row` of `table`.

    Row `first_row` must be filled in already.
    """
    for i in range(first_row + 1, last_row + 1):
        above_first = band[i - 1, _FIRST]
        above_stop = band[i - 1, _STOP]
        above_offset = band[i - 1, _OFFSET]
        offset = band[i, _OFFSET]
        word = hypothesis[i - 1]
        cost = _UNREACHED
        for j in range(band[i, _FIRST], band[i, _STOP]):
            cost += 1  # an insertion, from the cell to the left
            if above_first <= j < above_stop:  # a deletion
                cost = min(cost, table[above_offset + j] + 1)
            if above_first < j <= above_stop:  # a match, or a substitution at a cost of 1
                differs = word != reference[j - 1]
                cost = min(cost, table[above_offset + j - 1] + differs)
            table[offset + j] = cost


@Kernel
def _fill_suffix_costs(hypothesis: Ints, reference: Ints, band: Ints, table: Ints) -> None:
    """Write each cell's cost to the end into `table`. This mirrors `_fill_prefix_costs`."""
    last_row = len(hypothesis)
    last_column = len(reference)
    for j in range(band[last_row, _FIRST], last_column + 1):
        table[band[last_row, _OFFSET] + j] = last_column - j

    for i in range(last_row - 1, -1, -1):
        below_first = band[i + 1, _FIRST]
        below_stop = band[i + 1, _STOP]
        below_offset = band[i + 1, _OFFSET]
        cost = _UNREACHED
        for j in range(band[i, _STOP] - 1, band[i, _FIRST] - 1, -1):
            cost += 1  # an insertion, to the cell on the right
            if below_first <= j < below_stop:  # a deletion
                cost = min(cost, table[below_offset + j] + 1)
            if below_first <= j + 1 < below_stop:  # a match, or a substitution at a cost of 1
                differs = hypothesis[i] != reference[j]
                cost = min(cost, table[below_offset + j + 1] + differs)
            table[band[i, _OFFSET] + j] = cost


@Kernel
def _trace_alignment(
    hypothesis: Ints, reference: Ints, band: Ints, prefix_costs: Ints
) -> tuple[Ints, Ints, Ints]:
    """Trace the cheapest path back through the table, and return three arrays:

    - for each reference word, the number of hypothesis words up to and including its partner or,
      if it has none, before the point where it is inserted;
    - for each hypothesis word, 1 if it is aligned with an equal word, and else 0;
    - the same for each reference word.

    In a tie, a match or substitution beats a deletion, and that beats an insertion.
    """
    i = len(hypothesis)
    j = len(reference)
    aligned_ends = np.zeros(j, np.int64)
    hypothesis_matched = np.zeros(i, np.int64)
    reference_matched = np.zeros(j, np.int64)
    while i > 0 and j > 0:
        above_first = band[i - 1, _FIRST]
        above_stop = band[i - 1, _STOP]
        above_offset = band[i - 1, _OFFSET]
        cost = prefix_costs[band[i, _OFFSET] + j]
        differs = hypothesis[i - 1] != reference[j - 1]
        if above_first < j <= above_stop and prefix_costs[above_offset + j - 1] + differs == cost:
            aligned_ends[j - 1] = i
            hypothesis_matched[i - 1] = not differs
            reference_matched[j - 1] = not differs
            i -= 1
            j -= 1
        elif above_first <= j < above_stop and prefix_costs[above_offset + j] + 1 == cost:
            i -= 1  # a deletion
        else:
            aligned_ends[j - 1] = i  # an insertion
            j -= 1
    return aligned_ends, hypothesis_matched, reference_matched


@Kernel
def _write_shift(words: Ints, start: int, length: int, new_start: int, shifted: Ints) -> None:
    """Write `words` into `shifted`, with the phrase at `start` moved to begin at `new_start`.

    Only the span that changes is written.
    """
    for position in range(new_start, start):  # the words that a move to the left passes
        shifted[position + length] = words[position]
    for position in range(start, new_start):  # the words that a move to the right passes
        shifted[position] = words[position + length]
    for position in range(length):
        shifted[new_start + position] = words[start + position]


@Kernel
def _distance_after_shift(
    shifted: Ints,
    reference: Ints,
    band: Ints,
    prefix_costs: Ints,
    suffix_costs: Ints,
    scratch: Ints,
    first: int,
    stop: int,
) -> int:
    """Return the edit distance of a hypothesis in which only the words `first:stop` have changed.

    `shifted` need hold only those words. `scratch` is a table to work in, and is overwritten.
    """
    offset = band[first, _OFFSET]
    for cell in range(offset + band[first, _FIRST], offset + band[first, _STOP]):
        scratch[cell] = prefix_costs[cell]
    _fill_prefix_costs(shifted, reference, band, scratch, first, stop)

    # Every path crosses row `stop`, and the suffix costs from there on are unchanged.
    distance = _UNREACHED
    offset = band[stop, _OFFSET]
    for cell in range(offset + band[stop, _FIRST], offset + band[stop, _STOP]):
        distance = min(distance, scratch[cell] + suffix_costs[cell])
    return distance


@Kernel
def _best_target(
    hypothesis: Ints,
    reference: Ints,
    band: Ints,
    prefix_costs: Ints,
    suffix_costs: Ints,
    scratch: Ints,
    shifted: Ints,
    aligned_ends: Ints,
    start: int,
    ref_start: int,
    length: int,
) -> tuple[int, int, int, int]:
    """Find where best to move the phrase at `start`, which the reference has at `ref_start`.

    A "target" is a position in the hypothesis before the shift. Those tried come just after the
    partner (see `_trace_alignment`) of each word of the reference's phrase, and of the word before
    it. Return the lowest edit distance, the earliest target that gives it, the phrase's new start,
    and the number of targets tried. `scratch` and `shifted` are overwritten.
    """
    best_distance = 2 * _UNREACHED  # more than any target can give
    best_target = best_new_start = target_count = 0
    previous_target = -1
    for ref_position in range(ref_start - 1, ref_start + length):
        target = 0 if ref_position < 0 else int(aligned_ends[ref_position])
        if target == previous_target:
            continue
        previous_target = target
        target_count += 1
        # Taking the phrase out moves a later target back by the phrase's length.
        if target > start + length:
            new_start = target - length
        else:
            new_start = min(target, len(hypothesis) - length)

        _write_shift(hypothesis, start, length, new_start, shifted)
        first = min(start, new_start)
        stop = max(start, new_start) + length
        distance = _distance_after_shift(
            shifted, reference, band, prefix_costs, suffix_costs, scratch, first, stop
        )
        if distance < best_distance:
            best_distance = distance
            best_target = target
            best_new_start = new_start
    return best_distance, best_target, best_new_start, target_count


@Kernel
def _best_shift(
    hypothesis: Ints,
    reference: Ints,
    band: Ints,
    prefix_costs: Ints,
    suffix_costs: Ints,
    scratch: Ints,
    tried: int,
) -> tuple[int, int, int, int, int]:
    """Find the shift that lowers the edit distance most.

    Return its gain, its start, its length, its new start, and `tried` (the running count of
    candidate shifts) brought up to date. The gain is 0 if no shift helps, or if the count reaches
    its limit. Of equal gains, the longest phrase wins, then the earliest, then the earliest target.
    The two tables of costs must be filled in for `hypothesis`. `scratch` is overwritten.
    """
    hypothesis_length = len(hypothesis)
    reference_length = len(reference)
    distance = int(prefix_costs[len(prefix_costs) - 1])
    aligned_ends, hypothesis_matched, reference_matched = _trace_alignment(
        hypothesis, reference, band, prefix_costs
    )
    shifted = hypothesis.copy()
    best_rank = (0, 0, 0, 0)
    best_gain = best_start = best_length = best_new_start = 0

    # A candidate is a phrase at `start` that the reference also has, at `ref_start`.
    for start in range(hypothesis_length):
        first_ref_start = max(0, start - _FARTHEST_SHIFT)
        for ref_start in range(first_ref_start, min(reference_length, start + _FARTHEST_SHIFT + 1)):
            longest = min(_LONGEST_PHRASE, hypothesis_length - start, reference_length - ref_start)
            phrase_is_matched = ref_phrase_is_matched = True
            for length in range(1, longest + 1):
                stop = start + length
                ref_stop = ref_start + length
                if hypothesis[stop - 1] != reference[ref_stop - 1]:
                    break
                phrase_is_matched = phrase_is_matched and hypothesis_matched[stop - 1] == 1
                ref_phrase_is_matched = (
                    ref_phrase_is_matched and reference_matched[ref_stop - 1] == 1
                )
                # Tercom shifts only a phrase with an error on both sides, and never into itself.
                if phrase_is_matched or ref_phrase_is_matched:
                    continue
                if start < aligned_ends[ref_start] <= stop:
                    continue

                distance_after, target, new_start, target_count = _best_target(
                    hypothesis,
                    reference,
                    band,
                    prefix_costs,
                    suffix_costs,
                    scratch,
                    shifted,
                    aligned_ends,
                    start,
                    ref_start,
                    length,
                )
                gain = distance - distance_after
                rank = (gain, length, -start, -target)
                if rank > best_rank:
                    best_rank = rank
                    best_gain = gain
                    best_start = start
                    best_length = length
                    best_new_start = new_start
                tried += target_count
                if tried >= _MAX_CANDIDATES:
                    return 0, 0, 0, 0, tried
    return best_gain, best_start, best_length, best_new_start, tried
