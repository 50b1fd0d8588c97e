"""Cross-validation folds that keep related rows together, as in grouped k-fold.

A unit is a set of rows that are resampled together: a document, a block of neighbouring segments,
or a sentence. A sentence is a distinct source with all its repeats. A group is one or more units
that must go into the same fold. A row is a segment of a corpus, or a rated translation of one.
`Units.numbers` has each row's unit, from 0.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Ints, label_ids
from mttune.support.messages import notice
from mttune.validation.units import MIN_UNITS, Units, default_block_count

MIN_FOLDS = 3  # nested cross-validation needs one each for training, validation and testing


@dataclass(frozen=True, eq=False)
class Folds:
    """The groups of rows from which folds are made. `assign` assigns the groups to folds."""

    units: Units
    groups: Ints  # each row's group, from 0; a unit is never split between groups
    wanted: int  # the number of folds that was asked for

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

        Without `may_split_documents`, documents are kept whole however few they are. Without
        `in_blocks`, single sentences take the place of blocks, as a resumed run needs if its
        earlier folds were made that way.
        """
        sentences = Units.of_sentences(corpus)
        documents = None if corpus.docs is None else Units.of_documents(corpus)
        if documents and may_split_documents and _are_too_few_for_folds(documents):
            notice(
                "there are too few separate documents to hold whole ones out, so folds split them"
            )
            documents = None

        if documents:
            units = documents
            half_a_fold = len(corpus) / (2 * wanted)
            groups = _group_overlapping_documents(documents.numbers, sentences.numbers, half_a_fold)
        elif in_blocks:
            # The same number of blocks for each fold keeps the folds even.
            blocks_per_fold = math.ceil(default_block_count(sentences.count) / wanted)
            units = Units.of_blocks(sentences.numbers, wanted * blocks_per_fold)
            groups = units.numbers
        else:
            units = sentences
            groups = units.numbers

        if _has_majority_group(groups) and units.count >= MIN_FOLDS:
            largest = "document" if documents else "repeated segment"
            notice(f"one {largest} is more than half of {corpus.origin}, so the folds are uneven")
        return cls(units, groups, wanted)

    @property
    def count(self) -> int:
        """The number of folds. With few groups, there are fewer than were wanted."""
        group_count = int(self.groups.max()) + 1
        return min(self.wanted, group_count)

    def of_rows(self, rows: Ints) -> Self:
        """Return the folds of some rows, which stay in the same units and groups.

        `rows` are indices, and may repeat.
        """
        groups = label_ids(self.groups[rows].tolist())
        return replace(self, units=self.units.subset(rows), groups=groups)

    def assign(self, seed: int) -> Ints:
        """Return each row's fold. Groups go, from the largest, into the fold with the fewest rows.

        `seed` shuffles the groups of equal size.
        """
        group_sizes = np.bincount(self.groups)
        shuffled = np.random.default_rng(seed).permutation(len(group_sizes))
        largest_first = shuffled[np.argsort(-group_sizes[shuffled], kind="stable")]

        fold_sizes = [0] * self.count
        fold_of_group = np.empty(len(group_sizes), np.int64)
        for group in largest_first:
            smallest_fold = fold_sizes.index(min(fold_sizes))
            fold_of_group[group] = smallest_fold
            fold_sizes[smallest_fold] += int(group_sizes[group])
        return fold_of_group[self.groups]


def _are_too_few_for_folds(documents: Units) -> bool:
    """Return whether the documents are too few, or few and too uneven, to make folds of."""
    if documents.count < MIN_FOLDS:
        return True
    return documents.count < MIN_UNITS and _has_majority_group(documents.numbers)


def _has_majority_group(groups: Ints) -> bool:
    """Return whether one group has more than half of the rows."""
    return bool(2 * np.bincount(groups).max() > len(groups))


def _group_overlapping_documents(documents: Ints, sentences: Ints, max_rows: float) -> Ints:
    """Return each row's group, where documents that share a sentence are merged into one group.

    `documents` and `sentences` have a number for each row. A stock phrase would merge all the
    documents, so the rarest sentences come first, and no merge may exceed `max_rows` rows.
    """
    documents_of_sentence: dict[int, set[int]] = {}
    for sentence, document in zip(sentences.tolist(), documents.tolist(), strict=True):
        documents_of_sentence.setdefault(sentence, set()).add(document)
    overlaps = [sharing for sharing in documents_of_sentence.values() if len(sharing) > 1]

    group_of_document = np.arange(documents.max() + 1)
    group_sizes = np.bincount(documents)
    for sharing in sorted(overlaps, key=len):
        groups = np.unique(group_of_document[list(sharing)])
        merged_size = group_sizes[groups].sum()
        if len(groups) > 1 and merged_size <= max_rows:
            merged_group = groups[0]
            group_sizes[merged_group] = merged_size
            group_of_document[np.isin(group_of_document, groups)] = merged_group
    return label_ids(group_of_document[documents].tolist())
