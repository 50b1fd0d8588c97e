"""A batch of tokenised raw output, with what the features of candidate edits need to know of it.

A *position* indexes the tokens of all the segments, end to end. Each segment has *margins* of BEGIN
and END markers. A *paired mark* is a quote or a bracket, and a *clause* is the text between two
other punctuation marks. The features use these to describe where in its sentence a possible
correction would be made.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mttune.corrections.token_types import PUNCTUATION
from mttune.corrections.tokens import Lexicon, TokenisedText
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Bools, Ints


class Clauses(NamedTuple):
    """For each position, the punctuation around it.

    A margin ends a clause, and also stands in where there is no nearer paired mark.
    """

    firsts: Ints  # the position at which its clause starts
    stops: Ints  # the position of the mark that ends its clause, which may be this position
    paired_before: Ints  # the position of the last paired mark before it
    paired_after: Ints  # the position of the first paired mark at or after it
    is_enclosed: Bools  # an odd number of paired marks precede it in its segment
    is_unbalanced: Bools  # its segment has an odd number of paired marks


@dataclass(frozen=True, eq=False)
class OutputBatch:
    """Some segments of raw output, aligned with their sources. A missing source is empty."""

    lexicon: Lexicon
    text: TokenisedText  # the raw output
    sources: TokenisedText
    alignment: Ints  # for each position of `text`, the position of `sources` that it translates
    clauses: Clauses


def find_clauses(text: TokenisedText, lexicon: Lexicon) -> Clauses:
    """Return the clause boundaries and the nearest paired marks for every position of `text`.

    `lexicon` is the vocabulary that gave `text` its token ids. Its `shapes` and `is_paired` arrays
    are indexed by token id.
    """
    is_paired = lexicon.is_paired[text.ids] > 0
    is_margin = (text.ids == BEGIN) | (text.ids == END)
    ends_clause = (lexicon.shapes[text.ids] == PUNCTUATION) & ~is_paired
    boundary_before, boundary_after = _nearest_marked_positions(is_margin | ends_clause)
    paired_before, paired_after = _nearest_marked_positions(is_margin | is_paired)

    # Count the paired marks before each position, starting from 0 again in each segment.
    # `text.starts` has each segment's first position and then the total length, and `text.segments`
    # has each position's segment.
    marks_before: Ints = np.cumsum(is_paired) - is_paired
    marks_before -= marks_before[text.starts[:-1]][text.segments]
    last_positions = text.starts[1:] - 1
    marks_in_segment = marks_before[last_positions][text.segments]
    return Clauses(
        firsts=boundary_before + 1,
        stops=boundary_after,
        paired_before=paired_before,
        paired_after=paired_after,
        is_enclosed=marks_before % 2 == 1,
        is_unbalanced=marks_in_segment % 2 == 1,
    )


def _nearest_marked_positions(is_marked: Bools) -> tuple[Ints, Ints]:
    """Return for each position the last marked position before it, and the first at or after it.

    Where there is none, the first result is 0, and the second is the length of the array.
    """
    positions = np.arange(len(is_marked))
    at_or_before = np.maximum.accumulate(np.where(is_marked, positions, 0))
    marked_or_end = np.where(is_marked, positions, len(positions))
    at_or_after = np.minimum.accumulate(marked_or_end[::-1])[::-1]
    before = np.append(0, at_or_before[:-1])
    return before, at_or_after
