"""Cross-validation folds that keep related rows together."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Ints, number_labels
from mttune.support.messages import notice
from mttune.validation.units import FEWEST_UNITS, Units, usual_block_count

FEWEST_FOLDS = 3  # one to score, one to choose by and one to learn from


@dataclass(frozen=True, eq=False)
class Folds:
    units: Units
    groups: Ints  # rows that share a number share a fold; a unit is never split
    wanted: int

    @classmethod
    def of_corpus(
        cls,
        corpus: Corpus,
        wanted: int,
        *,
        may_split_documents: bool = True,
        in_blocks: bool = True,
    ) -> Self:
        """Return folds of whole documents where there are enough, and otherwise of blocks.

        Without `in_blocks`, single sentences are dealt in place of blocks.
        """
        sentences = Units.of_sentences(corpus)
        documents = None if corpus.docs is None else Units.of_documents(corpus)
        if documents and may_split_documents and _are_too_few(documents):
            notice(
                "there are too few separate documents to hold whole ones out, so folds split them"
            )
            documents = None

        if documents:
            units = documents
            groups = _linked(documents.numbers, sentences.numbers, len(corpus) / (2 * wanted))
        else:
            # The same number of blocks for each fold keeps the folds even.
            blocks = wanted * math.ceil(usual_block_count(sentences.count) / wanted)
            units = Units.of_blocks(sentences.numbers, blocks) if in_blocks else sentences
            groups = units.numbers

        if _is_lopsided(groups) and units.count >= FEWEST_FOLDS:
            largest = "document" if documents else "repeated segment"
            notice(f"one {largest} is more than half of {corpus.origin}, so the folds are uneven")
        return cls(units, groups, wanted)

    @property
    def count(self) -> int:
        """The number of folds. With few groups, there are fewer than were wanted."""
        return min(self.wanted, int(self.groups.max()) + 1)

    def of_rows(self, rows: Ints) -> Self:
        groups = number_labels(self.groups[rows].tolist())
        return replace(self, units=self.units.kept_for(rows), groups=groups)

    def deal(self, seed: int) -> Ints:
        """Return a fold for each row, as even in size as the groups allow."""
        sizes = np.bincount(self.groups)
        shuffled = np.random.default_rng(seed).permutation(len(sizes))
        largest_first = shuffled[np.argsort(-sizes[shuffled], kind="stable")]

        loads = [0] * self.count
        fold_of_group = np.empty(len(sizes), np.int64)
        for group in largest_first:
            lightest = loads.index(min(loads))
            fold_of_group[group] = lightest
            loads[lightest] += int(sizes[group])
        return fold_of_group[self.groups]


def _are_too_few(documents: Units) -> bool:
    if documents.count < FEWEST_FOLDS:
        return True
    return documents.count < FEWEST_UNITS and _is_lopsided(documents.numbers)


def _is_lopsided(groups: Ints) -> bool:
    """Return whether one group has more than half of the rows."""
    return bool(2 * np.bincount(groups).max() > len(groups))


def _linked(documents: Ints, sentences: Ints, most_rows: float) -> Ints:
    """Return groups that join the documents which share a sentence, the rarest sentence first.

    A stock phrase would join them all, so no group grows past `most_rows`.
    """
    homes: dict[int, set[int]] = {}
    for sentence, document in zip(sentences.tolist(), documents.tolist(), strict=True):
        homes.setdefault(sentence, set()).add(document)
    shared = [sharing for sharing in homes.values() if len(sharing) > 1]

    group_of = np.arange(documents.max() + 1)
    sizes = np.bincount(documents)
    for sharing in sorted(shared, key=len):
        joined = np.unique(group_of[list(sharing)])
        if len(joined) > 1 and sizes[joined].sum() <= most_rows:
            sizes[joined[0]] = sizes[joined].sum()
            group_of[np.isin(group_of, joined)] = joined[0]
    return number_labels(group_of[documents].tolist())
