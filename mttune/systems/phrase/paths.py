"""Reading an n-best list of distinct translations from the phrase decoder's lattice.

The lattice comes from `search.py`. Its nodes are hypotheses: the first is the empty one, and the
last is the complete one. An arc adds one translation option (a target phrase) to its `previous`
hypothesis, and its `score` is that of the best path which ends with it. The arcs into a hypothesis
form a linked list, sorted best first: `best_arc` is its head, and `next_best` is the link, or -1.
"""

from heapq import heappop, heappush

import numpy as np

from mttune.support.arrays import Ints
from mttune.support.jit import Kernel
from mttune.systems.phrase.options import Records

# Partial paths to explore. This bounds time and memory; a very long sentence gets a shorter list.
_MAX_SUFFIXES = 2_000_000
# For a polynomial hash of a sequence of words.
_HASH_MULTIPLIER = 1_103_515_245
_HASH_MODULUS = 2**31 - 1


@Kernel  # compiled by Numba
def best_distinct_paths(
    hypotheses: Records, arcs: Records, options: Records, words: Ints, max_paths: int
) -> tuple[Ints, Ints, list[float]]:
    """Find up to `max_paths` paths through the lattice with distinct target words, best first.

    Return (path_arcs, path_starts, scores). Path `i` has the score `scores[i]`, and the arcs
    `path_arcs[path_starts[i]:path_starts[i + 1]]`, in target order. An option's target phrase is
    `words[first_word:stop_word]`.

    Each path is walked backwards from the complete hypothesis along best arcs, and each next-best
    arc on the way is queued as a detour. Most paths only segment the same words into other phrases.
    So a walk is abandoned when it reaches a hypothesis with the same target suffix as an earlier
    walk, which had a better score.
    """
    final_arc = int(hypotheses[-1]["best_arc"])
    # Path suffixes, as linked lists that share their tails. An entry holds an arc, the entry that
    # follows it (or -1), and a hash of the target words after that arc.
    suffixes = [(final_arc, -1, 0)]
    # A min-heap of (minus the score of the best path with a suffix, that suffix).
    detours = [(-float(arcs[final_arc]["score"]), 0)]
    # Numba cannot infer the type of an empty set or list, hence the -1 and the slices.
    visited = {-1}
    path_arcs = [0][:0]
    path_starts = [0]
    scores = [0.0][:0]

    while len(detours) > 0 and len(scores) < max_paths and len(suffixes) < _MAX_SUFFIXES:
        cost, suffix = heappop(detours)
        while True:
            arc_index, following, words_hash = suffixes[suffix]
            arc = arcs[arc_index]
            if arc["next_best"] >= 0:
                loss = arc["score"] - arcs[arc["next_best"]]["score"]
                heappush(detours, (cost + loss, len(suffixes)))
                suffixes.append((arc["next_best"], following, words_hash))

            option = options[arc["option"]]
            for position in range(option["stop_word"] - 1, option["first_word"] - 1, -1):
                words_hash = (words_hash * _HASH_MULTIPLIER + words[position] + 1) % _HASH_MODULUS
            # One integer for the pair (hash of the target suffix, hypothesis).
            visit = words_hash * len(hypotheses) + arc["previous"]
            if visit in visited:
                break
            visited.add(visit)

            if arc["previous"] == 0:
                # The walk has reached the empty hypothesis, so the suffix is a whole path.
                while suffix >= 0:
                    arc_index, suffix, _ = suffixes[suffix]
                    path_arcs.append(arc_index)
                path_starts.append(len(path_arcs))
                scores.append(-cost)
                break
            suffixes.append((hypotheses[arc["previous"]]["best_arc"], suffix, words_hash))
            suffix = len(suffixes) - 1
    return np.array(path_arcs), np.array(path_starts), scores
