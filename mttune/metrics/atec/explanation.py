"""The alignment of one hypothesis, in words."""

import numpy as np

from mttune.metrics.atec.alignment import Alignment
from mttune.metrics.atec.matching import EXACT, STAGES, Matches
from mttune.metrics.tokenised import TokenPairs
from mttune.support.arrays import owners_of


def describe_phrases(pairs: TokenPairs, matches: Matches, alignment: Alignment, words: list[str]) -> list[str]:
    """Each phrase in output order. An inexact match shows its stage and the reference's word."""
    first, stop = pairs.reference_starts[pairs.segments[0] :][:2]
    owners = owners_of(pairs.references.starts)
    phrases: list[list[str]] = []
    for position in np.flatnonzero(alignment.targets >= 0):
        target = alignment.targets[position]
        if alignment.opens[position]:
            phrases.append([f"(reference {owners[target] - first + 1})"] if stop - first > 1 else [])
        phrases[-1].append(words[pairs.hypotheses.ids[position]])
        kind = matches.kinds[matches.offsets[position] + target - pairs.references.starts[first]]
        if kind != EXACT:
            phrases[-1].append(f"[{STAGES[kind - EXACT]}: {words[pairs.references.ids[target]]}]")
    return list(map(" ".join, phrases))


def describe_unmatched(pairs: TokenPairs, alignment: Alignment, words: list[str], reference: int) -> list[str]:
    """The words left over in the output, and in one of its references, counted from 0."""
    first, stop = pairs.reference_starts[pairs.segments[0] :][:2]
    span = np.arange(*pairs.references.starts[first + reference :][:2])
    name = f"reference {reference + 1}" if stop - first > 1 else "reference"
    left = {
        "output": pairs.hypotheses.ids[alignment.targets < 0],
        name: pairs.references.ids[np.setdiff1d(span, alignment.targets)],
    }
    return [f"unmatched in {side}: {' '.join(words[word] for word in ids) or 'nothing'}" for side, ids in left.items()]
