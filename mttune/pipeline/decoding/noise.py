"""Measuring how much a system's replies differ, and testing whether that is more than noise.

A reply is one segment's translation or n-best list. A system that samples, or whose rounding varies
with the batch, gives different replies to the same input without having changed.
"""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from mttune.corpus.nbest.candidates import NBest

# A token is one character of a script without spaces, a word, or a punctuation mark.
_TOKEN = re.compile(r"[\u0e00-\u109f\u2e80-\u9fff]|\w+|\S")
# The distance between replies that differ in a way that their tokens do not show.
_MIN_DISTANCE = 0.001
# With more pairs of tokens than this, difflib is told to skip the commonest tokens. Otherwise a
# reply that repeats itself would take cubic time.
_MAX_TOKEN_PAIRS = 200_000
# A relative difference in scores up to this is ignored. Decoders print scores to a few digits, and
# sum them in any order.
_SCORE_TOLERANCE = 1e-3


def distance(first: str | NBest, second: str | NBest) -> float:
    """Return the distance between two replies, from 0 where they are the same up to 1.

    For translations, it is 1 minus difflib's similarity ratio of their tokens.
    """
    if isinstance(first, NBest) and isinstance(second, NBest):
        return _nbest_distance(first, second)
    if first == second:
        return 0.0
    first_tokens = _TOKEN.findall(str(first))
    second_tokens = _TOKEN.findall(str(second))
    is_long = len(first_tokens) * len(second_tokens) > _MAX_TOKEN_PAIRS
    matcher = SequenceMatcher(None, first_tokens, second_tokens, autojunk=is_long)
    return max(1 - matcher.ratio(), _MIN_DISTANCE)


def _nbest_distance(first: NBest, second: NBest) -> float:
    """Return the distance between two n-best lists of one segment.

    If their candidates differ, it is the distance between their top translations, and above 0.
    Otherwise it is the largest relative difference in any feature or total.
    """
    if first.hypotheses != second.hypotheses or first.features.shape != second.features.shape:
        return max(distance(first.best()[0], second.best()[0]), _MIN_DISTANCE)
    first_scores = np.column_stack([first.features, first.totals])
    second_scores = np.column_stack([second.features, second.totals])
    # The 1 keeps tiny differences between scores near 0 from looking large.
    scale = 1 + np.abs(first_scores) + np.abs(second_scores)
    largest = float((np.abs(first_scores - second_scores) / scale).max())
    return largest if largest > _SCORE_TOLERANCE else 0.0


def differs_beyond_noise(
    suspect: Sequence[str | NBest],
    first: Sequence[str | NBest],
    second: Sequence[str | NBest],
    level: float,
) -> bool:
    """Return whether the `suspect` replies are significantly unlike those of two repeated calls.

    Each sequence has one reply for each segment. Of a segment's three replies, the odd one out is
    the reply that is not in the closest pair. Under noise alone, that is the suspect a third of the
    time. This is a one-sided binomial test of that hypothesis, at the significance `level`.
    """
    from scipy.special import bdtrc

    times_odd = 0
    untied_segments = 0
    for suspect_reply, first_reply, second_reply in zip(suspect, first, second, strict=True):
        between_repeats = distance(first_reply, second_reply)
        to_first = distance(suspect_reply, first_reply)
        to_second = distance(suspect_reply, second_reply)
        closest, next_closest, _ = sorted([between_repeats, to_first, to_second])
        # With a tie for the closest pair, no reply is the odd one out.
        if closest == next_closest:
            continue
        untied_segments += 1
        if closest == between_repeats:
            times_odd += 1
    if not times_odd:
        return False
    p_value = bdtrc(times_odd - 1, untied_segments, 1 / 3)  # P(X >= times_odd)
    return bool(p_value < level)
