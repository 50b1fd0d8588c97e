"""Interpolated modified Kneser-Ney estimation (Chen and Goodman 1998)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mttune.corpus.tokens import Tokens, Vocabulary
from mttune.language.lm.model import BEGIN, END, LOG_ZERO, MARKERS, LanguageModel
from mttune.support.arrays import Floats, Ints, owners_of, ratio, starts_of

# For n-grams seen 0, 1, 2 and more times, where the text is too small or too regular to estimate them.
_FALLBACK_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])


class _Ngrams(NamedTuple):
    """The distinct n-grams of one order. `histories` and `suffixes` index those of the order below."""

    histories: Ints
    suffixes: Ints
    last_words: Ints
    occurrences: Ints


def estimate(texts: Tokens, words: Sequence[str], order: int) -> LanguageModel:
    """A model of sentences whose token ids index `words`."""
    vocabulary = Vocabulary()
    renumbered = vocabulary.number([MARKERS, words]).row(1)
    levels = _count(
        _with_markers(Tokens(renumbered[texts.ids], texts.starts)), len(vocabulary), order
    )
    # Below the unigrams lies the uniform distribution over every word that can come next: all but <s>.
    lower = np.array([1 / (len(vocabulary) - 1)])
    probabilities, backoffs = [], []
    for level, higher in zip(levels, [*levels[1:], None], strict=True):
        counts = _adjusted_counts(level, higher)
        discounts = _discounts(counts)[np.minimum(counts, 3)]
        totals = np.bincount(level.histories, counts, len(lower))
        reserved = ratio(np.bincount(level.histories, discounts, len(lower)), totals, empty=1.0)
        lower = (counts - discounts) / totals[level.histories] + reserved[level.histories] * lower[
            level.suffixes
        ]
        probabilities.append(lower)
        backoffs.append(reserved)
    log_probabilities = np.minimum(np.log10(np.concatenate(probabilities)), 0)
    log_probabilities[BEGIN] = LOG_ZERO
    sizes = [len(level.histories) for level in levels]
    offsets = [-1, *starts_of(sizes[:-1])[:-1]]
    histories = np.concatenate(
        [level.histories + offset for level, offset in zip(levels, offsets, strict=True)]
    )
    last_words = np.concatenate([level.last_words for level in levels])
    log_backoffs = np.log10(np.concatenate([*backoffs[1:], np.ones(sizes[-1])]))
    return LanguageModel(
        vocabulary.words, sizes, histories, last_words, log_probabilities, log_backoffs
    )


def _with_markers(texts: Tokens) -> Ints:
    """All the sentences as one stream, each between <s> and </s>."""
    starts = starts_of(texts.lengths + 2)
    stream = np.full(starts[-1], END, np.int64)
    stream[starts[:-1]] = BEGIN
    stream[np.arange(len(texts.ids)) + 2 * owners_of(texts.starts) + 1] = texts.ids
    return stream


def _count(stream: Ints, size: int, order: int) -> list[_Ngrams]:
    nothing = np.zeros(size, np.int64)
    levels = [
        _Ngrams(
            nothing, nothing, np.arange(size), np.bincount(stream[stream != BEGIN], minlength=size)
        )
    ]
    ending_at = stream  # the number of the n-gram that ends at each position, or -1
    for _ in range(1, order):
        ends = np.flatnonzero((ending_at[:-1] >= 0) & (stream[1:] != BEGIN)) + 1
        grams = ending_at[ends - 1] * size + stream[ends]
        keys, first, numbers, occurrences = np.unique(
            grams, return_index=True, return_inverse=True, return_counts=True
        )
        levels.append(_Ngrams(keys // size, ending_at[ends[first]], keys % size, occurrences))
        ending_at = np.full(len(stream), -1)
        ending_at[ends] = numbers
    return levels


def _adjusted_counts(level: _Ngrams, higher: _Ngrams | None) -> Ints:
    """How many different words come before each n-gram. Where none can (top order, <s>), how often it occurs."""
    if higher is None:
        return level.occurrences
    continuations = np.bincount(higher.suffixes, minlength=len(level.occurrences))
    return np.where(continuations > 0, continuations, level.occurrences)


def _discounts(counts: Ints) -> Floats:
    n = np.bincount(np.minimum(counts, 5), minlength=6)  # n[k] n-grams have the count k
    if not n[1:5].all():
        return _FALLBACK_DISCOUNTS
    y, k = n[1] / (n[1] + 2 * n[2]), np.arange(1, 4)
    discounts = k - (k + 1) * y * n[k + 1] / n[k]
    return np.concatenate([[0.0], discounts]) if (discounts > 0).all() else _FALLBACK_DISCOUNTS
