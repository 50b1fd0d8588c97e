"""Correcting one segment: picking among the proposed changes, and checking each before it is made.

A *draft* is the segment's original text with the changes that have been accepted. Each change is
kept as *splices*, which replace character ranges of the original, so that they can later be made in
the user's own file. A change is a learned rewrite or move, an *exact match* (an earlier post-edit
of the whole segment), or a term that the user *forces*. A change's `padded_spans` are its ranges
widened to the neighbouring tokens.

The learner *proposes* changes to raw MT output, each with the `probability` that the post-editor
would make it and its `gain`, the typing that it is expected to save. Its `kind` is REWRITE (its
`old` words become its `new` ones), MOVE, MEMORY (an exact match) or FORCED. A change is *wanted* if
the settings accept it, and *sure* if it is so probable that its gain does not matter.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.paired_marks import count_unpaired_marks
from mttune.corrections.prose import crosses_boundary, keeps_markup, keeps_numbers
from mttune.corrections.records import FORCED, MEMORY, MOVE, REWRITE, TextChange
from mttune.corrections.related_changes import (
    WELL_ESTABLISHED,
    apply_changes,
    group_with_companion,
    group_with_partner,
    has_paired_mark,
    is_half_of_move,
    is_part_of,
    make_replacements_consistent,
    touches_any,
)
from mttune.support.messages import notice
from mttune.support.splices import Splice, apply_splices

# Says whether some splices can be written into a segment's file. They cannot cross a tag, say.
FileCheck: TypeAlias = Callable[[Sequence[Splice]], bool]
# The user's own test of a change. It takes the text before and after, and says if that is allowed.
UserCheck: TypeAlias = Callable[[str, str], bool]

# The most proposed changes that are considered for one segment. Each is checked against the others
# and against the whole text, which takes quadratic time.
MAX_CHANGES = 500

_RISKY_ODDS_FACTOR = 3  # a risky change needs this many times the odds that others need
_WORD = re.compile(r"[^\W\d]\S*")


@dataclass(frozen=True)
class CorrectionSettings:
    """Which of the proposed changes are made. The defaults make none.

    Runs store the fields under these names.
    """

    passes: int = 0  # 1 to make learned changes, and 0 to make none
    threshold: float = 1.0  # a change's expected gain must exceed this, in words of typing
    memory: bool = False  # whether exact matches are used
    min_chance: float = 0.0  # the least probability that the post-editor would make the change

    def wants(self, change: TextChange) -> bool:
        """Return whether a change is of an enabled kind, gains enough, and is probable enough.

        A change that is risky, by `_is_risky`, needs higher odds than `min_chance` gives.
        """
        if change.kind == MEMORY:
            is_worth_making = self.memory
        else:
            is_worth_making = self.passes > 0 and (change.gain > self.threshold or change.is_sure)
        if not is_worth_making:
            return False

        # This compares p / (1 - p) for the two probabilities without dividing, since p may be 1.
        factor = _RISKY_ODDS_FACTOR if _is_risky(change) else 1
        scaled_odds = change.probability * (1 - self.min_chance)
        scaled_least_odds = factor * self.min_chance * (1 - change.probability)
        return scaled_odds >= scaled_least_odds


def _is_risky(change: TextChange) -> bool:
    """Return whether a change would be a plain error if it were wrong.

    That is so if it changes grammar, or adds words on the evidence of few examples.
    """
    if change.is_grammar:  # it inserts a word, or changes a function word
        return True
    # `times_made` is how often post-editors made this change in earlier segments.
    if change.kind != REWRITE or change.times_made >= WELL_ESTABLISHED:
        return False
    return len(_WORD.findall(change.new)) > len(_WORD.findall(change.old))


class Draft:
    """One segment as it is being corrected."""

    def __init__(
        self,
        original: str,
        source: str,
        constraints: Constraints,
        file_check: FileCheck | None = None,
    ) -> None:
        """Start a draft of `original`, and apply the forced terms at once.

        `source` is empty if there is none. `file_check` says which splices its file can take.
        `constraints` are the user's forced terms and forbidden changes.
        """
        self.original = original
        self.source = source
        self._constraints = constraints
        self._file_check = file_check
        # Whether a change was dropped because the file could not take it, so the user can be told.
        self.was_blocked_by_file = False
        self.changes = self._safe_forced_changes()  # their offsets are in `original`
        self.text = apply_splices(original, self.splices)  # with all the changes so far
        self._text_with_forced_terms = self.text

    @property
    def splices(self) -> list[Splice]:
        """The splices of all the changes so far, in order of their offsets in `original`."""
        return _sorted_splices(self.changes)

    def make_best_changes(
        self,
        proposed: Sequence[TextChange],
        settings: CorrectionSettings,
        check: UserCheck | None = None,
    ) -> None:
        """Greedily make the proposed changes that `settings` want, that are safe and do not touch.

        `proposed` comes best first, with its offsets in `text`, which has the forced terms. If an
        exact match is accepted, no other change is made. Two changes *touch* if they overlap or are
        adjacent. The changes that are made go into `changes` and `text`. `check` must allow each
        rewrite or move, if it is given.
        """
        if len(proposed) > MAX_CHANGES:
            notice(
                f"a segment has over {MAX_CHANGES} candidate edits,"
                " so only the best are considered; split it into shorter segments"
            )
            proposed = proposed[:MAX_CHANGES]
        wanted = [change for change in proposed if settings.wants(change)]
        if not wanted:
            return
        base_text = self.text
        forced_splices = self.splices
        proposed = _without_halves_of_moves(proposed, wanted)
        # Replace a word everywhere in the segment or nowhere. This adds the proposed changes that
        # replace its other occurrences, and drops a replacement if the word would still remain.
        # Without a `check`, a sure replacement is kept even then.
        wanted = make_replacements_consistent(base_text, wanted, proposed, exempt_sure=not check)

        chosen: list[TextChange] = []  # their offsets are in `base_text`
        refused: list[TextChange] = []  # no part of these may be made alone
        for change in wanted:
            if change.kind == MEMORY:
                if self._try_exact_match(change):
                    return
                continue
            if touches_any(change, chosen):
                refused.append(change)
                continue
            if any(is_part_of(change, whole) for whole in refused):
                continue  # half of a change is often worse than none

            # Some changes are made only together with a second one. A quote or a bracket may need
            # its partner, and a word may need a companion that agrees with it. The group is empty
            # if that second change cannot be found.
            if has_paired_mark(change):
                group = group_with_partner(base_text, chosen, change, proposed, settings.threshold)
            else:
                group = group_with_companion(chosen, change, wanted)
            if not group:
                continue
            if check and not check(base_text, apply_changes(base_text, group)):
                continue

            group_in_original = [_with_original_offsets(member, forced_splices) for member in group]
            if self.accept(group_in_original, apply_changes(base_text, chosen + group)):
                chosen += group
            elif change.kind == MOVE:
                refused.append(change)  # or a later change might only delete its word

    def accept(self, changes: list[TextChange], new_text: str) -> bool:
        """Add these changes if they are safe, and return whether they were added.

        Their offsets are in `original`. With the earlier changes, they should give `new_text`. To
        be safe, they must not overlap those, empty the text, alter its numbers or markup, unbalance
        its quotes or brackets, break the user's constraints, or be refused by the file check.
        """
        splices = _sorted_splices(self.changes + changes)
        before = self._text_with_forced_terms
        is_safe = (
            all(splice.stop <= following.first for splice, following in pairwise(splices))
            and apply_splices(self.original, splices) == new_text
            and new_text.strip() != ""
            and keeps_numbers(before, new_text)
            and self._keeps_markup_and_pairs(before, new_text)
            and not any(self._is_illegal_move(change) for change in changes)
            and self._constraints.allow_change(before, new_text)
            and self._fits_file(splices)
        )
        if is_safe:
            self.changes = self.changes + changes
            self.text = new_text
        return is_safe

    def rebase(self, proposed: Sequence[TextChange]) -> list[TextChange]:
        """Return changes that were proposed for `original`, with their offsets moved to `text`.

        Those that overlap a change that was already made are left out. A replay of past post-edits
        needs this, since it proposes changes for output without the forced terms.
        """
        made_splices = self.splices
        rebased = []
        for change in proposed:
            if _overlaps_any(change, made_splices):
                continue
            splices = []
            for splice in change.splices:
                first, stop = _span_after_splices(splice.first, splice.stop, made_splices)
                splices.append(Splice(first, stop, splice.new))
            padded_spans = tuple(
                _span_after_splices(first, stop, made_splices)
                for first, stop in change.padded_spans
            )
            rebased.append(replace(change, splices=tuple(splices), padded_spans=padded_spans))
        return rebased

    def excerpt_around(self, change: TextChange, characters: int) -> tuple[str, str]:
        """Return an excerpt around one of the changes, before it and after it, for a report.

        It has up to so many `characters` on each side. No other change is shown, except that a
        quote or a bracket comes with the other changes to such marks.
        """
        text = self.original
        change_first, change_stop = _extent(change)
        first, stop = _widen_to_whole_words(text, change_first, change_stop, characters)
        shown = []
        for other in self.changes:
            other_first, other_stop = _extent(other)
            if other_first < first or other_stop > stop:
                continue
            if other == change or (has_paired_mark(change) and has_paired_mark(other)):
                shown.append(other)

        changed_text = apply_changes(text, shown)
        changed_stop = stop + len(changed_text) - len(text)
        opening = "…" if first > 0 else ""
        closing = "…" if stop < len(text) else ""
        before = opening + text[first:stop] + closing
        after = opening + changed_text[first:changed_stop] + closing
        return before, after

    def _safe_forced_changes(self) -> list[TextChange]:
        """Return the changes for the forced terms in `original`, without any that are unsafe.

        They are first tried all together, since two brackets, say, are safe only as a pair.
        """
        occurrences = self._constraints.forced_splices(self.original, self.source)
        # The arguments of `TextChange` are its kind, old words, new words and splices.
        forced = [TextChange(FORCED, term.old, term.new, (splice,)) for term, splice in occurrences]
        if not forced or self._are_safe_to_force(forced):
            return forced
        kept: list[TextChange] = []
        for change in forced:
            if self._are_safe_to_force([*kept, change]):
                kept.append(change)
        return kept

    def _are_safe_to_force(self, changes: list[TextChange]) -> bool:
        """Return whether these forced changes keep the markup intact, and fit into the file."""
        new_text = apply_changes(self.original, changes)
        # The user asked for these to be replaced, so they may go even if they look like code.
        forced_terms = "\n".join(change.old for change in changes)
        if not self._keeps_markup_and_pairs(self.original, new_text, forced_terms):
            return False
        return self._fits_file(_sorted_splices(changes))

    def _keeps_markup_and_pairs(self, before: str, after: str, forced_terms: str = "") -> bool:
        """Return whether `after` has the same markup, and no more unpaired quotes and brackets.

        Code-like names that occur in `forced_terms` may have been replaced. That is the old text of
        the forced terms, one on each line. Markup is all that is not prose, such as tags,
        placeholders and names like `setup.py`.
        """
        if not keeps_markup(before, after, self.source, forced_terms):
            return False
        return count_unpaired_marks(after) <= count_unpaired_marks(before)

    def _fits_file(self, splices: Sequence[Splice]) -> bool:
        """Return whether the file can take these splices. If not, set `was_blocked_by_file`."""
        if self._file_check is None or self._file_check(splices):
            return True
        self.was_blocked_by_file = True
        return False

    def _try_exact_match(self, match: TextChange) -> bool:
        """Apply an exact match if it is safe and nothing else was changed. Return whether it was.

        A match with no splices says that the output needs no change, and counts as applied.
        """
        if self.changes:
            return False
        if not match.splices:
            return True
        return self.accept([match], apply_changes(self.text, [match]))

    def _is_illegal_move(self, change: TextChange) -> bool:
        """Return whether a change is a forbidden move, or a move out of its line or plural form.

        A move is forbidden if the user forbade "word -> word", with the moved word on both sides.
        The constraints' usual test counts phrases, and so cannot see a move.
        """
        if change.kind != MOVE:
            return False
        if Constraint(change.old, change.new) in self._constraints.forbidden:
            return True
        # A move has two splices, a deletion and an insertion. Look at the text between them.
        earlier_splice = min(change.splices)
        later_splice = max(change.splices)
        return crosses_boundary(self.original, earlier_splice.stop, later_splice.first)


def _sorted_splices(changes: Sequence[TextChange]) -> list[Splice]:
    """Return the splices of all these changes, from left to right."""
    return sorted(splice for change in changes for splice in change.splices)


def _extent(change: TextChange) -> tuple[int, int]:
    """Return the offsets at which a change's first splice starts and its last one stops.

    The change must have a splice. Splices compare by their offsets.
    """
    return min(change.splices).first, max(change.splices).stop


def _without_halves_of_moves(
    proposed: Sequence[TextChange], wanted: Sequence[TextChange]
) -> list[TextChange]:
    """Return `proposed` without any change that only adds or deletes what a wanted one moves.

    Made alone, such a change would double the moved word or lose it.
    """
    return [
        change for change in proposed if not any(is_half_of_move(change, whole) for whole in wanted)
    ]


def _overlaps_any(change: TextChange, splices: list[Splice]) -> bool:
    """Return whether a change, with the space around it, overlaps any of the splices.

    The change's offsets and those of the splices must be in the same text.
    """
    for first, stop in change.padded_spans:
        if any(first < splice.stop and splice.first < stop for splice in splices):
            return True
    return False


def _length_change(splice: Splice) -> int:
    """Return how many characters longer a splice makes its text."""
    return len(splice.new) - (splice.stop - splice.first)


def _span_after_splices(first: int, stop: int, splices: list[Splice]) -> tuple[int, int]:
    """Return where the characters `first:stop` of a text are, once `splices` are made in it.

    The splices' offsets are in the text as it was before them. One that straddles an end of the
    span does not shift that end.
    """
    first_shift = sum(_length_change(splice) for splice in splices if splice.stop <= first)
    stop_shift = sum(_length_change(splice) for splice in splices if splice.stop <= stop)
    return first + first_shift, stop + stop_shift


def _with_original_offsets(change: TextChange, forced_splices: list[Splice]) -> TextChange:
    """Return a change with its splices moved back from the text with forced terms to the original.

    `forced_splices` turn the original into that text, and are sorted. The change's `padded_spans`
    are left as they are.
    """
    splices = []
    for splice in change.splices:
        shift = 0
        for forced in forced_splices:
            stop_of_new_term = forced.first + shift + len(forced.new)
            if stop_of_new_term <= splice.first:
                shift += _length_change(forced)
        splices.append(Splice(splice.first - shift, splice.stop - shift, splice.new))
    return replace(change, splices=tuple(splices))


def _widen_to_whole_words(text: str, first: int, stop: int, characters: int) -> tuple[int, int]:
    """Return a span widened by up to so many characters on each side, and cut back to a space.

    The result is the new (first, stop). A side is not cut back if it reaches the end of the text,
    or if the added characters have no space to cut at.
    """
    new_first = max(first - characters, 0)
    first_space = text.find(" ", new_first, first)
    if new_first > 0 and first_space >= 0:
        new_first = first_space + 1

    new_stop = min(stop + characters, len(text))
    last_space = text.rfind(" ", stop, new_stop)
    if new_stop < len(text) and last_space > stop:
        new_stop = last_space
    return new_first, new_stop
