"""Deciding whether the post-editor made each candidate edit. These are the training labels.

A candidate edit is one rewrite at one position of raw output. The post-edit usually has other
changes too, so the test uses edit cost: a weighted Levenshtein distance between token sequences, in
keystrokes. A candidate was made if it brings the output nearer to the post-edit by its whole cost.

A *rewrite* replaces some tokens by others, or moves one. A *position* indexes the token ids of all
the segments, end to end, and segment i has `starts[i]:starts[i + 1]`. That includes its *margins*,
which are MARGIN markers at either end. A candidate replaces the positions `firsts:stops`, and a
move puts its token before `move_targets`. Its *window* is the tokens that it affects with one
neighbour on each side, either `before` the edit is made or `after`.

A `@Kernel` is compiled by Numba. `for_work(steps)` returns it interpreted instead if the estimated
number of inner-loop steps is too small to be worth loading Numba.
"""

from typing import NamedTuple

import numpy as np

from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.rewrites import LONGEST_ALIGNED
from mttune.corrections.tokens import MARGIN, TokenisedText
from mttune.corrections.windows import windows_around
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.jit import Kernel

# Keystrokes for one token (Su, Wu and Chang 1992).
TYPING_COST = 5  # to insert or replace it
DELETION_COST = 1


class Outcomes(NamedTuple):
    """What the post-editor did at each candidate edit."""

    made: Bools  # they made exactly this edit
    kept_old: Bools  # they kept what it would have changed, so making it would have cost keystrokes
    # (candidates, 2): they made it, and kept its left neighbour (column 0) or its right (column 1)
    kept_neighbours: Bools


def keystrokes(candidates: CandidateEdits, text: TokenisedText) -> Floats:
    """Return the cost of making each edit by hand, which is what it saves if it is wanted.

    `text` is the raw output that the candidates were found in. The cost is the edit cost from a
    candidate's window before the edit to its window after it.
    """
    before, after = windows_around(candidates, text, padding=1)
    costs = np.zeros(len(candidates))
    fill_costs = _fill_window_costs.for_work(10 * len(after.ids))
    fill_costs(before.ids, before.starts, after.ids, after.starts, costs)
    return costs


def find_outcomes(
    candidates: CandidateEdits, raw: TokenisedText, edited: TokenisedText
) -> Outcomes:
    """Return what the post-edits, `edited`, did at each of the candidate edits in `raw`.

    An insertion or a deletion can lower the cost by luck. So it counts as made only if the
    post-edit also has it beside one of the same neighbours. The candidates must be in order of
    segment.
    """
    before, after = windows_around(candidates, raw, padding=1)
    move_firsts = np.minimum(candidates.firsts, candidates.move_targets)
    edit_firsts = np.where(candidates.is_move, move_firsts, candidates.firsts)
    candidate_starts = np.searchsorted(candidates.segments, np.arange(len(raw.texts) + 1))

    savings = np.zeros(len(candidates))
    kept_neighbours = np.zeros((len(candidates), 2), bool)
    # The size of all the segments' Levenshtein tables, for the estimate of the work.
    table_cells = float(np.diff(raw.starts) @ np.diff(edited.starts))
    fill_savings = _fill_savings.for_work(2 * table_cells + 30 * len(after.ids))
    fill_savings(
        candidate_starts,
        raw.ids,
        raw.starts,
        edited.ids,
        edited.starts,
        edit_firsts,
        before.starts,
        after.ids,
        after.starts,
        savings,
        kept_neighbours,
    )

    saves_whole_cost = (savings > 0) & (savings == keystrokes(candidates, raw))
    # `old` and `new` are rows of token ids that are padded with 0, so an empty one starts with 0.
    has_old_and_new = (candidates.old[:, 0] > 0) & (candidates.new[:, 0] > 0)
    made = saves_whole_cost & (has_old_and_new | kept_neighbours.any(axis=1))
    kept_neighbours &= made[:, None]
    return Outcomes(made=made, kept_old=savings < 0, kept_neighbours=kept_neighbours)


@Kernel
def _advance_row(costs: Ints, token: int, target: Ints) -> None:
    """Turn one row of a Levenshtein table into the next, in place.

    On entry, `costs[j]` is the cost of turning some tokens into `target[:j]`. On return, it is the
    cost for those tokens followed by `token`. `target` is token ids, and `costs` is one longer.
    """
    diagonal = costs[0]
    costs[0] += DELETION_COST
    for j in range(len(target)):
        by_matching = diagonal if token == target[j] else diagonal + TYPING_COST
        by_deleting = costs[j + 1] + DELETION_COST
        by_inserting = costs[j] + TYPING_COST
        diagonal = costs[j + 1]
        costs[j + 1] = min(by_matching, by_deleting, by_inserting)


@Kernel
def _cost_table(tokens: Ints, target: Ints) -> Ints:
    """Return the Levenshtein table: cell (i, j) is the cost from `tokens[:i]` to `target[:j]`.

    Both are token ids. The costs are in keystrokes, and the last cell is that of the whole edit.
    """
    costs = np.empty((len(tokens) + 1, len(target) + 1), np.int64)
    costs[0] = TYPING_COST * np.arange(len(target) + 1)
    for i in range(len(tokens)):
        costs[i + 1] = costs[i]
        _advance_row(costs[i + 1], tokens[i], target)
    return costs


@Kernel
def _fill_window_costs(
    before: Ints, before_starts: Ints, after: Ints, after_starts: Ints, costs: Floats
) -> None:
    """Write into `costs` the edit cost from each row of `before` to the same row of `after`.

    The rows are token ids, end to end, and the `starts` arrays say where each begins.
    """
    for row in range(len(costs)):
        old = before[before_starts[row] : before_starts[row + 1]]
        new = after[after_starts[row] : after_starts[row + 1]]
        costs[row] = _cost_table(old, new)[-1, -1]


@Kernel
def _fill_savings(
    candidate_starts: Ints,
    raw: Ints,
    raw_starts: Ints,
    edited: Ints,
    edited_starts: Ints,
    edit_firsts: Ints,
    before_starts: Ints,
    after: Ints,
    after_starts: Ints,
    savings: Floats,
    kept_neighbours: Bools,
) -> None:
    """Write into `savings` how far each candidate lowers its segment's edit cost to the post-edit.

    As in Hirschberg's algorithm, a forward and a backward table are filled once for each segment.
    A candidate then needs only a new row for each of its own tokens.

    `raw` and `edited` are token ids with margins, and their `starts` give the segments. Segment s
    has candidates `candidate_starts[s]:candidate_starts[s + 1]`, whose changes begin at the
    positions `edit_firsts`. `after` has each candidate's tokens once the edit is made, between its
    two neighbours, and `before_starts` gives the lengths of those windows before the edit.

    Where the saving is positive, `kept_neighbours[candidate]` is set to whether the post-edit has
    the first and the last bigram of that window. A segment of more than LONGEST_ALIGNED tokens is
    skipped. Both outputs must start as zeros.
    """
    for segment in range(len(candidate_starts) - 1):
        if candidate_starts[segment] == candidate_starts[segment + 1]:
            continue
        raw_first = raw_starts[segment] + MARGIN
        edited_first = edited_starts[segment] + MARGIN
        tokens = raw[raw_first : raw_starts[segment + 1] - MARGIN]
        target = edited[edited_first : edited_starts[segment + 1] - MARGIN]
        if max(len(tokens), len(target)) > LONGEST_ALIGNED:
            continue

        prefix_costs = _cost_table(tokens, target)
        suffix_costs = _cost_table(tokens[::-1].copy(), target[::-1].copy())
        cost_without_edit = prefix_costs[-1, -1]
        for candidate in range(candidate_starts[segment], candidate_starts[segment + 1]):
            # The indices in `after` of the two neighbours.
            left = after_starts[candidate]
            right = after_starts[candidate + 1] - 1
            prefix_length = edit_firsts[candidate] - raw_first
            # The window's length before the edit, less its two neighbours.
            replaced_length = before_starts[candidate + 1] - before_starts[candidate] - 2
            suffix_length = len(tokens) - prefix_length - replaced_length

            # Extend the unchanged prefix by the new tokens, and join it to the unchanged suffix
            # at the cheapest split of the post-edit.
            costs = prefix_costs[prefix_length].copy()
            for token in after[left + 1 : right]:
                _advance_row(costs, token, target)
            cost_with_edit = (costs + suffix_costs[suffix_length, ::-1]).min()
            savings[candidate] = cost_without_edit - cost_with_edit
            if savings[candidate] <= 0:
                continue

            # Search the post-edit's bigrams, including those with a marker.
            for j in range(edited_first - 1, edited_first + len(target)):
                if edited[j] == after[left] and edited[j + 1] == after[left + 1]:
                    kept_neighbours[candidate, 0] = True
                if edited[j] == after[right - 1] and edited[j + 1] == after[right]:
                    kept_neighbours[candidate, 1] = True
