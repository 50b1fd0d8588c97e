"""Kernels for the post-editing cost of Su, Wu and Chang (1992): weighted edit distance and swaps.

`cheapest_path` finds the edits that turn `raw` (the machine's output) into `edited` (its
post-edit), by the Wagner-Fischer dynamic programme. Both are arrays of token ids. Cell (i, j) of
the table stands for the task of turning `raw[i:]` into `edited[j:]`.

`count_edits` then makes the paper's second pass, in which a token that is deleted in one place and
inserted in another counts as one swap.
"""

import numpy as np
from numpy.typing import NDArray

from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel

# The moves of a path. Each fits in two bits.
KEEP = 0
REPLACE = 1
DELETE = 2
INSERT = 3

# The columns of the counts. The first four are also the order of the weights.
INSERTIONS = 0
DELETIONS = 1
REPLACEMENTS = 2
SWAPS = 3
TYPED_LETTERS = 4
ERASED_LETTERS = 5
COUNT_COLUMNS = 6

_TIE = 1e-9  # costs this close count as equal, since sums of fractional weights differ by rounding
# The most bytes for the table of moves. This holds the whole table for two texts of 32,000 tokens.
_MOVE_BYTES = 1 << 28


@Kernel
def cheapest_path(raw: Ints, edited: Ints, weights: Floats, path: NDArray[np.uint8]) -> int:
    """Write the cheapest moves from `raw` to `edited` into `path`, and return their number.

    `weights` begins with the costs of an insertion, a deletion and a replacement. `path` must have
    room for `len(raw) + len(edited)` moves.

    The table is filled from the end, so that the walk from the start can replace as early as
    possible. If it would exceed `_MOVE_BYTES`, it is cut into stripes of rows, and each stripe is
    filled again when the walk reaches it.
    """
    raw_length = len(raw)
    edited_length = len(edited)
    row_bytes = edited_length // 4 + 1  # four cells in a byte
    stripe_height = max(1, min(raw_length, _MOVE_BYTES // row_bytes))
    stripe_count = max(1, (raw_length + stripe_height - 1) // stripe_height)
    moves = np.zeros((stripe_height, row_bytes), np.uint8)

    # Backward pass: find the costs of the row just below each stripe. Below the last one, all that
    # is left of `edited` must be inserted.
    costs_below = np.empty((stripe_count, edited_length + 1))
    for column in range(edited_length + 1):
        costs_below[stripe_count - 1, column] = (edited_length - column) * weights[INSERTIONS]
    for stripe in range(stripe_count - 1, 0, -1):
        for column in range(edited_length + 1):
            costs_below[stripe - 1, column] = costs_below[stripe, column]
        stripe_tokens = raw[stripe * stripe_height : (stripe + 1) * stripe_height]
        _fill_moves(stripe_tokens, edited, weights, costs_below[stripe - 1], moves)

    # Forward pass: follow the best moves from cell (0, 0), one stripe at a time.
    i = j = step_count = 0
    for stripe in range(stripe_count):
        top = i
        bottom = min(top + stripe_height, raw_length)
        left = j  # the walk never returns to earlier columns, so they are not filled
        _fill_moves(raw[top:bottom], edited[left:], weights, costs_below[stripe][left:], moves)
        while i < bottom:
            move = DELETE
            if j < edited_length:
                column = j - left
                four_moves = int(moves[i - top, column >> 2])
                move = (four_moves >> (2 * (column & 3))) & 3
            path[step_count] = move
            step_count += 1
            if move != INSERT:
                i += 1
            if move != DELETE:
                j += 1
    for _ in range(j, edited_length):
        path[step_count] = INSERT
        step_count += 1
    return step_count


@Kernel
def _fill_moves(
    raw: Ints, edited: Ints, weights: Floats, costs: Floats, moves: NDArray[np.uint8]
) -> None:
    """Write each cell's best move into `moves`, from the bottom right to the top left.

    Cell (i, j) takes two bits of `moves[i, j // 4]`, with the first of four columns in the lowest
    bits. `costs` is one row of the table, and is updated in place: on entry it is the row below the
    last, and on return the first row. In a tie, keeping or replacing beats deleting, and that beats
    inserting.
    """
    insertion_cost = weights[INSERTIONS]
    deletion_cost = weights[DELETIONS]
    replacement_cost = weights[REPLACEMENTS]
    edited_length = len(edited)
    for i in range(len(raw) - 1, -1, -1):
        token = raw[i]
        row = moves[i]
        packed_moves = 0
        # The costs of the cells (i + 1, j + 1) and (i, j + 1).
        diagonal = costs[edited_length]
        right = diagonal + deletion_cost
        costs[edited_length] = right

        # This loop is most of the metric's time. So its index is unsigned, which spares Numba the
        # check for negative indices, and it uses `differs` as 0 or 1, which avoids branches.
        for from_end in range(edited_length):
            j = np.uint64(edited_length - 1 - from_end)
            differs = token != edited[j]
            below = costs[j]
            by_replacing = diagonal + replacement_cost * differs
            by_deleting = below + deletion_cost
            by_inserting = right + insertion_cost
            without_inserting = min(by_replacing, by_deleting)
            right = min(without_inserting, by_inserting)
            costs[j] = right
            diagonal = below

            if by_inserting < without_inserting - _TIE:
                move = INSERT
            elif by_deleting < by_replacing - _TIE:
                move = DELETE
            else:
                move = int(differs)  # REPLACE or KEEP
            packed_moves = ((packed_moves << 2) | move) & 255
            row[j >> np.uint64(2)] = packed_moves


@Kernel
def _shared_letters(old_word: Ints, new_word: Ints) -> int:
    """Return the length of two words' common prefix plus that of their common suffix.

    These letters need no typing: an editor does not retype a whole word to change its ending.
    """
    shorter_length = min(len(old_word), len(new_word))
    prefix = 0
    while prefix < shorter_length and old_word[prefix] == new_word[prefix]:
        prefix += 1
    suffix = 0
    while (
        prefix + suffix < shorter_length
        and old_word[len(old_word) - 1 - suffix] == new_word[len(new_word) - 1 - suffix]
    ):
        suffix += 1
    return prefix + suffix


@Kernel
def _count_letters(
    old_words: Ints, new_words: Ints, letters: Ints, letter_starts: Ints, counts: Floats
) -> None:
    """Add to `counts` the letters that are typed and erased when a span of words is rewritten.

    Word `w` is spelled `letters[letter_starts[w]:letter_starts[w + 1]]`. Each new word is made from
    the unused old word that leaves the least to type, if that supplies at least half its letters.
    `old_words` and `new_words` are word ids, and `counts` is one pair's row of counts.
    """
    for word in old_words:
        counts[ERASED_LETTERS] += letter_starts[word + 1] - letter_starts[word]

    is_used = np.zeros(len(old_words), np.bool_)
    for word in new_words:
        new_spelling = letters[letter_starts[word] : letter_starts[word + 1]]
        kept_letters = 0
        best_index = -1
        for index in range(len(old_words)):
            if is_used[index]:
                continue
            old_word = old_words[index]
            old_spelling = letters[letter_starts[old_word] : letter_starts[old_word + 1]]
            shared = _shared_letters(old_spelling, new_spelling)
            if shared > kept_letters and 2 * shared >= len(new_spelling):
                kept_letters = shared
                best_index = index
        if best_index >= 0:
            is_used[best_index] = True
        counts[TYPED_LETTERS] += len(new_spelling) - kept_letters
        counts[ERASED_LETTERS] -= kept_letters


@Kernel
def count_edits(
    begin: int,
    end: int,
    hypotheses: Ints,
    references: Ints,
    hyp_ids: Ints,
    hyp_starts: Ints,
    ref_ids: Ints,
    ref_starts: Ints,
    vocabulary_size: int,
    weights: Floats,
    letters: Ints,
    letter_starts: Ints,
    counts: Floats,
) -> None:
    """Fill the rows `begin:end` of `counts`, which must start as zeros, with each pair's edits.

    Pair `p` is the hypothesis `hypotheses[p]` and the reference `references[p]`. Hypothesis `h` is
    `hyp_ids[hyp_starts[h]:hyp_starts[h + 1]]`, and references are stored likewise. `letters` and
    `letter_starts` spell the vocabulary's words. If `letters` is empty, no letters are counted.
    `weights` is as for `cheapest_path`, and every token id is below `vocabulary_size`.
    """
    # For each token, its deletions less its insertions so far. An edit that brings this back
    # toward 0 completes a swap.
    surplus = np.zeros(vocabulary_size, np.int32)
    for pair in range(begin, end):
        raw = hyp_ids[hyp_starts[hypotheses[pair]] : hyp_starts[hypotheses[pair] + 1]]
        edited = ref_ids[ref_starts[references[pair]] : ref_starts[references[pair] + 1]]
        path = np.empty(len(raw) + len(edited), np.uint8)
        step_count = cheapest_path(raw, edited, weights, path)

        insertions = deletions = replacements = swaps = 0
        i = j = 0
        raw_span_start = edited_span_start = 0  # of the changed span since the last kept token
        for step in range(step_count):
            move = int(path[step])
            if move == DELETE:
                deletions += 1
                if surplus[raw[i]] < 0:
                    swaps += 1
                surplus[raw[i]] += 1
            elif move == INSERT:
                insertions += 1
                if surplus[edited[j]] > 0:
                    swaps += 1
                surplus[edited[j]] -= 1
            elif move == REPLACE:
                replacements += 1
            else:
                if len(letters) and (i > raw_span_start or j > edited_span_start):
                    old_words = raw[raw_span_start:i]
                    new_words = edited[edited_span_start:j]
                    _count_letters(old_words, new_words, letters, letter_starts, counts[pair])
                raw_span_start = i + 1
                edited_span_start = j + 1
            if move != INSERT:
                i += 1
            if move != DELETE:
                j += 1
        if len(letters):
            old_words = raw[raw_span_start:]
            new_words = edited[edited_span_start:]
            _count_letters(old_words, new_words, letters, letter_starts, counts[pair])

        # A swap takes the place of one insertion and one deletion.
        counts[pair, INSERTIONS] = insertions - swaps
        counts[pair, DELETIONS] = deletions - swaps
        counts[pair, REPLACEMENTS] = replacements
        counts[pair, SWAPS] = swaps

        # Reset only this pair's entries, since the vocabulary may be large.
        for token in raw:
            surplus[token] = 0
        for token in edited:
            surplus[token] = 0
