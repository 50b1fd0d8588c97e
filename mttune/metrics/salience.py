"""Salience (Babych and Hartley 2004): how typical a word is of its document, by tf.idf or S-score.

The documents are made of the reference translations. Words and documents are numbers, and a "term"
here is a word in a particular document. ATEC uses these counts too, for its own tfidf. `ratio`
divides, and gives 0 where the divisor is 0.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.support.arrays import Floats, Ints, find_in_sorted, ratio

_WORD_BITS = 32  # a term's key holds its word in these low bits, and its document above them


@dataclass(frozen=True)
class TermCounts:
    """The frequencies of terms. Each array has an entry for each term."""

    keys: Ints  # from `_term_keys`; `build` sorts them, as `look_up` requires
    tf: Ints  # term frequency: the word's occurrences in this document
    df: Ints  # document frequency: the documents that hold the word
    cf: Ints  # collection frequency: its occurrences in all documents
    document_size: Ints  # the tokens in this document
    document_count: int  # the paper's N
    corpus_size: int  # the tokens in all documents

    @classmethod
    def build(cls, words: Ints, documents: Ints, document_count: int) -> Self:
        """Count a corpus's tokens, where token `i` is `words[i]` in the document `documents[i]`."""
        keys, tf = np.unique(_term_keys(words, documents), return_counts=True)
        term_documents, term_words = _split_keys(keys)
        return cls(
            keys=keys,
            tf=tf,
            df=np.bincount(term_words)[term_words],
            cf=np.bincount(words)[term_words],
            document_size=np.bincount(documents)[term_documents],
            document_count=document_count,
            corpus_size=len(words),
        )

    def idf(self) -> Floats:
        """Return each term's inverse document frequency, ln(N / df)."""
        return np.log(ratio(self.document_count, self.df))

    def tf_idf(self) -> Floats:
        """Return each term's tf.idf, which the paper defines as (1 + ln tf) · ln(N / df)."""
        return np.asarray((1 + np.log(self.tf)) * self.idf())

    def s_score(self) -> Floats:
        """Return each term's S-score: ln((P_doc − P_rest) · ((N − df) / N) / P_corpus).

        The three P are the word's relative frequencies in this document, in the other documents,
        and in all. The result is 0 where the formula is negative or undefined.
        """
        p_doc = ratio(self.tf, self.document_size)
        p_rest = ratio(self.cf - self.tf, self.corpus_size - self.document_size)
        p_corpus = ratio(self.cf, self.corpus_size)
        share_without_word = ratio(self.document_count - self.df, self.document_count)
        typicality = (p_doc - p_rest) * share_without_word / p_corpus
        return np.log(np.maximum(typicality, 1.0))

    def look_up(
        self, term_weights: Floats, words: Ints, documents: Ints, absent: Floats | float = 0.0
    ) -> Floats:
        """Return the weight of each `words[i]` in `documents[i]`, given the weight of each term.

        A word that its document lacks gets `absent`, or 0 if the corpus has no words at all.
        """
        if not len(self.keys):
            return np.zeros(len(words))
        terms = find_in_sorted(self.keys, _term_keys(words, documents))  # -1 for a missing term
        return np.where(terms >= 0, term_weights[terms], absent)

    def counts_if_added(self, words: Ints, documents: Ints) -> Self:
        """Return the counts that each `words[i]` would have if it occurred once in `documents[i]`.

        Each word is added alone, and its document is assumed to lack it. The result has an entry
        for each `i`. This gives a weight to an output word that its document's references do not
        have.
        """
        term_documents, term_words = _split_keys(self.keys)
        vocabulary_size = int(words.max(initial=0)) + 1
        df_by_word = np.bincount(term_words, minlength=vocabulary_size)
        cf_by_word = np.bincount(term_words, weights=self.tf, minlength=vocabulary_size)
        document_sizes = np.bincount(term_documents, weights=self.tf, minlength=self.document_count)
        return type(self)(
            keys=_term_keys(words, documents),
            tf=np.ones(len(words), np.int64),
            df=df_by_word[words].astype(np.int64) + 1,
            cf=cf_by_word[words].astype(np.int64) + 1,
            document_size=document_sizes[documents].astype(np.int64) + 1,
            document_count=self.document_count,
            corpus_size=self.corpus_size + 1,
        )


def _term_keys(words: Ints, documents: Ints) -> Ints:
    """Pack each document and word into one integer."""
    return (documents.astype(np.int64) << _WORD_BITS) + words


def _split_keys(keys: Ints) -> tuple[Ints, Ints]:
    """Return the document and the word of each key."""
    return np.divmod(keys, 1 << _WORD_BITS)
