"""Some segments of raw output, with what candidate edits need to know of them: sources, alignment and clauses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mttune.corrections.tokens import MARK, Lexicon, Tokenised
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


@dataclass(frozen=True, eq=False)
class Batch:
    """Raw output beside its sources, which are empty where there are none."""

    lexicon: Lexicon
    text: Tokenised
    sources: Tokenised
    links: Ints  # for each position of the output, the position of the source that it translates
    clauses: Clauses


def clauses_of(text: Tokenised, lexicon: Lexicon) -> Clauses:
    is_paired = lexicon["is_paired"][text.ids] > 0
    is_margin = (text.ids == BEGIN) | (text.ids == END)
    is_unpaired_mark = (lexicon["shape"][text.ids] == MARK) & ~is_paired
    mark_before, mark_after = _nearest(is_margin | is_unpaired_mark)
    paired_before, paired_after = _nearest(is_margin | is_paired)

    # How many paired marks stand before each position, in its own segment.
    counts: Ints = np.cumsum(is_paired) - is_paired
    counts -= counts[text.starts[:-1]][text.segments]
    totals = counts[text.starts[1:] - 1][text.segments]
    return Clauses(
        mark_before + 1, mark_after, paired_before, paired_after, counts % 2 == 1, totals % 2 == 1
    )


def _nearest(is_marked: Bools) -> tuple[Ints, Ints]:
    """Return the last marked position before each position, and the first from it on."""
    positions = np.arange(len(is_marked))
    up_to = np.maximum.accumulate(np.where(is_marked, positions, 0))
    from_on = np.minimum.accumulate(np.where(is_marked, positions, len(positions))[::-1])[::-1]
    return np.append(0, up_to[:-1]), from_on
