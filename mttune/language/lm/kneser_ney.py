"""Training an n-gram model with interpolated modified Kneser-Ney smoothing (Chen and Goodman 1998).

For a history h and a word w, with adjusted counts c and discounts D:

    p(w | h) = (c(hw) - D(c(hw))) / c(h) + gamma(h) * p(w | h without its first word)

c(h) sums c(hw) over all w. gamma(h) is the mass that the discounts free, and becomes the history's
back-off weight. All n-grams of one order are handled at once, as arrays.

`Tokens` holds sentences end to end: sentence `i` is `ids[starts[i]:starts[i + 1]]`. `BEGIN` and
`END` are the ids of <s> and </s>.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mttune.corpus.tokens import Tokens, Vocabulary
from mttune.language.lm.model import BEGIN, END, LOG_ZERO, MARKERS, LanguageModel
from mttune.support.arrays import Floats, Ints, element_rows, ratio, starts_of

# The discounts for counts of 0, 1, 2, and 3 or more, where the text is too small or too regular to
# estimate them.
_FALLBACK_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])


class _NgramCounts(NamedTuple):
    """The distinct n-grams of one order, with a row for each.

    For unigrams, `histories` and `suffixes` are all 0, which stands for the empty n-gram.
    """

    histories: Ints  # the row, in the order below, of the n-gram without its last word
    suffixes: Ints  # the row, in the order below, of the n-gram without its first word
    last_words: Ints
    occurrences: Ints


def estimate_kneser_ney(texts: Tokens, words: Sequence[str], order: int) -> LanguageModel:
    """Train a model of this order on sentences whose token ids are indices into `words`."""
    # Renumber the words so that <unk>, <s> and </s> come first.
    vocabulary = Vocabulary()
    new_ids = vocabulary.number([MARKERS, words]).row(1)
    by_order = _count_ngrams(
        _join_sentences(Tokens(new_ids[texts.ids], texts.starts)), len(vocabulary), order
    )

    # Unigrams are interpolated with the uniform distribution over all words but <s>.
    lower_probabilities = np.array([1 / (len(vocabulary) - 1)])
    probabilities_by_order = []
    gammas_by_order = []
    for ngrams, longer_ngrams in zip(by_order, [*by_order[1:], None], strict=True):
        counts = _adjusted_counts(ngrams, longer_ngrams)
        probabilities, gammas = _interpolate(ngrams, counts, lower_probabilities)
        probabilities_by_order.append(probabilities)
        gammas_by_order.append(gammas)
        lower_probabilities = probabilities

    log_probabilities = np.minimum(np.log10(np.concatenate(probabilities_by_order)), 0)
    log_probabilities[BEGIN] = LOG_ZERO  # <s> is never predicted
    # An order's gammas belong to its histories, the n-grams of the order below. So the empty
    # history's gamma is dropped, and the longest n-grams get a weight of 1.
    sizes = [len(ngrams.histories) for ngrams in by_order]
    backoffs = np.log10(np.concatenate([*gammas_by_order[1:], np.ones(sizes[-1])]))
    # The model numbers its rows across all orders, and gives a unigram the history -1.
    history_offsets = [-1, *starts_of(sizes[:-1])[:-1]]
    histories = np.concatenate(
        [
            ngrams.histories + offset
            for ngrams, offset in zip(by_order, history_offsets, strict=True)
        ]
    )
    return LanguageModel(
        words=vocabulary.words,
        counts=sizes,
        histories=histories,
        last_words=np.concatenate([ngrams.last_words for ngrams in by_order]),
        log_probabilities=log_probabilities,
        backoffs=backoffs,
    )


def _join_sentences(texts: Tokens) -> Ints:
    """Return all the sentences as one stream of ids, each between <s> and </s>."""
    starts = starts_of(texts.lengths + 2)
    stream = np.full(starts[-1], END, np.int64)
    stream[starts[:-1]] = BEGIN
    # A token moves right by two markers for each earlier sentence, and by its own sentence's <s>.
    stream[np.arange(len(texts.ids)) + 2 * element_rows(texts.starts) + 1] = texts.ids
    return stream


def _count_ngrams(stream: Ints, vocabulary_size: int, order: int) -> list[_NgramCounts]:
    """Count the n-grams of each order from 1 up. No n-gram crosses the start of a sentence.

    `stream` comes from `_join_sentences`.
    """
    empty_ngram = np.zeros(vocabulary_size, np.int64)
    unigrams = _NgramCounts(
        histories=empty_ngram,
        suffixes=empty_ngram,
        last_words=np.arange(vocabulary_size),
        occurrences=np.bincount(stream[stream != BEGIN], minlength=vocabulary_size),
    )
    by_order = [unigrams]
    # For each position, the row of the latest order's n-gram that ends there, or -1.
    row_ending_at = stream
    for _ in range(1, order):
        # Extend each of those n-grams by the next word, and pack the pair into one key.
        ends = np.flatnonzero((row_ending_at[:-1] >= 0) & (stream[1:] != BEGIN)) + 1
        keys = row_ending_at[ends - 1] * vocabulary_size + stream[ends]
        distinct_keys, first_seen, rows, occurrences = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        ngrams = _NgramCounts(
            histories=distinct_keys // vocabulary_size,
            suffixes=row_ending_at[ends[first_seen]],
            last_words=distinct_keys % vocabulary_size,
            occurrences=occurrences,
        )
        by_order.append(ngrams)
        row_ending_at = np.full(len(stream), -1)
        row_ending_at[ends] = rows
    return by_order


def _adjusted_counts(ngrams: _NgramCounts, longer_ngrams: _NgramCounts | None) -> Ints:
    """Return each n-gram's continuation count: the number of distinct words that precede it.

    `longer_ngrams` are those of the next order, or None at the highest. N-grams of the highest
    order, and those that start with <s>, keep their plain counts.
    """
    if longer_ngrams is None:
        return ngrams.occurrences
    continuations = np.bincount(longer_ngrams.suffixes, minlength=len(ngrams.occurrences))
    return np.where(continuations > 0, continuations, ngrams.occurrences)


def _interpolate(
    ngrams: _NgramCounts, counts: Ints, lower_probabilities: Floats
) -> tuple[Floats, Floats]:
    """Return p(w | h) for the n-grams of one order, and gamma(h) for those of the order below.

    `counts` are the adjusted counts, and `lower_probabilities` are p(w | h) for the order below.
    """
    history_count = len(lower_probabilities)
    discounts = _estimate_discounts(counts)[np.minimum(counts, 3)]
    history_totals = np.bincount(ngrams.histories, weights=counts, minlength=history_count)
    freed_counts = np.bincount(ngrams.histories, weights=discounts, minlength=history_count)
    gammas = ratio(freed_counts, history_totals, empty=1.0)
    probabilities = (counts - discounts) / history_totals[ngrams.histories]
    probabilities += gammas[ngrams.histories] * lower_probabilities[ngrams.suffixes]
    return probabilities, gammas


def _estimate_discounts(counts: Ints) -> Floats:
    """Return the discounts [0, D1, D2, D3+] of one order, by Chen and Goodman's formula.

    With n[k] n-grams of count k: Y = n[1] / (n[1] + 2 n[2]), and Dk = k - (k + 1) Y n[k+1] / n[k].
    """
    n = np.bincount(np.minimum(counts, 5), minlength=6)
    if not n[1:5].all():
        return _FALLBACK_DISCOUNTS
    y = n[1] / (n[1] + 2 * n[2])
    k = np.arange(1, 4)
    discounts = k - (k + 1) * y * n[k + 1] / n[k]
    if not (discounts > 0).all():
        return _FALLBACK_DISCOUNTS
    return np.concatenate([[0.0], discounts])
