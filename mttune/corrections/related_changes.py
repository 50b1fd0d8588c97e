"""How the changes that are proposed for one segment depend on each other.

`draft.py` uses these rules as it picks changes, best first. A change replaces its `old` words by
its `new` ones through *splices*, which replace character ranges. Its `padded_spans` are those
ranges widened to the neighbouring tokens, and its `rule` is its kind and words, wherever it is
made. It also counts the times that post-editors made it, and could have made it (`opportunities`).

- Changes that *touch* exclude each other.
- A quote or a bracket is changed together with its *partner*.
- Some changes need a *companion* nearby, as a new pronoun needs a new form of its verb.
- A word is replaced everywhere in the segment, or nowhere.

A change's `kind` is REWRITE (words are replaced, added or deleted), MOVE (a word goes elsewhere, by
one splice that deletes and one that inserts) or MEMORY (the whole segment gets an earlier
post-edit). Its `gain` is the typing that it is expected to save. Of all the `proposed` changes,
`wanted` are those that pass the thresholds, and `chosen` those that have been made so far.
`proposed` and `wanted` are sorted best first, and all offsets are in the same uncorrected text.
"""

import re
from collections.abc import Sequence

from mttune.corrections.paired_marks import PAIRED_MARK, count_unpaired_marks
from mttune.corrections.records import MEMORY, MOVE, REWRITE, TextChange
from mttune.corrections.spelling import is_inflection
from mttune.support.splices import apply_splices

WELL_ESTABLISHED = 3  # times made, from which a change is more than a one-off

_FURTHEST_COMPANION = 80  # characters
_LONG_WORD = re.compile(r"[^\W\d]{3,}")


def apply_changes(text: str, changes: Sequence[TextChange]) -> str:
    """Return `text` with the splices of all these changes made. They must not overlap."""
    return apply_splices(text, (splice for change in changes for splice in change.splices))


def has_paired_mark(change: TextChange) -> bool:
    """Return whether a change adds or removes a quote or a bracket."""
    return bool(PAIRED_MARK.search(change.old + change.new))


def touches_any(change: TextChange, others: Sequence[TextChange]) -> bool:
    """Return whether a change overlaps any of the others, or is next to one.

    Adjacent changes cannot both be made, since each was scored with the other's old words as its
    context.
    """
    for other in others:
        for first, stop in change.padded_spans:
            for other_first, other_stop in other.padded_spans:
                if first <= other_stop and other_first <= stop:
                    return True
    return False


def is_half_of_move(part: TextChange, whole: TextChange) -> bool:
    """Return whether `part` only adds, or only deletes, something that `whole` moves.

    Made alone, it would double that text or lose it. `whole` is a move, or a rewrite that only
    reorders its characters, as when a comma and a quote trade places.
    """
    if whole.kind == MOVE:
        return set(part.splices) < set(whole.splices)  # it is one of the move's two splices
    is_replacement = part.old and part.new
    if whole.kind != REWRITE or is_replacement or not touches_any(part, [whole]):
        return False
    added_or_deleted = part.old + part.new
    return added_or_deleted in whole.old and _only_reorders(whole)


def is_part_of(part: TextChange, whole: TextChange) -> bool:
    """Return whether `part` does only some of what `whole` does, and should not be made alone.

    That is so for half of a move. It is also so for a replacement inside a longer one that is the
    post-editors' usual way to make it, such as a noun that they change with its article.
    """
    if whole.kind == MOVE:
        return is_half_of_move(part, whole)
    # The whole is made at over half its opportunities, and over half as often as the part.
    is_regularly_made = (
        whole.times_made >= WELL_ESTABLISHED and 2 * whole.times_made > whole.opportunities
    )
    is_usual_way = 2 * whole.times_made > part.times_made
    if not (is_regularly_made and is_usual_way and part.kind == REWRITE):
        return False

    # Only a move has more than one padded span.
    whole_first, whole_stop = whole.padded_spans[0]
    part_first, part_stop = part.padded_spans[0]
    is_inside = whole_first <= part_first <= part_stop <= whole_stop
    removes_less = 0 < len(part.old) < len(whole.old)
    adds_same_words = part.new != "" and part.new in whole.new
    return is_inside and removes_less and adds_same_words


def _only_reorders(change: TextChange) -> bool:
    """Return whether the new text has the old text's characters in another order, spaces aside.

    An example is `",` becoming `,"`.
    """
    old = "".join(change.old.split())
    new = "".join(change.new.split())
    return old != new and sorted(old) == sorted(new)


def make_replacements_consistent(
    text: str, wanted: list[TextChange], proposed: Sequence[TextChange], exempt_sure: bool
) -> list[TextChange]:
    """Return the changes to try, so that each word is replaced everywhere in `text` or nowhere.

    A segment should not have the old term beside the new one, nor two forms of address. So a
    `wanted` replacement brings in every `proposed` change with the same rule, and is dropped if
    its old word would still remain. With `exempt_sure`, a rule that has a very probable change is
    not dropped. The result is in the order of `proposed`.
    """
    replacing_rules = {change.rule for change in wanted if _replaced_words(change)}
    wanted_set = set(wanted)
    extended = [
        change for change in proposed if change in wanted_set or change.rule in replacing_rules
    ]

    splices = [splice for change in extended for splice in change.splices]
    remaining_words = set()
    for word in _LONG_WORD.finditer(text):
        if not any(splice.first <= word.start() < splice.stop for splice in splices):
            remaining_words.add(word.group())

    exempt_rules = set()
    if exempt_sure:
        exempt_rules = {change.rule for change in extended if change.is_sure}
    return [
        change
        for change in extended
        if change.rule in exempt_rules or remaining_words.isdisjoint(_replaced_words(change))
    ]


def _replaced_words(change: TextChange) -> set[str]:
    """Return the words of three or more letters that a rewrite replaces. A deletion has none.

    These are the old words that are not among the new ones. Any other kind of change has none.
    """
    if change.kind != REWRITE or not change.new:
        return set()
    return set(_LONG_WORD.findall(change.old)) - set(_LONG_WORD.findall(change.new))


def group_with_partner(
    text: str,
    chosen: list[TextChange],
    change: TextChange,
    proposed: Sequence[TextChange],
    least_gain: float,
) -> list[TextChange]:
    """Return a change to a quote or a bracket, with any other that is needed to keep them paired.

    `chosen` are the changes to `text` so far, and `proposed` is sorted by falling gain. Return []
    if a partner is needed, but none gives the two a joint gain above `least_gain`. The result is
    `[change]` if that leaves no more marks unpaired than before, and otherwise `[change, partner]`.
    """
    unpaired_before = count_unpaired_marks(apply_changes(text, chosen))
    with_change = [*chosen, change]
    if count_unpaired_marks(apply_changes(text, with_change)) <= unpaired_before:
        return [change]
    for partner in proposed:
        if partner.kind == MEMORY:
            continue
        # The later partners gain even less.
        if change.gain + partner.gain <= least_gain:
            break
        # A mark that is there already is surely the partner. Where to insert one is only a guess,
        # so an insertion must be worth making by itself.
        is_credible = partner.old or partner.gain > 0
        if not is_credible or touches_any(partner, with_change):
            continue
        if count_unpaired_marks(apply_changes(text, [*with_change, partner])) <= unpaired_before:
            return [change, partner]
    return []


def group_with_companion(
    chosen: list[TextChange], change: TextChange, wanted: Sequence[TextChange]
) -> list[TextChange]:
    """Return a change, with a companion from `wanted` if it needs one and `chosen` has none.

    Return [] if it needs a companion and there is none. The caller then skips the change.
    `needs_companion` is set if post-editors seldom made it without another change nearby. The best
    companion that touches no chosen change is taken.
    """
    if not change.needs_companion:
        return [change]

    # A chosen companion may already belong to an earlier change with the same rule as this one.
    companion_count = 0
    rival_count = 0
    for other in chosen:
        if _is_companion(other, change):
            companion_count += 1
        elif other.rule == change.rule:
            rival_count += 1
    if companion_count > rival_count:
        return [change]

    with_change = [*chosen, change]
    for other in wanted:
        # A change to a quote or a bracket is passed over, since it may need a partner of its own.
        is_available = not has_paired_mark(other) and not touches_any(other, with_change)
        if is_available and _is_companion(other, change):
            return [change, other]
    return []


def _is_companion(other: TextChange, change: TextChange) -> bool:
    """Return whether `other` is near `change`, and could be the companion that it needs.

    For a change of words, that is a different change that inflects a word. For punctuation, it is
    the same change again, such as the second comma of a pair.
    """
    is_same_rule = other.rule == change.rule
    changes_words = any(map(str.isalpha, change.old + change.new))
    if changes_words:
        # `is_inflection` goes by spelling: two single words that are short, or share a stem.
        is_right_kind = not is_same_rule and is_inflection(other.old, other.new)
    else:
        is_right_kind = is_same_rule
    if not is_right_kind:
        return False
    other_first, _ = other.padded_spans[0]
    change_first, _ = change.padded_spans[0]
    return abs(other_first - change_first) <= _FURTHEST_COMPANION
