"""Learning a corrector from post-edits, and others like it that have never met some of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corrections.corrector import Corrector
from mttune.corrections.examples import Batch, Examples
from mttune.corrections.features.knowledge import Knowledge
from mttune.corrections.gain_model import Screen, gain_trees
from mttune.corrections.proposals import SEGMENTS_AT_ONCE, Proposer
from mttune.corrections.rewriting.places import Places
from mttune.corrections.training.lessons import Lessons
from mttune.corrections.trees import Trees
from mttune.metrics.base import Metric
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.messages import progress

# Folds are held out until they hold this many segments. More would cost time, and change no decision.
_ENOUGH_HELD_OUT = 2000
# The trees that are only there to be tested stop reading folds at this many segments.
_ENOUGH_FOR_A_TEST = 4000
_FEWEST_PLACES = 20


class _Screened(NamedTuple):
    """Some segments' promising places, as seen by knowledge that never met those segments."""

    batch: Batch
    places: Places
    features: Floats
    labels: Floats


@dataclass(frozen=True, eq=False)
class Part:
    """Some examples, and a corrector that does not know their post-edits."""

    segments: Ints
    corrector: Corrector


class Learner:
    def __init__(
        self, examples: Examples, metric: Metric, corpus: Corpus, folds: Ints, seed: int, least_gain: float
    ) -> None:
        """`least_gain` is the lowest threshold that will be tried."""
        self._examples, self._folds, self._seed, self._least_gain = examples, folds, seed, least_gain
        self._all = list(range(folds.max() + 1))
        enough = int(np.searchsorted(np.cumsum(np.bincount(folds)[::-1]), _ENOUGH_HELD_OUT)) + 1
        self._held_out = self._all[::-1][:enough]  # the last fold is the one that other searches set aside
        left_out = [(), *((fold, other) for fold in self._all for other in [fold, *self._held_out])]
        self.lessons = Lessons(examples, metric, corpus, map(self._without, left_out))
        self._knowledge: dict[int, Knowledge] = {}
        self._screen: Screen | None = None

    def held_out_parts(self) -> list[Part]:
        """Nothing in these correctors, not even their trees, was learned from the part that each is for."""
        parts = []
        for done, fold in enumerate(self._held_out):
            progress("learning without each fold", done, len(self._held_out))
            self._screen, screened, read = None, list[_Screened](), 0
            for other in self._all:
                if other != fold and read < _ENOUGH_FOR_A_TEST:
                    known = self._without((fold, other))
                    screened += self._screened(other, self.lessons.knowledge(known), known)
                    read += len(self._segments(other))
            parts.append(
                Part(
                    self._segments(fold),
                    self._corrector(self._knowledge_without(fold), self._trees(screened), self._without((fold,))),
                )
            )
        progress("learning without each fold", len(parts), len(parts))
        return parts

    def with_less_text(self, part: Part, share: float) -> Corrector:
        """The part's corrector with the same trees, but with the knowledge of only a share of its post-edits."""
        proposer, known = part.corrector.proposer, part.corrector.known
        if proposer is None or known is None:
            return part.corrector
        rows = np.flatnonzero(known)
        kept = np.random.default_rng(self._seed).permutation(rows)[: max(round(share * len(rows)), 1)]
        known = np.isin(np.arange(len(known)), kept)
        return Corrector(
            self._examples,
            Proposer(self._examples, self.lessons.knowledge(known), proposer.screen, proposer.trees),
            known,
        )

    def final(self) -> Corrector:
        """From all the post-edits."""
        return self._corrector(self.lessons.knowledge(self._without(())), self._final_trees, None)

    def tuning_parts(self) -> Iterator[Part]:
        """Every fold, with the final trees but without the knowledge of its own post-edits."""
        for fold in self._all:
            corrector = self._corrector(self._knowledge_without(fold), self._final_trees, self._without((fold,)))
            for batch, places, features, _ in self._out_of_fold[fold] if corrector.proposer else ():
                corrector.remember(batch, places, features, self._least_gain)
            yield Part(self._segments(fold), corrector)
            self._knowledge_without(fold).fluency.release()

    @cached_property
    def _out_of_fold(self) -> list[list[_Screened]]:
        screened = []
        for fold in self._all:
            progress("learning from all the post-edits", fold, len(self._all))
            screened.append(list(self._screened(fold, self._knowledge_without(fold), self._without((fold,)))))
        progress("learning from all the post-edits", len(screened), len(screened))
        return screened

    @cached_property
    def _final_trees(self) -> Trees | None:
        return self._trees([each for fold in self._out_of_fold for each in fold])

    def _screened(self, fold: int, knowledge: Knowledge, known: Bools) -> Iterator[_Screened]:
        segments = self._segments(fold)
        for some in np.array_split(segments, 1 + len(segments) // SEGMENTS_AT_ONCE):
            batch = self._examples.own_batch(some, known)
            places, labels = self.lessons.labelled(known, some, batch)
            if len(places):
                features = knowledge.features(places, batch, self._examples)
                self._screen = self._screen or Screen.learned(features, labels, len(self.lessons.places), self._seed)
                rows = self._screen.passes(features)
                yield _Screened(batch, places.at(rows), features[rows], labels[rows])
        knowledge.fluency.release()

    def _trees(self, screened: list[_Screened]) -> Trees | None:
        if sum(len(each.labels) for each in screened) < _FEWEST_PLACES:
            return None
        return gain_trees(
            np.vstack([each.features for each in screened]),
            np.concatenate([each.labels for each in screened]),
            self._seed,
        )

    def _corrector(self, knowledge: Knowledge, trees: Trees | None, known: Bools | None) -> Corrector:
        proposer = Proposer(self._examples, knowledge, self._screen, trees) if trees and self._screen else None
        return Corrector(self._examples, proposer, known)

    def _knowledge_without(self, fold: int) -> Knowledge:
        if fold not in self._knowledge:
            self._knowledge[fold] = self.lessons.knowledge(self._without((fold,)))
        return self._knowledge[fold]

    def _without(self, folds: tuple[int, ...]) -> Bools:
        return ~np.isin(self._folds, folds)

    def _segments(self, fold: int) -> Ints:
        return np.flatnonzero(self._folds == fold)
