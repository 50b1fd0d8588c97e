"""BLEU (Papineni et al. 2002), with sacreBLEU's options and results.

The evidence and the statistics are the same array, since there are no weights to fit. With n-grams
of orders 1 to N, its columns are:

- the hypothesis's length;
- the length of the reference that is closest to it in length;
- N columns of clipped matches, one for each order;
- N columns that count the hypothesis's n-grams.

There is a row for each hypothesis, where `hypotheses[i]` translates segment `segments[i]`. `totals`
are those rows summed over segments. Any leading axes hold separate sums, such as one for each
system. `ratio` divides, and gives 0 (or `empty`) where the divisor is 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mttune.corpus.scripts import Script
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import missing_requirement
from mttune.metrics.ngrams import clipped_matches, ngram_totals
from mttune.metrics.tokenised import TokenisedTexts, TokenMetric
from mttune.params import param
from mttune.support.arrays import Floats, Ints, ratio, row_argmax
from mttune.support.messages import notice

# The columns of the statistics.
_HYPOTHESIS_LENGTH = 0
_REFERENCE_LENGTH = 1
_UNIGRAM_MATCHES = 2  # the higher orders follow

_DEFAULT_SMOOTH_VALUES = {"floor": 0.1, "add-k": 1.0}  # sacreBLEU's


@dataclass(frozen=True)
class Bleu(TokenMetric):
    """N-gram precision with a penalty for short output, from 0 to 100."""

    name = "bleu"
    _in_sacrebleu = True
    # The default tokeniser for each target language. None stands for any other language.
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "13a", "zh": "zh", "ja": "char"}

    max_ngram_order: int = param(4, "longest n-gram", low=1, high=12, structural=True)
    smooth_method: str = param(
        "exp",
        "smoothing of n-gram orders without matches",
        choices=("exp", "floor", "add-k", "none"),
    )
    smooth_value: float | None = param(
        None, "the floor (0.1) or the k of add-k (1)", kind=float, low=0
    )
    effective_order: bool = param(
        False, "skip orders that the output lacks (always on for a segment)"
    )

    def default_tokenizer(self, script: Script) -> str:
        """Return sacreBLEU's default, which for Japanese and Korean is MeCab if it is installed."""
        tokenizer = super().default_tokenizer(script)
        if script.language not in ("ja", "ko"):
            return tokenizer
        mecab = f"{script.language}-mecab"
        missing = missing_requirement(mecab)  # what would have to be installed
        if missing:
            notice(
                f"bleu: using tokenize={tokenizer} in place of sacreBLEU's {mecab},"
                f" which needs {missing}"
            )
            return tokenizer
        return mecab

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """Return each row's two lengths, its clipped matches and its numbers of n-grams."""
        texts = self.tokenise_texts(corpus, hypotheses, segments)
        lengths = texts.hypotheses.lengths
        order = self.max_ngram_order
        # Hypothesis `i` has the references `first[i]:stop[i]`.
        first, stop = texts.reference_ranges()
        rows = np.arange(len(lengths))
        matches = clipped_matches(texts.hypotheses, texts.references, rows, first, stop, order)
        columns = [
            lengths,
            _closest_reference_lengths(texts),
            matches,
            ngram_totals(lengths, order),
        ]
        return np.column_stack(columns).astype(float)

    def statistics(self, evidence: Floats) -> Floats:
        """Return the evidence unchanged."""
        return evidence

    def score(self, totals: Floats) -> Floats:
        """Return corpus-level BLEU."""
        return self._bleu(totals, self.effective_order)

    def segment_scores(self, statistics: Floats) -> Floats:
        """Return sentence-level BLEU, with the effective order as in `sacrebleu.sentence_bleu`."""
        return self._bleu(statistics, effective_order=True)

    def details(self, totals: Floats) -> dict[str, float]:
        """Return each order's precision in per cent, the brevity penalty and the two lengths."""
        precisions, _ = self._smoothed_precisions(totals)
        details = {}
        for order, precision in enumerate(precisions, 1):
            details[f"precision_{order}"] = 100 * float(precision)
        details["brevity_penalty"] = float(_brevity_penalty(totals))
        details["hypothesis_length"] = float(totals[_HYPOTHESIS_LENGTH])
        details["reference_length"] = float(totals[_REFERENCE_LENGTH])
        return details

    def _smoothed_precisions(self, totals: Floats) -> tuple[Floats, Floats]:
        """Return each order's smoothed precision, and its denominator. Both are (..., orders)."""
        first_count_column = _UNIGRAM_MATCHES + self.max_ngram_order
        matches = totals[..., _UNIGRAM_MATCHES:first_count_column]
        ngram_counts = totals[..., first_count_column:]
        smooth_value = self.smooth_value
        if smooth_value is None:
            smooth_value = _DEFAULT_SMOOTH_VALUES.get(self.smooth_method, 0.0)

        if self.smooth_method == "add-k":
            added = np.full(self.max_ngram_order, smooth_value)
            added[0] = 0  # unigrams are not smoothed
            matches = matches + added
            ngram_counts = ngram_counts + added
        elif self.smooth_method == "floor":
            matches = np.where(matches <= 0, smooth_value, matches)
        elif self.smooth_method == "exp":
            # The orders without matches get 1/2, 1/4, 1/8… of a match.
            is_unmatched = matches <= 0
            if is_unmatched.any():
                matches = np.where(is_unmatched, 0.5 ** np.cumsum(is_unmatched, axis=-1), matches)
        return ratio(matches, ngram_counts), ngram_counts

    def _bleu(self, totals: Floats, effective_order: bool) -> Floats:
        """Return 100 · brevity penalty · the precisions' geometric mean; 0 if no word matches.

        With `effective_order`, the mean leaves out orders of which the output has no n-grams.
        """
        precisions, ngram_counts = self._smoothed_precisions(totals)
        order_count: Ints | int = self.max_ngram_order
        if effective_order:
            has_ngrams = ngram_counts > 0
            precisions = np.where(has_ngrams, precisions, 1.0)
            order_count = np.maximum(has_ngrams.sum(axis=-1), 1)
        geometric_mean = np.maximum(precisions.prod(axis=-1), 0) ** (1 / order_count)
        bleu = 100 * _brevity_penalty(totals) * geometric_mean
        return np.where(totals[..., _UNIGRAM_MATCHES] > 0, bleu, 0.0)


def _closest_reference_lengths(texts: TokenisedTexts) -> Ints:
    """Return the reference length closest to each hypothesis's length; in a tie, the shorter."""
    pairs = texts.pairs()  # each hypothesis with each of its references
    hypothesis_lengths = texts.hypotheses.lengths[pairs.hypotheses]
    reference_lengths = texts.references.lengths[pairs.references]
    tie_break = np.where(reference_lengths > hypothesis_lengths, 0.5, 0.0)
    distances = np.abs(reference_lengths - hypothesis_lengths) + tie_break
    # `row_argmax` picks one pair from each hypothesis's pairs.
    return reference_lengths[row_argmax(-distances, pairs.starts)]


def _brevity_penalty(totals: Floats) -> Floats:
    """Return exp(1 − reference length / hypothesis length), at most 1. Empty output gets 0."""
    length_ratio = ratio(
        totals[..., _REFERENCE_LENGTH], totals[..., _HYPOTHESIS_LENGTH], empty=np.inf
    )
    return np.exp(np.minimum(1 - length_ratio, 0.0))
