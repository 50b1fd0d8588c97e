"""The best paths through a lattice that spell different translations."""

from heapq import heappop, heappush

import numpy as np

from mttune.support.arrays import Ints
from mttune.support.jit import Kernel
from mttune.systems.phrase.options import Records

_MAX_STEPS = 2_000_000  # bounds time and memory; a very long segment then gets a shorter list
_HASH_PRIME = 2**31 - 1


@Kernel
def best_paths(
    hypotheses: Records, arcs: Records, options: Records, words: Ints, size: int
) -> tuple[Ints, Ints, list[float]]:
    """Up to `size` paths, best first: their arcs end to end, where each path starts, and their scores.

    Walk back from the goal along best arcs, noting each next-best arc as a detour for later. Most paths only
    cut the same words into other phrases, so a walk stops on meeting a hypothesis that an earlier (and so
    better) walk reached with the same words behind it.
    """
    last_arc = int(hypotheses[-1]["best_arc"])
    steps = [(last_arc, -1, 0)]  # an arc, the step that follows it, and a hash of the words that follow it
    detours = [(-float(arcs[last_arc]["score"]), 0)]
    seen = {-1}
    found, starts, scores = [0][:0], [0], [0.0][:0]  # empty, but typed for Numba
    while len(detours) > 0 and len(scores) < size and len(steps) < _MAX_STEPS:
        cost, step = heappop(detours)
        while step >= 0:
            number, following, ending = steps[step]
            arc = arcs[number]
            if arc["next"] >= 0:
                heappush(detours, (cost + (arc["score"] - arcs[arc["next"]]["score"]), len(steps)))
                steps.append((arc["next"], following, ending))
            option = options[arc["option"]]
            for position in range(option["stop_word"] - 1, option["first_word"] - 1, -1):
                ending = (ending * 1_103_515_245 + words[position] + 1) % _HASH_PRIME
            meeting = ending * len(hypotheses) + arc["from"]
            if meeting in seen:
                break
            seen.add(meeting)
            if arc["from"] > 0:
                steps.append((hypotheses[arc["from"]]["best_arc"], step, ending))
                step = len(steps) - 1
                continue
            while step >= 0:
                found.append(steps[step][0])
                step = steps[step][1]
            starts.append(len(found))
            scores.append(-cost)
    return np.array(found), np.array(starts), scores
