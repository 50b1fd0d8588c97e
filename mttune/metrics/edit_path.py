"""The cheapest path of weighted insertions, deletions and replacements between two token sequences."""

import numpy as np
from numpy.typing import NDArray

from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel

KEEP, REPLACE, DELETE, INSERT = 0, 1, 2, 3

_TIE = 1e-9  # costs this close are equal: sums of fractional weights differ by rounding
_MOVE_BYTES = (
    1 << 28
)  # the most memory for the table of moves. It holds that of two texts of 32,000 tokens


@Kernel
def cheapest_path(raw: Ints, edited: Ints, weights: Floats, path: NDArray[np.uint8]) -> int:
    """Write the steps into `path` and return their number. `weights` are insert, delete, replace.

    Costs are found from the end, so that the walk from the start can replace as early as possible.
    A table of moves that is too large is filled one stripe of rows at a time, as the walk reaches it.
    """
    n = len(raw)
    m = len(edited)
    row_bytes = m // 4 + 1  # two bits a cell
    height = max(1, min(n, _MOVE_BYTES // row_bytes))
    stripes = max(1, (n + height - 1) // height)
    moves = np.zeros((height, row_bytes), np.uint8)

    costs_below = np.empty((stripes, m + 1))  # of the row after each stripe
    for column in range(m + 1):
        costs_below[stripes - 1, column] = (m - column) * weights[0]
    for stripe in range(stripes - 1, 0, -1):
        for column in range(m + 1):
            costs_below[stripe - 1, column] = costs_below[stripe, column]
        _fill_moves(
            raw[stripe * height : (stripe + 1) * height],
            edited,
            weights,
            costs_below[stripe - 1],
            moves,
        )

    i = j = steps = 0
    for stripe in range(stripes):
        top = i
        bottom = min(top + height, n)
        left = j  # the walk never goes back to earlier columns
        _fill_moves(raw[top:bottom], edited[left:], weights, costs_below[stripe][left:], moves)
        while i < bottom:
            move = DELETE
            if j < m:
                column = j - left
                move = (int(moves[i - top, column >> 2]) >> (2 * (column & 3))) & 3
            path[steps] = move
            steps += 1
            i += move != INSERT
            j += move != DELETE
    for _ in range(j, m):
        path[steps] = INSERT
        steps += 1
    return steps


@Kernel
def _fill_moves(
    raw: Ints, edited: Ints, weights: Floats, cost: Floats, moves: NDArray[np.uint8]
) -> None:
    """Write each cell's best move. `cost` comes as that of the row after the last, and ends as that of the first."""
    insert, delete, replace = weights[0], weights[1], weights[2]
    m = len(edited)
    for i in range(len(raw) - 1, -1, -1):
        diagonal = cost[m]
        cost[m] = right = diagonal + delete
        packed, token, row = 0, raw[i], moves[i]
        for back in range(m):
            # Unsigned, and without branches: this loop is most of the metric's time.
            at = np.uint64(m - 1 - back)
            differs = token != edited[at]
            across, diagonal = diagonal + replace * differs, cost[at]
            down, along = diagonal + delete, right + insert
            nearer = min(across, down)
            cost[at] = right = min(nearer, along)
            move = (
                INSERT
                if along < nearer - _TIE
                else DELETE
                if down < across - _TIE
                else int(differs)
            )
            packed = ((packed << 2) | move) & 255
            row[at >> np.uint64(2)] = packed


@Kernel
def _letters_kept(old: Ints, new: Ints) -> int:
    """Those at the start and the end that two words share. Nobody types a whole word to change its ending."""
    most, head, tail = min(len(old), len(new)), 0, 0
    while head < most and old[head] == new[head]:
        head += 1
    while head + tail < most and old[len(old) - 1 - tail] == new[len(new) - 1 - tail]:
        tail += 1
    return head + tail


@Kernel
def _count_letters(old: Ints, new: Ints, letters: Ints, starts: Ints, counts: Floats) -> None:
    """Add the letters that are typed and erased when a run of words becomes another.

    Each new word is made from whichever unused old word leaves least to type.
    """
    is_used = np.zeros(len(old), np.bool_)
    for word in old:
        counts[5] += starts[word + 1] - starts[word]
    for word in new:
        wanted, kept, nearest = letters[starts[word] : starts[word + 1]], 0, -1
        for index in range(len(old)):
            shared = (
                0
                if is_used[index]
                else _letters_kept(letters[starts[old[index]] : starts[old[index] + 1]], wanted)
            )
            if shared > kept and 2 * shared >= len(wanted):
                kept, nearest = shared, index
        if nearest >= 0:
            is_used[nearest] = True
        counts[4] += len(wanted) - kept
        counts[5] -= kept


@Kernel
def count_edits(
    begin: int,
    end: int,
    rows: Ints,
    references: Ints,
    hyp: Ints,
    hyp_starts: Ints,
    ref: Ints,
    ref_starts: Ints,
    vocabulary_size: int,
    weights: Floats,
    letters: Ints,
    letter_starts: Ints,
    counts: Floats,
) -> None:
    """Fill `counts` with insertions, deletions, replacements and swaps for each pairing.

    If the words' `letters` are given, two more counts follow: the letters that are typed, and those that are erased.
    """
    surplus = np.zeros(vocabulary_size, np.int32)  # deletions less insertions so far, by token
    for pair in range(begin, end):
        raw = hyp[hyp_starts[rows[pair]] : hyp_starts[rows[pair] + 1]]
        edited = ref[ref_starts[references[pair]] : ref_starts[references[pair] + 1]]
        path = np.empty(len(raw) + len(edited), np.uint8)
        i = j = insertions = deletions = replacements = swaps = raw_first = edited_first = 0
        for step in range(cheapest_path(raw, edited, weights, path)):
            move = int(path[step])
            if move == DELETE:
                deletions += 1
                swaps += surplus[raw[i]] < 0
                surplus[raw[i]] += 1
            elif move == INSERT:
                insertions += 1
                swaps += surplus[edited[j]] > 0
                surplus[edited[j]] -= 1
            replacements += move == REPLACE
            if move == KEEP:
                if len(letters) and (i > raw_first or j > edited_first):
                    _count_letters(
                        raw[raw_first:i],
                        edited[edited_first:j],
                        letters,
                        letter_starts,
                        counts[pair],
                    )
                raw_first, edited_first = i + 1, j + 1
            i += move != INSERT
            j += move != DELETE
        if len(letters):
            _count_letters(
                raw[raw_first:], edited[edited_first:], letters, letter_starts, counts[pair]
            )
        for token in raw:
            surplus[token] = 0
        for token in edited:
            surplus[token] = 0
        counts[pair, 0], counts[pair, 1] = insertions - swaps, deletions - swaps
        counts[pair, 2], counts[pair, 3] = replacements, swaps
