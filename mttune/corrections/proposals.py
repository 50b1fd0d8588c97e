"""The rewrites that may be worth making in some output, each with its expected gain."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mttune.corrections.examples import Batch, Examples
from mttune.corrections.features.clauses import paired_tokens
from mttune.corrections.features.knowledge import Knowledge
from mttune.corrections.gain_model import Screen
from mttune.corrections.rewriting.places import NOWHERE, Places, find_places
from mttune.corrections.rewriting.splices import splices_of
from mttune.corrections.rewriting.tokens import MARK, PROTECTED
from mttune.corrections.safety import Case, Safeguard
from mttune.corrections.trees import Trees
from mttune.support.arrays import Bools, Floats
from mttune.support.splices import Splice

SEGMENTS_AT_ONCE = 2500
_LEAST_FOR_A_PARTNER = -0.5  # a closing quote that loses a little may come along with an opening one that gains
_FEWEST_FOR_A_HABIT = 3

REWRITE, MOVE, MEMORY, FORCED = "rewrite", "move", "memory", "forced"


class Change(NamedTuple):
    kind: str
    old: str
    new: str
    splices: tuple[Splice, ...]
    gain: float = 0.0  # expected, in units of a typical rewrite's effect
    tried: int = 0  # places in the post-edits where it could be made
    made: int = 0  # and where the post-editor made it
    reach: tuple[tuple[int, int], ...] = ()  # its characters and the space around them

    def is_part_of(self, whole: "Change") -> bool:
        """Whether it is half of a move, or of a habit such as changing a noun together with its article."""
        if whole.kind == MOVE:
            return set(self.splices) < set(whole.splices)
        return (
            bool(_is_habit(whole.tried, whole.made))
            and 2 * whole.made > self.made
            and self.kind == REWRITE
            and whole.reach[0][0] <= self.reach[0][0] <= self.reach[0][1] <= whole.reach[0][1]
            and 0 < len(self.old) < len(whole.old)
            and len(self.new) > 0
            and self.new in whole.new
        )


def _is_habit(tried: Any, made: Any) -> Any:
    """For counts, or arrays of them."""
    return (made >= _FEWEST_FOR_A_HABIT) & (2 * made > tried)


def _wholes_first(changes: list[Change]) -> list[Change]:
    """The best first, where a habit is as good as its best part, and goes before it."""
    ranked = []
    for whole in changes:
        is_habit = whole.kind == REWRITE and _is_habit(whole.tried, whole.made)
        ahead = [math.nextafter(part.gain, math.inf) for part in changes if part.is_part_of(whole)] if is_habit else []
        ranked.append(whole._replace(gain=max([whole.gain, *ahead])))
    return sorted(ranked, key=lambda change: -change.gain)


@dataclass(frozen=True, eq=False)
class Proposer:
    examples: Examples
    knowledge: Knowledge
    screen: Screen
    trees: Trees

    def promising(self, batch: Batch) -> tuple[Places, Floats]:
        """The places that pass the screen, with their features."""
        places = find_places(batch.text, self.knowledge.triggers, self.knowledge.rewrites)
        features = (
            self.knowledge.features(places, batch, self.examples) if len(places) else np.empty((0, self.trees.width))
        )
        rows = self.screen.passes(features)
        return places.at(rows), features[rows]

    def propose(self, batch: Batch, places: Places, features: Floats, least_gain: float) -> list[list[Change]]:
        """For each segment, the safe changes above a gain, and their possible partners and wholes, the best first."""
        knowledge, lexicon, gains = self.knowledge, self.examples.lexicon, self.trees.predict(features)
        proposed: list[list[Change]] = [[] for _ in batch.text.texts]
        is_paired = self._is_paired[places.rewrites]
        needs_partner = np.isin(places.segments, places.segments[is_paired & (gains > least_gain)])
        least = np.where(is_paired & needs_partner, _LEAST_FOR_A_PARTNER, least_gain)
        tried, _, made, _ = knowledge.record.at(0, knowledge.rewrites.keys[places.rewrites]).T
        may_be_whole = _is_habit(tried, made) & (places.stops - places.firsts > 1) & (gains > 0)
        rows = np.flatnonzero((gains > least) | may_be_whole)
        rows = rows[np.argsort(-gains[rows], kind="stable")]
        places, text = places.at(rows), batch.text
        found = zip(self._cases(places, batch), splices_of(places, text, knowledge.rewrites, lexicon), strict=True)
        for row, (case, splices) in enumerate(found):
            if self._safeguard.allows(case):
                spans = [(places.firsts[row], places.stops[row]), (places.targets[row],) * 2][: len(splices)]
                reach = tuple((int(text.ends[first - 1]), int(text.firsts[stop])) for first, stop in spans)
                kind = REWRITE if places.targets[row] == NOWHERE else MOVE
                spellings = lexicon.spell(case.rewrite.old), lexicon.spell(case.rewrite.new)
                change = Change(kind, *spellings, splices, float(gains[rows[row]]), case.tried, case.made, reach)
                proposed[places.segments[row]].append(change)
        return list(map(_wholes_first, proposed))

    def _cases(self, places: Places, batch: Batch) -> list[Case]:
        rewrites, text = self.knowledge.rewrites, batch.text
        new = rewrites.new[places.rewrites]
        support = self.knowledge.source_support(
            np.repeat(places.segments, new.shape[1]), new.ravel(), batch, self.examples
        )
        record = self.knowledge.record.at(0, rewrites.keys[places.rewrites]).astype(int).tolist()
        opens = np.isin(self.examples.lexicon.shapes[text.ids[places.firsts - 1]], (MARK, PROTECTED)).tolist()
        sources = batch.sources.texts
        return [
            Case(
                rewrites[number],
                f"{sources[segment]} {text.texts[segment]}".lower(),
                bool(sources[segment]),
                opens[row],
                record[row][0],
                record[row][2],
                support[row * new.shape[1] :][: new.shape[1]].tolist(),
            )
            for row, (segment, number) in enumerate(
                zip(places.segments.tolist(), places.rewrites.tolist(), strict=True)
            )
        ]

    @cached_property
    def _safeguard(self) -> Safeguard:
        return Safeguard(self.examples)

    @cached_property
    def _is_paired(self) -> Bools:
        lexicon, rewrites = self.examples.lexicon, self.knowledge.rewrites
        return np.asarray(np.isin(np.hstack([rewrites.old, rewrites.new]), paired_tokens(lexicon)).any(axis=1))
