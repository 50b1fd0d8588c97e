"""Telling a real difference between a system's replies from its noise."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from mttune.corpus.nbest.candidates import NBest

# Each character of a script without spaces, a word, or a mark.
_TOKEN = re.compile(r"[\u0e00-\u109f\u2e80-\u9fff]|\w+|\S")
_LEAST_DISTANCE = 0.001  # of replies that differ in a way that the tokens do not show
# With more pairs of tokens, difflib skips the commonest: a reply that repeats itself would take cubic time.
_MOST_PAIRS_COMPARED = 200_000
_SCORE_TOLERANCE = 1e-3  # decoders print scores to a few digits, and sum them in any order


def distance(first: str | NBest, second: str | NBest) -> float:
    """Return how unlike two replies are, from 0 where they are the same up to 1."""
    if isinstance(first, NBest) and isinstance(second, NBest):
        return _list_distance(first, second)
    if first == second:
        return 0.0
    old = _TOKEN.findall(str(first))
    new = _TOKEN.findall(str(second))
    is_long = len(old) * len(new) > _MOST_PAIRS_COMPARED
    matcher = SequenceMatcher(None, old, new, autojunk=is_long)
    return max(1 - matcher.ratio(), _LEAST_DISTANCE)


def _list_distance(first: NBest, second: NBest) -> float:
    if first.hypotheses != second.hypotheses or first.features.shape != second.features.shape:
        return max(distance(first.best()[0], second.best()[0]), _LEAST_DISTANCE)
    old = np.column_stack([first.features, first.totals])
    new = np.column_stack([second.features, second.totals])
    largest = float((np.abs(old - new) / (1 + np.abs(old) + np.abs(new))).max())
    return largest if largest > _SCORE_TOLERANCE else 0.0


def stands_out(
    suspect: Sequence[str | NBest],
    first: Sequence[str | NBest],
    second: Sequence[str | NBest],
    level: float,
) -> bool:
    """Test whether the `suspect` replies differ from two repeated calls by more than those do from each other.

    Under noise alone, each of a segment's three replies is as likely as the others to be the odd one out.
    This is a one-sided binomial test of that, at the significance `level`.
    """
    from scipy.special import bdtrc

    suspect_is_odd = 0
    decided = 0
    for old, new, repeated in zip(suspect, first, second, strict=True):
        # The odd one out is the one that is not in the closest pair.
        between_repeats = distance(new, repeated)
        pairs = sorted([between_repeats, distance(old, new), distance(old, repeated)])
        if pairs[0] == pairs[1]:
            continue
        decided += 1
        if pairs[0] == between_repeats:
            suspect_is_odd += 1
    return suspect_is_odd > 0 and bool(bdtrc(suspect_is_odd - 1, decided, 1 / 3) < level)
