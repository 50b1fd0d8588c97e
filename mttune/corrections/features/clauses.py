"""Where each token stands among the punctuation: context from further away than any n-gram."""

from typing import NamedTuple

import numpy as np

from mttune.corrections.rewriting.paired_marks import has_paired_mark
from mttune.corrections.rewriting.tokens import MARK, Lexicon, Tokenised
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Bools, Ints


class Clauses(NamedTuple):
    """For each position. A margin ends a clause too, and counts as a paired mark."""

    firsts: Ints  # the position after the last unpaired mark before this one
    stops: Ints  # the next unpaired mark, from this one on
    paired_before: Ints  # the last quote or bracket before this one
    paired_after: Ints
    is_enclosed: Bools  # after an odd number of those
    is_unbalanced: Bools  # in a segment with an odd number of those


def paired_tokens(lexicon: Lexicon) -> list[int]:
    return [
        token
        for token in np.flatnonzero(lexicon.shapes == MARK).tolist()
        if has_paired_mark(lexicon.tokens[token].text)
    ]


def clauses_of(text: Tokenised, lexicon: Lexicon) -> Clauses:
    is_paired, is_margin = np.isin(text.ids, paired_tokens(lexicon)), (text.ids == BEGIN) | (text.ids == END)
    before, after = _nearest(is_margin | ((lexicon.shapes[text.ids] == MARK) & ~is_paired))
    count: Ints = np.cumsum(is_paired) - is_paired
    count -= count[text.starts[:-1]][text.segments]
    return Clauses(
        before + 1,
        after,
        *_nearest(is_margin | is_paired),
        count % 2 == 1,
        count[text.starts[1:] - 1][text.segments] % 2 == 1,
    )


def _nearest(is_marked: Bools) -> tuple[Ints, Ints]:
    positions = np.arange(len(is_marked))
    before = np.maximum.accumulate(np.where(is_marked, positions, 0))
    return np.append(0, before[:-1]), np.minimum.accumulate(np.where(is_marked, positions, len(positions))[::-1])[::-1]
