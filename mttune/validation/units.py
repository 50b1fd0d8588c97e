"""The unit of evidence: rows that rise and fall together, such as those of one document.

Neighbouring segments are alike whether or not the user says where documents begin. Without
document ids, blocks of neighbouring segments stand in for the documents. A repeated segment joins
the unit of its first occurrence, so it adds to a score but not to the evidence.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Bools, Floats, Ints, number_labels
from mttune.support.messages import counted
from mttune.validation.neighbours import (
    DOCUMENT_LENGTH,
    neighbour_correlation,
    straddling_allowance,
)

# Even when all of five units move the same way, chance does that one time in sixteen.
FEWEST_UNITS = 6
# Fewer segments than this say nothing about new text, not even which way it would move.
FEWEST_SEGMENTS = 10

# More blocks would cut through too many documents, and fewer would miss real differences.
# docs/benchmarks.md measures both.
_FEWEST_BLOCKS = 12
_BLOCKS_PER_ROOT = 0.8  # times the square root of the number of sentences
# Blocks beyond the fewest that can reach a significance level, so that one or two may disagree.
_SPARE_BLOCKS = 4


@dataclass(frozen=True, eq=False)
class Units:
    kind: str  # segment, block, document or system
    numbers: Ints  # the unit of each row: 0, 1, 2...
    sentences: Ints | None = None  # each row's distinct sentence, in the order of the text

    @classmethod
    def of_corpus(cls, corpus: Corpus) -> Self:
        """Return the documents where ids are given, and otherwise blocks of neighbours."""
        sentences = sentence_numbers(corpus)
        if corpus.docs is None:
            return cls.of_blocks(sentences)

        documents = cls.of_documents(corpus).numbers
        first_rows = np.unique(sentences, return_index=True)[1]
        homes = documents[first_rows][sentences]
        return cls("document", _renumbered(homes), sentences)

    @classmethod
    def of_documents(cls, corpus: Corpus) -> Self:
        """Return whole documents. One that is mostly a copy of an earlier one counts with it."""
        documents = number_labels(corpus.docs or ())
        sentences = cls.of_sentences(corpus).numbers
        return cls("document", _with_copies_merged(documents, sentences))

    @classmethod
    def of_blocks(cls, sentences: Ints, blocks: int | None = None) -> Self:
        """Return blocks that each hold about as many distinct sentences, in the text's order."""
        sentences = _renumbered(sentences)
        distinct = int(sentences.max(initial=-1)) + 1
        if blocks is None:
            blocks = usual_block_count(distinct)
        if distinct <= blocks:
            return cls("segment", sentences, sentences)
        return cls("block", sentences * blocks // distinct, sentences)

    @classmethod
    def of_sentences(cls, corpus: Corpus) -> Self:
        """Return one unit for each distinct source, or distinct reference without sources."""
        sentences = number_labels(identities(corpus))
        return cls("segment", sentences, sentences)

    @classmethod
    def each_row(cls, rows: int) -> Self:
        """Return one unit for each row, repeated or not, as sacreBLEU's tests have it."""
        return cls("segment", np.arange(rows))

    def __str__(self) -> str:
        if self.kind == "block":
            return f"{counted(self.by_sentence().count, 'segment')} in {self.count} blocks"
        return counted(self.count, self.kind)

    @cached_property
    def count(self) -> int:
        return int(self.numbers.max(initial=-1)) + 1

    @cached_property
    def first_rows(self) -> Ints:
        """The row in which each distinct sentence first stands."""
        return np.unique(self.by_sentence().numbers, return_index=True)[1]

    def by_sentence(self) -> Self:
        """Return the same rows with one unit for each distinct sentence."""
        if self.sentences is None:
            return self.each_row(len(self.numbers))
        return replace(self, kind="segment", numbers=self.sentences)

    def of_rows(self, rows: Ints | Bools) -> Self:
        """Return the units of some rows, taken as a text of their own: blocks are cut anew."""
        if self.kind == "block" and self.sentences is not None:
            return self.of_blocks(self.sentences[rows])
        return self.kept_for(rows)

    def kept_for(self, rows: Ints | Bools) -> Self:
        """Return the units of some rows, with the boundaries that they have in the whole text."""
        sentences = None if self.sentences is None else _renumbered(self.sentences[rows])
        return replace(self, numbers=_renumbered(self.numbers[rows]), sentences=sentences)

    def of_excerpt(self, rows: Ints) -> Self:
        """Return the units of a few stretches of a text whose neighbouring segments are alike.

        An excerpt, such as one fold, may hold only two or three documents, and a dozen blocks would
        pass them off as more. So each of its blocks is at least as long as a document.
        """
        units = self.of_rows(rows)
        if self.kind != "block":
            return units
        long_blocks = max(units.by_sentence().count // DOCUMENT_LENGTH, 1)
        return self.of_blocks(self.by_sentence().numbers[rows], min(long_blocks, units.count))

    def neighbours_are_alike(self, changes: Floats) -> bool:
        """Return whether the rows' `changes` are clearly correlated with those of their neighbours."""
        return neighbour_correlation(changes[self.first_rows]) > 0

    def allowance(self, changes: Floats) -> float:
        """Return the factor by which these units understate the noise in the rows' `changes`.

        It is above 1 only for blocks, and only where neighbours are seen to be alike.
        """
        if self.kind != "block":
            return 1.0
        distinct = changes[self.first_rows]
        return straddling_allowance(neighbour_correlation(distinct), len(distinct) / self.count)

    def can_reach(self, level: float) -> bool:
        """Return whether shuffling these units can give a one-sided p-value as low as `level`."""
        return bool(2.0**-self.count <= level)

    def in_blocks_for(self, level: float) -> Self:
        """Return the same rows in blocks, with enough of them for a one-sided test at `level`."""
        sentences = self.by_sentence()
        needed = math.ceil(-math.log2(level)) + _SPARE_BLOCKS
        return self.of_blocks(sentences.numbers, max(needed, usual_block_count(sentences.count)))

    def sums(self, statistics: Floats) -> Floats:
        """Return statistics (..., rows, k), added up as (..., units, k)."""
        if self.count == len(self.numbers):
            return statistics
        order = np.argsort(self.numbers, kind="stable")
        firsts = np.searchsorted(self.numbers[order], np.arange(self.count))
        return np.asarray(np.add.reduceat(statistics[..., order, :], firsts, axis=-2))

    def effective_count(self, rows: Bools | None = None) -> float:
        """Return how many units of equal size some rows are worth (Kish 1965).

        One long document is not many. A unit's size is its number of distinct sentences.
        """
        chosen = self if rows is None else self.kept_for(rows)
        sizes = np.bincount(chosen.numbers[chosen.first_rows])
        return float(sizes.sum() ** 2 / max(sizes @ sizes, 1))


def usual_block_count(sentences: int) -> int:
    """Return how many blocks a text is cut into. A long text gets more blocks, and longer ones."""
    return max(_FEWEST_BLOCKS, round(_BLOCKS_PER_ROOT * math.sqrt(sentences)))


def identities(corpus: Corpus) -> Sequence[Hashable]:
    """Return what shows two segments to be the same sentence: the source, else the references."""
    if corpus.sources:
        return corpus.sources
    if corpus.has_references:
        return corpus.references
    return range(len(corpus))


def sentence_numbers(corpus: Corpus) -> Ints:
    """Return a number for each row, in the order of the text. Repeats share a number.

    A source that has different references in different documents depends on its context, as a
    pronoun does. It is a new problem in each document, and so no repeat.
    """
    keys = identities(corpus)
    if corpus.docs is None:
        return number_labels(keys)

    references_of: defaultdict[Hashable, set[tuple[str, ...]]] = defaultdict(set)
    for key, references in zip(keys, corpus.references, strict=True):
        references_of[key].add(references)
    labels = []
    for key, document in zip(keys, corpus.docs, strict=True):
        depends_on_context = len(references_of[key]) > 1
        labels.append((key, document if depends_on_context else None))
    return number_labels(labels)


def _renumbered(numbers: Ints) -> Ints:
    """Return the numbers as 0, 1, 2... in the same order of size."""
    return np.unique(numbers, return_inverse=True)[1]


def _with_copies_merged(documents: Ints, sentences: Ints) -> Ints:
    """Return each row's document, with a mostly copied document merged into its original."""
    contents: defaultdict[int, set[int]] = defaultdict(set)
    for document, sentence in zip(documents.tolist(), sentences.tolist(), strict=True):
        contents[document].add(sentence)

    first_seen_in: dict[int, int] = {}
    originals: list[int] = []
    for document, own in contents.items():
        homes = Counter(first_seen_in.setdefault(sentence, document) for sentence in own)
        home, shared = homes.most_common(1)[0]
        if home != document and 2 * shared > len(own):
            originals.append(originals[home])
        else:
            originals.append(document)
    return number_labels(np.array(originals)[documents].tolist())
