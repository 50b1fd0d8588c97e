"""chrF and chrF++ (Popović 2015, 2017), with sacreBLEU's options and results."""

import string
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import TOKENIZERS, Tokens, Vocabulary, code_points, tokenize
from mttune.metrics.base import Metric
from mttune.metrics.ngrams import clipped_matches, ngram_totals
from mttune.metrics.tokenised import TokenPairs
from mttune.params import param
from mttune.support.arrays import Floats, Ints, first_maxima, ratio

_EPSILON = 1e-16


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
        return "+" * self.word_order

    def evidence(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> tuple[Floats, Ints]:
        """Counts against each reference, and where each hypothesis's rows start."""
        blocks = []
        for encode, order in self._kinds():
            pairs = TokenPairs.build(corpus, hypotheses, segments, encode)
            rows, references, starts = pairs.each_reference()
            wanted = ngram_totals(pairs.references.lengths[references], order)
            given = ngram_totals(pairs.hypotheses.lengths[rows], order) * (wanted > 0)
            matches = clipped_matches(
                pairs.hypotheses, pairs.references, rows, references, references + 1, order
            )
            blocks.append(np.stack([given, wanted, matches], axis=-1).reshape(len(rows), 3 * order))
        return np.hstack(blocks).astype(float), starts

    def pairwise_statistics(self, texts: list[str], count: int) -> Floats:
        """For `count` texts of each segment. Clipped matches are the same both ways, so half are counted."""
        blocks, (lower, upper) = [], np.triu_indices(count, 1)
        rows, references = (
            (np.arange(0, len(texts), count)[:, None] + each).ravel() for each in (lower, upper)
        )
        for encode, order in self._kinds():
            tokens = encode(texts)
            totals = ngram_totals(tokens.lengths, order).reshape(-1, count, order)
            block = np.empty((len(totals), count, count, order, 3))
            block[..., 0] = totals[:, :, None] * (totals[:, None] > 0)
            block[..., 1] = block[..., 2] = totals[:, None]
            matches = clipped_matches(tokens, tokens, rows, references, references + 1, order)
            shared = block[..., 2]
            shared[:, lower, upper] = shared[:, upper, lower] = matches.reshape(
                len(totals), -1, order
            )
            blocks.append(block.reshape(len(totals), count, count, -1))
        return np.concatenate(blocks, axis=-1)

    def _kinds(self) -> list[tuple[Callable[[list[str]], Tokens], int]]:
        return [
            (self._characters, self.char_order),
            *([(self._words, self.word_order)] if self.word_order else []),
        ]

    def _prepared(self, texts: list[str]) -> list[str]:
        if self.tokenize != "none":
            texts = [" ".join(tokenize(text, self.tokenize)) for text in texts]
        return [text.lower() for text in texts] if self.lowercase else texts

    def _characters(self, texts: list[str]) -> Tokens:
        prepared = self._prepared(texts)
        return code_points(
            prepared if self.whitespace else list(map(_without_white_space, prepared))
        )

    def _words(self, texts: list[str]) -> Tokens:
        return Vocabulary().encode_by_word(self._prepared(texts), _split_one_mark)

    def statistics(self, evidence: tuple[Floats, Ints]) -> Floats:
        counts, starts = evidence
        if len(counts) == len(starts) - 1:
            return counts
        return counts[first_maxima(self.score(counts), starts)]

    def score(self, totals: Floats) -> Floats:
        if self.eps_smoothing:
            given, wanted, matches = totals[..., 0::3], totals[..., 1::3], totals[..., 2::3]
            by_order = self._f(
                ratio(matches, given, _EPSILON), ratio(matches, wanted, _EPSILON), _EPSILON
            )
            return np.asarray(100 * by_order.mean(axis=-1))
        return 100 * self._f(*_precision_and_recall(totals), 0.0)

    def details(self, totals: Floats) -> dict[str, float]:
        precision, recall = _precision_and_recall(totals)
        return {"precision": 100 * float(precision), "recall": 100 * float(recall)}

    def _f(self, precision: Floats, recall: Floats, empty: float) -> Floats:
        return ratio(
            (1 + self.beta**2) * precision * recall, self.beta**2 * precision + recall, empty
        )


def _precision_and_recall(totals: Floats) -> tuple[Floats, Floats]:
    """Means over the orders that both sides have."""
    given, wanted, matches = totals[..., 0::3], totals[..., 1::3], totals[..., 2::3]
    orders = ((given > 0) & (wanted > 0)).sum(axis=-1)
    # Summed in order, as sacreBLEU does: rounding decides between equally good references.
    precision, recall = (ratio(matches, side).cumsum(axis=-1)[..., -1] for side in (given, wanted))
    return ratio(precision, orders), ratio(recall, orders)


def _without_white_space(text: str) -> str:
    """Replacing is faster, and enough where the text is printable: no other white space is."""
    return text.replace(" ", "") if text.isprintable() else "".join(text.split())


def _split_one_mark(word: str) -> list[str]:
    """chrF++ parts one punctuation mark from a word: the last, or else the first."""
    if len(word) > 1 and word[-1] in string.punctuation:
        return [word[:-1], word[-1]]
    if len(word) > 1 and word[0] in string.punctuation:
        return [word[0], word[1:]]
    return [word]
