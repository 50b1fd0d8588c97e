"""Cross-validation folds that keep related rows together."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Ints, number_labels
from mttune.support.messages import counted, notice
from mttune.validation.units import FEWEST_UNITS, Units

FEWEST_FOLDS = 3  # one to score, one to choose by and one to learn from


@dataclass(frozen=True, eq=False)
class Folds:
    units: Units
    groups: Ints  # rows that share a number share a fold; a unit is never split
    wanted: int

    @classmethod
    def of_corpus(cls, corpus: Corpus, wanted: int, *, may_split_documents: bool = True) -> Self:
        """Folds of whole documents where there are enough, with the repeats of one source together where they fit."""
        units, sentences = Units.of_corpus(corpus), Units.of_sentences(corpus)
        too_few = units.count < FEWEST_FOLDS or (units.count < FEWEST_UNITS and _is_lopsided(units.numbers))
        if units.kind == "document" and too_few and may_split_documents:
            notice("there are too few separate documents to hold whole ones out, so folds split them")
            units = sentences
        groups = units.numbers
        if units.kind == "document":
            groups = _linked(groups, sentences.numbers, len(corpus) / (2 * wanted), corpus)
        if _is_lopsided(groups) and units.count >= FEWEST_FOLDS:
            largest = "document" if units.kind == "document" else "repeated segment"
            notice(f"one {largest} is more than half of {corpus.origin}, so the folds are uneven")
        return cls(units, groups, wanted)

    @property
    def count(self) -> int:
        """With few groups, there are fewer folds than were wanted."""
        return min(self.wanted, int(self.groups.max()) + 1)

    def of_rows(self, rows: Ints) -> Self:
        return replace(self, units=self.units.of_rows(rows), groups=number_labels(self.groups[rows].tolist()))

    def deal(self, seed: int) -> Ints:
        """A fold for each row, as even in size as the groups allow."""
        sizes = np.bincount(self.groups)
        shuffled = np.random.default_rng(seed).permutation(len(sizes))
        loads = [0] * self.count
        fold_of_group = np.empty(len(sizes), np.int64)
        for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
            fold_of_group[group] = lightest = loads.index(min(loads))
            loads[lightest] += int(sizes[group])
        return fold_of_group[self.groups]


def _is_lopsided(groups: Ints) -> bool:
    return bool(2 * np.bincount(groups).max() > len(groups))


def _linked(documents: Ints, sentences: Ints, most_rows: float, corpus: Corpus) -> Ints:
    """Join documents that share a sentence, the rarest first. A stock phrase would join them all, so size is capped."""
    homes: dict[int, set[int]] = {}
    for sentence, document in zip(sentences.tolist(), documents.tolist(), strict=True):
        homes.setdefault(sentence, set()).add(document)
    group_of, sizes = np.arange(documents.max() + 1), np.bincount(documents)
    apart = []
    for sentence in sorted((each for each in homes if len(homes[each]) > 1), key=lambda each: len(homes[each])):
        joined = np.unique(group_of[list(homes[sentence])])
        if len(joined) > 1 and sizes[joined].sum() > most_rows:
            apart.append(sentence)
        elif len(joined) > 1:
            sizes[joined[0]] = sizes[joined].sum()
            group_of[np.isin(group_of, joined)] = joined[0]
    if apart:
        row = int(np.argmax(sentences == apart[-1]))
        example = (corpus.sources[row] if corpus.sources else corpus.references[row][0])[:40]
        notice(
            f"folds keep documents whole, so text that recurs across documents stands in several folds:"
            f" {counted(len(apart), 'distinct segment')}, such as {example!r}"
        )
    return number_labels(group_of[documents].tolist())
