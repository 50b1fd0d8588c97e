"""Turning candidate edits, which replace tokens, into splices, which replace characters.

The work is in the spacing: a new comma takes no space before it, and a deleted word takes one
space with it. A *gap* is the kind of space between two tokens, as an index of `GAPS`. Edits are
given as arrays: each replaces the token positions `firsts:stops` by a row of `new`, which holds
token ids padded with 0.

A *candidate edit* is one learned correction at one position of raw MT output. A *move* takes one
token to just before the position in `move_targets`. A *position* indexes the tokens of all the
segments, end to end, with BEGIN and END markers around each. For each position, `text` has the
token's id (`ids`), its character offsets in its own segment (`char_starts`, `char_stops`) and the
gap before it (`gaps`). `GAPS` holds a plain space, no space and the no-break spaces.
"""

from collections.abc import Iterator

import numpy as np

from mttune.corrections.candidates import CandidateEdits, EdgeTokens, edge_tokens_of_spans
from mttune.corrections.token_types import GAPS, NO_SPACE, PROTECTED, PUNCTUATION
from mttune.corrections.tokens import Lexicon, TokenisedText
from mttune.language.lm.model import BEGIN, END
from mttune.language.phrases import with_particle_agreement
from mttune.support.arrays import Bools, Ints
from mttune.support.splices import Splice


def splices_of(
    candidates: CandidateEdits, text: TokenisedText, lexicon: Lexicon
) -> Iterator[tuple[Splice, ...]]:
    """Yield the splices that make each candidate edit in its segment's text.

    A move has two, the deletion and then the insertion. Any other edit has one.
    """
    is_move = candidates.is_move
    new = candidates.new
    unpadded = [list(filter(None, ids)) for ids in new.tolist()]
    new_texts = np.array([lexicon.spell(ids) for ids in unpadded], object)

    # A move leaves nothing where its token was.
    new_in_place = np.where(is_move[:, None], 0, new)
    texts_in_place = np.where(is_move, "", new_texts)
    splices_in_place = _replace_spans(
        text, lexicon, candidates.firsts, candidates.stops, new_in_place, texts_in_place
    )
    targets = candidates.move_targets[is_move]
    insertions = _replace_spans(text, lexicon, targets, targets, new[is_move], new_texts[is_move])

    rows = zip(splices_in_place, is_move.tolist(), candidates.segments.tolist(), strict=True)
    for splice, moves_token, segment in rows:
        if moves_token:
            yield splice, next(insertions)
        else:
            # A Korean particle after the new word must take the form that suits that word.
            yield (with_particle_agreement(text.texts[segment], splice),)


def _replace_spans(
    text: TokenisedText,
    lexicon: Lexicon,
    firsts: Ints,
    stops: Ints,
    new: Ints,
    new_texts: np.ndarray,
) -> Iterator[Splice]:
    """Return a splice for each span that replaces its tokens by `new`, spelled as `new_texts`.

    The space on either side is left as it is if it is of the kind needed, and replaced otherwise.
    `new_texts` has a string for each row of `new`, with no space around it. Each splice's offsets
    are in its own segment's text.
    """
    # The ids of the tokens that meet once the edit is made. `edges.left` is the left neighbour.
    edges = edge_tokens_of_spans(text, firsts, stops, new)
    is_deletion = new[:, 0] == 0
    is_insertion = firsts == stops
    starts_segment = edges.left == BEGIN
    gap_before, gap_after = _needed_gaps(text, lexicon, firsts, stops, edges, is_deletion)

    keeps_left_space = starts_segment | (text.gaps[firsts] == gap_before)
    # After a deletion, the space on the right can serve as the one gap that is needed.
    keeps_right_space = text.gaps[stops] == np.where(is_deletion, gap_before, gap_after)
    keeps_right_space &= ~(starts_segment & is_deletion)
    # An insertion has only one space to keep, and a deletion needs only one.
    keeps_right_space &= ~(keeps_left_space & (is_insertion | is_deletion))

    # A space that is not kept becomes part of the splice.
    char_starts = np.where(keeps_left_space, text.char_starts[firsts], text.char_stops[firsts - 1])
    char_stops = np.where(keeps_right_space, text.char_stops[stops - 1], text.char_starts[stops])
    # For an insertion that keeps a space, the range may have come out reversed. Make it empty.
    char_stops = np.maximum(char_stops, char_starts)

    spaces = np.array(GAPS, object)
    has_space_before = keeps_left_space | (keeps_right_space & is_deletion)
    prefixes = spaces[np.where(has_space_before, NO_SPACE, gap_before)]
    suffixes = spaces[np.where(keeps_right_space, NO_SPACE, gap_after)]
    replacements = prefixes + new_texts + suffixes
    return map(Splice, char_starts.tolist(), char_stops.tolist(), replacements.tolist())


def _needed_gaps(
    text: TokenisedText,
    lexicon: Lexicon,
    firsts: Ints,
    stops: Ints,
    edges: EdgeTokens,
    is_deletion: Bools,
) -> tuple[Ints, Ints]:
    """Return the gaps that belong before and after each span's new tokens.

    A deletion leaves a single gap, which is returned as the one before. `edges` has the ids of the
    tokens that meet once the edit is made: `left` and `after_left` at its start, and `before_right`
    and `right` at its end.
    """
    # Where one word takes another's place beside a tag or a placeholder, the old gap is kept.
    # Their shape is PROTECTED, and the shapes below PUNCTUATION are those of words.
    shapes = lexicon.shapes
    first_old = text.ids[firsts]
    last_old = text.ids[stops - 1]
    starts_with_word = (shapes[first_old] < PUNCTUATION) & (shapes[edges.after_left] < PUNCTUATION)
    ends_with_word = (shapes[last_old] < PUNCTUATION) & (shapes[edges.before_right] < PUNCTUATION)
    is_after_tag = (shapes[edges.left] == PROTECTED) & starts_with_word
    is_before_tag = (shapes[edges.right] == PROTECTED) & ends_with_word

    # `gaps_between` gives the usual spacing of two tokens, such as none before a comma.
    gap_before = lexicon.gaps_between(edges.left, edges.after_left)
    gap_before = np.where(is_before_tag & is_deletion, text.gaps[stops], gap_before)
    gap_before = np.where(is_after_tag, text.gaps[firsts], gap_before)
    gap_after = lexicon.gaps_between(edges.before_right, edges.right)
    gap_after = np.where(is_before_tag, text.gaps[stops], gap_after)

    # No space is added at either end of the segment.
    starts_segment = edges.left == BEGIN
    ends_segment = edges.right == END
    gap_before = np.where(starts_segment | (ends_segment & is_deletion), NO_SPACE, gap_before)
    gap_after = np.where(ends_segment | is_deletion, NO_SPACE, gap_after)
    return gap_before, gap_after
