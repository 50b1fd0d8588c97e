"""How much a word says about its document, judged from the references alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.support.arrays import Floats, Ints, ratio

_WORD_BITS = 32


@dataclass(frozen=True)
class TermCounts:
    """The frequencies of each distinct (document, word) pair, which is a term."""

    keys: Ints  # sorted
    tf: Ints  # occurrences in the document
    df: Ints  # documents that hold the word
    cf: Ints  # occurrences in all documents
    document_size: Ints
    documents: int

    @classmethod
    def build(cls, words: Ints, owners: Ints, documents: int) -> Self:
        """Count tokens, where `words[i]` stands in document `owners[i]`."""
        keys, tf = np.unique(_keys(words, owners), return_counts=True)
        owner, word = np.divmod(keys, 1 << _WORD_BITS)
        return cls(keys, tf, np.bincount(word)[word], np.bincount(words)[word], np.bincount(owners)[owner], documents)

    def idf(self) -> Floats:
        return np.log(ratio(self.documents, self.df))

    def tf_idf(self) -> Floats:
        """Each term's tf.idf, as Babych and Hartley (2004) define it."""
        return np.asarray((1 + np.log(self.tf)) * self.idf())

    def s_score(self) -> Floats:
        """Each term's S-score, and 0 where that is negative or undefined."""
        size = self.tf.sum()
        p_doc = ratio(self.tf, self.document_size)
        p_rest = ratio(self.cf - self.tf, size - self.document_size)
        p_corpus = ratio(self.cf, size)
        return np.log(np.maximum((p_doc - p_rest) * ratio(self.documents - self.df, self.documents) / p_corpus, 1.0))

    def look_up(self, weights: Floats, words: Ints, owners: Ints) -> Floats:
        """The weight of `words[i]` in document `owners[i]`, given each term's. An absent word weighs 0."""
        if not len(self.keys):
            return np.zeros(len(words))
        wanted = _keys(words, owners)
        found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, weights[found], 0.0)


def _keys(words: Ints, owners: Ints) -> Ints:
    return (owners.astype(np.int64) << _WORD_BITS) + words
