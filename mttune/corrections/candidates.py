"""Finding candidate edits: the positions in raw output at which each known rewrite applies.

A *rewrite* replaces some old tokens by some new ones, or moves one token. A *trigger* is a rewrite
with a *pattern*, the hash of the tokens to search for. A *position* indexes the tokens of all the
segments, end to end. Each segment has a *margin* of BEGIN or END markers on each side.

A *candidate edit* is one rewrite at one position. The fields of a trigger that matter here are:

- "number": a hash that identifies the rewrite. One rewrite may have several triggers.
- "born": the number of the post-edit that it was learned from. The lowest is the *oldest*.
- "offset": how far after the match the edit starts. An insertion has no old tokens, so its pattern
  is a neighbouring token, its *anchor*. The offset is 1 for a left anchor, and otherwise 0.
- "direction" and "landing": a move goes right (1) or left (-1), to just before the nearest token
  whose id is the landing. The direction is 0 for any other rewrite.

Token id 0 never occurs in text, so rows of ids are padded with it on the right.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from mttune.corrections.rewrites import FURTHEST_MOVE, LONGEST_REWRITE, TRIGGER_TYPE, Triggers
from mttune.corrections.tokens import TokenisedText
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Bools, Ints, element_rows, hash_arrays, starts_of

NO_TARGET = -1  # the move target of an edit that is not a move


@dataclass(frozen=True, eq=False)
class CandidateEdits:
    """A table of candidate edits, as columns. Each row is one rewrite at one position."""

    segments: Ints  # the index of its segment
    firsts: Ints  # the position of the first old token, or the one that an insertion goes before
    stops: Ints  # the position after the last old token; for an insertion, the same as `firsts`
    move_targets: Ints  # the position that a moved token goes before, or NO_TARGET
    triggers: Triggers  # the oldest trigger that found it

    def __len__(self) -> int:
        """Return the number of candidate edits."""
        return len(self.firsts)

    def select(self, rows: Ints | Bools) -> Self:
        """Return a table of only these rows, which are given as indices or as a mask."""
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def old(self) -> Ints:
        """The token ids that each removes, as (candidates, LONGEST_REWRITE), padded with 0."""
        return self.triggers["old"]

    @property
    def new(self) -> Ints:
        """The token ids that each adds, as (candidates, LONGEST_REWRITE), padded with 0."""
        return self.triggers["new"]

    @property
    def old_lengths(self) -> Ints:
        """How many tokens each removes."""
        return self.stops - self.firsts

    @property
    def new_lengths(self) -> Ints:
        """How many tokens each adds."""
        return np.asarray(np.count_nonzero(self.new, axis=1))

    @property
    def is_move(self) -> Bools:
        """Whether each moves a token, rather than changing tokens in place."""
        return np.asarray(self.move_targets != NO_TARGET)


def _no_triggers() -> Triggers:
    """Return an empty array of triggers."""
    return np.zeros(0, TRIGGER_TYPE)


@dataclass(eq=False)
class KnownRewrites:
    """The triggers of the rewrites in use, sorted by pattern.

    New triggers go into a small array of their own, so that adding a few does not sort them all.
    """

    settled: Triggers = field(default_factory=_no_triggers)  # those that the last pruning kept
    recent: Triggers = field(default_factory=_no_triggers)  # those that were added since

    def add(self, triggers: Triggers, first_number: int) -> None:
        """Add the triggers from a batch of post-edits, which starts at post-edit `first_number`.

        On entry, each trigger's "born" is an index in that batch.
        """
        triggers = triggers.copy()
        triggers["born"] += first_number  # from an index in the batch to a number in the history
        self.recent = _sort_and_deduplicate(np.concatenate([self.recent, triggers]))

    def prune(self, are_in_use: Callable[[Triggers], Bools]) -> None:
        """Merge the recent triggers into the settled ones, and drop those that are not in use.

        `are_in_use` says for each trigger whether its rewrite is still made often enough to keep.
        """
        merged = _sort_and_deduplicate(np.concatenate([self.settled, self.recent]))
        self.settled = merged[are_in_use(merged)]
        self.recent = _no_triggers()

    def candidates_in(self, text: TokenisedText, known_by: Ints) -> CandidateEdits:
        """Return the candidate edits in `text`.

        `known_by` has a post-edit's number for each segment. Rewrites that were first made in a
        later post-edit than that are not used in the segment.
        """
        candidates = find_candidates(text, self.settled, self.recent)
        return candidates.select(candidates.triggers["born"] <= known_by[candidates.segments])


def _sort_and_deduplicate(triggers: Triggers) -> Triggers:
    """Return the triggers sorted by pattern. Of equal triggers, only the oldest is kept."""
    # `lexsort` sorts by its last key first.
    sort_keys = [triggers["born"], triggers["offset"], triggers["number"], triggers["pattern"]]
    triggers = triggers[np.lexsort(sort_keys)]
    hashes = hash_arrays(triggers["pattern"], triggers["number"], triggers["offset"])
    differs_from_previous = np.diff(hashes, prepend=0) != 0
    return np.asarray(triggers[differs_from_previous])


def find_candidates(text: TokenisedText, *trigger_arrays: Triggers) -> CandidateEdits:
    """Return every rewrite at every position of `text` where it applies, in order of position.

    Each array of triggers must be sorted by pattern.
    """
    firsts, triggers = _match_triggers(text, trigger_arrays)

    # Several triggers may find one rewrite at one position. Keep the oldest.
    order = np.lexsort((triggers["born"], triggers["number"], firsts))
    rewrite_hashes = triggers["number"][order]
    is_new_position = np.diff(firsts[order], prepend=-1) != 0
    is_new_rewrite = rewrite_hashes != np.roll(rewrite_hashes, 1)
    order = order[is_new_position | is_new_rewrite]
    firsts = firsts[order]
    triggers = triggers[order]

    candidates = CandidateEdits(
        segments=text.segments[firsts],
        firsts=firsts,
        stops=firsts + np.count_nonzero(triggers["old"], axis=1),
        move_targets=_find_move_targets(text, firsts, triggers["direction"], triggers["landing"]),
        triggers=triggers,
    )
    # Drop the moves that found no target.
    is_in_place = triggers["direction"] == 0
    return candidates.select(is_in_place | candidates.is_move)


def _match_triggers(
    text: TokenisedText, trigger_arrays: tuple[Triggers, ...]
) -> tuple[Ints, Triggers]:
    """Return, for each match of a pattern in `text`, the edit's first position and the trigger.

    Each array of triggers must be sorted by pattern. The matches are not in order of position, and
    one rewrite may match twice at one position.
    """
    # Of a margin, only the marker beside the text can match, as an insertion's anchor.
    is_outer_marker = (np.roll(text.ids, -1) == BEGIN) | (np.roll(text.ids, 1) == END)
    positions = np.flatnonzero(~is_outer_marker)
    phrases = _hash_phrases(positions, text)

    match_positions = []
    match_triggers = []
    for triggers in trigger_arrays:
        # Each phrase matches one run of the sorted triggers. List all those runs end to end.
        run_firsts = np.searchsorted(triggers["pattern"], phrases)
        run_stops = np.searchsorted(triggers["pattern"], phrases, "right")
        # `match_starts[i]` is the index of phrase i's first match, and `phrase_of_match` is the
        # reverse: each match's phrase.
        match_starts = starts_of(run_stops - run_firsts)
        phrase_of_match = element_rows(match_starts)
        index_in_run = np.arange(len(phrase_of_match)) - match_starts[phrase_of_match]
        # Each position has LONGEST_REWRITE phrases, one of each length.
        match_positions.append(positions[phrase_of_match // LONGEST_REWRITE])
        match_triggers.append(triggers[run_firsts[phrase_of_match] + index_in_run])

    matched = np.concatenate(match_triggers)
    return np.concatenate(match_positions) + matched["offset"], matched


def _hash_phrases(positions: Ints, text: TokenisedText) -> Ints:
    """Return the hashes of the phrases of 1 to LONGEST_REWRITE tokens that start at each position.

    The result is (positions, LONGEST_REWRITE), flattened. A phrase is padded with 0 before it is
    hashed, as a trigger's pattern is.
    """
    # The added markers keep phrases that start near the end within bounds.
    ids = np.append(text.ids, [END] * LONGEST_REWRITE)
    lengths = np.arange(1, LONGEST_REWRITE + 1)
    # Item n holds token n of every phrase, or 0 where the phrase is too short to have one.
    nth_tokens = (ids[positions + n, None] * (lengths > n) for n in range(LONGEST_REWRITE))
    return hash_arrays(*nth_tokens).ravel()


def _find_move_targets(text: TokenisedText, firsts: Ints, directions: Ints, landings: Ints) -> Ints:
    """Return the position of the nearest landing token in each move's direction, or NO_TARGET.

    There is no target for an edit that is not a move (direction 0), nor where the landing token is
    adjacent, too far away or in another segment. The three arrays have a value for each edit: the
    position of its token, and its trigger's "direction" and "landing".
    """
    moves = np.flatnonzero(directions)
    offsets = directions[moves, None] * np.arange(1, FURTHEST_MOVE + 1)
    positions = np.clip(firsts[moves, None] + offsets, 0, len(text.ids) - 1)
    tokens = text.ids[positions]  # (moves, FURTHEST_MOVE), nearest first

    ends_search = (tokens == landings[moves, None]) | (tokens == BEGIN) | (tokens == END)
    # If nothing ends the search, `argmax` gives 0, and that counts as no target.
    tokens_passed = ends_search.argmax(axis=1)
    reached = positions[np.arange(len(moves)), tokens_passed]
    has_landed = (text.ids[reached] == landings[moves]) & (tokens_passed > 0)

    targets = np.full(len(firsts), NO_TARGET)
    targets[moves] = np.where(has_landed, reached, NO_TARGET)
    return targets


class EdgeTokens(NamedTuple):
    """The ids of the two tokens that meet at each end of an edit, once it is made."""

    left: Ints  # the left neighbour
    after_left: Ints  # the first new token, or the right neighbour if there is none
    before_right: Ints  # the last new token, or the left neighbour if there is none
    right: Ints  # the right neighbour


def edge_tokens(candidates: CandidateEdits, text: TokenisedText) -> EdgeTokens:
    """Return the tokens that each candidate edit would make adjacent.

    A move is treated as its token replacing itself, so its target plays no part.
    """
    return edge_tokens_of_spans(text, candidates.firsts, candidates.stops, candidates.new)


def edge_tokens_of_spans(text: TokenisedText, firsts: Ints, stops: Ints, new: Ints) -> EdgeTokens:
    """Return the tokens that become adjacent if each span `firsts:stops` is replaced.

    `new` has a row of token ids for each span, padded with 0.
    """
    left = text.ids[firsts - 1]
    right = text.ids[stops]
    new_lengths = np.count_nonzero(new, axis=1)
    last_new = new[np.arange(len(new)), new_lengths - 1]
    return EdgeTokens(
        left=left,
        after_left=np.where(new_lengths > 0, new[:, 0], right),
        before_right=np.where(new_lengths > 0, last_new, left),
        right=right,
    )
