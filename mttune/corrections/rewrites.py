"""The edits that turn output into its post-edit, as rewrites that could be made again."""

import zlib
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corrections.tokens import CAPITAL, DIGITS, MARK, Lexicon, Tokenised, in_other_case
from mttune.language.lm.model import BEGIN, END
from mttune.language.phrases import are_one_particle
from mttune.metrics.edit_path import DELETE, INSERT, KEEP, cheapest_path
from mttune.support.arrays import Ints, mixed
from mttune.support.splices import shared_start

LONGEST = 8  # tokens on either side of a rewrite
FURTHEST_MOVE = 25
LONGEST_ALIGNED = 600

Words: TypeAlias = tuple[int, ...]
# Rows of `TRIGGER_TYPE`.
Triggers: TypeAlias = NDArray[Any]
_Block: TypeAlias = tuple[int, int, int, int]

_WEIGHTS = np.array([1.0, 1.0, 1.4])  # of an insertion, a deletion and a replacement
_SHORTEST_STEM = 3
_ALIKE = 0.6  # the least similarity of two spellings of one word
_AGREEMENT_REACH = 8  # tokens between words that change together
_LONGEST_SMALL_WORD = 4


# A trigger is a rewrite, with the tokens at which it is worth weighing. docs/stored-data.md explains the fields.
TRIGGER_TYPE = np.dtype(
    [
        *((name, np.int64) for name in ("pattern", "number", "kind", "habit")),
        *((name, np.int32) for name in ("offset", "anchor", "direction", "landing", "born", "is_alone")),
        ("old", np.int32, LONGEST),
        ("new", np.int32, LONGEST),
    ]
)


class _Edit(NamedTuple):
    old: Words
    new: Words
    anchor: int = 0  # an insertion has no tokens of its own to be found by, so a neighbour stands in
    offset: int = 0  # from that neighbour to the rewrite
    # A move takes `old` away, and puts `new` before the nearest `landing` token in that direction.
    direction: int = 0
    landing: int = 0
    is_alone: bool = True  # no other edit seems to belong with it


def triggers_made(outputs: Tokenised, post_edits: Tokenised, lexicon: Lexicon) -> Triggers:
    """What the post-editors did. Each trigger is `born` in its own segment."""
    align = cheapest_path.for_work(float(np.diff(outputs.starts) @ np.diff(post_edits.starts)))
    edits, segments = list[_Edit](), list[int]()
    for segment in range(len(outputs.texts)):
        raw, edited = outputs.row(segment), post_edits.row(segment)
        if max(len(raw), len(edited)) <= LONGEST_ALIGNED and outputs.texts[segment] != post_edits.texts[segment]:
            path = np.empty(len(raw) + len(edited), np.uint8)
            blocks = _blocks(path[: align(raw, edited, _WEIGHTS, path)].tolist())
            edits += _edits([BEGIN, *raw.tolist(), END], [BEGIN, *edited.tolist(), END], blocks, lexicon)
            segments += [segment] * (len(edits) - len(segments))
    triggers = np.zeros(len(edits), TRIGGER_TYPE)
    for name, column in zip(_Edit._fields, zip(*edits, strict=True), strict=False):
        triggers[name] = [(*row, *(0,) * (LONGEST - len(row))) for row in column] if name in ("old", "new") else column
    triggers["born"], sides = segments, np.hstack([triggers["old"], triggers["new"]])
    triggers = _in_both_cases(triggers[((lexicon["shape"][sides] < DIGITS) | (sides == 0)).all(axis=1)], lexicon)
    old = triggers["old"].T
    triggers["pattern"], triggers["number"] = mixed(old[0] + triggers["anchor"], *old[1:]), rewrite_keys(triggers)
    triggers["kind"] = _kinds(triggers, lexicon)
    return triggers


def _in_both_cases(triggers: Triggers, lexicon: Lexicon) -> Triggers:
    """What is done to a word is also done where it opens a sentence. The two are one habit."""
    shapes = [lexicon["shape"][triggers[side][:, 0]] for side in ("old", "new")]
    has_twin = (shapes[0] <= CAPITAL) & (shapes[0] == shapes[1]) & (triggers["direction"] == 0)
    twins = triggers[has_twin]
    for firsts in (twins["old"][:, 0], twins["new"][:, 0]):
        firsts[:] = [lexicon.numbers.get(in_other_case(lexicon.tokens[token].text), token) for token in firsts]
    habits = rewrite_keys(triggers)
    triggers["habit"] = habits
    triggers["habit"][has_twin] = twins["habit"] = habits[has_twin] ^ rewrite_keys(twins)
    return np.concatenate([triggers, twins])


def rewrite_keys(triggers: Triggers) -> Ints:
    return mixed(*triggers["old"].T, *triggers["new"].T, triggers["direction"], triggers["landing"])


def _kinds(triggers: Triggers, lexicon: Lexicon) -> Ints:
    """Rewrites that change one ending into another are of one kind, whatever the stem. So are those of one shape."""
    old, new = triggers["old"], triggers["new"]
    kinds = mixed(*((1 + lexicon["shape"][side]) * (side > 0) for side in (*old.T, *new.T)), triggers["direction"])
    for row in np.flatnonzero((old[:, 0] > 0) & (new[:, 0] > 0) & (old[:, 1] + new[:, 1] == 0)):
        one, other = (lexicon.tokens[side[row, 0]].text.lower() for side in (old, new))
        stem = shared_start(one, other)
        if stem >= min(_SHORTEST_STEM, len(one), len(other)):
            kinds[row] += zlib.crc32(f"{one[stem:]} {other[stem:]}".encode(errors="replace"))
    return kinds


def _blocks(steps: list[int]) -> list[_Block]:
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


def _edits(raw: list[int], edited: list[int], blocks: list[_Block], lexicon: Lexicon) -> Iterator[_Edit]:
    """Whole edits only: a fragment of a longer one is often nonsense by itself."""
    # Two blocks with a token or two between them may be one change, as when two words trade places.
    bridged = [(a[0], b[1], a[2], b[3]) for a, b in pairwise(blocks) if b[0] - a[1] <= 2]
    changes = [(first, stop, tuple(raw[first:stop]), tuple(edited[a:b])) for first, stop, a, b in blocks + bridged]
    swaps = ((first, old, new) for first, _, old, new in changes[: len(blocks)] if len(old) == len(new) == 1)
    inflected = [first for first, old, new in swaps if is_inflection(lexicon.spell(old), lexicon.spell(new))]
    for first, stop, old, new in (each for each in changes if max(map(len, each[2:])) <= LONGEST):
        if min(len(old), len(new)) > 1 and are_one_particle(lexicon.spell(old[-1:]), lexicon.spell(new[-1:])):
            old, new = old[:-1], new[:-1]  # it follows from the new word
        if all(lexicon["shape"][token] == MARK for token in old + new):  # one of two commas, say
            is_alone = bool(old and new) or sum(each[2:] == (old, new) for each in changes) == 1
        else:
            is_alone = not any(0 < max(first - at, at + 1 - stop) <= _AGREEMENT_REACH for at in inflected)
        for anchor, offset in [(0, 0)] if old else [(raw[first - 1], 1), (raw[first], 0)]:
            yield _Edit(old, new, anchor, offset, is_alone=is_alone)
    yield from _moves(raw, edited, blocks)


def is_inflection(old: str, new: str) -> bool:
    """One word in another form, or one small word for another: what agreement asks for when a neighbour changes."""
    old, new = old.lower(), new.lower()
    is_word = (old + new).isalpha() and old != new and old.upper() != old and bool(new)
    is_small = max(len(old), len(new)) <= _LONGEST_SMALL_WORD
    return is_word and (is_small or 2 * shared_start(old, new) >= min(len(old), len(new)))


def is_other_ending(old: str, new: str) -> bool:
    stem = shared_start(old, new)
    return old != new and stem >= max(_SHORTEST_STEM, min(len(old), len(new)) - 2, max(len(old), len(new)) - 3)


def respells(word: str, others: list[str]) -> bool:
    """Return whether a word is another spelling of one of some words, or of all of them joined."""
    return any(SequenceMatcher(None, word, other).ratio() >= _ALIKE for other in [*others, "".join(others)])


def _moves(raw: list[int], edited: list[int], blocks: list[_Block]) -> Iterator[_Edit]:
    added = {edited[j]: stop for _, stop, first, last in blocks for j in range(max(first, last - 2), last)}
    for first, stop, _, _ in blocks:
        for position in range(first, stop):
            target = added.get(raw[position])
            if target is not None and 1 < abs(target - position) <= FURTHEST_MOVE and target != stop:
                passed = raw[position + 1 : target] if target > position else raw[target + 1 : position]
                if raw[target] not in passed:
                    token = (raw[position],)
                    yield _Edit(token, token, direction=1 if target > position else -1, landing=raw[target])
