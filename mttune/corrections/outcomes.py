"""What the post-editor did at each candidate: the labels that the learner learns from."""

from typing import NamedTuple

import numpy as np

from mttune.corrections.candidates import Candidates, windows_at
from mttune.corrections.rewrites import LONGEST_ALIGNED
from mttune.corrections.tokens import MARGIN, Tokenised
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.jit import Kernel

# Su, Wu and Chang's keystrokes for a word.
TYPING = 5
ERASING = 1


class Outcomes(NamedTuple):
    made: Bools  # the post-editor made this very change
    left: Bools  # the post-editor kept what it would have changed
    beside: Bools  # (candidates, 2): it was made, and the left or the right neighbour stayed


def keystrokes(candidates: Candidates, text: Tokenised) -> Floats:
    """What each change takes to type, and so saves if the post-editor wanted it."""
    before, after = windows_at(candidates, text, 1)
    found = np.zeros(len(candidates))
    _each_cost.for_work(10 * len(after.ids))(*before, *after, found)
    return found


def outcomes_at(candidates: Candidates, raw: Tokenised, edited: Tokenised) -> Outcomes:
    """A change was made if it saves all the keystrokes that it takes.

    A word that is added or dropped must also have a neighbour in common with the post-edit, or it was only luck.
    """
    before, after = windows_at(candidates, raw, 1)
    lefts = np.where(
        candidates.is_move, np.minimum(candidates.firsts, candidates.targets), candidates.firsts
    )
    starts = np.searchsorted(candidates.segments, np.arange(len(raw.texts) + 1))
    gains = np.zeros(len(candidates))
    beside = np.zeros((len(candidates), 2), bool)
    steps = 2 * float(np.diff(raw.starts) @ np.diff(edited.starts)) + 30 * len(after.ids)
    _measure.for_work(steps)(
        starts, *raw.tokens, *edited.tokens, lefts, before.starts, *after, gains, beside
    )
    is_anchored = beside.any(axis=1) | ((candidates.old[:, 0] > 0) & (candidates.new[:, 0] > 0))
    made = (gains > 0) & (gains == keystrokes(candidates, raw)) & is_anchored
    return Outcomes(made, gains < 0, beside & made[:, None])


@Kernel
def _extend(costs: Ints, token: int, wanted: Ints) -> None:
    """`costs[j]` turns some tokens into `wanted[:j]`. Add one to those tokens, in candidate."""
    diagonal = costs[0]
    costs[0] += ERASING
    for j in range(len(wanted)):
        best = min(
            diagonal + TYPING * (token != wanted[j]), costs[j + 1] + ERASING, costs[j] + TYPING
        )
        diagonal, costs[j + 1] = costs[j + 1], best


@Kernel
def _all_costs(tokens: Ints, wanted: Ints) -> Ints:
    """From each start of the tokens to each start of `wanted`."""
    costs = np.empty((len(tokens) + 1, len(wanted) + 1), np.int64)
    costs[0] = TYPING * np.arange(len(wanted) + 1)
    for i in range(len(tokens)):
        costs[i + 1] = costs[i]
        _extend(costs[i + 1], tokens[i], wanted)
    return costs


@Kernel
def _each_cost(before: Ints, starts: Ints, after: Ints, after_starts: Ints, found: Floats) -> None:
    for row in range(len(found)):
        old = before[starts[row] : starts[row + 1]]
        new = after[after_starts[row] : after_starts[row + 1]]
        found[row] = _all_costs(old, new)[-1, -1]


@Kernel
def _measure(
    starts: Ints,
    raw: Ints,
    raw_starts: Ints,
    edited: Ints,
    edited_starts: Ints,
    lefts: Ints,
    before_starts: Ints,
    after: Ints,
    after_starts: Ints,
    gains: Floats,
    beside: Bools,
) -> None:
    for segment in range(len(starts) - 1):
        first = raw_starts[segment] + MARGIN
        edited_first = edited_starts[segment] + MARGIN
        tokens = raw[first : raw_starts[segment + 1] - MARGIN]
        wanted = edited[edited_first : edited_starts[segment + 1] - MARGIN]
        if (
            starts[segment] == starts[segment + 1]
            or max(len(tokens), len(wanted)) > LONGEST_ALIGNED
        ):
            continue

        # The edit costs between all prefixes of the two texts, and between all their suffixes.
        heads = _all_costs(tokens, wanted)
        tails = _all_costs(tokens[::-1].copy(), wanted[::-1].copy())
        for candidate in range(starts[segment], starts[segment + 1]):
            # A candidate's window has one unchanged token at each end.
            left = after_starts[candidate]
            right = after_starts[candidate + 1] - 1
            kept = lefts[candidate] - first
            replaced = before_starts[candidate + 1] - before_starts[candidate] - 2
            rest = len(tokens) - kept - replaced

            costs = heads[kept].copy()
            for token in after[left + 1 : right]:
                _extend(costs, token, wanted)
            gains[candidate] = heads[-1, -1] - (costs + tails[rest, ::-1]).min()
            if gains[candidate] <= 0:
                continue
            for j in range(edited_first - 1, edited_first + len(wanted)):
                for side, at in enumerate((left, right - 1)):
                    beside[candidate, side] |= (
                        edited[j] == after[at] and edited[j + 1] == after[at + 1]
                    )
