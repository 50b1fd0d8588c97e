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
FURTHEST_MOVE = 25  # tokens
LONGEST_ALIGNED = (
    600  # tokens; a longer segment teaches no rewrite, since aligning takes quadratic time
)

Words: TypeAlias = tuple[int, ...]
# Rows of `TRIGGER_TYPE`.
Triggers: TypeAlias = NDArray[Any]

_WEIGHTS = np.array([1.0, 1.0, 1.4])  # of an insertion, a deletion and a replacement
_SHORTEST_STEM = 3  # letters
_ALIKE = 0.6  # the least similarity of two spellings of one word
_AGREEMENT_REACH = 8  # tokens between words that change together
_LONGEST_SMALL_WORD = 4  # letters
_LONGEST_BRIDGE = 2  # tokens that stay between two blocks of one edit


# A trigger is a rewrite, with the tokens at which it is worth weighing. docs/stored-data.md explains the fields.
TRIGGER_TYPE = np.dtype(
    [
        *((name, np.int64) for name in ("pattern", "number", "kind", "habit")),
        *(
            (name, np.int32)
            for name in ("offset", "anchor", "direction", "landing", "born", "is_alone")
        ),
        ("old", np.int32, LONGEST),
        ("new", np.int32, LONGEST),
    ]
)


class _Block(NamedTuple):
    """A span of the output, and the span of the post-edit that took its place."""

    first: int
    stop: int
    edited_first: int
    edited_stop: int


class _Edit(NamedTuple):
    old: Words
    new: Words
    anchor: int = (
        0  # an insertion has no tokens of its own to be found by, so a neighbour stands in
    )
    offset: int = 0  # from that neighbour to the rewrite
    # A move takes `old` away, and puts `new` before the nearest `landing` token in that direction.
    direction: int = 0
    landing: int = 0
    is_alone: bool = True  # no other edit seems to belong with it


def triggers_made(outputs: Tokenised, post_edits: Tokenised, lexicon: Lexicon) -> Triggers:
    """Return the triggers of all the post-editors' edits. Each is `born` in its own segment."""
    align = cheapest_path.for_work(float(np.diff(outputs.starts) @ np.diff(post_edits.starts)))
    edits: list[_Edit] = []
    segments: list[int] = []
    for segment in range(len(outputs.texts)):
        raw = outputs.row(segment)
        edited = post_edits.row(segment)
        if (
            outputs.texts[segment] == post_edits.texts[segment]
            or max(len(raw), len(edited)) > LONGEST_ALIGNED
        ):
            continue
        path = np.empty(len(raw) + len(edited), np.uint8)
        steps = align(raw, edited, _WEIGHTS, path)
        blocks = _blocks(path[:steps].tolist())
        for edit in _edits(
            [BEGIN, *raw.tolist(), END], [BEGIN, *edited.tolist(), END], blocks, lexicon
        ):
            edits.append(edit)
            segments.append(segment)

    triggers = _as_triggers(edits)
    triggers["born"] = segments
    # Numbers and protected text are never rewritten.
    tokens = np.hstack([triggers["old"], triggers["new"]])
    is_prose = ((lexicon["shape"][tokens] < DIGITS) | (tokens == 0)).all(axis=1)
    triggers = _in_both_cases(triggers[is_prose], lexicon)

    old = triggers["old"].T
    triggers["pattern"] = mixed(old[0] + triggers["anchor"], *old[1:])
    triggers["number"] = rewrite_keys(triggers)
    triggers["kind"] = _kinds(triggers, lexicon)
    return triggers


def _as_triggers(edits: list[_Edit]) -> Triggers:
    triggers = np.zeros(len(edits), TRIGGER_TYPE)
    if not edits:
        return triggers
    for name in _Edit._fields:
        column = [getattr(edit, name) for edit in edits]
        if name in ("old", "new"):
            column = [words + (0,) * (LONGEST - len(words)) for words in column]
        triggers[name] = column
    return triggers


def _in_both_cases(triggers: Triggers, lexicon: Lexicon) -> Triggers:
    """What is done to a word is also done where it opens a sentence. The two are one habit."""
    shapes = [lexicon["shape"][triggers[side][:, 0]] for side in ("old", "new")]
    has_twin = (shapes[0] <= CAPITAL) & (shapes[0] == shapes[1]) & (triggers["direction"] == 0)
    twins = triggers[has_twin]
    for firsts in (twins["old"][:, 0], twins["new"][:, 0]):
        firsts[:] = [
            lexicon.numbers.get(in_other_case(lexicon.tokens[token].text), token)
            for token in firsts
        ]
    habits = rewrite_keys(triggers)
    triggers["habit"] = habits
    triggers["habit"][has_twin] = twins["habit"] = habits[has_twin] ^ rewrite_keys(twins)
    return np.concatenate([triggers, twins])


def rewrite_keys(triggers: Triggers) -> Ints:
    return mixed(*triggers["old"].T, *triggers["new"].T, triggers["direction"], triggers["landing"])


def _kinds(triggers: Triggers, lexicon: Lexicon) -> Ints:
    """Rewrites that change one ending into another are of one kind, whatever the stem. So are those of one shape."""
    old, new = triggers["old"], triggers["new"]
    kinds = mixed(
        *((1 + lexicon["shape"][side]) * (side > 0) for side in (*old.T, *new.T)),
        triggers["direction"],
    )
    for row in np.flatnonzero((old[:, 0] > 0) & (new[:, 0] > 0) & (old[:, 1] + new[:, 1] == 0)):
        one, other = (lexicon.tokens[side[row, 0]].text.lower() for side in (old, new))
        stem = shared_start(one, other)
        if stem >= min(_SHORTEST_STEM, len(one), len(other)):
            kinds[row] += zlib.crc32(f"{one[stem:]} {other[stem:]}".encode(errors="replace"))
    return kinds


def _blocks(steps: list[int]) -> list[_Block]:
    """Return the spans that differ along an edit path. Positions count from 1, after the opening marker."""
    blocks = []
    position = 1
    edited_position = 1
    opened = None
    for step in [*steps, KEEP]:
        if step != KEEP:
            opened = opened or (position, edited_position)
        elif opened:
            first, edited_first = opened
            blocks.append(_Block(first, position, edited_first, edited_position))
            opened = None
        position += step != INSERT
        edited_position += step != DELETE
    return blocks


def _edits(
    raw: list[int], edited: list[int], blocks: list[_Block], lexicon: Lexicon
) -> Iterator[_Edit]:
    """Yield one segment's whole edits. A fragment of a longer one is often nonsense by itself."""
    # Two blocks with a token or two between them may be one change, as when two words trade places.
    bridged = [
        _Block(left.first, right.stop, left.edited_first, right.edited_stop)
        for left, right in pairwise(blocks)
        if right.first - left.stop <= _LONGEST_BRIDGE
    ]
    spans = blocks + bridged
    words = [
        (tuple(raw[span.first : span.stop]), tuple(edited[span.edited_first : span.edited_stop]))
        for span in spans
    ]
    inflected = [
        block.first
        for block, (old, new) in zip(blocks, words, strict=False)
        if len(old) == len(new) == 1 and is_inflection(lexicon.spell(old), lexicon.spell(new))
    ]

    for span, (old, new) in zip(spans, words, strict=True):
        if max(len(old), len(new)) > LONGEST:
            continue
        if min(len(old), len(new)) > 1 and are_one_particle(
            lexicon.spell(old[-1:]), lexicon.spell(new[-1:])
        ):
            # The particle follows from the new word.
            old = old[:-1]
            new = new[:-1]

        if all(lexicon["shape"][token] == MARK for token in old + new):
            is_alone = (
                bool(old and new) or words.count((old, new)) == 1
            )  # not one of two commas, say
        else:
            distances = (
                max(span.first - position, position + 1 - span.stop) for position in inflected
            )
            is_alone = not any(0 < distance <= _AGREEMENT_REACH for distance in distances)

        if old:
            yield _Edit(old, new, is_alone=is_alone)
        else:
            yield _Edit(old, new, anchor=raw[span.first - 1], offset=1, is_alone=is_alone)
            yield _Edit(old, new, anchor=raw[span.first], offset=0, is_alone=is_alone)
    yield from _moves(raw, edited, blocks)


def is_inflection(old: str, new: str) -> bool:
    """One word in another form, or one small word for another: what agreement asks for when a neighbour changes."""
    old, new = old.lower(), new.lower()
    is_word = (old + new).isalpha() and old != new and old.upper() != old and bool(new)
    is_small = max(len(old), len(new)) <= _LONGEST_SMALL_WORD
    return is_word and (is_small or 2 * shared_start(old, new) >= min(len(old), len(new)))


def is_other_ending(old: str, new: str) -> bool:
    stem = shared_start(old, new)
    return old != new and stem >= max(
        _SHORTEST_STEM, min(len(old), len(new)) - 2, max(len(old), len(new)) - 3
    )


def respells(word: str, others: list[str]) -> bool:
    """Return whether a word is another spelling of one of some words, or of all of them joined."""
    return any(
        SequenceMatcher(None, word, other).ratio() >= _ALIKE for other in [*others, "".join(others)]
    )


def _moves(raw: list[int], edited: list[int], blocks: list[_Block]) -> Iterator[_Edit]:
    added = {
        edited[j]: stop
        for _, stop, first, last in blocks
        for j in range(max(first, last - 2), last)
    }
    for first, stop, _, _ in blocks:
        for position in range(first, stop):
            target = added.get(raw[position])
            if (
                target is not None
                and 1 < abs(target - position) <= FURTHEST_MOVE
                and target != stop
            ):
                passed = (
                    raw[position + 1 : target] if target > position else raw[target + 1 : position]
                )
                if raw[target] not in passed:
                    token = (raw[position],)
                    yield _Edit(
                        token, token, direction=1 if target > position else -1, landing=raw[target]
                    )
