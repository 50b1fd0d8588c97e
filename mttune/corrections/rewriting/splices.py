"""A rewrite at a place, as a change to the characters of the text."""

from collections.abc import Iterator

import numpy as np

from mttune.corrections.rewriting.places import NOWHERE, Places
from mttune.corrections.rewriting.rewrites import Rewrites
from mttune.corrections.rewriting.tokens import GAPS, NO_SPACE, Lexicon, Tokenised
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Ints
from mttune.support.splices import Splice


def splices_of(places: Places, text: Tokenised, rewrites: Rewrites, lexicon: Lexicon) -> Iterator[tuple[Splice, ...]]:
    """One splice for each place, or two for a move."""
    used, which = np.unique(places.rewrites, return_inverse=True)
    spellings = np.array([lexicon.spell(list(filter(None, new))) for new in rewrites.new[used].tolist()], object)[which]
    new, is_move = rewrites.new[places.rewrites], places.targets != NOWHERE
    here = _splices(
        text, lexicon, places.firsts, places.stops, new * ~is_move[:, None], np.where(is_move, "", spellings)
    )
    there = _splices(text, lexicon, places.targets[is_move], places.targets[is_move], new[is_move], spellings[is_move])
    return ((splice, next(there)) if moves else (splice,) for splice, moves in zip(here, is_move.tolist(), strict=True))


def _splices(
    text: Tokenised, lexicon: Lexicon, firsts: Ints, stops: Ints, new: Ints, spellings: np.ndarray
) -> Iterator[Splice]:
    """The space on each side stays as it is wherever it is of the kind that the new neighbours need."""
    left, right, lengths = text.ids[firsts - 1], text.ids[stops], np.count_nonzero(new, axis=1)
    opens, closes, adds = left == BEGIN, right == END, lengths > 0
    last = new[np.arange(len(new)), lengths - 1]
    before = np.where(opens | (closes & ~adds), NO_SPACE, lexicon.gaps_between(left, np.where(adds, new[:, 0], right)))
    after = np.where(closes | ~adds, NO_SPACE, lexicon.gaps_between(last, right))
    keeps_left = opens | (text.gaps[firsts] == before)
    keeps_right = ~opens | adds
    keeps_right &= (text.gaps[stops] == np.where(adds, after, before)) & ~(keeps_left & ((firsts == stops) | ~adds))
    starts = np.where(keeps_left, text.firsts[firsts], text.ends[firsts - 1])
    ends = np.where(keeps_right, text.ends[stops - 1], text.firsts[stops])
    gaps = np.array(GAPS, object)
    prefixes = gaps[np.where(keeps_left | (keeps_right & ~adds), NO_SPACE, before)]
    texts = prefixes + spellings + gaps[np.where(keeps_right, NO_SPACE, after)]
    return map(Splice, starts.tolist(), np.maximum(ends, starts).tolist(), texts.tolist())
