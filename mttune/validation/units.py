"""The unit of evidence: rows that rise and fall together, such as those of one document."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Bools, Floats, Ints, number_labels
from mttune.support.messages import counted

# Even when all of five units move the same way, chance does that one time in sixteen.
FEWEST_UNITS = 6
# Fewer segments than this say nothing about new text, not even which way it would move.
FEWEST_SEGMENTS = 10


@dataclass(frozen=True, eq=False)
class Units:
    kind: str  # segment, document or system
    numbers: Ints  # the unit of each row: 0, 1, 2...

    @classmethod
    def of_corpus(cls, corpus: Corpus) -> Self:
        """The document where ids are given, else the distinct source."""
        sentences = cls.of_sentences(corpus)
        if corpus.docs is None:
            return sentences
        return cls("document", _with_copies_merged(number_labels(corpus.docs), sentences.numbers))

    @classmethod
    def of_test_set(cls, corpus: Corpus) -> Self:
        """Without document ids, each segment stands alone, repeated or not, as in sacreBLEU."""
        return cls.each_row(len(corpus)) if corpus.docs is None else cls.of_corpus(corpus)

    @classmethod
    def of_sentences(cls, corpus: Corpus) -> Self:
        return cls("segment", number_labels(identities(corpus)))

    @classmethod
    def each_row(cls, rows: int) -> Self:
        return cls("segment", np.arange(rows))

    def __str__(self) -> str:
        return counted(self.count, self.kind)

    @cached_property
    def count(self) -> int:
        return int(self.numbers.max(initial=-1)) + 1

    def of_rows(self, rows: Ints | Bools) -> Self:
        return replace(self, numbers=np.unique(self.numbers[rows], return_inverse=True)[1])

    def sums(self, statistics: Floats) -> Floats:
        """Statistics (..., rows, k), added up as (..., units, k)."""
        if self.count == len(self.numbers):
            return statistics
        order = np.argsort(self.numbers, kind="stable")
        firsts = np.searchsorted(self.numbers[order], np.arange(self.count))
        return np.asarray(np.add.reduceat(statistics[..., order, :], firsts, axis=-2))

    def effective_count(self, rows: Bools | None = None) -> float:
        """How many units of equal size these rows are worth (Kish 1965): one long document is not many."""
        sizes = np.bincount(self.numbers if rows is None else self.numbers[rows])
        return float(sizes.sum() ** 2 / max(sizes @ sizes, 1))


def identities(corpus: Corpus) -> Sequence[Hashable]:
    """What shows two segments to be the same sentence."""
    return corpus.sources or (corpus.references if corpus.has_references else range(len(corpus)))


def _with_copies_merged(documents: Ints, sentences: Ints) -> Ints:
    """A document that is mostly the text of an earlier one is no new evidence."""
    contents: defaultdict[int, set[int]] = defaultdict(set)
    for document, sentence in zip(documents.tolist(), sentences.tolist(), strict=True):
        contents[document].add(sentence)
    first_seen_in: dict[int, int] = {}
    originals: list[int] = []
    for document, own in contents.items():
        source, shared = Counter(first_seen_in.setdefault(sentence, document) for sentence in own).most_common(1)[0]
        originals.append(originals[source] if source != document and 2 * shared > len(own) else document)
    return number_labels(np.array(originals)[documents].tolist())
