"""Resampling units: the sets of rows that intervals, tests and folds treat as one observation.

The segments of one document are correlated, so the document is the unit where there are ids.
Without ids, blocks of neighbouring segments take the place of documents.

Here a sentence is a distinct source, together with its repeats. A repeat joins the unit of its
first occurrence, so it counts in a score but is not an independent observation.

A row is a segment of a corpus, or one rated translation. An array called `rows` selects some, by
index or by mask. `changes` has each row's change in score between two outputs. `label_ids` numbers
labels from 0, in order of first appearance.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Bools, Floats, Ints, label_ids
from mttune.support.messages import pluralise
from mttune.validation.neighbours import (
    DOCUMENT_LENGTH,
    block_error_inflation,
    neighbour_correlation,
)

# The fewest units that can be significant. Five all move the same way with probability 1/16.
MIN_UNITS = 6
# Fewer segments than this say nothing about new text, not even which way its score would move.
MIN_SEGMENTS = 10

# More blocks would cut through too many documents, and fewer would miss real differences.
# docs/benchmarks.md measures both.
_MIN_BLOCKS = 12
_BLOCKS_PER_ROOT = 0.8  # times the square root of the number of sentences
# Blocks beyond the fewest that can reach a significance level, so that one or two may disagree.
_SPARE_BLOCKS = 4


@dataclass(frozen=True, eq=False)
class Units:
    """A partition of rows into resampling units."""

    kind: str  # "segment", "block", "document" or "system"
    numbers: Ints  # each row's unit: 0, 1, 2...
    # Each row's sentence, numbered in the order of the text. With None, each row is its own.
    sentences: Ints | None = None

    @classmethod
    def of_corpus(cls, corpus: Corpus) -> Self:
        """Return documents where there are ids, and otherwise blocks of neighbouring segments."""
        sentences = _number_sentences(corpus)
        if corpus.docs is None:
            return cls.of_blocks(sentences)

        # A repeat belongs to the document in which its sentence first occurs.
        documents = cls.of_documents(corpus).numbers
        _, first_rows = np.unique(sentences, return_index=True)
        first_document_of_sentence = documents[first_rows]
        return cls("document", _renumber(first_document_of_sentence[sentences]), sentences)

    @classmethod
    def of_documents(cls, corpus: Corpus) -> Self:
        """Return whole documents. A document that mostly copies an earlier one joins its unit."""
        documents = label_ids(corpus.docs or ())
        sentences = cls.of_sentences(corpus).numbers
        return cls("document", _merge_copied_documents(documents, sentences))

    @classmethod
    def of_blocks(cls, sentences: Ints, blocks: int | None = None) -> Self:
        """Cut the text, in its order, into blocks with about equal numbers of sentences.

        `sentences` has each row's sentence number, and `blocks` defaults to `default_block_count`.
        If there are no more sentences than blocks, each sentence is a unit.
        """
        sentences = _renumber(sentences)
        sentence_count = int(sentences.max(initial=-1)) + 1
        if blocks is None:
            blocks = default_block_count(sentence_count)
        if sentence_count <= blocks:
            return cls("segment", sentences, sentences)
        return cls("block", sentences * blocks // sentence_count, sentences)

    @classmethod
    def of_sentences(cls, corpus: Corpus) -> Self:
        """Return one unit for each distinct source, or distinct reference without sources."""
        sentences = label_ids(sentence_keys(corpus))
        return cls("segment", sentences, sentences)

    @classmethod
    def each_row(cls, rows: int) -> Self:
        """Return one unit for each of `rows` rows, repeated or not, as in sacreBLEU's tests."""
        return cls("segment", np.arange(rows))

    def __str__(self) -> str:
        """Return a phrase such as "8 documents" or "90 segments in 12 blocks"."""
        if self.kind == "block":
            return f"{pluralise(self.by_sentence().count, 'segment')} in {self.count} blocks"
        return pluralise(self.count, self.kind)

    @cached_property
    def count(self) -> int:
        """The number of units."""
        return int(self.numbers.max(initial=-1)) + 1

    @cached_property
    def first_rows(self) -> Ints:
        """The row in which each sentence first occurs."""
        _, first_rows = np.unique(self.by_sentence().numbers, return_index=True)
        return first_rows

    def by_sentence(self) -> Self:
        """Return the same rows with one unit for each sentence."""
        if self.sentences is None:
            return self.each_row(len(self.numbers))
        return replace(self, kind="segment", numbers=self.sentences)

    def of_rows(self, rows: Ints | Bools) -> Self:
        """Return the units of some rows, taken as a text of their own: blocks are cut again."""
        if self.kind == "block" and self.sentences is not None:
            return self.of_blocks(self.sentences[rows])
        return self.subset(rows)

    def subset(self, rows: Ints | Bools) -> Self:
        """Return the units of some rows, with the boundaries that they have in the whole text."""
        sentences = None if self.sentences is None else _renumber(self.sentences[rows])
        return replace(self, numbers=_renumber(self.numbers[rows]), sentences=sentences)

    def of_excerpt(self, rows: Ints) -> Self:
        """Return the units of a few spans of a text whose neighbouring segments are correlated.

        An excerpt, such as one fold, may hold only two or three documents, and a dozen blocks would
        overstate its evidence. So each of its blocks is at least as long as a typical document.
        """
        units = self.of_rows(rows)
        if self.kind != "block":
            return units
        document_count = max(units.by_sentence().count // DOCUMENT_LENGTH, 1)
        sentences = self.by_sentence().numbers[rows]
        return self.of_blocks(sentences, min(document_count, units.count))

    def are_neighbours_correlated(self, changes: Floats) -> bool:
        """Return whether the rows' changes in score are significantly autocorrelated."""
        return neighbour_correlation(changes[self.first_rows]) > 0

    def error_inflation(self, changes: Floats) -> float:
        """Return the factor by which these units understate the standard error of rows' `changes`.

        It is above 1 only for blocks, and only where neighbouring changes are correlated.
        """
        if self.kind != "block":
            return 1.0
        sentence_changes = changes[self.first_rows]
        block_length = len(sentence_changes) / self.count
        return block_error_inflation(neighbour_correlation(sentence_changes), block_length)

    def can_reach(self, level: float) -> bool:
        """Return whether a one-sided randomisation test on these units can give p <= `level`."""
        smallest_p_value = 2.0**-self.count  # of all the ways to swap units, one is the observed
        return bool(smallest_p_value <= level)

    def in_blocks_for(self, level: float) -> Self:
        """Return the same rows in blocks, with enough of them for a one-sided test at `level`.

        `level` is a significance level. With n blocks, the smallest possible p-value is 2 ** -n.
        """
        sentences = self.by_sentence()
        needed = math.ceil(-math.log2(level)) + _SPARE_BLOCKS
        return self.of_blocks(sentences.numbers, max(needed, default_block_count(sentences.count)))

    def sums(self, statistics: Floats) -> Floats:
        """Sum statistics (..., rows, k) within each unit, as (..., units, k).

        Each row has k statistics, and leading axes, such as one for the outputs, are kept. If each
        row is its own unit, they are returned as they are, in the order of the rows.
        """
        if self.count == len(self.numbers):
            return statistics
        by_unit = np.argsort(self.numbers, kind="stable")
        unit_starts = np.searchsorted(self.numbers[by_unit], np.arange(self.count))
        return np.asarray(np.add.reduceat(statistics[..., by_unit, :], unit_starts, axis=-2))

    def effective_count(self, rows: Bools | None = None) -> float:
        """Return the effective number of units (Kish 1965) among some rows, or by default all.

        Units of unequal size are worth fewer than their number. A unit's size is in sentences.
        """
        units = self if rows is None else self.subset(rows)
        sizes = np.bincount(units.numbers[units.first_rows])
        return float(sizes.sum() ** 2 / max(sizes @ sizes, 1))


def default_block_count(sentences: int) -> int:
    """Return how many blocks a text is cut into. A long text gets more blocks, and longer ones."""
    return max(_MIN_BLOCKS, round(_BLOCKS_PER_ROOT * math.sqrt(sentences)))


def sentence_keys(corpus: Corpus) -> Sequence[Hashable]:
    """Return a key for each segment that its repeats share: the source, or else the references.

    With neither, no segment is a repeat.
    """
    if corpus.sources:
        return corpus.sources
    if corpus.has_references:
        return corpus.references
    return range(len(corpus))


def _number_sentences(corpus: Corpus) -> Ints:
    """Return each row's sentence number, in the order of the text. Repeats share a number.

    Where there are document ids, a source that occurs with different references is taken to depend
    on its context, as a pronoun does. It then gets a new number in each document.
    """
    keys = sentence_keys(corpus)
    if corpus.docs is None:
        return label_ids(keys)

    references_of: defaultdict[Hashable, set[tuple[str, ...]]] = defaultdict(set)
    for key, references in zip(keys, corpus.references, strict=True):
        references_of[key].add(references)
    labels = []
    for key, document in zip(keys, corpus.docs, strict=True):
        depends_on_context = len(references_of[key]) > 1
        labels.append((key, document if depends_on_context else None))
    return label_ids(labels)


def _renumber(numbers: Ints) -> Ints:
    """Return the numbers as 0, 1, 2... without gaps, keeping their order of size."""
    _, dense_ranks = np.unique(numbers, return_inverse=True)
    return dense_ranks


def _merge_copied_documents(documents: Ints, sentences: Ints) -> Ints:
    """Return each row's document number, with each copied document merged into its original.

    A document is a copy if more than half of its sentences first occur in one earlier document.
    `documents` must be numbered in order of first occurrence.
    """
    sentences_of_document: defaultdict[int, set[int]] = defaultdict(set)
    for document, sentence in zip(documents.tolist(), sentences.tolist(), strict=True):
        sentences_of_document[document].add(sentence)

    first_seen_in: dict[int, int] = {}  # by sentence
    originals: list[int] = []  # by document
    for document, own_sentences in sentences_of_document.items():
        for sentence in own_sentences:
            first_seen_in.setdefault(sentence, document)
        origins = Counter(first_seen_in[sentence] for sentence in own_sentences)
        main_origin, shared_count = origins.most_common(1)[0]
        if main_origin != document and 2 * shared_count > len(own_sentences):
            originals.append(originals[main_origin])
        else:
            originals.append(document)
    return label_ids(np.array(originals)[documents].tolist())
