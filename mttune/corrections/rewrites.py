"""Extracting rewrites from post-edits, by aligning each post-edit with its raw output.

A *rewrite* replaces some old tokens by some new ones, or moves one token. An insertion has no old
tokens, and a deletion has no new ones. A *trigger* is a rewrite together with the tokens to search
for in later output. Those are the old tokens, or for an insertion one neighbour, the *anchor*. So
each insertion gives two triggers, one for each neighbour.

A *difference* is a maximal run of tokens in which the two aligned texts differ. `raw` and `edited`
are one segment's token ids in the raw output and in the post-edit. The `lexicon` has each id's text
and its *shape*, which is one of these, in rising order: lower case, capitalised, upper case, a
script without case, punctuation, digits, and protected text such as a tag. Id 0 never occurs in
text, so rows of ids are padded with it on the right.
"""

import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corrections.spelling import SHORTEST_STEM, is_inflection
from mttune.corrections.token_types import CAPITALISED, DIGITS, PUNCTUATION, swap_initial_case
from mttune.corrections.tokens import Lexicon, TokenisedText
from mttune.language.lm.model import BEGIN, END
from mttune.language.phrases import differ_in_particle_form
from mttune.metrics.edit_path import DELETE, INSERT, KEEP, cheapest_path
from mttune.support.arrays import Ints, hash_arrays
from mttune.support.splices import common_prefix_length

LONGEST_REWRITE = 8  # old tokens, and also new tokens
FURTHEST_MOVE = 25  # tokens
# Tokens. Nothing is learned from a longer segment, since aligning takes quadratic time.
LONGEST_ALIGNED = 600

_ALIGNMENT_COSTS = np.array([1.0, 1.0, 1.4])  # of an insertion, a deletion and a replacement
_AGREEMENT_DISTANCE = 8  # tokens: an inflection this near to an edit may be caused by it
_LONGEST_BRIDGE = 2  # unchanged tokens between two differences that may be one edit
_MOVABLE_TOKENS = 2  # only so many tokens at the end of an added span may have been moved there

# A trigger. Stored models hold arrays of this type, so it must not change.
TRIGGER_TYPE = np.dtype(
    [
        ("pattern", np.int64),  # a hash of the tokens to search for
        ("number", np.int64),  # a hash that identifies the rewrite; see `hash_rewrites`
        ("kind", np.int64),  # a hash that similar rewrites share; see `_hash_kinds`
        ("habit", np.int64),  # as "number", but the same whatever the case of the first letter
        ("offset", np.int32),  # from the pattern to the edit: 1 for a left anchor, and else 0
        ("anchor", np.int32),  # an insertion's neighbouring token, and else 0
        ("direction", np.int32),  # of a move: 1 to the right, or -1 to the left; and else 0
        ("landing", np.int32),  # a move goes before the nearest such token in its direction
        ("born", np.int32),  # the number of the post-edit in which it was made
        ("is_alone", np.int32),  # 1 if no other edit of that post-edit seemed to belong with it
        ("old", np.int32, LONGEST_REWRITE),  # token ids, padded with 0
        ("new", np.int32, LONGEST_REWRITE),  # for a move, the same as "old"
    ]
)

Triggers: TypeAlias = NDArray[Any]  # an array of `TRIGGER_TYPE`
TokenIds: TypeAlias = tuple[int, ...]


class _Difference(NamedTuple):
    """A span of the raw output's tokens, and the span of the post-edit that took its place."""

    first: int
    stop: int
    edited_first: int
    edited_stop: int


class _Edit(NamedTuple):
    """A trigger before it is hashed. The fields mean the same as those of `TRIGGER_TYPE`."""

    old: TokenIds
    new: TokenIds
    anchor: int = 0
    offset: int = 0
    direction: int = 0
    landing: int = 0
    is_alone: bool = True


def extract_triggers(
    outputs: TokenisedText, post_edits: TokenisedText, lexicon: Lexicon
) -> Triggers:
    """Return the triggers of all the edits that turn `outputs` into `post_edits`.

    Each trigger's "born" is the index of its segment among those given. `outputs` is the raw MT
    output, with the same segments as `post_edits`. Edits that involve digits or protected text are
    left out, and copies in the other initial case are added.
    """
    # `for_work` picks the compiled or the interpreted Levenshtein alignment, by the size of the
    # work.
    table_cells = float(np.diff(outputs.starts) @ np.diff(post_edits.starts))
    align = cheapest_path.for_work(table_cells)
    edits: list[_Edit] = []
    segments: list[int] = []
    for segment in range(len(outputs.texts)):
        if outputs.texts[segment] == post_edits.texts[segment]:
            continue
        raw = outputs.segment_ids(segment)
        edited = post_edits.segment_ids(segment)
        if max(len(raw), len(edited)) > LONGEST_ALIGNED:
            continue
        path = np.empty(len(raw) + len(edited), np.uint8)
        # This writes the alignment's steps (keep, replace, delete or insert) into `path`.
        step_count = align(raw, edited, _ALIGNMENT_COSTS, path)
        differences = _find_differences(path[:step_count].tolist())

        marked_raw = [BEGIN, *raw.tolist(), END]
        marked_edited = [BEGIN, *edited.tolist(), END]
        segment_edits = [
            *_edits_in_place(marked_raw, marked_edited, differences, lexicon),
            *_moves(marked_raw, marked_edited, differences),
        ]
        edits += segment_edits
        segments += [segment] * len(segment_edits)

    triggers = _as_triggers(edits)
    triggers["born"] = segments
    triggers = _without_digits_or_protected_text(triggers, lexicon)
    triggers = _with_case_variants(triggers, lexicon)

    # Only an insertion has an anchor, and it has no old tokens. So the sum is one or the other.
    first_old, *other_old = triggers["old"].T
    triggers["pattern"] = hash_arrays(first_old + triggers["anchor"], *other_old)
    triggers["number"] = hash_rewrites(triggers)
    triggers["kind"] = _hash_kinds(triggers, lexicon)
    return triggers


def hash_rewrites(triggers: Triggers) -> Ints:
    """Return a hash of each trigger's rewrite. The two triggers of an insertion get the same.

    It covers the old and new tokens and a move's direction and landing, but not the anchor.
    """
    return hash_arrays(
        *triggers["old"].T, *triggers["new"].T, triggers["direction"], triggers["landing"]
    )


def _as_triggers(edits: list[_Edit]) -> Triggers:
    """Return the edits as an array of triggers, with "born" and the hashes left at 0.

    Each field of `_Edit` goes into the field of the same name.
    """
    triggers = np.zeros(len(edits), TRIGGER_TYPE)
    if not edits:
        return triggers
    for name in _Edit._fields:
        column = [getattr(edit, name) for edit in edits]
        if name in ("old", "new"):
            column = [ids + (0,) * (LONGEST_REWRITE - len(ids)) for ids in column]
        triggers[name] = column
    return triggers


def _without_digits_or_protected_text(triggers: Triggers, lexicon: Lexicon) -> Triggers:
    """Return the triggers that add or remove no number, tag, URL or placeholder."""
    tokens = np.hstack([triggers["old"], triggers["new"]])
    is_padding = tokens == 0
    is_word_or_punctuation = lexicon.shapes[tokens] < DIGITS
    return np.asarray(triggers[(is_word_or_punctuation | is_padding).all(axis=1)])


def _with_case_variants(triggers: Triggers, lexicon: Lexicon) -> Triggers:
    """Return the triggers, followed by copies with the first letter in the other case.

    So "puedes -> podés" also teaches "Puedes -> Podés". This sets each trigger's "habit", which is
    the same for both variants, so that they share their statistics. The array that is given is
    changed in place. A copy is made only if the old and the new words both start with a lower-case
    word, or both with a capitalised one.
    """
    old_shapes = lexicon.shapes[triggers["old"][:, 0]]
    new_shapes = lexicon.shapes[triggers["new"][:, 0]]
    is_lower_or_capitalised = old_shapes <= CAPITALISED
    is_move = triggers["direction"] != 0
    has_variant = is_lower_or_capitalised & (old_shapes == new_shapes) & ~is_move

    variants = triggers[has_variant]
    for side in ("old", "new"):
        # This is a view, so the assignment below changes `variants`.
        first_tokens = variants[side][:, 0]
        first_tokens[:] = [_id_in_other_case(token, lexicon) for token in first_tokens]

    rewrite_hashes = hash_rewrites(triggers)
    # XOR gives the same hash whichever of the two variants the post-editor made.
    shared_hashes = rewrite_hashes[has_variant] ^ hash_rewrites(variants)
    triggers["habit"] = rewrite_hashes
    triggers["habit"][has_variant] = shared_hashes
    variants["habit"] = shared_hashes
    return np.concatenate([triggers, variants])


def _id_in_other_case(token: int, lexicon: Lexicon) -> int:
    """Return the id of a word with its first letter in the other case, or else its own id.

    Its own id is returned if the lexicon does not have the other form. A word's key in `ids_by_key`
    is its text.
    """
    return lexicon.ids_by_key.get(swap_initial_case(lexicon.tokens[token].text), token)


def _hash_kinds(triggers: Triggers, lexicon: Lexicon) -> Ints:
    """Return a hash of each rewrite's kind, under which similar rewrites pool their statistics.

    Rewrites are of one kind if their tokens have the same shapes (letter case, or punctuation).
    Those that change one word's ending must also change it in the same way, whatever the stem.
    """
    old = triggers["old"]
    new = triggers["new"]
    # Add 1 to the shapes, so that 0 stands only for padding.
    shape_columns = [np.where(ids > 0, 1 + lexicon.shapes[ids], 0) for ids in (*old.T, *new.T)]
    kinds = hash_arrays(*shape_columns, triggers["direction"])

    is_one_for_one = (old[:, 0] > 0) & (new[:, 0] > 0) & (old[:, 1] == 0) & (new[:, 1] == 0)
    for row in np.flatnonzero(is_one_for_one):
        old_word = lexicon.tokens[old[row, 0]].text.lower()
        new_word = lexicon.tokens[new[row, 0]].text.lower()
        stem_length = common_prefix_length(old_word, new_word)
        # They share a stem, or one is a very short word that the other starts with.
        if stem_length >= min(SHORTEST_STEM, len(old_word), len(new_word)):
            endings = f"{old_word[stem_length:]} {new_word[stem_length:]}"
            kinds[row] += zlib.crc32(endings.encode(errors="replace"))
    return kinds


def _find_differences(steps: list[int]) -> list[_Difference]:
    """Return the runs of steps other than KEEP in an edit path, as spans of the two texts.

    Positions count from 1, since the texts are later given a BEGIN marker. A step is KEEP, a
    replacement, DELETE (of a raw token) or INSERT (of a post-edit's token).
    """
    differences = []
    position = 1
    edited_position = 1
    run_start = None  # both positions at the start of the current run, if there is one
    for step in [*steps, KEEP]:  # the last KEEP ends any open run
        if step != KEEP and run_start is None:
            run_start = (position, edited_position)
        elif step == KEEP and run_start is not None:
            first, edited_first = run_start
            differences.append(_Difference(first, position, edited_first, edited_position))
            run_start = None
        if step != INSERT:
            position += 1
        if step != DELETE:
            edited_position += 1
    return differences


def _edits_in_place(
    raw: list[int], edited: list[int], differences: list[_Difference], lexicon: Lexicon
) -> Iterator[_Edit]:
    """Yield one segment's replacements, insertions and deletions.

    Each is a whole difference, or two that nearly touch. Parts of a difference are not yielded,
    since they are often nonsense by themselves. `raw` and `edited` have a marker at each end.
    """
    spans = differences + _bridge_differences(differences)
    old_and_new = [
        (tuple(raw[span.first : span.stop]), tuple(edited[span.edited_first : span.edited_stop]))
        for span in spans
    ]
    # Where a single word only changed its form. An edit near one may have caused that by agreement,
    # and so is not alone. `old_and_new` goes on with the bridged spans, which `zip` leaves out.
    inflected_positions = []
    for difference, (old, new) in zip(differences, old_and_new, strict=False):
        if len(old) == len(new) == 1 and is_inflection(lexicon.spell(old), lexicon.spell(new)):
            inflected_positions.append(difference.first)

    shapes = lexicon.shapes
    for span, (old, new) in zip(spans, old_and_new, strict=True):
        if max(len(old), len(new)) > LONGEST_REWRITE:
            continue
        if _end_in_same_particle(old, new, lexicon):
            # The particle's form follows from the new word, so it is left out of the rewrite.
            old = old[:-1]
            new = new[:-1]

        if all(shapes[token] == PUNCTUATION for token in old + new):
            # A mark that is added or dropped twice may be one of a pair, such as two commas.
            is_replacement = bool(old and new)
            is_alone = is_replacement or old_and_new.count((old, new)) == 1
        else:
            is_alone = not _is_near_any(span, inflected_positions)

        if old:
            yield _Edit(old, new, is_alone=is_alone)
        else:
            # An insertion is found by its left neighbour, and also by its right one.
            yield _Edit(old, new, anchor=raw[span.first - 1], offset=1, is_alone=is_alone)
            yield _Edit(old, new, anchor=raw[span.first], offset=0, is_alone=is_alone)


def _bridge_differences(differences: list[_Difference]) -> list[_Difference]:
    """Return a merged span for each two differences that have only a token or two between them.

    They may be one edit, as when two words trade places. `differences` must be in order of
    position. The merged span includes the unchanged tokens between the two.
    """
    return [
        _Difference(left.first, right.stop, left.edited_first, right.edited_stop)
        for left, right in pairwise(differences)
        if right.first - left.stop <= _LONGEST_BRIDGE
    ]


def _end_in_same_particle(old: TokenIds, new: TokenIds, lexicon: Lexicon) -> bool:
    """Return whether two phrases of several tokens end in the two forms of one Korean particle.

    Some particles have one form after a consonant and another after a vowel, such as 을 and 를.
    `lexicon.spell` gives the text of token ids.
    """
    if min(len(old), len(new)) < 2:
        return False
    return differ_in_particle_form(lexicon.spell(old[-1:]), lexicon.spell(new[-1:]))


def _is_near_any(span: _Difference, positions: list[int]) -> bool:
    """Return whether any of the positions is outside the span, but near enough to agree with it.

    The positions are those of raw words whose inflection the post-editor changed. An edit so near
    to one may have caused that change, by grammatical agreement.
    """
    for position in positions:
        # This is 1 for a token next to the span, and at most 0 for one inside it.
        distance = max(span.first - position, position + 1 - span.stop)
        if 0 < distance <= _AGREEMENT_DISTANCE:
            return True
    return False


def _moves(raw: list[int], edited: list[int], differences: list[_Difference]) -> Iterator[_Edit]:
    """Yield a move for each token that one difference removes and another one nearby adds.

    `raw` and `edited` are one segment's token ids, with a marker at each end. A move is recorded by
    its direction and its *landing*, the token that it goes before.
    """
    # For each added token, the position in the raw output before which it was added.
    target_by_token = {}
    for difference in differences:
        added = edited[difference.edited_first : difference.edited_stop]
        for token in added[-_MOVABLE_TOKENS:]:
            target_by_token[token] = difference.stop

    for difference in differences:
        for position in range(difference.first, difference.stop):
            token = raw[position]
            target = target_by_token.get(token)
            # Skip a token that was not added anywhere, or only by this same difference.
            if target is None or target == difference.stop:
                continue
            if not 1 < abs(target - position) <= FURTHEST_MOVE:
                continue
            if target > position:
                direction = 1
                passed_tokens = raw[position + 1 : target]
            else:
                direction = -1
                passed_tokens = raw[target + 1 : position]
            # A move stops at the nearest landing token, so it cannot pass one.
            landing = raw[target]
            if landing not in passed_tokens:
                yield _Edit((token,), (token,), direction=direction, landing=landing)
