"""One segment as it is corrected: the changes so far, each kept as a splice of the original text."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.prose import keeps_markup, keeps_numbers, spans_forms
from mttune.corrections.records import FORCED, MEMORY, MOVE, REWRITE, TextChange
from mttune.corrections.rewrites import is_inflection
from mttune.corrections.tokens import PAIRED_MARK, unpaired
from mttune.support.messages import notice
from mttune.support.splices import Splice, spliced

# Whether a segment's file can take some splices, as it cannot where they would cross a tag.
Fits: TypeAlias = Callable[[Sequence[Splice]], bool]
# Whether a text may become another.
Check: TypeAlias = Callable[[str, str], bool]

MOST_CHANGES = (
    500  # weighed in one segment: each is checked against the others, and against the whole text
)

_FEWEST_FOR_A_HABIT = 3  # times that a change was made
_ODDS_FOR_GRAMMAR = 3  # times the odds that other changes need
_CHARACTERS_TO_A_COMPANION = 80  # at most
_WORD = re.compile(r"[^\W\d]{3,}")
_LETTERS = re.compile(r"[^\W\d]\S*")


def _is_half_of(part: TextChange, whole: TextChange) -> bool:
    """Return whether `part` only adds or only drops what `whole` moves. Alone, it would double that or lose it."""
    if whole.kind == MOVE:
        return set(part.splices) < set(whole.splices)
    is_near = whole.kind == REWRITE and not (part.old and part.new) and _touch(part, whole)
    return is_near and part.old + part.new in whole.old and _reorders(whole)


def _is_part_of(part: TextChange, whole: TextChange) -> bool:
    """Return whether `part` is half of a move, or of a habit such as changing a noun together with its article."""
    if whole.kind == MOVE:
        return _is_half_of(part, whole)
    is_habit = whole.made >= _FEWEST_FOR_A_HABIT and 2 * whole.made > whole.tried
    if not (is_habit and 2 * whole.made > part.made and part.kind == REWRITE):
        return False

    whole_first, whole_stop = whole.reach[0]
    part_first, part_stop = part.reach[0]
    is_inside = whole_first <= part_first <= part_stop <= whole_stop
    return (
        is_inside
        and 0 < len(part.old) < len(whole.old)
        and part.new != ""
        and part.new in whole.new
    )


@dataclass(frozen=True)
class Settings:
    """Which of the proposed changes are made. The defaults make none."""

    passes: int = 0  # 1 to make learned changes, and 0 to make none
    threshold: float = 1.0  # the least expected gain
    memory: bool = False  # whether exact matches are recalled
    min_chance: float = 0.0  # the least probability

    def wants(self, change: TextChange) -> bool:
        if change.kind == MEMORY:
            is_worth_it = self.memory
        else:
            is_worth_it = self.passes > 0 and (change.gain > self.threshold or change.is_sure)
        if not is_worth_it:
            return False
        factor = _ODDS_FOR_GRAMMAR if _needs_higher_odds(change) else 1
        # Odds are compared without dividing, since either probability may be 1.
        return change.chance * (1 - self.min_chance) >= factor * self.min_chance * (
            1 - change.chance
        )


def _needs_higher_odds(change: TextChange) -> bool:
    """Return whether a change is plainly an error if it is wrong: it is grammar, or adds words on few examples."""
    if change.is_grammar:
        return True
    adds_words = change.kind == REWRITE and len(_LETTERS.findall(change.new)) > len(
        _LETTERS.findall(change.old)
    )
    return adds_words and change.made < _FEWEST_FOR_A_HABIT


class Draft:
    def __init__(
        self, original: str, source: str, constraints: Constraints, fits: Fits | None = None
    ) -> None:
        """Start with the forced terms. The source is empty where there is none."""
        self.original = original
        self.source = source
        self._constraints = constraints
        self._fits = fits
        self.was_hindered = False  # its file could not take a change
        self.changes = self._forced()
        self.text = spliced(original, self.splices)
        self._constrained = self.text

    def _forced(self) -> list[TextChange]:
        """Return all the forced terms if together they are sound, as two brackets may be, or else each that is."""

        def are_sound(changes: list[TextChange]) -> bool:
            terms = "\n".join(change.old for change in changes)
            splices = sorted(splice for change in changes for splice in change.splices)
            return self._is_intact(
                self.original, _made(self.original, changes), terms
            ) and self._takes(splices)

        found = self._constraints.forced_in(self.original, self.source)
        wanted = [TextChange(FORCED, term.old, term.new, (splice,)) for term, splice in found]
        if not wanted or are_sound(wanted):
            return wanted
        kept: list[TextChange] = []
        for change in wanted:
            if are_sound([*kept, change]):
                kept.append(change)
        return kept

    def _is_intact(self, before: str, after: str, terms: str = "") -> bool:
        return keeps_markup(before, after, self.source, terms) and unpaired(after) <= unpaired(
            before
        )

    @property
    def splices(self) -> list[Splice]:
        return sorted(splice for change in self.changes for splice in change.splices)

    def around(self, change: TextChange, characters: int) -> tuple[str, str]:
        """Return the words around a change, without it and with it. A quote or a bracket comes with its partner."""
        text = self.original
        begin, end = _whole_words_around(
            text, min(change.splices).first, max(change.splices).stop, characters
        )
        shown = []
        for other in self.changes:
            is_inside = begin <= min(other.splices).first and max(other.splices).stop <= end
            if is_inside and (other == change or (_is_paired(change) and _is_paired(other))):
                shown.append(other)
        changed = _made(text, shown)
        changed_end = end + len(changed) - len(text)
        opening = "…" if begin > 0 else ""
        closing = "…" if end < len(text) else ""
        return opening + text[begin:end] + closing, opening + changed[begin:changed_end] + closing

    def past_changes(self, proposed: Sequence[TextChange]) -> list[TextChange]:
        """Return those changes of the original that touch none that was made, with their offsets in `text`."""
        made = self.splices

        def moved(offset: int) -> int:
            return offset + sum(
                len(new) - (stop - first) for first, stop, new in made if stop <= offset
            )

        kept = []
        for change in proposed:
            if any(
                first < splice.stop and splice.first < stop
                for first, stop in change.reach
                for splice in made
            ):
                continue
            splices = tuple(
                Splice(moved(first), moved(stop), new) for first, stop, new in change.splices
            )
            reach = tuple((moved(first), moved(stop)) for first, stop in change.reach)
            kept.append(replace(change, splices=splices, reach=reach))
        return kept

    def _takes(self, splices: Sequence[Splice]) -> bool:
        fits = self._fits is None or self._fits(splices)
        self.was_hindered |= not fits
        return fits

    def choose(
        self, proposed: Sequence[TextChange], settings: Settings, check: Check | None = None
    ) -> None:
        """Make the best changes that do not touch each other. An exact match stands in for all the others.

        They come best first, and their offsets are in `text`, which has the forced terms.
        """
        if len(proposed) > MOST_CHANGES:
            notice(
                f"a segment has over {MOST_CHANGES} candidate edits, so only the best are weighed; split it"
            )
            proposed = proposed[:MOST_CHANGES]
        wanted = [change for change in proposed if settings.wants(change)]
        if not wanted:
            return
        base = self.text
        forced = self.splices
        proposed = [
            change for change in proposed if not any(_is_half_of(change, whole) for whole in wanted)
        ]
        wanted = _everywhere_or_nowhere(base, wanted, proposed, trusts_sure=not check)

        chosen: list[TextChange] = []
        refused: list[TextChange] = []
        for change in wanted:
            if change.kind == MEMORY:
                if self._recall(change):
                    return
                continue
            if any(_touch(change, other) for other in chosen):
                refused.append(change)
                continue
            if any(_is_part_of(change, whole) for whole in refused):
                continue  # half of a change is often worse than none

            if _is_paired(change):
                group = _with_partner(base, chosen, change, proposed, settings.threshold)
            else:
                group = _with_companion(chosen, change, wanted)
            if not group or (check and not check(base, _made(base, group))):
                continue
            if self.accept(
                [_of_original(member, forced) for member in group], _made(base, chosen + group)
            ):
                chosen += group
            elif change.kind == MOVE:  # or its word might only be dropped
                refused.append(change)

    def _recall(self, match: TextChange) -> bool:
        """Take an exact match if nothing else was changed, and return whether that settles the segment."""
        if self.changes:
            return False
        return not match.splices or self.accept([match], _made(self.text, [match]))

    def accept(self, changes: list[TextChange], text: str) -> bool:
        """Add changes of the original that should lead to `text`, unless they overlap earlier ones or break a rule."""
        splices = sorted(splice for change in self.changes + changes for splice in change.splices)
        is_sound = (
            all(one.stop <= other.first for one, other in pairwise(splices))
            and spliced(self.original, splices) == text
            and text.strip()
            and keeps_numbers(self._constrained, text)
            and self._is_intact(self._constrained, text)
            and not any(map(self._may_not_move, changes))
            and self._constraints.allow(self._constrained, text)
            and self._takes(splices)
        )
        if is_sound:
            self.changes = self.changes + changes
            self.text = text
        return bool(is_sound)

    def _may_not_move(self, change: TextChange) -> bool:
        return change.kind == MOVE and (
            Constraint(change.old, change.new) in self._constraints.forbidden
            or spans_forms(self.original, min(change.splices).stop, max(change.splices).first)
        )


def _made(text: str, changes: Sequence[TextChange]) -> str:
    return spliced(text, (splice for change in changes for splice in change.splices))


def _whole_words_around(text: str, first: int, stop: int, characters: int) -> tuple[int, int]:
    """Widen a span by up to so many characters on each side, without cutting a word where there is a space."""
    begin = max(first - characters, 0)
    if begin > 0:
        begin = max(text.find(" ", begin, first) + 1, begin)
    end = min(stop + characters, len(text))
    last_space = text.rfind(" ", stop, end)
    if end < len(text) and last_space > stop:
        end = last_space
    return begin, end


def _is_paired(change: TextChange) -> bool:
    return bool(PAIRED_MARK.search(change.old + change.new))


def _reorders(change: TextChange) -> bool:
    old, new = ("".join(text.split()) for text in (change.old, change.new))
    return old != new and sorted(old) == sorted(new)


def _touch(one: TextChange, other: TextChange) -> bool:
    """Neighbours cannot both be made, since each was weighed with the other's words as its context."""
    return any(a <= d and c <= b for a, b in one.reach for c, d in other.reach)


def _everywhere_or_nowhere(
    text: str, wanted: list[TextChange], proposed: Sequence[TextChange], trusts_sure: bool
) -> list[TextChange]:
    """A segment should not have the old term beside the new one, nor two forms of address."""

    def replaced(change: TextChange) -> set[str]:
        is_swap = change.kind == REWRITE and change.new
        return (
            set(_WORD.findall(change.old)).difference(_WORD.findall(change.new))
            if is_swap
            else set()
        )

    swaps = {change.rule for change in wanted if replaced(change)}
    already = set(wanted)
    wanted = [change for change in proposed if change in already or change.rule in swaps]
    spans = [splice for change in wanted for splice in change.splices]
    left = {
        word[0]
        for word in _WORD.finditer(text)
        if not any(a <= word.start() < b for a, b, _ in spans)
    }
    sure = {change.rule for change in wanted if change.is_sure and trusts_sure}
    return [change for change in wanted if change.rule in sure or left.isdisjoint(replaced(change))]


def _with_partner(
    base: str,
    chosen: list[TextChange],
    change: TextChange,
    proposed: Sequence[TextChange],
    threshold: float,
) -> list[TextChange]:
    """A change that would leave a quote or a bracket open comes with the best one that closes it, or not at all."""
    before = unpaired(_made(base, chosen))
    if unpaired(_made(base, [*chosen, change])) <= before:
        return [change]
    for partner in (other for other in proposed if other.kind != MEMORY):
        if change.gain + partner.gain <= threshold:
            break
        # A mark that is there already is surely the partner. Where to add a new one is only a guess.
        is_free = (partner.old or partner.gain > 0) and not any(
            _touch(partner, other) for other in [*chosen, change]
        )
        if is_free and unpaired(_made(base, [*chosen, change, partner])) <= before:
            return [change, partner]
    return []


def _with_companion(
    chosen: list[TextChange], change: TextChange, wanted: Sequence[TextChange]
) -> list[TextChange]:
    """A pronoun comes with its verb, and one comma of a pair with the other, or not at all."""

    def belongs(other: TextChange) -> bool:
        has_words = any(map(str.isalpha, change.old + change.new))
        is_same = change.rule == other.rule
        is_alike = not is_same and is_inflection(other.old, other.new) if has_words else is_same
        return (
            is_alike and abs(other.reach[0][0] - change.reach[0][0]) <= _CHARACTERS_TO_A_COMPANION
        )

    if not change.is_linked:
        return [change]
    # A chosen companion may be spoken for by an earlier change like this one.
    companions = sum(belongs(other) for other in chosen)
    rivals = sum(other.rule == change.rule and not belongs(other) for other in chosen)
    if companions > rivals:
        return [change]
    for other in wanted:
        is_free = not _is_paired(other) and not any(
            _touch(other, taken) for taken in [*chosen, change]
        )
        if is_free and belongs(other):
            return [change, other]
    return []


def _of_original(change: TextChange, forced: list[Splice]) -> TextChange:
    """Return a change with its offsets in the original, given those in the text with the `forced` splices."""

    def shifted(splice: Splice) -> Splice:
        shift = 0
        for first, stop, new in forced:
            if first + shift + len(new) <= splice.first:
                shift += len(new) - (stop - first)
        return Splice(splice.first - shift, splice.stop - shift, splice.new)

    return replace(change, splices=tuple(map(shifted, change.splices)))
