"""How much a word says about its document, judged from the references alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.support.arrays import Floats, Ints, look_up, ratio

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
    size: int  # tokens in all documents

    @classmethod
    def build(cls, words: Ints, owners: Ints, documents: int) -> Self:
        """Count tokens, where `words[i]` stands in document `owners[i]`."""
        keys, tf = np.unique(_keys(words, owners), return_counts=True)
        owner, word = np.divmod(keys, 1 << _WORD_BITS)
        df, cf = np.bincount(word)[word], np.bincount(words)[word]
        return cls(keys, tf, df, cf, np.bincount(owners)[owner], documents, len(words))

    def idf(self) -> Floats:
        return np.log(ratio(self.documents, self.df))

    def tf_idf(self) -> Floats:
        """Each term's tf.idf, as Babych and Hartley (2004) define it."""
        return np.asarray((1 + np.log(self.tf)) * self.idf())

    def s_score(self) -> Floats:
        """Each term's S-score, and 0 where that is negative or undefined."""
        p_doc = ratio(self.tf, self.document_size)
        p_rest = ratio(self.cf - self.tf, self.size - self.document_size)
        p_corpus = ratio(self.cf, self.size)
        return np.log(
            np.maximum(
                (p_doc - p_rest) * ratio(self.documents - self.df, self.documents) / p_corpus, 1.0
            )
        )

    def look_up(
        self, weights: Floats, words: Ints, owners: Ints, absent: Floats | float = 0.0
    ) -> Floats:
        """The weight of `words[i]` in document `owners[i]`, given each term's; `absent` where it has no such word."""
        found = look_up(self.keys, _keys(words, owners))
        return (
            np.where(found >= 0, weights[found], absent) if len(self.keys) else np.zeros(len(words))
        )

    def with_one_more(self, words: Ints, owners: Ints) -> Self:
        """The terms that `words[i]` would be, each alone, if it stood once in document `owners[i]`, which lacks it."""
        owner, word = np.divmod(self.keys, 1 << _WORD_BITS)
        vocabulary = int(words.max(initial=0)) + 1
        df, cf = (
            np.bincount(word, counts, vocabulary)[words].astype(np.int64) + 1
            for counts in (None, self.tf)
        )
        document_size = np.bincount(owner, self.tf, self.documents)[owners].astype(np.int64) + 1
        once = np.ones(len(words), np.int64)
        return type(self)(
            _keys(words, owners), once, df, cf, document_size, self.documents, self.size + 1
        )


def _keys(words: Ints, owners: Ints) -> Ints:
    return (owners.astype(np.int64) << _WORD_BITS) + words
