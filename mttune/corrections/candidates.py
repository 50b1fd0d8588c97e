"""Candidate edits: where in some output each known rewrite applies, and what it would make of the text there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.rewrites import FURTHEST_MOVE, LONGEST, TRIGGER_TYPE, Triggers
from mttune.corrections.tokens import GAPS, MARGIN, MARK, NO_SPACE, PROTECTED, Lexicon, Tokenised
from mttune.language.lm.model import BEGIN, END
from mttune.language.phrases import with_its_particle
from mttune.support.arrays import Bools, Ints, mixed, owners_of, starts_of
from mttune.support.jit import Kernel, run_rows
from mttune.support.splices import Splice

NOWHERE = -1  # the target of an edit that is not a move

_REACH = 3  # tokens on each side of a window


@dataclass(frozen=True, eq=False)
class Candidates:
    """The candidate edits of a batch, as columns. A row is one rewrite at one position, in order of position."""

    segments: Ints
    firsts: Ints  # the position of the first old token, or the one that an insertion goes before
    stops: Ints  # the position after the last old token
    targets: Ints  # the position that a move lands before
    rewrites: Triggers  # for each, the oldest trigger that fired

    def __len__(self) -> int:
        return len(self.firsts)

    def at(self, rows: Ints | Bools) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def old(self) -> Ints:
        """The tokens that are removed, as (candidates, LONGEST), padded with 0."""
        return self.rewrites["old"]

    @property
    def new(self) -> Ints:
        """The tokens that are added, in the same form."""
        return self.rewrites["new"]

    @property
    def old_lengths(self) -> Ints:
        return self.stops - self.firsts

    @property
    def new_lengths(self) -> Ints:
        return np.asarray(np.count_nonzero(self.new, axis=1))

    @property
    def is_move(self) -> Bools:
        return np.asarray(self.targets != NOWHERE)


def _no_triggers() -> Triggers:
    return np.zeros(0, TRIGGER_TYPE)


@dataclass(eq=False)
class KnownRewrites:
    """The triggers of the rewrites in use. They are in two sorted arrays, so that adding a few is cheap."""

    settled: Triggers = field(default_factory=_no_triggers)  # those that the last pruning kept
    recent: Triggers = field(default_factory=_no_triggers)  # those that were made since

    def add(self, made: Triggers, first_number: int) -> None:
        """Add the triggers that were made in some post-edits, the first of which has this number."""
        made = made.copy()
        made["born"] += first_number
        self.recent = _distinct(np.concatenate([self.recent, made]))

    def prune(self, are_in_use: Callable[[Triggers], Bools]) -> None:
        merged = _distinct(np.concatenate([self.settled, self.recent]))
        self.settled = merged[are_in_use(merged)]
        self.recent = _no_triggers()

    def candidates_in(self, text: Tokenised, known_by: Ints) -> Candidates:
        """Return the candidates of the rewrites first made by post-edit number `known_by`, given for each segment."""
        candidates = find_candidates(text, self.settled, self.recent)
        return candidates.at(candidates.rewrites["born"] <= known_by[candidates.segments])


def _distinct(triggers: Triggers) -> Triggers:
    """Return the triggers in order of their patterns, each only as it was first made."""
    triggers = triggers[
        np.lexsort([triggers[name] for name in ("born", "offset", "number", "pattern")])
    ]
    keys = mixed(triggers["pattern"], triggers["number"], triggers["offset"])
    return np.asarray(triggers[np.diff(keys, prepend=0) != 0])


def find_candidates(text: Tokenised, *triggers: Triggers) -> Candidates:
    """Return every rewrite that applies anywhere in the text. Each array of triggers must be sorted by pattern."""
    # Only the innermost marker of a margin is a neighbour.
    usable = np.flatnonzero((np.roll(text.ids, -1) != BEGIN) & (np.roll(text.ids, 1) != END))
    patterns = _patterns_at(usable, text)
    positions = []
    found = []
    for known in triggers:
        lows = np.searchsorted(known["pattern"], patterns)
        starts = starts_of(np.searchsorted(known["pattern"], patterns, "right") - lows)
        matches = owners_of(starts)
        positions.append(usable[matches // LONGEST])
        found.append(known[lows[matches] + np.arange(len(matches)) - starts[matches]])
    fired = np.concatenate(found)
    firsts = np.concatenate(positions) + fired["offset"]

    # Several triggers may fire one rewrite at one position. Keep the oldest.
    order = np.lexsort((fired["born"], fired["number"], firsts))
    numbers = fired["number"][order]
    order = order[(np.diff(firsts[order], prepend=-1) != 0) | (numbers != np.roll(numbers, 1))]
    firsts = firsts[order]
    fired = fired[order]

    stops = firsts + np.count_nonzero(fired["old"], axis=1)
    targets = _landings(text, firsts, fired["direction"], fired["landing"])
    candidates = Candidates(text.segments[firsts], firsts, stops, targets, fired)
    return candidates.at((fired["direction"] == 0) | candidates.is_move)


def _patterns_at(positions: Ints, text: Tokenised) -> Ints:
    """Return the hashes of the next 1 to LONGEST tokens from each position, end to end."""
    ids = np.append(text.ids, [END] * LONGEST)
    # Column n is for the phrase of n + 1 tokens, padded with 0.
    steps = (ids[positions + step, None] * (np.arange(LONGEST) >= step) for step in range(LONGEST))
    return mixed(*steps).ravel()


def _landings(text: Tokenised, firsts: Ints, directions: Ints, landings: Ints) -> Ints:
    """Return the position of each move's nearest landing token in its segment, or NOWHERE."""
    moves = np.flatnonzero(directions)
    offsets = directions[moves, None] * np.arange(1, FURTHEST_MOVE + 1)
    positions = np.clip(firsts[moves, None] + offsets, 0, len(text.ids) - 1)
    tokens = text.ids[positions]
    steps = ((tokens == landings[moves, None]) | (tokens == BEGIN) | (tokens == END)).argmax(axis=1)
    reached = positions[np.arange(len(moves)), steps]

    targets = np.full(len(firsts), NOWHERE)
    targets[moves] = np.where(
        (text.ids[reached] == landings[moves]) & (steps > 0), reached, NOWHERE
    )
    return targets


class Edges(NamedTuple):
    """The tokens that meet at each end of an edit, once it is made."""

    left: Ints  # the left neighbour
    after_left: Ints  # the first new token, or the right neighbour if there is none
    before_right: Ints  # the last new token, or the left neighbour if there is none
    right: Ints


def edges_of(candidates: Candidates, text: Tokenised) -> Edges:
    return _edges(text, candidates.firsts, candidates.stops, candidates.new)


def _edges(text: Tokenised, firsts: Ints, stops: Ints, new: Ints) -> Edges:
    left = text.ids[firsts - 1]
    right = text.ids[stops]
    lengths = np.count_nonzero(new, axis=1)
    last_new = new[np.arange(len(new)), lengths - 1]
    return Edges(
        left, np.where(lengths, new[:, 0], right), np.where(lengths, last_new, left), right
    )


def splices_of(
    candidates: Candidates, text: Tokenised, lexicon: Lexicon
) -> Iterator[tuple[Splice, ...]]:
    """Yield the characters that each candidate changes: one splice, or two for a move."""
    new = candidates.new
    is_move = candidates.is_move
    spellings = np.array([lexicon.spell(list(filter(None, ids))) for ids in new.tolist()], object)

    # A move leaves nothing where it was.
    new_in_place = new * ~is_move[:, None]
    spellings_in_place = np.where(is_move, "", spellings)
    in_place = _splices(
        text, lexicon, candidates.firsts, candidates.stops, new_in_place, spellings_in_place
    )
    targets = candidates.targets[is_move]
    landings = _splices(text, lexicon, targets, targets, new[is_move], spellings[is_move])

    for splice, moves, segment in zip(
        in_place, is_move.tolist(), candidates.segments.tolist(), strict=True
    ):
        if moves:
            yield splice, next(landings)
        else:
            yield (with_its_particle(text.texts[segment], splice),)


def _splices(
    text: Tokenised, lexicon: Lexicon, firsts: Ints, stops: Ints, new: Ints, spellings: np.ndarray
) -> Iterator[Splice]:
    """Replace tokens. The space on each side stays as it is wherever it is of the kind that the new neighbours need."""
    left, after_left, before_right, right = _edges(text, firsts, stops, new)
    shapes = lexicon["shape"]
    opens = left == BEGIN
    closes = right == END
    adds = new[:, 0] > 0

    # The kinds of space that are needed. A word that takes another's place beside a tag stands as close to it.
    is_after_tag = (shapes[left] == PROTECTED) & (
        np.maximum(shapes[after_left], shapes[text.ids[firsts]]) < MARK
    )
    is_before_tag = (shapes[right] == PROTECTED) & (
        np.maximum(shapes[before_right], shapes[text.ids[stops - 1]]) < MARK
    )
    before = np.select(
        [is_after_tag, is_before_tag & ~adds],
        text.gaps[[firsts, stops]],
        lexicon.gaps_between(left, after_left),
    )
    before = np.where(opens | (closes & ~adds), NO_SPACE, before)
    after = np.where(is_before_tag, text.gaps[stops], lexicon.gaps_between(before_right, right))
    after = np.where(closes | ~adds, NO_SPACE, after)

    # Which of the present spaces can stay. An insertion has only one, and a deletion needs only one.
    keeps_left = opens | (text.gaps[firsts] == before)
    keeps_right = (~opens | adds) & (text.gaps[stops] == np.where(adds, after, before))
    keeps_right &= ~(keeps_left & ((firsts == stops) | ~adds))

    starts = np.where(keeps_left, text.firsts[firsts], text.ends[firsts - 1])
    ends = np.where(keeps_right, text.ends[stops - 1], text.firsts[stops])
    gaps = np.array(GAPS, object)
    prefixes = gaps[np.where(keeps_left | (keeps_right & ~adds), NO_SPACE, before)]
    suffixes = gaps[np.where(keeps_right, NO_SPACE, after)]
    texts = prefixes + spellings + suffixes
    return map(Splice, starts.tolist(), np.maximum(ends, starts).tolist(), texts.tolist())


class Windows(NamedTuple):
    """The tokens around each candidate, before and after its edit: all that n-gram features need."""

    before: Tokens
    after: Tokens


def windows_at(candidates: Candidates, text: Tokenised, reach: int = _REACH) -> Windows:
    targets = np.where(candidates.is_move, candidates.targets, candidates.firsts)
    # A window may hold one marker of each margin.
    leftmost = text.starts[candidates.segments] + MARGIN - 1
    rightmost = text.starts[candidates.segments + 1] - MARGIN + 1
    lefts = np.maximum(np.minimum(candidates.firsts, targets) - reach, leftmost)
    rights = np.minimum(np.maximum(candidates.stops, targets) + reach, rightmost)

    before = _unfilled(rights - lefts)
    after = _unfilled(rights - lefts + candidates.new_lengths - candidates.old_lengths)
    spans = lefts, candidates.firsts, candidates.stops, targets, candidates.new.astype(np.int64)
    run_rows(_fill, len(candidates), 2 * len(before.ids), text.ids, *spans, *before, *after)
    return Windows(before, after)


def _unfilled(lengths: Ints) -> Tokens:
    starts = starts_of(lengths)
    return Tokens(np.empty(starts[-1], np.int64), starts)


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
