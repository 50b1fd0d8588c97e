"""One segment as it is corrected: the changes so far, each kept as a splice of the original text."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeAlias

from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.contexts import Batch
from mttune.corrections.places import NOWHERE, Places, splices_of
from mttune.corrections.prose import keeps_markup, keeps_numbers, spans_forms
from mttune.corrections.records import FORCED, MEMORY, MOVE, REWRITE, TextChange
from mttune.corrections.rewrites import is_inflection
from mttune.corrections.tokens import PAIRED_MARK, unpaired
from mttune.support.splices import Splice, spliced

# Whether a segment's file can take some splices, as it cannot where they would cross a tag.
Fits: TypeAlias = Callable[[Sequence[Splice]], bool]
# Whether a text may become another.
Check: TypeAlias = Callable[[str, str], bool]

_FEWEST_FOR_A_HABIT = 3
_ODDS_FOR_GRAMMAR = 3  # times the odds that other changes need
_CHARACTERS_TO_A_COMPANION = 80
_WORD, _LETTERS = re.compile(r"[^\W\d]{3,}"), re.compile(r"[^\W\d]\S*")


def is_half_of(part: TextChange, whole: TextChange) -> bool:
    """Return whether `part` only adds or only drops what `whole` moves. Alone, it would double that or lose it."""
    if whole.kind == MOVE:
        return set(part.splices) < set(whole.splices)
    is_near = whole.kind == REWRITE and not (part.old and part.new) and _touch(part, whole)
    return is_near and part.old + part.new in whole.old and _reorders(whole)


def is_part_of(part: TextChange, whole: TextChange) -> bool:
    """Return whether `part` is half of a move, or of a habit such as changing a noun together with its article."""
    if whole.kind == MOVE:
        return is_half_of(part, whole)
    return (
        bool(is_habit(whole.tried, whole.made))
        and 2 * whole.made > part.made
        and part.kind == REWRITE
        and whole.reach[0][0] <= part.reach[0][0] <= part.reach[0][1] <= whole.reach[0][1]
        and 0 < len(part.old) < len(whole.old)
        and len(part.new) > 0
        and part.new in whole.new
    )


def is_habit(tried: Any, made: Any) -> Any:
    """For counts, or arrays of them."""
    return (made >= _FEWEST_FOR_A_HABIT) & (2 * made > tried)


def changes_at(places: Places, batch: Batch, **figures: Sequence[Any]) -> Iterator[tuple[int, TextChange]]:
    """Each place's segment and change. `figures` are columns of its other fields, by name."""
    text, lexicon = batch.text, batch.lexicon
    for row, splices in enumerate(splices_of(places, text, lexicon)):
        spans = [(places.firsts[row], places.stops[row]), (places.targets[row],) * 2][: len(splices)]
        reach = tuple((int(text.ends[first - 1]), int(text.firsts[stop])) for first, stop in spans)
        old, new = (lexicon.spell(list(filter(None, side[row].tolist()))) for side in (places.old, places.new))
        kind = REWRITE if places.targets[row] == NOWHERE else MOVE
        evidence = {name: column[row] for name, column in figures.items()}
        yield int(places.segments[row]), TextChange(kind, old, new, splices, reach=reach, **evidence)


@dataclass(frozen=True)
class Settings:
    """Which of the proposed changes are made. The defaults make none."""

    passes: int = 0  # only release 0.2 went over the text twice
    threshold: float = 1.0  # the least expected gain
    memory: bool = False
    min_chance: float = 0.0

    def wants(self, change: TextChange) -> bool:
        is_worth_it = self.memory if change.kind == MEMORY else change.gain > self.threshold or change.is_sure
        is_longer = change.kind == REWRITE and len(_LETTERS.findall(change.new)) > len(_LETTERS.findall(change.old))
        odds = _ODDS_FOR_GRAMMAR if change.is_grammar or (is_longer and change.made < _FEWEST_FOR_A_HABIT) else 1
        is_likely = change.chance * (1 - self.min_chance) >= odds * self.min_chance * (1 - change.chance)
        return is_worth_it and is_likely and bool(self.passes or change.kind == MEMORY)


class Draft:
    def __init__(self, original: str, source: str, constraints: Constraints, fits: Fits | None = None) -> None:
        """It starts with the forced terms. The source is empty where there is none."""
        self.original, self.source, self._constraints, self._fits = original, source, constraints, fits
        self.was_hindered = False  # its file could not take a change
        self.changes = self._forced()
        self.text = self._constrained = spliced(original, self.splices)

    def _forced(self) -> list[TextChange]:
        """All at once if that is sound, as two brackets must be. Otherwise each that is."""

        def is_sound(changes: list[TextChange]) -> bool:
            terms = "\n".join(change.old for change in changes)
            splices = sorted(splice for change in changes for splice in change.splices)
            return self._is_intact(self.original, _made(self.original, changes), terms) and self._takes(splices)

        found = self._constraints.forced_in(self.original, self.source)
        changes = [TextChange(FORCED, term.old, term.new, (splice,)) for term, splice in found]
        if changes and not is_sound(changes):
            wanted, changes = changes, []
            for change in wanted:
                changes += [change] * is_sound([*changes, change])
        return changes

    def _is_intact(self, before: str, after: str, terms: str = "") -> bool:
        return keeps_markup(before, after, self.source, terms) and unpaired(after) <= unpaired(before)

    @property
    def splices(self) -> list[Splice]:
        return sorted(splice for change in self.changes for splice in change.splices)

    def around(self, change: TextChange, characters: int) -> tuple[str, str]:
        """The words around a change, without it and with it. A quote or a bracket comes with its partner."""
        text, (first, stop) = self.original, (min(change.splices).first, max(change.splices).stop)
        begin, end = max(first - characters, 0), min(stop + characters, len(text))
        begin = max(text.find(" ", begin, first) + 1, begin) if begin else 0
        end = space if end < len(text) and (space := text.rfind(" ", stop, end)) > stop else end
        near = [each for each in self.changes if begin <= min(each.splices).first and max(each.splices).stop <= end]
        shown = [each for each in near if each == change or (_is_paired(change) and _is_paired(each))]
        changed, opening, closing = _made(text, shown), "…" * (begin > 0), "…" * (end < len(text))
        return opening + text[begin:end] + closing, opening + changed[begin : len(changed) - len(text) + end] + closing

    def past_changes(self, proposed: Sequence[TextChange]) -> list[TextChange]:
        """Those changes of the original that touch none that was made, with their offsets in `text`."""

        def moved(offset: int) -> int:
            return offset + sum(len(new) - (stop - first) for first, stop, new in self.splices if stop <= offset)

        return [
            replace(
                each,
                splices=tuple(Splice(moved(first), moved(stop), new) for first, stop, new in each.splices),
                reach=tuple((moved(first), moved(stop)) for first, stop in each.reach),
            )
            for each in proposed
            if not any(first < made.stop and made.first < stop for first, stop in each.reach for made in self.splices)
        ]

    def _takes(self, splices: Sequence[Splice]) -> bool:
        fits = self._fits is None or self._fits(splices)
        self.was_hindered |= not fits
        return fits

    def choose(self, proposed: Sequence[TextChange], settings: Settings, check: Check | None = None) -> bool:
        """Make the best changes that do not touch each other, and say whether the text is worth going over again.

        They are of `text`, and come best first. An exact match stands in for all the others.
        """
        chosen: list[TextChange] = []
        base, earlier, put_off = self.text, self.splices, list[TextChange]()
        wanted = list(filter(settings.wants, proposed))
        if settings.min_chance and wanted:  # release 0.2 had no chances
            proposed = [change for change in proposed if not any(is_half_of(change, whole) for whole in wanted)]
            wanted = _everywhere_or_nowhere(base, wanted, proposed, trusts_sure=not check)
        for change in wanted:
            if change.kind == MEMORY:
                if not self.changes and (not change.splices or self.accept([change], _made(base, [change]))):
                    return False
            elif any(_touch(change, other) for other in chosen):
                put_off.append(change)
            elif not any(is_part_of(change, whole) for whole in put_off):  # half is often worse than none
                group = _with_partner(base, chosen, change, proposed, settings.threshold)
                group = _with_companion(chosen, change, wanted) if not _is_paired(change) else group
                if not group or (check and not check(base, _made(base, group))):
                    continue
                if self.accept([_of_original(each, earlier) for each in group], _made(base, chosen + group)):
                    chosen += group
                elif change.kind == MOVE:  # or its word might only be dropped
                    put_off.append(change)
        return bool(chosen)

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
            self.changes, self.text = self.changes + changes, text
        return bool(is_sound)

    def _may_not_move(self, change: TextChange) -> bool:
        return change.kind == MOVE and (
            Constraint(change.old, change.new) in self._constraints.forbidden
            or spans_forms(self.original, min(change.splices).stop, max(change.splices).first)
        )


def _made(text: str, changes: Sequence[TextChange]) -> str:
    return spliced(text, (splice for change in changes for splice in change.splices))


def _is_paired(change: TextChange) -> bool:
    return bool(PAIRED_MARK.search(change.old + change.new))


def _reorders(change: TextChange) -> bool:
    old, new = ("".join(text.split()) for text in (change.old, change.new))
    return old != new and sorted(old) == sorted(new)


def _touch(one: TextChange, other: TextChange) -> bool:
    """Neighbours cannot both be made in one pass, since each was weighed with the other's words as its context."""
    return any(a <= d and c <= b for a, b in one.reach for c, d in other.reach)


def _everywhere_or_nowhere(
    text: str, wanted: list[TextChange], proposed: Sequence[TextChange], trusts_sure: bool
) -> list[TextChange]:
    """A segment should not have the old term beside the new one, nor two forms of address."""

    def replaced(change: TextChange) -> set[str]:
        is_swap = change.kind == REWRITE and change.new
        return set(_WORD.findall(change.old)).difference(_WORD.findall(change.new)) if is_swap else set()

    swaps = {change.rule for change in wanted if replaced(change)}
    already = set(wanted)
    wanted = [change for change in proposed if change in already or change.rule in swaps]
    spans = [splice for change in wanted for splice in change.splices]
    left = {word[0] for word in _WORD.finditer(text) if not any(a <= word.start() < b for a, b, _ in spans)}
    sure = {change.rule for change in wanted if change.is_sure and trusts_sure}
    return [change for change in wanted if change.rule in sure or left.isdisjoint(replaced(change))]


def _with_partner(
    base: str, chosen: list[TextChange], change: TextChange, proposed: Sequence[TextChange], threshold: float
) -> list[TextChange]:
    """A change that would leave a quote or a bracket open comes with the best one that closes it, or not at all."""
    if not _is_paired(change):
        return [change]
    before = unpaired(_made(base, chosen))
    if unpaired(_made(base, [*chosen, change])) <= before:
        return [change]
    for partner in (each for each in proposed if each.kind != MEMORY):
        if change.gain + partner.gain <= threshold:
            break
        # A mark that is there already is surely the partner. Where to add a new one is only a guess.
        is_free = (partner.old or partner.gain > 0) and not any(_touch(partner, other) for other in [*chosen, change])
        if is_free and unpaired(_made(base, [*chosen, change, partner])) <= before:
            return [change, partner]
    return []


def _with_companion(chosen: list[TextChange], change: TextChange, wanted: Sequence[TextChange]) -> list[TextChange]:
    """A pronoun comes with its verb, and one comma of a pair with the other, or not at all."""

    def belongs(other: TextChange) -> bool:
        has_words = any(map(str.isalpha, change.old + change.new))
        is_same = change.rule == other.rule
        is_alike = not is_same and is_inflection(other.old, other.new) if has_words else is_same
        return is_alike and abs(other.reach[0][0] - change.reach[0][0]) <= _CHARACTERS_TO_A_COMPANION

    if not change.is_linked or sum(map(belongs, chosen)) > sum(
        each.rule == change.rule and not belongs(each) for each in chosen
    ):
        return [change]
    unpaired_changes = (each for each in wanted if not _is_paired(each))
    free = (each for each in unpaired_changes if not any(_touch(each, other) for other in [*chosen, change]))
    return next(([change, each] for each in free if belongs(each)), [])


def _of_original(change: TextChange, earlier: list[Splice]) -> TextChange:
    """From offsets in the text that the `earlier` splices gave, to offsets in the original."""

    def shifted(splice: Splice) -> Splice:
        shift = 0
        for first, stop, new in earlier:
            if first + shift + len(new) <= splice.first:
                shift += len(new) - (stop - first)
        return Splice(splice.first - shift, splice.stop - shift, splice.new)

    return replace(change, splices=tuple(map(shifted, change.splices)))
