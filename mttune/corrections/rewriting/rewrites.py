"""The rewrites that turn output into its post-edit, found by aligning the two."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from mttune.corrections.rewriting.tokens import Lexicon, Tokenised
from mttune.language.lm.model import BEGIN, END
from mttune.metrics.edit_path import DELETE, INSERT, KEEP, cheapest_path
from mttune.support.arrays import Ints, mixed

LONGEST = 4  # tokens on either side of a rewrite
FURTHEST_MOVE = 25

Words: TypeAlias = tuple[int, ...]

_WEIGHTS = np.array([1.0, 1.0, 1.4])  # of an insertion, a deletion and a replacement
_LONGEST_ALIGNED = 600


class Rewrite(NamedTuple):
    old: Words
    new: Words
    # A move takes `old` away, and puts `new` before the nearest `landing` token in that direction.
    direction: int = 0
    landing: int = 0


class Trigger(NamedTuple):
    """Tokens at which a rewrite is worth weighing. An insertion has none of its own, so a neighbour stands in."""

    rewrite: Rewrite
    pattern: Words
    offset: int = 0  # from the pattern to the rewrite


def padded(rows: Sequence[Words]) -> Ints:
    """As (rows, LONGEST), with 0 where a row has ended. No token that is rewritten has that number."""
    return np.array([(*row, *(0,) * (LONGEST - len(row))) for row in rows], np.int64).reshape(len(rows), LONGEST)


@dataclass(frozen=True, eq=False)
class Rewrites:
    """Rewrites as arrays."""

    old: Ints
    new: Ints
    direction: Ints
    landing: Ints

    def __len__(self) -> int:
        return len(self.old)

    def __getitem__(self, number: int) -> Rewrite:
        old, new = (tuple(filter(None, side[number].tolist())) for side in (self.old, self.new))
        return Rewrite(old, new, int(self.direction[number]), int(self.landing[number]))

    @classmethod
    def of(cls, rewrites: Sequence[Rewrite]) -> "Rewrites":
        moves = np.array([each[2:] for each in rewrites], np.int64).reshape(-1, 2)
        return cls(padded([each.old for each in rewrites]), padded([each.new for each in rewrites]), *moves.T)

    @cached_property
    def old_lengths(self) -> Ints:
        return np.asarray(np.count_nonzero(self.old, axis=1))

    @cached_property
    def new_lengths(self) -> Ints:
        return np.asarray(np.count_nonzero(self.new, axis=1))

    @cached_property
    def keys(self) -> Ints:
        return mixed(*self.old.T, *self.new.T, self.direction, self.landing)


def triggers_made(outputs: Tokenised, edits: Tokenised, lexicon: Lexicon) -> Iterator[tuple[int, Trigger]]:
    """Each segment, with the rewrites that its post-editor made."""
    fixed = lexicon.is_fixed(np.arange(len(lexicon.numbers))).tolist()
    align = cheapest_path.for_work(float(np.diff(outputs.starts) @ np.diff(edits.starts)))
    for segment in range(len(outputs.texts)):
        raw, edited = outputs.row(segment), edits.row(segment)
        if max(len(raw), len(edited)) > _LONGEST_ALIGNED or outputs.texts[segment] == edits.texts[segment]:
            continue
        path = np.empty(len(raw) + len(edited), np.uint8)
        steps = path[: align(raw, edited, _WEIGHTS, path)].tolist()
        for trigger in dict.fromkeys(_triggers([BEGIN, *raw.tolist(), END], [BEGIN, *edited.tolist(), END], steps)):
            if not any(fixed[token] for token in trigger.rewrite.old + trigger.rewrite.new):
                yield segment, trigger


def _blocks(steps: list[int]) -> list[tuple[int, int, int, int]]:
    """The spans of output and post-edit that differ, counted from 1."""
    blocks, i, j, opened = [], 1, 1, None
    for step in [*steps, KEEP]:
        if step != KEEP:
            opened = opened or (i, j)
        elif opened:
            blocks.append((opened[0], i, opened[1], j))
            opened = None
        i, j = i + (step != INSERT), j + (step != DELETE)
    return blocks


def _triggers(raw: list[int], edited: list[int], steps: list[int]) -> Iterator[Trigger]:
    blocks = _blocks(steps)
    # Two blocks with one token between them may be one change, as when two words trade places.
    bridged = [(a[0], b[1], a[2], b[3]) for a, b in pairwise(blocks) if b[0] - a[1] <= 2]
    for first, stop, edited_first, edited_stop in bridged:
        if stop - first <= LONGEST and edited_stop - edited_first <= LONGEST:
            yield from _splice(raw, first, stop, tuple(edited[edited_first:edited_stop]))
    for first, stop, edited_first, edited_stop in blocks:
        new = tuple(edited[edited_first:edited_stop])
        if stop - first <= LONGEST and len(new) <= LONGEST:
            yield from _splice(raw, first, stop, new)
        if max(stop - first, len(new)) > 1:
            yield from _parts(raw, first, stop, new)
    yield from _moves(raw, edited, blocks)


def _splice(raw: list[int], first: int, stop: int, new: Words) -> Iterator[Trigger]:
    rewrite = Rewrite(tuple(raw[first:stop]), new)
    if rewrite.old:
        yield Trigger(rewrite, rewrite.old)
    else:
        yield Trigger(rewrite, (raw[first - 1],), 1)
        yield Trigger(rewrite, (raw[first],))


def _parts(raw: list[int], first: int, stop: int, new: Words) -> Iterator[Trigger]:
    """A block seldom recurs whole, but the changes at its two ends do."""
    if new and stop > first:
        if len(new) == stop - first:
            for offset in range(1, len(new) - 1):
                yield from _splice(raw, first + offset, first + offset + 1, new[offset : offset + 1])
        yield from _splice(raw, first, first + 1, new[:1])
        yield from _splice(raw, stop - 1, stop, new[-1:])
    if len(new) > stop - first:
        yield from _splice(raw, first, first, new[:1])
        yield from _splice(raw, stop, stop, new[-1:])
    elif len(new) < stop - first:
        yield from _splice(raw, first, first + 1, ())
        yield from _splice(raw, stop - 1, stop, ())


def _moves(raw: list[int], edited: list[int], blocks: list[tuple[int, int, int, int]]) -> Iterator[Trigger]:
    added = {edited[j]: stop for _, stop, first, last in blocks for j in range(max(first, last - 2), last)}
    for first, stop, _, _ in blocks:
        for position in range(first, stop):
            target = added.get(raw[position])
            if target is not None and 1 < abs(target - position) <= FURTHEST_MOVE and target != stop:
                passed = raw[position + 1 : target] if target > position else raw[target + 1 : position]
                if raw[target] not in passed:
                    token = (raw[position],)
                    yield Trigger(Rewrite(token, token, 1 if target > position else -1, raw[target]), token)
