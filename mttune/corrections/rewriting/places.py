"""Where in some output each rewrite could apply."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from mttune.corrections.rewriting.rewrites import FURTHEST_MOVE, LONGEST, Rewrites
from mttune.corrections.rewriting.tokens import Tokenised
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Bools, Ints, gather_rows, look_up, mixed

NOWHERE = -1


@dataclass(frozen=True, eq=False)
class Triggers:
    """Triggers as arrays, in order of `patterns`, which are hashes."""

    patterns: Ints
    offsets: Ints
    rewrites: Ints

    def at(self, rows: Ints | Bools) -> Self:
        return type(self)(self.patterns[rows], self.offsets[rows], self.rewrites[rows])


@dataclass(frozen=True, eq=False)
class Places:
    """One row for each rewrite at each position, in order of position."""

    segments: Ints
    firsts: Ints
    stops: Ints
    targets: Ints  # the position that a move lands before
    rewrites: Ints
    triggers: Ints  # (rows, 2): an insertion may have one on each side; else the same twice

    def __len__(self) -> int:
        return len(self.firsts)

    def at(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def within(self, whole: Tokenised, segments: Ints, part: Tokenised) -> Self:
        """The same places, where `part` holds just these segments of the `whole`."""
        numbers = np.searchsorted(segments, self.segments)
        shift = part.starts[numbers] - whole.starts[self.segments]
        targets = np.where(self.targets == NOWHERE, NOWHERE, self.targets + shift)
        return type(self)(numbers, self.firsts + shift, self.stops + shift, targets, self.rewrites, self.triggers)


def pattern_matches(text: Tokenised, patterns: Ints) -> tuple[Ints, Ints]:
    """The positions at which any of some sorted, distinct patterns starts, and which pattern it is."""
    ids = np.append(text.ids, [END] * LONGEST)
    # Only the innermost marker of a margin is a neighbour.
    usable = np.flatnonzero(
        ~((ids[:-1] == BEGIN) & (ids[1:] == BEGIN)) & ~((ids[:-1] == END) & (np.roll(ids, 1)[:-1] == END))
    )
    usable = usable[usable < len(text.ids)]
    positions, numbers = [], []
    for length in range(1, LONGEST + 1):
        found = look_up(patterns, mixed(*(ids[usable + offset] if offset < length else 0 for offset in range(LONGEST))))
        positions.append(usable[found >= 0])
        numbers.append(found[found >= 0])
    return np.concatenate(positions), np.concatenate(numbers)


def find_places(text: Tokenised, triggers: Triggers, rewrites: Rewrites) -> Places:
    patterns, starts = np.unique(triggers.patterns, return_index=True)
    positions, numbers = pattern_matches(text, patterns)
    fired, spans = gather_rows(np.append(starts, len(triggers.patterns)), numbers)
    firsts, which = np.repeat(positions, np.diff(spans)) + triggers.offsets[fired], triggers.rewrites[fired]
    order = np.lexsort((which, firsts))
    firsts, which, fired = firsts[order], which[order], fired[order]
    heads = np.flatnonzero((np.diff(firsts, prepend=-1) != 0) | (np.diff(which, prepend=-1) != 0))
    both = np.column_stack([fired[heads], fired[np.append(heads[1:], len(fired))[: len(heads)] - 1]])
    firsts, which = firsts[heads], which[heads]
    targets = _landings(text, firsts, rewrites.direction[which], rewrites.landing[which])
    places = Places(text.segments[firsts], firsts, firsts + rewrites.old_lengths[which], targets, which, both)
    return places.at((rewrites.direction[which] == 0) | (targets != NOWHERE))


def _landings(text: Tokenised, firsts: Ints, directions: Ints, landings: Ints) -> Ints:
    targets = np.full(len(firsts), NOWHERE)
    seeking = np.flatnonzero(directions)
    for distance in range(1, FURTHEST_MOVE + 1):
        positions = firsts[seeking] + distance * directions[seeking]
        tokens = text.ids[positions]
        arrived = tokens == landings[seeking]
        targets[seeking[arrived]] = positions[arrived] if distance > 1 else NOWHERE
        seeking = seeking[~arrived & (tokens != BEGIN) & (tokens != END)]
    return targets
