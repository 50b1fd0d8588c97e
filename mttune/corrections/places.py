"""Where in some output each rewrite could apply, and what it would make of the text there."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.tokens import Tokens
from mttune.corrections.rewrites import FURTHEST_MOVE, LONGEST, Triggers
from mttune.corrections.tokens import GAPS, MARGIN, MARK, NO_SPACE, PROTECTED, Lexicon, Tokenised
from mttune.language.lm.model import BEGIN, END
from mttune.language.phrases import with_its_particle
from mttune.support.arrays import Bools, Ints, mixed, owners_of, starts_of
from mttune.support.jit import Kernel, run_rows
from mttune.support.splices import Splice

NOWHERE = -1

# By name, a value for each place.
Features: TypeAlias = dict[str, NDArray[Any]]

_REACH = 3  # of a window, on each side


@dataclass(frozen=True, eq=False)
class Places:
    """One row for each rewrite at each position, in order of position."""

    segments: Ints
    firsts: Ints
    stops: Ints
    targets: Ints  # the position that a move lands before
    rewrites: Triggers  # for each, the oldest trigger that fired

    def __len__(self) -> int:
        return len(self.firsts)

    def at(self, rows: Ints | Bools) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @property
    def old(self) -> Ints:
        return self.rewrites["old"]

    @property
    def new(self) -> Ints:
        return self.rewrites["new"]


def find_places(text: Tokenised, *triggers: Triggers) -> Places:
    """Each array of triggers must be in order of its patterns."""
    ids = np.append(text.ids, [END] * LONGEST)
    # Only the innermost marker of a margin is a neighbour.
    usable = np.flatnonzero((np.roll(text.ids, -1) != BEGIN) & (np.roll(text.ids, 1) != END))
    patterns = mixed(*(ids[usable + step, None] * (np.arange(LONGEST) >= step) for step in range(LONGEST))).ravel()
    found = []
    for some in triggers:
        known = some["pattern"]
        lows = np.searchsorted(known, patterns)
        spans = starts_of(np.searchsorted(known, patterns, "right") - lows)
        matches = owners_of(spans)
        found.append((usable[matches // LONGEST], some[lows[matches] + np.arange(len(matches)) - spans[matches]]))
    positions, fired = map(np.concatenate, zip(*found, strict=True))
    firsts, numbers = positions + fired["offset"], fired["number"]
    order = np.lexsort((fired["born"], numbers, firsts))
    order = order[(np.diff(firsts[order], prepend=-1) != 0) | (numbers[order] != np.roll(numbers[order], 1))]
    firsts, fired = firsts[order], fired[order]
    targets = _landings(text, firsts, fired["direction"], fired["landing"])
    places = Places(text.segments[firsts], firsts, firsts + np.count_nonzero(fired["old"], axis=1), targets, fired)
    return places.at((fired["direction"] == 0) | (targets != NOWHERE))


def _landings(text: Tokenised, firsts: Ints, directions: Ints, landings: Ints) -> Ints:
    targets, moves = np.full(len(firsts), NOWHERE), np.flatnonzero(directions)
    offsets = directions[moves, None] * np.arange(1, FURTHEST_MOVE + 1)
    positions = np.clip(firsts[moves, None] + offsets, 0, len(text.ids) - 1)
    tokens = text.ids[positions]
    steps = ((tokens == landings[moves, None]) | (tokens == BEGIN) | (tokens == END)).argmax(axis=1)
    reached = positions[np.arange(len(moves)), steps]
    targets[moves] = np.where((text.ids[reached] == landings[moves]) & (steps > 0), reached, NOWHERE)
    return targets


def splices_of(places: Places, text: Tokenised, lexicon: Lexicon) -> Iterator[tuple[Splice, ...]]:
    """One splice for each place, or two for a move."""
    new, is_move = places.new, places.targets != NOWHERE
    spellings = np.array([lexicon.spell(list(filter(None, each))) for each in new.tolist()], object)
    in_place = new * ~is_move[:, None], np.where(is_move, "", spellings)
    here = _splices(text, lexicon, places.firsts, places.stops, *in_place)
    there = _splices(text, lexicon, places.targets[is_move], places.targets[is_move], new[is_move], spellings[is_move])
    for splice, moves, segment in zip(here, is_move.tolist(), places.segments.tolist(), strict=True):
        yield (splice, next(there)) if moves else (with_its_particle(text.texts[segment], splice),)


def _splices(
    text: Tokenised, lexicon: Lexicon, firsts: Ints, stops: Ints, new: Ints, spellings: np.ndarray
) -> Iterator[Splice]:
    """The space on each side stays as it is wherever it is of the kind that the new neighbours need."""
    left, right, lengths = text.ids[firsts - 1], text.ids[stops], np.count_nonzero(new, axis=1)
    opens, closes, adds = left == BEGIN, right == END, lengths > 0
    last = new[np.arange(len(new)), lengths - 1]
    first, last, shape = np.where(adds, new[:, 0], right), np.where(adds, last, left), lexicon["shape"]
    # A word that takes another's place beside a tag stands as close to it.
    at_left = (shape[left] == PROTECTED) & (np.maximum(shape[first], shape[text.ids[firsts]]) < MARK)
    at_right = (shape[right] == PROTECTED) & (np.maximum(shape[last], shape[text.ids[stops - 1]]) < MARK)
    before = np.select([at_left, at_right & ~adds], text.gaps[[firsts, stops]], lexicon.gaps_between(left, first))
    after = np.where(at_right, text.gaps[stops], lexicon.gaps_between(last, right))
    before, after = np.where(opens | (closes & ~adds), NO_SPACE, before), np.where(closes | ~adds, NO_SPACE, after)
    keeps_left = opens | (text.gaps[firsts] == before)
    keeps_right = ~opens | adds
    keeps_right &= (text.gaps[stops] == np.where(adds, after, before)) & ~(keeps_left & ((firsts == stops) | ~adds))
    starts = np.where(keeps_left, text.firsts[firsts], text.ends[firsts - 1])
    ends = np.where(keeps_right, text.ends[stops - 1], text.firsts[stops])
    gaps = np.array(GAPS, object)
    prefixes = gaps[np.where(keeps_left | (keeps_right & ~adds), NO_SPACE, before)]
    texts = prefixes + spellings + gaps[np.where(keeps_right, NO_SPACE, after)]
    return map(Splice, starts.tolist(), np.maximum(ends, starts).tolist(), texts.tolist())


class Windows(NamedTuple):
    """The tokens around each place, before and after its rewrite: all that n-gram features need."""

    before: Tokens
    after: Tokens


def windows_at(places: Places, text: Tokenised, reach: int = _REACH) -> Windows:
    targets = np.where(places.targets == NOWHERE, places.firsts, places.targets)
    lefts = np.maximum(np.minimum(places.firsts, targets) - reach, text.starts[places.segments] + MARGIN - 1)
    rights = np.minimum(np.maximum(places.stops, targets) + reach, text.starts[places.segments + 1] - MARGIN + 1)
    growth = np.count_nonzero(places.new, axis=1) - (places.stops - places.firsts)
    starts = starts_of(rights - lefts), starts_of(rights - lefts + growth)
    windows = Windows(*(Tokens(np.empty(each[-1], np.int64), each) for each in starts))
    spans = lefts, places.firsts, places.stops, targets, places.new.astype(np.int64)
    run_rows(_fill, len(places), 2 * starts[0][-1], text.ids, *spans, *windows.before, *windows.after)
    return windows


@Kernel
def _fill(
    begin: int,
    end: int,
    ids: Ints,
    lefts: Ints,
    firsts: Ints,
    stops: Ints,
    targets: Ints,
    new: Ints,
    before: Ints,
    before_starts: Ints,
    after: Ints,
    after_starts: Ints,
) -> None:
    for row in range(begin, end):
        written = after_starts[row]
        for offset in range(before_starts[row + 1] - before_starts[row]):
            position = lefts[row] + offset
            before[before_starts[row] + offset] = ids[position]
            if position == targets[row]:
                for token in new[row]:
                    if token:
                        after[written] = token
                        written += 1
            if not firsts[row] <= position < stops[row]:
                after[written] = ids[position]
                written += 1
