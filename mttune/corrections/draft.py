"""One segment as it is corrected: the changes so far, each kept as a splice of the original text."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeAlias

from mttune.corrections.orders import Orders
from mttune.corrections.proposals import FORCED, Change
from mttune.corrections.rewriting.paired_marks import has_paired_mark, unpaired
from mttune.corrections.safety import untouchables
from mttune.support.splices import Splice, spliced

# Whether a segment's file can take some splices, as it cannot where they would cross a tag.
Fits: TypeAlias = Callable[[Sequence[Splice]], bool]


class Draft:
    def __init__(self, original: str, source: str, orders: Orders, fits: Fits | None = None) -> None:
        """It starts with the forced terms. The source is empty where there is none."""
        self.original, self.source, self._orders, self._fits = original, source, orders, fits
        self.was_hindered = False  # its file could not take a change
        forced = orders.forced_in(original, source)
        self.changes = [
            Change(FORCED, order.old, order.new, (splice,)) for order, splice in forced if self._takes([splice])
        ]
        self.text = self._ordered = spliced(original, self.splices)

    @property
    def splices(self) -> list[Splice]:
        return sorted(splice for change in self.changes for splice in change.splices)

    def around(self, change: Change, characters: int) -> tuple[str, str]:
        """The words around a change, without it and with it. A quote or a bracket comes with its partner."""
        text, (first, stop) = self.original, (min(change.splices).first, max(change.splices).stop)
        begin, end = max(first - characters, 0), min(stop + characters, len(text))
        begin = max(text.find(" ", begin, first) + 1, begin) if begin else 0
        end = space if end < len(text) and (space := text.rfind(" ", stop, end)) > stop else end
        near = [each for each in self.changes if begin <= min(each.splices).first and max(each.splices).stop <= end]
        shown = [each for each in near if each == change or (_is_paired(change) and _is_paired(each))]
        changed, opening, closing = _made(text, shown), "…" * (begin > 0), "…" * (end < len(text))
        return opening + text[begin:end] + closing, opening + changed[begin : len(changed) - len(text) + end] + closing

    def _takes(self, splices: Sequence[Splice]) -> bool:
        fits = self._fits is None or self._fits(splices)
        self.was_hindered |= not fits
        return fits

    def choose(self, proposed: Sequence[Change], threshold: float) -> bool:
        """Make the best changes that do not touch each other, and say whether there were any. They are of `text`."""
        chosen: list[Change] = []
        base, earlier, put_off = self.text, self.splices, list[Change]()
        for change in proposed:
            if change.gain <= threshold:
                break
            if any(_touch(change, other) for other in chosen):
                put_off.append(change)
                continue
            if any(map(change.is_part_of, put_off)):  # half of a change is often worse than none
                continue
            group = _with_partner(base, chosen, change, proposed, threshold)
            if group and self.accept([_of_original(each, earlier) for each in group], _made(base, chosen + group)):
                chosen += group
        return bool(chosen)

    def accept(self, changes: list[Change], text: str) -> bool:
        """Add changes of the original that should lead to `text`, unless they overlap earlier ones or break a rule."""
        splices = sorted(splice for change in self.changes + changes for splice in change.splices)
        is_sound = (
            all(one.stop <= other.first for one, other in pairwise(splices))
            and spliced(self.original, splices) == text
            and text.strip()
            and untouchables(text) == untouchables(self._ordered)
            and self._orders.allow(self._ordered, text)
            and self._takes(splices)
        )
        if is_sound:
            self.changes, self.text = self.changes + changes, text
        return bool(is_sound)


def _made(text: str, changes: Sequence[Change]) -> str:
    return spliced(text, (splice for change in changes for splice in change.splices))


def _is_paired(change: Change) -> bool:
    return has_paired_mark(change.old + change.new)


def _touch(one: Change, other: Change) -> bool:
    """Neighbours cannot both be made in one pass, since each was weighed with the other's words as its context."""
    return any(a <= d and c <= b for a, b in one.reach for c, d in other.reach)


def _with_partner(
    base: str, chosen: list[Change], change: Change, proposed: Sequence[Change], threshold: float
) -> list[Change]:
    """A change that would leave a quote or a bracket open comes with the best one that closes it, or not at all."""
    if not _is_paired(change):
        return [change]
    before = unpaired(_made(base, chosen))
    if unpaired(_made(base, [*chosen, change])) <= before:
        return [change]
    for partner in proposed:
        if change.gain + partner.gain <= threshold:
            break
        # A mark that is there already is surely the partner. Where to add a new one is only a guess.
        is_free = (partner.old or partner.gain > 0) and not any(_touch(partner, other) for other in [*chosen, change])
        if is_free and unpaired(_made(base, [*chosen, change, partner])) <= before:
            return [change, partner]
    return []


def _of_original(change: Change, earlier: list[Splice]) -> Change:
    """From offsets in the text that the `earlier` splices gave, to offsets in the original."""

    def shifted(splice: Splice) -> Splice:
        shift = 0
        for first, stop, new in earlier:
            if first + shift + len(new) <= splice.first:
                shift += len(new) - (stop - first)
        return Splice(splice.first - shift, splice.stop - shift, splice.new)

    return change._replace(splices=tuple(map(shifted, change.splices)))
