"""The corrections stage as a whole: forced terms, exact matches, then passes of learned rewrites."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mttune.corrections.draft import Draft, Fits
from mttune.corrections.examples import Batch, Examples
from mttune.corrections.memory import Memory, splices_between
from mttune.corrections.orders import Orders
from mttune.corrections.proposals import MEMORY, SEGMENTS_AT_ONCE, Change, Proposer
from mttune.corrections.rewriting.places import Places
from mttune.support.arrays import Bools, Floats
from mttune.support.splices import spliced


@dataclass(frozen=True)
class Settings:
    """The defaults change nothing."""

    passes: int = 0
    threshold: float = 1.0  # the least expected gain, in units of a typical rewrite's effect
    memory: bool = False


def drafts_of(
    outputs: Sequence[str], sources: Sequence[str] | None, orders: Orders, fits: Sequence[Fits] | None = None
) -> list[Draft]:
    return [
        Draft(output, sources[row] if sources else "", orders, fits[row] if fits else None)
        for row, output in enumerate(outputs)
    ]


@dataclass(frozen=True, eq=False)
class Corrector:
    examples: Examples
    proposer: Proposer | None  # None where there was nothing to learn
    known: Bools | None = None  # the examples that it may use, while some are held out
    # By output and source: a least gain, and the proposals above it. A search corrects the same text many times.
    _remembered: dict[tuple[str, str], tuple[float, list[Change]]] = field(default_factory=dict)

    def correct(self, drafts: list[Draft], settings: Settings) -> list[Draft]:
        """No segment's result depends on the others."""
        active = [draft for draft in drafts if draft.text.strip() and not (settings.memory and self._recall(draft))]
        for _ in range(settings.passes if self.proposer else 0):
            self._consider([self._key(draft) for draft in active], settings.threshold)
            active = [
                draft for draft in active if draft.choose(self._remembered[self._key(draft)][1], settings.threshold)
            ]
        return drafts

    def remember(self, batch: Batch, places: Places, features: Floats, least_gain: float) -> None:
        """Take the proposals of a batch whose promising places are known."""
        proposed = self.proposer.propose(batch, places, features, least_gain) if self.proposer else []
        keys = zip(batch.text.texts, batch.sources.texts, strict=True)
        self._remembered.update((key, (least_gain, changes)) for key, changes in zip(keys, proposed, strict=False))

    @cached_property
    def memory(self) -> Memory:
        return Memory(self.examples)

    def _key(self, draft: Draft) -> tuple[str, str]:
        return draft.text, draft.source if self.examples.sources else ""

    def _recall(self, draft: Draft) -> bool:
        match = None if draft.changes else self.memory.recall(*self._key(draft), self.known)
        if match is None or match[0] == draft.text:
            return match is not None
        edit, made, met = match
        splices = splices_between(draft.text, edit)
        return bool(splices) and draft.accept(
            [Change(MEMORY, draft.text, edit, splices, tried=met, made=made)], spliced(draft.text, splices)
        )

    def _consider(self, keys: list[tuple[str, str]], threshold: float) -> None:
        new = [
            key for key in dict.fromkeys(keys) if key not in self._remembered or self._remembered[key][0] > threshold
        ]
        for first in range(0, len(new), SEGMENTS_AT_ONCE):
            outputs, sources = zip(*new[first : first + SEGMENTS_AT_ONCE], strict=True)
            batch = self.examples.batch(outputs, sources if self.examples.sources else None, self.known)
            if self.proposer:
                self.remember(batch, *self.proposer.promising(batch), threshold)
