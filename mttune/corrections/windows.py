"""The tokens around each candidate edit, as they are before the edit and as they would be after.

A candidate edit replaces the token positions `firsts:stops` of raw output by new tokens, or moves
a token. N-gram features and edit costs compare these short windows, instead of whole segments.

A *position* indexes `text.ids`, the token ids of all the segments end to end. Segment i has
`text.starts[i]:text.starts[i + 1]`, which includes MARGIN markers at either end. A move puts its
token before the position in `move_targets`. A candidate's `new` tokens are a row of ids, padded on
the right with 0. A `Tokens` holds rows of any length: row i is `ids[starts[i]:starts[i + 1]]`.
"""

from typing import NamedTuple

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.tokens import MARGIN, TokenisedText
from mttune.support.arrays import Ints, starts_of
from mttune.support.jit import Kernel, run_rows

_N_GRAM_CONTEXT = 3  # tokens on each side of an edit, which is enough for 4-grams


class Windows(NamedTuple):
    """One row of token ids for each candidate edit, without the edit and with it."""

    before: Tokens
    after: Tokens


def windows_around(
    candidates: CandidateEdits, text: TokenisedText, padding: int = _N_GRAM_CONTEXT
) -> Windows:
    """Return each edit's tokens with up to `padding` unchanged tokens on each side.

    A move's window covers both its ends. A window never reaches further than the BEGIN or END
    marker next to its segment.
    """
    insert_positions = np.where(candidates.is_move, candidates.move_targets, candidates.firsts)
    edit_firsts = np.minimum(candidates.firsts, insert_positions)
    edit_stops = np.maximum(candidates.stops, insert_positions)
    segment_firsts = text.starts[candidates.segments] + MARGIN - 1
    segment_stops = text.starts[candidates.segments + 1] - MARGIN + 1
    window_firsts = np.maximum(edit_firsts - padding, segment_firsts)
    window_stops = np.minimum(edit_stops + padding, segment_stops)

    lengths = window_stops - window_firsts
    before = _allocate_rows(lengths)
    after = _allocate_rows(lengths + candidates.new_lengths - candidates.old_lengths)
    # `run_rows` calls the kernel with a range of candidates and then the arguments from `text.ids`
    # on. It uses the estimate of inner-loop steps to decide whether to compile, and to use threads.
    steps = 2 * len(before.ids)
    run_rows(
        _fill_windows,
        len(candidates),
        steps,
        text.ids,
        window_firsts,
        candidates.firsts,
        candidates.stops,
        insert_positions,
        candidates.new.astype(np.int64),
        before.ids,
        before.starts,
        after.ids,
        after.starts,
    )
    return Windows(before, after)


def _allocate_rows(lengths: Ints) -> Tokens:
    """Return rows of these lengths, whose token ids are not yet filled in."""
    # The offset of each row, and last the total length.
    starts = starts_of(lengths)
    return Tokens(np.empty(starts[-1], np.int64), starts)


@Kernel
def _fill_windows(
    first_row: int,
    stop_row: int,
    ids: Ints,
    window_firsts: Ints,
    old_firsts: Ints,
    old_stops: Ints,
    insert_positions: Ints,
    new: Ints,
    before: Ints,
    before_starts: Ints,
    after: Ints,
    after_starts: Ints,
) -> None:
    """Write the windows of candidates `first_row:stop_row` into `before` and `after`.

    A candidate's window is `before[before_starts[row]:before_starts[row + 1]]`, and likewise for
    `after`. `before` is a plain copy of `ids` from `window_firsts[row]` on. `after` leaves out the
    positions `old_firsts[row]:old_stops[row]`, and has `new[row]` before `insert_positions[row]`.
    `@Kernel` compiles this with Numba.
    """
    for row in range(first_row, stop_row):
        write_index = after_starts[row]
        for offset in range(before_starts[row + 1] - before_starts[row]):
            position = window_firsts[row] + offset
            before[before_starts[row] + offset] = ids[position]
            if position == insert_positions[row]:
                for token in new[row]:
                    if token != 0:  # 0 is padding
                        after[write_index] = token
                        write_index += 1
            if not old_firsts[row] <= position < old_stops[row]:
                after[write_index] = ids[position]
                write_index += 1
