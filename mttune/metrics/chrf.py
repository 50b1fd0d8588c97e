"""chrF and chrF++ (Popović 2015, 2017), with sacreBLEU's options and results.

The statistics have three columns for each order of n-gram: the hypothesis's n-grams, the
reference's n-grams, and their clipped matches. The character orders come first, and then any word
orders. As in sacreBLEU, the hypothesis's count is 0 for an order of which the reference has none.

The evidence holds those counts against every reference. `statistics` picks the best reference,
since which one that is depends on `beta`.

There is a row of statistics for each hypothesis, where `hypotheses[i]` translates segment
`segments[i]`. `totals` are those rows summed over segments. Any leading axes hold separate sums,
such as one for each system. `ratio` divides, and gives 0 (or `empty`) where the divisor is 0.
"""

import string
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import TOKENIZERS, Tokens, Vocabulary, code_points, tokenize
from mttune.metrics.base import Metric
from mttune.metrics.ngrams import clipped_matches, ngram_totals
from mttune.metrics.tokenised import TokenisedTexts
from mttune.params import param
from mttune.support.arrays import Floats, Ints, ratio, row_argmax

# The three columns of each order.
_HYPOTHESIS_NGRAMS = 0
_REFERENCE_NGRAMS = 1
_MATCHES = 2
_COLUMNS_PER_ORDER = 3

_EPSILON = 1e-16  # with `eps_smoothing`, the value of a ratio whose denominator is 0


class ChrfEvidence(NamedTuple):
    """The n-gram counts for each pair of a hypothesis and one of its references."""

    counts: Floats  # (pairs, the columns of the statistics)
    pair_starts: Ints  # hypothesis `i` has the pairs `pair_starts[i]:pair_starts[i + 1]`


@dataclass(frozen=True)
class Chrf(Metric):
    """F-score over character n-grams, from 0 to 100; word_order=2 is chrF++."""

    name = "chrf"
    _in_sacrebleu = True

    char_order: int = param(6, "longest character n-gram", low=1, high=12, structural=True)
    word_order: int = param(0, "longest word n-gram", low=0, high=6, structural=True)
    beta: float = param(
        2.0, "how many times recall outweighs precision", low=0, search=(0.25, 4), log=True
    )
    tokenize: str = param(
        "none", "tokenise first (sacreBLEU does not)", choices=TOKENIZERS, structural=True
    )
    lowercase: bool = param(False, "ignore case", structural=True)
    whitespace: bool = param(False, "count spaces as characters", structural=True)
    eps_smoothing: bool = param(False, "average each order's F-score, as the original script does")

    @property
    def _name_suffix(self) -> str:
        """A plus for each order of word n-grams, as in "chrf++"."""
        return "+" * self.word_order

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> ChrfEvidence:
        """Return each hypothesis's n-gram counts and matches against each of its references."""
        blocks = []
        for encode, order in self._encoders_and_orders():
            texts = TokenisedTexts.build(corpus, hypotheses, segments, encode)
            # For each pair of a hypothesis and one of its references, the indices of the two.
            rows, references, pair_starts = texts.pairs()
            reference_ngrams = ngram_totals(texts.references.lengths[references], order)
            hypothesis_ngrams = ngram_totals(texts.hypotheses.lengths[rows], order)
            hypothesis_ngrams[reference_ngrams == 0] = 0
            matches = clipped_matches(
                texts.hypotheses, texts.references, rows, references, references + 1, order
            )
            counts = np.stack([hypothesis_ngrams, reference_ngrams, matches], axis=-1)
            blocks.append(counts.reshape(len(rows), _COLUMNS_PER_ORDER * order))
        return ChrfEvidence(np.hstack(blocks).astype(float), pair_starts)

    def pairwise_statistics(self, texts: list[str], count: int) -> Floats:
        """Return the statistics of each candidate against each candidate of the same segment.

        `texts` holds `count` candidates for each segment in turn. The result has the shape
        (segments, hypothesis, reference, the columns of the statistics). This serves consensus
        (minimum Bayes risk) selection.
        """
        # Clipped matches are symmetric, so they are counted only for the pairs with i < j.
        i, j = np.triu_indices(count, 1)
        segment_starts = np.arange(0, len(texts), count)[:, None]
        rows = (segment_starts + i).ravel()
        references = (segment_starts + j).ravel()

        blocks = []
        for encode, order in self._encoders_and_orders():
            tokens = encode(texts)
            ngrams = ngram_totals(tokens.lengths, order).reshape(-1, count, order)
            segment_count = len(ngrams)
            hypothesis_ngrams = ngrams[:, :, None]
            reference_ngrams = ngrams[:, None]
            matches = clipped_matches(tokens, tokens, rows, references, references + 1, order)
            matches = matches.reshape(segment_count, -1, order)

            block = np.empty((segment_count, count, count, order, _COLUMNS_PER_ORDER))
            block[..., _HYPOTHESIS_NGRAMS] = np.where(reference_ngrams > 0, hypothesis_ngrams, 0)
            block[..., _REFERENCE_NGRAMS] = reference_ngrams
            block_matches = block[..., _MATCHES]
            block_matches[:] = reference_ngrams  # kept on the diagonal, where a text meets itself
            block_matches[:, i, j] = matches
            block_matches[:, j, i] = matches
            blocks.append(block.reshape(segment_count, count, count, -1))
        return np.concatenate(blocks, axis=-1)

    def _encoders_and_orders(self) -> list[tuple[Callable[[list[str]], Tokens], int]]:
        """Return the encoder and the longest n-gram for characters and then, if used, for words.

        An encoder turns texts into token ids.
        """
        characters = (self._encode_characters, self.char_order)
        if not self.word_order:
            return [characters]
        return [characters, (self._encode_words, self.word_order)]

    def _preprocess(self, texts: list[str]) -> list[str]:
        """Return the texts with the `tokenize` and `lowercase` settings applied."""
        if self.tokenize != "none":
            texts = [" ".join(tokenize(text, self.tokenize)) for text in texts]
        if self.lowercase:
            texts = [text.lower() for text in texts]
        return texts

    def _encode_characters(self, texts: list[str]) -> Tokens:
        """Return the texts with each character as a token. White space is dropped by default."""
        texts = self._preprocess(texts)
        if not self.whitespace:
            texts = list(map(_remove_white_space, texts))
        return code_points(texts)

    def _encode_words(self, texts: list[str]) -> Tokens:
        """Return the texts as ids of words, split as chrF++ splits them."""
        return Vocabulary().encode_by_word(self._preprocess(texts), _split_off_punctuation)

    def statistics(self, evidence: ChrfEvidence) -> Floats:
        """Return each hypothesis's counts against the reference that gives it the highest score."""
        counts, pair_starts = evidence
        has_single_references = len(counts) == len(pair_starts) - 1
        if has_single_references:
            return counts
        return counts[row_argmax(self.score(counts), pair_starts)]

    def score(self, totals: Floats) -> Floats:
        """Return the F-score of the mean precision and mean recall over the orders, in per cent.

        With `eps_smoothing`, return the mean of each order's own F-score instead.
        """
        if not self.eps_smoothing:
            precision, recall = _mean_precision_and_recall(totals)
            return 100 * self._f_score(precision, recall, empty=0.0)

        hypothesis_ngrams, reference_ngrams, matches = _split_columns(totals)
        precisions = ratio(matches, hypothesis_ngrams, _EPSILON)
        recalls = ratio(matches, reference_ngrams, _EPSILON)
        f_scores = self._f_score(precisions, recalls, empty=_EPSILON)
        return np.asarray(100 * f_scores.mean(axis=-1))

    def details(self, totals: Floats) -> dict[str, float]:
        """Return the mean precision and recall, in per cent."""
        precision, recall = _mean_precision_and_recall(totals)
        return {"precision": 100 * float(precision), "recall": 100 * float(recall)}

    def _f_score(self, precision: Floats, recall: Floats, empty: float) -> Floats:
        """Return (1 + β²) · P · R / (β² · P + R), or `empty` where the denominator is 0."""
        beta_squared = self.beta**2
        numerator = (1 + beta_squared) * precision * recall
        return ratio(numerator, beta_squared * precision + recall, empty)


def _split_columns(totals: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the hypothesis's n-grams, the reference's and the matches, each as (..., orders)."""
    return (
        totals[..., _HYPOTHESIS_NGRAMS::_COLUMNS_PER_ORDER],
        totals[..., _REFERENCE_NGRAMS::_COLUMNS_PER_ORDER],
        totals[..., _MATCHES::_COLUMNS_PER_ORDER],
    )


def _mean_precision_and_recall(totals: Floats) -> tuple[Floats, Floats]:
    """Return precision and recall, averaged over the orders of which both sides have n-grams."""
    hypothesis_ngrams, reference_ngrams, matches = _split_columns(totals)
    order_count = ((hypothesis_ngrams > 0) & (reference_ngrams > 0)).sum(axis=-1)
    # `cumsum` adds in order, as sacreBLEU does. Rounding decides between equally good references.
    precision_sum = ratio(matches, hypothesis_ngrams).cumsum(axis=-1)[..., -1]
    recall_sum = ratio(matches, reference_ngrams).cumsum(axis=-1)[..., -1]
    return ratio(precision_sum, order_count), ratio(recall_sum, order_count)


def _remove_white_space(text: str) -> str:
    # `replace` is faster, and enough here: the space is the only printable white space.
    if text.isprintable():
        return text.replace(" ", "")
    return "".join(text.split())


def _split_off_punctuation(word: str) -> list[str]:
    """Split one punctuation mark off a word, as chrF++ does: the last, or else the first."""
    if len(word) > 1 and word[-1] in string.punctuation:
        return [word[:-1], word[-1]]
    if len(word) > 1 and word[0] in string.punctuation:
        return [word[0], word[1:]]
    return [word]
